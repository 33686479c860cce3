#include "life/valuer.hpp"

#include <functional>

namespace deplife::life::DEPLIFE_ISA {
namespace {

// Times this close, in years, are the same day.
constexpr double kSameDay = 1e-9;
// What interpolation and the cut tail may each cost, as estimated, relative to the value.
constexpr double kInterpolationTolerance = 1e-9;
constexpr double kTailTolerance = 5e-10;
constexpr double kProbabilityNoise = 2e-15;

// Under a rising hazard, the few who outlive a horizon this far ahead go on for less than this.
double years_beyond(double horizon) { return 0.5 + horizon / 20; }

double round_up(double x) { return std::ceil(x - kSameDay); }
double round_down(double x) { return std::floor(x + kSameDay); }

}  // namespace

Status Valuer::value(const Lives& lives, const Contract& contract, double& out) {
  out = kNaN;
  couple_ = &household_.start(lives);
  if (couple_->status() != Status::fine) return couple_->status();
  lives_ = lives;
  contract_ = contract;
  unbounded_ = false;
  discount_.set_rate(contract.interest);
  double result = 0;
  if (contract.product != Product::annuity) {
    result = insurance();
  } else {
    result = contract.timing == Timing::continuous ? continuous_annuity() : annuity();
  }
  if (couple_->status() != Status::fine) return couple_->status();
  if (unbounded_ || !std::isfinite(result)) return Status::no_limit;
  out = max(result, 0.0);  // a difference of equal curves may round below zero
  return Status::fine;
}

Status Valuer::add_cash_flows(const Lives& lives, Contract contract, double amount,
                              std::vector<double>& flows) {
  contract.interest = 0;
  recording_ = true;
  recorded_.clear();
  double total = 0;
  const Status status = value(lives, contract, total);
  if (status != Status::fine) return status;
  // A payment on the boundary opens the year in advance, and closes it otherwise.
  const bool opens = contract.product == Product::annuity && contract.timing == Timing::advance;
  for (const auto& [time, expected] : recorded_) {
    const auto year = static_cast<std::size_t>(opens ? round_down(time) : max(round_up(time) - 1, 0.0));
    if (flows.size() <= year) flows.resize(year + 1);
    flows[year] += amount * expected;
  }
  return status;
}

void Valuer::record(double time, double amount) {
  if (recording_) recorded_.emplace_back(time, amount);
}

Valuer::Mix Valuer::mix_of(const Shares& shares) const {
  if (lives_.law[1] < 0) return {{couple_->alive(0) ? shares.both : 0, 0}, 0};
  const bool x = couple_->alive(0);
  const bool y = couple_->alive(1);
  return {{x ? shares.x_only : 0, y ? shares.y_only : 0},
          x && y ? shares.both - shares.x_only - shares.y_only : 0};
}

// For a bound, the joint survival at each time is the extreme that the sign of its weight calls for.
const double* Valuer::evaluate(const Mix& mix, const Grid& grid, const double* signs) {
  const bool bound = (method_ == Method::lower_bound || method_ == Method::upper_bound) && mix.both != 0;
  const Needs needs{{bound || mix.alive[0] != 0, bound || mix.alive[1] != 0}, !bound && mix.both != 0};
  couple_->curves(grid, needs, curves_);
  const double* x = curves_.alive[0].data();
  const double* y = curves_.alive[1].data();
  double* both = curves_.both.data();
  if (bound) {
    const double direction = method_ == Method::upper_bound ? mix.both : -mix.both;
    for (std::size_t i = 0; i < grid.n; i += kWidth) {
      const Vec sign = signs != nullptr ? direction * load(signs + i) : Vec(direction);
      const Vec most = min(load(x + i), load(y + i));
      const Vec least = max(most - (1.0 - max(load(x + i), load(y + i))), Vec(0.0));
      store(both + i, select(sign > Vec(0.0), most, least));
    }
  }
  // A curve that was not asked for holds anything, so it is swapped for one that was.
  const double* known = mix.both != 0 ? both : (mix.alive[0] != 0 ? x : y);
  double* values = values_.reserve(grid.n);
  pass(
      grid.n, values,
      [mix](const Vec& p, const Vec& q, const Vec& r) {
        return mix.alive[0] * p + mix.alive[1] * q + mix.both * r;
      },
      mix.alive[0] != 0 ? x : known, mix.alive[1] != 0 ? y : known, known);
  return values;
}

double Valuer::evaluate_at(const Mix& mix, double time, double sign) {
  double signs[kWidth];
  store(signs, Vec(sign));
  return mix.empty() ? 0.0 : evaluate(mix, moment(time), signs)[0];
}

// At point i of the last evaluation: no later value is larger than this.
double Valuer::envelope(const Mix& mix, std::size_t i) const {
  double size = mix.both > 0 ? mix.both * curves_.both[i] : 0.0;
  for (const int axis : {0, 1}) {
    if (mix.alive[axis] != 0) size += mix.alive[axis] * curves_.alive[axis][i];
  }
  return size;
}

double Valuer::envelope_at(const Mix& mix, double time) {
  evaluate(mix, moment(time));
  return envelope(mix, 0);
}

// Runs attempt(to) with `to` at the lives' horizon, and further out until what is left is negligible.
template <class Attempt>
double Valuer::until_negligible(const Mix& mix, double from, double end, const Attempt& attempt) {
  double to = 0;
  for (const int axis : {0, 1}) {
    if (mix.alive[axis] != 0) to = max(to, couple_->horizon(axis, from));
  }
  if (mix.alive[0] == 0 && mix.alive[1] == 0) to = min(couple_->horizon(0, from), couple_->horizon(1, from));
  const std::size_t recorded = recorded_.size();
  while (true) {
    const Partial partial = attempt(min(to, end));
    if (to >= end || !(partial.remainder > kTailTolerance * abs(partial.value) + 1e-300))
      return partial.value;
    if (to >= kMaxYears) {
      unbounded_ = true;
      return 0;
    }
    recorded_.resize(recorded);
    to = min(to + max(4.0, (to - from) / 4), kMaxYears);
  }
}

std::vector<double>& Valuer::breaks_until(double time) {
  breaks_.clear();
  couple_->add_kinks(time, breaks_);
  discount_.add_kinks(breaks_);
  if (recording_) {
    for (int year = 1; year < time; ++year) breaks_.push_back(year);
  }
  return breaks_;
}

// The chance that the state at the end of the deferral pays anything.
double Valuer::guarantee_probability() {
  const Shares& shares = contract_.shares;
  const Shares pays{1, shares.x_only > 0 ? 1.0 : 0.0, shares.y_only > 0 ? 1.0 : 0.0};
  const double wait = contract_.deferral - lives_.duration;
  if (wait > kSameDay) return evaluate_at(mix_of(pays), wait);
  const auto lived = [&](int axis) { return !(lives_.died[axis] < contract_.deferral); };
  if (lives_.law[1] < 0) return lived(0) ? 1 : 0;
  if (lived(0)) return lived(1) ? 1 : pays.x_only;
  return lived(1) ? pays.y_only : 0;
}

// Payments first ... first + count - 1. `scale` takes on the first one's escalation and discount.
Stream Valuer::stream_of(double first, double count, double& scale) const {
  const double frequency = contract_.frequency;
  const double lag = contract_.timing == Timing::arrears ? 1 : 0;
  double start = contract_.deferral + (first + lag) / frequency - lives_.duration;
  if (start < kSameDay) start = 0;
  // On a curve the start is part of a rule's key, so rounding errors must not tell equal ones apart.
  if (!discount_.flat()) start = std::round(start * 0x1p40) * 0x1p-40;
  const double year = std::floor(first / frequency);
  scale *= discount_.factor(start);
  if (contract_.escalation != 0) scale *= std::pow(1 + contract_.escalation, year);
  const double rough =
      min(max(std::ceil((couple_->smooth_from() - start) * frequency), 0.0), kMaxYears * frequency);
  const auto whole = [](double x) { return static_cast<std::uint32_t>(x); };
  return {start,
          contract_.interest,
          contract_.escalation,
          whole(frequency),
          whole(first - year * frequency),
          whole(count),
          whole(rough)};
}

double Valuer::certain_payments(double first, double count, double scale) {
  const Stream stream = stream_of(first, count, scale);
  const PaymentRule& rule = rules_.rule(stream, kExact, discount_);
  for (std::size_t i = 0; recording_ && i < rule.size; ++i)
    record(stream.start + rule.offsets[i], scale * rule.weights[i]);
  return scale * rule.total;
}

double Valuer::payments(const Mix& mix, double first, double count) {
  double scale = 1;
  Stream stream = stream_of(first, 0, scale);
  const double frequency = contract_.frequency;
  const bool smooth = method_ != Method::sum && (method_ == Method::fastest || mix.both == 0) &&
                      couple_->smooth_from() < kInfinity;
  const double end = stream.start + (count - 1) / frequency;
  return until_negligible(mix, stream.start, end, [&](double to) -> Partial {
    // Whole years, so that policies of about the same age share a rule.
    stream.count = static_cast<std::uint32_t>(min(round_up(to - stream.start) * frequency + 1, count));
    stream.fades = to < end;
    for (std::size_t level = smooth ? 0 : kExact;; ++level) {
      if (level != kExact && !PaymentRules::worthwhile(stream, level)) level = kExact;
      PaymentRule& rule = rules_.rule(stream, level, discount_);
      const double* values = evaluate(mix, rule.grid(stream.start));
      const double sum = dot(rule.weights.data(), values, rule.size);
      if (level != kExact && !(rule.error(values) <= kInterpolationTolerance * sum)) continue;
      for (std::size_t i = 0; recording_ && i < rule.size; ++i)
        record(stream.start + rule.offsets[i], scale * rule.weights[i] * values[i]);
      return {scale * sum,
              scale * rule.last_rate * envelope(mix, rule.size - 1) * years_beyond(to - stream.start)};
    }
  });
}

double Valuer::annuity() {
  const bool advance = contract_.timing == Timing::advance;
  const auto payments_in = [&](double years) {
    return advance ? round_up(years * contract_.frequency) : round_down(years * contract_.frequency);
  };
  const double next = max(payments_in(lives_.duration - contract_.deferral), 0.0);
  const double total = payments_in(contract_.term);
  const double first_at_risk = max(next, min(payments_in(contract_.guarantee), total));
  double value = 0;
  if (first_at_risk > next)
    value = certain_payments(next, first_at_risk - next, contract_.shares.both * guarantee_probability());
  const Mix mix = mix_of(contract_.shares);
  if (total > first_at_risk && !mix.empty()) value += payments(mix, first_at_risk, total - first_at_risk);
  return value;
}

// Payment at a rate that steps up each year, to the lives in `mix`, or for certain if that is null.
double Valuer::escalating_integral(const Mix* mix, double from, double to, double scale) {
  const double since_start = lives_.duration - contract_.deferral;
  const double growth = log1p(contract_.escalation);
  std::vector<double>& breaks = breaks_until(to);
  for (int year = 1; growth != 0 && year - since_start < to; ++year) breaks.push_back(year - since_start);
  const auto integrand = [&](const Grid& grid, double* out) {
    discount_.factors(grid, out);
    pass(
        grid.n, out,
        [&](const Vec& factor, const Vec& t) {
          return scale * factor * exp(growth * floor(t + since_start));
        },
        out, grid.offsets);
    if (mix != nullptr) pass(grid.n, out, std::multiplies<>(), out, evaluate(*mix, grid));
  };
  const double noise =
      mix == nullptr ? 0.0 : kProbabilityNoise * envelope_at(*mix, from) * discount_.factor(from);
  return integrator_.integrate(from, to, breaks, noise, integrand,
                               [&](double time, double part) { record(time, part); });
}

double Valuer::continuous_annuity() {
  const double start = contract_.deferral - lives_.duration;
  const double from = max(start, 0.0);
  const double at_risk = max(start + contract_.guarantee, from);
  const double end = start + contract_.term;
  double value = 0;
  if (at_risk > from)
    value = escalating_integral(nullptr, from, at_risk, contract_.shares.both * guarantee_probability());
  const Mix mix = mix_of(contract_.shares);
  if (end <= at_risk || mix.empty()) return value;
  return value + until_negligible(mix, at_risk, end, [&](double to) -> Partial {
           const double integral = escalating_integral(&mix, at_risk, to, 1);
           return {integral, envelope_at(mix, to) * discount_.factor(to) *
                                 std::pow(1 + contract_.escalation, to - start) * years_beyond(to - at_risk)};
         });
}

// When a death at `time` is paid for: at the policy's next anniversary, or, for cash flows by year of
// claims paid at once, at the end of that year from today.
double Valuer::claim_date(double time) const {
  const double since_issue = contract_.timing == Timing::continuous ? 0.0 : lives_.duration;
  return std::floor(time + since_issue) + 1 - since_issue;
}

double Valuer::deaths_by_period(const Mix& mix, double from, double to) {
  times_.assign(1, from);
  while (times_.size() == 1 || times_.back() < to - kSameDay)
    times_.push_back(claim_date(times_.back() + kSameDay));
  const std::size_t n = times_.size();
  const double last_date = times_.back();
  pad(times_);
  // The chance of being in force at a time counts for the period that it opens, and against the last.
  double* weights = weights_.reserve(n);
  discount_.factors({times_.data(), n}, weights);
  weights[0] = 0;
  for (std::size_t i = 0; i + 1 < n; ++i) weights[i] = weights[i + 1] - weights[i];
  weights[n - 1] = -weights[n - 1];
  std::fill(weights + n, weights + padded(n), 0.0);
  std::fill(times_.begin() + static_cast<std::ptrdiff_t>(n - 1), times_.end(), to);
  const double* in_force = evaluate(mix, {times_.data(), n}, weights);
  for (std::size_t i = 1; recording_ && i < n; ++i)
    record(i + 1 < n ? times_[i] : last_date, in_force[i - 1] - in_force[i]);
  return dot(weights, in_force, n);
}

// By parts, so that it needs no density. Measuring from the first probability avoids cancellation.
double Valuer::deaths_at_once(const Mix& mix, double from, double to) {
  const double at_start = evaluate_at(mix, from);
  const auto integrand = [&](const Grid& grid, double* out) {
    discount_.factors(grid, out);
    for (std::size_t i = 0; i < grid.n; ++i) out[i] *= -discount_.force(grid.time(i));
    pass(
        grid.n, out, [&](const Vec& weight, const Vec& p) { return weight * (p - at_start); }, out,
        evaluate(mix, grid, out));
  };
  const double noise = kProbabilityNoise * envelope(mix, 0) * discount_.factor(from);
  const double integral =
      integrator_.integrate(from, to, breaks_until(to), noise, integrand, [](double, double) {});
  return integral + discount_.factor(to) * (at_start - evaluate_at(mix, to, -1));
}

double Valuer::first_deaths(int axis, double from, double to) {
  const bool at_once = contract_.timing == Timing::continuous;
  std::vector<double>& breaks = breaks_until(to);
  for (int year = 0; !at_once && claim_date(from + year) < to; ++year)
    breaks.push_back(claim_date(from + year));
  const auto integrand = [&](const Grid& grid, double* out) {
    times_.assign(grid.offsets, grid.offsets + grid.n);
    for (double& time : times_) time = at_once ? time : claim_date(time);
    discount_.factors({times_.data(), grid.n}, weights_.reserve(grid.n));
    couple_->first_death_density(axis, grid, out);
    pass(grid.n, out, std::multiplies<>(), out, weights_.data());
  };
  return integrator_.integrate(from, to, breaks, 0, integrand,
                               [&](double time, double part) { record(claim_date(time), part); });
}

double Valuer::insurance() {
  const double from = max(contract_.deferral - lives_.duration, 0.0);
  const double end = contract_.deferral + contract_.term - lives_.duration;
  bool contingent = contract_.product == Product::x_dies_first || contract_.product == Product::y_dies_first;
  const int axis = contract_.product == Product::x_dies_first ? 0 : 1;
  Mix mix = mix_of(contingent ? Shares{1, 0, 0} : contract_.shares);
  if (end < -kSameDay || mix.empty()) return 0;
  // Survival curves do not order the deaths: all that is sure is between nothing and any death of that life.
  if (contingent && method_ == Method::lower_bound) return 0;
  if (contingent && method_ == Method::upper_bound) {
    contingent = false;
    mix = {};
    mix.alive[axis] = 1;
  }

  double value = 0;
  if (contract_.product == Product::endowment) {
    value = discount_.factor(max(end, 0.0)) * evaluate_at(mix, max(end, 0.0));
    record(end, value);
  }
  if (end - from <= kSameDay) return value;
  return value + until_negligible(mix, from, end, [&](double to) -> Partial {
           double claims = 0;
           if (contingent) {
             claims = first_deaths(axis, from, to);
           } else {
             claims = contract_.timing == Timing::continuous && !recording_ ? deaths_at_once(mix, from, to)
                                                                            : deaths_by_period(mix, from, to);
           }
           return {claims, to < end ? envelope_at(mix, to) * discount_.factor(to) : 0.0};
         });
}

}  // namespace deplife::life::DEPLIFE_ISA
