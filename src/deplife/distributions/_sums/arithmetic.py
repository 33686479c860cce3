"""X + Y for independent losses, a × X and X + c, in closed form where there is one."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property, reduce
from numbers import Real

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._saved import saved
from deplife.distributions._base import Distribution
from deplife.distributions._derived.curve import Curve
from deplife.distributions._derived.payment import Payment, paid
from deplife.distributions._derived.reweighted import tilted
from deplife.distributions._discrete import Discrete
from deplife.distributions._families.counts import Binomial
from deplife.distributions._scipy import converted
from deplife.distributions._sums.atoms import MOST_PAIRS, Atoms, convolved
from deplife.distributions._sums.convolution import Convolution
from deplife.distributions._sums.solved import Solved

MAX_TERMS = 1000


def _as_discrete(atoms: Atoms) -> Discrete:
    return Discrete(atoms.values, atoms.masses / atoms.mass)


@saved
class Sum(Solved):
    """The sum of independent `terms`."""

    _fields = ("terms",)
    terms: tuple[Distribution, ...]

    def __init__(self, terms: tuple[Distribution, ...]) -> None:
        self._freeze(terms)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(term.support() for term in self.terms), strict=True)
        return math.fsum(lows), math.fsum(highs)

    @cached_property
    def _solution(self) -> Distribution:
        if self._is_discrete and self._listed is not None:
            return _as_discrete(self._listed)
        return Convolution(
            [(Binomial(n, 1), term) for term, n in Counter(self.terms).items()], self.support()
        )

    def _pdf(self, x: Floats) -> Floats:
        return np.zeros_like(x) if all(term._is_discrete for term in self.terms) else super()._pdf(x)

    def _least_tail(self) -> float:
        return super()._least_tail() or max(term._least_tail() for term in self.terms)

    def _moment(self, order: int) -> float:
        moments = [1.0] + [0.0] * order
        for term in self.terms:
            own = [term.moment(n) for n in range(order + 1)]
            if math.isinf(own[-1]):
                return math.inf
            moments = [
                sum(math.comb(n, k) * own[k] * moments[n - k] for k in range(n + 1)) for n in range(order + 1)
            ]
        return moments[-1]

    def _central(self, order: int) -> float:
        return sum(term._central(order) for term in self.terms)

    def _cgf(self, t: Floats) -> Floats:
        return np.asarray(sum(term._cgf(t) for term in self.terms))

    def _draw(self, count: int, generator: np.random.Generator) -> Floats:
        return np.asarray(sum(term._draw(count, generator) for term in self.terms))

    def _mapped(self, change: Callable[[Distribution], Distribution]) -> Distribution:
        return reduce(added, map(change, self.terms))

    def _tilted(self, h: float) -> Distribution:
        return self._mapped(lambda term: tilted(term, h))

    def _moved(self, slope: float, shift: float) -> Distribution | None:
        return None if shift else self._mapped(lambda term: slope * term)

    @property
    def _holds_total(self) -> bool:
        return any(term._holds_total for term in self.terms)

    def _per_claim(self, change: Callable[[Distribution], Distribution]) -> Distribution:
        return self._mapped(lambda term: term._per_claim(change)) if self._holds_total else change(self)

    @property
    def _is_discrete(self) -> bool:
        return all(term._is_discrete for term in self.terms) and self._listed is not None

    @cached_property
    def _listed(self) -> Atoms | None:
        return reduce(convolved, map(Atoms.of, self.terms))

    @property
    def _has_rough_quantiles(self) -> bool:
        return True

    def _span(self) -> float | None:
        return self._solution._span() if self._is_discrete else None

    def _steps(self) -> tuple[Floats, Floats] | None:
        return self._solution._steps() if self._is_discrete else None


def moved(loss: Distribution, slope: float, shift: float) -> Distribution:
    """slope × loss + shift."""
    if (slope, shift) == (1, 0):
        return loss
    return loss._moved(slope, shift) or paid(loss, Curve.line(slope, shift))


def _terms(loss: Distribution) -> tuple[list[Distribution], float]:
    """Its independent terms, and a constant."""
    low, high = loss.support()
    if low == high:
        return [], low
    if isinstance(loss, Payment) and loss.curve.is_straight and (shift := loss.curve.intercept):
        return _terms(moved(loss.loss, loss.curve.slopes[0], 0.0))[0], shift
    return list(loss.terms) if isinstance(loss, Sum) else [loss], 0.0


def _closed_sum(x: Distribution, y: Distribution) -> Distribution | None:
    if type(x) is Discrete and type(y) is Discrete and x.values.size * y.values.size <= MOST_PAIRS:
        atoms = convolved(Atoms(*x._steps()), Atoms(*y._steps()))
        return atoms and _as_discrete(atoms)
    return x._plus(y)


def added(first: Distribution, second: Distribution) -> Distribution:
    """The sum of two independent losses."""
    (terms, shift), (others, more) = _terms(first), _terms(second)
    for other in others:
        for place, term in enumerate(terms):
            if (both := _closed_sum(term, other)) is not None:
                terms[place] = both
                break
        else:
            terms.append(other)
    checks.integer("the number of terms in a sum", len(terms), maximum=MAX_TERMS)
    total = Sum(tuple(terms)) if len(terms) > 1 else terms[0] if terms else Discrete([0.0])
    return moved(total, 1.0, shift + more)


def _operate(loss: Distribution, sign: str, other: object) -> Distribution:
    if sign == "+" and not isinstance(other, Real):
        if isinstance(other, list | tuple) or (hasattr(other, "shape") and hasattr(other, "dtype")):
            raise InputError("a list cannot be added to a distribution; for a sample, use Discrete(sample)")
        return added(loss, converted(other, "the term added"))
    if isinstance(other, Distribution):
        raise InputError(f"X {sign} Y is not available for two distributions; X + Y is")
    if sign in "+-":
        shift = checks.number("the constant", other)
        return moved(loss, 1.0, shift if sign == "+" else -shift)
    factor = checks.number("the factor" if sign == "*" else "the divisor", other, above=0)
    return moved(loss, factor if sign == "*" else 1 / factor, 0.0)


Distribution._operate = _operate
