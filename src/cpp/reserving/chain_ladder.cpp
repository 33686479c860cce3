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
template <int kPower>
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
    if (in_.typed != nullptr) replace_factors(triangle);
    complete(in_.tails + 3 * triangle);
    for (std::size_t j = 0; j < in_.periods; ++j)
      out_.factor_variances[triangle * in_.periods + j] = columns_[j].factor_variance;
    project(triangle);
  }

 private:
  // Sums over origins at one age. Only an amount with a positive weight has a variance, and is "noisy".
  struct Amounts {
    double amount = 0;
    double weight = 0;
    double noisy_amount = 0;
    double noisy_weight = 0;
    double noise = 0;  // the variance of the next amounts, over sigma^2

    void add(double x) {
      amount += x;
      weight += weight_of(x);
      noisy_amount += weight_of(x) > 0 ? x : 0;
      noisy_weight += std::max(weight_of(x), 0.0);
      noise += noise_of(x);
    }
  };

  struct Column {
    double volume = 0;           // the weights that the factor was estimated from
    double factor_variance = 0;  // over sigma^2, until `complete`
    double beyond = 1;           // the product of the later factors
    Amounts arriving;            // the latest amounts at this age
    double following = 0;        // the projections of younger origins
    double revision = 0;         // the variance of the next diagonal's change in the factor, times `beyond`
  };

  static double weight_of(double amount) {
    if constexpr (kPower == 0) return amount == 0 ? 0 : 1;
    return kPower == 1 ? amount : square(amount);
  }

  static double noise_of(double amount) {
    if constexpr (kPower == 2) return amount == 0 ? 0 : 1;
    return kPower == 1 ? std::max(amount, 0.0) : square(amount);
  }

  // The link times its weight. By volume, what follows an amount of zero still counts.
  static double weighted_link(double from, double to) {
    if constexpr (kPower == 0) return from == 0 ? 0 : to / from;
    return kPower == 1 ? to : from * to;
  }

  Step estimate(std::size_t triangle, std::size_t j) {
    const std::size_t first = triangle * in_.origins * in_.periods + j;
    const auto each_pair = [&](const auto& visit) {
      for (std::size_t i = 0, at = first; i < in_.origins; ++i, at += in_.periods) {
        const double* pair = in_.cumulative + at;
        if (!std::isnan(pair[0]) && !std::isnan(pair[1]) && (in_.kept == nullptr || in_.kept[at]))
          visit(pair[0], pair[1]);
      }
    };
    double before = 0, after = 0, reached = 0, positive = 0, pairs = 0, weighted = 0;
    each_pair([&](double from, double to) {
      before += weight_of(from);
      after += weighted_link(from, to);
      if constexpr (kPower != 1) reached += std::fabs(to);
      positive += std::max(weight_of(from), 0.0);
      pairs += 1;
      weighted += weight_of(from) > 0 ? 1 : 0;
    });
    factors_[j] = 1;
    variances_[j] = kUnknown;
    if (pairs == 0) return Step::unseen;
    if (std::fabs(before) <= 1e-14 * positive)
      return after == before && reached == 0 ? Step::silent : Step::infinite;
    factors_[j] = after / before;
    columns_[j].volume = before;
    columns_[j].factor_variance = positive / square(before);
    double squares = 0;
    each_pair([&](double from, double to) {
      // What is left of an exact fit is rounding, and must not pass for a tiny variance.
      const double miss = to - factors_[j] * from;
      if (weight_of(from) > 0 && std::fabs(miss) > 1e-14 * std::fabs(to))
        squares += square(miss) / noise_of(from);
    });
    if (weighted > 1) variances_[j] = squares / (weighted - 1);
    return Step::estimated;
  }

  void replace_factors(std::size_t triangle) {
    for (std::size_t j = 0, at = triangle * in_.periods; j + 1 < in_.periods; ++j, ++at) {
      if (std::isnan(in_.typed[at])) continue;
      factors_[j] = in_.typed[at];
      out_.steps[at] = static_cast<std::uint8_t>(Step::estimated);
    }
  }

  // The tail is one more step. Unless told otherwise, it is as uncertain as one estimated from the last
  // volume.
  void complete(const double* tail) {
    const std::size_t last = in_.periods - 1;
    factors_[last] = tail[0];
    variances_[last] = kUnknown;
    extend_variances(variances_, in_.periods, in_.log_linear);
    if (tail[0] == 1) variances_[last] = 0;
    if (last > 0) columns_[last].factor_variance = columns_[last - 1].factor_variance;
    for (std::size_t j = 0; j <= last; ++j) columns_[j].factor_variance *= variances_[j];
    if (!std::isnan(tail[1])) variances_[last] = tail[1];
    if (!std::isnan(tail[2])) columns_[last].factor_variance = tail[2];
    for (std::size_t j = last; j-- > 0;) columns_[j].beyond = columns_[j + 1].beyond * factors_[j + 1];
  }

  // What step j adds to the ultimate's mean squared error, for origins with this sum and this noise.
  [[nodiscard]] double step_error(std::size_t j, double amount, double noise) const {
    if (amount == 0 && noise == 0) return 0;
    const Column& column = columns_[j];
    return square(column.beyond) * (variances_[j] * noise + column.factor_variance * square(amount));
  }

  // The next diagonal's surprise at step j moves the origins that take it, and through the revised factor
  // those that follow.
  [[nodiscard]] double next_diagonal_error(std::size_t j) const {
    const Column& column = columns_[j];
    const Amounts& next = column.arriving;
    const double volume = column.volume + next.weight;
    const double share = volume == 0 ? 0 : column.following / volume;
    const double noise = next.noise + share * (2 * next.noisy_amount + share * next.noisy_weight);
    return step_error(j, next.amount + share * next.weight, std::max(noise, 0.0));
  }

  // Errors are summed by step, never divided by a factor or an amount, so zeros and equal ages are safe.
  void project(std::size_t triangle) {
    const double* latest = in_.latest + triangle * in_.origins;
    const std::int64_t* ages = in_.ages + triangle * in_.origins;
    double* errors = out_.squared_errors + triangle * (in_.origins + 1);
    double* one_year = out_.squared_one_year + triangle * (in_.origins + 1);
    for (std::size_t i = 0; i < in_.origins; ++i) {
      if (ages[i] >= 0) columns_[static_cast<std::size_t>(ages[i])].arriving.add(latest[i]);
    }
    for (std::size_t j = 0; j + 1 < in_.periods; ++j) {
      Column& column = columns_[j];
      const double volume = column.volume + column.arriving.weight;
      if (volume != 0)
        column.revision =
            step_error(j, column.arriving.weight, column.arriving.noisy_weight) / square(volume);
    }
    double total = 0;
    for (std::size_t i = 0; i < in_.origins; ++i) {
      double amount = latest[i];
      errors[i] = one_year[i] = 0;
      const std::size_t age = ages[i] < 0 ? in_.periods : static_cast<std::size_t>(ages[i]);
      for (std::size_t j = age; j < in_.periods && amount != 0; ++j) {
        const double error = step_error(j, amount, noise_of(amount));
        errors[i] += error;
        total += step_error(j, 0, noise_of(amount));
        if (j + 1 < in_.periods) one_year[i] += j == age ? error : columns_[j].revision * square(amount);
        if (j > age) columns_[j].following += amount;
        amount *= factors_[j];
      }
      out_.ultimates[triangle * in_.origins + i] = amount;
    }
    one_year[in_.origins] = 0;
    for (std::size_t j = 0; j < in_.periods; ++j) {
      total += step_error(j, columns_[j].arriving.amount + columns_[j].following, 0);
      if (j + 1 < in_.periods) one_year[in_.origins] += next_diagonal_error(j);
    }
    errors[in_.origins] = total;
  }

  const LadderInput& in_;
  const LadderOutput& out_;
  std::vector<Column> columns_;
  double* factors_ = nullptr;
  double* variances_ = nullptr;
};

template <int kPower>
void run_all(const LadderInput& in, const LadderOutput& out) {
  const std::size_t grain = 1 + 50'000 / (in.origins * in.periods);
  parallel_for(in.triangles, grain, [&](std::size_t begin, std::size_t end) {
    Ladder<kPower> ladder(in, out);
    for (std::size_t triangle = begin; triangle < end; ++triangle) ladder.run(triangle);
  });
}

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
  (in.power == 1 ? run_all<1> : in.power == 0 ? run_all<0> : run_all<2>)(in, out);
}

}  // namespace deplife::reserving
