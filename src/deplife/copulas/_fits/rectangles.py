"""Observations that are only known to lie in a rectangle: tied, or censored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife._saved import saved
from deplife.copulas._empirical import Sample, checked_flags, observations

MAX_FIT_DIM = 200


@saved
class Rectangles(NamedTuple):
    """Each value's interval, which may have no width. A censored value's runs up to 1."""

    lower: Floats
    upper: Floats
    censored: bool = False

    @property
    def log_areas(self) -> float:
        """What the likelihood has besides mean densities: a censored row is not divided by its area."""
        widths = self.upper - self.lower
        return float(np.log(widths[widths > 0]).sum()) if self.censored else 0.0


def checked_points(u: Sample) -> Floats:
    """A read-only copy of points that are strictly inside the unit cube."""
    points = observations("u", u, fewest=3, most_columns=MAX_FIT_DIM).copy(order="C")
    if not (points.min() > 0 and points.max() < 1):
        expected = "a number strictly between 0 and 1; pseudo_obs(x) turns data into such points"
        checks.require("u", points, (points > 0) & (points < 1), expected)
    points.setflags(write=False)
    return points


def checked_sample(
    u: Sample, lower: Sample | None, censored: ArrayLike | None
) -> tuple[Floats, Rectangles | None]:
    """The points, which for intervals are their middles, and the rectangles if any has a width."""
    if lower is None:
        points = checked_points(u)
        flags = None if censored is None else checked_flags(censored, points.shape, "u")
        if flags is None or not flags.any():
            return points, None
        return points, Rectangles(points, checks.frozen(np.where(flags, 1.0, points)), censored=True)
    if censored is not None:
        raise InputError("lower and censored are both given; expected one. A censored value's u can be 1")
    upper = checks.frozen(observations("u", u, fewest=3, most_columns=MAX_FIT_DIM))
    below = checks.frozen(observations("lower", lower, fewest=3, most_columns=MAX_FIT_DIM))
    if below.shape != upper.shape:
        raise InputError(f"lower has shape {below.shape}; expected that of u, {upper.shape}")
    advice = "; pseudo_intervals(x) gives lower, then u"
    checks.require("lower", below, (below >= 0) & (below < 1), f"a number from 0 to below 1{advice}")
    checks.require("lower", below, below <= upper, f"a number no larger than that in u{advice}")
    checks.require("u", upper, (upper > 0) & (upper <= 1), f"a number above 0 and at most 1{advice}")
    middles = checks.frozen(np.minimum((below + upper) / 2, 1 - 2**-53))
    return middles, Rectangles(below, upper) if (below < upper).any() else None


def sides_of(u: Floats, rectangles: Rectangles | None = None) -> Floats:
    """The columns as the kernels take them: values and their complements, of upper and then lower ends."""
    ends = [u] if rectangles is None else [rectangles.upper, rectangles.lower]
    sides = np.empty((u.shape[1], 2 * len(ends), len(u)))
    for k, end in enumerate(ends):
        sides[:, 2 * k] = end.T
        np.subtract(1, sides[:, 2 * k], out=sides[:, 2 * k + 1])
    return sides


def sample_of(sides: Floats) -> tuple[Floats, Rectangles | None]:
    """The way back."""
    upper, lower = sides[:, 0].T, sides[:, -2].T
    middles = np.clip((lower + upper) / 2, 1e-300, 1 - 2**-53)
    return middles, Rectangles(np.minimum(lower, upper), upper) if (lower < upper).any() else None


def pair_taus(sides: Floats, pairs: Sequence[tuple[int, int]]) -> Floats:
    """Kendall's tau of these pairs of columns; 0 where one is constant."""
    return np.nan_to_num(core.copula_fit.pair_taus(sides, pairs), copy=False)
