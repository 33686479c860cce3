#include "dfa/paths.hpp"

#include <algorithm>
#include <bit>
#include <functional>
#include <numeric>

#include "copulas/blocks.hpp"
#include "distributions/ramps.hpp"
#include "numerics/maths.hpp"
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
      : plan_(plan),
        frame_(frame),
        seed_(seed),
        draws_(plan.sources.size()),
        weights_(plan.assets),
        reserve_levels_(plan.reserves),
        losses_carried_(plan.carry_forward) {
    for (const Group& group : plan.groups) {
      joints_.emplace_back(group.copula);
      order_.insert(order_.end(), group.sources.begin(), group.sources.end());
    }
    joined_ = order_.size();
    for (std::size_t source = 0; source < plan.sources.size(); ++source)
      if (std::ranges::find(order_, source) == order_.end()) order_.push_back(source);
    places_.resize(order_.size());
    for (std::size_t k = 0; k < order_.size(); ++k) places_[order_[k]] = k;
    has_covers_ = std::ranges::any_of(plan.sources, [](const Source& x) { return !x.cover.empty(); });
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
      if (!plan_.inflation.empty()) inflate(year);
      if (has_covers_) cover_sources(year);
      settle_claims();
      if (plan_.reserves > 0) run_off(year);
      if (plan_.carry_forward > 0)
        close_accounts<true>(year);
      else
        close_accounts<false>(year);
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
    fill(prices_, 1);
    for (Block& level : reserve_levels_) fill(level, 1);
    for (Block& loss : losses_carried_) fill(loss, 0);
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

  // Every source, and from them the portfolio's return and the claims that have no cover of their own.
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
      if (order_[k] >= plan_.assets + plan_.claims || !source.cover.empty()) continue;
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

  void inflate(std::size_t year) {
    fill(rise_, 1 + plan_.inflation[year]);
    if (plan_.sources.size() > plan_.assets + plan_.claims + plan_.reserves)
      pass(n_, rise_, std::plus(), rise_, draws_[places_.back()]);
    pass(n_, prices_, std::multiplies(), prices_, rise_);
    pass(n_, claims_, std::multiplies(), claims_, prices_);
  }

  // Adds what each source's own cover leaves to the claims. Its other costs are kept from the later covers.
  void cover_sources(std::size_t year) {
    using reinsurance::kFirstLayer, reinsurance::kLosses, reinsurance::kNet;
    fill(cover_costs_, 0);
    for (std::size_t k = plan_.assets; k < plan_.assets + plan_.claims; ++k) {
      const Source& source = plan_.sources[k];
      if (source.cover.empty()) continue;
      const std::size_t layers = layer_count(source.cover);
      outcome_.assign((kFirstLayer + 2 * layers) * kBlock, 0);
      const auto column = [&](std::size_t place) { return outcome_.data() + place * kBlock; };
      Block scales;
      pass(n_, scales, [&](const Vec& prices) { return prices * source.factors[year]; }, prices_);
      if (source.follows_share) pass(n_, scales, std::multiplies(), scales, share_);
      cede(source, draws_[places_[k]], scales);
      const auto add_settlement = [&](const Vec& costs, const Vec& gross, const Vec& net) {
        return costs + (gross - net) * plan_.settlement_cost;
      };
      pass(n_, claims_, std::plus(), claims_, column(kNet));
      pass(n_, cover_costs_, add_settlement, cover_costs_, column(kLosses), column(kNet));
      for (std::size_t layer = 0; layer < layers; ++layer)
        pass(n_, cover_costs_, std::plus(), cover_costs_, column(kFirstLayer + layers + layer));
    }
  }

  // A picked year's claims are drawn again from its number, so none need be kept.
  void cede(const Source& source, Block& drawn, const Block& scales) {
    const RankedYears& ranked = source.ranked;
    const reinsurance::Outcome out{outcome_.data(), kBlock};
    std::uint64_t numbers[kBlock];
    std::uint64_t counts[kBlock];
    if (ranked.size == 0) {
      pass(n_, drawn, std::multiplies(), drawn, scales);
      std::iota(numbers, numbers + n_, std::uint64_t{0});
      std::fill_n(counts, n_, 1);
      reinsurance::DEPLIFE_ISA::cede_given(source.cover, {numbers, counts, drawn, nullptr}, n_, out);
      return;
    }
    const auto last = static_cast<double>(ranked.size - 1);
    for (std::size_t i = 0; i < n_; ++i) {
      const auto place = static_cast<std::size_t>(min(last, max(0.0, drawn.values[i])));
      numbers[i] = ranked.years[2 * place];
      counts[i] = ranked.years[2 * place + 1];
    }
    const reinsurance::DrawnYears years{ranked.claim.get(), ranked.seed, numbers, counts, scales};
    reinsurance::DEPLIFE_ISA::cede_drawn(source.cover, years, n_, out);
  }

  // A reserve is its expected size times its level, which starts at 1. It earns the year's return.
  void run_off(std::size_t year) {
    if (plan_.inflation.empty()) fill(rise_, 1);
    for (std::size_t k = 0; k < plan_.reserves; ++k) {
      const std::size_t place = plan_.assets + plan_.claims + k;
      const double expected = plan_.sources[place].factors[year];
      const double spread = plan_.sources[place].spreads[year];
      Block& change = draws_[places_[place]];
      Block& level = reserve_levels_[k];
      const auto drawn = [&](const Vec& z, const Vec& rise) { return rise * exp((z - spread / 2) * spread); };
      const auto add_loss = [&](const Vec& claims, const Vec& size, const Vec& factor, const Vec& returns) {
        return claims + size * expected * (factor - 1.0 - returns);
      };
      pass(n_, change, drawn, change, rise_);
      pass(n_, claims_, add_loss, claims_, level, change, returns_);
      pass(n_, level, std::multiplies(), level, change);
    }
  }

  // Turns the claims into what they cost, after the covers on the total.
  void settle_claims() {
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
    if (has_covers_) pass(n_, claims_, std::plus(), claims_, cover_costs_);
  }

  // The profit that earlier losses leave. They lie in a ring, where this year's replaces the oldest.
  Vec taxable(std::size_t year, std::size_t i, const Vec& earnings) {
    const std::size_t span = losses_carried_.size();
    Vec profit = max(earnings, Vec(0.0));
    for (std::size_t k = 0, place = year % span; k < span; ++k, place = place + 1 == span ? 0 : place + 1) {
      const Vec loss = load(losses_carried_[place] + i);
      store(losses_carried_[place] + i, max(loss - profit, Vec(0.0)));
      profit = max(profit - loss, Vec(0.0));
    }
    store(losses_carried_[year % span] + i, max(-earnings, Vec(0.0)));
    return profit;
  }

  template <bool kCarriesLosses>
  void close_accounts(std::size_t year) {
    const Plan& plan = plan_;
    const Vec market(plan.market[year]);
    const Vec change_cost(plan.change_cost * plan.market[year] * plan.market[year]);
    const Vec minimum(plan.minimum_capital);
    const Vec kept(1 - plan.cover_rate);
    const Vec kept_when_weak = kept * plan.response;
    const Vec upfront(plan.upfront_cost);
    const Vec price(plan.cover_price[year]);
    const Vec tax_rate(plan.tax_rate);
    const Vec stops_below(plan.stop_at_ruin ? 0.0 : -kInfinity);
    for (std::size_t i = 0, n = n_; i < n; i += kWidth) {
      const Vec equity = load(equity_ + i);
      const Vec change = load(change_ + i);
      const Vec margin = select(equity < minimum, kept_when_weak, kept) * load(level_ + i) - upfront;
      const Vec inflow = margin * load(share_ + i) * market - change_cost * change * change - price;
      const Vec earnings = load(returns_ + i) * (equity + inflow) + inflow - load(claims_ + i);
      const Vec profit = kCarriesLosses ? taxable(year, i, earnings) : max(earnings, Vec(0.0));
      store(equity_ + i, select(equity < stops_below, equity, equity + earnings - tax_rate * profit));
    }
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
  Block rise_, prices_, cover_costs_;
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
  std::vector<Block> reserve_levels_;
  std::vector<Block> losses_carried_;
  std::vector<std::size_t> places_;  // of each source among draws_
  std::vector<double> outcome_;
  bool moves_weights_ = false;
  bool has_covers_ = false;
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
