// Tawn: -ln C = (1 - psi1) x + (1 - psi2) y + s, where s = (a^theta + b^theta)^(1 / theta), x = -ln u,
// y = -ln v, a = psi1 x and b = psi2 y. Each margin carries its own psi, so the formulas serve either axis.
#pragma once

#include "copulas/end_rule.hpp"
#include "copulas/families/norm.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

template <class T>
class TawnFormulas {
 public:
  struct Margin {
    Part<T> p, q;
    Part<T> x;
    Part<T> psi;
  };

  TawnFormulas(const Parameter<T>& theta, const Shape& shape)
      : theta_(theta), excess_(theta - 1.0), psi_(shape) {}

  void prepare(Margin& u, int axis) const {
    u.x = -inner_log(u.p, u.q);
    u.psi = 0.0 * u.x + psi_[axis];
  }

  T lower(const Margin& u, const Margin& v) const { return u.p * exp(-Sum(*this, u, v).fall(v.x, v.psi)); }
  T mixed(const Margin& u, const Margin& v) const { return -u.p * expm1(-Sum(*this, u, v).fall(v.x, v.psi)); }

  T upper(const Margin& u, const Margin& v) const {
    const Sum sum(*this, u, v);
    return u.q * v.q + u.p * expm1(max(sum.a, sum.b) * sum.norm.shortfall(theta_)) * v.p;
  }

  // (C / u) (1 - psi1 + psi1 (a / s)^(theta - 1)).
  Unit<T> conditional(const Margin& u, const Margin& v) const {
    const Sum sum(*this, u, v);
    const Unit<T> level = exp_unit(-sum.fall(v.x, v.psi));
    const Unit<T> part = exp_unit(excess_ * sum.log_part());
    return {level.p * (1.0 - u.psi + u.psi * part.p), level.q + level.p * u.psi * part.q};
  }

  T logpdf(const Margin& u, const Margin& v) const {
    const Sum sum(*this, u, v);
    const T large_psi = select(sum.b < sum.a, u.psi, v.psi), small_psi = select(sum.b < sum.a, v.psi, u.psi);
    const T large_part = large_psi * exp(-excess_ * sum.norm.growth);
    // The smaller's part may underflow, which matters only if its psi is 1: then it is a common factor.
    const T log_small = excess_ * (sum.norm.log_ratio - sum.norm.growth);
    const T small_part = small_psi * exp(select(small_psi < 1.0, log_small, 0.0));
    const auto bend = excess_ / max(max(sum.a, sum.b) + sum.rise, excess_ * kSmallest);
    const T factor =
        (1.0 - small_psi + small_part) * (1.0 - large_psi + large_part) + small_part * large_part * bend;
    return min(sum.a, sum.b) - sum.rise + select(small_psi < 1.0, 0.0, log_small) + log(factor);
  }

  // Newton's method, in a bracket, on ln(-ln h) as a function of ln y.
  Unit<T> conditional_quantile(const Margin& u, const Unit<Span>& level) const {
    const double own = u.psi.data[0], other = own == psi_[0] ? psi_[1] : psi_[0];
    const T target = depth_of(level);
    T low = max(log(target) - log1p(excess_ * other / max(u.x, 1e-290)), -708.0);
    T high = log(target + own * u.x) + 1e-9;
    T z = max(min(T(log(target)), high), low), open(z.n, 1.0);
    const T psi(z.n, other);
    for (int iteration = 0; iteration < 200 && any(open > 0.0); ++iteration) {
      const T y = exp(z);
      const Sum sum(*this, own * u.x, other * y);
      const Unit<T> part = exp_unit(excess_ * sum.log_part());
      const T factor = 1.0 - own + own * part.p;
      const T depth =
          sum.fall(y, psi) - (own < 1 ? T(log_unit(factor, own * part.q)) : T(excess_ * sum.log_part()));
      const auto pull = select(sum.b < sum.a, sum.norm.raised, 1.0) / (1.0 + sum.norm.raised);
      const T kept = own < 1 ? T(own * part.p / factor) : T(z.n, 1.0);
      const T slope = (1 - other) * y + pull * (max(sum.a, sum.b) + sum.rise + excess_ * kept);
      const T newton = z - log(max(depth, kSmallest) / target) * depth / slope;
      low = select(depth < target, z, low);
      high = select(depth < target, high, z);
      const auto arrived = (abs(newton - z) < 1e-7 / theta_) & (depth > kSmallest);
      const auto usable = (newton > low) & (newton < high) & (depth > kSmallest);
      const T middle = 0.5 * (low + high);
      const T next = iteration < 8 || iteration % 2 == 0 ? T(select(usable, newton, middle)) : middle;
      const T still = select(arrived | (high - low < 4e-16 * (1.0 + abs(z))), 0.0, open);
      z = select(open > 0.0, select(arrived, newton, next), z);
      open = still;
    }
    return exp_unit(-T(exp(z)));
  }

 private:
  struct Sum {
    T a, b;
    PowerNorm<T> norm;
    T rise;  // s less the larger

    Sum(const TawnFormulas& copula, const T& first, const T& second)
        : a(max(first, kSmallest)),
          b(max(second, kSmallest)),
          norm(log(min(a, b) / max(a, b)), copula.theta_),
          rise(max(a, b) * expm1(norm.growth)) {}
    Sum(const TawnFormulas& copula, const Margin& u, const Margin& v)
        : Sum(copula, u.psi * u.x, v.psi * v.x) {}

    // ln(u / C), and ln(a / s).
    T fall(const auto& y, const auto& psi) const { return (1.0 - psi) * y + (max(a, b) - a) + rise; }
    T log_part() const { return select(b < a, 0.0, norm.log_ratio) - norm.growth; }
  };

  Parameter<T> theta_;
  Parameter<T> excess_;
  Shape psi_;
};

struct Tawn {
  static constexpr bool kSymmetric = false;
  template <class T>
  using Formulas = TawnFormulas<T>;

  static bool is_independent(double theta, const Shape& psi) {
    return theta == 1 || min(psi[0], psi[1]) == 0;
  }

  static double tau(double theta, const Shape& psi) {
    return along_simplex(theta, psi,
                         [](double depth, double slopes) { return 1 - slopes / (depth * depth); });
  }

  static double rho(double theta, const Shape& psi) {
    return along_simplex(
        theta, psi, [](double depth, double /*slopes*/) { return 12 / ((1 + depth) * (1 + depth)) - 3; });
  }

 private:
  // The integral over x + y = 1 of f(-ln C, the product of its slopes in x and y).
  static double along_simplex(double theta, const Shape& psi, double (*f)(double, double)) {
    const auto at = [&](double x, double y) {
      const double a = psi[0] * x, b = psi[1] * y, larger = max(max(a, b), kSmallest);
      const double s = larger * std::pow(1 + std::pow(min(a, b) / larger, theta), 1 / theta);
      const auto slope = [&](double part, double weight) {
        return 1 - weight + weight * std::pow(part / s, theta - 1);
      };
      return f(1 - a - b + s, slope(a, psi[0]) * slope(b, psi[1]));
    };
    return EndRule().integral({psi[1] / (psi[0] + psi[1]), psi[0] / (psi[0] + psi[1])}, at);
  }
};

}  // namespace deplife::copulas::DEPLIFE_ISA
