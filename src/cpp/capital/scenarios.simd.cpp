#include "capital/scenarios.hpp"

#include <algorithm>
#include <functional>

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

void turn_into_losses(const Child& child, const Block& uniforms, std::size_t n, double* out) {
  if (child.quantiles != nullptr)
    risk::DEPLIFE_ISA::look_up(*child.quantiles, uniforms, n, out);
  else if (child.rows != nullptr)
    pick_rows(child, uniforms, n, out);
  else
    std::copy_n(uniforms.values, n, out);
}

// The columns are far larger than the cache, so their lines are asked for while others are worked out.
void fetch([[maybe_unused]] const double* values, [[maybe_unused]] std::size_t n) {
#ifdef __GNUC__
  constexpr std::size_t kLine = 8;
  for (std::size_t i = 0; i < n; i += kLine) __builtin_prefetch(values + i, 1);
#endif
}

}  // namespace

void draw(const copulas::Spec& copula, const std::vector<Child>& children, std::uint64_t seed,
          std::uint64_t first_row, std::size_t begin, std::size_t end, double* totals) {
  // Several blocks are drawn at a time, so that each child's table stays in the first-level cache for them.
  constexpr std::size_t kBlocks = 4;
  const std::size_t dim = children.size();
  const copulas::DEPLIFE_ISA::Joint joint(copula);
  std::vector<Block> uniforms(std::min(kBlocks, (end - begin + kBlock - 1) / kBlock) * dim);
  for (; begin < end; begin += kBlocks * kBlock) {
    const std::size_t stop = std::min(begin + kBlocks * kBlock, end);
    for (std::size_t at = begin, place = 0; at < stop; at += kBlock, place += dim)
      joint.sample(seed, 0, first_row + at, std::min(kBlock, stop - at), &uniforms[place]);
    if (totals != nullptr) std::fill(totals + begin, totals + stop, 0.0);
    for (std::size_t k = 0; k < dim; ++k) {
      const Child& child = children[k];
      for (std::size_t at = begin, place = k; at < stop; at += kBlock, place += dim) {
        const std::size_t n = std::min(kBlock, stop - at);
        if (at + n < stop)
          fetch(child.out + at + n, std::min(kBlock, stop - at - n));
        else if (k + 1 < dim)
          fetch(children[k + 1].out + begin, std::min(kBlock, stop - begin));
        turn_into_losses(child, uniforms[place], n, child.out + at);
        for (std::size_t part = 0; totals != nullptr && part < child.width; ++part)
          std::transform(totals + at, totals + at + n, child.out + part * child.stride + at, totals + at,
                         std::plus());
      }
    }
  }
}

}  // namespace deplife::capital::DEPLIFE_ISA
