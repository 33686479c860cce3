// A policy as benefits, expenses and premiums, and what all kinds of benefit share.
#include "life/book/valuer.hpp"

#include <numeric>

namespace deplife::life::DEPLIFE_ISA {

Valuer::Valuer(const Model& model, const ContractColumns& contracts, const Rates& rates,
               const std::vector<Stress>& stresses, const Outputs& wanted)
    : household_(model, wanted.every_payment),
      discount_(rates.interest),
      indices_(rates.indices.begin(), rates.indices.end()),
      lapses_(rates.lapses.begin(), rates.lapses.end()),
      contracts_(contracts),
      stresses_(stresses),
      asked_(wanted) {
  value_only_.every_payment = wanted.every_payment;
  for (const Stress& stress : stresses)
    stressed_lapses_.emplace_back(stress.lapses.begin(), stress.lapses.end());
}

Status Valuer::premium(const Lives& lives, std::size_t row, double& out) {
  out = contracts_.premium[row];
  if (!is_nan(out)) return Status::fine;
  Lives issued = lives;
  issued.duration = 0;
  issued.died[0] = issued.died[1] = kNone;
  issued.factor = 1;
  issued.catastrophe = 0;
  Worth worth;
  if (start(issued, row, value_only_, {}, lapses_, worth) != Status::fine) return couple_->status();
  add_benefits(contracts_.amount[row]);
  const double benefits = std::exchange(worth, {}).views[kModel];
  add_premiums(1);
  out = -benefits / worth_->views[kModel];
  return finish();
}

Status Valuer::value(const Lives& lives, std::size_t row, double premium, const Diaries& diaries,
                     Worth& out) {
  if (start(lives, row, asked_, diaries, lapses_, out) != Status::fine) return couple_->status();
  const double count = contracts_.count[row];
  loading_ = contracts_.expense_of_benefit[row];
  add_benefits(count * contracts_.amount[row]);
  add_expenses(count, 0);
  add_premiums(count * premium);
  return finish();
}

Status Valuer::stressed(Lives lives, std::size_t row, double premium, std::size_t stress, double& value) {
  const Stress& change = stresses_[stress];
  const bool has_expenses = contracts_.expense[row] != 0 || contracts_.expense_of_benefit[row] != 0;
  const bool lapses_change = !change.lapses.empty() && contracts_.lapses[row] >= 0;
  if (!change.changes_mortality() && !lapses_change && !(has_expenses && change.changes_expenses()))
    return Status::fine;
  for (double& multiplier : lives.multiplier) multiplier *= change.multiplier;
  lives.factor *= change.mortality_factor;
  lives.catastrophe += change.catastrophe;
  Worth worth;
  if (start(lives, row, value_only_, {}, lapses_change ? stressed_lapses_[stress] : lapses_, worth) !=
      Status::fine)
    return couple_->status();
  const double count = contracts_.count[row];
  loading_ = change.expense_factor * contracts_.expense_of_benefit[row];
  add_benefits(count * contracts_.amount[row]);
  add_expenses(count * change.expense_factor, change.expense_inflation);
  add_premiums(count * premium);
  value = worth_->views[kModel];
  return finish();
}

Status Valuer::start(const Lives& lives, std::size_t row, const Outputs& wanted, const Diaries& diaries,
                     std::vector<Lapses>& lapses, Worth& worth) {
  couple_ = &household_.start(lives);
  lives_ = &lives;
  wanted_ = &wanted;
  row_ = row;
  diaries_ = diaries;
  worth_ = &worth;
  loading_ = 0;
  unbounded_ = false;
  const bool couple = lives.law[1] >= 0;
  payable_ = {
      couple, {couple_->alive(0), couple_->alive(1)}, couple ? contracts_.proportion_married[row] : 1};
  discount_.set_rate(contracts_.interest[row]);
  staying_ = {};
  if (const int list = contracts_.lapses[row]; list >= 0) {
    const bool annuity = static_cast<Product>(contracts_.product[row]) == Product::annuity;
    const double until = annuity ? contracts_.deferral[row] - lives.duration : kMaxYears;
    if (until > 0) staying_ = {&lapses[static_cast<std::size_t>(list)], lives.duration, until};
  }
  return couple_->status();
}

Status Valuer::finish() const {
  if (couple_->status() != Status::fine) return couple_->status();
  const Views& views = worth_->views;
  const double total =
      views[kModel] + views[kIndependent] + views[kSameMargins] + views[kLower] + views[kUpper];
  return unbounded_ || !std::isfinite(total) ? Status::no_limit : Status::fine;
}

void Valuer::add_benefits(double amount) {
  static_cast<Product>(contracts_.product[row_]) == Product::annuity ? add_annuity(amount)
                                                                     : add_insurance(amount);
}

void Valuer::add_expenses(double factor, double further_inflation) {
  const double amount = factor * contracts_.expense[row_];
  if (amount == 0) return;
  const Shares paid = shares();
  const bool annuity = static_cast<Product>(contracts_.product[row_]) == Product::annuity;
  const double end = contracts_.deferral[row_] + contracts_.term[row_] - lives_->duration;
  const double inflation = log1p(contracts_.expense_inflation[row_] + further_inflation);
  add_run({Timing::advance, 12, dated_at(), 0, end - dated_at(), amount, inflation},
          {kExpenses, payable_.mix_of(annuity ? Shares{1, 1, paid.y_only > 0 ? 1.0 : 0.0} : paid)});
}

// An annuity is paid for while both live, and an insurance while it is in force. With no term of their own,
// premiums run through an annuity's deferral, or for as long as an insurance. No time is a single premium.
void Valuer::add_premiums(double premium) {
  if (premium == 0) return;
  const bool annuity = static_cast<Product>(contracts_.product[row_]) == Product::annuity;
  double years = contracts_.premium_term[row_];
  if (is_nan(years)) years = contracts_.deferral[row_] + (annuity ? 0 : contracts_.term[row_]);
  const bool single = years <= kSameDay;
  const double frequency = single ? 1 : contracts_.premium_frequency[row_];
  add_run({Timing::advance, frequency, -lives_->duration, 0, single ? 1 : years, premium},
          {kPremiums, payable_.mix_of(annuity ? Shares{1, 0, 0} : shares())});
}

Shares Valuer::shares() const {
  return {contracts_.both[row_], contracts_.x_only[row_], contracts_.y_only[row_]};
}

void Valuer::credit(Leg leg, double value) {
  worth_->legs[leg] += value;
  if (leg < kExpenses) worth_->legs[kExpenses] += loading_ * value;
}

void Valuer::credit(Leg leg, const Views& views, double factor) {
  factor *= in_value(leg);
  for (std::size_t view = 0; view < kViews; ++view) {
    // A difference of equal curves may round below zero.
    worth_->views[view >= kLower && factor < 0 ? kLower + kUpper - view : view] +=
        factor * max(views[view], 0.0);
  }
}

// `expected` is padded with zeros.
void Valuer::record(Leg leg, View view, const Dates& dates, const double* expected) {
  const auto at = [expected](std::size_t i) { return load(expected + i); };
  if (view == kModel) {
    record(leg, dates, at);
    record_net(leg, dates, at);
  } else if (diaries_.flows != nullptr && leg < kExpenses) {
    diaries_.flows->add(kIndependentFlow, dates, at);
  }
}

// A term that depends on the order of deaths leaves it to the caller to add what is expected.
void Valuer::add_term(Leg leg, const Mix& mix, const Grid& grid, const double* weights, double factor,
                      int dies_first, const Chances* known) {
  if (diaries_.plan == nullptr || mix.empty()) return;
  Term& term = diaries_.plan->terms.emplace_back(Term{mix, x_until_, dies_first, grid.step, {}, {}, {}});
  term.times.resize(padded(grid.n));
  const Vec last(grid.time(grid.n - 1));
  pass(
      grid.n, term.times.data(), [&](const Vec& offset) { return min(grid.start + offset, last); },
      grid.offsets);
  term.weights.assign(weights, weights + grid.n);
  for (double& weight : term.weights) weight *= factor * in_value(leg);
  if (dies_first >= 0) return;
  if (known != nullptr) known->expect(mix, kModel, grid.n, nullptr, values_.reserve(grid.n));
  const double* chances = known != nullptr ? values_.data() : evaluate(mix, kModel, grid);
  term.chances.assign(chances, chances + grid.n);
  diaries_.plan->expected += std::transform_reduce(chances, chances + grid.n, term.weights.begin(), 0.0);
}

Chances Valuer::chances(const Grid& grid, const Needs& needs) {
  couple_->curves(grid, needs, curves_);
  return {curves_, needs, zeros_.reserve(grid.n)};
}

const double* Valuer::evaluate(const Mix& mix, View view, const Grid& grid, const double* signs) {
  Needs needs{};
  needs.x_until = x_until_;
  add_needs(mix, view, needs);
  double* values = values_.reserve(grid.n);
  chances(grid, needs).expect(mix, view, grid.n, signs, values);
  return values;
}

double Valuer::evaluate_at(const Mix& mix, View view, double time, double sign) {
  double signs[kWidth];
  fill(1, signs, sign);
  return mix.empty() ? 0.0 : evaluate(mix, view, moment(time), signs)[0];
}

double Valuer::envelope_at(const Mix& mix, View view, double time) {
  Needs needs{};
  add_needs(mix, view, needs);
  return chances(moment(time), needs).envelope(mix, view, 0);
}

std::vector<double>& Valuer::breaks_until(double time) {
  breaks_.clear();
  couple_->add_kinks(time, breaks_);
  discount_.add_kinks(breaks_);
  staying_.add_kinks(breaks_);
  return breaks_;
}

// Steps from `from` to `to` that hold no break and no end of a month. On these two points are enough.
const std::vector<double>& Valuer::monthly_edges(double from, double to, std::vector<double>& breaks) {
  breaks.push_back(to);
  // Some copulas are singular at their anchor.
  for (int halvings = 4; halvings < 24 && from < 1; ++halvings) breaks.push_back(std::ldexp(1.0, -halvings));
  std::sort(breaks.begin(), breaks.end());
  edges_.assign(1, from);
  const auto reach = [&](double time) {
    if (time - edges_.back() > 1e-11) edges_.push_back(time);
  };
  auto month = static_cast<int>(12 * from);
  for (const double time : breaks) {
    if (time > to) break;
    for (; month < 12 * time; ++month) reach(month / 12.0);
    reach(time);
  }
  return edges_;
}

// Two to each step, kept in times_.
Grid Valuer::gauss_points(const std::vector<double>& edges) {
  times_.clear();
  for (std::size_t i = 1; i < edges.size(); ++i) {
    const double middle = (edges[i - 1] + edges[i]) / 2;
    const double offset = kGaussOffset * (edges[i] - edges[i - 1]);
    times_.insert(times_.end(), {middle - offset, middle + offset});
  }
  const std::size_t n = times_.size();
  pad(times_);
  return {times_.data(), n};
}

}  // namespace deplife::life::DEPLIFE_ISA
