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

  // The size of the last few coefficients of the interpolant. Padding in `values` must be finite.
  double tail(const double* values) const {
    constexpr std::size_t kCoefficients = 4;
    double largest = 0;
    for (std::size_t k = size_ - kCoefficients; k < size_; ++k)
      largest = max(largest, abs(dot(&analysis_[k * stride_], values, size_)));
    return largest;
  }

 private:
  std::size_t size_;
  std::size_t stride_;
  std::vector<double> places_;
  Aligned analysis_;  // row k turns values into coefficient k
};

}  // namespace deplife::life::DEPLIFE_ISA
