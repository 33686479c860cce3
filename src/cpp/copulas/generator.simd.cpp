#include "copulas/generator.hpp"

#include <utility>

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

// Below this logarithm, x and ln(1 + x) are the same double.
constexpr double kLogNegligible = -37;

double add_logs(double a, double b) {
  const double high = max(a, b);
  return high == -kInfinity ? high : high + log1p(exp(min(a, b) - high));
}

}  // namespace

Column log_add(const Column& a, const Column& b) {
  const auto difference = min(a, b) - max(a, b);  // NaN if both are infinite
  const Column smaller = exp(select(difference > -700.0, difference, -700.0));
  return max(a, b) + log1p(smaller);
}

Column log_rise(const Column& log_t) {
  const Column t = exp(max(log_t, kLogNegligible));
  const Unit<Column> decay = exp_unit(-t);
  return select(log_t < kLogNegligible, log_t, log_unit(decay.q, decay.p));
}

Column log_minus_log(const Column& p, const Column& log_q) {
  const Column q = exp(max(log_q, kLogNegligible));
  const Column size = -log_unit(p, q);
  return select(log_q < kLogNegligible, log_q, log(size));
}

void append_power_derivatives(std::vector<Column>& out, std::size_t order, double alpha, double scale,
                              double rate, const Column& log_base) {
  double log_constant = log(scale);
  for (std::size_t done = 0; done < order; ++done) {
    const auto k = static_cast<double>(done);
    log_constant += log(abs(alpha - k) * rate);
    out.emplace_back(log_constant + (alpha - k - 1) * log_base);
  }
}

Derivatives::Derivatives(const Generator& generator, std::size_t highest_order)
    : log_coefficients_{{}, {-kInfinity, 0.0}} {
  for (std::size_t k = 1; k < highest_order; ++k) {
    const std::vector<double>& last = log_coefficients_.back();
    std::vector<double> next(k + 2, -kInfinity);
    for (std::size_t j = 1; j <= k + 1; ++j) {
      const Recurrence weights = generator.recurrence(static_cast<double>(k), static_cast<double>(j));
      next[j] = add_logs(j <= k ? last[j] + log(weights.same) : -kInfinity,
                         j > 1 ? last[j - 1] + log(weights.previous) : -kInfinity);
    }
    log_coefficients_.push_back(std::move(next));
  }
}

Column Derivatives::log_of(std::size_t order, const Expansion& at) const {
  const std::vector<double>& coefficients = log_coefficients_[order];
  const auto term = [&](std::size_t j) { return coefficients[j] + static_cast<double>(j) * at.log_y; };
  Column largest(at.log_y.n, -kInfinity);
  std::size_t terms = 0;
  for (std::size_t j = 1; j <= order; ++j) {
    if (coefficients[j] == -kInfinity) continue;
    largest = max(largest, term(j));
    ++terms;
  }
  if (terms > 1) {
    Column sum(largest.n, 0.0);
    for (std::size_t j = 1; j <= order; ++j) sum = sum + exp(max(term(j) - largest, -700.0));
    largest = largest + log(sum);
  }
  return at.log_factor + static_cast<double>(order) * at.log_step + largest;
}

}  // namespace deplife::copulas::DEPLIFE_ISA
