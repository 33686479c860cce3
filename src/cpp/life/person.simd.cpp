#include "life/person.hpp"

#include <algorithm>

namespace deplife::life::DEPLIFE_ISA {
namespace {

Unit<double> followed_by(const Unit<double>& first, const Unit<double>& then) {
  return {first.p * then.p, first.q + first.p * then.q};
}

DEPLIFE_INLINE Unit<double> survival_so_far(const Stage& stage) {
  const Unit<double> own = stage.with([](const auto& life) { return life.survival_today(); });
  return stage.scale() == 1 ? own : exp_unit(stage.scale() * log(own));
}

DEPLIFE_INLINE bool covers(const Stage& stage, bool alive) {
  return stage.with([alive](const auto& life) { return life.covered(alive); });
}

}  // namespace

// A life's ages, with its own shift but not yet a law's. Birth is minus infinity.
struct Person::Course {
  const Model& model;
  const Lives& lives;
  double issue;
  double today;
  double multiplier;
  bool alive;

  Ages ages(const Law& law, double origin, double at) const {
    const double start = origin == -kInfinity ? -1 : origin + law.shift;
    return {at + law.shift, start, issue + law.shift, issue + law.shift + lives.valued_at};
  }
};

// What take_up comes to for a life under one law as it stands.
DEPLIFE_INLINE bool Person::take_up_one(const Course& course, const Law& law, double origin) {
  last_ = stages_[0].get();
  count_ = 1;
  last_->bind(law, course.ages(law, origin, course.today), 1, course.lives.year_fraction);
  last_->from = 0;
  last_->until = kInfinity;
  if ((origin != -kInfinity && origin + law.shift < 0) || !covers(*last_, course.alive)) return false;
  today_ = survival_so_far(*last_);
  return true;
}

bool Person::bind(const Model& model, const Lives& lives, int axis, int law, Anchor anchor) {
  const bool alive = is_nan(lives.died[axis]);
  const double issue = lives.age[axis] + lives.shift[axis];
  const double today = issue + (alive ? lives.duration : lives.died[axis]);
  const Course course{model, lives, issue, today, lives.multiplier[axis], alive};
  double origin = origin_of(lives, anchor, issue, today);
  count_ = 0;
  today_ = {1, 0};
  surge_ = 0;
  factors_ = nullptr;
  age_ = today + model.law(law).shift;
  covered_ = plain_ = true;

  const int in_deferment = axis == 0 ? model.links_of(law).in_deferment : -1;
  if (in_deferment < 0 && model.links_of(law).younger < 0 && course.multiplier == 1 && lives.factor == 1 &&
      lives.catastrophe == 0 && !stages_.empty()) [[likely]]
    return take_up_one(course, model.law(law), origin);
  if (const double commences = issue + lives.commencement; in_deferment >= 0 && commences > origin) {
    add_law(course, in_deferment, origin, commences);
    origin = commences;
  }
  add_law(course, law, origin, kInfinity);
  if (covered_ && alive && lives.catastrophe != 0) add_catastrophe(lives.catastrophe);
  return covered_;
}

// The ages from `from` to `to` under a law, and under those that supply its younger ages.
void Person::add_law(const Course& course, int law, double from, double to) {  // NOLINT(misc-no-recursion)
  const Law& own = course.model.law(law);
  if (const int younger = course.model.links_of(law).younger; younger >= 0 && own.kind == LawKind::table) {
    const double start = start_of(own.table, course.issue + own.shift) - own.shift;
    if (from < start - kRounding) {
      add_law(course, younger, from, min(start, to));
      from = start;
    }
  }
  if (from < to) take_up(course, own, from, to);
}

void Person::take_up(const Course& course, const Law& law, double from, double to) {
  const double today = course.today;
  const bool ahead = from > today + kRounding;
  if (ahead && !course.alive) return;
  if (count_ == stages_.size()) stages_.push_back(std::make_unique<Stage>());
  Stage& stage = *stages_[count_];
  const Lives& lives = course.lives;
  covered_ = covered_ && (from == -kInfinity || from + law.shift >= 0);
  if (!ahead) {
    const bool over = to <= today + kRounding;
    const Ages ages = course.ages(law, from, over ? to : max(today, from));
    stage.bind(law, ages, course.multiplier, lives.year_fraction);
    covered_ = covered_ && covers(stage, course.alive || over);
    if (!covered_) return;
    today_ = followed_by(today_, survival_so_far(stage));
    plain_ = plain_ && to == kInfinity && stage.scale() == 1 && lives.factor == 1;
    if (over) return;
  }
  const double begins = max(from, today);
  if (!plain_) {
    stage.bind(law, course.ages(law, begins, begins), course.multiplier * lives.factor, lives.year_fraction);
    covered_ = covered_ && (!course.alive || covers(stage, true));
  }
  stage.from = ahead ? begins - today : 0;
  stage.until = to - today;
  last_ = &stage;
  ++count_;
}

void Person::add_catastrophe(double share) {
  double summed[kWidth];
  accumulate(moment(1), summed);
  const double lost = share * exp(min(summed[0], 700.0));
  // Of a life that would hardly have seen the year out, nothing is left to take.
  surge_ = lost < 1 ? -log1p(-lost) : 0;
  plain_ = false;
}

void Person::staged_survival(const Grid& grid, double* p, double* q) {
  const Stage& stage = *last_;
  // The earlier laws are needed only until the last one takes over.
  const double sooner = grid.step > 0 && !stage.smooth() ? (stage.from - grid.start) / grid.step : 0;
  if (sooner > 0 && sooner + 2 * kWidth + 2 < static_cast<double>(grid.n)) {
    Grid early = grid, late = grid;
    early.n = padded(static_cast<std::size_t>(sooner) + 2);
    late.n -= early.n;
    late.start = grid.time(early.n);
    unbroken_survival(early, p, q);
    return unbroken_survival(late, p + early.n, q + early.n);
  }
  unbroken_survival(grid, p, q);
}

void Person::unbroken_survival(const Grid& grid, double* p, double* q) {
  const Stage& stage = *last_;
  if (stage.smooth() || grid.time(0) < stage.from) {
    staged_accumulate(grid, p, nullptr);
    exp_unit(0.0 - Span{p, grid.n}, Slot{p, grid.n}, Slot{q, grid.n});
    return add_past(grid.n, p, q);
  }
  // A table gives survival with no logarithm.
  Grid own = grid;
  own.start -= stage.from;
  stage.with([&](const auto& life) { life.survival(own, p, q); });
  const bool holds_past = stage.with([](const auto& life) { return life.survival_today(); }).q != 0;
  const Unit<double> past = holds_past ? Unit<double>{1, 0} : today_;
  double before[kWidth] = {};
  const double surge = std::exchange(surge_, 0);
  if (stage.from > 0) staged_accumulate(moment(stage.from), before, nullptr);
  surge_ = surge;
  if (surge == 0 && before[0] == 0 && past.q == 0) return;
  Unit<Vec> spared{};
  for (std::size_t i = 0; i < grid.n; i += kWidth) {
    if (i == 0 || (surge != 0 && grid.time(i - kWidth) < 1)) {
      const Unit<Vec> since =
          exp_unit(-before[0] - surge * min(grid.start + load(grid.offsets + i), Vec(1.0)));
      spared = {past.p * since.p, past.q + past.p * since.q};
    }
    store(q + i, mul_add(spared.p, load(q + i), spared.q));
    store(p + i, spared.p * load(p + i));
  }
}

void Person::add_past(std::size_t n, double* p, double* q) const {
  if (today_.q == 0) return;
  const Unit<double> today = today_;
  pass(n, q, [today](const Vec& dead) { return mul_add(Vec(today.p), dead, Vec(today.q)); }, q);
  scale(n, p, today.p, p);
}

void Person::follow(const double* factors, std::size_t years) {
  if (!follows_path()) {
    double* times = on_path_.reserve(years);
    for (std::size_t year = 0; year < padded(years); ++year) times[year] = static_cast<double>(year);
    central_accumulate({times, years}, central_.reserve(years), nullptr);
    years_ = static_cast<std::size_t>(
        std::lower_bound(central_.data(), central_.data() + years, kCertainDeath) - central_.data());
    ends_ = years_ < years;
    std::transform(central_.data() + 1, central_.data() + years_, central_.data(), yearly_.reserve(years),
                   std::minus<>());
  }
  factors_ = factors;
  const double* yearly = yearly_.data();
  double* on_path = on_path_.data();
  double summed = on_path[0] = 0;
  // Each sum waits for the one before, so they go two years at a time.
  std::size_t year = 0;
  for (; year + 2 < years_; year += 2) {
    const double first = factors[year] * yearly[year];
    on_path[year + 1] = summed + first;
    on_path[year + 2] = summed += mul_add(factors[year + 1], yearly[year + 1], first);
  }
  if (year + 1 < years_) on_path[year + 1] = summed + factors[year] * yearly[year];
}

double Person::path_hazard(double time, double central) const {
  const std::size_t year = std::min(static_cast<std::size_t>(time), years_ - 1);
  return central < kCertainDeath
             ? min(on_path_[year] + factors_[year] * (central - central_[year]), kCertainDeath)
             : kCertainDeath;
}

double Person::central_hazard(double on_path) const {
  const double* summed = on_path_.data();
  std::size_t passed = 0;  // counted, as a search would guess its branches wrongly
  for (std::size_t k = 0; k < years_; ++k) passed += summed[k] <= on_path ? 1 : 0;
  const std::size_t year = std::max<std::size_t>(passed, 1) - 1;
  return central_[year] + (on_path - summed[year]) / factors_[year];
}

void Person::path_accumulate(const Grid& grid, double* cumulative, double* hazard) {
  if (grid.step == 1 && grid.start == 0 && (ends_ || grid.n <= years_) && hazard == nullptr) {
    const Vec known(static_cast<double>(years_));
    for (std::size_t i = 0; i < grid.n; i += kWidth) {
      const Mask lives = load(grid.offsets + i) < known;
      store(cumulative + i,
            i < years_ ? select(lives, load(on_path_.data() + i), Vec(kCertainDeath)) : Vec(kCertainDeath));
    }
    return;
  }
  central_accumulate(grid, cumulative, hazard);
  for (std::size_t i = 0; i < padded(grid.n); ++i) {
    cumulative[i] = path_hazard(grid.time(i), cumulative[i]);
    if (hazard != nullptr)
      hazard[i] *= factors_[std::min(static_cast<std::size_t>(grid.time(i)), years_ - 1)];
  }
}

void Person::path_survival(const Grid& grid, double* p, double* q) {
  path_accumulate(grid, p, nullptr);
  for (std::size_t i = 0; i < grid.n; i += kWidth) {
    const Vec summed = load(p + i);
    const Unit<Vec> alive = exp_unit(-min(summed, Vec(700.0)));  // clear of the slow way to underflow
    store(p + i, select(summed < Vec(700.0), alive.p, Vec(0.0)));
    store(q + i, alive.q);
  }
  add_past(grid.n, p, q);
}

void Person::staged_accumulate(const Grid& grid, double* cumulative, double* hazard) {
  const std::size_t n = grid.n;
  double* times = times_.reserve(n);
  double* summed = summed_.reserve(n);
  double* own_hazard = hazard != nullptr ? hazard_.reserve(n) : nullptr;
  const Vec start(grid.start);
  const Vec surge(surge_);
  pass(n, cumulative, [&](const Vec& t) { return surge * min(start + t, Vec(1.0)); }, grid.offsets);
  for (std::size_t k = 0; k < count_; ++k) {
    const Stage& stage = *stages_[k];
    const Vec from(stage.from);
    const Vec factor(stage.scale());
    if (count_ > 1) {
      const Vec length(stage.until - stage.from);
      pass(
          n, times, [&](const Vec& t) { return min(max(start + t - from, Vec(0.0)), length); }, grid.offsets);
    }
    stage.with(
        [&](const auto& life) { life.accumulate(count_ > 1 ? Grid{times, n} : grid, summed, own_hazard); });
    const auto add = [&](const Vec& total, const Vec& own) {
      return select(own < Vec(kCertainDeath), min(mul_add(factor, own, total), Vec(kCertainDeath)), own);
    };
    pass(n, cumulative, add, cumulative, summed);
    for (std::size_t i = 0; hazard != nullptr && i < n; i += kWidth) {
      const Vec t = start + load(grid.offsets + i);
      const Vec own = mul_add(factor, load(own_hazard + i), select(t < Vec(1.0), surge, Vec(0.0)));
      store(hazard + i, k == 0 ? own : select(t >= from, own, load(hazard + i)));
    }
  }
}

namespace {

// Lets each stage add its breaks in its own time, and moves them to time from today.
template <class Add>
void add_by_stage(const std::vector<std::unique_ptr<Stage>>& stages, std::size_t count, double until,
                  std::vector<double>& breaks, const Add& add) {
  for (std::size_t k = 0; k < count && stages[k]->from < until; ++k) {
    const Stage& stage = *stages[k];
    const std::size_t first = breaks.size();
    stage.with([&](const auto& life) { add(life, min(until, stage.until) - stage.from); });
    for (std::size_t i = first; i < breaks.size(); ++i) breaks[i] += stage.from;
    if (k > 0) breaks.push_back(stage.from);
  }
}

}  // namespace

void Person::add_kinks(double until, std::vector<double>& breaks) const {
  add_by_stage(stages_, count_, until, breaks,
               [&](const auto& life, double end) { life.add_kinks(end, breaks); });
  const double last = follows_path() ? static_cast<double>(years_ - 1) : (surge_ != 0 ? 1 : 0);
  for (int year = 1; year <= last && year < until; ++year) breaks.push_back(year);
}

void Person::add_singularities(double until, std::vector<double>& breaks) const {
  add_by_stage(stages_, count_, until, breaks,
               [&](const auto& life, double end) { life.add_singularities(end, breaks); });
}

Roughness Person::roughness() const {
  Roughness most{0, 0};
  for (std::size_t k = 0; k < count_; ++k) {
    const Roughness own = stages_[k]->with([](const auto& life) { return life.roughness(); });
    if (own.per_log_age > most.per_log_age) most.age = max(own.age - stages_[k]->from, 1e-15);
    most = {max(most.per_year, own.per_year), max(most.per_hazard, own.per_hazard),
            max(most.per_log_age, own.per_log_age), most.age};
  }
  return most;
}

}  // namespace deplife::life::DEPLIFE_ISA
