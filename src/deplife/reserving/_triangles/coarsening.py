"""Sums of a triangle's cells over longer periods."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats, Indices
from deplife.reserving._triangles.doubts import diagonals_of, last_observed


class Grouping(NamedTuple):
    """How fine cells make up coarse ones."""

    ratio: int  # fine development periods in a fine origin
    size: int  # fine origins in a coarse one
    stride: int  # fine development periods in a coarse one
    lead: int  # the fine origins that the first coarse one lacks

    def groups(self, origins: int) -> Indices:
        return (np.arange(origins) + self.lead) // self.size


class Coarse(NamedTuple):
    cells: Floats
    gaps: NDArray[np.bool_]  # the fine cells with no amount that a coarse cell would have needed
    is_part: NDArray[np.bool_]  # for each coarse origin, whether some of its period is missing


def coarsen(values: Floats, cumulative: bool, grouping: Grouping) -> Coarse:
    """Development is counted back from the valuation, and ends at the last column."""
    ratio, size, stride, lead = grouping
    groups, ages, width = grouping.groups(len(values)), last_observed(values), values.shape[1]
    times = diagonals_of(values.shape, ratio) + lead * ratio
    now = int(times[~np.isnan(values)].max())
    # A completed square has no last diagonal to count back from, so its cuts follow the calendar.
    end = now + (-now - 1) % stride if ages[-1] == width - 1 else now
    lags = times - (groups * size * ratio)[:, None]
    columns = -((end % stride - lags) // stride)
    past = (times <= now) & (ages >= 0)[:, None]
    shape = int(groups[-1]) + 1, int(columns[past].max()) + 1

    def summed(fine: NDArray[np.generic]) -> Floats:
        places = (groups[:, None] * shape[1] + columns)[past]
        return np.bincount(places, fine[past].astype(float), shape[0] * shape[1]).reshape(shape).astype(float)

    seen = ~np.isnan(values)
    if cumulative:
        cells = np.cumsum(summed(_changes(values)), axis=1)
        at_cut = (np.diff(columns, axis=1, append=shape[1]) > 0) | (times == now)
        gaps = past & ~seen & at_cut
        holes = gaps & (np.arange(width) < ages[:, None])
        unknown = (summed(holes) > 0) | ((summed(gaps) > 0) & (summed(seen) == 0))
    else:
        cells, gaps = summed(np.nan_to_num(values)), past & ~seen
        unknown = (summed(gaps) > 0) & (summed(seen) == 0)
    future = diagonals_of(shape, size * ratio // stride) * stride + end % stride > end
    has_data = np.bincount(groups, ages >= 0) > 0
    cells[unknown | future | ~has_data[:, None]] = np.nan
    elapsed = (np.arange(shape[0]) + 1) * size * ratio <= now + 1
    is_part = ((np.bincount(groups) < size) | (~elapsed & (stride == size * ratio > 1))) & has_data
    counted = ~unknown[groups[:, None], np.minimum(columns, shape[1] - 1)]
    return Coarse(cells, gaps & counted, is_part)


def _changes(totals: Floats) -> Floats:
    """Increments, in which an unknown total is taken as the last known one."""
    latest = np.maximum.accumulate(np.where(np.isnan(totals), 0, np.arange(totals.shape[1])), axis=1)
    return np.diff(np.nan_to_num(np.take_along_axis(totals, latest, axis=1)), axis=1, prepend=0.0)
