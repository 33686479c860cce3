"""A sum taken apart by how many of its claims miss their atoms: none, one, or more.

With none it is on an atom, and with one it is a shifted copy of that claim. Both are known exactly, and they
hold every jump of the sum's distribution and density. The smoother remainder comes from grids.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import warn
from deplife.distributions._base import Distribution
from deplife.distributions._families.counts import Count
from deplife.distributions._sums.atoms import NONE, Atoms, compounded, convolved

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_NODES, _WEIGHTS = (_NODES[:, None] + 1) / 2, _WEIGHTS[:, None] / 2
_FIRST_CELLS = np.exp2(np.arange(-120, 15) / 3)
_MOST_SHIFTS = 512
_MOST_TERMS_WITH_SHIFTS = 32
_MARGIN = 32  # of cells at each end of a grid, as far as its signed weights reach
_TILT = 24.0
_WIDEST_LEFT_TAIL = 2000  # in interquartile ranges


class Term:
    """A `count` of copies of a `claim`, whose grids start at `low`. Its `atoms` are followed exactly."""

    def __init__(self, count: Count, claim: Distribution) -> None:
        self.count, self.claim = count, claim
        self.is_fixed = count.support()[0] == count.support()[1]
        self.low = self._start() if self.is_fixed else 0.0
        listed = Atoms.of(claim)
        self.has_all_atoms, self.atoms = listed is not None, listed or NONE
        self.knots = np.union1d(claim._knots, self.atoms.values) - self.low
        if listed is None:
            self.keep_lowest_atom()

    def keep_lowest_atom(self) -> None:
        if not self.has_all_atoms or (self.atoms.values != self.low).any():
            self.has_all_atoms, self.atoms = False, Atoms.at(self.low, self.claim.cdf(self.low))

    def _start(self) -> float:
        low = self.claim.support()[0]
        least, first, median, third = self.claim._ppf(np.array([1e-13, 0.25, 0.5, 0.75]))
        if low > -math.inf:
            return float(least if median - low > 30 * (third - first) > 0 else low)
        low = float(np.fmax(least, median - _WIDEST_LEFT_TAIL * (third - first or math.inf)))
        if (lost := self.claim.cdf(low)) > 1e-6:
            warn(f"the lower tail of {self.claim!r} is so long that the sum's is good only to {lost:.0e}")
        return low

    @cached_property
    def rest(self) -> float:
        """The chance that a claim misses the atoms."""
        if self.has_all_atoms and self.claim._is_discrete:
            return 0.0
        return max(float(self.above(np.array([self.low]))[0]), 0.0)

    def above(self, x: Floats) -> Floats:
        """The chance that a claim misses the atoms and is over x."""
        x = self.atoms.snapped(x, 1e-11)
        return self.claim._sf(x) - self.atoms.above(x)

    def below(self, x: Floats) -> Floats:
        x = self.atoms.snapped(x, 1e-11)
        return self.claim._cdf(x) - self.atoms.below(x)

    def survival(self, y: Floats) -> Floats:
        """The chance that a claim is over `low` by more than y."""
        return self.claim._sf(self.low + y) if self.rest else self.atoms.above(self.low + y)

    def rough_moments(self, tail: float) -> tuple[float, float, float]:
        """The largest claim that a total reaches with this probability, and two moments limited to it."""
        chance = float(self.survival(np.zeros(1))[0])
        share = tail * min(1 / min(self.count.mean(), 1e12), chance)
        largest = (
            min(max(float(self.claim._isf(np.array([share]))[0]) - self.low, 0), 1e100) if share else 0.0
        )
        edges = np.unique(np.clip(np.append(self.knots, [0, largest]), 0, largest))
        y = edges[:-1] + np.diff(edges) * _NODES
        areas = np.diff(edges) * _WEIGHTS * self.survival(y.ravel()).reshape(y.shape)
        return largest, float(areas.sum()), float(2 * (y * areas).sum())


class Single(NamedTuple):
    """The sums in which one claim of `term` misses its atoms, and the others add up to one of `shifts`."""

    term: Term
    shifts: Atoms

    def total(self, figure: Callable[[Floats], Floats], x: Floats) -> Floats:
        values, masses = self.shifts
        parts = np.array_split(x, x.size * values.size // (1 << 20) + 1)
        moved = (np.subtract.outer(part, values) for part in parts)
        return np.concatenate([np.maximum(figure(y.ravel()), 0).reshape(y.shape) @ masses for y in moved])


def _chance(count: Count, less_one: Any) -> Any:
    return np.exp(count._log_pgf(np.asarray(less_one, dtype=np.complex128)))


class Terms:
    """The sum's `atoms`, its `singles`, and the probability of the `remainder`, which starts at `origin`."""

    def __init__(self, pairs: Sequence[tuple[Count, Distribution]]) -> None:
        self.terms = [Term(count, claim) for count, claim in pairs]
        self.origin = math.fsum(term.count.support()[0] * term.low for term in self.terms)
        each = [compounded(term.count, term.atoms) for term in self.terms]
        if (atoms := _sum_of(each)) is None:
            for term in self.terms:
                term.keep_lowest_atom()
            each = [compounded(term.count, term.atoms) for term in self.terms]
        self.atoms = atoms or _sum_of(each) or NONE
        self.has_all_atoms = all(term.has_all_atoms for term in self.terms)
        self.singles = [] if len(each) > _MOST_TERMS_WITH_SHIFTS else self._singles(each)
        exact = self.atoms.mass + sum(term.rest * shifts.mass for term, shifts in self.singles)
        self.remainder = 1 - exact if exact < 1 - 1e-13 else 0.0

    def _singles(self, each: list[Atoms | None]) -> list[Single]:
        singles = []
        for i, term in enumerate(self.terms):
            if term.rest and 0 < (claims := term.count.mean()) < math.inf:
                shifts = _sum_of([compounded(term.count._others(), term.atoms), *each[:i], *each[i + 1 :]])
                if shifts is not None and claims * shifts.mass > 1e-15:
                    values, masses = shifts.over(1e-16 * shifts.mass)
                    if values.size <= _MOST_SHIFTS:
                        singles.append(Single(term, Atoms(values, claims * masses)))
        return singles

    def on_grid(self, step: float, size: int) -> tuple[Floats, Floats]:
        """The remainder's distribution function at (j − 2.5) steps, and its density at (j − 2) steps."""
        from scipy import fft

        # Tilting damps what wraps round. A long transform keeps it from magnifying the rounding error.
        length, cells = 4 * size, size + _MARGIN
        damping = np.exp(np.arange(-_MARGIN, cells + 1) * (-_TILT / length))
        log_z = -(_TILT + 2j * np.pi * np.arange(length // 2 + 1)) / length
        difference = -np.expm1(-log_z) * damping[_MARGIN + 1]

        def less_one(survival: Callable[[Floats], Floats], knots: Floats, lacking: float) -> NDArray[Any]:
            above, beyond = _spread(survival, knots / step, step, cells)
            return np.asarray(
                difference * fft.rfft(above * damping[_MARGIN - 1 :], length) - beyond - lacking
            )

        whole: Any = 1.0
        exact: Any = float(self.remainder < 1)
        single: Any = 0.0
        for term in self.terms:
            claim = less_one(term.survival, term.knots, 0.0)
            whole = whole * _chance(term.count, claim)
            if self.remainder == 1:
                continue
            atoms: Any = term.atoms.mass - 1
            if (places := term.atoms.values - term.low).any():
                atoms = less_one(Atoms(places, term.atoms.masses).above, places, -atoms)
            own = _chance(term.count, atoms)
            single = single * own
            if any(term is kept for kept, _ in self.singles):
                single = single + exact * term.count.mean() * _chance(term.count._others(), atoms) * (
                    claim - atoms
                )
            exact = exact * own
        cyclic = fft.irfft(whole - exact - single, length)
        masses = np.concatenate([cyclic[-_MARGIN:], cyclic[: cells + 1]]) / damping
        below = np.cumsum(masses)[:-1] + np.diff(masses) / 24
        return below[_MARGIN - 3 : _MARGIN + size + 4], masses[_MARGIN - 2 : _MARGIN + size + 5] / step


def _sum_of(each: Sequence[Atoms | None]) -> Atoms | None:
    if any(atoms is not None and atoms.values.size == 0 for atoms in each):
        return NONE
    return reduce(convolved, each)


def _spread(
    survival: Callable[[Floats], Floats], knots: Floats, step: float, cells: int
) -> tuple[Floats, float]:
    """The weight over each point from −1 on, of the claims that the grid holds; and the others' probability.

    A claim is shared among its four nearest points as in cubic interpolation. That keeps three moments, so
    the error falls with the fourth power of the step, and still falls when claims are far smaller than it.
    """
    inner = np.concatenate([knots[(knots > 0) & (knots < cells)], _FIRST_CELLS])
    edges = np.union1d(np.arange(cells + 1.0), inner)
    cell, widths = edges[:-1].astype(np.intp), np.diff(edges)
    t = edges[:-1] - cell + widths * _NODES
    heights = survival(np.append((cell + t) * step, cells * step))
    areas = (heights[:-1].reshape(t.shape) - heights[-1]) * (widths * _WEIGHTS)
    area, first, second = (np.bincount(cell, x.sum(axis=0), cells) for x in (areas, t * areas, t * t * areas))
    above = np.zeros(cells + 2)
    above[:-2] += second / 2 - first + area / 3
    above[1:-1] += 5 * area / 6 + first - second
    above[2:] += second / 2 - area / 6
    return above, float(heights[-1])
