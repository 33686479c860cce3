#include "bindings/life_columns.hpp"
#include "life/simulation/simulation.hpp"

namespace deplife::bindings {
namespace {

using namespace deplife::life;

using Knots = std::pair<std::vector<double>, std::vector<double>>;
using LapseLists = std::vector<LapseRates>;
using StressFields = std::tuple<double, double, double, double, double, std::optional<LapseLists>>;
using WantedFields = std::tuple<bool, bool, bool, bool, std::size_t, bool, std::vector<StressFields>, bool>;

constexpr std::size_t kMostKeys = 1 << 24;

Curve curve_of(const Knots& knots) {
  require(knots.first.size() >= 2 && knots.first.size() == knots.second.size(), "a curve needs two knots");
  return {knots.first, knots.second};
}

LapseLists checked(LapseLists lists) {
  for (const LapseRates& rates : lists) require(!rates.empty(), "a list of lapse rates is empty");
  return lists;
}

Rates rates_of(const Knots& interest, const std::vector<Knots>& indices, const LapseLists& lapses) {
  Rates rates{curve_of(interest), {}, checked(lapses)};
  for (const Knots& index : indices) rates.indices.push_back(curve_of(index));
  return rates;
}

// Of shape (keys, rows, periods).
Doubles added_up(const std::vector<Share>& shares, std::size_t rows) {
  std::size_t keys = 0;
  std::size_t periods = 0;
  for (const Share& share : shares) {
    keys = std::max(keys, share.key + 1);
    periods = std::max(periods, share.rows.size() / rows);
  }
  Doubles sums({keys, rows, periods});
  double* out = sums.mutable_data();
  std::fill_n(out, size_of(sums), 0.0);
  for (const Share& share : shares) {
    const std::size_t length = share.rows.size() / rows;
    for (std::size_t row = 0; row < rows; ++row) {
      double* to = out + (share.key * rows + row) * periods;
      std::transform(to, to + length, share.rows.data() + row * length, to, std::plus<>());
    }
  }
  return sums;
}

py::tuple value(const Model& model, const py::dict& policies, std::size_t n, const Knots& interest,
                const std::vector<Knots>& indices, const LapseLists& lapses, const WantedFields& fields) {
  const auto& [independent, same_margins, legs, bounds, periods, moments, stresses, every_payment] = fields;
  require(periods == 0 || periods == 1 || periods == 12, "cash flows are yearly or monthly");
  require(n <= std::numeric_limits<std::uint32_t>::max(), "too many policies for one call");
  PolicyColumns columns(policies, n);
  const Rates rates = rates_of(interest, indices, lapses);
  Valuation valuation{
      columns.contracts(rates),
      rates,
      {},
      {{true, independent, same_margins, bounds, bounds}, legs, periods, moments, every_payment},
      columns.within<std::int32_t>("group", 0, kMostKeys),
      columns.within<std::int32_t>("rate_class", 0, kMostKeys)};
  for (const auto& [multiplier, factor, catastrophe, expense, inflation, lists] : stresses) {
    require(!lists || lists->size() == lapses.size(), "a stress needs every list of lapse rates");
    valuation.stresses.push_back(
        {multiplier, factor, catastrophe, expense, inflation, checked(lists.value_or(LapseLists()))});
  }

  py::dict named;
  const auto column = [&](const char* name, bool wanted) -> double* {
    if (!wanted) return nullptr;
    Doubles values(static_cast<py::ssize_t>(n));
    named[name] = values;
    return values.mutable_data();
  };
  Results results{{column("value", true), column("independent", independent),
                   column("same_margins", same_margins), column("lower", bounds), column("upper", bounds)},
                  {column("member", legs), column("spouse", legs), column("guarantee", legs),
                   column("expenses", legs), column("premiums", legs)},
                  column("premium", policies.contains("premium")),
                  {}};
  Doubles stressed({stresses.size(), n});
  for (std::size_t k = 0; k < stresses.size(); ++k)
    results.stressed.push_back(stressed.mutable_data() + k * n);
  Array<std::uint8_t> status(static_cast<py::ssize_t>(n));
  const Book book{model, columns.lives(model), n, reinterpret_cast<Status*>(status.mutable_data())};
  Shared shared;
  {
    const py::gil_scoped_release unlocked;
    shared = DEPLIFE_DISPATCH(life, value)(book, valuation, results);
  }
  return py::make_tuple(status, named, stressed, added_up(shared.flows, kFlowRows),
                        added_up(shared.moments, kMomentRows));
}

// `factors` has the axes of TrendFactors, or no entries for no trend.
py::tuple simulate(const Model& model, const py::dict& policies, std::size_t n, const Knots& interest,
                   const std::vector<Knots>& indices, const LapseLists& lapses, const Doubles& factors,
                   double first_age, std::uint64_t seed, std::uint64_t first_path, std::size_t paths) {
  require(factors.size() == 0 ||
              (factors.ndim() == 4 && factors.shape(0) == 2 && std::cmp_equal(factors.shape(2), paths)),
          "the trend's factors have the wrong shape");
  PolicyColumns columns(policies, n);
  const Rates rates = rates_of(interest, indices, lapses);
  const Valuation valuation{columns.contracts(rates), rates, {}, {}, {}, {}};
  Simulation simulation{{}, seed, first_path, paths, columns.get<std::int64_t>("number", 0)};
  if (factors.size() > 0)
    simulation.trend = {factors.data(), first_age, static_cast<std::size_t>(factors.shape(1)),
                        static_cast<std::size_t>(factors.shape(3))};
  Doubles values({std::size_t{2}, paths});
  double* out = values.mutable_data();
  std::fill_n(out, 2 * paths, 0.0);
  Array<std::uint8_t> status(static_cast<py::ssize_t>(n));
  const Book book{model, columns.lives(model), n, reinterpret_cast<Status*>(status.mutable_data())};
  {
    const py::gil_scoped_release unlocked;
    DEPLIFE_DISPATCH(life, simulate)(book, valuation, simulation, out, out + paths);
  }
  return py::make_tuple(values, status);
}

}  // namespace

void register_book(py::module_ module) {
  using py::arg;
  module.def("value", &value, arg("model"), arg("policies"), arg("n"), arg("interest"), arg("indices"),
             arg("lapses"), arg("wanted"));
  module.def("simulate", &simulate, arg("model"), arg("policies"), arg("n"), arg("interest"), arg("indices"),
             arg("lapses"), arg("factors"), arg("first_age"), arg("seed"), arg("first_path"), arg("paths"));
}

}  // namespace deplife::bindings
