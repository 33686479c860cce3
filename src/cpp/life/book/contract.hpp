// Plain descriptions of contracts, and of the rates that they refer to.
#pragma once

#include "life/model.hpp"

namespace deplife::life {

// What is paid while both live, only x lives, and only y lives.
struct Shares {
  double both;
  double x_only;
  double y_only;
};

// An insurance pays when the lives leave the states whose share is 1; an endowment also at its term.
// The last two pay on that life's death, if the other is alive.
enum class Product : std::int8_t { annuity, insurance, endowment, x_dies_first, y_dies_first };

// For an insurance, arrears is the end of the policy year and continuous is the moment of death.
enum class Timing : std::int8_t { advance, arrears, continuous };

// Times are in years since issue, unless they say otherwise.
struct ContractColumns {
  Column<std::int8_t> product, timing;
  Column<std::int8_t> current;  // whether `amount` is at today's rate
  Column<std::int8_t> guarantee_on_x, overlap;
  Column<std::int16_t> index, lapses;  // positions in Rates, or negative
  Column<double> amount, count, both, x_only, y_only, deferment_share, proportion_married;
  Column<double> deferral, term, guarantee, frequency;  // the term is infinite for whole life
  Column<double> escalation, revaluation, cap, floor;
  Column<double> next_increase;  // from today; NaN for the anniversaries of commencement
  Column<double> interest;       // NaN for the basis's
  Column<double> expense, expense_inflation, expense_of_benefit;
  Column<double> premium, premium_term, premium_frequency;  // NaN for a net premium, or the longest term
};

// Log discount factors, linear between knots and beyond the last. The first knot is (0, 0).
struct Curve {
  std::vector<double> times;
  std::vector<double> log_factors;
};

// Yearly rates by policy year. The last carries on.
using LapseRates = std::vector<double>;

struct Rates {
  Curve interest;
  std::vector<Curve> indices;  // an index is the inverse of its curve's discount factor
  std::vector<LapseRates> lapses;
};

// A change under which each policy is valued again.
struct Stress {
  double multiplier = 1;
  double mortality_factor = 1;
  double catastrophe = 0;
  double expense_factor = 1;
  double expense_inflation = 0;
  std::vector<LapseRates> lapses;  // empty to leave them

  bool changes_mortality() const { return multiplier != 1 || mortality_factor != 1 || catastrophe != 0; }
  bool changes_expenses() const { return expense_factor != 1 || expense_inflation != 0; }
};

// Ways to see the two lives. `same_margins` makes them independent and keeps each one's survival under the
// model; the bounds range over all joint survivals that those two curves allow.
enum View : std::uint8_t { kModel, kIndependent, kSameMargins, kLower, kUpper, kViews };

// The first four less the premiums are the value. Cash flows also have the benefits of independent lives.
enum Leg : std::uint8_t { kMember, kSpouse, kGuarantee, kExpenses, kPremiums, kLegs };
inline constexpr std::size_t kIndependentFlow = kLegs;
inline constexpr std::size_t kFlowRows = kLegs + 1;

// Payments times powers of their distance from the middle of their month: first outgo, then premiums.
inline constexpr std::size_t kMoments = 4;
inline constexpr std::size_t kMomentRows = 2 * kMoments;

struct Outputs {
  bool views[kViews] = {true};
  bool legs = false;
  std::size_t periods = 0;  // cash flows a year: 0, 1 or 12
  bool moments = false;
  bool every_payment = false;  // no interpolation of any kind

  bool plan = false;

  bool records() const { return periods != 0 || moments || plan; }
};

}  // namespace deplife::life
