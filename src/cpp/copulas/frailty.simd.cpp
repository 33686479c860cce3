#include "copulas/frailty.hpp"

#include <numbers>

#include "copulas/generator.hpp"
#include "numerics/random.hpp"

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

struct TwoColumns {
  Column first;
  Column second;
};

TwoColumns two_uniforms(const Draws& draws) {
  TwoColumns result{Column(draws.n), Column(draws.n)};
  RandomBlock random(draws.seed, draws.stream, draws.first_row, draws.n);
  random.uniforms(result.first.data());
  random.uniforms(result.second.data());
  return result;
}

// One proposal of Marsaglia and Tsang (2000), for shape >= 1; NaN where it is rejected.
Column propose_gamma(double shape, const Draws& draws) {
  auto [normal, level] = two_uniforms(draws);
  normal_quantiles(draws.n, normal.data(), normal.data());
  const double centre = shape - 1.0 / 3;
  const Column step = max(normal * (1 / sqrt(9 * centre)), -1.0);
  const Column log_cube = 3.0 * log1p(step);
  const auto cube_less_one = step * (3.0 + step * (3.0 + step));
  // For a huge shape the bound is rounding noise about 0, and every proposal is as good as accepted.
  const Column bound = 0.5 * normal * normal + centre * (log_cube - cube_less_one);
  return select(log(level) < (shape > 1e12 ? 0.0 : 1.0) * bound, log(centre) + log_cube, kNaN);
}

struct SineSeries {
  double terms[11] = {std::numbers::pi};
  constexpr SineSeries() {
    for (int k = 1; k < 11; ++k)
      terms[k] = -terms[k - 1] * std::numbers::pi * std::numbers::pi / (2 * k * (2 * k + 1));
  }
};

// sin(pi x) on [0, 1].
Column sin_pi(const Column& x) {
  static constexpr SineSeries kSeries;
  Column result(x.n);
  const auto formula = [](const Vec& angle) {
    const Vec near = min(angle, 1.0 - angle);
    return near * polynomial(Vec(near * near), kSeries.terms);
  };
  pass(x.n, result.data(), formula, x.data());
  return result;
}

// Kanter (1975).
Column log_stable(double alpha, const Column& angle, const Column& uniform) {
  const Column whole = sin_pi(angle);
  const Column exponential = -log(uniform);
  const Column first = log(sin_pi(alpha * angle) / whole);
  return first + (1 - alpha) / alpha * log(sin_pi((1 - alpha) * angle) / (whole * exponential));
}

// ln(1 + floor(E / rate)) for an exponential E: the trials up to a first success.
Column log_geometric(const Column& log_rate, const Column& uniform) {
  constexpr double kLogWhole = 36;  // larger doubles have no fractional part to speak of
  const Column exponential = -log(uniform);
  const Column log_ratio = log(exponential) - log_rate;
  const Column failures = floor(exp(min(max(log_ratio, -1.0), kLogWhole)));
  return log1p(failures) + max(log_ratio - kLogWhole, 0.0);
}

// Sibuya's law is geometric, with a Beta(alpha, 1 - alpha) chance of success whose odds are given.
Column log_sibuya(const Column& log_odds, const Column& uniform) {
  const Column rate = softplus<Column>(max(log_odds, -40.0), 1.0);
  return log_geometric(select(log_odds < -40.0, log_odds, log(rate)), uniform);
}

}  // namespace

Column log_gamma_variates(double shape, const Draws& draws) {
  const double raised = shape < 1 ? shape + 1 : shape;
  Column result = propose_gamma(raised, draws);
  for (std::size_t i = 0; i < padded(draws.n); ++i) {
    for (std::uint64_t attempt = 1; is_nan(result.data()[i]); ++attempt) {
      const Draws row{draws.seed, draws.stream, draws.first_row + i, 1};
      result.data()[i] = propose_gamma(raised, row.branch(attempt)).data()[0];
    }
  }
  if (shape < 1) result = result + log(two_uniforms(draws.branch(0)).first) * (1 / shape);
  return result;
}

Column log_stable_variates(double alpha, const Draws& draws) {
  if (alpha == 1) return {draws.n, 0.0};
  const auto [angle, uniform] = two_uniforms(draws);
  return log_stable(alpha, angle, uniform);
}

// Kemp (1981): geometric, with a chance of success of exp(-theta U).
Column log_logarithmic_variates(double theta, const Draws& draws) {
  const auto [mixer, uniform] = two_uniforms(draws);
  const Column log_success = -theta * mixer;
  return log_geometric(log_minus_log(-expm1(log_success), log_success), uniform);
}

Column log_sibuya_variates(double alpha, const Draws& draws) {
  const Column log_odds =
      log_gamma_variates(alpha, draws.branch(1)) - log_gamma_variates(1 - alpha, draws.branch(2));
  return log_sibuya(log_odds, two_uniforms(draws).first);
}

}  // namespace deplife::copulas::DEPLIFE_ISA
