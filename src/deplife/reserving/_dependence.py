"""The copula between the lines' cells: the second stage of a fit, and the fit of everything at once."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from deplife import _checks, copulas
from deplife._checks import Floats
from deplife._errors import InputError
from deplife.copulas._registry import FAMILIES
from deplife.reserving._jets import Jet, Selected, differenced, parameter
from deplife.reserving._maximise import Maximum, OutsideModel, maximise
from deplife.reserving._regression import Model, joined
from deplife.reserving._triangle import Mask

CopulaChoice: TypeAlias = str | type[copulas.Copula] | copulas.Copula | None

MAX_JOINT_PARAMETERS = 1500
_FITTED = [name for name, family in FAMILIES.items() if family._bounds is not None]
_ELLIPTICAL = (copulas.Gaussian, copulas.StudentT)


class Dependence(NamedTuple):
    """A copula. One that was given, not fitted, has no parameters."""

    copula: copulas.Copula | None
    loglik: float
    parameters: Mapping[str, float]
    std_errors: Mapping[str, float]


def resolve(choice: CopulaChoice, lines: int) -> type[copulas.Copula] | copulas.Copula | None:
    """A family to fit, a copula to hold fixed, or None for a single line."""
    if isinstance(choice, str):
        name = _checks.choice("copula", choice.lower(), ["auto", "independence", *_FITTED])
        choice = FAMILIES["gaussian" if name == "auto" else name]
    if isinstance(choice, copulas.Copula):
        if choice.dim != lines:
            raise InputError(f"the copula has {choice.dim} dimensions, but the number of lines is {lines}")
        return choice
    if choice not in [None, copulas.Independence, *(FAMILIES[name] for name in _FITTED)]:
        raise InputError(
            f"copula is {choice!r}; expected a family such as copulas.Frank, its name, or a copula"
        )
    if lines == 1:
        return None
    return copulas.Independence(lines) if choice is None or choice is copulas.Independence else choice


def uniforms(scores: Floats) -> Floats:
    from scipy import special

    levels: Floats = np.clip(special.ndtr(scores), 1e-300, 1 - 2**-53)
    return levels


def second_stage(choice: type[copulas.Copula] | copulas.Copula | None, scores: Floats) -> Dependence:
    """The copula of the margins' scores, which have a row for each cell that all lines share."""
    if choice is None or isinstance(choice, copulas.Independence):
        return Dependence(choice, 0.0, {}, {})
    if isinstance(choice, copulas.Copula):
        return Dependence(choice, float(np.sum(choice.logpdf(uniforms(scores)))), {}, {})
    found = copulas.fit(choice, uniforms(scores))
    return Dependence(found.copula, found.loglik, dict(found.parameters), dict(found.std_errors))


class _FreeCopula:
    """A copula's parameters as unbounded numbers. One with a lower bound is that bound plus a square."""

    def __init__(self, first: Dependence) -> None:
        assert first.copula is not None
        self.copula, self.names = first.copula, list(first.parameters)
        self.start = np.array(list(first.parameters.values()))
        self.is_elliptical = isinstance(self.copula, _ELLIPTICAL)
        bounds = self.copula._bounds_for(self.copula.dim)
        self.least = bounds[0] if self.names and bounds and bounds[0] >= 0 else None
        self.has_df = "df" in self.names
        if self.least is not None:
            self.start = np.sqrt(np.maximum(self.start - self.least, 1e-2))
        if self.has_df:
            self.start[-1] = np.sqrt(max(1 / self.start[-1], 1e-2))

    def natural(self, free: Floats) -> Floats:
        values = free.copy() if self.least is None else self.least + free**2
        if self.has_df:
            values[-1] = 1 / (free[-1] ** 2 + 1e-3)
        return values

    def at(self, free: Floats) -> copulas.Copula:
        if not self.names:
            return self.copula
        values, dim = self.natural(free), self.copula.dim
        try:
            if not self.is_elliptical:
                return self.copula._with_theta(float(values[0]))
            matrix = np.eye(dim)
            above = np.triu_indices(dim, 1)
            matrix[above] = matrix[above[::-1]] = values[: len(above[0])]
            return copulas.StudentT(matrix, float(values[-1])) if self.has_df else copulas.Gaussian(matrix)
        except InputError:
            raise OutsideModel from None

    def logpdf(self, *arguments: Floats) -> Floats:
        scores, free = np.column_stack(arguments[: self.copula.dim]), np.ravel(arguments[self.copula.dim :])
        if np.isnan(scores).any():
            raise OutsideModel
        return np.asarray(self.at(free).logpdf(uniforms(scores)))

    def describe(self, free: Floats, covariance: Floats, loglik: float) -> Dependence:
        slopes = np.abs(self.natural(free + 1e-6) - self.natural(free - 1e-6)) / 2e-6
        errors = slopes * np.sqrt(np.diag(covariance))
        if (self.least is not None or self.has_df) and abs(free[-1]) < 1e-3:
            errors[-1] = np.nan
        estimates = dict(zip(self.names, self.natural(free).tolist(), strict=True))
        return Dependence(
            self.at(free), loglik, estimates, dict(zip(self.names, errors.tolist(), strict=True))
        )


def at_once(
    models: Sequence[Model], alone: Sequence[Maximum], first: Dependence, shared: Mask, optimizer: str
) -> tuple[list[Maximum], Dependence]:
    """The maximum over margins and copula together, from the two-stage estimates."""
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
    x, total, covariance = maximise(likelihood, start, information, optimizer, "the joint fit")
    margins = []
    for model, at, end in zip(models, starts, starts[1:], strict=False):
        loglik = sum(float(term.value.sum()) for term in model.loglik(x, at))
        margins.append(Maximum(x[at:end], loglik, covariance[at:end, at:end]))
    own = slice(starts[-1], None)
    return margins, free.describe(
        x[own], covariance[own, own], total - sum(found.loglik for found in margins)
    )
