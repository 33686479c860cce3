#include <optional>
#include <tuple>
#include <utility>

#include "bindings/arrays.hpp"
#include "life/fit/likelihood.hpp"

namespace deplife::bindings {
namespace {

using namespace life_fit;

using LawTuple = std::tuple<const life::Law*, double, unsigned>;
using LivesTuple = std::tuple<Doubles, Doubles, std::optional<Doubles>, double>;

Law law_of(const LawTuple& law) { return {std::get<0>(law), std::get<1>(law), std::get<2>(law)}; }

// The couples as the kernel wants them, and the arrays that it borrows.
class Experience {
 public:
  // A row of `runs` is: begin, end, group, x is dead, y is dead, and the last to die or -1.
  Experience(std::array<LivesTuple, 2> lives, const Array<std::int64_t>& runs, bool from_birth)
      : arrays_(std::move(lives)) {
    const py::ssize_t n = std::get<0>(arrays_[0]).size();
    for (std::size_t life = 0; life < 2; ++life) {
      const auto& [entry, exit, log_force, birth] = arrays_[life];
      require(entry.size() == n && exit.size() == n && (!log_force || log_force->size() == n),
              "the columns differ in length");
      couples_.lives[life] = {entry.data(), exit.data(), log_force ? log_force->data() : nullptr, birth};
    }
    require(runs.ndim() == 2 && runs.shape(1) == 6, "expected six numbers for each run");
    for (py::ssize_t k = 0; k < runs.shape(0); ++k) {
      const std::int64_t* run = runs.data(k, 0);
      require(0 <= run[0] && run[0] <= run[1] && run[1] <= n && run[2] >= 0 && run[5] >= -1 && run[5] < 2,
              "a run lies outside the couples");
      couples_.runs.push_back({static_cast<std::size_t>(run[0]),
                               static_cast<std::size_t>(run[1]),
                               static_cast<std::size_t>(run[2]),
                               {run[3] != 0, run[4] != 0},
                               static_cast<int>(run[5])});
      groups_ = std::max(groups_, couples_.runs.back().group + 1);
    }
    couples_.from_birth = from_birth;
  }

  [[nodiscard]] auto likelihood(const std::array<LawTuple, 2>& laws, const copulas::Bivariate& survival,
                                std::vector<double> thetas, double shock_rate) const {
    require(thetas.size() >= groups_, "expected a theta for each group");
    const Parameters parameters{{law_of(laws[0]), law_of(laws[1])}, survival, std::move(thetas), shock_rate};
    const py::gil_scoped_release unlocked;
    const Likelihood result = DEPLIFE_DISPATCH(life_fit, copula_likelihood)(couples_, parameters);
    return std::tuple(result.value, result.by_law, result.by_theta, result.by_log_shock_rate);
  }

  // Each lattice is a first reading and a spacing.
  [[nodiscard]] Experience condense(const std::array<std::pair<double, double>, 2>& lattices) const {
    require(couples_.from_birth && groups_ == 1, "only one group, anchored at birth, can be condensed");
    const auto& [x, y] = lattices;
    Experience result = *this;
    result.couples_ =
        DEPLIFE_DISPATCH(life_fit, condensed)(couples_, {{{x.first, x.second}, {y.first, y.second}}});
    return result;
  }

  // What one evaluation costs, in copula terms.
  [[nodiscard]] std::size_t terms() const {
    std::size_t count = 0;
    for (const Run& run : couples_.runs) count += run.end - run.begin;
    const std::size_t nodes = couples_.nodes.weights.size();
    return count + (couples_.from_birth && nodes == 0 ? count : nodes);
  }

 private:
  std::array<LivesTuple, 2> arrays_;
  Couples couples_;
  std::size_t groups_ = 0;
};

using Flat = std::array<double, 1 + std::tuple_size_v<LawSlopes>>;

Flat flat(const Total& total) {
  Flat numbers{total.value};
  std::copy(total.slopes.begin(), total.slopes.end(), numbers.begin() + 1);
  return numbers;
}

Flat expected(const LawTuple& law, const Doubles& from, const Doubles& to) {
  require(from.size() == to.size(), "the columns differ in length");
  const std::size_t n = size_of(from);
  const py::gil_scoped_release unlocked;
  return flat(DEPLIFE_DISPATCH(life_fit, expected_deaths)(law_of(law), from.data(), to.data(), n));
}

Flat forces(const LawTuple& law, const Doubles& readings) {
  const std::size_t n = size_of(readings);
  const py::gil_scoped_release unlocked;
  return flat(DEPLIFE_DISPATCH(life_fit, log_forces)(law_of(law), readings.data(), n));
}

Doubles readings(const LawTuple& law, const Doubles& ages) {
  Doubles result(ages.size());
  DEPLIFE_DISPATCH(life_fit, read_ages)(law_of(law), ages.data(), size_of(ages), result.mutable_data());
  return result;
}

}  // namespace

void register_life_fit(py::module_ module) {
  py::class_<Experience>(module, "Experience")
      .def(py::init<std::array<LivesTuple, 2>, const Array<std::int64_t>&, bool>())
      .def("likelihood", &Experience::likelihood)
      .def("condense", &Experience::condense)
      .def("terms", &Experience::terms);
  module.def("expected_deaths", &expected);
  module.def("log_forces", &forces);
  module.def("readings", &readings);
}

}  // namespace deplife::bindings
