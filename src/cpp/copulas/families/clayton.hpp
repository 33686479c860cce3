// Clayton: C = (u^-theta + v^-theta - 1)^(-1 / theta), and 0 where the bracket is negative.
#pragma once

#include "copulas/generator.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

template <class T>
class ClaytonFormulas {
 public:
  using Margin = PowerMargin<T>;

  ClaytonFormulas(const Parameter<T>& theta, double /*df*/)
      : theta_(theta), inverse_(1.0 / theta), negative_(value_of(theta) < 0) {}

  void prepare(Margin& u) const {
    u.log = inner_log(u.p, u.q);
    exp_unit(theta_ * u.log, u.power, u.rest);
  }

  T lower(const Margin& u, const Margin& v) const { return u.p * exp(-inverse_ * excess(u, v)); }
  T mixed(const Margin& u, const Margin& v) const { return -u.p * expm1(-inverse_ * excess(u, v)); }

  // (1 - u)(1 - v) + C - uv, where (uv / C)^theta = 1 - (1 - u^theta)(1 - v^theta).
  T upper(const Margin& u, const Margin& v) const {
    const auto product = u.rest * v.rest;
    const T remainder = negative_ ? T(max(1.0 - product, 0.0)) : T(u.power + u.rest * v.power);
    T log_lift = -inverse_ * log_unit(remainder, product);
    const auto underflows = remainder < kSmallestPower;
    if (!negative_ && any(underflows))
      log_lift = select(underflows, -v.log - inverse_ * excess(u, v), log_lift);
    return u.q * v.q + u.p * expm1(log_lift) * v.p;
  }

  Unit<T> conditional(const Margin& u, const Margin& v) const {
    return exp_unit(-(1.0 + inverse_) * excess(u, v));
  }

  T logpdf(const Margin& u, const Margin& v) const {
    const T spread = excess(u, v);
    const auto inside = log1p(theta_) + theta_ * (u.log - v.log) - v.log - (2.0 + inverse_) * spread;
    return select(spread > -kInfinity, inside, -kInfinity);
  }

  // v^-theta = 1 + (level^(-theta / (1 + theta)) - 1) / u^theta.
  Unit<T> conditional_quantile(const Margin& u, const Unit<Span>& level) const {
    const T spread = -theta_ / (1.0 + theta_) * inner_log(level.p, level.q);
    const Unit<T> growth = exp_unit(spread);
    if (negative_)
      return exp_unit(-inverse_ * T(log_unit((growth.p - u.rest) / u.power, growth.q / u.power)));
    T log_power = log1p(-growth.q / u.power);
    const auto overflows = u.power < kSmallestPower * growth.p;
    if (any(overflows))
      log_power = select(overflows, softplus<T>(log(-growth.q) - theta_ * u.log, 1.0), log_power);
    return exp_unit(-inverse_ * log_power);
  }

 private:
  // theta ln(u / C).
  T excess(const Margin& u, const Margin& v) const {
    if (!negative_) return log_excess<T>(u.power, v.power, v.rest, theta_ * (u.log - v.log));
    const T ratio = u.power / v.power;
    const auto lost = -v.rest * ratio;
    return log_unit(max(select(ratio < 1.0, ratio + u.rest, 1.0 - lost), 0.0), lost);
  }

  Parameter<T> theta_;
  Parameter<T> inverse_;
  bool negative_;
};

// phi = (u^-theta - 1) / theta, and psi = (1 + theta t)^(-1 / theta).
class ClaytonGenerator final : public Generator {
 public:
  explicit ClaytonGenerator(double theta) : theta_(theta), log_theta_(log(abs(theta))) {}

  Column log_value(Span p, Span q) const override { return log_expm1(-theta_ * log_unit(p, q)) - log_theta_; }
  Column log_slope(Span p, Span q) const override { return -(1 + theta_) * log_unit(p, q); }
  Unit<Column> inverse(const Column& log_t) const override { return exp_unit(-1 / theta_ * log_base(log_t)); }

  Expansion expansion(const Column& log_t) const override {
    const Column base = log_base(log_t);
    return {-1 / theta_ * base, Column(log_t.n, 0.0), -base};
  }
  Recurrence recurrence(double k, double /*j*/) const override { return {0, 1 + k * theta_}; }
  Column log_frailty(const Draws& draws) const override {
    return log_theta_ + log_gamma_variates(1 / theta_, draws);
  }

  // g = ((1 + theta t)^alpha - 1) / parent_theta.
  std::vector<Column> link(double parent_theta, const Column& log_t, std::size_t order) const override {
    const double alpha = parent_theta / theta_;
    const Column base = log_base(log_t);
    std::vector<Column> logs{Column(log_expm1(alpha * base) - log(parent_theta))};
    append_power_derivatives(logs, order, alpha, 1 / parent_theta, theta_, base);
    return logs;
  }

 private:
  // ln(1 + theta t).
  Column log_base(const Column& log_t) const {
    if (theta_ > 0) return softplus<Column>(log_t + log_theta_, 1.0);
    const Unit<Column> used = exp_unit(min(log_t + log_theta_, 0.0));
    return log_unit(used.q, used.p);
  }

  double theta_;
  double log_theta_;
};

struct Clayton {
  static constexpr bool kSymmetric = false;
  static constexpr double kLowest = -1, kIndependent = 0, kHighest = kInfinity;
  template <class T>
  using Formulas = ClaytonFormulas<T>;
  using Generator = ClaytonGenerator;

  static double tau(double theta) { return theta / (theta + 2); }
  static double theta_from_tau(double tau) { return 2 * tau / (1 - tau); }

  // C(u, v) is 0 for v below this; on the diagonal, for u below `empty_corner`.
  static double empty_below(double theta, double u) {
    return theta > 0 ? 0 : std::pow(-expm1(-theta * log(u)), -1 / theta);
  }
  static double empty_corner(double theta) { return theta > 0 ? 0 : std::exp2(1 / theta); }
};

}  // namespace deplife::copulas::DEPLIFE_ISA
