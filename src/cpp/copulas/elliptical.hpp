// What the Gaussian and Student t families share.
#pragma once

#include <numbers>

#include "copulas/families/student.hpp"
#include "copulas/formulas.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

// Above this df the tail is thin enough for the bivariate cdf to do without the law's own rule.
inline constexpr double kHighestJacobiDf = 40;

// sqrt(1 + x^2 / df) and its logarithm, without overflow.
template <class T>
T student_scale(double df, const auto& x) {
  const auto size = abs(x) * (1 / sqrt(df));
  return select(size > 1e100, size, sqrt(1.0 + size * size));
}

template <class T>
T student_log_scale(double df, const auto& x) {
  const T size = abs(x) * (1 / sqrt(df));
  return select(size > 1e100, 1.0, 0.5) * log1p(select(size > 1e100, size, size * size));
}

// P(X <= x, Y <= y) for a Student t law or, given null, the normal; x and y are the quantiles of u and v.
Column orthant(const StudentLaw* law, double rho, Span x, Span y, const Unit<Span>& u, const Unit<Span>& v);

// The cdf, for formulas that also have `log_radial_tail`: the log of the chance of lying further out.
template <class T, class Formulas, class Margin>
T elliptical_cdf(const Formulas& copula, const StudentLaw* law, const Parameter<T>& rho, const Margin& u,
                 const Margin& v) {
  if constexpr (kIsDual<T>) {
    const Dual by_u = copula.conditional(u, v);
    const Dual by_v = copula.conditional(v, u);
    const double r = value_of(rho);
    const Column by_rho =
        exp(copula.log_radial_tail(u, v).value()) / (2 * std::numbers::pi * sqrt((1 - r) * (1 + r)));
    const Column value =
        orthant(law, r, u.x.value(), v.x.value(), {u.p.value(), u.q.value()}, {v.p.value(), v.q.value()});
    return make_dual(value, [&](std::size_t k) {
      return by_u.value() * u.p.slope(k) + by_v.value() * v.p.slope(k) + by_rho * rho.slope(k);
    });
  } else {
    return orthant(law, rho, u.x, v.x, {u.p, u.q}, {v.p, v.q});
  }
}

struct EllipticalFamily {
  static constexpr bool kSymmetric = true;
  static constexpr double kLowest = -1, kIndependent = 0, kHighest = 1;
  static double tau(double theta) { return 2 / std::numbers::pi * std::asin(theta); }
  static double theta_from_tau(double tau) { return std::sin(std::numbers::pi / 2 * tau); }
};

}  // namespace deplife::copulas::DEPLIFE_ISA
