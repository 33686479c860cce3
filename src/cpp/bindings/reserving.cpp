#include <algorithm>
#include <array>
#include <optional>

#include "bindings/arrays.hpp"
#include "reserving/bootstrap.hpp"
#include "reserving/effect.hpp"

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
  line.kind = static_cast<Kind>(std::clamp(fields["kind"].cast<int>(), 0, 3));
  line.link = static_cast<Link>(std::clamp(fields["link"].cast<int>(), 0, 2));
  line.coefficients = values_of(fields["coefficients"]);
  line.scales = values_of(fields["scales"]);
  line.volumes = values_of(fields["volumes"]);
  line.table = values_of(fields["table"]);
  line.fixed_scale = fields["fixed_scale"].cast<bool>();
  line.posterior_scales = fields["posterior_scales"].cast<bool>();
  const std::size_t size = line.coefficients.size();
  const std::size_t terms = line.kind == Kind::mack ? std::max(size, plan.origins) : size + 1;
  line.past = cells_of(fields, "past_", plan.past_slots, terms);
  line.future = cells_of(fields, "future_", plan.future_slots, terms);
  line.paired = places_of(fields["paired"], line.past.slots.size());
  line.origins = places_of(fields["origins"], plan.origins);
  line.periods = places_of(fields["periods"], plan.periods);
  line.counted = values_of(fields["counted"]);

  const std::size_t future = line.future.slots.size();
  bool valid = size > 0 && line.origins.size() == future && line.periods.size() == future &&
               line.counted.size() == future;
  if (line.kind == Kind::mack) {
    valid = valid && line.scales.size() == size && line.volumes.size() == size;
    for (const Cells* cells : {&line.past, &line.future}) {
      for (std::size_t k = 1; k < cells->terms.size(); k += 2) valid = valid && cells->terms[k] < size;
    }
  } else {
    const std::size_t least_rows = line.kind == Kind::gamma ? 2 : 0;
    valid = valid && line.scales.size() == 1 && line.scales[0] > 0 && line.past.slots.size() > size &&
            line.table.size() % kTableWidth == 0 && line.table.size() >= least_rows * kTableWidth;
  }
  require(valid, "the margin's arrays do not match one another");
  return line;
}

// `sizes` holds the numbers of past and future slots, origins and calendar periods.
Plan make_plan(const std::vector<py::dict>& lines, const copulas::Spec& copula, const Doubles& thetas,
               bool refit, bool refit_copula, const std::array<std::size_t, 4>& sizes,
               const std::array<py::capsule, 2>& lapack) {
  require(lines.size() == 1 ? !refit_copula : lines.size() == copula.dim,
          "the copula does not match the lines");
  Plan plan{{},       copula,   values_of(thetas), refit,    refit && refit_copula,
            sizes[0], sizes[1], sizes[2],          sizes[3], {}};
  plan.lapack = {reinterpret_cast<decltype(Lapack::factor)>(lapack[0].get_pointer()),
                 reinterpret_cast<decltype(Lapack::solve)>(lapack[1].get_pointer())};
  for (const py::dict& line : lines) {
    plan.lines.push_back(line_of(line, plan));
    require(plan.lines.back().paired.size() == plan.lines[0].paired.size(), "the lines' paired cells differ");
  }
  return plan;
}

std::optional<Doubles> run_bootstrap(const Plan& plan, std::uint64_t seed, std::uint64_t first,
                                     std::size_t count, const std::vector<Doubles>& shifts) {
  require(shifts.size() == plan.lines.size(), "each line needs its shifts");
  std::vector<const double*> pointers;
  for (std::size_t k = 0; k < shifts.size(); ++k) {
    const std::size_t size = size_of(shifts[k]);
    require(size == 0 || size == count * plan.lines[k].origins.size(), "the shifts do not match the cells");
    pointers.push_back(size == 0 ? nullptr : shifts[k].data());
  }
  Doubles sums({plan.lines.size(), count, plan.origins + plan.periods});
  double* out = sums.mutable_data();
  bool refitted = false;
  {
    const py::gil_scoped_release release;
    refitted = DEPLIFE_DISPATCH(reserving, bootstrap)(plan, {seed, first, count, pointers.data()}, out);
  }
  return refitted ? std::optional(sums) : std::nullopt;
}

}  // namespace

void register_reserving(py::module_ module) {
  module.def("effect_density", &run_effect<Output::density>);
  module.def("effect_derivatives", &run_effect<Output::derivatives>);
  module.def("effect_tails", &run_effect<Output::tails>);
  py::class_<Plan>(module, "Plan").def(py::init(&make_plan));
  module.def("bootstrap", &run_bootstrap);
}

}  // namespace deplife::bindings
