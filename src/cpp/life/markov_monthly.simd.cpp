#include "life/markov_monthly.hpp"

#include <algorithm>
#include <tuple>

#include "numerics/quadrature.hpp"

namespace deplife::life::DEPLIFE_ISA {
namespace {

// A curve's highest coefficients over its mean. Where they fall fast, the error in a sum of months is
// under a hundredth of that. They fall slowly under steep or fractional powers of survival.
constexpr double kMostRoughness = 1e-7;
// The chance that both see a table's last year, over their years together. Those widowed in it are dropped.
constexpr double kMostAtEnd = 1e-7;
// Where bereavement lowers the hazard, this keeps what that spares finite after a table has ended.
constexpr double kMostRelief = 300;

bool is_mild(const MarkovLives& lives) {
  return std::ranges::all_of(lives.factors, [](const Multipliers& own) {
    return min(own.married, min(own.widowed, own.bereaved)) >= 0.5 && max(own.married, own.widowed) <= 2.5 &&
           own.bereaved <= 6;
  });
}

// Calls action<size>(), so that its loops over a rule's points are unrolled.
template <std::size_t N = 3, class Action>
DEPLIFE_INLINE void with_size(std::size_t size, const Action& action) {
  if (size == N) return action.template operator()<N>();
  if constexpr (N < 12) with_size<N + 1>(size, action);
}

}  // namespace

MonthlyMarkov::Rule::Rule(std::size_t points)
    : size(points),
      places(gauss_legendre(points).nodes),
      whole(gauss_legendre(points).weights),
      partial(points * points) {
  double leading = 1;  // the highest Legendre polynomial's, on [0, 1]
  for (std::size_t k = 1; k < size; ++k) leading *= 4 - 2 / static_cast<double>(k);
  for (std::size_t i = 0; i < size; ++i) {
    double product = 1;
    for (std::size_t j = 0; j < size; ++j) product *= i == j ? 1 : places[i] - places[j];
    barycentric.push_back(1 / product);
    highest.push_back(1 / (product * leading));
  }
  double weights[kMostPoints];
  for (std::size_t j = 0; j < size; ++j) {
    for (std::size_t k = 0; k < size; ++k) {
      weights_at(places[j] * places[k], weights);
      for (std::size_t i = 0; i < size; ++i) partial[j * size + i] += places[j] * whole[k] * weights[i];
    }
  }
}

void MonthlyMarkov::Rule::weights_at(double place, double* out) const {
  double product = 1;
  for (std::size_t i = 0; i < size; product *= place - places[i++]) out[i] = product * barycentric[i];
  product = 1;
  for (std::size_t i = size; i-- > 0; product *= place - places[i]) out[i] *= product;
}

void MonthlyMarkov::Rows::reserve(std::size_t rows, std::size_t lead, std::size_t length) {
  lead_ = padded(lead);
  stride_ = lead_ + padded(length);
  double* values = values_.reserve(rows * stride_ + length);  // the last row is read a bereavement ahead
  for (std::size_t row = 0; row < rows; ++row) fill(lead_, values + row * stride_, 0);
}

// Lanes so long that each bereavement is a whole number of them.
bool MonthlyMarkov::lay_lanes(const MarkovLives& lives, const Grid& grid) {
  for (const int axis : {0, 1}) {
    const double apart = lives.married[axis]->birthday() - lives.widowed[axis]->birthday();
    if (!(abs(apart) < kRounding)) return false;
    last_years_[axis] = min(lives.married[axis]->years_left(), lives.widowed[axis]->years_left()) - 1;
  }
  for (per_year_ = 1; per_year_ <= 4; ++per_year_) {
    const auto per_year = static_cast<double>(per_year_);
    bool fits = true;
    for (const int axis : {0, 1}) {
      const double lag = lives.factors[axis].bereavement_years * per_year;
      lags_[axis] = static_cast<std::size_t>(std::round(lag));
      fits = fits && abs(lag - static_cast<double>(lags_[axis])) < 1e-12;
    }
    if (!fits) continue;
    // The last lanes are there only to be read a bereavement ahead.
    lanes_ = padded(static_cast<std::size_t>(grid.time(grid.n - 1) * per_year + kRounding) + 1 +
                    std::max(lags_[0], lags_[1]));
    offsets_.resize(padded(lanes_ + std::max(lags_[0], lags_[1])));
    for (std::size_t k = 0; k < offsets_.size(); ++k) offsets_[k] = static_cast<double>(k) / per_year;
    return true;
  }
  return false;
}

// Hazards have no bound in a table's last year, and no polynomial follows them there.
bool MonthlyMarkov::ends_are_negligible(const MarkovLives& lives, const Grid& grid) {
  constexpr std::size_t kTimes = 8;
  const double end = min(last_years_[0] - lives.factors[0].bereavement_years,
                         last_years_[1] - lives.factors[1].bereavement_years);
  if (end < grid.start + 4) return false;
  double times[kTimes], summed[kTimes], both[kTimes] = {};
  for (std::size_t k = 0; k < kTimes; ++k)
    times[k] = grid.start + (end - grid.start) * static_cast<double>(k + 1) / kTimes;
  for (const int axis : {0, 1}) {
    const Multipliers& own = lives.factors[axis];
    lives.married[axis]->accumulate({times, kTimes}, summed);
    for (std::size_t k = 0; k < kTimes; ++k) both[k] -= own.married * summed[k];
  }
  pass(kTimes, both, [](const Vec& x) { return decay(x); }, both);
  return end > grid.time(grid.n - 1) ||
         both[kTimes - 1] <= kMostAtEnd * block_sum(both, kTimes) * (end - grid.start) / kTimes;
}

void MonthlyMarkov::lay_pieces(const MarkovLives& lives, std::size_t further_points) {
  const double lane = 1 / static_cast<double>(per_year_);
  double edges[kPieces + 1] = {0, 0, 0, lane};
  for (const int axis : {0, 1}) edges[axis + 1] = std::fmod(lives.married[axis]->birthday(), lane);
  if (edges[1] > edges[2]) std::swap(edges[1], edges[2]);
  pieces_.clear();
  points_ = 0;
  for (std::size_t k = 0; k < kPieces; ++k) {
    const double length = edges[k + 1] - edges[k];
    if (length < 1e-12) continue;
    const auto points = static_cast<std::size_t>(3 + 4 * sqrt(length)) + further_points;
    if (!rules_[points]) rules_[points] = std::make_unique<Rule>(points);
    pieces_.push_back({edges[k], length, rules_[points].get(), points_});
    points_ += points;
  }
  const std::size_t lead = std::max(lags_[0], lags_[1]);
  both_.reserve(points_, 0, lanes_);
  for (const int axis : {0, 1}) {
    for (Rows& rows : left_[axis]) rows.reserve(points_, 0, lanes_);
    for (Rows& rows : stocks_[axis]) rows.reserve(points_, lead, lanes_);
  }
}

// At one point of every lane: the chance that both live, and the rates at which the stocks fill.
void MonthlyMarkov::find_rates(const MarkovLives& lives, const Needs& needs, std::size_t row, double time) {
  const std::size_t n = lanes_;
  const Grid grid{offsets_.data(), n, time, nullptr, offsets_[1]};
  for (const int axis : {0, 1})
    lives.married[axis]->accumulate(grid, summed_[axis].reserve(n), hazards_[axis].reserve(n));
  double* both = both_[row];
  const Vec x(-lives.factors[0].married), y(-lives.factors[1].married), shock(-lives.shock_rate);
  pass(
      n, both,
      [&](const Vec& t, const Vec& own, const Vec& other) {
        return decay(x * own + y * other + shock * (t + time));
      },
      grid.offsets, summed_[0].data(), summed_[1].data());
  for (const int axis : {0, 1}) {
    if (!needs.alive[axis]) continue;
    const double* summed = summed_[axis].data();
    if (lives.widowed[axis] != lives.married[axis]) {
      lives.widowed[axis]->accumulate(grid, alone_.reserve(n));
      summed = alone_.data();
    }
    const Multipliers& own = lives.factors[axis];
    const bool grieves = lags_[axis] > 0;
    const Vec widowed(-own.widowed), excess(own.widowed - own.bereaved);
    const Vec partner(lives.factors[1 - axis].married), last(last_years_[axis] - time);
    const double* hazard = hazards_[1 - axis].data();
    double* const lefts = left_[axis][0][row];
    double* const griefs = left_[axis][1][row];
    double* const rates = stocks_[axis][0][row];
    for (std::size_t i = 0; i < n; i += kWidth) {
      Vec left = decay(widowed * load(summed + i));
      store(lefts + i, left);
      if (grieves) {
        const Vec grief = decay(min(excess * load(summed + i), Vec(kMostRelief)));
        store(griefs + i, grief);
        left *= grief;
      }
      const Vec widowing = partner * load(hazard + i) * load(both + i);
      store(rates + i, select(load(grid.offsets + i) < last, widowing / left, Vec(0.0)));
    }
  }
}

// Those who are widowed at a point recover a bereavement later.
void MonthlyMarkov::find_recoveries(int axis) {
  const std::size_t lag = lags_[axis];
  for (const Piece& piece : pieces_) {
    for (std::size_t i = 0; i < piece.rule->size; ++i) {
      const std::size_t row = piece.first + i;
      const Vec last(last_years_[axis] - piece.time(i));
      pass(
          lanes_, stocks_[axis][1][row],
          [&](const Vec& then, const Vec& rate, const Vec& grief) {
            return select(then < last, rate * grief, Vec(0.0));
          },
          offsets_.data() + lag, stocks_[axis][0][row], left_[axis][1][row] + lag);
    }
  }
}

// Turns rates at the points into their integrals from today.
void MonthlyMarkov::integrate(Rows& rates) {
  double* totals = totals_.reserve(lanes_);
  for (std::size_t k = 0; k < lanes_; k += kWidth) {
    Vec total(0.0);
    for (const Piece& piece : pieces_) {
      Vec sum(0.0);
      for (std::size_t i = 0; i < piece.rule->size; ++i)
        sum += piece.rule->whole[i] * load(rates[piece.first + i] + k);
      total += piece.length * sum;
    }
    store(totals + k, total);
  }
  double so_far = 0;
  for (std::size_t k = 0; k < lanes_; ++k) so_far += std::exchange(totals[k], so_far);
  for (const Piece& piece : pieces_) {
    with_size(piece.rule->size, [&]<std::size_t N>() {
      const double* partial = piece.rule->partial.data();
      double* rows[N];
      for (std::size_t i = 0; i < N; ++i) rows[i] = rates[piece.first + i];
      for (std::size_t k = 0, n = lanes_; k < n; k += kWidth) {
        Vec at[N];
        for (std::size_t i = 0; i < N; ++i) at[i] = piece.length * load(rows[i] + k);
        const auto up_to = [&, before = load(totals + k)](const double* weights) {
          Vec sum = before;
          for (std::size_t i = 0; i < N; ++i) sum = mul_add(at[i], Vec(weights[i]), sum);
          return sum;
        };
        for (std::size_t j = 0; j < N; ++j) store(rows[j] + k, up_to(partial + j * N));
        store(totals + k, up_to(piece.rule->whole.data()));
      }
    });
  }
}

// Writes over what is left at the widowed rate, so that less has to stay in the cache.
void MonthlyMarkov::find_alive(int axis) {
  const std::size_t lag = lags_[axis];
  if (lag > 0) find_recoveries(axis);
  integrate(stocks_[axis][0]);
  if (lag > 0) integrate(stocks_[axis][1]);
  for (std::size_t row = 0; row < points_; ++row) {
    double* alive = left_[axis][0][row];
    const double* stock = stocks_[axis][0][row];
    if (lag == 0) {
      pass(
          lanes_, alive,
          [](const Vec& both, const Vec& left, const Vec& now) { return mul_add(left, now, both); },
          both_[row], left_[axis][0][row], stock);
      continue;
    }
    pass(
        lanes_, alive,
        [](const Vec& both, const Vec& left, const Vec& now, const Vec& then, const Vec& grief,
           const Vec& recovered) { return mul_add(left, mul_add(grief, now - then, recovered), both); },
        both_[row], left_[axis][0][row], stock, stock - lag, left_[axis][1][row],
        stocks_[axis][1][row] - lag);
  }
}

// False too where what a survivor has left has underflowed, as the curve is then not a number.
bool MonthlyMarkov::is_resolved(Rows& curve, const Grid& grid, double most_roughness) {
  Vec roughness(0.0), size(0.0);
  for (const Piece& piece : pieces_) {
    for (std::size_t k = 0; k < lanes_; k += kWidth) {
      Vec highest(0.0);
      for (std::size_t i = 0; i < piece.rule->size; ++i)
        highest += piece.rule->highest[i] * load(curve[piece.first + i] + k);
      const Vec length = select(load(&offsets_[k]) > Vec(grid.start - 1), Vec(piece.length), Vec(0.0));
      roughness += length * abs(highest);
      size += length * load(curve[piece.first] + k);
    }
  }
  return lane_sum(roughness) <= most_roughness * lane_sum(size) && lane_sum(size) < kInfinity;
}

// What the value at each point adds to each month of a lane, and the points that each vector of months reads.
void MonthlyMarkov::weigh_months(const Grid& grid) {
  const std::size_t months = 12 / per_year_;
  const double first = grid.start - floor(12 * grid.start) / 12;
  double* weights = weights_.reserve(points_ * kMonthsRoom);
  fill(points_ * kMonthsRoom, weights, 0);
  const Piece* piece = pieces_.data();
  for (std::size_t month = 0; month < months; ++month) {
    const double time = first + static_cast<double>(month) / 12;
    while (piece != &pieces_.back() && time > piece->from + piece->length) ++piece;
    double own[kMostPoints];
    piece->rule->weights_at((time - piece->from) / piece->length, own);
    for (std::size_t i = 0; i < piece->rule->size; ++i)
      weights[(piece->first + i) * kMonthsRoom + month] = own[i];
    auto& [from, to] = reads_[month / kWidth];
    if (month % kWidth == 0) from = piece->first;
    to = piece->first + piece->rule->size;
  }
}

// Here a vector's lanes are months, and several years go together. Spare lanes are written over in turn.
void MonthlyMarkov::read_months(const Grid& grid, Rows& curve, Buffer& out) {
  constexpr std::size_t kYears = 8;
  const std::size_t months = 12 / per_year_;
  const auto skipped = static_cast<std::size_t>(12 * grid.start);
  const std::size_t first_lane = skipped / months;
  const std::size_t lanes = (skipped + grid.n - 1) / months + 1 - first_lane;
  const std::size_t early = skipped % months;
  double* values = out.reserve((lanes + kYears) * months);
  const double* weights = weights_.data();
  // The last vector of a year runs into the next year, so it goes first.
  for (std::size_t vector = padded(months) / kWidth; vector-- > 0;) {
    const std::size_t month = vector * kWidth;
    const std::size_t from = reads_[vector].first, to = reads_[vector].second;
    for (std::size_t lane = 0; lane < lanes; lane += kYears) {
      [&]<std::size_t... K>(std::index_sequence<K...>) {
        std::tuple sums{(static_cast<void>(K), Vec(0.0))...};
        for (std::size_t point = from; point < to; ++point) {
          const Vec weight = load(weights + point * kMonthsRoom + month);
          const double* row = curve[point] + first_lane + lane;
          ((std::get<K>(sums) = mul_add(weight, Vec(row[K]), std::get<K>(sums))), ...);
        }
        (store(values + (lane + K) * months + month, max(std::get<K>(sums), Vec(0.0))), ...);
      }(std::make_index_sequence<kYears>());
    }
  }
  if (early > 0) std::copy(values + early, values + early + grid.n, values);
  fill(1, values + grid.n, 0);
}

bool MonthlyMarkov::curves(const MarkovLives& lives, const Grid& grid, const Needs& needs, Curves& out) {
  if (!lay_lanes(lives, grid) || !ends_are_negligible(lives, grid)) return false;
  for (const std::size_t further_points : {0U, 2U, 5U}) {
    lay_pieces(lives, further_points);
    for (const Piece& piece : pieces_) {
      for (std::size_t i = 0; i < piece.rule->size; ++i)
        find_rates(lives, needs, piece.first + i, piece.time(i));
    }
    const double most_roughness =
        further_points == 0 && is_mild(lives) ? kMostRoughness : kMostRoughness / 300;
    bool resolved = is_resolved(both_, grid, most_roughness);
    for (const int axis : {0, 1}) {
      if (!needs.alive[axis] || !resolved) continue;
      find_alive(axis);
      resolved = is_resolved(left_[axis][0], grid, most_roughness);
    }
    if (!resolved) continue;
    weigh_months(grid);
    read_months(grid, both_, out.both);
    for (const int axis : {0, 1}) {
      if (needs.alive[axis]) read_months(grid, left_[axis][0], out.alive[axis]);
    }
    return true;
  }
  return false;
}

}  // namespace deplife::life::DEPLIFE_ISA
