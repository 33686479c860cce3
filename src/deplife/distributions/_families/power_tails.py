"""The Pareto families, whose tails fall as a power."""

import math
from typing import Self

import numpy as np
from scipy import special

from deplife._base.checks import Floats, number
from deplife._base.errors import InputError
from deplife.distributions._families.amounts import WithoutMgf, positive_moments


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

    def _quantile(self, log_tail: Floats) -> Floats:
        return np.asarray(self.support()[0] + self._arguments[1] * np.expm1(-log_tail / self.shape))

    def _ppf(self, q: Floats) -> Floats:
        return self._quantile(np.log1p(-q))

    def _isf(self, q: Floats) -> Floats:
        return self._quantile(np.log(q))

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
