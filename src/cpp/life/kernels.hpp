// The entry points. Each fills one result and one status for each of n policies.
#pragma once

#include "life/model.hpp"
#include "numerics/dispatch.hpp"

namespace deplife::life {

struct Book {
  const Model& model;
  LivesColumns lives;
  std::size_t n;
  Status* status;
};

// Three to a policy: the probabilities that both are, that x is, and that y is alive after `times`.
DEPLIFE_KERNEL(void survival(const Book& book, Column<double> times, double* out))

// Two to a policy: the hazard today of the law of life `axis`, and the model's factor on it.
DEPLIFE_KERNEL(void hazards(const Book& book, int axis, double* out))

// Two to a policy: remaining lifetimes, drawn for couples who are both alive.
DEPLIFE_KERNEL(void sample(const Book& book, std::uint64_t seed, std::uint64_t first_row, double* out))

}  // namespace deplife::life
