// The parametric bootstrap of Genest, Rémillard and Beaudoin (2009).
//
// A replicate takes the data's own sorted values in the order of its draws. Without ties that is the
// usual ranking; with them it gives each replicate the same ties as the data (Kojadinovic, 2017).
#include <array>
#include <numbers>

#include "copulas/fit/cells.hpp"
#include "copulas/fit/likelihood.hpp"
#include "copulas/measures.hpp"
#include "numerics/normal.hpp"
#include "numerics/quadrature.hpp"
#include "numerics/threads.hpp"

namespace deplife::copula_fit::DEPLIFE_ISA {
namespace {

using copulas::DEPLIFE_ISA::Joint;

// Each replicate has 2^32 rows of the random sequence to itself.
std::uint64_t first_row_of(std::size_t replicate) { return static_cast<std::uint64_t>(replicate) << 32U; }

void store_columns(const std::vector<Block>& blocks, std::size_t first, std::size_t count, std::size_t n,
                   double* columns) {
  for (std::size_t axis = 0; axis < blocks.size(); ++axis)
    std::copy_n(blocks[axis].values, count, columns + axis * n + first);
}

double squared_distance(const std::vector<double>& a, const std::vector<double>& b) {
  double total = 0;
  for (std::size_t i = 0; i < a.size(); ++i) total += (a[i] - b[i]) * (a[i] - b[i]);
  return total;
}

// The theta, within the problem's range, at which an unreflected pair has this tau or rho.
double invert(const Bootstrap& plan, double value) {
  const auto measure = plan.method == Method::tau ? copulas::Measure::tau : copulas::Measure::rho;
  const double theta =
      copulas::DEPLIFE_ISA::theta_from(measure, {plan.fitted.family, 0, plan.fitted.df}, value);
  return std::clamp(theta, plan.problem.theta.low, plan.problem.theta.high);
}

// What every replicate takes from the data, by axis and then by place.
struct Pattern {
  std::vector<Ranking> rankings;
  std::vector<double> values;
  // The empirical copula counts a whole tie, so Sn reads the model at the tie's top rank too.
  std::vector<double> tops;
  std::vector<double> top_scores;
};

Pattern pattern_of(const Points& u) {
  Pattern pattern;
  rank(u, pattern.rankings);
  for (std::size_t axis = 0; axis < u.dim; ++axis) {
    for (std::size_t place = 0; place < u.n; ++place) {
      const double top = pattern.rankings[axis].tie_end[place] / static_cast<double>(u.n + 1);
      pattern.values.push_back(*at(u, pattern.rankings[axis].row_at[place], axis));
      pattern.tops.push_back(top);
      pattern.top_scores.push_back(normal_quantile(Unit<double>{top, 1 - top}));
    }
  }
  return pattern;
}

void spread(const std::vector<double>& by_place, const std::vector<Ranking>& rankings, double* by_row) {
  const double* next = by_place.data();
  for (const Ranking& ranking : rankings) {
    for (const std::uint32_t row : ranking.row_at) by_row[row] = *next++;
    by_row += ranking.row_at.size();
  }
}

// Adds to uv what makes it the Gaussian cdf, by Plackett's integral over the correlation. A replicate
// needs 1e-7 at most, and no relative accuracy in the tails, which is several times less work.
constexpr double kQuickGaussianLimit = 0.95;

void add_gaussian_excess(double correlation, const Points& scores, double* cdf) {
  const double size = std::fabs(correlation);
  const QuadratureRule& rule = gauss_legendre(size < 0.6 ? 4 : size < 0.8 ? 6 : 10);
  const double angle = std::asin(correlation);
  std::vector<std::array<double, 3>> terms;
  for (std::size_t k = 0; k < rule.nodes.size(); ++k) {
    const double sine = std::sin(angle * rule.nodes[k]);
    const double scale = 1 / (1 - sine * sine);
    terms.push_back({sine * scale, -0.5 * scale, rule.weights[k] * angle / (2 * std::numbers::pi)});
  }
  Block x;
  Block y;
  Block total;
  for (std::size_t first = 0; first < scores.n; first += kBlock) {
    const std::size_t count = std::min(kBlock, scores.n - first);
    fill_block(x, at(scores, first, 0), count);
    fill_block(y, at(scores, first, 1), count);
    fill_block(total, cdf + first, count);
    for (const auto& term : terms) {
      const auto add = [term](const Vec& sum, const Vec& a, const Vec& b) {
        return sum + term[2] * exp(term[0] * (a * b) + term[1] * (a * a + b * b));
      };
      pass(count, total, add, total, x, y);
    }
    std::copy_n(total.values, count, cdf + first);
  }
}

// One thread's working space.
class Replicator {
 public:
  Replicator(const Bootstrap& plan, const Points& data, const Pattern& pattern)
      : plan_(plan),
        data_(data),
        pattern_(pattern),
        fitted_(plan.fitted),
        rankings_(pattern.rankings),
        values_(data.n * data.dim),
        work_(data.n * data.dim),
        empirical_(data.n),
        model_(data.n),
        blocks_(data.dim) {}

  double statistic(std::size_t replicate) {
    if (replicate == 0) return distance(data_, pattern_.rankings, plan_.fitted, replicate);
    const Points u = draw(replicate);
    return distance(u, rankings_, refit(u), replicate);
  }

 private:
  Points sample(const Joint& copula, std::uint32_t stream, std::size_t replicate,
                std::vector<double>& columns) {
    const std::size_t n = columns.size() / data_.dim;
    for (std::size_t first = 0; first < n; first += kBlock) {
      const std::size_t count = std::min(kBlock, n - first);
      copula.sample(plan_.seed, stream, first_row_of(replicate) + first, count, blocks_.data());
      store_columns(blocks_, first, count, n, columns.data());
    }
    return by_columns(columns.data(), n, data_.dim);
  }

  Points draw(std::size_t replicate) {
    const Points u = sample(fitted_, 0, replicate, values_);
    for (std::size_t axis = 0; axis < u.dim; ++axis) reorder(u, axis, rankings_[axis]);
    spread(pattern_.values, rankings_, values_.data());
    return u;
  }

  [[nodiscard]] copulas::Spec refit(const Points& u) const {
    copulas::Spec spec = plan_.problem.shape;
    if (spec.family == copulas::Family::independence) return spec;
    if (!plan_.problem.others.empty()) return refit_several_parameters(u);
    if (plan_.method == Method::ml) return refit_likelihood(plan_.problem, u, plan_.fitted).spec;

    std::vector<double> pairs = pair_measures(rankings_, plan_.method, false);
    if (is_elliptical(spec.family)) {
      for (double& pair : pairs) pair = invert(plan_, pair);
      return refit_correlations(plan_.problem, u, pairs, plan_.fitted).spec;
    }
    double total = 0;
    const double* pair = pairs.data();
    for (std::size_t i = 0; i < u.dim; ++i)
      for (std::size_t j = i + 1; j < u.dim; ++j, ++pair)
        total += is_flipped(spec, i) == is_flipped(spec, j) ? *pair : -*pair;
    spec.theta = invert(plan_, total / static_cast<double>(pairs.size()));
    return spec;
  }

  [[nodiscard]] copulas::Spec refit_several_parameters(const Points& u) const {
    std::vector<double> sides(4 * u.n);
    for (std::size_t axis = 0; axis < 2; ++axis) {
      for (std::size_t row = 0; row < u.n; ++row) {
        sides[2 * axis * u.n + row] = *at(u, row, axis);
        sides[(2 * axis + 1) * u.n + row] = 1 - *at(u, row, axis);
      }
    }
    const Columns columns{sides.data(), 2, 1, u.n};
    const Cells cells(columns, {0, 1}, tau_of(columns, {0, 1}));
    return fit_cells(plan_.problem, columns, {0, 1}, cells, {true}, &plan_.fitted).spec;
  }

  double distance(const Points& u, const std::vector<Ranking>& rankings, const copulas::Spec& spec,
                  std::size_t replicate) {
    if (plan_.statistic != Statistic::sn) return distance_after_transform(u, Joint(spec));
    empirical_cdf(u, rankings, empirical_.data());
    spread(pattern_.tops, rankings, work_.data());
    const Points corners = by_columns(work_.data(), u.n, u.dim);
    const bool gaussian_pair = spec.family == copulas::Family::gaussian && u.dim == 2;
    if (gaussian_pair && replicate > 0 && std::fabs(spec.theta) < kQuickGaussianLimit) {
      independence_cdf(corners);
      spread(pattern_.top_scores, rankings, work_.data());
      add_gaussian_excess(spec.theta, corners, model_.data());
    } else {
      model_cdf(corners, spec, replicate);
    }
    return squared_distance(empirical_, model_);
  }

  // Where the cdf has no quick formula, a large sample stands in for it: the paper's two-level bootstrap.
  void model_cdf(const Points& u, const copulas::Spec& spec, std::size_t replicate) {
    const Joint copula(spec);
    const bool reflected = std::ranges::any_of(spec.flips, [](std::uint8_t flip) { return flip != 0; });
    if (!spec.edges.empty() || (u.dim > 2 && (is_elliptical(spec.family) || reflected))) {
      stand_in_.resize(std::max<std::size_t>(20 * u.n, 10'000) * u.dim);
      empirical_cdf(sample(copula, stream_count(spec), replicate, stand_in_), u, model_.data());
      return;
    }
    Block cdf;
    for_each_block(u, 0, u.n, [&](std::size_t first, std::size_t count, const Rows& rows) {
      copula.cdf(count, rows.p.data(), rows.q.data(), cdf);
      std::copy_n(cdf.values, count, &model_[first]);
    });
  }

  double distance_after_transform(const Points& u, const Joint& copula) {
    for_each_block(u, 0, u.n, [&](std::size_t first, std::size_t count, const Rows& rows) {
      copula.rosenblatt(count, rows.p.data(), rows.q.data(), blocks_.data());
      store_columns(blocks_, first, count, u.n, work_.data());
    });
    const Points transformed = by_columns(work_.data(), u.n, u.dim);
    if (u.dim == 2) rank(transformed, transformed_rankings_);
    if (plan_.statistic == Statistic::snb)
      return distance_from_independence(transformed, transformed_rankings_);
    empirical_cdf(transformed, transformed_rankings_, empirical_.data());
    independence_cdf(transformed);
    return squared_distance(empirical_, model_);
  }

  void independence_cdf(const Points& u) {
    std::ranges::fill(model_, 1.0);
    for (std::size_t axis = 0; axis < u.dim; ++axis) {
      const double* column = at(u, 0, axis);
      for (std::size_t row = 0; row < u.n; ++row) model_[row] *= column[row];
    }
  }

  const Bootstrap& plan_;
  const Points& data_;
  const Pattern& pattern_;
  Joint fitted_;
  std::vector<Ranking> rankings_;
  std::vector<Ranking> transformed_rankings_;
  std::vector<double> values_;
  std::vector<double> work_;
  std::vector<double> stand_in_;
  std::vector<double> empirical_;
  std::vector<double> model_;
  std::vector<Block> blocks_;
};

}  // namespace

void bootstrap(const Bootstrap& plan, const Points& u, std::size_t first, std::size_t count, double* out) {
  constexpr std::size_t kPointsPerPiece = 16384;
  const Pattern pattern = pattern_of(u);
  parallel_for(count, 1 + kPointsPerPiece / u.n, [&](std::size_t begin, std::size_t end) {
    Replicator replicator(plan, u, pattern);
    for (std::size_t k = begin; k < end; ++k) out[k] = replicator.statistic(first + k);
  });
}

}  // namespace deplife::copula_fit::DEPLIFE_ISA
