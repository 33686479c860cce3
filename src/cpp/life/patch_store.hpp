// A copula's cdf as polynomials on small rectangles, each fitted when a policy first needs it.
//
// A patch depends on the copula and its rectangle alone, so no value depends on the other policies.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <deque>
#include <mutex>

namespace deplife::life {

constexpr std::size_t terms_of(std::size_t degree) { return (degree + 1) * (degree + 2) / 2; }

// Two polynomials in x and y, which run over [-1, 1] as u and v cross the rectangle. The short one serves
// where little is at stake. Coefficients are by power of y, and within it by power of x.
struct alignas(64) Patch {
  static constexpr std::size_t kShort = 4;
  static constexpr std::size_t kLong = 8;

  float short_error;
  float long_error;
  double short_terms[terms_of(kShort)];
  double long_terms[terms_of(kLong)];
};

class PatchStore {
 public:
  // Four cells to each halving of the distance to 0 or to 1, and one for what is left at each end.
  static constexpr std::size_t kLowHalvings = 39;
  static constexpr std::size_t kHighHalvings = 14;
  static constexpr std::size_t kCells = 4 * (kLowHalvings + kHighHalvings) + 2;

  const Patch* find(std::size_t u, std::size_t v) const {
    return slots_[u * kCells + v].load(std::memory_order_acquire);
  }

  const Patch* keep(std::size_t u, std::size_t v, const Patch& patch) {
    const std::scoped_lock guard(lock_);
    if (find(u, v) == nullptr)
      slots_[u * kCells + v].store(&patches_.emplace_back(patch), std::memory_order_release);
    return find(u, v);
  }

 private:
  std::array<std::atomic<const Patch*>, kCells * kCells> slots_{};
  std::deque<Patch> patches_;
  std::mutex lock_;
};

}  // namespace deplife::life
