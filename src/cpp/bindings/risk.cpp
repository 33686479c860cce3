#include <pybind11/native_enum.h>

#include <algorithm>
#include <array>
#include <bit>
#include <numeric>

#include "bindings/arrays.hpp"
#include "distributions/quantiles.hpp"
#include "numerics/threads.hpp"
#include "risk/recursion.hpp"

namespace deplife::bindings {
namespace {

constexpr std::size_t kDrawsPerPiece = std::size_t{1} << 16;

// The key at which each row of a table starts, and the one at which the last ends.
std::vector<double> row_keys(risk::Scale scale) {
  const risk::KeyRange range = risk::key_range(scale);
  std::vector<double> keys;
  for (auto row = std::bit_cast<std::uint64_t>(range.least) >> range.shift;
       keys.empty() || keys.back() <= range.greatest; ++row)
    keys.push_back(std::bit_cast<double>(row << range.shift));
  return keys;
}

risk::Quantiles make_quantiles(risk::Scale scale, const Doubles& cubics, const Doubles& values,
                               const Doubles& thresholds, const std::vector<std::array<double, 4>>& ramps,
                               double base) {
  risk::Quantiles table;
  table.scale = scale;
  table.base = base;
  if (size_of(cubics) == 2) {
    std::copy_n(cubics.data(), 2, table.line);
  } else if (size_of(cubics) > 0) {
    table.cubics.resize(row_keys(scale).size() - 1);
    require(size_of(cubics) == 4 * table.cubics.size(), "a quantile table needs four terms for each row");
    for (std::size_t row = 0; row < table.cubics.size(); ++row)
      std::copy_n(cubics.data() + 4 * row, 4, table.cubics[row].terms);
  } else {
    require(size_of(values) == size_of(thresholds) + 1,
            "a quantile table needs thresholds between its values");
    table.values.assign(values.data(), values.data() + values.size());
    table.thresholds.assign(thresholds.data(), thresholds.data() + thresholds.size());
  }
  for (const auto& [low, high, anchor, slope] : ramps) table.ramps.push_back({low, high, anchor, slope});
  return table;
}

Doubles look_up(const risk::Quantiles& table, const Doubles& arguments) {
  Doubles result(arguments.size());
  const double* in = arguments.data();
  double* out = result.mutable_data();
  const std::size_t n = size_of(arguments);
  {
    const py::gil_scoped_release unlocked;
    parallel_for(n, kDrawsPerPiece, [&](std::size_t begin, std::size_t end) {
      DEPLIFE_DISPATCH(risk, look_up)(table, in + begin, end - begin, out + begin);
    });
  }
  return result;
}

Doubles draw_totals(const risk::Quantiles& claim, std::uint64_t seed, std::uint64_t first_claim,
                    const Array<std::uint64_t>& claim_counts) {
  Doubles result(claim_counts.size());
  const std::uint64_t* counts = claim_counts.data();
  double* totals = result.mutable_data();
  const std::size_t n = size_of(claim_counts);
  {
    const py::gil_scoped_release unlocked;
    std::vector<std::uint64_t> before(n + 1);
    std::partial_sum(counts, counts + n, before.begin() + 1);
    const auto grain = static_cast<std::size_t>(1 + kDrawsPerPiece * n / (1 + n + before[n]));
    parallel_for(n, grain, [&](std::size_t begin, std::size_t end) {
      DEPLIFE_DISPATCH(risk, draw_totals)(claim, seed, first_claim + before[begin], counts + begin,
                                          end - begin, totals + begin);
    });
  }
  return result;
}

std::size_t recurse(const Doubles& f, double a, double b, py::array_t<double, py::array::c_style> g,
                    std::size_t begin, std::size_t end) {
  require(0 < begin && begin <= end && end <= size_of(g), "the recursion's range lies outside its array");
  const risk::Recursion recursion{f.data(), size_of(f), a, b};
  double* terms = g.mutable_data();
  const py::gil_scoped_release unlocked;
  return DEPLIFE_DISPATCH(risk, recurse)(recursion, terms, begin, end);
}

Doubles convolve(const Doubles& f, const Doubles& g, std::size_t n) {
  Doubles result(static_cast<py::ssize_t>(n));
  double* out = result.mutable_data();
  {
    const py::gil_scoped_release unlocked;
    DEPLIFE_DISPATCH(risk, convolve)(f.data(), size_of(f), g.data(), size_of(g), out, n);
  }
  return result;
}

}  // namespace

void register_risk(py::module_ module) {
  module.attr("RESCALE_BITS") = risk::kRescaleBits;
  module.attr("HALVES_APART") = risk::kHalvesApart;
  module.attr("NORMAL_OFFSET") = risk::kNormalOffset;
  module.attr("STUDENT_OFFSET") = risk::kStudentOffset;
  py::native_enum<risk::Scale>(module, "Scale", "enum.Enum")
      .value("uniform", risk::Scale::uniform)
      .value("normal", risk::Scale::normal)
      .value("student", risk::Scale::student)
      .finalize();
  py::classh<risk::Quantiles>(module, "Quantiles")
      .def(py::init(&make_quantiles), py::arg("scale"), py::arg("cubics"), py::arg("values"),
           py::arg("thresholds"), py::arg("ramps"), py::arg("base"));
  module.def("row_keys", &row_keys, py::arg("scale"));
  module.def("look_up", &look_up, py::arg("table"), py::arg("arguments"));
  module.def("draw_totals", &draw_totals, py::arg("claim"), py::arg("seed"), py::arg("first_claim"),
             py::arg("counts"));
  module.def("recurse", &recurse, py::arg("f"), py::arg("a"), py::arg("b"), py::arg("g").noconvert(),
             py::arg("begin"), py::arg("end"));
  module.def("convolve", &convolve, py::arg("f"), py::arg("g"), py::arg("n"));
}

}  // namespace deplife::bindings
