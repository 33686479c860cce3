"""Distributions of amounts, with their moments, limited moments and generating functions in closed form.

The commonest have their quantiles here too, which spares a simulation the time and memory that
importing `scipy.stats` takes.
"""

import math
from abc import abstractmethod
from typing import Self

import numpy as np

from deplife._base.checks import Floats, number
from deplife._base.errors import InputError
from deplife._base.lazy import special
from deplife.distributions._base import Distribution
from deplife.distributions._scipy import Continuous


def positive_moments(mean: float, std: float) -> tuple[float, float]:
    return number("mean", mean, above=0), number("std", std, above=0)


class Amount(Continuous):
    """A parametric family with a density.

    >>> [round(family.from_mean_std(100, 150).ppf(0.99)) for family in (d.Gamma, d.Lognormal)]
    [708, 693]
    """

    @classmethod
    @abstractmethod
    def from_mean_std(cls, mean: float, std: float) -> Self:
        """The member of the family with this mean and standard deviation."""

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf


class _FiniteMean(Amount):
    @abstractmethod
    def _mean_excess(self, x: Floats) -> Floats:
        """E[max(X − x, 0)] for finite x in the support."""

    def _areas(self, edges: Floats) -> Floats:
        low, high = self.support()
        inside = np.clip(edges, low, high)
        with np.errstate(all="ignore"):
            excess = np.where(np.isinf(inside), 0.0, self._mean_excess(inside))
        areas = np.maximum(-np.diff(excess), 0)
        return areas + np.diff(np.minimum(edges, low)) if edges[0] < low else areas


class WithoutMgf(Amount):
    def _cgf(self, t: Floats) -> Floats:
        return np.where(t > 0, np.inf, super()._cgf(np.minimum(t, 0)))


class _GammaShaped(_FiniteMean):
    shape: float
    rate: float

    def _cdf(self, x: Floats) -> Floats:
        return np.asarray(special.gammainc(self.shape, self._scaled(x)))

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(special.gammaincc(self.shape, self._scaled(x)))

    @np.errstate(invalid="ignore")
    def _logpdf(self, x: Floats) -> Floats:
        y = self._scaled(x)
        inside = special.xlogy(self.shape - 1, y) - y - special.gammaln(self.shape) + math.log(self.rate)
        return np.where((x < 0) | np.isinf(y), -np.inf, inside)

    @np.errstate(over="ignore")
    def _scaled(self, x: Floats) -> Floats:
        return self.rate * np.maximum(x, 0)

    def var(self) -> float:
        return self.shape / self.rate / self.rate

    def _central(self, order: int) -> float:
        return self.var() * (1 if order == 2 else 2 / self.rate)

    def _moment(self, order: int) -> float:
        return float(np.prod((self.shape + np.arange(order)) / self.rate))

    def _limited(self, limits: Floats, order: int) -> Floats:
        below = self._moment(order) * special.gammainc(self.shape + order, self.rate * limits)
        return below + limits**order * special.gammaincc(self.shape, self.rate * limits)

    def _cgf(self, t: Floats) -> Floats:
        return np.where(t < self.rate, -self.shape * np.log1p(-t / self.rate), np.inf)

    def _moved(self, slope: float, shift: float) -> Distribution | None:
        return None if shift else type(self)(**(self.parameters | {"rate": self.rate / slope}))

    def _plus(self, other: Distribution) -> Distribution | None:
        if isinstance(other, _GammaShaped) and math.isclose(other.rate, self.rate, rel_tol=1e-15):
            return Gamma(self.shape + other.shape, self.rate)
        return None

    def _copies(self, n: int) -> Distribution:
        return Gamma(n * self.shape, self.rate)


class Gamma(_GammaShaped):
    """Density proportional to x^(shape − 1) exp(−rate x), for x > 0.

    >>> d.Gamma(shape=2, rate=0.01).mean()
    200.0
    """

    _fields = ("shape", "rate")

    def __init__(self, shape: float, rate: float) -> None:
        self._freeze(number("shape", shape, above=0), number("rate", rate, above=0))

    @classmethod
    def from_mean_std(cls, mean: float, std: float) -> Self:
        mean, std = positive_moments(mean, std)
        return cls((mean / std) * (mean / std), mean / std / std)

    def _scipy(self) -> tuple[str, tuple[float, ...]]:
        return "gamma", (self.shape, 0, 1 / self.rate)

    def _ppf(self, q: Floats) -> Floats:
        return np.asarray(special.gammaincinv(self.shape, q) * (1 / self.rate))

    def _isf(self, q: Floats) -> Floats:
        return np.asarray(special.gammainccinv(self.shape, q) * (1 / self.rate))

    def _mean_excess(self, x: Floats) -> Floats:
        y = self.rate * x
        return (
            self.shape * special.gammaincc(self.shape + 1, y) - y * special.gammaincc(self.shape, y)
        ) / self.rate

    def _tilted(self, h: float) -> "Gamma":
        return Gamma(self.shape, self.rate - h)


class Exponential(_GammaShaped):
    """P(X > x) = exp(−rate x).

    >>> round(d.Exponential(rate=0.01).limited_moment(100), 2)
    63.21
    """

    _fields = ("rate",)
    shape = 1.0

    def __init__(self, rate: float) -> None:
        self._freeze(number("rate", rate, above=0))

    @classmethod
    def from_mean_std(cls, mean: float, std: float) -> Self:
        mean, std = positive_moments(mean, std)
        if not math.isclose(mean, std):
            raise InputError(f"std is {std:g}; an exponential distribution's equals its mean, {mean:g}")
        return cls(1 / mean)

    def _scipy(self) -> tuple[str, tuple[float, ...]]:
        return "expon", (0, 1 / self.rate)

    def _cdf(self, x: Floats) -> Floats:
        return 0.0 - np.expm1(-self._scaled(x))

    def _sf(self, x: Floats) -> Floats:
        return np.exp(self._logsf(x))

    def _logsf(self, x: Floats) -> Floats:
        return 0.0 - self._scaled(x)

    @np.errstate(divide="ignore")
    def _ppf(self, q: Floats) -> Floats:
        return np.asarray(0.0 - special.log1p(-q) * (1 / self.rate))

    @np.errstate(divide="ignore")
    def _isf(self, q: Floats) -> Floats:
        return 0.0 - np.log(q) * (1 / self.rate)

    def _mean_excess(self, x: Floats) -> Floats:
        return np.exp(-self.rate * x) / self.rate

    def _tilted(self, h: float) -> "Exponential":
        return Exponential(self.rate - h)

    def _excess(self, retention: float) -> "Exponential":
        return self


class Normal(_FiniteMean):
    """The normal distribution.

    >>> round(d.Normal(mean=0, std=1).tvar(0.995), 4)
    2.8919
    """

    _fields = ("mean", "std")

    def __init__(self, mean: float, std: float) -> None:
        self._freeze(number("mean", mean), number("std", std, above=0))

    @classmethod
    def from_mean_std(cls, mean: float, std: float) -> Self:
        return cls(mean, std)

    def _scipy(self) -> tuple[str, tuple[float, ...]]:
        return "norm", self._arguments

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _ppf(self, q: Floats) -> Floats:
        return np.asarray(self.mean() + self.std() * special.ndtri(q))

    def _isf(self, q: Floats) -> Floats:
        return np.asarray(self.mean() - self.std() * special.ndtri(q))

    def _central(self, order: int) -> float:
        return float(self._arguments[1] * self._arguments[1]) if order == 2 else 0.0

    def _below(self, limits: Floats, order: int) -> Floats:
        """E[Xⁿ; X ≤ limit], by parts."""
        mean, std = self._arguments
        z = (limits - mean) / std
        edge = std * np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
        before, current = np.zeros_like(z), special.ndtr(z)
        for n in range(order):
            boundary = edge * np.where(edge > 0, limits, 0.0) ** n
            before, current = current, mean * current + n * std * std * before - boundary
        return np.asarray(current)

    def _moment(self, order: int) -> float:
        return float(self._below(np.array([np.inf]), order)[0])

    def _limited(self, limits: Floats, order: int) -> Floats:
        return self._below(limits, order) + limits**order * self._sf(limits)

    def _cgf(self, t: Floats) -> Floats:
        return t * (self.mean() + 0.5 * self.var() * t)

    def _mean_excess(self, x: Floats) -> Floats:
        z = (x - self.mean()) / self.std()
        return np.asarray(self.std() * (np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi) - z * special.ndtr(-z)))

    def _tilted(self, h: float) -> "Normal":
        return Normal(self.mean() + h * self.var(), self.std())

    def _moved(self, slope: float, shift: float) -> "Normal":
        return Normal(slope * self.mean() + shift, slope * self.std())

    def _plus(self, other: Distribution) -> Distribution | None:
        if isinstance(other, Normal):
            return Normal(self.mean() + other.mean(), math.hypot(self.std(), other.std()))
        return None

    def _copies(self, n: int) -> Distribution:
        return Normal(n * self.mean(), math.sqrt(n) * self.std())


class Lognormal(WithoutMgf, _FiniteMean):
    """ln X is normal with mean `mu` and standard deviation `sigma`.

    >>> round(d.Lognormal(mu=0, sigma=1).mean(), 4)
    1.6487
    """

    _fields = ("mu", "sigma")
    mu: float
    sigma: float

    def __init__(self, mu: float, sigma: float) -> None:
        self._freeze(number("mu", mu, minimum=-300, maximum=300), number("sigma", sigma, above=0))

    @classmethod
    def from_mean_std(cls, mean: float, std: float) -> Self:
        mean, std = positive_moments(mean, std)
        variance = math.log1p((std / mean) * (std / mean))
        return cls(math.log(mean) - variance / 2, math.sqrt(variance))

    def _scipy(self) -> tuple[str, tuple[float, ...]]:
        return "lognorm", (self.sigma, 0, math.exp(self.mu))

    @np.errstate(divide="ignore", over="ignore")
    def _score(self, x: Floats) -> Floats:
        return np.asarray(np.log(np.maximum(x, 0) / math.exp(self.mu)) / self.sigma)

    def _cdf(self, x: Floats) -> Floats:
        return np.asarray(special.ndtr(self._score(x)))

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(special.ndtr(-self._score(x)))

    def _logsf(self, x: Floats) -> Floats:
        return np.asarray(special.log_ndtr(-self._score(x)))

    @np.errstate(invalid="ignore", over="ignore")
    def _logpdf(self, x: Floats) -> Floats:
        z = self._score(x)
        inside = -z * (z / 2 + self.sigma) - self.mu - math.log(self.sigma * math.sqrt(2 * math.pi))
        return np.where(np.isinf(z), -np.inf, inside)

    def _ppf(self, q: Floats) -> Floats:
        return np.asarray(np.exp(self.mu + self.sigma * special.ndtri(q)))

    def _isf(self, q: Floats) -> Floats:
        return np.asarray(np.exp(self.mu - self.sigma * special.ndtri(q)))

    def _moved(self, slope: float, shift: float) -> Distribution | None:
        return None if shift else Lognormal(self.mu + math.log(slope), self.sigma)

    def _log_moment(self, order: int) -> float:
        return order * (self.mu + 0.5 * order * self.sigma * self.sigma)

    def _moment(self, order: int) -> float:
        return float(np.exp(self._log_moment(order)))

    def _central(self, order: int) -> float:
        with np.errstate(over="ignore"):
            spread = np.expm1(self.sigma * self.sigma)
            return float(
                np.exp(order * self._log_moment(1)) * (spread if order == 2 else spread**2 * (spread + 3))
            )

    def _limited(self, limits: Floats, order: int) -> Floats:
        z = (np.log(limits) - self.mu) / self.sigma
        below = np.exp(self._log_moment(order) + special.log_ndtr(z - order * self.sigma))
        return np.asarray(below + np.exp(order * np.log(limits) + special.log_ndtr(-z)))

    def _mean_excess(self, x: Floats) -> Floats:
        z = (np.log(x) - self.mu) / self.sigma
        return np.asarray(self._moment(1) * special.ndtr(self.sigma - z) - x * special.ndtr(-z))


class Uniform(_FiniteMean):
    """Constant density from `low` to `high`.

    >>> d.Uniform(0, 200).stop_loss(100)
    25.0
    """

    _fields = ("low", "high")
    low: float
    high: float

    def __init__(self, low: float, high: float) -> None:
        low = number("low", low)
        self._freeze(low, number("high", high, above=low))

    @classmethod
    def from_mean_std(cls, mean: float, std: float) -> Self:
        mean, half = number("mean", mean), math.sqrt(3) * number("std", std, above=0)
        return cls(mean - half, mean + half)

    def _scipy(self) -> tuple[str, tuple[float, ...]]:
        return "uniform", (self.low, self.high - self.low)

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def _central(self, order: int) -> float:
        return (self.high - self.low) * (self.high - self.low) / 12 if order == 2 else 0.0

    def _moment(self, order: int) -> float:
        return float(self._limited(np.array([self.high]), order)[0])

    def _limited(self, limits: Floats, order: int) -> Floats:
        mean_below = sum(limits**k * np.float64(self.low) ** (order - k) for k in range(order + 1)) / (
            order + 1
        )
        weighted = mean_below * (limits - self.low) + limits**order * (self.high - limits)
        return np.asarray(weighted / (self.high - self.low))

    def _cgf(self, t: Floats) -> Floats:
        y = 0.5 * np.abs(t) * (self.high - self.low)
        log_sinhc = np.where(
            y < 0.01, y**2 / 6 - y**4 / 180 + y**6 / 2835, y + np.log(special.exprel(-2 * y))
        )
        return t * self.mean() + log_sinhc

    def _mean_excess(self, x: Floats) -> Floats:
        return (self.high - x) ** 2 / (2 * (self.high - self.low))

    def _excess(self, retention: float) -> "Uniform":
        return Uniform(max(self.low - retention, 0), self.high - retention)

    def _moved(self, slope: float, shift: float) -> "Uniform":
        return Uniform(slope * self.low + shift, slope * self.high + shift)
