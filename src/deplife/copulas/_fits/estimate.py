"""Fitting a copula to pseudo-observations."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import ConvergenceError, InputError, warn
from deplife._base.result import Section
from deplife._base.runtime import core
from deplife._fitting.fitted import Fitted
from deplife.copulas._empirical import Sample, heavy_tie, pair_measures
from deplife.copulas._families.bivariate import PairFamily
from deplife.copulas._families.copula import Copula
from deplife.copulas._families.elliptical import StudentT
from deplife.copulas._fits import errors
from deplife.copulas._fits.form import LARGEST_THETA, Axes, Family, Form, refit_notes
from deplife.copulas._fits.rectangles import Rectangles, checked_sample, pair_taus, sides_of

_SCREENED_ROWS = 2000
_PERFECT_PARAMETER = 1e3  # of a family that has several
METHODS = {
    "ml": "maximum likelihood",
    "tau": "inversion of Kendall's tau",
    "rho": "inversion of Spearman's rho",
}


@dataclass(frozen=True, eq=False, repr=False)
class CopulaFit(Fitted):
    """A copula fitted to the points `u`, or to intervals with those middles. `notes` holds what is doubtful.

    >>> fitted = copulas.fit("frank", copulas.Frank(4).sample(2000, rng=1))
    >>> fitted.to_frame().round(1)
               estimate  std_error
    parameter
    theta           4.0        0.2
    """

    copula: Copula
    parameters: dict[str, float]
    loglik: float
    method: str
    n: int
    u: Floats
    notes: tuple[str, ...]
    _form: Form = field(kw_only=True)
    _known_margins: bool = field(kw_only=True)
    _rectangles: Rectangles | None = field(default=None, kw_only=True)

    @property
    def name(self) -> str:
        """The family and its reflection, such as "survival Gumbel"."""
        return self._form.label

    @cached_property
    def covariance(self) -> Floats:
        """Of the estimates, in the order of `parameters`. It is worked out on first use."""
        return checks.frozen(errors.covariance(self._parts(), self.method, ranked=not self._known_margins))

    def _parts(self) -> Iterable[errors.Part]:
        return [errors.Part(self._form, np.array(list(self.parameters.values())), self.u, self._rectangles)]

    @property
    def _title(self) -> str:
        rows = "points"
        if self._rectangles is not None:
            rows = "rows, some censored" if self._rectangles.censored else "rectangles"
        return f"{self.name} copula, by {METHODS[self.method]} on {self.n:,} {rows}"

    def _sections(self) -> list[Section]:
        tau = self.copula.tau
        return self._fit_sections(self._title, *([f"Kendall's tau {tau:.4f}"] if np.ndim(tau) == 0 else []))

    def __repr__(self) -> str:
        return f"CopulaFit({self.copula!r}, method={self.method!r}, n={self.n}, loglik={self.loglik:.6g})"


class SelfFitting(Form, ABC):
    """The form of a copula that is made of others, and has a search of its own."""

    result_type: ClassVar[type[CopulaFit]] = CopulaFit

    @abstractmethod
    def estimate(self, u: Floats, rectangles: Rectangles | None, *, known_margins: bool) -> CopulaFit:
        """The fit by likelihood."""

    def within(self, criterion: str, *, every_family: bool) -> Form:
        """The form as one candidate of a selection by this criterion."""
        return self

    def result(
        self,
        values: list[float],
        loglik: float,
        u: Floats,
        rectangles: Rectangles | None,
        *,
        known_margins: bool,
    ) -> CopulaFit:
        return self.result_type(
            self.build(values),
            dict(zip(self.names, values, strict=True)),
            loglik,
            "ml",
            len(u),
            u,
            tuple(self.edge_notes(values)),
            _form=self,
            _known_margins=known_margins,
            _rectangles=rectangles,
        )


def fit(
    family: Family,
    u: Sample,
    *,
    method: str = "ml",
    flip: Axes = (),
    df: float | None = None,
    known_margins: bool = False,
    lower: Sample | None = None,
    censored: ArrayLike | None = None,
) -> CopulaFit:
    """Fit a family to pseudo-observations, in as many dimensions as `u` has columns.

    Args:
        family: A class, its name, or a copula, which stands for its family, shape and reflection.
            `Fixed(copula)` is held as it is.
        u: A row for each observation, as `pseudo_obs` gives.
        method: "ml" for maximum likelihood, or "tau" or "rho" to match that measure.
        flip: Axes to reflect.
        df: Fixes the degrees of freedom of `StudentT`, which are otherwise estimated by likelihood.
        known_margins: True where `u` comes from the true margins. Otherwise standard errors allow for the
            ranks being estimates of them.
        lower: For tied data, the lower ends of intervals whose upper ends are `u`; see `pseudo_intervals`.
        censored: True where the real value is only known to be larger, as was told to `pseudo_obs`.

    >>> u = copulas.pseudo_obs(copulas.Gumbel(2).sample(2000, rng=1))
    >>> round(copulas.fit(copulas.Gumbel, u).copula.theta, 1)
    2.0
    """
    points, rectangles = screened_sample(u, lower, censored)
    form = Form.of(family, points.shape[1], flip, df)
    result = estimate(form, points, method, known_margins=known_margins, rectangles=rectangles)
    warn_of_doubts(result)
    return replace(result, notes=(*result.notes, *refit_notes(family)))


def warn_of_doubts(result: CopulaFit) -> None:
    form, values = result._form, result.parameters.values()
    routine = set(form.edge_notes(values)) - set(form.edge_notes(values, doubtful=True))
    for note in result.notes:
        if note not in routine:
            warn(note)


def screened_sample(
    u: Sample, lower: Sample | None, censored: ArrayLike | None
) -> tuple[Floats, Rectangles | None]:
    """Loss ratios lie in (0, 1) too, as do the ranks of counts, and would give a wrong fit without a word."""
    points, rectangles = checked_sample(u, lower, censored)
    spacing = max(len(points) // _SCREENED_ROWS, 1)
    # By Dvoretzky, Kiefer and Wolfowitz, a uniform column passes this bound less than once in 10⁷.
    bound = max(3 / np.sqrt(len(points[::spacing])), 0.2)
    for axis, column in enumerate(points[::spacing].T):
        if rectangles and rectangles.censored and (rectangles.upper[:, axis] == 1).any():
            continue  # censored values are known to lie low
        values, counts = np.unique(column, return_counts=True)
        if (
            len(values) < len(column)
            and (rectangles is None or rectangles.censored)
            and (tie := heavy_tie(column))
        ):
            warn(f"u[:, {axis}] {tie}; fit the intervals of pseudo_intervals(x) instead, with lower=")
            break
        reached = np.cumsum(counts) / len(column)  # a tie may stand anywhere among its ranks
        if np.maximum(values - reached, reached - counts / len(column) - values).max() > bound:
            warn(
                f"u[:, {axis}] is far from uniform, so the fit will mislead; "
                "pseudo_obs(x) turns data into ranks"
            )
            break
    return points, rectangles


def estimate(
    form: Form, u: Floats, method: str, *, known_margins: bool = False, rectangles: Rectangles | None = None
) -> CopulaFit:
    """`fit`, on checked points and without its warnings."""
    _check_method(form, method, rectangles)
    if isinstance(form, SelfFitting):
        return form.estimate(u, rectangles, known_margins=known_margins)
    _check_sample(form, u, rectangles)
    values: list[float] = []
    notes: list[str] = []
    if form.names and method == "ml":
        values, loglik = _by_likelihood(form, u, rectangles)
    else:
        if form.names:
            values, notes = _by_inversion(form, u, method)
        loglik = (
            float(errors.terms(form.build(values), u, rectangles).sum()) if form.names or form.held else 0.0
        )
        if loglik == -np.inf:
            notes.append("some points lie where the fitted copula has no density")
    return CopulaFit(
        form.build(values),
        dict(zip(form.names, values, strict=True)),
        loglik + (rectangles.log_areas if rectangles else 0.0),
        method,
        len(u),
        u,
        (*form.edge_notes(values), *notes),
        _form=form,
        _known_margins=known_margins,
        _rectangles=rectangles,
    )


def _check_method(form: Form, method: str, rectangles: Rectangles | None) -> None:
    if checks.choice("method", method, METHODS) == "ml":
        return
    if rectangles is not None:
        raise InputError(f'method is {method!r}; intervals and censored values are fitted by "ml"')
    if form.free and not form.follows_tau:
        raise InputError(
            f'method is {method!r}, but one measure cannot give the parameters of {form.label}; use "ml"'
        )


def _check_sample(form: Form, u: Floats, rectangles: Rectangles | None) -> None:
    if form.elliptical and len(u) <= form.dim:
        raise InputError(
            f"u has {len(u)} rows; a correlation matrix needs more rows than its {form.dim} columns"
        )
    if rectangles is not None and form.dim > 2:
        raise InputError(
            f"u has {form.dim} columns; {'censored values' if rectangles.censored else 'intervals'} can be "
            "fitted with two, or by a vine with any number"
        )


class PerfectDependence(ConvergenceError):
    """No family has a best fit to such data, so a selection stops at it."""


def perfect_dependence(form: Form) -> PerfectDependence:
    return PerfectDependence(
        f"{form.label} has no best fit: the dependence is perfect, or all but. "
        "Drop a column that others determine, or use Comonotonic or Countermonotonic"
    )


def _by_likelihood(form: Form, u: Floats, rectangles: Rectangles | None) -> tuple[list[float], float]:
    if rectangles is None and not issubclass(form.family, PairFamily):
        found = core.copula_fit.maximise_likelihood(form.problem(), u)
        return _values(form, found), found.loglik
    if rectangles is not None and not issubclass(form.family, PairFamily) and _all_agree(form, u):
        raise perfect_dependence(form)
    sides, pairs = sides_of(u, rectangles), [(0, 1)]
    taus = pair_taus(sides, pairs).tolist()
    row = core.copula_fit.fit_pairs(sides, pairs, taus, [form.problem()], False, False)[0, 0]
    loglik, outcome, *values = row.tolist()[: 2 + len(form.names)]
    if issubclass(form.family, PairFamily) and max(values) >= _PERFECT_PARAMETER:
        raise perfect_dependence(form)
    _check_outcome(form, core.copula_fit.Outcome(int(outcome)).name, values[0])
    return values, loglik


def _all_agree(form: Form, u: Floats) -> bool:
    """Rectangles along a diagonal have a likelihood that levels off, and never reaches a maximum."""
    tau = pair_measures(u, "tau")[0] * form.pair_signs[0]
    return bool(tau > 1 - 1e-12 or (tau < 1e-12 - 1 and form.theta_range[0] < 0))


def _check_outcome(form: Form, outcome: str, theta: float) -> None:
    if outcome == "singular" or (
        abs(theta) >= form.theta_range[1] and not issubclass(form.family, PairFamily)
    ):
        raise perfect_dependence(form)
    advice = '. Try method="tau"' if form.follows_tau else ". Try a family with fewer parameters"
    if outcome == "unbounded":
        raise ConvergenceError(
            f"the likelihood of {form.label} has no maximum: it rises until theta is {theta:.4g}, "
            f"where a point leaves the support of the copula{advice}"
        )
    if outcome == "stalled":
        raise ConvergenceError(f"the likelihood of {form.label} did not reach a maximum{advice}")


def _values(form: Form, found: core.copula_fit.Estimate) -> list[float]:
    _check_outcome(form, found.outcome.name, found.theta)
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
        raise perfect_dependence(form)
    df: Any = form.df or float(form.family is StudentT)  # tau does not depend on it
    thetas = np.clip(core.copulas.invert(method, form.family.name, measures, df), low, high).tolist()
    if not form.elliptical:
        if abs(thetas[0]) >= LARGEST_THETA:
            raise perfect_dependence(form)
        return thetas, []
    found = core.copula_fit.from_correlations(form.problem(), u, thetas)
    repaired = "the pairwise correlations were not positive definite, and were shrunk until they were"
    return _values(form, found), [repaired] if found.outcome.name == "repaired" else []
