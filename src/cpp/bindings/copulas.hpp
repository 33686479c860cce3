// Copulas as arguments. `copula._bivariate()` and `copula._spec()` return bound values, so a binding
// may take a `const copulas::Bivariate&` or a `const copulas::Spec&`, or use these on the Python copula.
#pragma once

#include "bindings/arrays.hpp"
#include "copulas/spec.hpp"

namespace deplife::bindings {

inline copulas::Bivariate bivariate_of(const py::handle& copula) {
  return copula.attr("_bivariate")().cast<copulas::Bivariate>();
}

inline copulas::Spec spec_of(const py::handle& copula) {
  return copula.attr("_spec")().cast<copulas::Spec>();
}

}  // namespace deplife::bindings
