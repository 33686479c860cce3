// What a party to a treaty pays, as a sum of ramps. Only *.simd.cpp files include this.
#pragma once

#include "distributions/quantiles.hpp"
#include "numerics/simd.hpp"

namespace deplife::risk::DEPLIFE_ISA {

DEPLIFE_INLINE Vec ramp_sum(const std::vector<Ramp>& ramps, double base, const Vec& x) {
  Vec sum(base);
  for (const Ramp& ramp : ramps)
    sum += ramp.slope * (min(max(x, Vec(ramp.low)), Vec(ramp.high)) - ramp.anchor);
  return sum;
}

}  // namespace deplife::risk::DEPLIFE_ISA
