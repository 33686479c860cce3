// The quick way to draw a policy whose terms are all paid while one status holds, such as that either life is
// alive. All that matters is then how many of their dates it reaches, so no lifetime is drawn.
#pragma once

#include "life/book/plan.hpp"

namespace deplife::life::DEPLIFE_ISA {

// Walker's alias method: a draw's leading bits pick a slot, and the rest one of the slot's two outcomes.
// The chance of reaching each date is rounded to a multiple of 2^-32, and is otherwise exact.
class StatusDraws {
 public:
  // False if the terms are not of that kind. A draw is `factor` times the value less the expected one.
  bool set(const Plan& plan, double factor);
  // Adds a draw to each of n sums, from 32 of the bits apiece.
  void add(const Block& bits, std::size_t n, double* sums) const;

 private:
  struct Outcome {
    std::int64_t width;  // of its share of the 2^32 draws
    double value;
  };

  void list_outcomes(const Term& term, double shares, double expected, double factor);
  void fill_slots();

  std::vector<Outcome> light_, heavy_;    // those that have less than a slot's share, and the others
  std::size_t lights_ = 0, heavies_ = 0;  // in use, as the lists only grow
  std::vector<double> values_;            // for each slot, its light outcome's and then its heavy one's
  std::vector<std::uint64_t> offsets_;    // added to a draw in each slot, its leading bits index those values
  int slot_bits_ = 0;                     // of a draw, after the leading ones
};

}  // namespace deplife::life::DEPLIFE_ISA
