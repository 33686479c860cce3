#include "bindings/copulas.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <string_view>
#include <tuple>

#include "copulas/arrays.hpp"
#include "copulas/measures.hpp"
#include "numerics/threads.hpp"

namespace deplife::bindings {
namespace {

using copulas::Bivariate;
using copulas::Family;
using copulas::Spec;
using Strided = py::array_t<double, py::array::forcecast>;
using Output = py::array_t<double, py::array::c_style>;
using GroupTuple = std::tuple<double, std::size_t, std::vector<std::size_t>>;
using EdgeTuple = std::tuple<Bivariate, std::size_t, int, std::size_t>;

// Each list is in the order of its enum.
constexpr std::string_view kFamilies[] = {"independence", "comonotonic", "countermonotonic",
                                          "frank",        "clayton",     "gumbel",
                                          "joe",          "gaussian",    "t",
                                          "amh",          "bb1",         "bb7",
                                          "tawn",         "vine",        "blocks"};
constexpr std::string_view kFunctions[] = {"cdf", "logpdf", "pdf", "rosenblatt", "inverse_rosenblatt"};
constexpr std::string_view kCurves[] = {"generator", "inverse_generator", "kendall_function"};
constexpr std::string_view kMeasures[] = {"tau", "rho"};
constexpr std::string_view kTerms[] = {"cdf", "given_u", "given_v", "density"};

template <class Enum, std::size_t N>
Enum named(const std::string_view (&names)[N], std::string_view name) {
  const auto place = static_cast<std::size_t>(std::find(names, names + N, name) - names);
  require(place < N, "unknown name");
  return static_cast<Enum>(place);
}

template <class Value>
std::string_view family_name(const Value& value) {
  return kFamilies[static_cast<std::size_t>(value.family)];
}

Spec make_spec(std::string_view family, std::size_t dim, double theta, double df,
               const std::optional<Doubles>& cholesky, const std::vector<std::size_t>& flips,
               const std::vector<GroupTuple>& groups, const copulas::Shape& shape) {
  Spec spec{named<Family>(kFamilies, family), dim, theta, df, {}, std::vector<std::uint8_t>(dim), {}, shape};
  require(dim >= 2 && std::isfinite(theta), "a copula needs two dimensions and a finite theta");
  require(spec.family < Family::vine && (spec.family < Family::amh || (dim == 2 && groups.empty())),
          "the family does not take these arguments");
  require(spec.family != Family::student_t || (df >= 1 && std::isfinite(df)), "df must be at least 1");
  if (cholesky) spec.cholesky.assign(cholesky->data(), cholesky->data() + cholesky->size());
  const bool elliptical = spec.family == Family::gaussian || spec.family == Family::student_t;
  require(!elliptical || dim == 2 || spec.cholesky.size() == dim * dim, "the factor must be dim by dim");
  for (const std::size_t axis : flips) spec.flips.at(axis) = 1;
  std::vector<int> uses(dim, groups.empty() ? 1 : 0);
  for (const auto& [group_theta, parent, coordinates] : groups) {
    require(parent < std::max<std::size_t>(spec.groups.size(), 1), "a parent must precede its children");
    for (const std::size_t axis : coordinates) ++uses.at(axis);
    spec.groups.push_back({group_theta, parent, coordinates});
  }
  require(uses == std::vector<int>(dim, 1), "each coordinate must be in one group");
  return spec;
}

Spec make_vine(const std::vector<std::size_t>& order, const std::vector<EdgeTuple>& edges) {
  Spec spec;
  spec.family = Family::vine;
  spec.dim = order.size();
  spec.order = order;
  require(spec.dim >= 2, "a vine needs two variables");
  std::vector<bool> ready(spec.dim + 2 * edges.size());
  for (const std::size_t variable : order) {
    const std::size_t first = spec.edges.size();
    while (spec.edges.size() < edges.size() && std::get<1>(edges[spec.edges.size()]) == variable) {
      const auto& [copula, own, axis, partner] = edges[spec.edges.size()];
      require((axis == 0 || axis == 1) && ready.at(partner), "an edge's partner must come before it");
      spec.edges.push_back({copula, own, axis, partner});
    }
    require(variable < spec.dim && !ready[variable], "the order must name each variable once");
    ready[variable] = true;
    for (std::size_t value = 2 * first; value < 2 * spec.edges.size(); ++value)
      ready[spec.dim + value] = true;
  }
  require(spec.edges.size() == edges.size(), "the edges must follow the order");
  return spec;
}

Spec make_blocks(const std::vector<std::optional<Spec>>& parts) {
  Spec spec, plain;
  spec.family = Family::blocks;
  spec.dim = 0;
  plain.dim = 1;
  for (const std::optional<Spec>& part : parts) spec.dim += spec.parts.emplace_back(part.value_or(plain)).dim;
  require(spec.dim >= 2, "blocks need two dimensions");
  return spec;
}

copulas::Table table_of(const Strided& array, std::size_t columns) {
  const bool vector = columns == 1;
  require(array.ndim() == (vector ? 1 : 2) && (vector || static_cast<std::size_t>(array.shape(1)) == columns),
          "the array has the wrong shape");
  constexpr auto kSize = static_cast<py::ssize_t>(sizeof(double));
  return {array.data(), static_cast<std::size_t>(array.shape(0)), array.strides(0) / kSize,
          vector ? 0 : array.strides(1) / kSize};
}

double* room_for(Output& out, std::size_t values) {
  require(size_of(out) == values, "the output has the wrong size");
  return out.mutable_data();
}

Doubles shaped_like(const Doubles& values) {
  return Doubles(std::vector<py::ssize_t>(values.shape(), values.shape() + values.ndim()));
}

bool evaluate(const Spec& spec, std::string_view name, const Strided& u, Output out) {
  const auto function = named<copulas::Function>(kFunctions, name);
  const copulas::Table table = table_of(u, spec.dim);
  double* results = room_for(out, table.rows * (name.ends_with("rosenblatt") ? spec.dim : 1));
  const py::gil_scoped_release unlocked;
  return DEPLIFE_DISPATCH(copulas, evaluate)(spec, function, table, results);
}

void conditional(const Bivariate& pair, int given_axis, bool inverse, const Strided& values,
                 const Strided& given, Output out) {
  require((given_axis == 0 || given_axis == 1) && values.size() == given.size(), "bad axis or sizes");
  const copulas::Table first = table_of(values, 1);
  const copulas::Table second = table_of(given, 1);
  double* results = room_for(out, first.rows);
  const py::gil_scoped_release unlocked;
  DEPLIFE_DISPATCH(copulas, conditional)(pair, given_axis, inverse, first, second, results);
}

void sample(const Spec& spec, std::uint64_t seed, std::uint64_t first_row, Output out) {
  const std::size_t n = size_of(out) / spec.dim;
  double* results = room_for(out, n * spec.dim);
  const py::gil_scoped_release unlocked;
  DEPLIFE_DISPATCH(copulas, sample)(spec, seed, first_row, n, results);
}

Doubles curve(const Spec& spec, std::string_view name, const Doubles& values) {
  const auto which = named<copulas::Curve>(kCurves, name);
  Doubles out = shaped_like(values);
  double* results = out.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    DEPLIFE_DISPATCH(copulas, curve)(spec, which, values.data(), size_of(values), results);
  }
  return out;
}

Doubles log_terms(const Bivariate& pair, std::string_view term, const Strided& u) {
  const copulas::Table table = table_of(u, 2);
  Doubles out({table.rows, std::size_t{4}});
  DEPLIFE_DISPATCH(copulas, log_terms)(pair, named<int>(kTerms, term), table, out.mutable_data());
  return out;
}

// A measure at each theta or, inverted, the theta at each value.
template <bool Inverted>
Doubles measures(std::string_view name, std::string_view family_name, const Doubles& values, double df) {
  const auto measure = named<copulas::Measure>(kMeasures, name);
  const auto family = named<Family>(kFamilies, family_name);
  Doubles out = shaped_like(values);
  const double* given = values.data();
  double* results = out.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    parallel_for(size_of(values), name == "tau" ? 4096 : 16, [&](std::size_t begin, std::size_t end) {
      for (std::size_t i = begin; i < end; ++i)
        results[i] = Inverted ? DEPLIFE_DISPATCH(copulas, theta_from)(measure, {family, 0, df}, given[i])
                              : DEPLIFE_DISPATCH(copulas, measure_of)(measure, {family, given[i], df});
    });
  }
  return out;
}

double measure_of_pair(std::string_view name, const Bivariate& pair) {
  return DEPLIFE_DISPATCH(copulas, measure_of)(named<copulas::Measure>(kMeasures, name), pair);
}

}  // namespace

void register_copulas(py::module_ module) {
  using py::arg;
  py::class_<Bivariate>(module, "Bivariate")
      .def_property_readonly("family", &family_name<Bivariate>)
      .def_readonly("theta", &Bivariate::theta)
      .def_readonly("df", &Bivariate::df)
      .def_readonly("shape", &Bivariate::shape)
      .def_readonly("flip_u", &Bivariate::flip_u)
      .def_readonly("flip_v", &Bivariate::flip_v);
  py::class_<Spec>(module, "Spec")
      .def(py::init(&make_spec), arg("family"), arg("dim"), py::kw_only(), arg("theta") = 0.0,
           arg("df") = 0.0, arg("cholesky") = py::none(), arg("flips") = py::tuple(),
           arg("groups") = py::tuple(), arg("shape") = copulas::Shape{})
      .def_property_readonly("family", &family_name<Spec>)
      .def_readonly("dim", &Spec::dim)
      .def_readonly("theta", &Spec::theta)
      .def_readonly("df", &Spec::df)
      .def("bivariate", &copulas::as_bivariate);
  module.def("vine", &make_vine, arg("order"), arg("edges"));
  module.def("blocks", &make_blocks, arg("parts"));
  module.def("measure_of", &measure_of_pair, arg("name"), arg("pair"));
  module.def("evaluate", &evaluate, arg("spec"), arg("function"), arg("u"), arg("out").noconvert());
  module.def("conditional", &conditional, arg("pair"), arg("given_axis"), arg("inverse"), arg("values"),
             arg("given"), arg("out").noconvert());
  module.def("sample", &sample, arg("spec"), arg("seed"), arg("first_row"), arg("out").noconvert());
  module.def("curve", &curve, arg("spec"), arg("name"), arg("values"));
  module.def("log_terms", &log_terms, arg("pair"), arg("term"), arg("u"));
  module.def("measure", &measures<false>, arg("name"), arg("family"), arg("thetas"), arg("df"));
  module.def("invert", &measures<true>, arg("name"), arg("family"), arg("values"), arg("df"));
}

}  // namespace deplife::bindings
