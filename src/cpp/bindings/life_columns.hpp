// A batch of policies, from Python's dict of columns.
#pragma once

#include <algorithm>
#include <deque>
#include <limits>

#include "bindings/arrays.hpp"
#include "life/book/contract.hpp"

namespace deplife::bindings {

// Named columns of n values, or of one for all. It keeps converted arrays alive.
class PolicyColumns {
 public:
  PolicyColumns(py::dict columns, std::size_t n) : columns_(std::move(columns)), n_(n) {}

  template <class T>
  life::Column<T> get(const char* name, T otherwise) {
    if (!columns_.contains(name)) return {new (&defaults_.emplace_back()) T(otherwise), 0};
    const auto array = columns_[name].cast<Array<T>>();
    require(size_of(array) == n_ || array.size() == 1, "a column has the wrong length");
    kept_.push_back(array);
    return {array.data(), array.size() == 1 ? 0 : ~std::size_t{0}};
  }

  life::Column<double> numbers(const char* name, double otherwise = life::kNone) {
    return get(name, otherwise);
  }

  // Values from `least` up to but not including `end`. The default is the least.
  template <class T>
  life::Column<T> within(const char* name, T least, std::size_t end) {
    const auto column = get<T>(name, least);
    const auto fits = [&](T value) {
      return value >= least && static_cast<double>(value) < static_cast<double>(end);
    };
    require(std::all_of(column.values, column.values + (column.mask == 0 ? 1 : n_), fits),
            "a code is out of range");
    return column;
  }

  life::LivesColumns lives(const life::Model& model) {
    return {within<std::int16_t>("law_x", 0, model.laws.size()),
            within<std::int16_t>("law_y", -1, model.laws.size()),
            numbers("x"),
            numbers("y"),
            numbers("x_died"),
            numbers("y_died"),
            numbers("multiplier_x", 1),
            numbers("multiplier_y", 1),
            numbers("age_shift_x", 0),
            numbers("age_shift_y", 0),
            numbers("duration", 0),
            numbers("valued_at", 0),
            numbers("deferral", 0),
            numbers("theta"),
            numbers("year_fraction"),
            numbers("mortality_factor", 1),
            numbers("catastrophe", 0)};
  }

  life::ContractColumns contracts(const life::Rates& rates) {
    constexpr double kEndless = std::numeric_limits<double>::infinity();
    constexpr std::size_t kFrequencies = 367;
    return {.product = within<std::int8_t>("product", 0, 5),
            .timing = within<std::int8_t>("timing", 0, 3),
            .current = within<std::int8_t>("current", 0, 2),
            .guarantee_on_x = within<std::int8_t>("guarantee_on_x", 0, 2),
            .overlap = within<std::int8_t>("overlap", 0, 2),
            .index = within<std::int16_t>("index", -1, rates.indices.size()),
            .lapses = within<std::int16_t>("lapses", -1, rates.lapses.size()),
            .amount = numbers("amount", 1),
            .count = numbers("count", 1),
            .both = numbers("both", 1),
            .x_only = numbers("x_only", 1),
            .y_only = numbers("y_only", 0),
            .deferment_share = numbers("deferment_share", 0),
            .proportion_married = numbers("proportion_married", 1),
            .deferral = numbers("deferral", 0),
            .term = numbers("term", kEndless),
            .guarantee = numbers("guarantee", 0),
            .frequency = within<double>("frequency", 1, kFrequencies),
            .escalation = numbers("escalation", 0),
            .revaluation = numbers("revaluation", 0),
            .cap = numbers("cap", kEndless),
            .floor = numbers("floor", -kEndless),
            .next_increase = numbers("next_increase"),
            .interest = numbers("interest"),
            .expense = numbers("expense", 0),
            .expense_inflation = numbers("expense_inflation", 0),
            .expense_of_benefit = numbers("expense_of_benefit", 0),
            .premium = numbers("premium", 0),
            .premium_term = numbers("premium_term"),
            .premium_frequency = within<double>("premium_frequency", 1, kFrequencies)};
  }

 private:
  py::dict columns_;
  std::size_t n_;
  std::vector<py::array> kept_;
  std::deque<std::max_align_t> defaults_;
};

void register_book(py::module_ module);

}  // namespace deplife::bindings
