#include <algorithm>
#include <cmath>

#include "bindings/life_columns.hpp"
#include "life/kernels.hpp"
#include "life/patch_store.hpp"
#include "life/survivors.hpp"

namespace deplife::bindings {
namespace {

using namespace deplife::life;

// Runs a kernel without the GIL, and returns its results with each policy's status.
template <class Kernel>
py::tuple run(const Model& model, PolicyColumns& columns, std::size_t n, std::size_t width,
              const Kernel& kernel) {
  Doubles out({n, width});
  Array<std::uint8_t> status(static_cast<py::ssize_t>(n));
  const Book book{model, columns.lives(model), n, reinterpret_cast<Status*>(status.mutable_data())};
  double* results = out.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    kernel(book, results);
  }
  return py::make_tuple(out, status);
}

std::shared_ptr<Law> formula_law(const std::string& name, std::vector<double> parameters, double shift) {
  const bool makeham = name == "makeham" && parameters.size() == 3;
  require(makeham || (name == "weibull" && parameters.size() == 2), "unknown law");
  return std::make_shared<Law>(
      Law{makeham ? LawKind::makeham : LawKind::weibull, shift, std::move(parameters), {}});
}

// `rates` has a row for each age at issue, or one. `factors` has one for each age at valuation, or none.
std::shared_ptr<Law> table_law(std::size_t first_age, const Doubles& rates, std::vector<std::size_t> starts,
                               const Doubles& factors, double year_fraction, bool constant_force,
                               double shift) {
  require(
      rates.ndim() == 2 && rates.shape(1) >= 1 && factors.ndim() == 2 && factors.shape(1) == rates.shape(1),
      "a table needs two axes");
  const auto years = static_cast<std::size_t>(rates.shape(1));
  const auto issues = static_cast<std::size_t>(rates.shape(0));
  require((issues == 1 || issues == years) && starts.size() == issues && std::ranges::max(starts) < years &&
              (factors.shape(0) == 0 || static_cast<std::size_t>(factors.shape(0)) == first_age + years + 2),
          "a table has the wrong shape");
  const std::size_t stride = years + 16;
  const auto spaced = [&](const Doubles& rows) {
    std::vector<double> values(size_of(rows) / years * stride, 1.0);
    for (std::size_t row = 0; row < size_of(rows) / years; ++row)
      std::copy_n(rows.data() + row * years, years, &values[row * stride]);
    return values;
  };
  Table table{static_cast<double>(first_age),
              years,
              stride,
              constant_force,
              spaced(rates),
              std::move(starts),
              spaced(factors),
              year_fraction,
              {},
              {}};
  for (std::size_t row = 0; row < issues; ++row)
    table.rates[row * stride + years - 1] = std::numeric_limits<double>::infinity();
  DEPLIFE_DISPATCH(life, share_survivors)(table);
  return std::make_shared<Law>(Law{LawKind::table, shift, {}, std::move(table)});
}

Model make_model(std::vector<std::shared_ptr<Law>> laws, const std::vector<std::array<int, 4>>& links,
                 const std::vector<std::array<double, 4>>& multipliers,
                 const std::optional<copulas::Bivariate>& survival_copula,
                 std::shared_ptr<PatchStore> patches, int anchor, double shock_rate) {
  require(links.size() == laws.size() && (multipliers.empty() || multipliers.size() == 2),
          "each law needs its links");
  require(anchor >= 0 && anchor <= 2 && std::find(laws.begin(), laws.end(), nullptr) == laws.end(),
          "unknown anchor or law");
  Model model{std::move(laws),
              {},
              {},
              survival_copula.value_or(copulas::Bivariate{}),
              std::move(patches),
              static_cast<Anchor>(anchor),
              shock_rate};
  for (const auto& [role, younger, in_deferment, widowed] : links) {
    require(
        (role == 0 || role == 1) && std::cmp_less(std::max({younger, in_deferment, widowed}), links.size()),
        "a link is out of range");
    model.links.push_back({role, younger, in_deferment, widowed});
  }
  for (const Links& first : model.links) {
    std::size_t steps = 0;
    for (int law = first.younger; law >= 0; law = model.links_of(law).younger)
      require(++steps <= links.size(), "the sets for younger ages go round in a circle");
  }
  for (const auto& [married, widowed, bereaved, years] : multipliers)
    model.multipliers.push_back({married, widowed, bereaved, years});
  return model;
}

py::tuple survival(const Model& model, const py::dict& policies, std::size_t n) {
  PolicyColumns columns(policies, n);
  const Column<double> times = columns.numbers("t");
  return run(model, columns, n, 3,
             [&](const Book& book, double* out) { DEPLIFE_DISPATCH(life, survival)(book, times, out); });
}

py::tuple hazards(const Model& model, const py::dict& policies, std::size_t n, bool of_y) {
  PolicyColumns columns(policies, n);
  return run(model, columns, n, 2, [&](const Book& book, double* out) {
    DEPLIFE_DISPATCH(life, hazards)(book, of_y ? 1 : 0, out);
  });
}

py::tuple sample(const Model& model, const py::dict& policies, std::size_t n, std::uint64_t seed,
                 std::uint64_t first_row) {
  PolicyColumns columns(policies, n);
  columns.within<std::int16_t>("law_y", 0, model.laws.size());
  return run(model, columns, n, 2, [&](const Book& book, double* out) {
    DEPLIFE_DISPATCH(life, sample)(book, seed, first_row, out);
  });
}

}  // namespace

void register_life(py::module_ module) {
  using py::arg;
  const py::class_<Law, std::shared_ptr<Law>> law(module, "Law");
  py::class_<PatchStore, std::shared_ptr<PatchStore>>(module, "Patches").def(py::init());
  py::class_<Model>(module, "Model")
      .def(py::init(&make_model), arg("laws"), arg("links"), arg("multipliers"), arg("survival_copula"),
           arg("patches"), arg("anchor"), arg("shock_rate"));
  module.def("formula_law", &formula_law, arg("name"), arg("parameters"), arg("shift"));
  module.def("table_law", &table_law, arg("first_age"), arg("rates"), arg("starts"), arg("factors"),
             arg("year_fraction"), arg("constant_force"), arg("shift"));
  register_book(module);
  module.def("survival", &survival, arg("model"), arg("policies"), arg("n"));
  module.def("hazards", &hazards, arg("model"), arg("policies"), arg("n"), arg("of_y"));
  module.def("sample", &sample, arg("model"), arg("policies"), arg("n"), arg("seed"), arg("first_row"));
}

}  // namespace deplife::bindings
