// A shortcut for level annuities at flat interest, on Gompertz's or Makeham's law and Frank's copula or none.
//
// Their sums are so short that taking up a couple would cost as much again. So that is done for many policies
// at once, a policy to a lane. A row's value still depends on that row alone.
#pragma once

#include <span>

#include "life/book/accuracy.hpp"
#include "life/book/book.hpp"
#include "life/book/schedule.hpp"
#include "life/frank_path.hpp"

namespace deplife::life::DEPLIFE_ISA {

class LevelAnnuities {
 public:
  static constexpr std::size_t kMostRows = 64;

  LevelAnnuities(const Book& book, const Valuation& valuation);

  // Fills in each view but the bounds, and the legs. A row that this does not serve is left empty.
  void value(std::span<const std::uint32_t> rows, std::optional<Worth>* worths);

 private:
  static constexpr std::size_t kMostPoints = 96;
  using Lanes = std::array<double, kMostRows + kWidth>;

  // One life of each policy taken up. Its hazard is constant + rate * level * exp(rate * years from today).
  struct Column {
    Lanes age, lived, multiplier, constant, rate, level;
    Lanes past;   // the hazard summed from the anchor's origin to today, and then to the first payment
    Lanes alive;  // the chance of that today, and its inverse and Frank's transform
    Lanes inverse, risen;
  };

  bool serves(std::size_t row) const;
  bool take_up(std::size_t row, std::size_t lane);
  void find_today(std::size_t n, bool couples);
  void find_curves(std::size_t lane, const Grid& grid, const Needs& needs, bool couple);
  bool sum(std::size_t row, std::size_t lane, Worth& worth);

  const Model& model_;
  const LivesColumns& lives_;
  const ContractColumns& contracts_;
  Outputs wanted_;
  std::optional<FrankPath> frank_;
  bool serves_couples_ = false;
  bool serves_any_ = false;
  Horizons horizons_;
  Discount discount_;
  PaymentRules rules_;

  Column people_[2] = {};
  Lanes start_ = {}, count_ = {}, force_ = {}, discounted_ = {}, inverse_today_ = {};
  Curves curves_;
  Buffer zeros_, values_;
};

}  // namespace deplife::life::DEPLIFE_ISA
