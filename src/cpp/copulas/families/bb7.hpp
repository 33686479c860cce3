// BB7: C = 1 - (1 - K)^(1 / theta), where K = (1 + x + y)^(-1 / delta) is Clayton's copula of a and b,
// a = 1 - A, A = (1 - u)^theta and x = a^-delta - 1.
#pragma once

#include "copulas/end_rule.hpp"
#include "copulas/families/norm.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

template <class T>
class Bb7Formulas {
 public:
  struct Margin {
    Part<T> p, q;
    Part<T> log_power;  // ln A
    Part<T> depth;      // ln(1 + x)
    Part<T> log_x;
  };

  Bb7Formulas(const Parameter<T>& theta, const Shape& shape)
      : theta_(theta),
        inverse_(1.0 / theta),
        weight_((theta - 1.0) / theta),
        delta_(max(shape[0], kNegligibleTheta)) {}

  void prepare(Margin& u) const {
    u.log_power = theta_ * inner_log(u.q, u.p);
    const Unit<T> power = exp_unit(u.log_power);
    u.depth = -delta_ * log_unit(power.q, power.p);
    const T share = -expm1(-u.depth);
    u.log_x = select(u.log_power < -60.0, log(delta_) + u.log_power, u.depth + log(max(share, kSmallest)));
  }

  T lower(const Margin& u, const Margin& v) const {
    const Sum sum(*this, u, v);
    const T inner = exp(-1 / delta_ * (sum.deeper + sum.rise));
    const T log_rest = select(inner < 0.5, log1p(-min(inner, 0.5)), sum.log_power + sum.spread);
    return -expm1(inverse_ * log_rest);
  }

  T mixed(const Margin& u, const Margin& v) const {
    const Sum sum(*this, u, v);
    return max(u.q, kSmallest) * expm1(inverse_ * (sum.log_power - u.log_power + sum.spread));
  }

  // With N = (A + B)^(1 / theta), it is (1 - u) + (1 - v) - N plus N - (A + B - W)^(1 / theta), where W is
  // the upper quadrant of K. Neither part is negative.
  T upper(const Margin& u, const Margin& v) const {
    const Sum sum(*this, u, v);
    const Unit<T> first = exp_unit(u.log_power), second = exp_unit(v.log_power);
    const T log_lift = softplus<T>(u.log_x + v.log_x - sum.deeper - sum.rise, 1.0) * (1 / delta_);
    const T both = first.p * second.p + first.q * expm1(log_lift) * second.q;
    const PowerNorm<T> norm(inverse_ * (min(u.log_power, v.log_power) - max(u.log_power, v.log_power)),
                            theta_);
    const T log_share = inverse_ * log1p(-both / max(first.p + second.p, kSmallest));
    const T lost = -expm1(log_share);
    return select(v.log_power < u.log_power, u.q, v.q) * (norm.shortfall(theta_) + exp(norm.growth) * lost);
  }

  Unit<T> conditional(const Margin& u, const Margin& v) const {
    return exp_unit(log_conditional(Sum(*this, u, v), u));
  }

  T logpdf(const Margin& u, const Margin& v) const {
    const Sum sum(*this, u, v);
    const T log_inner = -1 / delta_ * (sum.deeper + sum.rise);
    const Unit<T> inner = exp_unit(log_inner);
    const T bend = log(max(theta_ * (1 + delta_) * inner.q + (theta_ - 1.0) * inner.p, kSmallest));
    return log_conditional(sum, u) + log_conditional(sum, v) - inverse_ * (sum.log_power + sum.spread) -
           log_inner + bend;
  }

  // In z = ln(a / K - 1), the conditional's logarithm is a sum of two softplus terms.
  Unit<T> conditional_quantile(const Margin& u, const Unit<Span>& level) const {
    const T z = softplus_sum_root(delta_ + inverse_, weight_, u.log_power, depth_of(level));
    const T fall = softplus<T>(max(z, kLinearBelow), 1.0);
    const T log_y = u.depth + log_expm1(delta_ * fall) + min(z - kLinearBelow, 0.0);
    return flipped(exp_unit(inverse_ * log_drop(log_y, softplus<T>(max(log_y, kLinearBelow), 1.0))));
  }

 private:
  // 1 + x + y, as seen from the deeper coordinate: the one with the larger x.
  struct Sum {
    T deeper, log_power;
    T rise;    // ln((1 + x + y) / (1 + x))
    T spread;  // ln((1 - K) / A)

    Sum(const Bb7Formulas& copula, const Margin& u, const Margin& v)
        : deeper(select(v.log_power < u.log_power, u.depth, v.depth)),
          log_power(max(u.log_power, v.log_power)),
          rise(select(v.log_power < u.log_power, v.log_x, u.log_x) - deeper),
          spread(rise) {
      const T exponent = rise;
      const T held = softplus<T>(max(exponent, kLinearBelow), 1.0);
      rise = held;
      if (any(exponent < kLinearBelow)) rise = select(exponent < kLinearBelow, exp(exponent), held);
      spread = softplus<T>(copula.log_drop(exponent, held) - deeper * (1 / copula.delta_) - log_power, 1.0);
    }
  };

  // ln(1 - (1 + e^exponent)^(-1 / delta)), given the softplus of the exponent, or of kLinearBelow.
  T log_drop(const T& exponent, const T& held) const {
    const Unit<T> kept = exp_unit(-1 / delta_ * held);
    return log_unit(kept.q, kept.p) + min(exponent - kLinearBelow, 0.0);
  }

  // (A / (1 - K))^(1 - 1 / theta) (K / a)^(1 + delta).
  T log_conditional(const Sum& sum, const Margin& u) const {
    return -weight_ * (sum.log_power - u.log_power + sum.spread) -
           (1 + 1 / delta_) * (sum.deeper - u.depth + sum.rise);
  }

  Parameter<T> theta_;
  Parameter<T> inverse_;
  Parameter<T> weight_;
  double delta_;
};

struct Bb7 {
  static constexpr bool kSymmetric = false;
  template <class T>
  using Formulas = Bb7Formulas<T>;

  // 1 + 4 times the integral of phi / phi', which bends where (1 + delta) A is about 1/2.
  static double tau(double theta, const Shape& shape) {
    const double delta = max(shape[0], kNegligibleTheta);
    const auto ratio = [&](double q, double p) {
      const Unit<double> power = exp_unit(max(theta * log_unit(q, p), -100.0));
      return -expm1(delta * log_unit(power.q, power.p)) / (delta * power.p) * power.q * q;
    };
    return 1 - 4 / theta * EndRule().integral(exp_unit(-log(2 + delta) / theta), ratio);
  }
};

}  // namespace deplife::copulas::DEPLIFE_ISA
