// Run-time choice between the copies of a kernel.
//
// Every *.simd.cpp file is compiled once per instruction set, with DEPLIFE_ISA naming the namespace
// that its code must sit in. A plain header declares each entry point with DEPLIFE_KERNEL, and the
// bindings call it through DEPLIFE_DISPATCH.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are declarations and names
#if defined(DEPLIFE_X86_64)
#define DEPLIFE_KERNEL(...) \
  namespace scalar {        \
  __VA_ARGS__;              \
  }                         \
  namespace avx2 {          \
  __VA_ARGS__;              \
  }                         \
  namespace avx512 {        \
  __VA_ARGS__;              \
  }
#define DEPLIFE_DISPATCH(part, name) \
  ::deplife::choose(&part::scalar::name, &part::avx2::name, &part::DEPLIFE_WIDEST_ISA::name)
#else
#define DEPLIFE_KERNEL(...)    \
  namespace DEPLIFE_ONLY_ISA { \
  __VA_ARGS__;                 \
  }
#define DEPLIFE_DISPATCH(part, name) (&part::DEPLIFE_ONLY_ISA::name)
#endif
// NOLINTEND(bugprone-macro-parentheses)

namespace deplife {

// The instruction sets that both this build and this CPU have, slowest first.
std::vector<std::string> instruction_sets();
void set_instruction_set(const std::string& name);
std::size_t instruction_set_index();

template <class Function>
Function* choose(Function* scalar, Function* avx2, Function* avx512) {
  Function* const copies[] = {scalar, avx2, avx512};
  return copies[instruction_set_index()];
}

}  // namespace deplife
