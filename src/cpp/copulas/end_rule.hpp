// The tanh-sinh rule on [0, 1]. Its nodes crowd towards both ends.
#pragma once

#include <numbers>

#include "numerics/column.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

struct EndRule {
  static constexpr std::size_t kHalf = 50;
  static constexpr std::size_t kSize = 2 * kHalf + 1;
  Column p{kSize, 0.5}, q{kSize, 0.5}, weights{kSize, 0.0};

  EndRule() {
    constexpr double kStep = 1.0 / 16;
    for (std::size_t i = 0; i < kSize; ++i) {
      const double t = (static_cast<double>(i) - kHalf) * kStep;
      const double odds = exp(std::numbers::pi * std::sinh(t));
      q.data()[i] = 1 / (1 + odds);
      p.data()[i] = odds / (1 + odds);
      weights.data()[i] = kStep * std::numbers::pi * std::cosh(t) * p.data()[i] * q.data()[i];
    }
  }

  // The integral of f(t, 1 - t), with the nodes crowding towards a bend inside as well.
  template <class Function>
  double integral(const Unit<double>& bend, const Function& f) const {
    double total = 0;
    for (std::size_t i = 0; i < kSize; ++i) {
      const double below = bend.p * f(bend.p * p.data()[i], bend.q + bend.p * q.data()[i]);
      const double above = bend.q * f(bend.p + bend.q * p.data()[i], bend.q * q.data()[i]);
      total += weights.data()[i] * (below + above);
    }
    return total;
  }
};

}  // namespace deplife::copulas::DEPLIFE_ISA
