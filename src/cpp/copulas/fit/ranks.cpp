#include "copulas/fit/ranks.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <numeric>
#include <utility>

namespace deplife::copula_fit {
namespace {

// Totals of the entries before a place, in O(log n). Each node of a 16-way tree keeps running totals
// of its children, so that, unlike a Fenwick tree's, neither operation has a branch to mispredict.
template <class T>
class PrefixSums {
 public:
  explicit PrefixSums(std::size_t n) {
    for (; n > 0; n /= kFan) levels_.emplace_back(n / kFan + 1);
  }

  void add(std::size_t place, T amount) {
    static constexpr auto kLater = [] {
      std::array<Node, kFan> later{};
      for (std::size_t own = 0; own < kFan; ++own)
        for (std::size_t child = own + 1; child < kFan; ++child) later[own][child] = 1;
      return later;
    }();
    for (std::vector<Node>& level : levels_) {
      Node node = level[place / kFan];
      for (std::size_t child = 0; child < kFan; ++child) node[child] += kLater[place % kFan][child] * amount;
      level[place / kFan] = node;
      place /= kFan;
    }
  }

  [[nodiscard]] T before(std::size_t place) const {
    T total{};
    for (const std::vector<Node>& level : levels_) {
      total += level[place / kFan][place % kFan];
      place /= kFan;
    }
    return total;
  }

 private:
  static constexpr std::size_t kFan = 16;
  using Node = std::array<T, kFan>;
  std::vector<std::vector<Node>> levels_;
};

using Counts = PrefixSums<std::uint32_t>;

struct Entry {
  double value;
  std::uint32_t row;
};

bool precedes(const Entry& a, const Entry& b) { return a.value < b.value; }

std::vector<Entry> sorted_entries(const Points& points, std::size_t axis) {
  constexpr std::uint32_t kLongBucket = 24;
  const std::size_t n = points.n;
  const std::size_t buckets = 2 * n;
  const auto bucket_of = [scale = static_cast<double>(buckets)](double value) {
    return value > 0 ? static_cast<std::uint32_t>(std::min(value, 1.0) * scale) : 0U;
  };
  std::vector<std::uint32_t> homes(n);
  std::vector<std::uint32_t> starts(buckets + 1);
  for (std::size_t row = 0; row < n; ++row) ++starts[homes[row] = bucket_of(*at(points, row, axis))];
  std::uint32_t passed = 0;
  bool clumped = false;
  for (std::uint32_t& start : starts) {
    clumped |= start > kLongBucket;
    passed += std::exchange(start, passed);
  }

  std::vector<Entry> entries(n);
  for (std::size_t row = 0; row < n; ++row)
    entries[starts[homes[row]]++] = {*at(points, row, axis), static_cast<std::uint32_t>(row)};
  if (clumped) {
    std::ranges::stable_sort(entries, precedes);
    return entries;
  }
  for (std::size_t i = 1; i < n; ++i) {
    for (std::size_t j = i; j > 0 && precedes(entries[j], entries[j - 1]); --j)
      std::swap(entries[j], entries[j - 1]);
  }
  return entries;
}

std::vector<Entry> arrange(const Points& points, std::size_t axis, Ranking& out) {
  std::vector<Entry> entries = sorted_entries(points, axis);
  out.row_at.resize(points.n);
  out.place_of.resize(points.n);
  for (std::uint32_t place = 0; place < points.n; ++place) {
    out.row_at[place] = entries[place].row;
    out.place_of[entries[place].row] = place;
  }
  return entries;
}

double tied_pairs(const Ranking& ranking) {
  std::uint64_t pairs = 0;
  for (std::size_t place = 0; place < ranking.tie_begin.size(); ++place)
    pairs += place - ranking.tie_begin[place];
  return static_cast<double>(pairs);
}

void plane_cdf(const Points& sample, const Points& queries, double* out) {
  Ranking second;
  rank(sample, 1, second);
  std::vector<double> heights(sample.n);
  for (std::size_t place = 0; place < sample.n; ++place)
    heights[place] = *at(sample, second.row_at[place], 1);

  const std::vector<Entry> sweep = sorted_entries(sample, 0);
  Counts passed(sample.n);
  std::size_t next = 0;
  for (const Entry& query : sorted_entries(queries, 0)) {
    for (; next < sample.n && sweep[next].value <= query.value; ++next)
      passed.add(second.place_of[sweep[next].row], 1);
    const auto above = std::ranges::upper_bound(heights, *at(queries, query.row, 1));
    out[query.row] = passed.before(static_cast<std::size_t>(above - heights.begin()));
  }
}

// The sample goes by in batches. On each axis, the points of a batch up to each value form a bit set,
// and a query counts the intersection of its sets.
void space_cdf(const Points& sample, const Points& queries, double* out) {
  constexpr std::size_t kWords = 16;
  constexpr std::size_t kBatch = 64 * kWords;
  using Set = std::array<std::uint64_t, kWords>;
  std::vector<Set> sets(sample.dim * (kBatch + 1));
  std::vector<double> values(sample.dim * kBatch);
  std::fill_n(out, queries.n, 0.0);

  for (std::size_t first = 0; first < sample.n; first += kBatch) {
    Points batch = sample;
    batch.data = at(sample, first, 0);
    batch.n = std::min(kBatch, sample.n - first);
    for (std::size_t axis = 0; axis < sample.dim; ++axis) {
      Set* set = &sets[axis * (kBatch + 1)];
      double* value = &values[axis * kBatch];
      for (const Entry& entry : sorted_entries(batch, axis)) {
        *value++ = entry.value;
        set[1] = set[0];
        (*++set)[entry.row / 64] |= std::uint64_t{1} << (entry.row % 64);
      }
    }
    for (std::size_t row = 0; row < queries.n; ++row) {
      Set common;
      common.fill(~std::uint64_t{0});
      for (std::size_t axis = 0; axis < sample.dim; ++axis) {
        const double* begin = &values[axis * kBatch];
        const auto count = std::upper_bound(begin, begin + batch.n, *at(queries, row, axis)) - begin;
        const Set& set = sets[axis * (kBatch + 1) + static_cast<std::size_t>(count)];
        for (std::size_t word = 0; word < kWords; ++word) common[word] &= set[word];
      }
      int count = 0;
      for (const std::uint64_t word : common) count += std::popcount(word);
      out[row] += count;
    }
  }
}

// The sum, over pairs of distinct points, of the volume that lies above both.
double shared_volume_in_plane(const Points& sample, const Ranking& first, const Ranking& second) {
  Counts passed(sample.n);
  PrefixSums<double> rooms(sample.n);  // indexed from the top
  double total = 0;
  for (const std::uint32_t row : first.row_at) {
    const std::size_t place = second.place_of[row];
    const double room = 1.0 - *at(sample, row, 1);
    total += (1.0 - *at(sample, row, 0)) * (room * passed.before(place) + rooms.before(sample.n - 1 - place));
    passed.add(place, 1);
    rooms.add(sample.n - 1 - place, room);
  }
  return total;
}

double shared_volume_in_space(const Points& sample) {
  const std::size_t n = sample.n;
  std::vector<double> rooms(sample.dim * n);
  for (std::size_t axis = 0; axis < sample.dim; ++axis)
    for (std::size_t row = 0; row < n; ++row) rooms[axis * n + row] = 1.0 - *at(sample, row, axis);
  std::vector<double> volumes(n);
  double total = 0;
  for (std::size_t row = 1; row < n; ++row) {
    std::fill_n(volumes.begin(), row, 1.0);
    for (std::size_t axis = 0; axis < sample.dim; ++axis) {
      const double* room = &rooms[axis * n];
      const double own = room[row];
      for (std::size_t other = 0; other < row; ++other) volumes[other] *= std::min(room[other], own);
    }
    total += std::reduce(volumes.data(), volumes.data() + row);
  }
  return total;
}

}  // namespace

void rank(const Points& points, std::size_t axis, Ranking& out) {
  const std::vector<Entry> entries = arrange(points, axis, out);
  const auto n = static_cast<std::uint32_t>(points.n);
  out.tie_begin.resize(n);
  out.tie_end.resize(n);
  for (std::uint32_t place = 0, begin = 0; place < n; ++place) {
    if (entries[place].value != entries[begin].value) begin = place;
    out.tie_begin[place] = begin;
  }
  for (std::uint32_t place = n, end = n; place-- > 0;) {
    out.tie_end[place] = end;
    if (out.tie_begin[place] == place) end = place;
  }
}

void reorder(const Points& points, std::size_t axis, Ranking& ranking) { arrange(points, axis, ranking); }

void rank(const Points& points, std::vector<Ranking>& out) {
  out.resize(points.dim);
  for (std::size_t axis = 0; axis < points.dim; ++axis) rank(points, axis, out[axis]);
}

double kendall_tau(const Ranking& first, const Ranking& second) {
  const std::size_t n = first.row_at.size();
  Counts passed(n);
  std::int64_t balance = 0;
  for (std::size_t begin = 0; begin < n; begin = first.tie_end[begin]) {
    for (std::size_t i = begin; i < first.tie_end[begin]; ++i) {
      const std::size_t place = second.place_of[first.row_at[i]];
      const std::int64_t lower = passed.before(second.tie_begin[place]);
      const bool alone = second.tie_end[place] - second.tie_begin[place] == 1;
      const std::int64_t not_higher = alone ? lower : passed.before(second.tie_end[place]);
      balance += lower + not_higher - static_cast<std::int64_t>(begin);
    }
    for (std::size_t i = begin; i < first.tie_end[begin]; ++i)
      passed.add(second.place_of[first.row_at[i]], 1);
  }
  const double pairs = 0.5 * static_cast<double>(n) * static_cast<double>(n - 1);
  return static_cast<double>(balance) / std::sqrt((pairs - tied_pairs(first)) * (pairs - tied_pairs(second)));
}

double spearman_rho(const Ranking& first, const Ranking& second) {
  const std::size_t n = first.row_at.size();
  const auto centred = [n](const Ranking& ranking, std::size_t place) {
    return static_cast<double>(ranking.tie_begin[place]) + ranking.tie_end[place] - static_cast<double>(n);
  };
  double cross = 0;
  double first_squares = 0;
  double second_squares = 0;
  for (std::size_t place = 0; place < n; ++place) {
    const double a = centred(first, place);
    const double b = centred(second, second.place_of[first.row_at[place]]);
    cross += a * b;
    first_squares += a * a;
    second_squares += b * b;
  }
  return std::clamp(cross / std::sqrt(first_squares * second_squares), -1.0, 1.0);
}

void empirical_cdf(const Points& sample, const Points& queries, double* out) {
  // A few queries do not repay sorting the whole sample twice.
  constexpr std::size_t kFewQueries = 64;
  (sample.dim == 2 && queries.n > kFewQueries ? plane_cdf : space_cdf)(sample, queries, out);
  for (std::size_t row = 0; row < queries.n; ++row) out[row] /= static_cast<double>(sample.n);
}

void empirical_cdf(const Points& sample, const std::vector<Ranking>& rankings, double* out) {
  if (sample.dim != 2) {
    empirical_cdf(sample, sample, out);
    return;
  }
  const Ranking& first = rankings[0];
  const Ranking& second = rankings[1];
  Counts passed(sample.n);
  std::size_t next = 0;
  for (std::size_t place = 0; place < sample.n; ++place) {
    for (; next < first.tie_end[place]; ++next) passed.add(second.place_of[first.row_at[next]], 1);
    const std::size_t row = first.row_at[place];
    out[row] = passed.before(second.tie_end[second.place_of[row]]) / static_cast<double>(sample.n);
  }
}

double distance_from_independence(const Points& sample, const std::vector<Ranking>& rankings) {
  double own_volumes = 0;
  double cross = 0;
  for (std::size_t row = 0; row < sample.n; ++row) {
    double volume = 1;
    double moment = 1;
    for (std::size_t axis = 0; axis < sample.dim; ++axis) {
      const double value = *at(sample, row, axis);
      volume *= 1.0 - value;
      moment *= 0.5 * (1.0 - value * value);
    }
    own_volumes += volume;
    cross += moment;
  }
  const double shared = sample.dim == 2 ? shared_volume_in_plane(sample, rankings[0], rankings[1])
                                        : shared_volume_in_space(sample);
  const auto n = static_cast<double>(sample.n);
  return n * std::pow(3.0, -static_cast<double>(sample.dim)) - 2 * cross + (own_volumes + 2 * shared) / n;
}

}  // namespace deplife::copula_fit
