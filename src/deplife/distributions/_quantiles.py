"""Quantile functions as the tables that the C++ simulations look up."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.lazy import special
from deplife._base.runtime import core
from deplife.distributions._base import Distribution
from deplife.distributions._discrete import merged
from deplife.distributions._families.amounts import Normal

_NODES = 0.5 - 0.5 * np.cos((np.arange(4) + 0.5) * np.pi / 4)
_FARTHEST_NEEDED = 1e-13
_FARTHEST_KEPT = 1e-20
_LARGEST = 1e100
_SLICES = 1 << 14


def look_up(distribution: Distribution, uniforms: Floats) -> Floats:
    return core.risk.look_up(quantile_table(distribution, None), uniforms)


def _scale(df: float | None) -> core.risk.Scale:
    scales = core.risk.Scale
    return scales.uniform if df is None else scales.normal if df == np.inf else scales.student


@lru_cache(maxsize=128)
def quantile_table(distribution: Distribution, df: float | None) -> core.risk.Quantiles:
    """The quantile as a function of a t variable; of a normal one for infinite `df`, a uniform for None."""
    (distribution, ramps, base), nothing = distribution._ramps(), np.empty(0)
    with np.errstate(all="ignore"):
        steps = distribution._steps()
        if steps is None and distribution._has_rough_quantiles:
            steps = _fine_steps(distribution)
        if steps is None:
            return core.risk.Quantiles(_scale(df), _cubics(distribution, df), nothing, nothing, ramps, base)
    below = np.clip(np.cumsum(steps[1][:-1]), _FARTHEST_KEPT, 1)
    thresholds = below if df is None else special.ndtri(below) if df == np.inf else special.stdtrit(df, below)
    reachable = np.where(below < 1, thresholds, np.inf)
    return core.risk.Quantiles(_scale(df), nothing, steps[0], reachable, ramps, base)


def _fine_steps(distribution: Distribution) -> tuple[Floats, Floats]:
    """The quantile in the middle of each of many slices of probability, which narrow towards both ends."""
    tails = np.concatenate([np.arange(_SLICES // 2, 128, -1), 128 * 0.5 ** (np.arange(40 * 89) / 89), [0]])
    middles, masses = (tails[:-1] + tails[1:]) / (2 * _SLICES), -np.diff(tails) / _SLICES
    values = np.concatenate([distribution._ppf(middles[::-1]), distribution._isf(middles)])
    if not (np.abs(values) < _LARGEST).all():
        raise InputError(f"{distribution!r} has quantiles beyond {_LARGEST:g}, too large to simulate")
    return merged(values, np.concatenate([masses[::-1], masses]))


@lru_cache(maxsize=8)
def _nodes(df: float | None) -> tuple[Floats, NDArray[np.bool_], Floats]:
    """Four Chebyshev keys in each row; whether each is in the upper half; and its tail probability."""
    edges = np.array(core.risk.row_keys(_scale(df)))
    keys = edges[:-1, None] + np.diff(edges)[:, None] * _NODES
    if df is None:
        return keys, keys >= 1, np.where(keys >= 1, keys / core.risk.HALVES_APART, keys)
    if df == np.inf:
        scores = keys - core.risk.NORMAL_OFFSET
        return keys, scores > 0, special.ndtr(-np.abs(scores))
    upper = keys >= core.risk.STUDENT_OFFSET
    sizes = np.where(upper, keys, keys * core.risk.HALVES_APART) - core.risk.STUDENT_OFFSET
    return keys, upper, special.stdtr(df, -sizes)


def _cubics(distribution: Distribution, df: float | None) -> Floats:
    """For each row of keys, the cubic through the quantiles at its nodes; or one line for all."""
    if isinstance(distribution, Normal) and df == np.inf:
        return np.array([distribution.mean(), distribution.std()])
    keys, upper, tails = _nodes(df)
    values, kept = np.full_like(keys, np.nan), tails > _FARTHEST_KEPT
    values[kept & upper] = distribution._isf(tails[kept & upper])
    values[kept & ~upper] = distribution._ppf(tails[kept & ~upper])

    # Some SciPy quantile functions give out in the last few powers of ten.
    lost = ~(np.abs(values) < _LARGEST)
    if (tails[lost] > _FARTHEST_NEEDED).any():
        raise InputError(f"{distribution!r} has quantiles beyond {_LARGEST:g}, too large to simulate")
    rows = lost.any(axis=1)
    values[rows] = np.where(upper[rows], values[~lost].max(), values[~lost].min())

    # Newton's divided differences, then multiplied out.
    for order in range(1, 4):
        values[:, order:] = np.diff(values[:, order - 1 :]) / (keys[:, order:] - keys[:, :-order])
    for order in (2, 1, 0):
        values[:, order:3] -= keys[:, order, None] * values[:, order + 1 :]
    return values
