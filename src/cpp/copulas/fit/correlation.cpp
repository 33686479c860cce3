#include "copulas/fit/correlation.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

namespace deplife::copula_fit {
namespace {

Matrix product(const Matrix& a, const Matrix& b, std::size_t dim) {
  Matrix result(dim * dim);
  for (std::size_t i = 0; i < dim; ++i)
    for (std::size_t k = 0; k < dim; ++k)
      for (std::size_t j = 0; j < dim; ++j) result[i * dim + j] += a[i * dim + k] * b[k * dim + j];
  return result;
}

Matrix transposed(Matrix matrix, std::size_t dim) {
  for (std::size_t i = 0; i < dim; ++i)
    for (std::size_t j = 0; j < i; ++j) std::swap(matrix[i * dim + j], matrix[j * dim + i]);
  return matrix;
}

// a b a', for a symmetric b.
Matrix sandwich(const Matrix& a, const Matrix& b, std::size_t dim) {
  return product(a, transposed(product(a, b, dim), dim), dim);
}

Matrix inverse_of_lower(const Matrix& lower, std::size_t dim) {
  Matrix inverse(dim * dim);
  for (std::size_t i = 0; i < dim; ++i) {
    inverse[i * dim + i] = 1;
    for (std::size_t k = 0; k < i; ++k)
      for (std::size_t j = 0; j <= k; ++j) inverse[i * dim + j] -= lower[i * dim + k] * inverse[k * dim + j];
    for (std::size_t j = 0; j <= i; ++j) inverse[i * dim + j] /= lower[i * dim + i];
  }
  return inverse;
}

struct Position {
  Matrix inverse_factor;
  Scatter scatter{-std::numeric_limits<double>::infinity(), {}};
};

Position position_at(const ScatterAt& scatter, const Matrix& correlation, std::size_t dim) {
  const Matrix factor = cholesky(correlation, dim);
  Position position;
  if (factor.empty()) return position;
  position.inverse_factor = inverse_of_lower(factor, dim);
  position.scatter = scatter(position.inverse_factor);
  for (std::size_t i = 0; i < dim; ++i) position.scatter.loglik -= std::log(factor[i * dim + i]);
  return position;
}

// S - R + R diag(m) R, with the multipliers m that leave the diagonal alone: (R * R) m = diag(R - S).
Matrix scoring_direction(const Matrix& correlation, const Matrix& moments, std::size_t dim) {
  Matrix squares = correlation;
  for (double& entry : squares) entry *= entry;
  const Matrix factor = cholesky(squares, dim);
  if (factor.empty()) return {};
  const Matrix root = inverse_of_lower(factor, dim);
  const Matrix inverse = product(transposed(root, dim), root, dim);
  Matrix multipliers(dim * dim);
  for (std::size_t i = 0; i < dim; ++i)
    for (std::size_t j = 0; j < dim; ++j)
      multipliers[i * dim + i] += inverse[i * dim + j] * (1 - moments[j * dim + j]);

  Matrix direction = sandwich(correlation, multipliers, dim);
  for (std::size_t i = 0; i < dim; ++i) {
    direction[i * dim + i] = 0;
    for (std::size_t j = 0; j < i; ++j) {
      direction[i * dim + j] += moments[i * dim + j] - correlation[i * dim + j];
      direction[j * dim + i] = direction[i * dim + j];
    }
  }
  return direction;
}

struct Step {
  Matrix direction;
  double slope = 0;
};

// The t family's information is a multiple of the Gaussian's, less a term of rank one: it says little
// about the overall size of the scores. The Sherman-Morrison formula allows for that term.
Step scoring_step(const Matrix& correlation, const Position& here, std::size_t dim, double df) {
  const auto inner = [](const Matrix& a, const Matrix& b) {
    return 0.5 * std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
  };
  Matrix direction = scoring_direction(correlation, here.scatter.moments, dim);
  if (direction.empty()) return {};
  const Matrix whitened = sandwich(here.inverse_factor, direction, dim);
  const double slope = inner(whitened, whitened);
  if (std::isinf(df)) return {direction, slope};

  Matrix doubled = correlation;
  for (double& entry : doubled) entry *= 2;
  const Matrix growth = scoring_direction(correlation, doubled, dim);
  const Matrix whitened_growth = sandwich(here.inverse_factor, growth, dim);
  const double half = (df + static_cast<double>(dim)) / 2;
  const double overlap = inner(whitened, whitened_growth);
  const double extra = overlap / std::max(half - inner(whitened_growth, whitened_growth), df / 2);
  const double stride = 1 + 1 / half;
  for (std::size_t k = 0; k < direction.size(); ++k)
    direction[k] = stride * (direction[k] + extra * growth[k]);
  return {direction, stride * (slope + extra * overlap)};
}

Matrix with_off_diagonal_scaled(Matrix matrix, std::size_t dim, double scale) {
  for (double& entry : matrix) entry *= scale;
  for (std::size_t i = 0; i < dim; ++i) matrix[i * dim + i] = 1;
  return matrix;
}

}  // namespace

Matrix cholesky(const Matrix& matrix, std::size_t dim) {
  constexpr double kLeastPivot = 1e-12;
  Matrix factor(dim * dim);
  for (std::size_t i = 0; i < dim; ++i) {
    for (std::size_t j = 0; j <= i; ++j) {
      const double* row = &factor[i * dim];
      const double rest = matrix[i * dim + j] - std::inner_product(row, row + j, &factor[j * dim], 0.0);
      if (i == j && !(rest > kLeastPivot)) return {};
      factor[i * dim + j] = i == j ? std::sqrt(rest) : rest / factor[j * dim + j];
    }
  }
  return factor;
}

Matrix normalised(Matrix scatter, std::size_t dim) {
  for (std::size_t i = 0; i < dim; ++i) {
    for (std::size_t j = 0; j < i; ++j) {
      scatter[i * dim + j] /= std::sqrt(scatter[i * dim + i] * scatter[j * dim + j]);
      scatter[j * dim + i] = scatter[i * dim + j];
    }
  }
  return with_off_diagonal_scaled(std::move(scatter), dim, 1);
}

bool repair(Matrix& correlation, std::size_t dim) {
  if (!cholesky(correlation, dim).empty()) return false;
  double safe = 0;
  for (int halvings = 1; halvings <= 24; ++halvings) {
    const double trial = safe + std::ldexp(1.0, -halvings);
    if (!cholesky(with_off_diagonal_scaled(correlation, dim, trial), dim).empty()) safe = trial;
  }
  correlation = with_off_diagonal_scaled(correlation, dim, 0.999 * safe);
  return true;
}

double likelihood_at(const ScatterAt& scatter, const Matrix& correlation, std::size_t dim) {
  return position_at(scatter, correlation, dim).scatter.loglik;
}

Ascent ascend(const ScatterAt& scatter, Matrix& correlation, std::size_t dim, double df, double tolerance) {
  constexpr int kMaxSteps = 2000;
  constexpr double kRounding = 1e-9;  // a gain this small may be lost in the likelihood's last digits
  Position here = position_at(scatter, correlation, dim);
  for (int steps = 0; steps < kMaxSteps && std::isfinite(here.scatter.loglik); ++steps) {
    const auto [direction, slope] = scoring_step(correlation, here, dim, df);
    if (direction.empty()) break;
    if (slope < tolerance) return {here.scatter.loglik, true};

    for (double length = 1;; length /= 2) {
      if (length < 1e-6) return {here.scatter.loglik, slope < kRounding};
      Matrix trial = correlation;
      for (std::size_t k = 0; k < trial.size(); ++k) trial[k] += length * direction[k];
      Position there = position_at(scatter, trial, dim);
      if (there.scatter.loglik > here.scatter.loglik + 0.1 * length * slope) {
        correlation = std::move(trial);
        here = std::move(there);
        break;
      }
      if (slope < 1e-14) return {here.scatter.loglik, true};
    }
  }
  return {here.scatter.loglik, false};
}

}  // namespace deplife::copula_fit
