// Fits to pairs of columns whose values may be intervals: for ties, for censoring, and for a vine's edges.
#pragma once

#include <array>

#include "copulas/fit/estimate.hpp"

namespace deplife::copula_fit {

// Columns of n values. Each holds p and its complement q, and with two ends, the lower end's p and q next.
struct Columns {
  const double* data;
  std::size_t count;
  std::size_t ends;
  std::size_t n;
};

using ColumnPair = std::array<std::size_t, 2>;

// With `quick`, to a few thousandths of a standard error. With `by_sign`, a family of several parameters
// is not tried in a reflection whose dependence is plainly against the data's.
struct Haste {
  bool quick = false;
  bool by_sign = false;
};

// A row of `out` for each pair and problem: the log-likelihood, the Outcome, and up to three parameters.
// `taus` are the pairs' own, from pair_taus.
inline constexpr std::size_t kPairEstimateSize = 5;
DEPLIFE_KERNEL(void fit_pairs(const Columns& columns, const std::vector<ColumnPair>& pairs,
                              const std::vector<double>& taus, const std::vector<Problem>& problems,
                              Haste haste, double* out))

// Each row's log-likelihood.
DEPLIFE_KERNEL(void pair_terms(const Columns& columns, ColumnPair pair, const copulas::Bivariate& copula,
                               double* out))

// For each pair, two columns: the first given the second, and the second given the first.
DEPLIFE_KERNEL(void condition_pairs(const Columns& columns, const std::vector<ColumnPair>& pairs,
                                    const std::vector<copulas::Bivariate>& pair_copulas, double* out))

// Kendall's tau of the midpoints.
DEPLIFE_KERNEL(void pair_taus(const Columns& columns, const std::vector<ColumnPair>& pairs, double* out))

}  // namespace deplife::copula_fit
