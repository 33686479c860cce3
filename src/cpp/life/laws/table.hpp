// A life table, with deaths spread evenly over each year of age, or at a constant force.
#pragma once

#include "life/laws/smooth.hpp"

namespace deplife::life::DEPLIFE_ISA {

// Which of a table's rows a life reads. `later` is the weight of the next calendar year.
struct TableRow {
  std::size_t issue = 0;
  std::size_t cohort = 0;
  double later = 0;
  double multiplier = 1;
};

// Writes a row of survivors from the year `from` on, and returns the year in which nobody is left.
std::size_t fill_survivors(const Table& table, const TableRow& row, std::size_t from, double* survivors);

// Times this close to a birthday are that birthday.
inline constexpr double kRounding = 1e-9;
// The last instant of a table, in years. Hazards are too steep there to be integrated.
inline constexpr double kLastInstant = 0x1p-24;

inline std::size_t year_in(const Table& table, double age) {
  return static_cast<std::size_t>(
      min(max(age - table.first_age + kRounding, 0.0), static_cast<double>(table.years - 1)));
}

// The first age that has a rate for a life of this age at issue.
inline double start_of(const Table& table, double issue) {
  return table.first_age + static_cast<double>(table.starts[table.is_select() ? year_in(table, issue) : 0]);
}

class TableLife {
 public:
  static constexpr bool kSmooth = false;

  // A life that cannot share the table's survivors keeps its own in `room`.
  TableLife(const Law& law, const Ages& ages, double multiplier, double year_fraction, Buffer& room)
      : age_(ages.today - law.table.first_age), constant_force_(law.table.constant_force) {
    const Table& table = law.table;
    const TableRow row = row_of(table, ages, multiplier, year_fraction);
    const auto start = static_cast<double>(table.starts[row.issue]);
    const double origin = ages.origin < 0 ? start : ages.origin - table.first_age;
    if (min(origin, age_) < start - kRounding) return;
    if (multiplier == 1 && !table.survivors.empty()) {
      survivors_ = table.survivors.data() + (row.issue + row.cohort) * table.stride;
      end_ = table.ends[row.issue + row.cohort];
    } else {
      double* own = room.reserve(table.stride);
      const double from = min(max(min(origin, age_), 0.0), static_cast<double>(table.years - 1));
      end_ = static_cast<double>(fill_survivors(table, row, static_cast<std::size_t>(from), own));
      survivors_ = own;
    }
    in_range_ = age_ <= end_;
    if (!in_range_) return;
    age_ = max(age_, 0.0);
    today_ = survivors_at(age_);
    at_origin_ = survivors_at(max(origin, 0.0));
  }

  bool covered(bool alive) const { return in_range_ && (alive ? today_ : at_origin_) > 0; }
  Unit<double> survival_today() const { return {today_ / at_origin_, (at_origin_ - today_) / at_origin_}; }

  void survival(const Grid& grid, double* p, double* q) const {
    if (!constant_force_ && 12 * grid.step == 1) return monthly_survival(grid, p, q);
    if (!constant_force_ && grid.step == 1) return yearly_survival(grid, p, q);
    const double first = age_ + grid.start;
    const Vec at_origin(at_origin_);
    const Vec inverse(1 / at_origin_);
    const TableLife life = *this;  // a copy that the stores below cannot alias
    for (std::size_t i = 0; i < grid.n; i += kWidth) {
      const Vec left = min(life.between(life.years_at(first, grid.offsets + i)), at_origin);
      store(p + i, left * inverse);
      store(q + i, (at_origin - left) * inverse);
    }
  }

  void accumulate(const Grid& grid, double* cumulative, double* hazard) const {
    if (!constant_force_ && grid.step == 1) return yearly_hazards(grid, cumulative, hazard);
    const double first = age_ + grid.start;
    const Vec inverse(1 / today_);
    for (std::size_t i = 0; i < grid.n; i += kWidth) {
      const Year<Vec> year = years_at(first, grid.offsets + i);
      const Vec left = between(year);
      store(cumulative + i, select(left > Vec(0.0), max(-log(left * inverse), Vec(0.0)), Vec(kCertainDeath)));
      if (hazard == nullptr) continue;
      Vec force = (year.before - year.after) / left;
      if (constant_force_) force = select(year.after > Vec(0.0), log(year.before / year.after), force);
      store(hazard + i, min(force, Vec(kLargestHazard)));
    }
  }

  void add_kinks(double until, std::vector<double>& breaks) const {
    for (auto birthday = static_cast<int>(age_) + 1; birthday <= end_ && birthday - age_ < until;
         ++birthday) {
      breaks.push_back(birthday - age_);
    }
  }

  void add_singularities(double until, std::vector<double>& breaks) const {
    for (double gap = 0.5; gap >= kLastInstant; gap /= 2) {  // NOLINT(*-float-loop-counter): powers of two
      if (years_left() > gap && years_left() - gap < until) breaks.push_back(years_left() - gap);
    }
  }

  double years_left() const { return end_ - age_; }
  static Roughness roughness() { return {0, 4}; }

 private:
  static TableRow row_of(const Table& table, const Ages& ages, double multiplier, double year_fraction) {
    TableRow row{table.is_select() ? year_in(table, ages.issue) : 0, 0, 0, multiplier};
    if (table.factors.empty()) return row;
    const double age = min(max(ages.valuation + kRounding, 0.0), static_cast<double>(table.cohorts() - 3));
    row.cohort = static_cast<std::size_t>(age) + 1;
    if (is_nan(table.year_fraction)) return row;
    // Where in the calendar year the last birthday fell.
    row.later = (is_nan(year_fraction) ? table.year_fraction : year_fraction) - (age - floor(age));
    if (row.later < 0) {
      row.later += 1;
      ++row.cohort;
    }
    return row;
  }

  // Birthdays fall on the same lanes every two years, so each vector is a fixed blend of three entries.
  void monthly_survival(const Grid& grid, double* p, double* q) const {
    constexpr std::size_t kMonths = 24;
    constexpr std::size_t kVectors = kMonths / kWidth;
    const double first = age_ + grid.start;
    const double birthday = floor(first);
    Vec blend[kVectors][3];
    std::size_t years[kVectors];
    for (std::size_t k = 0; k < kVectors; ++k) {
      const double lead = first - birthday + static_cast<double>(k * kWidth) / 12;
      years[k] = static_cast<std::size_t>(lead);
      const Vec time = mul_add(lane_numbers(), Vec(1.0 / 12), Vec(lead - floor(lead)));
      const Vec inverse(1 / at_origin_);
      blend[k][0] = max(1.0 - time, Vec(0.0)) * inverse;
      blend[k][1] = min(time, 2.0 - time) * inverse;
      blend[k][2] = max(time - 1.0, Vec(0.0)) * inverse;
    }
    const auto months_left = static_cast<std::size_t>(12 * max(end_ - birthday, 0.0));
    const double* at = survivors_ + static_cast<std::ptrdiff_t>(min(birthday, end_));
    std::size_t i = 0;
    for (const std::size_t n = std::min(grid.n, months_left); i < n; i += kMonths, at += 2) {
      for (std::size_t k = 0; k < kVectors; ++k) {
        const double* own = at + years[k];
        const Vec left = min(blend[k][0] * own[0] + blend[k][1] * own[1] + blend[k][2] * own[2], Vec(1.0));
        store(p + i + k * kWidth, left);
        store(q + i + k * kWidth, 1.0 - left);
      }
    }
    if (i >= grid.n) return;
    fill(grid.n - i, p + i, 0);
    fill(grid.n - i, q + i, 1);
  }

  // Yearly times fall equally far into successive years of age. Calls use(i, survivors, deaths in the year)
  // for each vector that has anyone alive, and returns where those end.
  template <class Use>
  DEPLIFE_INLINE std::size_t each_year(const Grid& grid, const Use& use) const {
    const double first = min(age_ + grid.start, end_);
    const double birthday = floor(first);
    const Vec to_go(1 - (first - birthday));
    const double* at = survivors_ + static_cast<std::ptrdiff_t>(birthday);
    std::size_t i = 0;
    for (const std::size_t n = std::min(grid.n, static_cast<std::size_t>(end_ - birthday)); i < n;
         i += kWidth) {
      const Vec after = load(at + i + 1);
      const Vec deaths = load(at + i) - after;
      use(i, mul_add(to_go, deaths, after), deaths);
    }
    return std::min(i, grid.n);
  }

  void yearly_survival(const Grid& grid, double* p, double* q) const {
    const Vec inverse(1 / at_origin_);
    const Vec at_origin(at_origin_);
    const std::size_t done = each_year(grid, [&](std::size_t i, const Vec& survivors, const Vec& /*deaths*/) {
      const Vec left = min(survivors, at_origin);
      store(p + i, left * inverse);
      store(q + i, (at_origin - left) * inverse);
    });
    fill(grid.n - done, p + done, 0);
    fill(grid.n - done, q + done, 1);
  }

  void yearly_hazards(const Grid& grid, double* cumulative, double* hazard) const {
    const Vec today(today_);
    const Vec inverse(1 / today_);
    const std::size_t done = each_year(grid, [&](std::size_t i, const Vec& survivors, const Vec& deaths) {
      const Mask living = survivors > Vec(0.0);
      const Vec left = select(living, min(survivors, today), today);
      store(cumulative + i, select(living, -log(left * inverse), Vec(kCertainDeath)));
      if (hazard != nullptr)
        store(hazard + i, select(living, min(deaths / left, Vec(kLargestHazard)), Vec(kLargestHazard)));
    });
    fill(grid.n - done, cumulative + done, kCertainDeath);
    if (hazard != nullptr) fill(grid.n - done, hazard + done, kLargestHazard);
  }

  template <class T>
  struct Year {
    T before;
    T after;
    T fraction;
  };

  template <class T>
  DEPLIFE_INLINE Year<T> year_at(const T& age) const {
    const T whole = min(floor(age), T(end_ - 1));
    return {gather(survivors_, whole), gather(survivors_ + 1, whole), min(age - whole, T(1.0))};
  }

  // Gathers are slow, and a vector of payment dates lies within two years of age, or in a run of them.
  DEPLIFE_INLINE Year<Vec> years_at(double first, const double* offsets) const {
    const Vec age = first + load(offsets);
    if constexpr (kWidth == 1) return year_at(age);
    const Vec whole = min(floor(age), Vec(end_ - 1));
    const Vec fraction = min(age - whole, Vec(1.0));
    const auto earliest = static_cast<std::ptrdiff_t>(min(first + offsets[0], end_ - 1));
    const Vec later = whole - static_cast<double>(earliest);
    const double* from = survivors_ + earliest;
    if (all(later == lane_numbers())) return {load(from), load(from + 1), fraction};
    const Mask same = later == Vec(0.0);
    if (all(same)) return {Vec(from[0]), Vec(from[1]), fraction};
    if (!all(same || later == Vec(1.0))) return year_at(age);
    return {select(same, Vec(from[0]), Vec(from[1])), select(same, Vec(from[1]), Vec(from[2])), fraction};
  }

  // The last year's force would be infinite, so its deaths are always spread evenly.
  template <class T>
  DEPLIFE_INLINE T between(const Year<T>& year) const {
    const T linear = mul_add(1.0 - year.fraction, year.before - year.after, year.after);
    if (!constant_force_) return linear;
    return select(year.after > T(0.0), year.before * exp(year.fraction * log(year.after / year.before)),
                  linear);
  }

  double survivors_at(double age) const { return between(year_at(age)); }

  const double* survivors_ = nullptr;
  double age_;  // like all ages here, in years from the table's first
  double end_ = 0;
  double today_ = 0;
  double at_origin_ = 0;
  bool constant_force_;
  bool in_range_ = false;
};

}  // namespace deplife::life::DEPLIFE_ISA
