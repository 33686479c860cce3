"""A total's whole distribution: grids that get coarser outwards, and then an estimate of the far tail."""

import math

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import warn
from deplife._saved import saved
from deplife.distributions import (
    Curve,
    Distribution,
    Exponential,
    Function,
    atom_expectations,
    excess,
    paid,
    step_integral,
)
from deplife.risk._aggregate.grid import round_step
from deplife.risk._aggregate.lattice import Lattice, SumOfClaims

_ANCHOR = 1e-9
_DOUBT = 1e-3
_SNAP = 1 + 1e-13


@saved
class SplicedLattice:
    """Atoms at `values`, with P(S > value) in `above`; beyond the last, `tail` with probability `beyond`."""

    def __init__(self, lattice: Lattice) -> None:
        total, self.finest = lattice.total, lattice
        self.least_tail = max(_ANCHOR * min(total.count.mean(), 1), 30 * lattice._resolution)
        values, masses, above = [lattice.values], [lattice.probabilities], [lattice._above[1:]]
        while lattice.mass_beyond > self.least_tail and values[-1][-1] < 1e100:
            end, left = values[-1][-1], above[-1][-1]
            # Close to the centre, the scatter that a coarse step adds would show.
            size = max(lattice.size if lattice.sf(end / 2) > 0.01 else 0, 1 << 16)
            lattice = total.lattice(step=round_step(16 * end / size, up=False), size=size)
            further = lattice.values > end
            values.append(lattice.values[further])
            above.append(np.minimum(lattice._above[1:][further], left))
            masses.append(-np.diff(above[-1], prepend=left))
        kept = np.flatnonzero(np.concatenate(masses) > 0)
        kept = kept[: np.searchsorted(-np.concatenate(above)[kept], -self.least_tail) + 1]
        self.values = np.clip(np.concatenate(values)[kept], *total.support())
        self.masses, self.above = np.concatenate(masses)[kept], np.concatenate(above)[kept]
        self._separate_zero(total)
        self.below = np.append(0.0, np.minimum(np.cumsum(self.masses), 1))
        self.above = np.append(1.0, self.above)
        self.tail, self._tail_error = self._far_tail(total)
        if self.tail is None:
            self.above[-1], self.below[-1] = 0.0, 1.0
        self.beyond = float(self.above[-1])

    def _separate_zero(self, total: SumOfClaims) -> None:
        """Keep the exact chance of no loss apart from the small losses that the grid puts at 0."""
        nothing = float(total.count.pgf(total.claim.cdf(0)))
        if self.values[0] == 0 and self.masses[0] > nothing + 1e-14 and self.values.size > 1:
            self.values = np.concatenate([[0, 1e-9 * self.values[1]], self.values[1:]])
            self.masses = np.concatenate([[nothing, self.masses[0] - nothing], self.masses[1:]])
            self.above = np.append(1 - nothing, self.above)

    def _far_tail(self, total: SumOfClaims) -> tuple[Distribution | None, float]:
        """The longer of an exponential tail and that of one large claim, with a guess at its error."""
        end, beyond, high = self.values[-1], self.above[-1], total.support()[1]
        if beyond == 0 or end >= high:
            return None, 0.0
        earlier = max(np.searchsorted(-self.above[1:], -10 * beyond) - 1, 0)
        fall = math.log(self.above[earlier + 1] / beyond)
        length = (
            (end - self.values[earlier]) / fall
            if fall > 0
            else float(total.claim.isf(0.5 * total.claim.sf(0)))
        )
        overshoot: Distribution = Exponential(1 / length)
        error = 0.2
        start = max(end - self.masses @ self.values, 0)
        if high == math.inf and (alone := total.count.mean() * total.claim.sf(start) / beyond) > 0.1:
            one_claim = excess(total.claim, start)
            if one_claim.mean() > length:
                overshoot, error = one_claim, min(abs(alone - 1), 1)
        return paid(overshoot, Curve.layer(0.0, high - end).then(Curve.line(1.0, end))), error

    def _check_tail_share(self, from_tail: float, whole: float) -> None:
        if from_tail * self._tail_error > _DOUBT * whole:
            warn(
                f"{from_tail / whole:.1%} of this figure comes from totals with a probability under "
                f"{self.least_tail:.0e}, whose distribution is extrapolated"
            )

    def _places(self, x: Floats) -> NDArray[np.intp]:
        return np.searchsorted(self.values, x * _SNAP, side="right")

    def cdf(self, x: Floats) -> Floats:
        return np.where(x > self.values[-1], 1 - self.sf(x), self.below[self._places(x)])

    def sf(self, x: Floats) -> Floats:
        result = self.above[self._places(x)]
        if self.tail is not None and (far := x > self.values[-1]).any():
            result[far] = self.beyond * self.tail._sf(x[far])
        return result

    def isf(self, q: Floats) -> Floats:
        places = np.searchsorted(-self.above[1:], -q * (1 + 1e-12))
        result = self.values[np.minimum(places, self.values.size - 1)]
        if self.tail is not None and (far := q < self.beyond).any():
            result[far] = self.tail._isf(q[far] / self.beyond)
        return result

    def ppf(self, q: Floats) -> Floats:
        places = np.minimum(np.searchsorted(self.below[1:], q / _SNAP), self.values.size - 1)
        return np.where(q < 0.5, self.values[places], self.isf(1 - q))

    def log_expect(self, log_g: Function, edges: Floats) -> Floats:
        with np.errstate(all="ignore"):
            result = atom_expectations(self.values, np.log(self.masses), log_g, edges)
            if self.tail is not None and edges[-1] > self.values[-1]:
                far = self.tail._log_expect(log_g, edges) + math.log(self.beyond)
                result = np.logaddexp(result, far)
                if edges[0] == -np.inf:  # else this is only a part of some figure
                    self._check_tail_share(np.exp(np.logaddexp.reduce(far) - np.logaddexp.reduce(result)), 1)
        return result

    def survival_integral(self, log_h: Function, low: float, high: float) -> float:
        end = self.values[-1]
        if self.tail is None or high <= end:
            return step_integral(self.values, self.above, log_h, low, high)
        near = step_integral(self.values, self.above, log_h, min(low, end), end)
        far = self.tail._survival_integral(lambda s: log_h(s + math.log(self.beyond)), max(low, end), high)
        self._check_tail_share(far, far + step_integral(self.values, self.above, log_h, 0, end))
        return near + far

    def steps(self) -> tuple[Floats, Floats]:
        if self.tail is None:
            return self.values, self.masses
        shares = 0.5 ** (np.arange(400) / 16)
        far = self.tail._isf(shares * 0.5 ** (1 / 32))
        return np.append(self.values, far), np.append(self.masses, -self.beyond * np.diff(shares, append=0))
