#include "copulas/fit/cells.hpp"

#include <algorithm>
#include <numeric>

#include "copulas/formulas.hpp"
#include "numerics/threads.hpp"

namespace deplife::copula_fit::DEPLIFE_ISA {
namespace {

using copulas::Bivariate;
using copulas::DEPLIFE_ISA::gap;
using copulas::DEPLIFE_ISA::kSmallest;
using copulas::DEPLIFE_ISA::Margins;
using copulas::DEPLIFE_ISA::Pair;

struct Side {
  Unit<double> high, low;
  bool wide;
};

// An interval so narrow that rounding would blur its probability is taken as its midpoint.
Side side_of(const Columns& columns, std::size_t column, std::size_t row) {
  const double* value = columns.data + column * 2 * columns.ends * columns.n + row;
  const Unit<double> high{value[0], value[columns.n]};
  if (columns.ends == 1) return {high, high, false};
  const Unit<double> low{value[2 * columns.n], value[3 * columns.n]};
  const Unit<double> middle{(low.p + high.p) / 2, (low.q + high.q) / 2};
  if (high.p - low.p > max(1e-7, 5e-4 * min(middle.p, middle.q))) return {high, low, true};
  return {middle, middle, false};
}

double midpoint(const Side& side) { return std::clamp((side.low.p + side.high.p) / 2, 1e-100, 1 - 0x1p-53); }

Bivariate reflected(Bivariate copula, const std::array<bool, 2>& flips) {
  copula.flip_u = copula.flip_u != flips[0];
  copula.flip_v = copula.flip_v != flips[1];
  return copula;
}

// A copula, with the margins of a strip's ends as it sees them under a reflection.
class Corners {
 public:
  Corners(const Bivariate& copula, const std::array<bool, 2>& flips, const std::array<bool, 2>& wide,
          const Unit<Block>* ends, std::size_t n)
      : pair_(reflected(copula, flips)), n_(n) {
    for (const int axis : {0, 1}) {
      for (int end = 0; end < (wide[axis] ? 2 : 1); ++end) {
        const Unit<Block>& at = ends[axis + 2 * end];
        pair_.margins(axis, n, flips[axis] ? at.q : at.p, flips[axis] ? at.p : at.q, margins_[axis][end]);
      }
    }
  }

  void logpdf(double* out) const { pair_.logpdf(n_, margins_[0][0], margins_[1][0], out); }

  // The chance that `axis` is below this end, given that the other is at its point.
  [[nodiscard]] Unit<Column> given_point(int axis, int end) const {
    Unit<Column> result{Column(n_), Column(n_)};
    pair_.conditional(1 - axis, n_, margins_[0][axis == 0 ? end : 0], margins_[1][axis == 1 ? end : 0],
                      result.p.data(), result.q.data());
    return result;
  }

  // The chance that `axis` is below this end and the other within its interval.
  [[nodiscard]] Column band(int axis, int end) const {
    Column edges[2] = {Column(n_), Column(n_)};
    for (const int other : {0, 1})
      pair_.cdf(n_, margins_[0][axis == 0 ? end : other], margins_[1][axis == 1 ? end : other],
                edges[other].data());
    return abs(edges[0] - edges[1]);
  }

 private:
  Pair pair_;
  std::size_t n_;
  Margins margins_[2][2];
};

}  // namespace

void midpoints(const Columns& columns, std::size_t column, double* out) {
  for (std::size_t row = 0; row < columns.n; ++row) out[row] = midpoint(side_of(columns, column, row));
}

double tau_of(const Columns& columns, ColumnPair pair) {
  std::vector<double> values(2 * columns.n);
  for (std::size_t axis = 0; axis < 2; ++axis) midpoints(columns, pair[axis], &values[axis * columns.n]);
  std::vector<Ranking> rankings;
  rank(by_columns(values.data(), columns.n, 2), rankings);
  const double tau = kendall_tau(rankings[0], rankings[1]);
  return is_nan(tau) ? 0 : tau;
}

Cells::Cells(const Columns& columns, ColumnPair pair, double tau, std::size_t spacing)
    : centres_(2 * (columns.n / spacing)), tau_(tau) {
  const std::size_t n = size();
  const auto side = [&](std::size_t axis, std::size_t row) {
    return side_of(columns, pair[axis], row * spacing);
  };
  std::array<std::size_t, 16> open{};  // by kind: one more than the index of the strip that is being filled
  for (std::size_t row = 0; row < n; ++row) {
    const Side sides[] = {side(0, row), side(1, row)};
    const std::array<bool, 2> wide{sides[0].wide, sides[1].wide};
    const double u = centres_[row] = midpoint(sides[0]), v = centres_[n + row] = midpoint(sides[1]);
    std::array<bool, 2> flips{};
    if (wide[0] && wide[1]) flips = tau_ > 0 ? std::array{u > v, u <= v} : std::array{u + v > 1, u + v > 1};
    std::size_t& strip_of_kind =
        open[(wide[0] ? 1 : 0) + (wide[1] ? 2 : 0) + (flips[0] ? 4 : 0) + (flips[1] ? 8 : 0)];
    if (strip_of_kind == 0 || strips_[strip_of_kind - 1].rows.size() == kBlock) {
      strips_.push_back({wide, flips, {}, std::vector<Unit<Block>>(wide[0] || wide[1] ? 4 : 2)});
      strip_of_kind = strips_.size();
      has_intervals_ = has_intervals_ || wide[0] || wide[1];
    }
    Strip& strip = strips_[strip_of_kind - 1];
    for (std::size_t end = 0; end < strip.ends.size(); ++end) {
      const Unit<double>& value = end < 2 ? sides[end].high : sides[end - 2].low;
      strip.ends[end].p.values[strip.rows.size()] = value.p;
      strip.ends[end].q.values[strip.rows.size()] = value.q;
    }
    strip.rows.push_back(static_cast<std::uint32_t>(row));
  }
  for (Strip& strip : strips_) {
    for (Unit<Block>& end : strip.ends) {
      fill_block(end.p, end.p, strip.rows.size());
      fill_block(end.q, end.q, strip.rows.size());
    }
  }
}

void Cells::log_terms(const Strip& strip, const Bivariate& copula, double* out) {
  const std::size_t n = strip.rows.size();
  const Corners corners(copula, strip.flips, strip.wide, strip.ends.data(), n);
  if (!strip.wide[0] && !strip.wide[1]) return corners.logpdf(out);
  Column mass(n);
  if (strip.wide[0] && strip.wide[1]) {
    mass = (strip.flips[0] ? -1.0 : 1.0) * (corners.band(0, 0) - corners.band(0, 1));
  } else {
    const int axis = strip.wide[0] ? 0 : 1;
    const Unit<Column> high = corners.given_point(axis, 0), low = corners.given_point(axis, 1);
    mass = gap(high.p, high.q, low.p, low.q);
  }
  for (const int axis : {0, 1}) {
    const Unit<Block>&high = strip.ends[axis], &low = strip.ends[axis + 2];
    if (strip.wide[axis]) mass = mass / gap(Span{high.p, n}, Span{high.q, n}, Span{low.p, n}, Span{low.q, n});
  }
  evaluate_into(out, log(max(mass, 0.0)));
}

double Cells::loglik(const Bivariate& copula, double* terms, bool threaded) const {
  const auto sum = [&](std::size_t begin, std::size_t end) {
    double total = 0;
    Block values;
    for (std::size_t k = begin; k < end; ++k) {
      const std::vector<std::uint32_t>& rows = strips_[k].rows;
      log_terms(strips_[k], copula, values);
      total += block_sum(values, rows.size());
      for (std::size_t i = 0; terms != nullptr && i < rows.size(); ++i) terms[rows[i]] = values.values[i];
    }
    return total;
  };
  const std::size_t grain = threaded ? 64 : strips_.size();
  std::vector<double> totals(piece_count(strips_.size(), grain));
  parallel_for(strips_.size(), grain,
               [&](std::size_t begin, std::size_t end) { totals[begin / grain] = sum(begin, end); });
  return std::accumulate(totals.begin(), totals.end(), 0.0);
}

void Cells::condition(const Bivariate& copula, std::size_t ends, double* out) const {
  for (const Strip& strip : strips_) {
    const std::size_t n = strip.rows.size();
    const Corners corners(copula, {}, strip.wide, strip.ends.data(), n);
    const auto given_other = [&](int axis, int end) -> Unit<Column> {
      if (!strip.wide[1 - axis]) return corners.given_point(axis, end);
      const Corners mirror(copula, {axis == 0, axis == 1}, strip.wide, strip.ends.data(), n);
      const Column below = corners.band(axis, end), above = mirror.band(axis, end);
      return {below / max(below + above, kSmallest), above / max(below + above, kSmallest)};
    };
    for (const int axis : {0, 1}) {
      for (std::size_t end = 0; end < ends; ++end) {
        const Unit<Column> value = given_other(axis, strip.wide[axis] ? static_cast<int>(end) : 0);
        double* column = out + 2 * size() * (static_cast<std::size_t>(axis) * ends + end);
        for (std::size_t i = 0; i < n; ++i) {
          column[strip.rows[i]] = value.p.data()[i];
          column[size() + strip.rows[i]] = value.q.data()[i];
        }
      }
    }
  }
}

}  // namespace deplife::copula_fit::DEPLIFE_ISA
