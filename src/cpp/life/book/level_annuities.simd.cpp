#include "life/book/level_annuities.hpp"

namespace deplife::life::DEPLIFE_ISA {
namespace {

// Beyond this summed hazard, products of chances could underflow.
constexpr double kMostPast = 100;
// The most that the hazard's logarithm may rise before the first payment.
constexpr double kMostAgeing = 70;
// The estimate of the error allows for kinks. These curves have none, and their true error is far below it.
constexpr double kTolerance = 6 * kInterpolationTolerance;

// The first rule that is likely to resolve curves whose hazard's logarithm rises by `ageing`. Trying one that
// fails costs more than starting too high. Strong dependence bends the curves more sharply.
std::size_t first_level(double ageing, double theta) {
  const double sharpness = ageing + 0.28 * abs(theta);
  return sharpness < 7.7 ? 0 : (sharpness < 9.9 ? 1 : 2);
}

}  // namespace

LevelAnnuities::LevelAnnuities(const Book& book, const Valuation& valuation)
    : model_(book.model),
      lives_(book.lives),
      contracts_(valuation.contracts),
      wanted_(valuation.wanted),
      horizons_(book.model),
      discount_(valuation.rates.interest) {
  wanted_.views[kLower] = wanted_.views[kUpper] = false;
  const copulas::Bivariate& copula = model_.survival_copula;
  if (FrankPath::serves(copula)) frank_.emplace(copula.theta);
  serves_couples_ = model_.multipliers.empty() && model_.shock_rate == 0 &&
                    (frank_ || copula.family == copulas::Family::independence);
  serves_any_ = !wanted_.every_payment && std::ranges::any_of(model_.laws, [](const auto& law) {
    return law->kind == LawKind::makeham;
  });
  for (Buffer* buffer : {curves_.alive, curves_.plain}) {
    for (const int axis : {0, 1}) buffer[axis].reserve(kMostPoints);
  }
  for (Buffer* buffer : {&curves_.both, &zeros_, &values_}) buffer->reserve(kMostPoints);
}

// A column that serves() and take_up() do not know of would be ignored.
static_assert(sizeof(ContractColumns) == 30 * sizeof(Column<double>) &&
                  sizeof(LivesColumns) == 17 * sizeof(Column<double>),
              "use the new column in this file, or refuse the rows that set it");

bool LevelAnnuities::serves(std::size_t row) const {
  const ContractColumns& terms = contracts_;
  const bool level = static_cast<Product>(terms.product[row]) == Product::annuity &&
                     static_cast<Timing>(terms.timing[row]) != Timing::continuous &&
                     terms.escalation[row] == 0 && terms.index[row] < 0 && terms.revaluation[row] == 0;
  const bool bare = terms.guarantee[row] == 0 && terms.deferment_share[row] == 0 && terms.lapses[row] < 0 &&
                    terms.expense[row] == 0 && terms.expense_of_benefit[row] == 0 && terms.premium[row] == 0;
  const bool couple = serves_couples_ && is_nan(lives_.y_died[row]) && is_nan(lives_.theta[row]) &&
                      terms.proportion_married[row] == 1;
  return level && bare && is_nan(lives_.x_died[row]) && lives_.mortality_factor[row] == 1 &&
         lives_.catastrophe[row] == 0 && (couple || lives_.law_y[row] < 0);
}

bool LevelAnnuities::take_up(std::size_t row, std::size_t lane) {
  discount_.set_rate(contracts_.interest[row]);
  if (!discount_.flat() || !serves(row)) return false;
  const Lives lives = lives_[row];
  for (const int axis : {0, 1}) {
    // A single life stands in for its missing partner, so that every lane holds sound numbers.
    const int own = lives.law[1] < 0 ? 0 : axis;
    const Law& law = model_.law(lives.law[own]);
    if (law.kind != LawKind::makeham || model_.links_of(lives.law[own]).in_deferment >= 0) return false;
    const double issue = lives.age[own] + lives.shift[own] + law.shift;
    const double age = issue + lives.duration;
    const bool joined = frank_ && lives.law[1] >= 0;
    const double origin = joined ? origin_of(lives, model_.anchor, issue, age) : age;
    const double lived = origin == -kInfinity ? age : age - origin;
    if (!(age >= 0 && lived <= age) || law.parameters[2] * contracts_.deferral[row] > kMostAgeing)
      return false;
    Column& people = people_[axis];
    people.age[lane] = age;
    people.lived[lane] = lived;
    people.multiplier[lane] = lives.multiplier[own];
    people.constant[lane] = law.parameters[0] * lives.multiplier[own];
    people.level[lane] = law.parameters[1];
    people.rate[lane] = law.parameters[2];
  }
  const Schedule schedule(static_cast<Timing>(contracts_.timing[row]), contracts_.frequency[row],
                          contracts_.deferral[row] - lives.duration, 0, contracts_.term[row]);
  start_[lane] = schedule.start;
  count_[lane] = schedule.count;
  force_[lane] = discount_.force(0);
  return schedule.count > 0;
}

// Spare lanes hold an earlier policy's numbers or zeros, and whatever comes of them is not read.
void LevelAnnuities::find_today(std::size_t n, bool couples) {
  for (std::size_t i = 0; i < n; i += kWidth) {
    const auto at = [i](const Lanes& lanes) { return load(lanes.data() + i); };
    const auto set = [i](Lanes& lanes, const Vec& values) { store(lanes.data() + i, values); };
    const Vec start = at(start_);
    for (Column& people : std::span(people_, couples ? 2 : 1)) {
      const Vec rate = at(people.rate), constant = at(people.constant), lived = at(people.lived);
      const Vec level = at(people.multiplier) * makeham_level(at(people.level), rate, at(people.age));
      const Vec past = makeham_past(constant, level, rate, lived);
      const Vec early = level * capped_expm1(rate * start);
      const Vec alive = exp(-min(past, Vec(kMostPast)));
      set(people.level, level + early);
      set(people.past, past + early + constant * start);
      set(people.alive, alive);
      set(people.inverse, 1.0 / alive);
      if (frank_) set(people.risen, frank_->rise_of(alive));
    }
    set(discounted_, exp(-at(force_) * start));
    if (couples && frank_)
      set(inverse_today_, 1.0 / frank_->cdf_of(at(people_[0].risen), at(people_[1].risen)));
  }
}

void LevelAnnuities::find_curves(std::size_t lane, const Grid& grid, const Needs& needs, bool couple) {
  const std::size_t n = grid.n;
  const bool joined = couple && frank_;
  const bool own_laws = !joined || (people_[0].alive[lane] == 1 && people_[1].alive[lane] == 1);
  for (int axis = 0; axis < (couple ? 2 : 1); ++axis) {
    const Column& people = people_[axis];
    const Vec level(-people.level[lane]), constant(-people.constant[lane]), past(-people.past[lane]);
    pass(
        n, curves_.plain[axis].data(),
        [&](const Vec& growth, const Vec& time) {
          return fine_decay(mul_add(level, growth, mul_add(constant, time, past)));
        },
        grid.growth->at(people.rate[lane], grid.offsets, n), grid.offsets);
    curves_.plain_scale[axis] = people.inverse[lane];
    // Then the chance today is 1.
    if (own_laws) scale(n, curves_.plain[axis].data(), 1, curves_.alive[axis].data());
  }
  if (!joined) {
    if (needs.both)
      pass(n, curves_.both.data(), std::multiplies<>(), curves_.plain[0].data(), curves_.plain[1].data());
    return;
  }
  const auto alone = [&](int axis) {
    return needs.alive[axis] && !own_laws ? curves_.alive[axis].data() : nullptr;
  };
  frank_->resume(people_[0].risen[lane], people_[1].risen[lane]);
  frank_->trace(n, curves_.plain[0].data(), curves_.plain[1].data(), inverse_today_[lane], alone(0), alone(1),
                curves_.both.data());
}

bool LevelAnnuities::sum(std::size_t row, std::size_t lane, Worth& worth) {
  const int laws[] = {lives_.law_x[row], lives_.law_y[row]};
  const bool couple = laws[1] >= 0;
  if (!(max(people_[0].past[lane], couple ? people_[1].past[lane] : 0) < kMostPast)) return false;
  const Payable payable{couple, {true, couple}};
  const Mix own = payable.while_x_lives(contracts_.both[row], contracts_.x_only[row]);
  const Mix spouse = payable.while_only_y_lives(contracts_.y_only[row]);
  const Mix all = own + spouse;

  const double start = start_[lane], frequency = contracts_.frequency[row];
  const double to =
      horizon_of(all, [&](int axis) { return horizons_.of(laws[axis], people_[axis].age[lane], start); });
  const double reached = round_up(to - start) * frequency + 1;
  if (all.empty() || to > kMaxYears / 2) return false;
  Stream stream{
      start, 0, 0, whole(frequency), 0, whole(min(reached, count_[lane])), 0, reached < count_[lane]};
  discount_.set_rate(contracts_.interest[row]);
  const bool apart = wanted_.views[kIndependent];
  const bool margins = wanted_.views[kSameMargins] && couple;
  const Needs needs{
      {all.alive[0] != 0 || margins, all.alive[1] != 0 || margins}, couple, {apart, apart && couple}};

  // Each view is taken from the first rule that resolves it, so that it does not depend on the others.
  Outputs pending = wanted_;
  const double ageing = (to - start) * max(people_[0].rate[lane], people_[1].rate[lane]);
  for (std::size_t level = first_level(ageing, couple && frank_ ? frank_->theta() : 0); level < 3; ++level) {
    const bool exact = !PaymentRules::worthwhile(stream, level);
    PaymentRule& rule = rules_.rule(stream, exact ? kExact : level, discount_);
    const Grid grid =
        exact ? rules_.dates(stream) : Grid{rule.offsets.data(), rule.size, start, &rule.growth};
    find_curves(lane, grid, needs, couple);
    const Chances at(curves_, needs, zeros_.data());
    const Sums sums(at, rule.weights.data(), grid.n, wanted_, apart);
    const double beyond = stream.fades ? rule.last_rate * years_beyond(to - start) : 0;
    if (!is_whole(at, sums, all, all, pending, grid.n, beyond)) return false;
    const double amount = contracts_.count[row] * contracts_.amount[row] * discounted_[lane];
    if (pending.views[kModel]) {
      worth.legs[kMember] = amount * sums.of(own, kModel);
      worth.legs[kSpouse] = amount * sums.of(spouse, kModel);
    }
    const Resolution resolution{rule, at, sums, values_.data(), kTolerance};
    bool done = true;
    for (const View view : kInterpolatedViews) {
      if (!pending.views[view]) continue;
      worth.views[view] = amount * max(sums.of(all, view), 0.0);
      pending.views[view] = !exact && !resolution.of(view, own, spouse, pending);
      done = done && !pending.views[view];
    }
    if (done) return std::isfinite(worth.views[kModel] + worth.views[kIndependent]);
  }
  return false;
}

void LevelAnnuities::value(std::span<const std::uint32_t> rows, std::optional<Worth>* worths) {
  if (!serves_any_) return;
  std::size_t places[kMostRows];
  std::size_t n = 0;
  bool couples = false;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    worths[i].reset();
    if (!take_up(rows[i], n)) continue;
    places[n++] = i;
    couples = couples || lives_.law_y[rows[i]] >= 0;
  }
  find_today(n, couples);
  for (std::size_t lane = 0; lane < n; ++lane) {
    std::optional<Worth>& worth = worths[places[lane]];
    if (!sum(rows[places[lane]], lane, worth.emplace())) worth.reset();
  }
}

}  // namespace deplife::life::DEPLIFE_ISA
