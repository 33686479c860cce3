// Frank: C = -ln(1 - AB / G) / theta, where A, B and G are 1 - exp(-theta x) at x = u, v and 1.
#pragma once

#include <array>
#include <numbers>
#include <utility>

#include "copulas/generator.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

template <class T>
struct FrankMargin {
  Part<T> p, q;
  Part<T> rise;   // 1 - exp(-theta p)
  Part<T> other;  // exp(-theta p); in the steep formulas, 1 - exp(-theta q)
};

// For |theta| so large that exp(theta) is out of range, and G is 1. These work at |theta|, and take
// negative dependence as a flip of u.
template <class T>
class SteepFrankFormulas {
 public:
  using Margin = FrankMargin<T>;

  explicit SteepFrankFormulas(const Parameter<T>& theta)
      : size_(abs(theta)), negative_(value_of(theta) < 0) {}

  void prepare(Margin& u) const {
    u.rise = -expm1(-size_ * u.p);
    u.other = -expm1(-size_ * u.q);
  }

  T lower(const Margin& u, const Margin& v) const {
    const T product = u.rise * v.rise;
    if (negative_) return softplus<T>(size_ * overlap(u, v), product) / size_;
    const T ahead = lead(u, v);
    const Unit<T> masses = split(ahead, v);
    const T near_diagonal = select(ahead < 0.0, u.p, v.p) - log(masses.p + masses.q) / size_;
    return select(product < 0.5, -log1p(-min(product, 0.5)) / size_, near_diagonal);
  }

  T conditional(const Margin& u, const Margin& v) const {
    const Unit<T> masses = split(lead(u, v), v);
    return masses.p / (masses.p + masses.q);
  }

  T logpdf(const Margin& u, const Margin& v) const {
    const T ahead = lead(u, v);
    const Unit<T> masses = split(ahead, v);
    return log(size_) - abs(ahead) - 2.0 * log(masses.p + masses.q);
  }

  T conditional_quantile(const Margin& u, const Unit<Span>& level) const {
    const T log_odds = log(max(level.p, kSmallest) / max(level.q, kSmallest));
    const T centre = log_odds + size_ * (negative_ ? u.q : u.p);
    return (softplus<T>(centre, 1.0) - softplus<T>(centre - size_, 1.0)) / size_;
  }

 private:
  // |theta| (u - v).
  T lead(const Margin& u, const Margin& v) const {
    return size_ * gap(negative_ ? u.q : u.p, negative_ ? u.p : u.q, v.p, v.q);
  }

  // In proportion to the chances that V is below and above v, given u.
  static Unit<T> split(const T& ahead, const Margin& v) {
    const T decay = exp(-abs(ahead));
    return {select(ahead < 0.0, 1.0, decay) * v.rise, select(ahead < 0.0, decay, 1.0) * v.other};
  }

  Parameter<T> size_;
  bool negative_;
};

template <class T>
class FrankFormulas {
 public:
  using Margin = FrankMargin<T>;

  FrankFormulas(const Parameter<T>& theta, double /*df*/)
      : theta_(theta),
        whole_(exp_unit(-theta)),
        inverse_(1.0 / theta),
        scale_(1.0 / whole_.q),
        steep_(abs(value_of(theta)) > 300) {}

  void prepare(Margin& u) const {
    if (steep_) return steep().prepare(u);
    exp_unit(-theta_ * u.p, u.other, u.rise);
  }

  T lower(const Margin& u, const Margin& v) const {
    if (steep_) return steep().lower(u, v);
    if (is_mild()) return scaled_log1p(-inverse_, mild_change(u, v));
    return -inverse_ * log_unit(remainder(u, v), u.rise * v.rise * scale_);
  }

  T conditional(const Margin& u, const Margin& v) const {
    if (steep_) return steep().conditional(u, v);
    const T left = is_mild() ? T(1.0 + mild_change(u, v)) : T(remainder(u, v));
    return u.other / (whole_.q * left) * v.rise;
  }

  T logpdf(const Margin& u, const Margin& v) const {
    if (steep_) return steep().logpdf(u, v);
    const auto numerator = log(theta_ / whole_.q) - theta_ * (u.p + v.p);
    if (is_mild()) return numerator - 2.0 * log1p(mild_change(u, v));
    return numerator - 2.0 * log(remainder(u, v));
  }

  // B = level G / (level + (1 - level) exp(-theta u)).
  T conditional_quantile(const Margin& u, const Unit<Span>& level) const {
    if (steep_) return steep().conditional_quantile(u, level);
    const T inverse = 1.0 / (level.p + level.q * u.other);
    const auto decay = (level.q * u.other + level.p * whole_.p) * inverse;
    return -inverse_ * log_unit(decay, level.p * (whole_.q * inverse));
  }

 private:
  SteepFrankFormulas<T> steep() const { return SteepFrankFormulas<T>(theta_); }

  // Whether 1 - AB / G keeps its digits as it stands.
  bool is_mild() const { return abs(value_of(theta_)) < 6; }

  // -AB / G, in the order that does not underflow when theta is small.
  DEPLIFE_INLINE auto mild_change(const Margin& u, const Margin& v) const {
    return -scale_ * u.rise * v.rise;
  }

  // 1 - AB / G, when it is not mild.
  DEPLIFE_INLINE auto remainder(const Margin& u, const Margin& v) const {
    return (u.other * v.rise + (v.other - whole_.p)) * scale_;
  }

  Parameter<T> theta_;
  Unit<Parameter<T>> whole_;  // exp(-theta) and G
  Parameter<T> inverse_;
  Parameter<T> scale_;  // 1 / G
  bool steep_;
};

// phi = -ln(A / G), and psi = -ln(1 - G e^-t) / theta.
class FrankGenerator final : public Generator {
 public:
  explicit FrankGenerator(double theta)
      : theta_(theta),
        size_(abs(theta)),
        whole_(-expm1(-size_)),
        shift_(-log_unit(whole_, exp(-size_))),
        log_shift_(size_ > 37 ? -size_ : log(shift_)) {}

  // Changing the sign of theta adds |theta| (1 - u).
  Column log_value(Span p, Span q) const override {
    const Column log_complement = log(share(q)) - size_ * p;
    const Column positive = log_minus_log(share(p), log_complement);
    return theta_ > 0 ? positive : log_add(positive, log(size_ * q));
  }
  Column log_slope(Span p, Span /*q*/) const override {
    return log(size_ / whole_) - log(share(p)) - max(theta_, 0.0) * p;
  }
  Unit<Column> inverse(const Column& log_t) const override {
    if (theta_ < 0) {
      const Column p = softplus<Column>(size_ - shift_ - exp(log_t), 1.0) / size_;
      return {p, 1.0 - p};
    }
    return {-1 / theta_ * log_rise(shifted(log_t)),
            softplus<Column>(theta_ - shift_ + log_rise(log_t), 1.0) * (1 / theta_)};
  }

  Expansion expansion(const Column& log_t) const override {
    const Column moved = shifted(log_t);
    return {Column(log_t.n, -log(theta_)), Column(log_t.n, 0.0), -exp(moved) - log_rise(moved)};
  }
  Recurrence recurrence(double /*k*/, double j) const override { return {j, j - 1}; }
  Column log_frailty(const Draws& draws) const override { return log_logarithmic_variates(theta_, draws); }

  std::vector<Column> link(double parent_theta, const Column& log_t, std::size_t order) const override {
    const double log_linear = log(500.0);  // from here on, g is t plus a constant
    const Unit<Column> joint = inverse(min(log_t, log_linear));
    const Column beyond = select(log_t > log_linear, log_linear + log_expm1(log_t - log_linear), -kInfinity);
    std::vector<Column> logs{log_add(FrankGenerator(parent_theta).log_value(joint.p, joint.q), beyond)};
    if (order > 0) append_link_derivatives(logs, order, parent_theta, joint.p);
    return logs;
  }

 private:
  // At c = psi(t), let y = exp(theta c) - 1 and h = g' = alpha y / (exp(parent_theta c) - 1). Going back in
  // t, y' = y (1 + y) and h' = h (1 + (1 - alpha) y - h), which give their Taylor series a term at a time. To
  // keep these in range, y, h and the step are in units of 1 + y, and h's terms are over its first.
  void append_link_derivatives(std::vector<Column>& logs, std::size_t order, double parent_theta,
                               const Column& c) const {
    const double alpha = parent_theta / theta_;
    const Unit<Column> unit = exp_unit(-theta_ * c);
    const Column log_first = log(alpha * unit.q) - log_expm1(parent_theta * c);
    const Column first = exp(log_first);
    // For small c, h - 1 needs all its digits: ln h is a difference of two series for ln((e^x - 1) / x).
    const auto series = [](const auto& x) {
      return x * (0.5 + x * (1.0 / 24 + x * x * (x * x * (1.0 / 181440) - 1.0 / 2880)));
    };
    const Column small = min(theta_ * c, 0.05);
    const Column excess =
        select(small < 0.05, unit.p * expm1(series(small) - series(alpha * small)), first - unit.p);
    std::vector<Column> y{unit.q}, h{Column(c.n, 1.0)};
    double log_factorial = 0;
    for (std::size_t k = 0; k < order; ++k) {
      const auto next = static_cast<double>(k + 1);
      logs.emplace_back(log_first + log_factorial + next * theta_ * c + log(max(h[k], kSmallest)));
      log_factorial += log(next);
      Column next_y = unit.p * y[k], next_h = h[k] * ((1 - alpha) * y[0] - excess);
      for (std::size_t j = 0; j <= k; ++j) next_y = next_y + y[j] * y[k - j];
      for (std::size_t j = 0; j < k; ++j)
        next_h = next_h + h[j] * ((1 - alpha) * y[k - j] - first * h[k - j]);
      y.emplace_back(next_y * (1 / next));
      h.emplace_back(next_h * (1 / next));
    }
  }

  // (1 - exp(-|theta| x)) / G.
  Column share(Span x) const {
    return select(size_ * x < 1e-18, size_ / whole_ * x, expm1(-size_ * x) * (-1 / whole_));
  }
  // ln(t - ln G).
  Column shifted(const Column& log_t) const { return log_add(log_t, Column(log_t.n, log_shift_)); }

  double theta_;
  double size_;
  double whole_;  // G at |theta|
  double shift_;  // -ln G
  double log_shift_;
};

struct Frank {
  static constexpr bool kSymmetric = true;
  static constexpr double kLowest = -kInfinity, kIndependent = 0, kHighest = kInfinity;
  template <class T>
  using Formulas = FrankFormulas<T>;
  using Generator = FrankGenerator;

  static double tau(double theta) {
    if (theta < 2) return series(theta, [](double j) { return 4 / (2 * j + 1); });
    return 1 - 4 / theta * (1 - debye_integrals(theta).first / theta);
  }

  static double rho(double theta) {
    if (theta < 2) return series(theta, [](double j) { return 12 * j / ((j + 1) * (2 * j + 1)); });
    const auto [first, second] = debye_integrals(theta);
    return 1 - 12 / (theta * theta) * (first - 2 * second / theta);
  }

 private:
  // The sum over j of weight(j) theta^(2j - 1) B(2j) / (2j)!, with B the Bernoulli numbers.
  static double series(double theta, double (*weight)(double)) {
    constexpr std::size_t kTerms = 17;
    static constexpr auto kBernoulli = [] {
      std::array<double, kTerms + 1> b{0, 1.0 / 12};
      for (std::size_t j = 2; j <= kTerms; ++j)
        for (std::size_t i = 1; i < j; ++i) b[j] -= b[i] * b[j - i] / static_cast<double>(2 * j + 1);
      return b;
    }();
    double sum = 0;
    for (std::size_t j = kTerms; j > 0; --j)
      sum = sum * theta * theta + weight(static_cast<double>(j)) * kBernoulli[j];
    return sum * theta;
  }

  // The integrals of t / (e^t - 1) and t^2 / (e^t - 1) from 0 to theta >= 2.
  static std::pair<double, double> debye_integrals(double theta) {
    double first = std::numbers::pi * std::numbers::pi / 6;
    double second = 2.4041138063191885;  // 2 zeta(3)
    const double decay = exp(-theta);
    double power = 1;
    for (int k = 1; k * theta < 46; ++k) {
      power *= decay;
      const double inverse = 1.0 / k;
      first -= power * inverse * (theta + inverse);
      second -= power * inverse * (theta * theta + 2 * inverse * (theta + inverse));
    }
    return {first, second};
  }
};

}  // namespace deplife::copulas::DEPLIFE_ISA
