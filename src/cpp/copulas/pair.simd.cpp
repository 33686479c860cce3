// Pair: a family's formulas behind plain function pointers, with reflections and exact edges added.
#include <algorithm>
#include <new>

#include "copulas/blocks.hpp"
#include "copulas/families.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

// The margins are the unreflected copula's: p and q have changed places on a flipped axis.
struct PairMethods {
  void (*prepare)(const void* state, int axis, std::size_t n, Margins& u);
  void (*cdf)(const void* state, bool flip_u, bool flip_v, std::size_t n, const Margins& u, const Margins& v,
              double* out);
  void (*conditional)(const void* state, bool flip_v, std::size_t n, const Margins& u, const Margins& v,
                      double* out, double* rest);
  void (*logpdf)(const void* state, std::size_t n, const Margins& u, const Margins& v, double* out);
  void (*quantile)(const void* state, bool flip_v, std::size_t n, const Margins& u, const Unit<Span>& level,
                   double* out, double* rest);
  void (*expect_conditionals)(void* state);
  bool symmetric;  // then `rest` is not written
};

namespace {

DEPLIFE_INLINE Unit<Span> reflected(std::size_t n, const Margins& margins, bool flip) {
  return {{margins.parts[flip ? 1 : 0], n}, {margins.parts[flip ? 0 : 1], n}};
}

// A conditional distribution and its inverse both send 0 to 0 and 1 to 1.
void store_with_edges(const Unit<Span>& at, const Column& value, double* out) {
  evaluate_into(out, select(at.q > 0.0, select(at.p > 0.0, min(value, 1.0), 0.0), 1.0));
}

template <class Value>
void store_sides(const Unit<Span>& at, const Value& value, bool flip, double* out, double* rest) {
  store_with_edges(at, side(value, flip), out);
  if (rest != nullptr) store_with_edges(flipped(at), side(value, !flip), rest);
}

// A symmetric family's complement is its value at the mirror image, which is needed only near 1.
template <class Mirror>
void complement(std::size_t n, const double* value, double* rest, const Mirror& mirror) {
  const Column plain = 1.0 - Span{value, n};
  const auto blurred = plain < 1e-4;
  if (any(blurred)) mirror();
  evaluate_into(rest, any(blurred) ? Column(select(blurred, Span{rest, n}, plain)) : plain);
}

template <class F>
struct Adapter {
  using Formulas = typename F::template Formulas<Column>;
  using Margin = typename Formulas::Margin;
  static constexpr std::size_t kParts = sizeof(Margin) / sizeof(Slot);
  static_assert(kParts <= std::extent_v<decltype(Margins::parts)>);
  static_assert(sizeof(Formulas) <= Pair::kStateSize && std::is_trivially_copyable_v<Formulas>);

  static const Formulas& formulas(const void* state) {
    return *std::launder(static_cast<const Formulas*>(state));
  }

  // Only `prepare` writes through the view.
  DEPLIFE_INLINE static Margin view(std::size_t n, const Margins& margins) {
    return [&]<std::size_t... I>(std::index_sequence<I...>) {
      return Margin{Slot{const_cast<double*>(margins.parts[I].values), n}...};
    }(std::make_index_sequence<kParts>());
  }

  static void prepare(const void* state, int axis, std::size_t n, Margins& u) {
    Margin margin = view(n, u);
    prepare_margin(formulas(state), margin, axis);
    u.used = kParts;
  }

  // Holding the result within the Fréchet bounds also makes it exact on the edges.
  static void cdf(const void* state, bool flip_u, bool flip_v, std::size_t n, const Margins& u,
                  const Margins& v, double* out) {
    const Column value = quadrant(formulas(state), flip_u, flip_v, view(n, u), view(n, v));
    const Unit<Span> first = reflected(n, u, flip_u);
    const Unit<Span> second = reflected(n, v, flip_v);
    evaluate_into(out, min(max(value, max(overlap(first, second), 0.0)), min(first.p, second.p)));
  }

  static void conditional(const void* state, bool flip_v, std::size_t n, const Margins& u, const Margins& v,
                          double* out, double* rest) {
    const auto value = formulas(state).conditional(view(n, u), view(n, v));
    store_sides(reflected(n, v, flip_v), value, flip_v, out, F::kSymmetric ? nullptr : rest);
  }

  static void logpdf(const void* state, std::size_t n, const Margins& u, const Margins& v, double* out) {
    evaluate_into(out, formulas(state).logpdf(view(n, u), view(n, v)));
  }

  static void quantile(const void* state, bool flip_v, std::size_t n, const Margins& u,
                       const Unit<Span>& level, double* out, double* rest) {
    const auto value = formulas(state).conditional_quantile(view(n, u), flip_v ? flipped(level) : level);
    store_sides(level, value, flip_v, out, F::kSymmetric ? nullptr : rest);
  }

  static void expect_conditionals([[maybe_unused]] void* state) {
    if constexpr (requires(Formulas copula) { copula.expect_conditionals(); })
      std::launder(static_cast<Formulas*>(state))->expect_conditionals();
  }

  static constexpr PairMethods kMethods{prepare,      cdf, conditional, logpdf, quantile, expect_conditionals,
                                        F::kSymmetric};
};

}  // namespace

void repeat(const Margins& from, std::size_t index, std::size_t n, Margins& out) {
  out.used = from.used;
  for (std::size_t part = 0; part < from.used; ++part) {
    const Vec value(from.parts[part].values[index]);
    for (std::size_t i = 0; i < n; i += kWidth) store(out.parts[part].values + i, value);
  }
}

Pair::Pair(const Bivariate& spec) {
  const Bivariate pair = simplified(spec);
  flips_[0] = pair.flip_u;
  flips_[1] = pair.flip_v;
  methods_ = visit_family(pair.family, [&]<class F>(F) {
    using Formulas = typename Adapter<F>::Formulas;
    new (state_) Formulas(make_formulas<Formulas>(pair.theta, pair));
    return &Adapter<F>::kMethods;
  });
}

void Pair::margins(int axis, std::size_t n, const double* p, const double* q, Margins& out) const {
  if (flips_[axis]) std::swap(p, q);
  for (std::size_t i = 0; i < n; i += kWidth) {
    store(out.parts[0].values + i, load(p + i));
    store(out.parts[1].values + i, load(q + i));
  }
  methods_->prepare(state_, axis, n, out);
}

Margins Pair::mirrored(int axis, std::size_t n, const Margins& margins) const {
  Margins result;
  this->margins(axis, n, margins.parts[1], margins.parts[0], result);
  return result;
}

void Pair::expect_conditionals() { methods_->expect_conditionals(state_); }

void Pair::cdf(std::size_t n, const Margins& u, const Margins& v, double* out) const {
  methods_->cdf(state_, flips_[0], flips_[1], n, u, v, out);
}

void Pair::conditional(int given_axis, std::size_t n, const Margins& u, const Margins& v, double* out,
                       double* rest) const {
  methods_->conditional(state_, flips_[1 - given_axis], n, given_axis == 0 ? u : v, given_axis == 0 ? v : u,
                        out, rest);
  if (rest != nullptr && methods_->symmetric)
    complement(n, out, rest, [&] { conditional(given_axis, n, mirrored(0, n, u), mirrored(1, n, v), rest); });
}

void Pair::logpdf(std::size_t n, const Margins& u, const Margins& v, double* out) const {
  methods_->logpdf(state_, n, u, v, out);
}

void Pair::conditional_quantile(int given_axis, std::size_t n, const Margins& given, const double* level_p,
                                const double* level_q, double* out, double* rest) const {
  methods_->quantile(state_, flips_[1 - given_axis], n, given, {{level_p, n}, {level_q, n}}, out, rest);
  if (rest == nullptr || !methods_->symmetric) return;
  complement(n, out, rest, [&] {
    // NOLINTNEXTLINE(readability-suspicious-call-argument): the level is mirrored too
    conditional_quantile(given_axis, n, mirrored(given_axis, n, given), level_q, level_p, rest);
  });
}

}  // namespace deplife::copulas::DEPLIFE_ISA
