#include "life/survivors.hpp"

#include <algorithm>

#include "life/laws/table.hpp"

namespace deplife::life::DEPLIFE_ISA {

std::size_t fill_survivors(const Table& table, const TableRow& row, std::size_t from, double* survivors) {
  const double* rates = table.rates.data() + row.issue * table.stride;
  const double* factors = table.factors.data() + row.cohort * table.stride;
  const Vec multiplier(row.multiplier);
  const Vec later(row.later);
  const auto spared = [&](const Vec& rate, const Vec& factor) {
    const Vec rated = rate * multiplier;
    return select(rated >= Vec(1.0), Vec(0.0), max(1.0 - rated * factor, Vec(0.0)));
  };
  const std::size_t n = table.years - from;
  double* out = survivors + from + 1;
  if (table.factors.empty()) {
    pass(n, out, [&](const Vec& rate) { return spared(rate, Vec(1.0)); }, rates + from);
  } else if (row.later == 0) {
    pass(n, out, spared, rates + from, factors + from);
  } else {
    // The cohort a year younger reaches each age a calendar year later.
    pass(
        n, out,
        [&](const Vec& rate, const Vec& own, const Vec& next) {
          return spared(rate, mul_add(later, next - own, own));
        },
        rates + from, factors + from, factors - table.stride + from);
  }
  std::fill_n(out + n, 12, 0.0);  // whole vectors are read past the end
  // Four years at a time, so that the chain of products is a quarter as long.
  double left = survivors[from] = 1;
  for (std::size_t i = 0; i < n; i += 4) {
    const double two = out[i] * out[i + 1];
    const double three = two * out[i + 2];
    const double four = three * out[i + 3];
    out[i] *= left;
    out[i + 1] = left * two;
    out[i + 2] = left * three;
    out[i + 3] = left *= four;
  }
  std::size_t end = table.years;
  while (survivors[end - 1] == 0) --end;
  return end;
}

void share_survivors(Table& table) {
  if (!is_nan(table.year_fraction) || (table.is_select() && table.cohorts() > 0)) return;
  const std::size_t rows = std::max(table.starts.size(), table.cohorts());
  table.survivors.assign(rows * table.stride, 1.0);
  for (std::size_t i = 0; i < rows; ++i) {
    const TableRow row{table.is_select() ? i : 0, table.is_select() ? 0 : i};
    table.ends.push_back(
        static_cast<double>(fill_survivors(table, row, 0, &table.survivors[i * table.stride])));
  }
}

}  // namespace deplife::life::DEPLIFE_ISA
