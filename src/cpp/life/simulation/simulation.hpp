// A book's value on paths of the trend in mortality, with and without the chance of each lifetime.
#pragma once

#include "life/book/book.hpp"

namespace deplife::life {

// What hazards are multiplied by, indexed by role, age last birthday today, path, and year from today.
// The nearest age and the last year serve beyond these.
struct TrendFactors {
  const double* values = nullptr;  // null for no trend
  double first_age = 0;
  std::size_t ages = 0;
  std::size_t years = 0;
};

struct Simulation {
  TrendFactors trend;
  std::uint64_t seed;
  std::uint64_t first_path;  // without a trend a multiple of 1,024, as so many draw their numbers together
  std::size_t paths;
  Column<std::int64_t> number;  // names each policy's random numbers
};

// Fills `trend_only` and `total`, which have one value for each path.
DEPLIFE_KERNEL(void simulate(const Book& book, const Valuation& valuation, const Simulation& simulation,
                             double* trend_only, double* total))

}  // namespace deplife::life
