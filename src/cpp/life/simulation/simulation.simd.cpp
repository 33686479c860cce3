// Each policy is valued exactly on the central trend. A path then adds two differences from that value:
// what its trend does to the curves, and what the drawn lifetimes are paid beyond what was expected.
#include "life/simulation/simulation.hpp"

#include <atomic>
#include <numeric>

#include "life/book/valuer.hpp"
#include "life/simulation/lifetimes.hpp"
#include "life/workers.hpp"

namespace deplife::life::DEPLIFE_ISA {
namespace {

// A row that stands for more policies draws this many, and widens them to the spread of all.
constexpr double kMostCopies = 16;

// How a policy's value moves with its curves at each whole year. In between, a curve's ratio to the central
// one is taken to move as the central one's logarithm does, which is exact to first order for a single life.
class Response {
 public:
  void set(Couple& couple, const Plan& plan, double years) {
    needs_ = {};
    for (const Term& term : plan.terms) add_needs(term.mix, kModel, needs_);
    const auto n = static_cast<std::size_t>(years) + 2;
    while (years_.size() < n + kWidth) years_.push_back(static_cast<double>(years_.size()));
    grid_ = {years_.data(), n, 0, nullptr, 1};
    const auto central = curves(couple, grid_, yearly_);
    for (auto& weights : weights_) weights.assign(padded(n), 0.0);
    for (const Term& term : plan.terms) {
      const auto at = curves(couple, {term.times.data(), term.weights.size()}, curves_);
      const double shares[] = {term.mix.alive[0], term.mix.alive[1], term.mix.both, term.mix.single};
      for (std::size_t c = 0; c < kCurves; ++c) {
        if (shares[c] != 0) spread(term, shares[c], at[c], central[c], weights_[c]);
      }
    }
    at_centre_ = 0;
    at_centre_ = change(couple);
  }

  // On the path that the couple follows.
  double change(Couple& couple) {
    const auto at = curves(couple, grid_, curves_);
    double sum = -at_centre_;
    for (std::size_t c = 0; c < kCurves; ++c)
      sum += at[c] != nullptr ? dot(weights_[c].data(), at[c], grid_.n) : 0;
    return sum;
  }

 private:
  static constexpr std::size_t kCurves = 4;

  std::array<const double*, kCurves> curves(Couple& couple, const Grid& grid, Curves& out) const {
    couple.curves(grid, needs_, out);
    if (needs_.plain[0]) scale(grid.n, out.plain[0].data(), out.plain_scale[0], out.plain[0].data());
    const Chances at(out, needs_, nullptr);
    return {at.alive[0], at.alive[1], at.both, at.plain[0]};
  }

  void spread(const Term& term, double share, const double* at, const double* central,
              std::vector<double>& weights) {
    const std::size_t n = term.weights.size();
    const auto logarithm = [](const Vec& p) { return log(max(p, Vec(1e-300))); };
    pass(n, logs_.reserve(n), logarithm, at);
    pass(grid_.n, yearly_logs_.reserve(grid_.n), logarithm, central);
    for (std::size_t i = 0; i < n; ++i) {
      const auto year = static_cast<std::size_t>(term.times[i]);
      if (central[year] < 1e-200) break;
      const double fall = yearly_logs_[year] - yearly_logs_[year + 1];
      double later = fall > 1e-12 ? min(max((yearly_logs_[year] - logs_[i]) / fall, 0.0), 1.0) : 0;
      if (central[year + 1] < 1e-200) later = 0;
      const double paid = share * term.weights[i] * at[i];
      weights[year] += paid * (1 - later) / central[year];
      if (later > 0) weights[year + 1] += paid * later / central[year + 1];
    }
  }

  Needs needs_{};
  Grid grid_{};
  std::vector<double> years_, weights_[kCurves];
  Curves yearly_, curves_;
  Buffer logs_, yearly_logs_;
  double at_centre_ = 0;
};

class Simulator {
 public:
  Simulator(const Book& book, const Valuation& valuation, const Simulation& simulation)
      : valuer_(book.model, valuation.contracts, valuation.rates, valuation.stresses, planned_),
        exact_(book.model, valuation.contracts, valuation.rates, valuation.stresses, valuation.wanted),
        household_(book.model),
        book_(book),
        contracts_(valuation.contracts),
        simulation_(simulation) {
    planned_.plan = true;
  }

  Status add(std::size_t row, double* trend_only, double* total) {
    const Lives lives = book_.lives[row];
    const double premium = contracts_.premium[row];
    Worth worth;
    plan_ = {};
    if (const Status status = valuer_.value(lives, row, premium, {nullptr, nullptr, &plan_}, worth);
        status != Status::fine)
      return status;
    const double central = worth.views[kModel];
    double years = 0;
    bool follows_curves = true;
    for (const Term& term : plan_.terms) {
      years = max(years, term.times.back());
      follows_curves = follows_curves && is_nan(term.x_until) && term.dies_first < 0;
    }
    Couple& couple = household_.start(lives);
    const bool trending = simulation_.trend.values != nullptr && !plan_.terms.empty();
    if (trending && follows_curves) response_.set(couple, plan_, years);
    draws_.start(couple, book_.model, lives.law[1] >= 0, years + 1);
    sum_weights();

    const double count = contracts_.count[row];
    const auto copies = static_cast<std::size_t>(min(std::ceil(count), kMostCopies));
    const double widening = count > 0 ? 1 / sqrt(count * static_cast<double>(copies)) : 0;
    const double married = lives.law[1] < 0 ? 1 : contracts_.proportion_married[row];
    const std::uint64_t seed =
        simulation_.seed + 0x9E3779B97F4A7C15U * static_cast<std::uint64_t>(simulation_.number[row]);
    for (std::size_t first = 0; first < simulation_.paths; first += kBlock) {
      const std::size_t n = std::min(kBlock, simulation_.paths - first);
      Block change, paid;
      fill(n, change, 0);
      RandomBlock random(seed, 0, simulation_.first_path + first, n);
      for (std::size_t copy = 0; copy < copies && !plan_.terms.empty(); ++copy) {
        draws_.draw_levels(random, n, married < 1);
        if (!trending) draws_.find_central_times(n, married < 1, lifetimes_);
        for (std::size_t i = 0; i < n && trending; ++i) {
          couple.follow(path_of(lives, first + i));
          if (copy == 0)
            change.values[i] =
                follows_curves ? response_.change(couple) : revalued(lives, row, first + i) - central;
          draws_.find_times(i, married < 1, lifetimes_);
        }
        pay(random, n, married, paid);
        for (std::size_t i = 0; i < n; ++i)
          total[first + i] += widening * (paid.values[i] - plan_.expected - change.values[i]);
      }
      for (std::size_t i = 0; i < n; ++i) {
        trend_only[first + i] += central + change.values[i];
        total[first + i] += central + change.values[i];
      }
    }
    return std::isfinite(std::reduce(total, total + simulation_.paths)) ? couple.status() : Status::no_limit;
  }

 private:
  Path path_of(const Lives& lives, std::size_t path) const {
    const TrendFactors& trend = simulation_.trend;
    Path found{{}, trend.years};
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

  double revalued(Lives lives, std::size_t row, std::size_t path) {
    const Path followed = path_of(lives, path);
    lives.path = &followed;
    Worth worth;
    return exact_.value(lives, row, contracts_.premium[row], {}, worth) == Status::fine ? worth.views[kModel]
                                                                                        : kNone;
  }

  void sum_weights() {
    summed_.resize(plan_.terms.size());
    for (std::size_t k = 0; k < summed_.size(); ++k) {
      const std::vector<double>& weights = plan_.terms[k].weights;
      summed_[k].assign(weights.size() + 1, 0.0);
      std::partial_sum(weights.begin(), weights.end(), summed_[k].begin() + 1);
    }
  }

  // The weights of term k at the times before each of `years`.
  Vec paid_within(std::size_t k, const Vec& years) const {
    const Term& term = plan_.terms[k];
    const std::size_t n = term.weights.size();
    if (term.step > 0) {
      const Vec dates = -floor((term.times[0] - years) * (1 / term.step));
      return gather(summed_[k].data(), min(max(dates, Vec(0.0)), Vec(static_cast<double>(n))));
    }
    double lanes[kWidth];
    store(lanes, years);
    const double* times = term.times.data();
    for (double& lane : lanes)
      lane = summed_[k][static_cast<std::size_t>(std::lower_bound(times, times + n, lane) - times)];
    return load(lanes);
  }

  void pay(RandomBlock& random, std::size_t n, double married, double* paid) {
    Block chance;
    married < 1 ? random.uniforms(chance) : fill(n, chance, 0);
    for (std::size_t i = 0; i < n; i += kWidth) {
      const Vec years[] = {load(lifetimes_.years[0].values + i), load(lifetimes_.years[1].values + i)};
      Vec couple(0.0), single(0.0);
      for (std::size_t k = 0; k < plan_.terms.size(); ++k) {
        const Term& term = plan_.terms[k];
        const Mix& mix = term.mix;
        const Vec x =
            is_nan(term.x_until) ? years[0] : select(years[0] > Vec(term.x_until), Vec(kMaxYears), Vec(0.0));
        const Vec zero(0.0);
        const Vec to_x = mix.alive[0] != 0 || mix.both != 0 ? paid_within(k, x) : zero;
        const Vec to_y = mix.alive[1] != 0 || mix.both != 0 ? paid_within(k, years[1]) : zero;
        Vec value = mix.alive[0] * to_x + mix.alive[1] * to_y + mix.both * select(x < years[1], to_x, to_y);
        if (term.dies_first >= 0)
          value = select(years[term.dies_first] < years[1 - term.dies_first], value, zero);
        couple += value;
        if (mix.single != 0) single += mix.single * paid_within(k, load(lifetimes_.single.values + i));
      }
      store(paid + i,
            select(load(chance.values + i) < Vec(married), couple / married, single / (1 - married)));
    }
  }

  Lifetimes lifetimes_{};
  LifetimeDraws draws_;
  Outputs planned_;
  Valuer valuer_, exact_;
  Household household_;
  Plan plan_;
  Response response_;
  std::vector<std::vector<double>> summed_;
  const Book& book_;
  const ContractColumns& contracts_;
  const Simulation& simulation_;
};

}  // namespace

void simulate(const Book& book, const Valuation& valuation, const Simulation& simulation, double* trend_only,
              double* total) {
  constexpr std::size_t kMostPieces = 256;
  const std::size_t grain = book.n / kMostPieces + 1;
  const std::size_t paths = simulation.paths;
  std::vector<double> sums(piece_count(book.n, grain) * 2 * paths);
  const std::thread::id caller = std::this_thread::get_id();
  std::atomic<bool> stopped{false};
  const auto work = [&](Simulator& simulator, std::size_t begin, std::size_t end) {
    double* own = &sums[begin / grain * 2 * paths];
    for (std::size_t row = begin; row < end && !stopped; ++row) {
      try {
        if (std::this_thread::get_id() == caller) valuation.check_in();
      } catch (...) {
        stopped = true;
        throw;
      }
      book.status[row] = simulator.add(row, own, own + paths);
    }
  };
  for_each_piece<Simulator>(book.n, grain, work, book, valuation, simulation);
  for (const double* own = sums.data(); own != sums.data() + sums.size(); own += 2 * paths) {
    std::transform(own, own + paths, trend_only, trend_only, std::plus<>());
    std::transform(own + paths, own + 2 * paths, total, total, std::plus<>());
  }
}

}  // namespace deplife::life::DEPLIFE_ISA
