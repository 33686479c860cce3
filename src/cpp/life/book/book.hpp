// The one pass over a batch of policies.
#pragma once

#include "life/book/contract.hpp"
#include "life/kernels.hpp"

namespace deplife::life {

struct Valuation {
  ContractColumns contracts;
  Rates rates;
  std::vector<Stress> stresses;
  Outputs wanted;
  Column<std::int32_t> group, rate_class;
};

// One value for each policy, or null where that is not wanted.
struct Results {
  double* views[kViews] = {};
  double* legs[kLegs] = {};
  double* premium = nullptr;
  std::vector<double*> stressed;
};

// The rows of one group's cash flows, or of one class's moments, end to end. A key may come several times.
struct Share {
  std::size_t key;
  std::vector<double> rows;
};

// In an order that does not depend on the threads.
struct Shared {
  std::vector<Share> flows, moments;
};

DEPLIFE_KERNEL(Shared value(const Book& book, const Valuation& valuation, const Results& results))

}  // namespace deplife::life
