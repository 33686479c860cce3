// Lifetimes drawn for one policy on many paths.
#pragma once

#include <algorithm>
#include <optional>

#include "life/couple.hpp"
#include "numerics/random.hpp"

namespace deplife::life::DEPLIFE_ISA {

// A falling curve, straight from month to month, that can be read both ways.
class Clock {
 public:
  void set(const double* levels, std::size_t n, double factor);

  double level_at(double time) const {
    const double months = min(12 * time, static_cast<double>(levels_.size() - 2));
    const auto month = static_cast<std::size_t>(months);
    return levels_[month] + (months - static_cast<double>(month)) * (levels_[month + 1] - levels_[month]);
  }

  double time_at(double level) const {
    level = min(max(level, 1e-300), 1.0);
    std::size_t month = guide_[static_cast<std::size_t>(level * kCells)];
    month += levels_[month + 1] >= level ? 1 : 0;  // the usual step, with no branch to guess
    while (levels_[month + 1] >= level) ++month;
    return (static_cast<double>(month) + (levels_[month] - level) / (levels_[month] - levels_[month + 1])) /
           12;
  }

 private:
  static constexpr std::size_t kCells = 2048;

  std::vector<double> levels_;                     // they end in two zeros
  std::array<std::uint16_t, kCells + 1> guide_{};  // for each cell of levels, a month that is not too late
};

// Each life's years to live on a block of paths: 0 if dead already. `single` is x's, were x not married.
struct Lifetimes {
  Block years[2];
  Block single;
};

class LifetimeDraws {
 public:
  // Takes up a couple that follows no path. `years` is how far ahead anything is paid.
  void start(Couple& couple, const Model& model, bool is_couple, double years);

  // The first step, for all paths of a block: chances of survival at which the lives die.
  void draw_levels(RandomBlock& random, std::size_t n, bool with_single);
  // The second step, for one path, which the couple must now follow.
  void find_times(std::size_t i, bool with_single, Lifetimes& out) const;
  // The same for a whole block, where the couple follows no path.
  void find_central_times(std::size_t n, bool with_single, Lifetimes& out) const;

 private:
  double time_at(const Person& person, const Clock& clock, double level) const {
    return clock.time_at(person.follows_path() ? exp(-person.central_hazard(-log(level))) : level);
  }
  double hazard_at(const Person& person, int axis, double time) const;
  double survivor_time(const MarkovLives& markov, int axis, double widowed_at, double level) const;

  Couple* couple_ = nullptr;
  std::optional<MarkovLives> markov_;
  double shock_rate_ = 0;
  Clock own_[2], widowed_[2];  // each life's survival under its own law, and under its law once widowed
  Clock x_alive_;              // under a copula, given that both live today
  Block levels_[2], single_, shocks_, later_, x_years_;
  Curves curves_;
  Buffer p_, q_;
  std::vector<double> months_;
};

}  // namespace deplife::life::DEPLIFE_ISA
