// A sample of pairs whose coordinates are points or intervals, and its likelihood.
//
// A row contributes its rectangle's probability over its area, with a derivative along any side of no width.
#pragma once

#include "copulas/blocks.hpp"
#include "copulas/fit/pairs.hpp"
#include "numerics/maths.hpp"

namespace deplife::copula_fit::DEPLIFE_ISA {

// The midpoints of a column, strictly inside (0, 1).
void midpoints(const Columns& columns, std::size_t column, double* out);

// Kendall's tau of the midpoints, or 0 if a column is constant.
double tau_of(const Columns& columns, ColumnPair pair);

class Cells {
 public:
  // Of every `spacing`-th row. `tau` is the pair's Kendall's tau: it starts a search, and its sign says from
  // which corner to read a rectangle.
  Cells(const Columns& columns, ColumnPair pair, double tau, std::size_t spacing = 1);

  [[nodiscard]] std::size_t size() const { return centres_.size() / 2; }
  [[nodiscard]] Points centres() const { return by_columns(centres_.data(), size(), 2); }
  [[nodiscard]] double tau() const { return tau_; }
  [[nodiscard]] bool has_intervals() const { return has_intervals_; }

  double loglik(const copulas::Bivariate& copula, double* terms, bool threaded) const;

  // Two columns as in `Columns`: each coordinate given the other.
  void condition(const copulas::Bivariate& copula, std::size_t ends, double* out) const;

 private:
  // Up to a block of rows of one kind. Under `flips`, its rectangles are read from the corner where the
  // copula has least mass, so that their probabilities are differences of small numbers.
  struct Strip {
    std::array<bool, 2> wide;
    std::array<bool, 2> flips;
    std::vector<std::uint32_t> rows;
    std::vector<Unit<Block>> ends;  // the upper ends of u and v, then the lower if either is wide
  };

  static void log_terms(const Strip& strip, const copulas::Bivariate& copula, double* out);

  std::vector<Strip> strips_;
  std::vector<double> centres_;
  double tau_;
  bool has_intervals_ = false;
};

// `near` replaces the problem's starts.
Estimate fit_cells(const Problem& problem, const Columns& columns, ColumnPair pair, const Cells& cells,
                   Haste haste, const copulas::Spec* near = nullptr);

}  // namespace deplife::copula_fit::DEPLIFE_ISA
