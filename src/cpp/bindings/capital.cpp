#include <algorithm>
#include <bit>
#include <numeric>
#include <optional>

#include "bindings/copulas.hpp"
#include "bindings/reinsurance.hpp"
#include "capital/ordering.hpp"
#include "capital/scenarios.hpp"
#include "numerics/threads.hpp"

namespace deplife::bindings {
namespace {

constexpr std::size_t kValuesPerPiece = std::size_t{1} << 16;
constexpr std::size_t kRowsPerBlock = 256;

using Counts = Array<std::uint64_t>;
using Strided = py::array_t<double, 0>;

// Rows of a table that is stored by columns, to be written in place.
struct Columns {
  explicit Columns(Strided& table) : values(table.mutable_data()) {
    constexpr auto kStep = static_cast<py::ssize_t>(sizeof(double));
    require(table.ndim() == 2 && (table.shape(0) < 2 || table.strides(0) == kStep) && table.strides(1) >= 0 &&
                table.strides(1) % kStep == 0,
            "the table must be stored by columns");
    rows = static_cast<std::size_t>(table.shape(0));
    width = static_cast<std::size_t>(table.shape(1));
    stride = static_cast<std::size_t>(table.strides(1) / kStep);
  }

  double* values;
  std::size_t rows = 0;
  std::size_t width = 0;
  std::size_t stride = 0;
};

std::size_t whole_blocks(std::size_t rows) { return (rows / kRowsPerBlock + 1) * kRowsPerBlock; }

// Calls cede(programme, begin, n, outcome) on pieces of the years.
template <class Cede>
void for_years(const py::handle& stages, const Counts& counts, Strided& table, const Cede& cede) {
  const reinsurance::Programme programme = programme_of(stages);
  const Columns out(table);
  require(out.rows == size_of(counts) && out.width == reinsurance::kFirstLayer + 2 * layer_count(programme),
          "the outcome does not fit the programme");
  const std::uint64_t claims = std::accumulate(counts.data(), counts.data() + out.rows, std::uint64_t{1});
  const py::gil_scoped_release unlocked;
  const std::size_t grain = whole_blocks(kValuesPerPiece * out.rows / (claims + out.rows));
  parallel_for(out.rows, grain, [&](std::size_t begin, std::size_t end) {
    cede(programme, begin, end - begin, reinsurance::Outcome{out.values + begin, out.stride});
  });
}

void cede_given(const py::handle& stages, const Counts& counts, const Doubles& losses,
                const std::optional<Doubles>& expenses, Strided out) {
  std::vector<std::uint64_t> starts(size_of(counts) + 1);
  std::partial_sum(counts.data(), counts.data() + counts.size(), starts.begin() + 1);
  require(std::ranges::is_sorted(starts) && starts.back() == size_of(losses) &&
              (!expenses || expenses->size() == losses.size()),
          "the counts do not fit the claims");
  const reinsurance::GivenYears all{starts.data(), counts.data(), losses.data(),
                                    expenses ? expenses->data() : nullptr};
  for_years(stages, counts, out, [&](const auto& programme, std::size_t begin, std::size_t n, auto outcome) {
    const reinsurance::GivenYears years{all.starts + begin, all.counts + begin, all.losses, all.expenses};
    DEPLIFE_DISPATCH(reinsurance, cede_given)(programme, years, n, outcome);
  });
}

void cede_drawn(const py::handle& stages, const Counts& counts, const risk::Quantiles& claim,
                std::uint64_t seed, std::uint64_t first_year, Strided out) {
  const std::uint64_t* const all = counts.data();
  for_years(stages, counts, out, [&](const auto& programme, std::size_t begin, std::size_t n, auto outcome) {
    std::vector<std::uint64_t> numbers(n);
    std::iota(numbers.begin(), numbers.end(), first_year + begin);
    const reinsurance::DrawnYears years{&claim, seed, numbers.data(), all + begin, nullptr};
    DEPLIFE_DISPATCH(reinsurance, cede_drawn)(programme, years, n, outcome);
  });
}

// Each of `sources` is a table of quantiles, a sample's rows in order, or None for the uniform itself.
void draw(const py::handle& copula, const py::list& sources, std::uint64_t seed, std::uint64_t first_row,
          std::vector<Strided> outs, std::optional<Strided> totals) {
  const copulas::Spec spec = spec_of(copula);
  require(sources.size() == spec.dim && outs.size() == spec.dim, "the risks do not fit the copula");
  const std::size_t n = Columns(outs[0]).rows;
  std::vector<capital::Child> children(spec.dim);
  std::vector<Doubles> samples;
  for (std::size_t k = 0; k < spec.dim; ++k) {
    capital::Child& child = children[k];
    if (py::isinstance<py::array>(sources[k])) {
      const Doubles& rows = samples.emplace_back(sources[k].cast<Doubles>());
      require(rows.ndim() == 2 && rows.size() > 0, "a sample needs rows of parts");
      child.rows = rows.data();
      child.size = static_cast<std::size_t>(rows.shape(0));
      child.width = static_cast<std::size_t>(rows.shape(1));
    } else if (!sources[k].is_none()) {
      child.quantiles = sources[k].cast<const risk::Quantiles*>();
    }
    const Columns out(outs[k]);
    require(out.rows == n && out.width == child.width, "a risk does not fit its columns");
    child.out = out.values;
    child.stride = out.stride;
  }
  require(!totals || (Columns(*totals).rows == n && size_of(*totals) == n), "the totals do not fit the rows");
  double* const sums = totals ? totals->mutable_data() : nullptr;
  const py::gil_scoped_release unlocked;
  parallel_for(n, whole_blocks(kValuesPerPiece / spec.dim), [&](std::size_t begin, std::size_t end) {
    DEPLIFE_DISPATCH(capital, draw)(spec, children, seed, first_row, begin, end, sums);
  });
}

void reorder(const Doubles& uniforms, Strided table, const std::vector<std::size_t>& edges) {
  const Columns out(table);
  require(size_of(uniforms) == out.rows && out.rows >> 32 == 0 && out.width > 0 && !edges.empty() &&
              std::ranges::is_sorted(edges) && edges.back() <= out.rows,
          "the ranks do not fit the table");
  const double* const ranks = uniforms.data();
  const py::gil_scoped_release unlocked;
  const std::size_t batches = edges.size() - 1;
  parallel_for(batches, piece_count(batches, threads()), [&](std::size_t begin, std::size_t end) {
    capital::reorder(ranks, std::span(edges).subspan(begin, end - begin + 1), out.values, out.width,
                     out.stride);
  });
}

template <class T>
using InPlace = py::array_t<T, py::array::c_style>;

// The system clears a new page when it is first written, and two threads that reach a huge page together
// both clear it. Here each takes pages of its own, and Ctrl-C is heard between them.
void claim_pages(InPlace<double> fresh) {
  constexpr std::size_t kPage = 4096 / sizeof(double);
  constexpr std::size_t kHugePage = 512 * kPage;
  double* const values = fresh.mutable_data();
  const std::size_t lead = std::bit_cast<std::uintptr_t>(values) / sizeof(double) % kHugePage;
  const std::size_t n = size_of(fresh);
  const py::gil_scoped_release unlocked;
  parallel_for(lead + n, kHugePage, [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = std::max(begin, lead); i < end; i += kPage) values[i - lead] = 0;
  });
}

capital::Arrangement arrangement(const Doubles& quantiles, InPlace<std::uint32_t>& rows,
                                 InPlace<double>& sums, std::size_t n) {
  require(
      n > 0 && n <= capital::kMostRows && size_of(rows) == n && size_of(quantiles) == n && size_of(sums) == n,
      "the rows do not fit the quantiles");
  return {quantiles.data(), rows.mutable_data(), sums.mutable_data(), n};
}

void split(const Doubles& quantiles, InPlace<std::uint32_t> rows, InPlace<double> sums,
           const Array<std::uint32_t>& coarse, const Array<std::uint32_t>& order) {
  const auto is_a_part = [&](std::uint32_t part) { return part < size_of(order); };
  require(std::all_of(order.data(), order.data() + order.size(), is_a_part),
          "the order does not fit its parts");
  capital::split(arrangement(quantiles, rows, sums, size_of(coarse) * size_of(order)), coarse.data(),
                 order.data(), size_of(order));
}

template <auto kStep>
void rearrange(const Doubles& quantiles, InPlace<std::uint32_t> rows, InPlace<double> sums,
               InPlace<std::uint64_t> keys) {
  kStep(arrangement(quantiles, rows, sums, size_of(keys)), keys.mutable_data());
}

}  // namespace

void register_capital(py::module_ module) {
  module.def("cede_given", &cede_given, py::arg("stages"), py::arg("counts"), py::arg("losses"),
             py::arg("expenses"), py::arg("out").noconvert());
  module.def("cede_drawn", &cede_drawn, py::arg("stages"), py::arg("counts"), py::arg("claim"),
             py::arg("seed"), py::arg("first_year"), py::arg("out").noconvert());
  module.def("draw", &draw, py::arg("copula"), py::arg("sources"), py::arg("seed"), py::arg("first_row"),
             py::arg("outs").noconvert(), py::arg("totals").noconvert());
  module.def("claim_pages", &claim_pages, py::arg("fresh").noconvert());
  module.def("reorder", &reorder, py::arg("uniforms"), py::arg("table").noconvert(), py::arg("edges"));
  module.def("split", &split, py::arg("quantiles"), py::arg("rows").noconvert(), py::arg("sums").noconvert(),
             py::arg("coarse"), py::arg("order"));
  for (const auto& [name, step] : {std::pair("take_out", &rearrange<capital::take_out>),
                                   std::pair("put_back", &rearrange<capital::put_back>)})
    module.def(name, step, py::arg("quantiles"), py::arg("rows").noconvert(), py::arg("sums").noconvert(),
               py::arg("keys").noconvert());
}

}  // namespace deplife::bindings
