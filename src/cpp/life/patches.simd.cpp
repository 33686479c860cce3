#include "life/patches.hpp"

#include <algorithm>
#include <bit>
#include <span>

namespace deplife::life::DEPLIFE_ISA {
namespace {

constexpr std::size_t kGroup = 8;  // points that share a patch, on every instruction set
constexpr std::size_t kNodes = 10;
constexpr std::size_t kMiddle = 4 * PatchStore::kLowHalvings + 1;  // the first cell above a half
constexpr std::size_t kTop = PatchStore::kNarrowCells - 1;
constexpr double kReachDown = 0.68;  // eight months at q = 0.45
constexpr double kReachUp = 1.3;
constexpr double kReachFarDown = 0.4;
// A cdf has no Taylor series at 0, and there its coefficients fall too slowly for the last to show the error.
constexpr float kErrorAtZero = 8;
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

// The first of the two wide cells that hold a low one.
std::size_t wider(std::size_t cell) { return PatchStore::kNarrowCells + (cell - 1) / 4 * 2; }

double distance_at(std::size_t steps) { return std::bit_cast<double>((kHalf - steps) << 50); }

// Where the terms in y^j begin.
template <std::size_t Degree>
constexpr std::size_t row_of(std::size_t j) {
  return terms_of(Degree) - terms_of(Degree - j);
}

template <std::size_t Count, class T>
DEPLIFE_INLINE T horner(const double* terms, const T& x) {
  if constexpr (Count == 1) {
    return T(*terms);
  } else {
    return mul_add(horner<Count - 1>(terms + 1, x), x, T(*terms));
  }
}

template <std::size_t Degree, class T>
DEPLIFE_INLINE T polynomial_at(const double* terms, const T& x, const T& y) {
  if constexpr (Degree == 0) {
    return T(*terms);
  } else {
    return mul_add(polynomial_at<Degree - 1>(terms + Degree + 1, x, y), y, horner<Degree + 1>(terms, x));
  }
}

// With y fixed, a patch comes down to a polynomial in x. Its coefficients are found side by side in the
// lanes.
template <std::size_t Degree>
class Section {
 public:
  DEPLIFE_INLINE Section(double y, double factor) : factor_(factor) {
    for (std::size_t j = 0; j <= Degree; ++j, factor *= y) {
      for (std::size_t k = 0; k < kVectors; ++k) {
        const Vec power_of_x = lane_numbers() + static_cast<double>(k * kWidth);
        powers_[j][k] = select(power_of_x <= Vec(static_cast<double>(Degree - j)), Vec(factor), Vec(0.0));
      }
    }
  }

  // `line` is scratch space.
  DEPLIFE_INLINE void trace(const double* terms, double* line, const double* x, std::size_t from,
                            std::size_t to, double* out) const {
    find(terms, line, std::make_index_sequence<kVectors>());
    line[Degree] = factor_ * terms[Degree];
    for (std::size_t i = from; i < to; i += kWidth) store(out + i, horner<Degree + 1>(line, load(x + i)));
  }

 private:
  static constexpr std::size_t kVectors = padded(Degree) / kWidth;

  template <std::size_t... K>
  DEPLIFE_INLINE void find(const double* terms, double* line, std::index_sequence<K...> /*vectors*/) const {
    (store(line + K * kWidth, sum<K>(terms)), ...);
  }

  template <std::size_t K, std::size_t J = 0>
  DEPLIFE_INLINE Vec sum(const double* terms) const {
    const Vec row = load(terms + row_of<Degree>(J) + K * kWidth);
    if constexpr (J + K * kWidth == Degree) {
      return row * powers_[J][K];
    } else {
      return mul_add(row, powers_[J][K], sum<K, J + 1>(terms));
    }
  }

  Vec powers_[Degree + 1][kVectors];
  double factor_;
};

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
template <std::size_t Degree>
float cut(Square series, Polynomial<Degree>& out) {
  double dropped = 0;
  for (std::size_t j = 0; j < kNodes; ++j) {
    for (std::size_t i = j > Degree ? 0 : Degree + 1 - j; i < kNodes; ++i)
      dropped += abs(std::exchange(series[j][i], 0));
  }
  const Square powers = transformed(series, [](std::size_t i, std::size_t k) { return kPowers[k][i]; });
  for (std::size_t j = 0; j <= Degree; ++j) {
    for (std::size_t i = 0; i + j <= Degree; ++i)
      out.terms[0][row_of<Degree>(j) + i] = out.terms[1][row_of<Degree>(i) + j] = powers[j][i];
  }
  return static_cast<float>(max(dropped, 1e-37));
}

}  // namespace

Patches::Patches(const copulas::Bivariate& copula, PatchStore& store)
    : pair_(copula), store_(store), basis_(kNodes - 1) {
  const auto between = [](double floor, double top) {
    return Cell{floor, 2 / (top - floor), -(top + floor) / (top - floor), top};
  };
  cells_[0] = between(0, distance_at(kMiddle - 1));
  for (std::size_t cell = 1; cell < kMiddle; ++cell)
    cells_[cell] = between(kReachDown * distance_at(kMiddle - cell), distance_at(kMiddle - cell - 1));
  for (std::size_t cell = kMiddle; cell <= kTop; ++cell)
    cells_[cell] = between(1 - kReachUp * distance_at(cell - kMiddle), 1 - distance_at(cell - kMiddle + 1));
  for (std::size_t cell = 4; cell < kMiddle; cell += 4) {
    const double top = cells_[cell].top;
    cells_[wider(cell)] = between(kReachFarDown * top / 2, top);
    cells_[wider(cell) + 1] = between(0, top);
  }
}

Patch Patches::fit(std::size_t u, std::size_t v) {
  Patch patch{};
  std::ranges::fill(patch.errors, std::numeric_limits<float>::infinity());
  if (u == 0 || v == 0) {  // nothing is as good as the cdf itself is small
    std::ranges::fill(patch.errors, static_cast<float>(cells_[0].top));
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
  exact(0, kPoints, {p[0], p[1]}, 1, values);
  Square series;
  for (std::size_t k = 0; k < kPoints; ++k) series[k / kNodes][k % kNodes] = values.values[k];
  series = transformed(series, [&](std::size_t k, std::size_t j) { return basis_.share(k, j); });
  const float caution = cells_[u].floor == 0 || cells_[v].floor == 0 ? kErrorAtZero : 1;
  patch.errors[0] = caution * cut(series, patch.brief);
  patch.errors[1] = caution * cut(series, patch.middling);
  patch.errors[2] = caution * cut(series, patch.full);
  return patch;
}

void Patches::exact(std::size_t from, std::size_t to, const Paths& paths, double factor, double* out) {
  for (; from < to; from += kBlock) {
    const std::size_t n = std::min(kBlock, to - from);
    for (const int axis : {0, 1}) {
      const double* path = paths[static_cast<std::size_t>(axis)];
      Block p, q;
      const std::size_t points = path != nullptr ? n : 1;
      path != nullptr ? scale(n, path + from, 1, p) : fill(1, p, today_[axis]);
      pass(points, q, [](const Vec& alive) { return 1.0 - alive; }, p);
      pair_.margins(axis, points, p, q, margins_[axis]);
      if (path == nullptr) repeat(margins_[axis], 0, n, margins_[axis]);
    }
    pair_.cdf(n, margins_[0], margins_[1], out + from);
    scale(n, out + from, factor, out + from);
  }
}

double Patches::start(double u, double v) {
  today_[0] = u;
  today_[1] = v;
  const Cell& across = cells_[cell_of(u)];
  const Cell& down = cells_[cell_of(v)];
  const Patch& own = patch(cell_of(u), cell_of(v));
  double value[kWidth] = {
      polynomial_at<8>(own.full.terms[0], across.scale * u + across.offset, down.scale * v + down.offset)};
  if (!(own.errors[2] <= 1e-9 * value[0])) exact(0, 1, {}, 1, value);
  return value[0];
}

// A path stays in a cell for as long as it can, since each change costs a look at another patch.
void Patches::follow(int axis, std::size_t n, const double* p) {
  Path& path = paths_[axis];
  path.p = p;
  size_ = n;
  if (path.stays.size() <= n / kGroup) path.stays.resize(n);
  Stay* stay = path.stays.data();
  double* places = path.places.reserve(n);
  const auto last_of = [&](std::size_t first) { return p[std::min(first + kGroup, n) - 1]; };
  std::size_t i = 0;
  while (i < n && p[i] > 0) {
    std::size_t cell = cell_of(p[i]);
    if (last_of(i) < cells_[cell].floor) [[unlikely]]
      cell = cell >= kMiddle ? kTop : wider(cell) + (last_of(i) < cells_[wider(cell)].floor ? 1 : 0);
    const Cell own = cells_[cell];
    const double floor = cell > 0 && cell <= kTop ? own.floor : kInfinity;
    do {
      for (const std::size_t end = i + kGroup; i < end; i += kWidth)
        store(places + i, mul_add(load(p + i), Vec(own.scale), Vec(own.offset)));
    } while (i < n && last_of(i) >= floor);
    *stay++ = {static_cast<std::uint32_t>(cell), static_cast<std::uint32_t>(i)};
  }
  path.living = std::min(i, n);
}

// Groups are first sorted by the shortest polynomial that will do, so that no branch waits for a patch.
void Patches::walk_both(const Walk& along) {
  const auto allowed = static_cast<float>(along.tolerance);
  const std::size_t room = along.n / kGroup + 1;
  if (groups_.size() < 4 * room) groups_.resize(8 * room);
  Group* const begins[] = {&groups_[0], &groups_[room], &groups_[2 * room], &groups_[3 * room]};
  Group* ends[] = {begins[0], begins[1], begins[2], begins[3]};
  const Stay* u = paths_[0].stays.data();
  const Stay* v = paths_[1].stays.data();
  for (std::size_t i = 0, n = along.n; i < n;) {
    const Patch& own = patch(u->cell, v->cell);
    *ends[(own.errors[0] <= allowed) + (own.errors[1] <= allowed) + (own.errors[2] <= allowed)]++ = {&own, i};
    i += kGroup;
    u += u->end == i;
    v += v->end == i;
  }
  const auto evaluate = [&]<std::size_t Degree>(std::size_t list, Polynomial<Degree> Patch::* polynomial) {
    const double* const x = paths_[0].places.data();
    const double* const y = paths_[1].places.data();
    double* const out = along.out;
    const Vec factor(along.factor);
    for (const auto [own, first] : std::span(begins[list], ends[list])) {
      for (std::size_t i = first; i < first + kGroup; i += kWidth)
        store(out + i, factor * polynomial_at<Degree>((own->*polynomial).terms[0], load(x + i), load(y + i)));
    }
  };
  evaluate(1, &Patch::full);
  evaluate(2, &Patch::middling);
  evaluate(3, &Patch::brief);
  for (const Group* group = begins[0]; group != ends[0]; ++group) {
    const std::size_t from = group->first;
    while (group + 1 != ends[0] && group[1].first == group->first + kGroup) ++group;
    exact(from, std::min(group->first + kGroup, along.n), along.paths, along.factor, along.out);
  }
}

template <int Axis>
void Patches::walk_one(const Walk& along) {
  const auto allowed = static_cast<float>(along.tolerance);
  const std::size_t fixed = cell_of(today_[1 - Axis]);
  const double y = cells_[fixed].scale * today_[1 - Axis] + cells_[fixed].offset;
  const Section<4> brief(y, along.factor);
  const Section<8> full(y, along.factor);
  const double* const x = paths_[Axis].places.data();
  double* const out = along.out;
  const Stay* stay = paths_[Axis].stays.data();
  std::size_t done = 0;
  for (std::size_t to = 0, n = along.n; to < n; ++stay) {
    const std::size_t from = std::exchange(to, stay->end);
    const Patch& own = Axis == 0 ? patch(stay->cell, fixed) : patch(fixed, stay->cell);
    if (!(own.errors[2] <= allowed)) [[unlikely]]
      continue;
    if (done < from) [[unlikely]]
      exact(done, from, along.paths, along.factor, out);
    if (own.errors[0] <= allowed) {
      brief.trace(own.brief.terms[Axis], line_, x, from, to, out);
    } else {
      full.trace(own.full.terms[Axis], line_, x, from, to, out);
    }
    done = to;
  }
  if (done < along.n) exact(done, along.n, along.paths, along.factor, out);
}

void Patches::trace(bool u_moves, bool v_moves, double tolerance, double factor, double* out) {
  std::size_t living = std::min(u_moves ? paths_[0].living : size_, v_moves ? paths_[1].living : size_);
  const Walk along{
      living, {u_moves ? paths_[0].p : nullptr, v_moves ? paths_[1].p : nullptr}, tolerance, factor, out};
  if (u_moves && v_moves) {
    walk_both(along);
  } else {
    u_moves ? walk_one<0>(along) : walk_one<1>(along);
  }
  // Once a life is surely dead the rest is 0, which a polynomial is only near.
  const auto dead = [&](std::size_t i) {
    return (u_moves && paths_[0].p[i] == 0) || (v_moves && paths_[1].p[i] == 0);
  };
  while (living > 0 && dead(living - 1)) --living;
  fill(padded(size_) - living, out + living, 0);
}

}  // namespace deplife::life::DEPLIFE_ISA
