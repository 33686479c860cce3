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

// Coefficients by power of y and within it by power of x, and then again the other way round.
template <std::size_t Degree>
struct Polynomial {
  double terms[2][terms_of(Degree)];
};

// Polynomials in x and y, which run over [-1, 1] as u and v cross the rectangle. The shorter ones serve where
// less is at stake.
struct alignas(64) Patch {
  float errors[3];
  Polynomial<4> brief;
  Polynomial<6> middling;
  Polynomial<8> full;
  double spare[7];  // as rows are read in whole vectors
};

class PatchStore {
 public:
  // Four cells to each halving of the distance to 0 or to 1, and one for what is left at each end.
  static constexpr std::size_t kLowHalvings = 39;
  static constexpr std::size_t kHighHalvings = 14;
  static constexpr std::size_t kNarrowCells = 4 * (kLowHalvings + kHighHalvings) + 2;
  // Then for steep falls, two to each low halving: one reaches far down, and one all the way to 0.
  static constexpr std::size_t kCells = kNarrowCells + 2 * kLowHalvings;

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
