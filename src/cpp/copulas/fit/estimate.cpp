#include "copulas/fit/estimate.hpp"

#include <utility>

#include "numerics/threads.hpp"

namespace deplife::copula_fit {

std::vector<double> pair_measures(const std::vector<Ranking>& rankings, Method method, bool threaded) {
  constexpr std::size_t kPointsPerPiece = 20'000;
  std::vector<std::pair<std::size_t, std::size_t>> pairs;
  for (std::size_t first = 0; first < rankings.size(); ++first)
    for (std::size_t second = first + 1; second < rankings.size(); ++second)
      pairs.emplace_back(first, second);

  std::vector<double> measures(pairs.size());
  const auto measure = method == Method::tau ? kendall_tau : spearman_rho;
  const std::size_t grain = threaded ? 1 + kPointsPerPiece / rankings[0].row_at.size() : pairs.size();
  parallel_for(pairs.size(), grain, [&](std::size_t begin, std::size_t end) {
    for (std::size_t k = begin; k < end; ++k)
      measures[k] = measure(rankings[pairs[k].first], rankings[pairs[k].second]);
  });
  return measures;
}

}  // namespace deplife::copula_fit
