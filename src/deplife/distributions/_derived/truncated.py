"""A loss, given that it lies in a range."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.value import settle
from deplife._saved import saved
from deplife.distributions._base import Distribution, elementwise, points
from deplife.distributions._derived.base import Derived
from deplife.distributions._discrete import Discrete, step_integral
from deplife.distributions._quadrature import Function, doubling_knots, log_integrals


def truncated(loss: Distribution, above: float = -math.inf, up_to: float = math.inf) -> Distribution:
    """The loss, given that it is over `above` and at most `up_to`."""
    if isinstance(loss, Truncated):
        return truncated(loss.loss, max(above, loss.above), min(up_to, loss.up_to))
    low, high = loss.support()
    if up_to >= high and above <= low and loss.cdf(above) == 0:
        return loss
    kept = Truncated(loss, above, up_to)
    if not kept._chance > 1e-290:
        raise InputError(f"{loss!r} is never between {above:g} and {up_to:g}")
    return Discrete(*kept._atoms()) if type(loss) is Discrete else kept


def integrated_survival(loss: Distribution, log_h: Function, low: float, high: float) -> float:
    """`Distribution._survival_integral` by quadrature between the loss's knots."""
    if loss._is_discrete and (steps := loss._steps()) is not None:
        return Discrete(steps[0], steps[1] / steps[1].sum())._survival_integral(log_h, low, high)
    support, knots = np.array(loss.support()), loss._knots
    centre = float(np.median(knots))
    knots = np.union1d(knots, doubling_knots(centre, float(np.abs(knots - centre).max())))
    inside = log_integrals(loss._logsf, lambda _, s: log_h(s), np.clip([low, high], *support), knots)
    return float(np.exp(inside[0])) + step_integral(support, np.array([1, np.nan, 0]), log_h, low, high)


@saved
class Truncated(Derived):
    """The `loss`, given that it is over `above` and at most `up_to`. It shows the loss's parameters too."""

    _fields = ("loss", "above", "up_to")
    above: float
    up_to: float

    def __init__(self, loss: Distribution, above: float, up_to: float) -> None:
        settle(self, **{name: x for name, x in loss.parameters.items() if not hasattr(Truncated, name)})
        self._freeze(loss, float(above), float(up_to))

    def __repr__(self) -> str:
        ends = [f"{name}={x:g}" for name in self._fields[1:] if math.isfinite(x := getattr(self, name))]
        return f"Truncated({', '.join([repr(self.loss), *ends])})"

    def logpdf(self, x: ArrayLike) -> Any:
        """The logarithm of the density."""
        return elementwise(self._logpdf, points("x", x))

    def support(self) -> tuple[float, float]:
        low, high = self.loss.support()
        return max(low, self.above), min(high, self.up_to)

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        """The loss's distribution and survival functions at both ends."""
        ends = np.array([self.above, self.up_to])
        return self.loss.cdf(ends), self.loss.sf(ends)

    @property
    def _in_upper_half(self) -> bool:
        return bool(self._ends[0][0] > 0.5)

    @property
    def _chance(self) -> float:
        below, above = self._ends
        return float(above[0] - above[1] if self._in_upper_half else below[1] - below[0])

    def _within(self, x: Floats) -> Floats:
        return np.clip(x, self.above, self.up_to)

    def _cdf(self, x: Floats) -> Floats:
        (below, above), y = self._ends, self._within(x)
        part = above[0] - self.loss._sf(y) if self._in_upper_half else self.loss._cdf(y) - below[0]
        return np.where(x >= self.up_to, 1.0, np.clip(part / self._chance, 0, 1))

    def _sf(self, x: Floats) -> Floats:
        (below, above), y = self._ends, self._within(x)
        part = self.loss._sf(y) - above[1] if above[1] < 0.5 else below[1] - self.loss._cdf(y)
        return np.where(x <= self.above, 1.0, np.clip(part / self._chance, 0, 1))

    def _logsf(self, x: Floats) -> Floats:
        if self.up_to < math.inf:
            return super()._logsf(x)
        return np.minimum(self.loss._logsf(self._within(x)) - math.log(self._chance), 0)

    def _logpdf(self, x: Floats) -> Floats:
        return np.where(x == self._within(x), self.loss._logpdf(x) - math.log(self._chance), -np.inf)

    def _pdf(self, x: Floats) -> Floats:
        return np.exp(self._logpdf(x))

    def _pmf(self, x: Floats) -> Floats:
        return np.where((x > self.above) & (x <= self.up_to), self.loss._pmf(x) / self._chance, 0.0)

    def _ppf(self, q: Floats) -> Floats:
        return self._quantiles(q, 1 - q)

    def _isf(self, q: Floats) -> Floats:
        return self._quantiles(1 - q, q)

    def _quantiles(self, below: Floats, above: Floats) -> Floats:
        below, above = self._ends[0][0] + below * self._chance, self._ends[1][1] + above * self._chance
        result, lower = np.empty(below.size), below < 0.5
        result[lower], result[~lower] = self.loss._ppf(below[lower]), self.loss._isf(above[~lower])
        return np.clip(result, *self.support())

    def _least_tail(self) -> float:
        return self.loss._least_tail() / self._chance if self.up_to == math.inf else 0.0

    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        inside = self._within(edges)
        if inside[0] == inside[-1]:
            return np.full(edges.size - 1, -np.inf)
        return self.loss._log_expect(log_g, inside) - math.log(self._chance)

    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        return integrated_survival(self, log_h, low, high)

    def _areas(self, edges: Floats) -> Floats:
        areas: Floats = np.diff(np.minimum(edges, max(self.above, edges[0])))
        cut, beyond = self._within(edges), self._ends[1][1]
        if beyond > 1e3 * self._chance:
            return super()._areas(edges)
        if (cells := np.flatnonzero(cut[1:] > cut[:-1])).size:
            cut = np.append(cut[cells], cut[cells[-1] + 1])
            inside = self.loss._areas(cut) - (beyond * np.diff(cut) if beyond else 0)
            areas[cells] += np.maximum(inside, 0) / self._chance
        return areas

    @cached_property
    def _moments(self) -> dict[int, float]:
        return {}

    def _moment(self, order: int) -> float:
        if order not in self._moments:
            diverges = self.up_to == math.inf and self.loss._moment(order) == math.inf
            self._moments[order] = math.inf if diverges else super()._moment(order)
        return self._moments[order]

    def _central(self, order: int) -> float:
        return math.inf if self._moment(order) == math.inf else super()._central(order)

    def _cgf(self, t: Floats) -> Floats:
        exists = (t <= 0) | (self.up_to < math.inf) | np.isfinite(self.loss._cgf(np.maximum(t, 0)))
        return np.where(exists, super()._cgf(np.where(exists, t, 0.0)), np.inf)

    def _corners(self) -> Floats:
        return self._within(self.loss._corners())

    def _span(self) -> float | None:
        return self.loss._span()

    def _kept(self, values: Floats, masses: Floats) -> tuple[Floats, Floats]:
        kept = (values > self.above) & (values <= self.up_to)
        return values[kept], np.minimum(masses[kept] / self._chance, 1)

    def _atoms(self) -> tuple[Floats, Floats]:
        return self._kept(*self.loss._atoms())

    def _steps(self) -> tuple[Floats, Floats] | None:
        steps = self.loss._steps()
        return steps and self._kept(*steps)
