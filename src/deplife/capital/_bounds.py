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
_STAGES = ((1 << 8, 1e-5), (1 << 12, 1e-5), (POINTS, 1e-4))  # the points, and the change that counts as none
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
    middles = (np.arange(POINTS) + 0.5) / POINTS
    tables = [np.sort(loss.total) if isinstance(loss, Draws) else loss for loss in losses]
    # The least VaR is the greatest row sum below the level, which is the least row sum of the gains.
    gains, above = (
        _quantiles(tables, level * middles[::-1]),
        _quantiles(tables, level + (1 - level) * middles),
    )
    for x in gains:
        np.negative(x, out=x)
    spread = sum(x[POINTS // 2] for x in above + gains)
    return VarBounds(0.0 - _least_sum(gains, spread), _least_sum(above, spread))


def _quantiles(tables: list[Distribution | Floats], levels: Floats) -> list[Floats]:
    return [
        look_up(x, levels)
        if isinstance(x, Distribution)
        else x[np.minimum(levels * x.size, x.size - 1).astype(np.intp)]
        for x in tables
    ]


def _least_sum(quantiles: list[Floats], spread: float) -> float:
    """The least row sum once each risk's ascending `quantiles` oppose the others' sum.

    A coarse arrangement is found first and then split, which leaves the full one little to do.
    """
    _trim(quantiles)
    generator, rows = np.random.default_rng(0), np.zeros((len(quantiles), 1), np.uint32)
    for points, tolerance in _STAGES:
        step, parts = POINTS // points, points // rows.shape[1]
        coarse, rows, sums = rows, np.empty((len(quantiles), points), np.uint32), np.zeros(points)
        columns = [np.ascontiguousarray(x[step // 2 :: step]) for x in quantiles]
        for x, own, before in zip(columns, rows, coarse, strict=True):
            core.capital.split(x, own, sums, before, generator.permutation(parts).astype(np.uint32))
        found = _settle(columns, rows, sums, tolerance, spread)
    return found


def _room(quantiles: list[Floats]) -> float:
    """How far the least row sum can lie above the sum of the least values."""
    # In any arrangement, some row has no value beyond this place.
    far = -1 - quantiles[0].size // (2 * len(quantiles) + 1)
    return float(sum(x[far] - x[0] for x in quantiles))


def _trim(quantiles: list[Floats]) -> None:
    """Cut off values too far out for their row to be the least. They would swamp the sums' digits."""
    room = _room(quantiles)
    for x in quantiles:
        if x[-1] - x[0] > 1e6 * room:
            np.minimum(x, x[0] + room, out=x)


def _ceiling(quantiles: list[Floats]) -> float:
    """What the least row sum cannot pass in any arrangement."""
    ranges = [x[-1] - x[0] for x in quantiles]
    room = min(_room(quantiles), sum(ranges) - max(ranges))  # some row has the widest risk's least value
    totals = [x.sum() - x.size * x[0] for x in quantiles]
    # It is at most the mean row sum, and remains so when no value may take more than all the room.
    for _ in range(3):
        wasted = sum((x[x.searchsorted(x[0] + room) :] - (x[0] + room)).sum() for x in quantiles)
        room = min(room, (sum(totals) - wasted) / quantiles[0].size)
    return float(sum(x[0] for x in quantiles) + room)


def _settle(
    quantiles: list[Floats], rows: NDArray[np.uint32], sums: Floats, tolerance: float, spread: float
) -> float:
    """Order each risk in turn, until the least sum has no more to gain, or a whole round has not moved it."""
    keys, found, ceiling = np.empty(sums.size, np.uint64), list[float](), _ceiling(quantiles)
    for risk in [*zip(quantiles, rows, strict=True)] * _MOST_ROUNDS:
        core.capital.take_out(*risk, sums, keys)
        keys.sort()  # NumPy's vectorised sort beats any that carries the rows beside the keys
        core.capital.put_back(*risk, sums, keys)
        found.append(least := float(sums.min()))
        moved = abs(least - found[-1 - len(rows)]) if len(found) > len(rows) else np.inf
        # A large sure amount, such as a book's value, must not hide a move that matters to the capital.
        if min(moved, ceiling - least) <= tolerance * min(abs(least), abs(spread)):
            break
    return least
