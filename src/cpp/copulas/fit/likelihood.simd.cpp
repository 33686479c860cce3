#include "copulas/fit/likelihood.hpp"

#include <numeric>

#include "copulas/families/student.hpp"
#include "copulas/fit/correlation.hpp"
#include "numerics/normal.hpp"
#include "numerics/threads.hpp"

namespace deplife::copula_fit::DEPLIFE_ISA {
namespace {

using copulas::Family;

struct Effort {
  double tolerance;  // on the scale that is searched
  std::size_t grain;
};

Effort full_effort() { return {1e-7, 64 * kBlock}; }

// Roughly, on either scale: asinh(theta), or 1 / df.
double standard_error(const Points& u) { return 1 / std::sqrt(static_cast<double>(u.n)); }

Effort replicate_effort(const Points& u) { return {0.03 * standard_error(u), u.n}; }

// Evenly spaced rows, at most `most` of them.
Points thinned(Points u, std::size_t most) {
  const std::size_t spacing = piece_count(u.n, most);
  u.n /= spacing;
  u.row_stride *= spacing;
  return u;
}

// Totals of `width` numbers, which work(begin, end, totals) adds to, a piece of the rows at a time.
template <class Work>
std::vector<double> totals_over(std::size_t n, std::size_t grain, std::size_t width, const Work& work) {
  std::vector<double> totals(piece_count(n, grain) * width);
  parallel_for(n, grain,
               [&](std::size_t begin, std::size_t end) { work(begin, end, &totals[begin / grain * width]); });
  for (std::size_t k = width; k < totals.size(); ++k) totals[k % width] += totals[k];
  totals.resize(width);
  return totals;
}

// The highest peak of a likelihood in one variable. The whole range is scanned on a thinned sample,
// where a lesser peak cannot hide it; only the last steps pay for all of the data.
template <class Likelihood>
Summit highest_peak(const Points& u, Interval range, double spacing, const Likelihood& likelihood) {
  const auto on = [&](const Points& rows) {
    return [&likelihood, rows](double place) { return likelihood(rows, place); };
  };
  const Points few = thinned(u, std::max<std::size_t>(512, 20 * u.dim));
  Summit best{range.high, -kInfinity, false};
  const auto intervals = static_cast<int>(std::ceil((range.high - range.low) / spacing));
  for (int k = 0; k <= intervals; ++k) {
    const double place = range.low + (range.high - range.low) * k / intervals;
    const double height = likelihood(few, place);
    if (std::isfinite(height) && height > best.height) best = {place, height, false};
  }
  double step = spacing / 2;
  if (constexpr std::size_t kSome = 4096; u.n > 2 * kSome) {
    const Points some = thinned(u, kSome);
    best = climb(on(some), range, best.place, step, 1e-3);
    step = standard_error(some);
  }
  return climb(on(u), range, best.place, step, full_effort().tolerance);
}

// Archimedean families. Theta is searched as asinh(theta), which is even near 0 and logarithmic far out.

Interval theta_scale(const Problem& problem) {
  return {std::asinh(problem.theta.low), std::asinh(problem.theta.high)};
}

copulas::Spec spec_at(const Problem& problem, double place) {
  const auto [low, high] = theta_scale(problem);
  copulas::Spec spec = problem.shape;
  spec.theta = std::clamp(std::sinh(place), problem.theta.low, problem.theta.high);
  if (place <= low) spec.theta = problem.theta.low;
  if (place >= high) spec.theta = problem.theta.high;
  return spec;
}

double archimedean_loglik(const Problem& problem, const Points& u, double place, std::size_t grain) {
  const copulas::Spec spec = spec_at(problem, place);
  if (spec.family == Family::clayton && spec.theta == -1) return -kInfinity;  // it has no density there
  const copulas::DEPLIFE_ISA::Joint copula(spec);
  return totals_over(u.n, grain, 1, [&](std::size_t begin, std::size_t end, double* total) {
    Block density;
    for_each_block(u, begin, end, [&](std::size_t /*first*/, std::size_t count, const Rows& rows) {
      copula.logpdf(count, rows.p.data(), rows.q.data(), density);
      *total += block_sum(density, count);
    });
  })[0];
}

Estimate archimedean_estimate(const Problem& problem, const Summit& summit) {
  Estimate estimate{spec_at(problem, summit.place), {}, summit.height, Outcome::found};
  if (summit.at_cliff) estimate.outcome = Outcome::unbounded;
  if (!std::isfinite(summit.height)) estimate.outcome = Outcome::stalled;
  return estimate;
}

// Elliptical families. For a given df the scores are fixed, and the correlations are fitted to them.

double dot(const double* a, const double* b, std::size_t n) {
  Vec even(0.0);
  Vec odd(0.0);
  std::size_t i = 0;
  for (; i + 2 * kWidth <= n; i += 2 * kWidth) {
    even = mul_add(load(a + i), load(b + i), even);
    odd = mul_add(load(a + i + kWidth), load(b + i + kWidth), odd);
  }
  double total = lane_sum(even + odd);
  for (; i < n; ++i) total += a[i] * b[i];
  return total;
}

// The symmetric matrix of means whose lower triangle holds these totals.
Matrix mean_matrix(const double* totals, std::size_t dim, std::size_t n) {
  Matrix matrix(dim * dim);
  for (std::size_t i = 0; i < dim; ++i)
    for (std::size_t j = 0; j <= i; ++j)
      matrix[i * dim + j] = matrix[j * dim + i] = totals[i * dim + j] / static_cast<double>(n);
  return matrix;
}

Matrix normal_moments(const Points& u, std::size_t grain) {
  const std::size_t dim = u.dim;
  const auto totals =
      totals_over(u.n, grain, dim * dim, [&](std::size_t begin, std::size_t end, double* sums) {
        for_each_block(u, begin, end, [&](std::size_t /*first*/, std::size_t count, Rows& rows) {
          for (std::size_t i = 0; i < dim; ++i) {
            normal_quantiles(count, rows.p[i], rows.p[i]);
            for (std::size_t j = 0; j <= i; ++j) sums[i * dim + j] += dot(rows.p[i], rows.p[j], count);
          }
        });
      });
  return mean_matrix(totals.data(), dim, u.n);
}

// The moments of the normal scores are all that the Gaussian likelihood needs of the data.
ScatterAt gaussian_scatter(Matrix moments, std::size_t dim) {
  return [moments = std::move(moments), dim](const Matrix& inverse_factor) {
    double excess = 0;
    for (std::size_t i = 0; i < dim; ++i) {
      const double* row = &inverse_factor[i * dim];
      for (std::size_t j = 0; j <= i; ++j) excess += row[j] * dot(row, &moments[j * dim], i + 1);
      excess -= moments[i * dim + i];
    }
    return Scatter{-0.5 * excess, moments};
  };
}

class StudentScores {
 public:
  StudentScores(const Points& u, double df, std::size_t grain)
      : scores_(piece_count(u.n, kBlock) * u.dim), n_(u.n), dim_(u.dim), grain_(grain), df_(df) {
    const auto law = copulas::DEPLIFE_ISA::StudentLaw::of(df);
    const auto logs = totals_over(n_, grain, 1, [&](std::size_t begin, std::size_t end, double* total) {
      Block terms;
      for_each_block(u, begin, end, [&](std::size_t first, std::size_t count, const Rows& rows) {
        for (std::size_t axis = 0; axis < dim_; ++axis) {
          Block& scores = scores_[first / kBlock * dim_ + axis];
          law.quantile(count, rows.p[axis], rows.q[axis], scores);
          pass(count, terms, [&](const Vec& x) { return log1p(x * x * (1 / df)); }, scores);
          *total += block_sum(terms, count);
        }
      });
    });
    // The normalising constant, a ratio of gamma functions at a time, which keeps its digits at large df.
    using copulas::DEPLIFE_ISA::log_half_step;
    constant_ = (df + 1) / 2 * logs[0] / static_cast<double>(n_);
    for (std::size_t axis = 1; axis < dim_; ++axis) {
      const auto extra = static_cast<double>(axis);
      constant_ += log_half_step((df + extra) / 2) - log_half_step(df / 2) + 0.5 * std::log1p(extra / df);
    }
  }

  Scatter operator()(const Matrix& inverse_factor) const {
    const auto totals =
        totals_over(n_, grain_, dim_ * dim_ + 1, [&](std::size_t begin, std::size_t end, double* sums) {
          for (std::size_t first = begin; first < end; first += kBlock)
            add_block(&scores_[first / kBlock * dim_], std::min(kBlock, end - first), inverse_factor, sums);
        });
    const double power = (df_ + static_cast<double>(dim_)) / 2;
    return {constant_ - power * totals.back() / static_cast<double>(n_),
            mean_matrix(totals.data(), dim_, n_)};
  }

 private:
  void add_block(const Block* x, std::size_t count, const Matrix& inverse_factor, double* sums) const {
    Block distance;  // Mahalanobis, squared, over df
    for (std::size_t k = 0; k < count; k += kWidth) {
      Vec squares(0.0);
      for (std::size_t i = 0; i < dim_; ++i) {
        Vec whitened(0.0);
        for (std::size_t j = 0; j <= i; ++j)
          whitened = mul_add(Vec(inverse_factor[i * dim_ + j]), load(x[j].values + k), whitened);
        squares = mul_add(whitened, whitened, squares);
      }
      store(distance.values + k, squares * (1 / df_));
    }
    Block work;
    pass(count, work, [](const Vec& d) { return log1p(d); }, distance);
    sums[dim_ * dim_] += block_sum(work, count);

    Block weights;
    const double top = 1 + static_cast<double>(dim_) / df_;
    pass(count, weights, [top](const Vec& d) { return top / (1.0 + d); }, distance);
    for (std::size_t i = 0; i < dim_; ++i) {
      pass(count, work, [](const Vec& weight, const Vec& score) { return weight * score; }, weights, x[i]);
      for (std::size_t j = 0; j <= i; ++j) sums[i * dim_ + j] += dot(work, x[j], count);
    }
  }

  std::vector<Block> scores_;  // by block of rows, then by axis
  std::size_t n_;
  std::size_t dim_;
  std::size_t grain_;
  double df_;
  double constant_ = 0;
};

// The likelihood at a given df, with the correlations held, or else maximised from where they last were.
class Profile {
 public:
  Profile(const Problem& problem, Matrix correlation, bool held, Effort effort)
      : problem_(problem), correlation_(std::move(correlation)), effort_(effort), held_(held) {}

  double gaussian(const Matrix& moments, std::size_t n) {
    return settle(gaussian_scatter(moments, problem_.shape.dim), kInfinity, n);
  }

  // df is searched as its reciprocal, in which the Gaussian limit is an ordinary point.
  double student(const Points& u, double inverse_df) {
    const double df = df_at(inverse_df);
    const StudentScores scores(u, df, effort_.grain);
    return settle(std::cref(scores), df, u.n);
  }

  Estimate student_estimate(const Points& u, const copulas::Spec* near) {
    const Interval range{1 / problem_.df.high, 1 / problem_.df.low};
    double place = range.low;
    if (range.low < range.high && near != nullptr) {
      const auto profile = [&](double inverse_df) { return student(u, inverse_df); };
      place = climb(profile, range, 1 / near->df, standard_error(u), effort_.tolerance).place;
    } else if (range.low < range.high) {
      const auto profile = [&](const Points& rows, double inverse_df) { return student(rows, inverse_df); };
      place = highest_peak(u, range, 0.1, profile).place;
    }
    Estimate result = estimate(student(u, place));
    result.spec.df = df_at(place);
    return result;
  }

  [[nodiscard]] Estimate estimate(double loglik) const {
    Estimate result{problem_.shape, correlation_, loglik, converged_ ? Outcome::found : Outcome::stalled};
    result.spec.theta = correlation_[1];
    result.spec.cholesky = cholesky(correlation_, problem_.shape.dim);
    return result;
  }

 private:
  [[nodiscard]] double df_at(double inverse_df) const {
    const auto [low, high] = problem_.df;
    return inverse_df <= 1 / high ? high : std::clamp(1 / inverse_df, low, high);
  }

  double settle(const ScatterAt& scatter, double df, std::size_t n) {
    const std::size_t dim = problem_.shape.dim;
    if (held_) return static_cast<double>(n) * likelihood_at(scatter, correlation_, dim);
    const auto pairs = static_cast<double>(dim * (dim - 1)) / 2;
    const double gain = std::max(0.01 * effort_.tolerance * effort_.tolerance, 1e-15 * pairs);
    const Ascent ascent = ascend(scatter, correlation_, dim, df, gain);
    converged_ = ascent.converged;
    return static_cast<double>(n) * ascent.loglik;
  }

  const Problem& problem_;
  Matrix correlation_;
  Effort effort_;
  bool held_;
  bool converged_ = true;
};

Estimate elliptical_estimate(const Problem& problem, const Points& u, Effort effort,
                             const copulas::Spec* near) {
  const Matrix moments = normal_moments(u, effort.grain);
  Matrix start = normalised(moments, u.dim);
  const bool singular = repair(start, u.dim);
  Profile profile(problem, std::move(start), singular, effort);
  Estimate estimate = problem.shape.family == Family::gaussian
                          ? profile.estimate(profile.gaussian(moments, u.n))
                          : profile.student_estimate(u, near);
  if (singular) estimate.outcome = Outcome::singular;
  return estimate;
}

Estimate with_correlations(const Problem& problem, const Points& u, const std::vector<double>& pairs,
                           Effort effort, const copulas::Spec* near) {
  Matrix correlation(u.dim * u.dim, 1.0);
  const double* next = pairs.data();
  for (std::size_t i = 0; i < u.dim; ++i)
    for (std::size_t j = i + 1; j < u.dim; ++j)
      correlation[i * u.dim + j] = correlation[j * u.dim + i] = *next++;
  const bool repaired = repair(correlation, u.dim);
  Profile profile(problem, std::move(correlation), true, effort);
  Estimate estimate =
      problem.df.low < problem.df.high ? profile.student_estimate(u, near) : profile.estimate(0);
  if (repaired) estimate.outcome = Outcome::repaired;
  return estimate;
}

}  // namespace

Estimate maximise_likelihood(const Problem& problem, const Points& u) {
  if (is_elliptical(problem.shape.family)) return elliptical_estimate(problem, u, full_effort(), nullptr);
  const auto likelihood = [&](const Points& rows, double place) {
    return archimedean_loglik(problem, rows, place, full_effort().grain);
  };
  return archimedean_estimate(problem, highest_peak(u, theta_scale(problem), 0.4, likelihood));
}

Estimate refit_likelihood(const Problem& problem, const Points& u, const copulas::Spec& near) {
  const Effort effort = replicate_effort(u);
  if (is_elliptical(problem.shape.family)) return elliptical_estimate(problem, u, effort, &near);
  const auto likelihood = [&](double place) { return archimedean_loglik(problem, u, place, effort.grain); };
  return archimedean_estimate(problem, climb(likelihood, theta_scale(problem), std::asinh(near.theta),
                                             2 * standard_error(u), effort.tolerance));
}

Estimate from_correlations(const Problem& problem, const Points& u, const std::vector<double>& pairs) {
  return with_correlations(problem, u, pairs, full_effort(), nullptr);
}

Estimate refit_correlations(const Problem& problem, const Points& u, const std::vector<double>& pairs,
                            const copulas::Spec& near) {
  return with_correlations(problem, u, pairs, replicate_effort(u), &near);
}

}  // namespace deplife::copula_fit::DEPLIFE_ISA
