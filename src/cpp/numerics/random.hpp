// Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).
//
// A number is a function of (seed, stream, index, draw) alone. The index is the row or path, so a
// result does not depend on how rows are divided between blocks, threads or machines.
#pragma once

#include <array>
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
#elif defined(__ARM_NEON) && !XSIMD_WITH_EMULATED
  return vmull_n_u32(vmovn_u64(a), b);
#else
  return (a & Words(0xffffffffU)) * Words(b);
#endif
}

DEPLIFE_INLINE Words load_words(const std::uint64_t* from) { return Words::load_unaligned(from); }
#else
using Words = std::uint64_t;
DEPLIFE_INLINE Words wide_product(Words a, std::uint32_t b) { return (a & 0xffffffffU) * b; }
DEPLIFE_INLINE Words load_words(const std::uint64_t* from) { return *from; }
DEPLIFE_INLINE double from_bits(Words bits) { return std::bit_cast<double>(bits); }
DEPLIFE_INLINE Words bits_of(double x) { return std::bit_cast<Words>(x); }
#endif

DEPLIFE_INLINE Words count_from(std::uint64_t first) {
  constexpr std::uint64_t kLanes[] = {0, 1, 2, 3, 4, 5, 6, 7};
  return load_words(kLanes) + Words(first);
}

// The leading kCount bits as the midpoint of a cell of (0, 1), so that 1 - u is exact and neither is 0.
template <int kCount = 52>
DEPLIFE_INLINE Vec to_uniform(const Words& bits) {
  constexpr double kHalfCell = 0.5 / static_cast<double>(std::uint64_t{1} << kCount);
  return from_bits(((bits >> (64 - kCount)) << (52 - kCount)) | Words(0x3ff0000000000000U)) -
         (1.0 - kHalfCell);
}

// Taylor's series in x^2 of sin(x) / x and cos(x), good to 1e-12 up to pi / 4.
inline constexpr double kSineTerms[] = {1.0,          -1.0 / 6,        1.0 / 120,         -1.0 / 5040,
                                        1.0 / 362880, -1.0 / 39916800, 1.0 / 6227020800.0};
inline constexpr double kCosineTerms[] = {1.0,         -1.0 / 2,       1.0 / 24,       -1.0 / 720,
                                          1.0 / 40320, -1.0 / 3628800, 1.0 / 479001600};

// Box and Muller (1958): two normals from 64 bits, which `first` holds. Forty give the radius, which so
// reaches 7.5; twenty-two give an angle in the first quadrant, and two the signs.
inline void to_normals(std::size_t n, double* first, double* second) {
  pass(n, second, [](const Vec& word) { return -log(to_uniform<40>(bits_of(word))); }, first);
  for (std::size_t i = 0; i < n; i += kWidth) {
    const Words bits = bits_of(load(first + i));
    const Vec angle = (to_uniform<22>(bits << 40) - 0.5) * 1.5707963267948966;  // from the diagonal
    const Vec sine = angle * polynomial(Vec(angle * angle), kSineTerms);
    const Vec cosine = polynomial(Vec(angle * angle), kCosineTerms);
    const Vec radius = sqrt(load(second + i));
    store(first + i, from_bits(bits_of(radius * (cosine - sine)) ^ (bits << 63)));
    store(second + i, from_bits(bits_of(radius * (cosine + sine)) ^ ((bits >> 1) << 63)));
  }
}

}  // namespace detail

// Successive draws for the rows first ... first + n - 1, n <= kBlock; each call fills padded(n).
// A rejection sampler draws as often as its slowest row needs, so give it a stream of its own.
class RandomBlock {
 public:
  RandomBlock(std::uint64_t seed, std::uint32_t stream, std::uint64_t first, std::size_t n)
      : seed_(seed), first_(first), n_(n), stream_(stream) {}

  // For the first n of any `rows`, which must outlive the block.
  using Rows = std::array<std::uint64_t, kBlock>;
  RandomBlock(std::uint64_t seed, std::uint32_t stream, const Rows& rows, std::size_t n)
      : seed_(seed), rows_(rows.data()), n_(n), stream_(stream) {}

  // From now on, draws for the first n rows alone.
  void keep(std::size_t n) { n_ = n < n_ ? n : n_; }

  void uniforms(double* out) {
    draw(out, [](const detail::Words& word) { return detail::to_uniform(word); });
  }

  // Each row's 64 bits as they come, in the place of a double.
  void bits(double* out) {
    using namespace detail;
    draw(out, [](const Words& word) { return from_bits(word); });
  }

  void normals(double* out) {
    if (has_normal_) {
      pass(n_, out, [](const Vec& z) { return z; }, spare_normal_);
    } else {
      bits(out);
      detail::to_normals(n_, out, spare_normal_);
    }
    has_normal_ = !has_normal_;
  }

  void exponentials(double* out) {
    uniforms(out);
    pass(n_, out, [](const Vec& u) { return -log(u); }, out);
  }

 private:
  // The next 64 bits of each row, converted. One turn of the generator gives two such words.
  template <class Convert>
  void draw(double* out, const Convert& convert) {
    using namespace detail;
    if (draw_ % 2 == 0)
      generate(out, convert);
    else
      pass(n_, out, [&](const Vec& word) { return convert(bits_of(word)); }, spare_);
    ++draw_;
  }

  template <class Convert>
  void generate(double* out, const Convert& convert) {
    using namespace detail;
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
        const std::size_t place = i + j * kWidth;
        c[j][0] = rows_ != nullptr ? detail::load_words(rows_ + place) : detail::count_from(first_ + place);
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
        const auto joined = [](const Words& high, const Words& low) {
          return (high << 32) | (low & Words(0xffffffffU));
        };
        store(out + i + j * kWidth, convert(joined(c[j][0], c[j][1])));
        store(spare_ + i + j * kWidth, from_bits(joined(c[j][2], c[j][3])));
      }
    }
  }

  Block spare_;
  Block spare_normal_;
  bool has_normal_ = false;
  std::uint64_t seed_;
  std::uint64_t first_ = 0;
  const std::uint64_t* rows_ = nullptr;
  std::size_t n_;
  std::uint32_t stream_;
  std::uint32_t draw_ = 0;
};

}  // namespace DEPLIFE_SIMD_NAMESPACE
}  // namespace deplife
