// An Archimedean generator phi and its inverse psi, for any dimension and for nests.
//
// Values of phi span far more than a double can hold, so they are passed as logarithms: `log_t`.
#pragma once

#include <stdexcept>
#include <vector>

#include "copulas/formulas.hpp"
#include "copulas/frailty.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

// ln(e^a + e^b); either may be minus infinity.
Column log_add(const Column& a, const Column& b);
// ln(1 - e^-t).
Column log_rise(const Column& log_t);
// ln(-ln p), given p and ln(1 - p).
Column log_minus_log(const Column& p, const Column& log_q);

// |psi^(k)(t)| = factor step^k (c[k][1] y + ... + c[k][k] y^k) for k >= 1. These are the logarithms.
struct Expansion {
  Column log_factor;
  Column log_step;
  Column log_y;
};

// c[1][1] = 1, and c[k + 1][j] = same c[k][j] + previous c[k][j - 1]. Neither weight is negative.
struct Recurrence {
  double same;
  double previous;
};

class Generator {
 public:
  virtual ~Generator() = default;

  virtual Column log_value(Span p, Span q) const = 0;
  virtual Column log_slope(Span p, Span q) const = 0;  // ln|phi'|
  virtual Unit<Column> inverse(const Column& log_t) const = 0;

  // The rest needs dependence that is not negative.
  virtual Expansion expansion(const Column& log_t) const = 0;
  virtual Recurrence recurrence(double k, double j) const = 0;
  // The logarithm of a variable whose Laplace transform is psi.
  virtual Column log_frailty(const Draws& draws) const = 0;

  // In a nest, g = phi_parent(psi(t)). This is ln g, ln|g'|, ... up to the given order.
  virtual std::vector<Column> link(double /*parent_theta*/, const Column& /*log_t*/,
                                   std::size_t /*order*/) const {
    throw std::invalid_argument("this family cannot be nested");
  }
  // The frailty given the parent's, V: its Laplace transform is exp(-V g). Clayton and Frank do without
  // it: see seating.hpp.
  virtual Column log_inner_frailty(double /*parent_theta*/, const Column& /*log_parent_frailty*/,
                                   const Draws& /*draws*/) const {
    throw std::invalid_argument("this family cannot be nested");
  }
};

// Appends ln|d^k/dt^k scale (base)^alpha| for k = 1 ... order, where base grows at `rate` with t.
void append_power_derivatives(std::vector<Column>& out, std::size_t order, double alpha, double scale,
                              double rate, const Column& log_base);

// The derivatives of one generator's inverse, up to a given order.
class Derivatives {
 public:
  Derivatives(const Generator& generator, std::size_t highest_order);
  Column log_of(std::size_t order, const Expansion& at) const;

 private:
  std::vector<std::vector<double>> log_coefficients_;
};

}  // namespace deplife::copulas::DEPLIFE_ISA
