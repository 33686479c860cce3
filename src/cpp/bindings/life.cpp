#include "bindings/arrays.hpp"

namespace deplife::bindings {

void register_life(py::module_ /*module*/) {}

}  // namespace deplife::bindings
