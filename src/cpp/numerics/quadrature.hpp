// Gauss-Legendre rules.
#pragma once

#include <cstddef>
#include <vector>

namespace deplife {

struct QuadratureRule {
  std::vector<double> nodes;  // ascending
  std::vector<double> weights;
};

inline constexpr std::size_t kMaxLegendrePoints = 128;

// The rule on [0, 1] with 1 to kMaxLegendrePoints points, worked out on first use.
const QuadratureRule& gauss_legendre(std::size_t points);

}  // namespace deplife
