// Times at which one policy's probabilities are wanted.
#pragma once

#include <new>
#include <utility>
#include <vector>

#include "numerics/maths.hpp"

namespace deplife::life::DEPLIFE_ISA {

// Starts arrays on a cache line, so that no vector straddles two.
template <class T>
struct LineAllocator {
  using value_type = T;
  static constexpr std::align_val_t kLine{alignof(Block)};

  LineAllocator() = default;
  template <class Other>
  explicit LineAllocator(const LineAllocator<Other>& /*other*/) {}
  T* allocate(std::size_t n) { return static_cast<T*>(::operator new(n * sizeof(T), kLine)); }
  void deallocate(T* values, std::size_t /*n*/) { ::operator delete(values, kLine); }
  bool operator==(const LineAllocator&) const = default;
};
using Aligned = std::vector<double, LineAllocator<double>>;

// Scratch space that only grows, with room for padding and for one more point.
class Buffer {
 public:
  double* reserve(std::size_t n) {
    if (values_.size() < n + 2 * kWidth) values_.resize(2 * (n + kWidth));
    return values_.data();
  }
  double* data() { return values_.data(); }
  double operator[](std::size_t i) const { return values_[i]; }

 private:
  Aligned values_;
};

// Pads the last vector with copies of the last value.
inline void pad(std::vector<double>& values) { values.resize(padded(values.size()), double{values.back()}); }

// expm1(rate * offset) for offsets that are used again and again. It is all that Gompertz's law needs.
class GrowthCache {
 public:
  const double* at(double rate, const double* offsets, std::size_t n) {
    for (std::size_t i = 0; i < used_; ++i) {
      if (entries_[i].first == rate) return entries_[i].second.data();
    }
    if (used_ == entries_.size()) entries_.emplace_back();
    auto& [known, values] = entries_[used_++];
    known = rate;
    if (values.size() < padded(n)) values.resize(padded(n));
    pass(n, values.data(), [rate](const Vec& offset) { return capped_expm1(rate * offset); }, offsets);
    return values.data();
  }

  void clear() { used_ = 0; }

 private:
  std::vector<std::pair<double, Aligned>> entries_;
  std::size_t used_ = 0;
};

// The times start + offsets[i], in years from today and ascending. `offsets` holds padded(n) values.
struct Grid {
  const double* offsets;
  std::size_t n;
  double start = 0;
  GrowthCache* growth = nullptr;

  double time(std::size_t i) const { return start + offsets[i]; }
};

// A grid of one time.
inline Grid moment(double time) {
  static constexpr double kZeros[kWidth] = {};
  return {kZeros, 1, time};
}

inline double dot(const double* a, const double* b, std::size_t n) {
  Vec lanes(0.0);
  for (std::size_t i = 0; i < n; i += kWidth) lanes = mul_add(load(a + i), load(b + i), lanes);
  return lane_sum(lanes);
}

}  // namespace deplife::life::DEPLIFE_ISA
