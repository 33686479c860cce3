#include "life/simulation/lifetimes.hpp"

namespace deplife::life::DEPLIFE_ISA {
namespace {

void to_hazards(std::size_t n, double* levels) {
  pass(n, levels, [](const Vec& level) { return -log(as_level(level)); }, levels);
}

void to_levels(std::size_t n, double* hazards) {
  pass(n, hazards, [](const Vec& hazard) { return decay(-hazard); }, hazards);
}

}  // namespace

void LifetimeDraws::start(Couple& couple, const Model& model, bool is_couple, bool with_single,
                          double years) {
  couple_ = &couple;
  markov_ = couple.as_markov();
  together_ = couple.alive(0) && couple.alive(1);
  with_single_ = with_single && couple.alive(0);
  shock_rate_ = is_couple && (together_ || !markov_) ? model.shock_rate : 0;
  const auto n = static_cast<std::size_t>(12 * years) + 2;
  while (months_.size() < n + kWidth) months_.push_back(static_cast<double>(months_.size()) / 12);
  const Grid grid{months_.data(), n, 0, nullptr, 1.0 / 12};
  const auto set = [&](Clock& clock, Person& person) {
    person.survival(grid, p_.reserve(n), q_.reserve(n));
    clock.set(p_.data() + 1, n - 1, 1 / person.survival_today().p);
  };
  for (const int axis : {0, 1}) {
    if (!couple.alive(axis)) continue;
    set(own_[axis], couple.person(axis));
    if (markov_) set(widowed_[axis], *markov_->widowed[axis]);
  }
  if (markov_ || !together_) return;
  couple.curves(grid, {{true, false}, false}, curves_);
  double* alive = curves_.alive[0].data();
  if (shock_rate_ != 0)
    pass(n, alive, [&](const Vec& p, const Vec& t) { return p * exp(shock_rate_ * t); }, alive, grid.offsets);
  x_alive_.set(alive + 1, n - 1);
}

void LifetimeDraws::draw(RandomBlock& random, std::size_t n, const Follow& follow, Lifetimes& out) {
  for (Block& levels : levels_) random.uniforms(levels);
  with_single_ ? scale(n, levels_[0], 1, out.single) : fill(n, out.single, 0);
  join(n, out);
  if (follow) to_central(n, follow, out.single);
  const bool x_is_known = together_ && !markov_ && !follow;
  for (const int axis : {0, 1}) {
    if (!couple_->alive(axis)) {
      fill(n, out.years[axis], 0);
    } else if (axis == 1 || !x_is_known) {
      own_[axis].times_at(n, levels_[axis], out.years[axis]);
    }
  }
  if (with_single_) own_[0].times_at(n, out.single, out.single);

  if (shock_rate_ != 0) {
    random.exponentials(shocks_);
    scale(n, shocks_, 1 / shock_rate_, shocks_);
    for (Block& years : out.years)
      pass(n, years, [](const Vec& own, const Vec& shock) { return min(own, shock); }, years, shocks_);
  }
  if (markov_) bereave(random, n, follow, out);
}

// From uniforms to levels. A trend changes only the clock, so these are the same on every path.
void LifetimeDraws::join(std::size_t n, Lifetimes& out) {
  if (markov_) {
    for (const int axis : {0, 1}) {
      to_hazards(n, levels_[axis]);
      scale(n, levels_[axis], 1 / markov_->factors[axis].married, levels_[axis]);
      to_levels(n, levels_[axis]);
    }
  } else if (together_) {
    x_alive_.times_at(n, levels_[0], out.years[0]);
    own_[0].levels_at(n, out.years[0], levels_[0]);
    pass(n, levels_[0], [](const Vec& level) { return max(level, Vec(1e-30)); }, levels_[0]);
    couple_->join(1, n, levels_[0], levels_[1]);
  } else if (couple_->alive(0) || couple_->alive(1)) {
    const int axis = couple_->alive(0) ? 0 : 1;
    couple_->join(axis, n, nullptr, levels_[axis]);
  }
}

// From levels on each path to those that the central trend has at the same times.
void LifetimeDraws::to_central(std::size_t n, const Follow& follow, double* single) {
  double* const drawn[] = {couple_->alive(0) ? levels_[0].values : nullptr,
                           couple_->alive(1) ? levels_[1].values : nullptr, with_single_ ? single : nullptr};
  for (double* own : drawn) {
    if (own != nullptr) to_hazards(n, own);
  }
  for (std::size_t i = 0; i < n; ++i) {
    follow(i);
    for (const int k : {0, 1, 2}) {
      if (drawn[k] != nullptr) drawn[k][i] = couple_->person(k % 2).central_hazard(drawn[k][i]);
    }
  }
  for (double* own : drawn) {
    if (own != nullptr) to_levels(n, own);
  }
}

// In a Markov model, whoever outlives the other starts afresh from that death. A shock leaves neither.
void LifetimeDraws::bereave(RandomBlock& random, std::size_t n, const Follow& follow, Lifetimes& out) {
  Block hazards, first, later;
  random.exponentials(hazards);
  pass(n, first, [](const Vec& x, const Vec& y) { return min(x, y); }, out.years[0], out.years[1]);
  for (const int axis : {0, 1}) {
    if (!couple_->alive(axis)) continue;
    survive(axis, n, follow, first, hazards, later);
    const auto chosen = [](const Vec& own, const Vec& widowed_at, const Vec& afresh) {
      return select(own > widowed_at, max(afresh, widowed_at), own);
    };
    pass(n, out.years[axis], chosen, out.years[axis], first, later);
  }
}

// When a survivor has been exposed to `hazards`, first bereaved and then widowed.
void LifetimeDraws::survive(int axis, std::size_t n, const Follow& follow, const double* widowed_at,
                            const double* hazards, double* years) const {
  if (!markov_) return;
  const Multipliers& own = markov_->factors[axis];
  const Person& person = *markov_->widowed[axis];
  Block start, recovery;  // the law's hazard, summed from today to each
  pass(n, recovery, [&](const Vec& time) { return time + own.bereavement_years; }, widowed_at);
  widowed_[axis].levels_at(n, widowed_at, start);
  widowed_[axis].levels_at(n, recovery, recovery);
  to_hazards(n, start);
  to_hazards(n, recovery);
  const auto at_death = [&](const auto& from, const auto& to, const auto& left) {
    const auto beyond = left - own.bereaved * (to - from);
    return select(beyond < 0.0, from + left * (1 / own.bereaved), to + beyond * (1 / own.widowed));
  };
  pass(n, years, at_death, start, recovery, hazards);
  for (std::size_t i = 0; i < n && follow; ++i) {
    follow(i);
    const double from = person.path_hazard(widowed_at[i], start.values[i]);
    const double to = person.path_hazard(widowed_at[i] + own.bereavement_years, recovery.values[i]);
    years[i] = person.central_hazard(at_death(from, to, hazards[i]));
  }
  to_levels(n, years);
  widowed_[axis].times_at(n, years, years);
}

}  // namespace deplife::life::DEPLIFE_ISA
