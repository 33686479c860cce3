// The four-state and six-state Markov models.
//
// The chance that a life is widowed and alive is a stock, fed by the partner's deaths and drained by
// its own. It is carried from knot to knot, with the inflow over each step found by Gauss-Legendre
// quadrature, so the cost is linear in the number of times.
#include <algorithm>

#include "life/couple.hpp"
#include "numerics/quadrature.hpp"

namespace deplife::life::DEPLIFE_ISA {
namespace {

constexpr double kLongestStep = 2.5;
constexpr double kSameTime = 1e-12;
constexpr double kStepTolerance = 2e-9;
constexpr std::size_t kMostPoints = 48;

// Summed hazards at some times; `later` is the same a bereavement period on.
struct Summed {
  Buffer now[2];
  Buffer later[2];
};

class MarkovCouple final : public Couple {
 public:
  explicit MarkovCouple(const Model& model) : Couple(model) {
    double constant = 1.0 / 24;
    for (std::size_t points = 1; points <= kMostPoints; ++points) {
      const auto n = static_cast<double>(points);
      error_ratio_[points] = constant;
      constant = std::pow(n + 1, 4) * (2 * n + 1) / ((2 * n + 3) * std::pow((2 * n + 1) * (2 * n + 2), 3));
    }
  }

  void start(const Lives& lives) override {
    bind(lives, Anchor::valuation);
    for (const int axis : {0, 1}) {
      factors_[axis] = model_.multipliers[static_cast<std::size_t>(laws_[axis])];
      Multipliers& own = factors_[axis];
      if (!alive_[1 - axis]) own.bereavement_years -= lives.duration - lives.died[1 - axis];
      if (!alive_[axis] || own.bereavement_years <= 0 || own.bereaved == own.widowed) {
        own.bereavement_years = 0;
        own.bereaved = own.widowed;
      }
      smooth_from_ = max(smooth_from_, own.bereavement_years);
    }
  }

  void curves(const Grid& grid, const Needs& needs, Curves& out) override {
    for (const int axis : {0, 1}) out.alive[axis].reserve(grid.n);
    out.both.reserve(grid.n);
    if (!(alive_[0] && alive_[1])) {
      survivor_curve(alive_[0] ? 0 : 1, grid, out);
    } else if (needs.alive[0] || needs.alive[1]) {
      march(grid, needs, out);
    } else {
      both_alive(grid, out.both.data());
    }
  }

  void first_death_density(int axis, const Grid& grid, double* out) override {
    double* both = both_.reserve(grid.n);
    both_alive(grid, both);
    people_[axis].accumulate(grid, at_knots_.now[axis].data(), out);
    pass(
        grid.n, out, [&](const Vec& hazard, const Vec& p) { return factors_[axis].married * hazard * p; },
        out, both);
  }

  double hazard_factor(int axis) override {
    return alive_[1 - axis] ? factors_[axis].married : factors_[axis].bereaved;
  }

  void add_kinks(double until, std::vector<double>& breaks) const override {
    const std::size_t first = breaks.size();
    Couple::add_kinks(until, breaks);
    const std::size_t last = breaks.size();
    for (const int axis : {0, 1}) {
      const double years = factors_[axis].bereavement_years;
      if (years == 0 || years >= until) continue;
      breaks.push_back(years);
      for (std::size_t i = first; i < last; ++i) {
        if (breaks[i] + years < until) breaks.push_back(breaks[i] + years);
      }
    }
  }

 private:
  bool grieves(int axis) const { return factors_[axis].bereavement_years > 0; }

  Vec log_both_alive(const Vec& time, const Vec& summed_x, const Vec& summed_y) const {
    return -factors_[0].married * summed_x - factors_[1].married * summed_y - model_.shock_rate * time;
  }

  void both_alive(const Grid& grid, double* out) {
    for (const int axis : {0, 1}) people_[axis].accumulate(grid, at_knots_.now[axis].reserve(grid.n));
    pass(
        grid.n, out,
        [&](const Vec& t, const Vec& x, const Vec& y) { return exp(log_both_alive(grid.start + t, x, y)); },
        grid.offsets, at_knots_.now[0].data(), at_knots_.now[1].data());
  }

  void survivor_curve(int axis, const Grid& grid, Curves& out) {
    const Multipliers& own = factors_[axis];
    double grief[kWidth];
    people_[axis].accumulate(moment(own.bereavement_years), grief);
    double* alive = out.alive[axis].data();
    people_[axis].accumulate(grid, alive);
    pass(
        grid.n, alive,
        [&](const Vec& summed) {
          const Vec early = min(summed, Vec(grief[0]));
          return exp(-own.bereaved * early - own.widowed * (summed - early));
        },
        alive);
  }

  // The wanted times, those times less a bereavement period, and wherever the integrands are rough.
  void lay_knots(const Grid& grid, const Needs& needs) {
    const double until = grid.time(grid.n - 1);
    wanted_.clear();
    for (const int axis : {0, 1}) {
      people_[axis].with([&](const auto& life) {
        life.add_kinks(until + longest_bereavement(), wanted_);
        life.add_singularities(until + longest_bereavement(), wanted_);
      });
    }
    std::sort(wanted_.begin(), wanted_.end());
    const auto merge_in = [&](std::size_t count, const auto& time_at) {
      knots_.resize(count);
      for (std::size_t i = 0; i < count; ++i) knots_[i] = time_at(i);
      if (wanted_.empty()) return wanted_.swap(knots_);
      merged_.resize(wanted_.size() + count);
      std::merge(wanted_.begin(), wanted_.end(), knots_.begin(), knots_.end(), merged_.begin());
      wanted_.swap(merged_);
    };
    merge_in(grid.n, [&](std::size_t i) { return grid.time(i); });
    unshifted_ = wanted_;
    double previous_lag = 0;
    for (const int axis : {0, 1}) {
      const double lag = factors_[axis].bereavement_years;
      if (!needs.alive[axis] || lag == 0 || lag == previous_lag) continue;
      merge_in(unshifted_.size(), [&](std::size_t i) { return unshifted_[i] - lag; });
      previous_lag = lag;
    }

    knots_.assign(1, 0.0);
    double last = 0;
    for (const double time : wanted_) {
      if (time > until) break;
      if (time - last <= kSameTime) continue;
      while (time - last > kLongestStep) knots_.push_back(last += kLongestStep / 2);
      knots_.push_back(last = time);
    }
    steps_ = knots_.size() - 1;
    knots_.resize(padded(steps_) + kWidth, last);  // the spare steps have no length
  }

  double longest_bereavement() const {
    return max(factors_[0].bereavement_years, factors_[1].bereavement_years);
  }

  void sum_hazards(const double* times, std::size_t n, const Needs& needs, Summed& out, Buffer* hazards) {
    growth_.clear();
    for (const int axis : {0, 1}) {
      people_[axis].accumulate({times, n, 0, &growth_}, out.now[axis].reserve(n),
                               hazards != nullptr ? hazards[axis].reserve(n) : nullptr);
      if (!needs.alive[axis] || !grieves(axis)) continue;
      people_[axis].accumulate({times, n, factors_[axis].bereavement_years, &growth_},
                               out.later[axis].reserve(n));
    }
  }

  // Chooses each vector of steps' number of points from Gauss's error term, and lays the nodes.
  std::size_t lay_nodes(double both_at_first_time) {
    Roughness roughness[2];
    for (const int axis : {0, 1})
      roughness[axis] = people_[axis].with([](const auto& life) { return life.roughness(); });

    double own_rate[2];
    for (const int axis : {0, 1}) {
      const Multipliers& own = factors_[axis];
      own_rate[axis] = max(abs(own.widowed - own.married), abs(own.bereaved - own.married));
    }
    const Vec importance(1 / (max(both_at_first_time, 1e-200) * kStepTolerance));
    double* nodes = nodes_.reserve(padded(steps_) * kMostPoints);
    std::size_t count = 0;
    rules_.clear();
    for (std::size_t i = 0; i < steps_; i += kWidth) {
      const auto rise = [i](const double* values) { return load(values + i + 1) - load(values + i); };
      const Vec length = rise(knots_.data());
      const Vec x = rise(at_knots_.now[0].data());
      const Vec y = rise(at_knots_.now[1].data());
      const auto own_change = [&](const Roughness& law, const Vec& hazard) {
        const Vec plain = law.per_year * length + law.per_hazard * hazard;
        return law.per_log_age == 0 ? plain
                                    : plain + law.per_log_age * length / (law.age + load(knots_.data() + i));
      };
      const Vec change =
          model_.shock_rate * length + max(own_change(roughness[0], x), own_change(roughness[1], y)) +
          max(own_rate[0] * x + factors_[1].married * y, own_rate[1] * y + factors_[0].married * x);
      const Vec square = min(change * change, Vec(1e5));
      const Vec weight = min(load(both_.data() + i) * importance, Vec(1 / kStepTolerance));
      if (all(weight < Vec(1e-3))) {
        rules_.push_back(nullptr);
        continue;
      }
      std::size_t points = 1;
      for (Vec error = weight * square * error_ratio_[1]; points < kMostPoints && any(error > Vec(1.0));) {
        error *= square * error_ratio_[++points];
      }
      if (legendre_[points] == nullptr) legendre_[points] = &gauss_legendre(points);
      rules_.push_back(legendre_[points]);
      for (const double place : legendre_[points]->nodes) {
        store(nodes + count, mul_add(length, Vec(place), load(knots_.data() + i)));
        count += kWidth;
      }
    }
    return count;
  }

  // The stock at each knot. `drain` is the summed hazard that empties it at `rate`, given at the knots
  // and at the nodes; `entry(node)` is the log of the share of the inflow that reaches it.
  template <class Entry>
  void carry(int axis, double rate, const double* drain_at_knots, const double* drain_at_nodes,
             std::size_t nodes, const Entry& entry, Buffer& out) {
    double* inflow = inflow_.reserve(nodes);
    std::size_t node = 0;
    for (std::size_t i = 0; i < steps_; i += kWidth) {
      const QuadratureRule* rule = rules_[i / kWidth];
      const Vec at_end = load(drain_at_knots + i + 1);
      for (const std::size_t last = node + (rule != nullptr ? rule->nodes.size() * kWidth : 0); node < last;
           node += kWidth) {
        store(inflow + node,
              load(log_both_.data() + node) + entry(node) - rate * (at_end - load(drain_at_nodes + node)));
      }
    }
    pass(nodes, inflow, [](const Vec& exponent) { return exp(max(exponent, Vec(-600.0))); }, inflow);

    double* stock = out.reserve(steps_ + 1);
    double* kept = kept_.reserve(steps_);
    const double* partner_hazard = hazards_[1 - axis].data();
    node = 0;
    for (std::size_t i = 0; i < steps_; i += kWidth) {
      Vec sum(0.0);
      if (const QuadratureRule* rule = rules_[i / kWidth]) {
        for (const double weight : rule->weights) {
          sum = mul_add(weight * load(partner_hazard + node), load(inflow + node), sum);
          node += kWidth;
        }
      }
      store(stock + i + 1,
            sum * factors_[1 - axis].married * (load(knots_.data() + i + 1) - load(knots_.data() + i)));
    }
    pass(
        steps_, kept, [rate](const Vec& from, const Vec& to) { return exp(rate * (from - to)); },
        drain_at_knots, drain_at_knots + 1);
    double level = stock[0] = 0;
    for (std::size_t i = 0; i < steps_; ++i) stock[i + 1] = level = level * kept[i] + stock[i + 1];
  }

  // Moves `index` on to the knot at `time`.
  void seek(double time, std::size_t& index) const {
    while (index < steps_ && knots_[index + 1] <= time + kSameTime) ++index;
  }

  void march(const Grid& grid, const Needs& needs, Curves& out) {
    lay_knots(grid, needs);
    sum_hazards(knots_.data(), knots_.size(), needs, at_knots_, nullptr);
    pass(
        knots_.size(), both_.reserve(knots_.size()),
        [&](const Vec& t, const Vec& x, const Vec& y) { return exp(log_both_alive(t, x, y)); }, knots_.data(),
        at_knots_.now[0].data(), at_knots_.now[1].data());
    places_.resize(grid.n);
    for (std::size_t i = 0, index = 0; i < grid.n; ++i) {
      seek(grid.time(i), index);
      places_[i] = index;
      out.both.data()[i] = both_[index];
    }

    const std::size_t nodes = lay_nodes(out.both[0]);
    sum_hazards(nodes_.data(), nodes, needs, at_nodes_, hazards_);
    pass(
        nodes, log_both_.reserve(nodes),
        [&](const Vec& t, const Vec& x, const Vec& y) { return log_both_alive(t, x, y); }, nodes_.data(),
        at_nodes_.now[0].data(), at_nodes_.now[1].data());
    for (const int axis : {0, 1}) {
      if (!needs.alive[axis]) continue;
      carry(
          axis, factors_[axis].bereaved, at_knots_.now[axis].data(), at_nodes_.now[axis].data(), nodes,
          [](std::size_t) { return Vec(0.0); }, stock_);
      double* alive = out.alive[axis].data();
      for (std::size_t i = 0; i < grid.n; ++i) alive[i] = out.both[i] + stock_[places_[i]];
      if (grieves(axis)) end_bereavement(axis, grid, nodes, alive);
      std::fill(alive + grid.n, alive + padded(grid.n), 0.0);
    }
    std::fill(out.both.data() + grid.n, out.both.data() + padded(grid.n), 0.0);
  }

  // So far a survivor has stayed bereaved for good. This takes out those bereaved for longer than the
  // period, and puts in those who came through it and went on at the widowed rate.
  void end_bereavement(int axis, const Grid& grid, std::size_t nodes, double* alive) {
    const Multipliers& own = factors_[axis];
    const double* now = at_nodes_.now[axis].data();
    const double* later = at_nodes_.later[axis].data();
    carry(
        axis, own.widowed, at_knots_.later[axis].data(), later, nodes,
        [&](std::size_t node) { return own.bereaved * (load(now + node) - load(later + node)); }, recovered_);
    pass(
        steps_ + 1, recovered_.data(),
        [&](const Vec& recovered, const Vec& stock, const Vec& from, const Vec& to) {
          return recovered - stock * exp(own.bereaved * (from - to));
        },
        recovered_.data(), stock_.data(), at_knots_.now[axis].data(), at_knots_.later[axis].data());
    for (std::size_t i = 0, index = 0; i < grid.n; ++i) {
      seek(grid.time(i) - own.bereavement_years, index);
      alive[i] = max(alive[i] + recovered_[index], 0.0);
    }
  }

  Multipliers factors_[2];
  std::vector<double> knots_, wanted_, merged_, unshifted_;
  std::vector<std::size_t> places_;
  std::vector<const QuadratureRule*> rules_;  // one for each vector of steps; null where nothing flows
  std::size_t steps_ = 0;
  Summed at_knots_, at_nodes_;
  GrowthCache growth_;
  Buffer hazards_[2], nodes_, both_, log_both_, inflow_, kept_, stock_, recovered_;
  // Gauss's error constant for n points over that for n - 1.
  double error_ratio_[kMostPoints + 1] = {};
  const QuadratureRule* legendre_[kMostPoints + 1] = {};
};

}  // namespace

std::unique_ptr<Couple> make_markov_couple(const Model& model) {
  return std::make_unique<MarkovCouple>(model);
}

}  // namespace deplife::life::DEPLIFE_ISA
