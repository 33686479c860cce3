// What a policy's terms pay on the lifetimes that are drawn.
#pragma once

#include "life/book/plan.hpp"
#include "life/simulation/lifetimes.hpp"

namespace deplife::life::DEPLIFE_ISA {

// For any terms.
class Payout {
 public:
  void set(const Plan& plan);
  // `married` is the chance that the couple's terms are paid, and not the single member's.
  void pay(const Lifetimes& lifetimes, RandomBlock& random, std::size_t n, double married,
           double* paid) const;

 private:
  struct Running {
    std::vector<double> sums;  // of the weights before each date
    Ladder dates;              // where they are not evenly spaced, as falling shares of `span`
    double span = 0;
  };

  void paid_before(std::size_t k, std::size_t n, const double* years, double* out) const;

  const Plan* plan_ = nullptr;
  std::vector<Running> running_;
  Buffer shares_;
};

}  // namespace deplife::life::DEPLIFE_ISA
