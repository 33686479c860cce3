"""Integrals of non-negative functions on the log scale, which tell a divergent tail from a long one.

SciPy's integrators return a finite number for a divergent integral, and lose a slowly converging
one. Here an infinite range is cut into panels that double in width up to about 1e150, and what lies
past the last is judged from the way their contributions grow or shrink.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import ConvergenceError

Function: TypeAlias = Callable[[Floats], Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_FARTHEST = 1e150  # densities square their argument
_UNDERFLOW = -700.0
_AIM = 1e-13
_ACCEPTABLE = 1e-6
_ROUNDS = 60
_PANELS_AT_ONCE = 1 << 15


def doubling_knots(centre: float, scale: float) -> Floats:
    """Points on both sides of `centre`, at distances that double from `scale`."""
    distances = np.exp2(np.arange(np.floor(np.log2(scale)), np.log2(_FARTHEST)))
    return np.concatenate([centre - distances[::-1], [centre], centre + distances])


def log_sums(terms: Floats, cells: NDArray[np.intp], count: int) -> Floats:
    """ln Σ exp(terms) within each of `count` cells."""
    peak = np.full(count, -np.inf)
    np.maximum.at(peak, cells, terms)
    shift = np.where(np.isfinite(peak), peak, 0.0)
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(shift + np.log(np.bincount(cells, np.exp(terms - shift[cells]), count)))


def log_integrals(
    log_weight: Function, log_integrand: Callable[[Floats, Floats], Floats], edges: Floats, knots: Floats
) -> Floats:
    """ln ∫ exp(log_integrand(x, log_weight(x))) dx between each pair of ascending `edges`.

    The outer edges may be infinite; `knots` must then double their way there. The weight is a
    density or a survival function, and is believed only as far as it can be computed.
    """

    def log_f(x: Floats) -> Floats:
        weight = log_weight(x)
        return np.where(weight == -np.inf, -np.inf, log_integrand(x, weight))

    with np.errstate(all="ignore"):
        knots = knots[(knots > edges[0]) & (knots < edges[-1])]
        finite = edges[np.isfinite(edges)]
        middle = int(np.argmin(np.abs(knots - np.median(knots)))) if knots.size else 0
        if finite.size and np.isfinite(edges[0]) != np.isfinite(edges[-1]):
            middle = 0 if np.isfinite(edges[0]) else knots.size
        left, right = knots[:middle][::-1], knots[middle:]
        if edges[0] == -np.inf:
            left = left[: _reach(log_weight, log_integrand, left)]
        if edges[-1] == np.inf:
            right = right[: _reach(log_weight, log_integrand, right)]
        points = np.unique(np.concatenate([left, right, finite]))
        count = edges.size - 1
        cells = np.searchsorted(edges, points[:-1], side="right") - 1
        panels = _refined(log_f, points[:-1], points[1:], cells, count)
        result = log_sums(panels, cells, count)
        total = np.logaddexp.reduce(result)
        for end, outward, cell in (
            (edges[0], left, np.searchsorted(edges, -np.inf, side="right") - 1),
            (edges[-1], right, np.searchsorted(edges, np.inf) - 1),
        ):
            if np.isinf(end) and 0 <= cell < count:
                result[cell] = np.logaddexp(result[cell], _remainder(log_f, outward[-4:], total))
        return result


def _reach(log_weight: Function, log_integrand: Callable[[Floats, Floats], Floats], outward: Floats) -> int:
    """How many of the points on the way to infinity come before the integrand breaks down."""
    weight = log_weight(outward)
    usable = np.isfinite(weight)
    if not usable.all():  # the logarithm of a number that underflows, whose last values have few digits
        usable &= weight > _UNDERFLOW
    usable &= log_integrand(outward, weight) < np.inf
    if not usable.any():
        return 0
    first = int(np.argmax(usable))
    return outward.size if usable[first:].all() else first + int(np.argmin(usable[first:]))


def _remainder(log_f: Function, last: Floats, log_total: float) -> float:
    """ln of the integral past the `last` doubling points: a geometric series, nothing, or infinity."""
    if last.size < 4:
        return -np.inf
    low, high = np.minimum(last[:-1], last[1:]), np.maximum(last[:-1], last[1:])
    at_end = float(log_f(last[-1:])[0] + np.log(high[-1] - low[-1]))
    if at_end == -np.inf or at_end < log_total - 50:
        return -np.inf
    panels = _refined(log_f, low, high, np.zeros(3, np.intp), 1)
    before, growth = np.diff(panels)
    steady = abs(growth - before) < 1e-7
    if growth > -1e-10 and (steady or not growth < before):
        return np.inf
    if steady:
        return float(panels[-1] - np.log(np.expm1(-growth)))
    if growth < 0 and at_end - np.log(-np.expm1(growth)) < log_total + np.log(_ACCEPTABLE):
        return -np.inf
    raise ConvergenceError(
        f"an integral has not settled by {last[-1]:.3g}, past which its terms cannot be computed"
    )


def _rule(log_f: Function, low: Floats, high: Floats) -> Floats:
    result = np.empty(low.size)
    for start in range(0, low.size, _PANELS_AT_ONCE):
        part = slice(start, start + _PANELS_AT_ONCE)
        half = 0.5 * (high[part] - low[part])
        x = low[part] + half * (1 + _NODES[:, None])
        values = log_f(x.ravel()).reshape(x.shape)
        if np.isnan(values).any():
            raise ConvergenceError(f"a function being integrated is NaN at {x[np.isnan(values)][0]:.6g}")
        peak = values.max(axis=0)
        shift = np.where(np.isfinite(peak), peak, 0.0)
        result[part] = shift + np.log(_WEIGHTS @ np.exp(values - shift)) + np.log(half)
    return result


def _refined(log_f: Function, low: Floats, high: Floats, cells: NDArray[np.intp], count: int) -> Floats:
    """ln of each panel's integral, by halving until the error is negligible within the panel's cell."""
    size = low.size
    settled, owners = np.full(size, -np.inf), np.arange(size)
    whole = _rule(log_f, low, high)
    for done in range(_ROUNDS):
        middle = 0.5 * (low + high)
        halves = _rule(log_f, np.concatenate([low, middle]), np.concatenate([middle, high])).reshape(2, -1)
        both = np.logaddexp(halves[0], halves[1])
        panels = np.logaddexp(settled, log_sums(both, owners, size))
        totals = log_sums(panels, cells, count)
        log_error = np.maximum(both, whole) + np.log(-np.expm1(-np.abs(both - whole)))
        total = totals[cells[owners]]
        # A logarithm of size L is itself only good to L units in the last place.
        rough = (log_error > total + np.log(_AIM * (1 + 0.01 * np.abs(total)))) & (np.abs(total) < 1e12)
        if not rough.any():
            break
        if done == _ROUNDS - 1 or rough.sum() > max(size, 4096):
            if np.logaddexp.reduce(log_error[rough]) > np.logaddexp.reduce(totals) + np.log(_ACCEPTABLE):
                raise ConvergenceError(f"an integral is too rough to compute near {low[rough][0]:.6g}")
            break
        settled = np.logaddexp(settled, log_sums(both[~rough], owners[~rough], size))
        low, high = np.concatenate([low[rough], middle[rough]]), np.concatenate([middle[rough], high[rough]])
        whole, owners = halves[:, rough].ravel(), np.tile(owners[rough], 2)
    return np.asarray(panels)
