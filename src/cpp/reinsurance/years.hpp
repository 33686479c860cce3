// Years of claims taken through a reinsurance programme, one claim after another.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "distributions/quantiles.hpp"
#include "numerics/dispatch.hpp"

namespace deplife::reinsurance {

// Every treaty is a layer: a stop loss and a quota share take each claim whole.
struct Layer {
  risk::Ramp each{};  // the part of a claim that counts; the slope is the share that is paid
  risk::Ramp year{};  // the part of the year's sum of those that counts; the slope is not read
  std::vector<risk::Ramp> reinstatements;  // their cost, from the year's part
};

// Layers that see the same claim.
struct Stage {
  std::vector<Layer> layers;
  bool on_each_claim = false;  // false where only the year's total matters
  bool includes_expenses = false;
};

// Each stage sees what those before it leave.
using Programme = std::vector<Stage>;

inline std::size_t layer_count(const Programme& programme) {
  std::size_t count = 0;
  for (const Stage& stage : programme) count += stage.layers.size();
  return count;
}

// The columns of an outcome. Each layer's recoveries follow, and then each layer's reinstatement premiums.
enum Column : std::uint8_t { kLosses, kExpenses, kNet, kFirstLayer };

struct Outcome {
  double* values = nullptr;
  std::size_t stride = 0;  // from one column to the next
};

// Year i has counts[i] claims from losses[starts[i]] on. `expenses` may be null.
struct GivenYears {
  const std::uint64_t* starts = nullptr;
  const std::uint64_t* counts = nullptr;
  const double* losses = nullptr;
  const double* expenses = nullptr;
};

// Year i has counts[i] claims, which depend on the seed and on numbers[i] alone, times scales[i] if given.
struct DrawnYears {
  const risk::Quantiles* claim = nullptr;
  std::uint64_t seed = 0;
  const std::uint64_t* numbers = nullptr;
  const std::uint64_t* counts = nullptr;
  const double* scales = nullptr;
};

// Any n, on the calling thread.
DEPLIFE_KERNEL(void cede_given(const Programme& programme, GivenYears years, std::size_t n, Outcome out))
DEPLIFE_KERNEL(void cede_drawn(const Programme& programme, DrawnYears years, std::size_t n, Outcome out))

}  // namespace deplife::reinsurance
