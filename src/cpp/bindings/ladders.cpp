#include "bindings/arrays.hpp"

namespace deplife::bindings {

void register_ladders(py::module_ /*module*/) {}

}  // namespace deplife::bindings
