#include <array>
#include <limits>

#include "bindings/arrays.hpp"
#include "copulas/fit/pairs.hpp"

namespace deplife::bindings {
namespace {

using namespace copula_fit;

Points points_of(const Doubles& u, py::ssize_t fewest = 2) {
  require(u.ndim() == 2 && u.shape(1) >= 2 && u.shape(0) >= fewest &&
              u.shape(0) < std::numeric_limits<std::int32_t>::max(),
          "expected a table of points with two or more columns");
  return by_rows(u.data(), static_cast<std::size_t>(u.shape(0)), static_cast<std::size_t>(u.shape(1)));
}

Points points_for(const Problem& problem, const Doubles& u) {
  const Points points = points_of(u);
  require(points.dim == problem.shape.dim, "the points and the copula differ in dimension");
  return points;
}

Problem make_problem(const copulas::Spec& shape, std::array<double, 2> theta, std::array<double, 2> df,
                     const std::vector<std::array<double, 2>>& others, const std::vector<Place>& starts) {
  require(others.size() <= 2 && (others.empty() || (shape.dim == 2 && df[0] == df[1] && !starts.empty())),
          "a family of several parameters has two dimensions, up to three parameters, and a start");
  Problem problem{shape, {theta[0], theta[1]}, {df[0], df[1]}, {}, starts};
  for (const auto& [low, high] : others) problem.others.push_back({low, high});
  return problem;
}

// The array is columns, by p and q at each end, by rows.
Columns columns_for(const Doubles& sides, const std::vector<ColumnPair>& pairs) {
  require(sides.ndim() == 3 && (sides.shape(1) == 2 || sides.shape(1) == 4) && sides.shape(2) >= 2 &&
              sides.shape(2) < std::numeric_limits<std::int32_t>::max(),
          "expected columns of values and their complements");
  const Columns columns{sides.data(), static_cast<std::size_t>(sides.shape(0)),
                        static_cast<std::size_t>(sides.shape(1) / 2),
                        static_cast<std::size_t>(sides.shape(2))};
  for (const auto& [first, second] : pairs)
    require(first < columns.count && second < columns.count, "there is no such column");
  return columns;
}

// An array of this shape, which `fill` writes without the GIL.
template <class Fill>
Doubles filled(const std::vector<std::size_t>& shape, const Fill& fill) {
  Doubles out(shape);
  double* values = out.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    fill(values);
  }
  return out;
}

Doubles fit_each_pair(const Doubles& sides, const std::vector<ColumnPair>& pairs,
                      const std::vector<double>& taus, const std::vector<Problem>& problems, bool quick,
                      bool by_sign) {
  const Columns columns = columns_for(sides, pairs);
  require(taus.size() == pairs.size(), "expected a tau for each pair");
  for (const Problem& problem : problems) require(problem.shape.dim == 2, "expected copulas of pairs");
  return filled({pairs.size(), problems.size(), kPairEstimateSize}, [&](double* out) {
    DEPLIFE_DISPATCH(copula_fit, fit_pairs)(columns, pairs, taus, problems, {quick, by_sign}, out);
  });
}

Doubles terms_of_pair(const Doubles& sides, ColumnPair pair, const copulas::Bivariate& copula) {
  const Columns columns = columns_for(sides, {pair});
  return filled({columns.n},
                [&](double* out) { DEPLIFE_DISPATCH(copula_fit, pair_terms)(columns, pair, copula, out); });
}

Doubles condition_each_pair(const Doubles& sides, const std::vector<ColumnPair>& pairs,
                            const std::vector<copulas::Bivariate>& pair_copulas) {
  const Columns columns = columns_for(sides, pairs);
  require(pairs.size() == pair_copulas.size(), "expected a copula for each pair");
  return filled({2 * pairs.size(), 2 * columns.ends, columns.n}, [&](double* out) {
    DEPLIFE_DISPATCH(copula_fit, condition_pairs)(columns, pairs, pair_copulas, out);
  });
}

Doubles tau_of_each_pair(const Doubles& sides, const std::vector<ColumnPair>& pairs) {
  const Columns columns = columns_for(sides, pairs);
  return filled({pairs.size()},
                [&](double* out) { DEPLIFE_DISPATCH(copula_fit, pair_taus)(columns, pairs, out); });
}

std::vector<double> measure_pairs(const Doubles& u, Method method) {
  const Points points = points_of(u);
  const py::gil_scoped_release unlocked;
  std::vector<Ranking> rankings;
  rank(points, rankings);
  return pair_measures(rankings, method, true);
}

Doubles empirical(const Doubles& sample, const Doubles& queries) {
  const Points points = points_of(sample, 1);
  const Points places = points_of(queries, 0);
  require(points.dim == places.dim, "the points and the sample differ in dimension");
  return filled({places.n}, [&](double* out) { empirical_cdf(points, places, out); });
}

Estimate by_likelihood(const Problem& problem, const Doubles& u) {
  const Points points = points_for(problem, u);
  const py::gil_scoped_release unlocked;
  return DEPLIFE_DISPATCH(copula_fit, maximise_likelihood)(problem, points);
}

Estimate by_correlations(const Problem& problem, const Doubles& u, const std::vector<double>& pairs) {
  const Points points = points_for(problem, u);
  require(2 * pairs.size() == points.dim * (points.dim - 1), "expected one correlation for each pair");
  const py::gil_scoped_release unlocked;
  return DEPLIFE_DISPATCH(copula_fit, from_correlations)(problem, points, pairs);
}

Bootstrap make_bootstrap(const Problem& problem, const copulas::Spec& fitted, Method method,
                         Statistic statistic, std::uint64_t seed) {
  require(fitted.dim == problem.shape.dim, "the fitted copula has another dimension");
  return {problem, fitted, method, statistic, seed};
}

Doubles run_bootstrap(const Bootstrap& plan, const Doubles& u, std::size_t first, std::size_t count) {
  const Points points = points_for(plan.problem, u);
  return filled({count}, [&](double* out) {
    DEPLIFE_DISPATCH(copula_fit, bootstrap)(plan, points, first, count, out);
  });
}

}  // namespace

void register_copula_fit(py::module_ module) {
  py::enum_<Method>(module, "Method")
      .value("ml", Method::ml)
      .value("tau", Method::tau)
      .value("rho", Method::rho);
  py::enum_<Statistic>(module, "Statistic")
      .value("Sn", Statistic::sn)
      .value("SnB", Statistic::snb)
      .value("SnC", Statistic::snc);
  py::enum_<Outcome>(module, "Outcome")
      .value("found", Outcome::found)
      .value("repaired", Outcome::repaired)
      .value("singular", Outcome::singular)
      .value("unbounded", Outcome::unbounded)
      .value("stalled", Outcome::stalled);
  py::class_<Problem>(module, "Problem").def(py::init(&make_problem));
  py::class_<Estimate>(module, "Estimate")
      .def_property_readonly("theta", [](const Estimate& estimate) { return estimate.spec.theta; })
      .def_property_readonly("df", [](const Estimate& estimate) { return estimate.spec.df; })
      .def_readonly("correlation", &Estimate::correlation)
      .def_readonly("loglik", &Estimate::loglik)
      .def_readonly("outcome", &Estimate::outcome);
  py::class_<Bootstrap>(module, "Bootstrap").def(py::init(&make_bootstrap)).def("run", &run_bootstrap);
  module.def("pair_measures", &measure_pairs);
  module.def("empirical_cdf", &empirical);
  module.def("maximise_likelihood", &by_likelihood);
  module.def("fit_pairs", &fit_each_pair);
  module.def("pair_terms", &terms_of_pair);
  module.def("condition_pairs", &condition_each_pair);
  module.def("pair_taus", &tau_of_each_pair);
  module.def("from_correlations", &by_correlations);
}

}  // namespace deplife::bindings
