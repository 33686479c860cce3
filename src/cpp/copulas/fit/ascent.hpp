// The maximum of a likelihood in two or three variables, each within an interval.
#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <vector>

#include "copulas/fit/climb.hpp"

namespace deplife::copula_fit {

using Place = std::array<double, 3>;

struct Terrain {
  // The log-likelihood. Given somewhere to put them, it also writes each row's term.
  std::function<double(const Place&, double*)> height;
  std::size_t rows = 0;
  std::vector<Interval> ranges;
  double nudge = 1e-6;  // for slopes by differences
};

struct Peak {
  Place place{};
  double height = 0;
  bool reached = false;
};

// Quasi-Newton steps, from the curvature that the rows' slopes suggest, until one would gain less than
// `gain`.
Peak ascend_within(const Terrain& terrain, const Place& start, double gain);

}  // namespace deplife::copula_fit
