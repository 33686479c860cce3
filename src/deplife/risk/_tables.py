"""Quantile functions as the tables that the C++ simulations look up."""

from functools import lru_cache

import numpy as np
from scipy import special

from deplife._checks import Floats
from deplife._errors import InputError
from deplife._runtime import core
from deplife.distributions import Distribution
from deplife.risk._derived import Payment

_NODES = 0.5 - 0.5 * np.cos((np.arange(4) + 0.5) * np.pi / 4)
_FARTHEST_NEEDED = 1e-13
_LARGEST = 1e100


def look_up(distribution: Distribution, uniforms: Floats) -> Floats:
    return core.risk.look_up(quantile_table(distribution, of_scores=False), uniforms)


@lru_cache(maxsize=32)
def quantile_table(distribution: Distribution, *, of_scores: bool) -> "core.risk.Quantiles":
    """The quantile as a function of a uniform, or of a standard normal score."""
    ramps, base, nothing = [], 0.0, np.empty(0)
    if isinstance(distribution, Payment):
        ramps, base = distribution.curve.rises(), distribution.curve.ys[0]
        distribution = distribution.loss
    with np.errstate(all="ignore"):
        steps = distribution._steps()
        if steps is None:
            return core.risk.Quantiles(
                of_scores, _cubics(distribution, of_scores), nothing, nothing, ramps, base
            )
    below = np.minimum(np.cumsum(steps[1][:-1]), 1)
    thresholds = special.ndtri(below) if of_scores else below
    return core.risk.Quantiles(of_scores, nothing, steps[0], thresholds, ramps, base)


def _cubics(distribution: Distribution, of_scores: bool) -> Floats:
    """For each row of keys, the cubic through the quantiles at four Chebyshev nodes."""
    edges = np.array(core.risk.row_keys(of_scores))
    keys = edges[:-1, None] + np.diff(edges)[:, None] * _NODES
    if of_scores:
        upper = keys > core.risk.SCORE_OFFSET
        tails = special.ndtr(-np.abs(keys - core.risk.SCORE_OFFSET))
    else:
        upper = keys >= 1
        tails = np.where(upper, keys / core.risk.UPPER_HALF_SCALE, keys)
    values = np.empty_like(keys)
    values[upper], values[~upper] = distribution._isf(tails[upper]), distribution._ppf(tails[~upper])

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
