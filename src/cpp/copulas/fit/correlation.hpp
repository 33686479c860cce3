// The likeliest correlation matrix of an elliptical copula, given the scatter of its scores.
#pragma once

#include <cstddef>
#include <functional>
#include <vector>

namespace deplife::copula_fit {

// Square, by rows.
using Matrix = std::vector<double>;

// The lower Cholesky factor, or an empty matrix where `matrix` is not safely positive definite.
Matrix cholesky(const Matrix& matrix, std::size_t dim);

// The correlation matrix of a scatter matrix.
Matrix normalised(Matrix scatter, std::size_t dim);

// Shrinks a symmetric matrix with a unit diagonal towards the identity, if it is not positive definite,
// until its least eigenvalue is 0.001. Returns whether it had to.
bool repair(Matrix& correlation, std::size_t dim);

// The log-likelihood per point at some correlation matrix, less its determinant term, and the mean
// weighted outer product of the scores there.
struct Scatter {
  double loglik = 0;
  Matrix moments;
};

using ScatterAt = std::function<Scatter(const Matrix& inverse_factor)>;

struct Ascent {
  double loglik;  // per point
  bool converged;
};

// The log-likelihood per point; minus infinity where `correlation` is not positive definite.
double likelihood_at(const ScatterAt& scatter, const Matrix& correlation, std::size_t dim);

// Fisher scoring over matrices with a unit diagonal, until the gain to be had is below `tolerance`.
// `df` is infinite for the Gaussian family.
Ascent ascend(const ScatterAt& scatter, Matrix& correlation, std::size_t dim, double df, double tolerance);

}  // namespace deplife::copula_fit
