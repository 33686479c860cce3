// Log-likelihoods of left-truncated, right-censored couples, with exact gradients.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "copulas/spec.hpp"
#include "life/model.hpp"
#include "numerics/dispatch.hpp"

namespace deplife::life_fit {

// A law at one point of a search.
struct Law {
  const life::Law* law = nullptr;  // null for one that is held, whose readings are its summed hazards
  double log_level = 0;            // of a factor on those, or on a table's q
  unsigned wanted = 0;             // a bit for each parameter whose slope is wanted
};

// Derivatives in a law's parameters.
using LawSlopes = std::array<double, 4>;

// One partner of every couple, in the law's readings of age.
struct Lives {
  const double* entry = nullptr;
  const double* exit = nullptr;
  const double* log_force = nullptr;  // at exit, of a law that is held; else null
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

// Weighted pairs of readings. Their log joint survival stands in for that of many couples.
struct Nodes {
  std::array<std::vector<double>, 2> readings;
  std::vector<double> weights;
};

struct Couples {
  std::array<Lives, 2> lives;
  std::vector<Run> runs;
  bool from_birth = true;  // else the copula joins the lifetimes that remain at entry
  Nodes nodes;             // where there are any, they stand in for the division by survival to entry
};

// Evenly spaced readings for one life.
struct Lattice {
  double first = 0;
  double spacing = 1;
};

inline constexpr std::size_t kLatticeSize = 56;

// Nearly all terms are the log joint survival at an entry, or at an exit with both alive. This spreads
// those over a lattice by cubic interpolation, and keeps only the deaths as they are. The result is a
// close and much cheaper likelihood, for couples of one group with the copula anchored at birth.
DEPLIFE_KERNEL(Couples condensed(const Couples& couples, const std::array<Lattice, 2>& lattices))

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

struct Total {
  double value = 0;
  LawSlopes slopes{};
};

// The deaths that a law expects over spells of life.
DEPLIFE_KERNEL(Total expected_deaths(const Law& law, const double* from, const double* to, std::size_t n))

// The sum of the log forces at deaths.
DEPLIFE_KERNEL(Total log_forces(const Law& law, const double* readings, std::size_t n))

DEPLIFE_KERNEL(void read_ages(const Law& law, const double* ages, std::size_t n, double* readings))

}  // namespace deplife::life_fit
