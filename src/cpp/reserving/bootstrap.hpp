// The predictive distribution of reserves. Each draw simulates the observed cells from the fitted model,
// refits the margins and the copula to them, and simulates the future cells from that refit.
#pragma once

#include <cstdint>
#include <vector>

#include "copulas/spec.hpp"
#include "numerics/dispatch.hpp"
#include "reserving/lapack.hpp"
#include "reserving/ledger.hpp"

namespace deplife::reserving {

enum class Kind { normal, lognormal, gamma, mack, poisson };
enum class Link { identity, log, inverse };

// A row of a table holds quantiles at equally spaced normal scores from -kTableReach to kTableReach.
inline constexpr std::size_t kTableWidth = 513;
inline constexpr double kTableReach = 8;
// Row r of a gamma margin's table is ln(quantile) / cv, where cv is r / kRowsPerScale of the fitted one.
inline constexpr double kRowsPerScale = 8;
// In a Poisson margin's table, cv is exp(r / kRowsPerLog) - 1.
inline constexpr double kRowsPerLog = 32;

// Some of a line's cells, in row order.
struct Cells {
  Places slots;  // among the cells of any line, which is where the copula is drawn
  Places terms;  // two each. A regression: the coefficients added to the first, or their count for none.
                 // Mack and Poisson: the origin and the period
  std::vector<double> bases;  // A regression: the premium. Mack: the cumulative before, or the latest one
};

// A Poisson margin's coefficients are those of MarginalTotals, and its scales the dispersion and its degrees
// of freedom.
struct Line {
  Kind kind = Kind::normal;
  Link link = Link::identity;
  Cells past;
  Cells future;
  std::vector<double> coefficients;  // or, for Mack, the factor into each period
  std::vector<double> scales;        // sigma or the coefficient of variation; for Mack, one for each period
  std::vector<double> volumes;       // Mack: each factor's denominator
  std::vector<double> table;         // for a gamma margin, or one row for the noise plus an effect
  bool fixed_scale = false;          // the scale is known, and is not refitted
  bool posterior_scales = false;     // Mack: draw sigma from its posterior, whose upper tail is heavier
  Places paired;                     // the past cells in which every line has a residual
  std::vector<double> pool;  // Poisson: the residuals to resample, if any, in cells that all lines have
  Ledger ledger;
};

inline constexpr double kLargestTau = 0.98;

struct Plan {
  std::vector<Line> lines;
  copulas::Spec copula;
  std::vector<double> thetas;  // an Archimedean parameter at equally spaced taus within kLargestTau
  bool refit = false;
  bool refit_copula = false;
  std::size_t past_slots = 0;
  std::size_t future_slots = 0;
  Lapack lapack{};
};

// `shifts` has for each line null, or draws x future cells to add to the log amounts.
// Returns false if some draw could never be refitted.
DEPLIFE_KERNEL(bool bootstrap(const Plan& plan, const Draws& draws, const double* const* shifts))

}  // namespace deplife::reserving
