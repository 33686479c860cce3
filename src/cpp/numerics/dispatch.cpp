#include "numerics/dispatch.hpp"

#include <algorithm>
#include <atomic>
#include <stdexcept>
#include <xsimd/xsimd.hpp>

#define DEPLIFE_QUOTE(name) #name
#define DEPLIFE_NAME_OF(macro) DEPLIFE_QUOTE(macro)

namespace deplife {
namespace {
std::atomic<std::size_t> chosen{0};
}

std::vector<std::string> instruction_sets() {
#if defined(DEPLIFE_X86_64)
  const auto cpu = xsimd::available_architectures();
  std::vector<std::string> names{"scalar"};
  if (cpu.fma3_avx2) {
    names.emplace_back("avx2");
#ifdef DEPLIFE_HAS_AVX512
    if (cpu.avx512f && cpu.avx512cd && cpu.avx512dq) names.emplace_back("avx512");
#endif
  }
  return names;
#else
  return {DEPLIFE_NAME_OF(DEPLIFE_ONLY_ISA)};
#endif
}

void set_instruction_set(const std::string& name) {
  const auto names = instruction_sets();
  const auto found = std::find(names.begin(), names.end(), name);
  if (found == names.end()) throw std::invalid_argument("the instruction set " + name + " is not available");
  chosen = static_cast<std::size_t>(found - names.begin());
}

std::size_t instruction_set_index() { return chosen; }

}  // namespace deplife
