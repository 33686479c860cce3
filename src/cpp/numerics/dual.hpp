// Forward differentiation: a strip of values with their exact derivatives in three directions.
//
// A formula written for Column also runs on Dual. Each operation is a short loop kept out of line, so
// such a formula compiles quickly. At a tie, min takes its first argument and max its second.
#pragma once

#include "numerics/column.hpp"

#ifdef _MSC_VER
#define DEPLIFE_OUT_OF_LINE __declspec(noinline) inline
#else
#define DEPLIFE_OUT_OF_LINE [[gnu::noinline]] inline
#endif

namespace deplife {
inline namespace DEPLIFE_SIMD_NAMESPACE {

struct alignas(64) Dual {
  static constexpr std::size_t kSize = 32;
  static constexpr std::size_t kDirections = 3;

  double values[kSize];
  double slopes[kDirections][kSize];

  Dual() = default;
  DEPLIFE_OUT_OF_LINE Dual(double constant) {
    fill(values, constant);
    for (double* slope : slopes) fill(slope, 0);
  }

  // An input that changes at `rate` in one direction. There must be at least one value.
  DEPLIFE_OUT_OF_LINE Dual(const double* from, std::size_t n, std::size_t direction, double rate) {
    if (n >= kSize) {
      evaluate_into(values, Span{from, kSize});
    } else {
      fill(values, from[n - 1]);
      for (std::size_t i = 0; i < n; ++i) values[i] = from[i];
    }
    for (std::size_t k = 0; k < kDirections; ++k) fill(slopes[k], k == direction ? rate : 0);
  }

  // Compilers copy and clear a kilobyte with string instructions, which take longer than the arithmetic.
  Dual(const Dual& other) { *this = other; }
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): each value is copied onto itself
  DEPLIFE_OUT_OF_LINE Dual& operator=(const Dual& other) {
    evaluate_into(values, other.value());
    for (std::size_t k = 0; k < kDirections; ++k) evaluate_into(slopes[k], other.slope(k));
    return *this;
  }
  ~Dual() = default;

  Span value() const { return {values, kSize}; }
  Span slope(std::size_t direction) const { return {slopes[direction], kSize}; }

 private:
  DEPLIFE_INLINE static void fill(double* strip, double value) {
    evaluate_into(strip, Expression<lazy::Constant>{{value}, kSize});
  }
};

// 1 where a comparison holds, and 0 elsewhere.
struct alignas(64) DualMask {
  double flags[Dual::kSize];
  auto holds() const { return Span{flags, Dual::kSize} > 0.5; }
};

// The dual number with these values, whose slopes in direction k are slope(k).
template <Columnar Value, class Slope>
DEPLIFE_INLINE Dual make_dual(const Value& value, const Slope& slope) {
  Dual result;
  evaluate_into(result.values, value);
  for (std::size_t k = 0; k < Dual::kDirections; ++k) evaluate_into(result.slopes[k], slope(k));
  return result;
}

// f(x), given f and its derivative at x.
DEPLIFE_OUT_OF_LINE Dual chain(const Dual& x, const Column& value, const Column& derivative) {
  return make_dual(value, [&](std::size_t k) { return derivative * x.slope(k); });
}

DEPLIFE_OUT_OF_LINE Dual operator+(const Dual& a, const Dual& b) {
  return make_dual(a.value() + b.value(), [&](std::size_t k) { return a.slope(k) + b.slope(k); });
}
DEPLIFE_OUT_OF_LINE Dual operator-(const Dual& a, const Dual& b) {
  return make_dual(a.value() - b.value(), [&](std::size_t k) { return a.slope(k) - b.slope(k); });
}
DEPLIFE_OUT_OF_LINE Dual operator-(const Dual& x) {
  return make_dual(-x.value(), [&](std::size_t k) { return -x.slope(k); });
}
DEPLIFE_OUT_OF_LINE Dual operator*(const Dual& a, const Dual& b) {
  return make_dual(a.value() * b.value(),
                   [&](std::size_t k) { return a.slope(k) * b.value() + a.value() * b.slope(k); });
}
DEPLIFE_OUT_OF_LINE Dual operator*(double a, const Dual& b) {
  return make_dual(a * b.value(), [&](std::size_t k) { return a * b.slope(k); });
}
inline Dual operator*(const Dual& a, double b) { return b * a; }
DEPLIFE_OUT_OF_LINE Dual operator/(const Dual& a, const Dual& b) {
  const Column ratio = a.value() / b.value();
  const Column inverse = 1.0 / b.value();
  return make_dual(ratio, [&](std::size_t k) { return (a.slope(k) - ratio * b.slope(k)) * inverse; });
}

DEPLIFE_OUT_OF_LINE DualMask operator<(const Dual& a, const Dual& b) {
  DualMask result;
  evaluate_into(result.flags, select(a.value() < b.value(), 1.0, 0.0));
  return result;
}
DEPLIFE_OUT_OF_LINE DualMask operator<(const Dual& a, double b) {
  DualMask result;
  evaluate_into(result.flags, select(a.value() < b, 1.0, 0.0));
  return result;
}
inline DualMask operator>(const Dual& a, const Dual& b) { return b < a; }
inline bool any(const DualMask& condition) { return any(condition.holds()); }

DEPLIFE_OUT_OF_LINE Dual select(const DualMask& condition, const Dual& yes, const Dual& no) {
  return make_dual(select(condition.holds(), yes.value(), no.value()),
                   [&](std::size_t k) { return select(condition.holds(), yes.slope(k), no.slope(k)); });
}
DEPLIFE_OUT_OF_LINE Dual min(const Dual& a, const Dual& b) { return select(b < a, b, a); }
DEPLIFE_OUT_OF_LINE Dual max(const Dual& a, const Dual& b) { return select(b < a, a, b); }
DEPLIFE_OUT_OF_LINE Dual max(const Dual& a, double b) {
  return make_dual(max(a.value(), b), [&](std::size_t k) { return select(a.value() < b, 0.0, a.slope(k)); });
}
DEPLIFE_OUT_OF_LINE Dual abs(const Dual& x) { return select(x < 0.0, -x, x); }

DEPLIFE_OUT_OF_LINE Dual sqrt(const Dual& x) {
  const Column root = sqrt(x.value());
  return chain(x, root, 0.5 / root);
}

DEPLIFE_OUT_OF_LINE Unit<Dual> exp_unit(const Dual& x) {
  const Unit<Column> power = exp_unit(x.value());
  return {chain(x, power.p, power.p), chain(x, power.q, -power.p)};
}
inline void exp_unit(const Dual& x, Dual& p, Dual& q) {
  const Unit<Dual> power = exp_unit(x);
  p = power.p;
  q = power.q;
}
DEPLIFE_OUT_OF_LINE Dual exp(const Dual& x) {
  const Column power = exp(x.value());
  return chain(x, power, power);
}
DEPLIFE_OUT_OF_LINE Dual expm1(const Dual& x) {
  const Unit<Column> power = exp_unit(x.value());
  return chain(x, -power.q, power.p);
}

DEPLIFE_OUT_OF_LINE Dual log(const Dual& x) { return chain(x, log(x.value()), 1.0 / x.value()); }
DEPLIFE_OUT_OF_LINE Dual log1p(const Dual& x) { return chain(x, log1p(x.value()), 1.0 / (1.0 + x.value())); }

DEPLIFE_INLINE Dual scaled_log1p(const Dual& factor, const Dual& x) { return factor * log1p(x); }

// The slopes, like the value, come from whichever of p and q is the smaller.
DEPLIFE_OUT_OF_LINE Dual log_unit(const Dual& p, const Dual& q) {
  const Column inverse = 1.0 / p.value();
  return make_dual(log_unit(p.value(), q.value()), [&](std::size_t k) {
    return select(abs(q.value()) < 0.5, -q.slope(k), p.slope(k)) * inverse;
  });
}

}  // namespace DEPLIFE_SIMD_NAMESPACE
}  // namespace deplife
