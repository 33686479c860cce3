// Panjer's and De Pril's recursions, and plain convolution.
#pragma once

#include <cstddef>

#include "numerics/dispatch.hpp"

namespace deplife::risk {

// When a term passes 2^kRescaleBits, all terms are divided by that.
inline constexpr int kRescaleBits = 400;

// g[x] = sum over k >= 1 of (a + b k / x) f[k] g[x - k].
struct Recursion {
  const double* f;
  std::size_t f_size;
  double a;
  double b;
};

// Fills g[begin ... end - 1] from the terms before, begin >= 1. Returns how often g was rescaled.
DEPLIFE_KERNEL(std::size_t recurse(const Recursion& recursion, double* g, std::size_t begin, std::size_t end))

// The first n terms of the convolution of f and g.
DEPLIFE_KERNEL(void convolve(const double* f, std::size_t f_size, const double* g, std::size_t g_size,
                             double* out, std::size_t n))

}  // namespace deplife::risk
