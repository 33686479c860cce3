// Two lives joined by a copula.
#include <algorithm>
#include <functional>
#include <optional>

#include "life/couple.hpp"
#include "life/frank_path.hpp"
#include "life/patches.hpp"

namespace deplife::life::DEPLIFE_ISA {
namespace {

using copulas::DEPLIFE_ISA::Margins;
using copulas::DEPLIFE_ISA::Pair;

class CopulaCouple final : public Couple {
 public:
  CopulaCouple(const Model& model, const copulas::Bivariate& copula, double shock_rate, PatchStore* store)
      : Couple(model),
        spec_(copula),
        pair_(copula),
        store_(copulas::has_kinks(copula) ? nullptr : store),
        model_theta_(copula.theta),
        shock_rate_(shock_rate) {}

  void start(const Lives& lives) override {
    const bool dependent = spec_.family != copulas::Family::independence;
    const Anchor anchor = dependent ? model_.anchor : Anchor::valuation;
    bind(lives, anchor);
    const auto forgotten = [&](int axis) {
      return anchor == Anchor::valuation && lives.died[axis] <= lives.valued_at;
    };
    joined_ = dependent && !forgotten(0) && !forgotten(1);
    if (status_ != Status::fine || !joined_) return;
    for (const int axis : {0, 1}) today_[axis] = people_[axis].survival_today();
    swapped_ = model_.links_of(laws_[0]).role > model_.links_of(laws_[1]).role ? 1 : 0;
    const double theta = is_nan(lives.theta) ? model_theta_ : lives.theta;
    if (theta != spec_.theta) {
      spec_.theta = theta;
      pair_ = Pair(spec_);
    }
    if (copulas::has_kinks(spec_)) smooth_from_ = kInfinity;
  }

  void curves(const Grid& grid, const Needs& needs, Curves& out) override {
    for (const int axis : {0, 1}) {
      out.alive[axis].reserve(grid.n);
      if (needs.alive[axis] || needs.both || needs.plain[axis]) plain_curve(axis, grid, needs, out);
    }
    out.both.reserve(grid.n);
    // With the anchor at today, each life alone follows its law.
    const bool own_laws = !joined_ || (alive_[0] && alive_[1] && today_[0].q == 0 && today_[1].q == 0);
    Needs joint = needs;
    for (const int axis : {0, 1}) {
      if (!own_laws || !needs.alive[axis]) continue;
      scale(grid.n, out.plain[axis].data(), out.plain_scale[axis], out.alive[axis].data());
      joint.alive[axis] = false;
    }
    if (joined_ && (joint.alive[0] || joint.alive[1] || joint.both)) {
      joined_curves(grid, joint, out);
    } else if (needs.both) {
      const Vec first(out.plain_scale[0]), second(out.plain_scale[1]);
      pass(
          grid.n, out.both.data(), [&](const Vec& x, const Vec& y) { return (first * x) * (second * y); },
          out.plain[0].data(), out.plain[1].data());
    }
    if (shock_rate_ != 0) apply_shock(grid, needs, out);
  }

  void first_death_density(int axis, const Grid& grid, double* out) override {
    if (joined_) {
      joined_density(axis, grid, out);
    } else {
      plain_first_death_density(axis, grid, out);
    }
    if (shock_rate_ != 0) pass(grid.n, out, std::multiplies<>(), out, shock_survival(grid));
  }

  double hazard_factor(int axis) override {
    if (!joined_) return 1;
    for (const int k : {0, 1}) today_margins(k);
    Block top;
    if (alive_[1 - axis]) {
      conditional(axis, 1, margins_[0], margins_[1], top);
      cdf(1, margins_[0], margins_[1]);
    } else {
      pair_.logpdf(1, margins_[swapped_], margins_[1 - swapped_], top);
      top.values[0] = exp(top.values[0]);
      conditional(1 - axis, 1, margins_[0], margins_[1], result_);
    }
    return top.values[0] * inverse_of(result_.values[0]) * today_[axis].p;
  }

  void join(int axis, std::size_t n, const double* partner, double* levels) override {
    if (!joined_) return;
    const int given = 1 - axis;
    Block p, q;
    const Unit<double> other = today_[given];
    partner != nullptr ? scale(n, partner, other.p, p) : fill(n, p, other.p);
    pass(n, q, [&](const Vec& u) { return other.q + (other.p - u); }, p);
    pair_.margins(given ^ swapped_, n, p, q, margins_[given]);
    today_margins(axis);
    repeat(margins_[axis], 0, n, margins_[axis]);
    conditional(given, n, margins_[0], margins_[1], p);
    pass(n, p, std::multiplies<>(), p, levels);
    pass(n, q, [](const Vec& u) { return 1.0 - u; }, p);
    pair_.conditional_quantile(given ^ swapped_, n, margins_[given], p, q, levels);
    scale(n, levels, 1 / today_[axis].p, levels);
  }

 private:
  // A piece of the grid leaves room for today's point, which rides along at its end.
  static constexpr std::size_t kPiece = kBlock - kWidth;
  // Patches pay on long monthly streams. Their error, at its worst, is this share of the first probability.
  static constexpr std::size_t kFewestPatched = 96;
  static constexpr double kPatchTolerance = 4e-9;

  // The copula's first coordinate is the model's x, which is the policy's y where a wife comes first.
  void cdf(std::size_t n, const Margins& x, const Margins& y) {
    pair_.cdf(n, swapped_ != 0 ? y : x, swapped_ != 0 ? x : y, result_);
  }
  void conditional(int given, std::size_t n, const Margins& x, const Margins& y, double* out) const {
    pair_.conditional(given ^ swapped_, n, swapped_ != 0 ? y : x, swapped_ != 0 ? x : y, out);
  }

  const double* shock_survival(const Grid& grid) {
    double* spared = dead_[0].reserve(grid.n);
    pass(grid.n, spared, [&](const Vec& t) { return exp(-shock_rate_ * (grid.start + t)); }, grid.offsets);
    return spared;
  }

  void apply_shock(const Grid& grid, const Needs& needs, Curves& out) {
    const double* spared = shock_survival(grid);
    const auto apply = [&](Buffer& curve) {
      pass(grid.n, curve.data(), std::multiplies<>(), curve.data(), spared);
    };
    if (needs.alive[0] && is_nan(needs.x_until)) {
      apply(out.alive[0]);
    } else if (needs.alive[0]) {
      scale(grid.n, out.alive[0].data(), exp(-shock_rate_ * needs.x_until), out.alive[0].data());
    }
    if (needs.alive[1]) apply(out.alive[1]);
    if (needs.both) apply(out.both);
  }

  void joined_curves(const Grid& grid, const Needs& needs, Curves& out) {
    const bool together = alive_[0] && alive_[1];
    if (together && store_ != nullptr && FrankPath::serves(spec_)) return frank_curves(grid.n, needs, out);
    if (together && store_ != nullptr && spec_.theta == model_theta_ && grid.n >= kFewestPatched &&
        grid.step > 0 && grid.step < 0.1)
      return patched_curves(grid.n, needs, out);
    for (std::size_t first = 0; first < grid.n; first += kPiece) {
      const std::size_t n = std::min(kPiece, grid.n - first);
      together ? joint_curves(first, n, needs, out) : survivor_curve(alive_[0] ? 0 : 1, first, n, out);
    }
  }

  void frank_curves(std::size_t n, const Needs& needs, Curves& out) {
    if (!frank_ || frank_->theta() != spec_.theta) frank_.emplace(spec_.theta);
    const double* p[2];
    for (const int axis : {0, 1})
      p[axis] = needs.alive[axis] || needs.both ? out.plain[axis].data() : nullptr;
    const double today = frank_->start(today_[0].p, today_[1].p);
    frank_->trace(n, p[0], p[1], inverse_of(today), needs.alive[0] ? out.alive[0].data() : nullptr,
                  needs.alive[1] ? out.alive[1].data() : nullptr, needs.both ? out.both.data() : nullptr);
  }

  void patched_curves(std::size_t n, const Needs& needs, Curves& out) {
    Patches& patches = patches_ ? *patches_ : patches_.emplace(spec_, *store_);
    const double today = patches.start(today_[swapped_].p, today_[1 - swapped_].p);
    const double inverse = inverse_of(today);
    // A share that is paid after a death can be worth as little as the chance of one.
    double size = today;
    for (const int axis : {0, 1}) {
      if (!needs.alive[axis] && !needs.both) continue;
      const double* p = out.plain[axis].data();
      patches.follow(axis ^ swapped_, n, p);
      size = min(size, today * out.plain_scale[axis] * min(p[0], 4 * (today_[axis].p - p[n - 1])));
    }
    const auto trace = [&](bool x_moves, bool y_moves, Buffer& curve) {
      if (swapped_ != 0) std::swap(x_moves, y_moves);
      patches.trace(x_moves, y_moves, kPatchTolerance * size, inverse, curve.data());
    };
    if (needs.alive[0]) trace(true, false, out.alive[0]);
    if (needs.alive[1]) trace(false, true, out.alive[1]);
    if (needs.both) trace(true, true, out.both);
  }

  void joined_density(int axis, const Grid& grid, double* out) {
    for (const int k : {0, 1}) plain_curve(k, grid, {}, scratch_);
    people_[axis].accumulate(grid, scratch_.both.reserve(grid.n), out);
    pass(grid.n, out, std::multiplies<>(), out, scratch_.plain[axis].data());
    for (std::size_t first = 0; first < grid.n; first += kPiece) {
      const std::size_t n = std::min(kPiece, grid.n - first);
      for (const int k : {0, 1}) take_margins(k, first, n, scratch_);
      cdf(n + 1, margins_[0], margins_[1]);
      const Vec inverse(inverse_of(result_.values[n]));
      conditional(axis, n, margins_[0], margins_[1], result_);
      // The conditional need not exist where nobody is left to die.
      pass(
          n, out + first,
          [&](const Vec& deaths, const Vec& p) {
            return select(deaths > Vec(0.0), deaths * p * inverse, Vec(0.0));
          },
          out + first, result_);
    }
  }

  // The margins of a piece of the survival curve, followed by today's.
  void take_margins(int axis, std::size_t first, std::size_t n, Curves& survival) {
    double* p = survival.plain[axis].data() + first;
    double* q = dead_[axis].data() + first;
    // Whole, aligned vectors: a load that straddles two stores would have to wait for both.
    const std::size_t at = n / kWidth * kWidth;
    const Mask kept = lane_numbers() < Vec(static_cast<double>(n - at));
    const Vec next_p = load(p + at);
    const Vec next_q = load(q + at);
    store(p + at, select(kept, next_p, Vec(today_[axis].p)));
    store(q + at, select(kept, next_q, Vec(today_[axis].q)));
    pair_.margins(axis ^ swapped_, n + 1, p, q, margins_[axis]);
    store(p + at, next_p);
    store(q + at, next_q);
  }

  void today_margins(int axis) {
    double p[kWidth];
    double q[kWidth];
    fill(1, p, today_[axis].p);
    fill(1, q, today_[axis].q);
    pair_.margins(axis ^ swapped_, 1, p, q, margins_[axis]);
  }

  // Divides by the value at today's point.
  void condition(std::size_t n, double* out) { scale(n, result_, inverse_of(result_.values[n]), out); }

  void joint_curves(std::size_t first, std::size_t n, const Needs& needs, Curves& out) {
    std::size_t today_at[2] = {n, n};
    for (const int axis : {0, 1}) {
      if (needs.alive[axis] || needs.both) {
        take_margins(axis, first, n, out);
      } else {
        today_margins(axis);
        today_at[axis] = 0;
      }
    }
    if (needs.both) {
      cdf(n + 1, margins_[0], margins_[1]);
      condition(n, out.both.data() + first);
    }
    for (const int axis : {0, 1}) {
      if (!needs.alive[axis]) continue;
      repeat(margins_[1 - axis], today_at[1 - axis], n + 1, fixed_);
      cdf(n + 1, axis == 0 ? margins_[0] : fixed_, axis == 0 ? fixed_ : margins_[1]);
      condition(n, out.alive[axis].data() + first);
    }
  }

  void survivor_curve(int axis, std::size_t first, std::size_t n, Curves& out) {
    take_margins(axis, first, n, out);
    today_margins(1 - axis);
    repeat(margins_[1 - axis], 0, n + 1, fixed_);
    conditional(1 - axis, n + 1, axis == 0 ? margins_[0] : fixed_, axis == 0 ? fixed_ : margins_[1], result_);
    condition(n, out.alive[axis].data() + first);
  }

  Margins margins_[2];
  Margins fixed_;
  Block result_;
  std::optional<Patches> patches_;
  std::optional<FrankPath> frank_;
  Curves scratch_;
  Unit<double> today_[2] = {};
  copulas::Bivariate spec_;
  Pair pair_;
  PatchStore* store_;
  double model_theta_;
  double shock_rate_;
  int swapped_ = 0;
  bool joined_ = false;
};

}  // namespace

std::unique_ptr<Couple> make_copula_couple(const Model& model, const copulas::Bivariate& copula,
                                           double shock_rate, PatchStore* patches) {
  return std::make_unique<CopulaCouple>(model, copula, shock_rate, patches);
}

}  // namespace deplife::life::DEPLIFE_ISA
