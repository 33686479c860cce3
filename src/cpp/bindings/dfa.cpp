#include <algorithm>
#include <list>
#include <mutex>

#include "bindings/copulas.hpp"
#include "bindings/reinsurance.hpp"
#include "dfa/paths.hpp"
#include "numerics/threads.hpp"

namespace deplife::bindings {
namespace {

using Vector = std::vector<double>;

template <class T>
T field(const py::handle& from, const char* name) {
  return from.attr(name).cast<T>();
}

void check(const dfa::Plan& plan) {
  const std::size_t states = plan.premium_levels.size();
  bool fits = plan.years > 0 && plan.start < states && plan.transitions.size() == states * states &&
              plan.assets + plan.claims + plan.reserves <= plan.sources.size() &&
              (plan.inflation.empty() || plan.inflation.size() == plan.years) &&
              plan.carry_forward <= plan.years;
  for (const Vector* yearly : {&plan.discounts, &plan.market, &plan.shares, &plan.cover_price})
    fits = fits && yearly->size() == plan.years;
  for (const dfa::Source& source : plan.sources)
    fits = fits && source.quantiles && source.factors.size() == plan.years &&
           source.spreads.size() == plan.years;
  for (const dfa::Rule& rule : plan.rules) fits = fits && rule.weights.size() <= plan.assets;
  std::vector<int> uses(plan.sources.size());
  for (const dfa::Group& group : plan.groups) {
    fits = fits && group.copula.dim == group.sources.size();
    for (const std::size_t source : group.sources) fits = fits && source < uses.size() && uses[source]++ == 0;
  }
  require(fits, "the parts of the model do not fit together");
}

// The years stay with Python, which holds them for as long as the plan lasts.
dfa::Source source_of(const py::handle& from) {
  using Table = std::shared_ptr<risk::Quantiles>;
  using Years = py::array_t<std::uint32_t, py::array::c_style>;
  dfa::Source source{field<Table>(from, "quantiles"),
                     field<Vector>(from, "factors"),
                     field<bool>(from, "follows_share"),
                     programme_of(from.attr("cover")),
                     {},
                     field<Vector>(from, "spreads")};
  const py::object ranked = from.attr("ranked");
  if (ranked.is_none()) return source;
  require(py::isinstance<Years>(ranked.attr("years")), "the years must be 32-bit whole numbers");
  const auto years = field<Years>(ranked, "years");
  source.ranked = {field<Table>(ranked, "claim"), field<std::uint64_t>(ranked, "seed"), years.data(),
                   size_of(years) / 2};
  return source;
}

// From a deplife.dfa._plan.Plan, whose fields have the same names.
dfa::Plan plan_of(const py::handle& from) {
  dfa::Plan plan;
  plan.years = field<std::size_t>(from, "years");
  plan.equity = field<double>(from, "equity");
  plan.tax_rate = field<double>(from, "tax_rate");
  plan.stop_at_ruin = field<bool>(from, "stop_at_ruin");
  plan.discounts = field<Vector>(from, "discounts");
  plan.market = field<Vector>(from, "market");
  plan.shares = field<Vector>(from, "shares");
  plan.previous_share = field<double>(from, "previous_share");
  plan.premium_levels = field<Vector>(from, "premium_levels");
  plan.transitions = field<Vector>(from, "transitions");
  plan.start = field<std::size_t>(from, "start");
  plan.minimum_capital = field<double>(from, "minimum_capital");
  plan.response = field<double>(from, "response");
  plan.upfront_cost = field<double>(from, "upfront_cost");
  plan.change_cost = field<double>(from, "change_cost");
  plan.settlement_cost = field<double>(from, "settlement_cost");
  for (const py::handle ramp : from.attr("retained")) plan.retained.push_back(ramp_of(ramp));
  plan.reinsured = field<bool>(from, "reinsured");
  plan.retained_base = field<double>(from, "retained_base");
  plan.cover_price = field<Vector>(from, "cover_price");
  plan.cover_rate = field<double>(from, "cover_rate");
  plan.assets = field<std::size_t>(from, "assets");
  plan.claims = field<std::size_t>(from, "claims");
  plan.reserves = field<std::size_t>(from, "reserves");
  plan.inflation = field<Vector>(from, "inflation");
  plan.carry_forward = field<std::size_t>(from, "carry_forward");
  for (const py::handle source : from.attr("sources")) plan.sources.push_back(source_of(source));
  for (const py::handle group : from.attr("groups"))
    plan.groups.push_back({spec_of(group.attr("copula")), field<std::vector<std::size_t>>(group, "sources")});
  for (const py::handle rule : from.attr("rules"))
    plan.rules.push_back({field<double>(rule, "above"), field<double>(rule, "below"),
                          field<double>(rule, "share"), field<Vector>(rule, "weights")});
  check(plan);
  return plan;
}

// Whole numbers add up the same in any order, so a piece may count into any tally that is free.
class Tallies {
 public:
  using Loan = std::list<std::vector<std::uint32_t>>;

  Loan borrow(std::size_t size) {
    Loan loan;
    {
      const std::scoped_lock guard(lock_);
      if (!free_.empty()) loan.splice(loan.begin(), free_, free_.begin());
    }
    if (loan.empty()) loan.emplace_back(size);
    return loan;
  }

  void give_back(Loan& loan) {
    const std::scoped_lock guard(lock_);
    free_.splice(free_.begin(), loan);
  }

  void add_to(std::uint32_t* counts) const {
    for (const auto& tally : free_) std::transform(tally.begin(), tally.end(), counts, counts, std::plus());
  }

 private:
  std::mutex lock_;
  Loan free_;
};

py::tuple run_paths(const py::handle& description, const Vector& centres, const Vector& scales,
                    std::uint64_t seed, std::uint64_t first, std::uint32_t n, std::size_t grain, bool count,
                    bool keep) {
  const dfa::Plan plan = plan_of(description);
  const dfa::Frame frame{centres, scales};
  const std::size_t years = plan.years;
  require(centres.size() == years && scales.size() == years && grain > 0, "the frame does not fit the model");
  const std::size_t pieces = piece_count(n, grain);
  Doubles sums({pieces, std::size_t{dfa::kPathSums}});
  Doubles by_year({pieces, years, std::size_t{dfa::kYearFigures}});
  Array<std::uint32_t> counts({count ? years : 0, dfa::kBins});
  Doubles paths({keep ? std::size_t{n} : 0, years + 1});
  double* const sums_out = sums.mutable_data();
  double* const years_out = by_year.mutable_data();
  std::uint32_t* const counts_out = counts.mutable_data();
  double* const rows = keep ? paths.mutable_data() : nullptr;
  const std::size_t bins = size_of(counts);
  {
    const py::gil_scoped_release unlocked;
    Tallies tallies;
    parallel_for(n, grain, [&](std::size_t begin, std::size_t end) {
      Tallies::Loan tally = tallies.borrow(bins);
      const dfa::Records records{count ? tally.front().data() : nullptr,
                                 keep ? rows + begin * (years + 1) : nullptr};
      const dfa::Totals totals =
          DEPLIFE_DISPATCH(dfa, run_paths)(plan, frame, seed, first + begin, end - begin, records);
      tallies.give_back(tally);
      for (std::size_t row = begin; keep && row < end; ++row) rows[row * (years + 1)] = plan.equity;
      std::ranges::copy(totals.sums, sums_out + begin / grain * dfa::kPathSums);
      for (std::size_t year = 0; year < years; ++year)
        std::ranges::copy(totals.years[year], years_out + (begin / grain * years + year) * dfa::kYearFigures);
    });
    std::fill_n(counts_out, bins, 0);
    tallies.add_to(counts_out);
  }
  return py::make_tuple(sums, by_year, counts, paths);
}

}  // namespace

void register_dfa(py::module_ module) {
  module.attr("BIN_BITS") = dfa::kBinBits;
  module.attr("OCTAVES") = dfa::kOctaves;
  module.def("run_paths", &run_paths, py::arg("plan"), py::arg("centres"), py::arg("scales"), py::arg("seed"),
             py::arg("first"), py::arg("n"), py::arg("grain"), py::arg("count"), py::arg("keep"));
}

}  // namespace deplife::bindings
