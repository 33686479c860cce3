// Statistics that depend on a sample only through the order of its values.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace deplife::copula_fit {

// A borrowed table of n points in [0, 1]^dim.
struct Points {
  const double* data = nullptr;
  std::size_t n = 0;
  std::size_t dim = 0;
  std::size_t row_stride = 0;
  std::size_t column_stride = 0;
};

inline Points by_rows(const double* data, std::size_t n, std::size_t dim) { return {data, n, dim, dim, 1}; }
inline Points by_columns(const double* data, std::size_t n, std::size_t dim) { return {data, n, dim, 1, n}; }

inline const double* at(const Points& points, std::size_t row, std::size_t axis) {
  return points.data + row * points.row_stride + axis * points.column_stride;
}

// One coordinate in ascending order. A place is an index into that order.
struct Ranking {
  std::vector<std::uint32_t> row_at;     // by place
  std::vector<std::uint32_t> place_of;   // by row
  std::vector<std::uint32_t> tie_begin;  // by place: the number of smaller values
  std::vector<std::uint32_t> tie_end;    // by place: the number of values that are no larger
};

// Takes linear time on values spread evenly, and O(n log n) at worst.
void rank(const Points& points, std::size_t axis, Ranking& out);
void rank(const Points& points, std::vector<Ranking>& out);
// Gives the places to other rows, and leaves the ties between places as they are.
void reorder(const Points& points, std::size_t axis, Ranking& ranking);

// Both allow for ties: Kendall's tau-b, and the correlation of mid-ranks.
double kendall_tau(const Ranking& first, const Ranking& second);
double spearman_rho(const Ranking& first, const Ranking& second);

// The share of the sample that is nowhere above each query: O(log n) a query in two dimensions.
void empirical_cdf(const Points& sample, const Points& queries, double* out);
// The same at the sample's own points, from its rankings.
void empirical_cdf(const Points& sample, const std::vector<Ranking>& rankings, double* out);

// n times the integrated squared distance between the empirical distribution and independence.
double distance_from_independence(const Points& sample, const std::vector<Ranking>& rankings);

}  // namespace deplife::copula_fit
