"""Dependence that varies with the gap between the two ages."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError

if TYPE_CHECKING:
    from deplife._files.reading.table import Source
    from deplife.io import ReadOptions


@dataclass(frozen=True, init=False)
class TauByAgeGap:
    """Kendall's tau by x's age less y's. Call it with gaps to get their taus.

    A couple takes the tau of the nearest gap listed (the higher of two as near), so the end groups are
    open. With `interpolate`, tau is a curve through the points, level beyond the ends.

    >>> life.TauByAgeGap([-5, 0, 5], [0.1, 0.3, 0.2])([1, 12])
    array([0.3, 0.2])
    """

    gaps: tuple[float, ...]
    taus: tuple[float, ...]
    interpolate: bool

    def __init__(self, gaps: ArrayLike, taus: ArrayLike, *, interpolate: bool = False) -> None:
        years, values = checks.floats("gaps", gaps), checks.floats("taus", taus)
        if years.ndim != 1 or years.shape != values.shape or not years.size:
            raise InputError(
                f"gaps and taus have shapes {years.shape} and {values.shape}; "
                "expected two lists of the same length"
            )
        checks.require("gaps", years, np.isfinite(years), "a number of years")
        checks.require("gaps", years, np.diff(years, prepend=-np.inf) > 0, "more than the one before")
        checks.require("taus", values, np.abs(values) < 1, "a number above -1 and below 1")
        object.__setattr__(self, "gaps", tuple(years.tolist()))
        object.__setattr__(self, "taus", tuple(values.tolist()))
        object.__setattr__(self, "interpolate", bool(interpolate))

    def __call__(self, gap: ArrayLike) -> Any:
        years = checks.floats("gap", gap)
        checks.require("gap", years, np.isfinite(years), "a number of years")
        return checks.scalar_or_array(self._look_up(years, np.array(self.taus)))

    def __repr__(self) -> str:
        gaps = f"{self.gaps[0]:g} to {self.gaps[-1]:g} years"
        return f"<TauByAgeGap, {min(self.taus):.3g} to {max(self.taus):.3g} over gaps of {gaps}>"

    def _look_up(self, gaps: Floats, values: Floats) -> Floats:
        listed = np.array(self.gaps)
        if self.interpolate:
            return np.asarray(np.interp(gaps, listed, values))
        # The nudge keeps 65.3 − 62.8 from falling just short of 2.5.
        return np.asarray(values[np.searchsorted((listed[1:] + listed[:-1]) / 2, gaps + 1e-9)])


def read_tau_by_age_gap(
    source: "Source", *, interpolate: bool = False, options: "ReadOptions | None" = None
) -> TauByAgeGap:
    """A `TauByAgeGap` from a table with the columns `age_gap` and `tau`.

    >>> life.read_tau_by_age_gap(datasets.path("hungary_tau_by_age_gap.csv"))(-7)
    0.198
    """
    from deplife._files.reading.table import Column, open_table

    columns = [Column("age_gap", aliases=("gap", "age_difference")), Column("tau", aliases=("kendall_tau",))]
    with open_table(source, options, expect=columns, may_lose="none") as table:
        data = table.read(columns)
        data.reject(np.abs(data["tau"]) >= 1, "tau", "a number above -1 and below 1")
        data.reject(checks.repeats(data["age_gap"]), "age_gap", "each gap once")
        data = data.kept()
    order = np.argsort(data["age_gap"])
    return TauByAgeGap(data["age_gap"][order], data["tau"][order], interpolate=interpolate)
