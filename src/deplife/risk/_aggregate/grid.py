"""Choosing a grid for a total, and putting its claims on it."""

import math
from typing import NamedTuple

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife.distributions import Count, Distribution

DISCRETISATIONS = ("mean", "rounding", "lower", "upper")

_USUAL_SIZE, _LONG_SIZE, _LARGEST_SIZE = 1 << 16, 1 << 18, 1 << 22
_WANTED_TAIL, _NEEDED_TAIL, _BODY_TAIL = 1e-10, 1e-4, 0.05
_NEGLIGIBLE = 1e-20


class _Reach(NamedTuple):
    end: float  # somewhat beyond the total's quantile
    claim_mean: float  # of a claim that is not zero, limited to where it matters
    claim_spread: float  # the root of what such a claim adds to the total's variance


def _reach(count: Count, claim: Distribution, tail: float) -> _Reach:
    """A cheap estimate: many ordinary claims, and one large one."""
    positive = float(claim.sf(0))
    mean, contagion = count._mean_and_contagion
    tail *= min(mean * positive, 1)
    with np.errstate(all="ignore"):
        largest = float(claim._isf(np.array([max(tail / count.mean(), 1e-300)]))[0])
        if not largest < 1e100:
            largest = min(claim.support()[1], float(claim._isf(np.array([1e-15 * positive]))[0]), 1e100)
    first, second = (float(claim.limited_moment(largest, order)) / positive for order in (1, 2))
    many = max(float(count.thinned(positive).isf(max(tail, 1e-15))), 1)
    scatter = math.sqrt(-2 * math.log(tail) * many * max(second - first * first, 0))
    end = min(many * first + scatter + largest, count.support()[1] * claim.support()[1])
    return _Reach(end, first, math.sqrt(max(second + contagion * positive * first * first, 1e-6 * second)))


def round_step(step: float, *, up: bool) -> float:
    """The next of 1, 2, 2.5 and 5 times a power of ten, so that round retentions lie on the grid."""
    power = math.floor(math.log10(step))
    steps = [float(f"{leading}e{power}") for leading in (0.5, 1, 2, 2.5, 5, 10, 20)]
    return min(s for s in steps if s >= step) if up else max(s for s in steps if s <= step)


def choose_grid(count: Count, claim: Distribution, step: float | None, size: int | None) -> tuple[float, int]:
    """Whichever of the step and the size is missing. Resolution comes before reach into a heavy tail."""
    if step is not None and size is not None:
        return step, size
    if count.mean() * claim.sf(0) < 1e-280:
        return step or 1.0, size or 1
    if math.isinf(count.mean()):
        raise InputError(f"count is {count!r}, whose mean is infinite; give the step and the size")
    body, needed, wanted = (_reach(count, claim, tail) for tail in (_BODY_TAIL, _NEEDED_TAIL, _WANTED_TAIL))
    if step is None:
        fine = min(body.end / 4000, 0.025 * body.claim_spread)
        span = claim._span()
        if span is not None and needed.end < span * (size or _LARGEST_SIZE // 4):
            step = span
        elif size is not None:
            step = round_step(max(needed.end, min(fine * size, wanted.end)) / max(size - 1, 1), up=True)
        elif wanted.end < round_step(fine, up=False) * (_USUAL_SIZE - 1):
            step, size = round_step(wanted.end / (_USUAL_SIZE - 1), up=True), _USUAL_SIZE
        else:
            affordable = min(needed.end / _LARGEST_SIZE, body.end / 1000)
            step = max(round_step(fine, up=False), round_step(affordable, up=True))
            added = min(step * step / 6, step * body.claim_mean) / body.claim_spread**2
            if added > 0.02 and step != span:
                warn(
                    f"the step of {step:g} is coarse beside the claims, and adds about {added:.0%} to the "
                    "total's variance; give a smaller step and a larger size"
                )
    if size is None:
        length = max(min(wanted.end / step, _LONG_SIZE - 1), min(needed.end / step, _LARGEST_SIZE - 1))
        size = max(1 << math.ceil(length).bit_length(), 256)
    return step, size


def require_no_negative(claim: Distribution, claims: float) -> None:
    if claim.support()[0] < 0 and (negative := float(claim.cdf(-1e-300))) * claims > 1e-9:
        raise InputError(
            f"a claim from {claim!r} is negative with probability {negative:.3g}; "
            "a lattice needs claims of 0 or more, though moments and rvs do not"
        )


def discretise(claim: Distribution, claims: float, step: float, size: int, how: str) -> Floats:
    """P(Y > j step) of the discretised claim Y, as far as it matters to a total of so many `claims`."""
    require_no_negative(claim, claims)
    low, high = claim.support()
    with np.errstate(all="ignore"):
        end = float(claim._isf(np.array([_NEGLIGIBLE / max(claims, 1)]))[0])
        end = end if 0 <= end < high and claim.sf(end) < _NEGLIGIBLE else max(high, 0)
        j = np.arange(int(min(size, end / step + 2)), dtype=np.float64)
        span = claim._span()
        if how == "rounding" or (
            span is not None and math.isclose(span / step, round(span / step), rel_tol=1e-12)
        ):
            return claim._sf((j + 0.5) * step)
        if how == "lower":
            return claim._sf((j + 1) * step * (1 - 1e-14))
        if how == "upper":
            return claim._sf(j * step * (1 + 1e-14))
        edges = np.append(j, j.size) * step
        above = np.where(edges[1:] <= low, 1.0, claim._areas(edges) / step)
        np.clip(above, 0, 1, out=above)
        # The running minimum is slow, and only rounding makes it needed.
        return above if (above[1:] <= above[:-1]).all() else np.minimum.accumulate(above)
