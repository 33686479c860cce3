// The chance of not having lapsed, at a constant force within each policy year.
#pragma once

#include "life/book/contract.hpp"
#include "life/grid.hpp"

namespace deplife::life::DEPLIFE_ISA {

class Lapses {
 public:
  explicit Lapses(const LapseRates& rates) {
    constexpr double kAtOnce = 1e4;  // stands in for the force of a rate of 1
    double total = 0;
    for (const double rate : rates) {
      summed_.push_back(total);
      total += forces_.emplace_back(min(-log1p(-rate), kAtOnce));
    }
  }

  // Times here are in years since issue.
  template <class T>
  T force(const T& time) const {
    return gather(forces_.data(), year_of(time));
  }
  template <class T>
  T summed(const T& time) const {
    const T year = year_of(time);
    return mul_add(gather(forces_.data(), year), time - year, gather(summed_.data(), year));
  }
  std::size_t years() const { return forces_.size(); }

 private:
  template <class T>
  T year_of(const T& time) const {
    return min(max(floor(time), T(0.0)), T(static_cast<double>(forces_.size() - 1)));
  }

  std::vector<double> forces_, summed_;
};

// One policy's lapses, from today until they stop.
struct Staying {
  const Lapses* lapses = nullptr;
  double duration = 0;
  double until = 0;

  bool lapses_after(double time) const { return lapses != nullptr && time < until; }

  template <class T>
  T chance(const T& time) const {
    if (lapses == nullptr) return T(1.0);
    return exp(lapses->summed(duration) - lapses->summed(T(duration + min(time, T(until)))));
  }

  void apply(const Grid& grid, double* weights) const {
    if (lapses == nullptr) return;
    pass(
        grid.n, weights,
        [&](const Vec& weight, const Vec& t) { return weight * chance(Vec(grid.start + t)); }, weights,
        grid.offsets);
  }

  void add_kinks(std::vector<double>& breaks) const {
    if (lapses == nullptr) return;
    for (std::size_t year = 1; year < lapses->years(); ++year)
      breaks.push_back(static_cast<double>(year) - duration);
    breaks.push_back(until);
  }
};

}  // namespace deplife::life::DEPLIFE_ISA
