// Interpolation at Chebyshev points, seen as a way to sum or integrate with an error estimate.
#pragma once

#include <numbers>

#include "life/grid.hpp"

namespace deplife::life::DEPLIFE_ISA {

class Chebyshev {
 public:
  // The extrema of the Chebyshev polynomial of this degree, with both ends, on [0, 1].
  explicit Chebyshev(std::size_t degree)
      : size_(degree + 1), stride_(padded(size_)), analysis_(size_ * stride_) {
    const auto n = static_cast<double>(degree);
    std::vector<double> cosines(2 * degree);
    for (std::size_t j = 0; j < cosines.size(); ++j)
      cosines[j] = std::cos(std::numbers::pi * static_cast<double>(j) / n);
    const auto halved_at_ends = [degree](std::size_t j) { return j == 0 || j == degree ? 0.5 : 1.0; };
    for (std::size_t k = 0; k < size_; ++k) {
      places_.push_back((1 - cosines[k]) / 2);
      for (std::size_t j = 0; j < size_; ++j) {
        analysis_[k * stride_ + j] =
            2 / n * halved_at_ends(k) * halved_at_ends(j) * cosines[j * k % (2 * degree)];
      }
    }
  }

  std::size_t size() const { return size_; }
  double place(std::size_t j) const { return places_[j]; }

  // What value j adds to the coefficient of T_k(1 - 2 place).
  double share(std::size_t k, std::size_t j) const { return analysis_[k * stride_ + j]; }

  // Adds to padded(size()) places the weights of a linear rule whose value on T_k(1 - 2 place) is moments[k].
  void add_weights(const std::vector<double>& moments, double* weights) const {
    for (std::size_t k = 0; k < size_; ++k) {
      const Vec moment(moments[k]);
      pass(
          size_, weights, [&](const Vec& sum, const Vec& row) { return mul_add(moment, row, sum); }, weights,
          &analysis_[k * stride_]);
    }
  }

  // The size of the last four coefficients of the interpolant. Padding in `values` must be finite.
  double tail(const double* values) const {
    const double* const rows = &analysis_[(size_ - 4) * stride_];
    Vec a(0.0), b(0.0), c(0.0), d(0.0);
    for (std::size_t i = 0; i < size_; i += kWidth) {
      const Vec value = load(values + i);
      a = mul_add(value, load(rows + i), a);
      b = mul_add(value, load(rows + stride_ + i), b);
      c = mul_add(value, load(rows + 2 * stride_ + i), c);
      d = mul_add(value, load(rows + 3 * stride_ + i), d);
    }
    return max(max(abs(lane_sum(a)), abs(lane_sum(b))), max(abs(lane_sum(c)), abs(lane_sum(d))));
  }

 private:
  std::size_t size_;
  std::size_t stride_;
  std::vector<double> places_;
  Aligned analysis_;  // row k turns values into coefficient k
};

}  // namespace deplife::life::DEPLIFE_ISA
