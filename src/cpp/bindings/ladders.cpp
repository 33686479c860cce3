#include <algorithm>
#include <optional>
#include <utility>

#include "bindings/arrays.hpp"
#include "reserving/chain_ladder.hpp"
#include "reserving/listing.hpp"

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

using Integers = Array<std::int64_t>;

// Keeps a batch's columns alive between the two passes.
class HeldListing {
 public:
  HeldListing(Integers origins, Integers dates, Array<std::int32_t> lines, Doubles amounts,
              std::size_t line_count, std::int64_t valuation)
      : origins_(std::move(origins)),
        dates_(std::move(dates)),
        lines_(std::move(lines)),
        amounts_(std::move(amounts)),
        listing_{origins_.data(),   dates_.data(), lines_.data(), amounts_.data(),
                 size_of(amounts_), line_count,    valuation} {
    require(origins_.size() == amounts_.size() && dates_.size() == amounts_.size() &&
                lines_.size() == amounts_.size(),
            "the listing's columns differ in length");
  }

  [[nodiscard]] py::object survey(double largest_amount) const {
    Integers first_rows(static_cast<py::ssize_t>(listing_.line_count));
    const ListingSpan span = survey_listing(listing_, largest_amount, first_rows.mutable_data());
    if (!span.is_sound) return py::none();
    return py::make_tuple(span.earliest, span.earliest_row, span.latest, first_rows);
  }

  [[nodiscard]] Array<bool> add_to(py::array_t<double, py::array::c_style> grid, const Integers& lines,
                                   const Integers& origins, const Integers& dates,
                                   std::int64_t first_day) const {
    require(size_of(lines) == listing_.line_count && origins.size() == dates.size(),
            "the offsets do not match the listing");
    Array<bool> is_origin(origins.size());
    std::fill_n(is_origin.mutable_data(), origins.size(), false);
    const ListingPlaces places{lines.data(), origins.data(),   dates.data(),
                               first_day,    size_of(origins), size_of(grid)};
    require(add_listing(listing_, places, grid.mutable_data(), is_origin.mutable_data()),
            "a row lies outside the triangles");
    return is_origin;
  }

 private:
  Integers origins_, dates_;
  Array<std::int32_t> lines_;
  Doubles amounts_;
  Listing listing_;
};

}  // namespace

void register_ladders(py::module_ module) {
  module.def("chain_ladder", &run_chain_ladder);
  py::class_<HeldListing>(module, "Listing")
      .def(py::init<Integers, Integers, Array<std::int32_t>, Doubles, std::size_t, std::int64_t>())
      .def("survey", &HeldListing::survey)
      .def("add_to", &HeldListing::add_to);
}

}  // namespace deplife::bindings
