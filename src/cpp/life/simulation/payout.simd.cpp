#include "life/simulation/payout.hpp"

#include <numeric>

namespace deplife::life::DEPLIFE_ISA {

void Payout::set(const Plan& plan) {
  plan_ = &plan;
  if (running_.size() < plan.terms.size()) running_.resize(plan.terms.size());
  for (std::size_t k = 0; k < plan.terms.size(); ++k) {
    const Term& term = plan.terms[k];
    Running& own = running_[k];
    const std::size_t n = term.weights.size();
    own.sums.assign(n + 1, 0.0);
    std::partial_sum(term.weights.begin(), term.weights.end(), own.sums.begin() + 1);
    if (term.step > 0 || n == 1) continue;
    own.span = term.times[n - 1] + 1;
    pass(n, shares_.reserve(n), [&](const Vec& time) { return 1.0 - time / own.span; }, term.times.data());
    own.dates.set(shares_.data(), n);
  }
}

// The weights of term k at the times before each of `years`.
void Payout::paid_before(std::size_t k, std::size_t n, const double* years, double* out) const {
  const Term& term = plan_->terms[k];
  const Running& own = running_[k];
  const double* sums = own.sums.data();
  const Vec first(term.times[0]);
  if (term.weights.size() == 1) {
    pass(n, out, [&](const Vec& time) { return select(first < time, Vec(sums[1]), Vec(0.0)); }, years);
  } else if (term.step > 0) {
    const Vec per_year(1 / term.step), most(static_cast<double>(term.weights.size()));
    const auto summed = [&](const Vec& time) {
      return gather(sums, min(max(-floor((first - time) * per_year), Vec(0.0)), most));
    };
    pass(n, out, summed, years);
  } else {
    pass(n, out, [&](const Vec& time) { return as_level(1.0 - time / own.span); }, years);
    for (std::size_t i = 0; i < padded(n); ++i) out[i] = sums[own.dates.above(out[i])];
  }
}

void Payout::pay(const Lifetimes& lifetimes, RandomBlock& random, std::size_t n, double married,
                 double* paid) const {
  Block single, to[2], x_counted;
  for (double* block : {paid, single.values, to[0].values, to[1].values}) fill(n, block, 0);
  for (std::size_t k = 0; k < plan_->terms.size(); ++k) {
    const Term& term = plan_->terms[k];
    const Mix mix = term.mix;
    const double* years[] = {lifetimes.years[0], lifetimes.years[1]};
    if (!is_nan(term.x_until)) {
      const auto counted = [&](const Vec& x) {
        return select(x > Vec(term.x_until), Vec(kMaxYears), Vec(0.0));
      };
      pass(n, x_counted, counted, years[0]);
      years[0] = x_counted;
    }
    for (const int axis : {0, 1}) {
      if (mix.alive[axis] != 0 || mix.both != 0) paid_before(k, n, years[axis], to[axis]);
    }
    const auto add = [mix, first = term.dies_first](const Vec& sum, const Vec& x, const Vec& y,
                                                    const Vec& to_x, const Vec& to_y) {
      const Vec value = mix.alive[0] * to_x + mix.alive[1] * to_y + mix.both * select(x < y, to_x, to_y);
      return sum + (first < 0 ? value : select(first == 0 ? x < y : y < x, value, Vec(0.0)));
    };
    pass(n, paid, add, paid, years[0], years[1], to[0], to[1]);
    if (mix.single == 0) continue;
    paid_before(k, n, lifetimes.single, to[0]);
    pass(n, single, [&](const Vec& sum, const Vec& own) { return sum + mix.single * own; }, single, to[0]);
  }
  if (married == 1) return;
  Block chances;
  random.uniforms(chances);
  const auto either = [&](const Vec& chance, const Vec& couple, const Vec& alone) {
    return select(chance < Vec(married), couple * (1 / married), alone * (1 / (1 - married)));
  };
  pass(n, paid, either, chances, paid, single);
}

}  // namespace deplife::life::DEPLIFE_ISA
