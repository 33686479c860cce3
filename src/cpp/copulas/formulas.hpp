// What a family's header is written with.
//
// A family is a struct; docs/copulas.md lists its members. Its bivariate formulas are a template on T,
// which is Column for values and Dual for values with derivatives. They are for the unreflected copula
// and rely on its two coordinates being exchangeable, unless `prepare` takes the axis and leaves what
// differs between them in the margin.
#pragma once

#include "copulas/spec.hpp"
#include "numerics/dual.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

template <class T>
inline constexpr bool kIsDual = std::is_same_v<T, Dual>;

// The type of theta, and of constants made from it.
template <class T>
using Parameter = std::conditional_t<kIsDual<T>, Dual, double>;

// The type of the parts of a Margin. The first two parts are always p and q.
template <class T>
using Part = std::conditional_t<kIsDual<T>, Dual, Slot>;

inline double value_of(double theta) { return theta; }
inline double value_of(const Dual& theta) { return theta.values[0]; }

// Where a formula cannot take a probability of 0, it takes this.
inline constexpr double kSmallest = 0x1p-1020;

// Closer than this to its value at independence, theta changes no digit of any result.
inline constexpr double kNegligibleTheta = 1e-22;

// ln p, finite and below 0 even at the ends.
DEPLIFE_INLINE auto inner_log(const auto& p, const auto& q) {
  return log_unit(max(p, kSmallest), max(q, kSmallest));
}

// a - b, from the probabilities or their complements, whichever holds more digits.
DEPLIFE_INLINE auto gap(const auto& a_p, const auto& a_q, const auto& b_p, const auto& b_q) {
  return select(a_p < 0.5, a_p - b_p, b_q - a_q);
}

// u + v - 1.
DEPLIFE_INLINE auto overlap(const auto& u, const auto& v) { return min(u.p, v.p) - min(u.q, v.q); }

// ln(1 + weight e^x), without overflow. The weight must be 1 to rounding wherever x > 600.
template <class T>
T softplus(const T& x, const auto& weight) {
  const T power = exp(min(x, 600.0));
  return log1p(weight * power) + max(x - 600.0, 0.0);
}

// ln|e^x - 1|.
inline Column log_expm1(const Column& x) {
  const Unit<Column> decay = exp_unit(-abs(x));
  return max(x, 0.0) + log_unit(decay.q, decay.p);
}

// w^theta + (1 - w)^theta - 1 for w <= 1/2, with its digits kept when theta = 1 + excess is near 1.
template <class T>
T power_sum_deficit(const T& w, const Parameter<T>& excess) {
  const T log_small = log(w);
  const T log_large = log1p(-w);
  const T small = w * expm1(excess * log_small);
  return small + (1.0 - w) * expm1(excess * log_large);
}

// The margin of a family built on a power of the coordinate, or of its complement.
template <class T>
struct PowerMargin {
  Part<T> p, q;
  Part<T> log;    // of the base
  Part<T> power;  // the base to the power theta
  Part<T> rest;   // 1 - power
};

// Below this a power has lost digits, or soon will.
inline constexpr double kSmallestPower = 1e-290;

// ln(1 + (1 - b) a / b) for powers a and b in [0, 1]. ln(a / b) is evaluated only if they underflow.
template <class T>
T log_excess(const auto& a, const auto& b, const auto& rest_of_b, const auto& log_ratio) {
  T result = log1p(rest_of_b * a / max(b, kSmallestPower));
  const auto underflows = min(a, b) < kSmallestPower;
  if (any(underflows)) result = select(underflows, softplus<T>(log_ratio, rest_of_b), result);
  return result;
}

}  // namespace deplife::copulas::DEPLIFE_ISA
