#include "reserving/marginal_totals.hpp"

#include <algorithm>
#include <cmath>

namespace deplife::reserving {

MarginalTotals::MarginalTotals(const Places& cells, std::size_t origins, std::size_t periods)
    : cells_(cells), ending_(periods), origins_(origins), observed_(origins + periods) {
  for (std::size_t k = 0; k < cells.size(); k += 2) {
    const std::size_t origin = cells[k], period = cells[k + 1];
    for (std::size_t j = k > 0 && cells[k - 2] == origin ? cells[k - 1] + 1 : 0; j < period; ++j)
      holes_.insert(holes_.end(), {origin, origins + j});
    if (k + 2 == cells.size() || cells[k + 2] != origin) ending_[period].push_back(origin);
  }
  filled_.resize(holes_.size() / 2);
}

bool MarginalTotals::fit(const double* amounts, double* factors, double tolerance, std::size_t rounds) {
  std::fill(observed_.begin(), observed_.end(), 0.0);
  for (std::size_t c = 0; c < cells_.size() / 2; ++c) {
    observed_[cells_[2 * c]] += amounts[c];
    observed_[origins_ + cells_[2 * c + 1]] += amounts[c];
  }
  // Each round fills the holes with their means, which leaves rows that the chain ladder solves exactly.
  for (std::size_t round = 0; round < rounds; ++round) {
    totals_ = observed_;
    for (std::size_t h = 0; h < filled_.size(); ++h) {
      filled_[h] = factors[holes_[2 * h]] * factors[holes_[2 * h + 1]];
      totals_[holes_[2 * h]] += filled_[h];
      totals_[holes_[2 * h + 1]] += filled_[h];
    }
    solve(factors);
    if (!std::all_of(factors, factors + totals_.size(), [](double x) { return std::isfinite(x); }))
      return false;
    double moved = 0, size = 0;
    for (std::size_t h = 0; h < filled_.size(); ++h) {
      moved += std::abs(factors[holes_[2 * h]] * factors[holes_[2 * h + 1]] - filled_[h]);
      size += std::abs(filled_[h]);
    }
    if (moved <= tolerance * size) return true;
  }
  return false;
}

void MarginalTotals::solve(double* factors) const {
  double developed = 1, ultimates = 0;
  for (std::size_t j = ending_.size(); j-- > 0;) {
    for (const std::size_t i : ending_[j]) {
      factors[i] = totals_[i] == 0 ? 0 : totals_[i] / developed;
      ultimates += factors[i];
    }
    const double total = totals_[origins_ + j];
    factors[origins_ + j] = total == 0 ? 0 : total / ultimates;
    developed -= factors[origins_ + j];
  }
}

}  // namespace deplife::reserving
