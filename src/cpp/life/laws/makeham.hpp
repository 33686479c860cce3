// The hazard constant + exp(intercept + rate * age). Gompertz's law has no constant.
#pragma once

#include "life/laws/smooth.hpp"

namespace deplife::life::DEPLIFE_ISA {

// The part of the hazard at this age that is due to ageing, over the rate.
template <class T>
DEPLIFE_INLINE T makeham_level(const T& intercept, const T& rate, const T& age) {
  return min(exp(intercept + rate * age), T(kLargestHazard)) / rate;
}

// The hazard summed over the years `lived` up to that age.
template <class T>
DEPLIFE_INLINE T makeham_past(const T& constant, const T& level, const T& rate, const T& lived) {
  return constant * lived + level * exp_unit(-rate * lived).q;
}

class MakehamLife : public SmoothLife<MakehamLife> {
 public:
  MakehamLife() = default;
  MakehamLife(const Law& law, const Ages& ages) : constant_(law.parameters[0]), rate_(law.parameters[2]) {
    age_ = ages.today;
    level_ = makeham_level(law.parameters[1], rate_, age_);
    const double lived = age_ - max(ages.origin, 0.0);
    if (lived > 0) past_ = makeham_past(constant_, level_, rate_, lived);
  }

  void accumulate(const Grid& grid, double* cumulative, double* hazard) const {
    const double* growth = cumulative;
    if (grid.growth != nullptr) {
      growth = grid.growth->at(rate_, grid.offsets, grid.n);
    } else {
      pass(
          grid.n, cumulative, [rate = rate_](const Vec& offset) { return expm1(rate * offset); },
          grid.offsets);
    }
    const double early = grid.start == 0 ? 0.0 : min(level_ * expm1(rate_ * grid.start), kLargestHazard);
    const Vec level(level_ + early);
    const Vec before(early + constant_ * grid.start);
    const Vec constant(constant_);
    if (hazard != nullptr) {
      const Vec slope = level * rate_;
      pass(
          grid.n, hazard,
          [&](const Vec& g) { return min(mul_add(slope, g, slope + constant), Vec(kLargestHazard)); },
          growth);
    }
    pass(
        grid.n, cumulative,
        [&](const Vec& g, const Vec& offset) {
          return min(mul_add(level, g, mul_add(constant, offset, before)), Vec(kCertainDeath));
        },
        growth, grid.offsets);
  }

  Roughness roughness() const { return {2.5 * rate_, 0}; }

 private:
  double constant_ = 0;
  double rate_ = 1;
  double level_ = 0;
};

class MakehamHazard {
 public:
  MakehamHazard(const Law& law, Wanted wanted)
      : constant_(law.parameters[0]),
        intercept_(law.parameters[1]),
        rate_(law.parameters[2]),
        gompertz_(constant_ == 0 && !wanted[0]) {}

  static void read(double* /*ages*/, std::size_t /*n*/) {}

  void summed(const double* ages, std::size_t n, Sloped& out) const {
    const Vec constant(constant_);
    const Vec rate(rate_);
    const Vec level(intercept_ - log(rate_));
    const Vec dispersion(1 / rate_);
    for (std::size_t i = 0; i < n; i += kWidth) {
      const Vec age = load(ages + i);
      const Vec ageing = exp(mul_add(rate, age, level));
      store(out.value + i, mul_add(constant, age, ageing));
      store(out.slopes[0] + i, age);
      store(out.slopes[1] + i, ageing);
      store(out.slopes[2] + i, ageing * (age - dispersion));
    }
  }

  void log_force(const double* ages, std::size_t n, Sloped& out) const {
    for (std::size_t i = 0; i < n; i += kWidth) {
      const Vec age = load(ages + i);
      Vec logarithm = mul_add(Vec(rate_), age, Vec(intercept_));
      Vec share(1.0);  // of the force, that is due to ageing
      if (!gompertz_) {
        const Vec ageing = exp(logarithm);
        const Vec inverse = 1.0 / (constant_ + ageing);
        logarithm = -log(inverse);
        share = ageing * inverse;
        store(out.slopes[0] + i, inverse);
      }
      store(out.value + i, logarithm);
      store(out.slopes[1] + i, share);
      store(out.slopes[2] + i, share * age);
    }
  }

 private:
  double constant_;
  double intercept_;
  double rate_;
  bool gompertz_;
};

}  // namespace deplife::life::DEPLIFE_ISA
