#include "bindings/arrays.hpp"
#include "text/column.hpp"

namespace deplife::bindings {
namespace {

// The values that `read` fills in, with the `labels` that it leaves; None if it fails.
template <class T, class Read>
py::object filled(const text::Strings& cells, const std::vector<std::string_view>& labels, Read read) {
  Array<T> values(static_cast<py::ssize_t>(cells.offsets.size() - 1));
  T* const out = values.mutable_data();
  const bool whole = [&] {
    const py::gil_scoped_release unlocked;
    return read(out);
  }();
  if (!whole) return py::none();
  return py::make_tuple(values, labels);
}

py::object read_cells(const Array<std::int32_t>& offsets, const Array<std::uint8_t>& data,
                      std::string_view form, const std::vector<std::string>& blanks) {
  require(offsets.size() > 0, "offsets must not be empty");
  const text::Strings cells{.offsets = {offsets.data(), size_of(offsets)},
                            .data = {reinterpret_cast<const char*>(data.data()), size_of(data)},
                            .blanks = blanks};
  std::vector<std::string_view> labels;
  if (form == "labels") {
    return filled<std::int32_t>(cells, labels, [&](std::int32_t* codes) {
      const auto few = text::read_labels(cells, codes);
      if (few) labels = *few;
      return few.has_value();
    });
  }
  if (form == "ymd" || form == "dmy" || form == "mdy") {
    const auto order = form == "ymd" ? text::Order::ymd : form == "dmy" ? text::Order::dmy : text::Order::mdy;
    return filled<std::int32_t>(cells, labels,
                                [&](std::int32_t* days) { return text::read_dates(cells, order, days); });
  }
  require(form == "whole" || form == "." || form == ",", "there is no such form of cell");
  const auto marks =
      form == "whole" ? text::Marks{} : text::Marks{.decimal = form[0], .thousands = form == "." ? ',' : '.'};
  return filled<double>(cells, labels,
                        [&](double* numbers) { return text::read_numbers(cells, marks, numbers); });
}

}  // namespace

void register_text(py::module_ module) {
  module.def("read_cells", &read_cells, py::arg("offsets"), py::arg("data"), py::arg("form"),
             py::arg("blanks"));
}

}  // namespace deplife::bindings
