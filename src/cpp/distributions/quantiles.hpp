// A quantile function as a table, so that every distribution costs the same nanosecond to draw from.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "numerics/dispatch.hpp"

namespace deplife::risk {

// What a table is a function of: a uniform, a standard normal or a Student t variable.
enum class Scale : std::uint8_t { uniform, normal, student };

// The argument becomes a positive key, whose leading bits number the row of a cubic in that key.
//
// A uniform u has the key u in its lower half, and (1 - u) 2^54 in its upper half: rows get narrower
// towards both ends, where quantiles get steeper. A normal z has the key z + 48, and so even rows.
// A t variable has the key |t| + 4, over 2^54 where t is negative: rows get wider with the tails.
struct KeyRange {
  double least;
  double greatest;
  unsigned shift;  // the bits of a key that do not count towards its row
};
inline constexpr double kHalvesApart = 0x1p54;
inline constexpr double kNormalOffset = 48.0;
inline constexpr double kStudentOffset = 4.0;

constexpr KeyRange key_range(Scale scale) {
  if (scale == Scale::normal) return {39.0, 57.0, 42};
  return scale == Scale::uniform ? KeyRange{0x1p-54, 0x1p53, 47} : KeyRange{0x1p-52, 0x1p55, 46};
}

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
  Scale scale = Scale::uniform;
  std::vector<Cubic> cubics;       // for a continuous distribution; else
  std::vector<double> values;      // the atoms, ascending, and
  std::vector<double> thresholds;  // the argument past which each but the last gives way to the next
  double line[2] = {};             // with neither, a normal variable's mean and standard deviation
  std::vector<Ramp> ramps;         // if any, the result is `base` plus their sum
  double base = 0;
};

// Any n, without threads. `out` may be `arguments`.
DEPLIFE_KERNEL(void look_up(const Quantiles& table, const double* arguments, std::size_t n, double* out))

// Each total is the sum of the next counts[i] claims, which are numbered from `first_claim`.
DEPLIFE_KERNEL(void draw_totals(const Quantiles& claim, std::uint64_t seed, std::uint64_t first_claim,
                                const std::uint64_t* counts, std::size_t n, double* totals))

}  // namespace deplife::risk
