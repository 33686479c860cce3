// One person, under whichever law.
#pragma once

#include <variant>

#include "life/laws/makeham.hpp"
#include "life/laws/table.hpp"
#include "life/laws/weibull.hpp"

namespace deplife::life::DEPLIFE_ISA {

class Person {
 public:
  void bind(const Law& law, const Ages& ages) {
    switch (law.kind) {
      case LawKind::makeham:
        life_.emplace<MakehamLife>(law, ages);
        break;
      case LawKind::weibull:
        life_.emplace<WeibullLife>(law, ages);
        break;
      case LawKind::table:
        life_.emplace<TableLife>(law, ages);
        break;
    }
  }

  template <class Action>
  DEPLIFE_INLINE auto with(const Action& action) const {
    return std::visit(action, life_);
  }

  Unit<double> survival_today() const {
    return with([](const auto& life) { return life.survival_today(); });
  }
  void survival(const Grid& grid, double* p, double* q) const {
    with([&](const auto& life) { life.survival(grid, p, q); });
  }
  void accumulate(const Grid& grid, double* cumulative, double* hazard = nullptr) const {
    with([&](const auto& life) { life.accumulate(grid, cumulative, hazard); });
  }
  bool smooth() const {
    return with([](const auto& life) { return life.kSmooth; });
  }

 private:
  std::variant<MakehamLife, WeibullLife, TableLife> life_;
};

}  // namespace deplife::life::DEPLIFE_ISA
