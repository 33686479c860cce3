// The random variables that mix independent coordinates into dependent ones. Under strong dependence
// they overflow or underflow a double, so each function returns logarithms.
#pragma once

#include <cstdint>

#include "numerics/column.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

// The random numbers that a block of rows may use.
struct Draws {
  std::uint64_t seed;
  std::uint32_t stream;
  std::uint64_t first_row;
  std::size_t n;

  // Numbers independent of these, in the same stream: Philox under another key.
  Draws branch(std::uint64_t index) const {
    return {(seed ^ index * 0x9E3779B97F4A7C15U) * 0xD1342543DE82EF95U + 1, stream, first_row, n};
  }
};

Column log_gamma_variates(double shape, const Draws& draws);

// Laplace transform exp(-t^alpha), for 0 < alpha <= 1.
Column log_stable_variates(double alpha, const Draws& draws);

// P(k) proportional to (1 - e^-theta)^k / k.
Column log_logarithmic_variates(double theta, const Draws& draws);
// Generating function 1 - (1 - z)^alpha, for 0 < alpha < 1.
Column log_sibuya_variates(double alpha, const Draws& draws);

}  // namespace deplife::copulas::DEPLIFE_ISA
