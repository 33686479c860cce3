"""The copula between the lines' cells: the second stage of a fit, and the fit of everything at once."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from deplife import copulas
from deplife._base.checks import Floats
from deplife._base.errors import ConvergenceError, InputError
from deplife._fitting.jets import Jet, Selected, differenced, parameter
from deplife._fitting.methods import Maximum, OutsideModel, maximise
from deplife._saved import saved
from deplife.copulas import DF_RANGE, Form, estimate
from deplife.reserving._margins.regression import Model, joined
from deplife.reserving._triangles.triangle import Mask

CopulaChoice: TypeAlias = str | type[copulas.Copula] | copulas.Copula | None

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


def resolve(choice: CopulaChoice, lines: int) -> Form | copulas.Copula | None:
    """A family to fit, a copula to hold fixed, or None for a single line."""
    if isinstance(choice, copulas.Copula):
        if choice.dim != lines:
            raise InputError(f"the copula has {choice.dim} dimensions, but the number of lines is {lines}")
        return choice
    family = copulas.Independence if choice is None else "gaussian" if choice == "auto" else choice
    form = Form.of(family, max(lines, 2))
    return form if lines > 1 else None


def uniforms(scores: Floats) -> Floats:
    from scipy import special

    levels: Floats = np.clip(special.ndtr(scores), 1e-300, 1 - 2**-53)
    return levels


def second_stage(choice: Form | copulas.Copula | None, scores: Floats) -> FittedCopula:
    """The copula of the margins' scores, which have a row for each cell that all lines share."""
    if choice is None:
        return FittedCopula(None, None, 0.0, {}, {})
    if isinstance(choice, copulas.Copula):
        terms = np.asarray(choice.logpdf(uniforms(scores)))
        outside = f"density is 0 at {np.isneginf(terms).sum()} of the cells, so the log-likelihood is -inf"
        return FittedCopula(
            choice, None, float(terms.sum()), {}, {}, [outside] * bool(np.isneginf(terms).any())
        )
    if not choice.names:
        return FittedCopula(choice.build([]), choice, 0.0, {}, {})
    try:
        found = estimate(choice, uniforms(scores), "ml", known_margins=True)
    except ConvergenceError as error:
        cause = str(error).split(". ")[0]
        raise ConvergenceError(f"the lines' copula: {cause}. Try another family, or a fixed copula") from None
    return FittedCopula(found.copula, choice, found.loglik, found.parameters, found.std_errors, found.notes)


class _FreeCopula:
    """A copula's parameters, with their bounds made ordinary points: θ = least + t², and df by a sine."""

    def __init__(self, first: FittedCopula) -> None:
        assert first.copula is not None
        self.copula, self.form = first.copula, first.form
        self.start = np.array(list(first.parameters.values()))
        self.has_df = "df" in first.parameters
        self.least = self.form.theta_range[0] if self.form and self.form.theta_range[0] >= 0 else None
        if self.has_df:
            self.start[-1] = np.arcsin(np.sqrt(np.clip(1 / self.start[-1], 0.01, 0.9)))
        elif self.least is not None:
            self.start[-1] = np.sqrt(max(self.start[-1] - self.least, 0.01))

    def natural(self, free: Floats) -> Floats:
        values = free.copy()
        if self.has_df:
            values[-1] = 1 / np.interp(np.sin(free[-1]) ** 2, [0, 1], [1 / DF_RANGE[1], 1 / DF_RANGE[0]])
        elif self.least is not None:
            values[-1] = self.least + free[-1] ** 2
        return values

    def at(self, free: Floats) -> copulas.Copula:
        try:
            return self.copula if self.form is None else self.form.build(self.natural(free).tolist())
        except InputError:
            raise OutsideModel from None

    def logpdf(self, *arguments: Floats) -> Floats:
        scores, free = np.column_stack(arguments[: self.copula.dim]), np.ravel(arguments[self.copula.dim :])
        if np.isnan(scores).any():
            raise OutsideModel
        return np.asarray(self.at(free).logpdf(uniforms(scores)))

    def describe(self, free: Floats, covariance: Floats, loglik: float) -> FittedCopula:
        if self.form is None:
            return FittedCopula(self.copula, None, loglik, {}, {})
        slopes = np.abs(self.natural(free + 1e-6) - self.natural(free - 1e-6)) / 2e-6
        errors = slopes * np.sqrt(np.diag(covariance))
        edge = np.round(2 * free[-1] / np.pi) * np.pi / 2 if self.has_df else 0.0
        if (self.has_df or self.least is not None) and abs(free[-1] - edge) < 1e-3:
            free, errors[-1] = np.append(free[:-1], edge), np.nan
        values = self.natural(free).tolist()
        estimates, std_errors = (
            dict(zip(self.form.names, x, strict=True)) for x in (values, errors.tolist())
        )
        return FittedCopula(
            self.at(free), self.form, loglik, estimates, std_errors, self.form.edge_notes(values)
        )


def at_once(
    models: Sequence[Model], alone: Sequence[Maximum], first: FittedCopula, shared: Mask, optimizer: str
) -> tuple[list[Maximum], FittedCopula]:
    """The maximum over margins and copula together, from the two-stage estimates."""
    if first.loglik == -np.inf:
        raise InputError(f'the copula\'s {first.notes[0]}; use method="ifm", or another copula')
    free = _FreeCopula(first)
    starts = np.cumsum([0, *(len(model.start) for model in models)]).tolist()
    if starts[-1] + len(free.start) > MAX_JOINT_PARAMETERS:
        raise InputError(f'method="ml" takes up to {MAX_JOINT_PARAMETERS:,} parameters; use method="ifm"')
    places = [[np.flatnonzero(shared[scored]) for scored in model.scored] for model in models]

    def likelihood(x: Floats, curved: bool) -> list[Jet]:
        terms: list[Jet] = []
        inputs: list[Jet] = []
        for model, at, indices in zip(models, starts, places, strict=False):
            terms += model.loglik(x, at)
            inputs += map(Selected, model.scores(x, at), indices)
        inputs += [parameter(x, k) for k in range(starts[-1], len(x))]
        return [*terms, differenced(free.logpdf, inputs, curved=curved)]

    start = np.concatenate([*(found.x for found in alone), free.start])
    information = joined(*(model.information for model in models), np.eye(len(free.start)) * shared.sum() / 4)
    try:
        x, total, covariance = maximise(likelihood, start, information, optimizer, "the joint fit")
    except ConvergenceError:
        raise ConvergenceError(
            "the joint likelihood reached no maximum: with few cells, the margins can bend until the lines "
            'seem perfectly dependent. Try method="ifm"'
        ) from None
    margins = []
    for model, at, end in zip(models, starts, starts[1:], strict=False):
        margins.append(Maximum(x[at:end], model.total(x[at:end]), covariance[at:end, at:end]))
    own = slice(starts[-1], None)
    return margins, free.describe(
        x[own], covariance[own, own], total - sum(found.loglik for found in margins)
    )
