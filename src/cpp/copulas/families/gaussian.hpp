// The Gaussian copula, whose coordinates' normal quantiles x and y have correlation rho.
#pragma once

#include "copulas/elliptical.hpp"
#include "numerics/normal.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

// The normal quantile of kSmallest.
inline constexpr double kLargestScore = 37.48244346425;

inline Column normal_score(Span p, Span q) {
  Column x(p.n);
  normal_quantiles(p.n, x.data(), p.data, q.data);
  x = max(min(x, kLargestScore), -kLargestScore);
  return x;
}

inline Column normal_level(const Column& x) {
  const Column size = min(abs(x), 40.0);
  Column tail(x.n);
  pass(x.n, tail.data(), [](const Vec& at) { return normal_scaled_tail(at); }, size.data());
  tail = tail * exp(-0.5 * size * size);
  return select(x < 0.0, tail, 1.0 - tail);
}

inline Dual normal_score(const Dual& p, const Dual& q) {
  const Column x = normal_score(p.value(), q.value());
  return chain(p, x, exp(0.5 * x * x + kLogRootTwoPi));
}

inline Dual normal_level(const Dual& x) {
  return chain(x, normal_level(x.value()), exp(-0.5 * x.value() * x.value() - kLogRootTwoPi));
}

template <class T>
class GaussianFormulas {
 public:
  struct Margin {
    Part<T> p, q;
    Part<T> x;
  };

  GaussianFormulas(const Parameter<T>& rho, double /*df*/)
      : rho_(rho), precision_(1.0 / sqrt((1.0 - rho) * (1.0 + rho))) {}

  void prepare(Margin& u) const { u.x = normal_score(u.p, u.q); }

  T lower(const Margin& u, const Margin& v) const { return elliptical_cdf<T>(*this, nullptr, rho_, u, v); }
  T conditional(const Margin& u, const Margin& v) const { return normal_level(T(residual(u, v))); }

  T logpdf(const Margin& u, const Margin& v) const {
    const auto z = residual(u, v);
    return log(precision_) + 0.5 * (v.x - z) * (v.x + z);
  }

  T conditional_quantile(const Margin& u, const Unit<Span>& level) const {
    return normal_level(T(rho_ * u.x + 1.0 / precision_ * normal_score(level.p, level.q)));
  }

  T log_radial_tail(const Margin& u, const Margin& v) const {
    const auto z = residual(u, v);
    return -0.5 * (u.x * u.x + z * z);
  }

 private:
  DEPLIFE_INLINE auto residual(const Margin& u, const Margin& v) const {
    return (v.x - rho_ * u.x) * precision_;
  }

  Parameter<T> rho_;
  Parameter<T> precision_;
};

struct Gaussian : EllipticalFamily {
  template <class T>
  using Formulas = GaussianFormulas<T>;

  static double rho(double theta) { return 6 / std::numbers::pi * std::asin(theta / 2); }
  static double theta_from_rho(double rho) { return 2 * std::sin(std::numbers::pi / 6 * rho); }
};

}  // namespace deplife::copulas::DEPLIFE_ISA
