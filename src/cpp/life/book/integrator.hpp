// Adaptive Clenshaw-Curtis quadrature. Each round evaluates all open panels in one ascending grid, as
// the Markov model needs. The rule sees both ends of a panel, so a kink cannot hide near one.
#pragma once

#include <algorithm>

#include "life/chebyshev.hpp"

namespace deplife::life::DEPLIFE_ISA {

class Integrator {
 public:
  Integrator() : basis_(kPoints - 1) {
    std::vector<double> moments(kPoints);
    for (std::size_t k = 0; k < kPoints; k += 2) moments[k] = 1 / (1 - static_cast<double>(k * k));
    weights_.resize(kPoints);
    basis_.add_weights(moments, weights_.data());
  }

  // The integral over [from, to], which may be rough at `breaks`. integrand(grid, out) gives its values,
  // whose rounding error is `noise`.
  template <class Integrand>
  double integrate(double from, double to, std::vector<double>& breaks, double noise,
                   const Integrand& integrand) {
    lay_panels(from, to, breaks);
    double total = 0;
    double size = 0;
    for (int round = 0; !open_.empty(); ++round) {
      lay_nodes();
      double* values = values_.reserve(nodes_.size());
      integrand(Grid{nodes_.data(), nodes_.size()}, values);
      if (round == 0) {
        for (std::size_t i = 0; i < open_.size(); ++i) size += abs(part(i, values));
      }
      const bool last_round = round == kMostRounds || open_.size() > kMostPanels;
      next_.clear();
      for (std::size_t i = 0; i < open_.size(); ++i) {
        const auto [left, right] = open_[i];
        const double middle = (left + right) / 2;
        const double roughness = basis_.tail(values + i * kPoints);
        if (!last_round && roughness > noise && roughness * (right - left) > kTolerance * size) {
          next_.push_back({left, middle});
          next_.push_back({middle, right});
        } else {
          total += part(i, values);
        }
      }
      open_.swap(next_);
    }
    return total;
  }

 private:
  static constexpr std::size_t kPoints = 16;
  static constexpr double kLongestPanel = 8;
  static constexpr double kTolerance = 1e-9;
  static constexpr int kMostRounds = 36;
  static constexpr std::size_t kMostPanels = 1 << 14;

  struct Panel {
    double left;
    double right;
  };

  double part(std::size_t i, const double* values) const {
    return (open_[i].right - open_[i].left) * dot(weights_.data(), values + i * kPoints, kPoints);
  }

  void lay_panels(double from, double to, std::vector<double>& breaks) {
    breaks.push_back(to);
    std::sort(breaks.begin(), breaks.end());
    open_.clear();
    double left = from;
    for (const double right : breaks) {
      if (right > to) break;
      if (right - left < 1e-11) continue;
      const double pieces = std::ceil((right - left) / kLongestPanel);
      const double length = (right - left) / pieces;
      for (int k = 0; k < pieces; ++k) open_.push_back({left + k * length, left + (k + 1) * length});
      left = right;
    }
  }

  // The end points stand just inside, on the panel's own side of a jump.
  void lay_nodes() {
    nodes_.clear();
    for (const auto& [left, right] : open_) {
      const double margin = min(1e-12, (right - left) / 1024);
      for (std::size_t j = 0; j < kPoints; ++j)
        nodes_.push_back(left + margin + (right - left - 2 * margin) * basis_.place(j));
    }
  }

  Chebyshev basis_;
  std::vector<double> weights_, nodes_;
  std::vector<Panel> open_, next_;
  Buffer values_;
};

}  // namespace deplife::life::DEPLIFE_ISA
