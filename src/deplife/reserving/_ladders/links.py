"""A triangle's link ratios under a selection: their weights, their residuals, and Mack's tests."""

import math
from dataclasses import dataclass

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.lazy import pd
from deplife._base.result import Cells, Section, Summarised
from deplife._saved import saved
from deplife.reserving._ladders.projection import totals_of
from deplife.reserving._ladders.selection import POWERS, Selection
from deplife.reserving._triangles.triangle import Triangle


@dataclass(frozen=True)
class LadderTest(Summarised):
    """A test of one of the chain ladder's assumptions, with the statistic's moments if that holds.

    >>> paid = reserving.read_triangles(datasets.path("turkish_motor.csv"))["liability"]
    >>> test = reserving.chain_ladder(paid).calendar_test()
    >>> test.statistic, round(test.p_value, 2)
    (4.0, 0.42)
    """

    name: str
    statistic: float
    mean: float
    variance: float

    @property
    def p_value(self) -> float:
        """Two-sided, from the normal distribution. A small one speaks against the assumption."""
        return math.erfc(abs(self.statistic - self.mean) / math.sqrt(2 * self.variance))

    def _figures(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("statistic", "mean", "variance", "p_value")}

    def to_frame(self) -> "pd.DataFrame":
        """One row, so that several tests can be put in a table."""
        return pd.DataFrame(self._figures(), index=pd.Index([self.name], name="test"))

    def _sections(self) -> list[Section]:
        figures = self._figures()
        return [
            f"Mack's test for {self.name}",
            Cells(list(figures), [[f"{x:.4g}" for x in figures.values()]]),
        ]


@saved
class Links:
    """Grids by origin and step.

    Attributes:
        ratios: Every link from an amount other than zero, kept or not; NaN elsewhere.
        weights: Those of the kept links, and 0 elsewhere.
    """

    def __init__(self, triangle: Triangle, selection: Selection) -> None:
        totals = totals_of(triangle)
        self.triangle, self.power = triangle, POWERS[selection.average]
        self.kept = selection._kept(triangle, totals)[:, :-1]
        before, after = totals[:, :-1], totals[:, 1:]
        self.dropped = ~np.isnan(before + after) & ~self.kept
        self.ratios = after / np.where(before == 0, np.nan, before)
        self.weights = np.where(self.kept, self.weight_of(before), 0.0)

    def weight_of(self, amounts: Floats) -> Floats:
        return np.where(amounts == 0, 0.0, amounts**self.power)

    def factor_errors(self, sigmas: Floats) -> Floats:
        """The factors' standard errors."""
        volumes = np.abs(self.weights.sum(axis=0))
        noisy = np.maximum(self.weights, 0).sum(axis=0)
        errors: Floats = sigmas * np.sqrt(noisy) / np.where(volumes > 1e-14 * noisy, volumes, np.inf)
        return errors

    def residuals(self, factors: Floats, sigmas: Floats) -> Floats:
        misses = (self._counted() - factors) * np.sqrt(np.abs(self.weights))
        # Without scatter, a link is at its average; against a typed factor it has no scale.
        exact = np.where(np.abs(self._counted() - factors) < 1e-12, 0.0, np.nan)
        residuals: Floats = np.divide(misses, sigmas, out=exact, where=sigmas > 0)
        return residuals

    def calendar_test(self) -> LadderTest:
        ratios = self._counted()
        used = ~np.isnan(ratios).all(axis=0)
        sides = ratios[:, used] - np.nanmedian(ratios[:, used], axis=0) if used.any() else ratios[:, used]
        diagonals = self.triangle._diagonals[:, :-1][:, used]
        above, below = (
            np.bincount(diagonals[side], minlength=self.triangle._valuation + 1)
            for side in (sides > 1e-12, sides < -1e-12)
        )
        mean = variance = 0.0
        for n in filter(None, (above + below).tolist()):
            central = math.comb(n - 1, (n - 1) // 2) * n / 2**n
            expected = n / 2 - central
            mean += expected
            variance += n * (n - 1) / 4 - central * (n - 1) + expected - expected**2
        if variance <= 0:
            raise InputError("the calendar test needs a diagonal with two links off their steps' medians")
        return LadderTest("calendar effects", float(np.minimum(above, below).sum()), mean, variance)

    def correlation_test(self) -> LadderTest:
        ratios, total, weight = self._counted(), 0.0, 0
        for j in range(ratios.shape[1] - 1):
            pairs = ratios[:, j : j + 2]
            first, second = map(_centred_ranks, pairs[~np.isnan(pairs).any(axis=1)].T)
            if first.any() and second.any():
                total += (len(first) - 1) * float(np.corrcoef(first, second)[0, 1])
                weight += len(first) - 1
        if not weight:
            raise InputError("the correlation test needs two origins whose links differ in adjacent steps")
        return LadderTest("correlated steps", float(total / weight), 0.0, 1 / weight)

    def tests(self) -> dict[str, LadderTest]:
        """Those that the triangle is large enough for."""
        found = {}
        for name, test in (("calendar", self.calendar_test), ("correlation", self.correlation_test)):
            try:
                found[name] = test()
            except InputError:
                continue
        return found

    def _counted(self) -> Floats:
        return np.where(self.weights > 0, self.ratios, np.nan)


def _centred_ranks(values: Floats) -> Floats:
    """Ties, to within rounding, share their mean rank."""
    _, groups, counts = np.unique(values.round(12), return_inverse=True, return_counts=True)
    ranks: Floats = (np.cumsum(counts) - (counts + len(values)) / 2)[groups]
    return ranks
