// The vector maths and random numbers, one function at a time, so that tests can check each.
#pragma once

#include <cstdint>
#include <string_view>

#include "numerics/dispatch.hpp"

namespace deplife::probe {
DEPLIFE_KERNEL(void evaluate(std::string_view function, const double* x, std::size_t n, double* out))
DEPLIFE_KERNEL(void uniforms(std::uint64_t seed, std::uint32_t stream, std::uint64_t first, std::size_t n,
                             std::size_t draws, double* out))
}  // namespace deplife::probe
