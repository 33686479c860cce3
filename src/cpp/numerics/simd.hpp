// The vector type that kernels are written on. Only *.simd.cpp files include this.
//
// Vec is a plain double in the scalar copy and an xsimd batch otherwise, so kernels use only the
// operators and the functions below, never xsimd's own. Every function also takes doubles.
// Kernels must have no globals with run-time initialisers: those would run on any CPU, at import.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>

#ifdef DEPLIFE_XSIMD_ARCH
#include <xsimd/xsimd.hpp>
#endif

#ifdef _MSC_VER
#define DEPLIFE_INLINE __forceinline
#define DEPLIFE_COLD __declspec(noinline) inline
#else
#define DEPLIFE_INLINE [[gnu::always_inline]] inline
#define DEPLIFE_COLD [[gnu::cold, gnu::noinline]] inline
#endif

namespace deplife {
inline namespace DEPLIFE_SIMD_NAMESPACE {

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

DEPLIFE_INLINE double select(bool condition, double yes, double no) { return condition ? yes : no; }
DEPLIFE_INLINE bool any(bool condition) { return condition; }
DEPLIFE_INLINE bool all(bool condition) { return condition; }
DEPLIFE_INLINE bool is_nan(double x) { return std::isnan(x); }
// With a NaN, min and max may return either argument.
DEPLIFE_INLINE double min(double a, double b) { return b < a ? b : a; }
DEPLIFE_INLINE double max(double a, double b) { return b > a ? b : a; }
DEPLIFE_INLINE double abs(double x) { return std::fabs(x); }
DEPLIFE_INLINE double sqrt(double x) { return std::sqrt(x); }
DEPLIFE_INLINE double floor(double x) { return std::floor(x); }
DEPLIFE_INLINE double copysign(double size, double sign) { return std::copysign(size, sign); }
DEPLIFE_INLINE double mul_add(double a, double b, double c) { return a * b + c; }
DEPLIFE_INLINE double lane_sum(double x) { return x; }
DEPLIFE_INLINE double lane_max(double x) { return x; }
DEPLIFE_INLINE double gather(const double* table, double index) {
  return table[static_cast<std::ptrdiff_t>(index)];
}

#ifdef DEPLIFE_XSIMD_ARCH

using Vec = xsimd::batch<double, DEPLIFE_XSIMD_ARCH>;
using Mask = Vec::batch_bool_type;
using Bits = xsimd::batch<std::uint64_t, DEPLIFE_XSIMD_ARCH>;
inline constexpr std::size_t kWidth = Vec::size;

DEPLIFE_INLINE Vec load(const double* from) { return Vec::load_unaligned(from); }
DEPLIFE_INLINE void store(double* to, const Vec& x) { x.store_unaligned(to); }
DEPLIFE_INLINE Vec select(const Mask& condition, const Vec& yes, const Vec& no) {
  return xsimd::select(condition, yes, no);
}
DEPLIFE_INLINE bool any(const Mask& condition) { return xsimd::any(condition); }
DEPLIFE_INLINE bool all(const Mask& condition) { return xsimd::all(condition); }
DEPLIFE_INLINE Mask is_nan(const Vec& x) { return xsimd::isnan(x); }
DEPLIFE_INLINE Vec min(const Vec& a, const Vec& b) { return xsimd::min(a, b); }
DEPLIFE_INLINE Vec max(const Vec& a, const Vec& b) { return xsimd::max(a, b); }
DEPLIFE_INLINE Vec abs(const Vec& x) { return xsimd::abs(x); }
DEPLIFE_INLINE Vec sqrt(const Vec& x) { return xsimd::sqrt(x); }
DEPLIFE_INLINE Vec floor(const Vec& x) { return xsimd::floor(x); }
DEPLIFE_INLINE Vec copysign(const Vec& size, const Vec& sign) { return xsimd::copysign(size, sign); }
DEPLIFE_INLINE Vec mul_add(const Vec& a, const Vec& b, const Vec& c) { return xsimd::fma(a, b, c); }
DEPLIFE_INLINE double lane_sum(const Vec& x) { return xsimd::reduce_add(x); }
DEPLIFE_INLINE double lane_max(const Vec& x) { return xsimd::reduce_max(x); }
DEPLIFE_INLINE Bits bits_of(const Vec& x) { return xsimd::bitwise_cast<std::uint64_t>(x); }
DEPLIFE_INLINE Vec from_bits(const Bits& bits) { return xsimd::bitwise_cast<double>(bits); }

// table[index], for whole-valued indices that the caller has kept in range.
DEPLIFE_INLINE Vec gather(const double* table, const Vec& index) {
  const Bits whole = bits_of(index + 0x1p52) & Bits(0xffffffffU);
  return Vec::gather(table, xsimd::bitwise_cast<std::int64_t>(whole));
}

#else

using Vec = double;
using Mask = bool;
inline constexpr std::size_t kWidth = 1;

DEPLIFE_INLINE Vec load(const double* from) { return *from; }
DEPLIFE_INLINE void store(double* to, Vec x) { *to = x; }

#endif

// Kernels make short passes over blocks of this many elements, which stay in the first-level cache.
inline constexpr std::size_t kBlock = 256;

struct alignas(64) Block {
  double values[kBlock];
  operator double*() { return values; }
  operator const double*() const { return values; }
};

// n rounded up to whole vectors. A pass reads and writes this many elements.
constexpr std::size_t padded(std::size_t n) { return (n + kWidth - 1) / kWidth * kWidth; }

// Copies n > 0 elements, `stride` apart, and pads with the last so that spare lanes hold valid input.
inline void fill_block(double* block, const double* from, std::size_t n, std::size_t stride = 1) {
  if (stride == 1) {
    for (std::size_t i = 0; i < n; ++i) block[i] = from[i];
  } else {
    for (std::size_t i = 0; i < n; ++i) block[i] = from[i * stride];
  }
  for (std::size_t i = n; i < padded(n); ++i) block[i] = block[n - 1];
}

// One pass: out[i] = formula(in[i]...) for i < padded(n). `out` may be one of the inputs.
template <class Formula, class... Inputs>
DEPLIFE_INLINE void pass(std::size_t n, double* out, const Formula& formula, const Inputs&... in) {
  for (std::size_t i = 0; i < n; i += kWidth)
    store(out + i, formula(load(static_cast<const double*>(in) + i)...));
}

// The sum of the first n elements; padding is not read.
inline double block_sum(const double* values, std::size_t n) {
  Vec lanes(0.0);
  std::size_t i = 0;
  for (; i + kWidth <= n; i += kWidth) lanes += load(values + i);
  double total = lane_sum(lanes);
  for (; i < n; ++i) total += values[i];
  return total;
}

// c[0] + c[1] x + c[2] x^2 + ..., as two interleaved Horner chains to halve the latency.
template <class T, std::size_t N>
DEPLIFE_INLINE T polynomial(const T& x, const double (&c)[N]) {
  static_assert(N >= 2);
  const T square = x * x;
  T high(c[N - 1]);
  T low(c[N - 2]);
#ifdef __GNUC__
#pragma GCC unroll 32
#endif
  for (std::size_t k = N - 2; k >= 2; k -= 2) {
    high = mul_add(high, square, T(c[k - 1]));
    low = mul_add(low, square, T(c[k - 2]));
  }
  if constexpr (N % 2 == 0)
    return mul_add(high, x, low);
  else
    return mul_add(low, x, mul_add(high, square, T(c[0])));
}

}  // namespace DEPLIFE_SIMD_NAMESPACE
}  // namespace deplife
