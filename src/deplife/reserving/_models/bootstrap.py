"""Prepares the fitted model for the C++ bootstrap, and runs that a chunk of draws at a time."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from deplife import copulas
from deplife._base import checks
from deplife._base.checks import Floats, Indices, Progress, Rng
from deplife._base.chunks import chunks
from deplife._base.errors import ConvergenceError
from deplife._base.runtime import core
from deplife._saved import saved
from deplife.reserving._ladders.chain_ladder import ladder_of
from deplife.reserving._margins.cell_effect import noise_quantiles
from deplife.reserving._margins.effect import log_gamma_quantiles
from deplife.reserving._margins.margin_fit import MarginFit
from deplife.reserving._models.dependence import FittedCopula
from deplife.reserving._models.drift import estimate_drift
from deplife.reserving._triangles.triangle import Mask

_KINDS = ("normal", "lognormal", "gamma", "mack")
_LINKS = ("identity", "log", "inverse")
_TABLE_SCORES = np.linspace(-8, 8, 513)  # as in bootstrap.hpp
_TAUS = np.linspace(-0.98, 0.98, 197)
_CHUNK_CELLS = 1 << 20


@saved
class Bootstrap:
    """A seeded sequence of draws, which gives the same figures whenever it is run.

    `counted` limits each line's reserve to some of its future cells.
    """

    def __init__(
        self,
        margins: Mapping[str, MarginFit],
        dependence: FittedCopula,
        rng: Rng,
        *,
        refit: bool,
        drifting: frozenset[str],
    ) -> None:
        self.margins, self.seed, self.refit = margins, checks.seed(rng), refit
        self.counted: Mapping[str, Mask] = {}
        self.copula, self.form = dependence.copula, dependence.form
        self.refit_copula = refit and bool(dependence.parameters)
        self.drifts = {name: estimate_drift(ladder_of(name, margins[name].triangle)) for name in drifting}
        self.triangle = triangle = next(iter(margins.values())).triangle
        self.past = np.logical_or.reduce([margin._recipe.past for margin in margins.values()])
        self.future = np.logical_or.reduce([margin.triangle._future for margin in margins.values()])
        self.paired = np.logical_and.reduce([~np.isnan(margin._scores) for margin in margins.values()])
        # Payments that are overdue, in a row that stops short, fall in the first period ahead.
        self.ahead = np.maximum(triangle._diagonals - triangle._valuation - 1, 0)
        self.periods = int(self.ahead[self.future].max(initial=-1)) + 1
        self.tables = {name: _table(margin) for name, margin in margins.items()}

    def chunks(self, n: int, progress: Progress | None) -> Iterator[tuple[slice, Floats]]:
        """Runs of draws, each as lines × draws × (origins, and then calendar periods)."""
        plan = self._plan()
        width = self.triangle.shape[0] + self.periods
        size = max(64, _CHUNK_CELLS // (len(self.margins) * max(int(self.future.sum()), width)))
        # The shifts are seeded by run, so those cuts are fixed; the kernel's within them need not be.
        for run in chunks(n, size, progress):
            shifts = self._shifts(run.start, run.stop - run.start)
            for part in chunks(run.stop - run.start, size, least=size if size > 256 else 4):
                first, count = run.start + part.start, part.stop - part.start
                sums = core.reserving.bootstrap(plan, self.seed, first, count, [x[part] for x in shifts])
                if sums is None:
                    raise ConvergenceError(
                        "the margins could not be refitted to triangles simulated from them; "
                        "try another margin, or parameter_uncertainty=False"
                    )
                yield slice(first, first + count), sums

    def _shifts(self, first: int, count: int) -> list[Floats]:
        """What shared effects and drift add to each line's future log amounts; empty for nothing."""
        drift_scores, shifts = self._drift_scores(first, count), []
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
        from scipy import special

        sources = max((len(drift.loadings) for drift in self.drifts.values()), default=0)
        generator = np.random.default_rng([self.seed, 2, first])
        if self.copula is None or not sources:
            return generator.standard_normal((len(self.margins), count, sources))
        scores: Floats = special.ndtri(self.copula.sample(count * sources, rng=generator))
        return np.ascontiguousarray(scores.T).reshape(-1, count, sources)

    def _plan(self) -> core.reserving.Plan:
        copula = copulas.Independence(2) if self.copula is None else self.copula
        thetas = np.empty(0)
        if self.form is not None and self.refit_copula and not self.form.elliptical:
            signed = self.form.theta_range[0] < 0
            thetas = copula._theta_from_tau(_TAUS if signed else np.maximum(_TAUS, 0.0))
        return core.reserving.Plan(
            [self._line(name, margin) for name, margin in self.margins.items()],
            copula._spec(),
            thetas,
            self.refit,
            self.refit_copula,
            (int(self.past.sum()), int(self.future.sum()), self.triangle.shape[0], self.periods),
            _lapack(),
        )

    def _line(self, name: str, margin: MarginFit) -> dict[str, Any]:
        recipe, future = margin._recipe, margin.triangle._future
        table, scales = self.tables[name], recipe.scales
        if recipe.effect is not None:
            scales = np.diff(np.interp([-1, 1], _TABLE_SCORES, table[0])) / 2
        return {
            **recipe._asdict(),
            "kind": _KINDS.index(recipe.kind),
            "link": _LINKS.index(recipe.link),
            "scales": scales,
            "table": table,
            "fixed_scale": recipe.effect is not None and not recipe.effect[0]._has_spread,
            "posterior_scales": name in self.drifts,
            "past_slots": _places(recipe.past, self.past),
            "future_slots": _places(future, self.future),
            "paired": _places(self.paired, recipe.past),
            "origins": np.nonzero(future)[0],
            "periods": self.ahead[future],
            "counted": self.counted.get(name, future)[future],
        }


def _places(cells: Mask, among: Mask) -> Indices:
    return np.flatnonzero(cells[among])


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
def _lapack() -> tuple[object, object]:
    from deplife._lapack import cholesky_routines

    return cholesky_routines()
