#include "copulas/nest.hpp"

#include <numeric>

#include "copulas/families.hpp"

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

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
  return generator(0).inverse(root_sum(log_values, roles).log_t.value);
}

Column Nest::log_derivative(const std::vector<Column>& log_values, const std::vector<Role>& roles) const {
  std::call_once(prepared_,
                 [&] { derivatives_ = std::make_unique<Derivatives>(generator(0), owners_.size()); });
  const Sum root = root_sum(log_values, roles);
  const Expansion at = generator(0).expansion(root.log_t.value);
  if (root.weights.logs.empty()) return derivatives_->log_of(root.weights.lowest, at);
  LogSum total;
  for (std::size_t k = 0; k < root.weights.logs.size(); ++k)
    total.add(root.weights.logs[k] + derivatives_->log_of(root.weights.lowest + k, at));
  return total.value;
}

Nest::Sum Nest::root_sum(const std::vector<Column>& log_values, const std::vector<Role>& roles) const {
  std::vector<Sum> sums(groups_.size());
  for (std::size_t index = groups_.size(); index-- > 0;) {
    const Group& group = groups_[index];
    Sum& sum = sums[index];
    for (const std::size_t axis : group.coordinates) {
      if (roles[axis] != Role::absent) sum.log_t.add(log_values[axis]);
      if (roles[axis] == Role::differentiated) ++sum.weights.lowest;
    }
    if (index == 0 || sum.log_t.empty()) continue;
    const std::size_t order = sum.weights.degree();
    const std::vector<Column> link =
        generator(index).link(groups_[group.parent].theta, sum.log_t.value, order);
    Sum& parent = sums[group.parent];
    parent.log_t.add(link[0]);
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
      LogSum sum;
      double binomial = 1;
      for (std::size_t i = 1; i <= k - j + 1; ++i) {
        sum.add(log(binomial) + link[i] + bell[k - i]);
        binomial *= static_cast<double>(k - i) / static_cast<double>(i);
      }
      bell[k] = sum.value;
    }
    LogSum coefficient;
    for (std::size_t k = std::max(j, inner.lowest); k <= order; ++k)
      coefficient.add(inner.logs.empty() ? bell[k] : Column(bell[k] + inner.logs[k - inner.lowest]));
    outer.logs.push_back(coefficient.value);
  }
  return outer;
}

Nest::Polynomial Nest::product(const Polynomial& a, const Polynomial& b) {
  if (a.logs.empty()) return {a.lowest + b.lowest, b.logs};
  std::vector<LogSum> sums(a.logs.size() + b.logs.size() - 1);
  for (std::size_t i = 0; i < a.logs.size(); ++i)
    for (std::size_t j = 0; j < b.logs.size(); ++j) sums[i + j].add(a.logs[i] + b.logs[j]);
  Polynomial result{a.lowest + b.lowest, {}};
  for (const auto& sum : sums) result.logs.push_back(sum.value);
  return result;
}

}  // namespace deplife::copulas::DEPLIFE_ISA
