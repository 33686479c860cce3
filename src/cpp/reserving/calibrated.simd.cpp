// Draws from the calibrated model, kLanes at a time. Vectors run along the draws.
#include "reserving/calibrated.hpp"

#include <optional>

#include "copulas/blocks.hpp"
#include "numerics/random.hpp"
#include "numerics/threads.hpp"
#include "reserving/tally.hpp"

namespace deplife::reserving::DEPLIFE_ISA {
namespace {

using copulas::DEPLIFE_ISA::Joint;

constexpr std::size_t kLanes = 128;
using Row = Lanes<kLanes>;

// A tile of the product of scores and loadings fills the registers.
constexpr std::size_t kTileDraws = kWidth == 8 ? 4 : 2;
constexpr std::size_t kTileVectors = 5;
static_assert(kEffectsMultiple % (kTileVectors * kWidth) == 0);

constexpr double kSkew = 0.7;                    // a cell's noise is exp(kSkew z), standardised
constexpr double kNoiseSd = 0.7951831361110338;  // of exp(kSkew z - kSkew^2 / 2)
constexpr double kDispersionDf = 5;

// The lines' normal scores for one coefficient or cell after another.
class Scores {
 public:
  Scores(const Joint* copula, std::size_t lines, std::uint64_t seed, std::uint64_t first)
      : copula_(copula), seed_(seed), first_(first), random_(seed, 1, first, kLanes), blocks_(lines) {}

  const Block* next() {
    if (copula_ != nullptr) {
      copula_->sample_scores(seed_, 1, (taken_++ << 32) + first_, kLanes, blocks_.data());
    } else {
      for (Block& block : blocks_) random_.normals(block);
    }
    return blocks_.data();
  }

 private:
  const Joint* copula_;
  std::uint64_t seed_;
  std::uint64_t first_;
  std::uint64_t taken_ = 0;
  RandomBlock random_;
  std::vector<Block> blocks_;
};

class LineDraws {
 public:
  LineDraws(const Forecast& forecast, const Posterior& line)
      : line_(line), scores_(forecast.coefficients), effects_(forecast.effects), tally_(line.ledger) {}

  // Draws what the copula does not join: the volatility and the dispersion.
  void start(RandomBlock& random) {
    Row first, second, third;
    random.uniforms(first);
    for (std::size_t k = 0; k < kLanes; ++k) volatility_.values[k] = 0;
    for (const double threshold : line_.thresholds) {
      const auto count = [&](const Vec& v, const Vec& u) { return select(u > Vec(threshold), v + 1.0, v); };
      pass(kLanes, volatility_, count, volatility_, first);
    }
    random.exponentials(first);
    random.exponentials(second);
    random.normals(third);
    const auto scale = [&](const Vec& a, const Vec& b, const Vec& z) {
      return sqrt(line_.dispersion * kDispersionDf / (2.0 * (a + b) + z * z)) / kNoiseSd;
    };
    pass(kLanes, noise_scale_, scale, first, second, third);
    tally_.reset();
    cell_ = 0;
  }

  void set_score(std::size_t coefficient, const double* scores) {
    std::copy_n(scores, kLanes, scores_[coefficient].values);
  }

  // The draws of one volatility share their loadings, so they are multiplied together.
  void find_effects() {
    for (std::size_t v = 0; v <= line_.thresholds.size(); ++v) {
      std::size_t lanes[kLanes + kTileDraws], n = 0;
      for (std::size_t k = 0; k < kLanes; ++k) {
        lanes[n] = k;
        n += volatility_.values[k] == static_cast<double>(v) ? 1 : 0;
      }
      if (n == 0) continue;
      std::fill_n(lanes + n, kTileDraws, lanes[0]);
      const double* loadings = line_.loadings.data() + v * scores_.size() * effects_.size();
      for (std::size_t effect = 0; effect < effects_.size(); effect += kTileVectors * kWidth) {
        for (std::size_t k = 0; k < n; k += kTileDraws) multiply(loadings, effect, lanes + k);
      }
    }
  }

  void pay(std::size_t slot, const double* scores) {
    if (cell_ == line_.slots.size() || line_.slots[cell_] != slot) return;
    const std::size_t* terms = &line_.cells.terms[kTerms * cell_];
    const std::size_t volatilities = line_.thresholds.size() + 1;
    const double *levels = &line_.levels[cell_ * volatilities], slope = line_.cells.slopes[cell_];
    const auto half_log = [&](const Vec& v, const Vec& a, const Vec& b, const Vec& c, const Vec& d) {
      Vec level(levels[0]);
      for (std::size_t k = 1; k < volatilities; ++k)
        level = select(v == Vec(static_cast<double>(k)), Vec(levels[k]), level);
      return 0.5 * mul_add(d, Vec(slope), (level + a) + (b + c));
    };
    Row root, amounts;
    pass(kLanes, root, half_log, volatility_, effects_[terms[0]], effects_[terms[1]], effects_[terms[2]],
         effects_[terms[3]]);
    pass(kLanes, root, [](const Vec& x) { return exp(x); }, root);
    pass(kLanes, amounts, [](const Vec& z) { return exp(kSkew * z - kSkew * kSkew / 2); }, scores);
    const auto amount = [](const Vec& r, const Vec& scale, const Vec& e) {
      return r * (r + scale * (e - 1.0));
    };
    pass(kLanes, amounts, amount, root, noise_scale_, amounts);
    tally_.add(cell_++, amounts);
  }

  Tally<kLanes>& tally() { return tally_; }

 private:
  void multiply(const double* loadings, std::size_t effect, const std::size_t* lanes) {
    Vec sums[kTileDraws][kTileVectors];
    for (auto& draw : sums) std::fill_n(draw, kTileVectors, Vec(0.0));
    const double* row = loadings + effect;
    for (const Row& scores : scores_) {
      for (std::size_t d = 0; d < kTileDraws; ++d) {
        const Vec score(scores.values[lanes[d]]);
        for (std::size_t k = 0; k < kTileVectors; ++k)
          sums[d][k] = mul_add(score, load(row + k * kWidth), sums[d][k]);
      }
      row += effects_.size();
    }
    for (std::size_t d = 0; d < kTileDraws; ++d) {
      double values[kTileVectors * kWidth];
      for (std::size_t k = 0; k < kTileVectors; ++k) store(values + k * kWidth, sums[d][k]);
      for (std::size_t k = 0; k < kTileVectors * kWidth; ++k)
        effects_[effect + k].values[lanes[d]] = values[k];
    }
  }

  const Posterior& line_;
  std::vector<Row> scores_, effects_;
  Row volatility_{}, noise_scale_{};
  Tally<kLanes> tally_;
  std::size_t cell_ = 0;
};

}  // namespace

void predict(const Forecast& forecast, const Draws& draws) {
  std::optional<Joint> copula;
  if (!forecast.copula.empty()) copula.emplace(forecast.copula[0]);
  const std::size_t count = forecast.lines.size();
  const std::size_t grain = kLanes * (1 + 1000 / (count * (forecast.coefficients + forecast.slots)));
  parallel_for(draws.count, grain, [&](std::size_t begin, std::size_t end) {
    std::vector<LineDraws> lines;
    lines.reserve(count);
    for (const Posterior& line : forecast.lines) lines.emplace_back(forecast, line);
    for (std::size_t index = begin; index < end; index += kLanes) {
      RandomBlock random(draws.seed, 0, draws.first + index, kLanes);
      for (LineDraws& line : lines) line.start(random);
      Scores scores(copula ? &*copula : nullptr, count, draws.seed, draws.first + index);
      for (std::size_t coefficient = 0; coefficient < forecast.coefficients; ++coefficient) {
        const Block* drawn = scores.next();
        for (std::size_t k = 0; k < count; ++k) lines[k].set_score(coefficient, drawn[k]);
      }
      for (LineDraws& line : lines) line.find_effects();
      for (std::size_t slot = 0; slot < forecast.slots; ++slot) {
        const Block* drawn = scores.next();
        for (std::size_t k = 0; k < count; ++k) lines[k].pay(slot, drawn[k]);
      }
      for (std::size_t k = 0; k < count; ++k)
        lines[k].tally().write(draws, k, index, std::min(kLanes, end - index));
    }
  });
}

}  // namespace deplife::reserving::DEPLIFE_ISA
