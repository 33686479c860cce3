// Dependence made by putting rows in order: a tree's reordering, and the rearrangement algorithm.
#pragma once

#include <cstddef>
#include <cstdint>

namespace deplife::capital {

// Moves the n rows of `width` columns, `stride` apart, so that their sums have the ranks of `uniforms`.
void reorder(const double* uniforms, std::size_t n, double* columns, std::size_t width, std::size_t stride);

// A risk has n ascending `quantiles`, of which number k is in row rows[k]; `sums` are those of all risks by
// row. Each of `risks` risks in turn is put in the opposite order to the sum of the others.
void rearrange(const double* quantiles, std::uint32_t* rows, std::size_t risks, std::size_t n, double* sums);

}  // namespace deplife::capital
