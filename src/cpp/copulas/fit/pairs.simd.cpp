#include "copulas/fit/pairs.hpp"

#include <memory>
#include <optional>

#include "copulas/fit/cells.hpp"
#include "copulas/fit/likelihood.hpp"
#include "copulas/measures.hpp"
#include "numerics/threads.hpp"

namespace deplife::copula_fit::DEPLIFE_ISA {
namespace {

using copulas::Bivariate;
using copulas::Family;

constexpr std::size_t kScoutingRows = 2048;
constexpr double kFirstDf = 8;

std::size_t columns_per_piece(const Columns& columns) { return 1 + 8'000 / columns.n; }

// A problem's free parameters as they are searched: a correlation as atanh, df as 1 / df, the rest as asinh.
class Scales {
 public:
  explicit Scales(const Problem& problem) : shape_(as_bivariate(problem.shape)), natural_{problem.theta} {
    if (problem.df.low < problem.df.high) natural_.push_back(problem.df);
    natural_.insert(natural_.end(), problem.others.begin(), problem.others.end());
    for (std::size_t k = 0; k < natural_.size(); ++k) {
      const double low = searched(k, natural_[k].low), high = searched(k, natural_[k].high);
      ranges_.push_back({min(low, high), max(low, high)});
    }
  }

  [[nodiscard]] const std::vector<Interval>& ranges() const { return ranges_; }

  [[nodiscard]] Place place_of(Place values) const {
    for (std::size_t k = 0; k < natural_.size(); ++k)
      values[k] = searched(k, std::clamp(values[k], natural_[k].low, natural_[k].high));
    return values;
  }

  [[nodiscard]] Bivariate copula_at(const Place& place) const {
    Bivariate copula = shape_;
    copula.theta = natural(0, place[0]);
    for (std::size_t k = 1; k < natural_.size(); ++k)
      (elliptical() ? copula.df : copula.shape[k - 1]) = natural(k, place[k]);
    return copula;
  }

 private:
  [[nodiscard]] bool elliptical() const { return is_elliptical(shape_.family); }

  [[nodiscard]] double searched(std::size_t k, double value) const {
    return !elliptical() ? std::asinh(value) : k == 0 ? std::atanh(value) : 1 / value;
  }

  // The ends of a range are met exactly.
  [[nodiscard]] double natural(std::size_t k, double place) const {
    const bool reciprocal = elliptical() && k > 0;
    if (place <= ranges_[k].low) return reciprocal ? natural_[k].high : natural_[k].low;
    if (place >= ranges_[k].high) return reciprocal ? natural_[k].low : natural_[k].high;
    const double value = reciprocal ? 1 / place : elliptical() ? std::tanh(place) : std::sinh(place);
    return std::clamp(value, natural_[k].low, natural_[k].high);
  }

  Bivariate shape_;
  std::vector<Interval> natural_;
  std::vector<Interval> ranges_;
};

Place values_of(const copulas::Spec& spec) {
  return {spec.theta, spec.family == Family::student_t ? spec.df : spec.shape[0], spec.shape[1]};
}

Terrain terrain_of(const Scales& scales, const Cells& cells, Haste haste) {
  const auto height = [&scales, &cells, haste](const Place& place, double* terms) {
    const Bivariate copula = scales.copula_at(place);
    if (copula.family == Family::clayton && copula.theta == -1) return -kInfinity;  // it has no density there
    return cells.loglik(copula, terms, !haste.quick);
  };
  return {height, cells.size(), scales.ranges(), cells.has_intervals() ? 1e-6 : 1e-7};
}

// The highest peak that can be reached from the best few of the problem's starts.
Peak scout(const Problem& problem, const Scales& scales, const Terrain& terrain, Haste haste) {
  std::vector<Peak> starts;
  for (const Place& values : problem.starts) {
    const Place place = scales.place_of(values);
    const double height = terrain.height(place, nullptr);
    starts.push_back({place, std::isfinite(height) ? height : -kInfinity, false});
  }
  std::ranges::stable_sort(starts, std::greater<>(), &Peak::height);
  Peak best = starts.at(0);
  for (std::size_t k = 0; k < std::min<std::size_t>(haste.quick ? 3 : 6, starts.size()); ++k) {
    const Peak peak = ascend_within(terrain, starts[k].place, 1e-4);
    if (k == 0 || peak.height > best.height) best = peak;
  }
  return best;
}

Estimate estimate_at(const Scales& scales, const Peak& peak) {
  const bool found = peak.reached && std::isfinite(peak.height);
  return {as_spec(scales.copula_at(peak.place)), {}, peak.height, found ? Outcome::found : Outcome::stalled};
}

Estimate fit_one_parameter(const Scales& scales, const Terrain& terrain, const Place& start, Haste haste) {
  const auto height = [&](double place) { return terrain.height({place, 0, 0}, nullptr); };
  const double step = 1 / sqrt(static_cast<double>(terrain.rows));
  const Summit summit = climb(height, terrain.ranges[0], start[0], step, haste.quick ? 3e-4 : 1e-7);
  Estimate estimate = estimate_at(scales, {{summit.place, 0, 0}, summit.height, true});
  if (summit.at_cliff) estimate.outcome = Outcome::unbounded;
  return estimate;
}

// Whether a reflection makes the dependence negative where the data's is positive, or the other way round.
bool is_against(const copulas::Spec& shape, const Cells& cells) {
  const double tau = is_flipped(shape, 0) == is_flipped(shape, 1) ? cells.tau() : -cells.tau();
  return tau * sqrt(static_cast<double>(cells.size())) < -1;  // one and a half standard errors
}

}  // namespace

Estimate fit_cells(const Problem& problem, const Columns& columns, ColumnPair pair, const Cells& cells,
                   Haste haste, const copulas::Spec* near) {
  if (problem.shape.family == Family::independence) return {problem.shape, {}, 0, Outcome::found};
  if (is_elliptical(problem.shape.family) && !cells.has_intervals()) {
    copulas::Spec guess = problem.shape;
    guess.df = kFirstDf;
    return haste.quick ? refit_likelihood(problem, cells.centres(), guess)
                       : maximise_likelihood(problem, cells.centres());
  }
  const Scales scales(problem);
  const Terrain terrain = terrain_of(scales, cells, haste);
  const double gain = haste.quick ? 1e-4 : 1e-9;
  if (near != nullptr)
    return estimate_at(scales, ascend_within(terrain, scales.place_of(values_of(*near)), gain));
  if (problem.others.empty()) {
    const double theta = copulas::DEPLIFE_ISA::theta_from(copulas::Measure::tau, as_bivariate(problem.shape),
                                                          std::clamp(cells.tau(), -0.9, 0.9));
    const Place start = scales.place_of({theta, kFirstDf, 0});
    if (scales.ranges().size() == 1) return fit_one_parameter(scales, terrain, start, haste);
    return estimate_at(scales, ascend_within(terrain, start, max(gain, 1e-7)));
  }
  if (haste.by_sign && is_against(problem.shape, cells))
    return {problem.shape, {}, -kInfinity, Outcome::stalled};
  std::optional<Cells> few;
  if (cells.size() > 2 * kScoutingRows) few.emplace(columns, pair, cells.tau(), cells.size() / kScoutingRows);
  const Peak rough = scout(problem, scales, few ? terrain_of(scales, *few, haste) : terrain, haste);
  return estimate_at(scales, haste.quick && !few ? rough : ascend_within(terrain, rough.place, gain));
}

// A piece is one problem on one pair, so that all threads have work even in a tree of one edge.
void fit_pairs(const Columns& columns, const std::vector<ColumnPair>& pairs, const std::vector<double>& taus,
               const std::vector<Problem>& problems, Haste haste, double* out) {
  std::vector<std::unique_ptr<Cells>> cells(pairs.size());
  parallel_for(pairs.size(), columns_per_piece(columns), [&](std::size_t begin, std::size_t end) {
    for (std::size_t k = begin; k < end; ++k) cells[k] = std::make_unique<Cells>(columns, pairs[k], taus[k]);
  });
  parallel_for(pairs.size() * problems.size(), 1, [&](std::size_t piece, std::size_t /*end*/) {
    const std::size_t k = piece / problems.size();
    const Estimate estimate =
        fit_cells(problems[piece % problems.size()], columns, pairs[k], *cells[k], haste);
    double* row = out + piece * kPairEstimateSize;
    row[0] = estimate.loglik;
    row[1] = static_cast<double>(estimate.outcome);
    std::ranges::copy(values_of(estimate.spec), row + 2);
  });
}

void pair_terms(const Columns& columns, ColumnPair pair, const Bivariate& copula, double* out) {
  Cells(columns, pair, columns.ends == 1 ? 0 : tau_of(columns, pair)).loglik(copula, out, true);
}

void condition_pairs(const Columns& columns, const std::vector<ColumnPair>& pairs,
                     const std::vector<Bivariate>& pair_copulas, double* out) {
  parallel_for(pairs.size(), 1, [&](std::size_t k, std::size_t /*end*/) {
    Cells(columns, pairs[k], 0)
        .condition(pair_copulas[k], columns.ends, out + 4 * k * columns.ends * columns.n);
  });
}

void pair_taus(const Columns& columns, const std::vector<ColumnPair>& pairs, double* out) {
  std::vector<std::size_t> used;
  for (const ColumnPair& pair : pairs) used.insert(used.end(), pair.begin(), pair.end());
  std::ranges::sort(used);
  used.erase(std::unique(used.begin(), used.end()), used.end());  // NOLINT(modernize-use-ranges): clang 15
  const std::size_t grain = columns_per_piece(columns);
  std::vector<Ranking> rankings(columns.count);
  parallel_for(used.size(), grain, [&](std::size_t begin, std::size_t end) {
    std::vector<double> values(columns.n);
    for (std::size_t k = begin; k < end; ++k) {
      midpoints(columns, used[k], values.data());
      rank(by_columns(values.data(), columns.n, 1), 0, rankings[used[k]]);
    }
  });
  parallel_for(pairs.size(), grain, [&](std::size_t begin, std::size_t end) {
    for (std::size_t k = begin; k < end; ++k)
      out[k] = kendall_tau(rankings[pairs[k][0]], rankings[pairs[k][1]]);
  });
}

}  // namespace deplife::copula_fit::DEPLIFE_ISA
