"""A total's distribution on a grid, with what the grid leaves out."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife._base.result import Cells, Section, Summarised
from deplife.distributions import (
    Count,
    Distribution,
    Solved,
    converted,
    elementwise,
    finite_points,
    levels,
    points,
    probabilities,
    sums_above,
)

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_STEPS = 25  # under a quantile, for rounding to move it by less than 2%
_IGNORABLE = 1e-9
_SNAP = 1 + 1e-13  # so that 0.3 counts as three steps of 0.1


class SumOfClaims(Solved):
    """What a lattice needs to know of its total."""

    count: Count
    claim: Distribution

    @abstractmethod
    def lattice(self, *, step: float | None = None, size: int | None = None) -> "Lattice": ...


@dataclass(frozen=True, eq=False, repr=False)
class Lattice(Summarised):
    """The probabilities of a total at 0, step, 2 step, …, as `Compound.lattice` computes them.

    They are not scaled to sum to 1. What is missing is `mass_beyond`, and a question whose answer
    lies there raises `InputError`.

    >>> grid = risk.Compound(d.Poisson(100), d.Lognormal(0, 1)).lattice(step=1 / 64, size=2**16)
    >>> grid.ppf(0.99)
    236.953125
    """

    total: SumOfClaims
    step: float
    probabilities: Floats
    mass_beyond: float
    method: str
    discretisation: str
    _claims_above: Floats = field(kw_only=True)
    _resolution: float = field(kw_only=True)
    _is_automatic: bool = field(kw_only=True, default=False)

    @property
    def size(self) -> int:
        """The number of points."""
        return self.probabilities.size

    @property
    def values(self) -> Floats:
        """The points."""
        return np.arange(self.size, dtype=np.float64) * self.step

    @property
    def mean_error(self) -> float:
        """The sum of value × probability, less the exact mean: the cost of the step and of the cut tail."""
        return float(self.values @ self.probabilities) - self.total.mean()

    def mean(self) -> float:
        """The mean of the total of discretised claims, with the part beyond the grid."""
        return self._moments[0]

    def var(self) -> float:
        """The variance of the total of discretised claims, with the part beyond the grid."""
        return self._moments[1]

    def std(self) -> float:
        """The root of `var`."""
        return math.sqrt(self.var())

    def pmf(self, x: ArrayLike) -> Any:
        """P(S = x), which is zero between the points."""

        def formula(y: Floats) -> Floats:
            places = self._places(y)
            on_point = np.isclose(y, (places - 1) * self.step, rtol=1e-12, atol=0) & (places > 0)
            return np.where(on_point, self.probabilities[places - 1], 0.0)

        return elementwise(formula, self._on_grid("x", points("x", x)))

    def cdf(self, x: ArrayLike) -> Any:
        """P(S ≤ x)."""
        y = self._on_grid("x", points("x", x))
        return elementwise(lambda y: np.where(y == np.inf, 1.0, self._below[self._places(y)]), y)

    def sf(self, x: ArrayLike) -> Any:
        """P(S > x)."""
        y = self._on_grid("x", points("x", x))
        return elementwise(lambda y: np.where(y == np.inf, 0.0, self._above[self._places(y)]), y)

    def ppf(self, q: ArrayLike) -> Any:
        """The least point x with P(S ≤ x) ≥ q."""
        return elementwise(self._resolved_ppf, probabilities("q", q))

    def value_at_risk(self, level: ArrayLike) -> Any:
        """The quantile at `level`."""
        return elementwise(self._resolved_ppf, levels(level))

    def tvar(self, level: ArrayLike) -> Any:
        """The mean of the quantiles above `level`, those beyond the grid included."""
        return elementwise(lambda q: (x := self._ppf(q)) + self._stop_loss(x) / (1 - q), levels(level))

    def stop_loss(self, retention: ArrayLike) -> Any:
        """E[max(S − retention, 0)], with the part beyond the grid."""
        matters = self._excess[-1] > _IGNORABLE * self.mean() or math.isinf(self.mean())
        retentions = self._on_grid("retention", finite_points("retention", retention), matters=matters)
        return elementwise(self._stop_loss, retentions)

    def to_frame(self) -> "pd.DataFrame":
        """The points with their `pmf`, `cdf` and `sf`."""
        import pandas as pd

        columns = {"pmf": self.probabilities, "cdf": self._below[1:], "sf": self._above[1:]}
        return pd.DataFrame(columns, index=pd.Index(self.values, name="value"))

    def _sections(self) -> list[Section]:
        rows = {
            "grid": f"{self.size:,} steps of {self.step:g}, by {self.method} ({self.discretisation})",
            "mass beyond the grid": f"{self.mass_beyond:.3g}",
            "exact mean": f"{self.total.mean():,.8g}",
            "error in the mean": f"{self.mean_error:,.3g}",
        }
        for level in (0.9, 0.99, 0.995, 0.999):
            figures = "beyond the grid"
            if 1 - level > self.mass_beyond:
                figures = f"{self._ppf(np.array([level]))[0]:,.8g}, {self.tvar(level):,.8g}"
            rows[f"VaR, TVaR at {100 * level:g}%"] = figures
        return [repr(self.total), Cells(("figure", "value"), list(rows.items()))]

    def __repr__(self) -> str:
        return (
            f"Lattice(step={self.step:g}, size={self.size}, method={self.method!r}, "
            f"mass_beyond={self.mass_beyond:.3g}, mean_error={self.mean_error:.3g})"
        )

    @cached_property
    def _below(self) -> Floats:
        return np.append(0.0, np.minimum(np.cumsum(self.probabilities), 1))

    @cached_property
    def _above(self) -> Floats:
        return np.append(1.0, np.minimum(sums_above(self.probabilities)[1:] + self.mass_beyond, 1))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        count, claim = self.total.count, self.total.claim
        if count.mean() == 0:
            return 0.0, 0.0
        above = self._claims_above
        end = above.size * self.step
        first = self.step * above.sum() + claim.stop_loss(end)
        second = self.step**2 * ((2 * np.arange(above.size) + 1) @ above)
        second += max(claim.moment(2) - claim.limited_moment(end, 2), 0)
        if math.isinf(second):
            return float(count.mean() * first), math.inf
        variance = count.mean() * max(second - first * first, 0) + count.var() * first * first
        return float(count.mean() * first), float(variance)

    @cached_property
    def _excess(self) -> Floats:
        """The stop-loss premium at each point, and at the end of the last step."""
        on_grid = sums_above(self._above[1:]) * self.step
        return on_grid + (
            max(self.mean() - on_grid[0], 0) if self.mass_beyond or self.mean() == np.inf else 0
        )

    def _places(self, x: Floats) -> NDArray[np.intp]:
        """The number of points at or below x."""
        return np.asarray(np.clip(np.floor(x / self.step * _SNAP) + 1, 0, self.size), dtype=np.intp)

    def _too_short(self, what: str) -> InputError:
        return InputError(
            f"{what} lies beyond the grid, which ends at {(self.size - 1) * self.step:g} and leaves out "
            f"a probability of {self.mass_beyond:.3g}; give a larger step or size"
        )

    def _on_grid(self, name: str, x: Floats, *, matters: bool = False) -> Floats:
        outside = (x >= self.size * self.step) & (x < np.inf)
        if outside.any() and (matters or self.mass_beyond > _IGNORABLE):
            raise self._too_short(f"{name} = {x[outside].min():g}")
        return x

    def _resolved_ppf(self, q: Floats) -> Floats:
        """A step that the user chose is their own affair, unless it leaves nothing of a quantile."""
        found, span = self._ppf(q), self.total.claim._span()
        lost = found < self.step * (_FEWEST_STEPS if self._is_automatic else 0.5)
        if lost.any() and not (span and span >= self.step) and self.discretisation in ("mean", "rounding"):
            lost &= q > self.total.count.pgf(self.total.claim.cdf(0)) + 1e-12
            if lost.any():
                warn(
                    f"the step of {self.step:g} is too coarse for the quantile at {q[lost].max():.15g}; "
                    "give a smaller step, or use the total's own ppf"
                )
        return found

    def _ppf(self, q: Floats) -> Floats:
        complete = self.total.support()[1] <= (self.size - 1) * self.step * _SNAP
        if not complete and 1 - q.max() < self.mass_beyond:
            raise self._too_short(f"the quantile at {q.max():.15g}")
        resolved = (1 - q >= 10 * self._resolution) | (complete & (q == 1))
        checks.require(
            "q", q, resolved, f"at most 1 − {10 * self._resolution:.0e}, where rounding takes over"
        )
        places = np.minimum(np.searchsorted(self._below[1:], q * (1 - 1e-13)), self.size - 1)
        return np.where(
            q == 1, self.total.support()[1], np.where(q == 0, self.total.support()[0], places * self.step)
        )

    def _stop_loss(self, retentions: Floats) -> Floats:
        places = self._places(retentions)
        return self._excess[places] + np.maximum(places * self.step - retentions, 0) * self._above[places]


def as_loss(value: object, name: str = "loss") -> Distribution:
    """Anything that stands for a loss, as a distribution. A lattice stands for its total."""
    return value.total if isinstance(value, Lattice) else converted(value, name)
