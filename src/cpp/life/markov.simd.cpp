// The four-state and six-state Markov models.
//
// The chance that a life is widowed and alive is a stock, fed by the partner's deaths and drained by
// its own. It is carried from knot to knot, with the inflow over each step found by Gauss-Legendre
// quadrature, so the cost is linear in the number of times.
#include <algorithm>
#include <functional>

#include "life/markov_monthly.hpp"
#include "life/mesh.hpp"

namespace deplife::life::DEPLIFE_ISA {
namespace {

constexpr double kStepTolerance = 2e-9;
constexpr std::size_t kMostPoints = 48;
constexpr std::size_t kFewestMonths = 96;

// Summed hazards at some times: under each life's law, under the one that it follows when widowed if that
// is another, and under the latter a bereavement period on.
struct Summed {
  Buffer now[2];
  Buffer alone[2];
  Buffer later[2];
};

class MarkovCouple final : public Couple {
 public:
  MarkovCouple(const Model& model, bool exact) : Couple(model), exact_(exact) {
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
      const Links& links = model_.links_of(laws_[axis]);
      factors_[axis] = model_.multipliers[static_cast<std::size_t>(links.role)];
      widowed_laws_[axis] = alive_[axis] ? links.widowed : -1;
      if (moves(axis)) bind(widows_[axis], lives, axis, links.widowed, Anchor::valuation);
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
      if (needs.alive[0] || needs.alive[1]) survivor_curve(alive_[0] ? 0 : 1, grid, out);
    } else if (!is_nan(needs.x_until)) {
      curves_with_x_held(grid, needs.x_until, out);
    } else if (needs.alive[0] || needs.alive[1]) {
      const bool monthly = !exact_ && !needs.reversionary && 12 * grid.step == 1 && grid.n >= kFewestMonths;
      if (!monthly || !monthly_.curves(lives(), grid, needs, out)) march(grid, needs, kInfinity, out);
    } else if (needs.both) {
      both_alive(grid, out.both.data());
    }
    for (const int axis : {0, 1}) {
      if (needs.plain[axis]) plain_curve(axis, grid, needs, out);
    }
  }

  std::optional<MarkovLives> as_markov() override { return lives(); }

  void follow(const Path& path) override {
    Couple::follow(path);
    for (const int axis : {0, 1}) {
      if (moves(axis)) widows_[axis].follow(path.factors[axis], path.years);
    }
  }

  double horizon(int axis, double from) override {
    const double own = Couple::horizon(axis, from);
    return moves(axis) ? max(own, horizon_of(widows_[axis], widowed_laws_[axis], from)) : own;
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
    for (const int axis : {0, 1}) {
      if (moves(axis)) widows_[axis].add_kinks(until, breaks);
    }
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

  MarkovLives lives() {
    return {{people_, people_ + 1}, {&widow(0), &widow(1)}, {factors_[0], factors_[1]}, model_.shock_rate};
  }
  bool moves(int axis) const { return widowed_laws_[axis] >= 0; }
  Person& widow(int axis) { return moves(axis) ? widows_[axis] : people_[axis]; }
  double* alone(Summed& summed, int axis) const {
    return (moves(axis) ? summed.alone : summed.now)[axis].data();
  }

  // x is alive at `until` and y later, unless y was widowed by then.
  void curves_with_x_held(const Grid& grid, double until, Curves& out) {
    march(moment(until), {{true, false}, true}, kInfinity, out);
    const double x_alive = out.alive[0][0];
    const Needs of_y{{false, true}, true};
    march(grid, of_y, until, out);
    double* widowed_early = out.alive[0].data();
    pass(grid.n, widowed_early, std::minus<>(), out.alive[1].data(), out.both.data());
    march(grid, of_y, kInfinity, out);
    pass(grid.n, out.both.data(), std::minus<>(), out.alive[1].data(), widowed_early);
    fill(grid.n, out.alive[0].data(), x_alive);
  }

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
    widow(axis).accumulate(moment(own.bereavement_years), grief);
    double* alive = out.alive[axis].data();
    widow(axis).accumulate(grid, alive);
    pass(
        grid.n, alive,
        [&](const Vec& summed) {
          const Vec early = min(summed, Vec(grief[0]));
          return exp(-own.bereaved * early - own.widowed * (summed - early));
        },
        alive);
  }

  Mesh& mesh_for(const Grid& grid, const Needs& needs, double deaths_until) {
    const double until =
        grid.time(grid.n - 1) + max(factors_[0].bereavement_years, factors_[1].bereavement_years);
    Lags lags{};
    rough_.clear();
    for (const int axis : {0, 1}) {
      if (needs.alive[axis]) lags[axis] = factors_[axis].bereavement_years;
      for (const Person* person : {&people_[axis], moves(axis) ? &widows_[axis] : nullptr}) {
        if (person == nullptr) continue;
        person->add_kinks(until, rough_);
        person->add_singularities(until, rough_);
      }
    }
    if (deaths_until < until) rough_.push_back(deaths_until);
    std::sort(rough_.begin(), rough_.end());
    // A mesh is kept for each short grid that other policies may use too; the first is for all else.
    const bool shared = grid.growth != nullptr && rough_.empty() && grid.n < 128;
    const auto span = static_cast<std::size_t>(grid.offsets[grid.n - 1]);
    std::unique_ptr<Mesh>& mesh = meshes_[shared ? 1 + (span + 5 * grid.n) % (std::size(meshes_) - 1) : 0];
    if (!mesh) mesh = std::make_unique<Mesh>();
    mesh->fit(grid, lags, rough_);
    return *mesh;
  }

  void sum_hazards(Points& points, const Needs& needs, Summed& out, Buffer* hazards) {
    const std::size_t n = points.times.size();
    for (const int axis : {0, 1}) {
      people_[axis].accumulate(points.grid(), out.now[axis].reserve(n),
                               hazards != nullptr ? hazards[axis].reserve(n) : nullptr);
      if (moves(axis)) widows_[axis].accumulate(points.grid(), out.alone[axis].reserve(n));
      if (needs.alive[axis] && grieves(axis))
        widow(axis).accumulate(points.grid(factors_[axis].bereavement_years), out.later[axis].reserve(n));
    }
  }

  // Chooses each vector of steps' number of points from Gauss's error term.
  void choose_rules(Mesh& mesh, double both_at_first_time) {
    Roughness roughness[2];
    for (const int axis : {0, 1}) roughness[axis] = people_[axis].roughness();

    double own_rate[2];
    for (const int axis : {0, 1}) {
      const Multipliers& own = factors_[axis];
      own_rate[axis] = max(abs(own.widowed - own.married), abs(own.bereaved - own.married));
      if (moves(axis)) own_rate[axis] = own.married;
    }
    const Vec importance(1 / (max(both_at_first_time, 1e-200) * kStepTolerance));
    const double* knots = mesh.knots().times.data();
    rules_.clear();
    for (std::size_t i = 0; i < mesh.steps(); i += kWidth) {
      const auto rise = [i](const double* values) { return load(values + i + 1) - load(values + i); };
      const Vec length = rise(knots);
      const Vec x = rise(at_knots_.now[0].data());
      const Vec y = rise(at_knots_.now[1].data());
      const auto own_change = [&](const Roughness& law, const Vec& hazard) {
        const Vec plain = law.per_year * length + law.per_hazard * hazard;
        return law.per_log_age == 0 ? plain : plain + law.per_log_age * length / (law.age + load(knots + i));
      };
      Vec change = model_.shock_rate * length +
                   max(own_change(roughness[0], x), own_change(roughness[1], y)) +
                   max(own_rate[0] * x + factors_[1].married * y, own_rate[1] * y + factors_[0].married * x);
      for (const int axis : {0, 1}) {
        if (!moves(axis)) continue;
        const Vec summed = rise(at_knots_.alone[axis].data());
        change += own_change(widows_[axis].roughness(), summed) +
                  max(factors_[axis].widowed, factors_[axis].bereaved) * summed;
      }
      const Vec square = min(change * change, Vec(1e5));
      const Vec weight = min(load(both_.data() + i) * importance, Vec(1 / kStepTolerance));
      if (all(weight < Vec(1e-3))) {
        rules_.push_back(&no_flow_);
        continue;
      }
      std::size_t points = 1;
      for (Vec error = weight * square * error_ratio_[1]; points < kMostPoints && any(error > Vec(1.0));) {
        error *= square * error_ratio_[++points];
      }
      if (legendre_[points] == nullptr) legendre_[points] = &gauss_legendre(points);
      rules_.push_back(legendre_[points]);
    }
  }

  // What the partner's deaths in each step add to the stocks by its end, and the share of them that the step
  // keeps. One stock stays bereaved for good. With `Grieves`, the other has come through the period and gone
  // on at the widowed rate; it is counted a period later.
  template <bool Grieves>
  void find_flows(Mesh& mesh, int axis) {
    const double* knots = mesh.knots().times.data();
    const Multipliers own = factors_[axis];
    const double partner_factor = factors_[1 - axis].married;
    const double* partner_hazard = hazards_[1 - axis].data();
    const double* log_both = log_both_.data();
    const double* const at_knots[] = {alone(at_knots_, axis), at_knots_.later[axis].data()};
    const double* const at_nodes[] = {alone(at_nodes_, axis), at_nodes_.later[axis].data()};
    const double rates[] = {own.bereaved, own.widowed};
    constexpr int kStocks = Grieves ? 2 : 1;
    for (std::size_t i = 0, node = 0; i < mesh.steps(); i += kWidth) {
      Vec at_end[kStocks], sums[kStocks];
      for (int k = 0; k < kStocks; ++k) {
        at_end[k] = load(at_knots[k] + i + 1);
        sums[k] = Vec(0.0);
        store(kept_[k].data() + i, decay(rates[k] * (load(at_knots[k] + i) - at_end[k])));
      }
      for (const double weight : rules_[i / kWidth]->weights) {
        const Vec deaths = weight * load(partner_hazard + node);
        const Vec both = load(log_both + node);
        const Vec now = load(at_nodes[0] + node);
        sums[0] += deaths * decay(both + own.bereaved * (now - at_end[0]));
        if constexpr (Grieves) {
          const Vec later = load(at_nodes[1] + node);
          sums[1] += deaths * decay(both + own.bereaved * (now - later) + own.widowed * (later - at_end[1]));
        }
        node += kWidth;
      }
      const Vec scale = partner_factor * (load(knots + i + 1) - load(knots + i));
      for (int k = 0; k < kStocks; ++k)
        store(stocks_[k].data() + i + 1, select(at_end[k] < Vec(kCertainDeath), scale * sums[k], Vec(0.0)));
    }
  }

  // In its table's last instant the partner's hazard has no bound, and with a low multiplier many die then.
  void add_last_deaths(Mesh& mesh, int axis) {
    const std::vector<double>& knots = mesh.knots().times;
    const double end = people_[1 - axis].years_left();
    const auto last = std::lower_bound(knots.begin(), knots.end(), end - 1.5 * kLastInstant);
    const Multipliers& own = factors_[axis];
    const double partner = factors_[1 - axis].married;
    const bool together = abs(people_[axis].years_left() - end) < kLastInstant;
    const double* now = alone(at_knots_, axis);
    for (auto i = static_cast<std::size_t>(last - knots.begin()); i < mesh.steps() && knots[i] < end; ++i) {
      const double deaths = (both_[i] - both_[i + 1]) * (together ? partner / (partner + own.married) : 1.0);
      stocks_[0].data()[i + 1] = now[i + 1] < kCertainDeath ? deaths : 0;
      if (!grieves(axis)) continue;
      const double later = at_knots_.later[axis][i + 1];
      stocks_[1].data()[i + 1] =
          later < kCertainDeath ? deaths * exp(own.bereaved * (now[i + 1] - later)) : 0;
    }
  }

  // The stocks at each knot.
  template <bool Grieves>
  void carry(Mesh& mesh, int axis, double deaths_until) {
    double* const stocks[] = {stocks_[0].reserve(mesh.steps() + 1), stocks_[1].reserve(mesh.steps() + 1)};
    const double* const kept[] = {kept_[0].reserve(mesh.steps()), kept_[1].reserve(mesh.steps())};
    find_flows<Grieves>(mesh, axis);
    add_last_deaths(mesh, axis);
    for (std::size_t i = mesh.steps(); i > 0 && mesh.knots().times[i] > deaths_until + kRounding; --i)
      stocks[0][i] = stocks[1][i] = 0;
    double levels[] = {stocks[0][0] = 0, stocks[1][0] = 0};
    for (std::size_t i = 0; i < mesh.steps(); ++i) {
      for (int k = 0; k < (Grieves ? 2 : 1); ++k)
        stocks[k][i + 1] = levels[k] = levels[k] * kept[k][i] + stocks[k][i + 1];
    }
  }

  void find_log_both(const std::vector<double>& times, Summed& summed) {
    const Vec x(-factors_[0].married), y(-factors_[1].married), shock(-model_.shock_rate);
    pass(
        times.size(), log_both_.reserve(times.size()),
        [=](const Vec& t, const Vec& own, const Vec& other) { return x * own + y * other + shock * t; },
        times.data(), summed.now[0].data(), summed.now[1].data());
  }

  // A life that is widowed after `deaths_until` is left out.
  void march(const Grid& grid, const Needs& needs, double deaths_until, Curves& out) {
    Mesh& mesh = mesh_for(grid, needs, deaths_until);
    const std::vector<double>& knots = mesh.knots().times;
    const std::size_t* places = mesh.places();
    sum_hazards(mesh.knots(), needs, at_knots_, nullptr);
    find_log_both(knots, at_knots_);
    exp_unit(Span{log_both_.data(), knots.size()}, Slot{both_.reserve(knots.size()), knots.size()},
             Slot{log_both_.data(), knots.size()});
    for (std::size_t i = 0; i < grid.n; ++i) out.both.data()[i] = both_[places[i]];

    choose_rules(mesh, out.both[0]);
    Points& nodes = mesh.nodes(rules_);
    sum_hazards(nodes, needs, at_nodes_, hazards_);
    find_log_both(nodes.times, at_nodes_);
    for (const int axis : {0, 1}) {
      if (!needs.alive[axis]) continue;
      grieves(axis) ? carry<true>(mesh, axis, deaths_until) : carry<false>(mesh, axis, deaths_until);
      double* alive = out.alive[axis].data();
      for (std::size_t i = 0; i < grid.n; ++i) alive[i] = out.both[i] + stocks_[0][places[i]];
      if (grieves(axis)) end_bereavement(mesh, axis, grid.n, alive);
      std::fill(alive + grid.n, alive + padded(grid.n), 0.0);
    }
    std::fill(out.both.data() + grid.n, out.both.data() + padded(grid.n), 0.0);
  }

  // So far a survivor has stayed bereaved for good. This takes out those bereaved for longer than the
  // period, and puts in those who came through it and went on at the widowed rate.
  void end_bereavement(const Mesh& mesh, int axis, std::size_t n, double* alive) {
    const Multipliers own = factors_[axis];
    double* change = stocks_[1].data();
    pass(
        mesh.steps() + 1, change,
        [&](const Vec& recovered, const Vec& stock, const Vec& from, const Vec& to) {
          return recovered - stock * decay(own.bereaved * (from - to));
        },
        change, stocks_[0].data(), alone(at_knots_, axis), at_knots_.later[axis].data());
    const std::size_t* places = mesh.lagged_places(axis);
    for (std::size_t i = 0; i < n; ++i) alive[i] = max(alive[i] + change[places[i]], 0.0);
  }

  Multipliers factors_[2];
  Person widows_[2];
  MonthlyMarkov monthly_;
  bool exact_;
  int widowed_laws_[2] = {-1, -1};
  std::unique_ptr<Mesh> meshes_[256];
  std::vector<double> rough_;
  StepRules rules_;
  const QuadratureRule no_flow_{};
  Summed at_knots_, at_nodes_;
  Buffer hazards_[2], both_, log_both_, kept_[2], stocks_[2];
  // Gauss's error constant for n points over that for n - 1.
  double error_ratio_[kMostPoints + 1] = {};
  const QuadratureRule* legendre_[kMostPoints + 1] = {};
};

}  // namespace

std::unique_ptr<Couple> make_markov_couple(const Model& model, bool exact) {
  return std::make_unique<MarkovCouple>(model, exact);
}

}  // namespace deplife::life::DEPLIFE_ISA
