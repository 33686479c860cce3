// What other kernels call: every copula, a block at a time, with no family's formulas in sight.
//
// Throughout, n <= kBlock and arrays hold padded(n) valid values. A probability p comes with its
// complement q, both to full relative accuracy; exact 0 and 1 are allowed. Everything is thread-safe.
#pragma once

#include <memory>

#include "copulas/spec.hpp"
#include "numerics/simd.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

// What a family works out from one coordinate alone. It is good only for the Pair and the axis that made it.
struct Margins {
  Block parts[5];
  std::size_t used = 5;  // how many of the parts the family fills
};

// Copies one point to padded(n) places.
void repeat(const Margins& from, std::size_t index, std::size_t n, Margins& out);

struct PairMethods;

// A copula of two coordinates, u (axis 0) and v (axis 1). Cheap to make and to copy.
// The cdf and the conditional keep their relative accuracy in the tails, under every reflection.
class Pair {
 public:
  explicit Pair(const Bivariate& spec);

  void margins(int axis, std::size_t n, const double* p, const double* q, Margins& out) const;
  void cdf(std::size_t n, const Margins& u, const Margins& v, double* out) const;
  // The derivative of the cdf in the given coordinate and, in `rest` if there is one, its complement.
  void conditional(int given_axis, std::size_t n, const Margins& u, const Margins& v, double* out,
                   double* rest = nullptr) const;
  // The Fréchet bounds have no density, and throw std::invalid_argument.
  void logpdf(std::size_t n, const Margins& u, const Margins& v, double* out) const;
  // The other coordinate at which the conditional equals `level`.
  void conditional_quantile(int given_axis, std::size_t n, const Margins& given, const double* level_p,
                            const double* level_q, double* out, double* rest = nullptr) const;

  // Keeps what the conditionals need, where it would otherwise be looked up among a few recent values.
  void expect_conditionals();

  static constexpr std::size_t kStateSize = 1472;

 private:
  Margins mirrored(int axis, std::size_t n, const Margins& margins) const;

  const PairMethods* methods_;
  bool flips_[2];
  alignas(8) unsigned char state_[kStateSize];
};

// A copula in any dimension. Make one per call, not per block. Arrays of Block have `dim` entries.
class Joint {
 public:
  explicit Joint(const Spec& spec);

  // Rows first_row ... first_row + n - 1 of the sample that the seed names, strictly inside (0, 1).
  void sample(std::uint64_t seed, std::uint32_t stream, std::uint64_t first_row, std::size_t n,
              Block* out) const;
  // The standard normal quantiles of the same rows; the Gaussian family never leaves that scale.
  void sample_scores(std::uint64_t seed, std::uint32_t stream, std::uint64_t first_row, std::size_t n,
                     Block* out) const;
  // The same rows as correlated normal or t variables for those two families, and as uniforms otherwise.
  void sample_latent(std::uint64_t seed, std::uint32_t stream, std::uint64_t first_row, std::size_t n,
                     Block* out) const;

  // Not for elliptical families above two dimensions. A vine takes milliseconds a point, and is approximate.
  void cdf(std::size_t n, const Block* p, const Block* q, double* out) const;
  void logpdf(std::size_t n, const Block* p, const Block* q, double* out) const;
  // Each coordinate's distribution function given those before it. `out` must not be an input.
  void rosenblatt(std::size_t n, const Block* p, const Block* q, Block* out) const;
  void inverse_rosenblatt(std::size_t n, const Block* p, const Block* q, Block* out) const;

  class Model;

 private:
  std::shared_ptr<const Model> model_;
};

// The factors of a censored likelihood: C, dC/du, dC/dv and the density.
enum class Term { cdf, given_u, given_v, density };

// A logarithm and its exact derivatives in u, v and theta.
struct Slopes {
  Block value;
  Block by_u;
  Block by_v;
  Block by_theta;
};

// For u and v strictly inside (0, 1), and any family but the Fréchet bounds. Where the term is 0 or
// underflows, the value is minus infinity and the slopes are 0.
void log_term(const Bivariate& spec, Term term, std::size_t n, const double* u_p, const double* u_q,
              const double* v_p, const double* v_q, Slopes& out);

}  // namespace deplife::copulas::DEPLIFE_ISA
