#include "bindings/arrays.hpp"

namespace deplife::bindings {

void register_risk(py::module_ /*module*/) {}

}  // namespace deplife::bindings
