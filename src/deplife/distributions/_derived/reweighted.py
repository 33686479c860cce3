"""A loss with its probabilities reweighted: its excess over a retention, and its Esscher transform."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._saved import saved
from deplife.distributions._base import EVERYWHERE, Distribution
from deplife.distributions._derived.base import Derived
from deplife.distributions._derived.curve import IDENTITY, Curve
from deplife.distributions._discrete import Discrete, step_integral
from deplife.distributions._quadrature import Function, doubling_knots, log_integrals
from deplife.distributions._quantiles import look_up


def excess(loss: Distribution, retention: float) -> Distribution:
    """loss − retention, given that it is positive."""
    if not loss.sf(retention) > 0:
        raise InputError(f"{loss!r} never exceeds the retention of {retention:g}, so nothing is ever paid")
    return loss._excess(retention) or Excess(loss, retention)


def tilted(loss: Distribution, h: float) -> Distribution:
    """The Esscher transform, at an h where the generating function exists."""
    return loss if h == 0 else loss._tilted(h) or Tilted(loss, IDENTITY, h)


@saved
class Excess(Derived):
    """The loss less the retention, given that it is positive."""

    _fields = ("loss", "retention")
    retention: float

    def __init__(self, loss: Distribution, retention: float) -> None:
        self._freeze(loss, retention)

    @cached_property
    def _chance(self) -> float:
        return float(self.loss.sf(self.retention))

    def _pdf(self, x: Floats) -> Floats:
        return np.where(x < 0, 0.0, self.loss._pdf(x + self.retention) / self._chance)

    def _corners(self) -> Floats:
        return np.maximum(self.loss._corners() - self.retention, 0)

    def support(self) -> tuple[float, float]:
        low, high = self.loss.support()
        return max(low - self.retention, 0.0), high - self.retention

    def _loss_at(self, y: Floats) -> Floats:
        return np.maximum(y, 0) + self.retention

    def _cdf(self, x: Floats) -> Floats:
        return 1 - self._sf(x)

    def _sf(self, x: Floats) -> Floats:
        return self.loss._sf(self._loss_at(x)) / self._chance

    def _logsf(self, x: Floats) -> Floats:
        return np.minimum(self.loss._logsf(self._loss_at(x)) - math.log(self._chance), 0)

    def _pmf(self, x: Floats) -> Floats:
        return np.where(x > 0, self.loss._pmf(self._loss_at(x)) / self._chance, 0.0)

    def _ppf(self, q: Floats) -> Floats:
        return self._isf(1 - q)

    def _isf(self, q: Floats) -> Floats:
        return np.maximum(self.loss._isf(q * self._chance) - self.retention, 0)

    def _least_tail(self) -> float:
        return self.loss._least_tail() / self._chance

    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        parts = self.loss._log_expect(lambda x: log_g(x - self.retention), self._loss_at(edges))
        return parts - math.log(self._chance)

    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        before = step_integral(np.zeros(1), np.array([1.0, np.nan]), log_h, low, high)
        start, stop = self._loss_at(np.array([low, high]))
        shift = math.log(self._chance)
        return before + self.loss._survival_integral(lambda s: log_h(np.minimum(s - shift, 0)), start, stop)

    def _areas(self, edges: Floats) -> Floats:
        return np.diff(np.minimum(edges, 0)) + self.loss._areas(self._loss_at(edges)) / self._chance

    def _cgf(self, t: Floats) -> Floats:
        exists = (t <= 0) | np.isfinite(self.loss._cgf(np.maximum(t, 0)))
        return np.where(exists, super()._cgf(np.where(exists, t, 0.0)), np.inf)

    def _span(self) -> float | None:
        span = self.loss._span()
        return span and Discrete([span, self.retention])._span()

    def _atoms(self) -> tuple[Floats, Floats]:
        return self._with_masses(self.loss._atoms()[0] - self.retention)

    def _steps(self) -> tuple[Floats, Floats] | None:
        if (steps := self.loss._steps()) is None:
            return None
        kept = steps[0] > self.retention
        return steps[0][kept] - self.retention, steps[1][kept] / self._chance


@saved
class Tilted(Derived):
    """The loss with its probabilities weighted by exp(h × curve(loss))."""

    _fields = ("loss", "curve", "h")
    curve: Curve
    h: float

    def __init__(self, loss: Distribution, curve: Curve, h: float) -> None:
        self._freeze(loss, curve, h)

    def __repr__(self) -> str:
        return f"Tilted({self.loss!r}, h={self.h!r})"

    @cached_property
    def _log_total(self) -> float:
        if self.curve == IDENTITY:
            return float(self.loss.cgf(self.h))
        edges = np.union1d(self.curve.xs, EVERYWHERE)
        return float(np.logaddexp.reduce(self.loss._log_expect(lambda x: self.h * self.curve(x), edges)))

    def _log_weight(self, x: Floats) -> Floats:
        return self.h * self.curve(x) - self._log_total

    def _pdf(self, x: Floats) -> Floats:
        return self._weighted(self.loss._logpdf(x), x)

    def _corners(self) -> Floats:
        return np.append(self.loss._corners(), self.curve.xs)

    def _weighted(self, log_values: Floats, x: Floats) -> Floats:
        return np.where(log_values == -np.inf, 0.0, np.exp(log_values + self._log_weight(x)))

    def support(self) -> tuple[float, float]:
        return self.loss.support()

    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        return self.loss._log_expect(lambda x: log_g(x) + self._log_weight(x), edges)

    def _log_sides(self, x: Floats) -> tuple[Floats, Floats]:
        edges = np.union1d(x, EVERYWHERE)
        masses, places = self._log_expect(np.zeros_like, edges), np.searchsorted(edges, x)
        below = np.append(-np.inf, np.logaddexp.accumulate(masses))
        above = np.append(np.logaddexp.accumulate(masses[::-1])[::-1], -np.inf)
        return below[places] - below[-1], above[places] - above[0]

    def _cdf(self, x: Floats) -> Floats:
        return np.exp(self._log_sides(x)[0])

    def _sf(self, x: Floats) -> Floats:
        return np.exp(self._logsf(x))

    def _logsf(self, x: Floats) -> Floats:
        return self._log_sides(x)[1]

    def _pmf(self, x: Floats) -> Floats:
        return self._weighted(np.log(self.loss._pmf(x)), x)

    def _ppf(self, q: Floats) -> Floats:
        return self._quantiles(q, 1 - q)

    def _isf(self, q: Floats) -> Floats:
        return self._quantiles(1 - q, q)

    def _quantiles(self, below: Floats, above: Floats) -> Floats:
        """Bisection on the order of the doubles themselves, which ends exactly on an atom."""

        def as_double(rank: Any) -> Floats:
            return np.asarray(np.copysign(np.abs(rank).view(np.float64), rank))

        least, greatest = self.support()
        ends = np.clip([least, greatest], -1e140, 1e140)
        first, last = np.abs(ends).view(np.int64) * np.sign(ends).astype(np.int64)
        low, high = np.full(below.size, first - 1), np.full(below.size, last)
        while (high > low + 1).any():
            middle = np.maximum((low >> 1) + (high >> 1) + (low & high & 1), low + 1)
            log_cdf, log_sf = self._log_sides(as_double(middle))
            enough = np.where(below < 0.5, log_cdf >= np.log(below), log_sf <= np.log(above))
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.where(below == 0, least, np.where(above == 0, greatest, as_double(high)))

    def _draw(self, count: int, generator: np.random.Generator) -> Floats:
        return look_up(self, generator.random(count))

    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        if (steps := self._steps()) is not None:
            return Discrete(*steps)._survival_integral(log_h, low, high)
        support = np.array(self.support())
        first, median, third = self.ppf([0.25, 0.5, 0.75])
        knots = doubling_knots(median, third - first)
        inside = log_integrals(self._logsf, lambda _, s: log_h(s), np.clip([low, high], *support), knots)
        return float(np.exp(inside[0])) + step_integral(support, np.array([1, np.nan, 0]), log_h, low, high)

    def _cgf(self, t: Floats) -> Floats:
        if self.curve == IDENTITY:
            return self.loss._cgf(t + self.h) - self._log_total
        return super()._cgf(t)

    def _span(self) -> float | None:
        return self.loss._span()

    def _atoms(self) -> tuple[Floats, Floats]:
        return self._with_masses(self.loss._atoms()[0])

    def _steps(self) -> tuple[Floats, Floats] | None:
        if (steps := self.loss._steps()) is None:
            return None
        masses = self._weighted(np.log(steps[1]), steps[0])
        if abs(masses.sum() - 1) > 1e-4:
            raise InputError(f"h is {self.h:g}, which moves {self.loss!r} beyond the part that is computed")
        return steps[0], masses / masses.sum()
