#include "numerics/quadrature.hpp"

#include <array>
#include <cmath>
#include <mutex>
#include <numbers>

namespace deplife {
namespace {

// Newton's method on the Legendre polynomial, from the cosine estimate of each root.
QuadratureRule build_legendre(std::size_t points) {
  QuadratureRule rule;
  const auto n = static_cast<long double>(points);
  for (std::size_t i = 0; i < points; ++i) {
    long double x =
        -std::cos(std::numbers::pi_v<long double> * (static_cast<long double>(i) + 0.75L) / (n + 0.5L));
    long double slope = 1;
    for (int iteration = 0; iteration < 8; ++iteration) {
      long double value = 1;
      long double previous = 0;
      for (std::size_t degree = 0; degree < points; ++degree) {
        const auto k = static_cast<long double>(degree);
        const long double next = ((2 * k + 1) * x * value - k * previous) / (k + 1);
        previous = value;
        value = next;
      }
      slope = n * (x * value - previous) / (x * x - 1);
      x -= value / slope;
    }
    rule.nodes.push_back(static_cast<double>((1 + x) / 2));
    rule.weights.push_back(static_cast<double>(1 / ((1 - x * x) * slope * slope)));
  }
  return rule;
}

}  // namespace

const QuadratureRule& gauss_legendre(std::size_t points) {
  static std::array<QuadratureRule, kMaxLegendrePoints> rules;
  static std::array<std::once_flag, kMaxLegendrePoints> built;
  std::call_once(built.at(points - 1), [&] { rules[points - 1] = build_legendre(points); });
  return rules[points - 1];
}

}  // namespace deplife
