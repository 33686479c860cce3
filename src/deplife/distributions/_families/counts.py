"""Claim counts, and those of the (a, b) class, in which P(N = n) = (a + b/n) P(N = n − 1)."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._base import checks
from deplife._base.checks import Floats, number
from deplife._base.errors import InputError
from deplife._base.lazy import special
from deplife.distributions._base import Distribution, elementwise, finite_points, points
from deplife.distributions._scipy import IntegerValued

MAX_MEAN = 1e12


class Count(Distribution):
    """A distribution of the number of claims.

    >>> d.Poisson(200).thinned(0.125)
    Poisson(mean=25.0)
    """

    @property
    def ab(self) -> tuple[float, float]:
        """The pair (a, b) with P(N = n) = (a + b/n) P(N = n − 1)."""
        raise InputError(f"{self!r} is not of the (a, b) class")

    def logpmf(self, x: ArrayLike) -> Any:
        """ln P(N = x)."""
        return elementwise(lambda n: np.log(self._pmf(n)), points("x", x))

    def pgf(self, z: ArrayLike) -> Any:
        """The probability generating function E[z^N], for real or complex z; `inf` where it diverges."""
        given = np.asarray(z)
        values = given if given.dtype.kind == "c" else finite_points("z", z)
        checks.require("z", values, np.isfinite(values), "a finite number")
        with np.errstate(all="ignore"):
            result = self._pgf(values.astype(np.complex128).ravel()).reshape(values.shape)
        return checks.scalar_or_array(result if given.dtype.kind == "c" else result.real)

    def thinned(self, probability: float) -> "Count":
        """The number of claims that remain when each is kept with this probability."""
        return self._thinned(number("probability", probability, minimum=0, maximum=1))

    @property
    @abstractmethod
    def _mean_and_contagion(self) -> tuple[float, float]:
        """The mean, and variance/mean − 1."""

    @abstractmethod
    def _pgf(self, z: NDArray[np.complex128]) -> NDArray[np.complex128]: ...

    @abstractmethod
    def _log_pgf(self, less_one: NDArray[Any]) -> NDArray[Any]:
        """ln E[z^N] from z − 1, which keeps its digits near z = 1."""

    @abstractmethod
    def _compound_moment(self, claim_moments: Sequence[float]) -> float:
        """E[Sⁿ] of a compound total, from a claim's moments of orders 1 … n."""

    @abstractmethod
    def _thinned(self, probability: float) -> "Count": ...

    @abstractmethod
    def _tilted(self, h: float) -> "Count": ...

    @abstractmethod
    def _others(self) -> "Count":
        """The number of claims beside a given one, whose generating function is P′(z) / mean."""

    def _moment(self, order: int) -> float:
        return self._compound_moment([1.0] * order)

    @property
    def _is_discrete(self) -> bool:
        return True

    def _span(self) -> float:
        return 1.0


class PanjerCount(IntegerValued, Count):
    """The generating function is (1 − c (z − 1))^(−mean/c), where the contagion c = variance/mean − 1 is
    zero for the Poisson, negative for the binomial and positive for the negative binomial distribution.
    """

    @property
    def ab(self) -> tuple[float, float]:
        mean, c = self._mean_and_contagion
        return (c / (1 + c), (mean - c) / (1 + c)) if c > -1 else (-math.inf, math.inf)

    def _pgf(self, z: NDArray[np.complex128]) -> NDArray[np.complex128]:
        c = self._mean_and_contagion[1]
        return np.where((c > 0) & (np.abs(z) * c >= 1 + c), np.inf, np.exp(self._log_pgf(z - 1)))

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf if self.mean() > 0 else 0.0

    def _log_pgf(self, less_one: NDArray[Any]) -> NDArray[Any]:
        mean, c = self._mean_and_contagion
        if mean == 0:
            return np.zeros_like(less_one)
        if c == 0:
            return np.asarray(mean * less_one)
        if less_one.dtype.kind == "c":
            log_base = special.log1p(-c * less_one)
            return np.asarray(-mean / c * log_base.real - 1j * (mean / c * log_base.imag))
        return np.asarray(-mean / c * np.log1p(np.maximum(-c * less_one, -1)))

    def _cgf(self, t: Floats) -> Floats:
        return self._log_pgf(np.expm1(t))

    def _compound_moment(self, claim_moments: Sequence[float]) -> float:
        mean, c = self._mean_and_contagion
        if mean == 0:
            return 0.0
        if not math.isfinite(claim_moments[-1]):
            return math.inf
        moments = [1.0]
        for n in range(1, len(claim_moments) + 1):
            # (a + b k/n) / (1 − a), written so that a binomial count may have p = 1.
            weights = [math.comb(n, k) * (c + (mean - c) * k / n) for k in range(1, n + 1)]
            moments.append(
                sum(w * x * s for w, x, s in zip(weights, claim_moments, moments[::-1], strict=False))
            )
        return math.inf if math.isnan(moments[-1]) else moments[-1]

    def _central(self, order: int) -> float:
        mean, c = self._mean_and_contagion
        return mean * (1 + c) * (1 if order == 2 else 1 + 2 * c)


class _Unbounded(PanjerCount):
    """Every total asks for its count's upper quantiles, which so must not wait for `scipy.stats` to load."""

    @abstractmethod
    def _above(self, n: Floats) -> Floats:
        """P(N > n), for whole numbers from 0."""

    def _isf(self, q: Floats) -> Floats:
        if q.size > 1 or not 0 < q.sum() < 1:
            return super()._isf(q)
        low, high = -1.0, float(math.ceil(self.mean()))
        while self._above(np.array(high)) > q:
            low, high = high, 2 * high + 1
        while low < (middle := (low + high) // 2) < high:
            low, high = (middle, high) if self._above(np.array(middle)) > q else (low, middle)
        return np.full_like(q, high)


class Poisson(_Unbounded):
    """P(N = n) = exp(−mean) meanⁿ / n!.

    >>> round(d.Poisson(mean=2).pmf(0), 4)
    0.1353
    """

    _fields = ("mean",)

    def __init__(self, mean: float) -> None:
        self._freeze(number("mean", mean, minimum=0, maximum=MAX_MEAN))

    def _scipy(self) -> tuple[str, tuple[float, ...]]:
        return "poisson", self._arguments

    @property
    def _mean_and_contagion(self) -> tuple[float, float]:
        return self._arguments[0], 0.0

    def _above(self, n: Floats) -> Floats:
        return np.asarray(special.pdtrc(n, self.mean()))

    def _thinned(self, probability: float) -> "Poisson":
        return Poisson(self.mean() * probability)

    def _tilted(self, h: float) -> "Poisson":
        return Poisson(self.mean() * np.exp(h))

    def _others(self) -> Count:
        return self

    def _plus(self, other: Distribution) -> Distribution | None:
        return Poisson(self.mean() + other.mean()) if isinstance(other, Poisson) else None

    def _copies(self, n: int) -> Distribution | None:
        return Poisson(n * self.mean()) if n * self.mean() <= MAX_MEAN else None

    def _draw(self, count: int, generator: np.random.Generator) -> Floats:
        return generator.poisson(self.mean(), count).astype(np.float64)


class Binomial(PanjerCount):
    """The number of successes in `n` trials, each with probability `p`.

    >>> d.Binomial(n=10, p=0.2).mean()
    2.0
    """

    _fields = ("n", "p")
    n: int
    p: float

    def __init__(self, n: int, p: float) -> None:
        self._freeze(checks.integer("n", n, maximum=int(MAX_MEAN)), number("p", p, minimum=0, maximum=1))

    def _scipy(self) -> tuple[str, tuple[float, ...]]:
        return "binom", self._arguments

    def support(self) -> tuple[float, float]:
        return float(self.n if self.p == 1 else 0), float(self.n if self.p > 0 else 0)

    @property
    def _mean_and_contagion(self) -> tuple[float, float]:
        return self.n * self.p, -self.p

    def _cgf(self, t: Floats) -> Floats:
        large = self.n * np.logaddexp(np.log1p(-self.p), np.log(self.p) + t) if self.n else 0.0
        return np.where(np.abs(t) < 1, super()._cgf(t), large)

    def _thinned(self, probability: float) -> "Binomial":
        return Binomial(self.n, self.p * probability)

    def _tilted(self, h: float) -> "Binomial":
        return Binomial(self.n, float(special.expit(special.logit(self.p) + h)))

    def _others(self) -> Count:
        return Binomial(self.n - 1, self.p)

    def _plus(self, other: Distribution) -> Distribution | None:
        return (
            Binomial(self.n + other.n, self.p) if isinstance(other, Binomial) and other.p == self.p else None
        )

    def _draw(self, count: int, generator: np.random.Generator) -> Floats:
        return generator.binomial(self.n, self.p, count).astype(np.float64)


class _Failures(_Unbounded):
    k: float
    p: float

    def _scipy(self) -> tuple[str, tuple[float, ...]]:
        return "nbinom", (self.k, self.p)

    def _above(self, n: Floats) -> Floats:
        return np.asarray(special.betaincc(self.k, n + 1, self.p))

    @property
    def _mean_and_contagion(self) -> tuple[float, float]:
        odds = (1 - self.p) / self.p
        return self.k * odds, odds

    def _with(self, p: float) -> Self:
        return type(self)(**(self.parameters | {"p": p}))

    def _thinned(self, probability: float) -> Self:
        return self._with(self.p / (self.p + probability * (1 - self.p)))

    def _tilted(self, h: float) -> Self:
        return self._with(1 - (1 - self.p) * np.exp(h))

    def _others(self) -> Count:
        return NegativeBinomial(self.k + 1, self.p)

    def _plus(self, other: Distribution) -> Distribution | None:
        alike = isinstance(other, _Failures) and other.p == self.p
        return NegativeBinomial(self.k + other.k, self.p) if alike else None  # type: ignore[attr-defined]

    def _draw(self, count: int, generator: np.random.Generator) -> Floats:
        return generator.negative_binomial(self.k, self.p, count).astype(np.float64)


class NegativeBinomial(_Failures):
    """The number of failures before the `k`-th success, each trial succeeding with probability `p`.

    `k` need not be whole. The mean is k (1 − p) / p.

    >>> d.NegativeBinomial.from_mean_std(mean=8, std=4)
    NegativeBinomial(k=8.0, p=0.5)
    """

    _fields = ("k", "p")

    def __init__(self, k: float, p: float) -> None:
        self._freeze(number("k", k, above=0), number("p", p, above=0, maximum=1))
        number("the mean k (1 − p) / p", self.mean(), maximum=MAX_MEAN)

    @classmethod
    def from_mean_std(cls, mean: float, std: float) -> Self:
        """The negative binomial distribution with this mean and standard deviation."""
        mean, std = number("mean", mean, above=0), number("std", std, above=0)
        p = mean / std / std
        if p >= 1:
            raise InputError(
                f"std is {std:g}; a negative binomial count needs more than √mean = {math.sqrt(mean):g}"
            )
        return cls(mean * p / (1 - p), p)


class Geometric(_Failures):
    """The number of failures before the first success: P(N = n) = p (1 − p)ⁿ from n = 0.

    >>> d.Geometric(p=0.25).mean()
    3.0
    """

    _fields = ("p",)
    k = 1.0

    def __init__(self, p: float) -> None:
        self._freeze(number("p", p, minimum=1 / MAX_MEAN, maximum=1))
