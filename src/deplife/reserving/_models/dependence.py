"""The copula between the lines' cells: the second stage of a fit, and the fit of everything at once."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from deplife import copulas
from deplife._base.checks import Floats
from deplife._base.errors import ConvergenceError, InputError, warn
from deplife._base.lazy import special
from deplife._fitting.jets import Jet, OutsideModel, Selected, differenced, parameter
from deplife._fitting.maximise import Maximum, Unknown
from deplife._saved import saved
from deplife.copulas import Form, carried, estimate
from deplife.reserving._margins.regression import Model, climb, joined, unbounded
from deplife.reserving._triangles.triangle import Mask

CopulaChoice: TypeAlias = str | type[copulas.Copula] | copulas.Copula | copulas.Fixed | None
Resolved: TypeAlias = Form | copulas.Copula | None

MAX_JOINT_PARAMETERS = 1500


@saved
class FittedCopula(NamedTuple):
    """A copula. One that was given, not fitted, has no form and no parameters."""

    copula: copulas.Copula | None
    form: Form | None
    loglik: float
    parameters: Mapping[str, float]
    std_errors: Mapping[str, float]
    notes: Sequence[str] = ()

    @property
    def follows_tau(self) -> bool:
        """Whether a bootstrap can refit it from Kendall's tau, over the whole of that measure's range."""
        kinds = (copulas.Archimedean, copulas.Gaussian, copulas.StudentT)
        return self.form is not None and issubclass(self.form.family, kinds)


def resolve(choice: CopulaChoice, names: Sequence[str], *, fit_copula: bool = False) -> Resolved:
    """A family to fit, a copula to hold fixed, or None for a single line."""
    lines = len(names)
    if not isinstance(fit_copula, bool | np.bool_):
        raise InputError(f"fit_copula is {fit_copula!r}; expected True or False")
    if fit_copula and isinstance(choice, copulas.Fixed | None):
        raise InputError(f"fit_copula is True, but the copula is {'None' if choice is None else 'Fixed'}")
    if isinstance(choice, copulas.Fixed):
        choice = choice.copula
    if isinstance(choice, copulas.Copula):
        if choice.dim != lines:
            raise InputError(f"the copula has {choice.dim} dimensions, but the number of lines is {lines}")
        if choice.labels is None or set(choice.labels) == set(names):
            choice = copulas.in_order(choice, names)
        else:
            warn(
                f"the copula's labels, {', '.join(choice.labels)}, are not the lines; "
                f"they stand for {', '.join(names)}"
            )
        if not fit_copula:
            return choice
    family = copulas.Independence if choice is None else "gaussian" if choice == "auto" else choice
    form = Form.of(family, max(lines, 2))
    return form if lines > 1 else None


def uniforms(scores: Floats) -> Floats:
    levels: Floats = np.clip(special.ndtr(scores), 1e-300, 1 - 2**-53)
    return levels


def second_stage(
    choice: Resolved, scores: Floats, doubts: list[str], *, optional: bool, with_errors: bool = True
) -> FittedCopula:
    """The copula of the margins' scores, which have a row for each cell that all lines share.

    If those are too few, an `optional` one gives way to independence, and adds that to `doubts`.
    """
    cells, lines = scores.shape
    if isinstance(choice, Form) and choice.free and cells < lines + 3:
        return _too_few(cells, lines, doubts, optional=optional)
    if choice is None:
        return FittedCopula(None, None, 0.0, {}, {})
    if isinstance(choice, copulas.Copula):
        terms = np.asarray(choice.logpdf(uniforms(scores)))
        outside = f"density is 0 at {np.isneginf(terms).sum()} of the cells, so the log-likelihood is -inf"
        return FittedCopula(
            choice, None, float(terms.sum()), {}, {}, [outside] * bool(np.isneginf(terms).any())
        )
    if not choice.free:
        return FittedCopula(choice.build([]), choice, 0.0, {}, {})
    try:
        found = estimate(choice, uniforms(scores), "ml", known_margins=True)
    except ConvergenceError as error:
        # The margins use up so many of a few cells that the residuals are bound to agree.
        if optional and cells < 10 * lines:
            return _too_few(cells, lines, doubts, optional=True)
        cause = str(error).split(". ")[0]
        raise ConvergenceError(f"the lines' copula: {cause}. Try another family, or a fixed copula") from None
    notes = found._form.edge_notes(found.parameters.values(), doubtful=True)
    errors = dict.fromkeys(found.parameters, np.nan)
    if with_errors:
        try:
            errors = found.std_errors
        except InputError as reason:
            notes.append(str(reason))
    return FittedCopula(found.copula, found._form, found.loglik, found.parameters, errors, notes)


def _too_few(cells: int, lines: int, doubts: list[str], *, optional: bool) -> FittedCopula:
    shortage = f"the lines share {cells} cells with a residual, too few to fit a copula"
    if not optional:
        raise InputError(f"{shortage}; give one with its parameter, or None for independence")
    doubts.append(f"{shortage}, so they are taken as independent")
    return FittedCopula(copulas.Independence(lines), Form(copulas.Independence, lines), 0.0, {}, {})


def _log_density(first: FittedCopula, unknowns: Sequence[Unknown]) -> Callable[..., Floats]:
    """The copula's, as a function of each line's scores and then of each unknown."""
    copula, form = first.copula, first.form
    assert copula is not None
    low, high = np.array([(unknown.low, unknown.high) for unknown in unknowns]).reshape(-1, 2).T

    def inside(levels: Floats, point: Floats) -> Floats:
        try:
            at = copula if form is None or not form.free else form.build(form.natural(point)[0].tolist())
        except InputError:
            raise OutsideModel from None
        return np.asarray(at.logpdf(levels))

    def log_density(*arguments: Floats) -> Floats:
        scores, point = np.column_stack(arguments[: copula.dim]), np.ravel(arguments[copula.dim :])
        if np.isnan(scores).any():
            raise OutsideModel
        levels, edge = uniforms(scores), np.clip(point, low, high)
        if (edge == point).all():
            return inside(levels, point)
        # Differences step over a bound, so the density is continued beyond it with the same slope.
        return 2 * inside(levels, edge) - inside(levels, 2 * edge - point)

    return log_density


def _refitted(first: FittedCopula, found: Maximum) -> FittedCopula:
    if (form := first.form) is None or not form.free:
        return first._replace(loglik=found.loglik)
    values = form.natural(found.point)[0]
    errors = np.sqrt(np.diag(carried(found.covariance, form.jacobian(found.point))))
    estimates, std_errors = (dict(zip(form.names, x.tolist(), strict=True)) for x in (values, errors))
    listed = values.tolist()
    return FittedCopula(
        form.build(listed), form, found.loglik, estimates, std_errors, form.edge_notes(listed, doubtful=True)
    )


def at_once(
    models: Sequence[Model], alone: Sequence[Maximum], first: FittedCopula, shared: Mask, optimizer: str
) -> tuple[list[Maximum], FittedCopula]:
    """The maximum over margins and copula together, from the two-stage estimates."""
    if first.loglik == -np.inf:
        raise InputError(f'the copula\'s {first.notes[0]}; use method="ifm", or another copula')
    free = first.form.unknowns(first.parameters.values()) if first.form else []
    log_density = _log_density(first, free)
    starts = np.cumsum([0, *(len(model.start) for model in models)]).tolist()
    if starts[-1] + len(free) > MAX_JOINT_PARAMETERS:
        raise InputError(f'method="ml" takes up to {MAX_JOINT_PARAMETERS:,} parameters; use method="ifm"')
    places = [[np.flatnonzero(shared[scored]) for scored in model.scored] for model in models]

    def likelihood(x: Floats, curved: bool) -> list[Jet]:
        terms: list[Jet] = []
        inputs: list[Jet] = []
        for model, at, indices in zip(models, starts, places, strict=False):
            terms += model.loglik(x, at)
            inputs += map(Selected, model.scores(x, at), indices)
        inputs += [parameter(x, k) for k in range(starts[-1], len(x))]
        return [*terms, differenced(log_density, inputs, curved=curved)]

    unknowns = unbounded(np.concatenate([found.point for found in alone])) + free
    information = joined(*(model.information for model in models), np.eye(len(free)) * shared.sum() / 4)
    try:
        x, total, covariance = climb(likelihood, unknowns, information, optimizer)
    except ConvergenceError:
        raise ConvergenceError(
            "the joint likelihood reached no maximum: with few cells, the margins can bend until the lines "
            'seem perfectly dependent. Try method="ifm"'
        ) from None
    margins = []
    for model, at, end in zip(models, starts, starts[1:], strict=False):
        margins.append(Maximum(x[at:end], model.total(x[at:end]), covariance[at:end, at:end]))
    own = slice(starts[-1], None)
    copula_loglik = total - sum(found.loglik for found in margins)
    return margins, _refitted(first, Maximum(x[own], copula_loglik, covariance[own, own]))
