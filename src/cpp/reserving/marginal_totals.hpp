// Means that are an origin's ultimate times a period's share, and that add up to the amounts along every
// row and column. They maximise the Poisson quasi-likelihood, and without holes are the chain ladder's.
#pragma once

#include "reserving/ledger.hpp"

namespace deplife::reserving {

class MarginalTotals {
 public:
  // `cells` holds each observed cell's origin and period, in row order.
  MarginalTotals(const Places& cells, std::size_t origins, std::size_t periods);

  // `factors` holds the ultimates and then the shares. They come in as the first guess at the holes.
  // False if they are not finite, or if the holes have not settled after `rounds`.
  bool fit(const double* amounts, double* factors, double tolerance, std::size_t rounds);

 private:
  void solve(double* factors) const;

  Places cells_;
  Places holes_;                // unobserved cells before the end of their row, as places among the factors
  std::vector<Places> ending_;  // the origins whose row ends at each period
  std::size_t origins_;
  std::vector<double> observed_, totals_, filled_;
};

}  // namespace deplife::reserving
