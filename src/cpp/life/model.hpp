// Plain descriptions of mortality laws, of models of two lives, and of the lives in a policy.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "copulas/spec.hpp"

namespace deplife::life {

// Nothing is valued further ahead than this many years.
inline constexpr double kMaxYears = 500;

// Survivors at whole ages, in rows: one for a plain table, else one for each age at issue (select
// tables), each age at valuation (generational ones), or each pair of the two.
struct Table {
  double first_age = 0;
  std::size_t years = 0;  // a row has years + 1 entries, and ends in 0
  std::size_t issue_stride = 0;
  std::size_t valuation_stride = 0;
  bool constant_force = false;
  std::vector<double> survivors;
  std::vector<double> starts;  // by row, in years from first_age: where its rates begin,
  std::vector<double> ends;    // and where nobody is left
};

enum class LawKind { makeham, weibull, table };

struct Law {
  LawKind kind = LawKind::makeham;
  double shift = 0;  // added to every age
  std::vector<double> parameters;
  Table table;
};

// What one law's hazard is multiplied by in each state of a Markov model.
struct Multipliers {
  double married = 1;
  double widowed = 1;
  double bereaved = 1;
  double bereavement_years = 0;
};

enum class Anchor { birth, issue, valuation };

struct Model {
  std::vector<std::shared_ptr<Law>> laws;
  std::vector<Multipliers> multipliers;  // one for each law in a Markov model, else empty
  copulas::Bivariate survival_copula;
  Anchor anchor = Anchor::birth;
  double shock_rate = 0;
};

// Times are in years since issue. Axis 0 is x, and axis 1 is y.
struct Lives {
  int law[2];        // an index into Model::laws; law[1] is negative for a single life
  double age[2];     // at issue
  double died[2];    // NaN for a life that is alive
  double duration;   // the moment that everything is conditional on, called today
  double valued_at;  // the moment that calendar years and the valuation anchor refer to
  double theta;      // NaN for the model's own
};

enum class Status : std::uint8_t { fine, x_outside_law, y_outside_law, impossible, no_limit };

// One value for all policies, or one each.
template <class T>
struct Column {
  const T* values = nullptr;
  std::size_t stride = 0;
  T operator[](std::size_t row) const { return values[row * stride]; }
};

struct LivesColumns {
  Column<std::int8_t> law_x, law_y;
  Column<double> x, y, x_died, y_died, duration, valued_at, theta;

  Lives operator[](std::size_t row) const {
    return {{law_x[row], law_y[row]}, {x[row], y[row]}, {x_died[row], y_died[row]}, duration[row],
            valued_at[row],           theta[row]};
  }
};

}  // namespace deplife::life
