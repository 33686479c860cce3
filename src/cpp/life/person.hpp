// One person, rated, under whichever law, or under several in turn.
#pragma once

#include <memory>
#include <variant>

#include "life/laws/makeham.hpp"
#include "life/laws/table.hpp"
#include "life/laws/weibull.hpp"

namespace deplife::life::DEPLIFE_ISA {

// The age from which the copula's survival functions start, given those at issue and today. Birth is minus
// infinity.
inline double origin_of(const Lives& lives, Anchor anchor, double issue, double today) {
  if (anchor == Anchor::birth) return -kInfinity;
  return anchor == Anchor::issue ? issue : min(issue + lives.valued_at, today);
}

// One law, from one age to another.
class Stage {
 public:
  DEPLIFE_INLINE void bind(const Law& law, const Ages& ages, double multiplier, double year_fraction) {
    scale_ = multiplier;
    switch (law.kind) {
      case LawKind::makeham:
        life_.emplace<MakehamLife>(law, ages);
        break;
      case LawKind::weibull:
        life_.emplace<WeibullLife>(law, ages);
        break;
      case LawKind::table:
        life_.emplace<TableLife>(law, ages, multiplier, year_fraction, room_);
        scale_ = 1;
        break;
    }
  }

  template <class Action>
  DEPLIFE_INLINE auto with(const Action& action) const {
    return std::visit(action, life_);
  }

  bool smooth() const { return !std::holds_alternative<TableLife>(life_); }
  // What the life's hazard has still to be multiplied by. A table's rates have it already.
  double scale() const { return scale_; }

  double from = 0;  // in years from today
  double until = kInfinity;

 private:
  std::variant<MakehamLife, WeibullLife, TableLife> life_;
  double scale_ = 1;
  Buffer room_;
};

class Person {
 public:
  // Takes up life `axis` under `law`, today or at its death. False if its laws do not cover it.
  bool bind(const Model& model, const Lives& lives, int axis, int law, Anchor anchor);

  // From now on the hazard in each year from today is multiplied by its factor.
  void follow(const double* factors, std::size_t years);
  bool follows_path() const { return factors_ != nullptr; }
  // Between the hazard summed from today on the path, and the same without it.
  double path_hazard(double time, double central) const;
  double central_hazard(double on_path) const;

  // From the anchor's origin to today, and on to each time.
  Unit<double> survival_today() const { return today_; }
  void survival(const Grid& grid, double* p, double* q) {
    if (follows_path()) return path_survival(grid, p, q);
    if (!plain_) return staged_survival(grid, p, q);
    last_->with([&](const auto& life) { life.survival(grid, p, q); });
  }

  // The hazard summed from today to each time, and unless that pointer is null, the hazard itself.
  void accumulate(const Grid& grid, double* cumulative, double* hazard = nullptr) {
    follows_path() ? path_accumulate(grid, cumulative, hazard) : central_accumulate(grid, cumulative, hazard);
  }

  // The hazard has no jump after this time; infinite for tables.
  double smooth_from() const {
    return last_->smooth() && !follows_path() ? max(last_->from, surge_ != 0 ? 1.0 : 0.0) : kInfinity;
  }
  // The years after which death is certain.
  double years_left() const {
    return last_->from + last_->with([](const auto& life) { return life.years_left(); });
  }
  // The years to the next birthday, if the hazard jumps at birthdays alone; otherwise NaN.
  double birthday() const {
    return count_ == 1 && surge_ == 0 && !follows_path() && !last_->smooth() ? std::ceil(age_) - age_ : kNone;
  }
  // Today's age under the law that was asked for, with all shifts.
  double age() const { return age_; }

  // Times before `until` where the hazard jumps, and where quadrature with a fixed rule needs help.
  void add_kinks(double until, std::vector<double>& breaks) const;
  void add_singularities(double until, std::vector<double>& breaks) const;
  Roughness roughness() const;

 private:
  struct Course;

  void add_law(const Course& course, int law, double from, double to);
  inline bool take_up_one(const Course& course, const Law& law, double origin);
  void take_up(const Course& course, const Law& law, double from, double to);
  void central_accumulate(const Grid& grid, double* cumulative, double* hazard) {
    if (!plain_) return staged_accumulate(grid, cumulative, hazard);
    last_->with([&](const auto& life) { life.accumulate(grid, cumulative, hazard); });
  }
  void path_accumulate(const Grid& grid, double* cumulative, double* hazard);
  void path_survival(const Grid& grid, double* p, double* q);
  void add_past(std::size_t n, double* p, double* q) const;
  void add_catastrophe(double share);
  void staged_survival(const Grid& grid, double* p, double* q);
  void unbroken_survival(const Grid& grid, double* p, double* q);
  void staged_accumulate(const Grid& grid, double* cumulative, double* hazard);

  std::vector<std::unique_ptr<Stage>> stages_;  // those from today on
  std::size_t count_ = 0;
  Stage* last_ = nullptr;
  Unit<double> today_{1, 0};
  double age_ = 0;
  double surge_ = 0;  // a further hazard through the next year
  bool covered_ = true;
  bool plain_ = true;  // one stage, which holds the past too, and has nothing to add to it
  Buffer times_, summed_, hazard_;

  const double* factors_ = nullptr;
  std::size_t years_ = 0;     // that have a factor of their own
  Buffer central_, on_path_;  // the hazard summed to each of those years
  Buffer yearly_;             // the central hazard within each but the last
  bool ends_ = false;         // whether death is certain within the last
};

}  // namespace deplife::life::DEPLIFE_ISA
