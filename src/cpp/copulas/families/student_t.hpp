// The Student t copula. Given the quantile x of one coordinate, that of the other is rho x plus a
// t variable with one more degree of freedom, whose spread grows with sqrt(1 + x^2 / df).
#pragma once

#include "copulas/elliptical.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

inline Column student_score(const StudentLaw& law, Span p, Span q) {
  Column x(p.n);
  law.quantile(p.n, p.data, q.data, x.data());
  return x;
}

inline Column student_level(const StudentLaw& law, const Column& x) {
  Column level(x.n);
  law.cdf(x.n, x.data(), level.data());
  return level;
}

inline Column student_density(const StudentLaw& law, Span x) {
  return law.density_at_zero * exp(-(law.df + 1) * student_log_scale<Column>(law.df, x));
}

inline Dual student_score(const StudentLaw& law, const Dual& p, const Dual& q) {
  const Column x = student_score(law, p.value(), q.value());
  return chain(p, x, 1.0 / student_density(law, x));
}

inline Dual student_level(const StudentLaw& law, const Dual& x) {
  return chain(x, student_level(law, x.value()), student_density(law, x.value()));
}

template <class T>
class StudentFormulas {
 public:
  struct Margin {
    Part<T> p, q;
    Part<T> x;
  };

  StudentFormulas(const Parameter<T>& rho, double df)
      : law_(StudentLaw::of(df)), rho_(rho), precision_(1.0 / sqrt((1.0 - rho) * (1.0 + rho))) {
    next_.df = 0;
  }

  void expect_conditionals() { next_ = next_law(); }

  void prepare(Margin& u) const { u.x = student_score(law_, u.p, u.q); }

  T lower(const Margin& u, const Margin& v) const { return elliptical_cdf<T>(*this, &law_, rho_, u, v); }

  T conditional(const Margin& u, const Margin& v) const {
    return student_level(next_law(), T(residual(u, v) * sqrt(1 + 1 / law_.df)));
  }

  T logpdf(const Margin& u, const Margin& v) const {
    const double df = law_.df;
    const double log_constant = -log(2 * std::numbers::pi * law_.density_at_zero * law_.density_at_zero);
    return log_constant + log(precision_) + (df + 1) * log_scale(v.x) - log_scale(u.x) -
           (df + 2) * log_scale(residual(u, v));
  }

  T conditional_quantile(const Margin& u, const Unit<Span>& level) const {
    const T z = student_score(next_law(), level.p, level.q);
    const double spread = 1.0 / (precision_ * sqrt(1 + 1 / law_.df));
    return student_level(law_, T(rho_ * u.x + spread * z * student_scale<T>(law_.df, u.x)));
  }

  T log_radial_tail(const Margin& u, const Margin& v) const {
    return -law_.df * (log_scale(u.x) + log_scale(residual(u, v)));
  }

 private:
  StudentLaw next_law() const { return next_.df > 0 ? next_ : StudentLaw::of(law_.df + 1); }
  T log_scale(const auto& x) const { return student_log_scale<T>(law_.df, x); }
  T residual(const Margin& u, const Margin& v) const {
    return (v.x - rho_ * u.x) / student_scale<T>(law_.df, u.x) * precision_;
  }

  StudentLaw law_;
  StudentLaw next_;  // with one more degree of freedom, if it has been kept
  Parameter<T> rho_;
  Parameter<T> precision_;
};

struct StudentT : EllipticalFamily {
  template <class T>
  using Formulas = StudentFormulas<T>;
};

}  // namespace deplife::copulas::DEPLIFE_ISA
