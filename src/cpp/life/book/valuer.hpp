// Values one policy at a time, under any model. A thread keeps one, with its caches and scratch space.
//
// A policy is a few runs of payments. For each, the lives' curves are worked out once, and every leg, view
// and cash flow is a sum over those same arrays.
#pragma once

#include "life/book/accuracy.hpp"
#include "life/book/diary.hpp"
#include "life/book/integrator.hpp"
#include "life/book/plan.hpp"

namespace deplife::life::DEPLIFE_ISA {

// Where a policy's expected payments are written. Any may be null.
struct Diaries {
  Diary<kFlowRows>* flows = nullptr;
  Diary<kMomentRows>* moments = nullptr;
  Plan* plan = nullptr;
};

class Valuer {
 public:
  Valuer(const Model& model, const ContractColumns& contracts, const Rates& rates,
         const std::vector<Stress>& stresses, const Outputs& wanted);

  // The row's premium, or if it asks for the net one, that.
  Status premium(const Lives& lives, std::size_t row, double& out);
  // Adds to `out`.
  Status value(const Lives& lives, std::size_t row, double premium, const Diaries& diaries, Worth& out);
  // Leaves `value` as it is if the stress cannot touch the row.
  Status stressed(Lives lives, std::size_t row, double premium, std::size_t stress, double& value);

 private:
  // Yearly rises, the first of them at `first`, in years from today.
  struct Increases {
    double first = 0;
    double rate = 0;
    Discount* index = nullptr;
  };

  // Payments on the calendar that starts at `commencement`, from `from` to `to` years after it.
  struct Run {
    Timing timing;
    double frequency;
    double commencement;
    double from;
    double to;
    double amount;     // a year, before any growth
    double drift = 0;  // a force of growth from dated_at()
    Increases increases{};
  };

  // Who is paid. `own` goes to `leg`. Within a guarantee it is also taken out of that, which has paid it.
  struct Payees {
    Leg leg;
    Mix own;
    Mix spouse{};
    bool guaranteed = false;
    double x_until = kNone;

    Mix net() const { return guaranteed ? spouse : own + spouse; }
  };

  // valuer.simd.cpp: the parts of a policy, and what they share.
  Status start(const Lives& lives, std::size_t row, const Outputs& wanted, const Diaries& diaries,
               std::vector<Lapses>& lapses, Worth& worth);
  Status finish() const;
  void add_benefits(double amount);
  void add_expenses(double factor, double further_inflation);
  void add_premiums(double premium);
  // When amounts, increases and indices are dated from: today, unless the policy has since been moved on.
  double dated_at() const { return min(lives_->valued_at - lives_->duration, 0.0); }
  Shares shares() const;
  double in_value(Leg leg) const { return leg == kPremiums ? -1 : (leg == kExpenses ? 1 : 1 + loading_); }
  void credit(Leg leg, double value);
  void credit(Leg leg, const Views& views, double factor);
  template <class Expected>
  void record(Leg leg, const Dates& dates, const Expected& expected);
  template <class Expected>
  void record_net(Leg leg, const Dates& dates, const Expected& expected);
  void record(Leg leg, View view, const Dates& dates, const double* expected);
  void add_term(Leg leg, const Mix& mix, const Grid& grid, const double* weights, double factor,
                int dies_first = -1, const Chances* known = nullptr);
  Chances chances(const Grid& grid, const Needs& needs);
  const double* evaluate(const Mix& mix, View view, const Grid& grid, const double* signs = nullptr);
  double evaluate_at(const Mix& mix, View view, double time, double sign = 1);
  double envelope_at(const Mix& mix, View view, double time);
  template <class Attempt>
  double until_negligible(const Mix& mix, double from, double end, const Attempt& attempt);
  std::vector<double>& breaks_until(double time);
  const std::vector<double>& monthly_edges(double from, double to, std::vector<double>& breaks);
  Grid gauss_points(const std::vector<double>& edges);

  // annuities.simd.cpp
  void add_annuity(double amount);
  void add_guarantee(const Run& run);
  Shares entitled() const;
  Views guarantee_chances();
  Payments lay_payments(const Run& run, Stream stream);
  void credit(const Payees& payees, double own, double spouse);
  void add_certain(const Run& run, const Views& chances);
  void add_run(const Run& run, const Payees& payees);
  void add_dated(const Run& run, const Payees& payees);
  void add_stream(const Run& run, const Payees& payees, Stream& stream, double amount, double count,
                  const Outputs& wanted, bool smooth);
  Needs needs_of(const Payees& payees, const Outputs& wanted) const;
  Stream stream_of(const Run& run, double& amount, double& count);
  const double* rises(const Increases& increases, std::uint32_t count);
  void record_payments(const Payees& payees, const Dates& dates, const Chances& at, const double* amounts,
                       double factor);
  void add_continuous(const Run& run, const Payees& payees);
  void rate_of_payment(const Run& run, const Grid& grid, double* out);
  double integral(const Run& run, const Mix* mix, View view, double from, double to);
  Dates spread(const Run& run, const Mix* mix, View view, double to, double factor);
  void record_integral(const Run& run, const Mix* mix, View view, Leg leg, double to, double factor);
  std::vector<double>& breaks_of(const Run& run, double to);

  // insurances.simd.cpp
  void plan_claims(const Mix& mix, double from, double to, double amount, int dies_first);
  void add_insurance(double amount);
  double claims(const Mix& mix, View view, double from, double to);
  double first_deaths(int axis, View view, double from, double to);
  double last_instant(int axis, View view, double from, double& to);
  void record_claims(const Mix& mix, View view, double from, double to, double amount);
  void record_first_deaths(int axis, View view, double from, double to, double amount);
  void record_deaths(const Grid& grid, View view, double amount);
  void claim_weights(const Grid& grid, double* out);
  double first_deaths_apart(int axis, double from, double to);
  Grid deaths_at_points(const Mix& dying, View view, const std::vector<double>& edges);
  const std::vector<double>& claim_edges(double from, double to);
  double claim_date(double time) const;
  void add_claim_dates(double from, double to, std::vector<double>& dates) const;
  void first_death_density(int axis, View view, const Grid& grid, double* out);

  Household household_;
  PaymentRules rules_;
  Integrator integrator_;
  Discount discount_;
  std::vector<Discount> indices_;
  std::vector<Lapses> lapses_;
  std::vector<std::vector<Lapses>> stressed_lapses_;
  const ContractColumns& contracts_;
  const std::vector<Stress>& stresses_;
  const Outputs& asked_;
  Outputs value_only_;

  // The policy in hand.
  Couple* couple_ = nullptr;
  const Lives* lives_ = nullptr;
  const Outputs* wanted_ = nullptr;
  std::size_t row_ = 0;
  Diaries diaries_;
  Staying staying_;
  Worth* worth_ = nullptr;
  Payable payable_;
  double loading_ = 0;  // expenses, as a share of every benefit
  double x_until_ = kNone;
  bool unbounded_ = false;

  Curves curves_;
  Buffer zeros_, values_, weights_, rises_;
  std::vector<double> times_, breaks_, edges_;
};

// A step's two Gauss points lie this share of it either side of its middle.
inline constexpr double kGaussOffset = 0.28867513459481287;

// Runs attempt(to) with `to` at the lives' horizon, and further out until it says that what is left is
// negligible. Returns the last `to`.
template <class Attempt>
double Valuer::until_negligible(const Mix& mix, double from, double end, const Attempt& attempt) {
  double to = horizon_of(mix, [&](int axis) { return couple_->horizon(axis, from); });
  while (!attempt(min(to, end)) && to < end) {
    if (to >= kMaxYears) {
      unbounded_ = true;
      break;
    }
    to = min(to + max(4.0, (to - from) / 4), kMaxYears);
  }
  return min(to, end);
}

// One leg's cash flows.
template <class Expected>
void Valuer::record(Leg leg, const Dates& dates, const Expected& expected) {
  if (diaries_.flows != nullptr) diaries_.flows->add(leg, dates, expected);
}

// What follows from the sum of a run's legs: expenses on benefits, and the moments.
template <class Expected>
void Valuer::record_net(Leg leg, const Dates& dates, const Expected& expected) {
  const double loading = leg < kExpenses ? loading_ : 0;
  if (loading != 0) record(kExpenses, dates, [&](std::size_t i) { return loading * expected(i); });
  if (diaries_.moments == nullptr) return;
  diaries_.moments->add<kMoments>(
      leg == kPremiums ? kMoments : 0, dates,
      [expected, whole = 1 + loading](std::size_t i) { return whole * expected(i); });
}

}  // namespace deplife::life::DEPLIFE_ISA
