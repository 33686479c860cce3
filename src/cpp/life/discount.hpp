// Discounting from today, at a flat rate or along a curve.
#pragma once

#include <algorithm>

#include "life/contract.hpp"
#include "life/grid.hpp"

namespace deplife::life::DEPLIFE_ISA {

class Discount {
 public:
  explicit Discount(const Curve& curve) : curve_(curve) {}

  // NaN chooses the curve.
  void set_rate(double rate) {
    flat_ = !is_nan(rate);
    if (!flat_ || rate == rate_) return;
    rate_ = rate;
    force_ = log1p(rate);
  }

  bool flat() const { return flat_; }

  double force(double time) const { return flat_ ? force_ : force_on(segment(time)); }

  double log_factor(double time) const {
    if (flat_) return -force_ * time;
    const std::size_t k = segment(time);
    return curve_.log_factors[k] - force_on(k) * (time - curve_.times[k]);
  }

  double factor(double time) const { return time == 0 ? 1.0 : exp(log_factor(time)); }

  void factors(const Grid& grid, double* out) const {
    // Times ascend, so each segment writes whole vectors from its first time on, and the next takes over.
    for (std::size_t i = 0; i < grid.n;) {
      const std::size_t k = flat_ ? 0 : segment(grid.time(i));
      const double ends = flat_ || k + 2 == curve_.times.size() ? kInfinity : curve_.times[k + 1];
      const Vec slope(flat_ ? -force_ : -force_on(k));
      const Vec first(log_factor(grid.time(i)));
      const Vec from(grid.offsets[i]);
      std::size_t at = i / kWidth * kWidth;
      for (; at < grid.n && (at <= i || grid.time(at) < ends); at += kWidth) {
        const Vec offset = load(grid.offsets + at);
        store(out + at, select(offset < from, load(out + at), mul_add(slope, offset - from, first)));
      }
      i = std::max(i + 1, at - kWidth);
      while (i < grid.n && grid.time(i) < ends) ++i;
    }
    pass(grid.n, out, [](const Vec& exponent) { return exp(exponent); }, out);
  }

  void add_kinks(std::vector<double>& breaks) const {
    if (!flat_) breaks.insert(breaks.end(), curve_.times.begin(), curve_.times.end());
  }

 private:
  std::size_t segment(double time) const {
    const auto inner = curve_.times.begin() + 1;
    return static_cast<std::size_t>(std::upper_bound(inner, curve_.times.end() - 1, time) - inner);
  }

  double force_on(std::size_t k) const {
    return (curve_.log_factors[k] - curve_.log_factors[k + 1]) / (curve_.times[k + 1] - curve_.times[k]);
  }

  const Curve& curve_;
  double rate_ = 0;
  double force_ = 0;
  bool flat_ = true;
};

}  // namespace deplife::life::DEPLIFE_ISA
