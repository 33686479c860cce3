// Log-likelihoods of left-truncated, right-censored couples, with exact gradients.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "copulas/spec.hpp"
#include "numerics/dispatch.hpp"

namespace deplife::life_fit {

// A law as a cumulative hazard on a clock of its own. Where the law is fitted that hazard is
// exp((clock - location) / scale), with age as the clock for Gompertz and log age for Weibull.
// For a fixed law the clock is the cumulative hazard itself.
struct Law {
  bool fitted = false;
  double location = 0;
  double scale = 1;
};

// Derivatives in a law's location and in the logarithm of its scale.
using LawSlopes = std::array<double, 2>;

// One partner of every couple, by the law's clock.
struct Lives {
  const double* entry = nullptr;
  const double* exit = nullptr;
  const double* log_pace = nullptr;  // of the clock against age, at exit
  double birth = 0;
};

// Couples, next to one another, who share a copula parameter and contribute the same kind of term.
struct Run {
  std::size_t begin = 0;
  std::size_t end = 0;
  std::size_t group = 0;
  std::array<bool, 2> dead{};
  int last = -1;  // the life whose death ends the record, and so may have been the shock; or neither
};

// Weighted pairs of clock readings. Their log joint survival stands in for that of many couples.
struct Nodes {
  std::array<std::vector<double>, 2> clocks;
  std::vector<double> weights;
};

struct Couples {
  std::array<Lives, 2> lives;
  std::vector<Run> runs;
  bool from_birth = true;  // else the copula joins the lifetimes that remain at entry
  Nodes nodes;             // where there are any, they stand in for the division by survival to entry
};

// Evenly spaced readings of one clock.
struct Lattice {
  double first = 0;
  double spacing = 1;
};

inline constexpr std::size_t kLatticeSize = 56;

// Nearly all terms are the log joint survival at an entry, or at an exit with both alive. This spreads
// those over a lattice by cubic interpolation, and keeps only the deaths as they are. The result is a
// close and much cheaper likelihood, for couples of one group with the copula anchored at birth.
Couples condensed(const Couples& couples, const std::array<Lattice, 2>& lattices);

struct Parameters {
  std::array<Law, 2> laws;
  copulas::Bivariate survival;  // the copula of the survival functions, but for its theta
  std::vector<double> thetas;   // by group
  double shock_rate = 0;
};

struct Likelihood {
  double value = 0;
  std::array<LawSlopes, 2> by_law{};
  double by_log_shock_rate = 0;
  std::vector<double> by_theta;
};

// Leaves out the shock's own terms, which need no loop: its exposure, and the deaths known to be its doing.
DEPLIFE_KERNEL(Likelihood copula_likelihood(const Couples& couples, const Parameters& parameters))

// The deaths that a law expects over spells of life, then their two slopes.
DEPLIFE_KERNEL(std::array<double, 3> expected_deaths(const Law& law, const double* from, const double* to,
                                                     std::size_t n))

}  // namespace deplife::life_fit
