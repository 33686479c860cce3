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

#include "life/book/discount.hpp"
#include "life/book/lapses.hpp"
#include "life/chebyshev.hpp"

namespace deplife::life::DEPLIFE_ISA {

// The rules tried in turn: how many payments are summed one by one, and the degree for the rest. The
// exact head steps away from the singularity that some copulas have at their anchor. The first is for level
// annuities alone, and fills whole vectors; the others do so with today's point.
struct Level {
  std::size_t head;
  std::size_t degree;
};
inline constexpr Level kLevels[] = {{0, 31}, {0, 38}, {8, 54}, {24, 102}};
inline constexpr std::size_t kExact = std::size(kLevels);

// A stream that runs until the lives are dead is interpolated in warped time, on [-1, 1]. That moves points
// from its far end, where nothing is left, to the years when most die, and gains over a digit.
template <class T>
DEPLIFE_INLINE T warped(const T& x) {
  return x + (1.0 - x * x) * (0.25 * x + 0.15);
}

// `count` payments, the first of 1 / frequency at `start`. They rise after `rise` of them, and then yearly.
struct Stream {
  double start;
  double escalation;
  double drift;  // a force of growth from `start` on, beside the rises
  std::uint32_t frequency;
  std::uint32_t rise;
  std::uint32_t count;
  std::uint32_t head;  // payments before the curves are smooth
  bool fades = false;
  bool indexed = false;
  const double* rises = nullptr;  // each rise's own factor, in place of the escalation
  const Staying* staying = nullptr;

  bool can_share() const { return !indexed && staying == nullptr; }
  bool operator==(const Stream&) const = default;
};

// Values are discounted to today on a curve, and to the stream's start at a flat rate.
struct PaymentRule {
  Aligned offsets;  // empty where they are the payments' own
  Aligned weights;  // padded with zeros
  std::size_t size = 0;
  GrowthCache growth;
  double total = 0;
  double last_rate = 0;  // the last payment's discounted size, per year
  const Chebyshev* basis = nullptr;
  std::size_t head = 0;
  double error_scale = 0;  // what the payments make of a neglected basis polynomial

  double error(const double* values) const {
    return basis == nullptr ? 0.0 : error_scale * basis->tail(values + head);
  }
};

// Every payment of a stream, before and after discounting to today. Both are padded with zeros.
struct Payments {
  const double* amounts;
  const double* weights;
};

class PaymentRules {
 public:
  // The dates of a stream's payments. They last until the next call.
  Grid dates(const Stream& stream) {
    std::unique_ptr<Calendar>& calendar = calendars_[stream.frequency];
    if (!calendar) calendar = std::make_unique<Calendar>();
    Aligned& offsets = calendar->offsets;
    const double frequency = stream.frequency;
    while (offsets.size() < stream.count + (kGroup + 1) * kWidth)
      offsets.push_back(static_cast<double>(offsets.size()) / frequency);
    return {offsets.data(), stream.count, stream.start, &calendar->growth, 1 / frequency};
  }

  Payments lay_payments(const Stream& stream, Discount& discount) {
    // Each stress of a policy asks for the payments that the last one had.
    const std::pair laid(stream, discount.flat() ? discount.force(0) : kInfinity);
    if (stream.can_share() && laid == laid_) return {amounts_.data(), weights_.data()};
    laid_ = laid;
    const Grid grid = dates(stream);
    const std::size_t n = stream.count;
    double* amounts = amounts_.reserve(n + stream.frequency);
    double* weights = weights_.reserve(n + kGroup * kWidth);
    double amount = grid.step;
    std::size_t next =
        stream.escalation == 0 && stream.rises == nullptr ? n : std::min<std::size_t>(stream.rise, n);
    for (std::size_t k = 0, year = 0; k < n; k = std::exchange(next, next + stream.frequency), ++year) {
      fill(next - k, amounts + k, amount);
      amount *= stream.rises != nullptr ? stream.rises[year] : 1 + stream.escalation;
    }
    if (stream.drift != 0) {
      const double* growth = grid.growth->at(abs(stream.drift), grid.offsets, n);
      pass(
          n, amounts,
          [&](const Vec& a, const Vec& g) { return stream.drift > 0 ? a * (1.0 + g) : a / (1.0 + g); },
          amounts, growth);
      grid.growth->forget_unless_few();
    }
    if (stream.staying != nullptr) stream.staying->apply(grid, amounts);
    const std::size_t last = (n - 1) / kWidth * kWidth;
    store(amounts + last,
          select(lane_numbers() < Vec(static_cast<double>(n - last)), load(amounts + last), Vec(0.0)));
    discount.discount(grid, amounts, weights);
    return {amounts, weights};
  }

  // Whether interpolating at this level is less work than summing.
  static bool worthwhile(const Stream& stream, std::size_t level) {
    return stream.count > 3 * head_of(stream, level) + kLevels[level].degree + 6;
  }

  // The reference lasts until the next call.
  PaymentRule& rule(const Stream& stream, std::size_t level, Discount& discount) {
    const bool exact = level == kExact;
    const std::uint64_t rise = stream.escalation == 0 ? 0 : stream.rise;
    const Key key{std::bit_cast<std::uint64_t>(discount.flat() ? discount.force(0) : stream.start),
                  std::bit_cast<std::uint64_t>(stream.drift), std::bit_cast<std::uint64_t>(stream.escalation),
                  std::uint64_t{stream.frequency} << 48 | rise << 32 | stream.count,
                  (exact ? 0 : head_of(stream, level)) << 8 | level << 2 | (discount.flat() ? 2U : 0U) |
                      (stream.fades && !exact ? 1U : 0U)};
    Entry*& recent = recent_[KeyHash()(key) % recent_.size()];
    if (recent == nullptr || !same(recent->first, key)) recent = &find_or_build(key, stream, level, discount);
    return recent->second;
  }

 private:
  using Key = std::array<std::uint64_t, 5>;
  using Entry = std::pair<const Key, PaymentRule>;
  static constexpr std::size_t kGroup = 4;  // vectors of payments that go through the recurrence together
  static constexpr double kAliasedShare = 16;
  static constexpr std::size_t kMostStoredPoints = 1 << 20;

  struct Calendar {
    Aligned offsets;
    GrowthCache growth;
  };

  struct KeyHash {
    std::size_t operator()(const Key& key) const {
      std::uint64_t hash = 0;
      for (const std::uint64_t word : key) hash = (std::rotl(hash, 29) ^ word) * 0x9E3779B97F4A7C15U;
      return static_cast<std::size_t>(hash >> 24);
    }
  };

  // The standard comparison calls memcmp, which costs a short stream several percent.
  static bool same(const Key& a, const Key& b) {
    return ((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]) | (a[3] ^ b[3]) | (a[4] ^ b[4])) == 0;
  }

  DEPLIFE_COLD Entry& find_or_build(Key key, const Stream& stream, std::size_t level, Discount& discount) {
    if (const auto found = rules_.find(key); found != rules_.end()) return *found;
    if (stored_points_ > kMostStoredPoints) {
      rules_.clear();
      recent_.fill(nullptr);
      stored_points_ = 0;
    }
    PaymentRule rule = build(stream, level, discount);
    stored_points_ += rule.size + 16;
    return *rules_.emplace(key, std::move(rule)).first;
  }

  static std::size_t head_of(const Stream& stream, std::size_t level) {
    // Whole vectors, so that the interpolated part starts on one.
    return (std::max<std::size_t>(stream.head, kLevels[level].head) + 7) / 8 * 8;
  }

  // The sum of weight times T_k(x) over the payments from `head` on, by the three-term recurrence.
  std::vector<double> moments(const double* offsets, std::size_t head, std::size_t n, std::size_t count,
                              bool warp) {
    const double from = offsets[head];
    const double scale = 2 / (offsets[n - 1] - from);
    double* sums = sums_.reserve(count * kWidth);
    std::fill_n(sums, count * kWidth, 0.0);
    for (std::size_t i = head; i < n; i += kGroup * kWidth) {
      Vec twice_x[kGroup], current[kGroup], previous[kGroup];
      for (std::size_t j = 0; j < kGroup; ++j) {
        const Vec x = scale * (load(offsets + i + j * kWidth) - from) - 1.0;
        twice_x[j] = -2.0 * (warp ? warped(min(x, Vec(1.0))) : min(x, Vec(1.0)));
        current[j] = load(weights_.data() + i + j * kWidth);
        previous[j] = 0.5 * twice_x[j] * current[j];
      }
      for (std::size_t k = 0; k < count; ++k) {
        Vec sum = load(sums + k * kWidth);
        for (std::size_t j = 0; j < kGroup; ++j) {
          sum += current[j];
          const Vec next = twice_x[j] * current[j] - previous[j];
          previous[j] = current[j];
          current[j] = next;
        }
        store(sums + k * kWidth, sum);
      }
    }
    std::vector<double> result(count);
    for (std::size_t k = 0; k < count; ++k) result[k] = lane_sum(load(sums + k * kWidth));
    return result;
  }

  // A Chebyshev basis, and where on [0, 1] its points fall when time is warped.
  struct Basis {
    explicit Basis(std::size_t degree) : chebyshev(degree) {
      for (std::size_t j = 0; j <= degree; ++j) {
        const double target = 2 * chebyshev.place(j) - 1;
        double x = -1;
        for (int halvings = 0; halvings < 54; ++halvings) {
          const double next = x + std::ldexp(1.0, -halvings);
          if (warped(next) <= target) x = next;
        }
        warped_places.push_back((x + 1) / 2);
      }
    }
    Chebyshev chebyshev;
    std::vector<double> warped_places;
  };

  PaymentRule build(Stream stream, std::size_t level, Discount& discount) {
    if (discount.flat()) stream.start = 0;
    lay_payments(stream, discount);
    const double* offsets = dates(stream).offsets;
    const std::size_t n = stream.count;
    std::fill_n(weights_.data() + n, kGroup * kWidth, 0.0);
    PaymentRule rule;
    rule.total = block_sum(weights_.data(), n);
    rule.last_rate = weights_[n - 1] * stream.frequency;
    rule.head = level == kExact ? n : head_of(stream, level);
    rule.size = rule.head + (level == kExact ? 0 : kLevels[level].degree + 1);
    rule.weights.resize(padded(rule.size));
    std::copy_n(weights_.data(), rule.head, rule.weights.data());
    if (level == kExact) return rule;

    rule.offsets.resize(padded(rule.size), offsets[n - 1]);
    std::copy_n(offsets, rule.head, rule.offsets.data());
    std::optional<Basis>& slot = bases_[level];
    const Basis& basis = slot ? *slot : slot.emplace(kLevels[level].degree);
    rule.basis = &basis.chebyshev;
    const std::size_t points = rule.basis->size();
    const std::vector<double> sums = moments(offsets, rule.head, n, points, stream.fades);
    rule.basis->add_weights(sums, &rule.weights[rule.head]);
    // Near a kink or a singularity the coefficients fall slowly, and the far ones alias onto the first.
    rule.error_scale = sums[0] / kAliasedShare;
    for (std::size_t k = points / 2; k < points; ++k) rule.error_scale = max(rule.error_scale, abs(sums[k]));
    const double from = offsets[rule.head];
    for (std::size_t j = 0; j + 1 < points; ++j) {
      const double place = stream.fades ? basis.warped_places[j] : rule.basis->place(j);
      rule.offsets[rule.head + j] = from + (offsets[n - 1] - from) * place;
    }
    return rule;
  }

  std::unordered_map<Key, PaymentRule, KeyHash> rules_;
  std::array<Entry*, 512> recent_{};  // spares the map's division and its chain of pointers
  std::optional<Basis> bases_[kExact];
  std::array<std::unique_ptr<Calendar>, 367> calendars_;  // by frequency
  Buffer amounts_, weights_, sums_;
  std::pair<Stream, double> laid_{};  // what amounts_ and weights_ hold, and its force of interest
  std::size_t stored_points_ = 0;
};

}  // namespace deplife::life::DEPLIFE_ISA
