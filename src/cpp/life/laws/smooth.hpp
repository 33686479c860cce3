// What every law is given, and the defaults for a law whose hazard is a formula.
//
// A law's class is one person under that law. It has a constructor from (Law, Ages), sets past_, and
// defines accumulate(grid, cumulative, hazard): the hazard summed from today to each time, and, unless
// that pointer is null, the hazard itself.
//
// Its second class is what a likelihood needs, over many lives at once. It has a constructor from
// (Law, Wanted), and defines read(ages, n), which turns ages into whatever readings the law is quickest
// on; summed(readings, n, out), the hazard summed from any fixed age; and log_force(readings, n, out).
#pragma once

#include <array>
#include <bitset>

#include "life/grid.hpp"
#include "life/model.hpp"
#include "numerics/column.hpp"

namespace deplife::life::DEPLIFE_ISA {

// With the law's shift added.
struct Ages {
  double today;
  double origin;  // where the copula's survival function starts from; negative for birth
  double issue;
  double valuation;
};

// Stand-ins for infinity, which would turn differences and products into NaN.
inline constexpr double kCertainDeath = 1e6;
inline constexpr double kLargestHazard = 1e15;

// The parameters in which slopes are wanted. The other slopes may be left unset.
using Wanted = std::bitset<4>;

// A block of values, and their slopes in a law's parameters.
struct Sloped {
  Block value;
  std::array<Block, Wanted().size()> slopes;
};

// How fast the hazard changes, for choosing quadrature rules: in a year, per unit of summed hazard,
// and per relative rise in age.
struct Roughness {
  double per_year;
  double per_hazard;
  double per_log_age = 0;
  double age = 1;
};

// Breaks that halve the distance to a singularity, from a year away down to rounding.
inline void add_graded_breaks(double singularity, double direction, double until,
                              std::vector<double>& breaks) {
  for (int halvings = 1; halvings <= 34; ++halvings) {
    const double time = singularity + std::ldexp(direction, -halvings);
    if (time > 0 && time < until) breaks.push_back(time);
  }
}

template <class Derived>
class SmoothLife {
 public:
  static constexpr bool kSmooth = true;

  bool covered(bool /*alive*/) const { return age_ >= 0; }
  Unit<double> survival_today() const { return past_ == 0 ? Unit<double>{1, 0} : exp_unit(-past_); }

  // From the origin to each time.
  void survival(const Grid& grid, double* p, double* q) const {
    static_cast<const Derived*>(this)->accumulate(grid, p, nullptr);
    exp_unit(-past_ - Span{p, grid.n}, Slot{p, grid.n}, Slot{q, grid.n});
  }

  // Times before `until` where the hazard jumps.
  void add_kinks(double /*until*/, std::vector<double>& /*breaks*/) const {}

  // Times where quadrature with a fixed rule needs help: near birth, if the hazard is a power of age.
  void add_singularities(double until, std::vector<double>& breaks) const {
    if (age_ < 1 && static_cast<const Derived*>(this)->roughness().per_log_age > 0)
      add_graded_breaks(-age_, 1, until, breaks);
  }

  // The years after which death is certain.
  double years_left() const { return kInfinity; }

 private:
  friend Derived;
  SmoothLife() = default;

  double age_ = 0;
  double past_ = 0;  // the hazard summed from the origin to today
};

}  // namespace deplife::life::DEPLIFE_ISA
