"""Fitting a copula to pseudo-observations."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import ConvergenceError, InputError, warn
from deplife._base.runtime import core
from deplife._fitting.fitted import Fitted
from deplife.copulas._empirical import Sample, observations, pair_measures
from deplife.copulas._families.copula import Copula
from deplife.copulas._families.elliptical import StudentT
from deplife.copulas._fits import errors
from deplife.copulas._fits.form import LARGEST_THETA, Axes, Family, Form, refit_notes

_SCREENED_ROWS = 2000
MAX_FIT_DIM = 200
METHODS = {
    "ml": "maximum likelihood",
    "tau": "inversion of Kendall's tau",
    "rho": "inversion of Spearman's rho",
}


@dataclass(frozen=True, eq=False, repr=False)
class CopulaFit(Fitted):
    """A copula fitted to the points `u`. `notes` holds what is doubtful about it."""

    copula: Copula
    parameters: dict[str, float]
    loglik: float
    method: str
    n: int
    u: Floats
    notes: tuple[str, ...]
    _form: Form = field(kw_only=True)
    _known_margins: bool = field(kw_only=True)

    @property
    def name(self) -> str:
        """The family and its reflection, such as "survival Gumbel"."""
        return self._form.label

    @cached_property
    def covariance(self) -> Floats:
        """Of the estimates, in the order of `parameters`. It is worked out on first use."""
        values = np.array(list(self.parameters.values()))
        return checks.frozen(
            errors.covariance(self._form, values, self.u, self.method, ranked=not self._known_margins)
        )

    def summary(self) -> str:
        """The estimates, their standard errors and the information criteria, as text."""
        tau = self.copula.tau
        facts = [f"Kendall's tau {tau:.4f}"] if np.ndim(tau) == 0 else []
        return self._summary(f"{self.name} copula, by {METHODS[self.method]} on {self.n:,} points", *facts)

    def __repr__(self) -> str:
        return f"CopulaFit({self.copula!r}, method={self.method!r}, n={self.n}, loglik={self.loglik:.6g})"


def fit(
    family: Family,
    u: Sample,
    *,
    method: str = "ml",
    flip: Axes = (),
    df: float | None = None,
    known_margins: bool = False,
) -> CopulaFit:
    """Fit a family to pseudo-observations, in as many dimensions as `u` has columns.

    `family` is a class, its name, or a copula, which stands for its family and reflection; `Fixed(copula)`
    is held as it is. `flip` names axes to reflect.
    `method` is `"ml"` for maximum likelihood, or `"tau"` or `"rho"` to match that measure.
    `df` fixes the degrees of freedom of `StudentT`, which are otherwise estimated by likelihood.

    Standard errors allow for the ranks being estimates of the margins. Pass `known_margins=True` where
    `u` comes from the true margins instead.
    """
    points = checked_points(u)
    warn_unless_uniform(points)
    result = estimate(Form.of(family, points.shape[1], flip, df), points, method, known_margins=known_margins)
    for note in result.notes:
        warn(note)
    return replace(result, notes=(*result.notes, *refit_notes(family)))


def checked_points(u: Sample) -> Floats:
    """A read-only copy of points that are strictly inside the unit cube."""
    points = observations("u", u, fewest=3, most_columns=MAX_FIT_DIM).copy(order="C")
    if not (points.min() > 0 and points.max() < 1):
        expected = "a number strictly between 0 and 1; pseudo_obs(x) turns data into such points"
        checks.require("u", points, (points > 0) & (points < 1), expected)
    points.setflags(write=False)
    return points


def warn_unless_uniform(u: Floats) -> None:
    """Loss ratios and rates lie in (0, 1) too, and would give a wrong fit without a word."""
    head = u[:: max(len(u) // _SCREENED_ROWS, 1)]
    # By Dvoretzky, Kiefer and Wolfowitz, a uniform column passes this bound less than once in 10⁷.
    bound = max(3 / np.sqrt(len(head)), 0.2)
    for axis, column in enumerate(head.T):
        values, counts = np.unique(column, return_counts=True)
        reached = np.cumsum(counts) / len(head)  # a tie may stand anywhere among its ranks
        if np.maximum(values - reached, reached - counts / len(head) - values).max() > bound:
            warn(
                f"u[:, {axis}] is far from uniform, so the fit will mislead; "
                "pseudo_obs(x) turns data into ranks"
            )
            return


def estimate(form: Form, u: Floats, method: str, *, known_margins: bool = False) -> CopulaFit:
    """`fit`, on checked points and without its warnings."""
    checks.choice("method", method, METHODS)
    if form.elliptical and len(u) <= form.dim:
        raise InputError(
            f"u has {len(u)} rows; a correlation matrix needs more rows than its {form.dim} columns"
        )
    values: list[float] = []
    notes: list[str] = []
    loglik = 0.0
    if form.names and method == "ml":
        found = core.copula_fit.maximise_likelihood(form.problem(), u)
        values, loglik = _values(form, found), found.loglik
    elif form.names or form.held is not None:
        values, notes = _by_inversion(form, u, method) if form.names else ([], [])
        loglik = float(form.build(values).logpdf(u).sum())
        if loglik == -np.inf:
            notes.append("some points lie where the fitted copula has no density")
    return CopulaFit(
        form.build(values),
        dict(zip(form.names, values, strict=True)),
        loglik,
        method,
        len(u),
        u,
        (*form.edge_notes(values), *notes),
        _form=form,
        _known_margins=known_margins,
    )


def _perfect_dependence(form: Form) -> ConvergenceError:
    return ConvergenceError(
        f"{form.label} has no best fit: the dependence is perfect, or all but. "
        "Drop a column that others determine, or use Comonotonic or Countermonotonic"
    )


def _values(form: Form, found: core.copula_fit.Estimate) -> list[float]:
    outcome = found.outcome.name
    if outcome == "singular" or abs(found.theta) >= form.theta_range[1]:
        raise _perfect_dependence(form)
    if outcome == "unbounded":
        raise ConvergenceError(
            f"the likelihood of {form.label} has no maximum: it rises until theta is {found.theta:.4g}, "
            'where a point leaves the support of the copula. Try method="tau"'
        )
    if outcome == "stalled":
        raise ConvergenceError(f'the likelihood of {form.label} did not reach a maximum. Try method="tau"')
    if not form.elliptical:
        return [found.theta]
    pairs = np.reshape(found.correlation, (form.dim, form.dim))[np.triu_indices(form.dim, 1)].tolist()
    return [*pairs, found.df] if form.free_df else list(pairs)


def _by_inversion(form: Form, u: Floats, method: str) -> tuple[list[float], list[str]]:
    if method == "rho" and form.free_df:
        raise InputError('method="rho" needs df= for StudentT, whose Spearman\'s rho depends on it')
    measures = pair_measures(u, method) * form.pair_signs
    if not form.elliptical:
        measures = measures.mean(keepdims=True)
    low, high = form.theta_range
    if measures.max() > 1 - 1e-12 or (measures.min() < 1e-12 - 1 and low < 0):
        raise _perfect_dependence(form)
    df: Any = form.df or float(form.family is StudentT)  # tau does not depend on it
    thetas = np.clip(core.copulas.invert(method, form.family.name, measures, df), low, high).tolist()
    if not form.elliptical:
        if abs(thetas[0]) >= LARGEST_THETA:
            raise _perfect_dependence(form)
        return thetas, []
    found = core.copula_fit.from_correlations(form.problem(), u, thetas)
    repaired = "the pairwise correlations were not positive definite, and were shrunk until they were"
    return _values(form, found), [repaired] if found.outcome.name == "repaired" else []
