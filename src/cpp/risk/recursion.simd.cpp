// A term's sum is split by how long ago its inputs became known. What was known before its stretch
// began is a convolution, done on all threads; the stretch's earlier tiles are a short convolution;
// only the last few terms have to be added one by one.
#include "risk/recursion.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "numerics/simd.hpp"
#include "numerics/threads.hpp"

namespace deplife::risk::DEPLIFE_ISA {
namespace {

constexpr std::size_t kSums = 8;     // vectors of sums held in registers
constexpr std::size_t kSources = 4;  // terms of g held beside them
constexpr std::size_t kTile = kSums * kWidth;
constexpr std::size_t kStride = kSources * kWidth;
constexpr std::size_t kStretch = 2048;
constexpr std::size_t kCached = 1024;  // terms of g applied to every tile before moving on
constexpr std::size_t kThreadWork = std::size_t{1} << 20;
constexpr double kNegligible = 1e-290;  // subnormal numbers are slow

// Weights with zeros on both sides, so that a tile may overhang either end.
class Weights {
 public:
  template <class Formula>
  Weights(std::size_t size, const Formula& formula) : size_(size), values_(size + 2 * kMargin) {
    for (std::size_t k = 0; k < size; ++k) {
      const double value = formula(k);
      values_[kMargin + k] = abs(value) < kNegligible ? 0 : value;
    }
  }

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] const double* data() const { return values_.data() + kMargin; }

 private:
  static constexpr std::size_t kMargin = kTile + kStride;
  std::size_t size_;
  std::vector<double> values_;
};

// out[i] += the sum over begin <= j < end of g[j] w[x + i - j], for i < kTile.
// Terms of g that are a vector apart share their loads of w, which leaves the multipliers the limit.
void add_tile(const Weights& w, const double* g, std::size_t begin, std::size_t end, std::size_t x,
              double* out) {
  begin = std::max(begin, x + 1 - std::min(x + 1, w.size()));
  end = std::min(end, x + kTile);
  if (begin >= end) return;
  Vec sums[kSums];
  for (std::size_t r = 0; r < kSums; ++r) sums[r] = load(out + r * kWidth);
  std::size_t j = begin;
  for (; j + kStride <= end; j += kStride) {
    for (std::size_t lane = 0; lane < kWidth; ++lane) {
      Vec sources[kSources];
      for (std::size_t s = 0; s < kSources; ++s) sources[s] = Vec(g[j + lane + s * kWidth]);
      const double* from = w.data() + x - (j + lane + kStride - kWidth);
#ifdef __GNUC__
#pragma GCC unroll 16
#endif
      for (std::size_t t = 0; t < kSums + kSources - 1; ++t) {
        const Vec weights = load(from + t * kWidth);
#ifdef __GNUC__
#pragma GCC unroll 16
#endif
        for (std::size_t s = 0; s < kSources; ++s) {
          const std::size_t r = t + s - (kSources - 1);  // wraps round where it would be negative
          if (r < kSums) sums[r] = mul_add(sources[s], weights, sums[r]);
        }
      }
    }
  }
  for (; j < end; ++j) {
    const double* from = w.data() + x - j;
    for (std::size_t r = 0; r < kSums; ++r) sums[r] = mul_add(Vec(g[j]), load(from + r * kWidth), sums[r]);
  }
  for (std::size_t r = 0; r < kSums; ++r) store(out + r * kWidth, sums[r]);
}

constexpr std::size_t whole_tiles(std::size_t n) { return piece_count(n, kTile) * kTile; }

// The same for i < n, on all threads. `out` has room for whole tiles.
void add_convolution(const Weights& w, const double* g, std::size_t begin, std::size_t end, std::size_t x,
                     std::size_t n, double* out) {
  const std::size_t terms = std::min(end - begin, w.size()) + 1;
  const std::size_t grain = whole_tiles(std::max<std::size_t>(256, kThreadWork / terms));
  parallel_for(n, grain, [&](std::size_t first, std::size_t last) {
    const std::size_t reached = x + first - std::min(x + first, w.size());
    for (std::size_t j = std::max(begin, reached); j < std::min(end, x + last); j += kCached) {
      for (std::size_t i = first; i < last; i += kTile)
        add_tile(w, g, j, std::min(end, j + kCached), x + i, out + i);
    }
  });
}

void shrink(double* values, std::size_t n) {
  const double factor = std::ldexp(1.0, -kRescaleBits);
  const double least = kNegligible / factor;
  for (std::size_t i = 0; i < n; ++i) values[i] = abs(values[i]) < least ? 0 : values[i] * factor;
}

// One of the two sums of the recursion, for the terms of a stretch.
struct Sum {
  Weights weights;
  std::vector<double> partial = std::vector<double>(kStretch);
};

}  // namespace

std::size_t recurse(const Recursion& recursion, double* g, std::size_t begin, std::size_t end) {
  const std::size_t size = std::min(recursion.f_size, end);
  std::vector<Sum> sums;
  sums.push_back({Weights(size, [&](std::size_t k) { return static_cast<double>(k) * recursion.f[k]; })});
  if (recursion.a != 0) sums.push_back({Weights(size, [&](std::size_t k) { return recursion.f[k]; })});

  const double too_large = std::ldexp(1.0, kRescaleBits);
  std::size_t rescalings = 0;
  std::size_t live = 0;  // every term before this one has underflowed
  for (std::size_t start = begin; start < end; start += kStretch) {
    const std::size_t count = std::min(kStretch, end - start);
    while (live < start && g[live] == 0) ++live;
    for (Sum& sum : sums) {
      std::ranges::fill(sum.partial, 0.0);
      add_convolution(sum.weights, g, live, start, start, count, sum.partial.data());
    }
    for (std::size_t i = 0; i < count; ++i) {
      const std::size_t x = start + i;
      if (i % kTile == 0) {
        for (Sum& sum : sums) add_tile(sum.weights, g, start, x, x, &sum.partial[i]);
      }
      double term = recursion.b * sums[0].partial[i] / static_cast<double>(x);
      if (sums.size() > 1) term += recursion.a * sums[1].partial[i];
      g[x] = abs(term) < kNegligible ? 0 : term;
      if (abs(term) > too_large) {
        shrink(g + live, x + 1 - live);
        for (Sum& sum : sums) shrink(&sum.partial[i], kStretch - i);
        while (live < start && g[live] == 0) ++live;
        ++rescalings;
      }
      for (Sum& sum : sums) {
        const double* weights = sum.weights.data();
        for (std::size_t k = 1; k < kTile - i % kTile; ++k) sum.partial[i + k] += g[x] * weights[k];
      }
    }
  }
  return rescalings;
}

void convolve(const double* f, std::size_t f_size, const double* g, std::size_t g_size, double* out,
              std::size_t n) {
  const Weights weights(f_size, [&](std::size_t k) { return f[k]; });
  const Weights sources(g_size, [&](std::size_t k) { return g[k]; });
  std::vector<double> sums(whole_tiles(n));
  add_convolution(weights, sources.data(), 0, g_size, 0, n, sums.data());
  std::copy_n(sums.data(), n, out);
}

}  // namespace deplife::risk::DEPLIFE_ISA
