#include "copulas/fit/ascent.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace deplife::copula_fit {
namespace {

using Curvature = std::array<Place, 3>;

constexpr int kMostSteps = 200;
constexpr int kStepsBetweenEstimates = 12;
constexpr double kLongestStep = 0.7;
constexpr double kHarmlessGain = 1e-2;  // slopes by differences may promise this much and not deliver

double dot(const Place& a, const Place& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

// The variables that are held get 0.
Place solve(Curvature matrix, Place right, const std::array<bool, 3>& held) {
  for (std::size_t i = 0; i < 3; ++i) {
    if (!held[i]) continue;
    for (std::size_t j = 0; j < 3; ++j) matrix[i][j] = matrix[j][i] = i == j ? 1 : 0;
    right[i] = 0;
  }
  for (std::size_t pivot = 0; pivot < 3; ++pivot) {
    for (std::size_t i = 0; i < 3; ++i) {
      const double factor = i == pivot ? 0 : matrix[i][pivot] / matrix[pivot][pivot];
      for (std::size_t j = 0; j < 3; ++j) matrix[i][j] -= factor * matrix[pivot][j];
      right[i] -= factor * right[pivot];
    }
  }
  for (std::size_t i = 0; i < 3; ++i) right[i] /= matrix[i][i];
  return right;
}

class Ascent {
 public:
  Ascent(const Terrain& terrain, const Place& start) : terrain_(terrain), size_(terrain.ranges.size()) {
    peak_.place = start;
  }

  Peak run(double enough) {
    estimate_curvature();
    for (int taken = 0, age = 0; taken < kMostSteps && std::isfinite(peak_.height); ++taken) {
      const Place step = newton_step();
      const double gain = dot(step, slope_) / 2;
      peak_.reached = gain < enough;
      if (peak_.reached) break;
      const Place from = peak_.place, old_slope = slope_;
      const bool moved = move_along(step);
      if (!moved && age == 0) {
        peak_.reached = gain < kHarmlessGain;
        break;
      }
      age = moved ? (age + 1) % kStepsBetweenEstimates : 0;
      if (age == 0) {
        estimate_curvature();
      } else {
        find_slope(nullptr);
        update_curvature(from, old_slope);
      }
    }
    return peak_;
  }

 private:
  double nudge(std::size_t k) const {
    return peak_.place[k] + terrain_.nudge > terrain_.ranges[k].high ? -terrain_.nudge : terrain_.nudge;
  }

  void find_slope(double* terms) {
    for (std::size_t k = 0; k < size_; ++k) {
      Place near = peak_.place;
      near[k] += nudge(k);
      double* own = terms == nullptr ? nullptr : terms + k * terrain_.rows;
      slope_[k] = (terrain_.height(near, own) - peak_.height) / nudge(k);
    }
  }

  // The information identity: the sum of the products of the rows' slopes.
  void estimate_curvature() {
    const std::size_t rows = terrain_.rows;
    std::vector<double> terms((size_ + 1) * rows);
    double* here = &terms[size_ * rows];
    peak_.height = terrain_.height(peak_.place, here);
    find_slope(terms.data());
    for (std::size_t i = 0; i < size_; ++i) {
      double* own = &terms[i * rows];
      std::transform(own, own + rows, here, own, std::minus<>());
      for (std::size_t j = 0; j <= i; ++j) {
        const double sum = std::transform_reduce(own, own + rows, &terms[j * rows], 0.0);
        curvature_[i][j] = curvature_[j][i] = sum / (nudge(i) * nudge(j));
      }
      curvature_[i][i] = curvature_[i][i] * (1 + 1e-8) + 1e-3;  // where a variable has no effect
    }
  }

  void update_curvature(const Place& from, const Place& old_slope) {
    Place moved{}, change{}, expected{};
    for (std::size_t k = 0; k < size_; ++k) {
      moved[k] = peak_.place[k] - from[k];
      change[k] = old_slope[k] - slope_[k];
    }
    for (std::size_t k = 0; k < size_; ++k) expected[k] = dot(curvature_[k], moved);
    // Powell's damping keeps the curvature positive, and lengthens the steps where the likelihood is convex.
    const double predicted = dot(moved, expected), found = dot(moved, change);
    const double trust = found < 0.2 * predicted ? 0.8 * predicted / (predicted - found) : 1;
    for (std::size_t k = 0; k < size_; ++k) change[k] = trust * change[k] + (1 - trust) * expected[k];
    const double bend = dot(moved, change);
    for (std::size_t i = 0; i < size_; ++i)
      for (std::size_t j = 0; j < size_; ++j)
        curvature_[i][j] += change[i] * change[j] / bend - expected[i] * expected[j] / predicted;
  }

  bool leaves(std::size_t k, double direction) const {
    return peak_.place[k] == (direction < 0 ? terrain_.ranges[k].low : terrain_.ranges[k].high);
  }

  Place newton_step() const {
    std::array<bool, 3> held{};
    for (std::size_t k = 0; k < 3; ++k) held[k] = k >= size_ || leaves(k, slope_[k]);
    while (true) {
      const Place step = solve(curvature_, slope_, held);
      std::size_t k = 0;
      while (k < size_ && (held[k] || !leaves(k, step[k]))) ++k;
      if (k == size_) return step;
      held[k] = true;
    }
  }

  // The whole step, bent along any bound that it meets; failing that, straight and no further than the bound.
  bool move_along(const Place& step) {
    double length = 1, to_bound = 1;
    for (std::size_t k = 0; k < size_; ++k) {
      if (step[k] == 0) continue;
      length = std::min(length, kLongestStep / std::fabs(step[k]));
      const double end = step[k] < 0 ? terrain_.ranges[k].low : terrain_.ranges[k].high;
      to_bound = std::min(to_bound, (end - peak_.place[k]) / step[k] * (1 + 1e-12));
    }
    for (int attempt = 0; attempt < 10; ++attempt, length = std::min(0.3 * length, to_bound)) {
      Place next = peak_.place;
      for (std::size_t k = 0; k < size_; ++k)
        next[k] = std::clamp(next[k] + length * step[k], terrain_.ranges[k].low, terrain_.ranges[k].high);
      const double height = terrain_.height(next, nullptr);
      if (height > peak_.height) {
        peak_ = {next, height, false};
        return true;
      }
    }
    return false;
  }

  const Terrain& terrain_;
  std::size_t size_;
  Peak peak_;
  Place slope_{};
  Curvature curvature_{};
};

}  // namespace

Peak ascend_within(const Terrain& terrain, const Place& start, double gain) {
  return Ascent(terrain, start).run(gain);
}

}  // namespace deplife::copula_fit
