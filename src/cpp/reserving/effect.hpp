// The distribution of r = g(v) + sigma * noise, with the effect v integrated out.
//
// v is the effect itself if that is normal, and otherwise its logarithm, so it ranges over the whole
// line. The twelve models are then three shifts g by three priors; an exponential is a gamma with s = 1.
#pragma once

#include <cstddef>

#include "numerics/dispatch.hpp"

namespace deplife::reserving {

enum class Shift { identity, exp, double_exp };
enum class Prior { normal, lognormal, gamma };
enum class Rule {
  trapezoid,  // over the range that matters, with the step halved until the sum settles
  adaptive,   // Gauss-Hermite nodes, moved to the mode of each integrand and scaled to its curvature
  fixed,      // the effect's own quantiles at the nodes: plain Gauss-Hermite, or simulation
};

struct EffectModel {
  Shift shift;
  Prior prior;
  Rule rule;
  const double* nodes;        // for a standard normal
  const double* log_weights;  // of weights that sum to 1
  std::size_t node_count;
};

struct EffectPoints {
  const double* residual;
  const double* sigma;
  const double* spread;
  std::size_t n;
};

// What is wanted at each point. Each stands for its number of rows.
enum class Output : std::size_t {
  density = 1,       // its logarithm
  tails = 2,         // the probabilities below and above r, each to full relative accuracy
  derivatives = 13,  // the log-density, its gradient in (r, ln sigma, ln s), and the 3 x 3 Hessian by rows
};

// `out` has rows of points.n values.
DEPLIFE_KERNEL(void integrate_effect(const EffectModel& model, const EffectPoints& points, Output output,
                                     double* out))

}  // namespace deplife::reserving
