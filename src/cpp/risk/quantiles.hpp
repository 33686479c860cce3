// A quantile function as a table, so that every distribution costs the same nanosecond to draw from.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "numerics/dispatch.hpp"

namespace deplife::risk {

// The argument becomes a positive key, whose leading bits number the row of a cubic in that key.
//
// A uniform u has the key u in its lower half, and (1 - u) 2^54 in its upper half: rows get
// narrower towards both ends, where quantiles get steeper. A normal score z has the key z + 48.
struct KeyRange {
  double least;
  double greatest;
  unsigned shift;  // the bits of a key that do not count towards its row
};
inline constexpr KeyRange kUniformKeys{0x1p-54, 0x1p53, 47};
inline constexpr KeyRange kScoreKeys{39.0, 57.0, 42};
inline constexpr double kUpperHalfScale = 0x1p54;
inline constexpr double kScoreOffset = 48.0;

struct alignas(32) Cubic {
  double terms[4];
};

// Adds slope * (x limited to [low, high] - anchor).
struct Ramp {
  double low;
  double high;
  double anchor;
  double slope;
};

struct Quantiles {
  bool of_scores = false;
  std::vector<Cubic> cubics;       // for a continuous distribution; else
  std::vector<double> values;      // the atoms, ascending, and
  std::vector<double> thresholds;  // the argument past which each but the last gives way to the next
  std::vector<Ramp> ramps;         // if any, the result is `base` plus their sum
  double base = 0;
};

// Any n, without threads. `out` may be `arguments`.
DEPLIFE_KERNEL(void look_up(const Quantiles& table, const double* arguments, std::size_t n, double* out))

// Each total is the sum of the next counts[i] claims, which are numbered from `first_claim`.
DEPLIFE_KERNEL(void draw_totals(const Quantiles& claim, std::uint64_t seed, std::uint64_t first_claim,
                                const std::uint64_t* counts, std::size_t n, double* totals))

}  // namespace deplife::risk
