// The calibrated model. A cell's log mean is an offset plus four effects, the last of them times a slope.
// The effects are a linear map of coefficients whose priors are standard normal.
#pragma once

#include "copulas/spec.hpp"
#include "numerics/dispatch.hpp"
#include "reserving/lapack.hpp"
#include "reserving/ledger.hpp"

namespace deplife::reserving {

inline constexpr std::size_t kTerms = 4;

struct Predictor {
  Places terms;  // kTerms effects for each cell
  std::vector<double> slopes;
};

// The mode of the quasi-Poisson posterior by Newton's method, with Pearson's dispersion between the steps.
class Mode {
 public:
  struct Data {
    Predictor cells;
    std::vector<double> offsets;
    std::vector<double> amounts;
    double prior_dispersion = 0;
  };

  // `map` is effects x coefficients, by rows. `start` holds the cells' first log means.
  Mode(Data data, const double* map, std::size_t effects, std::size_t coefficients, std::vector<double> start,
       const Lapack& lapack);

  // Takes up to so many steps, and says whether it has converged.
  bool advance(std::size_t steps);

  // The likelihood's quadratic expansion in the coefficients, about 0.
  [[nodiscard]] const std::vector<double>& information() const { return information_; }
  [[nodiscard]] const std::vector<double>& score() const { return score_; }
  [[nodiscard]] const std::vector<double>& log_means() const { return log_means_; }
  [[nodiscard]] double dispersion() const { return dispersion_; }

 private:
  // Effects are mostly random walks, so the differences between the map's rows are sparse.
  struct Jump {
    std::size_t effect;
    std::size_t coefficient;
    double size;
  };

  void expand();
  void pull_back(std::vector<double>& by_effect, std::size_t width, std::vector<double>& out) const;
  double move_means(const std::vector<double>& coefficients);
  double move_dispersion(double parameters);

  Data data_;
  Lapack lapack_;
  std::size_t effects_;
  std::size_t size_;
  std::vector<Jump> jumps_;
  std::vector<double> log_means_, information_, score_, work_, half_;
  double dispersion_ = 0.02;
  double damping_ = 1;
  double change_ = 0;
};

// A line's posterior is a mixture of normals, one for each volatility.
struct Posterior {
  std::vector<double> thresholds;  // the running sums of the weights, without the last
  std::vector<double> loadings;    // volatilities x coefficients x effects
  std::vector<double> levels;      // future cells x volatilities: the median of the log mean
  double dispersion = 0;
  Predictor cells;
  Places slots;  // among the future cells of any line
  Ledger ledger;
};

// A whole number of the widest tiles in which the kernel multiplies the loadings.
inline constexpr std::size_t kEffectsMultiple = 40;

struct Forecast {
  std::vector<Posterior> lines;
  std::vector<copulas::Spec> copula;  // none for independence
  std::size_t coefficients = 0;
  std::size_t effects = 0;
  std::size_t slots = 0;
};

DEPLIFE_KERNEL(void predict(const Forecast& forecast, const Draws& draws))

}  // namespace deplife::reserving
