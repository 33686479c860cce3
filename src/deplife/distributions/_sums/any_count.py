"""Any distribution on 0, 1, 2, … as the count of a total."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._saved import saved
from deplife.distributions._base import EVERYWHERE, Distribution
from deplife.distributions._derived.reweighted import tilted
from deplife.distributions._discrete import Discrete
from deplife.distributions._families.counts import MAX_MEAN, Binomial, Count, NegativeBinomial, Poisson
from deplife.distributions._scipy import IntegerValued, converted
from deplife.distributions._sums.solved import Solved

_MOST_VALUES = 1 << 18
_MOST_LEFT_OUT = 1e-7
_BABY_STEPS = 64


def as_count(value: object) -> Count:
    """A count of the (a, b) class where it is one, and any other in a wrapper."""
    if isinstance(value, Count):
        return value
    loss = converted(value, "count")
    frozen: Any = value
    name = getattr(getattr(value, "dist", None), "name", None)
    if name in ("poisson", "binom", "nbinom") and frozen.support()[0] == 0:
        given = dict(zip(frozen.dist.shapes.split(", "), frozen.args, strict=False)) | frozen.kwds
        if name == "poisson":
            return Poisson(given["mu"])
        return (Binomial if name == "binom" else NegativeBinomial)(given["n"], given["p"])
    if np.isscalar(value):
        raise InputError(f"count is {value!r}; give Poisson({value!r}) for that mean, or use IndependentSum")
    whole = isinstance(loss, IntegerValued) or (loss._is_discrete and not (loss._atoms()[0] % 1).any())
    if not whole or loss.support()[0] < 0 or MAX_MEAN < loss.support()[1] < math.inf:
        raise InputError(f"count is {loss!r:.80}; expected a distribution on 0, 1, 2, … up to {MAX_MEAN:g}")
    return AnyCount(loss, 1.0)


def _power_series(powers: Floats, terms: Floats, z: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Σ terms × z^powers, as products of matrices. A point drops out once its powers have died away."""
    if powers[-1] < _BABY_STEPS:
        return np.asarray(np.polyval(np.bincount(powers.astype(np.intp), terms)[::-1], z))
    result, log_z = np.zeros_like(z), np.log(np.where(z == 0, 1e-300, z))
    blocks = powers // _BABY_STEPS**2
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    for own, sizes in zip(np.split(powers, starts[1:]), np.split(terms, starts[1:]), strict=True):
        dense = np.bincount((own - own[0]).astype(np.intp), sizes)
        table = np.append(dense, np.zeros(-dense.size % _BABY_STEPS)).reshape(-1, _BABY_STEPS)
        alive = np.flatnonzero(log_z.real * own[0] > -45)
        for rows in np.array_split(alive, alive.size // 4096 + 1):
            inner, giant = table @ np.vander(z[rows], _BABY_STEPS, True).T, np.exp(_BABY_STEPS * log_z[rows])
            value = inner[-1]
            for row in inner[-2::-1]:
                value = value * giant + row
            result[rows] += value * np.exp(own[0] * log_z[rows])
    return result


@saved
class AnyCount(Solved, Count):
    """A number of claims from `loss`, each of them `kept` with a probability."""

    _fields = ("loss", "kept")
    loss: Distribution
    kept: float

    def __init__(self, loss: Distribution, kept: float) -> None:
        self._freeze(loss, kept)

    def __repr__(self) -> str:
        return repr(self.loss) + ("" if self.kept == 1 else f".thinned({self.kept!r})")

    def support(self) -> tuple[float, float]:
        low, high = self.loss.support()
        return low if self.kept == 1 else 0.0, high if self.kept else 0.0

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The values before thinning, with their probabilities."""
        if not isinstance(self.loss, IntegerValued):
            values, masses = self.loss._atoms()
            return values, masses / masses.sum()
        values, log_masses = self.loss._window
        masses = np.exp(log_masses)
        if masses.sum() < 1 - 1e-12 and values.size < _MOST_VALUES:
            values = values[0] + np.arange(_MOST_VALUES, dtype=np.float64)
            masses = self.loss._pmf(values)
        if (left_out := 1 - masses.sum()) > _MOST_LEFT_OUT:
            raise InputError(
                f"count is {self.loss!r}, which is over {values[-1]:,.0f} with probability {left_out:.1e}; "
                "that is too long a tail to sum, though moments and rvs do not mind"
            )
        masses[-1] += left_out if left_out > 1e-12 else 0.0
        return values[masses > 1e-20], masses[masses > 1e-20] / masses.sum()

    @cached_property
    def _solution(self) -> Distribution:
        if self.kept == 1:
            return self.loss
        from scipy import fft

        most = self._table[0][-1]
        size = int(min(most, self.kept * most + 10 * math.sqrt(self.kept * most) + 40)) + 1
        if size > 1 << 24:
            raise InputError(f"count is {self!r:.80}, which is spread over too many values to list")
        circle = np.expm1(-2j * np.pi * np.arange(size // 2 + 1) / size)
        masses = fft.irfft(np.exp(self._log_pgf(circle)), size)
        masses[masses < 1e-15] = 0
        return Discrete(np.arange(size), masses / masses.sum())

    def _log_pgf(self, less_one: NDArray[Any]) -> NDArray[Any]:
        z = 1 + self.kept * less_one.astype(np.complex128).ravel()
        with np.errstate(all="ignore"):
            values = _power_series(*self._table, z).reshape(less_one.shape)
            return np.asarray(np.log(values if less_one.dtype.kind == "c" else values.real))

    def _pgf(self, z: NDArray[np.complex128]) -> NDArray[np.complex128]:
        values, sizes = np.exp(self._log_pgf(z - 1)), np.abs(1 + self.kept * (z - 1))
        if (outside := sizes > 1).any():
            whole = np.exp(self.loss._cgf(np.log(sizes[outside])))
            exact = np.isinf(whole) | (z[outside] == np.abs(z[outside]))
            values[outside] = np.where(exact, whole, values[outside])
        return np.asarray(values)

    def _before_thinning(self, t: Floats) -> Floats:
        return t if self.kept == 1 else np.log1p(self.kept * np.expm1(t))

    def _cgf(self, t: Floats) -> Floats:
        slopes = self._before_thinning(t) if self.mean() else np.zeros_like(t)
        finite = np.isfinite(slopes)
        limits = np.where(slopes > 0, np.inf, np.log(self.loss.pmf(0)))
        return np.where(finite, self.loss._cgf(np.where(finite, slopes, 0.0)), limits)

    @cached_property
    def _mean_and_contagion(self) -> tuple[float, float]:
        mean = self.loss.mean()
        if mean == 0 or self.kept == 0:
            return 0.0, 0.0
        return self.kept * mean, self.kept * (self.loss.var() / mean - 1) if mean < math.inf else math.inf

    def _factorial_moment(self, order: int) -> float:
        def log_falling(n: Floats) -> Floats:
            return np.asarray(np.log(np.maximum(n - np.arange(order)[:, None], 0)).sum(axis=0))

        if order == 1 or self.kept == 0:
            return self._mean_and_contagion[0]
        return float(np.exp(self.loss._log_expect(log_falling, EVERYWHERE)[0]) * self.kept**order)

    def _compound_moment(self, claim_moments: Sequence[float]) -> float:
        """Σ E[N (N − 1) … (N − k + 1)] × Bell's polynomial of k claims."""
        if self._mean_and_contagion[0] == 0:
            return 0.0
        order, total = len(claim_moments), 0.0
        bell = [1.0] + [0.0] * order
        for k in range(1, order + 1):
            bell = [
                sum(math.comb(n - 1, i) * claim_moments[i] * bell[n - 1 - i] for i in range(n))
                for n in range(order + 1)
            ]
            total += self._factorial_moment(k) * bell[order] if bell[order] else 0.0
        return math.inf if math.isnan(total) else total

    def _central(self, order: int) -> float:
        p, mean, variance = self.kept, self.loss.mean(), self.loss.var()
        if p == 0 or math.isinf(variance):
            return p and math.inf
        if order == 2:
            return p * p * variance + p * (1 - p) * mean
        return p**3 * self.loss._central(3) + p * (1 - p) * (3 * p * variance + (1 - 2 * p) * mean)

    def _thinned(self, probability: float) -> "AnyCount":
        return AnyCount(self.loss, self.kept * probability)

    def _tilted(self, h: float) -> "AnyCount":
        slope = float(self._before_thinning(np.array(h)))
        return AnyCount(tilted(self.loss, slope), min(self.kept * math.exp(h - slope), 1.0))

    def _others(self) -> Count:
        values, masses = self._table
        return AnyCount(Discrete(np.maximum(values - 1, 0), values * masses / (values @ masses)), self.kept)

    def _draw(self, count: int, generator: np.random.Generator) -> Floats:
        counts = self.loss._draw(count, generator)
        if self.kept == 1:
            return counts
        return generator.binomial(counts.astype(np.int64), self.kept).astype(np.float64)

    def _steps(self) -> tuple[Floats, Floats] | None:
        return self._solution._steps()
