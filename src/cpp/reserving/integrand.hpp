// The two factors of an effect's integrand, and where their product lies. For kernels only.
#pragma once

#include <algorithm>

#include "numerics/normal.hpp"
#include "numerics/special.hpp"
#include "reserving/effect.hpp"

namespace deplife::reserving::DEPLIFE_ISA {

template <class T>
struct Curve {
  T value;
  T slope;
  T bend;
};

struct Interval {
  double low;
  double high;
};

// g(v), held below about 1e65 so that its fourth power is finite.
template <class T>
DEPLIFE_INLINE Curve<T> shift_at(Shift shift, const T& v) {
  if (shift == Shift::identity) return {v, T(1.0), T(0.0)};
  const T u = exp(min(v, T(150.0)));
  if (shift == Shift::exp) return {u, u, u};
  const T bounded = min(u, T(150.0));
  const T g = exp(bounded);
  return {g, g * bounded, g * bounded * (1.0 + bounded)};
}

inline double least_shift(Shift shift) {
  if (shift == Shift::identity) return -kInfinity;
  return shift == Shift::exp ? 0.0 : 1.0;
}

// The v with g(v) = r, or minus infinity where r is below every shift.
inline double inverse_shift(Shift shift, double r) {
  if (shift == Shift::identity) return r;
  if (r <= least_shift(shift)) return -kInfinity;
  return shift == Shift::exp ? log(r) : log(log(r));
}

// The density of v, as exp(log_peak - penalty(v)).
class EffectPrior {
 public:
  EffectPrior(Prior kind, double spread)
      : kind_(kind),
        spread_(spread),
        precision_(1 / (spread * spread)),
        mode_(kind == Prior::lognormal ? -0.5 * spread * spread : 0.0),
        log_peak_(-log(spread) - kLogRootTwoPi) {
    if (kind != Prior::gamma) return;
    const double k = precision_;
    if (k < 30) {
      log_peak_ = k * log(k) - k - special::log_gamma(k);
      peak_slope_ = -2 * k * (log(k) - special::digamma(k));
      peak_bend_ = -2 * peak_slope_ + 4 * k * (1 - k * special::trigamma(k));
      return;
    }
    // Stirling's series, since the terms above cancel as the shape k grows.
    const double x = 1 / k;
    log_peak_ -= x * polynomial(x * x, {1.0 / 12, -1.0 / 360, 1.0 / 1260, -1.0 / 1680});
    peak_slope_ -= x * polynomial(x * x, {2.0 / 12, -6.0 / 360, 10.0 / 1260, -14.0 / 1680});
    peak_bend_ -= x * polynomial(x * x, {4.0 / 12, -36.0 / 360, 100.0 / 1260, -196.0 / 1680});
  }

  [[nodiscard]] bool is_gamma() const { return kind_ == Prior::gamma; }
  [[nodiscard]] double spread() const { return spread_; }
  [[nodiscard]] double mode() const { return mode_; }
  [[nodiscard]] double log_peak() const { return log_peak_; }

  // The penalty, with its derivatives in v.
  template <class T>
  [[nodiscard]] DEPLIFE_INLINE Curve<T> penalty(const T& v) const {
    if (!is_gamma())
      return {0.5 * precision_ * (v - mode_) * (v - mode_), precision_ * (v - mode_), T(precision_)};
    const T less_one = expm1(min(v, T(150.0)));
    return {precision_ * (less_one - v), precision_ * less_one, precision_ * (less_one + 1.0)};
  }

  // The log-density, with its derivatives in ln s.
  [[nodiscard]] DEPLIFE_INLINE Curve<Vec> log_density(const Vec& v) const {
    const Vec cost = penalty(v).value;
    Curve<Vec> result{log_peak_ - cost, peak_slope_ + 2.0 * cost, peak_bend_ - 4.0 * cost};
    if (kind_ == Prior::lognormal) {
      result.slope -= v - mode_;
      result.bend += 2.0 * (v - mode_) - spread_ * spread_;
    }
    return result;
  }

  // Holds every v whose penalty is within the budget.
  [[nodiscard]] Interval within(double budget) const {
    const double reach = spread_ * sqrt(2 * budget);
    if (!is_gamma()) return {mode_ - reach, mode_ + reach};
    const double wider = reach + budget / precision_;
    return {-wider, log1p(wider)};
  }

  [[nodiscard]] Unit<double> cdf(double v) const {
    if (!is_gamma()) return normal_cdf((v - mode_) / spread_);
    const double x = precision_ * exp(min(v, 150.0));
    if (v < 0 && precision_ >= 1) {
      const double p = special::gamma_p(precision_, x);
      return {p, 1 - p};
    }
    const double q = special::gamma_q(precision_, x);
    return {q < 0.5 ? 1 - q : special::gamma_p(precision_, x), q};
  }

  // The quantile at the normal score z, with its derivatives in ln s.
  [[nodiscard]] Curve<double> quantile(double z) const {
    if (!is_gamma()) return {mode_ + spread_ * z, 2 * mode_ + spread_ * z, 4 * mode_ + spread_ * z};
    // A gamma quantile has no closed derivative in its shape: take five-point differences.
    constexpr double kStep = 4e-3;
    double v[5];
    for (int i = 0; i < 5; ++i) v[i] = log_gamma_quantile(z, spread_ * exp(kStep * (i - 2)));
    return {v[2], (8 * (v[3] - v[1]) - (v[4] - v[0])) / (12 * kStep),
            (16 * (v[3] + v[1]) - (v[4] + v[0]) - 30 * v[2]) / (12 * kStep * kStep)};
  }

 private:
  [[nodiscard]] double log_gamma_quantile(double z, double s) const {
    const double zz = z * z;
    if (spread_ < 0.005) {  // Cornish and Fisher's expansion
      return log1p(s * polynomial(s, {z, (zz - 1) / 3, z * (zz - 7) / 36, (16 - zz * (3 * zz + 7)) / 810}));
    }
    const double k = 1 / (s * s);
    const auto [p, q] = normal_cdf(z);
    const double x = z < 0 ? special::gamma_p_inverse(k, p) : special::gamma_q_inverse(k, q);
    return (x > 1e-100 ? log(x) : (log(p) + special::log_gamma(k + 1)) / k) - log(k);
  }

  Prior kind_;
  double spread_;
  double precision_;
  double mode_;
  double log_peak_;
  double peak_slope_ = -1;  // of log_peak in ln s
  double peak_bend_ = 0;
};

// One integrand, exp(-cost(v)) up to a constant: the noise's misfit plus the prior's penalty.
class Integrand {
 public:
  // Parts of the integrand below exp(-kDepth) of its peak are left out.
  static constexpr double kDepth = 34;

  Integrand(Shift shift, const EffectPrior& prior, double residual, double sigma)
      : shift_(shift),
        prior_(prior),
        residual_(residual),
        sigma_(sigma),
        exact_(inverse_shift(shift, residual)) {
    const double gap = max(least_shift(shift) - residual, 0.0) / sigma;
    least_misfit_ = 0.5 * gap * gap;
    find_mode();
  }

  [[nodiscard]] double mode() const { return mode_; }
  [[nodiscard]] double width() const { return width_; }
  [[nodiscard]] double budget() const { return cost_ + kDepth; }

  // The ranges outside which the noise alone, or the prior alone, makes the integrand negligible.
  [[nodiscard]] Interval noise_range() const {
    const double reach = sigma_ * sqrt(2 * budget());
    return {inverse_shift(shift_, residual_ - reach), inverse_shift(shift_, residual_ + reach)};
  }
  [[nodiscard]] Interval prior_range() const {
    return prior_.within(max(cost_ - least_misfit_, 0.0) + kDepth);
  }

  [[nodiscard]] Interval range() const {
    const Interval noise = noise_range();
    const Interval prior = prior_range();
    return {max(noise.low, prior.low), min(noise.high, prior.high)};
  }

  // A trapezoid step that resolves the peak, and a second one where the noise is zero if that is in range.
  [[nodiscard]] double step(const Interval& range) const {
    double finest = width_;
    if (exact_ > range.low && exact_ < range.high)
      finest = min(finest, sigma_ / shift_at(shift_, exact_).slope);
    const bool gaussian = shift_ == Shift::identity && !prior_.is_gamma();
    return gaussian ? 0.5 * finest : min(0.5 * finest, 0.14);
  }

 private:
  [[nodiscard]] Curve<double> cost(double v) const {
    const auto g = shift_at(shift_, v);
    const auto penalty = prior_.penalty(v);
    const double noise = (residual_ - g.value) / sigma_;
    const double rate = g.slope / sigma_;
    const double convex = rate * rate + penalty.bend;
    const double bend = convex - noise * g.bend / sigma_;
    return {0.5 * noise * noise + penalty.value, penalty.slope - noise * rate,
            bend > 0.1 * convex ? bend : convex};
  }

  // Newton's method inside a bracket, from the better of the two factors' own modes.
  void find_mode() {
    mode_ = prior_.mode();
    Curve<double> here = cost(mode_);
    Interval bracket = prior_.within(max(here.value - least_misfit_, 0.0) + 1);
    if (exact_ > -kInfinity) {
      bracket = {max(bracket.low, min(mode_, exact_)), min(bracket.high, max(mode_, exact_))};
      if (const auto there = cost(exact_); there.value < here.value) {
        mode_ = exact_;
        here = there;
      }
    }
    for (int iteration = 0; iteration < 200 && here.slope * here.slope > 1e-16 * here.bend; ++iteration) {
      (here.slope > 0 ? bracket.high : bracket.low) = mode_;
      double next = mode_ - here.slope / here.bend;
      if (next == mode_) break;
      if (!(next > bracket.low && next < bracket.high)) next = 0.5 * (bracket.low + bracket.high);
      mode_ = next;
      here = cost(mode_);
    }
    cost_ = here.value;
    width_ = 1 / sqrt(here.bend);
  }

  Shift shift_;
  const EffectPrior& prior_;
  double residual_;
  double sigma_;
  double exact_;
  double least_misfit_ = 0;
  double mode_ = 0;
  double cost_ = 0;
  double width_ = 0;
};

}  // namespace deplife::reserving::DEPLIFE_ISA
