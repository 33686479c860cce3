#include "bindings/arrays.hpp"

namespace deplife::bindings {

void register_dfa(py::module_ /*module*/) {}

}  // namespace deplife::bindings
