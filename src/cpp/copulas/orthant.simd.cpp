// The bivariate normal and Student t distribution functions, with relative accuracy in the tails.
//
// The derivative in the correlation r is the chance R of lying further from the centre than (x, y), over
// 2 pi sqrt(1 - r^2). With s^2 = (1 + r) / (1 - r), a = |x - y| / 2 and b = |x + y| / 2, the squared
// distance is (a + b)^2 + (b / s - a s)^2, and
//
//     P = P(r = -1) + (1 / pi) * integral of R / (1 + s^2) from s = 0.
//
// Past the peak of R we subtract from P(r = 1) instead, which is the same integral with a and b exchanged
// and s inverted. So R always falls towards s = 0, and panels are added until the rest is negligible.
#include <algorithm>

#include "copulas/elliptical.hpp"
#include "numerics/quadrature.hpp"

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

constexpr std::size_t kNodes = StudentLaw::kNodes;
constexpr double kPanelDrop = 11;  // the most that ln R falls by in a panel
constexpr double kTolerance = 3e-14;

// Within these limits the normal law has a quicker rule, whose absolute accuracy is then enough.
constexpr double kHighestQuickRho = 0.999;
constexpr double kSmallestQuickResult = 3e-4;

// Each of these turns s^2 and (b - a s^2)^2 at the nodes into R / (1 + s^2), with R as a share of its
// peak. Student's a and b are in units of sqrt(df + (a + b)^2).
struct NormalIntegrand {
  DEPLIFE_INLINE void operator()(Vec* squares, Vec* values) const {
    for (std::size_t k = 0; k < kNodes; ++k) {
      const Vec inverse = 1.0 / (squares[k] * (1.0 + squares[k]));
      values[k] = values[k] * (-0.5 * (1.0 + squares[k])) * inverse;
      squares[k] = squares[k] * inverse;
    }
    for (std::size_t k = 0; k < kNodes; ++k) values[k] = exp(values[k]) * squares[k];
  }
};

struct StudentIntegrand {
  double df;
  DEPLIFE_INLINE void operator()(Vec* squares, Vec* values) const {
    for (std::size_t k = 0; k < kNodes; ++k) values[k] = values[k] / squares[k];
    for (std::size_t k = 0; k < kNodes; ++k) values[k] = log1p(values[k]);
    for (std::size_t k = 0; k < kNodes; ++k) values[k] = exp(-0.5 * df * values[k]) / (1.0 + squares[k]);
  }
};

// A whole df needs no logarithm.
struct WholeStudentIntegrand {
  unsigned df;
  DEPLIFE_INLINE void operator()(Vec* squares, Vec* values) const {
    Vec bases[kNodes];
    for (std::size_t k = 0; k < kNodes; ++k) {
      const Vec distance = squares[k] + values[k];
      const Vec inverse = 1.0 / (distance * (1.0 + squares[k]));
      bases[k] = squares[k] * (1.0 + squares[k]) * inverse;
      values[k] = distance * inverse;
    }
    if (df % 2 != 0)
      for (std::size_t k = 0; k < kNodes; ++k) values[k] *= sqrt(bases[k]);
    for (unsigned power = df / 2; power != 0; power /= 2) {
      if (power % 2 != 0)
        for (std::size_t k = 0; k < kNodes; ++k) values[k] *= bases[k];
      if (power > 1)
        for (Vec& base : bases) base *= base;
    }
  }
};

// The points whose integrals are unfinished, packed together.
struct Pending {
  Column a, b;
  Column top;    // the integral below this s is still to do
  Column total;  // of the sum so far and what it will be added to, against which the rest is judged
};

// Integrates one more panel of each point into `pieces`. `top` is left at 0 where that was the last.
template <class Integrand>
void add_panel(const Integrand& integrand, const StudentLaw* law, Pending& points, Column& pieces) {
  const QuadratureRule& legendre = gauss_legendre(kNodes);
  const double stretch = law != nullptr ? expm1(2 * kPanelDrop / law->df) : 0;
  const double slack = law != nullptr ? stretch : 2 * kPanelDrop;
  // Below reach * b, Student's R is s^df times a smooth function, and one panel finishes it.
  const bool heavy = law != nullptr && law->df <= kHighestJacobiDf;
  const double reach = heavy ? min(1.5, 3 / sqrt(law->df)) : 0;
  const double least_share = heavy ? 1.0 / 4 : 1.0 / 3;  // of its top, that a panel's bottom may be
  const double* last_nodes = law != nullptr ? law->nodes : legendre.nodes.data();
  const double* last_weights = law != nullptr ? law->weights : legendre.weights.data();

  const auto distance = points.b / points.top - points.a * points.top;
  const Column limit = distance * distance * (1 + stretch) + slack;
  const auto steep = 2.0 * points.b / (sqrt(limit) + sqrt(limit + 4.0 * points.a * points.b));
  const Column bottoms = select(points.top < reach * points.b, 0.0, max(points.top * least_share, steep));

  for (std::size_t i = 0; i < pieces.n; i += kWidth) {
    const Vec a = load(points.a.data() + i), b = load(points.b.data() + i);
    const Vec bottom = load(bottoms.data() + i), width = load(points.top.data() + i) - bottom;
    const Mask last = bottom == Vec(0.0);
    Vec squares[kNodes], values[kNodes];
    for (std::size_t k = 0; k < kNodes; ++k) {
      const Vec s = bottom + width * select(last, Vec(last_nodes[k]), Vec(legendre.nodes[k]));
      squares[k] = s * s;
      const Vec offset = b - a * squares[k];
      values[k] = offset * offset;
    }
    integrand(squares, values);
    Vec sum(0.0);
    for (std::size_t k = 0; k < kNodes; ++k)
      sum = mul_add(values[k], select(last, Vec(last_weights[k]), Vec(legendre.weights[k])), sum);
    const Vec total = mul_add(sum, width, load(points.total.data() + i));
    const Vec rest = values[0] * bottom * (1.0 + bottom * bottom);
    store(pieces.data() + i, sum * width);
    store(points.total.data() + i, total);
    store(points.top.data() + i, select(rest > kTolerance * total, bottom, Vec(0.0)));
  }
}

template <class Integrand>
Column integrate(const Integrand& integrand, const StudentLaw* law, Pending& points) {
  Column result(points.a.n, 0.0);
  std::uint16_t places[kBlock];
  for (std::size_t i = 0; i < kBlock; ++i) places[i] = static_cast<std::uint16_t>(i);
  Column* const columns[] = {&points.a, &points.b, &points.top, &points.total};
  for (std::size_t count = padded(result.n); count > 0;) {
    Column pieces(count);
    add_panel(integrand, law, points, pieces);
    std::size_t kept = 0;
    for (std::size_t i = 0; i < count; ++i) {
      result.data()[places[i]] += pieces.data()[i];
      places[kept] = places[i];
      const bool unfinished = points.top.data()[i] > 0;
      for (Column* column : columns) column->data()[kept] = column->data()[i];
      kept += static_cast<std::size_t>(unfinished);
    }
    count = kept;
    for (Column* column : columns) {
      column->n = count;
      std::fill(column->data() + count, column->data() + padded(count), column->data()[0]);
    }
  }
  return result;
}

// `least` and `most` are the probabilities at r = -1 and r = 1.
Column by_panels(const StudentLaw* law, double rho, Span x, Span y, const Column& least, const Column& most) {
  const double end = sqrt((1 + rho) / (1 - rho));
  const auto size = max(abs(x), abs(y));
  const Column log_peak = law != nullptr ? Column(-law->df * student_log_scale<Column>(law->df, size))
                                         : Column(-0.5 * size * size);
  const Column factor = exp(log_peak) * std::numbers::inv_pi;
  const Column unit =
      law != nullptr ? Column(0.5 / sqrt(law->df) / student_scale<Column>(law->df, size)) : Column(x.n, 0.5);
  const Column a = abs(x - y) * unit;
  const Column b = abs(x + y) * unit;
  const auto past_peak = a * (end * end) > b;
  const Column start = select(past_peak, most, least);
  Pending points{select(past_peak, b, a), select(past_peak, a, b), select(past_peak, 1 / end, end),
                 start / max(factor, kSmallest)};

  const auto integral = [&]() -> Column {
    if (law == nullptr) return integrate(NormalIntegrand{}, law, points);
    if (law->df > 100 || law->df != floor(law->df)) return integrate(StudentIntegrand{law->df}, law, points);
    return integrate(WholeStudentIntegrand{static_cast<unsigned>(law->df)}, law, points);
  };
  return start + select(past_peak, -factor, factor) * integral();
}

// The same integral for the normal law, from r = 0 and in z = ln s, to within 1e-15. One short rule serves
// every point. `end` is the last z.
Column normal_lift(double end, Span x, Span y) {
  const auto count = static_cast<std::size_t>(4 + 9.2 * abs(end));
  const QuadratureRule& rule = gauss_legendre(count);
  Column nodes(count), weights(count);
  fill_block(nodes.data(), rule.nodes.data(), count);
  fill_block(weights.data(), rule.weights.data(), count);
  const Column s = exp(end * nodes);
  const Column a_rates = -0.125 * (1.0 + s * s);
  const Column b_rates = a_rates / (s * s);
  weights = weights * (end * std::numbers::inv_pi) * s / (1.0 + s * s);

  Column sum(x.n, 0.0);
  const Column a_squares = (x - y) * (x - y);
  const Column b_squares = (x + y) * (x + y);
  for (std::size_t k = 0; k < count; ++k) {
    const auto exponent = a_rates.data()[k] * a_squares + b_rates.data()[k] * b_squares;
    sum = sum + weights.data()[k] * exp(max(exponent, -600.0));
  }
  return sum;
}

}  // namespace

Column orthant(const StudentLaw* law, double rho, Span x, Span y, const Unit<Span>& u, const Unit<Span>& v) {
  const Column least = max(overlap(u, v), 0.0);
  const Column most = min(u.p, v.p);
  if (law != nullptr || abs(rho) > kHighestQuickRho) return by_panels(law, rho, x, y, least, most);

  Column result = u.p * v.p + normal_lift(std::atanh(rho), x, y);
  if (!any(result < kSmallestQuickResult)) return result;
  std::uint16_t places[kBlock];
  std::size_t count = 0;
  for (std::size_t i = 0; i < padded(x.n); ++i) {
    places[count] = static_cast<std::uint16_t>(i);
    count += static_cast<std::size_t>(result.data()[i] < kSmallestQuickResult && most.data()[i] > 0);
  }
  if (count == 0) return result;
  const auto packed = [&](Span from) {
    Column to(count);
    for (std::size_t k = 0; k < padded(count); ++k) to.data()[k] = from.data[places[k < count ? k : 0]];
    return to;
  };
  const Column small = by_panels(nullptr, rho, packed(x), packed(y), packed(least), packed(most));
  for (std::size_t k = 0; k < count; ++k) result.data()[places[k]] = small.data()[k];
  return result;
}

}  // namespace deplife::copulas::DEPLIFE_ISA
