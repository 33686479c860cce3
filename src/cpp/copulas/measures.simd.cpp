#include "copulas/measures.hpp"

#include "copulas/blocks.hpp"
#include "copulas/end_rule.hpp"
#include "copulas/families.hpp"

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

// 24 times the integral of C - uv over v < u. Any crease in C then lies on the edge of the region.
template <class F>
double integrated_rho(const Bivariate& spec) {
  constexpr std::size_t kSize = EndRule::kSize;
  const EndRule rule;
  const Pair pair(spec);
  double corner = 0;
  if constexpr (requires { F::empty_corner(0.0); }) corner = F::empty_corner(spec.theta);
  const Column u_p = corner + (1 - corner) * rule.p;
  const Column u_q = (1 - corner) * rule.q;
  Margins all_u, one_u, v;
  pair.margins(0, kSize, u_p.data(), u_q.data(), all_u);

  double total = -corner * corner * corner * corner / 8;
  for (std::size_t i = 0; i < kSize; ++i) {
    const double u = u_p.data()[i];
    double edge = 0;
    if constexpr (requires { F::empty_below(0.0, 0.0); })
      edge = min(F::empty_below(spec.theta, min(u, 1.0)), u);
    const Column v_p = edge + (u - edge) * rule.p;
    const Column v_q = u_q.data()[i] + (u - edge) * rule.q;
    repeat(all_u, i, kSize, one_u);
    pair.margins(1, kSize, v_p.data(), v_q.data(), v);
    Column values(kSize);
    pair.cdf(kSize, one_u, v, values.data());
    values = rule.weights * (values - u * v_p);
    const double strip = (u - edge) * block_sum(values.data(), kSize) - u * edge * edge / 2;
    total += (1 - corner) * rule.weights.data()[i] * strip;
  }
  return max(min(24 * total, 1.0), -1.0);
}

// The root of a rising function on [0, 1], by the method of Anderson and Björck.
template <class Function>
double root_between(const Function& f, double at_zero, double at_one, double tolerance) {
  double kept = 0, kept_value = at_zero;
  double latest = 1, latest_value = at_one;
  for (int iteration = 0; iteration < 200; ++iteration) {
    const double next = (kept * latest_value - latest * kept_value) / (latest_value - kept_value);
    if (next == latest || next == kept) return next;
    const double value = f(next);
    if (abs(value) <= tolerance) return next;
    if ((value < 0) == (latest_value < 0)) {
      const double shrink = 1 - value / latest_value;
      kept_value *= shrink > 0.1 ? shrink : 0.5;
    } else {
      kept = latest;
      kept_value = latest_value;
    }
    latest = next;
    latest_value = value;
  }
  return latest;
}

template <class F>
double invert(Measure measure, const Bivariate& pair, double value) {
  const double end = value < 0 ? F::kLowest : F::kHighest;
  if (value == 0 || end == F::kIndependent) return F::kIndependent;
  if (abs(value) >= 1) return end;
  const double reach = std::isinf(end) ? 1 : abs(measure_of(measure, {pair.family, end, pair.df}));
  if (abs(value) >= reach) return end;
  if constexpr (requires { F::theta_from_tau(0.0); })
    if (measure == Measure::tau) return F::theta_from_tau(value);
  if constexpr (requires { F::theta_from_rho(0.0); })
    if (measure == Measure::rho) return F::theta_from_rho(value);
  // In s, which runs from independence at 0 to the end of the range at 1, measures are nearly linear.
  const auto theta_at = [&](double s) {
    return F::kIndependent + (std::isinf(end) ? copysign(4 * s / (1 - s), end) : s * (end - F::kIndependent));
  };
  const auto miss = [&](double s) {
    return copysign(1.0, value) * (measure_of(measure, {pair.family, theta_at(s), pair.df}) - value);
  };
  const bool integrated = measure == Measure::rho && !requires { F::rho(0.0); };
  return theta_at(
      root_between(miss, -abs(value), reach - abs(value), integrated ? 2e-15 : 4e-16 * abs(value)));
}

}  // namespace

double measure_of(Measure measure, const Bivariate& pair) {
  const Bivariate plain = simplified(pair);
  return visit_family(plain.family, [&]<class F>(F) {
    const bool mirrored = F::kSymmetric && plain.theta < 0;
    const double sign = mirrored || plain.flip_u != plain.flip_v ? -1 : 1;
    const double theta = mirrored ? -plain.theta : plain.theta;
    if (theta == 0) return 0.0;
    if (theta == kInfinity || (std::is_base_of_v<EllipticalFamily, F> && theta == 1)) return sign;
    if (measure == Measure::tau) {
      if constexpr (requires { F::tau(theta); })
        return sign * F::tau(theta);
      else
        return sign * F::tau(theta, plain.shape);
    }
    if constexpr (requires { F::rho(theta); })
      return sign * F::rho(theta);
    else if constexpr (requires { F::rho(theta, plain.shape); })
      return sign * F::rho(theta, plain.shape);
    else
      return sign * integrated_rho<F>({plain.family, theta, plain.df, false, false, plain.shape});
  });
}

double theta_from(Measure measure, const Bivariate& pair, double value) {
  return visit_family(pair.family, [&]<class F>(F) {
    if constexpr (requires { F::kIndependent; })
      return invert<F>(measure, pair, pair.flip_u != pair.flip_v ? -value : value);
    else
      return 0.0;
  });
}

}  // namespace deplife::copulas::DEPLIFE_ISA
