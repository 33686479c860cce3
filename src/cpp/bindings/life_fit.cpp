#include "bindings/arrays.hpp"

namespace deplife::bindings {

void register_life_fit(py::module_ /*module*/) {}

}  // namespace deplife::bindings
