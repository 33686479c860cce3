"""The Pareto families, whose tails fall as a power."""

import math
from typing import Self

import numpy as np

from deplife._base.checks import Floats, number
from deplife._base.errors import InputError
from deplife._base.lazy import special
from deplife.distributions._base import Distribution
from deplife.distributions._families.amounts import Amount, WithoutMgf, positive_moments


def _power_integral(exponent: float, log_end: Floats) -> Floats:
    """∫ t^(exponent − 1) dt from 1 to exp(log_end)."""
    return log_end if exponent == 0 else np.expm1(exponent * log_end) / exponent


def _lomax_areas(shape: float, scale: float, edges: Floats) -> Floats:
    start = np.maximum(edges, 0)
    base = scale + start[:-1]
    rest = _power_integral(1 - shape, np.log1p(np.diff(start) / base))
    areas = np.diff(np.minimum(edges, 0)) + base * np.exp(-shape * np.log1p(start[:-1] / scale)) * rest
    return np.where(np.isinf(base), 0.0, areas)


class _PowerTail(WithoutMgf):
    shape: float

    @np.errstate(over="ignore")
    def _logsf(self, x: Floats) -> Floats:
        excess = np.maximum(x - self.support()[0], 0)
        return np.asarray(0.0 - self.shape * np.log1p(excess / self._arguments[1]))

    def _sf(self, x: Floats) -> Floats:
        return np.exp(self._logsf(x))

    def _cdf(self, x: Floats) -> Floats:
        return 0.0 - np.expm1(self._logsf(x))

    def _logpdf(self, x: Floats) -> Floats:
        inside = math.log(self.shape) - math.log(self._arguments[1]) + (1 + 1 / self.shape) * self._logsf(x)
        return np.where(x < self.support()[0], -np.inf, inside)

    def _quantile(self, log_tail: Floats) -> Floats:
        return np.asarray(self.support()[0] + self._arguments[1] * np.expm1(-log_tail / self.shape))

    def _ppf(self, q: Floats) -> Floats:
        return self._quantile(np.log1p(-q))

    def _isf(self, q: Floats) -> Floats:
        return self._quantile(np.log(q))

    def _moved(self, slope: float, shift: float) -> Distribution | None:
        return (
            None if shift else type(self)(**(self.parameters | {self._fields[1]: slope * self._arguments[1]}))
        )

    def _central(self, order: int) -> float:
        shape, scale = self._arguments
        if shape <= order:
            return math.inf
        unit = scale / (shape - 1)
        variance = unit * unit * shape / (shape - 2)
        return float(variance if order == 2 else variance * unit * 2 * (shape + 1) / (shape - 3))


class Lomax(_PowerTail):
    """P(X > x) = (scale / (scale + x))^shape for x > 0: the Pareto distribution of actuarial texts.

    >>> claim = d.Lomax(shape=2, scale=100)
    >>> claim.mean(), claim.var()
    (100.0, inf)
    """

    _fields = ("shape", "scale")
    scale: float

    def __init__(self, shape: float, scale: float) -> None:
        self._freeze(number("shape", shape, above=0), number("scale", scale, above=0))

    @classmethod
    def from_mean_std(cls, mean: float, std: float) -> Self:
        mean, std = positive_moments(mean, std)
        if std <= mean:
            raise InputError(f"std is {std:g}; a Lomax distribution's is above its mean, {mean:g}")
        shape = 2 / (1 - (mean / std) ** 2)
        return cls(shape, mean * (shape - 1))

    def _scipy(self) -> tuple[str, tuple[float, ...]]:
        return "lomax", (self.shape, 0, self.scale)

    def _moment(self, order: int) -> float:
        n = np.arange(1, order + 1)
        return float(np.prod(self.scale * n / (self.shape - n))) if order < self.shape else math.inf

    def _limited(self, limits: Floats, order: int) -> Floats:
        # n scaleⁿ times the incomplete beta integral B(u; n, shape − n).
        u, rest = limits / (limits + self.scale), self.scale / (limits + self.scale)
        spare = self.shape - order
        if spare > 0:
            share = np.where(u < 0.5, special.betainc(order, spare, u), special.betaincc(spare, order, rest))
            return self._moment(order) * share
        near = u**order / order * special.hyp2f1(order, 1 - spare, order + 1, np.minimum(u, 0.9))
        far = sum(
            math.comb(order - 1, k) * (-1.0) ** k * _power_integral(-spare - k, -np.log(rest))
            for k in range(order)
        )
        return np.asarray(order * np.float64(self.scale) ** order * np.where(u < 0.9, near, far))

    def _areas(self, edges: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return _lomax_areas(self.shape, self.scale, edges)

    def _excess(self, retention: float) -> "Lomax":
        return Lomax(self.shape, self.scale + retention)


class Pareto(_PowerTail):
    """P(X > x) = (minimum / x)^shape for x > minimum.

    >>> d.Pareto(shape=2, minimum=100).sf(200)
    0.25
    """

    _fields = ("shape", "minimum")
    minimum: float

    def __init__(self, shape: float, minimum: float) -> None:
        self._freeze(number("shape", shape, above=0), number("minimum", minimum, above=0))

    @classmethod
    def from_mean_std(cls, mean: float, std: float) -> Self:
        mean, std = positive_moments(mean, std)
        shape = 1 + math.hypot(1, mean / std)
        return cls(shape, mean * (shape - 1) / shape)

    def _scipy(self) -> tuple[str, tuple[float, ...]]:
        # The shifted Lomax distribution has its logarithms in closed form, where SciPy's Pareto underflows.
        return "lomax", (self.shape, self.minimum, self.minimum)

    def support(self) -> tuple[float, float]:
        return self.minimum, math.inf

    def _moment(self, order: int) -> float:
        if order >= self.shape:
            return math.inf
        return float(np.float64(self.minimum) ** order * self.shape / (self.shape - order))

    def _limited(self, limits: Floats, order: int) -> Floats:
        above = order * _power_integral(order - self.shape, np.log(limits / self.minimum))
        return np.asarray(np.float64(self.minimum) ** order * (1 + above))

    def _areas(self, edges: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return _lomax_areas(self.shape, self.minimum, edges - self.minimum)

    def _excess(self, retention: float) -> Lomax | None:
        return Lomax(self.shape, retention) if retention >= self.minimum else None


class GeneralizedPareto(Amount):
    """P(X > x) = (1 + shape (x − threshold) / scale)^(−1 / shape): the limit of excesses over a high level.

    Its moments from order 1 / `shape` up are infinite. At 0 it is exponential, and below 0 it has an end.

    >>> d.GeneralizedPareto(shape=0.5, scale=7, threshold=10).mean()
    24.0
    """

    _fields = ("shape", "scale", "threshold")
    shape: float
    scale: float
    threshold: float

    def __init__(self, shape: float, scale: float, threshold: float = 0) -> None:
        shape = number("shape", shape, minimum=-100, maximum=100)
        self._freeze(shape, number("scale", scale, above=0), number("threshold", threshold))

    @classmethod
    def from_mean_std(cls, mean: float, std: float) -> Self:
        mean, std = positive_moments(mean, std)
        shape = (1 - (mean / std) ** 2) / 2
        return cls(shape, mean * (1 - shape))

    def _scipy(self) -> tuple[str, tuple[float, ...]]:
        return "genpareto", (self.shape, self.threshold, self.scale)

    def support(self) -> tuple[float, float]:
        return self.threshold, self.threshold - self.scale / self.shape if self.shape < 0 else math.inf

    def _hazard_over(self, distance: Floats, scale: Floats | float) -> Floats:
        z = distance / scale
        return np.log1p(np.maximum(self.shape * z, -1)) / self.shape if self.shape else z

    def _logsf(self, x: Floats) -> Floats:
        return -self._hazard_over(np.maximum(x - self.threshold, 0), self.scale)

    def _sf(self, x: Floats) -> Floats:
        return np.exp(self._logsf(x))

    def _cdf(self, x: Floats) -> Floats:
        return 0.0 - np.expm1(self._logsf(x))

    def _ppf(self, q: Floats) -> Floats:
        return self.threshold + self.scale * _power_integral(self.shape, -np.log1p(-q))

    def _isf(self, q: Floats) -> Floats:
        return self.threshold + self.scale * _power_integral(self.shape, -np.log(q))

    def _moment(self, order: int) -> float:
        if order * self.shape >= 1:
            return math.inf
        n = np.arange(1, order + 1)
        over = np.append(1.0, np.cumprod(self.scale * n / (1 - n * self.shape)))
        return float(
            sum(
                math.comb(order, k) * x * np.float64(self.threshold) ** (order - k)
                for k, x in enumerate(over)
            )
        )

    def _central(self, order: int) -> float:
        if order * self.shape >= 1:
            return math.inf
        unit = self.scale / (1 - self.shape)
        variance = unit * unit / (1 - 2 * self.shape)
        return variance if order == 2 else variance * unit * 2 * (1 + self.shape) / (1 - 3 * self.shape)

    def _areas(self, edges: Floats) -> Floats:
        inside = np.clip(edges, *self.support())
        with np.errstate(all="ignore"):
            scales, reached = self.scale + self.shape * (inside[:-1] - self.threshold), self._sf(inside[:-1])
            areas = (
                reached * scales * _power_integral(self.shape - 1, self._hazard_over(np.diff(inside), scales))
            )
        return np.diff(np.minimum(edges, self.threshold)) + np.where((reached > 0) & (scales > 0), areas, 0.0)

    def _cgf(self, t: Floats) -> Floats:
        if self.shape == 0:
            return np.where(t * self.scale < 1, t * self.threshold - np.log1p(-t * self.scale), np.inf)
        exists = (t <= 0) | (self.shape < 0)
        return np.where(exists, super()._cgf(np.where(exists, t, 0.0)), np.inf)

    def _excess(self, retention: float) -> "GeneralizedPareto":
        over = max(retention - self.threshold, 0)
        return GeneralizedPareto(
            self.shape, self.scale + self.shape * over, max(self.threshold - retention, 0)
        )

    def _moved(self, slope: float, shift: float) -> "GeneralizedPareto":
        return GeneralizedPareto(self.shape, slope * self.scale, slope * self.threshold + shift)
