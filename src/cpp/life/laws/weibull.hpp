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

}  // namespace deplife::life::DEPLIFE_ISA
