#include <boost/version.hpp>
#include <chrono>
#include <map>
#include <xsimd/config/xsimd_config.hpp>

#include "bindings/arrays.hpp"
#include "numerics/interrupt.hpp"
#include "numerics/probe.hpp"
#include "numerics/threads.hpp"

namespace deplife::bindings {
namespace {

unsigned long main_thread = 0;

// Only Python's main thread handles signals. It takes the GIL seldom enough not to slow the work.
void check_signals() {
  using Clock = std::chrono::steady_clock;
  static Clock::time_point last;
  if (PyThread_get_thread_ident() != main_thread || Clock::now() - last < std::chrono::milliseconds(100))
    return;
  const py::gil_scoped_acquire locked;
  last = Clock::now();
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

std::map<std::string, std::string> build_info() {
  const auto dotted = [](int first, int second) {
    return std::to_string(first) + "." + std::to_string(second);
  };
  return {{"compiler", DEPLIFE_COMPILER},
          {"xsimd", dotted(XSIMD_VERSION_MAJOR, XSIMD_VERSION_MINOR)},
          {"Boost.Math", dotted(BOOST_VERSION / 100000, BOOST_VERSION / 100 % 1000)}};
}

Doubles evaluate(const std::string& function, const Doubles& x) {
  Doubles out(x.size());
  DEPLIFE_DISPATCH(probe, evaluate)(function, x.data(), size_of(x), out.mutable_data());
  return out;
}

Doubles uniforms(std::uint64_t seed, std::uint32_t stream, std::uint64_t first, std::size_t n,
                 std::size_t draws) {
  Doubles out({draws, n});
  DEPLIFE_DISPATCH(probe, uniforms)(seed, stream, first, n, draws, out.mutable_data());
  return out;
}

}  // namespace

void register_numerics(py::module_ module) {
  main_thread = py::module_::import("threading").attr("main_thread")().attr("ident").cast<unsigned long>();
  set_interrupt_check(&check_signals);
  module.def("instruction_sets", &instruction_sets);
  module.def("instruction_set", [] { return instruction_sets()[instruction_set_index()]; });
  module.def("set_instruction_set", &set_instruction_set, py::arg("name"));
  module.def("threads", &threads);
  module.def("set_threads", &set_threads, py::arg("count"));
  module.def("build_info", &build_info);
  module.def("evaluate", &evaluate, py::arg("function"), py::arg("x"));
  module.def("uniforms", &uniforms, py::arg("seed"), py::arg("stream"), py::arg("first"), py::arg("n"),
             py::arg("draws"));
}

}  // namespace deplife::bindings
