#include "reserving/chain_ladder.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "numerics/threads.hpp"

namespace deplife::reserving {
namespace {

constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();

constexpr double square(double x) { return x * x; }

bool extend_log_linear(double* values, std::size_t n) {
  double count = 0, sum_x = 0, sum_y = 0, sum_xx = 0, sum_xy = 0;
  for (std::size_t j = 0; j < n; ++j) {
    if (!(values[j] > 0)) continue;
    const auto x = static_cast<double>(j);
    const double y = std::log(values[j]);
    count += 1;
    sum_x += x;
    sum_y += y;
    sum_xx += x * x;
    sum_xy += x * y;
  }
  if (count < 2) return false;
  const double slope = (count * sum_xy - sum_x * sum_y) / (count * sum_xx - sum_x * sum_x);
  for (std::size_t j = 0; j < n; ++j) {
    if (std::isnan(values[j]))
      values[j] = std::exp(sum_y / count + slope * (static_cast<double>(j) - sum_x / count));
  }
  return true;
}

// Works through one triangle after another, reusing its memory.
class Ladder {
 public:
  Ladder(const LadderInput& in, const LadderOutput& out) : in_(in), out_(out), columns_(in.periods) {}

  void run(std::size_t triangle) {
    factors_ = out_.factors + triangle * in_.periods;
    variances_ = out_.variances + triangle * in_.periods;
    std::fill(columns_.begin(), columns_.end(), Column{});
    for (std::size_t j = 0; j + 1 < in_.periods; ++j)
      out_.steps[triangle * in_.periods + j] = static_cast<std::uint8_t>(estimate(triangle, j));
    out_.steps[(triangle + 1) * in_.periods - 1] = static_cast<std::uint8_t>(Step::estimated);
    complete(in_.tails[triangle]);
    project(triangle);
  }

 private:
  struct Column {
    double volume = 0;           // the amounts that the factor was estimated from
    double factor_variance = 0;  // over sigma^2, until `complete`
    double beyond = 1;           // the product of the later factors
    double arriving = 0;         // the latest amounts at this age
    double arriving_positive = 0;
    double following = 0;  // the projections of younger origins
  };

  Step estimate(std::size_t triangle, std::size_t j) {
    const double* cells = in_.cumulative + triangle * in_.origins * in_.periods + j;
    const auto each_pair = [&](const auto& visit) {
      for (std::size_t i = 0; i < in_.origins; ++i) {
        const double* pair = cells + i * in_.periods;
        if (!std::isnan(pair[0]) && !std::isnan(pair[1])) visit(pair[0], pair[1]);
      }
    };
    double before = 0, after = 0, positive = 0, pairs = 0, weighted = 0;
    each_pair([&](double from, double to) {
      before += from;
      after += to;
      positive += std::max(from, 0.0);
      pairs += 1;
      weighted += from > 0 ? 1 : 0;
    });
    factors_[j] = 1;
    variances_[j] = kUnknown;
    if (pairs == 0) return Step::unseen;
    if (std::fabs(before) <= 1e-14 * positive) return after == before ? Step::silent : Step::infinite;
    factors_[j] = after / before;
    columns_[j].volume = before;
    columns_[j].factor_variance = positive / square(before);
    double squares = 0;
    each_pair([&](double from, double to) {
      // What is left of an exact fit is rounding, and must not pass for a tiny variance.
      const double miss = to - factors_[j] * from;
      if (from > 0 && std::fabs(miss) > 1e-14 * std::fabs(to)) squares += square(miss) / from;
    });
    if (weighted > 1) variances_[j] = squares / (weighted - 1);
    return Step::estimated;
  }

  // The tail is one more step, whose factor is as uncertain as one estimated from the last volume.
  void complete(double tail) {
    const std::size_t last = in_.periods - 1;
    factors_[last] = tail;
    variances_[last] = kUnknown;
    extend_variances(variances_, in_.periods, in_.log_linear);
    if (tail == 1) variances_[last] = 0;
    if (last > 0) columns_[last].factor_variance = columns_[last - 1].factor_variance;
    for (std::size_t j = 0; j <= last; ++j) columns_[j].factor_variance *= variances_[j];
    for (std::size_t j = last; j-- > 0;) columns_[j].beyond = columns_[j + 1].beyond * factors_[j + 1];
  }

  // The mean squared error of the next amount of origins that hold `amount` in all.
  [[nodiscard]] double step_error(std::size_t j, double amount, double positive) const {
    if (amount == 0 && positive == 0) return 0;
    return variances_[j] * positive + columns_[j].factor_variance * square(amount);
  }

  // The variance of the ultimate when `direct` times next year's surprise at step j reaches it, and
  // `indirect` is carried over that step by the revised factor.
  [[nodiscard]] double revision(std::size_t j, double direct, double indirect) const {
    const Column& column = columns_[j];
    const double volume = column.volume + column.arriving;
    const double weight = direct + (volume == 0 ? 0 : indirect / volume);
    if (weight == 0) return 0;
    return square(column.beyond * weight) * step_error(j, column.arriving, column.arriving_positive);
  }

  // Errors are summed by step, never divided by a factor or an amount, so zeros and equal ages are safe.
  void project(std::size_t triangle) {
    const double* latest = in_.latest + triangle * in_.origins;
    const std::int64_t* ages = in_.ages + triangle * in_.origins;
    double* errors = out_.squared_errors + triangle * (in_.origins + 1);
    double* one_year = out_.squared_one_year + triangle * (in_.origins + 1);
    for (std::size_t i = 0; i < in_.origins; ++i) {
      if (ages[i] < 0) continue;
      Column& column = columns_[static_cast<std::size_t>(ages[i])];
      column.arriving += latest[i];
      column.arriving_positive += std::max(latest[i], 0.0);
    }
    double total = 0;
    for (std::size_t i = 0; i < in_.origins; ++i) {
      double amount = latest[i];
      errors[i] = one_year[i] = 0;
      const std::size_t age = ages[i] < 0 ? in_.periods : static_cast<std::size_t>(ages[i]);
      for (std::size_t j = age; j < in_.periods; ++j) {
        const double carried = square(columns_[j].beyond);
        const double error = carried * step_error(j, amount, std::max(amount, 0.0));
        errors[i] += error;
        total += carried * step_error(j, 0, std::max(amount, 0.0));
        if (j + 1 < in_.periods) one_year[i] += j == age ? error : revision(j, 0, amount);
        if (j > age) columns_[j].following += amount;
        amount *= factors_[j];
      }
      out_.ultimates[triangle * in_.origins + i] = amount;
    }
    one_year[in_.origins] = 0;
    for (std::size_t j = 0; j < in_.periods; ++j) {
      const Column& column = columns_[j];
      total += square(column.beyond) * step_error(j, column.arriving + column.following, 0);
      if (j + 1 < in_.periods) one_year[in_.origins] += revision(j, 1, column.following);
    }
    errors[in_.origins] = total;
  }

  const LadderInput& in_;
  const LadderOutput& out_;
  std::vector<Column> columns_;
  double* factors_ = nullptr;
  double* variances_ = nullptr;
};

}  // namespace

void extend_variances(double* variances, std::size_t n, bool log_linear) {
  if (log_linear && extend_log_linear(variances, n)) return;
  const double* first = std::find_if(variances, variances + n, [](double x) { return !std::isnan(x); });
  if (first == variances + n) return;
  for (std::size_t j = 0; j < n; ++j) {
    if (!std::isnan(variances[j])) continue;
    if (variances + j <= first + 1) {
      variances[j] = *first;
      continue;
    }
    const double a = variances[j - 2];
    const double b = variances[j - 1];
    variances[j] = b < a ? b * (b / a) : a;
  }
}

void chain_ladder(const LadderInput& in, const LadderOutput& out) {
  const std::size_t grain = 1 + 50'000 / (in.origins * in.periods);
  parallel_for(in.triangles, grain, [&](std::size_t begin, std::size_t end) {
    Ladder ladder(in, out);
    for (std::size_t triangle = begin; triangle < end; ++triangle) ladder.run(triangle);
  });
}

}  // namespace deplife::reserving
