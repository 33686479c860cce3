#include "bindings/arrays.hpp"
#include "text/labels.hpp"

namespace deplife::bindings {
namespace {

py::object encode_labels(const Array<std::int32_t>& offsets, const Array<std::uint8_t>& data) {
  require(offsets.size() > 0, "offsets must not be empty");
  Array<std::int32_t> codes(offsets.size() - 1);
  std::int32_t* const out = codes.mutable_data();
  const std::span bounds(offsets.data(), size_of(offsets));
  const std::string_view bytes(reinterpret_cast<const char*>(data.data()), size_of(data));
  const auto labels = [&] {
    const py::gil_scoped_release unlocked;
    return text::encode_labels(bounds, bytes, out);
  }();
  if (!labels) return py::none();
  return py::make_tuple(codes, *labels);
}

}  // namespace

void register_text(py::module_ module) {
  module.def("encode_labels", &encode_labels, py::arg("offsets"), py::arg("data"));
}

}  // namespace deplife::bindings
