// BB1: C = (1 + s)^(-1 / theta), where s = (x^delta + y^delta)^(1 / delta) and x = u^-theta - 1.
#pragma once

#include "copulas/families/norm.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

template <class T>
class Bb1Formulas {
 public:
  struct Margin {
    Part<T> p, q;
    Part<T> depth;  // ln(1 + x)
    Part<T> share;  // x / (1 + x)
    Part<T> log_x;
  };

  Bb1Formulas(const Parameter<T>& theta, const Shape& shape)
      : theta_(max(theta, kNegligibleTheta)), inverse_(1.0 / theta_), delta_(shape[0]) {}

  void prepare(Margin& u) const {
    u.depth = max(-theta_ * inner_log(u.p, u.q), kSmallest);
    u.share = -expm1(-u.depth);
    u.log_x = u.depth + log(u.share);
  }

  T lower(const Margin& u, const Margin& v) const {
    return select(v.log_x < u.log_x, u.p, v.p) * exp(-inverse_ * Sum(*this, u, v).rise);
  }

  T mixed(const Margin& u, const Margin& v) const {
    const Sum sum(*this, u, v);
    return -u.p * expm1(-inverse_ * (sum.deeper - u.depth + sum.rise));
  }

  // (1 - u)(1 - v) + C - uv, where (C / uv)^theta = 1 + (x + y - s + xy) / (1 + s).
  T upper(const Margin& u, const Margin& v) const {
    const Sum sum(*this, u, v);
    const T smaller = expm1(min(sum.shallower, 600.0));
    const T excess = exp(-sum.rise) * sum.share * (sum.norm.shortfall(delta_) + smaller);
    const T log_lift = inverse_ * (log1p(excess) + max(sum.shallower - 600.0, 0.0));
    return u.q * v.q + u.p * expm1(log_lift) * v.p;
  }

  // (C / u)^(1 + theta) (x / s)^(delta - 1).
  Unit<T> conditional(const Margin& u, const Margin& v) const {
    const Sum sum(*this, u, v);
    const auto log_part = select(v.log_x < u.log_x, 0.0, sum.norm.log_ratio) - sum.norm.growth;
    return exp_unit((delta_ - 1) * log_part - (1.0 + inverse_) * (sum.deeper - u.depth + sum.rise));
  }

  T logpdf(const Margin& u, const Margin& v) const {
    const Sum sum(*this, u, v);
    const Parameter<T> bend = theta_ * (delta_ - 1);
    // s / (1 + s). A quotient that overflows, at the corner u = v = 1, is capped.
    const auto share = max((sum.share + sum.gain) / (1.0 + sum.gain), bend * kSmallest);
    return inverse_ * (sum.shallower - sum.rise) + (sum.shallower - sum.deeper) - 2.0 * sum.rise +
           (delta_ - 1) * (sum.norm.log_ratio - 2.0 * sum.norm.growth) + log(1.0 + theta_ + bend / share);
  }

  // In z = ln(s / x - 1), the conditional's logarithm is a sum of two softplus terms.
  Unit<T> conditional_quantile(const Margin& u, const Unit<Span>& level) const {
    const T z = softplus_sum_root(delta_ - 1, 1 + inverse_, -log(u.share), depth_of(level));
    const T growth = softplus<T>(max(z, kLinearBelow), 1.0);
    const T log_y = u.log_x + (log_expm1(delta_ * growth) + min(z - kLinearBelow, 0.0)) * (1 / delta_);
    return exp_unit(-inverse_ * softplus<T>(log_y, 1.0));
  }

 private:
  // s, as seen from the deeper coordinate: the one with the larger x.
  struct Sum {
    T deeper, shallower, share;
    PowerNorm<T> norm;
    T gain;  // (1 + s) / (1 + x) - 1
    T rise;  // ln(1 + gain)

    Sum(const Bb1Formulas& copula, const Margin& u, const Margin& v)
        : deeper(select(v.log_x < u.log_x, u.depth, v.depth)),
          shallower(select(v.log_x < u.log_x, v.depth, u.depth)),
          share(select(v.log_x < u.log_x, u.share, v.share)),
          norm(min(u.log_x, v.log_x) - max(u.log_x, v.log_x), copula.delta_),
          gain(share * expm1(norm.growth)),
          rise(log1p(gain)) {}
  };

  Parameter<T> theta_;
  Parameter<T> inverse_;
  double delta_;
};

struct Bb1 {
  static constexpr bool kSymmetric = false;
  template <class T>
  using Formulas = Bb1Formulas<T>;

  static double tau(double theta, const Shape& shape) {
    return (theta * shape[0] + 2 * (shape[0] - 1)) / (shape[0] * (theta + 2));
  }
};

}  // namespace deplife::copulas::DEPLIFE_ISA
