// The maximum of a function of one variable, in as few evaluations as a warm start allows.
#pragma once

#include <functional>

namespace deplife::copula_fit {

struct Interval {
  double low;
  double high;
};

struct Summit {
  double place;
  double height;
  bool at_cliff;  // the function is still rising where it drops to minus infinity
};

// Walks uphill from `start`, first by `step`, then refines by parabolas inside a bracket. The
// variable should be scaled so that the curvature changes little over a distance of 1. A maximum on
// an end of the interval is returned exactly there.
Summit climb(const std::function<double(double)>& function, Interval range, double start, double step,
             double tolerance);

}  // namespace deplife::copula_fit
