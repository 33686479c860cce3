#include "life/fit/likelihood.hpp"

#include <algorithm>

#include "copulas/blocks.hpp"
#include "life/fit/hazard.hpp"
#include "numerics/maths.hpp"
#include "numerics/threads.hpp"

namespace deplife::life_fit::DEPLIFE_ISA {
namespace {

using copulas::DEPLIFE_ISA::Slopes;
using copulas::DEPLIFE_ISA::Term;

constexpr std::size_t kBlocksPerPiece = 32;

// Survival from the anchor to one moment of each life in a block.
struct Survival {
  Block readings;
  Sloped summed;
  Block hazard;  // since the anchor
  Block p;
  Block q;
};

void survive(const Hazard& law, const double* readings, const Sloped& anchor, std::size_t n, Survival& out) {
  constexpr double kLeastHazard = 1e-30;  // a copula's slopes need not exist on the edge of the square
  fill_block(out.readings, readings, n);
  law.summed(out.readings, n, out.summed);
  for (std::size_t i = 0; i < n; i += kWidth) {
    const Vec hazard = load(out.summed.value + i) - load(anchor.value + i);
    const Unit<Vec> alive = exp_unit(-max(hazard, Vec(kLeastHazard)));
    store(out.hazard + i, hazard);
    store(out.p + i, alive.p);
    store(out.q + i, alive.q);
  }
}

// Each couple's log-likelihood, with its slopes in the two cumulative hazards and in theta.
struct Terms {
  Block value;
  std::array<Block, 2> by_hazard;
  Block by_theta;
};

struct Totals {
  double value = 0;
  std::array<LawSlopes, 2> by_law{};
  double by_theta = 0;
  double shocks = 0;  // the expected number of last deaths that were the shock's
};

class Evaluator {
 public:
  Evaluator(const Couples& couples, const Parameters& parameters, const std::array<Hazard, 2>& laws)
      : couples_(couples), laws_(laws), parameters_(parameters), copula_(parameters.survival) {
    if (!couples.from_birth) return;
    for (std::size_t life = 0; life < 2; ++life) {
      std::fill_n(work_.values, kBlock, couples.lives[life].birth);
      laws_[life].summed(work_, kBlock, anchors_[life]);
    }
  }

  // For a run of at most one block.
  Totals totals(const Run& run) {
    first_ = run.begin;
    n_ = run.end - run.begin;
    copula_.theta = parameters_.thetas[run.group];
    Totals totals;
    if (!couples_.from_birth) {
      for (std::size_t life = 0; life < 2; ++life) {
        fill_block(work_, couples_.lives[life].entry + first_, n_);
        laws_[life].summed(work_, n_, anchors_[life]);
      }
    } else if (couples_.nodes.weights.empty()) {
      move_to(&Lives::entry);
      evaluate({false, false}, terms_);
      add(-1, totals);
    }
    move_to(&Lives::exit);
    for (std::size_t life = 0; life < 2; ++life) {
      if (run.dead[life]) find_force(life);
    }
    evaluate(run.dead, terms_);
    const bool shockable = run.last >= 0 && parameters_.shock_rate > 0;
    if (shockable) totals.shocks = mix_with_shock(run);
    add(1, totals);
    for (std::size_t life = 0; life < 2; ++life) {
      if (!run.dead[life]) continue;
      const bool mixed = shockable && run.last == static_cast<int>(life);
      laws_[life].for_each_slope([&](std::size_t k) {
        const Block& slope = forces_[life].slopes[k];
        totals.by_law[life][k] += mixed ? dot(natural_, slope) : block_sum(slope, n_);
      });
    }
    return totals;
  }

  // For a block of the nodes.
  Totals node_totals(const Run& run) {
    n_ = run.end - run.begin;
    copula_.theta = parameters_.thetas[0];
    for (std::size_t life = 0; life < 2; ++life)
      survive(laws_[life], &couples_.nodes.readings[life][run.begin], anchors_[life], n_, survivals_[life]);
    evaluate({false, false}, terms_);
    fill_block(work_, &couples_.nodes.weights[run.begin], n_);
    for (Block* term : {&terms_.value, &terms_.by_theta, &terms_.by_hazard.front(), &terms_.by_hazard.back()})
      pass(n_, *term, [](const Vec& value, const Vec& weight) { return value * weight; }, *term, work_);
    Totals totals;
    add(1, totals);
    return totals;
  }

 private:
  void move_to(const double* Lives::* moment) {
    for (std::size_t life = 0; life < 2; ++life)
      survive(laws_[life], couples_.lives[life].*moment + first_, anchors_[life], n_, survivals_[life]);
  }

  void evaluate(std::array<bool, 2> dead, Terms& out) {
    constexpr Term kTerms[2][2] = {{Term::cdf, Term::given_v}, {Term::given_u, Term::density}};
    const auto& [x, y] = survivals_;
    log_term(copula_, kTerms[dead[0] ? 1 : 0][dead[1] ? 1 : 0], n_, x.p, x.q, y.p, y.q, slopes_);
    out.value = slopes_.value;
    out.by_theta = slopes_.by_theta;
    for (std::size_t life = 0; life < 2; ++life) {
      const double own = dead[life] ? -1 : 0;
      pass(
          n_, out.by_hazard[life], [own](const Vec& slope, const Vec& p) { return own - slope * p; },
          life == 0 ? slopes_.by_u : slopes_.by_v, survivals_[life].p);
      if (!dead[life]) continue;
      const auto with_density = [](const Vec& before, const Vec& log_force, const Vec& hazard) {
        return before + log_force - hazard;
      };
      pass(n_, out.value, with_density, out.value, forces_[life].value, survivals_[life].hazard);
    }
  }

  void find_force(std::size_t life) {
    Sloped& force = forces_[life];
    laws_[life].log_force(survivals_[life].readings, n_, force);
    if (couples_.lives[life].log_force == nullptr) return;
    fill_block(work_, couples_.lives[life].log_force + first_, n_);
    pass(n_, force.value, [](const Vec& level, const Vec& own) { return level + own; }, force.value, work_);
  }

  // The last death was natural, or else the shock's, which found that life still alive.
  double mix_with_shock(const Run& run) {
    std::array<bool, 2> dead = run.dead;
    dead[static_cast<std::size_t>(run.last)] = false;
    evaluate(dead, shocked_);
    const double log_rate = std::log(parameters_.shock_rate);
    for (std::size_t i = 0; i < n_; i += kWidth) {
      const Vec natural = load(terms_.value.values + i);
      const Vec shocked = load(shocked_.value.values + i) + log_rate;
      const Vec ratio = exp(-abs(natural - shocked));
      store(terms_.value.values + i, max(natural, shocked) + log1p(ratio));
      store(natural_.values + i, select(natural > shocked, Vec(1.0), ratio) / (1.0 + ratio));
    }
    const auto blend = [](const Vec& share, const Vec& a, const Vec& b) { return b + share * (a - b); };
    pass(n_, terms_.by_theta, blend, natural_, terms_.by_theta, shocked_.by_theta);
    for (std::size_t life = 0; life < 2; ++life)
      pass(n_, terms_.by_hazard[life], blend, natural_, terms_.by_hazard[life], shocked_.by_hazard[life]);
    return static_cast<double>(n_) - block_sum(natural_, n_);
  }

  void add(double sign, Totals& totals) {
    totals.value += sign * block_sum(terms_.value, n_);
    totals.by_theta += sign * block_sum(terms_.by_theta, n_);
    for (std::size_t life = 0; life < 2; ++life) {
      laws_[life].for_each_slope([&](std::size_t k) {
        pass(
            n_, work_,
            [](const Vec& weight, const Vec& now, const Vec& then) { return weight * (now - then); },
            terms_.by_hazard[life], survivals_[life].summed.slopes[k], anchors_[life].slopes[k]);
        totals.by_law[life][k] += sign * block_sum(work_, n_);
      });
    }
  }

  double dot(const double* a, const double* b) {
    pass(n_, work_, [](const Vec& left, const Vec& right) { return left * right; }, a, b);
    return block_sum(work_, n_);
  }

  std::array<Sloped, 2> anchors_{};
  std::array<Sloped, 2> forces_{};
  std::array<Survival, 2> survivals_{};
  Slopes slopes_{};
  Terms terms_{};
  Terms shocked_{};
  Block natural_{};  // the probability that the last death was natural
  Block work_{};
  const Couples& couples_;
  const std::array<Hazard, 2>& laws_;
  const Parameters& parameters_;
  copulas::Bivariate copula_;
  std::size_t first_ = 0;
  std::size_t n_ = 0;
};

// The sum over [0, n) of what `fill(first, count, out, spare)` gives for each block.
template <class Fill>
Total total_of(const Hazard& law, std::size_t n, const Fill& fill) {
  constexpr std::size_t kGrain = 4 * kBlocksPerPiece * kBlock;
  std::vector<Total> pieces(piece_count(n, kGrain));
  parallel_for(n, kGrain, [&](std::size_t begin, std::size_t end) {
    Total& piece = pieces[begin / kGrain];
    Sloped terms{};
    Sloped spare{};
    for (std::size_t first = begin; first < end; first += kBlock) {
      const std::size_t count = std::min(kBlock, end - first);
      fill(first, count, terms, spare);
      piece.value += block_sum(terms.value, count);
      law.for_each_slope([&](std::size_t k) { piece.slopes[k] += block_sum(terms.slopes[k], count); });
    }
  });
  Total total;
  for (const Total& piece : pieces) {
    total.value += piece.value;
    law.for_each_slope([&](std::size_t k) { total.slopes[k] += piece.slopes[k]; });
  }
  return total;
}

}  // namespace

Likelihood copula_likelihood(const Couples& couples, const Parameters& parameters) {
  std::vector<Run> blocks;
  const auto split = [&](const Run& run) {
    for (std::size_t begin = run.begin; begin < run.end; begin += kBlock)
      blocks.push_back({begin, std::min(begin + kBlock, run.end), run.group, run.dead, run.last});
  };
  split({0, couples.nodes.weights.size()});
  const std::size_t node_blocks = blocks.size();
  for (const Run& run : couples.runs) split(run);
  const std::array<Hazard, 2> laws{Hazard(parameters.laws[0]), Hazard(parameters.laws[1])};
  std::vector<Totals> totals(blocks.size());
  parallel_for(blocks.size(), kBlocksPerPiece, [&](std::size_t begin, std::size_t end) {
    Evaluator evaluator(couples, parameters, laws);
    for (std::size_t k = begin; k < end; ++k)
      totals[k] = k < node_blocks ? evaluator.node_totals(blocks[k]) : evaluator.totals(blocks[k]);
  });

  Likelihood result;
  result.by_theta.resize(parameters.thetas.size());
  for (std::size_t k = 0; k < blocks.size(); ++k) {
    result.value += totals[k].value;
    result.by_theta[blocks[k].group] += totals[k].by_theta;
    result.by_log_shock_rate += totals[k].shocks;
    for (std::size_t life = 0; life < 2; ++life)
      laws[life].for_each_slope([&](std::size_t j) { result.by_law[life][j] += totals[k].by_law[life][j]; });
  }
  return result;
}

Total expected_deaths(const Law& law, const double* from, const double* to, std::size_t n) {
  const Hazard hazard(law);
  return total_of(hazard, n, [&](std::size_t first, std::size_t count, Sloped& out, Sloped& start) {
    const auto subtract = [count](Block& later, const Block& earlier) {
      pass(count, later, [](const Vec& a, const Vec& b) { return a - b; }, later, earlier);
    };
    Block readings;
    fill_block(readings, from + first, count);
    hazard.summed(readings, count, start);
    fill_block(readings, to + first, count);
    hazard.summed(readings, count, out);
    subtract(out.value, start.value);
    hazard.for_each_slope([&](std::size_t k) { subtract(out.slopes[k], start.slopes[k]); });
  });
}

Total log_forces(const Law& law, const double* readings, std::size_t n) {
  const Hazard hazard(law);
  return total_of(hazard, n, [&](std::size_t first, std::size_t count, Sloped& out, Sloped& spare) {
    fill_block(spare.value, readings + first, count);
    hazard.log_force(spare.value, count, out);
  });
}

void read_ages(const Law& law, const double* ages, std::size_t n, double* readings) {
  const Hazard hazard(law);
  Block block;
  for (std::size_t first = 0; first < n; first += kBlock) {
    const std::size_t count = std::min(kBlock, n - first);
    fill_block(block, ages + first, count);
    hazard.read(block, count);
    std::copy_n(block.values, count, readings + first);
  }
}

}  // namespace deplife::life_fit::DEPLIFE_ISA
