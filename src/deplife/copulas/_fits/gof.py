"""Tests of a copula family's fit."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.chunks import chunks
from deplife._base.errors import ConvergenceError, InputError
from deplife._base.result import Section, Summarised
from deplife._base.runtime import core
from deplife.copulas._empirical import Sample, pseudo_obs
from deplife.copulas._fits.estimate import CopulaFit, SelfFitting, estimate, warn_of_doubts
from deplife.copulas._fits.form import Axes, Family, Form
from deplife.copulas._fits.rectangles import checked_points

MAX_REPLICATES = 10**7
MAX_POINTS_ABOVE_TWO_DIMENSIONS = 100_000
_ATTEMPTS = 50
STATISTICS = ("Sn", "SnB", "SnC")


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Summarised):
    """A test of fit. A small `p_value` rejects the family. `simulated` holds each replicate's statistic.

    >>> test = copulas.gof("frank", copulas.Frank(3).sample(200, rng=1), replicates=99, rng=1)
    >>> test.name, test.replicates, test.fit.name
    ('Sn', 99, 'Frank')
    """

    name: str
    statistic: float
    p_value: float
    simulated: Floats
    fit: CopulaFit

    @property
    def replicates(self) -> int:
        """The number of bootstrap replicates."""
        return len(self.simulated)

    def _sections(self) -> list[Section]:
        verdict = f"{self.name} {self.statistic:.6g}, p-value {self.p_value:.3g}"
        return [self.fit._title, f"{verdict} from {self.replicates:,} replicates"]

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

    >>> u = copulas.Gumbel(2).sample(500, rng=1)
    >>> copulas.gof(copulas.Clayton, u, replicates=199, rng=1).p_value
    0.005
    """
    points = checked_points(pseudo_obs(checked_points(u)))
    fitted = estimate(Form.of(family, points.shape[1], flip, df), points, method)
    warn_of_doubts(fitted)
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
    seed, values = checks.seed(rng), np.empty(replicates + 1)  # the first is the data's
    own_search = isinstance(fitted._form, SelfFitting)
    plan = _plan(fitted, statistic, seed)
    values[0] = plan.run(fitted.u, 0, 1)[0]
    for chunk in chunks(replicates, replicates, progress, least=1 if own_search else core.threads()):
        first, stop = chunk.start + 1, chunk.stop + 1
        if own_search:
            values[first:stop] = [_replicate(fitted, statistic, seed, k) for k in range(first, stop)]
        else:
            values[first:stop] = plan.run(fitted.u, first, stop - first)
    if not np.isfinite(values).all():
        raise ConvergenceError(f"{statistic} is not defined for {fitted.copula!r} on these points")
    p_value = np.count_nonzero(values >= values[0] * (1 - 1e-12)) / len(values)
    return GoodnessOfFit(statistic, float(values[0]), float(p_value), checks.frozen(values[1:]), fitted)


def _plan(fitted: CopulaFit, statistic: str, seed: int) -> core.copula_fit.Bootstrap:
    """The kernel cannot refit a nest or a vine, but gives the statistic of the data under any copula."""
    kernel, form = core.copula_fit, fitted._form
    problem = (Form.of("independence", form.dim) if isinstance(form, SelfFitting) else form).problem()
    method, measure = kernel.Method.__members__[fitted.method], kernel.Statistic.__members__[statistic]
    return kernel.Bootstrap(problem, fitted.copula._spec(), method, measure, seed)


def _replicate(fitted: CopulaFit, statistic: str, seed: int, index: int) -> float:
    """As in the kernel, it takes the data's own values in the order of its draws.

    The data had a fit, so a replicate that has none is drawn again.
    """
    generator, values = np.random.default_rng([seed, index]), np.sort(fitted.u, axis=0)
    for _ in range(_ATTEMPTS):
        ranks = fitted.copula.sample(fitted.n, rng=generator).argsort(axis=0).argsort(axis=0)
        u = np.take_along_axis(values, ranks, axis=0)
        with suppress(ConvergenceError):
            refitted = estimate(fitted._form, u, "ml")
            return float(_plan(refitted, statistic, checks.seed(generator)).run(u, 0, 1)[0])
    raise ConvergenceError(f"{fitted.name} cannot be tested: {_ATTEMPTS} replicates in a row had no fit")
