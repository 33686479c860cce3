// With scale = sqrt(1 + x^2 / df), the tail beyond x is scale^-df times a Mills ratio that is smooth in
// reduced = x / scale all the way to infinity. One polynomial fits that, and another the central quantiles.
#include "copulas/families/student.hpp"

#include <algorithm>
#include <array>
#include <mutex>
#include <numbers>

#include "copulas/elliptical.hpp"
#include "numerics/special.hpp"

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

constexpr std::size_t kTerms = StudentLaw::kTerms;
constexpr double kPivot = 5;      // the Mills ratio is fitted in reduced / (reduced + kPivot)
constexpr double kCentreEnd = 5;  // the central quantiles are fitted in -ln(4pq), up to here

// The powers' coefficients in the polynomial that interpolates f at the Chebyshev points of [-1, 1].
template <class Function>
void interpolate(const Function& f, double (&terms)[kTerms]) {
  std::array<double, kTerms> chebyshev{};
  std::array<double, kTerms> points{};
  std::array<double, kTerms> residuals{};
  for (std::size_t i = 0; i < kTerms; ++i) {
    points[i] = std::cos(std::numbers::pi * (static_cast<double>(i) + 0.5) / kTerms);
    residuals[i] = f(points[i]);
  }
  // Each component is taken out as it is found, so that rounding in the later ones stays small.
  std::array<double, kTerms> current{};
  std::array<double, kTerms> previous = points;
  current.fill(1);
  for (std::size_t k = 0; k < kTerms; ++k) {
    for (std::size_t i = 0; i < kTerms; ++i) chebyshev[k] += residuals[i] * current[i];
    chebyshev[k] *= (k == 0 ? 1.0 : 2.0) / kTerms;
    for (std::size_t i = 0; i < kTerms; ++i) {
      residuals[i] -= chebyshev[k] * current[i];
      previous[i] = 2 * points[i] * current[i] - previous[i];
    }
    std::swap(current, previous);
  }
  current = {1};
  previous = {0, 1};
  std::fill_n(terms, kTerms, 0.0);
  for (std::size_t k = 0; k < kTerms; ++k) {
    for (std::size_t j = 0; j < kTerms; ++j) {
      terms[j] += chebyshev[k] * current[j];
      previous[j] = (j > 0 ? 2 * current[j - 1] : 0) - previous[j];
    }
    std::swap(current, previous);
  }
}

double exact_mills_ratio(const StudentLaw& law, double reduced) {
  const double df = law.df;
  const double x = reduced / sqrt(1 - reduced * reduced / df);
  if (x < 9.5) return special::student_t_cdf(df, -x) * exp(0.5 * df * log1p(x * x / df));
  // Further out the tail underflows, but its hypergeometric series has converged before it can diverge.
  double sum = 0;
  double term = 1;
  for (int k = 0; k < 45; ++k) {
    sum += term;
    term *= -(2 * k + 1) * df / ((df + 2 * k + 2) * x * x);
  }
  return law.density_at_zero * sum / reduced;
}

// The quantile over p - 1/2, where -ln(4pq) = depth.
double exact_centre_ratio(const StudentLaw& law, double depth) {
  const double offset = 0.5 * sqrt(-expm1(-depth));
  const double p = 0.25 * exp(-depth) / (0.5 + offset);
  double x = special::student_t_quantile(law.df, p);
  const double density = law.density_at_zero * exp(-0.5 * (law.df + 1) * log1p(x * x / law.df));
  x -= (special::student_t_cdf(law.df, x) - p) / density;
  return -x / offset;
}

// Gauss-Jacobi. Newton's method finds each root from below, with those before it divided out.
void fit_rule(StudentLaw& law) {
  constexpr std::size_t kNodes = StudentLaw::kNodes;
  const double power = min(law.df, kHighestJacobiDf);
  std::array<double, kNodes> centres{};
  std::array<double, kNodes + 1> links{};
  for (std::size_t i = 0; i < kNodes; ++i) {
    const auto k = static_cast<double>(i);
    const double sum = 2 * k + power;
    centres[i] = 0.5 + 0.5 * power * power / (sum * (sum + 2));
    links[i + 1] = (k + 1) * (k + 1 + power) / ((sum + 2) * sqrt((sum + 1) * (sum + 3)));
  }
  double x = 0;
  for (std::size_t root = 0; root < kNodes; ++root) {
    double squares = 0;
    for (int iteration = 0, settled = 0; iteration < 200 && settled < 2; ++iteration) {
      double value = 1, slope = 0, last_value = 0, last_slope = 0;
      squares = 0;
      for (std::size_t k = 0; k < kNodes; ++k) {
        squares += value * value;
        last_slope = (value + (x - centres[k]) * slope - links[k] * last_slope) / links[k + 1];
        last_value = ((x - centres[k]) * value - links[k] * last_value) / links[k + 1];
        std::swap(value, last_value);
        std::swap(slope, last_slope);
      }
      for (std::size_t k = 0; k < root; ++k) slope -= value / (x - law.nodes[k]);
      x -= value / slope;
      settled += static_cast<int>(abs(value / slope) < 1e-11);
    }
    law.nodes[root] = x;
    law.weights[root] = 1 / ((power + 1) * squares * std::pow(x, power));
    x += 1e-3;
  }
}

StudentLaw fit(double df) {
  StudentLaw law{};
  law.df = df;
  law.density_at_zero = exp(log_half_step(df / 2)) / sqrt(2 * std::numbers::pi);
  law.tail_stretch = 2 + 2 * kPivot / sqrt(df);
  const auto tail = [&](double t) {
    const double share = (t + 1) / law.tail_stretch;
    const double reduced = kPivot * share / (1 - share);
    return (reduced + kPivot) * exact_mills_ratio(law, reduced);
  };
  interpolate(tail, law.tail_terms);
  interpolate([&](double t) { return exact_centre_ratio(law, kCentreEnd * (t + 1) / 2); }, law.centre_terms);
  fit_rule(law);
  return law;
}

// At reduced = size / scale.
Column mills_ratio(const StudentLaw& law, const Column& size, const Column& scale) {
  Column result(size.n);
  const auto formula = [&](const Vec& top, const Vec& bottom) {
    const Vec inverse = 1.0 / (top + kPivot * bottom);
    return polynomial(Vec(law.tail_stretch * (top * inverse) - 1.0), law.tail_terms) * (bottom * inverse);
  };
  pass(size.n, result.data(), formula, size.data(), scale.data());
  return result;
}

// Newton's method in energy = df ln(scale), in which the tail's logarithm is almost a straight line.
Column tail_quantile(const StudentLaw& law, const Column& tail) {
  const Column log_tail = log(max(tail, kSmallest));
  const Column one(tail.n, 1.0);
  Column energy = -log_tail - 2.0;
  const auto reduced_at = [&]() -> Column { return sqrt(-law.df * expm1(-2 / law.df * energy)); };
  for (int iteration = 0; iteration < 4; ++iteration) {
    const Column reduced = reduced_at();
    const Column ratio = mills_ratio(law, reduced, one);
    energy = energy + (log(ratio) - energy - log_tail) * ratio * reduced * (1 / law.density_at_zero);
  }
  return min(reduced_at() * exp(energy * (1 / law.df)), 1e300);
}

}  // namespace

double log_half_step(double a) {
  double product = 1;
  double raised = a;
  while (raised < 30) {
    product *= raised / (raised + 0.5);
    raised += 1;
  }
  constexpr double kSeries[] = {-1.0 / 8, 1.0 / 192, -1.0 / 640, 17.0 / 14336, -31.0 / 18432};
  return log(product * sqrt(raised / a)) + polynomial(1 / (raised * raised), kSeries) / raised;
}

StudentLaw StudentLaw::of(double df) {
  static std::mutex lock;
  static constinit std::array<StudentLaw, 16> kept{};
  static constinit std::size_t fits = 0;
  {
    const std::scoped_lock guard(lock);
    for (const StudentLaw& law : kept)
      if (law.df == df) return law;
  }
  const StudentLaw law = fit(df);
  const std::scoped_lock guard(lock);
  kept[fits++ % kept.size()] = law;
  return law;
}

void StudentLaw::quantile(std::size_t n, const double* p, const double* q, double* out) const {
  const Column depth = -log(4.0 * Span{p, n} * Span{q, n});
  const auto centre = [&](const Vec& level, const Vec& at) {
    return (level - 0.5) * polynomial(Vec(at * (2 / kCentreEnd) - 1.0), centre_terms);
  };
  pass(n, out, centre, p, depth.data());

  std::uint16_t places[kBlock];
  Column tails(0);
  for (std::size_t start = 0; start < n; start += kWidth) {
    if (!any(load(depth.data() + start) > Vec(kCentreEnd))) continue;
    for (std::size_t i = start; i < start + kWidth; ++i) {
      if (depth.data()[i] <= kCentreEnd) continue;
      places[tails.n] = static_cast<std::uint16_t>(i);
      tails.data()[tails.n++] = min(p[i], q[i]);
    }
  }
  if (tails.n == 0) return;
  for (std::size_t k = tails.n; k < padded(tails.n); ++k) tails.data()[k] = tails.data()[0];
  const Column sizes = tail_quantile(*this, tails);
  for (std::size_t k = 0; k < tails.n; ++k) out[places[k]] = copysign(sizes.data()[k], p[places[k]] - 0.5);
}

void StudentLaw::cdf(std::size_t n, const double* x, double* out) const {
  const Column size = min(abs(Span{x, n}), 1e305);
  const Column ratio = mills_ratio(*this, size, student_scale<Column>(df, size));
  const Column tail = ratio * exp(-df * student_log_scale<Column>(df, size));
  evaluate_into(out, select(Span{x, n} < 0.0, tail, 1.0 - tail));
}

}  // namespace deplife::copulas::DEPLIFE_ISA
