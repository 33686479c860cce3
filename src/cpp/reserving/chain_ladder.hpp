// The chain ladder with Mack's (1993) and Merz and Wuthrich's (2008) errors, on a stack of triangles.
#pragma once

#include <cstddef>
#include <cstdint>

namespace deplife::reserving {

// What the data say about the step from one development period to the next.
enum class Step : std::uint8_t {
  estimated,
  silent,    // nothing paid before or after: the factor is taken as 1
  unseen,    // no origin is observed on both sides
  infinite,  // the amounts before it sum to zero, and those after do not
};

struct LadderInput {
  const double* cumulative;  // triangles x origins x periods, NaN where not observed
  const double* latest;      // triangles x origins: the amount that each origin is projected from
  const std::int64_t* ages;  // the period of that amount, or -1 for an empty origin
  const double* tails;       // triangles x 3: the factor, its sigma^2 and its variance; NaN extends those two
  const bool* kept;          // like `cumulative`: whether the link from a cell counts. Null for all
  const double* typed;       // triangles x periods: factors that replace the estimates, or NaN. Null for none
  std::size_t triangles;
  std::size_t origins;
  std::size_t periods;
  int power;  // a link weighs its first amount to this power: 0, 1 or 2
  bool log_linear;
};

// Step j leads from period j to j + 1, and the last is the tail.
struct LadderOutput {
  double* factors;           // triangles x periods
  double* variances;         // sigma_j^2; NaN throughout if no step has two positive amounts
  double* factor_variances;  // of the estimates
  std::uint8_t* steps;       // a Step each
  double* ultimates;         // triangles x origins
  double* squared_errors;    // triangles x (origins + 1), the total last
  double* squared_one_year;  // likewise
};

void chain_ladder(const LadderInput& in, const LadderOutput& out);

// Replaces each NaN by Mack's rule, min(b^2 / a, a, b) of the two values before it, or from a straight
// line through the logarithms of the positive values. All stay NaN if all are.
void extend_variances(double* variances, std::size_t n, bool log_linear);

}  // namespace deplife::reserving
