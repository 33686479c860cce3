#include <algorithm>
#include <optional>

#include "bindings/arrays.hpp"
#include "reserving/chain_ladder.hpp"

namespace deplife::bindings {
namespace {

using namespace deplife::reserving;

py::tuple run_chain_ladder(const Doubles& cumulative, const Doubles& latest, const Array<std::int64_t>& ages,
                           const Doubles& tails, const std::optional<Array<bool>>& kept,
                           const std::optional<Doubles>& typed, int power, bool log_linear) {
  require(cumulative.ndim() == 3 && cumulative.size() > 0, "expected a stack of triangles");
  const auto triangles = static_cast<std::size_t>(cumulative.shape(0));
  const auto origins = static_cast<std::size_t>(cumulative.shape(1));
  const auto periods = static_cast<std::size_t>(cumulative.shape(2));
  const auto is_age = [&](std::int64_t age) { return age >= -1 && age < cumulative.shape(2); };
  require(size_of(latest) == triangles * origins && ages.size() == latest.size() &&
              size_of(tails) == 3 * triangles && std::all_of(ages.data(), ages.data() + ages.size(), is_age),
          "the latest amounts, ages and tails do not match the triangles");
  require((!kept || kept->size() == cumulative.size()) &&
              (!typed || size_of(*typed) == triangles * periods) && power >= 0 && power <= 2,
          "the selection does not match the triangles");
  Doubles factors({triangles, periods}), variances({triangles, periods}),
      factor_variances({triangles, periods});
  Doubles ultimates({triangles, origins}), errors({triangles, origins + 1}),
      one_year({triangles, origins + 1});
  Array<std::uint8_t> steps({triangles, periods});
  const LadderInput in{.cumulative = cumulative.data(),
                       .latest = latest.data(),
                       .ages = ages.data(),
                       .tails = tails.data(),
                       .kept = kept ? kept->data() : nullptr,
                       .typed = typed ? typed->data() : nullptr,
                       .triangles = triangles,
                       .origins = origins,
                       .periods = periods,
                       .power = power,
                       .log_linear = log_linear};
  const LadderOutput out{factors.mutable_data(), variances.mutable_data(), factor_variances.mutable_data(),
                         steps.mutable_data(),   ultimates.mutable_data(), errors.mutable_data(),
                         one_year.mutable_data()};
  {
    const py::gil_scoped_release release;
    chain_ladder(in, out);
  }
  return py::make_tuple(factors, variances, factor_variances, steps, ultimates, errors, one_year);
}

}  // namespace

void register_ladders(py::module_ module) { module.def("chain_ladder", &run_chain_ladder); }

}  // namespace deplife::bindings
