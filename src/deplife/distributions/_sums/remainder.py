"""The smooth part of a sum, on grids of every scale, each made when it is first asked for.

A sum up to x depends only on the claims up to x. So a short fine grid serves the lower quantiles and a long
coarse one the upper, and each is refined until it agrees with the grid of twice its step.
"""

import math
from collections.abc import Callable

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import warn
from deplife.distributions._sums.solved import resolution
from deplife.distributions._sums.terms import Terms

RATIO = 4.0  # of one window's reach to the next's
_FIRST_SIZE, _LARGEST_SIZE, _LARGEST_WITH_HIDDEN_ATOMS = 1 << 9, 1 << 20, 1 << 15


def _interpolated(table: Floats, places: Floats) -> Floats:
    """The cubic through the four entries around each place."""
    j = places.astype(np.intp)
    t, (a, b, c, d) = places - j, (table[j + k] for k in (-1, 0, 1, 2))
    return np.asarray(
        b + t * (c - b) + t * (t - 1) * ((a - 2 * b + c) * (2 - t) + (b - 2 * c + d) * (1 + t)) / 6
    )


class _Window:
    """The grids that end at `reach`. They serve the range from reach / RATIO up."""

    def __init__(self, terms: Terms, reach: float) -> None:
        self._terms, self._reach = terms, reach
        self._grids: dict[int, tuple[Floats, Floats]] = {}
        self._largest = _LARGEST_SIZE if terms.has_all_atoms else _LARGEST_WITH_HIDDEN_ATOMS
        self._size, error = self._converged()
        if error > (1e-5 if terms.has_all_atoms else 1e-2):
            warn(
                f"{self._size:,} steps are too coarse for this sum near {terms.origin + reach:.3g}, "
                f"where its probabilities are good only to about {error:.0e}"
            )

    def _converged(self) -> tuple[int, float]:
        noise, size = resolution(sum(term.count.mean() for term in self._terms.terms)), _FIRST_SIZE
        error = math.inf
        while True:
            y = self._reach * np.arange(size // RATIO, size + 1) / size
            coarse, size = self.below(y, size), 2 * size
            fine = self.below(y, size)
            errors, tail = np.abs(fine - coarse), np.abs(np.minimum(fine, self._terms.remainder - fine))
            # Digits beyond the promised six are given up as they get dearer.
            allowed = 5e-7 * tail + noise + 1e-12 * (size / 4096) ** 2
            before, error = error, float(errors.max())
            is_noise = size > 8192 and 0.8 * before < error < 1e-7  # in the claims' own probabilities
            if (errors < allowed).all() or is_noise or size >= self._largest:
                return size, error
            del self._grids[size // 2]

    def _grid(self, size: int) -> tuple[Floats, Floats]:
        if size not in self._grids:
            self._grids[size] = self._terms.on_grid(self._reach / size, size)
        return self._grids[size]

    def below(self, y: Floats, size: int = 0) -> Floats:
        size = size or self._size
        return _interpolated(self._grid(size)[0], y / self._reach * size + 2.5)

    def _density(self, y: Floats, size: int) -> Floats:
        return _interpolated(self._grid(size)[1], y / self._reach * size + 2)

    def density(self, y: Floats) -> Floats:
        """Near a corner of the density a grid is less accurate, so those points go on to finer ones."""
        result, todo, size = np.empty(y.size), np.arange(y.size), self._size
        while todo.size:
            near = np.minimum(y[todo] + self._reach / size * np.arange(-1.0, 2)[:, None], self._reach)
            fine = self._density(near, size)
            result[todo] = fine[1]
            rough = (
                np.abs(fine - self._density(near, size // 2)).max(axis=0)
                > 5e-7 * fine[1] + 1e-9 / self._reach
            )
            todo, size = todo[rough & (size < self._largest)], 2 * size
        return result


class Remainder:
    """Window k reaches `scale` × RATIO^k past the origin. Below the last that matters is a power law."""

    def __init__(self, terms: Terms, scale: float, exact_below: Callable[[Floats], Floats]) -> None:
        self._terms, self._scale, self._exact_below = terms, scale, exact_below
        self._windows: dict[int, _Window] = {}
        self._lowest, self._law = 1, None if terms.remainder else (0.0, 1.0)

    def reach(self, k: int) -> float:
        return self._scale * RATIO**k

    def _window(self, k: int) -> _Window:
        if k not in self._windows:
            self._windows[k] = _Window(self._terms, self.reach(k))
        return self._windows[k]

    def lowest(self, wanted: float) -> int:
        """The `wanted` window, or the lowest that there is."""
        while self._law is None and self._lowest > wanted:
            k = self._lowest - 1
            window, y = self._window(k), np.array([self.reach(k - 1)])
            mass = float(window.below(y)[0])
            if mass < 1e-13:
                self._law = 0.0, 1.0
            elif mass < 1e-9 * self._exact_below(self._terms.origin + y)[0] or k < -150:
                self._law = (
                    mass,
                    min(max(float(y[0] * window._density(y, window._size)[0]) / mass, 1e-3), 100),
                )
            self._lowest = k
        return int(max(wanted, self._lowest))

    def at(self, y: Floats, *, density: bool = False) -> Floats:
        """The distribution function or the density, y past the origin."""
        result, inside = np.zeros(y.size), np.flatnonzero(y > 0)
        if not self._terms.remainder or not inside.size:
            return result
        y = y[inside]
        places = np.ceil((np.log(y) - math.log(self._scale)) / math.log(RATIO) - 1e-12).astype(np.intp)
        lowest = self.lowest(places.min())
        for k in lowest + np.flatnonzero(np.bincount(places[places >= lowest] - lowest)):
            window = self._window(int(k))
            result[inside[places == k]] = (window.density if density else window.below)(y[places == k])
        if self._law is not None and (under := places < lowest).any():
            mass, power = self._law
            below = mass * (y[under] / self.reach(lowest - 1)) ** power
            result[inside[under]] = below * power / y[under] if density else below
        return np.clip(result, 0, np.inf if density else self._terms.remainder)
