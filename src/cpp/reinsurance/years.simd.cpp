// A block of years lies along the vectors' lanes, and takes its first claims together, then its second.
#include "reinsurance/years.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "distributions/ramps.hpp"
#include "numerics/random.hpp"

namespace deplife::reinsurance::DEPLIFE_ISA {
namespace {

DEPLIFE_INLINE Vec part_of(const risk::Ramp& ramp, const Vec& x) {
  return min(max(x, Vec(ramp.low)), Vec(ramp.high)) - ramp.anchor;
}

// The years of a block, roughly from the most claims to the fewest, so that finished years drop off the end.
class Lanes {
 public:
  Lanes(const std::uint64_t* counts, std::size_t n) : size_(n), busy_(n) {
    constexpr std::size_t kBuckets = 128;
    const auto [fewest, most] = std::minmax_element(counts, counts + n);
    const auto widths = static_cast<unsigned>(std::bit_width((*most - *fewest) / kBuckets));
    std::array<std::uint16_t, kBuckets + 1> starts{};
    for (std::size_t i = 0; i < n; ++i) ++starts[((*most - counts[i]) >> widths) + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    for (std::size_t i = 0; i < n; ++i) {
      const std::size_t lane = starts[(*most - counts[i]) >> widths]++;
      years_[lane] = static_cast<std::uint16_t>(i);
      counts_.values[lane] = static_cast<double>(counts[i]);
    }
  }

  // How many lanes reach to the last year that has a claim of this number, which must not fall.
  std::size_t busy(std::uint64_t claim) {
    while (busy_ > 0 && counts_.values[busy_ - 1] <= static_cast<double>(claim)) --busy_;
    return busy_;
  }

  std::size_t size() const { return size_; }
  std::size_t year(std::size_t lane) const { return years_[lane]; }
  const Block& counts() const { return counts_; }

 private:
  Block counts_{};
  std::array<std::uint16_t, kBlock> years_{};
  std::size_t size_;
  std::size_t busy_;
};

// The running sums of a block of years. A claim of 0 changes none of them.
class Accounts {
 public:
  Accounts(const Programme& programme, bool has_expenses)
      : programme_(programme), has_expenses_(has_expenses), layers_(layer_count(programme)) {
    // Expenses are shared claim by claim. Without them, what follows the last excess of loss needs only
    // totals.
    for (std::size_t stage = 0; stage < programme.size(); ++stage)
      if (has_expenses || programme[stage].on_each_claim) by_claim_ = stage + 1;
  }

  void open() {
    losses_ = expenses_ = Block{};
    std::ranges::fill(layers_, Sums{});
  }

  // Both are overwritten. `expenses` is read only if there are any.
  void add(std::size_t n, double* losses, double* expenses) {
    pass(n, losses_, std::plus(), losses_, losses);
    if (has_expenses_) pass(n, expenses_, std::plus(), expenses_, expenses);
    Sums* sums = layers_.data();
    for (std::size_t k = 0; k < by_claim_; sums += programme_[k++].layers.size()) {
      if (has_expenses_)
        recover_with_expenses(programme_[k], sums, n, losses, expenses);
      else if (k + 1 < by_claim_)
        recover(programme_[k], sums, n, losses);
      else
        count(programme_[k], sums, n, losses);
    }
  }

  void close(const Lanes& lanes, Outcome out) {
    const std::size_t n = lanes.size();
    const auto write = [&](std::size_t column, const Block& values) {
      for (std::size_t lane = 0; lane < n; ++lane)
        out.values[column * out.stride + lanes.year(lane)] = values.values[lane];
    };
    Block left, used, amounts;
    pass(n, left, std::plus(), losses_, expenses_);
    std::size_t place = 0;
    for (std::size_t k = 0; k < programme_.size(); ++k) {
      if (k >= by_claim_) count(programme_[k], layers_.data() + place, n, left);
      for (const Layer& layer : programme_[k].layers) {
        const auto paid = [&](const Vec& z, const Vec& more) { return z * layer.each.slope + more; };
        const auto cost = [&](const Vec& z) {
          return risk::DEPLIFE_ISA::ramp_sum(layer.reinstatements, 0, z);
        };
        pass(n, used, [&](const Vec& y) { return part_of(layer.year, y); }, layers_[place].claims);
        pass(n, amounts, paid, used, layers_[place].expenses);
        pass(n, left, std::minus(), left, amounts);
        write(kFirstLayer + place, amounts);
        pass(n, amounts, cost, used);
        write(kFirstLayer + layers_.size() + place++, amounts);
      }
    }
    write(kLosses, losses_);
    write(kExpenses, expenses_);
    write(kNet, left);
  }

 private:
  struct Sums {
    Block claims;    // in the layer, before its aggregate terms
    Block expenses;  // paid beside its limits
  };

  static void count(const Stage& stage, Sums* sums, std::size_t n, const double* claims) {
    for (const Layer& layer : stage.layers) {
      const auto add = [each = layer.each](const Vec& y, const Vec& x) { return y + part_of(each, x); };
      pass(n, sums->claims, add, sums->claims, claims);
      ++sums;
    }
  }

  // What a claim adds to the layer's recovery for the year.
  DEPLIFE_INLINE static Vec recovery(const Layer& layer, double* sum, const Vec& claim) {
    const Vec before = load(sum);
    const Vec after = before + part_of(layer.each, claim);
    store(sum, after);
    return (part_of(layer.year, after) - part_of(layer.year, before)) * layer.each.slope;
  }

  static void recover(const Stage& stage, Sums* sums, std::size_t n, double* claims) {
    for (std::size_t i = 0; i < n; i += kWidth) {
      const Vec claim = load(claims + i);
      Vec left = claim;
      for (std::size_t k = 0; k < stage.layers.size(); ++k)
        left -= recovery(stage.layers[k], sums[k].claims + i, claim);
      store(claims + i, left);
    }
  }

  // Either way, a claim's loss and its expenses shrink in the same ratio.
  static void recover_with_expenses(const Stage& stage, Sums* sums, std::size_t n, double* losses,
                                    double* expenses) {
    for (std::size_t i = 0; i < n; i += kWidth) {
      const Vec loss = load(losses + i);
      const Vec expense = load(expenses + i);
      const Vec claim = stage.includes_expenses ? loss + expense : loss;
      const Vec divisor = select(claim == Vec(0.0), Vec(1.0), claim);
      Vec kept(1.0);
      for (std::size_t k = 0; k < stage.layers.size(); ++k) {
        const Vec ratio = recovery(stage.layers[k], sums[k].claims + i, claim) / divisor;
        if (!stage.includes_expenses)
          store(sums[k].expenses + i, load(sums[k].expenses + i) + ratio * expense);
        kept -= ratio;
      }
      store(losses + i, loss * kept);
      store(expenses + i, expense * kept);
    }
  }

  Block losses_{}, expenses_{};
  const Programme& programme_;
  bool has_expenses_;
  std::size_t by_claim_ = 0;  // the first so many stages take each claim as it comes
  std::vector<Sums> layers_;
};

}  // namespace

void cede_given(const Programme& programme, GivenYears years, std::size_t n, Outcome out) {
  Accounts accounts(programme, years.expenses != nullptr);
  Block losses, expenses;
  for (std::size_t start = 0; start < n; start += kBlock) {
    Lanes lanes(years.counts + start, std::min(kBlock, n - start));
    accounts.open();
    for (std::uint64_t claim = 0; lanes.busy(claim) > 0; ++claim) {
      const std::size_t busy = lanes.busy(claim);
      const auto take = [&](const double* from, Block& to) {
        for (std::size_t lane = 0; lane < padded(busy); ++lane) {
          const bool has_claim = lanes.counts().values[lane] > static_cast<double>(claim);
          to.values[lane] = has_claim ? from[years.starts[start + lanes.year(lane)] + claim] : 0;
        }
      };
      take(years.losses, losses);
      if (years.expenses != nullptr) take(years.expenses, expenses);
      accounts.add(busy, losses, expenses);
    }
    accounts.close(lanes, {out.values + start, out.stride});
  }
}

void cede_drawn(const Programme& programme, DrawnYears years, std::size_t n, Outcome out) {
  Accounts accounts(programme, false);
  RandomBlock::Rows numbers{};
  Block claims;
  Block scales{};
  for (std::size_t start = 0; start < n; start += kBlock) {
    Lanes lanes(years.counts + start, std::min(kBlock, n - start));
    for (std::size_t lane = 0; lane < lanes.size(); ++lane) {
      numbers[lane] = years.numbers[start + lanes.year(lane)];
      scales.values[lane] = years.scales == nullptr ? 1 : years.scales[start + lanes.year(lane)];
    }
    RandomBlock random(years.seed, 0, numbers, lanes.size());
    accounts.open();
    for (std::uint64_t claim = 0; lanes.busy(claim) > 0; ++claim) {
      const std::size_t busy = lanes.busy(claim);
      random.keep(busy);
      random.uniforms(claims);
      risk::DEPLIFE_ISA::look_up(*years.claim, claims, padded(busy), claims);
      const Vec number(static_cast<double>(claim));
      const auto scaled = [&](const Vec& x, const Vec& scale, const Vec& count) {
        return select(count > number, x * scale, Vec(0.0));
      };
      pass(busy, claims, scaled, claims, scales, lanes.counts());
      accounts.add(busy, claims, claims);
    }
    accounts.close(lanes, {out.values + start, out.stride});
  }
}

}  // namespace deplife::reinsurance::DEPLIFE_ISA
