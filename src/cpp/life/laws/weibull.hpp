// Survival from birth of exp(-(age / scale)^shape).
#pragma once

#include "life/laws/smooth.hpp"

namespace deplife::life::DEPLIFE_ISA {

class WeibullLife : public SmoothLife<WeibullLife> {
 public:
  WeibullLife(const Law& law, const Ages& ages) : scale_(law.parameters[0]), shape_(law.parameters[1]) {
    age_ = ages.today;
    if (age_ <= 0) return;
    since_birth_ = min(exp(shape_ * log(age_ / scale_)), kLargestHazard);
    past_ =
        ages.origin > 0 ? -since_birth_ * expm1(shape_ * log1p((ages.origin - age_) / age_)) : since_birth_;
  }

  void accumulate(const Grid& grid, double* cumulative, double* hazard) const {
    const Vec start(grid.start);
    const Vec age(age_);
    const Vec shape(shape_);
    const Vec before(since_birth_);
    if (since_birth_ > 1e-30) {
      // Relative to today, so that a short time keeps its digits.
      const Vec inverse(1 / age_);
      pass(grid.n, cumulative, [&](const Vec& t) { return log1p((start + t) * inverse); }, grid.offsets);
      pass(
          grid.n, cumulative,
          [&](const Vec& l) { return min(before * expm1(shape * l), Vec(kCertainDeath)); }, cumulative);
    } else {
      const Vec inverse(1 / scale_);
      pass(grid.n, cumulative, [&](const Vec& t) { return log((age + start + t) * inverse); }, grid.offsets);
      pass(
          grid.n, cumulative, [&](const Vec& l) { return min(exp(shape * l), Vec(kCertainDeath)); },
          cumulative);
    }
    if (hazard == nullptr) return;
    const Vec at_birth(shape_ > 1 ? 0.0 : (shape_ == 1 ? 1 / scale_ : kLargestHazard));
    pass(
        grid.n, hazard,
        [&](const Vec& summed, const Vec& t) {
          const Vec then = age + start + t;
          return select(then > Vec(0.0), min(shape * (summed + before) / then, Vec(kLargestHazard)),
                        at_birth);
        },
        cumulative, grid.offsets);
  }

  Roughness roughness() const { return {0, 0, max(1.2 * shape_, 4.0), max(age_, 1e-15)}; }

 private:
  double scale_;
  double shape_;
  double since_birth_ = 0;
};

// Its readings are logarithms of age.
class WeibullHazard {
 public:
  WeibullHazard(const Law& law, Wanted /*wanted*/)
      : shape_(law.parameters[1]),
        log_scale_(log(law.parameters[0])),
        by_scale_(-shape_ / law.parameters[0]) {}

  static void read(double* ages, std::size_t n) {
    pass(n, ages, [](const Vec& age) { return log(max(age, Vec(1e-300))); }, ages);
  }

  void summed(const double* log_ages, std::size_t n, Sloped& out) const {
    const WeibullHazard law = *this;  // a copy that the stores below cannot alias
    for (std::size_t i = 0; i < n; i += kWidth) {
      const Vec relative = load(log_ages + i) - law.log_scale_;
      const Vec hazard = exp(law.shape_ * relative);
      store(out.value + i, hazard);
      store(out.slopes[0] + i, law.by_scale_ * hazard);
      store(out.slopes[1] + i, relative * hazard);
    }
  }

  void log_force(const double* log_ages, std::size_t n, Sloped& out) const {
    const Vec at_scale(log(shape_) - log_scale_);
    const Vec inverse(1 / shape_);
    for (std::size_t i = 0; i < n; i += kWidth) {
      const Vec relative = load(log_ages + i) - log_scale_;
      store(out.value + i, mul_add(Vec(shape_ - 1), relative, at_scale));
      store(out.slopes[0] + i, Vec(by_scale_));
      store(out.slopes[1] + i, relative + inverse);
    }
  }

 private:
  double shape_;
  double log_scale_;
  double by_scale_;
};

}  // namespace deplife::life::DEPLIFE_ISA
