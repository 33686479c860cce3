"""Copula regression on one or more lines (Shi and Frees 2011)."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from deplife import copulas
from deplife._base import checks
from deplife._base.checks import Progress
from deplife._base.errors import ConvergenceError, InputError, suggestion, warn
from deplife._base.result import amount
from deplife._fitting.maximise import METHODS, Maximum
from deplife.reserving._ladders.chain_ladder import ladder_of
from deplife.reserving._margins.cell_effect import CellEffect, UnidentifiedEffect
from deplife.reserving._margins.design import Design
from deplife.reserving._margins.effect import Effect
from deplife.reserving._margins.mack import Mack
from deplife.reserving._margins.margin_fit import MarginFit
from deplife.reserving._margins.poisson import OverdispersedPoisson
from deplife.reserving._margins.regression import REGRESSIONS, Model, Regression
from deplife.reserving._margins.shared_effect import SharedEffect
from deplife.reserving._models.dependence import (
    CopulaChoice,
    FittedCopula,
    Resolved,
    at_once,
    resolve,
    second_stage,
)
from deplife.reserving._models.lines import counted_twice, require_alike
from deplife.reserving._models.reserve_fit import ReserveFit
from deplife.reserving._triangles.triangle import Triangle, named_lines

MARGINS = ("auto", *REGRESSIONS, "mack", "odp")
_INTEGRATION_TOLERANCE = 0.25
_FAR_FROM_LADDER = 0.2


def fit(
    lines: Triangle | Mapping[str, Triangle] | Iterable[Triangle],
    *,
    margins: str | Mapping[str, str] | Sequence[str] = "auto",
    copula: CopulaChoice = "auto",
    method: Literal["ifm", "ml"] = "ifm",
    optimizer: Literal["newton", "bfgs", "dfp"] = "newton",
    effect: Effect | None = None,
    fit_copula: bool = False,
    progress: Progress | None = None,
) -> ReserveFit:
    """Fit a margin to each line's incremental loss ratios, and a copula to the same cell across lines.

    Args:
        lines: Triangles of one shape, by name.
        margins: One for all lines, or one for each: "lognormal", "gamma", "gamma-inverse", "gamma-identity",
            "normal", "normal-log", "mack" or "odp" (over-dispersed Poisson). "auto" takes the lowest AIC of
            lognormal, gamma and normal if all increments, and its predictions, are positive; else "mack".
        copula: A family or its name, to be fitted; a copula, to be held fixed; or None for independence.
            "auto" is the Gaussian family, or independence if the lines share too few cells to fit it.
            "vine" selects a vine's trees and families.
        method: "ifm" fits the margins and then the copula; "ml" fits both at once.
        optimizer: Newton–Raphson in a trust region, BFGS or DFP.
        effect: An unobserved effect, which makes every margin lognormal.
        fit_copula: Whether a copula that is given, such as a nest or a vine, stands for its shape alone and
            has its parameters fitted.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> round(reserving.fit(lines, margins="gamma", copula="frank").copula.theta, 3)
    0.685
    """
    triangles = named_lines(lines)
    checks.choice("method", method, ("ifm", "ml"))
    checks.choice("optimizer", optimizer, METHODS)
    require_alike(triangles)
    families = _families(margins, list(triangles), effect)
    choice = resolve(copula, list(triangles), fit_copula=fit_copula)
    fitted = _fit_margins(triangles, families, effect, optimizer, progress)
    fitted, dependence = _join(fitted, choice, method, optimizer, optional=copula == "auto")
    result = _reserve_fit(fitted, dependence, method, effect, families)
    if progress is not None:
        progress(len(triangles) + 1, len(triangles) + 1)
    return result


class _Margins(NamedTuple):
    """A model may cover several lines. Notes are choices that were made; doubts are warned of too."""

    models: Sequence[Model]
    maxima: Sequence[Maximum]
    fits: Mapping[str, MarginFit]
    notes: list[str]
    doubts: list[str]


def _fit_margins(
    triangles: Mapping[str, Triangle],
    families: Mapping[str, str],
    effect: Effect | None,
    optimizer: str,
    progress: Progress | None,
) -> _Margins:
    notes: list[str] = []
    models, maxima = [], []
    for names in [list(triangles)] if effect and effect.across_lines else [[name] for name in triangles]:
        if effect is None:
            model, found = _plain(names[0], triangles[names[0]], families[names[0]], optimizer, notes)
        else:
            model = _with_effect({name: triangles[name] for name in names}, effect)
            found = model.fit(optimizer)
        models.append(model)
        maxima.append(found)
        if progress is not None:
            progress(sum(len(model.lines) for model in models), len(triangles) + 1)
    return _Margins(models, maxima, _describe(models, maxima), notes, counted_twice(triangles))


def _join(
    margins: _Margins, choice: Resolved, method: str, optimizer: str, *, optional: bool
) -> tuple[_Margins, FittedCopula]:
    models = margins.models
    shared = np.logical_and.reduce([scored for model in models for scored in model.scored])
    scores = np.column_stack([margin._scores[shared] for margin in margins.fits.values()])
    dependence = second_stage(choice, scores, margins.doubts, optional=optional)
    if method == "ml" and not isinstance(dependence.copula, copulas.Independence | None):
        for kind, title in ((Mack, "Mack's"), (OverdispersedPoisson, "odp")):
            if any(isinstance(model, kind) for model in models):
                margins.notes.append(f"{title} margins keep the chain ladder's estimates in a joint fit")
        if any(len(model.start) for model in models):
            maxima, dependence = at_once(models, margins.maxima, dependence, shared, optimizer)
            margins = margins._replace(maxima=maxima, fits=_describe(models, maxima))
    return margins, dependence


def _reserve_fit(
    margins: _Margins,
    dependence: FittedCopula,
    method: str,
    effect: Effect | None,
    families: Mapping[str, str],
) -> ReserveFit:
    fits = margins.fits
    doubts = [*margins.doubts, *_doubts(fits, effect), *(f"the copula's {note}" for note in dependence.notes)]
    chosen = [name for name, family in families.items() if family == "auto" and effect is None]
    doubts += [doubt for name in chosen if (doubt := _far_from_the_ladder(name, fits[name]))]
    if effect is not None and effect.integration != "trapezoid":
        doubts += _integration_doubts(margins, effect)
    for doubt in doubts:
        warn(doubt)
    shared_spreads = (len(fits) - 1) * bool(effect and effect.across_lines and effect._has_spread)
    edges = dependence.form.edge_notes(dependence.parameters.values()) if dependence.form else []
    has_likelihood = "odp" not in families.values()
    return ReserveFit(
        margins=fits,
        copula=dependence.copula,
        method=method,
        effect=effect,
        loglik=sum(found.loglik for found in margins.maxima) + dependence.loglik
        if has_likelihood
        else np.nan,
        notes=tuple(dict.fromkeys([*margins.notes, *doubts, *(f"the copula's {edge}" for edge in edges)])),
        _doubts=tuple(doubts),
        _dependence=dependence,
        _size=sum(margin._size for margin in fits.values()) + len(dependence.parameters) - shared_spreads,
        _chosen=frozenset(chosen),
    )


def _families(
    margins: str | Mapping[str, str] | Sequence[str], names: list[str], effect: Effect | None
) -> dict[str, str]:
    if isinstance(margins, Mapping):
        for name in margins:
            if name not in names:
                raise InputError(f"margins names the line {name!r}; {suggestion(name, names)}")
        listed = [margins.get(name, "auto") for name in names]
    else:
        listed = list(margins) if isinstance(margins, list | tuple) else [margins] * len(names)  # type: ignore[list-item]
    if len(listed) != len(names):
        raise InputError(f"margins has {len(listed)} entries, but there are {len(names)} lines")
    if not isinstance(effect, Effect | None):
        raise InputError(f'effect is {effect!r}; expected one such as Effect("gamma")')
    for name, family in zip(names, listed, strict=True):
        checks.choice(f"the margin of {name}", family, MARGINS)
        if effect is not None and family not in ("auto", "lognormal"):
            raise InputError(f"{name}: an effect needs a lognormal margin, not {family!r}")
    return dict(zip(names, listed, strict=True))


def _plain(
    name: str, triangle: Triangle, family: str, optimizer: str, notes: list[str]
) -> tuple[Model, Maximum]:
    if family in REGRESSIONS:
        regression = Regression(Design(name, triangle), family)
        return regression, regression.fit(optimizer)
    if family == "odp":
        notes.append(f"{name}: the odp margin is a quasi-likelihood, so there is no log-likelihood or AIC")
        poisson = OverdispersedPoisson(name, triangle)
        return poisson, poisson.fit(optimizer)
    if family == "auto":
        triangle._exposure(name)
        try:
            design = Design(name, triangle)
            design.require_above(0, "a regression", "")
            candidates = [Regression(design, "lognormal")]
        except InputError:
            cells = np.argwhere(triangle.incremental <= 0)
            cause = (
                f"the increment at {triangle._cell(*cells[0])} is not positive"
                if len(cells)
                else "no regression can be fitted"
            )
            notes.append(f"{name}: the margin is mack, since {cause}")
        else:
            return _lowest_aic(candidates[0], optimizer, notes)
    mack = Mack(name, triangle)
    notes += [f"{name}: {note}" for note in mack.ladder.notes]
    return mack, mack.fit(optimizer)


def _lowest_aic(lognormal: Regression, optimizer: str, notes: list[str]) -> tuple[Model, Maximum]:
    found = {lognormal: lognormal.fit(optimizer)}
    for family in ("gamma", "normal"):
        with suppress(InputError, ConvergenceError):  # the note shows which took part
            rival = Regression(lognormal.design, family)
            maximum = rival.fit(optimizer)
            # The normal margin's sums may fall below zero, which data that never do speak against.
            if (rival.ahead(maximum.point) > 0).all():
                found[rival] = maximum
    aic = {model: 2 * len(maximum.point) - 2 * maximum.loglik for model, maximum in found.items()}
    best = min(aic, key=aic.__getitem__)
    listed = ", ".join(f"{model.family} {value:.2f}" for model, value in aic.items())
    notes.append(f"{lognormal.design.name}: the margin is {best.family}, by AIC ({listed})")
    return best, found[best]


def _with_effect(triangles: Mapping[str, Triangle], effect: Effect) -> Model:
    designs = [Design(name, triangle, without=effect.by) for name, triangle in triangles.items()]
    if effect.by != "cell":
        return SharedEffect(designs, effect)
    return (UnidentifiedEffect if effect._is_gaussian else CellEffect)(designs[0], effect)


def _describe(models: Sequence[Model], maxima: Sequence[Maximum]) -> dict[str, MarginFit]:
    return {
        name: margin
        for model, found in zip(models, maxima, strict=True)
        for name, margin in zip(model.lines, model.describe(found.point, found.covariance), strict=True)
    }


def _doubts(fits: Mapping[str, MarginFit], effect: Effect | None) -> list[str]:
    doubts = [
        f"{name}: the normal margin predicts negative increments, though all those observed are positive"
        for name, margin in fits.items()
        if margin.family == "normal"
        and np.nanmin(margin.triangle.incremental) > 0
        and (margin.predictions < 0).any()
    ]
    if effect is None:
        return doubts
    if effect.by == "cell" and effect._is_gaussian:
        doubts.append(
            f"with the {effect._title()} only sigma² + spread² is identified, so the fit is that of a plain "
            'lognormal margin; by="calendar" tells the two apart'
        )
    consequences = {
        "sigma": "the effect takes all of the scatter, and the standard errors are not to be trusted",
        "spread": "the data show no such effect",
    }
    for scale, consequence in consequences.items():
        if names := [name for name, margin in fits.items() if scale in margin.boundary]:
            doubts.append(f"{', '.join(names)}: {scale} is on its boundary at 0: {consequence}")
    if names := [name for name, margin in fits.items() if not margin.has_mean]:
        doubts.append(
            f"{', '.join(names)}: with the {effect._title()} the loss has no mean, so the reserve is "
            "infinite; use the median and quantiles of the simulated reserve"
        )
    return doubts


def _far_from_the_ladder(name: str, margin: MarginFit) -> str:
    try:
        plain = ladder_of(name, margin.triangle).reserve
    except InputError:  # there is nothing to compare with
        return ""
    if margin.family == "mack" or abs(margin.reserve - plain) <= _FAR_FROM_LADDER * abs(plain):
        return ""
    return (
        f"{name}: the {margin.family} margin, which was chosen by AIC, gives a reserve of "
        f"{amount(margin.reserve)} and the chain ladder {amount(plain)}; look for an odd cell, or name one"
    )


def _integration_doubts(margins: _Margins, effect: Effect) -> list[str]:
    """With few nodes for its σ the likelihood is bumpy, and the search climbs a bump."""
    doubts = []
    for model, found in zip(margins.models, margins.maxima, strict=True):
        exact = _with_effect({name: margins.fits[name].triangle for name in model.lines}, effect._exact())
        error = found.loglik - exact.total(found.point)
        if abs(error) > _INTEGRATION_TOLERANCE:
            doubts.append(
                f"{', '.join(model.lines)}: the {effect.integration} rule misses the log-likelihood by "
                f"{error:.3g} at these estimates; use more points, or the default integration"
            )
    return doubts
