"""Lognormal margins whose cells share one draw of the effect along a diagonal, row or column."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from deplife._base.checks import Floats, Indices
from deplife._base.errors import InputError
from deplife._fitting.jets import Grouped, Jet, Selected, constant, group_sums, parameter
from deplife._saved import saved
from deplife.reserving._margins.cell_effect import EDGE, Location, integrated, log_scale, noise_quantiles
from deplife.reserving._margins.design import Design
from deplife.reserving._margins.effect import Effect
from deplife.reserving._margins.margin_fit import MarginFit
from deplife.reserving._margins.regression import (
    Model,
    joined,
    normal_logpdf,
    regression_fit,
    regression_recipe,
    require_noise,
)
from deplife.reserving._margins.shared_draws import SCORES, SharedDraws


@saved
class SharedEffect(Model):
    """Each line's coefficients and ln σ in turn, and then the spread that they have in common.

    Given a group's effect its cells are normal, so the effect meets the data only through their
    precision-weighted mean, and one integral for each group is exact.
    """

    def __init__(self, designs: Sequence[Design], effect: Effect) -> None:
        self.effect, self.locations = effect, [Location(design, effect) for design in designs]
        self.lines = [design.name for design in designs]
        rows, columns = np.indices(designs[0].triangle.shape)
        grids = {"calendar": designs[0].triangle._diagonals, "origin": rows, "development": columns}
        self.grid = grids[effect.by]
        self.seen = np.unique(np.concatenate([self.grid[design.observed] for design in designs]))
        self.groups = [np.searchsorted(self.seen, self.grid[design.observed]) for design in designs]
        self.counts = [np.bincount(groups, minlength=len(self.seen)).astype(float) for groups in self.groups]
        self.starts = np.cumsum([0, *(design.size + 1 for design in designs)]).tolist()
        self.scored = []
        for design, groups, counts in zip(designs, self.groups, self.counts, strict=True):
            design.require_cells(1 + effect._has_spread)
            if np.count_nonzero(counts) < 2 or counts.max() < 2:
                raise InputError(
                    f"{design.name}: an effect by {effect.by} needs several groups of several cells"
                )
            self.scored.append(design.spread_out(counts[groups]) > 1)
        self._first_guess()

    def loglik(self, x: Floats, at: int, lines: Sequence[int] | None = None) -> list[Jet]:
        lines = range(len(self.lines)) if lines is None else lines
        mean, log_error, present = self._group_means(x, at, lines)
        terms = [integrated(self.effect, mean, log_error, self._log_spread(x, at))]
        terms.append(normal_logpdf(constant(np.zeros(len(present)), at), log_error) * -1.0)
        for k in lines:
            residual, log_sigma = self._line(x, at, k)
            within = residual - Selected(mean, np.searchsorted(present, self.groups[k]))
            terms.append(normal_logpdf(within, log_sigma) + self.locations[k].log_jacobian)
        return terms

    def scores(self, x: Floats, at: int) -> list[Jet]:
        """Differences from the group's mean, from which the effect cancels whatever its distribution."""
        scores: list[Jet] = []
        for k, (groups, counts) in enumerate(zip(self.groups, self.counts, strict=True)):
            residual, log_sigma = self._line(x, at, k)
            mean = Grouped(residual, groups, len(counts)) * (1 / np.maximum(counts, 1))
            kept = np.flatnonzero(counts[groups] > 1)
            n = counts[groups[kept]]
            within = Selected(residual, kept) - Selected(mean, groups[kept])
            scores.append(within * np.sqrt(n / (n - 1)) * (log_sigma * -1.0).exp())
        return scores

    def describe(self, x: Floats, covariance: Floats) -> list[MarginFit]:
        effect, spread = self.effect, self._log_spread(x, 0).exp()
        s = spread.value.item()
        mean, log_error, _ = self._group_means(x, 0, range(len(self.lines)))
        widened = s * (self.locations[0].design.inflation if effect._has_spread else 1.0)
        quantiles = np.tile(effect._shift(SCORES, widened), (self.grid.max() + 1, 1))
        prior_width = float(np.ptp(np.interp([-1, 1], SCORES, quantiles[0])) / 2)
        log_means = np.full(len(quantiles), effect._log_mean(s))
        for group, centre, error in zip(self.seen, mean.value, np.exp(log_error.value), strict=True):
            quantiles[group], log_means[group] = _posterior(effect, s, centre, error)
        fits = []
        for k, (location, scores) in enumerate(zip(self.locations, self.scores(x, 0), strict=True)):
            design, at = location.design, self.starts[k]
            residual, log_sigma = self._line(x, 0, k)
            sigma, ahead, groups = (
                math.exp(log_sigma.value[0]),
                location.ahead(x, at),
                self.grid[design.future],
            )
            centres = log_means[groups] + sigma**2 / 2
            has_mean = bool(np.isfinite(centres).all())
            if not has_mean:
                fresh = noise_quantiles(effect, sigma, s, np.zeros(1))
                centres = np.where(np.isin(groups, self.seen), quantiles[groups, len(SCORES) // 2], fresh)
            slopes = -residual.jacobian
            by_group = -Grouped(residual, self.groups[k], len(self.seen)).jacobian
            leverage = by_group @ np.linalg.pinv(slopes.T @ slopes, hermitian=True) @ ahead.jacobian.T
            redrawn = prior_width if effect.by == "calendar" else None
            fits.append(
                regression_fit(
                    design,
                    x,
                    covariance,
                    {"sigma": log_sigma.exp(), **({"spread": spread} if effect._has_spread else {})},
                    at=at,
                    recipe=regression_recipe(
                        design, "lognormal", location.link, x[at : at + design.size], sigma
                    ),
                    family="lognormal",
                    effect=effect,
                    loglik=sum(float(term.value.sum()) for term in self.loglik(x, 0, [k])),
                    residuals=(residual.value - quantiles[self.grid[design.observed], len(SCORES) // 2])
                    / sigma,
                    scores=design.spread_out(scores.value, self.scored[k]),
                    predictions=np.exp(np.minimum(ahead.value + centres, 700)),
                    has_mean=has_mean,
                    boundary=("spread",) if effect._has_spread and s < EDGE * self.unit else (),
                    _shared=SharedDraws(quantiles, groups, self.seen, leverage, redrawn, effect._has_spread),
                )
            )
        return fits

    def _line(self, x: Floats, at: int, k: int) -> tuple[Jet, Jet]:
        return self.locations[k].residuals(x, at + self.starts[k]), parameter(x, at + self.starts[k + 1] - 1)

    def _log_spread(self, x: Floats, at: int) -> Jet:
        if not self.effect._has_spread:
            return constant(np.zeros(1), at)
        return log_scale(parameter(x, at + self.starts[-1]), self.unit)

    def _group_means(self, x: Floats, at: int, lines: Sequence[int]) -> tuple[Jet, Jet, Indices]:
        """The weighted mean residual of each group that these lines have, its ln error, and those groups."""
        present = np.flatnonzero(sum(self.counts[k] for k in lines))
        sums, weights = [], []
        for k in lines:
            residual, log_sigma = self._line(x, at, k)
            precision = (log_sigma * -2.0).exp()
            sums.append(Grouped(residual, np.searchsorted(present, self.groups[k]), len(present)) * precision)
            weights.append(precision * self.counts[k][present])
        weight = reduce(add, weights)
        return reduce(add, sums) * weight**-1.0, weight.log() * -0.5, present

    def _first_guess(self) -> None:
        blocks: list[Floats | float] = []
        starts, between = [], []
        for location, groups, counts in zip(self.locations, self.groups, self.counts, strict=True):
            coefficients, misses = location.least_squares(location.centre)
            means = (group_sums(groups, misses.value, len(counts)) / np.maximum(counts, 1))[groups]
            sigma = require_noise(location.design, misses.value - means, 1.0)
            starts += [*coefficients, math.log(sigma)]
            blocks += [misses.jacobian.T @ misses.jacobian / sigma**2, 2.0 * len(groups)]
            between.append(max(float(means.std()), sigma / 2) / location.slope)
        self.unit = min(float(np.mean(between)), 1.0)
        if self.effect._has_spread:
            starts.append(1.0)
            blocks.append(2.0 * len(self.seen))
        self.start, self.information = np.array(starts), joined(*blocks)


def _posterior(effect: Effect, spread: float, mean: float, error: float) -> tuple[Floats, float]:
    """The quantiles of a group's shift given its mean residual, and ln E exp(shift)."""
    from scipy import integrate, special

    # The prior's normal scores, refined where the likelihood lives, so that the narrower is resolved.
    coarse = np.linspace(-12, 12, 1201)
    scores = np.union1d(coarse, np.interp(mean + error * SCORES, effect._shift(coarse, spread), coarse))
    shifts = effect._shift(scores, spread)
    log_density = -(scores**2 + ((shifts - mean) / error) ** 2) / 2
    log_density -= log_density.max()
    mass = integrate.cumulative_trapezoid(np.exp(log_density), scores, initial=0)
    levels = np.clip(special.ndtr(SCORES), 1e-13, 1 - 1e-13)
    quantiles = np.interp(levels * mass[-1], mass, shifts)
    middle = quantiles[len(SCORES) // 2]
    tilted = integrate.trapezoid(np.exp(log_density + shifts - middle), scores)
    return quantiles, float(middle + math.log(tilted / mass[-1]))
