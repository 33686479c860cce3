"""What every simulation of the lines' future cells has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from deplife import copulas
from deplife._base import checks
from deplife._base.checks import Floats, Indices, Progress, Rng
from deplife._base.errors import InputError
from deplife.reserving._ladders.chain_ladder import bridged, ladder_of
from deplife.reserving._margins.calibrated import CalibratedMargin
from deplife.reserving._margins.margin_fit import MarginFit
from deplife.reserving._triangles.periods import MONTHS
from deplife.reserving._triangles.triangle import Mask


class Simulation(ABC):
    """A seeded sequence of draws, which gives the same figures whenever it is run.

    `counted` limits each line's reserve to some of its future cells.
    """

    title = "Reserve"
    notes: tuple[str, ...] = ()
    drifts: Mapping[str, object] = {}

    def __init__(
        self, margins: Mapping[str, MarginFit | CalibratedMargin], copula: copulas.Copula | None, rng: Rng
    ) -> None:
        self.margins, self.copula, self.seed = margins, copula, checks.seed(rng)
        self.counted: Mapping[str, Mask] = {}
        self.triangle = triangle = next(iter(margins.values())).triangle
        self.future = np.logical_or.reduce([margin.triangle._future for margin in margins.values()])
        # Payments that are overdue, in a row that stops short, fall in the first period ahead.
        self.ahead = np.maximum(triangle._diagonals - triangle._valuation - 1, 0)
        self.periods = int(self.ahead[self.future].max(initial=-1)) + 1

    @abstractmethod
    def runs(self, n: int, progress: Progress | None, into: Floats | None) -> Iterator[tuple[slice, Floats]]:
        """Runs of draws, each an array like `room`'s: a part of `into`, if that is given."""

    def room(self, draws: int) -> tuple[int, int, int]:
        """Lines × rows × draws. The rows are the origins, the calendar periods, and the one-year view."""
        return len(self.margins), self.triangle.shape[0] + self.periods + 1, draws

    def _sums(self, run: slice, into: Floats | None) -> Floats:
        return np.empty(self.room(run.stop - run.start)) if into is None else into[..., run]

    def _ledger(self, name: str) -> dict[str, Any]:
        """src/cpp/reserving/ledger.hpp gives the meanings."""
        triangle = self.margins[name].triangle
        future, ages, year = triangle._future, triangle._ages, 12 // MONTHS[triangle.development_period]
        totals = bridged(triangle.values) if triangle.is_cumulative else triangle.cumulative
        steps = np.stack([totals[:, :-1], totals[:, 1:]])
        sums = np.zeros((2, triangle.shape[1]))
        sums[:, 1:] = np.where(np.isnan(steps).any(axis=0), 0.0, steps).sum(axis=1)
        latest = np.where(ages < 0, 0.0, totals[np.arange(len(ages)), ages])
        origins, columns = np.nonzero(future)
        return {
            "origins": origins,
            "steps": columns,
            "periods": self.ahead[future],
            "counted": self.counted.get(name, future)[future],
            "horizon": self.periods,
            "year": year,
            "latest": self._grossed_up(name) if np.isnan(latest).any() else latest,
            "reached": np.maximum(ages, 0) + (future & (self.ahead < year)).sum(axis=1),
            "before": sums[0],
            "after": sums[1],
        }

    def _grossed_up(self, name: str) -> Floats:
        """The latest totals where an increment is missing."""
        triangle = self.margins[name].triangle
        try:
            return ladder_of(name, triangle).latest
        except InputError:
            known: Floats = np.nansum(triangle.values, axis=1)
            return known


def places(cells: Mask, among: Mask) -> Indices:
    return np.flatnonzero(cells[among])
