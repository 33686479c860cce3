#include "dfa/paths.hpp"

#include <algorithm>
#include <bit>

#include "copulas/blocks.hpp"
#include "distributions/ramps.hpp"
#include "numerics/random.hpp"

namespace deplife::dfa::DEPLIFE_ISA {
namespace {

using copulas::DEPLIFE_ISA::Joint;

// Streams 0 and 1 are the cycle's and the independent sources'. The spacing of the rest is fixed,
// so that a change to one copula leaves the random numbers of everything else alone.
constexpr std::uint32_t kStreamsPerGroup = 256;
constexpr std::uint32_t kStreamsPerYear = 256 * kStreamsPerGroup;

void fill(Block& block, double value) { std::fill_n(block.values, kBlock, value); }

// A block of paths, taken through the years together.
class Paths {
 public:
  Paths(const Plan& plan, const Frame& frame, std::uint64_t seed)
      : plan_(plan), frame_(frame), seed_(seed), draws_(plan.sources.size()), weights_(plan.assets) {
    for (const Group& group : plan.groups) {
      joints_.emplace_back(group.copula);
      order_.insert(order_.end(), group.sources.begin(), group.sources.end());
    }
    joined_ = order_.size();
    for (std::size_t source = 0; source < plan.sources.size(); ++source)
      if (std::ranges::find(order_, source) == order_.end()) order_.push_back(source);
    moves_weights_ = std::ranges::any_of(plan.rules, [](const Rule& rule) { return !rule.weights.empty(); });
  }

  void run(std::uint64_t first, std::size_t n, Totals& totals, Records records) {
    first_ = first;
    n_ = n;
    start();
    RandomBlock cycle(seed_, 0, first, n);
    RandomBlock independent(seed_, 1, first, n);
    for (std::size_t year = 0; year < plan_.years; ++year) {
      if (year > 0 && plan_.premium_levels.size() > 1) move_cycle(cycle);
      set_share(year);
      if (moves_weights_) set_weights(year);
      draw(year, independent);
      close_accounts(year);
      tally_year(year, totals.years[year]);
      if (records.counts != nullptr) count(records.counts + year * kBins);
      if (records.paths == nullptr) continue;
      for (std::size_t i = 0; i < n; ++i) records.paths[i * (plan_.years + 1) + year + 1] = equity_.values[i];
    }
    tally_paths(totals.sums);
  }

 private:
  void start() {
    fill(equity_, plan_.equity);
    fill(state_, static_cast<double>(plan_.start));
    fill(level_, plan_.premium_levels[plan_.start]);
    fill(share_, plan_.previous_share);
    fill(steps_, 0);
    fill(years_in_ruin_, 0);
    fill(deficit_, 0);
    fill(counted_, 0);
    std::fill_n(counted_.values, n_, 1.0);
    if (!moves_weights_) return;
    for (std::size_t asset = 0; asset < plan_.assets; ++asset)
      fill(weights_[asset], plan_.sources[asset].factors[0]);
  }

  void move_cycle(RandomBlock& random) {
    const std::size_t states = plan_.premium_levels.size();
    Block uniform;
    random.uniforms(uniform);
    const double* transitions = plan_.transitions.data();
    const double* levels = plan_.premium_levels.data();
    for (std::size_t i = 0, n = n_; i < n; i += kWidth) {
      const Vec state = load(state_ + i);
      Vec next(0.0);
      Vec level(levels[0]);
      for (std::size_t to = 1; to < states; ++to) {
        Vec threshold(transitions[to - 1]);
        Vec here(1.0);
        for (std::size_t from = 1; from < states; ++from, here += 1.0)
          threshold = select(state == here, Vec(transitions[from * states + to - 1]), threshold);
        const Mask reached = load(uniform + i) > threshold;
        next += select(reached, Vec(1.0), Vec(0.0));
        level = select(reached, Vec(levels[to]), level);
      }
      store(state_ + i, next);
      store(level_ + i, level);
    }
  }

  Vec when(const Rule& rule, std::size_t i, const Vec& value) const {
    const Vec equity = load(equity_ + i);
    return select((equity > Vec(rule.above)) & (equity < Vec(rule.below)), value, Vec(0.0));
  }

  // The share is the schedule's plus the steps taken so far, and stays between 0 and 1.
  void set_share(std::size_t year) {
    for (const Rule& rule : plan_.rules)
      for (std::size_t i = 0; i < n_; i += kWidth)
        store(steps_ + i, load(steps_ + i) + when(rule, i, Vec(rule.share)));
    const Vec planned(plan_.shares[year]);
    for (std::size_t i = 0; i < n_; i += kWidth) {
      const Vec share = min(max(planned + load(steps_ + i), Vec(0.0)), Vec(1.0));
      store(change_ + i, share - load(share_ + i));
      store(steps_ + i, share - planned);
      store(share_ + i, share);
    }
  }

  // Weights follow the schedule's changes, and then as much of each rule's step as leaves none negative.
  void set_weights(std::size_t year) {
    for (std::size_t i = 0; i < n_; i += kWidth) {
      Vec sum(0.0);
      for (std::size_t asset = 0; asset < plan_.assets; ++asset) {
        const std::vector<double>& planned = plan_.sources[asset].factors;
        const double change = year == 0 ? 0 : planned[year] - planned[year - 1];
        const Vec weight = max(load(weights_[asset] + i) + change, Vec(0.0));
        store(weights_[asset] + i, weight);
        sum += weight;
      }
      const Vec scale = 1.0 / sum;
      for (Block& weight : weights_) store(weight + i, load(weight + i) * scale);
      for (const Rule& rule : plan_.rules) {
        Vec part = when(rule, i, Vec(1.0));
        for (std::size_t asset = 0; asset < rule.weights.size(); ++asset)
          if (rule.weights[asset] < 0) part = min(part, load(weights_[asset] + i) / -rule.weights[asset]);
        for (std::size_t asset = 0; asset < rule.weights.size(); ++asset)
          store(weights_[asset] + i, max(load(weights_[asset] + i) + part * rule.weights[asset], Vec(0.0)));
      }
    }
  }

  // The portfolio's return and the gross claims.
  void draw(std::size_t year, RandomBlock& independent) {
    auto stream = static_cast<std::uint32_t>(year + 1) * kStreamsPerYear;
    Block* next = draws_.data();
    for (std::size_t group = 0; group < joints_.size(); ++group, stream += kStreamsPerGroup) {
      joints_[group].sample_latent(seed_, stream, first_, n_, next);
      next += plan_.groups[group].sources.size();
    }
    for (std::size_t k = joined_; k < order_.size(); ++k) independent.uniforms(draws_[k]);

    fill(returns_, 0);
    fill(claims_, 0);
    for (std::size_t k = 0; k < order_.size(); ++k) {
      const Source& source = plan_.sources[order_[k]];
      risk::DEPLIFE_ISA::look_up(*source.quantiles, draws_[k], padded(n_), draws_[k]);
      const bool is_asset = order_[k] < plan_.assets;
      Block& sum = is_asset ? returns_ : claims_;
      const Vec factor(source.factors[year]);
      const auto add_product = [](const Vec& x, const Vec& y, const Vec& rest) {
        return mul_add(x, y, rest);
      };
      const auto add_scaled = [&](const Vec& x, const Vec& rest) { return mul_add(x, factor, rest); };
      const auto add_both = [&](const Vec& x, const Vec& y, const Vec& rest) {
        return add_scaled(x * y, rest);
      };
      if (is_asset && moves_weights_)
        pass(n_, sum, add_product, draws_[k], weights_[order_[k]], sum);
      else if (source.follows_share)
        pass(n_, sum, add_both, draws_[k], share_, sum);
      else
        pass(n_, sum, add_scaled, draws_[k], sum);
    }
  }

  void close_accounts(std::size_t year) {
    const Plan& plan = plan_;
    const Vec settlement(plan.settlement_cost);
    const auto with_cover = [&](const Vec& gross) {
      return mul_add(gross, settlement,
                     risk::DEPLIFE_ISA::ramp_sum(plan.retained, plan.retained_base, gross));
    };
    if (plan.reinsured)
      pass(n_, claims_, with_cover, claims_);
    else
      pass(n_, claims_, [&](const Vec& gross) { return mul_add(gross, settlement, gross); }, claims_);

    const Vec market(plan.market[year]);
    const Vec change_cost(plan.change_cost * plan.market[year] * plan.market[year]);
    const Vec minimum(plan.minimum_capital);
    const Vec kept(1 - plan.cover_rate);
    const Vec kept_when_weak = kept * plan.response;
    const Vec upfront(plan.upfront_cost);
    const Vec price(plan.cover_price[year]);
    const Vec tax_rate(plan.tax_rate);
    const Vec stops_below(plan.stop_at_ruin ? 0.0 : -kInfinity);
    const auto next_equity = [&](const Vec& equity, const Vec& share, const Vec& change, const Vec& level,
                                 const Vec& returns, const Vec& claims) {
      const Vec margin = select(equity < minimum, kept_when_weak, kept) * level - upfront;
      const Vec inflow = margin * share * market - change_cost * change * change - price;
      const Vec earnings = returns * (equity + inflow) + inflow - claims;
      return select(equity < stops_below, equity, equity + earnings - tax_rate * max(earnings, Vec(0.0)));
    };
    pass(n_, equity_, next_equity, equity_, share_, change_, level_, returns_, claims_);
  }

  // Lanes past the last path count as d = 0, which is inside the range of the paths that set the frame.
  void tally_year(std::size_t year, std::array<double, kYearFigures>& figures) {
    const Vec centre(frame_.centres[year]);
    const Vec inverse_scale(1 / frame_.scales[year]);
    const Vec discount(plan_.discounts[year]);
    Vec sum(0.0);
    Vec negatives(0.0);
    Vec ruined(0.0);
    Vec least(figures[kLeast]);
    Vec greatest(figures[kGreatest]);
    for (std::size_t i = 0, n = n_; i < n; i += kWidth) {
      const Vec counted = load(counted_ + i);
      const Vec equity = load(equity_ + i);
      const Vec d = select(counted > Vec(0.0), (equity - centre) * inverse_scale, Vec(0.0));
      const Vec negative = select(equity < Vec(0.0), counted, Vec(0.0));
      const Vec years = load(years_in_ruin_ + i) + negative;
      store(years_in_ruin_ + i, years);
      store(deficit_ + i, load(deficit_ + i) - negative * equity * discount);
      store(distance_ + i, d);
      sum += d;
      negatives += negative;
      ruined += min(years, Vec(1.0));
      least = min(least, d);
      greatest = max(greatest, d);
    }
    figures[kD] += lane_sum(sum);
    figures[kNegative] += lane_sum(negatives);
    figures[kRuined] += lane_sum(ruined);
    double lanes[2][kWidth];
    store(lanes[0], least);
    store(lanes[1], greatest);
    for (std::size_t lane = 0; lane < kWidth; ++lane) {
      figures[kLeast] = min(figures[kLeast], lanes[0][lane]);
      figures[kGreatest] = max(figures[kGreatest], lanes[1][lane]);
    }
  }

  // Keys of negative distances are moved up by kOctaves, so that both signs share one run of bins.
  void count(std::uint32_t* counts) const {
    constexpr auto kSpan = static_cast<double>(std::uint64_t{1} << kOctaves);
    constexpr unsigned kShift = 52 - kBinBits;
    constexpr std::uint64_t kFirst = std::bit_cast<std::uint64_t>(1.0) >> kShift;
    Block keys;
    const auto key = [](const Vec& d) {
      const Vec size = select(abs(d) < Vec(kSpan - 2), abs(d) + 1.0, Vec(kSpan - 1));
      return select(d < Vec(0.0), size * kSpan, size);
    };
    pass(n_, keys, key, distance_);
    for (std::size_t i = 0, n = n_; i < n; ++i)
      ++counts[(std::bit_cast<std::uint64_t>(keys.values[i]) >> kShift) - kFirst];
  }

  void tally_paths(std::array<double, kPathSums>& totals) const {
    Vec sums[kPathSums];
    for (Vec& sum : sums) sum = Vec(0.0);
    for (std::size_t i = 0; i < n_; i += kWidth) {
      const Vec d = load(distance_ + i);
      const Vec years = load(years_in_ruin_ + i);
      const Vec deficit = load(deficit_ + i);
      sums[kD2] += d * d;
      sums[kD3] += d * d * d;
      sums[kD4] += (d * d) * (d * d);
      sums[kYears] += years;
      sums[kYears2] += years * years;
      sums[kE] += deficit;
      sums[kE2] += deficit * deficit;
      sums[kDR] += d * min(years, Vec(1.0));
      sums[kDE] += d * deficit;
    }
    for (std::size_t k = 0; k < kPathSums; ++k) totals[k] += lane_sum(sums[k]);
  }

  Block equity_, state_, level_, share_, change_, steps_, returns_, claims_;
  Block distance_, years_in_ruin_, deficit_, counted_;
  const Plan& plan_;
  const Frame& frame_;
  std::uint64_t seed_;
  std::uint64_t first_ = 0;
  std::size_t n_ = 0;
  std::vector<Joint> joints_;
  std::vector<std::size_t> order_;  // the source of each of draws_: the groups' members, then the rest
  std::size_t joined_ = 0;
  std::vector<Block> draws_;
  std::vector<Block> weights_;
  bool moves_weights_ = false;
};

}  // namespace

Totals run_paths(const Plan& plan, const Frame& frame, std::uint64_t seed, std::uint64_t first, std::size_t n,
                 Records records) {
  Totals totals;
  totals.years.resize(plan.years);
  Paths paths(plan, frame, seed);
  for (std::size_t start = 0; start < n; start += kBlock) {
    double* rows = records.paths == nullptr ? nullptr : records.paths + start * (plan.years + 1);
    paths.run(first + start, std::min(kBlock, n - start), totals, {records.counts, rows});
  }
  return totals;
}

}  // namespace deplife::dfa::DEPLIFE_ISA
