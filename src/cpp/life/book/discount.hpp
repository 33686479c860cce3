// Discounting from today, at a flat rate or along a curve.
#pragma once

#include <algorithm>
#include <array>
#include <functional>

#include "life/book/contract.hpp"
#include "life/grid.hpp"

namespace deplife::life::DEPLIFE_ISA {

class Discount {
 public:
  explicit Discount(const Curve& curve) : curve_(curve) {
    for (std::size_t k = 0; k + 1 < curve.times.size(); ++k) {
      forces_.push_back((curve.log_factors[k] - curve.log_factors[k + 1]) /
                        (curve.times[k + 1] - curve.times[k]));
      const double months = 12 * curve.times[k];
      by_month_ = by_month_ && abs(months - std::round(months)) < 1e-9 && abs(forces_[k]) < kSteepestByMonth;
    }
    set_rate(kNone);
  }

  // NaN chooses the curve.
  void set_rate(double rate) {
    own_rate_ = !is_nan(rate);
    flat_ = own_rate_ || forces_.size() == 1;
    if (own_rate_ && rate != rate_) {
      rate_ = rate;
      own_force_ = log1p(rate);
    }
    force_ = own_rate_ ? own_force_ : forces_[0];
  }

  bool flat() const { return flat_; }

  double force(double time) const { return flat_ ? force_ : forces_[segment(time)]; }
  double log_factor(double time) const { return flat_ ? -force_ * time : log_factor_on(segment(time), time); }
  double factor(double time) const { return time == 0 ? 1.0 : exp(log_factor(time)); }

  // The factors times `amounts`.
  void discount(const Grid& grid, const double* amounts, double* out) {
    if (const std::size_t stride = stride_of(grid); stride > 0)
      return from_table(grid, stride, out, [amounts](std::size_t i) { return load(amounts + i); });
    factors(grid, out);
    pass(grid.n, out, std::multiplies<>(), out, amounts);
  }

  void factors(const Grid& grid, double* out) {
    if (const std::size_t stride = stride_of(grid); stride > 0)
      return from_table(grid, stride, out, [](std::size_t) { return Vec(1.0); });
    if (flat_) {
      pass(grid.n, out, [&](const Vec& t) { return exp(-force_ * (grid.start + t)); }, grid.offsets);
      return;
    }
    std::size_t k = segment(grid.time(0));
    for (std::size_t i = 0; i < padded(grid.n); ++i) {
      while (k + 1 < forces_.size() && grid.time(i) >= curve_.times[k + 1]) ++k;
      out[i] = log_factor_on(k, grid.time(i));
    }
    pass(grid.n, out, [](const Vec& exponent) { return exp(exponent); }, out);
  }

  void add_kinks(std::vector<double>& breaks) const {
    if (!flat_) breaks.insert(breaks.end(), curve_.times.begin(), curve_.times.end());
  }

 private:
  // The force up to which five terms give a month's discount to 1e-10.
  static constexpr double kSteepestByMonth = 0.3;

  // Each month's first factor and its force. Months a stride apart lie side by side, in runs of `length`.
  struct Monthly {
    std::size_t length = 0;
    Aligned factors, forces;
  };

  // The months between a grid's times, or 0 where the tables do not serve it.
  std::size_t stride_of(const Grid& grid) const {
    const double months = 12 * grid.step;
    const bool served = !own_rate_ && by_month_ && grid.n >= 16 && months <= 12 && months == floor(months);
    return served ? static_cast<std::size_t>(months) : 0;
  }

  std::size_t segment(double time) const {
    const auto inner = curve_.times.begin() + 1;
    return static_cast<std::size_t>(std::upper_bound(inner, curve_.times.end() - 1, time) - inner);
  }

  double log_factor_on(std::size_t k, double time) const {
    return curve_.log_factors[k] - forces_[k] * (time - curve_.times[k]);
  }

  void lay(Monthly& table, std::size_t stride, std::size_t length) {
    table.length = padded(length);
    table.factors.resize(stride * table.length);
    table.forces.resize(stride * table.length);
    for (std::size_t month = 0, k = 0; month < stride * table.length; ++month) {
      const double time = static_cast<double>(month) / 12;
      while (k + 1 < forces_.size() && time + 1.0 / 24 > curve_.times[k + 1]) ++k;
      const std::size_t place = month % stride * table.length + month / stride;
      table.factors[place] = log_factor_on(k, time);
      table.forces[place] = forces_[k];
    }
    double* factors = table.factors.data();
    pass(table.factors.size(), factors, [](const Vec& exponent) { return exp(exponent); }, factors);
  }

  // All of a stream's payments fall equally far into their months.
  template <class Amount>
  void from_table(const Grid& grid, std::size_t stride, double* out, const Amount& amount) {
    const auto month = static_cast<std::size_t>(12 * grid.start);
    Monthly& table = tables_[stride - 1];
    const std::size_t reach = month / stride + padded(grid.n);
    if (table.length < reach) lay(table, stride, reach + reach / 2);
    const std::size_t first = month % stride * table.length + month / stride;
    const double back = static_cast<double>(month) / 12 - grid.start;
    const double terms[] = {1, back, back * back / 2, back * back * back / 6, back * back * back * back / 24};
    const double* factors = &table.factors[first];
    const double* forces = &table.forces[first];
    for (std::size_t i = 0, n = grid.n; i < n; i += kWidth)
      store(out + i, amount(i) * load(factors + i) * polynomial(load(forces + i), terms));
  }

  const Curve& curve_;
  std::vector<double> forces_;
  std::array<Monthly, 12> tables_;
  double rate_ = 0;
  double own_force_ = 0;
  double force_ = 0;
  bool own_rate_ = false;
  bool flat_ = true;
  bool by_month_ = true;
};

}  // namespace deplife::life::DEPLIFE_ISA
