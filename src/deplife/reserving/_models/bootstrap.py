"""Bootstraps: of a fitted model, and of the chain ladder's residuals. Both run in C++."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from deplife import copulas
from deplife._base import checks
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.chunks import chunks
from deplife._base.errors import ConvergenceError, InputError, warn
from deplife._base.lazy import special
from deplife._base.runtime import core
from deplife._saved import saved
from deplife.reserving._ladders.chain_ladder import ladder_of
from deplife.reserving._margins.cell_effect import noise_quantiles
from deplife.reserving._margins.effect import log_gamma_quantiles
from deplife.reserving._margins.margin_fit import MarginFit, lapack
from deplife.reserving._margins.poisson import MarginalTotals
from deplife.reserving._models.dependence import FittedCopula
from deplife.reserving._models.distribution import MAX_DRAWS, ReserveDistribution, distribution
from deplife.reserving._models.drift import Drift, estimate_drift
from deplife.reserving._models.lines import Lines, counted_twice, left_out, require_alike
from deplife.reserving._models.simulation import Simulation, places
from deplife.reserving._triangles.triangle import Triangle, named_lines

_KINDS = ("normal", "lognormal", "gamma", "mack", "poisson")
_LINKS = ("identity", "log", "inverse")
_TABLE_SCORES = np.linspace(-8, 8, 513)  # as in bootstrap.hpp
_TAUS = np.linspace(-0.98, 0.98, 197)
_POISSON_VARIATIONS = np.expm1(np.arange(1, 177) / 32)  # as in bootstrap.hpp
_CHUNK_CELLS = 1 << 20


def bootstrap(
    lines: Lines, draws: int = 10_000, rng: Rng = None, *, progress: Progress | None = None
) -> ReserveDistribution:
    """England and Verrall's bootstrap of the over-dispersed Poisson chain ladder.

    Each draw resamples the Pearson residuals, scaled by √(n/(n − p)), refits the chain ladder, and draws
    gamma cells with the signs of their means. All lines take their residuals from the same cells, which
    keeps the dependence between them. On real outcomes its ranges are too narrow; those of `predict` hold.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> simulated = reserving.bootstrap(lines, 10_000, rng=1)
    >>> round(simulated.mean() / 1e9, 1), simulated.one_year.std() < simulated.std()
    (13.1, True)
    """
    triangles = named_lines(lines)
    draws = checks.integer("draws", draws, minimum=1, maximum=MAX_DRAWS // len(triangles))
    return distribution(resampling(triangles, rng), draws, progress)


def resampling(triangles: Mapping[str, Triangle], rng: Rng) -> "Resampling":
    require_alike(triangles, "the bootstrap")
    margins = {name: MarginalTotals(name, triangle).describe({}, {}) for name, triangle in triangles.items()}
    simulation, doubts = Resampling(margins, rng), counted_twice(triangles)
    simulation.notes = (*left_out(triangles), *doubts)
    for doubt in doubts:
        warn(doubt)
    return simulation


@saved
class Bootstrap(Simulation):
    """Each draw may first refit the model to a triangle simulated from it."""

    margins: Mapping[str, MarginFit]
    drifts: Mapping[str, Drift]
    _failure = (
        "the margins could not be refitted to triangles simulated from them; "
        "try another margin, or parameter_uncertainty=False"
    )

    def __init__(
        self,
        margins: Mapping[str, MarginFit],
        dependence: FittedCopula,
        rng: Rng,
        *,
        refit: bool,
        drifting: frozenset[str],
    ) -> None:
        super().__init__(margins, dependence.copula, rng)
        self.refit, self.form = refit, dependence.form
        self.refit_copula = refit and dependence.follows_tau
        if refit and dependence.parameters and not dependence.follows_tau:
            self.notes = ("each draw refits the margins, but holds the copula at its estimates",)
        self.drifts = {name: estimate_drift(ladder_of(name, margins[name].triangle)) for name in drifting}
        self.past = np.logical_or.reduce([margin._recipe.past for margin in margins.values()])
        self.paired = np.logical_and.reduce([~np.isnan(margin._scores) for margin in margins.values()])
        self.tables = {name: _table(margin) for name, margin in margins.items() if margin.family != "odp"}

    def runs(self, n: int, progress: Progress | None, into: Floats | None) -> Iterator[tuple[slice, Floats]]:
        plan = self._plan()
        width = self.triangle.shape[0] + self.periods
        size = max(64, _CHUNK_CELLS // (len(self.margins) * max(int(self.future.sum()), width)))
        # The shifts are seeded by run, so those cuts are fixed; the kernel's within them need not be.
        for run in chunks(n, size, progress):
            count, sums = run.stop - run.start, self._sums(run, into)
            shifts = self._shifts(run.start, count)
            for part in chunks(count, size, least=size if size > 256 else 8):
                first, own = run.start + part.start, [shift[part] for shift in shifts]
                if not core.reserving.bootstrap(plan, self.seed, first, own, sums[..., part]):
                    raise ConvergenceError(self._failure)
            yield run, sums

    def _shifts(self, first: int, count: int) -> list[Floats]:
        """What shared effects and drift add to each line's future log amounts; empty for nothing."""
        drift_scores, shifts = self._drift_scores(first, count) if self.drifts else np.empty(0), []
        for k, (name, margin) in enumerate(self.margins.items()):
            parts = [self.drifts[name].shifts(drift_scores[k])] if name in self.drifts else []
            if margin._shared is not None:
                key = 0 if margin.effect and margin.effect.across_lines else k
                generator = np.random.default_rng([self.seed, 1, key, first])
                parts.append(margin._shared.shifts(generator, count, refit=self.refit))
            shifts.append(sum(parts[1:], parts[0]) if parts else np.empty(0))
        return shifts

    def _drift_scores(self, first: int, count: int) -> Floats:
        """Lines × draws × sources. The copula joins them, or drift would pass for diversification."""
        sources = max(len(drift.loadings) for drift in self.drifts.values())
        generator = np.random.default_rng([self.seed, 2, first])
        if self.copula is None or not sources:
            return generator.standard_normal((len(self.margins), count, sources))
        scores: Floats = special.ndtri(self.copula.sample(count * sources, rng=generator))
        return np.ascontiguousarray(scores.T).reshape(-1, count, sources)

    def _plan(self) -> core.reserving.Plan:
        copula = copulas.Independence(max(len(self.margins), 2)) if self.copula is None else self.copula
        thetas = np.empty(0)
        if self.form is not None and self.refit_copula and not self.form.elliptical:
            signed = self.form.theta_range[0] < 0
            base = copula.base if isinstance(copula, copulas.Reflected) else copula
            if isinstance(base, copulas.Archimedean):
                thetas = _theta_table(type(base), base.dim, signed=signed)
            else:
                thetas = base._theta_from_tau(_TAUS if signed else np.maximum(_TAUS, 0.0))
        return core.reserving.Plan(
            [self._line(name, margin) for name, margin in self.margins.items()],
            copula._spec(),
            thetas,
            self.refit,
            self.refit_copula,
            (int(self.past.sum()), int(self.future.sum())),
            lapack(),
        )

    def _line(self, name: str, margin: MarginFit) -> dict[str, Any]:
        recipe, future = margin._recipe, margin.triangle._future
        table, scales = _poisson_table() if margin.family == "odp" else self.tables[name], recipe.scales
        if recipe.effect is not None:
            scales = np.diff(np.interp([-1, 1], _TABLE_SCORES, table[0])) / 2
        return {
            **recipe._asdict(),
            **self._ledger(name),
            "kind": _KINDS.index(recipe.kind),
            "link": _LINKS.index(recipe.link),
            "scales": scales,
            "table": table,
            "fixed_scale": recipe.effect is not None and not recipe.effect[0]._has_spread,
            "posterior_scales": name in self.drifts,
            "past_slots": places(recipe.past, self.past),
            "future_slots": places(future, self.future),
            "paired": places(self.paired, recipe.past),
            "pool": np.empty(0),
        }


@saved
class Resampling(Bootstrap):
    """The past cells come from the lines' own residuals, not from a distribution."""

    title = "Bootstrapped reserve"
    _failure = "the chain ladder could not be refitted to the resampled triangles; try predict"

    def __init__(self, margins: Mapping[str, MarginFit], rng: Rng) -> None:
        super().__init__(
            margins, FittedCopula(None, None, 0.0, {}, {}), rng, refit=True, drifting=frozenset()
        )
        if not self.paired.any():
            raise InputError("the lines have no known increment in common, so there is nothing to resample")

    def _line(self, name: str, margin: MarginFit) -> dict[str, Any]:
        pool = margin._scores[self.paired] * np.sqrt(margin.parameters["phi"])
        return {**super()._line(name, margin), "pool": pool}


def _table(margin: MarginFit) -> Floats:
    """Quantiles at the scores _TABLE_SCORES, for noise that is not normal."""
    recipe = margin._recipe
    if recipe.effect is not None:
        return noise_quantiles(*recipe.effect, _TABLE_SCORES)[None]
    if recipe.kind != "gamma":
        return np.empty((0, len(_TABLE_SCORES)))
    # ln(quantile) / cv is smooth enough in cv to interpolate between rows, up to four times the fitted one.
    variations = recipe.scales[0] * np.arange(1, 33) / 8
    return np.array([_TABLE_SCORES, *(log_gamma_quantiles(_TABLE_SCORES, cv) / cv for cv in variations)])


@cache
def _theta_table(family: type[copulas.Archimedean], dim: int, *, signed: bool) -> Floats:
    """The family's parameter at each of _TAUS."""
    return family._invert("tau", _TAUS if signed else np.maximum(_TAUS, 0.0), dim)


@cache
def _poisson_table() -> Floats:
    """The rows of a gamma margin's table, for the coefficients of variation that a cell may have."""
    rows = [log_gamma_quantiles(_TABLE_SCORES, cv) / cv for cv in _POISSON_VARIATIONS]
    return np.array([_TABLE_SCORES, *rows])
