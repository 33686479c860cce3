// How a line's simulated future cells become the sums that are kept.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace deplife::reserving {

using Places = std::vector<std::size_t>;

struct Ledger {
  // For each future cell, in row order.
  Places origins;
  Places steps;                 // its development period
  Places periods;               // its calendar period, from 0
  std::vector<double> counted;  // 0 for one that is left out of the sums

  std::size_t horizon = 0;  // the number of calendar periods
  std::size_t year = 1;     // and how many of them make a year

  // For each origin: its cumulative amount, and its development period a year from now.
  std::vector<double> latest;
  Places reached;
  // For each development period: the sums whose ratio is the chain ladder's factor into it.
  std::vector<double> before;
  std::vector<double> after;
};

// Draws first ... first + count - 1. A line's rows are its sums by origin, then by calendar period, and
// last the coming year's payments plus the chain-ladder reserve at its end. A row holds the draws in order.
struct Draws {
  std::uint64_t seed;
  std::uint64_t first;
  std::size_t count;
  double* sums;
  std::size_t line_stride;
  std::size_t row_stride;
};

}  // namespace deplife::reserving
