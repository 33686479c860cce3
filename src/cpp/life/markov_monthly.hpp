// A Markov model's curves at monthly dates, for two lives on tables.
//
// Birthdays cut every year into the same three pieces, so the lanes of a vector are successive years, and
// one point in a piece is one pass. The widowed stocks are integrated and the curves are worked out at a few
// Gauss points in each piece; the months are read from polynomials through those. A bereavement of part of
// a year makes the lanes halves, thirds or quarters of years.
#pragma once

#include "life/couple.hpp"

namespace deplife::life::DEPLIFE_ISA {

class MonthlyMarkov {
 public:
  // False where this cannot be trusted to 1e-9 of a value: then nothing has been written.
  bool curves(const MarkovLives& lives, const Grid& grid, const Needs& needs, Curves& out);

 private:
  static constexpr std::size_t kMostPoints = 12;
  static constexpr std::size_t kPieces = 3;
  static constexpr std::size_t kMonthsRoom = padded(12);

  // Gauss's points on [0, 1], and what a value at each adds to these figures of the polynomial through all.
  struct Rule {
    explicit Rule(std::size_t points);
    void weights_at(double place, double* out) const;

    std::size_t size;
    std::vector<double> places, whole, highest, barycentric;
    std::vector<double> partial;  // the integral up to each point in turn
  };

  struct Piece {
    double from;
    double length;
    const Rule* rule;
    std::size_t first;  // its first point's row

    double time(std::size_t point) const { return from + length * rule->places[point]; }
  };

  // For each point a row over the lanes, after as many zeros as the longest bereavement has lanes.
  class Rows {
   public:
    void reserve(std::size_t rows, std::size_t lead, std::size_t length);
    double* operator[](std::size_t row) { return values_.data() + row * stride_ + lead_; }

   private:
    Buffer values_;
    std::size_t lead_ = 0;
    std::size_t stride_ = 0;
  };

  bool lay_lanes(const MarkovLives& lives, const Grid& grid);
  bool ends_are_negligible(const MarkovLives& lives, const Grid& grid);
  void lay_pieces(const MarkovLives& lives, std::size_t further_points);
  void find_rates(const MarkovLives& lives, const Needs& needs, std::size_t row, double time);
  void find_recoveries(int axis);
  void integrate(Rows& rates);
  void find_alive(int axis);
  bool is_resolved(Rows& curve, const Grid& grid, double most_roughness);
  void weigh_months(const Grid& grid);
  void read_months(const Grid& grid, Rows& curve, Buffer& out);

  std::size_t per_year_ = 1;
  std::size_t lanes_ = 0;
  std::size_t lags_[2] = {};
  std::size_t points_ = 0;
  double last_years_[2] = {};  // when each life's last year begins
  std::vector<Piece> pieces_;
  std::unique_ptr<Rule> rules_[kMostPoints + 1];
  Aligned offsets_;
  Buffer summed_[2], hazards_[2], alone_, totals_, weights_;
  std::pair<std::size_t, std::size_t> reads_[kMonthsRoom / kWidth];
  // For each life: what a survivor has left at the widowed rate, and the factor on that at the bereaved rate;
  // then the bereaved and the widowed stock, each over what is left at its rate.
  Rows both_, left_[2][2], stocks_[2][2];
};

}  // namespace deplife::life::DEPLIFE_ISA
