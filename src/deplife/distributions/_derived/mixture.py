"""A loss that is one of several, and a body with another distribution's tail."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.lazy import special
from deplife._base.value import settle
from deplife.distributions._base import Distribution, elementwise, points
from deplife.distributions._derived.reweighted import tilted
from deplife.distributions._derived.truncated import integrated_survival, truncated
from deplife.distributions._discrete import SUM_TOLERANCE, Discrete, merged
from deplife.distributions._inversion import just_below, quantiles
from deplife.distributions._quadrature import Function
from deplife.distributions._scipy import converted

MAX_COMPONENTS = 1000


class _Weighted(Distribution):
    _parts: tuple[tuple[Distribution, float], ...]

    def _weigh(self, components: Iterable[Distribution], weights: Iterable[float]) -> None:
        settle(self, _parts=tuple((x, float(w)) for x, w in zip(components, weights, strict=True) if w > 0))

    def _average(self, figure: Callable[[Distribution], Any]) -> Any:
        return sum(weight * figure(part) for part, weight in self._parts)

    def _log_average(self, figure: Callable[[Distribution], Floats]) -> Floats:
        return np.asarray(np.logaddexp.reduce([math.log(w) + figure(part) for part, w in self._parts]))

    def logpdf(self, x: ArrayLike) -> Any:
        """The logarithm of `pdf`."""
        return elementwise(self._logpdf, points("x", x))

    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(part.support() for part, _ in self._parts), strict=True)
        return min(lows), max(highs)

    def _cdf(self, x: Floats) -> Floats:
        return np.where(x >= self.support()[1], 1.0, np.minimum(self._average(lambda y: y._cdf(x)), 1))

    def _sf(self, x: Floats) -> Floats:
        return np.where(x < self.support()[0], 1.0, np.minimum(self._average(lambda y: y._sf(x)), 1))

    def _logsf(self, x: Floats) -> Floats:
        return np.minimum(self._log_average(lambda part: part._logsf(x)), 0)

    def _pmf(self, x: Floats) -> Floats:
        return np.asarray(self._average(lambda part: part._pmf(x)))

    def _pdf(self, x: Floats) -> Floats:
        return np.asarray(self._average(lambda part: part._pdf(x)))

    def _logpdf(self, x: Floats) -> Floats:
        return self._log_average(lambda part: part._logpdf(x))

    def _ppf(self, q: Floats) -> Floats:
        return self._quantiles(q, 1 - q)

    def _isf(self, q: Floats) -> Floats:
        return self._quantiles(1 - q, q)

    def _quantiles(self, below: Floats, above: Floats) -> Floats:
        # Whatever the weights, a quantile lies between those of the components.
        least = [np.array([q[q > 0].min(initial=0.5)]) for q in (below, above)]
        ends = np.ravel([(part._ppf(least[0]), part._isf(least[1])) for part, _ in self._parts])
        table = np.union1d(self._knots, np.clip(ends[~np.isnan(ends)], -1e300, 1e300))
        found = quantiles(self._cdf, self._sf, np.union1d(table, just_below(table)), below, above)
        low, high = self.support()
        return np.where(below == 0, low, np.where(above == 0, high, np.clip(found, low, high)))

    def _least_tail(self) -> float:
        return float(self._average(lambda part: part._least_tail()))

    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        return self._log_average(lambda part: part._log_expect(log_g, edges))

    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        return integrated_survival(self, log_h, low, high)

    def _areas(self, edges: Floats) -> Floats:
        return np.asarray(self._average(lambda part: part._areas(edges)))

    def _limited(self, limits: Floats, order: int) -> Floats:
        return np.asarray(self._average(lambda part: part.limited_moment(limits, order)))

    def _moment(self, order: int) -> float:
        moment = float(self._average(lambda part: part.moment(order)))
        return math.inf if math.isnan(moment) else moment

    def _central(self, order: int) -> float:
        mean = self.mean()

        def about_the_mean(part: Distribution) -> float:
            if math.isinf(variance := part.var()):
                return math.inf
            gap = part.mean() - mean
            return variance + gap**2 if order == 2 else part._central(3) + 3 * gap * variance + gap**3

        return float(self._average(about_the_mean))

    def _cgf(self, t: Floats) -> Floats:
        each, weights = np.array([part._cgf(t) for part, _ in self._parts]), [w for _, w in self._parts]
        far: Floats = np.logaddexp.reduce(np.log(weights)[:, None] + each)
        return np.where(np.abs(far) < 0.1, np.log1p(weights @ np.expm1(each)), far)

    def _draw(self, count: int, generator: np.random.Generator) -> Floats:
        sizes = generator.multinomial(count, [weight for _, weight in self._parts])
        drawn = [part._draw(int(n), generator) for (part, _), n in zip(self._parts, sizes, strict=True) if n]
        return generator.permutation(np.concatenate([[], *drawn]))

    def _tilted(self, h: float) -> Distribution:
        weights = special.softmax([math.log(weight) + part.cgf(h) for part, weight in self._parts])
        return Mixture([tilted(part, h) for part, _ in self._parts], weights)

    def _mapped(self, change: Callable[[Distribution], Distribution]) -> "Mixture":
        return Mixture([change(part) for part, _ in self._parts], [weight for _, weight in self._parts])

    @property
    def _holds_total(self) -> bool:
        return any(part._holds_total for part, _ in self._parts)

    def _per_claim(self, change: Callable[[Distribution], Distribution]) -> Distribution:
        return self._mapped(lambda part: part._per_claim(change)) if self._holds_total else change(self)

    @property
    def _is_discrete(self) -> bool:
        return all(part._is_discrete for part, _ in self._parts)

    def _corners(self) -> Floats:
        return np.concatenate([part._knots for part, _ in self._parts])

    def _landmarks(self) -> Floats:
        return np.empty(0)

    def _span(self) -> float | None:
        spans = [part._span() for part, _ in self._parts]
        return None if None in spans else Discrete(np.array(spans, dtype=np.float64))._span()

    def _joined(self, lists: list[Any]) -> tuple[Floats, Floats]:
        masses = [weight * listed[1] for listed, (_, weight) in zip(lists, self._parts, strict=True)]
        return merged(np.concatenate([listed[0] for listed in lists]), np.concatenate(masses))

    def _atoms(self) -> tuple[Floats, Floats]:
        return self._joined([part._atoms() for part, _ in self._parts])

    def _steps(self) -> tuple[Floats, Floats] | None:
        return self._joined([part._steps() for part, _ in self._parts]) if self._is_discrete else None


class Mixture(_Weighted):
    """One of the `components`, chosen with the probabilities `weights`, which must sum to 1.

    A component is any distribution, or a number for a fixed amount.

    >>> round(d.Mixture([d.Exponential(1), d.Exponential(0.1)], [0.9, 0.1]).ppf(0.95), 6)
    7.083598
    """

    _fields: ClassVar[tuple[str, ...]] = ("components", "weights")
    components: tuple[Distribution, ...]
    weights: Floats

    def __init__(self, components: Iterable[object], weights: ArrayLike) -> None:
        if isinstance(components, str | Mapping) or not isinstance(components, Iterable):
            raise InputError(f"components is {components!r:.60}; expected a list of distributions")
        parts = tuple(converted(part, f"components[{i}]") for i, part in enumerate(components))
        checks.integer("the number of components", len(parts), minimum=1, maximum=MAX_COMPONENTS)
        shares = checks.floats("weights", weights)
        if shares.shape != (len(parts),):
            raise InputError(f"there are {len(parts):,} components, but weights has shape {shares.shape}")
        checks.require(
            "weights", shares, (shares >= 0) & (shares <= 1 + SUM_TOLERANCE), "a number from 0 to 1"
        )
        if abs(shares.sum() - 1) > SUM_TOLERANCE:
            raise InputError(f"weights sum to {shares.sum():.12g}; expected 1")
        self._freeze(parts, checks.frozen(shares))
        self._weigh(parts, shares / shares.sum())

    def __repr__(self) -> str:
        return f"Mixture({list(self.components)}, {self.weights.tolist()})"

    @property
    def _has_rough_quantiles(self) -> bool:
        return True

    def _moved(self, slope: float, shift: float) -> Distribution:
        return self._mapped(lambda part: slope * part + shift)


class Spliced(_Weighted):
    """With probability `weight` the `tail`, given that it is over `threshold`; else the `body`, given not.

    >>> claim = d.Spliced(d.Lognormal(0, 1), d.GeneralizedPareto(0.5, 7, threshold=10), 10, weight=0.05)
    >>> claim.sf(10), round(claim.ppf(0.995), 3)
    (0.05, 40.272)
    """

    _fields = ("body", "tail", "threshold", "weight")
    body: Distribution
    tail: Distribution
    threshold: float
    weight: float

    def __init__(self, body: object, tail: object, threshold: float, weight: float) -> None:
        threshold, weight = (
            checks.number("threshold", threshold),
            checks.number("weight", weight, above=0, below=1),
        )
        self._freeze(converted(body, "body"), converted(tail, "tail"), threshold, weight)
        if not self.body.cdf(threshold) > 0 or not self.tail.sf(threshold) > 0:
            raise InputError(
                f"threshold is {threshold:g}; expected one that the body can be under and the tail over"
            )
        halves = truncated(self.body, up_to=threshold), truncated(self.tail, above=threshold)
        self._weigh(halves, (1 - weight, weight))

    def _quantiles(self, below: Floats, above: Floats) -> Floats:
        (body, _), (tail, _) = self._parts
        result, far = np.empty(below.size), above < self.weight * (1 - 1e-13)
        result[far] = tail._isf(above[far] / self.weight)
        result[~far] = body._ppf(np.minimum(below[~far] / (1 - self.weight), 1))
        return result

    def _logpdf(self, x: Floats) -> Floats:
        body, tail = (math.log(weight) + part._logpdf(x) for part, weight in self._parts)
        return np.where(x <= self.threshold, body, tail)

    def _pdf(self, x: Floats) -> Floats:
        return np.exp(self._logpdf(x))

    @property
    def _has_rough_quantiles(self) -> bool:
        (body, _), (tail, _) = self._parts
        gap = body.support()[1] < tail.support()[0]
        return gap or any(part._has_rough_quantiles or part._atoms()[0].size for part in (body, tail))

    def _moved(self, slope: float, shift: float) -> Distribution | None:
        if self._has_rough_quantiles:
            return None
        body, tail = (slope * part + shift for part in (self.body, self.tail))
        return Spliced(body, tail, slope * self.threshold + shift, self.weight)
