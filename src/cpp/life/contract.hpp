// Plain descriptions of contracts and of interest.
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

struct Contract {
  Product product;
  Timing timing;
  Shares shares;
  double term;  // infinite for whole life
  double deferral;
  double guarantee;
  double frequency;
  double escalation;
  double interest;  // NaN for the curve
};

struct ContractColumns {
  Column<std::int8_t> product, timing;
  Column<double> both, x_only, y_only, term, deferral, guarantee, frequency, escalation, interest;

  Contract operator[](std::size_t row) const {
    return {static_cast<Product>(product[row]),
            static_cast<Timing>(timing[row]),
            {both[row], x_only[row], y_only[row]},
            term[row],
            deferral[row],
            guarantee[row],
            frequency[row],
            escalation[row],
            interest[row]};
  }
};

// Log discount factors, linear between knots and beyond the last. The first knot is (0, 0).
struct Curve {
  std::vector<double> times;
  std::vector<double> log_factors;
};

enum class Method {
  fastest,
  sum,          // every payment, with no interpolation
  lower_bound,  // over all joint survivals that the two lives' own survival curves allow
  upper_bound
};

}  // namespace deplife::life
