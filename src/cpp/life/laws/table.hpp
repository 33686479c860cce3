// A life table, with deaths spread evenly over each year of age, or at a constant force.
#pragma once

#include "life/laws/smooth.hpp"

namespace deplife::life::DEPLIFE_ISA {

class TableLife {
 public:
  static constexpr bool kSmooth = false;

  TableLife(const Law& law, const Ages& ages)
      : age_(ages.today - law.table.first_age), constant_force_(law.table.constant_force) {
    const Table& table = law.table;
    const auto year_of = [&](double age) {
      return static_cast<std::size_t>(
          min(max(age - table.first_age + kRounding, 0.0), static_cast<double>(table.years - 1)));
    };
    const std::size_t row =
        year_of(ages.issue) * table.issue_stride + year_of(ages.valuation) * table.valuation_stride;
    survivors_ = table.survivors.data() + row * (table.years + 1);
    end_ = table.ends[row];
    const double origin = ages.origin < 0 ? table.starts[row] : ages.origin - table.first_age;
    in_range_ = min(origin, age_) >= table.starts[row] - kRounding && age_ <= end_;
    if (!in_range_) return;
    age_ = max(age_, 0.0);
    today_ = survivors_at(age_);
    at_origin_ = survivors_at(max(origin, 0.0));
  }

  bool covered(bool alive) const { return in_range_ && (alive ? today_ : at_origin_) > 0; }
  Unit<double> survival_today() const { return {today_ / at_origin_, (at_origin_ - today_) / at_origin_}; }

  void survival(const Grid& grid, double* p, double* q) const {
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
    add_graded_breaks(years_left(), -1, until, breaks);
  }

  double years_left() const { return end_ - age_; }
  static Roughness roughness() { return {0, 4}; }

 private:
  static constexpr double kRounding = 1e-9;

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
    constexpr double kLanes[] = {0, 1, 2, 3, 4, 5, 6, 7};
    const Vec whole = min(floor(age), Vec(end_ - 1));
    const Vec fraction = min(age - whole, Vec(1.0));
    const auto earliest = static_cast<std::ptrdiff_t>(min(first + offsets[0], end_ - 1));
    const Vec later = whole - static_cast<double>(earliest);
    const double* from = survivors_ + earliest;
    if (all(later == load(kLanes))) return {load(from), load(from + 1), fraction};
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

  const double* survivors_;
  double age_;  // like all ages here, in years from the table's first
  double end_;
  double today_ = 0;
  double at_origin_ = 0;
  bool constant_force_;
  bool in_range_;
};

}  // namespace deplife::life::DEPLIFE_ISA
