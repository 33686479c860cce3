// Dependence made by putting rows in order: a tree's reordering, and the rearrangement algorithm.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace deplife::capital {

// Moves the rows of `width` columns, `stride` apart, so that their sums have the ranks of `uniforms`.
// Rows edges[k] to edges[k + 1] - 1 move among themselves.
void reorder(const double* uniforms, std::span<const std::size_t> edges, double* columns, std::size_t width,
             std::size_t stride);

// One risk in a rearrangement: n <= kMostRows ascending `quantiles`, of which number k is in row rows[k].
// `sums` are those of all the risks, by row.
inline constexpr std::size_t kMostRows = std::size_t{1} << 16;
struct Arrangement {
  const double* quantiles = nullptr;
  std::uint32_t* rows = nullptr;
  double* sums = nullptr;
  std::size_t n = 0;
};

// Adds the risk to the sums. Each of the `coarse` rows becomes `parts` rows, which it fills in this `order`.
void split(Arrangement risk, const std::uint32_t* coarse, const std::uint32_t* order, std::size_t parts);
// Takes the risk out of the sums, and writes n keys that sort from the others' greatest sum to their least.
void take_out(Arrangement risk, std::uint64_t* keys);
// Puts it back in the order of the sorted keys, and so opposite to the others.
void put_back(Arrangement risk, const std::uint64_t* keys);

}  // namespace deplife::capital
