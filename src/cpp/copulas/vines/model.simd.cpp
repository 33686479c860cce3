// A regular vine, a variable at a time in its order. Each variable has a chain of edges, one from each tree,
// that condition it on more and more of those before it. Every value travels with its complement.
#include "copulas/model.hpp"

#include <algorithm>
#include <array>
#include <mutex>
#include <numeric>
#include <tuple>

#include "numerics/random.hpp"
#include "numerics/threads.hpp"

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

constexpr std::size_t kUnused = std::numeric_limits<std::size_t>::max();
constexpr std::size_t kCdfPoints = 32 * kBlock;

// An edge that is not independence. The numbers are values of `Edge` at first, and slots once allocated.
struct Step {
  Pair pair;
  int axis;
  std::size_t own, partner;
  std::size_t own_out, partner_out;
};

struct Chain {
  std::size_t variable;
  std::size_t first, last;  // the variable itself, and given all before it
  std::vector<Step> steps;
  bool last_is_used = false;
};

std::vector<Chain> chains_of(const Spec& spec) {
  std::vector<std::size_t> same(spec.dim + 2 * spec.edges.size());  // independence passes its inputs on
  for (std::size_t value = 0; value < same.size(); ++value) same[value] = value;
  std::vector<Chain> chains;
  std::size_t index = 0;
  for (const std::size_t variable : spec.order) {
    Chain chain{variable, variable, variable, {}};
    for (; index < spec.edges.size() && spec.edges[index].variable == variable; ++index) {
      const Edge& edge = spec.edges[index];
      const std::size_t out = spec.dim + 2 * index;
      if (edge.copula.family == Family::independence) {
        same[out] = chain.last;
        same[out + 1] = same[edge.partner];
        continue;
      }
      chain.steps.push_back({Pair(edge.copula), edge.axis, chain.last, same[edge.partner], out, out + 1});
      chain.steps.back().pair.expect_conditionals();
      chain.last = out;
    }
    chains.push_back(std::move(chain));
  }
  return chains;
}

// Gives each value a slot that is free from its chain to its last use, and returns how many there are.
std::size_t allocate(std::vector<Chain>& chains, std::size_t values) {
  std::vector<std::size_t> last_use(values, 0), slot_of(values, kUnused), spare;
  for (std::size_t k = 0; k < chains.size(); ++k)
    for (const Step& step : chains[k].steps) last_use[step.partner] = k;
  std::vector<std::vector<std::size_t>> released(chains.size());
  std::size_t slots = 0;
  for (std::size_t k = 0; k < chains.size(); ++k) {
    const auto take = [&](std::size_t value) {
      if (spare.empty()) spare.push_back(slots++);
      slot_of[value] = spare.back();
      spare.pop_back();
      released[std::max(k, last_use[value])].push_back(slot_of[value]);
      return slot_of[value];
    };
    Chain& chain = chains[k];
    chain.last_is_used = last_use[chain.last] > k;
    chain.first = take(chain.first);
    for (Step& step : chain.steps) {
      step.own = slot_of[step.own];
      step.partner = slot_of[step.partner];
      step.own_out = take(step.own_out);
      step.partner_out = last_use[step.partner_out] > k ? take(step.partner_out) : kUnused;
    }
    chain.last = slot_of[chain.last];
    spare.insert(spare.end(), released[k].begin(), released[k].end());
  }
  return slots;
}

// The values of one block of rows.
class Sweep {
 public:
  Sweep(std::size_t slots, std::size_t n) : slots_(new Unit<Block>[slots]), n_(n) {}

  Span p(std::size_t slot) const { return {slots_[slot].p, n_}; }
  Span q(std::size_t slot) const { return {slots_[slot].q, n_}; }

  void put(std::size_t slot, const auto& p, const auto& q) {
    evaluate_into(slots_[slot].p, p);
    evaluate_into(slots_[slot].q, q);
  }

  // From the variable to its last conditional. With `log_density`, that is worked out only if it is used.
  void forward(const Chain& chain, bool pass_on, double* log_density = nullptr) {
    for (const Step& step : chain.steps) {
      prepare(step, step.axis, step.own);
      prepare(step, 1 - step.axis, step.partner);
      if (log_density != nullptr) {
        Block term;
        step.pair.logpdf(n_, margins_[0], margins_[1], term);
        evaluate_into(log_density, Span{log_density, n_} + Span{term, n_});
      }
      if (log_density == nullptr || step.own_out != chain.last || chain.last_is_used)
        condition(step, 1 - step.axis, step.own_out);
      if (pass_on && step.partner_out != kUnused) condition(step, step.axis, step.partner_out);
    }
  }

  // From the last conditional back to the variable.
  void backward(const Chain& chain) {
    for (std::size_t k = chain.steps.size(); k-- > 0;) {
      const Step& step = chain.steps[k];
      const int given = 1 - step.axis;
      prepare(step, given, step.partner);
      const Unit<Block>& level = slots_[step.own_out];
      step.pair.conditional_quantile(given, n_, margins_[given], level.p, level.q, slots_[step.own].p,
                                     slots_[step.own].q);
      if (step.partner_out == kUnused) continue;
      prepare(step, step.axis, step.own);
      condition(step, step.axis, step.partner_out);
    }
  }

 private:
  void prepare(const Step& step, int axis, std::size_t slot) {
    step.pair.margins(axis, n_, slots_[slot].p, slots_[slot].q, margins_[axis]);
  }
  void condition(const Step& step, int given, std::size_t slot) {
    step.pair.conditional(given, n_, margins_[0], margins_[1], slots_[slot].p, slots_[slot].q);
  }

  std::unique_ptr<Unit<Block>[]> slots_;
  std::size_t n_;
  Margins margins_[2];
};

// The steps of Richtmyer's sequence: the square roots of the primes.
std::vector<double> irrational_steps(std::size_t count) {
  std::vector<double> steps;
  for (int candidate = 2; steps.size() < count; ++candidate) {
    int divisor = 2;
    while (divisor * divisor <= candidate && candidate % divisor != 0) ++divisor;
    if (divisor * divisor > candidate) steps.push_back(std::sqrt(candidate));
  }
  return steps;
}

class VineModel final : public Joint::Model {
 public:
  explicit VineModel(const Spec& spec)
      : Model(spec), chains_(chains_of(spec)), slots_(allocate(chains_, spec.dim + 2 * spec.edges.size())) {}

  bool is(const Spec& other) const {
    const auto key = [](const Edge& edge) {
      const Bivariate& pair = edge.copula;
      return std::tie(edge.variable, edge.axis, edge.partner, pair.family, pair.theta, pair.df, pair.flip_u,
                      pair.flip_v, pair.shape);
    };
    return spec().order == other.order && std::ranges::equal(spec().edges, other.edges, {}, key, key);
  }

  Scale sample(const Draws& draws, Scale /*wanted*/, Block* out) const override {
    RandomBlock random(draws.seed, draws.stream, draws.first_row, draws.n);
    for (std::size_t axis = 0; axis < dim(); ++axis) random.uniforms(out[axis]);
    Sweep sweep(slots_, draws.n);
    for (const Chain& chain : chains_) {
      const Span level{out[chain.variable], draws.n};
      sweep.put(chain.last, level, 1.0 - level);
      sweep.backward(chain);
      evaluate_into(out[chain.variable], sweep.p(chain.first));
    }
    return Scale::uniform;
  }

  void cdf(const Points& points, double* out) const override {
    const std::vector<double> steps = irrational_steps(dim());
    parallel_for(points.n, 1,
                 [&](std::size_t row, std::size_t /*end*/) { out[row] = box(points, row, steps); });
    std::fill(out + points.n, out + padded(points.n), out[0]);
  }

  void logpdf(const Points& points, double* out) const override {
    evaluate_into(out, Column(points.n, 0.0));
    Sweep sweep(slots_, points.n);
    for (const Chain& chain : chains_) {
      const Unit<Span> u = read(points, chain.variable);
      sweep.put(chain.first, u.p, u.q);
      sweep.forward(chain, true, out);
    }
  }

  void rosenblatt(const Points& points, Block* out) const override {
    Sweep sweep(slots_, points.n);
    for (const Chain& chain : chains_) {
      const Unit<Span> u = read(points, chain.variable);
      sweep.put(chain.first, u.p, u.q);
      sweep.forward(chain, true);
      evaluate_into(out[chain.variable], sweep.p(chain.last));
    }
  }

  void inverse_rosenblatt(const Points& levels, Block* out) const override {
    Sweep sweep(slots_, levels.n);
    for (const Chain& chain : chains_) {
      const Unit<Span> level = read(levels, chain.variable);
      sweep.put(chain.last, level.p, level.q);
      sweep.backward(chain);
      evaluate_into(out[chain.variable], sweep.p(chain.first));
    }
  }

 private:
  // Each variable is drawn below its bound, given those before it, and the chances of that are multiplied.
  // The mean of the product is the cdf: a smooth integral, which keeps its relative accuracy when small.
  double box(const Points& points, std::size_t row, const std::vector<double>& steps) const {
    double lowest = 1, shortfall = 0;
    for (std::size_t axis = 0; axis < dim(); ++axis) {
      lowest = min(lowest, points.p[axis].values[row]);
      shortfall += points.q[axis].values[row];
    }
    const double least = shortfall < 0.5 ? 1 - shortfall : 0;
    std::size_t used = dim();
    while (used > 1 && points.q[chains_[used - 1].variable].values[row] == 0) --used;
    if (lowest == 0 || used == 1) return lowest;

    Sweep sweep(slots_, kBlock);
    Column index(kBlock);
    for (std::size_t i = 0; i < kBlock; ++i) index.data()[i] = static_cast<double>(i) + 0.5;
    Column total(kBlock, 0.0);
    for (std::size_t first = 0; first < kCdfPoints;
         first += kBlock, index = index + static_cast<double>(kBlock)) {
      Column chance(kBlock, 1.0);
      for (std::size_t k = 0; k < used; ++k) {
        const Chain& chain = chains_[k];
        sweep.put(chain.first, Column(kBlock, points.p[chain.variable].values[row]),
                  Column(kBlock, points.q[chain.variable].values[row]));
        sweep.forward(chain, false);
        const Column room = sweep.p(chain.last);
        chance = chance * room;
        if (k + 1 == used) break;
        const Column turns = index * steps[k > 0 ? k - 1 : 0];
        const Column share =
            k == 0 ? Column(index * (1.0 / kCdfPoints)) : Column(abs(2.0 * (turns - floor(turns)) - 1.0));
        sweep.put(chain.last, room * share, sweep.q(chain.last) + room * (1.0 - share));
        sweep.backward(chain);
      }
      total = total + chance;
    }
    return min(max(std::reduce(total.data(), total.data() + kBlock) / kCdfPoints, least), lowest);
  }

  std::vector<Chain> chains_;
  std::size_t slots_;
};

}  // namespace

// A Student t edge takes as long to make as to work on thousands of rows, so the latest vines are kept
// from one chunk of rows to the next.
std::shared_ptr<const Joint::Model> vine_model(const Spec& spec) {
  static std::mutex lock;
  static constinit std::array<std::shared_ptr<const VineModel>, 4> kept{};
  static constinit std::size_t made = 0;
  {
    const std::scoped_lock guard(lock);
    for (const auto& model : kept)
      if (model && model->is(spec)) return model;
  }
  auto model = std::make_shared<const VineModel>(spec);
  const std::scoped_lock guard(lock);
  return kept[made++ % kept.size()] = std::move(model);
}

}  // namespace deplife::copulas::DEPLIFE_ISA
