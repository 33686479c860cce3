// Estimates of a copula's parameters, and the bootstrap that repeats them.
#pragma once

#include <cstdint>
#include <vector>

#include "copulas/fit/ascent.hpp"
#include "copulas/fit/ranks.hpp"
#include "copulas/spec.hpp"
#include "numerics/dispatch.hpp"

namespace deplife::copula_fit {

enum class Method { ml, tau, rho };
enum class Statistic { sn, snb, snc };

// What is to be estimated. An elliptical family has no flips here.
struct Problem {
  copulas::Spec shape;
  Interval theta{};
  Interval df{};                 // a single value where df is fixed
  std::vector<Interval> others;  // of the parameters after theta, where there are any
  std::vector<Place> starts;     // for such a family
};

enum class Outcome {
  found,
  repaired,   // pairwise correlations were shrunk until they made a correlation matrix
  singular,   // some coordinates determine another
  unbounded,  // the likelihood rises all the way to the edge of the copula's support
  stalled
};

struct Estimate {
  copulas::Spec spec;
  std::vector<double> correlation;  // dim by dim, for an elliptical family
  double loglik = 0;
  Outcome outcome = Outcome::found;
};

struct Bootstrap {
  Problem problem;
  copulas::Spec fitted;
  Method method = Method::ml;
  Statistic statistic = Statistic::sn;
  std::uint64_t seed = 0;
};

inline bool is_elliptical(copulas::Family family) {
  return family == copulas::Family::gaussian || family == copulas::Family::student_t;
}

// Tau or rho of each pair of coordinates, in the order (0, 1), (0, 2), ..., (1, 2), ...
std::vector<double> pair_measures(const std::vector<Ranking>& rankings, Method method, bool threaded);

DEPLIFE_KERNEL(Estimate maximise_likelihood(const Problem& problem, const Points& u))

// The elliptical copula with these pairwise correlations, and the likeliest df if that is free.
DEPLIFE_KERNEL(Estimate from_correlations(const Problem& problem, const Points& u,
                                          const std::vector<double>& pairs))

// The statistic of replicates first ... first + count - 1. Replicate 0 is the data itself.
DEPLIFE_KERNEL(void bootstrap(const Bootstrap& plan, const Points& u, std::size_t first, std::size_t count,
                              double* out))

}  // namespace deplife::copula_fit
