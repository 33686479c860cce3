"""The least and the greatest VaR under any dependence (Embrechts, Puccetti and Rüschendorf 2013)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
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


def var_bounds(losses: Sequence[Distribution | Draws], level: float) -> VarBounds:
    middles = (np.arange(POINTS) + 0.5) / POINTS
    below, above = level * middles, level + (1 - level) * middles
    tables = [np.sort(loss.total) if isinstance(loss, Draws) else loss for loss in losses]
    return VarBounds(
        _evened([_quantiles(table, below) for table in tables], greatest=True),
        _evened([_quantiles(table, above) for table in tables], greatest=False),
    )


def _quantiles(loss: Distribution | Floats, levels: Floats) -> Floats:
    if isinstance(loss, Distribution):
        return look_up(loss, levels)
    return loss[np.minimum(levels * loss.size, loss.size - 1).astype(np.intp)]


def _evened(quantiles: list[Floats], *, greatest: bool) -> float:
    """The greatest, or least, row sum once each risk's ascending `quantiles` oppose the others' sum.

    A coarse arrangement is found first and then split, which leaves the full one little to do.
    """
    _trim(quantiles, greatest)
    generator, rows = np.random.default_rng(0), np.zeros((len(quantiles), 1), np.uint32)
    for points, tolerance in _STAGES:
        step, parts = POINTS // points, points // rows.shape[1]
        coarse, rows, sums = rows, np.empty((len(quantiles), points), np.uint32), np.zeros(points)
        risks = [
            (np.ascontiguousarray(x[step // 2 :: step]), y) for x, y in zip(quantiles, rows, strict=True)
        ]
        for risk, before in zip(risks, coarse, strict=True):
            core.capital.split(*risk, sums, before, generator.permutation(parts).astype(np.uint32))
        found = _settle(risks, sums, tolerance, greatest)
    return found


def _trim(quantiles: list[Floats], greatest: bool) -> None:
    """Cut off values too far out for their row to be the extreme one. They would swamp the sums' digits."""
    place = POINTS // (2 * len(quantiles) + 1)
    start, far = (-1, place) if greatest else (0, -1 - place)
    # In any arrangement, some row has no value beyond the far one.
    room = sum(x[far] - x[start] for x in quantiles)
    for x in quantiles:
        if abs(x[-1 - start] - x[start]) > 1e6 * abs(room):
            (np.maximum if greatest else np.minimum)(x, x[start] + room, out=x)


def _settle(
    risks: list[tuple[Floats, NDArray[np.uint32]]], sums: Floats, tolerance: float, greatest: bool
) -> float:
    """Order each risk in turn, until a whole round of them has not moved the extreme sum."""
    keys, found = np.empty(sums.size, np.uint64), list[float]()
    for risk in risks * _MOST_ROUNDS:
        core.capital.take_out(*risk, sums, keys)
        keys.sort()  # NumPy's vectorised sort beats any that carries the rows beside the keys
        core.capital.put_back(*risk, sums, keys)
        found.append(float(sums.max() if greatest else sums.min()))
        if len(found) > len(risks) and abs(found[-1] - found[-1 - len(risks)]) <= tolerance * abs(found[-1]):
            break
    return found[-1]
