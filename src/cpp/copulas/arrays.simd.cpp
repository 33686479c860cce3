#include "copulas/arrays.hpp"

#include <algorithm>
#include <atomic>

#include "copulas/blocks.hpp"
#include "copulas/nest.hpp"
#include "numerics/threads.hpp"

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

// Calls work(start, count, scratch) on each block of rows, with `scratch_size` Blocks to work in.
template <class Work>
void for_each_block(std::size_t rows, std::size_t dim, std::size_t scratch_size, const Work& work) {
  const std::size_t blocks_in_piece = std::max<std::size_t>(dim == 2 ? 64 : 64 / dim, 1);
  parallel_for(rows, blocks_in_piece * kBlock, [&](std::size_t begin, std::size_t end) {
    std::vector<Block> scratch(scratch_size);
    for (std::size_t start = begin; start < end; start += kBlock)
      work(start, std::min(kBlock, end - start), scratch.data());
  });
}

void split_pairs(const double* __restrict rows, std::size_t n, double* __restrict u, double* __restrict v) {
  for (std::size_t i = 0; i < n; ++i) {
    u[i] = rows[2 * i];
    v[i] = rows[2 * i + 1];
  }
}

// Asks for n values ahead of their use, so that they arrive while a block is being worked out.
void prefetch([[maybe_unused]] const double* values, [[maybe_unused]] std::size_t n) {
#ifdef __GNUC__
  for (std::size_t i = 0; i < n; i += 8) __builtin_prefetch(values + i);
#endif
}

// Reads n rows into columns p and their complements q. False if a value is not in [0, 1].
bool read_rows(const Table& table, std::size_t dim, std::size_t start, std::size_t n, Block* p, Block* q) {
  const double* first = table.data + static_cast<std::ptrdiff_t>(start) * table.row_step;
  if (dim == 2 && table.row_step == 2 && table.column_step == 1) {
    split_pairs(first, n, p[0], p[1]);
  } else {
    for (std::size_t axis = 0; axis < dim; ++axis) {
      const double* column = first + static_cast<std::ptrdiff_t>(axis) * table.column_step;
      for (std::size_t i = 0; i < n; ++i)
        p[axis].values[i] = column[static_cast<std::ptrdiff_t>(i) * table.row_step];
    }
  }
  Mask valid(true);
  for (std::size_t axis = 0; axis < dim; ++axis) {
    std::fill(p[axis] + n, p[axis] + padded(n), p[axis].values[n - 1]);
    for (std::size_t i = 0; i < n; i += kWidth) {
      const Vec value = load(p[axis] + i);
      store(q[axis] + i, 1.0 - value);
      valid = valid & (value * (1.0 - value) >= Vec(0.0));
    }
  }
  return all(valid);
}

void write_rows(const Block* columns, std::size_t width, std::size_t n, double* out) {
  if (width == 1) {
    std::copy_n(columns[0].values, n, out);
  } else if (width == 2) {
    for (std::size_t i = 0; i < n; ++i) {
      out[2 * i] = columns[0].values[i];
      out[2 * i + 1] = columns[1].values[i];
    }
  } else {
    for (std::size_t i = 0; i < n; ++i)
      for (std::size_t axis = 0; axis < width; ++axis) out[i * width + axis] = columns[axis].values[i];
  }
}

// t plus the sum over 0 < k < dim of phi^k |psi^(k)(phi)| / k!.
Column kendall_function(const Spec& spec, const Generator& generator, const Derivatives& derivatives,
                        const Column& t) {
  const Column p = max(t, kSmallest);
  const Column q = max(1.0 - t, kSmallest);
  const Column log_phi = generator.log_value(p, q);
  Column total = t + exp(log_phi - generator.log_slope(p, q));
  if (spec.dim > 2) {
    const Expansion at = generator.expansion(log_phi);
    double log_factorial = 0;
    for (std::size_t k = 2; k < spec.dim; ++k) {
      log_factorial += log(static_cast<double>(k));
      total = total + exp(static_cast<double>(k) * log_phi + derivatives.log_of(k, at) - log_factorial);
    }
  }
  const bool countermonotonic = spec.family == Family::clayton && spec.theta == -1;
  return select(t > 0.0, min(total, 1.0), countermonotonic ? 1.0 : 0.0);
}

}  // namespace

bool evaluate(const Spec& spec, Function function, const Table& u, double* out) {
  const Joint joint(spec);
  const std::size_t dim = spec.dim;
  const bool transform = function == Function::rosenblatt || function == Function::inverse_rosenblatt;
  const std::size_t width = transform ? dim : 1;
  std::atomic<bool> valid{true};
  for_each_block(u.rows, dim, 2 * dim + width, [&](std::size_t start, std::size_t n, Block* p) {
    Block* q = p + dim;
    Block* result = q + dim;
    if (!valid || !read_rows(u, dim, start, n, p, q)) {
      valid = false;
      return;
    }
    if (dim == 2 && u.row_step == 2 && start + 3 * kBlock <= u.rows) {
      prefetch(u.data + 2 * (start + 2 * kBlock), 2 * kBlock);
      prefetch(out + (start + kBlock) * width, kBlock * width);
    }
    if (function == Function::cdf)
      joint.cdf(n, p, q, *result);
    else if (function == Function::rosenblatt)
      joint.rosenblatt(n, p, q, result);
    else if (function == Function::inverse_rosenblatt)
      joint.inverse_rosenblatt(n, p, q, result);
    else
      joint.logpdf(n, p, q, *result);
    if (function == Function::pdf) evaluate_into(*result, exp(Span{*result, n}));
    write_rows(result, width, n, out + start * width);
  });
  return valid;
}

void conditional(const Bivariate& spec, int given_axis, bool inverse, const Table& values, const Table& given,
                 double* out) {
  const Pair pair(spec);
  for_each_block(values.rows, 2, 0, [&](std::size_t start, std::size_t n, Block* /*scratch*/) {
    Block p, q, result;
    Margins margins[2];
    read_rows(given, 1, start, n, &p, &q);
    pair.margins(given_axis, n, p, q, margins[given_axis]);
    read_rows(values, 1, start, n, &p, &q);
    if (inverse) {
      pair.conditional_quantile(given_axis, n, margins[given_axis], p, q, result);
    } else {
      pair.margins(1 - given_axis, n, p, q, margins[1 - given_axis]);
      pair.conditional(given_axis, n, margins[0], margins[1], result);
    }
    write_rows(&result, 1, n, out + start);
  });
}

void sample(const Spec& spec, std::uint64_t seed, std::uint64_t first_row, std::size_t n, double* out) {
  const Joint joint(spec);
  for_each_block(n, spec.dim, spec.dim, [&](std::size_t start, std::size_t count, Block* columns) {
    joint.sample(seed, 0, first_row + start, count, columns);
    write_rows(columns, spec.dim, count, out + start * spec.dim);
  });
}

void curve(const Spec& spec, Curve which, const double* values, std::size_t n, double* out) {
  const auto generator = make_generator(spec.family, spec.theta);
  const Derivatives derivatives(*generator, which == Curve::kendall_function ? spec.dim - 1 : 1);
  for_each_block(n, spec.dim, 0, [&](std::size_t start, std::size_t count, Block* /*scratch*/) {
    Column x(count);
    fill_block(x.data(), values + start, count);
    if (which == Curve::generator)
      x = exp(generator->log_value(x, Column(1.0 - x)));
    else if (which == Curve::inverse_generator)
      x = select(x > 0.0, min(generator->inverse(log(x)).p, 1.0), 1.0);
    else
      x = kendall_function(spec, *generator, derivatives, x);
    write_rows(&x.block, 1, count, out + start);
  });
}

void log_terms(const Bivariate& spec, int term, const Table& u, double* out) {
  for_each_block(u.rows, 2, 0, [&](std::size_t start, std::size_t n, Block* /*scratch*/) {
    Block p[2]{}, q[2]{};
    read_rows(u, 2, start, n, p, q);
    Slopes slopes{};
    log_term(spec, static_cast<Term>(term), n, p[0], q[0], p[1], q[1], slopes);
    const Block columns[] = {slopes.value, slopes.by_u, slopes.by_v, slopes.by_theta};
    write_rows(columns, 4, n, out + 4 * start);
  });
}

}  // namespace deplife::copulas::DEPLIFE_ISA
