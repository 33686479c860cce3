#include "distributions/quantiles.hpp"

#include <algorithm>
#include <bit>

#include "distributions/ramps.hpp"
#include "numerics/random.hpp"

namespace deplife::risk::DEPLIFE_ISA {
namespace {

template <Scale kScale>
DEPLIFE_INLINE Vec key_of(const Vec& x) {
  constexpr KeyRange kRange = key_range(kScale);
  Vec key = x + kNormalOffset;
  if constexpr (kScale == Scale::uniform) {
    key = select(x > Vec(0.5), max((1.0 - x) * kHalvesApart, Vec(1.0)), x);
  } else if constexpr (kScale == Scale::student) {
    const Vec size = min(abs(x) + kStudentOffset, Vec(kRange.greatest));
    key = select(x < Vec(0.0), size * (1 / kHalvesApart), size);
  }
  // The comparison sends a NaN to the first row.
  return select(key > Vec(kRange.least), min(key, Vec(kRange.greatest)), Vec(kRange.least));
}

// A row is one load, so that taking rows and turning them beats four gathers.
template <Scale kScale>
void cubics_at(const Cubic* rows, const double* arguments, std::size_t n, double* out) {
  constexpr KeyRange kRange = key_range(kScale);
  constexpr std::uint64_t kFirst = std::bit_cast<std::uint64_t>(kRange.least) >> kRange.shift;
  Block keys;
  pass(n, keys, [](const Vec& x) { return key_of<kScale>(x); }, arguments);
  const auto row = [&](std::size_t i) {
    return rows[(std::bit_cast<std::uint64_t>(keys.values[i]) >> kRange.shift) - kFirst].terms;
  };
#ifdef __AVX2__
  for (std::size_t i = 0; i < n; i += 4) {
    const double* c[] = {row(i), row(i + 1), row(i + 2), row(i + 3)};
    const __m256d low_even = _mm256_loadu2_m128d(c[2], c[0]);
    const __m256d low_odd = _mm256_loadu2_m128d(c[3], c[1]);
    const __m256d high_even = _mm256_loadu2_m128d(c[2] + 2, c[0] + 2);
    const __m256d high_odd = _mm256_loadu2_m128d(c[3] + 2, c[1] + 2);
    const __m256d key = _mm256_load_pd(keys.values + i);
    __m256d sum = _mm256_fmadd_pd(_mm256_unpackhi_pd(high_even, high_odd), key,
                                  _mm256_unpacklo_pd(high_even, high_odd));
    sum = _mm256_fmadd_pd(sum, key, _mm256_unpackhi_pd(low_even, low_odd));
    _mm256_storeu_pd(out + i, _mm256_fmadd_pd(sum, key, _mm256_unpacklo_pd(low_even, low_odd)));
  }
#else
  for (std::size_t i = 0; i < n; ++i) {
    const double key = keys.values[i];
    const double* c = row(i);
    out[i] = mul_add(mul_add(mul_add(c[3], key, c[2]), key, c[1]), key, c[0]);
  }
#endif
}

void atoms_at(const Quantiles& table, const double* arguments, std::size_t n, double* out) {
  // Binary searches side by side, without branches, so that their cache misses overlap.
  std::size_t places[kBlock] = {};
  const double* thresholds = table.thresholds.data();
  for (std::size_t left = table.values.size(); left > 1; left -= left / 2) {
    const std::size_t half = left / 2;
    for (std::size_t i = 0; i < n; ++i)
      places[i] += half * static_cast<std::size_t>(arguments[i] > thresholds[places[i] + half - 1]);
  }
  for (std::size_t i = 0; i < n; ++i) out[i] = table.values[places[i]];
}

void look_up_block(const Quantiles& table, const double* arguments, std::size_t n, double* out) {
  if (table.cubics.empty() && table.values.empty()) {
    const Vec mean(table.line[0]);
    const Vec deviation(table.line[1]);
    pass(n, out, [&](const Vec& z) { return mul_add(z, deviation, mean); }, arguments);
  } else if (table.cubics.empty()) {
    atoms_at(table, arguments, n, out);
  } else if (table.scale == Scale::uniform) {
    cubics_at<Scale::uniform>(table.cubics.data(), arguments, n, out);
  } else if (table.scale == Scale::normal) {
    cubics_at<Scale::normal>(table.cubics.data(), arguments, n, out);
  } else {
    cubics_at<Scale::student>(table.cubics.data(), arguments, n, out);
  }
  if (table.ramps.empty()) return;
  pass(n, out, [&](const Vec& x) { return ramp_sum(table.ramps, table.base, x); }, out);
}

}  // namespace

void look_up(const Quantiles& table, const double* arguments, std::size_t n, double* out) {
  const std::size_t whole = n / kWidth * kWidth;
  for (std::size_t start = 0; start < whole; start += kBlock)
    look_up_block(table, arguments + start, std::min(kBlock, whole - start), out + start);
  if (whole == n) return;
  Block rest;
  fill_block(rest, arguments + whole, n - whole);
  look_up_block(table, rest, kWidth, rest);
  std::copy_n(rest.values, n - whole, out + whole);
}

void draw_totals(const Quantiles& claim, std::uint64_t seed, std::uint64_t first_claim,
                 const std::uint64_t* counts, std::size_t n, double* totals) {
  // One turn of the generator gives two uniforms, so claims come in batches of two blocks.
  constexpr std::size_t kBatch = 2 * kBlock;
  alignas(64) double claims[kBatch];
  std::uint64_t batch = first_claim / kBatch;
  const auto refill = [&] {
    RandomBlock random(seed, 0, batch++ * kBlock, kBlock);
    random.uniforms(claims);
    random.uniforms(claims + kBlock);
    look_up(claim, claims, kBatch, claims);
  };
  refill();
  std::size_t used = first_claim % kBatch;
  for (std::size_t i = 0; i < n; ++i) {
    totals[i] = 0;
    for (std::uint64_t wanted = counts[i]; wanted > 0;) {
      if (used == kBatch) {
        refill();
        used = 0;
      }
      const auto taken = static_cast<std::size_t>(std::min<std::uint64_t>(wanted, kBatch - used));
      totals[i] += block_sum(claims + used, taken);
      used += taken;
      wanted -= taken;
    }
  }
}

}  // namespace deplife::risk::DEPLIFE_ISA
