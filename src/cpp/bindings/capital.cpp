#include "bindings/arrays.hpp"

namespace deplife::bindings {

void register_capital(py::module_ /*module*/) {}

}  // namespace deplife::bindings
