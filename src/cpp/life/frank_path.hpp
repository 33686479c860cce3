// Frank's copula along two survival curves, the case that most books have, to a relative 1e-12.
//
// With A and B for 1 - exp(-theta u) and 1 - exp(-theta v), the cdf is -ln(1 - AB / G) / theta. Both
// functions are short polynomials where their arguments are small, as they are in the late years.
#pragma once

#include <numbers>

#include "copulas/spec.hpp"
#include "life/grid.hpp"

namespace deplife::life::DEPLIFE_ISA {

class FrankPath {
 public:
  // Beyond this theta, 1 - AB / G loses digits.
  static bool serves(const copulas::Bivariate& copula) {
    return copula.family == copulas::Family::frank && copula.flip_u == copula.flip_v &&
           abs(copula.theta) <= 8 && abs(copula.theta) > 1e-6;
  }

  explicit FrankPath(double theta) : theta_(theta), inverse_(1 / theta), scale_(-1 / expm1(-theta)) {}

  double theta() const { return theta_; }

  // A or B, and the cdf from the two, for a couple in each lane; and taking up one of those couples.
  DEPLIFE_INLINE Vec rise_of(const Vec& p) const {
    return abs(theta_) <= 16 * kRiseReach ? rise<4>(theta_ * p) : rise<5>(theta_ * p);
  }
  DEPLIFE_INLINE Vec cdf_of(const Vec& a, const Vec& b) const {
    return -inverse_ * log_less(a * (scale_ * b));
  }
  void resume(double a, double b) {
    today_[0] = a;
    today_[1] = b;
  }

  // Takes up a couple, and returns the cdf today.
  double start(double u, double v) {
    today_[0] = rise(u);
    today_[1] = rise(v);
    const double z = today_[0] * scale_ * today_[1];
    if (abs(z) <= kSmallLogReach) return inverse_ * z * polynomial(z, kSmallLogTerms);
    double logarithm[kWidth];
    store(logarithm, log_less(Vec(z)));
    return -inverse_ * logarithm[0];
  }

  // `factor` times the cdf with v as today, with u as today, and with both moving. Null for what is not
  // wanted.
  void trace(std::size_t n, const double* u, const double* v, double factor, double* x, double* y,
             double* both) {
    double* a = rises_[0].reserve(n);
    double* b = rises_[1].reserve(n);
    if (u != nullptr) rises(n, u, a);
    if (v != nullptr) rises(n, v, b);
    factor *= inverse_;
    if (x != nullptr)
      logarithms(n, factor, x, [a, z = scale_ * today_[1]](const auto& at) { return at(a) * z; });
    if (y != nullptr)
      logarithms(n, factor, y, [b, z = scale_ * today_[0]](const auto& at) { return at(b) * z; });
    if (both != nullptr)
      logarithms(n, factor, both, [a, b, z = scale_](const auto& at) { return at(a) * z * at(b); });
  }

 private:
  // Chebyshev fits: (1 - exp(-x)) / x near and very near 0; -ln(1 - z) / z near 0; 2 atanh(s) / s in s^2.
  static constexpr double kRiseReach = 0.35;
  static constexpr double kRiseTerms[] = {1.0,
                                          -0.4999999999978138,
                                          0.16666666666646798,
                                          -0.041666666904604285,
                                          0.00833333335495731,
                                          -0.0013888818977515853,
                                          0.00019841206303368908,
                                          -2.487764798531672e-05,
                                          2.762645049050251e-06};
  static constexpr double kSmallRiseReach = 0.03;
  static constexpr double kSmallRiseTerms[] = {1.0, -0.49999999964843045, 0.16666666661644267,
                                               -0.04166822919177851, 0.008333556550409248};
  static constexpr double kSmallLogReach = 0.02;
  static constexpr double kSmallLogTerms[] = {1.0000000000002858,  0.5000000000002501, 0.3333333204704106,
                                              0.24999998874479806, 0.2000857442957176, 0.1667416936758364};
  static constexpr double kLogTerms[] = {1.9999999999999465,  0.6666666667971963,  0.3999999484730419,
                                         0.28572170986780887, 0.22174038511684124, 0.19611286237866007};

  // 1 - exp(-theta p), from that of p halved a few times.
  template <int Doublings, class T>
  DEPLIFE_INLINE static T rise(const T& x) {
    const T small = x * (1.0 / (1 << Doublings));
    T risen = small * polynomial(small, kRiseTerms);
    for (int k = 0; k < Doublings; ++k) risen = risen * (2.0 - risen);
    return risen;
  }
  double rise(double p) const {
    return abs(theta_) <= 16 * kRiseReach ? rise<4>(theta_ * p) : rise<5>(theta_ * p);
  }

  // The curves fall, so a vector's first entry is its largest.
  void rises(std::size_t n, const double* p, double* out) const {
    const Vec theta(theta_);
    const double size = 1 / abs(theta_);
    std::size_t i = 0;
    const auto down_to = [&](double least, const auto& formula) {
      for (; i < n && p[i] > least; i += kWidth) store(out + i, formula(theta * load(p + i)));
    };
    down_to(16 * kRiseReach * size, [](const Vec& x) { return rise<5>(x); });
    down_to(kRiseReach * size, [](const Vec& x) { return rise<4>(x); });
    down_to(kSmallRiseReach * size, [](const Vec& x) { return rise<0>(x); });
    down_to(-1, [](const Vec& x) { return x * polynomial(x, kSmallRiseTerms); });
  }

  // ln(1 - z), with none of the guards that a general logarithm needs.
  DEPLIFE_INLINE static Vec log_less(const Vec& z) {
#ifdef DEPLIFE_XSIMD_ARCH
    const Bits biased = detail::biased_exponent(1.0 - z);
    const Vec inverse = detail::inverse_power(biased);
    const Vec f = (inverse - 1.0) - z * inverse;
    const Vec s = f / (2.0 + f);
    return mul_add(s, polynomial(s * s, kLogTerms), std::numbers::ln2 * detail::unbiased(biased));
#else
    return log1p(-z);
#endif
  }

  template <class Argument>
  DEPLIFE_INLINE static void logarithms(std::size_t n, double factor, double* out, const Argument& z_of) {
    std::size_t i = 0;
    const auto first = [&i](const double* values) { return values[i]; };
    const auto vector = [&i](const double* values) { return load(values + i); };
    for (; i < n && abs(z_of(first)) > kSmallLogReach; i += kWidth)
      store(out + i, -factor * log_less(z_of(vector)));
    for (; i < n; i += kWidth)
      store(out + i, factor * z_of(vector) * polynomial(z_of(vector), kSmallLogTerms));
  }

  double theta_;
  double inverse_;
  double scale_;  // 1 / G
  double today_[2] = {};
  Buffer rises_[2];
};

}  // namespace deplife::life::DEPLIFE_ISA
