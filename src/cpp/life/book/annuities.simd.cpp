// Annuities: their parts before, in and after a guarantee, each paid on dates or continuously.
#include <functional>

#include "life/book/schedule.hpp"
#include "life/book/valuer.hpp"

namespace deplife::life::DEPLIFE_ISA {
namespace {

double power(double base, std::uint32_t exponent) {
  double result = 1;
  for (; exponent > 0; exponent /= 2, base *= base) result *= exponent % 2 != 0 ? base : 1;
  return result;
}

}  // namespace

void Valuer::add_annuity(double amount) {
  const ContractColumns& terms = contracts_;
  const double commencement = terms.deferral[row_] - lives_->duration;
  const bool current = terms.current[row_] != 0;
  const double revaluation = current && commencement > dated_at() ? log1p(terms.revaluation[row_]) : 0;
  Run run{
      static_cast<Timing>(terms.timing[row_]), terms.frequency[row_], commencement, -kInfinity, 0, amount};
  if (commencement > 0 && terms.deferment_share[row_] != 0) {
    run.drift = revaluation;
    add_run(run, {kMember, {}, payable_.while_only_y_lives(terms.deferment_share[row_])});
    run.drift = 0;
  }
  if (revaluation != 0) run.amount *= exp(revaluation * (commencement - dated_at()));

  // An amount at today's rate has had the increases up to today.
  const double counted_after = current ? max(commencement, dated_at()) : commencement;
  const double anniversary =
      is_nan(terms.next_increase[row_]) ? commencement : dated_at() + terms.next_increase[row_];
  const int index = terms.index[row_];
  run.increases = {anniversary + round_down(counted_after - anniversary) + 1, terms.escalation[row_],
                   index < 0 ? nullptr : &indices_[static_cast<std::size_t>(index)]};
  run.from = 0;
  run.to = min(terms.guarantee[row_], terms.term[row_]);
  if (run.to > 0 && commencement + run.to > 0) add_guarantee(run);
  run.from = run.to;
  run.to = terms.term[row_];
  const Shares paid = shares();
  add_run(run, {kMember, payable_.while_x_lives(paid.both, paid.x_only),
                payable_.while_only_y_lives(paid.y_only)});
}

void Valuer::add_guarantee(const Run& run) {
  const Shares paid = shares();
  Run full = run;
  full.amount *= paid.both;
  add_certain(full, guarantee_chances());

  Payees payees{kMember, {}, {}, true};
  if (wanted_->legs || diaries_.flows != nullptr) payees.own = payable_.while_x_lives(paid.both, paid.x_only);
  const bool on_x = contracts_.guarantee_on_x[row_] != 0;
  if (contracts_.overlap[row_] != 0 || (on_x && lives_->died[0] < contracts_.deferral[row_])) {
    payees.spouse = payable_.while_only_y_lives(paid.y_only);
  } else if (on_x && couple_->alive(0) && run.commencement > kSameDay) {
    // There is no guarantee if x dies before commencement, and y is then paid as usual.
    add_run(run, {kMember, {}, payable_.while_only_y_lives(paid.y_only), false, run.commencement});
  }
  add_run(run, payees);
}

// The states at commencement that set the guarantee going.
Shares Valuer::entitled() const {
  const Shares paid = shares();
  if (contracts_.guarantee_on_x[row_] != 0) return {1, 1, 0};
  return {1, paid.x_only > 0 ? 1.0 : 0.0, paid.y_only > 0 ? 1.0 : 0.0};
}

Views Valuer::guarantee_chances() {
  const Shares pays = entitled();
  const double deferral = contracts_.deferral[row_];
  Views chances{};
  if (const double wait = deferral - lives_->duration; wait > kSameDay) {
    for (std::uint8_t view = 0; view < kViews; ++view) {
      if (wanted_->views[view] || (view == kIndependent && diaries_.flows != nullptr))
        chances[view] = evaluate_at(payable_.mix_of(pays), static_cast<View>(view), wait);
    }
    return chances;
  }
  const double x = lives_->died[0] < deferral ? 0 : 1;
  const bool y = !(lives_->died[1] < deferral);
  const double couple = x != 0 ? (y ? 1 : pays.x_only) : (y ? pays.y_only : 0);
  chances.fill(lives_->law[1] < 0 ? x : payable_.married * couple + (1 - payable_.married) * x);
  return chances;
}

// The factors of the first `count` increases.
const double* Valuer::rises(const Increases& increases, std::uint32_t count) {
  double* factors = rises_.reserve(count + 1);
  Discount& index = *increases.index;
  const double year_before = increases.first - dated_at() - 1;
  std::uint32_t known = 0;  // the curve's tables start today
  for (; known <= count && year_before + known < 0; ++known)
    factors[known] = exp(index.log_factor(year_before + known));
  if (known <= count)
    index.factors(rules_.dates({year_before + known, 0, 0, 1, 0, count + 1 - known, 0}), factors + known);
  const Vec least(1 + contracts_.floor[row_]), most(1 + contracts_.cap[row_]);
  const auto held = [&](const Vec& before, const Vec& after) {
    return min(max(before / after, least), most);
  };
  pass(count, factors, held, factors, factors + 1);
  return factors;
}

// The run's payments from today on. `amount` is the first one's yearly rate, and `count` their number.
Stream Valuer::stream_of(const Run& run, double& amount, double& count) {
  const double frequency = run.frequency;
  auto [first, payments, begins, start] = Schedule(run.timing, frequency, run.commencement, run.from, run.to);
  count = payments;
  // On a curve the start is part of a rule's key, so rounding errors must not tell equal ones apart.
  if (!discount_.flat()) start = floor(start * 0x1p40 + 0.5) * 0x1p-40;

  Stream stream{start, run.increases.rate, run.drift, whole(frequency), 0, 0, 0};
  stream.indexed = run.increases.index != nullptr;
  amount = run.drift == 0 ? run.amount : run.amount * exp(run.drift * (begins - dated_at()));
  if (staying_.lapses_after(start)) {
    stream.staying = &staying_;
  } else {
    amount *= staying_.chance(start);
  }
  stream.head =
      whole(min(max(std::ceil((couple_->smooth_from() - start) * frequency), 0.0), kMaxYears * frequency));
  if (count <= 0 || (run.increases.rate == 0 && run.increases.index == nullptr)) return stream;

  // A payment takes the rate in force when its period begins.
  const double first_risen = round_up((run.increases.first - run.commencement) * frequency);
  const double done = first < first_risen ? 0 : floor((first - first_risen) / frequency) + 1;
  stream.rise = whole(first_risen + done * frequency - first);
  if (run.increases.index == nullptr) {
    if (done > 0) amount *= power(1 + run.increases.rate, whole(done));
  } else {
    const double* past = rises(run.increases, whole(done));
    for (std::size_t k = 0; k < whole(done); ++k) amount *= past[k];
  }
  return stream;
}

void Valuer::add_certain(const Run& run, const Views& chances) {
  double value = 0;
  if (run.timing == Timing::continuous) {
    const double end = run.commencement + run.to;
    value = run.amount * integral(run, nullptr, kModel, max(run.commencement + run.from, 0.0), end);
    for (const View view : {kModel, kIndependent})
      record_integral(run, nullptr, view, kGuarantee, end, chances[view]);
  } else {
    double amount = 0, count = 0;
    Stream stream = stream_of(run, amount, count);
    if (count <= 0) return;
    stream.count = whole(count);
    const bool shared = stream.can_share() && discount_.flat();
    const Payments payments = !shared || wanted_->records() ? lay_payments(run, stream) : Payments{};
    for (const View view : {kModel, kIndependent}) {
      if (!wanted_->records()) break;
      scale(stream.count, payments.amounts, amount * chances[view], values_.reserve(stream.count));
      record(kGuarantee, view, {rules_.dates(stream), run.timing == Timing::advance}, values_.data());
    }
    value = amount * (shared ? discount_.factor(stream.start) * rules_.rule(stream, kExact, discount_).total
                             : block_sum(payments.weights, stream.count));
  }
  credit(kGuarantee, chances[kModel] * value);
  credit(kGuarantee, chances, value);
  if (wanted_->plan && run.commencement > kSameDay)
    add_term(kGuarantee, payable_.mix_of(entitled()), moment(run.commencement), &value, 1);
}

Payments Valuer::lay_payments(const Run& run, Stream stream) {
  if (run.increases.index != nullptr) {
    // The increases that come after the stream's first period has begun.
    Increases ahead = run.increases;
    const double begins = stream.start - (run.timing == Timing::advance ? 0 : 1 / run.frequency);
    ahead.first += max(floor(begins - ahead.first + kSameDay / run.frequency) + 1, 0.0);
    stream.rises = rises(ahead, stream.count / stream.frequency + 2);
  }
  return rules_.lay_payments(stream, discount_);
}

void Valuer::add_run(const Run& run, const Payees& payees) {
  if ((payees.own + payees.spouse).empty()) return;
  x_until_ = payees.x_until;
  run.timing == Timing::continuous ? add_continuous(run, payees) : add_dated(run, payees);
  x_until_ = kNone;
}

void Valuer::add_dated(const Run& run, const Payees& payees) {
  double amount = 0, count = 0;
  Stream stream = stream_of(run, amount, count);
  if (count <= 0) return;
  const Outputs& wanted = *wanted_;
  const bool smooth = stream.can_share() && couple_->smooth_from() < kInfinity && !wanted.every_payment;
  const bool bounds = wanted.views[kLower] && payees.net().both != 0;
  if (!smooth || !(bounds || wanted.records()))
    return add_stream(run, payees, stream, amount, count, wanted, smooth);
  // Smooth curves are interpolated, but bounds and cash flows need every payment. The value stays as it is
  // without them.
  Outputs values = wanted;
  values.periods = 0;
  values.moments = values.plan = false;
  const Outputs rest{
      {false, false, false, bounds, bounds}, false, wanted.periods, wanted.moments, false, wanted.plan};
  if (bounds) values.views[kLower] = values.views[kUpper] = false;
  add_stream(run, payees, stream, amount, count, values, true);
  add_stream(run, payees, stream, amount, count, rest, false);
}

void Valuer::add_stream(const Run& run, const Payees& payees, Stream& stream, double amount, double count,
                        const Outputs& wanted, bool smooth) {
  const Mix all = payees.own + payees.spouse;
  const Mix net = payees.net();
  const Needs needs = needs_of(payees, wanted);
  const bool shared = stream.can_share() && (discount_.flat() || stream.start == 0);
  const double end = stream.start + (count - 1) / run.frequency;
  until_negligible(all, stream.start, end, [&](double to) {
    // Whole years, so that policies of about the same age share a rule.
    const double ahead = shared || smooth ? round_up(to - stream.start) : to - stream.start;
    stream.count = whole(min(round_up(ahead * run.frequency) + 1, count));
    stream.fades = to < end;
    for (std::size_t level = smooth ? 1 : kExact;; ++level) {
      if (level != kExact && !PaymentRules::worthwhile(stream, level)) level = kExact;
      PaymentRule* rule = level != kExact || shared ? &rules_.rule(stream, level, discount_) : nullptr;
      const Payments payments = rule == nullptr || wanted.records() ? lay_payments(run, stream) : Payments{};
      const Grid grid = level == kExact ? rules_.dates(stream)
                                        : Grid{rule->offsets.data(), rule->size, stream.start, &rule->growth};
      const Chances at = chances(grid, needs);
      const Sums sums(at, rule != nullptr ? rule->weights.data() : payments.weights, grid.n, wanted,
                      needs.plain[0] || needs.plain[1]);
      const auto resolved = [&](View view) {
        return Resolution{*rule, at, sums, values_.reserve(grid.n)}.of(view, payees.own, payees.spouse,
                                                                       wanted);
      };
      if (level != kExact && !std::ranges::all_of(kInterpolatedViews, resolved)) continue;

      // Cash flows are not discounted, so for them the tail must be small as it stands.
      double last_rate = rule != nullptr ? rule->last_rate : run.frequency * payments.weights[grid.n - 1];
      if (wanted.records()) last_rate = max(last_rate, run.frequency * payments.amounts[grid.n - 1]);
      last_rate *= stream.fades ? years_beyond(to - stream.start) : 0;
      if (!is_whole(at, sums, all, net, wanted, grid.n, last_rate)) return false;
      Views views{};
      for (const View view : {kModel, kIndependent, kSameMargins, kLower, kUpper}) {
        if (wanted.views[view]) views[view] = sums.of(net, view);
      }
      const double factor =
          rule != nullptr && discount_.flat() ? amount * discount_.factor(stream.start) : amount;
      credit(payees.leg, views, factor);
      if (wanted.legs)
        credit(payees, factor * sums.of(payees.own, kModel), factor * sums.of(payees.spouse, kModel));
      if (wanted.records())
        record_payments(payees, {grid, run.timing == Timing::advance}, at, payments.amounts, amount);
      if (wanted.plan) add_term(payees.leg, net, grid, payments.weights, amount, -1, &at);
      return true;
    }
  });
}

Needs Valuer::needs_of(const Payees& payees, const Outputs& wanted) const {
  Needs needs{};
  const Shares paid = shares();
  needs.reversionary = 4 * paid.both < max(paid.x_only, paid.y_only);
  needs.x_until = payees.x_until;
  add_needs(payees.own + payees.spouse, kModel, needs);
  if (wanted.legs || wanted.periods != 0 || payees.guaranteed) add_needs(payees.spouse, kModel, needs);
  if (wanted.views[kIndependent] || wanted.periods != 0) add_needs(payees.net(), kIndependent, needs);
  if (wanted.views[kSameMargins] || wanted.views[kLower]) add_needs(payees.net(), kSameMargins, needs);
  return needs;
}

void Valuer::credit(const Payees& payees, double own, double spouse) {
  credit(payees.leg, own);
  credit(kSpouse, spouse);
  if (payees.guaranteed) credit(kGuarantee, -own);
}

void Valuer::record_payments(const Payees& payees, const Dates& dates, const Chances& at,
                             const double* amounts, double factor) {
  const auto paid = [amounts, factor](const auto& chance) {
    return [amounts, factor, chance](std::size_t i) { return factor * load(amounts + i) * chance(i); };
  };
  if (diaries_.flows != nullptr && payees.leg == kMember && !payees.guaranteed && payees.own.single == 0) {
    // The usual case, in one reading of the curves.
    diaries_.flows->add({kMember, kSpouse, kIndependentFlow}, dates, paid(at.while_alive(0, payees.own)),
                        paid(at.while_alive(1, payees.spouse)), paid(at.if_independent(payees.net())));
  } else if (diaries_.flows != nullptr) {
    if (!payees.own.empty()) record(payees.leg, dates, paid(at.on_model(payees.own)));
    if (!payees.spouse.empty()) record(kSpouse, dates, paid(at.on_model(payees.spouse)));
    if (payees.guaranteed) record(kGuarantee, dates, paid(at.on_model(-payees.own)));
    if (payees.leg < kExpenses)
      diaries_.flows->add(kIndependentFlow, dates, paid(at.if_independent(payees.net())));
  }
  record_net(payees.leg, dates, paid(at.on_model(payees.net())));
}

// The yearly rate of payment at each time, for an amount of 1.
void Valuer::rate_of_payment(const Run& run, const Grid& grid, double* out) {
  const Increases& increases = run.increases;
  const auto risen = [&](const Vec& t) {
    return max(floor(t + (grid.start - increases.first)) + 1.0, Vec(0.0));
  };
  const double growth = increases.index == nullptr ? log1p(increases.rate) : 0;
  pass(
      grid.n, out,
      [&](const Vec& t) { return exp(growth * risen(t) + run.drift * (grid.start - dated_at() + t)); },
      grid.offsets);
  staying_.apply(grid, out);
  if (increases.index == nullptr) return;
  const std::uint32_t years = whole(max(grid.time(grid.n - 1) - increases.first + 2, 1.0));
  const double* factors = rises(increases, years);
  std::vector<double> levels{1};
  for (std::size_t k = 0; k < years; ++k) levels.push_back(levels.back() * factors[k]);
  pass(
      grid.n, out, [&](const Vec& rate, const Vec& t) { return rate * gather(levels.data(), risen(t)); }, out,
      grid.offsets);
}

std::vector<double>& Valuer::breaks_of(const Run& run, double to) {
  std::vector<double>& breaks = breaks_until(to);
  const bool rising = run.increases.rate != 0 || run.increases.index != nullptr;
  for (int year = 0; rising && run.increases.first + year < to; ++year)
    breaks.push_back(run.increases.first + year);
  return breaks;
}

// Continuous payment to the lives in `mix`, or for certain if that is null.
double Valuer::integral(const Run& run, const Mix* mix, View view, double from, double to) {
  const auto integrand = [&](const Grid& grid, double* out) {
    rate_of_payment(run, grid, out);
    discount_.factors(grid, weights_.reserve(grid.n));
    pass(grid.n, out, std::multiplies<>(), out, weights_.data());
    if (mix != nullptr) pass(grid.n, out, std::multiplies<>(), out, evaluate(*mix, view, grid));
  };
  const double noise =
      mix == nullptr ? 0.0 : kProbabilityNoise * envelope_at(*mix, view, from) * discount_.factor(from);
  return integrator_.integrate(from, to, breaks_of(run, to), noise, integrand);
}

// Leaves in weights_ what is expected at each of times_, which stand for continuous payment up to `to`.
Dates Valuer::spread(const Run& run, const Mix* mix, View view, double to, double factor) {
  const std::vector<double>& edges =
      monthly_edges(max(run.commencement + run.from, 0.0), to, breaks_of(run, to));
  const Grid grid = gauss_points(edges);
  double* expected = weights_.reserve(grid.n);
  rate_of_payment(run, grid, expected);
  if (mix != nullptr) pass(grid.n, expected, std::multiplies<>(), expected, evaluate(*mix, view, grid));
  for (std::size_t i = 0; i < grid.n; ++i)
    expected[i] *= factor * run.amount * (edges[i / 2 + 1] - edges[i / 2]) / 2;
  fill(1, expected + grid.n, 0);
  return {grid, true};
}

void Valuer::record_integral(const Run& run, const Mix* mix, View view, Leg leg, double to, double factor) {
  if (!wanted_->records() || to - max(run.commencement + run.from, 0.0) < kSameDay) return;
  const Dates dates = spread(run, mix, view, to, factor);
  record(leg, view, dates, weights_.data());
}

void Valuer::add_continuous(const Run& run, const Payees& payees) {
  const double from = max(run.commencement + run.from, 0.0);
  const double end = run.commencement + run.to;
  if (end <= from) return;
  double reached = from;
  const auto value_of = [&](const Mix& mix, View view) {
    double value = 0;
    if (mix.empty()) return value;
    reached = max(reached, until_negligible(mix, from, end, [&](double to) {
                    value = integral(run, &mix, view, from, to);
                    double rate[kWidth];
                    rate_of_payment(run, moment(to), rate);
                    const double last = rate[0] * discount_.factor(to) * envelope_at(mix, view, to);
                    return is_whole(value, last * years_beyond(to - from));
                  }));
    return value;
  };
  const Mix net = payees.net();
  Views views{};
  for (std::uint8_t view = 0; view < kViews; ++view) {
    if (wanted_->views[view]) views[view] = value_of(net, static_cast<View>(view));
  }
  credit(payees.leg, views, run.amount);
  if (wanted_->legs || diaries_.flows != nullptr)
    credit(payees, run.amount * value_of(payees.own, kModel), run.amount * value_of(payees.spouse, kModel));
  if (!payees.own.empty()) record_integral(run, &payees.own, kModel, payees.leg, reached, 1);
  if (!payees.spouse.empty()) record_integral(run, &payees.spouse, kModel, kSpouse, reached, 1);
  if (!payees.own.empty() && payees.guaranteed)
    record_integral(run, &payees.own, kModel, kGuarantee, reached, -1);
  if (!net.empty() && diaries_.flows != nullptr)
    record_integral(run, &net, kIndependent, payees.leg, reached, 1);
  if (!wanted_->plan || reached - from < kSameDay) return;
  const Grid grid = spread(run, nullptr, kModel, reached, 1).grid;
  discount_.factors(grid, values_.reserve(grid.n));
  pass(grid.n, weights_.data(), std::multiplies<>(), weights_.data(), values_.data());
  add_term(payees.leg, net, grid, weights_.data(), 1);
}

}  // namespace deplife::life::DEPLIFE_ISA
