#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "reserving/calibrated.hpp"

namespace deplife::reserving {
namespace {

constexpr double kTolerance = 1e-7;

std::array<double, kTerms> weights_of(const Predictor& cells, std::size_t cell) {
  return {1, 1, 1, cells.slopes[cell]};
}

}  // namespace

Mode::Mode(Data data, const double* map, std::size_t effects, std::size_t coefficients,
           std::vector<double> start, const Lapack& lapack)
    : data_(std::move(data)),
      lapack_(lapack),
      effects_(effects),
      size_(coefficients),
      log_means_(std::move(start)) {
  for (std::size_t e = 0; e < effects; ++e) {
    for (std::size_t k = 0; k < size_; ++k) {
      const double jump = map[e * size_ + k] - (e > 0 ? map[(e - 1) * size_ + k] : 0);
      if (jump != 0) jumps_.push_back({e, k, jump});
    }
  }
}

bool Mode::advance(std::size_t steps) {
  char lower = 'L', general = 'N';
  int n = static_cast<int>(size_), one = 1, info = 0;
  for (std::size_t step = 0; step < steps; ++step) {
    expand();
    work_ = information_;
    for (std::size_t k = 0; k < size_; ++k) work_[k * size_ + k] += 1;
    lapack_.factor(&lower, &n, work_.data(), &n, &info);
    if (info != 0) return false;
    std::vector<double> coefficients = score_;
    lapack_.solve(&lower, &n, &one, work_.data(), &n, coefficients.data(), &n, &info);
    lapack_.invert(&lower, &general, &n, work_.data(), &n, &info);
    double variances = 0;
    for (std::size_t column = 0; column < size_; ++column) {
      const double* from = &work_[column * size_ + column];
      variances = std::inner_product(from, from + (size_ - column), from, variances);
    }
    const double moved = move_means(coefficients);
    const double changed = move_dispersion(static_cast<double>(size_) - variances);
    if (moved < kTolerance && changed < kTolerance) return true;
  }
  return false;
}

void Mode::expand() {
  std::vector<double> by_effect(effects_);
  work_.assign(effects_ * effects_, 0.0);
  for (std::size_t c = 0; c < log_means_.size(); ++c) {
    const double mean = std::exp(log_means_[c]), precision = mean / dispersion_;
    const double pull = (mean * (log_means_[c] - data_.offsets[c] - 1) + data_.amounts[c]) / dispersion_;
    const std::size_t* terms = &data_.cells.terms[kTerms * c];
    const auto weights = weights_of(data_.cells, c);
    for (std::size_t a = 0; a < kTerms; ++a) {
      by_effect[terms[a]] += pull * weights[a];
      for (std::size_t b = 0; b < kTerms; ++b)
        work_[terms[a] * effects_ + terms[b]] += precision * weights[a] * weights[b];
    }
  }
  pull_back(by_effect, 1, score_);
  pull_back(work_, effects_, half_);
  work_.resize(half_.size());
  for (std::size_t k = 0; k < size_; ++k) {
    for (std::size_t e = 0; e < effects_; ++e) work_[e * size_ + k] = half_[k * effects_ + e];
  }
  pull_back(work_, size_, information_);
}

// The map's transpose times a matrix with a row for each effect, which is spoilt.
void Mode::pull_back(std::vector<double>& by_effect, std::size_t width, std::vector<double>& out) const {
  for (std::size_t e = effects_ - 1; e > 0; --e) {
    const double* from = &by_effect[e * width];
    double* to = &by_effect[(e - 1) * width];
    for (std::size_t k = 0; k < width; ++k) to[k] += from[k];
  }
  out.assign(size_ * width, 0.0);
  for (const Jump& jump : jumps_) {
    const double* from = &by_effect[jump.effect * width];
    double* to = &out[jump.coefficient * width];
    for (std::size_t k = 0; k < width; ++k) to[k] += jump.size * from[k];
  }
}

// Towards the log means that these coefficients give, by at most 1. Returns the greatest distance.
double Mode::move_means(const std::vector<double>& coefficients) {
  std::vector<double> effects(effects_), steps(log_means_.size());
  for (const Jump& jump : jumps_) effects[jump.effect] += jump.size * coefficients[jump.coefficient];
  std::partial_sum(effects.begin(), effects.end(), effects.begin());
  double greatest = 0;
  for (std::size_t c = 0; c < steps.size(); ++c) {
    const auto weights = weights_of(data_.cells, c);
    steps[c] = data_.offsets[c] - log_means_[c];
    for (std::size_t a = 0; a < kTerms; ++a)
      steps[c] += weights[a] * effects[data_.cells.terms[kTerms * c + a]];
    greatest = std::max(greatest, std::abs(steps[c]));
  }
  for (std::size_t c = 0; c < steps.size(); ++c) log_means_[c] += steps[c] / std::max(1.0, greatest);
  return greatest;
}

// Towards Pearson's estimate. Returns the distance to it, on the log scale.
double Mode::move_dispersion(double parameters) {
  double squares = data_.prior_dispersion, paying = 0;
  for (std::size_t c = 0; c < log_means_.size(); ++c) {
    const double mean = std::exp(std::max(log_means_[c], -700.0)), miss = data_.amounts[c] - mean;
    squares += miss * miss / mean;
    paying += data_.amounts[c] != 0 ? 1 : 0;
  }
  const double freedom = paying * (1 - parameters / static_cast<double>(log_means_.size()));
  const double change = std::log(squares / (freedom + 1) / dispersion_);
  // Negative cells make the estimate swing.
  damping_ = change * change_ < 0 ? damping_ / 2 : std::min(1.0, 1.2 * damping_);
  change_ = change;
  dispersion_ *= std::exp(std::clamp(damping_ * change, -1.0, 1.0));
  return std::abs(change);
}

}  // namespace deplife::reserving
