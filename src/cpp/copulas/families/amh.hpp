// Ali, Mikhail and Haq: C = uv / D, where D = 1 - theta (1 - u)(1 - v).
#pragma once

#include "copulas/families/parameter_free.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

template <class T>
class AmhFormulas {
 public:
  using Margin = PlainMargin<T>;

  AmhFormulas(const Parameter<T>& theta, double /*df*/) : theta_(theta) {}

  void prepare(Margin& /*u*/) const {}

  T lower(const Margin& u, const Margin& v) const { return u.p / divisor(u, v) * v.p; }
  T mixed(const Margin& u, const Margin& v) const { return edge(u) / divisor(u, v) * u.p * v.q; }
  T upper(const Margin& u, const Margin& v) const {
    return tilt(u.p + v.p, u.q + v.q) / divisor(u, v) * u.q * v.q;
  }

  Unit<T> conditional(const Margin& u, const Margin& v) const {
    const T d = divisor(u, v);
    const T own = edge(u);
    const T scale = 1.0 / (d * d);
    return {edge(v) * scale * v.p, (v.p * tilt(2.0 * u.p, 2.0 * u.q) + v.q * own * own) * scale * v.q};
  }

  // The numerator is bilinear, so it is a mean of its values at the corners.
  T logpdf(const Margin& u, const Margin& v) const {
    const Parameter<T> rest = 1.0 - theta_;
    const T d = divisor(u, v);
    const T top = rest * (rest * u.q * v.q + u.p * v.q + u.q * v.p) + (1.0 + theta_) * u.p * v.p;
    return log(top / (d * d * d));
  }

  // A quadratic in the odds of v.
  Unit<T> conditional_quantile(const Margin& u, const Unit<Span>& level) const {
    const T own = edge(u);
    const T linear = level.q * (1.0 - theta_) - level.p * tilt(2.0 * u.p, 2.0 * u.q);
    const T sum = abs(linear) + sqrt(linear * linear + 4.0 * level.p * level.q * own * own);
    const T below = select(linear > 0.0, 2.0 * level.p * own * own, sum);
    const T above = select(linear > 0.0, sum, 2.0 * level.q);
    return {below / (below + above), above / (below + above)};
  }

 private:
  // 1 + theta (x - 1), given x and 2 - x, as a sum of terms that are not negative.
  T tilt(const T& x, const T& rest) const {
    return value_of(theta_) > 0 ? T((1.0 - theta_) + theta_ * x) : T((1.0 + theta_) - theta_ * rest);
  }
  T divisor(const Margin& u, const Margin& v) const { return tilt(u.p + u.q * v.p, 1.0 + u.q * v.q); }
  // D where the other coordinate is 0.
  T edge(const Margin& u) const { return tilt(u.p, 1.0 + u.q); }

  Parameter<T> theta_;
};

struct AliMikhailHaq {
  static constexpr bool kSymmetric = false;
  static constexpr double kLowest = -1, kIndependent = 0, kHighest = 1;
  template <class T>
  using Formulas = AmhFormulas<T>;

  static double tau(double theta) {
    if (abs(theta) < 0.7) return series(theta, [](double k) { return 4 / (3 * k * (k + 1) * (k + 2)); });
    const double bend = theta < 1 ? (1 - theta) * (1 - theta) * log1p(-theta) : 0;
    return 1 - 2 * (theta + bend) / (3 * theta * theta);
  }

  static double rho(double theta) {
    return series(theta, [](double k) { return 12 / ((k + 1) * (k + 1) * (k + 2) * (k + 2)); });
  }

 private:
  static double series(double theta, double (*coefficient)(double)) {
    const auto terms = static_cast<int>(min(2 + 37 / abs(log(abs(theta))), 2e5));
    double sum = 0;
    for (int k = terms; k > 0; --k) sum = (sum + coefficient(k)) * theta;
    return sum;
  }
};

}  // namespace deplife::copulas::DEPLIFE_ISA
