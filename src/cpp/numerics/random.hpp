// Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).
//
// A number is a function of (seed, stream, index, draw) alone. The index is the row or path, so a
// result does not depend on how rows are divided between blocks, threads or machines.
#pragma once

#include <bit>

#include "numerics/normal.hpp"

namespace deplife {
inline namespace DEPLIFE_SIMD_NAMESPACE {

namespace detail {

// Philox's 32-bit words sit in the low halves of 64-bit lanes; the high halves are ignored.
#ifdef DEPLIFE_XSIMD_ARCH
using Words = Bits;

DEPLIFE_INLINE Words wide_product(const Words& a, std::uint32_t b) {
#if defined(__AVX512F__)
  return _mm512_mul_epu32(a, Words(b));
#elif defined(__AVX2__)
  return _mm256_mul_epu32(a, Words(b));
#else
  return vmull_n_u32(vmovn_u64(a), b);
#endif
}

DEPLIFE_INLINE Words count_from(std::uint64_t first) {
  constexpr std::uint64_t kLanes[] = {0, 1, 2, 3, 4, 5, 6, 7};
  return Words::load_unaligned(kLanes) + Words(first);
}
#else
using Words = std::uint64_t;
DEPLIFE_INLINE Words wide_product(Words a, std::uint32_t b) { return (a & 0xffffffffU) * b; }
DEPLIFE_INLINE Words count_from(std::uint64_t first) { return first; }
DEPLIFE_INLINE double from_bits(Words bits) { return std::bit_cast<double>(bits); }
#endif

// 52 random bits as the midpoint of a cell of (0, 1), so that 1 - u is exact and neither is 0.
DEPLIFE_INLINE Vec to_uniform(const Words& high, const Words& low) {
  const Words bits = (high << 32) | (low & Words(0xffffffffU));
  return from_bits((bits >> 12) | Words(0x3ff0000000000000U)) - (1.0 - 0x1p-53);
}

}  // namespace detail

// Successive draws for the rows first ... first + n - 1, n <= kBlock; each call fills padded(n).
// A rejection sampler draws as often as its slowest row needs, so give it a stream of its own.
class RandomBlock {
 public:
  RandomBlock(std::uint64_t seed, std::uint32_t stream, std::uint64_t first, std::size_t n)
      : seed_(seed), first_(first), n_(n), stream_(stream) {}

  void uniforms(double* out) {
    if (draw_ % 2 == 0) {
      generate(out, spare_);
    } else {
      pass(n_, out, [](const Vec& u) { return u; }, spare_);
    }
    ++draw_;
  }

  void normals(double* out) {
    uniforms(out);
    normal_quantiles(n_, out, out);
  }

  void exponentials(double* out) {
    uniforms(out);
    pass(n_, out, [](const Vec& u) { return -log(u); }, out);
  }

 private:
  void generate(double* first_half, double* second_half) const {
    using detail::Words;
    constexpr std::size_t kRounds = 10;
    constexpr std::size_t kInFlight = 2;  // independent counters, to hide the multiplier's latency
    Words keys[kRounds][2];
    for (std::uint64_t round = 0; round < kRounds; ++round) {
      keys[round][0] = Words(seed_ + round * 0x9E3779B9U);
      keys[round][1] = Words((seed_ >> 32) + round * 0xBB67AE85U);
    }
    for (std::size_t i = 0; i < n_; i += kInFlight * kWidth) {
      Words c[kInFlight][4];
      for (std::size_t j = 0; j < kInFlight; ++j) {
        c[j][0] = detail::count_from(first_ + i + j * kWidth);
        c[j][1] = c[j][0] >> 32;
        c[j][2] = Words(stream_);
        c[j][3] = Words(draw_ / 2);
      }
      for (const auto& key : keys) {
        for (auto& words : c) {
          const Words left = detail::wide_product(words[0], 0xD2511F53U);
          const Words right = detail::wide_product(words[2], 0xCD9E8D57U);
          words[0] = (right >> 32) ^ (words[1] ^ key[0]);
          words[2] = (left >> 32) ^ (words[3] ^ key[1]);
          words[1] = right;
          words[3] = left;
        }
      }
      for (std::size_t j = 0; j < kInFlight; ++j) {
        if (i + j * kWidth >= n_) break;
        store(first_half + i + j * kWidth, detail::to_uniform(c[j][0], c[j][1]));
        store(second_half + i + j * kWidth, detail::to_uniform(c[j][2], c[j][3]));
      }
    }
  }

  Block spare_;
  std::uint64_t seed_;
  std::uint64_t first_;
  std::size_t n_;
  std::uint32_t stream_;
  std::uint32_t draw_ = 0;
};

}  // namespace DEPLIFE_SIMD_NAMESPACE
}  // namespace deplife
