#include <algorithm>

#include "life/fit/likelihood.hpp"
#include "numerics/simd.hpp"

namespace deplife::life_fit::DEPLIFE_ISA {
namespace {

// Where a block of readings falls on a lattice: the node before each, and Lagrange's weights for the nodes
// at -1, 0, 1 and 2 from it.
struct Places {
  Block node;
  std::array<Block, 4> weights;
};

void find(const Lattice& lattice, const double* readings, std::size_t n, double sign, Places& out) {
  fill_block(out.node, readings, n);
  const Vec first(lattice.first);
  const Vec density(1 / lattice.spacing);
  for (std::size_t i = 0; i < n; i += kWidth) {
    const Vec place = (load(out.node + i) - first) * density;
    const Vec t = place - floor(place);
    const Vec inner = t * (t - 1.0) * (sign / 6);
    const Vec outer = (t + 1.0) * (t - 2.0) * (sign / 2);
    store(out.node + i, floor(place));
    store(out.weights[0] + i, inner * (2.0 - t));
    store(out.weights[1] + i, outer * (t - 1.0));
    store(out.weights[2] + i, -outer * t);
    store(out.weights[3] + i, inner * (t + 1.0));
  }
}

bool inside(double node) { return node >= 1 && node < kLatticeSize - 2; }

void append(Nodes& nodes, double x, double y, double weight) {
  nodes.readings[0].push_back(x);
  nodes.readings[1].push_back(y);
  nodes.weights.push_back(weight);
}

}  // namespace

Couples condensed(const Couples& couples, const std::array<Lattice, 2>& lattices) {
  Couples result{couples.lives, {}, true, {}};
  std::vector<double> weights(kLatticeSize * kLatticeSize);
  Places down{};
  Places across{};
  const auto spread = [&](const double* x, const double* y, std::size_t n, double sign) {
    find(lattices[0], x, n, sign, down);
    find(lattices[1], y, n, 1, across);
    for (std::size_t k = 0; k < n; ++k) {
      const double i = down.node.values[k];
      const double j = across.node.values[k];
      if (!inside(i) || !inside(j)) {
        append(result.nodes, x[k], y[k], sign);
        continue;
      }
      std::array<double, 4> row{};
      for (std::size_t m = 0; m < 4; ++m) row[m] = across.weights[m].values[k];
      double* cells = weights.data() + static_cast<std::ptrdiff_t>((i - 1) * kLatticeSize + j - 1);
      for (const Block& factors : down.weights) {
        const double factor = factors.values[k];
        for (std::size_t m = 0; m < 4; ++m) cells[m] += factor * row[m];
        cells += kLatticeSize;
      }
    }
  };

  const auto& [x, y] = couples.lives;
  for (const Run& run : couples.runs) {
    const bool both_alive = !run.dead[0] && !run.dead[1];
    if (!both_alive) result.runs.push_back(run);
    for (std::size_t first = run.begin; first < run.end; first += kBlock) {
      const std::size_t n = std::min(kBlock, run.end - first);
      spread(x.entry + first, y.entry + first, n, -1);
      if (both_alive) spread(x.exit + first, y.exit + first, n, 1);
    }
  }
  const auto reading = [&](std::size_t life, std::size_t index) {
    return lattices[life].first + static_cast<double>(index) * lattices[life].spacing;
  };
  for (std::size_t k = 0; k < weights.size(); ++k) {
    if (weights[k] != 0)
      append(result.nodes, reading(0, k / kLatticeSize), reading(1, k % kLatticeSize), weights[k]);
  }
  return result;
}

}  // namespace deplife::life_fit::DEPLIFE_ISA
