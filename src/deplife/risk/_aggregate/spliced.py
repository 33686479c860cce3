"""A total's whole distribution as atoms: grids that get coarser outwards, and an estimate of the far tail."""

import math

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.value import settle
from deplife._saved import saved
from deplife.distributions import (
    Distribution,
    FarTail,
    Function,
    LargeClaim,
    atom_expectations,
    least_tail,
    step_integral,
)
from deplife.risk._aggregate.grid import round_step
from deplife.risk._aggregate.lattice import Lattice, SumOfClaims

_SNAP = 1 + 1e-13
_SIZE = 1 << 16
_JOIN = 1000  # the steps of a grid that a finer one replaces


def _finer(lattice: Lattice) -> list[Lattice]:
    """Ever finer grids, while the first steps of the last hold enough probability to matter."""
    total, grids = lattice.total, [lattice]
    nothing, span = total.count.pgf(total.claim.cdf(0)), total.claim._span() or 0.0
    # Claims with a density have their grid for simulations alone, which ask less.
    steps, unresolved = (_JOIN, 1e-6) if total._is_discrete else (50, 0.02)
    while (step := grids[-1].step) > max(span, 1e-130) and len(grids) < 40:
        if grids[-1].probabilities[:steps].sum() - nothing <= unresolved:
            break
        grids.append(
            total.lattice(step=max(round_step(_JOIN * step / (_SIZE - 2), up=True), span), size=_SIZE)
        )
    return grids[:0:-1]


def _coarser(lattice: Lattice, least: float) -> list[Lattice]:
    grids = [lattice]
    while lattice.mass_beyond > least and (end := lattice.values[-1]) < 1e100:
        # Close to the centre, the scatter that a coarse step adds would show.
        size = max(lattice.size if lattice.sf(end / 2) > 0.01 else 0, _SIZE)
        lattice = lattice.total.lattice(step=round_step(16 * end / size, up=False), size=size)
        grids.append(lattice)
    return grids


def _joined(finer: list[Lattice], coarser: list[Lattice]) -> tuple[Floats, Floats, Floats]:
    """The points of each grid past the last's end, their probabilities, and the probability above them."""
    grids = finer + coarser
    ends = [_JOIN * grid.step for grid in grids[1 : len(finer) + 1]] + [math.inf] * len(coarser)
    values: list[Floats] = []
    masses, above = [], []
    for grid, end in zip(grids, ends, strict=True):
        kept = (grid.values <= end) & (grid.values > (values[-1][-1] * _SNAP if values else -1))
        if not values:
            masses.append(grid.probabilities[kept])
            above.append(grid._above[1:][kept])
        elif kept.any():
            left = above[-1][-1]
            above.append(np.minimum(grid._above[1:][kept], left))
            masses.append(-np.diff(above[-1], prepend=left))
        values += [grid.values[kept]] if kept.any() else []
    return np.concatenate(values), np.concatenate(masses), np.concatenate(above)


def _zero_apart(
    total: SumOfClaims, values: Floats, masses: Floats, above: Floats
) -> tuple[Floats, Floats, Floats]:
    """Keep the exact chance of no loss apart from the small losses that the grid puts at 0."""
    nothing = float(total.count.pgf(total.claim.cdf(0)))
    if values[0] != 0 or masses[0] <= nothing + 1e-14 or values.size == 1:
        return values, masses, above
    values = np.concatenate([[0, 1e-9 * values[1]], values[1:]])
    return values, np.concatenate([[nothing, masses[0] - nothing], masses[1:]]), np.append(1 - nothing, above)


def _far_tail(total: SumOfClaims, values: Floats, masses: Floats, above: Floats) -> FarTail | None:
    end, beyond, high = float(values[-1]), float(above[-1]), total.support()[1]
    if beyond == 0 or end >= high:
        return None
    earlier = max(int(np.searchsorted(-above, -10 * beyond)) - 1, 0)
    fall = math.log(above[earlier] / beyond)
    length = (end - values[earlier]) / fall if fall > 0 else float(total.claim.isf(0.5 * total.claim.sf(0)))
    large = LargeClaim(total.count.mean(), total.claim, max(end - float(masses @ values), 0))
    return FarTail.of(end, beyond, high, length, [large])


@saved
class SplicedLattice(Distribution):
    """Atoms at `values`, from the grid `finest` and others; with `finer`, some for the lower quantiles."""

    _fields = ("finest", "finer")
    finest: Lattice
    values: Floats
    masses: Floats
    below: Floats  # P(S ≤ value), after a first 0
    above: Floats  # P(S > value), after a first 1
    far: FarTail | None

    def __init__(self, finest: Lattice, finer: bool) -> None:
        self._freeze(finest, finer)
        total, least = finest.total, least_tail(finest.total.count.mean())
        values, masses, above = _joined(_finer(finest) if finer else [], _coarser(finest, least))
        kept = np.flatnonzero(masses > 0)
        kept = kept[: np.searchsorted(-above[kept], -least) + 1]
        values, masses, above = _zero_apart(
            total, np.clip(values[kept], *total.support()), masses[kept], above[kept]
        )
        far = _far_tail(total, values, masses, above)
        below, above = np.append(0.0, np.minimum(np.cumsum(masses), 1)), np.append(1.0, above)
        if far is None:
            above[-1], below[-1] = 0.0, 1.0
        settle(self, values=values, masses=masses, below=below, above=above, far=far)

    def support(self) -> tuple[float, float]:
        return self.finest.total.support()

    def _least_tail(self) -> float:
        return least_tail(self.finest.total.count.mean()) if self.far else 0.0

    def _places(self, x: Floats) -> NDArray[np.intp]:
        return np.searchsorted(self.values, x * _SNAP, side="right")

    def _pmf(self, x: Floats) -> Floats:
        return self.finest.total._pmf(x)

    def _cdf(self, x: Floats) -> Floats:
        return np.where(x > self.values[-1], 1 - self._sf(x), self.below[self._places(x)])

    def _sf(self, x: Floats) -> Floats:
        result = self.above[self._places(x)]
        if self.far and (past := x > self.far.end).any():
            result[past] = self.far.beyond * self.far.loss._sf(x[past])
        return result

    def _isf(self, q: Floats) -> Floats:
        places = np.searchsorted(-self.above[1:], -q * (1 + 1e-12))
        result = self.values[np.minimum(places, self.values.size - 1)]
        if self.far and (past := q < self.far.beyond).any():
            result[past] = self.far.loss._isf(q[past] / self.far.beyond)
        return result

    def _ppf(self, q: Floats) -> Floats:
        places = np.minimum(np.searchsorted(self.below[1:], q / _SNAP), self.values.size - 1)
        return np.where(q < 0.5, self.values[places], self._isf(1 - q))

    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        with np.errstate(all="ignore"):
            near = atom_expectations(self.values, np.log(self.masses), log_g, edges)
            return self.far.added_expectations(near, log_g, edges) if self.far else near

    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        end = self.values[-1]
        if self.far is None or high <= end:
            return step_integral(self.values, self.above, log_h, low, high)
        near = step_integral(self.values, self.above, log_h, min(low, end), end)
        far = self.far.survival_integral(log_h, low, high)
        self.far.check_share(far, far + step_integral(self.values, self.above, log_h, 0, end))
        return near + far

    def _steps(self) -> tuple[Floats, Floats]:
        if self.far is None:
            return self.values, self.masses
        shares = 0.5 ** (np.arange(400) / 16)
        past = self.far.loss._isf(shares * 0.5 ** (1 / 32))
        return np.append(self.values, past), np.append(
            self.masses, -self.far.beyond * np.diff(shares, append=0)
        )
