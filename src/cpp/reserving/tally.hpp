// Keeps a line's ledger for kLanes draws at once. Vectors run along the draws. For kernels only.
#pragma once

#include <algorithm>
#include <vector>

#include "numerics/simd.hpp"
#include "reserving/ledger.hpp"

namespace deplife::reserving::DEPLIFE_ISA {

template <std::size_t kLanes>
struct alignas(64) Lanes {
  double values[kLanes];
  operator double*() { return values; }
  operator const double*() const { return values; }
};

template <std::size_t kLanes>
class Tally {
 public:
  explicit Tally(const Ledger& ledger)
      : ledger_(ledger),
        sums_(ledger.latest.size() + ledger.horizon + 1),
        levels_(ledger.latest.size()),
        before_(ledger.before.size()),
        after_(ledger.before.size()) {}

  void reset() {
    for (Row& row : sums_) fill(row, 0);
    for (std::size_t i = 0; i < levels_.size(); ++i) fill(levels_[i], ledger_.latest[i]);
    for (std::size_t j = 0; j < before_.size(); ++j) {
      fill(before_[j], ledger_.before[j]);
      fill(after_[j], ledger_.after[j]);
    }
  }

  // Cells must come in order.
  void add(std::size_t cell, const double* amounts) {
    if (ledger_.counted[cell] == 0) return;
    const std::size_t origin = ledger_.origins[cell], period = ledger_.periods[cell];
    increase(sums_[origin], amounts);
    increase(sums_[levels_.size() + period], amounts);
    if (period >= ledger_.year) return;
    increase(before_[ledger_.steps[cell]], levels_[origin]);
    increase(levels_[origin], amounts);
    increase(after_[ledger_.steps[cell]], levels_[origin]);
  }

  // The first n lanes become the draws from `index` on.
  void write(const Draws& draws, std::size_t line, std::size_t index, std::size_t n) {
    reserve_again();
    double* out = draws.sums + line * draws.line_stride + index;
    for (std::size_t row = 0; row < sums_.size(); ++row)
      std::copy_n(sums_[row].values, n, out + row * draws.row_stride);
  }

 private:
  using Row = Lanes<kLanes>;

  static void fill(Row& row, double value) { std::fill_n(row.values, kLanes, value); }

  static void increase(double* sum, const double* amounts) {
    pass(kLanes, sum, [](const Vec& a, const Vec& b) { return a + b; }, sum, amounts);
  }

  // after_[j] becomes the product of the factors beyond period j.
  void reserve_again() {
    for (std::size_t k = 0; k < kLanes; k += kWidth) {
      Vec beyond(1.0), total(0.0);
      for (std::size_t j = before_.size(); j-- > 0;) {
        const Vec base = load(before_[j].values + k), grown = load(after_[j].values + k);
        store(after_[j].values + k, beyond);
        beyond *= select(base > Vec(0.0), grown / base, Vec(1.0));
      }
      for (std::size_t i = 0; i < levels_.size(); ++i)
        total +=
            load(levels_[i].values + k) * load(after_[ledger_.reached[i]].values + k) - ledger_.latest[i];
      // An amount that has overflowed leaves no factor.
      store(sums_.back().values + k, select(is_nan(total), Vec(kInfinity), total));
    }
  }

  const Ledger& ledger_;
  std::vector<Row> sums_, levels_, before_, after_;
};

}  // namespace deplife::reserving::DEPLIFE_ISA
