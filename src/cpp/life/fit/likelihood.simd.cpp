#include "life/fit/likelihood.hpp"

#include <algorithm>

#include "copulas/blocks.hpp"
#include "numerics/maths.hpp"
#include "numerics/threads.hpp"

namespace deplife::life_fit::DEPLIFE_ISA {
namespace {

using copulas::DEPLIFE_ISA::Slopes;
using copulas::DEPLIFE_ISA::Term;

constexpr std::size_t kBlocksPerPiece = 32;

// A law at one moment of each life in a block.
struct Moment {
  Block standard;  // (clock - location) / scale
  Block hazard;    // cumulative
  Block moment;    // their product: minus the hazard's slope in the log scale
};

void read_clock(const Law& law, const double* clock, std::size_t n, Moment& out) {
  fill_block(out.hazard, clock, n);
  if (!law.fitted) return;
  const double rate = 1 / law.scale;
  pass(n, out.standard, [&](const Vec& x) { return (x - law.location) * rate; }, out.hazard);
  pass(n, out.hazard, [](const Vec& z) { return exp(z); }, out.standard);
  pass(n, out.moment, [](const Vec& z, const Vec& hazard) { return z * hazard; }, out.standard, out.hazard);
}

void subtract(const Law& law, const Moment& origin, std::size_t n, Moment& later) {
  const auto difference = [](const Vec& a, const Vec& b) { return a - b; };
  pass(n, later.hazard, difference, later.hazard, origin.hazard);
  if (law.fitted) pass(n, later.moment, difference, later.moment, origin.moment);
}

// Survival from the anchor to one moment.
struct Survival {
  Moment at;
  Block p;
  Block q;
};

void survive(const Law& law, const double* clock, const Moment& anchor, std::size_t n, Survival& out) {
  constexpr double kLeastHazard = 1e-30;  // a copula's slopes need not exist on the edge of the square
  read_clock(law, clock, n, out.at);
  subtract(law, anchor, n, out.at);
  for (std::size_t i = 0; i < n; i += kWidth) {
    const Unit<Vec> alive = exp_unit(-max(load(out.at.hazard.values + i), Vec(kLeastHazard)));
    store(out.p.values + i, alive.p);
    store(out.q.values + i, alive.q);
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
  Evaluator(const Couples& couples, const Parameters& parameters)
      : couples_(couples), laws_(parameters.laws), parameters_(parameters), copula_(parameters.survival) {
    if (!couples.from_birth) return;
    for (std::size_t life = 0; life < 2; ++life) {
      std::fill_n(work_.values, kBlock, couples.lives[life].birth);
      read_clock(laws_[life], work_, kBlock, anchors_[life]);
    }
  }

  // For a run of at most one block.
  Totals totals(const Run& run) {
    first_ = run.begin;
    n_ = run.end - run.begin;
    copula_.theta = parameters_.thetas[run.group];
    Totals totals;
    if (!couples_.from_birth) {
      for (std::size_t life = 0; life < 2; ++life)
        read_clock(laws_[life], couples_.lives[life].entry + first_, n_, anchors_[life]);
    } else if (couples_.nodes.weights.empty()) {
      move_to(&Lives::entry);
      evaluate({false, false}, terms_);
      add(-1, totals);
    }
    move_to(&Lives::exit);
    evaluate(run.dead, terms_);
    const bool shockable = run.last >= 0 && parameters_.shock_rate > 0;
    if (shockable) totals.shocks = mix_with_shock(run);
    add(1, totals);
    for (std::size_t life = 0; life < 2; ++life) {
      if (!run.dead[life] || !laws_[life].fitted) continue;
      const bool mixed = shockable && run.last == static_cast<int>(life);
      const double* standard = survivals_[life].at.standard;
      const double deaths = static_cast<double>(n_) - (mixed ? totals.shocks : 0);
      totals.by_law[life][0] -= deaths / laws_[life].scale;
      totals.by_law[life][1] -= deaths + (mixed ? dot(natural_, standard) : block_sum(standard, n_));
    }
    return totals;
  }

  // For a block of the nodes.
  Totals node_totals(const Run& run) {
    n_ = run.end - run.begin;
    copula_.theta = parameters_.thetas[0];
    for (std::size_t life = 0; life < 2; ++life)
      survive(laws_[life], &couples_.nodes.clocks[life][run.begin], anchors_[life], n_, survivals_[life]);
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
      if (dead[life]) add_log_density(life, out.value);
    }
  }

  void add_log_density(std::size_t life, Block& value) {
    const Moment& at = survivals_[life].at;
    fill_block(work_, couples_.lives[life].log_pace + first_, n_);
    if (laws_[life].fitted) {
      const double log_scale = std::log(laws_[life].scale);
      pass(
          n_, work_, [&](const Vec& pace, const Vec& z) { return pace + z - log_scale; }, work_, at.standard);
    }
    const auto sum = [](const Vec& before, const Vec& log_force, const Vec& hazard) {
      return before + log_force - hazard;
    };
    pass(n_, value, sum, value, work_, at.hazard);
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
      if (!laws_[life].fitted) continue;
      const Moment& at = survivals_[life].at;
      totals.by_law[life][0] -= sign * dot(terms_.by_hazard[life], at.hazard) / laws_[life].scale;
      totals.by_law[life][1] -= sign * dot(terms_.by_hazard[life], at.moment);
    }
  }

  double dot(const double* a, const double* b) {
    pass(n_, work_, [](const Vec& left, const Vec& right) { return left * right; }, a, b);
    return block_sum(work_, n_);
  }

  std::array<Moment, 2> anchors_{};
  std::array<Survival, 2> survivals_{};
  Slopes slopes_{};
  Terms terms_{};
  Terms shocked_{};
  Block natural_{};  // the probability that the last death was natural
  Block work_{};
  const Couples& couples_;
  const std::array<Law, 2>& laws_;
  const Parameters& parameters_;
  copulas::Bivariate copula_;
  std::size_t first_ = 0;
  std::size_t n_ = 0;
};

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
  std::vector<Totals> totals(blocks.size());
  parallel_for(blocks.size(), kBlocksPerPiece, [&](std::size_t begin, std::size_t end) {
    Evaluator evaluator(couples, parameters);
    for (std::size_t k = begin; k < end; ++k)
      totals[k] = k < node_blocks ? evaluator.node_totals(blocks[k]) : evaluator.totals(blocks[k]);
  });

  Likelihood result;
  result.by_theta.resize(parameters.thetas.size());
  for (std::size_t k = 0; k < blocks.size(); ++k) {
    result.value += totals[k].value;
    result.by_theta[blocks[k].group] += totals[k].by_theta;
    result.by_log_shock_rate += totals[k].shocks;
    for (std::size_t life = 0; life < 2; ++life) {
      result.by_law[life][0] += totals[k].by_law[life][0];
      result.by_law[life][1] += totals[k].by_law[life][1];
    }
  }
  return result;
}

std::array<double, 3> expected_deaths(const Law& law, const double* from, const double* to, std::size_t n) {
  constexpr std::size_t kGrain = 4 * kBlocksPerPiece * kBlock;
  std::vector<std::array<double, 2>> pieces(piece_count(n, kGrain));
  parallel_for(n, kGrain, [&](std::size_t begin, std::size_t end) {
    Moment start{};
    Moment finish{};
    for (std::size_t first = begin; first < end; first += kBlock) {
      const std::size_t count = std::min(kBlock, end - first);
      read_clock(law, from + first, count, start);
      read_clock(law, to + first, count, finish);
      subtract(law, start, count, finish);
      pieces[begin / kGrain][0] += block_sum(finish.hazard, count);
      pieces[begin / kGrain][1] += block_sum(finish.moment, count);
    }
  });
  double deaths = 0;
  double moment = 0;
  for (const auto& piece : pieces) {
    deaths += piece[0];
    moment += piece[1];
  }
  return {deaths, law.fitted ? -deaths / law.scale : 0, -moment};
}

}  // namespace deplife::life_fit::DEPLIFE_ISA
