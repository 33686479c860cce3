"""A distribution on finitely many values."""

import math
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife.distributions._base import Distribution, aligned, finite_points
from deplife.distributions._quadrature import Function, log_sums

SUM_TOLERANCE = 1e-9
_ROUNDING = 1e-13  # so that the 90% quantile of ten equally likely values is the ninth


def sums_above(masses: Floats) -> Floats:
    """P(X > x) below the first value and at each value, summed from the small end."""
    return np.append(np.cumsum(masses[::-1])[::-1], 0.0)


def merged(values: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """The distinct values, ascending, with their probabilities."""
    distinct, places = np.unique(values, return_inverse=True)
    return distinct, np.bincount(places, masses, distinct.size).astype(np.float64)


def atom_expectations(values: Floats, log_masses: Floats, log_g: Function, edges: Floats) -> Floats:
    """`Distribution._log_expect` over ascending atoms."""
    start, stop = np.searchsorted(values, [edges[0], edges[-1]], side="right")
    x, log_masses = values[start:stop], log_masses[start:stop]
    with np.errstate(all="ignore"):
        terms = np.where(log_masses == -np.inf, -np.inf, log_masses + log_g(x))
        return log_sums(terms, np.searchsorted(edges, x) - 1, edges.size - 1)


def step_integral(values: Floats, above: Floats, log_h: Function, low: float, high: float) -> float:
    """`Distribution._survival_integral` where S is `above[i]` just below `values[i]`, and 0 after."""
    with np.errstate(all="ignore"):
        widths = np.diff(np.clip(np.concatenate([[-np.inf], values, [np.inf]]), low, high))
        heights = np.exp(log_h(np.log(np.clip(above, 0, 1))))
        return float(np.sum(widths * heights, where=(heights > 0) & (widths > 0)))


def _is_tally(series: Any) -> bool:
    """Whether it is as `value_counts` leaves it: shares that sum to 1, or counts in descending order."""
    if series.name == "proportion":
        return math.isclose(series.sum(), 1)
    return bool(series.is_monotonic_decreasing and not series.index.is_monotonic_increasing)


def warn_if_totalled(name: str, sample: Floats) -> None:
    """A list of amounts from a spreadsheet may begin or end with their sum."""
    if sample.size < 6 or (top := max(sample[0], sample[-1])) < 100:
        return
    if math.isclose(sample.sum(), 2 * top, rel_tol=1e-6) and np.unique(sample[:100]).size >= 5:
        warn(f"{name} holds {top:,.15g}, the sum of its other values; if that is a total, leave it out")


class Discrete(Distribution):
    """Finitely many `values` with their `probabilities`; without those, a sample of equal weights.

    Equal values are merged and the rest sorted. The probabilities must sum to 1.

    >>> d.Discrete([0, 100, 1000], [0.5, 0.25, 0.25]).mean()
    275.0
    """

    _fields: ClassVar[tuple[str, ...]] = ("values", "probabilities")
    values: Floats
    probabilities: Floats

    def __init__(self, values: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        x = finite_points("values", values)
        if x.ndim != 1 or x.size == 0:
            raise InputError(f"values has shape {x.shape}; expected a list of one or more numbers")
        if probabilities is None:
            if (
                getattr(values, "name", None) in ("count", "proportion")
                and hasattr(values, "reindex")
                and _is_tally(values)
            ):
                warn(
                    "values is a table of frequencies, but is taken as a sample; to follow its labels, "
                    "give Discrete(table.index, table / table.sum())"
                )
            distinct, counts = np.unique(x, return_counts=True)
            masses = counts / x.size
        else:
            p = checks.floats("probabilities", aligned("probabilities", probabilities, values))
            if p.shape != x.shape:
                raise InputError(f"there are {x.size:,} values but {p.size:,} probabilities")
            checks.require("probabilities", p, (p >= 0) & (p <= 1 + SUM_TOLERANCE), "a number from 0 to 1")
            if abs(p.sum() - 1) > SUM_TOLERANCE:
                raise InputError(f"probabilities sum to {p.sum():.12g}; expected 1")
            distinct, masses = merged(x[p > 0], p[p > 0])
        self._freeze(checks.frozen(distinct), checks.frozen(masses))

    def __repr__(self) -> str:
        if self.values.size <= 8:
            return f"Discrete(values={self.values.tolist()}, probabilities={self.probabilities.tolist()})"
        return f"Discrete({self.values.size:,} values from {self.values[0]:g} to {self.values[-1]:g})"

    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    @cached_property
    def _below(self) -> Floats:
        return np.concatenate([[0.0], np.minimum(np.cumsum(self.probabilities[:-1]), 1), [1.0]])

    @cached_property
    def _above(self) -> Floats:
        return np.append(1.0, np.minimum(sums_above(self.probabilities)[1:], 1))

    def _cdf(self, x: Floats) -> Floats:
        return self._below[np.searchsorted(self.values, x, side="right")]

    def _sf(self, x: Floats) -> Floats:
        return self._above[np.searchsorted(self.values, x, side="right")]

    def _pmf(self, x: Floats) -> Floats:
        places = np.minimum(np.searchsorted(self.values, x), self.values.size - 1)
        return np.where(self.values[places] == x, self.probabilities[places], 0.0)

    @property
    def _slack(self) -> float:
        return max(_ROUNDING, self.values.size * 1e-16)

    def _ppf(self, q: Floats) -> Floats:
        lower = self.values[np.searchsorted(self._below[1:], q * (1 - self._slack))]
        return np.where(q <= 0.5, lower, self._isf(np.where(q < 1, 1 - q + 1e-16, 0.0)))

    def _isf(self, q: Floats) -> Floats:
        return self.values[np.searchsorted(-self._above[1:], -q * (1 + self._slack))]

    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        return atom_expectations(self.values, np.log(self.probabilities), log_g, edges)

    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        return step_integral(self.values, self._above, log_h, low, high)

    def _moment(self, order: int) -> float:
        return float(self.probabilities @ self.values**order)

    def _central(self, order: int) -> float:
        if self.values.size == 1:
            return 0.0
        return float(self.probabilities @ (self.values - self.mean()) ** order)

    def _tilted(self, h: float) -> "Discrete":
        log_weights = np.log(self.probabilities) + h * self.values
        weights = np.exp(log_weights - log_weights.max())
        return Discrete(self.values, weights / weights.sum())

    def _excess(self, retention: float) -> "Discrete":
        masses = self.probabilities[self.values > retention]
        return Discrete(self.values[self.values > retention] - retention, masses / masses.sum())

    def _revalued(self, values: Floats, *, bounded: bool) -> "Discrete":
        return Discrete(values, self.probabilities)

    @property
    def _is_discrete(self) -> bool:
        return True

    def _span(self) -> float | None:
        sizes = np.abs(self.values[self.values != 0])
        if sizes.size == 0:
            return 1.0
        span, largest = float(sizes.min()), float(sizes.max())
        while largest < span * 1e7:
            multiples = sizes / span
            apart = np.abs(multiples - np.rint(multiples)) > 1e-13 * multiples
            if not apart.any():
                return float(f"{span:.15g}")
            span /= max(Fraction(math.fmod(multiples[apart][0], 1)).limit_denominator(10**6).denominator, 2)
        return None

    def _steps(self) -> tuple[Floats, Floats]:
        return self.values, self.probabilities
