// The mixed partial derivatives of a nested Archimedean copula; a flat one is a nest of one group.
//
// By Faà di Bruno's formula, a mixed derivative of F(t), where t is a group's sum of generators, is
// a combination of |F'|, |F''|, ... with positive weights (Hofert and Pham, 2013). The weights are worked
// out from the leaves to the root as polynomials, whose k-th coefficient goes with the k-th derivative.
#pragma once

#include <memory>
#include <mutex>

#include "copulas/generator.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

// A generator at independence is taken a negligible distance from it, as some divide by theta.
std::unique_ptr<const Generator> make_generator(Family family, double theta);

enum class Role : std::uint8_t { absent, held, differentiated };  // an absent coordinate is at 1

// The logarithm of a sum, from the logarithms of its terms.
struct LogSum {
  Column value{0};
  bool empty() const { return value.n == 0; }
  void add(const Column& log_term) { value = empty() ? log_term : log_add(value, log_term); }
};

class Nest {
 public:
  explicit Nest(const Spec& spec);

  const std::vector<Group>& groups() const { return groups_; }
  const Generator& generator(std::size_t group) const { return *generators_[group]; }
  const Generator& generator_of_axis(std::size_t axis) const { return generator(owners_[axis]); }

  // Both take the logarithm of each coordinate's generator. At least one coordinate must be present.
  Unit<Column> cdf(const std::vector<Column>& log_values, const std::vector<Role>& roles) const;
  // At least one must be differentiated. The factors |phi'| of those that are have been left out.
  Column log_derivative(const std::vector<Column>& log_values, const std::vector<Role>& roles) const;

 private:
  // The logarithms of the coefficients of z^lowest and up; none at all stands for the one coefficient 1.
  struct Polynomial {
    std::size_t lowest = 0;
    std::vector<Column> logs;
    std::size_t degree() const { return lowest + (logs.empty() ? 0 : logs.size() - 1); }
  };

  struct Sum {
    LogSum log_t;  // empty while all its coordinates are absent
    Polynomial weights;
  };

  Sum root_sum(const std::vector<Column>& log_values, const std::vector<Role>& roles) const;
  static Polynomial through_link(const Polynomial& inner, const std::vector<Column>& link);
  static Polynomial product(const Polynomial& a, const Polynomial& b);

  std::vector<Group> groups_;
  std::vector<std::size_t> owners_;
  std::vector<std::unique_ptr<const Generator>> generators_;
  mutable std::once_flag prepared_;
  mutable std::unique_ptr<const Derivatives> derivatives_;  // the root's
};

}  // namespace deplife::copulas::DEPLIFE_ISA
