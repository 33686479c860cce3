// One line's part in a bootstrap draw. Vectors run along the cells. For kernels only.
#pragma once

#include <algorithm>
#include <vector>

#include "numerics/random.hpp"
#include "reserving/bootstrap.hpp"
#include "reserving/chain_ladder.hpp"

namespace deplife::reserving::DEPLIFE_ISA {

using Values = std::vector<double>;

// Where a margin may take random numbers of its own.
struct DrawKey {
  std::uint64_t seed;
  std::uint32_t stream;
  std::uint64_t draw;
};

class Margin {
 public:
  explicit Margin(const Line& line)
      : line_(line),
        past_(line.past.slots.size()),
        future_(line.future.slots.size()),
        residuals_(padded(past_)) {}
  Margin(const Margin&) = delete;
  Margin& operator=(const Margin&) = delete;
  virtual ~Margin() = default;

  // Refits to the past cells that these normal scores give. False if the refit cannot predict.
  virtual bool refit(const double* scores, const DrawKey& key) = 0;
  // The future increments for these scores, from the latest refit or else from the fit itself.
  virtual void predict(const double* scores, double* amounts) = 0;

  [[nodiscard]] const Values& residuals() const { return residuals_; }

 protected:
  // The table at a score, in one row or in each lane's own.
  template <class Row>
  [[nodiscard]] DEPLIFE_INLINE Vec look_up(const Row& row, const Vec& score) const {
    constexpr double kLast = kTableWidth - 1;
    const Vec place = (score + kTableReach) * (kLast / (2 * kTableReach));
    const Vec left = select(place > Vec(0.0), min(floor(place), Vec(kLast - 1)), Vec(0.0));
    const Vec index = left + row * (kLast + 1);
    const Vec low = gather(line_.table.data(), index);
    return mul_add(place - left, gather(line_.table.data() + 1, index) - low, low);
  }

  const Line& line_;
  std::size_t past_;
  std::size_t future_;
  Values residuals_;
};

class RegressionMargin final : public Margin {
 public:
  RegressionMargin(const Line& line, const Lapack& lapack)
      : Margin(line),
        lapack_(lapack),
        size_(line.coefficients.size()),
        scale_(line.scales[0]),
        coefficients_(line.coefficients),
        step_(size_ + 1),
        score_(size_ + 1),
        means_(padded(past_), 1.0),
        response_(means_),
        work_(means_),
        ahead_(padded(future_), 1.0) {
    coefficients_.push_back(0);
    evaluate(line.past, means_);
    evaluate(line.future, ahead_);
    fitted_ = response_ = means_;
    usable_ = factor(first_factor_);
  }

  bool refit(const double* scores, const DrawKey& /*key*/) override {
    const double scale = line_.scales[0];
    if (line_.kind == Kind::gamma) {
      gamma_ratios(scores, past_, scale, response_.data());
      pass(
          past_, response_.data(), [](const Vec& r, const Vec& m) { return r * m; }, response_.data(),
          fitted_.data());
    } else {
      pass(
          past_, response_.data(), [&](const Vec& z, const Vec& m) { return m + scale * z; }, scores,
          fitted_.data());
    }
    if (!usable_ || !maximise()) return false;
    const bool relative = line_.kind == Kind::gamma;
    const auto pearson = [&](const Vec& y, const Vec& m) { return relative ? y / m - 1.0 : y - m; };
    pass(past_, residuals_.data(), pearson, response_.data(), means_.data());
    pass(past_, work_.data(), [](const Vec& r) { return r * r; }, residuals_.data());
    if (!line_.fixed_scale)
      scale_ = sqrt(block_sum(work_.data(), past_) / static_cast<double>(past_ - size_));
    return evaluate(line_.future, ahead_);
  }

  void predict(const double* scores, double* amounts) override {
    if (line_.kind == Kind::gamma) {
      gamma_ratios(scores, future_, scale_, amounts);
      pass(future_, amounts, [](const Vec& r, const Vec& m) { return r * m; }, amounts, ahead_.data());
    } else if (line_.table.empty()) {
      pass(
          future_, amounts, [&](const Vec& z, const Vec& m) { return m + scale_ * z; }, scores,
          ahead_.data());
    } else {
      const double median = line_.table[kTableWidth / 2];
      const double stretch = scale_ / line_.scales[0];
      const auto noisy = [&](const Vec& z, const Vec& m) {
        return m + median + stretch * (look_up(0.0, z) - median);
      };
      pass(future_, amounts, noisy, scores, ahead_.data());
    }
    if (line_.kind == Kind::lognormal) pass(future_, amounts, [](const Vec& y) { return exp(y); }, amounts);
    for (std::size_t c = 0; c < future_; ++c) amounts[c] *= line_.future.bases[c];
  }

 private:
  // Gamma quantiles with mean 1 and this coefficient of variation.
  void gamma_ratios(const double* scores, std::size_t n, double variation, double* out) const {
    const std::size_t last = line_.table.size() / kTableWidth - 1;
    const double place = min(static_cast<double>(last), kRowsPerScale * variation / line_.scales[0]);
    const double row = min(floor(place), static_cast<double>(last - 1));
    const double share = place - row;
    const double used = place * line_.scales[0] / kRowsPerScale;
    const auto log_ratio = [&](const Vec& z) {
      const Vec low = look_up(row, z);
      return used * (share == 0 ? low : low + share * (look_up(row + 1, z) - low));
    };
    pass(n, out, log_ratio, scores);
    pass(n, out, [](const Vec& x) { return exp(max(x, Vec(-200.0))); }, out);
  }

  // The cells' means at the current coefficients. False if a gamma margin's are not all positive.
  bool evaluate(const Cells& cells, Values& means) const {
    const std::size_t n = cells.slots.size();
    double least = kInfinity;
    for (std::size_t c = 0; c < n; ++c) {
      means[c] = coefficients_[0] + coefficients_[cells.terms[2 * c]] + coefficients_[cells.terms[2 * c + 1]];
      least = min(least, means[c]);
    }
    std::fill(means.begin() + static_cast<std::ptrdiff_t>(n), means.end(), 1.0);
    if (line_.link == Link::log) pass(n, means.data(), [](const Vec& x) { return exp(x); }, means.data());
    if (line_.link == Link::inverse)
      pass(n, means.data(), [](const Vec& x) { return 1.0 / x; }, means.data());
    return line_.kind != Kind::gamma || line_.link == Link::log || least > 0;
  }

  // The derivative of the mean in the predictor, over the standard deviation's dependence on the mean.
  [[nodiscard]] DEPLIFE_INLINE Vec slope(const Vec& mean) const {
    if (line_.kind != Kind::gamma) return line_.link == Link::log ? mean : Vec(1.0);
    if (line_.link == Link::log) return Vec(1.0);
    return line_.link == Link::inverse ? -mean : 1.0 / mean;
  }

  // Cholesky's factor of the information: the expected one, or the observed where that is larger.
  bool factor(Values& matrix) {
    const auto weight = [&](const Vec& y, const Vec& m) {
      const Vec expected = slope(m) * slope(m);
      if (line_.kind != Kind::gamma)
        return line_.link == Link::log ? max(expected, m * (2.0 * m - y)) : expected;
      if (line_.link == Link::inverse) return expected;
      return expected * (line_.link == Link::log ? max(y / m, Vec(0.1)) : max(2.0 * y / m - 1.0, Vec(0.5)));
    };
    pass(past_, work_.data(), weight, response_.data(), means_.data());
    const std::size_t stride = size_ + 1;
    matrix.assign(stride * stride, 0.0);
    for (std::size_t c = 0; c < past_; ++c) {
      const std::size_t terms[3] = {0, line_.past.terms[2 * c], line_.past.terms[2 * c + 1]};
      for (const std::size_t a : terms) {
        for (const std::size_t b : terms) matrix[a * stride + b] += work_[c];
      }
    }
    char lower = 'L';
    int n = static_cast<int>(size_), lda = n + 1, info = 0;
    lapack_.factor(&lower, &n, matrix.data(), &lda, &info);
    return info == 0;
  }

  // Finds the scoring step, and returns twice the gain that it promises.
  double find_step(Values& cholesky) {
    const bool relative = line_.kind == Kind::gamma;
    const auto cell_score = [&](const Vec& y, const Vec& m) {
      return slope(m) * (relative ? y / m - 1.0 : y - m);
    };
    pass(past_, work_.data(), cell_score, response_.data(), means_.data());
    std::fill(score_.begin(), score_.end(), 0.0);
    for (std::size_t c = 0; c < past_; ++c) {
      score_[line_.past.terms[2 * c]] += work_[c];
      score_[line_.past.terms[2 * c + 1]] += work_[c];
    }
    score_[0] = block_sum(work_.data(), past_);
    score_[size_] = 0;
    step_ = score_;
    char lower = 'L';
    int n = static_cast<int>(size_), lda = n + 1, one = 1, info = 0;
    lapack_.solve(&lower, &n, &one, cholesky.data(), &lda, step_.data(), &lda, &info);
    double gain = 0;
    for (std::size_t k = 0; k < size_; ++k) gain += score_[k] * step_[k];
    return gain;
  }

  double deviance() {
    const bool relative = line_.kind == Kind::gamma;
    const auto misfit = [&](const Vec& y, const Vec& m) {
      return relative ? 2.0 * (y / m - 1.0 - log(y / m)) : (y - m) * (y - m);
    };
    pass(past_, work_.data(), misfit, response_.data(), means_.data());
    return block_sum(work_.data(), past_);
  }

  bool advance(double length) {
    for (std::size_t k = 0; k < size_; ++k) coefficients_[k] += length * step_[k];
    return evaluate(line_.past, means_);
  }

  // Iteratively reweighted least squares. The first steps reuse the factor from the fit itself.
  bool maximise() {
    constexpr int kCheapSteps = 6;
    std::copy(line_.coefficients.begin(), line_.coefficients.end(), coefficients_.begin());
    means_ = fitted_;
    if (line_.kind != Kind::gamma && line_.link == Link::identity) {
      find_step(first_factor_);
      return advance(1);
    }
    const double tolerance = 1e-4 * line_.scales[0] * line_.scales[0];  // a hundredth of a standard error
    double misfit = deviance();
    for (int iteration = 0; iteration < 200; ++iteration) {
      if (iteration >= kCheapSteps && !factor(factor_)) return false;
      if (find_step(iteration < kCheapSteps ? first_factor_ : factor_) < tolerance) return true;
      for (double length = 1, move = 1;; length /= 2, move = -length) {
        const double tried = advance(move) ? deviance() : kInfinity;
        if (tried < misfit) {
          misfit = tried;
          break;
        }
        if (length < 1e-9) return false;
      }
    }
    return false;
  }

  const Lapack& lapack_;
  std::size_t size_;
  double scale_;
  bool usable_ = false;
  Values coefficients_, step_, score_;  // with a last slot for "no term"
  Values means_, response_, work_, fitted_, ahead_;
  Values first_factor_, factor_;
};

// The observed amounts stay as the steps' starting points, as in Mack's own error.
class MackMargin final : public Margin {
 public:
  explicit MackMargin(const Line& line)
      : Margin(line),
        factors_(line.coefficients),
        sigmas_(line.scales),
        misses_(factors_.size()),
        counts_(factors_.size()) {
    for (std::size_t c = 0; c < past_; ++c) {
      roots_.push_back(sqrt(line.past.bases[c]));
      counts_[period(c)] += 1;
    }
  }

  bool refit(const double* scores, const DrawKey& key) override {
    const std::size_t periods = factors_.size();
    std::fill(misses_.begin(), misses_.end(), 0.0);
    std::fill(sigmas_.begin(), sigmas_.end(), 0.0);
    for (std::size_t c = 0; c < past_; ++c) misses_[period(c)] += roots_[c] * scores[c];
    for (std::size_t j = 0; j < periods; ++j) misses_[j] = counts_[j] > 0 ? misses_[j] / line_.volumes[j] : 0;
    for (std::size_t c = 0; c < past_; ++c) {
      residuals_[c] = scores[c] - roots_[c] * misses_[period(c)];
      sigmas_[period(c)] += residuals_[c] * residuals_[c];
    }
    line_.posterior_scales ? draw_posterior(key) : estimate_sigmas();
    for (std::size_t j = 0; j < periods; ++j)
      factors_[j] = line_.coefficients[j] + misses_[j] * (line_.posterior_scales ? sigmas_ : line_.scales)[j];
    return true;
  }

  void predict(const double* scores, double* amounts) override {
    const Places& terms = line_.future.terms;
    double cumulative = 0;
    for (std::size_t c = 0; c < future_; ++c) {
      if (c == 0 || terms[2 * c] != terms[2 * c - 2]) cumulative = line_.future.bases[c];
      const std::size_t j = terms[2 * c + 1];
      amounts[c] = (factors_[j] - 1) * cumulative + sigmas_[j] * sqrt(max(cumulative, 0.0)) * scores[c];
      cumulative += amounts[c];
    }
  }

 private:
  [[nodiscard]] std::size_t period(std::size_t cell) const { return line_.past.terms[2 * cell + 1]; }

  // These two turn each period's sum of squared residuals, in sigmas_, into its sigma.
  void estimate_sigmas() {
    for (std::size_t j = 0; j < sigmas_.size(); ++j)
      sigmas_[j] = counts_[j] > 1 ? line_.scales[j] * line_.scales[j] * sigmas_[j] / (counts_[j] - 1) : kNaN;
    extend_variances(sigmas_.data() + 1, sigmas_.size() - 1, false);
    for (double& sigma : sigmas_) sigma = is_nan(sigma) ? 0 : sqrt(sigma);
  }

  // A scaled inverse chi-square, with four degrees of freedom from a prior at the estimate.
  void draw_posterior(const DrawKey& key) {
    Block first, second;
    for (std::size_t start = 0; start < sigmas_.size(); start += kBlock) {
      const std::size_t n = std::min(kBlock, sigmas_.size() - start);
      RandomBlock random(key.seed, key.stream, key.draw * sigmas_.size() + start, n);
      random.exponentials(first);
      random.exponentials(second);
      for (std::size_t k = 0, j = start; k < n; ++k, ++j) {
        const double chi_square = sigmas_[j] + 2 * (first.values[k] + second.values[k]);
        sigmas_[j] = line_.scales[j] * sqrt((max(counts_[j] - 1, 0.0) + 4) / chi_square);
      }
    }
  }

  Values factors_, sigmas_, misses_, counts_, roots_;
};

}  // namespace deplife::reserving::DEPLIFE_ISA
