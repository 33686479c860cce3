#include <algorithm>
#include <array>
#include <optional>

#include "bindings/arrays.hpp"
#include "reserving/bootstrap.hpp"
#include "reserving/calibrated.hpp"
#include "reserving/effect.hpp"
#include "reserving/marginal_totals.hpp"

namespace deplife::bindings {
namespace {

using namespace deplife::reserving;
using Indices = Array<std::int64_t>;

bool all_within(const Indices& indices, std::int64_t low, std::size_t end) {
  return std::all_of(indices.data(), indices.data() + indices.size(), [&](std::int64_t index) {
    return index >= low && index < static_cast<std::int64_t>(end);
  });
}

template <Output kOutput>
Doubles run_effect(int shift, int prior, int rule, const Doubles& nodes, const Doubles& log_weights,
                   const Doubles& residual, const Doubles& sigma, const Doubles& spread) {
  require(std::min({shift, prior, rule}) >= 0 && std::max({shift, prior, rule}) <= 2, "unknown effect model");
  require(nodes.size() > 0 && nodes.size() == log_weights.size(), "each node needs a weight");
  require(sigma.size() == residual.size() && spread.size() == residual.size(),
          "the arguments differ in size");
  const EffectModel model{static_cast<Shift>(shift), static_cast<Prior>(prior),
                          static_cast<Rule>(rule),   nodes.data(),
                          log_weights.data(),        size_of(nodes)};
  const EffectPoints points{residual.data(), sigma.data(), spread.data(), size_of(residual)};
  Doubles out({static_cast<std::size_t>(kOutput), points.n});
  double* values = out.mutable_data();
  {
    const py::gil_scoped_release release;
    DEPLIFE_DISPATCH(reserving, integrate_effect)(model, points, kOutput, values);
  }
  return out;
}

std::vector<double> values_of(const py::handle& array) {
  const auto values = array.cast<Doubles>();
  return {values.data(), values.data() + values.size()};
}

Places places_of(const py::handle& array, std::size_t end) {
  const auto indices = array.cast<Indices>();
  require(all_within(indices, 0, end), "a cell's index is out of range");
  return {indices.data(), indices.data() + indices.size()};
}

Doubles array_of(const std::vector<double>& values) {
  return Doubles(static_cast<py::ssize_t>(values.size()), values.data());
}

using Capsules = std::array<py::capsule, 3>;

Lapack lapack_of(const Capsules& routines) {
  return {reinterpret_cast<decltype(Lapack::factor)>(routines[0].get_pointer()),
          reinterpret_cast<decltype(Lapack::solve)>(routines[1].get_pointer()),
          reinterpret_cast<decltype(Lapack::invert)>(routines[2].get_pointer())};
}

Ledger ledger_of(const py::dict& fields, std::size_t cells) {
  Ledger ledger;
  ledger.horizon = fields["horizon"].cast<std::size_t>();
  ledger.year = fields["year"].cast<std::size_t>();
  ledger.counted = values_of(fields["counted"]);
  ledger.latest = values_of(fields["latest"]);
  ledger.before = values_of(fields["before"]);
  ledger.after = values_of(fields["after"]);
  ledger.origins = places_of(fields["origins"], ledger.latest.size());
  ledger.steps = places_of(fields["steps"], ledger.before.size());
  ledger.periods = places_of(fields["periods"], ledger.horizon);
  ledger.reached = places_of(fields["reached"], ledger.before.size());
  require(ledger.origins.size() == cells && ledger.steps.size() == cells && ledger.periods.size() == cells &&
              ledger.counted.size() == cells && ledger.reached.size() == ledger.latest.size() &&
              ledger.after.size() == ledger.before.size(),
          "the ledger's arrays do not match one another");
  return ledger;
}

// Lines x rows x draws, and perhaps a view of some of a longer array's draws.
using Sums = py::array_t<double, 0>;

template <class Lines>
Draws draws_into(Sums& sums, const Lines& lines, std::uint64_t seed, std::uint64_t first) {
  const auto extent = [&](py::ssize_t axis) { return static_cast<std::size_t>(sums.shape(axis)); };
  const auto stride = [&](py::ssize_t axis) {
    return static_cast<std::size_t>(sums.strides(axis)) / sizeof(double);
  };
  require(sums.ndim() == 3 && extent(0) == lines.size() && stride(2) == 1 && sums.strides(0) > 0 &&
              sums.strides(1) > 0,
          "expected lines x rows x draws");
  for (const auto& line : lines)
    require(extent(1) == line.ledger.latest.size() + line.ledger.horizon + 1,
            "the rows do not match the ledger");
  return {seed, first, extent(2), sums.mutable_data(), stride(0), stride(1)};
}

// Pairs of an origin and a period.
bool on_grid(const Places& cells, std::size_t origins, std::size_t periods) {
  for (std::size_t k = 0; k + 1 < cells.size(); k += 2) {
    if (cells[k] >= origins || cells[k + 1] >= periods) return false;
  }
  return cells.size() % 2 == 0;
}

Cells cells_of(const py::dict& line, const std::string& prefix, std::size_t slots, std::size_t terms) {
  const auto field = [&](const char* name) { return line[py::str(prefix + name)]; };
  Cells cells{places_of(field("slots"), slots), places_of(field("terms"), terms), values_of(field("bases"))};
  const std::size_t n = cells.slots.size();
  require(n <= slots && cells.terms.size() == 2 * n && cells.bases.size() == n,
          "the cells' arrays differ in size");
  return cells;
}

Line line_of(const py::dict& fields, const Plan& plan) {
  Line line;
  line.kind = static_cast<Kind>(std::clamp(fields["kind"].cast<int>(), 0, 4));
  line.link = static_cast<Link>(std::clamp(fields["link"].cast<int>(), 0, 2));
  line.coefficients = values_of(fields["coefficients"]);
  line.scales = values_of(fields["scales"]);
  line.volumes = values_of(fields["volumes"]);
  line.table = values_of(fields["table"]);
  line.fixed_scale = fields["fixed_scale"].cast<bool>();
  line.posterior_scales = fields["posterior_scales"].cast<bool>();
  const std::size_t size = line.coefficients.size();
  const std::size_t origins = py::len(fields["latest"]), terms = std::max(size + 1, origins);
  line.past = cells_of(fields, "past_", plan.past_slots, terms);
  line.future = cells_of(fields, "future_", plan.future_slots, terms);
  line.paired = places_of(fields["paired"], line.past.slots.size());
  line.pool = values_of(fields["pool"]);
  line.ledger = ledger_of(fields, line.future.slots.size());

  const auto fits = [&](std::size_t rows, std::size_t columns) {
    return on_grid(line.past.terms, rows, columns) && on_grid(line.future.terms, rows, columns);
  };
  bool valid = size > 0;
  if (line.kind == Kind::mack) {
    valid = valid && line.scales.size() == size && line.volumes.size() == size && fits(origins, size);
  } else if (line.kind == Kind::poisson) {
    valid = size > origins && line.scales.size() == 2 && line.table.size() >= 2 * kTableWidth &&
            fits(origins, size - origins);
  } else {
    const std::size_t least_rows = line.kind == Kind::gamma ? 2 : 0;
    valid = valid && line.scales.size() == 1 && line.scales[0] > 0 && line.past.slots.size() > size &&
            fits(size + 1, size + 1) && line.table.size() % kTableWidth == 0 &&
            line.table.size() >= least_rows * kTableWidth;
  }
  require(valid, "the margin's arrays do not match one another");
  return line;
}

// `slots` holds the numbers of past and future ones.
Plan make_plan(const std::vector<py::dict>& lines, const copulas::Spec& copula, const Doubles& thetas,
               bool refit, bool refit_copula, const std::array<std::size_t, 2>& slots,
               const Capsules& lapack) {
  require(lines.size() == 1 ? !refit_copula : lines.size() == copula.dim,
          "the copula does not match the lines");
  Plan plan{{},       copula,   values_of(thetas), refit, refit && refit_copula,
            slots[0], slots[1], lapack_of(lapack)};
  for (const py::dict& line : lines) {
    plan.lines.push_back(line_of(line, plan));
    require(plan.lines.back().paired.size() == plan.lines[0].paired.size(), "the lines' paired cells differ");
  }
  return plan;
}

bool run_bootstrap(const Plan& plan, std::uint64_t seed, std::uint64_t first,
                   const std::vector<Doubles>& shifts, Sums sums) {
  require(shifts.size() == plan.lines.size(), "each line needs its shifts");
  const Draws draws = draws_into(sums, plan.lines, seed, first);
  std::vector<const double*> pointers;
  for (std::size_t k = 0; k < shifts.size(); ++k) {
    const std::size_t size = size_of(shifts[k]);
    require(size == 0 || size == draws.count * plan.lines[k].future.slots.size(),
            "the shifts do not match the cells");
    pointers.push_back(size == 0 ? nullptr : shifts[k].data());
  }
  const py::gil_scoped_release release;
  return DEPLIFE_DISPATCH(reserving, bootstrap)(plan, draws, pointers.data());
}

std::optional<Doubles> marginal_totals(const Indices& cells, const Doubles& amounts, std::size_t origins,
                                       std::size_t periods) {
  const Places places = places_of(cells, std::max(origins, periods));
  require(places.size() == 2 * size_of(amounts) && on_grid(places, origins, periods),
          "the cells do not match");
  std::vector<double> factors(origins + periods);
  const bool found =
      MarginalTotals(places, origins, periods).fit(amounts.data(), factors.data(), 1e-12, 20'000);
  return found ? std::optional(array_of(factors)) : std::nullopt;
}

Predictor predictor_of(const py::handle& terms, const py::handle& slopes, std::size_t effects) {
  Predictor cells{places_of(terms, effects), values_of(slopes)};
  require(cells.terms.size() == kTerms * cells.slopes.size(), "each cell needs its terms and a slope");
  return cells;
}

Mode make_mode(const Doubles& map, const Indices& terms, const Doubles& slopes, const Doubles& offsets,
               const Doubles& amounts, const Doubles& start, double prior_dispersion,
               const Capsules& lapack) {
  require(map.ndim() == 2 && map.size() > 0, "expected effects x coefficients");
  require(offsets.size() == slopes.size() && amounts.size() == slopes.size() && start.size() == slopes.size(),
          "the cells' arrays differ in size");
  const auto effects = static_cast<std::size_t>(map.shape(0));
  Mode::Data data{predictor_of(terms, slopes, effects), values_of(offsets), values_of(amounts),
                  prior_dispersion};
  return {std::move(data), map.data(), effects, size_of(map) / effects, values_of(start), lapack_of(lapack)};
}

Posterior posterior_of(const py::dict& fields, const Forecast& forecast) {
  Posterior line;
  line.thresholds = values_of(fields["thresholds"]);
  line.levels = values_of(fields["levels"]);
  line.dispersion = fields["dispersion"].cast<double>();
  line.cells = predictor_of(fields["terms"], fields["slopes"], forecast.effects);
  line.slots = places_of(fields["slots"], forecast.slots);
  line.ledger = ledger_of(fields, line.slots.size());
  const auto loadings = fields["loadings"].cast<Doubles>();
  const std::size_t volatilities = line.thresholds.size() + 1, rows = volatilities * forecast.coefficients;
  const std::size_t effects = size_of(loadings) / rows;
  require(effects <= forecast.effects && size_of(loadings) == rows * effects &&
              line.cells.slopes.size() == line.slots.size() &&
              line.levels.size() == volatilities * line.slots.size(),
          "the posterior's arrays do not match one another");
  line.loadings.resize(rows * forecast.effects);
  for (std::size_t row = 0; row < rows; ++row)
    std::copy_n(loadings.data() + row * effects, effects, line.loadings.data() + row * forecast.effects);
  return line;
}

Forecast make_forecast(const std::vector<py::dict>& lines, const std::optional<copulas::Spec>& copula,
                       std::size_t coefficients, std::size_t effects, std::size_t slots) {
  require(!lines.empty() && coefficients > 0, "there is nothing to draw");
  require(!copula || copula->dim == lines.size(), "the copula does not match the lines");
  Forecast forecast{
      {}, {}, coefficients, (effects + kEffectsMultiple - 1) / kEffectsMultiple * kEffectsMultiple, slots};
  if (copula) forecast.copula.push_back(*copula);
  for (const py::dict& line : lines) forecast.lines.push_back(posterior_of(line, forecast));
  return forecast;
}

void run_predict(const Forecast& forecast, std::uint64_t seed, std::uint64_t first, Sums sums) {
  const Draws draws = draws_into(sums, forecast.lines, seed, first);
  const py::gil_scoped_release release;
  DEPLIFE_DISPATCH(reserving, predict)(forecast, draws);
}

}  // namespace

void register_reserving(py::module_ module) {
  module.def("effect_density", &run_effect<Output::density>);
  module.def("effect_derivatives", &run_effect<Output::derivatives>);
  module.def("effect_tails", &run_effect<Output::tails>);
  py::class_<Plan>(module, "Plan").def(py::init(&make_plan));
  module.def("bootstrap", &run_bootstrap);
  module.def("marginal_totals", &marginal_totals);
  py::class_<Mode>(module, "Mode")
      .def(py::init(&make_mode))
      .def("advance", &Mode::advance, py::call_guard<py::gil_scoped_release>())
      .def("expansion", [](const Mode& mode) {
        return py::make_tuple(array_of(mode.information()), array_of(mode.score()),
                              array_of(mode.log_means()), mode.dispersion());
      });
  py::class_<Forecast>(module, "Forecast").def(py::init(&make_forecast));
  module.def("predict", &run_predict);
}

}  // namespace deplife::bindings
