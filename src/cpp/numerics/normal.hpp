// The standard normal distribution, with relative accuracy in the tails.
#pragma once

#include "numerics/maths.hpp"

namespace deplife {
inline namespace DEPLIFE_SIMD_NAMESPACE {

inline constexpr double kLogRootTwoPi = 0.9189385332046728;

namespace detail {

// Chebyshev fit of (x + 5) Phi(-x) exp(x^2 / 2) in (x - 5) / (x + 5), for x >= 0.
inline constexpr double kNormalTailTerms[] = {
    0.769193049750063,      -0.6653825028900568,   0.49530561596998063,     -0.31353315667128584,
    0.16502036617018967,    -0.06911863870695671,  0.02079506680331947,     -0.002993376760347635,
    -0.0007978694284287862, 0.0005448989774454366, -5.9375585163440916e-05, -4.976236467507681e-05,
    1.6680843519640492e-05, 3.979457180792049e-06, -2.768861633372941e-06,  -3.337060350835977e-07,
    4.334561019475754e-07,  3.87533092243584e-08,  -6.740161179772032e-08,  -7.068045653980906e-09,
    9.268659037027118e-09,  1.322102962781694e-09, -7.842796363635921e-10,  -1.4191921893580604e-10};

// Wichura (1988), algorithm AS 241: the centre, the tails, and the tails beyond exp(-25).
inline constexpr double kCentreTop[] = {3.387132872796366608,  133.14166789178437745, 1971.5909503065514427,
                                        13731.693765509461125, 45921.953931549871457, 67265.770927008700853,
                                        33430.575583588128105, 2509.0809287301226727};
inline constexpr double kCentreBottom[] = {1.0,
                                           42.313330701600911252,
                                           687.1870074920579083,
                                           5394.1960214247511077,
                                           21213.794301586595867,
                                           39307.89580009271061,
                                           28729.085735721942674,
                                           5226.495278852854561};
inline constexpr double kTailTop[] = {
    1.42343711074968357734, 4.6303378461565452959,  5.7694972214606914055,    3.64784832476320460504,
    1.27045825245236838258, 0.24178072517745061177, 0.0227238449892691845833, 7.7454501427834140764e-4};
inline constexpr double kTailBottom[] = {1.0,
                                         2.05319162663775882187,
                                         1.6763848301838038494,
                                         0.68976733498510000455,
                                         0.14810397642748007459,
                                         0.0151986665636164571966,
                                         5.475938084995344946e-4,
                                         1.05075007164441684324e-9};
inline constexpr double kFarTop[] = {
    6.6579046435011037772,   5.4637849111641143699,    1.7848265399172913358,     0.29656057182850489123,
    0.026532189526576123093, 0.0012426609473880784386, 2.71155556874348757815e-5, 2.01033439929228813265e-7};
inline constexpr double kFarBottom[] = {1.0,
                                        0.59983220655588793769,
                                        0.13692988092273580531,
                                        0.0148753612908506148525,
                                        7.868691311456132591e-4,
                                        1.8463183175100546818e-5,
                                        1.4215117583164458887e-7,
                                        2.04426310338993978564e-15};

// Chebyshev fit of the quantile over p - 1/2, in -ln(4pq) - kBodyDepth / 2, for -ln(4pq) <= kBodyDepth.
inline constexpr double kBodyDepth = 6.25;
inline constexpr double kBodyTerms[] = {
    4.677241420053186,      0.6792699174022778,      -0.017065798354537514,   -0.002095023138970764,
    0.0005281640990949132,  -3.926570572865955e-05,  -3.86213008102979e-06,   1.1977789738280351e-06,
    -8.222345771920401e-08, -1.1632361418234641e-08, 2.9732939407438165e-09,  -1.531391677222886e-10,
    -3.670417501796957e-11, 7.440130809216707e-12,   -2.296230119431586e-13,  -1.1317209342491929e-13,
    1.8657458499696055e-14, -1.139351379435706e-16,  -3.6817432283575694e-16, 4.405082983392989e-17,
    3.25275413180589e-18,   -9.89837611118075e-19,   -3.1494076975594577e-21, 9.166096396196052e-21};

inline constexpr double kCentreHalfWidth = 0.425;

template <class T>
DEPLIFE_INLINE T centre_quantile(const T& offset) {
  const T r = 0.180625 - offset * offset;
  return offset * polynomial(r, kCentreTop) / polynomial(r, kCentreBottom);
}

// The size of the quantile of a tail probability.
template <class T>
DEPLIFE_INLINE T tail_quantile(const T& tail) {
  const T r = sqrt(-log(tail));
  const T usual = polynomial(r - 1.6, kTailTop) / polynomial(r - 1.6, kTailBottom);
  if (!any(r > T(5.0))) return usual;
  const T distant = polynomial(r - 5.0, kFarTop) / polynomial(r - 5.0, kFarBottom);
  return select(r > T(5.0), select(tail == T(0.0), T(kInfinity), distant), usual);
}

}  // namespace detail

// Phi(-x) exp(x^2 / 2) for finite x >= 0: the tail without its underflow.
template <class T>
DEPLIFE_INLINE T normal_scaled_tail(const T& x) {
  const T inverse = 1.0 / (x + 5.0);
  return polynomial((x - 5.0) * inverse, detail::kNormalTailTerms) * inverse;
}

// Phi(x) and Phi(-x). The relative error of a tail is about x^2 / 2 units in the last place.
template <class T>
DEPLIFE_INLINE Unit<T> normal_cdf(const T& x) {
  const T size = select(abs(x) > T(40.0), T(40.0), abs(x));
  const T tail = normal_scaled_tail(size) * exp(-0.5 * size * size);
  const auto negative = x < T(0.0);
  return {select(negative, tail, 1.0 - tail), select(negative, 1.0 - tail, tail)};
}

template <class T>
DEPLIFE_INLINE T normal_quantile(const Unit<T>& u) {
  const T offset = u.p - 0.5;
  const T centre = detail::centre_quantile(offset);
  const auto outside = abs(offset) > T(detail::kCentreHalfWidth);
  if (!any(outside)) return centre;
  return select(outside, copysign(detail::tail_quantile(min(u.p, u.q)), offset), centre);
}

// The quantiles of a block, n <= kBlock. `q` holds the complements, or is null for 1 - p; `out` may be
// `p`. One polynomial in ln(4pq), after Giles (2011), serves all but one point in a thousand.
inline void normal_quantiles(std::size_t n, double* out, const double* p, const double* q = nullptr) {
  const auto complement = [&](std::size_t i) { return q != nullptr ? load(q + i) : 1.0 - load(p + i); };
  Block logs;
  for (std::size_t i = 0; i < n; i += kWidth) store(logs + i, log(4.0 * load(p + i) * complement(i)));
  for (std::size_t i = 0; i < n; i += kWidth) {
    const Vec offset = load(p + i) - 0.5;
    const Vec depth = -load(logs + i);
    Vec x = offset * polynomial(Vec(depth - detail::kBodyDepth / 2), detail::kBodyTerms);
    const Mask outside = depth > Vec(detail::kBodyDepth);
    if (any(outside)) [[unlikely]]
      x = select(outside, copysign(detail::tail_quantile(min(load(p + i), complement(i))), offset), x);
    store(out + i, x);
  }
}

}  // namespace DEPLIFE_SIMD_NAMESPACE
}  // namespace deplife
