// What all models of two lives share.
#include "life/couple.hpp"

#include <algorithm>

namespace deplife::life::DEPLIFE_ISA {

void Couple::bind(const Lives& lives, Anchor anchor) {
  status_ = Status::fine;
  smooth_from_ = 0;
  for (const int axis : {1, 0}) {
    laws_[axis] = lives.law[axis];
    alive_[axis] = laws_[axis] >= 0 && is_nan(lives.died[axis]);
    // A death tells nothing about the survivor unless a copula joined the lives before it.
    const bool forgotten =
        !alive_[axis] && anchor == Anchor::valuation && lives.died[axis] <= lives.valued_at;
    if (laws_[axis] >= 0 && !forgotten) bind(people_[axis], lives, axis, laws_[axis], anchor);
  }
}

void Couple::bind(Person& person, const Lives& lives, int axis, int law, Anchor anchor) {
  if (!person.bind(model_, lives, axis, law, anchor)) {
    status_ = axis == 0 ? Status::x_outside_law : Status::y_outside_law;
  } else if (alive_[axis]) {
    smooth_from_ = max(smooth_from_, person.smooth_from());
  }
}

void Couple::plain_curve(int axis, const Grid& grid, const Needs& needs, Curves& out) {
  double* p = out.plain[axis].reserve(grid.n);
  double* q = dead_[axis].reserve(grid.n);
  const bool held = axis == 0 && !is_nan(needs.x_until);
  people_[axis].survival(held ? moment(needs.x_until) : grid, p, q);
  if (held) {
    fill(grid.n, p, p[0]);
    fill(grid.n, q, q[0]);
  }
  out.plain_scale[axis] = inverse_of(people_[axis].survival_today().p);
}

void Couple::follow(const Path& path) {
  smooth_from_ = kInfinity;
  for (const int axis : {0, 1}) {
    if (alive_[axis]) people_[axis].follow(path.factors[axis], path.years);
  }
}

double Couple::law_hazard(int axis) {
  double cumulative[kWidth];
  double hazard[kWidth];
  people_[axis].accumulate(moment(0), cumulative, hazard);
  return hazard[0] >= kLargestHazard ? kInfinity : hazard[0];
}

void Couple::plain_first_death_density(int axis, const Grid& grid, double* out) {
  for (const int k : {0, 1}) people_[k].accumulate(grid, dead_[k].reserve(grid.n), k == axis ? out : nullptr);
  pass(
      grid.n, out, [](const Vec& hazard, const Vec& x, const Vec& y) { return hazard * exp(-x - y); }, out,
      dead_[0].data(), dead_[1].data());
}

// The age by which all but e^-20 of those aged `age` have died.
double Horizons::find_reach(const Law& law, double age) {
  constexpr double kNegligible = 20;
  Stage stage;
  stage.bind(law, {age, age, age, age}, 1, kNone);
  Block years;
  Block cumulative;
  for (std::size_t i = 0; i < kBlock; ++i) years.values[i] = static_cast<double>(i + 1);
  stage.with([&](const auto& life) { life.accumulate({years, kBlock}, cumulative, nullptr); });
  return age + years.values[std::lower_bound(cumulative.values, cumulative.values + kBlock - 1, kNegligible) -
                            cumulative.values];
}

double Couple::horizon_of(const Person& person, int law, double from) {
  return person.years_left() < kInfinity ? max(from, person.years_left())
                                         : horizons_.of(law, person.age(), from);
}

void Couple::add_kinks(double until, std::vector<double>& breaks) const {
  for (const int axis : {0, 1}) {
    if (alive_[axis]) people_[axis].add_kinks(until, breaks);
  }
}

void Couple::add_singularities(double until, std::vector<double>& breaks) const {
  for (const int axis : {0, 1}) {
    if (alive_[axis]) people_[axis].add_singularities(until, breaks);
  }
}

}  // namespace deplife::life::DEPLIFE_ISA
