#include <algorithm>
#include <cmath>

#include "bindings/arrays.hpp"
#include "life/kernels.hpp"

namespace deplife::bindings {
namespace {

using namespace deplife::life;

// Named columns of n values, or of one for all. It keeps converted arrays alive.
class Columns {
 public:
  Columns(py::dict columns, std::size_t n) : columns_(std::move(columns)), n_(n) {}

  Column<double> numbers(const char* name) { return get<double>(name); }

  Column<std::int8_t> codes(const char* name, int least, std::size_t count) {
    const auto column = get<std::int8_t>(name);
    const auto* end = column.values + (column.stride == 0 ? 1 : n_);
    require(std::all_of(column.values, end,
                        [&](std::int8_t code) { return code >= least && code < static_cast<int>(count); }),
            "a code is out of range");
    return column;
  }

  LivesColumns lives(const Model& model) {
    return {codes("law_x", 0, model.laws.size()),
            codes("law_y", -1, model.laws.size()),
            numbers("x"),
            numbers("y"),
            numbers("x_died"),
            numbers("y_died"),
            numbers("duration"),
            numbers("valued_at"),
            numbers("theta")};
  }

  ContractColumns contracts() {
    return {codes("product", 0, 5), codes("timing", 0, 3), numbers("both"),     numbers("x_only"),
            numbers("y_only"),      numbers("term"),       numbers("deferral"), numbers("guarantee"),
            numbers("frequency"),   numbers("escalation"), numbers("interest")};
  }

 private:
  template <class T>
  Column<T> get(const char* name) {
    const auto array = columns_[name].cast<Array<T>>();
    require(size_of(array) == n_ || array.size() == 1, "a column has the wrong length");
    kept_.push_back(array);
    return {array.data(), size_of(array) == n_ ? 1U : 0U};
  }

  py::dict columns_;
  std::size_t n_;
  std::vector<py::array> kept_;
};

// Runs a kernel without the GIL, and returns its results with each policy's status.
template <class Kernel>
py::tuple run(const Model& model, Columns& columns, std::size_t n, std::size_t width, const Kernel& kernel) {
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

// `survivors` is indexed by age at issue, age at valuation and age; the first two may have one entry.
std::shared_ptr<Law> table_law(double first_age, const Doubles& survivors, const Doubles& starts,
                               bool constant_force, double shift) {
  require(survivors.ndim() == 3 && survivors.shape(2) >= 2, "a table needs three axes");
  const auto issues = static_cast<std::size_t>(survivors.shape(0));
  const auto valuations = static_cast<std::size_t>(survivors.shape(1));
  const auto years = static_cast<std::size_t>(survivors.shape(2)) - 1;
  require((issues == 1 || issues == years) && (valuations == 1 || valuations == years) &&
              size_of(starts) == issues * valuations,
          "a table has the wrong shape");
  Table table{first_age,
              years,
              issues == 1 ? 0 : valuations,
              valuations == 1 ? 0U : 1U,
              constant_force,
              {survivors.data(), survivors.data() + survivors.size()},
              {starts.data(), starts.data() + starts.size()},
              {}};
  for (std::size_t row = 0; row < issues * valuations; ++row) {
    const double* first = survivors.data() + row * (years + 1);
    require(first[0] > 0 && first[years] == 0, "a table must start with survivors and end with none");
    table.ends.push_back(static_cast<double>(std::find(first, first + years, 0.0) - first));
  }
  return std::make_shared<Law>(Law{LawKind::table, shift, {}, std::move(table)});
}

Model make_model(std::vector<std::shared_ptr<Law>> laws,
                 const std::vector<std::array<double, 4>>& multipliers,
                 const std::optional<copulas::Bivariate>& survival_copula, int anchor, double shock_rate) {
  require(multipliers.empty() || multipliers.size() == laws.size(), "each law needs its multipliers");
  require(anchor >= 0 && anchor <= 2 && std::find(laws.begin(), laws.end(), nullptr) == laws.end(),
          "unknown anchor or law");
  Model model{std::move(laws),
              {},
              survival_copula.value_or(copulas::Bivariate{}),
              static_cast<Anchor>(anchor),
              shock_rate};
  for (const auto& [married, widowed, bereaved, years] : multipliers)
    model.multipliers.push_back({married, widowed, bereaved, years});
  return model;
}

py::tuple value(const Model& model, const py::dict& policies, std::size_t n, std::vector<double> curve_times,
                std::vector<double> curve_log_factors, int method) {
  require(curve_times.size() >= 2 && curve_times.size() == curve_log_factors.size(),
          "a curve needs two knots");
  require(method >= 0 && method <= 3, "unknown method");
  Columns columns(policies, n);
  const ContractColumns contracts = columns.contracts();
  const Curve curve{std::move(curve_times), std::move(curve_log_factors)};
  return run(model, columns, n, 1, [&](const Book& book, double* out) {
    DEPLIFE_DISPATCH(life, value)(book, contracts, curve, static_cast<Method>(method), out);
  });
}

py::tuple cash_flows(const Model& model, const py::dict& policies, std::size_t n) {
  Columns columns(policies, n);
  const ContractColumns contracts = columns.contracts();
  const Column<double> amounts = columns.numbers("amount");
  std::vector<double> flows;
  const py::tuple done = run(model, columns, n, 0, [&](const Book& book, double*) {
    flows = DEPLIFE_DISPATCH(life, cash_flows)(book, contracts, amounts);
  });
  return py::make_tuple(Doubles(static_cast<py::ssize_t>(flows.size()), flows.data()), done[1]);
}

py::tuple survival(const Model& model, const py::dict& policies, std::size_t n) {
  Columns columns(policies, n);
  const Column<double> times = columns.numbers("t");
  return run(model, columns, n, 3,
             [&](const Book& book, double* out) { DEPLIFE_DISPATCH(life, survival)(book, times, out); });
}

py::tuple hazards(const Model& model, const py::dict& policies, std::size_t n, bool of_y) {
  Columns columns(policies, n);
  return run(model, columns, n, 2, [&](const Book& book, double* out) {
    DEPLIFE_DISPATCH(life, hazards)(book, of_y ? 1 : 0, out);
  });
}

py::tuple sample(const Model& model, const py::dict& policies, std::size_t n, std::uint64_t seed,
                 std::uint64_t first_row) {
  Columns columns(policies, n);
  columns.codes("law_y", 0, model.laws.size());
  return run(model, columns, n, 2, [&](const Book& book, double* out) {
    DEPLIFE_DISPATCH(life, sample)(book, seed, first_row, out);
  });
}

}  // namespace

void register_life(py::module_ module) {
  using py::arg;
  const py::class_<Law, std::shared_ptr<Law>> law(module, "Law");
  py::class_<Model>(module, "Model")
      .def(py::init(&make_model), arg("laws"), arg("multipliers"), arg("survival_copula"), arg("anchor"),
           arg("shock_rate"));
  module.def("formula_law", &formula_law, arg("name"), arg("parameters"), arg("shift"));
  module.def("table_law", &table_law, arg("first_age"), arg("survivors"), arg("starts"),
             arg("constant_force"), arg("shift"));
  module.def("value", &value, arg("model"), arg("policies"), arg("n"), arg("curve_times"),
             arg("curve_log_factors"), arg("method"));
  module.def("cash_flows", &cash_flows, arg("model"), arg("policies"), arg("n"));
  module.def("survival", &survival, arg("model"), arg("policies"), arg("n"));
  module.def("hazards", &hazards, arg("model"), arg("policies"), arg("n"), arg("of_y"));
  module.def("sample", &sample, arg("model"), arg("policies"), arg("n"), arg("seed"), arg("first_row"));
}

}  // namespace deplife::bindings
