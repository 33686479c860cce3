#include "capital/ordering.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <numeric>
#include <vector>

namespace deplife::capital {
namespace {

std::uint64_t ordered_bits(double x) {
  const auto bits = std::bit_cast<std::uint64_t>(x);
  return bits ^ ((0 - (bits >> 63)) | (std::uint64_t{1} << 63));
}

// A stable sort by radix on the leading bits that differ, and then by comparison where those tie.
class Sorter {
 public:
  void sort(const double* values, std::size_t n) {
    items_.resize(n);
    spare_.resize(n);
    std::uint64_t least = ~std::uint64_t{0};
    std::uint64_t greatest = 0;
    for (std::size_t i = 0; i < n; ++i) {
      items_[i] = ordered_bits(values[i]);
      least = std::min(least, items_[i]);
      greatest = std::max(greatest, items_[i]);
    }
    const int dropped = std::max(static_cast<int>(std::bit_width(greatest - least)) - 32, 0);
    std::array<std::array<std::uint32_t, kDigits>, kPasses> starts{};
    for (std::size_t i = 0; i < n; ++i) {
      items_[i] = (((items_[i] - least) >> dropped) << 32) | i;
      for (unsigned pass = 0; pass < kPasses; ++pass) ++starts[pass][digit(items_[i], pass)];
    }
    for (unsigned pass = 0; pass < kPasses; ++pass) {
      std::exclusive_scan(starts[pass].begin(), starts[pass].end(), starts[pass].begin(), 0U);
      for (const std::uint64_t item : items_) spare_[starts[pass][digit(item, pass)]++] = item;
      items_.swap(spare_);
    }
    if (dropped > 0) settle_ties(values);
  }

  // The place among the values of the one of this rank.
  std::uint32_t operator[](std::size_t rank) const { return static_cast<std::uint32_t>(items_[rank]); }

 private:
  static constexpr unsigned kPasses = 3;
  static constexpr unsigned kDigitBits = 11;
  static constexpr std::size_t kDigits = std::size_t{1} << kDigitBits;

  static std::size_t digit(std::uint64_t item, unsigned pass) {
    return (item >> (32 + pass * kDigitBits)) % kDigits;
  }

  void settle_ties(const double* values) {
    const auto before = [&](std::uint64_t a, std::uint64_t b) {
      const std::uint64_t x = ordered_bits(values[static_cast<std::uint32_t>(a)]);
      const std::uint64_t y = ordered_bits(values[static_cast<std::uint32_t>(b)]);
      return x < y || (x == y && a < b);
    };
    const auto tie = [](std::uint64_t a, std::uint64_t b) { return (a ^ b) >> 32 == 0; };
    for (auto run = items_.begin(); (run = std::adjacent_find(run, items_.end(), tie)) != items_.end();) {
      const auto end = std::find_if(run, items_.end(), [&](std::uint64_t item) { return !tie(item, *run); });
      if (!std::is_sorted(run, end, before)) std::sort(run, end, before);
      run = end;
    }
  }

  std::vector<std::uint64_t> items_;  // a key above a place
  std::vector<std::uint64_t> spare_;
};

}  // namespace

void reorder(const double* uniforms, std::span<const std::size_t> edges, double* columns, std::size_t width,
             std::size_t stride) {
  // The batches share their memory: new pages are dear, and threads take turns to get them.
  Sorter sorter;
  std::vector<double> values;
  std::vector<std::uint32_t> by_sum, sources;
  for (std::size_t batch = 0; batch + 1 < edges.size(); ++batch) {
    const std::size_t n = edges[batch + 1] - edges[batch];
    double* const first = columns + edges[batch];
    values.assign(first, first + n);
    for (std::size_t part = 1; part < width; ++part)
      std::transform(values.begin(), values.end(), first + part * stride, values.begin(), std::plus());
    by_sum.resize(n);
    sources.resize(n);
    sorter.sort(values.data(), n);
    for (std::size_t rank = 0; rank < n; ++rank) by_sum[rank] = sorter[rank];
    sorter.sort(uniforms + edges[batch], n);
    for (std::size_t rank = 0; rank < n; ++rank) sources[sorter[rank]] = by_sum[rank];
    for (std::size_t part = 0; part < width; ++part) {
      double* const column = first + part * stride;
      std::copy_n(column, n, values.begin());
      for (std::size_t i = 0; i < n; ++i) column[i] = values[sources[i]];
    }
  }
}

void split(Arrangement risk, const std::uint32_t* coarse, const std::uint32_t* order, std::size_t parts) {
  const std::size_t groups = risk.n / parts;
  const auto first_row = [&](std::size_t group) {
    return std::min<std::size_t>(coarse[group], groups - 1) * parts;
  };
  for (std::size_t group = 0; group < groups; ++group) {
    const auto first = static_cast<std::uint32_t>(first_row(group));
    std::transform(order, order + parts, risk.rows + group * parts,
                   [=](std::uint32_t k) { return first + k; });
  }
  for (std::size_t group = 0; group < groups; ++group) {
    double* const sums = risk.sums + first_row(group);
    for (std::size_t part = 0; part < parts; ++part)
      sums[order[part]] += risk.quantiles[group * parts + part];
  }
}

// A key's last bits give way to its row. Sums are measured from one of their own, so that few digits are
// lost.
void take_out(Arrangement risk, std::uint64_t* keys) {
  const auto row_of = [&](std::size_t k) { return std::min<std::size_t>(risk.rows[k], risk.n - 1); };
  for (std::size_t k = 0; k < risk.n; ++k) risk.sums[row_of(k)] -= risk.quantiles[k];
  const double origin = risk.sums[row_of(risk.n / 2)];
  for (std::size_t row = 0; row < risk.n; ++row)
    keys[row] = (ordered_bits(origin - risk.sums[row]) & ~(kMostRows - 1)) | row;
}

void put_back(Arrangement risk, const std::uint64_t* keys) {
  for (std::size_t k = 0; k < risk.n; ++k) {
    const auto row = static_cast<std::uint32_t>(std::min<std::uint64_t>(keys[k] % kMostRows, risk.n - 1));
    risk.rows[k] = row;
    risk.sums[row] += risk.quantiles[k];
  }
}

}  // namespace deplife::capital
