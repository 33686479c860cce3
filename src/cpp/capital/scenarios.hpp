// The scenarios of a portfolio: a copula's rows, turned into losses as they are drawn.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "copulas/spec.hpp"
#include "distributions/quantiles.hpp"
#include "numerics/dispatch.hpp"

namespace deplife::capital {

// What one coordinate of the copula becomes: a quantile, a row of a sample, or with neither the uniform.
struct Child {
  const risk::Quantiles* quantiles = nullptr;
  const double* rows = nullptr;  // `size` rows of `width` parts, in ascending order of their sums
  std::size_t size = 0;
  std::size_t width = 1;
  double* out = nullptr;  // the first of `width` columns
  std::size_t stride = 0;
};

// Rows first_row + begin ... first_row + end - 1 of the copula's sample go to out[begin] ... out[end - 1].
// Their sums over all the children go to the same places in `totals`, unless that is null.
DEPLIFE_KERNEL(void draw(const copulas::Spec& copula, const std::vector<Child>& children, std::uint64_t seed,
                         std::uint64_t first_row, std::size_t begin, std::size_t end, double* totals))

}  // namespace deplife::capital
