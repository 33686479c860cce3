// What every registration file needs to pass NumPy arrays to a kernel.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstddef>
#include <stdexcept>

namespace deplife::bindings {

namespace py = pybind11;

// Contiguous, and converted where the caller's array is not.
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Doubles = Array<double>;

inline std::size_t size_of(const py::array& array) { return static_cast<std::size_t>(array.size()); }

// Python checks what users pass; this guards the kernels' memory. It raises deplife.InputError.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

}  // namespace deplife::bindings
