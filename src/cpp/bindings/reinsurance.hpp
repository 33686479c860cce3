// A reinsurance programme as an argument.
#pragma once

#include <array>

#include "bindings/arrays.hpp"
#include "reinsurance/years.hpp"

namespace deplife::bindings {

inline risk::Ramp ramp_of(const py::handle& from) {
  const auto [low, high, anchor, slope] = from.cast<std::array<double, 4>>();
  return {low, high, anchor, slope};
}

// From a list of the Stage of deplife.risk, whose fields have the same names.
inline reinsurance::Programme programme_of(const py::handle& stages) {
  reinsurance::Programme programme;
  for (const py::handle from : stages) {
    reinsurance::Stage& stage = programme.emplace_back();
    stage.on_each_claim = from.attr("on_each_claim").cast<bool>();
    stage.includes_expenses = from.attr("includes_expenses").cast<bool>();
    for (const py::handle terms : from.attr("layers")) {
      reinsurance::Layer& layer = stage.layers.emplace_back();
      layer.each = ramp_of(terms.attr("each"));
      layer.year = ramp_of(terms.attr("year"));
      for (const py::handle ramp : terms.attr("reinstatements"))
        layer.reinstatements.push_back(ramp_of(ramp));
    }
  }
  return programme;
}

}  // namespace deplife::bindings
