// Student's t distribution on blocks, for any real df >= 1, with relative accuracy in the tails.
#pragma once

#include "numerics/simd.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

// ln(Gamma(a + 1/2) / (Gamma(a) sqrt(a))), which tends to 0 as a grows.
double log_half_step(double a);

// Two polynomials and a quadrature rule, fitted to one df. Arrays are as in blocks.hpp.
struct StudentLaw {
  static constexpr std::size_t kTerms = 26;
  static constexpr std::size_t kNodes = 16;

  // Fitting takes about 0.1 ms, and the latest fits are kept.
  static StudentLaw of(double df);

  // Quantiles are cut off at 1e300 in size. `out` must not be an input.
  void quantile(std::size_t n, const double* p, const double* q, double* out) const;
  // `out` may be `x`.
  void cdf(std::size_t n, const double* x, double* out) const;

  double df;
  double density_at_zero;
  double centre_terms[kTerms];
  double tail_terms[kTerms];
  double tail_stretch;
  // Gauss's rule on [0, 1] for integrands that behave like x^df at 0; the nodes ascend.
  double nodes[kNodes];
  double weights[kNodes];
};

}  // namespace deplife::copulas::DEPLIFE_ISA
