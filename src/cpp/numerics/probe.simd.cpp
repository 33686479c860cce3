#include "numerics/probe.hpp"

#include <algorithm>
#include <stdexcept>

#include "numerics/random.hpp"

namespace deplife::probe::DEPLIFE_ISA {

void evaluate(std::string_view function, const double* x, std::size_t n, double* out) {
  Block block;
  for (std::size_t start = 0; start < n; start += kBlock) {
    const std::size_t count = std::min(kBlock, n - start);
    fill_block(block, x + start, count);
    const auto apply = [&](const auto& formula) { pass(count, block, formula, block); };
    if (function == "exp")
      apply([](const Vec& v) { return exp(v); });
    else if (function == "expm1")
      apply([](const Vec& v) { return expm1(v); });
    else if (function == "decay")
      apply([](const Vec& v) { return decay(v); });
    else if (function == "capped_expm1")
      apply([](const Vec& v) { return capped_expm1(v); });
    else if (function == "log")
      apply([](const Vec& v) { return log(v); });
    else if (function == "log1p")
      apply([](const Vec& v) { return log1p(v); });
    else if (function == "log_complement")
      apply([](const Vec& v) { return log(Unit<Vec>{1.0 - v, v}); });
    else if (function == "normal_cdf")
      apply([](const Vec& v) { return normal_cdf(v).p; });
    else if (function == "normal_quantile")
      apply([](const Vec& v) { return normal_quantile(Unit<Vec>{v, 1.0 - v}); });
    else if (function == "normal_quantiles")
      normal_quantiles(count, block, block);
    else
      throw std::invalid_argument("unknown function");
    std::copy_n(block.values, count, out + start);
  }
}

void uniforms(std::uint64_t seed, std::uint32_t stream, std::uint64_t first, std::size_t n, std::size_t draws,
              double* out) {
  Block block;
  for (std::size_t start = 0; start < n; start += kBlock) {
    const std::size_t count = std::min(kBlock, n - start);
    RandomBlock random(seed, stream, first + start, count);
    for (std::size_t draw = 0; draw < draws; ++draw) {
      random.uniforms(block);
      std::copy_n(block.values, count, out + draw * n + start);
    }
  }
}

}  // namespace deplife::probe::DEPLIFE_ISA
