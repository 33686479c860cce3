#include "bindings/arrays.hpp"

namespace deplife::bindings {

void register_copula_fit(py::module_ /*module*/) {}

}  // namespace deplife::bindings
