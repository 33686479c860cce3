"""Integrals over a distribution that is known by its survival function alone, to the fourth order."""

import math

import numpy as np

from deplife._base.checks import Floats
from deplife.distributions._quadrature import Function, log_sums

_MOST_PANELS = 1 << 16
_ROOT_THIRD = math.sqrt(1 / 3)


def _with_middles(edges: Floats) -> Floats:
    x = np.repeat(edges, 2)[:-1]
    x[1::2] += np.diff(edges) / 2
    return x


class Panels:
    """Intervals within which the continuous, falling function `above` is all but a parabola.

    They are halved from `edges` until none holds much of the probability or of a tail, or under `least`.
    """

    def __init__(self, above: Function, edges: Floats, least: float) -> None:
        self._above, self._x = above, _with_middles(edges)
        self._heights = above(self._x)
        for _ in range(50):
            start, middle, end = self._heights[:-2:2], self._heights[1::2], self._heights[2::2]
            mass, tail = start - end, np.minimum(start, self._heights[0] - end + 1e-5)
            coarse = (mass > np.minimum(0.04 * tail, 0.002)) | (
                np.abs(start + end - 2 * middle) > 0.02 * mass
            )
            coarse &= (mass > least) & (np.diff(self._x[::2]) > 1e-11 * np.abs(self._x[1::2]))
            if not coarse.any() or mass.size > _MOST_PANELS:
                break
            self._x, self._heights = self._split(self._x[1::2][coarse])

    def _split(self, edges: Floats) -> tuple[Floats, Floats]:
        """The edges and middles after cuts at these points too, with their heights."""
        x = _with_middles(np.union1d(self._x[::2], edges[(edges > self._x[0]) & (edges < self._x[-1])]))
        places = np.searchsorted(self._x, x)
        heights, new = self._heights[places], self._x[places] != x
        if new.any():
            heights[new] = self._above(x[new])
        return x, np.minimum.accumulate(heights)

    def log_expect(self, log_g: Function, edges: Floats) -> Floats:
        """`Distribution._log_expect`, by two Gauss points in each panel under a straight density."""
        x, heights = self._split(edges)
        mass, lean = heights[:-2:2] - heights[2::2], 2 * heights[1::2] - heights[:-2:2] - heights[2::2]
        cells = np.searchsorted(edges, x[:-2:2], side="right") - 1
        kept = (mass > 0) & (cells >= 0) & (cells < edges.size - 1)
        sides = np.array([[-1.0], [1.0]])
        nodes = x[1::2] + sides * (_ROOT_THIRD / 2) * np.diff(x[::2])
        weights = mass / 2 + sides * np.clip(_ROOT_THIRD * lean, -0.499 * mass, 0.499 * mass)
        terms = np.log(weights[:, kept].ravel()) + log_g(nodes[:, kept].ravel())
        return log_sums(terms, np.tile(cells[kept], 2), edges.size - 1)

    def survival_integral(self, log_h: Function, low: float, high: float, level: Function) -> float:
        """∫ h(above + level) by Simpson's rule, where `level` changes only at the first edges."""
        x, heights = self._split(np.array([low, high]))
        kept = (x[:-2:2] >= low) & (x[2::2] <= high)
        three = np.array([heights[:-2:2], heights[1::2], heights[2::2]])[:, kept] + level(x[1::2][kept])
        values = np.exp(log_h(np.log(np.clip(three.ravel(), 0, 1)))).reshape(three.shape)
        return float(np.array([1, 4, 1]) @ values @ np.diff(x[::2])[kept] / 6)
