"""A payment on a loss: one side of a treaty."""

import math
from functools import cached_property

import numpy as np

from deplife._base.checks import Floats
from deplife._saved import saved
from deplife.distributions._base import EVERYWHERE, Distribution
from deplife.distributions._derived.base import Derived
from deplife.distributions._derived.curve import Curve
from deplife.distributions._derived.reweighted import Tilted, excess, tilted
from deplife.distributions._discrete import Discrete, merged, step_integral
from deplife.distributions._quadrature import Function, log_sums


def paid(loss: Distribution, curve: Curve) -> Distribution:
    """The distribution of curve(loss)."""
    if isinstance(loss, Payment):
        return paid(loss.loss, loss.curve.then(curve))
    if isinstance(loss, Discrete):
        return loss._revalued(curve(loss.values), bounded=curve.slopes[-1] == 0)
    if (
        loss._holds_total
        and curve.is_straight
        and (same_kind := loss._moved(curve.slopes[0], curve.intercept))
    ):
        return same_kind
    low, high = curve(np.array(loss.support()))
    if low == high:
        return Discrete([low])
    return loss if set(curve.slopes) == {1} and curve.intercept == 0 else Payment(loss, curve)


@saved
class Payment(Derived):
    """One side of a treaty. Where the curve is flat, it has an atom."""

    _fields = ("loss", "curve")
    curve: Curve

    def __init__(self, loss: Distribution, curve: Curve) -> None:
        self._freeze(loss, curve)

    def _ramps(self) -> tuple[Distribution, list[tuple[float, float, float, float]], float]:
        return self.loss, self.curve.rises(), self.curve.ys[0]

    def __repr__(self) -> str:
        if self.curve.is_straight and (shift := self.curve.intercept):
            factor = "" if self.curve.slopes[0] == 1 else f"{self.curve.slopes[0]!r} * "
            return f"({factor}({self.loss!r}) + {shift!r})" if factor else f"({self.loss!r} + {shift!r})"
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

    def _pdf(self, x: Floats) -> Floats:
        loss = self.curve.inverse(x)
        slopes = np.take(self.curve.slopes, np.searchsorted(self.curve.xs, loss, side="right"))
        return np.where(np.isfinite(loss) & (slopes > 0), self.loss._pdf(loss) / slopes, 0.0)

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
        if self.curve.is_straight:
            slope, shift = np.float64(self.curve.slopes[0]), np.float64(self.curve.intercept)
            terms = [self.loss.moment(n) * slope**n for n in range(order + 1)]
            if math.isinf(terms[-1]):
                return float(terms[-1])
            return float(
                sum(math.comb(order, n) * term * shift ** (order - n) for n, term in enumerate(terms))
            )
        if order == 1:
            return self._mean
        return math.inf if self._diverges(order) else super()._moment(order)

    def _central(self, order: int) -> float:
        if self.curve.is_straight:
            return float(self.curve.slopes[0] ** order * self.loss._central(order))
        if order not in self._centrals:
            self._centrals[order] = math.inf if self._diverges(order) else super()._central(order)
        return self._centrals[order]

    def _cgf(self, t: Floats) -> Floats:
        if self.curve.is_straight:
            return self.loss._cgf(t * self.curve.slopes[0]) + t * self.curve.intercept
        exists = (t <= 0) | np.isfinite(self.loss._cgf(np.maximum(t, 0) * self.curve.slopes[-1]))
        return np.where(exists, super()._cgf(np.where(exists, t, 0.0)), np.inf)

    def _tilted(self, h: float) -> Distribution:
        if self.curve.is_straight:
            return paid(tilted(self.loss, h * self.curve.slopes[0]), self.curve)
        return Payment(Tilted(self.loss, self.curve, h), self.curve)

    def _excess(self, retention: float) -> Distribution:
        start = float(self.curve.inverse(np.array(retention)))
        if start == -math.inf:
            return paid(self, Curve.line(1.0, -retention))
        shifted = Curve.line(1.0, start).then(self.curve).then(Curve.layer(retention, math.inf))
        return paid(excess(self.loss, start), shifted)

    @property
    def _has_rough_quantiles(self) -> bool:
        return self.loss._has_rough_quantiles or min(self.curve.slopes) == 0

    def _corners(self) -> Floats:
        return np.append(self.curve(self.loss._corners()), self.curve.ys)

    def _landmarks(self) -> Floats:
        return self.curve(self.loss._knots)

    def _steps(self) -> tuple[Floats, Floats] | None:
        steps = self.loss._steps() if self._is_discrete else None
        return steps and merged(self.curve(steps[0]), steps[1])

    def _span(self) -> float | None:
        if self.loss._span() is None:
            return None
        return Discrete(self._atoms()[0])._span()

    def _atoms(self) -> tuple[Floats, Floats]:
        return self._with_masses(np.union1d(self.curve(self.loss._atoms()[0]), self.curve.ys))
