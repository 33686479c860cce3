// How a policy's value moves with its curves at each whole year. In between, a curve's ratio to the central
// one is taken to move as the central one's logarithm does, which is exact to first order for a single life.
#pragma once

#include <array>

#include "life/book/plan.hpp"

namespace deplife::life::DEPLIFE_ISA {

class Response {
 public:
  // The couple follows no path, and no term depends on the order of the deaths.
  void set(Couple& couple, const Plan& plan);
  // On the path that the couple follows.
  double change(Couple& couple);

 private:
  static constexpr std::size_t kCurves = 4;

  // For the terms that share an `x_until`.
  struct Part {
    Needs needs{};
    double last = 0;            // of their times
    std::vector<double> times;  // today or `x_until`, and the whole years after it
    std::size_t n = 0;
    std::array<std::vector<double>, kCurves> weights;

    Grid grid() const { return {times.data(), n, 0, nullptr, times[0] == 0 ? 1.0 : 0.0}; }
    bool takes(const Term& term) const {
      return is_nan(term.x_until) ? is_nan(needs.x_until) : term.x_until == needs.x_until;
    }
  };

  void weigh(Couple& couple, const Plan& plan, Part& part);
  void spread(const Term& term, const Part& part, double share, const double* at, const double* central,
              std::vector<double>& weights);

  std::vector<Part> parts_;
  Curves yearly_, curves_;
  Buffer logs_, yearly_logs_;
  double at_centre_ = 0;
};

}  // namespace deplife::life::DEPLIFE_ISA
