#include "risk/quantiles.hpp"

#include <algorithm>
#include <bit>

#include "numerics/random.hpp"

namespace deplife::risk::DEPLIFE_ISA {
namespace {

// The comparisons send a NaN to the first row.
DEPLIFE_INLINE Vec within(const Vec& key, const KeyRange& range) {
  return select(key > Vec(range.least), min(key, Vec(range.greatest)), Vec(range.least));
}

// Four scalar loads from one cache line beat four vector gathers.
void cubics_at(const Cubic* rows, const KeyRange& range, const double* keys, std::size_t n, double* out) {
  const std::uint64_t first = std::bit_cast<std::uint64_t>(range.least) >> range.shift;
  for (std::size_t i = 0; i < n; ++i) {
    const double key = keys[i];
    const double* c = rows[(std::bit_cast<std::uint64_t>(key) >> range.shift) - first].terms;
    out[i] = mul_add(mul_add(mul_add(c[3], key, c[2]), key, c[1]), key, c[0]);
  }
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
  Block keys;
  if (table.cubics.empty()) {
    atoms_at(table, arguments, n, out);
  } else if (table.of_scores) {
    pass(n, keys, [](const Vec& z) { return within(z + kScoreOffset, kScoreKeys); }, arguments);
    cubics_at(table.cubics.data(), kScoreKeys, keys, n, out);
  } else {
    const auto key = [](const Vec& u) {
      const Vec upper = max((1.0 - u) * kUpperHalfScale, Vec(1.0));
      return within(select(u > Vec(0.5), upper, u), kUniformKeys);
    };
    pass(n, keys, key, arguments);
    cubics_at(table.cubics.data(), kUniformKeys, keys, n, out);
  }
  if (table.ramps.empty()) return;
  const auto ramps = [&](const Vec& x) {
    Vec sum(table.base);
    for (const Ramp& ramp : table.ramps)
      sum += ramp.slope * (min(max(x, Vec(ramp.low)), Vec(ramp.high)) - ramp.anchor);
    return sum;
  };
  pass(n, out, ramps, out);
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
