// A stream of discounted payments as weights on a few times, shared by all policies with that stream.
//
// A smooth probability is interpolated at Chebyshev points, and each basis polynomial is summed against
// the exact payments once. A rule depends on its stream alone, so a policy's value never depends on
// which other policies are in the book.
#pragma once

#include <array>
#include <bit>
#include <optional>
#include <unordered_map>

#include "life/chebyshev.hpp"
#include "life/discount.hpp"

namespace deplife::life::DEPLIFE_ISA {

// The rules tried in turn: how many payments are summed one by one, and the degree for the rest. The
// exact head steps away from the singularity that some copulas have at their anchor. With today's
// point each fills whole vectors.
struct Level {
  std::size_t head;
  std::size_t degree;
};
inline constexpr Level kLevels[] = {{0, 38}, {8, 54}, {24, 102}};
inline constexpr std::size_t kExact = std::size(kLevels);

// `count` payments, the first at `start`, which is payment number `phase` of its escalation year.
struct Stream {
  double start;
  double interest;
  double escalation;
  std::uint32_t frequency;
  std::uint32_t phase;
  std::uint32_t count;
  std::uint32_t head;  // payments before the curves are smooth
};

// Values are relative to a first payment of 1 / frequency, discounted to `start`.
struct PaymentRule {
  std::vector<double> offsets;
  std::vector<double> weights;  // padded with zeros
  std::size_t size = 0;
  GrowthCache growth;
  double total = 0;
  double last_rate = 0;  // the last payment's discounted size, per year
  const Chebyshev* basis = nullptr;
  std::size_t head = 0;
  double error_scale = 0;  // what the payments make of a neglected basis polynomial

  Grid grid(double start) { return {offsets.data(), size, start, &growth}; }
  double error(const double* values) const {
    return basis == nullptr ? 0.0 : error_scale * basis->tail(values + head);
  }
};

class PaymentRules {
 public:
  // Whether interpolating at this level is less work than summing.
  static bool worthwhile(const Stream& stream, std::size_t level) {
    return 2 * static_cast<std::size_t>(stream.count) > 3 * (head_of(stream, level) + kLevels[level].degree);
  }

  // The reference lasts until the next call.
  PaymentRule& rule(Stream stream, std::size_t level, const Discount& discount) {
    if (discount.flat()) stream.start = 0;
    if (stream.escalation == 0) stream.phase = 0;
    stream.head = level == kExact ? 0 : static_cast<std::uint32_t>(head_of(stream, level));
    const Key key{std::bit_cast<std::uint64_t>(stream.start), std::bit_cast<std::uint64_t>(stream.interest),
                  std::bit_cast<std::uint64_t>(stream.escalation),
                  std::uint64_t{stream.frequency} << 48 | std::uint64_t{stream.phase} << 32 | stream.count,
                  std::uint64_t{stream.head} << 8 | level};
    if (const auto found = rules_.find(key); found != rules_.end()) return found->second;
    if (stored_points_ > kMostStoredPoints) {
      rules_.clear();
      stored_points_ = 0;
    }
    PaymentRule rule = every_payment(stream, discount);
    if (level != kExact) interpolate(rule, stream.head, level);
    stored_points_ += rule.size + 16;
    return rules_.emplace(key, std::move(rule)).first->second;
  }

 private:
  using Key = std::array<std::uint64_t, 5>;
  static constexpr double kAliasedShare = 16;
  static constexpr std::size_t kMostStoredPoints = 1 << 20;

  struct KeyHash {
    std::size_t operator()(const Key& key) const {
      std::uint64_t hash = 0;
      for (const std::uint64_t word : key) hash = (std::rotl(hash, 29) ^ word) * 0x9E3779B97F4A7C15U;
      return static_cast<std::size_t>(hash >> 24);
    }
  };

  static std::size_t head_of(const Stream& stream, std::size_t level) {
    // Whole vectors, so that the interpolated part starts on one.
    return (std::max<std::size_t>(stream.head, kLevels[level].head) + 7) / 8 * 8;
  }

  static PaymentRule every_payment(const Stream& stream, const Discount& discount) {
    PaymentRule rule;
    rule.size = stream.count;
    rule.offsets.resize(rule.size);
    const double frequency = stream.frequency;
    for (std::uint32_t k = 0; k < stream.count; ++k) rule.offsets[k] = k / frequency;
    pad(rule.offsets);
    rule.weights.resize(rule.offsets.size());
    discount.factors({rule.offsets.data(), rule.size, stream.start}, rule.weights.data());
    double amount = 1 / (frequency * rule.weights[0]);
    for (std::uint32_t k = 0, phase = stream.phase; k < stream.count; ++k) {
      rule.weights[k] *= amount;
      if (++phase < stream.frequency) continue;
      phase = 0;
      amount *= 1 + stream.escalation;
    }
    std::fill(rule.weights.begin() + stream.count, rule.weights.end(), 0.0);
    rule.total = block_sum(rule.weights.data(), rule.size);
    rule.last_rate = rule.weights[rule.size - 1] * frequency;
    return rule;
  }

  void interpolate(PaymentRule& rule, std::size_t head, std::size_t level) {
    std::optional<Chebyshev>& slot = bases_[level];
    const Chebyshev& basis = slot ? *slot : slot.emplace(kLevels[level].degree);
    const std::size_t n = rule.size - head;
    const double from = rule.offsets[head];
    const double length = rule.offsets[rule.size - 1] - from;

    // The three-term recurrence, on the payments' weights times T_k.
    double* twice_x = scratch_[0].reserve(n);
    double* older = scratch_[1].reserve(n);
    double* newer = &rule.weights[head];
    pass(
        n, twice_x, [&](const Vec& offset) { return 2.0 - (4 / length) * (offset - from); },
        &rule.offsets[head]);
    pass(n, older, [](const Vec& x2, const Vec& weight) { return 0.5 * x2 * weight; }, twice_x, newer);
    std::vector<double> moments(basis.size());
    for (double& moment : moments) {
      Vec sum(0.0);
      for (std::size_t i = 0; i < n; i += kWidth) {
        const Vec current = load(newer + i);
        sum += current;
        store(older + i, load(twice_x + i) * current - load(older + i));
      }
      moment = lane_sum(sum);
      std::swap(older, newer);
    }
    // Near a kink or a singularity the coefficients fall slowly, and the far ones alias onto the first.
    rule.error_scale = moments[0] / kAliasedShare;
    for (std::size_t k = basis.size() / 2; k < basis.size(); ++k)
      rule.error_scale = max(rule.error_scale, abs(moments[k]));

    rule.offsets.resize(head);
    for (std::size_t j = 0; j < basis.size(); ++j) rule.offsets.push_back(from + length * basis.place(j));
    rule.size = rule.offsets.size();
    pad(rule.offsets);
    const std::vector<double> weights = basis.weights(moments);
    rule.weights.resize(head);
    rule.weights.insert(rule.weights.end(), weights.begin(), weights.end());
    rule.offsets.shrink_to_fit();
    rule.weights.shrink_to_fit();
    rule.basis = &basis;
    rule.head = head;
  }

  std::unordered_map<Key, PaymentRule, KeyHash> rules_;
  std::optional<Chebyshev> bases_[kExact];
  Buffer scratch_[2];
  std::size_t stored_points_ = 0;
};

}  // namespace deplife::life::DEPLIFE_ISA
