// Expected payments by month from today, as a thread meets them.
#pragma once

#include <algorithm>
#include <array>

#include "life/book/contract.hpp"
#include "life/grid.hpp"

namespace deplife::life::DEPLIFE_ISA {

// Times this close, in years, are the same day.
inline constexpr double kSameDay = 1e-9;

// When payments are made. One on the edge of two months `opens` the later, or else closes the earlier.
struct Dates {
  Grid grid;
  bool opens;

  bool monthly() const { return 12 * grid.step == 1; }
  std::size_t month(std::size_t i) const {
    return static_cast<std::size_t>(max(12 * (grid.time(i) + (opens ? kSameDay : -kSameDay)), 0.0));
  }
  double from_middle(std::size_t i) const {
    return grid.time(i) - (static_cast<double>(month(i)) + 0.5) / 12;
  }
};

template <std::size_t Rows>
class Diary {
 public:
  // Adds amount(i), a vector of the payments from number i on, with zeros after the last, to `Powers` rows:
  // as it is, then times each power of the payment's distance from the middle of its month.
  template <std::size_t Powers = 1, class Amount>
  void add(std::size_t row, const Dates& dates, const Amount& amount) {
    const std::size_t n = dates.grid.n;
    reach(dates.monthly() ? dates.month(0) + n : dates.month(n - 1) + 1);
    if (!dates.monthly()) return scatter<Powers>(row, dates, amount);
    const Vec distance(dates.from_middle(0));
    double* sums[Powers];
    for (std::size_t k = 0; k < Powers; ++k) sums[k] = rows_[row + k].data() + dates.month(0);
    for (std::size_t i = 0; i < n; i += kWidth) {
      Vec term = amount(i);
      for (std::size_t k = 0; k < Powers; ++k, term *= distance) store(sums[k] + i, load(sums[k] + i) + term);
    }
  }

  // Adds to several rows at once.
  template <class... Amounts>
  void add(const std::array<std::size_t, sizeof...(Amounts)>& rows, const Dates& dates,
           const Amounts&... amounts) {
    std::size_t k = 0;
    if (!dates.monthly()) return (add(rows[k++], dates, amounts), ...);
    reach(dates.month(0) + dates.grid.n);
    double* sums[sizeof...(Amounts)];
    for (const std::size_t row : rows) sums[k++] = rows_[row].data() + dates.month(0);
    for (std::size_t i = 0, n = dates.grid.n; i < n; i += kWidth) {
      const Vec terms[] = {amounts(i)...};
      for (k = 0; k < rows.size(); ++k) store(sums[k] + i, load(sums[k] + i) + terms[k]);
    }
  }

  // The rows end to end, each summed over periods of this many months. The diary is then empty.
  std::vector<double> take(std::size_t months) {
    const std::size_t periods = (used_ + months - 1) / months;
    std::vector<double> taken(Rows * periods);
    for (std::size_t row = 0; row < Rows; ++row) {
      double* sums = rows_[row].data();
      for (std::size_t k = 0; k < periods; ++k)
        taken[row * periods + k] = block_sum(sums + k * months, months);
      std::fill_n(sums, used_, 0.0);
    }
    used_ = 0;
    return taken;
  }

 private:
  void reach(std::size_t months) {
    used_ = std::max(used_, months);
    if (rows_[0].size() >= used_ + 12) return;
    for (Aligned& row : rows_) row.resize(2 * used_ + 12);
  }

  template <std::size_t Powers, class Amount>
  void scatter(std::size_t row, const Dates& dates, const Amount& amount) {
    double lanes[kWidth];
    for (std::size_t i = 0; i < dates.grid.n; ++i) {
      if (i % kWidth == 0) store(lanes, amount(i));
      const std::size_t month = dates.month(i);
      const double distance = dates.from_middle(i);
      double term = lanes[i % kWidth];
      for (std::size_t k = 0; k < Powers; ++k, term *= distance) rows_[row + k][month] += term;
    }
  }

  std::array<Aligned, Rows> rows_;
  std::size_t used_ = 0;
};

}  // namespace deplife::life::DEPLIFE_ISA
