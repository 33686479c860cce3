// When a sum is good enough: its curves are resolved, and what it leaves out is negligible.
#pragma once

#include "life/book/mix.hpp"
#include "life/book/payment_rules.hpp"

namespace deplife::life::DEPLIFE_ISA {

inline constexpr double kProbabilityNoise = 2e-15;

// Under a rising hazard, the few who outlive a horizon this far ahead go on for less than this.
inline double years_beyond(double horizon) { return 0.5 + horizon / 20; }

// When payment to `mix` has very probably ended, from each life's horizon(axis).
template <class Horizon>
DEPLIFE_INLINE double horizon_of(const Mix& mix, const Horizon& horizon) {
  double to = mix.alive[0] != 0 || mix.single != 0 ? horizon(0) : 0;
  if (mix.alive[1] != 0) to = max(to, horizon(1));
  return mix.both > 0 ? max(to, min(horizon(0), horizon(1))) : to;
}

// `remainder` is an upper estimate of what comes after the time that `value` goes up to.
inline bool is_whole(double value, double remainder) { return !(remainder > 5e-10 * abs(value) + 1e-300); }

// The same for each view of a stream of n payments. After them, `beyond` at most is due to each survivor.
DEPLIFE_INLINE bool is_whole(const Chances& at, const Sums& sums, const Mix& all, const Mix& net,
                             const Outputs& wanted, std::size_t n, double beyond) {
  const auto ends = [&](const Mix& mix, View view) {
    return is_whole(sums.of(mix, view), beyond * at.envelope(mix, view, n - 1));
  };
  return ends(all, kModel) && (!wanted.views[kIndependent] || ends(net, kIndependent)) &&
         (!wanted.views[kSameMargins] || ends(net, kSameMargins)) &&
         (!wanted.views[kUpper] || ends(net, kUpper));
}

// What interpolation may cost, as estimated, relative to the value.
inline constexpr double kInterpolationTolerance = 1e-9;

// Whether interpolation has caught the curves that a result rests on.
struct Resolution {
  const PaymentRule& rule;
  const Chances& at;
  const Sums& sums;
  double* scratch;
  double tolerance = kInterpolationTolerance;

  DEPLIFE_INLINE bool of(const Mix& mix, View view) const {
    at.expect(mix, view, rule.size, nullptr, scratch);
    return rule.error(scratch) <= tolerance * sums.of(mix, view);
  }

  // A leg that is a fair part of the whole is as good as the whole and the other leg.
  bool of_legs(const Mix& own, const Mix& spouse) const {
    return of(spouse, kModel) && (3 * sums.of(own, kModel) >= sums.of(spouse, kModel) || of(own, kModel));
  }

  // True too for a view that is not wanted.
  DEPLIFE_INLINE bool of(View view, const Mix& own, const Mix& spouse, const Outputs& wanted) const {
    return !wanted.views[view] ||
           (of(own + spouse, view) && (view != kModel || !wanted.legs || of_legs(own, spouse)));
  }
};

inline constexpr View kInterpolatedViews[] = {kModel, kIndependent, kSameMargins};

}  // namespace deplife::life::DEPLIFE_ISA
