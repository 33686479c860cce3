#include "capital/scenarios.hpp"

#include <algorithm>

#include "copulas/blocks.hpp"

namespace deplife::capital::DEPLIFE_ISA {
namespace {

void pick_rows(const Child& child, const Block& uniforms, std::size_t n, double* out) {
  const auto size = static_cast<double>(child.size);
  std::size_t places[kBlock];
  for (std::size_t i = 0; i < n; ++i)
    places[i] = static_cast<std::size_t>(min(size - 1, max(0.0, uniforms.values[i] * size))) * child.width;
  for (std::size_t part = 0; part < child.width; ++part, out += child.stride)
    for (std::size_t i = 0; i < n; ++i) out[i] = child.rows[places[i] + part];
}

}  // namespace

void draw(const copulas::Spec& copula, const std::vector<Child>& children, std::uint64_t seed,
          std::uint64_t first_row, std::size_t begin, std::size_t end) {
  const copulas::DEPLIFE_ISA::Joint joint(copula);
  std::vector<Block> uniforms(children.size());
  for (std::size_t start = begin; start < end; start += kBlock) {
    const std::size_t n = std::min(kBlock, end - start);
    joint.sample(seed, 0, first_row + start, n, uniforms.data());
    for (std::size_t k = 0; k < children.size(); ++k) {
      const Child& child = children[k];
      if (child.quantiles != nullptr)
        risk::DEPLIFE_ISA::look_up(*child.quantiles, uniforms[k], n, child.out + start);
      else if (child.rows != nullptr)
        pick_rows(child, uniforms[k], n, child.out + start);
      else
        std::copy_n(uniforms[k].values, n, child.out + start);
    }
  }
}

}  // namespace deplife::capital::DEPLIFE_ISA
