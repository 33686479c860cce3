"""The margin in which the next cumulative amount is normal, with mean f C and variance σ² C."""

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._fitting.jets import Jet, constant
from deplife._fitting.maximise import Maximum
from deplife._saved import saved
from deplife.reserving._ladders.chain_ladder import NO_VARIANCE, ChainLadder, bridged, ladder_of
from deplife.reserving._margins.margin_fit import MarginFit, Recipe
from deplife.reserving._margins.regression import LOG_ROOT_TWO_PI, Model
from deplife.reserving._triangles.triangle import Triangle


@saved
class Steps:
    """A chain ladder's observed steps. Each grid holds a step in the cell where it ends."""

    def __init__(self, ladder: ChainLadder) -> None:
        triangle = ladder.triangle
        after = bridged(triangle.values) if triangle.is_cumulative else triangle.cumulative
        before = np.insert(after[:, :-1], 0, np.nan, axis=1)
        paired = ~np.isnan(before + after)
        self.factors = np.append(1.0, ladder.factors)
        self.sigmas = np.append(0.0, np.nan_to_num(ladder.sigmas))
        self.volumes = np.where(paired, before, 0.0).sum(axis=0)
        self.weighted = paired & (before > 0) & (self.volumes != 0)
        self.bases = np.where(self.weighted, before, 0.0)
        self.counts = self.weighted.sum(axis=0)
        # A lone step, or a column without scatter, is fitted exactly and says nothing about the noise.
        self.informative = self.weighted & (self.counts > 1) & (self.sigmas > 0)
        self.units = np.where(self.informative, self.sigmas * np.sqrt(self.bases), np.nan)
        self.residuals = (after - self.factors * before) / self.units


@saved
class Mack(Model):
    """It has no free parameters: they stay at the chain ladder's, so that its mean does too."""

    def __init__(self, name: str, triangle: Triangle) -> None:
        self.exposure, self.ladder = triangle._exposure(name), ladder_of(name, triangle)
        if np.isnan(self.ladder._errors).any():
            raise InputError(f"{name}: there are too few cells for a predictive distribution: {NO_VARIANCE}")
        self.steps = Steps(self.ladder)
        self.lines, self.scored = [name], [self.steps.informative]
        self.start, self.information = np.empty(0), np.empty((0, 0))

    def fit(self, optimizer: str) -> Maximum:
        return Maximum(self.start, self.total(self.start), self.information)

    def loglik(self, x: Floats, at: int) -> list[Jet]:
        steps = self.steps
        terms = -(steps.residuals**2) / 2 - np.log(steps.units / self.exposure[:, None]) - LOG_ROOT_TWO_PI
        return [constant(terms[steps.informative], at)]

    def scores(self, x: Floats, at: int) -> list[Jet]:
        return [constant(self.steps.residuals[self.steps.informative], at)]

    def describe(self, x: Floats, covariance: Floats) -> list[MarginFit]:
        steps, triangle = self.steps, self.ladder.triangle
        future, count = triangle._future, triangle.shape[1]
        names = [f"{symbol}[{j}]" for symbol in ("f", "sigma") for j in range(count - 1)]
        volumes = np.where(steps.counts > 0, np.abs(steps.volumes), np.nan)
        factor_errors = steps.sigmas * np.sqrt(steps.bases.sum(axis=0)) / volumes
        sigma_errors = steps.sigmas / np.sqrt(2 * np.where(steps.counts > 1, steps.counts - 1, np.nan))
        recipe = Recipe(
            "mack",
            "identity",
            steps.weighted,
            steps.factors,
            steps.sigmas,
            past_terms=np.argwhere(steps.weighted),
            future_terms=np.argwhere(future),
            past_bases=steps.bases[steps.weighted],
            future_bases=self.ladder.latest[np.nonzero(future)[0]],
            volumes=steps.volumes,
        )
        increments = np.diff(self.ladder.completed, axis=1, prepend=0.0)
        return [
            MarginFit(
                triangle=triangle,
                family="mack",
                parameters=dict(
                    zip(names, np.append(steps.factors[1:], steps.sigmas[1:]).tolist(), strict=True)
                ),
                std_errors=dict(
                    zip(names, np.append(factor_errors[1:], sigma_errors[1:]).tolist(), strict=True)
                ),
                sigma=None,
                loglik=self.total(x),
                residuals=checks.frozen(steps.residuals),
                predictions=checks.frozen(np.where(future, increments, np.nan)),
                _size=2 * int(steps.informative.any(axis=0).sum()),
                _cells=int(steps.informative.sum()),
                _scores=steps.residuals,
                _recipe=recipe,
            )
        ]
