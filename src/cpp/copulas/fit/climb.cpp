#include "copulas/fit/climb.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

namespace deplife::copula_fit {
namespace {

constexpr double kAbyss = -std::numeric_limits<double>::infinity();
constexpr double kGolden = 0.3819660112501051;

struct Probe {
  double place;
  double height;
};

// From the first probe to the top of the parabola through all three; NaN if it has no top.
double step_to_vertex(const std::array<Probe, 3>& probes) {
  const auto& [best, second, third] = probes;
  const double near_slope = (second.height - best.height) / (second.place - best.place);
  const double far_slope = (third.height - best.height) / (third.place - best.place);
  const double curvature = (far_slope - near_slope) / (third.place - second.place);
  if (!(curvature < 0 && std::isfinite(curvature))) return std::numeric_limits<double>::quiet_NaN();
  return 0.5 * (second.place - best.place - near_slope / curvature);
}

void keep_highest(std::array<Probe, 3>& probes, Probe probe) {
  for (Probe& kept : probes) {
    if (probe.height > kept.height) std::swap(probe, kept);
  }
}

}  // namespace

Summit climb(const std::function<double(double)>& function, Interval range, double start, double step,
             double tolerance) {
  const auto probe = [&](double place) {
    place = std::clamp(place, range.low, range.high);
    const double height = function(place);
    return Probe{place, std::isfinite(height) ? height : kAbyss};
  };

  Probe best = probe(start);
  Probe left = best;
  Probe right = best;
  const auto walk = [&](Probe& ahead, Probe& behind, double stride, double end) {
    for (; best.place != end; stride *= 2) {
      ahead = probe(best.place + stride);
      if (ahead.height <= best.height && best.height > kAbyss) return;
      behind = best;
      best = ahead;
    }
  };
  walk(right, left, step, range.high);
  if (left.place == best.place) walk(left, right, -step, range.low);

  if (best.place == range.low || best.place == range.high) {
    const Probe inside = probe(best.place + (best.place == range.low ? tolerance : -tolerance));
    if (inside.height <= best.height) return {best.place, best.height, false};
    best = inside;
  }

  std::array<Probe, 3> highest{best, left, right};
  if (right.height > left.height) std::swap(highest[1], highest[2]);
  double last_move = right.place - left.place;
  double move_before = 2 * last_move;
  while (right.place - left.place > 3 * tolerance) {
    double move = step_to_vertex(highest);
    // A parabola misplaces the top by about the product of the distances to its outer points.
    const double spread = std::fabs((highest[1].place - best.place) * (highest[2].place - best.place));
    if (std::fabs(move) < tolerance && spread < tolerance)
      return {std::clamp(best.place + move, left.place, right.place), best.height, false};
    const double wider = right.place - best.place > best.place - left.place ? right.place : left.place;
    const double target = best.place + move;
    if (!(target > left.place && target < right.place && std::fabs(move) < 0.5 * std::fabs(move_before)))
      move = kGolden * (wider - best.place);
    if (std::fabs(move) < tolerance) move = std::copysign(tolerance, wider - best.place);
    move_before = last_move;
    last_move = move;

    const Probe next = probe(best.place + move);
    if (next.height > best.height)
      (move > 0 ? left : right) = best;
    else
      (move > 0 ? right : left) = next;
    keep_highest(highest, next);
    best = highest[0];
  }
  return {best.place, best.height, left.height == kAbyss || right.height == kAbyss};
}

}  // namespace deplife::copula_fit
