"""Classical ruin theory: capital, plus an even premium, less compound Poisson claims."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife._base.value import Parametrised
from deplife.distributions import (
    Distribution,
    Geometric,
    Mixture,
    Poisson,
    Sum,
    equilibrium,
    finite_points,
    points,
)
from deplife.risk._aggregate.grid import discretise
from deplife.risk._aggregate.lattice import as_loss
from deplife.risk._aggregate.totals import Compound

_AIM = 2e-6
_FEWEST_STEPS, _MOST_STEPS = 256, 1 << 20
_MANY_CLAIMS = 1000
_TILT = 24.0
_BLOCK = 4096


class SurplusProcess(Parametrised):
    """An insurer with the compound Poisson claims `total` a year, and a `premium` that comes in evenly.

    >>> insurer = risk.SurplusProcess(risk.Compound(d.Poisson(1), d.Exponential(1)), premium=1.1)
    >>> round(insurer.adjustment_coefficient, 6), round(insurer.ruin_probability(10), 6)
    (0.090909, 0.366264)
    >>> insurer.ruin_probability(10, years=[10, 100]).round(5)
    array([0.0319 , 0.26053])
    """

    _fields = ("total", "premium")
    total: Compound
    premium: float

    def __init__(self, total: object, premium: float) -> None:
        self._freeze(_compound_poisson(as_loss(total, "total")), checks.number("premium", premium, above=0))
        if (negative := self.total.claim.cdf(-1e-300)) > 1e-9:
            raise InputError(
                f"a claim is negative with probability {negative:.3g}; expected claims of 0 or more"
            )

    @cached_property
    def adjustment_coefficient(self) -> float | None:
        """The R > 0 for which ln E[exp(R total)] = premium × R, if any. Ruin is at most exp(−R capital)."""
        from scipy.optimize import brentq

        margin, variance = self.premium - self.total.mean(), self.total.var()
        if margin <= 0 or not 0 < variance < math.inf:
            return None

        def excess(r: float) -> float:
            return float(self.total.cgf(r)) / r - self.premium if r else -margin

        # The root is under the diffusion's. Past some point there may be no generating function.
        low, high = 0.0, 2 * margin / variance
        if excess(high) <= 0:
            return high
        if excess(1e-9 * high) == math.inf:
            return None
        while excess(high) == math.inf:
            if high - low < 1e-13 * high:
                return None
            middle = (low + high) / 2
            low, high = (middle, high) if excess(middle) < 0 else (low, middle)
        return float(brentq(excess, low, high, xtol=1e-15 * high))

    def ruin_probability(self, capital: ArrayLike, *, years: ArrayLike | None = None) -> Any:
        """The chance that the surplus, starting at `capital`, falls below 0: ever, or within `years`."""
        start, horizon = (
            finite_points("capital", capital),
            points("years", np.inf if years is None else years),
        )
        checks.require("capital", start, start >= 0, "an amount of at least 0")
        checks.require(
            "years",
            horizon,
            (horizon >= 0) & ((horizon <= 1e9) | (horizon == np.inf)),
            "a time from 0 to 1e9",
        )
        try:
            start, horizon = np.broadcast_arrays(start, horizon)
        except ValueError:
            raise InputError(
                f"capital has shape {start.shape}, and years {horizon.shape}, which differ"
            ) from None
        result = np.zeros(start.shape)
        if self.total.mean() > 0:
            result += 1.0 if self.premium <= self.total.mean() else self._worst_deficit.sf(start)
            for place in map(tuple, np.argwhere(horizon < np.inf)):
                result[place] = self._within(float(start[place]), float(horizon[place]), float(result[place]))
        return checks.scalar_or_array(result)

    @cached_property
    def _worst_deficit(self) -> Distribution:
        """Pollaczek and Khinchine: each new low adds a step with the density S(x) / E[X]."""
        chance_of_none = max(1 - self.total.mean() / self.premium, 1e-12)
        return Compound(Geometric(chance_of_none), equilibrium(self.total.claim))

    def _within(self, capital: float, years: float, ever: float) -> float:
        """A long time is dear, and needless once a shorter one has come as near to `ever` as matters."""
        if years == 0:
            return 0.0
        shortenings = int(math.log(max(years * self.total.count.mean() / _MANY_CLAIMS, 1), 4))
        for k in range(shortenings, -1, -1):
            chance, error = self._extrapolated(capital, years / 4**k)
            if ever - chance + error < 2 * _AIM:
                break
        if error > 1e-5:
            warn(f"so many claims come within {years:g} years that ruin is known only to about {error:.0e}")
        return min(max(chance, 0.0), ever)

    def _extrapolated(self, capital: float, years: float) -> tuple[float, float]:
        """The chance and its error, from ever finer grids, whose error falls with the step squared."""
        reach, span = capital + self.premium * years, self.total.claim._span()
        if span and reach / span <= _MOST_STEPS // 16:
            return _seal(self.total, self.premium, capital, years, span), 0.0
        step = min(
            reach / _FEWEST_STEPS, max(self.total.claim.limited_moment(reach), 8 * reach / _MOST_STEPS)
        )
        if capital > 8 * reach / _MOST_STEPS:
            step = capital / math.ceil(capital / step)
        plain, better = [_seal(self.total, self.premium, capital, years, step)], []
        while True:
            step /= 2
            plain.append(_seal(self.total, self.premium, capital, years, step))
            better.append(plain[-1] + (plain[-1] - plain[-2]) / 3)
            if len(better) > 1:
                error = abs(better[-1] - better[-2])
                if (
                    error < _AIM and abs(plain[-1] - plain[-2]) < 100 * _AIM
                ) or 2 * reach / step > _MOST_STEPS:
                    return better[-1], error


def _compound_poisson(total: Distribution) -> Compound:
    """The total itself, or independent compound Poisson totals as one."""
    terms = total.terms if isinstance(total, Sum) else (total,)
    lines = [term for term in terms if isinstance(term, Compound) and isinstance(term.count, Poisson)]
    if len(lines) < len(terms):
        raise InputError(
            f"total is {total!r:.80}; expected a Compound with a Poisson count, or a sum of such. "
            "For other totals, and covers on a year's total, use deplife.dfa"
        )
    if len(lines) == 1:
        return lines[0]
    rates = np.array([line.count.mean() for line in lines])
    return Compound(Poisson(rates.sum()), Mixture([line.claim for line in lines], rates / rates.sum()))


def _seal(total: Compound, premium: float, capital: float, years: float, step: float) -> float:
    """Seal's formulae, which are exact for claims on a grid.

    Ruin means ending under 0, or coming up through 0 for a last time and surviving from there. The surplus
    can be 0 only when capital and premiums come to a whole number of steps. The chance of each such time
    needs the total to that time at one point alone, which is a sum over its Fourier transform.
    """
    from scipy import fft

    rate, start = total.count.mean() * step / premium, capital / step  # claims in the time of one step
    end = start + premium * years / step
    first, last = math.floor(start * (1 + 1e-14)) + 1, math.floor(end * (1 + 1e-14))
    above = discretise(total.claim, total.count.mean() * years, step, last + 1, "mean")
    length = 2 * fft.next_fast_len(max(2 * last, 32), real=True)
    log_z = -(_TILT + 2j * np.pi * np.arange(length // 2 + 1)) / length
    summed = -1 / np.expm1(log_z)  # turns probabilities into a distribution function
    growth = -rate * fft.rfft(above * np.exp(np.arange(above.size) * (-_TILT / length)), length) / summed
    weights = np.concatenate([[1.0], np.full(length // 2 - 1, 2.0), [1.0]]) / length

    solvent_at_end = float(np.real(weights @ (summed * np.exp((end - start) * growth - last * log_z))))
    crossings, left = last - first + 1, max(end - last, 0.0)
    at_zero = weights * np.exp((first - start) * growth - first * log_z)
    # From 0, survival for the time of y steps is E[(y − total)⁺] / y.
    shortfall = weights * np.exp(left * growth) * summed * (left + summed - 1)
    sums = np.zeros((2, crossings))
    for rows, part in _power_sums(np.array([at_zero, shortfall]), growth - log_z, crossings):
        sums[:, rows] += part
    times = left + np.arange(crossings)
    survives = np.divide(sums[1], times, out=np.ones(crossings), where=times > 1e-6)
    return float(np.clip(1 - solvent_at_end + sums[0] @ survives[::-1], 0, 1))


def _power_sums(terms: NDArray[Any], log_ratios: NDArray[Any], n: int) -> Iterator[tuple[slice, Floats]]:
    """Parts of the real Σ terms × exp(j log_ratios) for j < n, as products of matrices.

    Most terms soon die away, so they go in blocks by how long they last.
    """
    lasting = np.minimum(40 / np.maximum(-log_ratios.real, 1e-300), n)
    order = np.argsort(-lasting)
    start = 0
    while n and start < order.size:
        count = max(math.ceil(lasting[order[start]]), 1)
        width = math.isqrt(count - 1) + 1
        block = order[start : start + min(max(start, 64), _BLOCK, (1 << 20) // width)]
        near = np.vander(np.exp(log_ratios[block]), width, increasing=True)
        far = np.vander(np.exp(width * log_ratios[block]), width, increasing=True).T
        yield slice(count), ((terms[:, None, block] * far) @ near).real.reshape(2, -1)[:, :count]
        start += block.size
