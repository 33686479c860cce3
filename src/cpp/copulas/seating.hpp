// Exact samples of nested Clayton and Frank copulas, at a cost that does not depend on their parameters.
#pragma once

#include <vector>

#include "copulas/frailty.hpp"
#include "copulas/spec.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

// Beyond this theta, Frank's exp(-theta) is too near underflow.
inline constexpr double kLargestSeatedFrank = 600;

// `groups` are those of `spec`, with no theta of 0. Uniforms are drawn from the stream of `draws`.
void sample_by_seating(const Spec& spec, const std::vector<Group>& groups, const Column& log_root_frailty,
                       const Draws& draws, Block* out);

}  // namespace deplife::copulas::DEPLIFE_ISA
