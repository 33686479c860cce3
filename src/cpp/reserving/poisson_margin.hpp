// The over-dispersed Poisson margin's part in a bootstrap draw. For kernels only.
#pragma once

#include "reserving/marginal_totals.hpp"
#include "reserving/margins.hpp"

namespace deplife::reserving::DEPLIFE_ISA {

class PoissonMargin final : public Margin {
 public:
  PoissonMargin(const Line& line, std::size_t origins)
      : Margin(line),
        origins_(origins),
        totals_(line.past.terms, origins, line.coefficients.size() - origins),
        dispersion_(line.scales[0]),
        factors_(line.coefficients),
        fitted_(padded(past_)),
        roots_(fitted_),
        amounts_(fitted_),
        means_(padded(std::max(past_, future_))),
        variations_(means_),
        places_(means_) {
    evaluate(line.past, fitted_);
    pass(past_, roots_.data(), [](const Vec& m) { return sqrt(abs(m)); }, fitted_.data());
  }

  // With a pool of residuals, the scores are uniform and pick from it.
  bool refit(const double* scores, const DrawKey& /*key*/) override {
    if (line_.pool.empty()) {
      draw_gammas(scores, fitted_.data(), past_, line_.scales[0], amounts_.data());
    } else {
      const auto size = static_cast<double>(line_.pool.size());
      const auto resampled = [&](const Vec& u, const Vec& m, const Vec& root) {
        return m + root * gather(line_.pool.data(), max(min(floor(u * size), Vec(size - 1)), Vec(0.0)));
      };
      pass(past_, amounts_.data(), resampled, scores, fitted_.data(), roots_.data());
    }
    std::copy(line_.coefficients.begin(), line_.coefficients.end(), factors_.begin());
    if (!totals_.fit(amounts_.data(), factors_.data(), 1e-5, 5000)) return false;
    if (!line_.pool.empty()) return true;
    evaluate(line_.past, means_);
    const auto pearson = [](const Vec& y, const Vec& m) {
      return select(m > Vec(0.0), (y - m) / sqrt(m), Vec(0.0));
    };
    pass(past_, residuals_.data(), pearson, amounts_.data(), means_.data());
    pass(past_, amounts_.data(), [](const Vec& r) { return r * r; }, residuals_.data());
    dispersion_ = block_sum(amounts_.data(), past_) / line_.scales[1];
    return *std::min_element(factors_.begin(), factors_.end()) >= 0;
  }

  void predict(const double* scores, double* amounts) override {
    evaluate(line_.future, means_);
    draw_gammas(scores, means_.data(), future_, dispersion_, amounts);
  }

 private:
  void evaluate(const Cells& cells, Values& means) const {
    for (std::size_t c = 0; c < cells.slots.size(); ++c)
      means[c] = factors_[cells.terms[2 * c]] * factors_[origins_ + cells.terms[2 * c + 1]];
  }

  // Gamma quantiles with variance dispersion x |mean|, and the mean's sign.
  void draw_gammas(const double* scores, const double* means, std::size_t n, double dispersion, double* out) {
    const std::size_t rows = line_.table.size() / kTableWidth;
    const auto last = static_cast<double>(rows - 1);
    const double greatest = std::expm1(last / kRowsPerLog);
    const auto variation = [&](const Vec& m) {
      return select(abs(m) * (greatest * greatest) > Vec(dispersion), sqrt(dispersion / abs(m)),
                    Vec(greatest));
    };
    pass(n, variations_.data(), variation, means);
    pass(n, places_.data(), [](const Vec& cv) { return kRowsPerLog * log(1.0 + cv); }, variations_.data());
    const auto log_ratio = [&](const Vec& z, const Vec& cv, const Vec& place) {
      const Vec row = min(floor(place), Vec(last - 1));
      const Vec low = look_up(row, z);
      return max(cv * mul_add(place - row, look_up(row + 1.0, z) - low, low), Vec(-200.0));
    };
    pass(n, out, log_ratio, scores, variations_.data(), places_.data());
    pass(n, out, [](const Vec& x, const Vec& m) { return m * exp(x); }, out, means);
  }

  std::size_t origins_;
  MarginalTotals totals_;
  double dispersion_;
  Values factors_, fitted_, roots_, amounts_, means_, variations_, places_;
};

}  // namespace deplife::reserving::DEPLIFE_ISA
