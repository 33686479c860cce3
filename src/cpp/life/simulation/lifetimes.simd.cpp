#include "life/simulation/lifetimes.hpp"

namespace deplife::life::DEPLIFE_ISA {

void Clock::set(const double* levels, std::size_t n, double factor) {
  levels_.assign(1, 1.0);
  for (std::size_t i = 1; i < n; ++i) levels_.push_back(min(factor * levels[i], levels_.back()));
  levels_.insert(levels_.end(), 2, 0.0);
  std::size_t cell = kCells + 1;
  for (std::size_t month = 0; cell > 0; ++month) {
    const auto lowest = static_cast<std::size_t>(levels_[month + 1] * kCells);
    if (lowest >= cell) continue;
    std::fill(&guide_[lowest], guide_.data() + cell, static_cast<std::uint16_t>(month));
    cell = lowest;
  }
}

void LifetimeDraws::start(Couple& couple, const Model& model, bool is_couple, double years) {
  couple_ = &couple;
  markov_ = couple.as_markov();
  const bool together = couple.alive(0) && couple.alive(1);
  shock_rate_ = is_couple && (together || !markov_) ? model.shock_rate : 0;
  const auto n = static_cast<std::size_t>(12 * years) + 2;
  while (months_.size() < n + kWidth) months_.push_back(static_cast<double>(months_.size()) / 12);
  const Grid grid{months_.data(), n, 0, nullptr, 1.0 / 12};
  const auto set = [&](Clock& clock, Person& person) {
    person.survival(grid, p_.reserve(n), q_.reserve(n));
    clock.set(p_.data(), n, 1 / person.survival_today().p);
  };
  for (const int axis : {0, 1}) {
    if (!couple.alive(axis)) continue;
    set(own_[axis], couple.person(axis));
    if (markov_) set(widowed_[axis], *markov_->widowed[axis]);
  }
  if (markov_ || !together) return;
  couple.curves(grid, {{true, false}, false}, curves_);
  double* alive = curves_.alive[0].data();
  if (shock_rate_ != 0)
    pass(n, alive, [&](const Vec& p, const Vec& t) { return p * exp(shock_rate_ * t); }, alive, grid.offsets);
  x_alive_.set(alive, n, 1);
}

void LifetimeDraws::draw_levels(RandomBlock& random, std::size_t n, bool with_single) {
  for (Block& levels : levels_) random.uniforms(levels);
  if (with_single) random.uniforms(single_);
  if (shock_rate_ != 0) random.exponentials(shocks_);
  const bool together = couple_->alive(0) && couple_->alive(1);
  if (markov_) {
    random.uniforms(later_);
    for (const int axis : {0, 1}) {
      const Vec power(1 / markov_->factors[axis].married);
      if (together) pass(n, levels_[axis], [&](const Vec& u) { return exp(power * log(u)); }, levels_[axis]);
    }
  } else if (together) {
    // A trend changes only the clock, so a copula's draws are the same on every path.
    for (std::size_t i = 0; i < n; ++i) x_years_.values[i] = x_alive_.time_at(levels_[0].values[i]);
    for (std::size_t i = 0; i < n; ++i)
      levels_[0].values[i] = max(own_[0].level_at(x_years_.values[i]), 1e-30);
    couple_->join(1, n, levels_[0], levels_[1]);
  } else if (couple_->alive(0) || couple_->alive(1)) {
    const int axis = couple_->alive(0) ? 0 : 1;
    couple_->join(axis, n, nullptr, levels_[axis]);
  }
}

// A survivor's hazard summed from today, on the path.
double LifetimeDraws::hazard_at(const Person& person, int axis, double time) const {
  const double central = -log(max(widowed_[axis].level_at(time), 1e-300));
  return person.follows_path() ? person.path_hazard(time, central) : central;
}

double LifetimeDraws::survivor_time(const MarkovLives& markov, int axis, double widowed_at,
                                    double level) const {
  const Multipliers& own = markov.factors[axis];
  const Person& person = *markov.widowed[axis];
  const double start = hazard_at(person, axis, widowed_at);
  const double grief = hazard_at(person, axis, widowed_at + own.bereavement_years) - start;
  const double left = -log(level);
  const double summed =
      left < own.bereaved * grief ? left / own.bereaved : grief + (left - own.bereaved * grief) / own.widowed;
  return max(time_at(person, widowed_[axis], exp(-start - summed)), widowed_at);
}

void LifetimeDraws::find_central_times(std::size_t n, bool with_single, Lifetimes& out) const {
  if (markov_ || with_single || shock_rate_ != 0 || !couple_->alive(0) || !couple_->alive(1)) {
    for (std::size_t i = 0; i < n; ++i) find_times(i, with_single, out);
    return;
  }
  std::copy_n(x_years_.values, n, out.years[0].values);
  for (std::size_t i = 0; i < n; ++i) out.years[1].values[i] = own_[1].time_at(levels_[1].values[i]);
}

void LifetimeDraws::find_times(std::size_t i, bool with_single, Lifetimes& out) const {
  double years[2] = {};
  for (const int axis : {0, 1}) {
    if (!couple_->alive(axis)) continue;
    const double level = levels_[axis].values[i];
    years[axis] = markov_ && !couple_->alive(1 - axis) ? survivor_time(*markov_, axis, 0, level)
                                                       : time_at(couple_->person(axis), own_[axis], level);
  }
  const double shock = shock_rate_ != 0 ? shocks_.values[i] / shock_rate_ : kInfinity;
  if (markov_ && couple_->alive(0) && couple_->alive(1) && min(years[0], years[1]) < shock) {
    const int survivor = years[0] < years[1] ? 1 : 0;
    years[survivor] = survivor_time(*markov_, survivor, years[1 - survivor], later_.values[i]);
  } else {
    for (double& own : years) own = min(own, shock);
  }
  for (const int axis : {0, 1}) out.years[axis].values[i] = years[axis];
  if (with_single)
    out.single.values[i] = couple_->alive(0) ? time_at(couple_->person(0), own_[0], single_.values[i]) : 0;
}

}  // namespace deplife::life::DEPLIFE_ISA
