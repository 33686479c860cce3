// A law as a likelihood sees it, of whichever kind.
#pragma once

#include <algorithm>
#include <variant>

#include "life/fit/likelihood.hpp"
#include "life/laws/makeham.hpp"
#include "life/laws/weibull.hpp"

namespace deplife::life_fit::DEPLIFE_ISA {

using life::DEPLIFE_ISA::Sloped;
using life::DEPLIFE_ISA::Wanted;

// Any law that is held fixed. Its readings are its summed hazards, and its one parameter is the logarithm
// of a factor on them. The law's own log force comes with the lives.
class HeldHazard {
 public:
  explicit HeldHazard(double log_level) : log_level_(log_level) {}

  static void read(double* /*readings*/, std::size_t /*n*/) {}

  void summed(const double* readings, std::size_t n, Sloped& out) const {
    pass(n, out.value, [level = exp(log_level_)](const Vec& hazard) { return level * hazard; }, readings);
    std::copy_n(out.value.values, padded(n), out.slopes[0].values);
  }

  void log_force(const double* /*readings*/, std::size_t n, Sloped& out) const {
    std::fill_n(out.value.values, padded(n), log_level_);
    std::fill_n(out.slopes[0].values, padded(n), 1.0);
  }

 private:
  double log_level_;
};

// A table, whose one parameter is the logarithm of a factor on q. A reading is a place among its rates:
// the row times the years in one, plus the years from the first age.
class TableHazard {
 public:
  TableHazard(const life::Table& table, double multiplier) : constant_force_(table.constant_force) {
    for (std::size_t row = 0; row < table.starts.size(); ++row) {
      double summed = 0;
      double slope = 0;
      for (std::size_t year = 0; year < table.years; ++year) {
        const double q = min(multiplier * table.rates[row * table.stride + year], 1.0);
        before_.push_back(summed);
        before_slopes_.push_back(slope);
        rates_.push_back(q);
        summed += q < 1 ? -log1p(-q) : life::DEPLIFE_ISA::kCertainDeath;
        slope += q < 1 ? q / (1 - q) : 0;
      }
    }
  }

  static void read(double* /*places*/, std::size_t /*n*/) {}

  void summed(const double* places, std::size_t n, Sloped& out) const {
    for (std::size_t i = 0; i < n; i += kWidth) {
      const Year year = year_at(load(places + i));
      const Vec fallen = year.q * year.share;
      const Vec slope = select(year.q < Vec(1.0), year.times * fallen / (1.0 - fallen), Vec(0.0));
      store(out.value + i, gather(before_.data(), year.cell) - year.times * log1p(-fallen));
      store(out.slopes[0] + i, gather(before_slopes_.data(), year.cell) + slope);
    }
  }

  void log_force(const double* places, std::size_t n, Sloped& out) const {
    for (std::size_t i = 0; i < n; i += kWidth) {
      const Year year = year_at(load(places + i));
      const Vec inverse = 1.0 / (1.0 - year.q * year.share);
      Vec force = year.q * inverse;
      if (constant_force_) force = select(year.q < Vec(1.0), -log1p(-year.q), force);
      store(out.value + i, log(force));
      const Vec slope = constant_force_ ? year.q * inverse / force : inverse;
      store(out.slopes[0] + i, select(year.q < Vec(1.0), slope, Vec(0.0)));
    }
  }

 private:
  // Survival through the part of a year that has passed is (1 - share q) ^ times.
  struct Year {
    Vec cell;
    Vec q;
    Vec share;
    Vec times;
  };

  DEPLIFE_INLINE Year year_at(const Vec& place) const {
    const Vec last(static_cast<double>(rates_.size() - 1));
    const Vec cell = select(place > Vec(0.0), min(floor(place), last), Vec(0.0));
    const Vec q = gather(rates_.data(), cell);
    const Vec part = place - cell;
    const Mask steady = q < Vec(constant_force_ ? 1.0 : 0.0);  // a last year's deaths are spread evenly
    return {cell, q, select(steady, Vec(1.0), part), select(steady, part, Vec(1.0))};
  }

  std::vector<double> before_;  // the hazard summed to the start of each year
  std::vector<double> before_slopes_;
  std::vector<double> rates_;
  bool constant_force_;
};

class Hazard {
 public:
  explicit Hazard(const Law& law) : wanted_(law.wanted), kind_(HeldHazard(law.log_level)) {
    if (law.law == nullptr) return;
    switch (law.law->kind) {
      case life::LawKind::makeham:
        kind_.emplace<life::DEPLIFE_ISA::MakehamHazard>(*law.law, wanted_);
        break;
      case life::LawKind::weibull:
        kind_.emplace<life::DEPLIFE_ISA::WeibullHazard>(*law.law, wanted_);
        break;
      case life::LawKind::table:
        kind_.emplace<TableHazard>(law.law->table, exp(law.log_level));
        break;
    }
  }

  void read(double* ages, std::size_t n) const {
    std::visit([&](const auto& kind) { kind.read(ages, n); }, kind_);
  }
  void summed(const Block& readings, std::size_t n, Sloped& out) const {
    std::visit([&](const auto& kind) { kind.summed(readings, n, out); }, kind_);
  }
  void log_force(const Block& readings, std::size_t n, Sloped& out) const {
    std::visit([&](const auto& kind) { kind.log_force(readings, n, out); }, kind_);
  }

  template <class Action>
  void for_each_slope(const Action& action) const {
    static_assert(Wanted().size() == std::tuple_size_v<LawSlopes>);
    for (std::size_t k = 0; k < wanted_.size(); ++k) {
      if (wanted_[k]) action(k);
    }
  }

 private:
  Wanted wanted_;
  std::variant<HeldHazard, TableHazard, life::DEPLIFE_ISA::MakehamHazard, life::DEPLIFE_ISA::WeibullHazard>
      kind_;
};

}  // namespace deplife::life_fit::DEPLIFE_ISA
