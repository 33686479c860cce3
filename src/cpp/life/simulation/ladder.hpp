// Falling chances, and where a drawn level lies among them.
#pragma once

#include <array>
#include <cstdint>

#include "life/grid.hpp"

namespace deplife::life::DEPLIFE_ISA {

// Any value, even a NaN, as a level.
DEPLIFE_INLINE Vec as_level(const Vec& level) {
  return select(level > Vec(1e-300), min(level, Vec(1.0)), Vec(1e-300));
}

// A table of evenly spaced levels says where to start, so nearly every search is one comparison.
class Ladder {
 public:
  // The rungs are `factor` times `chances`, held to fall from 1 to no less than 0.
  void set(const double* chances, std::size_t n, double factor = 1) {
    rungs_.resize(n + 3);
    guide_.fill(0);
    double rung = rungs_[0] = 1;
    for (std::size_t k = 1; k <= n; ++k) {
      rungs_[k] = rung = min(rung, max(0.0, factor * chances[k - 1]));
      guide_[cell_of(rung)] = static_cast<std::uint32_t>(k);
    }
    rungs_[n + 1] = rungs_[n + 2] = 0;
    std::uint32_t count = 0;
    for (std::size_t cell = kCells; cell > 0; --cell) guide_[cell] = count = std::max(count, guide_[cell]);
  }

  // How many rungs are at or above `level`, which is in (0, 1].
  DEPLIFE_INLINE std::size_t above(double level) const {
    const double* rungs = rungs_.data() + 1;
    std::size_t count = guide_[cell_of(level) + 1];
    count += rungs[count] >= level ? 1 : 0;  // the usual step, with no branch to guess
    while (rungs[count] >= level) [[unlikely]]
      ++count;
    return count;
  }

 protected:
  std::vector<double> rungs_;  // 1, the rungs, and two zeros

 private:
  static constexpr std::size_t kCells = 2048;

  static std::size_t cell_of(double level) {
    return static_cast<std::size_t>(static_cast<std::int64_t>(level * kCells));
  }

  std::array<std::uint32_t, kCells + 2> guide_{};  // the rungs that are in each cell or a higher one
};

// A survival curve that is straight from month to month, read both ways. `out` may be the input.
class Clock : public Ladder {
 public:
  void times_at(std::size_t n, const double* levels, double* out) const {
    Block months, high, low;
    pass(n, out, [](const Vec& level) { return as_level(level); }, levels);
    for (std::size_t i = 0; i < padded(n); ++i) {
      const std::size_t month = above(out[i]);
      months.values[i] = static_cast<double>(static_cast<std::int64_t>(month));
      high.values[i] = rungs_[month];
      low.values[i] = rungs_[month + 1];
    }
    const auto between = [](const Vec& level, const Vec& month, const Vec& from, const Vec& to) {
      return (month + (from - level) / (from - to)) * (1.0 / 12);
    };
    pass(n, out, between, out, months, high, low);
  }

  void levels_at(std::size_t n, const double* times, double* out) const {
    const auto level = [this](const Vec& time) {
      const Vec months = min(12.0 * time, Vec(static_cast<double>(rungs_.size() - 2)));
      const Vec month = floor(months);
      const Vec from = gather(rungs_.data(), month);
      return from + (months - month) * (gather(rungs_.data() + 1, month) - from);
    };
    pass(n, out, level, times);
  }
};

}  // namespace deplife::life::DEPLIFE_ISA
