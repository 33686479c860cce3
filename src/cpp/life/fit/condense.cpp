#include "life/fit/likelihood.hpp"

namespace deplife::life_fit {
namespace {

// Lagrange's weights for the nodes at -1, 0, 1 and 2.
std::array<double, 4> cubic_weights(double t) {
  const double inner = t * (t - 1) * (1.0 / 6);
  const double outer = (t + 1) * (t - 2) * 0.5;
  return {-inner * (t - 2), outer * (t - 1), -outer * t, inner * (t + 1)};
}

void append(Nodes& nodes, double x, double y, double weight) {
  nodes.clocks[0].push_back(x);
  nodes.clocks[1].push_back(y);
  nodes.weights.push_back(weight);
}

}  // namespace

Couples condensed(const Couples& couples, const std::array<Lattice, 2>& lattices) {
  Couples result{couples.lives, {}, true, {}};
  std::vector<double> weights(kLatticeSize * kLatticeSize);
  const auto spread = [&](double x, double y, double sign) {
    const double row = (x - lattices[0].first) / lattices[0].spacing;
    const double column = (y - lattices[1].first) / lattices[1].spacing;
    if (!(row >= 1 && row < kLatticeSize - 2 && column >= 1 && column < kLatticeSize - 2)) {
      append(result.nodes, x, y, sign);
      return;
    }
    const auto i = static_cast<std::size_t>(row);
    const auto j = static_cast<std::size_t>(column);
    const auto across = cubic_weights(column - static_cast<double>(j));
    std::size_t cell = (i - 1) * kLatticeSize + j - 1;
    for (const double down : cubic_weights(row - static_cast<double>(i))) {
      for (std::size_t k = 0; k < 4; ++k) weights[cell + k] += sign * down * across[k];
      cell += kLatticeSize;
    }
  };

  const auto& [x, y] = couples.lives;
  for (const Run& run : couples.runs) {
    const bool both_alive = !run.dead[0] && !run.dead[1];
    if (!both_alive) result.runs.push_back(run);
    for (std::size_t k = run.begin; k < run.end; ++k) {
      spread(x.entry[k], y.entry[k], -1);
      if (both_alive) spread(x.exit[k], y.exit[k], 1);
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

}  // namespace deplife::life_fit
