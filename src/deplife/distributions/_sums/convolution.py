"""The whole distribution of a sum of counts of claims: atoms, shifted claims, grids, and a far tail."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.value import settle
from deplife.distributions._base import Distribution
from deplife.distributions._discrete import atom_expectations, step_integral
from deplife.distributions._families.counts import Count
from deplife.distributions._inversion import just_below, quantiles
from deplife.distributions._quadrature import Function
from deplife.distributions._sums.panels import Panels
from deplife.distributions._sums.remainder import Remainder
from deplife.distributions._sums.solved import FarTail, LargeClaim, least_tail
from deplife.distributions._sums.terms import Terms

_FARTHEST = 1e100
_SNAP = 1e-13


class Convolution(Distribution):
    """The sum over `pairs` of a count of independent claims, which has the support `ends`.

    The claims of a count that is not fixed must not be negative.
    """

    _fields = ("pairs", "ends")
    pairs: tuple[tuple[Count, Distribution], ...]
    ends: tuple[float, float]
    _terms: Terms
    _remainder: Remainder
    _claim_means: list[float]
    _least: float

    def __init__(self, pairs: Sequence[tuple[Count, Distribution]], ends: tuple[float, float]) -> None:
        self._freeze(tuple(pairs), ends)
        with np.errstate(all="ignore"):
            terms = Terms(pairs)
            largest, first, second = np.array([term.rough_moments(0.05) for term in terms.terms]).T
            claims, many = np.array([_usual_and_high(count) for count, _ in pairs]).T
        scatter = 6 * math.sqrt(many @ np.maximum(second - first * first, 0))
        scale = min(many @ first + scatter + largest.max(), ends[1] - terms.origin) or 1.0
        settle(self, _terms=terms, _remainder=Remainder(terms, float(scale), self._exact_below))
        settle(self, _claim_means=first.tolist(), _least=least_tail(float(claims.sum())))

    def support(self) -> tuple[float, float]:
        return self.ends

    def _least_tail(self) -> float:
        return self._least

    def _atoms(self) -> tuple[Floats, Floats]:
        if not self._terms.has_all_atoms:
            raise InputError("the claims' atoms share no step, so pmf is not computed; use cdf")
        return self._terms.atoms

    def _pmf(self, x: Floats) -> Floats:
        atoms = self._terms.atoms
        if ((x > self._terms.origin) & (x < np.inf)).any():
            self._atoms()
        places = np.searchsorted(atoms.values, x := atoms.snapped(x, 10 * _SNAP))
        return np.where(np.append(atoms.values, np.nan)[places] == x, np.append(atoms.masses, 0)[places], 0.0)

    def _corners(self) -> Floats:
        shifted = [
            np.add.outer(x.values, term.claim._corners()[:512]).ravel() for term, x in self._terms.singles
        ]
        return np.concatenate([self._terms.atoms.values, *shifted])

    # Where the grids reach.

    def _exact_below(self, x: Floats) -> Floats:
        atoms = self._terms.atoms
        return atoms.below(atoms.snapped(x, _SNAP)) + sum(
            y.total(y.term.below, x) for y in self._terms.singles
        )

    def _near_cdf(self, x: Floats) -> Floats:
        return np.minimum(self._exact_below(x) + self._remainder.at(x - self._terms.origin), 1)

    def _smooth_above(self, x: Floats) -> Floats:
        singles = sum(single.total(single.term.above, x) for single in self._terms.singles)
        return singles + (self._terms.remainder - self._remainder.at(x - self._terms.origin))

    def _near_sf(self, x: Floats) -> Floats:
        atoms = self._terms.atoms
        above = np.minimum(atoms.above(atoms.snapped(x, _SNAP)) + self._smooth_above(x), 1)
        return np.where(x >= self.ends[1], 0.0, above)

    def _end_of(self, window: int) -> Floats:
        return np.array([self._terms.origin + self._remainder.reach(window)])

    @cached_property
    def _left_after(self) -> dict[int, float]:
        return {}

    def _outermost(self, x: float = math.inf, tail: float = 0.0) -> int:
        """The first window from 0 that holds x, or leaves no more than `tail`, or is the last."""
        k = 0
        while self._end_of(k)[0] < x and self._remainder.reach(k) < _FARTHEST:
            if k not in self._left_after:
                self._left_after[k] = float(self._near_sf(self._end_of(k))[0])
            if self._left_after[k] <= max(tail, self._least):
                break
            k += 1
        return k

    def _table(self, head: float, tail: float, fineness: int) -> Floats:
        """Points, with the atoms among them, from the quantile at `head` to the one with `tail` above it."""
        origin, first, last = self._terms.origin, 0, self._outermost(tail=tail)
        while (
            self._near_cdf(self._end_of(first - 1))[0] >= head and self._remainder.lowest(first - 1) < first
        ):
            first -= 1
        ends = [self._remainder.reach(k) for k in range(first - 1, last + 1)]
        y = np.linspace(ends[:-1], ends[1:], fineness).ravel()
        if self._near_cdf(self._end_of(first - 1))[0] >= head:
            y = np.concatenate([y, ends[0] * 0.25 ** np.arange(1, 300)])
        atoms = self._terms.atoms.values
        atoms = np.append(atoms[(atoms > origin + y.min()) & (atoms < origin + ends[-1])], origin)
        return np.unique(np.minimum(np.concatenate([origin + y, atoms, just_below(atoms)]), self.ends[1]))

    def _near_quantiles(self, below: Floats, above: Floats) -> Floats:
        origin = self._terms.origin
        result, start = np.full(below.size, origin), np.array([origin])
        past = np.where(
            below < 0.5,
            below * (1 - 1e-13) > self._near_cdf(start),
            above * (1 + 1e-13) < self._near_sf(start),
        )
        if past.any():
            table = self._table(below[past].min(), above[past].min(), 129 if below.size < 1000 else 4097)
            result[past] = quantiles(self._near_cdf, self._near_sf, table, below[past], above[past])
        return np.asarray(np.maximum(result, origin))

    # With the far tail.

    @cached_property
    def _end(self) -> float:
        return float(self._near_quantiles(np.array([1 - self._least]), np.array([self._least]))[0])

    @cached_property
    def far(self) -> FarTail | None:
        end = self._end
        if (beyond := float(self._near_sf(np.array([end]))[0])) <= 0:
            return None
        earlier = self._near_quantiles(np.array([1 - 10 * beyond]), np.array([10 * beyond]))[0]
        pairs = list(zip(self._terms.terms, self._claim_means, strict=True))
        gap = end - self._terms.origin - sum(min(term.count.mean(), 1e12) * mean for term, mean in pairs)
        large = [
            LargeClaim(term.count.mean(), term.claim, term.low + max(gap + term.is_fixed * mean, 0))
            for term, mean in pairs
        ]
        return FarTail.of(end, beyond, self.ends[1], (end - earlier) / math.log(10), large)

    def _pieced(self, x: Floats, near: Function, far: Function) -> Floats:
        """One formula up to the end, another after. The end is sought only if some point may be past it."""
        top = x.max(initial=-np.inf, where=x < np.inf)
        if top > self._terms.origin:
            reached = np.minimum(self._end_of(self._outermost(top)), top)
            top = top if reached[0] == top and self._near_sf(reached)[0] > self._least else self._end
        result, past = np.empty(x.size), (x > top) & (x > self._terms.origin) | (x == np.inf)
        result[~past] = near(x[~past])
        if past.any():
            result[past] = far(x[past])
        return result

    def _in_tail(self, figure: str, x: Floats) -> Floats:
        if (x == np.inf).all() or self.far is None:
            return np.zeros(x.size)
        return np.asarray(self.far.beyond * getattr(self.far.loss, figure)(x))

    def _cdf(self, x: Floats) -> Floats:
        return np.where(
            x >= self.ends[1], 1.0, self._pieced(x, self._near_cdf, lambda y: 1 - self._in_tail("_sf", y))
        )

    def _sf(self, x: Floats) -> Floats:
        return np.where(
            x < self.ends[0], 1.0, self._pieced(x, self._near_sf, lambda y: self._in_tail("_sf", y))
        )

    def _pdf(self, x: Floats) -> Floats:
        def near(y: Floats) -> Floats:
            singles = sum(single.total(single.term.claim._pdf, y) for single in self._terms.singles)
            return singles + self._remainder.at(y - self._terms.origin, density=True)

        return np.where(x > self.ends[1], 0.0, self._pieced(x, near, lambda y: self._in_tail("_pdf", y)))

    def _ppf(self, q: Floats) -> Floats:
        return self._quantiles(q, 1 - q)

    def _isf(self, q: Floats) -> Floats:
        return self._quantiles(1 - q, q)

    def _quantiles(self, below: Floats, above: Floats) -> Floats:
        result, near = np.full(below.size, self.ends[1]), above >= self._least
        result[near] = self._near_quantiles(below[near], above[near])
        if (past := ~near & (above > 0)).any():
            result[past] = self._end
            if self.far is not None and (past := past & (above < self.far.beyond)).any():
                result[past] = self.far.loss._isf(above[past] / self.far.beyond)
        return result

    @cached_property
    def _panels(self) -> Panels:
        origin, ends = (
            self._terms.origin,
            [self._remainder.reach(k) for k in range(-1, self._outermost() + 1)],
        )
        edges = np.concatenate([[origin, self._end], origin + np.linspace(ends[:-1], ends[1:], 17).ravel()])
        edges = np.unique(np.clip(np.append(edges, self._terms.atoms.values), origin, self._end))
        return Panels(self._smooth_above, edges, 0.03 * self._least)

    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values, masses = self._terms.atoms
            result = atom_expectations(values, np.log(masses), log_g, np.minimum(edges, self._end))
            result = np.logaddexp(result, self._panels.log_expect(log_g, edges))
            return result if self.far is None else self.far.added_expectations(result, log_g, edges)

    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        with np.errstate(all="ignore"):
            ends = np.array([self._terms.origin, math.inf if self.far else self._end])
            near = step_integral(ends, np.array([1.0, np.nan, 0.0]), log_h, low, high)
            near += self._panels.survival_integral(log_h, low, high, self._terms.atoms.above)
            if self.far is None or high <= self._end:
                return near
            far = self.far.survival_integral(log_h, low, high)
            self.far.check_share(
                far, far + self._panels.survival_integral(log_h, -np.inf, np.inf, self._terms.atoms.above)
            )
        return near + far


def _usual_and_high(count: Count) -> tuple[float, float]:
    """The mean number of claims, and a number that is seldom passed."""
    mean, std = count.mean(), count.std()
    if math.isinf(std):
        return min(mean, 1e6), max(float(count.isf(1e-3)), 1.0)
    return mean, min(mean + 6 * std, count.support()[1])
