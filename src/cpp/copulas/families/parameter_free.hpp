// Independence, uv, and the Fréchet bounds, min(u, v) and max(u + v - 1, 0).
#pragma once

#include <stdexcept>

#include "copulas/formulas.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

template <class T>
struct PlainMargin {
  Part<T> p, q;
};

struct Independence {
  static constexpr bool kSymmetric = true;
  static double tau(double /*theta*/) { return 0; }
  static double rho(double /*theta*/) { return 0; }

  template <class T>
  struct Formulas {
    using Margin = PlainMargin<T>;
    Formulas(const Parameter<T>& /*theta*/, double /*df*/) {}
    void prepare(Margin& /*u*/) const {}
    T lower(const Margin& u, const Margin& v) const { return u.p * v.p; }
    T conditional(const Margin& /*u*/, const Margin& v) const { return v.p; }
    T logpdf(const Margin& u, const Margin& /*v*/) const { return 0.0 * u.p; }
    T conditional_quantile(const Margin& /*u*/, const Unit<Span>& level) const { return level.p; }
  };
};

[[noreturn]] inline void refuse_density() {
  throw std::invalid_argument(
      "a comonotonic or countermonotonic copula has no density: all its mass lies on a line");
}

// Theta is 1 for the upper bound and -1 for the lower.
struct FrechetBound {
  static constexpr bool kSymmetric = true;
  static double tau(double theta) { return theta; }
  static double rho(double theta) { return theta; }

  template <class T>
  class Formulas {
   public:
    using Margin = PlainMargin<T>;
    Formulas(const Parameter<T>& theta, double /*df*/) : rising_(value_of(theta) > 0) {}
    void prepare(Margin& /*u*/) const {}
    T lower(const Margin& u, const Margin& v) const {
      return rising_ ? T(min(u.p, v.p)) : T(max(overlap(u, v), 0.0));
    }
    T conditional(const Margin& u, const Margin& v) const {
      return select(gap(v.p, v.q, rising_ ? u.p : u.q, rising_ ? u.q : u.p) < 0.0, 0.0, 1.0);
    }
    T logpdf(const Margin& /*u*/, const Margin& /*v*/) const { refuse_density(); }
    T conditional_quantile(const Margin& u, const Unit<Span>& /*level*/) const { return rising_ ? u.p : u.q; }

   private:
    bool rising_;
  };
};

}  // namespace deplife::copulas::DEPLIFE_ISA
