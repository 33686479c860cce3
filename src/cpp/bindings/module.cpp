#include <pybind11/pybind11.h>

#include <stdexcept>

namespace py = pybind11;

namespace deplife::bindings {
void register_numerics(py::module_ module);
void register_text(py::module_ module);
void register_copulas(py::module_ module);
void register_copula_fit(py::module_ module);
void register_life(py::module_ module);
void register_life_fit(py::module_ module);
void register_risk(py::module_ module);
void register_reserving(py::module_ module);
void register_ladders(py::module_ module);
void register_capital(py::module_ module);
void register_dfa(py::module_ module);
}  // namespace deplife::bindings

PYBIND11_MODULE(_core, module) {
  using namespace deplife::bindings;
  // NOLINTNEXTLINE(performance-unnecessary-value-param): pybind11 fixes the signature
  py::register_local_exception_translator([](std::exception_ptr error) {
    try {
      if (error) std::rethrow_exception(error);
    } catch (const std::invalid_argument& cause) {
      py::set_error(py::module_::import("deplife").attr("InputError"), cause.what());
    }
  });
  register_numerics(module);
  register_text(module.def_submodule("text"));
  register_copulas(module.def_submodule("copulas"));
  register_copula_fit(module.def_submodule("copula_fit"));
  register_life(module.def_submodule("life"));
  register_life_fit(module.def_submodule("life_fit"));
  register_risk(module.def_submodule("risk"));
  register_reserving(module.def_submodule("reserving"));
  register_ladders(module.def_submodule("ladders"));
  register_capital(module.def_submodule("capital"));
  register_dfa(module.def_submodule("dfa"));
}
