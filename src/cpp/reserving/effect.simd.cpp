#include "reserving/effect.hpp"

#include <algorithm>
#include <vector>

#include "numerics/threads.hpp"
#include "reserving/integrand.hpp"

namespace deplife::reserving::DEPLIFE_ISA {
namespace {

constexpr double kMostNodes = 1 << 17;

// Evaluates one model at point after point. Derivatives are moments under the posterior of the effect:
// the gradient is the mean of the nodes' gradients, and the Hessian adds their covariance.
class Integrator {
 public:
  Integrator(const EffectModel& model, double spread) : model_(model), prior_(model.prior, spread) {
    if (model.rule == Rule::fixed) place_quantiles();
  }

  void move_to(double residual, double sigma, double spread) {
    residual_ = residual;
    sigma_ = sigma;
    if (spread == prior_.spread()) return;
    prior_ = EffectPrior(model_.prior, spread);
    if (model_.rule == Rule::fixed) place_quantiles();
  }

  double log_density() {
    if (model_.rule == Rule::fixed) {
      weigh();
    } else if (const Integrand integrand(model_.shift, prior_, residual_, sigma_);
               model_.rule == Rule::adaptive) {
      place_hermite(integrand);
      weigh();
    } else {
      refine(integrand, integrand.range(), [&] {
        weigh();
        return imbalance(weights_);
      });
    }
    return log_density_;
  }

  // log_density() of a fixed rule at up to kWidth points of one spread, each in a lane.
  void log_densities(const double* residuals, const double* sigmas, std::size_t count, double* out) {
    double own[2][kWidth];
    for (std::size_t lane = 0; lane < kWidth; ++lane) {
      own[0][lane] = residuals[std::min(lane, count - 1)];
      own[1][lane] = sigmas[std::min(lane, count - 1)];
    }
    const Vec residual = load(own[0]), inverse = 1.0 / load(own[1]);
    const Vec curvature = -0.5 * inverse * inverse;
    // No weight is above 1, so the terms need no common scale unless they underflow.
    Vec total(0.0);
    for (std::size_t k = 0; k < count_; ++k) {
      const Vec gap = residual - shifts_[k];
      total += decay(mul_add(gap * gap, curvature, Vec(log_weights_[k])));
    }
    store(own[0], total);
    store(own[1], log(total * inverse) - kLogRootTwoPi);
    for (std::size_t lane = 0; lane < count; ++lane) {
      move_to(residuals[lane], sigmas[lane], prior_.spread());
      out[lane] = own[0][lane] > 1e-250 ? own[1][lane] : log_density();
    }
  }

  // Rows 1 to 12 of Output::derivatives, after log_density().
  void moments(double* out, std::size_t stride) const {
    const double inverse = 1 / sigma_;
    const auto each_node = [&](const auto& visit) {
      for (std::size_t k = 0; k < count_; k += kWidth) {
        const Vec weight = load(&weights_[k]);
        const Mask counts = weight > Vec(1e-200);
        const Vec e = select(counts, load(&noise_[k]), Vec(0.0));
        const Vec move = select(counts, load(&moves_[k]) * inverse, Vec(0.0));
        const Vec gradient[3] = {-e, e * e, load(&scores_[k]) + e * move};
        visit(k, weight, e, move, gradient);
      }
    };
    Vec sums[6];
    std::fill_n(sums, 6, Vec(0.0));
    each_node([&](std::size_t k, const Vec& weight, const Vec& e, const Vec& move, const Vec* gradient) {
      for (std::size_t a = 0; a < 3; ++a) sums[a] += weight * gradient[a];
      sums[3] += weight * move;
      sums[4] += weight * move * e;
      sums[5] += weight * (load(&score_slopes_[k]) - move * move + e * load(&move_slopes_[k]) * inverse);
    });
    double mean[6];
    for (std::size_t a = 0; a < 6; ++a) mean[a] = lane_sum(sums[a]) / total_;
    std::fill_n(sums, 6, Vec(0.0));
    each_node([&](std::size_t, const Vec& weight, const Vec&, const Vec&, const Vec* gradient) {
      for (std::size_t a = 0, pair = 0; a < 3; ++a) {
        for (std::size_t b = a; b < 3; ++b)
          sums[pair++] += weight * (gradient[a] - mean[a]) * (gradient[b] - mean[b]);
      }
    });
    const double own[6] = {-1, -2 * mean[0], mean[3], -2 * mean[1], -2 * mean[4], mean[5]};
    const double unit[3] = {inverse, 1, 1};
    for (std::size_t a = 0, pair = 0; a < 3; ++a) {
      out[(1 + a) * stride] = mean[a] * unit[a] - (a == 1 ? 1 : 0);
      for (std::size_t b = a; b < 3; ++b, ++pair) {
        const double second = (own[pair] + lane_sum(sums[pair]) / total_) * unit[a] * unit[b];
        out[(4 + 3 * a + b) * stride] = out[(4 + 3 * b + a) * stride] = second;
      }
    }
  }

  Unit<double> tails() {
    if (model_.rule == Rule::fixed) {
      mix_noise_tails();
      return sum_tails(0);
    }
    // Integrate over whichever factor is narrower, against the other's distribution function.
    const Integrand integrand(model_.shift, prior_, residual_, sigma_);
    const Interval by_prior = integrand.prior_range();
    Interval by_noise = integrand.noise_range();
    if (by_noise.low == -kInfinity)
      by_noise.low = min(min(log(sigma_), by_noise.high), integrand.mode()) - Integrand::kDepth;
    const double cost_per_node = prior_.is_gamma() ? 20 : 2;
    const bool over_prior = by_prior.high - by_prior.low < cost_per_node * (by_noise.high - by_noise.low);
    const double below_all = over_prior ? 0 : normal_cdf((least_shift(model_.shift) - residual_) / sigma_).p;
    Unit<double> result{};
    refine(integrand, over_prior ? by_prior : by_noise, [&] {
      over_prior ? mix_noise_tails() : mix_prior_tails();
      result = sum_tails(below_all);
      return imbalance(result.p < result.q ? weights_ : noise_);
    });
    return result;
  }

 private:
  using Values = std::vector<double>;

  void resize(std::size_t count) {
    count_ = count;
    if (padded(count) <= places_.size()) return;
    for (Values* values : {&places_, &shifts_, &log_weights_, &scores_, &score_slopes_, &moves_,
                           &move_slopes_, &noise_, &weights_})
      values->resize(padded(count));
  }

  void silence_padding() {
    std::fill(log_weights_.data() + count_, log_weights_.data() + padded(count_), -kInfinity);
  }

  // Nodes that move with s, under fixed weights.
  void place_quantiles() {
    resize(model_.node_count);
    for (std::size_t k = 0; k < count_; ++k) {
      const auto v = prior_.quantile(model_.nodes[k]);
      const auto g = shift_at(model_.shift, v.value);
      shifts_[k] = g.value;
      moves_[k] = g.slope * v.slope;
      move_slopes_[k] = g.bend * v.slope * v.slope + g.slope * v.bend;
      log_weights_[k] = model_.log_weights[k];
    }
    silence_padding();
  }

  // Nodes that stay at places_, under weights that change with s.
  void apply_prior() {
    for (std::size_t k = 0; k < count_; k += kWidth) {
      const Vec v = load(&places_[k]);
      const auto prior = prior_.log_density(v);
      store(&shifts_[k], shift_at(model_.shift, v).value);
      store(&log_weights_[k], load(&log_weights_[k]) + prior.value);
      store(&scores_[k], prior.slope);
      store(&score_slopes_[k], prior.bend);
    }
    silence_padding();
  }

  void place_hermite(const Integrand& integrand) {
    resize(model_.node_count);
    const double log_scale = log(integrand.width()) + kLogRootTwoPi;
    for (std::size_t k = 0; k < count_; ++k) {
      const double z = model_.nodes[k];
      places_[k] = integrand.mode() + integrand.width() * z;
      log_weights_[k] = model_.log_weights[k] + 0.5 * z * z + log_scale;
    }
    apply_prior();
  }

  // The trapezoid rule converges geometrically here: an error of e at twice the step leaves about e^2.
  template <class Evaluate>
  void refine(const Integrand& integrand, Interval range, const Evaluate& evaluate) {
    double count = (range.high - range.low) / integrand.step(range);
    if (!(count > 1 && count < kMostNodes)) {
      // Only a point thousands of deviations out gets here, and its integrand is one sharp peak.
      range = {integrand.mode() - 40 * integrand.width(), integrand.mode() + 40 * integrand.width()};
      count = 160;
    }
    const double tolerance = 1e-7 + 1e-14 * integrand.budget();
    for (;; count *= 2) {
      // A multiple of the widest vector, so that every instruction set uses the same nodes.
      resize(static_cast<std::size_t>(count) / 8 * 8 + 8);
      step_ = (range.high - range.low) / static_cast<double>(count_);
      for (std::size_t k = 0; k < count_; ++k)
        places_[k] = range.low + step_ * (static_cast<double>(k) + 0.5);
      std::fill_n(log_weights_.data(), count_, log(step_));
      apply_prior();
      if (!(evaluate() > tolerance) || count > kMostNodes) return;
    }
  }

  // How far the odd nodes and the even nodes disagree.
  [[nodiscard]] double imbalance(const Values& terms) const {
    double even = 0, odd = 0;
    for (std::size_t k = 0; k < count_; k += 2) {
      even += terms[k];
      odd += terms[k + 1];
    }
    return abs(even - odd) / (even + odd + 1e-290);
  }

  void weigh() {
    const double inverse = 1 / sigma_;
    const Vec residual(residual_);
    Vec tops(-kInfinity);
    pass(count_, noise_.data(), [&](const Vec& g) { return (residual - g) * inverse; }, shifts_.data());
    pass(
        count_, weights_.data(),
        [&](const Vec& e, const Vec& w) {
          const Vec log_weight = w - 0.5 * e * e;
          tops = max(tops, log_weight);
          return log_weight;
        },
        noise_.data(), log_weights_.data());
    const double top = lane_max(tops);
    pass(
        count_, weights_.data(), [top](const Vec& w) { return exp(max(w - top, Vec(-700.0))); },
        weights_.data());
    total_ = block_sum(weights_.data(), count_);
    log_density_ = top + log(total_ * inverse) - kLogRootTwoPi;
  }

  // These two leave each node's part of the lower tail in weights_, and of the upper tail in noise_.
  void mix_noise_tails() {
    for (std::size_t k = 0; k < count_; k += kWidth) {
      const Vec weight = exp(load(&log_weights_[k]));
      const auto [p, q] = normal_cdf<Vec>((residual_ - load(&shifts_[k])) / sigma_);
      store(&weights_[k], weight * p);
      store(&noise_[k], weight * q);
    }
  }

  void mix_prior_tails() {
    const auto noise_density = [&](const Vec& v) {
      const auto g = shift_at(model_.shift, v);
      const Vec e = (residual_ - g.value) / sigma_;
      return g.slope * (step_ / sigma_) * exp(-0.5 * e * e - kLogRootTwoPi);
    };
    pass(count_, weights_.data(), noise_density, places_.data());
    for (std::size_t k = 0; k < count_; ++k) {
      const auto [p, q] = prior_.cdf(places_[k]);
      noise_[k] = weights_[k] * q;
      weights_[k] *= p;
    }
  }

  [[nodiscard]] Unit<double> sum_tails(double extra_above) const {
    const double p = block_sum(weights_.data(), count_);
    const double q = block_sum(noise_.data(), count_) + extra_above;
    // The range is chosen for the smaller tail, which the side of the prior's mode tells if both underflow.
    const bool lower = p + q > 0.5 ? p < q : residual_ < shift_at(model_.shift, prior_.mode()).value;
    return lower ? Unit<double>{p, 1 - p} : Unit<double>{1 - q, q};
  }

  const EffectModel& model_;
  EffectPrior prior_;
  double residual_ = 0;
  double sigma_ = 1;
  std::size_t count_ = 0;
  double step_ = 0;
  double total_ = 0;
  double log_density_ = 0;
  Values places_, shifts_, log_weights_;
  Values scores_, score_slopes_;  // derivatives of a node's log-weight in ln s
  Values moves_, move_slopes_;    // derivatives of its shift in ln s
  Values noise_, weights_;
};

}  // namespace

void integrate_effect(const EffectModel& model, const EffectPoints& points, Output output, double* out) {
  const bool shares_nodes =
      model.rule == Rule::fixed && output == Output::density &&
      std::all_of(points.spread, points.spread + points.n, [&](double s) { return s == points.spread[0]; });
  parallel_for(points.n, 512, [&](std::size_t begin, std::size_t end) {
    Integrator integrator(model, points.spread[begin]);
    if (shares_nodes) {
      for (std::size_t i = begin; i < end; i += kWidth)
        integrator.log_densities(points.residual + i, points.sigma + i,
                                 std::min<std::size_t>(kWidth, end - i), out + i);
      return;
    }
    for (std::size_t i = begin; i < end; ++i) {
      integrator.move_to(points.residual[i], points.sigma[i], points.spread[i]);
      if (output == Output::tails) {
        const auto [p, q] = integrator.tails();
        out[i] = p;
        out[points.n + i] = q;
      } else {
        out[i] = integrator.log_density();
        if (output == Output::derivatives) integrator.moments(out + i, points.n);
      }
    }
  });
}

}  // namespace deplife::reserving::DEPLIFE_ISA
