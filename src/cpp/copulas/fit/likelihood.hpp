// What the estimators and the bootstrap share, inside one instruction set.
#pragma once

#include <algorithm>

#include "copulas/blocks.hpp"
#include "copulas/fit/estimate.hpp"

namespace deplife::copula_fit::DEPLIFE_ISA {

// A block of rows, a coordinate at a time, with complements.
struct Rows {
  std::vector<Block> p;
  std::vector<Block> q;
};

// Calls visit(first, count, rows) on each block of the rows [begin, end).
template <class Visit>
void for_each_block(const Points& u, std::size_t begin, std::size_t end, const Visit& visit) {
  Rows rows{std::vector<Block>(u.dim), std::vector<Block>(u.dim)};
  for (std::size_t first = begin; first < end; first += kBlock) {
    const std::size_t count = std::min(kBlock, end - first);
    for (std::size_t axis = 0; axis < u.dim; ++axis) {
      fill_block(rows.p[axis], at(u, first, axis), count, u.row_stride);
      pass(count, rows.q[axis], [](const Vec& p) { return 1.0 - p; }, rows.p[axis]);
    }
    visit(first, count, rows);
  }
}

// For a bootstrap replicate: on one thread, from the parameters that drew it, and to about a
// hundredth of a standard error.
Estimate refit_likelihood(const Problem& problem, const Points& u, const copulas::Spec& near);
Estimate refit_correlations(const Problem& problem, const Points& u, const std::vector<double>& pairs,
                            const copulas::Spec& near);

}  // namespace deplife::copula_fit::DEPLIFE_ISA
