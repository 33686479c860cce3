#include "copulas/frailty.hpp"

#include <array>
#include <bit>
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

// One row's sum of accepted proposals. It has a generator of its own (SplitMix64, keyed by Philox), so
// that its proposals do not depend on which rows share their block.
struct RowSum {
  std::uint64_t state = 0;
  std::size_t wanted = 0;
  double sum = 0;
  double log_extremes = -kInfinity;  // the terms that would overflow or underflow `sum`

  double uniform() {
    std::uint64_t bits = state += 0x9E3779B97F4A7C15U;
    bits = (bits ^ (bits >> 30U)) * 0xBF58476D1CE4E5B9U;
    bits = (bits ^ (bits >> 27U)) * 0x94D049BB133111EBU;
    return std::bit_cast<double>((bits ^ (bits >> 31U)) >> 12U | 0x3ff0000000000000U) - (1.0 - 0x1p-53);
  }

  void add(double log_term, double term) {
    --wanted;
    if (abs(log_term) < 600)
      sum += term;
    else
      log_extremes = max(log_extremes, log_term) + log1p(exp(-abs(log_extremes - log_term)));
  }
};

// For each row, the logarithm of the sum of its first `counts` accepted proposals. `propose` takes four
// uniforms and the row's `context`, and gives a logarithm, or NaN to reject. Rows need very different
// numbers of proposals, so these are packed into full blocks.
template <class Propose>
Column log_sums(const Column& counts, const Column& context, const Draws& draws, const Propose& propose) {
  const Column keys = two_uniforms(draws).first;
  std::array<RowSum, kBlock> rows;
  for (std::size_t row = 0; row < draws.n; ++row)
    rows[row] = {std::bit_cast<std::uint64_t>(keys.data()[row]),
                 static_cast<std::size_t>(counts.data()[row])};

  std::array<std::size_t, kBlock> owners{};
  std::array<Column, 4> uniforms{Column(kBlock, 0.5), Column(kBlock, 0.5), Column(kBlock, 0.5),
                                 Column(kBlock, 0.5)};
  Column contexts(kBlock, 0.0);
  while (true) {
    std::size_t used = 0;
    for (std::size_t row = 0; row < draws.n && used < kBlock; ++row) {
      for (std::size_t k = 0; k < rows[row].wanted && used < kBlock; ++k, ++used) {
        owners[used] = row;
        contexts.data()[used] = context.data()[row];
        for (Column& column : uniforms) column.data()[used] = rows[row].uniform();
      }
    }
    if (used == 0) break;
    contexts.n = used;
    for (Column& column : uniforms) column.n = used;
    const Column logs = propose(uniforms, contexts);
    const Column terms = exp(select(abs(logs) < 600.0, logs, 0.0));
    for (std::size_t i = 0; i < used; ++i)
      if (!is_nan(logs.data()[i])) rows[owners[i]].add(logs.data()[i], terms.data()[i]);
  }

  Column sums(draws.n, 1.0);
  Column log_extremes(draws.n, 0.0);
  for (std::size_t row = 0; row < draws.n; ++row) {
    sums.data()[row] = rows[row].sum;
    log_extremes.data()[row] = rows[row].log_extremes;
  }
  return log_add(log(sums), log_extremes);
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

// Hofert (2011): a sum of pieces, each small enough for rejection from the stable law to be quick.
Column log_tilted_stable_variates(double alpha, const Column& log_size, const Draws& draws) {
  const Column counts = max(floor(exp(log_size) + 0.5), 1.0);
  const Column log_scale = (log_size - log(counts)) * (1 / alpha);
  return log_sums(counts, log_scale, draws, [&](const auto& uniforms, const Column& scale) -> Column {
    const Column proposal = scale + log_stable(alpha, uniforms[0], uniforms[1]);
    const Column piece = exp(min(max(proposal, -700.0), 700.0));
    return select(piece < -log(uniforms[2]), proposal, kNaN);
  });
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

// The beta variable is by Jöhnk's rejection, which shares the loop with the rejection that tilts.
Column log_sibuya_sums(double alpha, double log_tilt, const Column& log_count, const Draws& draws) {
  const Column counts = floor(exp(log_count) + 0.5);
  const double tilt = exp(log_tilt);
  return log_sums(counts, counts, draws, [&](const auto& uniforms, const Column& /*unused*/) -> Column {
    const Column log_x = log(uniforms[0]) * (1 / alpha);
    const Column log_y = log(uniforms[1]) * (1 / (1 - alpha));
    const Column room = -expm1(max(log_y, -700.0)) - exp(max(log_x, -700.0));
    const Column proposal = log_sibuya(log_x - log_y, uniforms[2]);
    const Column penalty = exp(min(max(proposal + log_tilt, -700.0), 700.0)) - tilt;
    return select((room > 0.0) & (penalty < -log(uniforms[3])), proposal, kNaN);
  });
}

}  // namespace deplife::copulas::DEPLIFE_ISA
