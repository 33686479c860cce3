// Lifetimes drawn for one policy on a block of paths.
#pragma once

#include <functional>
#include <optional>

#include "life/couple.hpp"
#include "life/simulation/ladder.hpp"
#include "numerics/random.hpp"

namespace deplife::life::DEPLIFE_ISA {

// Each life's years to live: 0 if dead already. `single` is x's, were x not married.
struct Lifetimes {
  Block years[2];
  Block single;
};

// Makes the couple follow one path of the block. It is empty where there is no trend.
using Follow = std::function<void(std::size_t)>;

class LifetimeDraws {
 public:
  // Takes up a couple that follows no path. `years` is how far ahead anything is paid.
  void start(Couple& couple, const Model& model, bool is_couple, bool with_single, double years);

  // `single` shares x's random number, as a path has use for only one of the two.
  void draw(RandomBlock& random, std::size_t n, const Follow& follow, Lifetimes& out);

 private:
  void join(std::size_t n, Lifetimes& out);
  void to_central(std::size_t n, const Follow& follow, double* single);
  void bereave(RandomBlock& random, std::size_t n, const Follow& follow, Lifetimes& out);
  void survive(int axis, std::size_t n, const Follow& follow, const double* widowed_at, const double* hazards,
               double* years) const;

  Block levels_[2], shocks_;  // each life's chance, under its own law, of outliving its drawn death
  Couple* couple_ = nullptr;
  std::optional<MarkovLives> markov_;
  double shock_rate_ = 0;
  bool together_ = false, with_single_ = false;
  Clock own_[2], widowed_[2];  // each life's survival under its own law, and under its law once widowed
  Clock x_alive_;              // under a copula, given that both live today
  Curves curves_;
  Buffer p_, q_;
  std::vector<double> months_;
};

}  // namespace deplife::life::DEPLIFE_ISA
