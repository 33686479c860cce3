// Gumbel: C = exp(-s), where s = (x^theta + y^theta)^(1 / theta), x = -ln u and y = -ln v.
#pragma once

#include <array>

#include "copulas/generator.hpp"
#include "numerics/random.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

template <class T>
class GumbelFormulas {
 public:
  struct Margin {
    Part<T> p, q;
    Part<T> x;
  };

  GumbelFormulas(const Parameter<T>& theta, double /*df*/)
      : theta_(theta), inverse_(1.0 / theta), excess_(theta - 1.0) {}

  void prepare(Margin& u) const { u.x = -inner_log(u.p, u.q); }

  T lower(const Margin& u, const Margin& v) const { return exp(-max(u.x, v.x) - Norm(*this, u, v).rise); }
  T mixed(const Margin& u, const Margin& v) const {
    return -u.p * expm1(u.x - max(u.x, v.x) - Norm(*this, u, v).rise);
  }
  T upper(const Margin& u, const Margin& v) const { return u.q * v.q + u.p * expm1(log_lift(u, v)) * v.p; }

  // (C / u) (x / s)^(theta - 1).
  Unit<T> conditional(const Margin& u, const Margin& v) const {
    const Norm norm(*this, u, v);
    const auto log_share = select(v.x < u.x, 0.0, norm.log_ratio) - norm.growth;
    return exp_unit(u.x - max(u.x, v.x) - norm.rise + excess_ * log_share);
  }

  T logpdf(const Margin& u, const Margin& v) const {
    const Norm norm(*this, u, v);
    const auto s = max(u.x, v.x) + norm.rise;
    // A quotient that overflows, at the corner u = v = 1, is capped.
    return min(u.x, v.x) - norm.rise + excess_ * (norm.log_ratio - 2.0 * norm.growth) +
           log1p(excess_ / max(s, excess_ * kSmallest));
  }

  // With d = ln(s / x), x (e^d - 1) + (theta - 1) d = -ln(level). Newton's method descends to the root.
  Unit<T> conditional_quantile(const Margin& u, const Unit<Span>& level) const {
    const T target = -inner_log(level.p, level.q);
    const T x = max(u.x, 1e-303);  // so that e^d cannot overflow
    T d = min(target / (x + excess_), log1p(target / x));
    T open(d.n, 1.0);  // a point stops when it has converged, whatever its neighbours do
    for (int iteration = 0; iteration < 60 && any(open > 0.0); ++iteration) {
      const T rise = x * expm1(d);
      const T step = (rise + excess_ * d - target) / (rise + x + excess_);
      d = d - open * step;
      open = select(abs(step) > 1e-9 * min(d, 1.0), open, 0.0);
    }
    const T log_share = inverse_ * log(T(-expm1(-theta_ * d)));
    return exp_unit(-x * T(exp(d + log_share)));
  }

 private:
  struct Norm {
    T log_ratio;  // of the smaller of x and y to the larger
    T growth;     // ln(s / larger)
    T rise;       // s - larger

    Norm(const GumbelFormulas& copula, const Margin& u, const Margin& v)
        : log_ratio(log(min(u.x, v.x) / max(u.x, v.x))),
          growth(copula.inverse_ * log1p(T(exp(copula.theta_ * log_ratio)))),
          rise(max(u.x, v.x) * expm1(growth)) {}
  };

  // ln(C / uv) = x + y - s, which near independence needs a form that does not subtract.
  T log_lift(const Margin& u, const Margin& v) const {
    if (value_of(excess_) > 0.01) return min(u.x, v.x) - Norm(*this, u, v).rise;
    const T log_share = inverse_ * log1p(power_sum_deficit<T>(min(u.x, v.x) / (u.x + v.x), excess_));
    return -(u.x + v.x) * expm1(log_share);
  }

  Parameter<T> theta_;
  Parameter<T> inverse_;
  Parameter<T> excess_;
};

// phi = (-ln u)^theta, and psi = exp(-t^(1 / theta)).
class GumbelGenerator final : public Generator {
 public:
  explicit GumbelGenerator(double theta) : theta_(theta) {}

  Column log_value(Span p, Span q) const override { return theta_ * log(Column(-log_unit(p, q))); }
  Column log_slope(Span p, Span q) const override {
    const Column x = -log_unit(p, q);
    return log(theta_) + (theta_ - 1) * log(x) + x;
  }
  Unit<Column> inverse(const Column& log_t) const override {
    return exp_unit(-Column(exp(log_t * (1 / theta_))));
  }

  Expansion expansion(const Column& log_t) const override {
    return {-log(theta_) - exp(log_t * (1 / theta_)), -log_t, log_t * (1 / theta_)};
  }
  Recurrence recurrence(double k, double j) const override {
    return {k - j + j * (theta_ - 1) / theta_, 1 / theta_};
  }
  Column log_frailty(const Draws& draws) const override { return log_stable_variates(1 / theta_, draws); }

  // g = t^alpha.
  std::vector<Column> link(double parent_theta, const Column& log_t, std::size_t order) const override {
    std::vector<Column> logs{Column(parent_theta / theta_ * log_t)};
    append_power_derivatives(logs, order, parent_theta / theta_, 1, 1, log_t);
    return logs;
  }
  Column log_inner_frailty(double parent_theta, const Column& log_parent_frailty,
                           const Draws& draws) const override {
    return theta_ / parent_theta * log_parent_frailty + log_stable_variates(parent_theta / theta_, draws);
  }

 private:
  double theta_;
};

struct Gumbel {
  static constexpr bool kSymmetric = false;
  static constexpr double kLowest = 1, kIndependent = 1, kHighest = kInfinity;
  template <class T>
  using Formulas = GumbelFormulas<T>;
  using Generator = GumbelGenerator;

  static double tau(double theta) { return (theta - 1) / theta; }
  static double theta_from_tau(double tau) { return 1 / (1 - tau); }

  // Genest and Rivest (1993): x^theta / s^theta is uniform, and independent of s, which is one
  // exponential, plus a second with probability 1 / theta. This is quicker than inverting.
  static std::array<Unit<Column>, 2> sample_pair(double theta, const Draws& draws) {
    RandomBlock random(draws.seed, draws.stream, draws.first_row, draws.n);
    Column share(draws.n), first(draws.n), second(draws.n);
    for (Column* column : {&share, &first, &second}) random.uniforms(column->data());
    const Column log_cdf = log(first * min(theta * second, 1.0));
    const auto coordinate = [&](const Column& part) {
      const Column log_part = log(part);
      return exp_unit(Column(log_cdf * exp(log_part * (1 / theta))));
    };
    return {coordinate(share), coordinate(1.0 - share)};
  }
};

}  // namespace deplife::copulas::DEPLIFE_ISA
