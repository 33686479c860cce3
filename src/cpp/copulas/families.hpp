// The list of families, and what reflections do to their formulas.
#pragma once

#include <utility>

#include "copulas/families/amh.hpp"
#include "copulas/families/bb1.hpp"
#include "copulas/families/bb7.hpp"
#include "copulas/families/clayton.hpp"
#include "copulas/families/frank.hpp"
#include "copulas/families/gaussian.hpp"
#include "copulas/families/gumbel.hpp"
#include "copulas/families/joe.hpp"
#include "copulas/families/parameter_free.hpp"
#include "copulas/families/student_t.hpp"
#include "copulas/families/tawn.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

template <class Visitor>
auto visit_family(Family family, const Visitor& visit) {
  // clang-format off
  switch (family) {
    case Family::comonotonic:
    case Family::countermonotonic: return visit(FrechetBound{});
    case Family::frank:            return visit(Frank{});
    case Family::clayton:          return visit(Clayton{});
    case Family::gumbel:           return visit(Gumbel{});
    case Family::joe:              return visit(Joe{});
    case Family::gaussian:         return visit(Gaussian{});
    case Family::student_t:        return visit(StudentT{});
    case Family::amh:              return visit(AliMikhailHaq{});
    case Family::bb1:              return visit(Bb1{});
    case Family::bb7:              return visit(Bb7{});
    case Family::tawn:             return visit(Tawn{});
    case Family::vine:
    case Family::blocks:           throw std::invalid_argument("expected a family of pairs");
    case Family::independence:     break;
  }
  // clang-format on
  return visit(Independence{});
}

template <class F>
concept ArchimedeanFamily = requires { typename F::Generator; };

template <class Formulas, class Theta>
Formulas make_formulas(const Theta& theta, const Bivariate& pair) {
  if constexpr (std::is_constructible_v<Formulas, Theta, Shape>)
    return Formulas(theta, pair.shape);
  else
    return Formulas(theta, pair.df);
}

template <class Formulas>
void prepare_margin(const Formulas& copula, typename Formulas::Margin& u, int axis) {
  if constexpr (requires { copula.prepare(u, axis); })
    copula.prepare(u, axis);
  else
    copula.prepare(u);
}

inline bool is_independent(Family family, double theta, const Shape& shape = {}) {
  return visit_family(family, [&]<class F>(F) {
    if constexpr (requires { F::is_independent(theta, shape); })
      return F::is_independent(theta, shape);
    else if constexpr (requires { F::kIndependent; })
      return !std::is_same_v<F, StudentT> && abs(theta - F::kIndependent) <= kNegligibleTheta;
    else
      return std::is_same_v<F, Independence>;
  });
}

// For a symmetric family, flipping one coordinate changes the sign of theta and flipping both does nothing.
inline Bivariate without_needless_flips(Bivariate pair) {
  if (!visit_family(pair.family, []<class F>(F) { return F::kSymmetric; })) return pair;
  return {pair.family, pair.flip_u != pair.flip_v ? -pair.theta : pair.theta, pair.df, false, false};
}

// The same copula, with the limits of a family given over to the formulas that are exact for them.
inline Bivariate simplified(Bivariate pair) {
  if (is_independent(pair.family, pair.theta, pair.shape)) return {};
  if (pair.family == Family::clayton && pair.theta == -1) pair.family = Family::countermonotonic;
  if (pair.family == Family::comonotonic) pair.theta = 1;
  if (pair.family == Family::countermonotonic) pair.theta = -1;
  return without_needless_flips(pair);
}

// The cdf of a reflection is another quadrant of the original, whose margins u and v are given.
template <class Formulas, class Margin>
auto quadrant(const Formulas& copula, bool flip_u, bool flip_v, const Margin& u, const Margin& v) {
  if constexpr (requires { copula.upper(u, v); }) {
    if (flip_u && flip_v) return copula.upper(u, v);
    if (flip_u || flip_v) return copula.mixed(flip_v ? u : v, flip_v ? v : u);
  }
  return copula.lower(u, v);
}

// A probability or, for a flipped coordinate, its complement. Symmetric families give only the first.
template <class T>
const T& side(const Unit<T>& value, bool flip) {
  return flip ? value.q : value.p;
}
template <class T>
const T& side(const T& value, bool /*flip*/) {
  return value;  // NOLINT(bugprone-return-const-ref-from-parameter): used within the expression
}

}  // namespace deplife::copulas::DEPLIFE_ISA
