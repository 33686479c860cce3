#include "bindings/arrays.hpp"

namespace deplife::bindings {

void register_reserving(py::module_ /*module*/) {}

}  // namespace deplife::bindings
