// Joe: C = 1 - S^(1 / theta), where S = a + b - ab, a = (1 - u)^theta and b = (1 - v)^theta.
#pragma once

#include "copulas/families/norm.hpp"
#include "copulas/generator.hpp"
#include "numerics/quadrature.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

template <class T>
class JoeFormulas {
 public:
  using Margin = PowerMargin<T>;

  JoeFormulas(const Parameter<T>& theta, double /*df*/)
      : theta_(theta), inverse_(1.0 / theta), excess_(theta - 1.0) {}

  void prepare(Margin& u) const {
    u.log = inner_log(u.q, u.p);
    exp_unit(theta_ * u.log, u.power, u.rest);
  }

  T lower(const Margin& u, const Margin& v) const {
    const auto sum = u.power + u.rest * v.power;
    T log_root = inverse_ * log_unit(sum, u.rest * v.rest);
    const auto underflows = sum < kSmallestPower;
    if (any(underflows)) log_root = select(underflows, u.log + inverse_ * spread(u, v), log_root);
    return -expm1(log_root);
  }

  T mixed(const Margin& u, const Margin& v) const {
    return max(u.q, kSmallest) * expm1(inverse_ * spread(u, v));
  }

  // (1 - u) + (1 - v) - S^(1 / theta), which near independence needs a form that does not subtract.
  T upper(const Margin& u, const Margin& v) const {
    const auto swapped = v.log < u.log;
    const T smaller = max(select(swapped, v.q, u.q), kSmallest);
    const T larger = max(select(swapped, u.q, v.q), kSmallest);
    if (value_of(excess_) > 0.1) {
      const T growth =
          log_excess<T>(select(swapped, v.power, u.power), select(swapped, u.power, v.power),
                        select(swapped, u.rest, v.rest), theta_ * (min(u.log, v.log) - max(u.log, v.log)));
      return smaller - larger * expm1(inverse_ * growth);
    }
    const T total = smaller + larger;
    const T log_total = log(total);
    const T cross = exp(theta_ * (u.log + v.log - log_total));
    const T log_share = inverse_ * log1p(power_sum_deficit<T>(smaller / total, excess_) - cross);
    return -total * expm1(log_share);
  }

  // (1 - b) (a / S)^(1 - 1 / theta).
  Unit<T> conditional(const Margin& u, const Margin& v) const {
    const Unit<T> share = exp_unit(-excess_ * inverse_ * spread(u, v));
    return {v.rest * share.p, v.power + v.rest * share.q};
  }

  T logpdf(const Margin& u, const Margin& v) const {
    return (inverse_ - 2.0) * spread(u, v) + theta_ * (v.log - u.log) - v.log +
           log(excess_ + u.power + u.rest * v.power);
  }

  // With z = ln(b / (1 - b)) and f = softplus, f(z) / theta + (1 - 1 / theta) f(z - ln a) = -ln(level).
  Unit<T> conditional_quantile(const Margin& u, const Unit<Span>& level) const {
    const T z = softplus_sum_root(inverse_, excess_ * inverse_, theta_ * u.log, -inner_log(level.p, level.q));
    return flipped(exp_unit(-inverse_ * softplus<T>(-z, 1.0)));
  }

 private:
  // ln(S / a).
  T spread(const Margin& u, const Margin& v) const {
    return log_excess<T>(v.power, u.power, u.rest, theta_ * (v.log - u.log));
  }

  Parameter<T> theta_;
  Parameter<T> inverse_;
  Parameter<T> excess_;
};

// phi = -ln(1 - (1 - u)^theta), and psi = 1 - (1 - e^-t)^(1 / theta).
class JoeGenerator final : public Generator {
 public:
  explicit JoeGenerator(double theta) : theta_(theta) {}

  Column log_value(Span p, Span q) const override {
    const Column log_power = theta_ * log_unit(q, p);
    return log_minus_log(-expm1(log_power), log_power);
  }
  Column log_slope(Span p, Span q) const override {
    const Column log_q = log_unit(q, p);
    return log(theta_) + (theta_ - 1) * log_q - log_expm1(theta_ * log_q);
  }
  Unit<Column> inverse(const Column& log_t) const override {
    return flipped(exp_unit(log_rise(log_t) * (1 / theta_)));
  }

  Expansion expansion(const Column& log_t) const override {
    const Column rise = log_rise(log_t);
    return {rise * (1 / theta_) - log(theta_), Column(log_t.n, 0.0), -exp(log_t) - rise};
  }
  Recurrence recurrence(double /*k*/, double j) const override { return {j, j - 2 + (theta_ - 1) / theta_}; }
  Column log_frailty(const Draws& draws) const override { return log_sibuya_variates(1 / theta_, draws); }

 private:
  double theta_;
};

struct Joe {
  static constexpr bool kSymmetric = false;
  static constexpr double kLowest = 1, kIndependent = 1, kHighest = kInfinity;
  template <class T>
  using Formulas = JoeFormulas<T>;
  using Generator = JoeGenerator;

  // A series of positive terms, whose tail is an integral with two Euler-Maclaurin corrections.
  static double tau(double theta) {
    constexpr int kTerms = 100;
    const auto term = [&](double k) { return k / ((k + 1) * (k + 2) * (k + 2 / theta)); };
    const double first = term(kTerms + 1) - term(kTerms);
    const double third = term(kTerms + 2) - term(kTerms - 1) - 3 * first;
    double sum = first / 24 - 17 * third / 5760;
    const QuadratureRule& rule = gauss_legendre(5);
    for (std::size_t i = 0; i < rule.nodes.size(); ++i) {
      const double k = (kTerms + 0.5) / rule.nodes[i];
      sum += rule.weights[i] * term(k) * k / rule.nodes[i];
    }
    for (int k = kTerms; k > 0; --k) sum += term(k);
    return 2 * (theta - 1) / theta * sum;
  }
};

}  // namespace deplife::copulas::DEPLIFE_ISA
