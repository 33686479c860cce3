// A policy as terms that can be summed against any curves, or against two drawn lifetimes.
#pragma once

#include "life/book/mix.hpp"

namespace deplife::life::DEPLIFE_ISA {

// The sum over `times` of weight times `mix`. Weights are discounted to today.
struct Term {
  Mix mix;
  double x_until = kNone;  // as in Needs
  int dies_first = -1;     // if not negative, it counts only where that life dies first
  double step = 0;         // if not 0, the times are this far apart
  std::vector<double> times, weights;
  std::vector<double> chances;  // what is expected of `mix` at each time; empty with `dies_first`
};

struct Plan {
  std::vector<Term> terms;
  double expected = 0;  // of the terms; the rest of the policy's value is certain
};

}  // namespace deplife::life::DEPLIFE_ISA
