// The times at which a Markov model is worked out: knots, and quadrature nodes in the steps between them.
#pragma once

#include <algorithm>
#include <array>

#include "life/grid.hpp"
#include "numerics/quadrature.hpp"

namespace deplife::life::DEPLIFE_ISA {

// For each life, how far back its bereavement reaches; 0 if that is not needed.
using Lags = std::array<double, 2>;

// One rule for each vector of steps.
using StepRules = std::vector<const QuadratureRule*>;

// Times, and Gompertz's growth up to them.
struct Points {
  std::vector<double> times;
  GrowthCache growth;

  Grid grid(double start = 0) { return {times.data(), times.size(), start, &growth}; }
};

// Policies of about the same ages need the same mesh, so it is laid again only when what it is for changes.
class Mesh {
 public:
  // Knots at the wanted times, at the `rough` times, and at all of these less each lag.
  void fit(const Grid& grid, const Lags& lags, const std::vector<double>& rough) {
    if (grid.start == start_ && lags == lags_ && rough == rough_ &&
        std::equal(offsets_.begin(), offsets_.end(), grid.offsets, grid.offsets + grid.n))
      return;
    start_ = grid.start;
    lags_ = lags;
    rough_ = rough;
    offsets_.assign(grid.offsets, grid.offsets + grid.n);
    lay_knots(grid);
    find_places(grid, 0, places_);
    for (const int axis : {0, 1}) {
      if (lags[axis] != 0) find_places(grid, lags[axis], lagged_places_[axis]);
    }
    node_sets_made_ = 0;
  }

  std::size_t steps() const { return steps_; }
  // Padded with steps of no length.
  Points& knots() { return knots_; }
  // The knot at each wanted time, and at that time less a life's lag.
  const std::size_t* places() const { return places_.data(); }
  const std::size_t* lagged_places(int axis) const { return lagged_places_[axis].data(); }

  // For each vector of steps in turn, a vector of times for each node of its rule.
  Points& nodes(const StepRules& rules) {
    for (std::size_t k = 0; k < std::min(node_sets_made_, kNodeSets); ++k) {
      if (node_sets_[k].first == rules) return node_sets_[k].second;
    }
    auto& [known, nodes] = node_sets_[node_sets_made_++ % kNodeSets];
    known = rules;
    std::size_t count = 0;
    for (const QuadratureRule* rule : rules) count += rule->nodes.size() * kWidth;
    nodes.times.resize(count);
    nodes.growth.clear();
    double* next = nodes.times.data();
    const double* knot = knots_.times.data();
    for (const QuadratureRule* rule : rules) {
      const Vec from = load(knot);
      const Vec length = load(knot + 1) - from;
      for (const double place : rule->nodes) {
        store(next, mul_add(length, Vec(place), from));
        next += kWidth;
      }
      knot += kWidth;
    }
    return nodes;
  }

 private:
  static constexpr double kLongestStep = 2.5;
  static constexpr double kSameTime = 1e-12;
  static constexpr std::size_t kNodeSets = 16;

  void lay_knots(const Grid& grid) {
    std::vector<double>& knots = knots_.times;
    wanted_ = rough_;
    const auto merge_in = [&](std::size_t count, const auto& time_at) {
      knots.resize(count);
      for (std::size_t i = 0; i < count; ++i) knots[i] = time_at(i);
      if (wanted_.empty()) return wanted_.swap(knots);
      merged_.resize(wanted_.size() + count);
      std::merge(wanted_.begin(), wanted_.end(), knots.begin(), knots.end(), merged_.begin());
      wanted_.swap(merged_);
    };
    merge_in(grid.n, [&](std::size_t i) { return grid.time(i); });
    unshifted_ = wanted_;
    double previous_lag = 0;
    for (const double lag : lags_) {
      if (lag == 0 || lag == previous_lag) continue;
      merge_in(unshifted_.size(), [&](std::size_t i) { return unshifted_[i] - lag; });
      previous_lag = lag;
    }

    const double until = grid.time(grid.n - 1);
    knots.assign(1, 0.0);
    double last = 0;
    for (const double time : wanted_) {
      if (time > until) break;
      if (time - last <= kSameTime) continue;
      while (time - last > kLongestStep) knots.push_back(last += kLongestStep / 2);
      knots.push_back(last = time);
    }
    steps_ = knots.size() - 1;
    knots.resize(padded(steps_) + kWidth, last);
    knots_.growth.clear();
  }

  void find_places(const Grid& grid, double lag, std::vector<std::size_t>& places) const {
    places.resize(grid.n);
    for (std::size_t i = 0, index = 0; i < grid.n; ++i) {
      while (index < steps_ && knots_.times[index + 1] <= grid.time(i) - lag + kSameTime) ++index;
      places[i] = index;
    }
  }

  double start_ = 0;
  Lags lags_ = {};
  std::vector<double> offsets_, rough_;

  Points knots_;
  std::size_t steps_ = 0;
  std::vector<std::size_t> places_, lagged_places_[2];
  std::pair<StepRules, Points> node_sets_[kNodeSets];
  std::size_t node_sets_made_ = 0;
  std::vector<double> wanted_, merged_, unshifted_;
};

}  // namespace deplife::life::DEPLIFE_ISA
