"""What a party pays as a function of the loss."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from deplife._base.checks import Floats
from deplife._saved import saved


@saved
@dataclass(frozen=True)
class Curve:
    """A continuous, non-decreasing, piecewise linear function.

    It passes through (xs, ys), and has one slope before the first knot and one after each.
    """

    xs: tuple[float, ...]
    ys: tuple[float, ...]
    slopes: tuple[float, ...]

    @classmethod
    def line(cls, slope: float, intercept: float = 0.0) -> "Curve":
        return cls((0.0,), (intercept,), (slope, slope))

    @classmethod
    def layer(cls, retention: float, limit: float) -> "Curve":
        if math.isinf(limit):
            return cls((retention,), (0.0,), (0.0, 1.0))
        return cls((retention, retention + limit), (0.0, limit), (0.0, 1.0, 0.0))

    @property
    def is_straight(self) -> bool:
        return min(self.slopes) == max(self.slopes) > 0

    @property
    def intercept(self) -> float:
        return float(self(np.zeros(1))[0])

    def remainder(self) -> "Curve":
        """The loss less this payment."""
        ys = [self.xs[0] - self.ys[0]]
        for start, stop, slope in zip(self.xs, self.xs[1:], self.slopes[1:], strict=False):
            ys.append(ys[-1] + (1 - slope) * (stop - start))
        return Curve(self.xs, tuple(ys), tuple(1 - slope for slope in self.slopes))

    def __call__(self, x: Floats) -> Floats:
        piece = np.searchsorted(self.xs, x, side="right")
        knot, slope = np.maximum(piece - 1, 0), np.take(self.slopes, piece)
        run = np.where(slope > 0, x - np.take(self.xs, knot), 0.0)
        return np.asarray(np.take(self.ys, knot) + slope * run)

    def inverse(self, y: Floats, side: Literal["left", "right"] = "right") -> Floats:
        """The greatest loss that pays at most y; or, on the left, the least that pays at least y."""
        piece = np.searchsorted(self.ys, y, side=side)
        knot, slope = np.maximum(piece - 1, 0), np.take(self.slopes, piece)
        x = np.take(self.xs, knot) + (y - np.take(self.ys, knot)) / np.where(slope > 0, slope, 1.0)
        return np.where(slope > 0, x, np.where(piece == 0, -np.inf, np.inf))

    def then(self, outer: "Curve") -> "Curve":
        """`outer` of this function's value."""
        reached = self.inverse(np.array(outer.xs))
        finite = np.isfinite(reached)
        xs, firsts = np.unique(np.concatenate([reached[finite], self.xs]), return_index=True)
        values = np.maximum.accumulate(np.concatenate([np.array(outer.xs)[finite], self.ys])[firsts])
        inner = np.take(self.slopes, np.searchsorted(self.xs, np.append(-np.inf, xs), side="right"))
        after = np.take(outer.slopes, np.searchsorted(outer.xs, values, side="right"))
        before = outer.slopes[int(np.searchsorted(outer.xs, values[0]))]
        slopes = inner * np.append(before, after)
        return Curve(tuple(xs.tolist()), tuple(outer(values).tolist()), tuple(slopes.tolist()))

    def rises(self) -> list[tuple[float, float, float, float]]:
        """Each rising piece's start, end, a knot on it, and slope. They add up to the curve less ys[0]."""
        ends = (-math.inf, *self.xs, math.inf)
        return [
            (ends[i], ends[i + 1], self.xs[max(i - 1, 0)], slope)
            for i, slope in enumerate(self.slopes)
            if slope > 0
        ]


IDENTITY = Curve.line(1.0)
