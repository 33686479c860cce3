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
    if (values_.size() < n + kSpare) [[unlikely]]
      values_.resize(2 * n + kSpare);
    return values_.data();
  }
  double* data() { return values_.data(); }
  const double* data() const { return values_.data(); }
  double operator[](std::size_t i) const { return values_[i]; }

 private:
  static constexpr std::size_t kSpare = 32;
  Aligned values_;
};

// Pads the last vector with copies of the last value.
inline void pad(std::vector<double>& values) { values.resize(padded(values.size()), double{values.back()}); }

// expm1(rate * offset) for offsets that are used again and again. It is all that Gompertz's law needs.
class GrowthCache {
 public:
  const double* at(double rate, const double* offsets, std::size_t n) {
    std::size_t i = 0;
    while (i < used_ && entries_[i].rate != rate) ++i;
    if (i == used_) {
      if (used_++ == entries_.size()) entries_.emplace_back();
      entries_[i].rate = rate;
      entries_[i].size = 0;
    }
    Entry& entry = entries_[i];
    if (entry.size < n) {
      entry.size = padded(n);
      if (entry.values.size() < entry.size) entry.values.resize(entry.size);
      pass(
          n, entry.values.data(), [rate](const Vec& offset) { return capped_expm1(rate * offset); }, offsets);
    }
    return entry.values.data();
  }

  void clear() { used_ = 0; }
  // For rates that may differ from policy to policy.
  void forget_unless_few() { used_ = used_ > 16 ? 0 : used_; }

 private:
  struct Entry {
    double rate = 0;
    std::size_t size = 0;
    Aligned values;
  };
  std::vector<Entry> entries_;
  std::size_t used_ = 0;
};

// The times start + offsets[i], in years from today and ascending. `offsets` holds padded(n) values.
struct Grid {
  const double* offsets;
  std::size_t n;
  double start = 0;
  GrowthCache* growth = nullptr;
  double step = 0;  // if not 0, offsets[i] is i steps

  double time(std::size_t i) const { return start + offsets[i]; }
};

// 0, 1, 2, ... across the lanes.
DEPLIFE_INLINE Vec lane_numbers() {
  static constexpr double kNumbers[] = {0, 1, 2, 3, 4, 5, 6, 7};
  return load(kNumbers);
}

inline void fill(std::size_t n, double* out, double value) {
  for (std::size_t i = 0; i < n; i += kWidth) store(out + i, Vec(value));
}

inline void scale(std::size_t n, const double* from, double factor, double* to) {
  pass(n, to, [factor](const Vec& p) { return p * factor; }, from);
}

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
