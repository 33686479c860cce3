"""Uncertainty about the speed of settlement, which every margin takes to be the same for all origins.

A step's log factor is ln fⱼ × (1 + dᵢⱼ). d is a trend across origins, as in Meyers' changing settlement
rate, plus a random walk across them, plus a shock to each calendar period. These have normal priors and are
learnt from the chain ladder's residuals, so a noisy triangle leaves them wide and a smooth one pins them.
"""

from dataclasses import dataclass

import numpy as np

from deplife._base.checks import Floats, Indices
from deplife._saved import saved
from deplife.reserving._ladders.chain_ladder import ChainLadder
from deplife.reserving._margins.mack import Steps
from deplife.reserving._triangles.periods import MONTHS

# The priors' standard deviations, for a year. They were chosen on CAS triangles outside Meyers' 200.
TREND, WALK, SHOCK = 0.04, 0.03, 0.05
_LONGEST_YEARS = 10  # a longer history is allowed no more drift in all than this one


@saved
@dataclass(frozen=True, eq=False)
class Drift:
    """A normal distribution of what the drift adds to the future cells' log amounts."""

    mean: Floats
    loadings: Floats

    def shifts(self, scores: Floats) -> Floats:
        """Draws by cells, from standard normals with a column for each row of `loadings`."""
        shifts: Floats = scores @ self.loadings
        shifts += self.mean
        return shifts


def estimate_drift(ladder: ChainLadder) -> Drift:
    steps, future = Steps(ladder), ladder.triangle._future
    basis = _basis(ladder)
    # The factors have already absorbed each column's weighted mean of d.
    volumes = np.where(steps.counts > 0, steps.bases.sum(axis=0), 1.0)
    basis -= np.einsum("ij,ijk->jk", steps.bases / volumes, basis)
    growth = np.log(np.maximum(steps.factors, 1.0))
    slopes = (steps.bases * steps.factors * growth / steps.units)[steps.informative]
    centre, covariance = _posterior(
        slopes[:, None] * basis[steps.informative],
        steps.residuals[steps.informative],
        np.nonzero(steps.informative)[1],
    )
    # An increment moves with its own factor, and with the earlier future factors that it builds on.
    compounding = basis * (future * growth)[..., None]
    own = np.divide(growth, -np.expm1(-growth), out=np.ones_like(growth), where=growth > 0)
    effects = (basis * own[:, None] + np.cumsum(compounding, axis=1) - compounding)[future]
    return Drift(effects @ centre, (effects @ np.linalg.cholesky(covariance)).T)


def _basis(ladder: ChainLadder) -> Floats:
    """d in every cell for each of the independent standard normals that make it up."""
    triangle = ladder.triangle
    origin, diagonals = np.indices(triangle.shape)[0][..., None], triangle._diagonals[..., None]
    years = min(MONTHS[triangle.period] / 12, _LONGEST_YEARS / triangle.shape[0])
    calendar_years = np.floor((diagonals - triangle._valuation - 1) * years / triangle._ratio + 1e-9)
    trend = TREND * years * origin
    walk = WALK * np.sqrt(years) * (origin >= np.arange(1, triangle.shape[0]))
    return np.concatenate([trend, walk, SHOCK * (calendar_years == np.unique(calendar_years))], axis=2)


def _posterior(design: Floats, residuals: Floats, columns: Indices) -> tuple[Floats, Floats]:
    """A linear model with standard normal priors, in which each column's variance is found by EM.

    Mack's σ includes the drift, so it overstates the noise. It stays in as one observation's worth.
    """
    variances = np.ones(len(residuals))
    for _ in range(8):
        weighted = design.T / variances
        covariance = np.linalg.inv(np.eye(design.shape[1]) + weighted @ design)
        centre = covariance @ (weighted @ residuals)
        squares = (residuals - design @ centre) ** 2 + np.einsum("ck,ck->c", design @ covariance, design)
        variances = (np.bincount(columns, squares)[columns] + 1) / np.bincount(columns)[columns]
    return centre, (covariance + covariance.T) / 2
