#include "bindings/arrays.hpp"

namespace deplife::bindings {

void register_copulas(py::module_ /*module*/) {}

}  // namespace deplife::bindings
