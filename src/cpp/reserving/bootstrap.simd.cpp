#include "reserving/bootstrap.hpp"

#include <atomic>
#include <memory>
#include <numbers>

#include "copulas/blocks.hpp"
#include "numerics/threads.hpp"
#include "reserving/margins.hpp"
#include "reserving/poisson_margin.hpp"
#include "reserving/tally.hpp"

namespace deplife::reserving::DEPLIFE_ISA {
namespace {

using copulas::DEPLIFE_ISA::Joint;

constexpr std::uint32_t kMostAttempts = 200;
constexpr std::size_t kLanes = 8;

// Kendall's tau, over each cell's pairs with the next kWindow: all pairs in a triangle of ten years.
// Both arrays have kWindow NaNs after their n values, which compare as neither above nor below.
constexpr std::size_t kWindow = 64;

double kendall(const double* x, const double* y, std::size_t n) {
  Vec balance(0.0);
  std::size_t pairs = 0;
  for (std::size_t i = 0; i + 1 < n; ++i) {
    const std::size_t count = std::min(kWindow, n - 1 - i);
    for (std::size_t k = i + 1; k < i + 1 + count; k += kWidth) {
      const Vec product = (load(x + k) - x[i]) * (load(y + k) - y[i]);
      balance += select(product > Vec(0.0), Vec(1.0), select(product < Vec(0.0), Vec(-1.0), Vec(0.0)));
    }
    pairs += count;
  }
  return std::clamp(lane_sum(balance) / static_cast<double>(std::max<std::size_t>(pairs, 1)), -kLargestTau,
                    kLargestTau);
}

// One thread's memory and margins.
class Worker {
 public:
  Worker(const Plan& plan, const Joint& fitted, const Draws& draws, const double* const* shifts)
      : plan_(plan),
        fitted_(fitted),
        draws_(draws),
        shifts_(shifts),
        lines_(plan.lines.size()),
        spec_(plan.copula),
        blocks_(std::max(lines_, spec_.dim)) {
    const std::size_t slots = padded(std::max(plan.past_slots, plan.future_slots));
    scores_.assign(lines_, Values(slots));
    own_scores_.resize(slots);
    amounts_.resize(slots);
    for (const Line& line : plan.lines) {
      if (line.kind == Kind::mack) {
        margins_.push_back(std::make_unique<MackMargin>(line));
      } else if (line.kind == Kind::poisson) {
        margins_.push_back(std::make_unique<PoissonMargin>(line, line.ledger.latest.size()));
      } else {
        margins_.push_back(std::make_unique<RegressionMargin>(line, plan.lapack));
      }
      paired_.emplace_back(line.paired.size() + kWindow, kNaN);
      tallies_.emplace_back(line.ledger);
      paid_.emplace_back(line.future.slots.size());
    }
  }

  // Up to kLanes draws.
  bool run(std::size_t index, std::size_t n) {
    for (std::size_t lane = 0; lane < n; ++lane) {
      if (!pay(index + lane, lane)) return false;
    }
    for (std::size_t k = 0; k < lines_; ++k) {
      tallies_[k].reset();
      for (std::size_t c = 0; c < paid_[k].size(); ++c) tallies_[k].add(c, paid_[k][c]);
      tallies_[k].write(draws_, k, index, n);
    }
    return true;
  }

 private:
  bool pay(std::size_t index, std::size_t lane) {
    const std::uint64_t draw = draws_.first + index;
    if (plan_.refit && !refit(draw)) return false;
    sample(plan_.refit_copula ? refit_copula() : fitted_, 0, draw, plan_.future_slots);
    for (std::size_t k = 0; k < lines_; ++k) {
      const Line& line = plan_.lines[k];
      const std::size_t cells = line.future.slots.size();
      margins_[k]->predict(scores_of(k, line.future), amounts_.data());
      if (shifts_[k] != nullptr) {
        std::copy_n(shifts_[k] + index * cells, cells, own_scores_.data());
        const auto shifted = [](const Vec& x, const Vec& shift) {
          return x * exp(min(max(shift, Vec(-700.0)), Vec(700.0)));
        };
        pass(cells, amounts_.data(), shifted, amounts_.data(), own_scores_.data());
      }
      for (std::size_t c = 0; c < cells; ++c) paid_[k][c].values[lane] = amounts_[c];
    }
    return true;
  }

  void sample(const Joint& copula, std::uint32_t stream, std::uint64_t draw, std::size_t slots) {
    for (std::size_t start = 0; start < slots; start += kBlock) {
      const std::size_t n = std::min(kBlock, slots - start);
      if (lines_ == 1) {
        RandomBlock(draws_.seed, stream, draw * slots + start, n).normals(blocks_[0]);
      } else {
        copula.sample_scores(draws_.seed, stream, draw * slots + start, n, blocks_.data());
      }
      for (std::size_t k = 0; k < lines_; ++k) std::copy_n(blocks_[k].values, n, scores_[k].data() + start);
    }
  }

  // One uniform for each past cell, the same in every line.
  void pick_cells(std::uint32_t stream, std::uint64_t draw) {
    for (std::size_t start = 0; start < plan_.past_slots; start += kBlock) {
      const std::size_t n = std::min(kBlock, plan_.past_slots - start);
      RandomBlock(draws_.seed, stream, draw * plan_.past_slots + start, n).uniforms(blocks_[0]);
      for (Values& scores : scores_) std::copy_n(blocks_[0].values, n, scores.data() + start);
    }
  }

  const double* scores_of(std::size_t line, const Cells& cells) {
    for (std::size_t c = 0; c < cells.slots.size(); ++c) own_scores_[c] = scores_[line][cells.slots[c]];
    return own_scores_.data();
  }

  // A triangle that some margin cannot be refitted to, such as one with a negative gamma mean, is redrawn.
  bool refit(std::uint64_t draw) {
    const std::uint32_t copula_streams = copulas::stream_count(plan_.copula);
    const std::uint32_t streams = copula_streams + static_cast<std::uint32_t>(lines_);
    for (std::uint32_t attempt = 1; attempt <= kMostAttempts; ++attempt) {
      if (plan_.lines[0].pool.empty()) {
        sample(fitted_, attempt * streams, draw, plan_.past_slots);
      } else {
        pick_cells(attempt * streams, draw);
      }
      DrawKey key{draws_.seed, attempt * streams + copula_streams, draw};
      std::size_t k = 0;
      for (; k < lines_ && margins_[k]->refit(scores_of(k, plan_.lines[k].past), key); ++k) ++key.stream;
      if (k == lines_) return true;
    }
    return false;
  }

  // By inversion of the residuals' Kendall's tau: pair by pair if elliptical, and else of their mean.
  Joint refit_copula() {
    const std::size_t n = plan_.lines[0].paired.size();
    for (std::size_t k = 0; k < lines_; ++k) {
      for (std::size_t c = 0; c < n; ++c) paired_[k][c] = margins_[k]->residuals()[plan_.lines[k].paired[c]];
    }
    correlations_.assign(lines_ * lines_, 0.0);
    double total = 0;
    for (std::size_t a = 1; a < lines_; ++a) {
      for (std::size_t b = 0; b < a; ++b) {
        const double tau = kendall(paired_[a].data(), paired_[b].data(), n);
        total += is_flipped(spec_, a) == is_flipped(spec_, b) ? tau : -tau;
        correlations_[a * lines_ + b] = std::sin(0.5 * std::numbers::pi * tau);
      }
    }
    if (plan_.thetas.empty()) {
      spec_.theta = correlations_[lines_];
      if (lines_ > 2) factor_correlations();
    } else {
      const double tau = 2 * total / static_cast<double>(lines_ * (lines_ - 1));
      const double place = (tau / kLargestTau + 1) / 2 * static_cast<double>(plan_.thetas.size() - 1);
      spec_.theta = plan_.thetas[static_cast<std::size_t>(std::lround(place))];
    }
    return Joint(spec_);
  }

  // Pairwise estimates need not be positive definite; they are shrunk until they are.
  void factor_correlations() {
    char upper = 'U';  // LAPACK reads by columns
    int n = static_cast<int>(lines_);
    for (int info = 1; info != 0;) {
      spec_.cholesky = correlations_;
      for (std::size_t k = 0; k < lines_; ++k) spec_.cholesky[k * lines_ + k] = 1;
      plan_.lapack.factor(&upper, &n, spec_.cholesky.data(), &n, &info);
      for (double& correlation : correlations_) correlation *= 0.95;
    }
  }

  const Plan& plan_;
  const Joint& fitted_;
  const Draws& draws_;
  const double* const* shifts_;
  std::size_t lines_;
  copulas::Spec spec_;
  std::vector<Block> blocks_;
  std::vector<std::unique_ptr<Margin>> margins_;
  std::vector<Values> scores_, paired_;
  std::vector<Tally<kLanes>> tallies_;
  std::vector<std::vector<Lanes<kLanes>>> paid_;
  Values own_scores_, amounts_, correlations_;
};

}  // namespace

bool bootstrap(const Plan& plan, const Draws& draws, const double* const* shifts) {
  const Joint fitted(plan.copula);
  const std::size_t cells = plan.lines.size() * (plan.past_slots + plan.future_slots + 1);
  std::atomic<bool> refitted = true;
  parallel_for(draws.count, kLanes * (1 + 6'000 / cells), [&](std::size_t begin, std::size_t end) {
    Worker worker(plan, fitted, draws, shifts);
    for (std::size_t index = begin; index < end && refitted; index += kLanes) {
      if (!worker.run(index, std::min(kLanes, end - index))) refitted = false;
    }
  });
  return refitted;
}

}  // namespace deplife::reserving::DEPLIFE_ISA
