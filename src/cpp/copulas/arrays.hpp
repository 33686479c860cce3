// Copulas on whole arrays, shared between threads: the entry points that Python calls.
#pragma once

#include <cstddef>

#include "copulas/spec.hpp"
#include "numerics/dispatch.hpp"

namespace deplife::copulas {

enum class Function { cdf, logpdf, pdf, rosenblatt, inverse_rosenblatt };
enum class Curve { generator, inverse_generator, kendall_function };

// Points in rows. The steps are in elements, and may be 0 or negative.
struct Table {
  const double* data;
  std::size_t rows;
  std::ptrdiff_t row_step;
  std::ptrdiff_t column_step;
};

// False, with `out` unfinished, if some value is not in [0, 1]. `out` is by rows.
DEPLIFE_KERNEL(bool evaluate(const Spec& spec, Function function, const Table& u, double* out))
DEPLIFE_KERNEL(void conditional(const Bivariate& spec, int given_axis, bool inverse, const Table& values,
                                const Table& given, double* out))
DEPLIFE_KERNEL(void sample(const Spec& spec, std::uint64_t seed, std::uint64_t first_row, std::size_t n,
                           double* out))
DEPLIFE_KERNEL(void curve(const Spec& spec, Curve which, const double* values, std::size_t n, double* out))
// blocks.hpp's log_term, for tests. Each row of `out` is the value and its slopes in u, v and theta.
DEPLIFE_KERNEL(void log_terms(const Bivariate& spec, int term, const Table& u, double* out))

}  // namespace deplife::copulas
