// Archimedean copulas above two dimensions, flat or nested.
#include <algorithm>
#include <bit>

#include "copulas/model.hpp"
#include "copulas/nest.hpp"
#include "copulas/seating.hpp"
#include "numerics/random.hpp"

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

constexpr std::size_t kMostFlipsInCdf = 16;

class ArchimedeanModel final : public Joint::Model {
 public:
  explicit ArchimedeanModel(const Spec& spec) : Model(spec), nest_(spec) {}

  Scale sample(const Draws& draws, Scale /*wanted*/, Block* out) const override {
    const auto steep = [](const Group& group) { return group.theta > kLargestSeatedFrank; };
    if (nest_.groups().size() == 1 || spec().family == Family::gumbel)
      sample_by_frailties(draws, out);
    else if (spec().family == Family::frank && std::ranges::any_of(nest_.groups(), steep))
      sample_by_inversion(draws, out);
    else
      sample_by_seating(spec(), nest_.groups(), nest_.generator(0).log_frailty(frailty_draws(draws, 0)),
                        draws, out);
    return Scale::uniform;
  }

  // Flipped coordinates are dealt with by inclusion and exclusion.
  void cdf(const Points& points, double* out) const override {
    std::vector<std::size_t> flips;
    Column most(points.n, 1.0);
    Column shortfall(points.n, 0.0);
    for (std::size_t axis = 0; axis < dim(); ++axis) {
      if (is_flipped(spec(), axis)) flips.push_back(axis);
      most = min(most, Span{points.p[axis], points.n});
      shortfall = shortfall + Span{points.q[axis], points.n};
    }
    if (flips.size() > kMostFlipsInCdf)
      throw std::invalid_argument("the cdf of an Archimedean copula takes at most 16 flipped axes");
    const std::vector<Column> values = log_values(points);
    std::vector<Role> roles(dim(), Role::held);
    const bool all_flipped = flips.size() == dim();
    Column total(points.n, all_flipped ? 1.0 : 0.0);
    for (unsigned subset = all_flipped ? 1 : 0; subset < 1U << flips.size(); ++subset) {
      for (std::size_t k = 0; k < flips.size(); ++k)
        roles[flips[k]] = (subset >> k & 1U) != 0 ? Role::held : Role::absent;
      total = total + (std::popcount(subset) % 2 == 0 ? 1.0 : -1.0) * nest_.cdf(values, roles).p;
    }
    evaluate_into(out, min(max(total, select(shortfall < 0.5, 1.0 - shortfall, 0.0)), most));
  }

  void logpdf(const Points& points, double* out) const override {
    Column total = nest_.log_derivative(log_values(points), std::vector<Role>(dim(), Role::differentiated));
    for (std::size_t axis = 0; axis < dim(); ++axis) {
      const Unit<Column> u = inside(points, axis);
      total = total + nest_.generator_of_axis(axis).log_slope(u.p, u.q);
    }
    evaluate_into(out, total);
  }

  void rosenblatt(const Points& points, Block* out) const override {
    const std::vector<Column> values = log_values(points);
    std::vector<Role> roles(dim(), Role::absent);
    evaluate_into(out[0], Span{points.p[0], points.n});
    for (std::size_t axis = 1; axis < dim(); ++axis) {
      roles[axis - 1] = Role::differentiated;
      const Column before = nest_.log_derivative(values, roles);
      roles[axis] = Role::held;
      write_inside(exp_unit(min(nest_.log_derivative(values, roles) - before, 0.0)), points, axis, out);
    }
  }

  void inverse_rosenblatt(const Points& levels, Block* out) const override {
    std::vector<Column> values = log_values(levels);
    std::vector<Role> roles(dim(), Role::absent);
    evaluate_into(out[0], Span{levels.p[0], levels.n});
    for (std::size_t axis = 1; axis < dim(); ++axis) {
      roles[axis - 1] = Role::differentiated;
      write_inside(solve(axis, inside(levels, axis), values, roles), levels, axis, out);
    }
  }

 private:
  static Draws frailty_draws(const Draws& draws, std::size_t group) {
    return {draws.seed, draws.stream + static_cast<std::uint32_t>(1 + group), draws.first_row, draws.n};
  }

  // Marshall and Olkin (1988); McNeil (2008) for nests. A coordinate is psi(exponential / frailty).
  void sample_by_frailties(const Draws& draws, Block* out) const {
    RandomBlock random(draws.seed, draws.stream, draws.first_row, draws.n);
    for (std::size_t axis = 0; axis < dim(); ++axis) random.uniforms(out[axis]);
    std::vector<Column> frailties;
    frailties.reserve(nest_.groups().size());
    for (std::size_t group = 0; group < nest_.groups().size(); ++group) {
      frailties.push_back(log_frailty(group, frailties, frailty_draws(draws, group)));
      for (const std::size_t axis : nest_.groups()[group].coordinates) {
        const Column exponential = -log(Span{out[axis], draws.n});
        const Unit<Column> u = nest_.generator(group).inverse(log(exponential) - frailties[group]);
        write(u.p, u.q, axis, out);
      }
    }
  }

  void sample_by_inversion(const Draws& draws, Block* out) const {
    RandomBlock random(draws.seed, draws.stream, draws.first_row, draws.n);
    std::vector<Block> p(dim()), q(dim());
    for (std::size_t axis = 0; axis < dim(); ++axis) {
      random.uniforms(p[axis]);
      evaluate_into(q[axis], 1.0 - Span{p[axis], draws.n});
    }
    inverse_rosenblatt({draws.n, p.data(), q.data()}, out);
  }

  Column log_frailty(std::size_t group, const std::vector<Column>& earlier, const Draws& draws) const {
    if (group == 0) return nest_.generator(0).log_frailty(draws);
    const std::size_t parent = nest_.groups()[group].parent;
    return nest_.generator(group).log_inner_frailty(nest_.groups()[parent].theta, earlier[parent], draws);
  }

  Unit<Column> inside(const Points& points, std::size_t axis) const {
    const Unit<Span> u = read(points, axis);
    return {max(u.p, kSmallest), max(u.q, kSmallest)};
  }

  void write_inside(const Unit<Column>& value, const Points& from, std::size_t axis, Block* out) const {
    evaluate_into(out[axis], with_edges(from, axis, is_flipped(spec(), axis) ? value.q : value.p));
  }

  std::vector<Column> log_values(const Points& points) const {
    std::vector<Column> values;
    values.reserve(dim());
    for (std::size_t axis = 0; axis < dim(); ++axis) {
      const Unit<Column> u = inside(points, axis);
      values.push_back(nest_.generator_of_axis(axis).log_value(u.p, u.q));
    }
    return values;
  }

  // The coordinate whose conditional distribution h equals `level`; its generator is left in `values`.
  // Newton's method, in a bracket, on ln(-ln h) as a function of the log-odds: nearly a straight line.
  Unit<Column> solve(std::size_t axis, const Unit<Column>& level, std::vector<Column>& values,
                     std::vector<Role>& roles) const {
    constexpr double kWidest = 700;
    constexpr int kNewtonSteps = 25;
    const std::size_t n = level.p.n;
    const Generator& generator = nest_.generator_of_axis(axis);
    const Column before = nest_.log_derivative(values, roles);
    const Column target = -log_unit(level.p, level.q);
    Column odds = max(min(log(level.p / level.q), 30.0), -30.0);
    Column low(n, -kWidest), high(n, kWidest), open(n, 1.0);
    for (int iteration = 0;; ++iteration) {
      const Column power = exp(odds);
      Unit<Column> u{power / (1.0 + power), 1.0 / (1.0 + power)};
      values[axis] = generator.log_value(u.p, u.q);
      if (!any(open > 0.0)) return u;

      roles[axis] = Role::held;
      const Column held = nest_.log_derivative(values, roles);
      const Column depth = before - held;
      roles[axis] = Role::differentiated;
      const Column log_hazard = nest_.log_derivative(values, roles) + generator.log_slope(u.p, u.q) - held;
      const Column slope = exp(log_hazard + log(u.p * u.q));
      const Column miss = log(max(depth, kSmallest) / target);
      const Column newton = odds + miss * depth / slope;
      low = select(depth > target, odds, low);
      high = select(depth > target, high, odds);

      // Rounding blurs `depth` by about this much.
      const auto noise = 1e-15 * (1.0 + abs(before));
      const auto arrived = (abs(depth - target) < noise) | (abs(miss) < 1e-8);
      const auto usable = (newton > low) & (newton < high) & (depth > noise);
      const Column middle = select(
          high - low > 20.0, max(min(0.5 * (low + high), odds + 3.0 + abs(odds)), odds - 3.0 - abs(odds)),
          0.5 * (low + high));
      const Column next =
          iteration < kNewtonSteps ? Column(select(usable, newton, middle)) : Column(0.5 * (low + high));
      odds = select(open > 0.0, select(arrived, select(usable, newton, odds), next), odds);
      open = select(arrived | (high - low < 1e-15 * (1.0 + abs(odds))), 0.0, open);
    }
  }

  Nest nest_;
};

}  // namespace

std::shared_ptr<const Joint::Model> archimedean_model(const Spec& spec) {
  return std::make_shared<ArchimedeanModel>(spec);
}

}  // namespace deplife::copulas::DEPLIFE_ISA
