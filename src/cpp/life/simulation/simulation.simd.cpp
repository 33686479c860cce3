// Each policy is valued exactly on the central trend. A path then adds two differences from that value:
// what its trend does to the curves, and what the drawn lifetimes are paid beyond what was expected.
#include "life/simulation/simulation.hpp"

#include <atomic>
#include <map>

#include "life/book/valuer.hpp"
#include "life/simulation/payout.hpp"
#include "life/simulation/response.hpp"
#include "life/simulation/status.hpp"
#include "life/workers.hpp"
#include "numerics/interrupt.hpp"

namespace deplife::life::DEPLIFE_ISA {
namespace {

// A row that stands for more policies draws this many, and widens them to the spread of all.
constexpr double kMostCopies = 16;

// What some policies add to each path.
struct Sums {
  double central = 0;
  Aligned trend, lifetimes;  // differences from that

  void reset(const Simulation& simulation) {
    central = 0;
    trend.assign(simulation.trend.values != nullptr ? padded(simulation.paths) : 0, 0.0);
    lifetimes.assign(padded(simulation.paths), 0.0);
  }

  void add(const Sums& other) {
    central += other.central;
    pass(trend.size(), trend.data(), std::plus<>(), trend.data(), other.trend.data());
    pass(lifetimes.size(), lifetimes.data(), std::plus<>(), lifetimes.data(), other.lifetimes.data());
  }
};

// Adds pieces in their order, whichever thread ends first. Only one that is early is kept.
class OrderedSums {
 public:
  explicit OrderedSums(const Simulation& simulation) { total.reset(simulation); }

  void add(std::size_t piece, const Sums& sums) {
    const std::scoped_lock guard(lock_);
    if (piece != next_) {
      early_.emplace(piece, sums);
      return;
    }
    total.add(sums);
    while (const auto waiting = early_.extract(++next_)) total.add(waiting.mapped());
  }

  Sums total;

 private:
  std::mutex lock_;
  std::map<std::size_t, Sums> early_;
  std::size_t next_ = 0;
};

class Simulator {
 public:
  Simulator(const Book& book, const Valuation& valuation, const Simulation& simulation)
      : valuer_(book.model, valuation.contracts, valuation.rates, valuation.stresses, planned_),
        exact_(book.model, valuation.contracts, valuation.rates, valuation.stresses, valuation.wanted),
        household_(book.model, false),
        book_(book),
        contracts_(valuation.contracts),
        simulation_(simulation) {
    planned_.plan = true;
  }

  Status add(std::size_t row) {
    const Lives lives = book_.lives[row];
    Worth worth;
    plan_ = {};
    const Status status =
        valuer_.value(lives, row, contracts_.premium[row], {nullptr, nullptr, &plan_}, worth);
    if (status != Status::fine) return status;
    sums.central += worth.views[kModel];
    if (plan_.terms.empty()) return status;

    const double count = contracts_.count[row];
    const double copies = min(std::ceil(count), kMostCopies);
    const Policy policy{lives,
                        row,
                        worth.views[kModel],
                        lives.law[1] < 0 ? 1 : contracts_.proportion_married[row],
                        static_cast<std::size_t>(copies),
                        count > 0 ? 1 / sqrt(count * copies) : 0,
                        simulation_.seed + kSeedStep * static_cast<std::uint64_t>(simulation_.number[row])};
    if (!std::isfinite(policy.central + plan_.expected)) return Status::no_limit;
    if (!sums.trend.empty() || policy.married < 1 || !by_status_.set(plan_, policy.widening))
      return add_by_lifetimes(policy);
    add_by_status(policy);
    return status;
  }

  Sums sums;

 private:
  static constexpr std::uint64_t kSeedStep = 0x9E3779B97F4A7C15U;

  struct Policy {
    Lives lives;
    std::size_t row;
    double central;
    double married;
    std::size_t copies;
    double widening;
    std::uint64_t seed;
  };

  void add_by_status(const Policy& policy) {
    constexpr std::size_t kPaths =
        2 * kBlock;  // in a block of bits, of which one turn of the generator gives two
    const std::size_t paths = simulation_.paths;
    Block bits;
    for (std::size_t first = 0; first < paths; first += 2 * kPaths) {
      const std::size_t rows = (std::min(kPaths, paths - first) + 1) / 2;
      RandomBlock random(policy.seed, 0, simulation_.first_path + first, rows);
      for (std::size_t draw = 0; draw < 2 * policy.copies; ++draw) {
        const std::size_t at = std::min(first + draw % 2 * kPaths, paths);
        random.bits(bits);
        by_status_.add(bits, std::min(kPaths, paths - at), sums.lifetimes.data() + at);
      }
    }
  }

  Status add_by_lifetimes(const Policy& policy) {
    Couple& couple = household_.start(policy.lives);
    double years = 0;
    bool follows_curves = true;
    for (const Term& term : plan_.terms) {
      years = max(years, term.times.back());
      follows_curves = follows_curves && term.dies_first < 0;
    }
    const bool trending = !sums.trend.empty();
    if (trending && follows_curves) response_.set(couple, plan_);
    draws_.start(couple, book_.model, policy.lives.law[1] >= 0, policy.married < 1, years + 1);
    payout_.set(plan_);

    for (std::size_t first = 0; first < simulation_.paths; first += kBlock) {
      const std::size_t n = std::min(kBlock, simulation_.paths - first);
      Block change, paid;
      fill(n, change, 0);
      std::size_t measured = 0;
      // The trend's effect is measured the first time that the draws need a path.
      const auto follow = [&](std::size_t i) {
        const Path path = path_of(policy.lives, first + i, years);
        couple.follow(path);
        if (i == measured)
          change.values[measured++] = follows_curves ? response_.change(couple) : revalued(policy, path);
      };
      RandomBlock random(policy.seed, 0, simulation_.first_path + first, n);
      for (std::size_t copy = 0; copy < policy.copies; ++copy) {
        draws_.draw(random, n, trending ? Follow(std::cref(follow)) : Follow(), lifetimes_);
        payout_.pay(lifetimes_, random, n, policy.married, paid);
        const auto deviation = [&](const Vec& sum, const Vec& own, const Vec& moved) {
          return sum + policy.widening * (own - plan_.expected - moved);
        };
        pass(n, &sums.lifetimes[first], deviation, &sums.lifetimes[first], paid, change);
      }
      if (trending) pass(n, &sums.trend[first], std::plus<>(), &sums.trend[first], change);
    }
    return std::isfinite(block_sum(sums.trend.data(), sums.trend.size())) ? couple.status()
                                                                          : Status::no_limit;
  }

  // `years` is how far ahead anything is paid.
  Path path_of(const Lives& lives, std::size_t path, double years) const {
    const TrendFactors& trend = simulation_.trend;
    Path found{{}, std::min(trend.years, static_cast<std::size_t>(years) + 2)};
    for (const int axis : {0, 1}) {
      if (lives.law[axis] < 0) continue;
      const double age = lives.age[axis] + lives.duration + kRounding - trend.first_age;
      const auto place = static_cast<std::size_t>(min(max(age, 0.0), static_cast<double>(trend.ages - 1)));
      const auto role = static_cast<std::size_t>(book_.model.links_of(lives.law[axis]).role);
      found.factors[axis] =
          trend.values + ((role * trend.ages + place) * simulation_.paths + path) * trend.years;
    }
    return found;
  }

  // The change in value on a path, where the curves at whole years cannot tell it.
  double revalued(const Policy& policy, const Path& path) {
    Lives lives = policy.lives;
    lives.path = &path;
    Worth worth;
    const Status status = exact_.value(lives, policy.row, contracts_.premium[policy.row], {}, worth);
    return status == Status::fine ? worth.views[kModel] - policy.central : kNone;
  }

  Lifetimes lifetimes_{};
  LifetimeDraws draws_;
  Outputs planned_;
  Valuer valuer_, exact_;
  Household household_;
  Plan plan_;
  Response response_;
  Payout payout_;
  StatusDraws by_status_;
  const Book& book_;
  const ContractColumns& contracts_;
  const Simulation& simulation_;
};

}  // namespace

void simulate(const Book& book, const Valuation& valuation, const Simulation& simulation, double* trend_only,
              double* total) {
  // Few enough pieces to bound what waits its turn, and enough of them to share a small book among threads.
  const std::size_t grain = std::max(book.n / 256 + 1, std::min<std::size_t>(book.n / 32, 16));
  OrderedSums sums(simulation);
  std::atomic<bool> stopped{false};
  const auto work = [&](Simulator& simulator, std::size_t begin, std::size_t end) {
    simulator.sums.reset(simulation);
    for (std::size_t row = begin; row < end && !stopped; ++row) {
      try {
        check_interrupt();
      } catch (...) {
        stopped = true;
        throw;
      }
      book.status[row] = simulator.add(row);
    }
    sums.add(begin / grain, simulator.sums);
  };
  for_each_piece<Simulator>(book.n, grain, work, book, valuation, simulation);
  const auto& [central, trend, lifetimes] = sums.total;
  for (std::size_t path = 0; path < simulation.paths; ++path) {
    trend_only[path] = central + (trend.empty() ? 0 : trend[path]);
    total[path] = trend_only[path] + lifetimes[path];
  }
}

}  // namespace deplife::life::DEPLIFE_ISA
