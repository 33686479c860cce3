"""Distributions made from another: a payment on it, its excess over a retention, its Esscher transform."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._saved import saved
from deplife.distributions import (
    EVERYWHERE,
    Discrete,
    Distribution,
    Function,
    doubling_knots,
    elementwise,
    log_integrals,
    log_sums,
    points,
    step_integral,
)
from deplife.risk._curve import Curve

_IDENTITY = Curve.line(1.0)


def paid(loss: Distribution, curve: Curve) -> Distribution:
    """The distribution of curve(loss)."""
    if isinstance(loss, Payment):
        return paid(loss.loss, loss.curve.then(curve))
    if isinstance(loss, Discrete):
        return Discrete(curve(loss.values), loss.probabilities)
    low, high = curve(np.array(loss.support()))
    if low == high:
        return Discrete([low])
    return loss if curve == _IDENTITY else Payment(loss, curve)


def excess(loss: Distribution, retention: float) -> Distribution:
    """loss − retention, given that it is positive."""
    if not loss.sf(retention) > 0:
        raise InputError(f"{loss!r} never exceeds the retention of {retention:g}, so nothing is ever paid")
    return loss._excess(retention) or Excess(loss, retention)


def tilted(loss: Distribution, h: float) -> Distribution:
    """The Esscher transform, at an h where the generating function exists."""
    return loss if h == 0 else loss._tilted(h) or Tilted(loss, Curve.line(1.0), h)


@saved
class Payment(Distribution):
    """One side of a treaty. Where the curve is flat, it has an atom."""

    _fields = ("loss", "curve")
    loss: Distribution
    curve: Curve

    def __init__(self, loss: Distribution, curve: Curve) -> None:
        self._freeze(loss, curve)

    def _ramps(self) -> tuple[Distribution, list[tuple[float, float, float, float]], float]:
        return self.loss, self.curve.rises(), self.curve.ys[0]

    def __repr__(self) -> str:
        low, high = self.loss.support()
        parts = [
            f"{100 * slope:.6g}% from {max(start, low):g} to {min(stop, high):g}"
            for start, stop, _, slope in self.curve.rises()
            if max(start, low) < min(stop, high)
        ]
        return f"Payment({' and '.join(parts)} of {self.loss!r})"

    def support(self) -> tuple[float, float]:
        low, high = self.curve(np.array(self.loss.support()))
        return float(low), float(high)

    def _loss_at(self, y: Floats) -> Floats:
        x = self.curve.inverse(y)
        return x * (1 + 1e-15 * np.sign(x))  # so that rounding cannot land just under an atom

    def _cdf(self, x: Floats) -> Floats:
        return self.loss._cdf(self._loss_at(x))

    def _sf(self, x: Floats) -> Floats:
        return self.loss._sf(self._loss_at(x))

    def _logsf(self, x: Floats) -> Floats:
        return self.loss._logsf(self._loss_at(x))

    def _pmf(self, x: Floats) -> Floats:
        start, stop = self.curve.inverse(x, "left"), self.curve.inverse(x)
        flat = stop > start + 1e-12 * np.abs(np.where(np.isinf(start), 0, start))
        before = np.nextafter(start * (1 - 1e-12 * np.sign(start)), -np.inf)
        below = self.loss._cdf(stop)
        masses = np.where(
            below < 0.5, below - self.loss._cdf(before), self.loss._sf(before) - self.loss._sf(stop)
        )
        if span := self.loss._span():
            nearest = np.rint(start / span) * span
            start = np.where(np.isclose(start, nearest, rtol=1e-14, atol=0), nearest, start)
        masses[~flat] = self.loss._pmf(start[~flat])
        return masses

    def _ppf(self, q: Floats) -> Floats:
        return self.curve(self.loss._ppf(q))

    def _isf(self, q: Floats) -> Floats:
        return self.curve(self.loss._isf(q))

    def _least_tail(self) -> float:
        return self.loss._least_tail() if self.curve.slopes[-1] > 0 else 0.0

    def _draw(self, count: int, generator: np.random.Generator) -> Floats:
        return self.curve(self.loss._draw(count, generator))

    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        ends = self._loss_at(edges)
        if ends[0] == ends[-1]:
            return np.full(edges.size - 1, -np.inf)
        split = np.union1d(ends, np.clip(self.curve.xs, ends[0], ends[-1]))
        parts = self.loss._log_expect(lambda x: log_g(self.curve(x)), split)
        return log_sums(parts, np.searchsorted(ends, split[:-1], side="right") - 1, edges.size - 1)

    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        reach = self.curve(EVERYWHERE)
        total = step_integral(reach, np.array([1.0, np.nan, 0.0]), log_h, low, high)
        ends = self.curve.inverse(np.array([low, high]))
        for start, stop, _, slope in self.curve.rises():
            a, b = np.clip(ends, start, stop)
            if a < b:
                total += slope * self.loss._survival_integral(log_h, a, b)
        return total

    def _areas(self, edges: Floats) -> Floats:
        areas: Floats = np.diff(np.minimum(edges, max(self.curve(EVERYWHERE)[0], edges[0])))
        ends = self.curve.inverse(edges)
        for start, stop, _, slope in self.curve.rises():
            cut = np.clip(ends, start, stop)
            cells = np.flatnonzero(cut[1:] > cut[:-1])
            if cells.size:
                areas[cells] += slope * self.loss._areas(np.append(cut[cells], cut[cells[-1] + 1]))
        return areas

    def _diverges(self, order: int) -> bool:
        low, high = self.loss.support()
        return self.curve.slopes[-1] > 0 and low > -math.inf and high == self.loss.moment(order) == math.inf

    @cached_property
    def _mean(self) -> float:
        low = self.support()[0]
        if low == -math.inf:
            return super()._moment(1)
        return low + float(self._areas(np.array([low, np.inf]))[0])

    @cached_property
    def _centrals(self) -> dict[int, float]:
        return {}

    def _moment(self, order: int) -> float:
        if order == 1:
            return self._mean
        return math.inf if self._diverges(order) else super()._moment(order)

    def _central(self, order: int) -> float:
        if order not in self._centrals:
            self._centrals[order] = math.inf if self._diverges(order) else super()._central(order)
        return self._centrals[order]

    def _cgf(self, t: Floats) -> Floats:
        exists = (t <= 0) | np.isfinite(self.loss._cgf(np.maximum(t, 0) * self.curve.slopes[-1]))
        return np.where(exists, super()._cgf(np.where(exists, t, 0.0)), np.inf)

    def _tilted(self, h: float) -> Distribution:
        return Payment(Tilted(self.loss, self.curve, h), self.curve)

    def _excess(self, retention: float) -> Distribution:
        start = float(self.curve.inverse(np.array(retention)))
        if start == -math.inf:
            return paid(self, Curve.line(1.0, -retention))
        shifted = Curve.line(1.0, start).then(self.curve).then(Curve.layer(retention, math.inf))
        return paid(excess(self.loss, start), shifted)

    def _span(self) -> float | None:
        if self.loss._span() is None:
            return None
        return Discrete(self._atoms()[0])._span()

    def _atoms(self) -> tuple[Floats, Floats]:
        values = np.union1d(self.curve(self.loss._atoms()[0]), self.curve.ys)
        masses = self.pmf(values)
        return values[masses > 0], masses[masses > 0]


class _Reweighted(Distribution):
    loss: Distribution

    def _with_masses(self, values: Floats) -> tuple[Floats, Floats]:
        masses = self.pmf(values)
        return values[masses > 0], masses[masses > 0]

    def _logpdf_of_loss(self, x: Floats) -> Floats:
        if not hasattr(self.loss, "logpdf"):
            raise InputError(f"{self.loss!r} has no density; use pmf or cdf")
        return np.asarray(self.loss.logpdf(x))


@saved
class Excess(_Reweighted):
    """The loss less the retention, given that it is positive."""

    _fields = ("loss", "retention")
    retention: float

    def __init__(self, loss: Distribution, retention: float) -> None:
        self._freeze(loss, retention)

    @cached_property
    def _chance(self) -> float:
        return float(self.loss.sf(self.retention))

    def pdf(self, x: ArrayLike) -> Any:
        """The density, where the loss has one."""

        def formula(y: Floats) -> Floats:
            return np.where(y < 0, 0.0, np.exp(self._logpdf_of_loss(y + self.retention)) / self._chance)

        return elementwise(formula, points("x", x))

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
class Tilted(_Reweighted):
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
        return float(paid(self.loss, self.curve).cgf(self.h))

    def _log_weight(self, x: Floats) -> Floats:
        return self.h * self.curve(x) - self._log_total

    def pdf(self, x: ArrayLike) -> Any:
        """The density, where the loss has one."""
        return elementwise(lambda y: self._weighted(self._logpdf_of_loss(y), y), points("x", x))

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
        from deplife.distributions import look_up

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
        if self.curve == _IDENTITY:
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
