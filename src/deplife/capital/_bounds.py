"""The least and the greatest VaR under any dependence (Embrechts, Puccetti and Rüschendorf 2013)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.result import Cells, amount
from deplife._base.runtime import core
from deplife._saved import saved
from deplife.distributions import Distribution, Draws, look_up

POINTS = 1 << 16
_STAGES = ((1 << 8, 1e-3), (1 << 12, 3e-5), (POINTS, 1e-4))  # the points, and the change that counts as none
_MOST_ROUNDS = 100


@saved
class VarBounds(NamedTuple):
    """The least and the greatest VaR that any dependence can give."""

    lower: float
    upper: float

    def _repr_html_(self) -> str:
        cells = Cells(["under any dependence", *self._fields], [["VaR", *map(amount, self)]])
        return cells.as_html()


def var_bounds(losses: Sequence[Distribution | Draws], level: float) -> VarBounds:
    middles, quantiles = (np.arange(POINTS) + 0.5) / POINTS, np.empty((len(losses), POINTS))
    tables = [np.sort(loss.total) if isinstance(loss, Draws) else loss for loss in losses]
    spread = sum(np.ptp(_quantiles(table, np.array([level, 1 + level]) / 2)) for table in tables)

    def least_sum(levels: Floats, sign: float) -> float:
        for table, out in zip(tables, quantiles, strict=True):
            np.multiply(_quantiles(table, levels), sign, out=out)
        return _least_sum(quantiles, spread)

    below, above = level * middles[::-1], level + (1 - level) * middles
    # VaR is the lower quantile, so where a sample steps at the level, both sides must hold the lower step.
    below[0] = above[0] = level * (1 - 1e-10)
    # The least VaR is the greatest row sum below the level, and so the least row sum of the gains there.
    return VarBounds(0.0 - least_sum(below, -1), least_sum(above, 1))


def _quantiles(loss: Distribution | Floats, levels: Floats) -> Floats:
    if isinstance(loss, Distribution):
        return look_up(loss, levels)
    return loss[np.minimum(levels * loss.size, loss.size - 1).astype(np.intp)]


def _least_sum(quantiles: Floats, spread: float) -> float:
    """The least sum over the risks once each one's ascending `quantiles` oppose the others' sum.

    A coarse arrangement is found first and then split, which leaves the full one little to do.
    """
    _trim(quantiles)
    generator, rows = np.random.default_rng(0), np.zeros((len(quantiles), 1), np.uint32)
    for points, tolerance in _STAGES:
        step, parts = POINTS // points, points // rows.shape[1]
        coarse, rows, sums = rows, np.empty((len(quantiles), points), np.uint32), np.zeros(points)
        chosen = np.ascontiguousarray(quantiles[:, step // 2 :: step])
        for x, own, before in zip(chosen, rows, coarse, strict=True):
            core.capital.split(x, own, sums, before, generator.permutation(parts).astype(np.uint32))
        found = _settle(chosen, rows, sums, tolerance, spread)
    return found


def _room(quantiles: Floats) -> float:
    """How far the least row sum can lie above the sum of the least values."""
    # In any arrangement, some row has no value beyond this place.
    far = -1 - quantiles.shape[1] // (2 * len(quantiles) + 1)
    return float((quantiles[:, far] - quantiles[:, 0]).sum())


def _trim(quantiles: Floats) -> None:
    """Cut off values too far out for their row to be the least. They would swamp the sums' digits."""
    room = _room(quantiles)
    for x in quantiles:
        if x[-1] - x[0] > 1e6 * room:
            np.minimum(x, x[0] + room, out=x)


def _ceiling(quantiles: Floats, mean: float) -> float:
    """What the least row sum cannot pass in any arrangement, where the row sums have this `mean`."""
    floor, ranges = quantiles[:, 0].sum(), np.sort(quantiles[:, -1] - quantiles[:, 0])
    room = min(_room(quantiles), mean - floor, ranges[:-1].sum())  # some row has the widest's least value
    # It is at most the mean, and remains so when no value may take more than all the room.
    wide = [x for x in quantiles if x[-1] > x[0] + room]
    wasted = sum((x[x.searchsorted(x[0] + room) :] - (x[0] + room)).sum() for x in wide)
    return float(min(floor + room, mean - wasted / quantiles.shape[1]))


def _settle(
    quantiles: Floats, rows: NDArray[np.uint32], sums: Floats, tolerance: float, spread: float
) -> float:
    """Order each risk in turn, until the least sum has no more to gain, or a whole round has not moved it."""
    keys, found, ceiling = np.empty(sums.size, np.uint64), list[float](), _ceiling(quantiles, sums.mean())
    for risk in [*zip(quantiles, rows, strict=True)] * _MOST_ROUNDS:
        core.capital.take_out(*risk, sums, keys)
        keys.sort()  # NumPy's vectorised sort beats any that carries the rows beside the keys
        core.capital.put_back(*risk, sums, keys)
        found.append(least := float(sums.min()))
        moved = abs(least - found[-1 - len(rows)]) if len(found) > len(rows) else np.inf
        # A large sure amount, such as a book's value, must not hide a move that matters to the capital.
        if min(moved, ceiling - least) <= tolerance * min(abs(least), spread):
            break
    return least
