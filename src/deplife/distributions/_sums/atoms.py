"""The atoms of sums, found exactly, from lists of values whose probabilities may sum to less than 1."""

from typing import NamedTuple

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife.distributions._base import Distribution
from deplife.distributions._discrete import Discrete, merged, sums_above
from deplife.distributions._families.counts import Count

MOST_PAIRS = 1 << 20
_MOST_POINTS = 1 << 22
_NEGLIGIBLE = 1e-25


class Atoms(NamedTuple):
    values: Floats
    masses: Floats

    @classmethod
    def at(cls, value: float, mass: float) -> "Atoms":
        return cls(np.array([value]), np.array([mass])).over(0)

    @classmethod
    def of(cls, loss: Distribution) -> "Atoms | None":
        """None where they cannot be listed."""
        if loss._is_discrete and (steps := loss._steps()) is not None:
            span = loss._span()
            return cls(*merged(_tidy(np.rint(steps[0] / span) * span) if span else steps[0], steps[1]))
        try:
            return cls(*loss._atoms())
        except InputError:
            return None

    @property
    def mass(self) -> float:
        return float(self.masses.sum())

    def over(self, least: float) -> "Atoms":
        return Atoms(self.values[self.masses > least], self.masses[self.masses > least])

    def above(self, x: Floats) -> Floats:
        return sums_above(self.masses)[np.searchsorted(self.values, x, side="right")]

    def below(self, x: Floats) -> Floats:
        return np.append(0.0, np.cumsum(self.masses))[np.searchsorted(self.values, x, side="right")]

    def snapped(self, x: Floats, tolerance: float) -> Floats:
        """The points, with those that rounding has moved off an atom put back on it."""
        if self.values.size == 0:
            return x
        slack = tolerance * np.abs(self.values)
        places = np.minimum(np.searchsorted(self.values + slack, x), self.values.size - 1)
        return np.where(np.abs(x - self.values[places]) <= slack[places], self.values[places], x)


NONE = Atoms(np.empty(0), np.empty(0))


def _tidy(values: Floats, sizes: Floats | None = None) -> Floats:
    """Decimals as they would be typed, so that 0.1 + 0.2 is 0.3, given the `sizes` of what was added."""
    sizes = np.abs(values) if sizes is None else sizes
    scale = 10.0 ** np.maximum(12 - np.floor(np.log10(np.maximum(sizes, 1e-9))), 0)
    rounded = np.rint(values * scale) / scale
    return np.where(np.abs(rounded - values) <= 1e-15 * sizes, rounded, values)


def _from_grid(start: float, span: float, masses: Floats) -> Atoms:
    places = np.flatnonzero(masses > max(-2 * masses.min(), 2e-16 * masses.max()))
    return Atoms(_tidy(start + places * span, abs(start) + places * span), masses[places])


def _to_grid(atoms: Atoms, start: float, span: float) -> Floats:
    return np.bincount(np.rint((atoms.values - start) / span).astype(np.intp), atoms.masses).astype(
        np.float64
    )


def _span(*lists: tuple[Floats, float]) -> float | None:
    """A step on which each list of values lies, from its start."""
    return Discrete(np.concatenate([_tidy(x - start, np.abs(x) + abs(start)) for x, start in lists]))._span()


def convolved(first: Atoms | None, second: Atoms | None) -> Atoms | None:
    """The atoms of a sum; None if they are too many to list."""
    if any(atoms is not None and atoms.values.size == 0 for atoms in (first, second)):
        return NONE
    if first is None or second is None:
        return None
    (x, p), (y, q) = first, second
    if x.size * y.size <= MOST_PAIRS or min(x.size, y.size) == 1:
        sums = _tidy(np.add.outer(x, y).ravel(), np.add.outer(np.abs(x), np.abs(y)).ravel())
        return Atoms(*merged(sums, np.outer(p, q).ravel())).over(_NEGLIGIBLE)
    span = _span((x, x[0]), (y, y[0]))
    if span is None or np.ptp(x) + np.ptp(y) > span * _MOST_POINTS:
        return None
    from scipy import fft

    f, g = _to_grid(first, x[0], span), _to_grid(second, y[0], span)
    length = fft.next_fast_len(f.size + g.size, real=True)
    masses = fft.irfft(fft.rfft(f, length) * fft.rfft(g, length), length)
    return _from_grid(x[0] + y[0], span, masses[: f.size + g.size - 1])


def compounded(count: Count, atoms: Atoms | None) -> Atoms | None:
    """The atoms of a total, which it reaches when all its claims are atoms; None if they are too many."""
    fewest, most = count.support()
    if most == 0:
        return Atoms.at(0.0, 1.0)
    if atoms is None or fewest == most == 1:
        return atoms
    start = float(atoms.values[0]) if fewest == most and atoms.values.size else 0.0
    at_start = float(atoms.masses[atoms.values == start].sum())
    if at_start == atoms.mass or count.pgf(min(atoms.mass, 1)) < 1e-16:
        return Atoms.at(fewest * start, count.pgf(min(at_start, 1)))
    span = _span((atoms.values, start))
    many = min(float(count.thinned(min(atoms.mass - at_start, 1)).isf(1e-15)) + 2, most)
    if span is None or not many * (atoms.values[-1] - start) < span * _MOST_POINTS:
        return None
    from scipy import fft

    f = _to_grid(atoms, start, span)
    length = fft.next_fast_len(int(many * (f.size - 1)) + 1, real=True)
    with np.errstate(all="ignore"):
        masses = fft.irfft(np.exp(count._log_pgf(fft.rfft(f, length) - 1)), length)
    return _from_grid(fewest * start, span, masses)
