"""Tests of a copula family's fit."""

import time
from dataclasses import dataclass

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.errors import ConvergenceError, InputError, warn
from deplife._base.runtime import core
from deplife.copulas._empirical import Sample, pseudo_obs
from deplife.copulas._fits.estimate import METHODS, CopulaFit, checked_points, estimate
from deplife.copulas._fits.form import Axes, Family, Form

MAX_REPLICATES = 10**7
MAX_POINTS_ABOVE_TWO_DIMENSIONS = 100_000
STATISTICS = ("Sn", "SnB", "SnC")


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit:
    """A test of fit. A small `p_value` rejects the family. `simulated` holds each replicate's statistic."""

    name: str
    statistic: float
    p_value: float
    simulated: Floats
    fit: CopulaFit

    @property
    def replicates(self) -> int:
        """The number of bootstrap replicates."""
        return len(self.simulated)

    def summary(self) -> str:
        """The test and its result, as text."""
        return (
            f"{self.fit.name} copula, by {METHODS[self.fit.method]} on {self.fit.n:,} points\n"
            f"{self.name} {self.statistic:.6g}, p-value {self.p_value:.3g} "
            f"from {self.replicates:,} replicates"
        )

    def __repr__(self) -> str:
        return f"GoodnessOfFit({self.fit.name}, {self.name}={self.statistic:.6g}, p_value={self.p_value:.3g})"


def gof(
    family: Family,
    u: Sample,
    *,
    statistic: str = "Sn",
    method: str = "ml",
    replicates: int = 1000,
    flip: Axes = (),
    df: float | None = None,
    rng: Rng = None,
    progress: Progress | None = None,
) -> GoodnessOfFit:
    """Test whether `u` comes from a family, by a parametric bootstrap that refits every replicate.

    `"Sn"` measures the empirical copula against the fitted one. `"SnB"` and `"SnC"` measure the
    Rosenblatt transform against independence (Genest, Rémillard and Beaudoin, 2009). Only the ranks of
    `u` are used, and ties are allowed for. The other arguments are those of `fit`.
    """
    points = checked_points(pseudo_obs(checked_points(u)))
    fitted = estimate(Form.of(family, points.shape[1], flip, df), points, method)
    for note in fitted.notes:
        warn(note)
    return bootstrap(fitted, statistic, replicates, rng, progress)


def bootstrap(
    fitted: CopulaFit, statistic: str, replicates: int, rng: Rng, progress: Progress | None
) -> GoodnessOfFit:
    """`gof`, for a fit to pseudo-observations."""
    checks.choice("statistic", statistic, STATISTICS)
    replicates = checks.integer("replicates", replicates, minimum=1, maximum=MAX_REPLICATES)
    if fitted.copula.dim > 2 and fitted.n > MAX_POINTS_ABOVE_TWO_DIMENSIONS:
        raise InputError(
            f"u has {fitted.n:,} rows; above two dimensions a test takes at most "
            f"{MAX_POINTS_ABOVE_TWO_DIMENSIONS:,}, as its time grows with their square"
        )
    if fitted._form.held is not None:
        raise InputError("a test of fit refits every replicate, so it takes a family, not a fixed copula")
    kernel = core.copula_fit
    plan = kernel.Bootstrap(
        fitted._form.problem(),
        fitted.copula._spec(),
        kernel.Method.__members__[fitted.method],
        kernel.Statistic.__members__[statistic],
        checks.seed(rng),
    )
    # The first value is the data's. Chunks grow to about a quarter of a second, and do not affect results.
    values = np.empty(replicates + 1)
    done, chunk = 0, core.threads()
    while done < len(values):
        started, count = time.perf_counter(), min(chunk, len(values) - done)
        values[done : done + count] = plan.run(fitted.u, done, count)
        done += count
        if time.perf_counter() - started < 0.1:
            chunk *= 4
        if progress is not None:
            progress(done - 1, replicates)
    if not np.isfinite(values).all():
        raise ConvergenceError(f"{statistic} is not defined for {fitted.copula!r} on these points")
    p_value = np.count_nonzero(values >= values[0] * (1 - 1e-12)) / len(values)
    return GoodnessOfFit(statistic, float(values[0]), float(p_value), checks.frozen(values[1:]), fitted)
