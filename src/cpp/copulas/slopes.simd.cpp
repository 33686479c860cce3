// The families' formulas run on dual numbers, for likelihoods with exact gradients.
#include <algorithm>

#include "copulas/blocks.hpp"
#include "copulas/families.hpp"

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

enum Direction : std::uint8_t { kByU, kByV, kByTheta };

// Formulas that divide by theta lose the digits of its slope within this distance of 0.
constexpr double kNearZero = 1e-5;

struct Coordinates {
  std::size_t n;
  const double* p[2];
  const double* q[2];
};

template <class Formulas>
Dual log_of(const Formulas& copula, const Bivariate& pair, Term term, const Coordinates& points,
            std::size_t start) {
  const auto margin = [&](Direction axis, bool flip) {
    typename Formulas::Margin result;
    (flip ? result.q : result.p) = Dual(points.p[axis] + start, points.n - start, axis, 1);
    (flip ? result.p : result.q) = Dual(points.q[axis] + start, points.n - start, axis, -1);
    prepare_margin(copula, result, axis);
    return result;
  };
  const auto u = margin(kByU, pair.flip_u);
  const auto v = margin(kByV, pair.flip_v);
  if (term == Term::density) return copula.logpdf(u, v);
  if (term == Term::cdf) return log(quadrant(copula, pair.flip_u, pair.flip_v, u, v));
  if (term == Term::given_u) return log(side(copula.conditional(u, v), pair.flip_v));
  return log(side(copula.conditional(v, u), pair.flip_u));
}

void evaluate(const Bivariate& spec, Term term, const Coordinates& points, Slopes& out) {
  const Bivariate pair = without_needless_flips(spec);
  const bool negated = spec.flip_u != spec.flip_v && pair.flip_u == pair.flip_v;
  const Dual theta(&pair.theta, 1, kByTheta, negated ? -1 : 1);
  double* const slopes[] = {out.by_u, out.by_v, out.by_theta};
  visit_family(pair.family, [&]<class F>(F) {
    if constexpr (std::is_same_v<F, FrechetBound>) {
      refuse_density();
    } else {
      const auto copula = make_formulas<typename F::template Formulas<Dual>>(theta, pair);
      for (std::size_t start = 0; start < points.n; start += Dual::kSize) {
        const Dual result = log_of(copula, pair, term, points, start);
        const auto finite = result.value() > -708.0 * (term == Term::density ? kInfinity : 1);
        evaluate_into(out.value + start, select(finite, result.value(), -kInfinity));
        for (std::size_t k = 0; k < Dual::kDirections; ++k)
          evaluate_into(slopes[k] + start, select(finite, result.slope(k), 0.0));
      }
    }
  });
}

}  // namespace

void log_term(const Bivariate& spec, Term term, std::size_t n, const double* u_p, const double* u_q,
              const double* v_p, const double* v_q, Slopes& out) {
  const Coordinates points{n, {u_p, v_p}, {u_q, v_q}};
  const bool archimedean = visit_family(spec.family, []<class F>(F) { return ArchimedeanFamily<F>; });
  if (!archimedean || abs(spec.theta) >= kNearZero) return evaluate(spec, term, points, out);

  const auto at = [&](double theta) { return Bivariate{spec.family, theta, 0, spec.flip_u, spec.flip_v}; };
  evaluate(at(-kNearZero), term, points, out);
  const Column below = Span{out.by_theta, n};
  evaluate(at(kNearZero), term, points, out);
  const Column between = below + (0.5 + 0.5 * spec.theta / kNearZero) * (Span{out.by_theta, n} - below);
  evaluate(at(abs(spec.theta) < kNegligibleTheta ? kNegligibleTheta : spec.theta), term, points, out);
  evaluate_into(out.by_theta, between);
}

}  // namespace deplife::copulas::DEPLIFE_ISA
