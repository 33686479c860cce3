#include "life/patches.hpp"

#include <algorithm>
#include <bit>

namespace deplife::life::DEPLIFE_ISA {
namespace {

constexpr std::size_t kGroup = 8;  // points that share a patch, on every instruction set
constexpr std::size_t kNodes = Patch::kLong + 2;
constexpr std::size_t kMiddle = 4 * PatchStore::kLowHalvings + 1;  // the first cell above a half
constexpr std::size_t kTop = PatchStore::kCells - 1;
constexpr double kReachDown = 0.68;  // eight months at q = 0.45
constexpr double kReachUp = 1.3;
constexpr std::uint64_t kHalf = std::bit_cast<std::uint64_t>(0.5) >> 50;

// The exponent and the first two bits of the distance to the nearer end.
DEPLIFE_INLINE std::size_t cell_of(double p) {
  const auto steps = [](double distance) {
    return static_cast<std::int64_t>(kHalf - (std::bit_cast<std::uint64_t>(distance) >> 50 & 0x1fff));
  };
  const auto middle = static_cast<std::int64_t>(kMiddle);
  const std::int64_t cell =
      p < 0.5 ? middle - steps(p) : middle + std::max<std::int64_t>(steps(1 - p) - 1, 0);
  return static_cast<std::size_t>(std::clamp<std::int64_t>(cell, 0, kTop));
}

double distance_at(std::size_t steps) { return std::bit_cast<double>((kHalf - steps) << 50); }

template <std::size_t Degree>
DEPLIFE_INLINE double term(const double* terms, std::size_t i, std::size_t j) {
  return terms[terms_of(Degree) - terms_of(Degree - j) + i];
}

// The coefficient of the power K of one variable, by Horner's rule in the other.
template <std::size_t Degree, bool OfY, std::size_t K, std::size_t From = 0, class T>
DEPLIFE_INLINE T coefficient(const double* terms, const T& other) {
  const T own(OfY ? term<Degree>(terms, From, K) : term<Degree>(terms, K, From));
  if constexpr (From + K == Degree) {
    return own;
  } else {
    return mul_add(coefficient<Degree, OfY, K, From + 1>(terms, other), other, own);
  }
}

template <std::size_t Degree, std::size_t From = 0, class T>
DEPLIFE_INLINE T polynomial_at(const double* terms, const T& x, const T& y) {
  const T own = coefficient<Degree, true, From>(terms, x);
  if constexpr (From == Degree) {
    return own;
  } else {
    return mul_add(polynomial_at<Degree, From + 1>(terms, x, y), y, own);
  }
}

// x or y along a path, from the coordinate.
struct Axis {
  const double* p;
  double scale;
  double offset;

  DEPLIFE_INLINE Vec at(std::size_t i) const { return mul_add(load(p + i), Vec(scale), Vec(offset)); }
  DEPLIFE_INLINE double fixed() const { return *p * scale + offset; }
};

// With one coordinate fixed, the patch comes down to a polynomial in the other.
template <bool MovesU, bool MovesV, std::size_t... K>
DEPLIFE_INLINE void trace(const double* terms, const Axis& x, const Axis& y, std::size_t from, std::size_t to,
                          double factor, double* out, std::index_sequence<K...> /*powers*/) {
  constexpr std::size_t kDegree = sizeof...(K) - 1;
  if constexpr (MovesU && MovesV) {
    for (std::size_t i = from; i < to; i += kWidth)
      store(out + i, factor * polynomial_at<kDegree>(terms, x.at(i), y.at(i)));
  } else {
    const double fixed = MovesU ? y.fixed() : x.fixed();
    const double line[] = {coefficient<kDegree, MovesV, K>(terms, fixed)...};
    for (std::size_t i = from; i < to; i += kWidth)
      store(out + i, factor * polynomial((MovesU ? x : y).at(i), line));
  }
}

using Square = std::array<std::array<double, kNodes>, kNodes>;

// powers[k][i] is the coefficient of x^i in the Chebyshev polynomial T_k.
constexpr Square kPowers = [] {
  Square powers{};
  powers[0][0] = powers[1][1] = 1;
  for (std::size_t k = 2; k < kNodes; ++k) {
    for (std::size_t i = 0; i <= k; ++i)
      powers[k][i] = (i > 0 ? 2 * powers[k - 1][i - 1] : 0) - powers[k - 2][i];
  }
  return powers;
}();

// Applies a matrix along both axes: out[a][b] = sum of weight(a, i) weight(b, j) in[i][j].
template <class Weight>
Square transformed(Square values, const Weight& weight) {
  for (int axis = 0; axis < 2; ++axis) {
    Square sums{};
    for (std::size_t a = 0; a < kNodes; ++a) {
      for (std::size_t i = 0; i < kNodes; ++i) {
        const double w = weight(a, i);
        for (std::size_t j = 0; j < kNodes; ++j) sums[a][j] += w * values[i][j];
      }
    }
    for (std::size_t a = 0; a < kNodes; ++a) {
      for (std::size_t j = 0; j < kNodes; ++j) values[j][a] = sums[a][j];
    }
  }
  return values;
}

// Writes the series up to a total degree as powers, and returns a bound on what is dropped.
float cut(Square series, std::size_t degree, double* terms) {
  double dropped = 0;
  for (std::size_t j = 0; j < kNodes; ++j) {
    for (std::size_t i = j > degree ? 0 : degree + 1 - j; i < kNodes; ++i)
      dropped += abs(std::exchange(series[j][i], 0));
  }
  const Square powers = transformed(series, [](std::size_t i, std::size_t k) { return kPowers[k][i]; });
  for (std::size_t j = 0; j <= degree; ++j) terms = std::copy_n(powers[j].begin(), degree + 1 - j, terms);
  return static_cast<float>(max(dropped, 1e-37));
}

}  // namespace

Patches::Patches(const copulas::Bivariate& copula, PatchStore& store)
    : pair_(copula), store_(store), basis_(kNodes - 1) {
  for (std::size_t cell = 0; cell <= kTop; ++cell) {
    const bool low = cell < kMiddle;
    const double top = low ? distance_at(kMiddle - cell - 1) : 1 - distance_at(cell - kMiddle + 1);
    double floor =
        low ? kReachDown * distance_at(kMiddle - cell) : 1 - kReachUp * distance_at(cell - kMiddle);
    if (cell == 0) floor = 0;
    cells_[cell] = {floor, 2 / (top - floor), -(top + floor) / (top - floor), top};
  }
}

Patch Patches::fit(std::size_t u, std::size_t v) {
  Patch patch{};
  patch.short_error = patch.long_error = std::numeric_limits<float>::infinity();
  if (u == 0 || v == 0) {  // nothing is as good as the cdf itself is small
    patch.short_error = patch.long_error = static_cast<float>(cells_[0].top);
    return patch;
  }
  if (u == kTop || v == kTop) return patch;
  constexpr std::size_t kPoints = kNodes * kNodes;
  Block p[2], values;
  for (const int axis : {0, 1}) {
    const Cell& cell = cells_[axis == 0 ? u : v];
    for (std::size_t k = 0; k < padded(kPoints); ++k) {
      const double place = basis_.place(axis == 0 ? k % kNodes : k / kNodes % kNodes);
      p[axis].values[k] = cell.top - (cell.top - cell.floor) * place;
    }
  }
  exact(0, kPoints, {p[0], true}, {p[1], true}, 1, values);
  Square series;
  for (std::size_t k = 0; k < kPoints; ++k) series[k / kNodes][k % kNodes] = values.values[k];
  series = transformed(series, [&](std::size_t k, std::size_t j) { return basis_.share(k, j); });
  patch.short_error = cut(series, Patch::kShort, patch.short_terms);
  patch.long_error = cut(series, Patch::kLong, patch.long_terms);
  return patch;
}

void Patches::exact(std::size_t from, std::size_t to, const Coordinate& u, const Coordinate& v, double factor,
                    double* out) {
  for (; from < to; from += kBlock) {
    const std::size_t n = std::min(kBlock, to - from);
    for (const int axis : {0, 1}) {
      const Coordinate& at = axis == 0 ? u : v;
      Block p, q;
      const std::size_t points = at.moves ? n : 1;
      at.moves ? scale(n, at.p + from, 1, p) : fill(1, p, *at.p);
      pass(points, q, [](const Vec& alive) { return 1.0 - alive; }, p);
      pair_.margins(axis, points, p, q, margins_[axis]);
      if (!at.moves) repeat(margins_[axis], 0, n, margins_[axis]);
    }
    pair_.cdf(n, margins_[0], margins_[1], out + from);
    scale(n, out + from, factor, out + from);
  }
}

double Patches::at(double u, double v) {
  const Cell& across = cells_[cell_of(u)];
  const Cell& down = cells_[cell_of(v)];
  const Patch& own = patch(cell_of(u), cell_of(v));
  double value[kWidth] = {polynomial_at<Patch::kLong>(own.long_terms, across.scale * u + across.offset,
                                                      down.scale * v + down.offset)};
  if (!(own.long_error <= 1e-9 * value[0])) exact(0, 1, {&u, false}, {&v, false}, 1, value);
  return value[0];
}

template <bool MovesU, bool MovesV>
void Patches::walk(std::size_t n, const Coordinate& u, const Coordinate& v, double tolerance, double factor,
                   double* out) {
  const auto allowed = static_cast<float>(tolerance);
  const double* const us = u.p;
  const double* const vs = v.p;
  std::size_t first = cell_of(*us);
  std::size_t second = cell_of(*vs);
  std::size_t done = 0;
  for (std::size_t i = 0; i < n;) {
    if (MovesU) first = cell_of(us[i]);
    if (MovesV) second = cell_of(vs[i]);
    const Cell& across = cells_[first];
    const Cell& down = cells_[second];
    const Patch& own = patch(first, second);
    const auto reaches = [&](std::size_t k) {
      return !((MovesU && us[k] < across.floor) || (MovesV && vs[k] < down.floor));
    };
    std::size_t end = i;
    if constexpr (MovesU && MovesV) {
      // Nothing is saved by staying, and a run of one group leaves no branch to guess.
      if (reaches(std::min(i + kGroup, n) - 1)) [[likely]]
        end += kGroup;
    } else {
      while (end < n && reaches(std::min(end + kGroup, n) - 1)) end += kGroup;
    }
    // In a table's last year, survival falls through several patches within a group.
    if (end == i) [[unlikely]] {
      while (end == i || (end < n && reaches(end))) ++end;
    }
    if (!(own.long_error <= allowed)) [[unlikely]] {
      i += kGroup;
      continue;
    }
    if (done < i) exact(done, i, u, v, factor, out);
    const Axis x{us, across.scale, across.offset};
    const Axis y{vs, down.scale, down.offset};
    if (own.short_error <= allowed) {
      trace<MovesU, MovesV>(own.short_terms, x, y, i, end, factor, out,
                            std::make_index_sequence<Patch::kShort + 1>());
    } else {
      trace<MovesU, MovesV>(own.long_terms, x, y, i, end, factor, out,
                            std::make_index_sequence<Patch::kLong + 1>());
    }
    done = i = end;
  }
  if (done < n) exact(done, n, u, v, factor, out);
}

void Patches::along(std::size_t n, const Coordinate& u, const Coordinate& v, double tolerance, double factor,
                    double* out) {
  // Once a life is surely dead, the rest is 0.
  std::size_t living = n;
  for (const Coordinate* at : {&u, &v}) {
    if (at->moves && at->p[living - (living > 0 ? 1 : 0)] == 0)
      living = static_cast<std::size_t>(
          std::partition_point(at->p, at->p + living, [](double p) { return p > 0; }) - at->p);
  }
  if (!u.moves) {
    walk<false, true>(living, u, v, tolerance, factor, out);
  } else if (!v.moves) {
    walk<true, false>(living, u, v, tolerance, factor, out);
  } else {
    walk<true, true>(living, u, v, tolerance, factor, out);
  }
  fill(padded(n) - living, out + living, 0);
}

}  // namespace deplife::life::DEPLIFE_ISA
