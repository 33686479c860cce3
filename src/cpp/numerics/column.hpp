// Arithmetic on a block of values that reads like arithmetic on one.
//
// Operators and functions only record what to do. Giving the result a name, as in
// `const Column y = log(1.0 + x * x)`, runs it all in one pass, so each statement is one loop: keep to
// one exp or log in each. A recorded expression points at its columns and must not outlive them.
#pragma once

#include <type_traits>

#include "numerics/maths.hpp"

namespace deplife {
inline namespace DEPLIFE_SIMD_NAMESPACE {

namespace lazy {

struct Read {
  const double* data;
  DEPLIFE_INLINE Vec operator()(std::size_t i) const { return load(data + i); }
};

struct Constant {
  double value;
  DEPLIFE_INLINE Vec operator()(std::size_t /*i*/) const { return Vec(value); }
};

struct Nothing {};

template <class Operation, class A, class B = Nothing, class C = Nothing>
struct Node {
  A a;
  B b{};
  C c{};
  DEPLIFE_INLINE auto operator()(std::size_t i) const {
    if constexpr (std::is_same_v<B, Nothing>)
      return Operation::apply(a(i));
    else if constexpr (std::is_same_v<C, Nothing>)
      return Operation::apply(a(i), b(i));
    else
      return Operation::apply(a(i), b(i), c(i));
  }
};

}  // namespace lazy

template <class T>
concept Columnar = requires(const T& x) { x.reader(); };

template <class Reader>
struct Expression {
  Reader root;
  std::size_t n;
  DEPLIFE_INLINE Reader reader() const { return root; }
};

template <Columnar E>
DEPLIFE_INLINE void evaluate_into(double* out, const E& expression) {
  const auto reader = expression.reader();
  for (std::size_t i = 0, n = expression.n; i < n; i += kWidth) store(out + i, reader(i));
}

// A view of padded(n) values that live elsewhere.
struct Span {
  const double* data;
  std::size_t n;
  DEPLIFE_INLINE lazy::Read reader() const { return {data}; }
};

// A view that expressions and columns can be assigned to. Assigning another Slot only moves the view.
struct Slot {
  double* data;
  std::size_t n;
  DEPLIFE_INLINE lazy::Read reader() const { return {data}; }
  operator Span() const { return {data, n}; }
  template <Columnar E>
  DEPLIFE_INLINE Slot& operator=(const E& expression) {
    evaluate_into(data, expression);
    return *this;
  }
};

// padded(n) values, n <= kBlock.
struct Column {
  Block block;
  std::size_t n;

  explicit Column(std::size_t size) : n(size) {}
  Column(std::size_t size, double value) : n(size) {
    evaluate_into(block, Expression<lazy::Constant>{{value}, size});
  }
  Column(const Column& other) : n(other.n) { evaluate_into(block, other); }
  template <Columnar E>
  DEPLIFE_INLINE Column(const E& expression) : n(expression.n) {
    evaluate_into(block, expression);
  }
  ~Column() = default;

  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): each value is copied onto itself
  Column& operator=(const Column& other) { return operator= <Column>(other); }
  template <Columnar E>
  DEPLIFE_INLINE Column& operator=(const E& expression) {
    n = expression.n;
    evaluate_into(block, expression);
    return *this;
  }

  DEPLIFE_INLINE lazy::Read reader() const { return {block.values}; }
  operator Span() const { return {block.values, n}; }
  double* data() { return block.values; }
  const double* data() const { return block.values; }
};

namespace lazy {

DEPLIFE_INLINE Constant reader_of(double x) { return {x}; }
DEPLIFE_INLINE std::size_t size_of(double /*x*/) { return 0; }
template <Columnar E>
DEPLIFE_INLINE auto reader_of(const E& x) {
  return x.reader();
}
template <Columnar E>
DEPLIFE_INLINE std::size_t size_of(const E& x) {
  return x.n;
}

// Records Operation::apply(Vec...) on up to three columns and numbers.
template <class Operation, class... Arguments>
DEPLIFE_INLINE auto record(const Arguments&... arguments) {
  std::size_t n = 0;
  ((n = Columnar<Arguments> ? size_of(arguments) : n), ...);
  using Root = Node<Operation, decltype(reader_of(arguments))...>;
  return Expression<Root>{Root{reader_of(arguments)...}, n};
}

}  // namespace lazy

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names and parameter lists
#define DEPLIFE_COLUMN_FUNCTION(function, Operation, parameters, result) \
  namespace lazy {                                                       \
  struct Operation {                                                     \
    DEPLIFE_INLINE static auto apply parameters { return result; }       \
  };                                                                     \
  }                                                                      \
  template <class... Arguments>                                          \
    requires(Columnar<Arguments> || ...)                                 \
  DEPLIFE_INLINE auto function(const Arguments&... arguments) {          \
    return lazy::record<lazy::Operation>(arguments...);                  \
  }

#define DEPLIFE_COLUMN_OPERATOR(symbol, Operation, Type)                                  \
  namespace lazy {                                                                        \
  struct Operation {                                                                      \
    DEPLIFE_INLINE static auto apply(const Type& a, const Type& b) { return a symbol b; } \
  };                                                                                      \
  }                                                                                       \
  template <class A, class B>                                                             \
    requires(Columnar<A> || Columnar<B>)                                                  \
  DEPLIFE_INLINE auto operator symbol(const A& a, const B& b) {                           \
    return lazy::record<lazy::Operation>(a, b);                                           \
  }
// NOLINTEND(bugprone-macro-parentheses)

DEPLIFE_COLUMN_OPERATOR(+, Add, Vec)
DEPLIFE_COLUMN_OPERATOR(-, Subtract, Vec)
DEPLIFE_COLUMN_OPERATOR(*, Multiply, Vec)
DEPLIFE_COLUMN_OPERATOR(/, Divide, Vec)
DEPLIFE_COLUMN_OPERATOR(<, Less, Vec)
DEPLIFE_COLUMN_OPERATOR(>, Greater, Vec)
DEPLIFE_COLUMN_OPERATOR(&, Both, Mask)
DEPLIFE_COLUMN_OPERATOR(|, Either, Mask)

// ln p given both p and 1 - p.
DEPLIFE_INLINE double log_unit(double p, double q) { return log(Unit<double>{p, q}); }

DEPLIFE_COLUMN_FUNCTION(log_unit, LogUnit, (const Vec& p, const Vec& q), log(Unit<Vec>{p, q}))
DEPLIFE_COLUMN_FUNCTION(exp, Exp, (const Vec& x), exp(x))
DEPLIFE_COLUMN_FUNCTION(expm1, Expm1, (const Vec& x), expm1(x))
DEPLIFE_COLUMN_FUNCTION(log, Log, (const Vec& x), log(x))
DEPLIFE_COLUMN_FUNCTION(log1p, Log1p, (const Vec& x), log1p(x))
DEPLIFE_COLUMN_FUNCTION(sqrt, Sqrt, (const Vec& x), sqrt(x))
DEPLIFE_COLUMN_FUNCTION(abs, Abs, (const Vec& x), abs(x))
DEPLIFE_COLUMN_FUNCTION(floor, Floor, (const Vec& x), floor(x))
DEPLIFE_COLUMN_FUNCTION(min, Min, (const Vec& a, const Vec& b), min(a, b))
DEPLIFE_COLUMN_FUNCTION(max, Max, (const Vec& a, const Vec& b), max(a, b))
DEPLIFE_COLUMN_FUNCTION(select, Select, (const Mask& condition, const Vec& yes, const Vec& no),
                        select(condition, yes, no))

#undef DEPLIFE_COLUMN_OPERATOR
#undef DEPLIFE_COLUMN_FUNCTION

template <Columnar E>
DEPLIFE_INLINE auto operator-(const E& x) {
  return 0.0 - x;
}

template <Columnar E>
DEPLIFE_INLINE bool any(const E& condition) {
  const auto reader = condition.reader();
  Mask found(false);
  for (std::size_t i = 0; i < condition.n; i += kWidth) found = found | Mask(reader(i));
  return any(found);
}

// Sets p = e^x and q = 1 - e^x. Two short passes are a fifth faster than one: more of their iterations
// overlap.
template <Columnar E>
DEPLIFE_INLINE void exp_unit(const E& x, Slot p, Slot q) {
  const auto reader = x.reader();
  const std::size_t n = x.n;
  for (std::size_t i = 0; i < n; i += kWidth) {
#ifdef DEPLIFE_XSIMD_ARCH
    const Vec exponent = reader(i);
    auto [scale, r] = detail::exp_reduced(exponent);
    const Mask extreme = abs(exponent) > Vec(detail::kExpLimit);
    if (any(extreme)) [[unlikely]] {
      scale = select(extreme, detail::exp_extreme(exponent), scale);
      r = select(extreme, Vec(1e-100), r);  // not 0, which an infinite scale would turn into NaN
    }
    store(p.data + i, scale);
    store(q.data + i, r);
  }
  for (std::size_t i = 0; i < n; i += kWidth) {
    const Unit<Vec> value = detail::exp_joined(load(p.data + i), detail::exp_rest(load(q.data + i)));
#else
    const Unit<Vec> value = exp_unit(reader(i));
#endif
    store(p.data + i, value.p);
    store(q.data + i, value.q);
  }
}

// factor * ln(1 + x), for 1 + x well inside the range of doubles. It too takes two short passes.
template <Columnar E>
DEPLIFE_INLINE Column scaled_log1p(double factor, const E& x) {
#ifdef DEPLIFE_XSIMD_ARCH
  const auto reader = x.reader();
  const std::size_t n = x.n;
  Column result(n);
  Block powers;
  for (std::size_t i = 0; i < n; i += kWidth) {
    const Vec change = reader(i);
    const Bits biased = detail::biased_exponent(1.0 + change);
    const Vec inverse = detail::inverse_power(biased);
    const Vec f = mul_add(change, inverse, inverse - 1.0);
    store(result.data() + i, f / (2.0 + f));
    store(powers + i, detail::unbiased(biased));
  }
  const auto finish = [factor](const Vec& s, const Vec& power) {
    const Vec z = s * s;
    return factor * mul_add(s, mul_add(z, polynomial(z, detail::kLogTerms), Vec(2.0)),
                            power * (detail::kLn2High + detail::kLn2Low));
  };
  pass(n, result.data(), finish, result.data(), powers);
  return result;
#else
  return factor * log1p(x);
#endif
}

template <Columnar E>
DEPLIFE_INLINE Unit<Column> exp_unit(const E& x) {
  Unit<Column> result{Column(x.n), Column(x.n)};
  exp_unit(x, Slot{result.p.data(), x.n}, Slot{result.q.data(), x.n});
  return result;
}

}  // namespace DEPLIFE_SIMD_NAMESPACE
}  // namespace deplife
