// exp, expm1, log and log1p to about one unit in the last place, over the whole range of doubles.
//
// xsimd's versions flush small results to zero, misread subnormals, and convert between doubles and
// 64-bit integers, which AVX2 cannot do quickly. These use bit shifts instead, and send unusual
// arguments down a cold path. A lane's result never depends on its neighbours.
#pragma once

#include "numerics/simd.hpp"

namespace deplife {
inline namespace DEPLIFE_SIMD_NAMESPACE {

// A probability p with its complement q = 1 - p, each to full relative accuracy.
template <class T>
struct Unit {
  T p;
  T q;
};

template <class T>
DEPLIFE_INLINE Unit<T> flipped(const Unit<T>& u) {
  return {u.q, u.p};
}

DEPLIFE_INLINE double exp(double x) { return std::exp(x); }
DEPLIFE_INLINE double expm1(double x) { return std::expm1(x); }
DEPLIFE_INLINE double log(double x) { return std::log(x); }
DEPLIFE_INLINE double log1p(double x) { return std::log1p(x); }

// e^x for x <= 0, to 5e-12 and in half the time. It may flush results under 1e-307 to zero.
DEPLIFE_INLINE double decay(double x) { return std::exp(x); }

// The same to 3e-14, for chances whose small differences count.
DEPLIFE_INLINE double fine_decay(double x) { return std::exp(x); }

// e^x - 1 for x >= 0. It stops rising at x = 700, which spares it the test for overflow.
DEPLIFE_INLINE double capped_expm1(double x) { return std::expm1(min(x, 700.0)); }

// ln p, with its digits kept near p = 1.
DEPLIFE_INLINE double log(const Unit<double>& u) { return u.p > 0.5 ? std::log1p(-u.q) : std::log(u.p); }

// e^x and 1 - e^x for the price of one.
DEPLIFE_INLINE Unit<double> exp_unit(double x) {
  if (std::fabs(x) < 0.5) {
    const double less_one = std::expm1(x);
    return {1.0 + less_one, -less_one};
  }
  const double p = std::exp(x);
  return {p, 1.0 - p};
}

#ifdef DEPLIFE_XSIMD_ARCH

namespace detail {

inline constexpr double kLn2High = 0x1.62e42fee00000p-1;
inline constexpr double kLn2Low = 0x1.a39ef35793c76p-33;
inline constexpr double kExpLimit = 708.0;
inline constexpr std::uint64_t kOneBits = 0x3ff0000000000000U;
inline constexpr std::uint64_t kRootHalfBits = 0x3fe6a09e667f3bcdU;

// Chebyshev fits: (e^r - 1 - r) / r^2 on |r| <= ln 2 / 2, and (2 atanh(s) / s - 2) / s^2 in s^2.
inline constexpr double kExpTerms[] = {0.5000000000000001,     0.16666666666666669,    0.04166666666662413,
                                       0.008333333333330062,   0.0013888888917213717,  0.00019841269863053618,
                                       2.4801521295954376e-05, 2.7557268459997064e-06, 2.7620088445409746e-07,
                                       2.510038549551032e-08};
inline constexpr double kLogTerms[] = {0.666666666666667,   0.39999999999899444, 0.2857142862600327,
                                       0.22222211130259878, 0.18182889455674947, 0.15331710618210773,
                                       0.14616585424888623};

// A shorter fit, of e^r itself.
inline constexpr double kDecayTerms[] = {1,
                                         1,
                                         0.5,
                                         0.16666666719028936,
                                         0.04166666671901226,
                                         0.00833329846980059,
                                         0.001388885403566671,
                                         0.00019899285575896282,
                                         2.4859589834589056e-05};

// e^x = scale e^r, with scale a power of two and r small.
struct ExpReduced {
  Vec scale;
  Vec r;
};

// Without `Precise`, r may be out by 3e-14.
template <bool Precise = true>
DEPLIFE_INLINE ExpReduced exp_reduced(const Vec& x) {
  const Vec shifter(0x1.8p52 + 1023.0);
  const Vec shifted = mul_add(x, Vec(0x1.71547652b82fep0), shifter);
  const Vec k = shifted - shifter;
  const Vec r = Precise ? mul_add(k, Vec(-kLn2Low), mul_add(k, Vec(-kLn2High), x))
                        : mul_add(k, Vec(-kLn2High - kLn2Low), x);
  return {from_bits(bits_of(shifted) << 52), r};
}

// e^r - 1.
DEPLIFE_INLINE Vec exp_rest(const Vec& r) { return mul_add(r * r, polynomial(r, kExpTerms), r); }

DEPLIFE_INLINE Unit<Vec> exp_joined(const Vec& scale, const Vec& rest) {
  return {mul_add(scale, rest, scale), xsimd::fnma(scale, rest, 1.0 - scale)};
}

DEPLIFE_COLD Vec exp_extreme(Vec x) {
  const auto [scale, r] = exp_reduced(0.5 * min(max(x, Vec(-1400.0)), Vec(1400.0)));
  const Vec root = exp_joined(scale, exp_rest(r)).p;
  return root * root;
}

// The power of two e, plus 1023, for which x / 2^e lies in [sqrt(1/2), sqrt(2)).
DEPLIFE_INLINE Bits biased_exponent(const Vec& x) {
  return (bits_of(x) + Bits(kOneBits - kRootHalfBits)) >> 52;
}
DEPLIFE_INLINE Vec inverse_power(const Bits& biased) { return from_bits((Bits(2046) - biased) << 52); }

DEPLIFE_INLINE Vec unbiased(const Bits& biased) {
  return from_bits(biased | bits_of(Vec(0x1p52))) - (0x1p52 + 1023.0);
}

// ln(2^e (1 + f)).
DEPLIFE_INLINE Vec log_parts(const Bits& biased, const Vec& f) {
  const Vec e = unbiased(biased);
  const Vec s = f / (2.0 + f);
  const Vec z = s * s;
  const Vec small = mul_add(s, mul_add(z, polynomial(z, kLogTerms), -f), e * kLn2Low);
  return mul_add(e, Vec(kLn2High), f + small);
}

DEPLIFE_INLINE Vec log_ordinary(const Vec& x) {
  const Bits biased = biased_exponent(x);
  return log_parts(biased, mul_add(x, inverse_power(biased), Vec(-1.0)));
}

DEPLIFE_INLINE Mask is_ordinary(const Vec& x) { return (x >= Vec(0x1p-1021)) & (x <= Vec(0x1p1021)); }

DEPLIFE_COLD Vec log_extreme(Vec x) {
  const Mask tiny = x < Vec(1.0);
  const Vec rescaled = log_ordinary(x * select(tiny, Vec(0x1p64), Vec(0x1p-64)));
  const Vec finite = mul_add(select(tiny, Vec(-64.0), Vec(64.0)), Vec(kLn2High + kLn2Low), rescaled);
  const Vec not_positive = select(x == Vec(0.0), Vec(-kInfinity), Vec(kNaN));
  return select(x > Vec(0.0), select(x == Vec(kInfinity), x, finite), not_positive);
}

DEPLIFE_INLINE Vec log_guarded(const Vec& x, const Vec& usual) {
  const Mask ordinary = is_ordinary(x);
  return all(ordinary) ? usual : select(ordinary, usual, log_extreme(x));
}

}  // namespace detail

DEPLIFE_INLINE Unit<Vec> exp_unit(const Vec& x) {
  const auto [scale, r] = detail::exp_reduced(x);
  Unit<Vec> result = detail::exp_joined(scale, detail::exp_rest(r));
  const Mask extreme = abs(x) > Vec(detail::kExpLimit);
  if (any(extreme)) [[unlikely]] {
    const Vec p = detail::exp_extreme(x);
    result = {select(extreme, p, result.p), select(extreme, 1.0 - p, result.q)};
  }
  return result;
}

DEPLIFE_INLINE Vec exp(const Vec& x) { return exp_unit(x).p; }
DEPLIFE_INLINE Vec expm1(const Vec& x) { return 0.0 - exp_unit(x).q; }
DEPLIFE_INLINE Vec log(const Vec& x) { return detail::log_guarded(x, detail::log_ordinary(x)); }

DEPLIFE_INLINE Vec decay(const Vec& x) {
  const auto [scale, r] = detail::exp_reduced<false>(max(x, Vec(-709.0)));  // where the scale is 0
  return scale * polynomial(r, detail::kDecayTerms);
}

DEPLIFE_INLINE Vec fine_decay(const Vec& x) {
  const auto [scale, r] = detail::exp_reduced<false>(max(x, Vec(-709.0)));
  return detail::exp_joined(scale, detail::exp_rest(r)).p;
}

DEPLIFE_INLINE Vec capped_expm1(const Vec& x) {
  const auto [scale, r] = detail::exp_reduced(min(x, Vec(700.0)));
  return mul_add(scale, detail::exp_rest(r), scale - 1.0);
}

DEPLIFE_INLINE Vec log1p(const Vec& x) {
  const Vec sum = 1.0 + x;
  const Bits biased = detail::biased_exponent(sum);
  const Vec inverse = detail::inverse_power(biased);
  return detail::log_guarded(sum, detail::log_parts(biased, mul_add(x, inverse, inverse - 1.0)));
}

DEPLIFE_INLINE Vec log(const Unit<Vec>& u) {
  const Bits biased = detail::biased_exponent(u.p);
  const Vec inverse = detail::inverse_power(biased);
  const Vec f = select(inverse == Vec(1.0), -u.q, mul_add(u.p, inverse, Vec(-1.0)));
  return detail::log_guarded(u.p, detail::log_parts(biased, f));
}

#endif

}  // namespace DEPLIFE_SIMD_NAMESPACE
}  // namespace deplife
