"""Fitting margins and a copula together, to amounts that may be right-censored."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife._base.result import Section
from deplife._fitting.fitted import Fitted
from deplife._fitting.maximise import Unknown
from deplife._saved import saved
from deplife.copulas._empirical import Sample, checked_flags, observations, pseudo_obs
from deplife.copulas._families.copula import Copula
from deplife.copulas._fits.estimate import estimate
from deplife.copulas._fits.form import Axes, Family, Form, carried, refit_notes
from deplife.copulas._fits.numerical import Terms, maximum, slopes
from deplife.copulas._fits.rectangles import checked_points
from deplife.distributions import GeneralizedPareto, converted

if TYPE_CHECKING:
    from deplife.distributions import Amount, Distribution

Margin: TypeAlias = "type[Amount] | Distribution"

MAX_JOINT_DIM = 10
_METHODS = {"ml": "all at once", "ifm": "margins first"}
_LOCATIONS = {"mean": "std", "mu": "sigma"}  # the parameters that may be negative, each with its unit


@dataclass(frozen=True, eq=False, repr=False)
class JointFit(Fitted):
    """Fitted margins and their copula. A margin's parameters carry its column, as in "scale[0]".

    >>> x = d.Exponential(0.1).ppf(copulas.Frank(3).sample(300, rng=1))
    >>> list(copulas.fit_joint("frank", x, d.Exponential).parameters)
    ['rate[0]', 'rate[1]', 'theta']
    """

    copula: Copula
    margins: "tuple[Distribution, ...]"
    parameters: dict[str, float]
    covariance: Floats
    loglik: float
    method: str
    n: int
    notes: tuple[str, ...]

    def _sections(self) -> list[Section]:
        margins = ", ".join(type(margin).__name__ for margin in self.margins)
        return self._fit_sections(
            f"{margins} margins and {self.copula!r}, {_METHODS[self.method]}, {self.n:,} rows"
        )

    def __repr__(self) -> str:
        return f"JointFit({self.copula!r}, margins={self.margins!r}, loglik={self.loglik:.8g})"


def fit_joint(
    family: Family,
    x: Sample,
    margins: "Margin | Sequence[Margin]",
    *,
    censored: ArrayLike | None = None,
    method: str = "ml",
    flip: Axes = (),
    df: float | None = None,
) -> JointFit:
    """Fit the margins of the columns of `x`, and the copula that joins them, by likelihood.

    A margin is a class from `deplife.distributions`, to be fitted, or a distribution, to be held fixed.
    `censored` has the shape of `x`, and is true where the real value is only known to be larger.
    `method` is `"ml"` for one likelihood, or `"ifm"` to fit each margin alone and then the
    copula, whose standard errors then allow for the first stage.

    >>> x = d.Exponential(0.1).ppf(copulas.Gumbel(2).sample(2000, rng=1))
    >>> fitted = copulas.fit_joint("gumbel", np.minimum(x, 30), d.Exponential, censored=x > 30)
    >>> round(fitted.copula.theta, 1)
    1.9
    """
    checks.choice("method", method, _METHODS)
    table = observations("x", x, fewest=3, most_columns=MAX_JOINT_DIM)
    checks.require("x", table, np.isfinite(table), "a finite number")
    dim = table.shape[1]
    listed = (
        list(margins) if isinstance(margins, Sequence) and not isinstance(margins, str) else [margins] * dim
    )
    if len(listed) != dim:
        raise InputError(f"there are {len(listed)} margins for the {dim} columns of x")
    flags = np.zeros(table.shape, bool) if censored is None else checked_flags(censored, table.shape, "x")
    if dim > 2 and flags.any():
        raise InputError(f"x has {dim} columns; censored values can be fitted with two")
    columns = [_Column(axis, listed[axis], table[:, axis], flags[:, axis]) for axis in range(dim)]
    form = Form.of(family, dim, flip, df)
    first = estimate(form, checked_points(pseudo_obs(table)), "tau" if form.follows_tau else "ml")
    model = _Model(first._form, columns, flags)

    unknowns, point = model.two_stage(first.parameters.values())
    if method == "ml":
        best = maximum(model.terms, [old._replace(start=at) for old, at in zip(unknowns, point, strict=True)])
        point, covariance = best.point, best.covariance
    else:
        covariance = model.two_stage_covariance(unknowns, point)

    values, jacobian = model.natural(point)
    dependence = values[model.parts[-1]].tolist()
    for note in model.form.edge_notes(dependence, doubtful=True):
        warn(note)
    return JointFit(
        model.form.build(dependence),
        tuple(column.build(point[part]) for column, part in zip(columns, model.parts, strict=False)),
        dict(zip((unknown.name for unknown in unknowns), values.tolist(), strict=True)),
        checks.frozen(carried(covariance, jacobian)),
        float(model.terms(point).sum()),
        method,
        len(table),
        (*model.form.edge_notes(dependence), *refit_notes(family)),
    )


@saved
class _Column:
    """One margin. Its parameters are searched as logarithms of ratios to their start, or as shifts."""

    def __init__(self, axis: int, margin: Margin, x: Floats, censored: NDArray[np.bool_]) -> None:
        self._x, self._censored = x, censored
        self._start = _starting_margin(axis, margin, x)
        self._first = self._start.parameters if isinstance(margin, type) else {}
        self._units = np.array([self._first.get(_LOCATIONS.get(name), 0.0) for name in self._first])
        if margin is GeneralizedPareto:  # it starts at 0, and its shape may have either sign
            del self._first["threshold"]
            self._units = np.array([1.0, 0.0])
        self.unknowns = [Unknown(f"{name}[{axis}]", 0.0) for name in self._first]
        self._evaluate = lru_cache(maxsize=8)(self._evaluate_at)

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        start, units = np.array(list(self._first.values())), self._units
        values = np.where(units > 0, start + units * point, start * np.exp(point))
        return values, np.where(units > 0, units, values)

    def build(self, point: Floats) -> Any:
        return type(self._start)(*self.natural(point)[0]) if self._first else self._start

    def at(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """The log-density, or 0 where censored; the cdf; and the survival function."""
        return self._evaluate(tuple(point))

    def _evaluate_at(self, point: tuple[float, ...]) -> tuple[Floats, Floats, Floats]:
        margin = self.build(np.array(point))
        return np.where(self._censored, 0.0, margin.logpdf(self._x)), margin.cdf(self._x), margin.sf(self._x)

    def terms(self, point: Floats) -> Floats:
        density, _, above = self.at(point)
        return density + np.log(np.where(self._censored, above, 1.0))


def _starting_margin(axis: int, margin: Margin, x: Floats) -> Any:
    from deplife import distributions

    if not isinstance(margin, type):
        start: Any = converted(margin, f"margins[{axis}]")
        if not hasattr(start, "logpdf"):
            raise InputError(f"margins[{axis}] is {start!r}; expected a distribution with a density")
    elif not issubclass(margin, distributions.Amount):
        raise InputError(f"margins[{axis}] is {margin.__name__}; expected a family of amounts, such as Gamma")
    elif margin in (distributions.Pareto, distributions.Uniform):
        raise InputError(
            f"margins[{axis}] is {margin.__name__}, whose range depends on its parameters, so that its "
            "likelihood has no smooth maximum. Give it with its parameters, or fit Lomax to the excesses"
        )
    else:
        if margin is not distributions.Normal:
            checks.require(f"x[:, {axis}]", x, x > 0, f"a number above 0 for {margin.__name__}")
        mean, std = float(x.mean()), float(x.std())
        spread = {
            distributions.Exponential: mean,
            distributions.Lomax: max(std, 1.5 * mean),
            GeneralizedPareto: max(std, mean),
        }
        start = margin.from_mean_std(mean, spread.get(margin, std))
    low, high = start.support()
    checks.require(f"x[:, {axis}]", x, (x >= low) & (x <= high), f"a value that {start!r} can take")
    return start


@saved
class _Model:
    def __init__(self, form: Form, columns: list[_Column], censored: NDArray[np.bool_]) -> None:
        self.form, self._columns = form, columns
        ends = np.cumsum([0, *(len(column.unknowns) for column in columns), len(form.names)])
        self.parts = [slice(*pair) for pair in pairwise(ends)]
        self._pattern = censored[:, 0] + 2 * censored[:, 1]

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        """The parameters, and their slopes in the unknowns."""
        pieces = zip([*self._columns, self.form], self.parts, strict=True)
        values, own = np.hstack([piece.natural(point[part]) for piece, part in pieces])  # type: ignore[attr-defined]
        jacobian, last = np.diag(own), self.parts[-1]
        jacobian[last, last] = self.form.jacobian(point[last])
        return values, jacobian

    def terms(self, point: Floats) -> Floats:
        """Each row's log-likelihood."""
        margins = [column.at(point[part]) for column, part in zip(self._columns, self.parts, strict=False)]
        densities, below, above = (np.column_stack(part) for part in zip(*margins, strict=True))
        below, above = (np.maximum(side, np.finfo(float).tiny) for side in (below, above))
        copula = self.form.build(self.form.natural(point[self.parts[-1]])[0])
        survival = copula.survival()
        # Each row is read from the corner that it is nearest, where its probabilities keep their digits.
        terms = densities.sum(axis=1)
        upper = above.min(axis=1) < below.min(axis=1)
        for side, points, rows in ((copula, below, ~upper), (survival, above, upper)):
            rows = rows & (self._pattern == 0)
            terms[rows] += side.logpdf(np.minimum(points[rows], np.nextafter(1, 0)))
        if self._pattern.any():
            for axis in (0, 1):
                rows = self._pattern == axis + 1
                beyond = survival.conditional_cdf(
                    above[rows, axis], above[rows, 1 - axis], given_axis=1 - axis
                )
                terms[rows] += np.log(beyond)
            terms[self._pattern == 3] += np.log(survival.cdf(above[self._pattern == 3]))
        return np.asarray(terms)

    def _dependence_terms(self, margins: Floats) -> Terms:
        return lambda dependence: self.terms(np.concatenate([margins, dependence]))

    def two_stage(self, start: Iterable[float]) -> tuple[list[Unknown], Floats]:
        margins = np.concatenate([maximum(column.terms, column.unknowns).point for column in self._columns])
        unknowns = self.form.unknowns(start)
        terms = self._dependence_terms(margins)
        with np.errstate(divide="ignore"):
            if not np.isfinite(terms(np.array([unknown.start for unknown in unknowns]))).all():
                unknowns[:1] = [unknown._replace(start=0.0) for unknown in unknowns[:1]]
        point = np.concatenate([margins, maximum(terms, unknowns).point])
        return [*(unknown for column in self._columns for unknown in column.unknowns), *unknowns], point

    def two_stage_covariance(self, unknowns: list[Unknown], point: Floats) -> Floats:
        """Godambe's sandwich, for the two stages' estimating equations together."""

        def scores(at: Floats) -> Floats:
            stages = [
                *(column.terms for column in self._columns),
                self._dependence_terms(at[: self.parts[-1].start]),
            ]
            return np.hstack(
                [slopes(f, at[part], unknowns[part]) for f, part in zip(stages, self.parts, strict=True)]
            )

        free = np.array([old.low < at < old.high for old, at in zip(unknowns, point, strict=True)], bool)
        sensitivity = slopes(lambda at: scores(at).sum(axis=0), point, unknowns)[np.ix_(free, free)]
        influence = np.linalg.solve(sensitivity, scores(point)[:, free].T)
        covariance = np.full((len(point), len(point)), np.nan)
        covariance[np.ix_(free, free)] = influence @ influence.T
        return covariance
