// Plain descriptions of mortality laws, of models of two lives, and of the lives in a policy.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <vector>

#include "copulas/spec.hpp"

namespace deplife::life {

// Nothing is valued further ahead than this many years.
inline constexpr double kMaxYears = 500;
inline constexpr double kNone = std::numeric_limits<double>::quiet_NaN();

// Death rates by whole age. A row has `stride` entries, which leaves room for whole vectors.
struct Table {
  double first_age = 0;
  std::size_t years = 0;
  std::size_t stride = 0;
  bool constant_force = false;
  // One row, or in a select table one for each age at issue. Certain death is infinite, so that no rating
  // or improvement undoes it.
  std::vector<double> rates;
  std::vector<std::size_t> starts;  // by row, in years from first_age: where its rates begin
  // What improvement multiplies the rates by: no rows, or one for each age at valuation from -1 on.
  std::vector<double> factors;
  // The share of the calendar year that is gone at the valuation. Without it, a year of age takes the rate
  // of one calendar year; with it, a blend of the two that it spans.
  double year_fraction = kNone;

  // Unrated survivors, by row of `rates` or of `factors`. Empty where both vary: lives then make their own.
  std::vector<double> survivors;
  std::vector<double> ends;  // by row: where nobody is left

  bool is_select() const { return starts.size() > 1; }
  std::size_t cohorts() const { return factors.size() / stride; }
};

enum class LawKind { makeham, weibull, table };

struct Law {
  LawKind kind = LawKind::makeham;
  double shift = 0;  // added to every age
  std::vector<double> parameters;
  Table table;
};

// A law's place in a model. All but `role` are indices into Model::laws, or negative for none.
struct Links {
  int role = 0;           // 0 for the model's x, 1 for its y
  int younger = -1;       // supplies the ages below this table's first
  int in_deferment = -1;  // x follows it until commencement
  int widowed = -1;       // in a Markov model, a life follows it once the other has died
};

// What a hazard is multiplied by in each state of a Markov model.
struct Multipliers {
  double married = 1;
  double widowed = 1;
  double bereaved = 1;
  double bereavement_years = 0;
};

class PatchStore;

enum class Anchor { birth, issue, valuation };

struct Model {
  std::vector<std::shared_ptr<Law>> laws;
  std::vector<Links> links;              // by law
  std::vector<Multipliers> multipliers;  // by role in a Markov model, else empty
  copulas::Bivariate survival_copula;
  std::shared_ptr<PatchStore> patches;  // of that copula, or null
  Anchor anchor = Anchor::birth;
  double shock_rate = 0;

  const Law& law(int index) const { return *laws[static_cast<std::size_t>(index)]; }
  const Links& links_of(int index) const { return links[static_cast<std::size_t>(index)]; }
};

// What each life's hazard is multiplied by in each year from today. The last year's factor carries on.
struct Path {
  const double* factors[2];
  std::size_t years;
};

// Times are in years since issue. Axis 0 is x, and axis 1 is y.
struct Lives {
  int law[2];            // an index into Model::laws; law[1] is negative for a single life
  double age[2];         // at issue
  double died[2];        // NaN for a life that is alive
  double multiplier[2];  // on a table's rates, or a formula's hazard
  double shift[2];
  double duration;       // the moment that everything is conditional on, called today
  double valued_at;      // the moment that calendar years and the valuation anchor refer to
  double commencement;   // where x leaves the law for deferment
  double theta;          // NaN for the model's own
  double year_fraction;  // NaN for the table's own
  double factor;         // a further multiplier, from today
  double catastrophe;    // taken from the chance of living through the next year
  const Path* path = nullptr;
};

enum class Status : std::uint8_t { fine, x_outside_law, y_outside_law, impossible, no_limit };

// One value for all policies, or one each.
template <class T>
struct Column {
  const T* values = nullptr;
  std::size_t mask = 0;  // all ones for one each
  T operator[](std::size_t row) const { return values[row & mask]; }
};

struct LivesColumns {
  Column<std::int16_t> law_x, law_y;
  Column<double> x, y, x_died, y_died, multiplier_x, multiplier_y, age_shift_x, age_shift_y;
  Column<double> duration, valued_at, deferral, theta, year_fraction, mortality_factor, catastrophe;

  Lives operator[](std::size_t row) const {
    return {{law_x[row], law_y[row]},
            {x[row], y[row]},
            {x_died[row], y_died[row]},
            {multiplier_x[row], multiplier_y[row]},
            {age_shift_x[row], age_shift_y[row]},
            duration[row],
            valued_at[row],
            deferral[row],
            theta[row],
            year_fraction[row],
            mortality_factor[row],
            catastrophe[row]};
  }
};

}  // namespace deplife::life
