"""Reserves from the calibrated model, with the lines joined by a copula."""

from collections.abc import Iterator, Mapping

import numpy as np

from deplife import copulas
from deplife._base import checks
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.chunks import chunks
from deplife._base.errors import InputError, warn
from deplife._base.lazy import special
from deplife._base.runtime import core
from deplife._saved import saved
from deplife.reserving._margins.calibrated import CalibratedMargin, calibrated_margin, unusable_premium
from deplife.reserving._models.dependence import CopulaChoice, Resolved, resolve, second_stage
from deplife.reserving._models.distribution import MAX_DRAWS, ReserveDistribution, distribution
from deplife.reserving._models.lines import Lines, counted_twice, left_out, require_alike
from deplife.reserving._models.simulation import Simulation, places
from deplife.reserving._triangles.triangle import Triangle, named_lines

MAX_DIAGONALS = 480
MAX_LOADINGS = 10_000_000  # lines × coefficients²: about 400 MB
_LANES = 128  # as in calibrated.simd.cpp
_RUN_VALUES = 1 << 22


def predict(
    lines: Lines,
    copula: CopulaChoice = None,
    draws: int = 10_000,
    rng: Rng = None,
    *,
    fit_copula: bool = False,
    adaptive: bool = False,
    progress: Progress | None = None,
) -> ReserveDistribution:
    """The reserve's distribution under a model whose ranges have held on real outcomes.

    The payment pattern, the origins' levels, inflation and the speed of settlement are random walks, which
    are learnt from each triangle and go on wandering after it. Increments may have any sign.

    Args:
        lines: Paid triangles of one shape, by name. Premiums narrow the range, if all are positive.
        copula: None for independence; a copula, to be held fixed; or a family, its name or "vine", to be
            fitted to the ranks of the residuals. The lines' totals depend less than it: see `correlation`.
        fit_copula: Whether a copula that is given, such as a nest, has its parameters fitted too.
        adaptive: Lets a very steady triangle earn a narrower range, and raises the mean of one in which
            many cells are zero.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> ranges = reserving.predict(lines, copulas.Gaussian(0.5), rng=1)
    >>> round(ranges.margins["liability"].reserve / 1e6), round(ranges.correlation, 1)
    (11371, 0.4)
    >>> round(ranges.one_year["liability"].std() / 1e9, 1)
    1.0
    """
    triangles = named_lines(lines)
    draws = checks.integer("draws", draws, minimum=1, maximum=MAX_DRAWS // len(triangles))
    return distribution(
        forecast(triangles, copula, rng, fit_copula=fit_copula, adaptive=adaptive), draws, progress
    )


def forecast(
    triangles: Mapping[str, Triangle], copula: CopulaChoice, rng: Rng, *, fit_copula: bool, adaptive: bool
) -> "Forecast":
    if not isinstance(adaptive, bool | np.bool_):
        raise InputError(f"adaptive is {adaptive!r}; expected True or False")
    require_alike(triangles, "predict")
    _require_room(triangles)
    choice = resolve(copula, list(triangles), fit_copula=fit_copula)
    margins = {
        name: calibrated_margin(name, triangle, adaptive=adaptive) for name, triangle in triangles.items()
    }
    doubts = counted_twice(triangles) + _premium_doubts(triangles)
    joined = _joined(margins, choice, doubts, optional=copula == "auto")
    for doubt in doubts:
        warn(doubt)
    raised = [
        f"{name}: many cells are zero, so the mean is raised by {margin.uplift - 1:.0%}"
        for name, margin in margins.items()
        if margin.uplift >= 1.005
    ]
    return Forecast(margins, joined, rng, (*left_out(triangles), *raised, *doubts))


def _require_room(triangles: Mapping[str, Triangle]) -> None:
    name, triangle = next(iter(triangles.items()))
    (origins, periods), diagonals = triangle.shape, int(triangle._diagonals[-1, -1]) + 1
    if diagonals > MAX_DIAGONALS:
        raise InputError(
            f"{name} spans {diagonals} calendar periods, past and future; predict takes up to "
            f"{MAX_DIAGONALS}, so coarsen it first"
        )
    most = MAX_LOADINGS // (2 * origins + periods + diagonals) ** 2
    if len(triangles) > most:
        raise InputError(
            f"there are {len(triangles)} lines of {origins} by {periods}; predict takes up to {most} of that "
            "size, so coarsen them first"
        )


def _premium_doubts(triangles: Mapping[str, Triangle]) -> list[str]:
    return [
        f"{name}: the premium of origin {triangle.origins[origin]} is missing or not positive, so the line "
        "is predicted without premiums"
        for name, triangle in triangles.items()
        if (origin := unusable_premium(triangle)) is not None
    ]


def _joined(
    margins: Mapping[str, CalibratedMargin], choice: Resolved, doubts: list[str], *, optional: bool
) -> copulas.Copula | None:
    if choice is None or isinstance(choice, copulas.Copula):
        return choice
    if choice.family is copulas.Independence:
        return copulas.Independence(choice.dim)
    residuals = np.column_stack([margin.residuals.ravel() for margin in margins.values()])
    shared = residuals[~np.isnan(residuals).any(axis=1)]
    scores = special.ndtri(copulas.pseudo_obs(shared)) if len(shared) > 1 else shared
    fitted = second_stage(choice, scores, doubts, optional=optional, with_errors=False)
    doubts += [f"the copula's {note}" for note in fitted.notes]
    return fitted.copula


@saved
class Forecast(Simulation):
    title = "Calibrated reserve"
    margins: Mapping[str, CalibratedMargin]

    def __init__(
        self,
        margins: Mapping[str, CalibratedMargin],
        copula: copulas.Copula | None,
        rng: Rng,
        notes: tuple[str, ...],
    ) -> None:
        super().__init__(margins, copula, rng)
        self.notes = notes

    def runs(self, n: int, progress: Progress | None, into: Floats | None) -> Iterator[tuple[slice, Floats]]:
        plan, cells = self._plan(), len(self.margins) * (1 + int(self.future.sum()))
        most = _LANES * (1 + _RUN_VALUES // int(np.prod(self.room(_LANES))))
        for run in chunks(n, most, progress, least=_LANES * (1 + 10_000 // cells)):
            sums = self._sums(run, into)
            core.reserving.predict(plan, self.seed, run.start, sums)
            yield run, sums

    def _plan(self) -> core.reserving.Forecast:
        lines = [
            {
                **margin._posterior._asdict(),
                **self._ledger(name),
                "thresholds": np.cumsum(list(margin.weights.values()))[:-1],
                "dispersion": margin.dispersion,
                "slots": places(margin.triangle._future, self.future),
            }
            for name, margin in self.margins.items()
        ]
        _, coefficients, effects = np.max([line["loadings"].shape for line in lines], axis=0).tolist()
        spec = None if isinstance(self.copula, copulas.Independence | None) else self.copula._spec()
        return core.reserving.Forecast(lines, spec, coefficients, effects, int(self.future.sum()))
