#include "copulas/nest.hpp"

#include <numeric>

#include "copulas/families.hpp"

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

void accumulate(std::optional<Column>& log_sum, const Column& log_term) {
  log_sum = log_sum ? log_add(*log_sum, log_term) : log_term;
}

double away_from_zero(double theta) { return abs(theta) < kNegligibleTheta ? kNegligibleTheta : theta; }

}  // namespace

std::unique_ptr<const Generator> make_generator(Family family, double theta) {
  return visit_family(family, [&]<class F>(F) -> std::unique_ptr<const Generator> {
    if constexpr (ArchimedeanFamily<F>)
      return std::make_unique<typename F::Generator>(away_from_zero(theta));
    else
      throw std::invalid_argument("the family is not Archimedean");
  });
}

Nest::Nest(const Spec& spec) : groups_(spec.groups), owners_(spec.dim) {
  if (groups_.empty()) {
    groups_.push_back({spec.theta, 0, std::vector<std::size_t>(spec.dim)});
    std::iota(groups_[0].coordinates.begin(), groups_[0].coordinates.end(), std::size_t{0});
  }
  for (Group& group : groups_) {
    group.theta = away_from_zero(group.theta);
    for (const std::size_t axis : group.coordinates) owners_[axis] = generators_.size();
    generators_.push_back(make_generator(spec.family, group.theta));
  }
}

Unit<Column> Nest::cdf(const std::vector<Column>& log_values, const std::vector<Role>& roles) const {
  return generator(0).inverse(root_sum(log_values, roles).log_t.value());
}

Column Nest::log_derivative(const std::vector<Column>& log_values, const std::vector<Role>& roles) const {
  std::call_once(prepared_,
                 [&] { derivatives_ = std::make_unique<Derivatives>(generator(0), owners_.size()); });
  const Sum root = root_sum(log_values, roles);
  const Expansion at = generator(0).expansion(root.log_t.value());
  if (root.weights.logs.empty()) return derivatives_->log_of(root.weights.lowest, at);
  std::optional<Column> total;
  for (std::size_t k = 0; k < root.weights.logs.size(); ++k)
    accumulate(total, root.weights.logs[k] + derivatives_->log_of(root.weights.lowest + k, at));
  return total.value();
}

Nest::Sum Nest::root_sum(const std::vector<Column>& log_values, const std::vector<Role>& roles) const {
  std::vector<Sum> sums(groups_.size());
  for (std::size_t index = groups_.size(); index-- > 0;) {
    const Group& group = groups_[index];
    Sum& sum = sums[index];
    for (const std::size_t axis : group.coordinates) {
      if (roles[axis] != Role::absent) accumulate(sum.log_t, log_values[axis]);
      if (roles[axis] == Role::differentiated) ++sum.weights.lowest;
    }
    if (index == 0 || !sum.log_t) continue;
    const std::size_t order = sum.weights.degree();
    const std::vector<Column> link = generator(index).link(groups_[group.parent].theta, *sum.log_t, order);
    Sum& parent = sums[group.parent];
    accumulate(parent.log_t, link[0]);
    if (order > 0) parent.weights = product(parent.weights, through_link(sum.weights, link));
  }
  return std::move(sums[0]);
}

// The k-th derivative of F(g) is the sum over j of the Bell polynomial B[k][j](g', g'', ...) times F's j-th.
Nest::Polynomial Nest::through_link(const Polynomial& inner, const std::vector<Column>& link) {
  const std::size_t order = inner.degree();
  Polynomial outer{1, {}};
  std::vector<Column> bell = link;  // B[k][j] for the current j, from k = j up
  for (std::size_t j = 1; j <= order; ++j) {
    for (std::size_t k = order; j > 1 && k >= j; --k) {
      std::optional<Column> sum;
      double binomial = 1;
      for (std::size_t i = 1; i <= k - j + 1; ++i) {
        accumulate(sum, log(binomial) + link[i] + bell[k - i]);
        binomial *= static_cast<double>(k - i) / static_cast<double>(i);
      }
      bell[k] = sum.value();
    }
    std::optional<Column> coefficient;
    for (std::size_t k = std::max(j, inner.lowest); k <= order; ++k)
      accumulate(coefficient, inner.logs.empty() ? bell[k] : Column(bell[k] + inner.logs[k - inner.lowest]));
    outer.logs.push_back(coefficient.value());
  }
  return outer;
}

Nest::Polynomial Nest::product(const Polynomial& a, const Polynomial& b) {
  if (a.logs.empty()) return {a.lowest + b.lowest, b.logs};
  std::vector<std::optional<Column>> sums(a.logs.size() + b.logs.size() - 1);
  for (std::size_t i = 0; i < a.logs.size(); ++i)
    for (std::size_t j = 0; j < b.logs.size(); ++j) accumulate(sums[i + j], a.logs[i] + b.logs[j]);
  Polynomial result{a.lowest + b.lowest, {}};
  for (const auto& sum : sums) result.logs.push_back(sum.value());
  return result;
}

}  // namespace deplife::copulas::DEPLIFE_ISA
