// What a contract pays at a time, as multiples of the chances that the model gives, in each view.
#pragma once

#include <array>
#include <tuple>

#include "life/book/contract.hpp"
#include "life/couple.hpp"

namespace deplife::life::DEPLIFE_ISA {

using Views = std::array<double, kViews>;

struct Worth {
  Views views{};
  std::array<double, kLegs> legs{};
};

// Multiples of the chances that x is alive, that y is, that both are, and that x would be if single.
struct Mix {
  double alive[2] = {};
  double both = 0;
  double single = 0;

  bool empty() const { return alive[0] == 0 && alive[1] == 0 && both == 0 && single == 0; }
  Mix operator+(const Mix& other) const {
    return {{alive[0] + other.alive[0], alive[1] + other.alive[1]}, both + other.both, single + other.single};
  }
  Mix operator-() const { return {{-alive[0], -alive[1]}, -both, -single}; }
};

// Who a policy can still pay, and what a share paid to them comes to.
struct Payable {
  bool couple = true;
  bool alive[2] = {true, true};
  double married = 1;

  // One life, or a member who turns out to be single, gets the share for both.
  Mix while_x_lives(double both, double x_only) const {
    if (!alive[0]) return {};
    if (!couple) return {{both, 0}};
    return {{married * x_only, 0}, alive[1] ? married * (both - x_only) : 0, (1 - married) * both};
  }
  Mix while_only_y_lives(double share) const {
    if (!alive[1]) return {};
    return {{0, married * share}, alive[0] ? -married * share : 0};
  }
  Mix mix_of(const Shares& shares) const {
    return while_x_lives(shares.both, shares.x_only) + while_only_y_lives(shares.y_only);
  }
};

inline void add_needs(const Mix& mix, View view, Needs& needs) {
  const bool joint = mix.both != 0;
  bool* own = view == kIndependent ? needs.plain : needs.alive;
  for (const int axis : {0, 1}) own[axis] = own[axis] || mix.alive[axis] != 0 || (joint && view != kModel);
  needs.both = needs.both || (joint && view == kModel);
  needs.plain[0] = needs.plain[0] || mix.single != 0;
}

// The least chance of both being alive that two lives' own chances allow.
template <class T>
DEPLIFE_INLINE T least_together(const T& x, const T& y) {
  return max(min(x, y) - (1.0 - max(x, y)), T(0.0));
}

// A couple's curves on a grid. One that was not asked for is all zeros.
struct Chances {
  const double* alive[2];
  const double* both;
  const double* plain[2];
  double plain_scale[2];

  Chances(const Curves& curves, const Needs& needs, const double* zeros)
      : alive{needs.alive[0] ? curves.alive[0].data() : zeros,
              needs.alive[1] ? curves.alive[1].data() : zeros},
        both(needs.both ? curves.both.data() : zeros),
        plain{needs.plain[0] ? curves.plain[0].data() : zeros,
              needs.plain[1] ? curves.plain[1].data() : zeros},
        plain_scale{curves.plain_scale[0], curves.plain_scale[1]} {}

  // These three return functions from a vector's first index to what is expected there.
  auto while_alive(int axis, const Mix& mix) const {
    return [own = alive[axis], xy = both, share = mix.alive[axis], joint = mix.both](std::size_t i) {
      return share * load(own + i) + joint * load(xy + i);
    };
  }
  auto on_model(const Mix& mix) const {
    return [x = alive[0], y = alive[1], xy = both, own = plain[0], mix,
            single = mix.single * plain_scale[0]](std::size_t i) {
      return mix.alive[0] * load(x + i) + mix.alive[1] * load(y + i) + mix.both * load(xy + i) +
             single * load(own + i);
    };
  }
  auto if_independent(const Mix& mix) const {
    return [x = plain[0], y = plain[1], first = plain_scale[0], second = plain_scale[1], mix](std::size_t i) {
      const Vec p = first * load(x + i);
      const Vec q = second * load(y + i);
      return (mix.alive[0] + mix.single + mix.both * q) * p + mix.alive[1] * q;
    };
  }

  // For a bound, the joint survival at each time is the extreme that the sign of its weight calls for.
  void expect(const Mix& mix, View view, std::size_t n, const double* signs, double* out) const {
    const auto write = [&](const auto& at) {
      for (std::size_t i = 0; i < n; i += kWidth) store(out + i, at(i));
    };
    if (view == kIndependent) return write(if_independent(mix));
    if (view == kModel || mix.both == 0) return write(on_model(mix));
    const auto apart = on_model({{mix.alive[0], mix.alive[1]}, 0, mix.single});
    const double direction = view == kUpper ? mix.both : -mix.both;
    write([&](std::size_t i) {
      const Vec x = load(alive[0] + i);
      const Vec y = load(alive[1] + i);
      const Vec sign = signs != nullptr ? direction * load(signs + i) : Vec(direction);
      const Vec joint =
          view == kSameMargins ? x * y : select(sign > Vec(0.0), min(x, y), least_together(x, y));
      return mul_add(Vec(mix.both), joint, apart(i));
    });
  }

  // No value at or after point i is larger than this.
  double envelope(const Mix& mix, View view, std::size_t i) const {
    const double own = plain[0][i] * plain_scale[0];
    const double x = view == kIndependent ? own : alive[0][i];
    const double y = view == kIndependent ? plain[1][i] * plain_scale[1] : alive[1][i];
    const double joint = view == kModel ? both[i] : (view == kUpper ? min(x, y) : x * y);
    return mix.alive[0] * x + mix.alive[1] * y + max(mix.both, 0.0) * joint + mix.single * own;
  }
};

// Each curve summed against a stream's weights. Every leg in every view is a combination of these.
class Sums {
 public:
  Sums(const Chances& at, const double* weights, std::size_t n, const Outputs& wanted, bool plain) {
    const auto model = [&](std::size_t i) {
      return std::array{load(at.alive[0] + i), load(at.alive[1] + i), load(at.both + i)};
    };
    if (plain) {
      add_up(weights, n,
             std::array{alive_, alive_ + 1, joint_ + kModel, plain_, plain_ + 1, joint_ + kIndependent},
             [&](std::size_t i) {
               const Vec x = at.plain_scale[0] * load(at.plain[0] + i);
               const Vec y = at.plain_scale[1] * load(at.plain[1] + i);
               return std::array{model(i)[0], model(i)[1], model(i)[2], x, y, x * y};
             });
    } else {
      add_up(weights, n, std::array{alive_, alive_ + 1, joint_ + kModel}, model);
    }
    if (wanted.views[kSameMargins] || wanted.views[kLower]) {
      add_up(weights, n, std::array{joint_ + kSameMargins, joint_ + kLower, joint_ + kUpper},
             [&](std::size_t i) {
               const Vec x = load(at.alive[0] + i);
               const Vec y = load(at.alive[1] + i);
               return std::array{x * y, least_together(x, y), min(x, y)};
             });
    }
  }

  double of(const Mix& mix, View view) const {
    const double* own = view == kIndependent ? plain_ : alive_;
    const int joint = view >= kLower && mix.both < 0 ? kLower + kUpper - view : view;
    return mix.alive[0] * own[0] + mix.alive[1] * own[1] + mix.both * joint_[joint] + mix.single * plain_[0];
  }

 private:
  // Several sums in one loop, as each alone would wait on its own additions.
  template <std::size_t N, class Values>
  DEPLIFE_INLINE static void add_up(const double* weights, std::size_t n, const std::array<double*, N>& out,
                                    const Values& values_at) {
    [&]<std::size_t... K>(std::index_sequence<K...>) {
      std::tuple sums{(static_cast<void>(K), Vec(0.0))...};
      for (std::size_t i = 0; i < n; i += kWidth) {
        const Vec weight = load(weights + i);
        const std::array<Vec, N> values = values_at(i);
        ((std::get<K>(sums) = mul_add(weight, values[K], std::get<K>(sums))), ...);
      }
      ((*out[K] = lane_sum(std::get<K>(sums))), ...);
    }(std::make_index_sequence<N>());
  }

  double alive_[2] = {};
  double plain_[2] = {};
  double joint_[kViews] = {};
};

}  // namespace deplife::life::DEPLIFE_ISA
