// What the families built on (x^power + y^power)^(1 / power) share.
#pragma once

#include "copulas/formulas.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

// The norm of x and y, in units of the larger.
template <class T>
struct PowerNorm {
  T log_ratio;  // of the smaller to the larger
  T raised;     // that ratio to the power
  T growth;     // the logarithm of the norm

  PowerNorm(const T& log_of_ratio, const Parameter<T>& power)
      : log_ratio(log_of_ratio), raised(exp(power * log_ratio)), growth(1.0 / power * log1p(raised)) {}

  // x + y less the norm, from terms of one sign, so that it keeps its digits when the power is near 1.
  T shortfall(const Parameter<T>& power) const {
    const T ratio = exp(log_ratio);
    const T lost = -expm1((power - 1.0) * log_ratio);
    const T own = (power - 1.0) * log1p(ratio);
    const T gap = 1.0 / power * (own + log1p(ratio * lost / (1.0 + raised)));
    return -(1.0 + ratio) * expm1(-gap);
  }
};

// The z at which weight f(z) + shifted_weight f(z - shift) = target, where f is softplus. Newton's method
// descends to it, from where the larger term alone would reach the target.
inline Column softplus_sum_root(double weight, double shifted_weight, const Column& shift,
                                const Column& target) {
  Column z = min(log_expm1(target * (1 / weight)), shift + log_expm1(target * (1 / shifted_weight)));
  Column open(z.n, 1.0);  // a point stops when it has converged, whatever its neighbours do
  for (int iteration = 0; iteration < 60 && any(open > 0.0); ++iteration) {
    const Column own = softplus<Column>(z, 1.0);
    const Column shifted = softplus<Column>(z - shift, 1.0);
    const Column slope = -weight * expm1(-own) - shifted_weight * expm1(-shifted);
    const Column step = (weight * own + shifted_weight * shifted - target) / slope;
    z = z - open * step;
    open = select(abs(step) > 1e-8 + 1e-14 * abs(z), open, 0.0);
  }
  return z;
}

// -ln(level), kept large enough to be divided by any parameter.
inline Column depth_of(const Unit<Span>& level) { return max(-inner_log(level.p, level.q), 1e-280); }

// Below this exponent, softplus is taken at it and its logarithm continued as a straight line.
inline constexpr double kLinearBelow = -600;

}  // namespace deplife::copulas::DEPLIFE_ISA
