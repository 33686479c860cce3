"""Quantiles from a distribution function that has jumps and flat stretches."""

import numpy as np

from deplife._base.checks import Floats, Indices
from deplife.distributions._quadrature import Function

_NEAR = 1e-12
_ROUNDS = 200


def just_below(x: Floats) -> Floats:
    """Points so near to x that a quantile between the two is x."""
    return x - (_NEAR * np.abs(x) + 1e-300)


def quantiles(cdf: Function, sf: Function, table: Floats, below: Floats, above: Floats) -> Floats:
    """The least x with cdf(x) ≥ `below`, which is 1 − `above`; each half is solved in its own tail.

    The ascending `table` spans the answers, and holds each atom and the point `just_below` it.
    """
    result, lower = np.empty(below.size), below < 0.5
    if lower.any():
        result[lower] = _reaching(cdf, table, below[lower] * (1 - 1e-14))
    if not lower.all():
        result[~lower] = _reaching(lambda x: -sf(x), table, -above[~lower] * (1 + 1e-14) - 1e-300)
    return result


def _reaching(rising: Function, table: Floats, targets: Floats) -> Floats:
    """False position within the table's brackets, with Anderson and Björck's cure for a stuck end."""
    heights = np.maximum.accumulate(rising(table))
    places = np.searchsorted(heights, targets)
    result = table[np.minimum(places, table.size - 1)]
    todo: Indices = np.flatnonzero((places > 0) & (places < table.size))
    a, b, target = table[places[todo] - 1], result[todo], targets[todo]
    miss_a, miss_b = heights[places[todo] - 1] - target, heights[places[todo]] - target
    hit = np.zeros(todo.size, dtype=bool)
    for done in range(_ROUNDS):
        result[todo] = np.where(hit, b, np.maximum(a, b))
        going = ~hit & (np.abs(b - a) > 2 * (_NEAR * np.abs(b) + 1e-300))
        todo = todo[going]
        a, b, miss_a, miss_b, target = (x[going] for x in (a, b, miss_a, miss_b, target))
        if todo.size == 0:
            break
        # A flat stretch at the very target, or rounding noise, starves the secant.
        share = 0.5 if done > 6 and done % 2 else np.clip(miss_b / (miss_b - miss_a), 1e-9, 1 - 1e-9)
        x = b + share * (a - b)
        miss = rising(x) - target
        hit = (np.abs(miss) < 1e-11 * np.abs(target)) & (np.abs(miss) < 0.01 * np.abs(miss_b))
        crossed = (miss < 0) != (miss_b < 0)
        damping = np.where(np.abs(miss) < np.abs(miss_b), 1 - miss / np.where(miss_b == 0, 1, miss_b), 0.5)
        a, miss_a = np.where(crossed, b, a), np.where(crossed, miss_b, miss_a * damping)
        b, miss_b = x, miss
    return result
