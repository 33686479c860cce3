// What all models share, and the model of two lives joined by a copula.
#include "life/couple.hpp"

#include <algorithm>
#include <functional>

#include "copulas/blocks.hpp"

namespace deplife::life::DEPLIFE_ISA {

void Couple::bind(const Lives& lives, Anchor anchor) {
  status_ = Status::fine;
  smooth_from_ = 0;
  for (const int axis : {1, 0}) {
    laws_[axis] = lives.law[axis];
    alive_[axis] = laws_[axis] >= 0 && is_nan(lives.died[axis]);
    // A death tells nothing about the survivor unless a copula joined the lives before it.
    if (laws_[axis] < 0 ||
        (!alive_[axis] && anchor == Anchor::valuation && lives.died[axis] <= lives.valued_at))
      continue;
    const Law& law = *model_.laws[static_cast<std::size_t>(laws_[axis])];
    const double issue = lives.age[axis] + law.shift;
    const double valuation = issue + lives.valued_at;
    ages_[axis] = issue + (alive_[axis] ? lives.duration : lives.died[axis]);
    const double origin =
        anchor == Anchor::birth ? -1 : (anchor == Anchor::issue ? issue : min(valuation, ages_[axis]));
    people_[axis].bind(law, {ages_[axis], origin, issue, valuation});
    if ((anchor == Anchor::issue && issue < 0) ||
        !people_[axis].with([&](const auto& life) { return life.covered(alive_[axis]); })) {
      status_ = axis == 0 ? Status::x_outside_law : Status::y_outside_law;
    }
    if (alive_[axis] && !people_[axis].smooth()) smooth_from_ = kInfinity;
  }
}

double Couple::law_hazard(int axis) const {
  double cumulative[kWidth];
  double hazard[kWidth];
  people_[axis].accumulate(moment(0), cumulative, hazard);
  return hazard[0] >= kLargestHazard ? kInfinity : hazard[0];
}

// The age by which all but e^-20 of those aged `age` have died.
double Couple::find_reach(const Law& law, double age) {
  constexpr double kNegligible = 20;
  Person person;
  person.bind(law, {age, age, age, age});
  Block years;
  Block cumulative;
  for (std::size_t i = 0; i < kBlock; ++i) years.values[i] = static_cast<double>(i + 1);
  person.accumulate({years, kBlock}, cumulative);
  return age + years.values[std::lower_bound(cumulative.values, cumulative.values + kBlock - 1, kNegligible) -
                            cumulative.values];
}

double Couple::horizon(int axis, double from) {
  if (!people_[axis].smooth())
    return max(from, people_[axis].with([](const auto& life) { return life.years_left(); }));
  const auto law = static_cast<std::size_t>(laws_[axis]);
  const auto age = static_cast<std::size_t>(min(ages_[axis] + from, static_cast<double>(kReachAges - 1)));
  double& reach = reach_[law][age];
  if (reach == 0) reach = find_reach(*model_.laws[law], static_cast<double>(age));
  return max(reach - ages_[axis], from + 1);
}

void Couple::add_kinks(double until, std::vector<double>& breaks) const {
  for (const int axis : {0, 1}) {
    if (alive_[axis]) people_[axis].with([&](const auto& life) { life.add_kinks(until, breaks); });
  }
}

namespace {

using copulas::DEPLIFE_ISA::Margins;
using copulas::DEPLIFE_ISA::Pair;

// Below this, today's state cannot be told from an impossible one.
constexpr double kLeastProbability = 1e-280;

class CopulaCouple final : public Couple {
 public:
  CopulaCouple(const Model& model, const copulas::Bivariate& copula, double shock_rate)
      : Couple(model), spec_(copula), pair_(copula), model_theta_(copula.theta), shock_rate_(shock_rate) {}

  void start(const Lives& lives) override {
    const bool dependent = spec_.family != copulas::Family::independence;
    const Anchor anchor = dependent ? model_.anchor : Anchor::valuation;
    bind(lives, anchor);
    const auto forgotten = [&](int axis) {
      return anchor == Anchor::valuation && lives.died[axis] <= lives.valued_at;
    };
    joined_ = dependent && !forgotten(0) && !forgotten(1);
    if (status_ != Status::fine) return;
    for (const int axis : {0, 1}) {
      if (joined_ || alive_[axis]) today_[axis] = people_[axis].survival_today();
    }
    const double theta = is_nan(lives.theta) ? model_theta_ : lives.theta;
    if (joined_ && theta != spec_.theta) {
      spec_.theta = theta;
      pair_ = Pair(spec_);
    }
    if (joined_ && copulas::has_kinks(spec_)) smooth_from_ = kInfinity;
  }

  void curves(const Grid& grid, const Needs& needs, Curves& out) override {
    for (const int axis : {0, 1}) {
      // Survival goes straight into the result, which it is when the lives are not joined.
      double* p = out.alive[axis].reserve(grid.n);
      if (needs.alive[axis] || needs.both) people_[axis].survival(grid, p, dead_[axis].reserve(grid.n));
    }
    out.both.reserve(grid.n);
    if (!joined_) {
      independent_curves(grid.n, needs, out);
    } else {
      for (std::size_t first = 0; first < grid.n; first += kPiece) {
        const std::size_t n = std::min(kPiece, grid.n - first);
        alive_[0] && alive_[1] ? joint_curves(first, n, needs, out)
                               : survivor_curve(alive_[0] ? 0 : 1, first, n, out);
      }
    }
    if (shock_rate_ == 0) return;
    const double* spared = shock_survival(grid);
    const auto apply = [&](Buffer& curve) {
      pass(grid.n, curve.data(), std::multiplies<>(), curve.data(), spared);
    };
    if (needs.alive[0]) apply(out.alive[0]);
    if (needs.alive[1]) apply(out.alive[1]);
    if (needs.both) apply(out.both);
  }

  void first_death_density(int axis, const Grid& grid, double* out) override {
    for (const int k : {0, 1})
      people_[k].survival(grid, scratch_.alive[k].reserve(grid.n), dead_[k].reserve(grid.n));
    people_[axis].accumulate(grid, scratch_.both.reserve(grid.n), out);
    pass(grid.n, out, std::multiplies<>(), out, scratch_.alive[axis].data());
    for (std::size_t first = 0; first < grid.n; first += kPiece) {
      const std::size_t n = std::min(kPiece, grid.n - first);
      const double* partner = scratch_.alive[1 - axis].data() + first;
      double today = today_[0].p * today_[1].p;
      if (joined_) {
        for (const int k : {0, 1}) take_margins(k, first, n, scratch_);
        pair_.cdf(n + 1, margins_[0], margins_[1], result_);
        today = result_.values[n];
        pair_.conditional(axis, n, margins_[0], margins_[1], result_);
        partner = result_;
      }
      const Vec inverse(inverse_of(today));
      // The conditional need not exist where nobody is left to die.
      pass(
          n, out + first,
          [&](const Vec& deaths, const Vec& p) {
            return select(deaths > Vec(0.0), deaths * p * inverse, Vec(0.0));
          },
          out + first, partner);
    }
    if (shock_rate_ != 0) pass(grid.n, out, std::multiplies<>(), out, shock_survival(grid));
  }

  double hazard_factor(int axis) override {
    if (!joined_) return 1;
    for (const int k : {0, 1}) today_margins(k, margins_[k]);
    Block top;
    if (alive_[1 - axis]) {
      pair_.conditional(axis, 1, margins_[0], margins_[1], top);
      pair_.cdf(1, margins_[0], margins_[1], result_);
    } else {
      pair_.logpdf(1, margins_[0], margins_[1], top);
      top.values[0] = exp(top.values[0]);
      pair_.conditional(1 - axis, 1, margins_[0], margins_[1], result_);
    }
    return top.values[0] * inverse_of(result_.values[0]) * today_[axis].p;
  }

 private:
  // A piece of the grid leaves room for today's point, which rides along at its end.
  static constexpr std::size_t kPiece = kBlock - kWidth;

  double inverse_of(double probability_today) {
    if (probability_today >= kLeastProbability) return 1 / probability_today;
    status_ = Status::impossible;
    return 0;
  }

  const double* shock_survival(const Grid& grid) {
    double* spared = dead_[0].reserve(grid.n);
    pass(grid.n, spared, [&](const Vec& t) { return exp(-shock_rate_ * (grid.start + t)); }, grid.offsets);
    return spared;
  }

  void independent_curves(std::size_t n, const Needs& needs, Curves& out) {
    for (const int axis : {0, 1}) {
      if ((needs.alive[axis] || needs.both) && today_[axis].p != 1)
        scale(n, out.alive[axis].data(), inverse_of(today_[axis].p), out.alive[axis].data());
    }
    if (needs.both) pass(n, out.both.data(), std::multiplies<>(), out.alive[0].data(), out.alive[1].data());
  }

  static void scale(std::size_t n, const double* from, double factor, double* to) {
    pass(n, to, [factor](const Vec& p) { return p * factor; }, from);
  }

  // The margins of a piece of the survival curve, followed by today's.
  void take_margins(int axis, std::size_t first, std::size_t n, Curves& survival) {
    double* p = survival.alive[axis].data() + first;
    double* q = dead_[axis].data() + first;
    const Vec next_p = load(p + n);
    const Vec next_q = load(q + n);
    store(p + n, Vec(today_[axis].p));
    store(q + n, Vec(today_[axis].q));
    pair_.margins(axis, n + 1, p, q, margins_[axis]);
    store(p + n, next_p);
    store(q + n, next_q);
  }

  void today_margins(int axis, Margins& out) const {
    double p[kWidth];
    double q[kWidth];
    store(p, Vec(today_[axis].p));
    store(q, Vec(today_[axis].q));
    pair_.margins(axis, 1, p, q, out);
  }

  // Divides by the value at today's point.
  void condition(std::size_t n, double* out) { scale(n, result_, inverse_of(result_.values[n]), out); }

  void joint_curves(std::size_t first, std::size_t n, const Needs& needs, Curves& out) {
    std::size_t today_at[2] = {n, n};
    for (const int axis : {0, 1}) {
      if (needs.alive[axis] || needs.both) {
        take_margins(axis, first, n, out);
      } else {
        today_margins(axis, margins_[axis]);
        today_at[axis] = 0;
      }
    }
    if (needs.both) {
      pair_.cdf(n + 1, margins_[0], margins_[1], result_);
      condition(n, out.both.data() + first);
    }
    // With the anchor at today, each life alone follows its law.
    if (today_[0].q == 0 && today_[1].q == 0) return;
    for (const int axis : {0, 1}) {
      if (!needs.alive[axis]) continue;
      repeat(margins_[1 - axis], today_at[1 - axis], n + 1, fixed_);
      pair_.cdf(n + 1, axis == 0 ? margins_[0] : fixed_, axis == 0 ? fixed_ : margins_[1], result_);
      condition(n, out.alive[axis].data() + first);
    }
  }

  void survivor_curve(int axis, std::size_t first, std::size_t n, Curves& out) {
    take_margins(axis, first, n, out);
    today_margins(1 - axis, margins_[1 - axis]);
    repeat(margins_[1 - axis], 0, n + 1, fixed_);
    pair_.conditional(1 - axis, n + 1, axis == 0 ? margins_[0] : fixed_, axis == 0 ? fixed_ : margins_[1],
                      result_);
    condition(n, out.alive[axis].data() + first);
  }

  Margins margins_[2];
  Margins fixed_;
  Block result_;
  Buffer dead_[2];
  Curves scratch_;
  Unit<double> today_[2] = {};
  copulas::Bivariate spec_;
  Pair pair_;
  double model_theta_;
  double shock_rate_;
  bool joined_ = false;
};

}  // namespace

std::unique_ptr<Couple> make_copula_couple(const Model& model, const copulas::Bivariate& copula,
                                           double shock_rate) {
  return std::make_unique<CopulaCouple>(model, copula, shock_rate);
}

}  // namespace deplife::life::DEPLIFE_ISA
