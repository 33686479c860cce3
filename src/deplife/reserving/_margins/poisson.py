"""The over-dispersed Poisson margin: amounts with variance φ times their mean, fitted by quasi-likelihood."""

import math

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife._fitting.jets import Jet, constant
from deplife._fitting.maximise import Maximum
from deplife.reserving._margins.design import require_predictable
from deplife.reserving._margins.margin_fit import MarginFit, Recipe
from deplife.reserving._margins.regression import Model
from deplife.reserving._triangles.triangle import Triangle


class MarginalTotals:
    """Means of any sign that are an origin's ultimate times a period's share: the chain ladder's."""

    def __init__(self, name: str, triangle: Triangle) -> None:
        self.name, self.triangle, increments = name, triangle, triangle.incremental
        self.observed = observed = ~np.isnan(increments)
        require_predictable(name, triangle, observed)
        self.present = np.append(observed.any(axis=1), observed.any(axis=0))
        self.cells, self.size = int(observed.sum()), int(self.present.sum()) - 1
        if self.cells <= self.size:
            raise InputError(f"{name}: {self.cells} cells are too few for {self.size + 1} parameters")
        if np.linalg.eigvalsh(_information(observed * 1.0)[np.ix_(self.present, self.present)])[1] < 1e-8:
            raise InputError(f"{name}: the observed cells fall into groups that share no row or column")
        factors = core.reserving.marginal_totals(np.argwhere(observed), increments[observed], *triangle.shape)
        if factors is None or np.abs(factors).max() > 1e11 * (1 + np.nansum(np.abs(increments))):
            raise InputError(
                f"{name}: the over-dispersed Poisson model has no finite fit, as when the amounts of a "
                "development period sum to zero and the next do not; predict takes such a triangle"
            )
        self.factors = factors
        self.means = np.outer(*np.split(factors, [triangle.shape[0]]))
        roots = np.sqrt(np.abs(self.means))
        self.pearson = np.divide(increments - self.means, roots, out=0 * increments, where=roots > 0)
        self.dispersion = float(np.nansum(self.pearson**2)) / (self.cells - self.size)

    @property
    def residuals(self) -> Floats:
        """A grid of Pearson's, over √φ."""
        exact = self.dispersion <= 1e-24 * np.abs(self.means).max()
        return self.pearson * (0.0 if exact else self.dispersion**-0.5)

    @property
    def scores(self) -> Floats:
        """The same with a mean square of 1."""
        return self.residuals * math.sqrt(self.cells / (self.cells - self.size))

    def describe(self, parameters: dict[str, float], errors: dict[str, float]) -> MarginFit:
        future, freedom = self.triangle._future, self.cells - self.size
        recipe = Recipe(
            "poisson",
            "log",
            self.observed,
            self.factors,
            scales=np.array([self.dispersion, freedom]),
            past_terms=np.argwhere(self.observed),
            future_terms=np.argwhere(future),
            past_bases=np.ones(self.cells),
            future_bases=np.ones(future.sum()),
        )
        return MarginFit(
            triangle=self.triangle,
            family="odp",
            parameters={**parameters, "phi": self.dispersion},
            std_errors={**errors, "phi": self.dispersion * math.sqrt(2 / freedom)},
            sigma=None,
            boundary=tuple(name for name, value in parameters.items() if value == -math.inf),
            loglik=math.nan,
            residuals=checks.frozen(self.residuals),
            predictions=checks.frozen(np.where(future, self.means, np.nan)),
            _size=self.size + 1,
            _cells=self.cells,
            _scores=self.scores,
            _recipe=recipe,
        )


class OverdispersedPoisson(Model):
    """With no likelihood, it has no free parameters in a joint fit: they stay at the chain ladder's."""

    def __init__(self, name: str, triangle: Triangle) -> None:
        self.exposure, self.totals = triangle._exposure(name), MarginalTotals(name, triangle)
        self.lines, self.scored = [name], [self.totals.observed]
        self.start, self.information = np.empty(0), np.empty((0, 0))
        factors, origins = self.totals.factors, triangle.shape[0]
        if (factors < 0).any() or not factors.any():
            k = int(np.argmin(factors))
            where = f"origin {triangle.origins[k]}" if k < origins else f"development {k - origins}"
            raise InputError(
                f"{name}: the increments of {where} have no positive sum, which a log link needs; "
                'bootstrap and margins="mack" take such a triangle'
            )

    def fit(self, optimizer: str) -> Maximum:
        return Maximum(self.start, 0.0, self.information)

    def loglik(self, x: Floats, at: int) -> list[Jet]:
        return []

    def scores(self, x: Floats, at: int) -> list[Jet]:
        return [constant(self.totals.scores[self.totals.observed], at)]

    def describe(self, x: Floats, covariance: Floats) -> list[MarginFit]:
        """The base is the first origin and period that have paid. One that has not gets minus infinity."""
        totals, triangle = self.totals, self.totals.triangle
        origins, paying = triangle.shape[0], totals.factors > 0
        row, column = int(np.argmax(paying)), origins + int(np.argmax(paying[origins:]))
        with np.errstate(divide="ignore"):
            logs = np.log(totals.factors / np.append(self.exposure, np.ones(triangle.shape[1])))
        effects = logs - np.repeat(logs[[row, column]], triangle.shape)
        # Without the base period, an origin's coefficient is ζ + α.
        paying[column] = False
        free, covariance = np.ix_(paying, paying), np.full((len(logs), len(logs)), np.nan)
        covariance[free] = totals.dispersion * np.linalg.inv(
            _information(totals.means * totals.observed)[free]
        )
        variances = np.diag(covariance).copy()
        variances[:origins] += covariance[row, row] - 2 * covariance[row, :origins]
        names = [*(f"alpha[{o}]" for o in triangle.origins), *(f"tau[{j}]" for j in range(triangle.shape[1]))]
        shown = [k for k in np.flatnonzero(totals.present) if k not in (row, column)]
        parameters = {"zeta": float(logs[row] + logs[column]), **{names[k]: float(effects[k]) for k in shown}}
        errors = np.sqrt(np.abs([covariance[row, row], *variances[shown]])).tolist()
        return [totals.describe(parameters, dict(zip(parameters, errors, strict=True)))]


def _information(weights: Floats) -> Floats:
    """Of an effect for every origin and every period, from a grid of the cells' weights."""
    return np.block([[np.diag(weights.sum(axis=1)), weights], [weights.T, np.diag(weights.sum(axis=0))]])
