"""Margins whose mean follows the predictor: lognormal, gamma and normal."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import ConvergenceError, InputError
from deplife._base.lazy import special
from deplife._fitting.jets import Composed, Jet, OutsideModel, Total, differenced, linear, parameter
from deplife._fitting.maximise import GAIN_OF_ROUNDING, Maximum, Unknown, maximise
from deplife._saved import saved
from deplife.reserving._margins.design import Design, inverse_link
from deplife.reserving._margins.margin_fit import MarginFit, Recipe
from deplife.reserving._triangles.triangle import Mask

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)

# Each margin's distribution and link. A lognormal margin is a normal one for the logarithm.
REGRESSIONS = {
    "lognormal": ("lognormal", "identity"),
    "gamma": ("gamma", "log"),
    "gamma-inverse": ("gamma", "inverse"),
    "gamma-identity": ("gamma", "identity"),
    "normal": ("normal", "identity"),
    "normal-log": ("normal", "log"),
}


class Model(ABC):
    """The margins of one or more lines, with a run of parameters that starts at `at`."""

    lines: Sequence[str]
    scored: Sequence[Mask]  # the cells that each line offers to the copula
    start: Floats
    information: Floats

    @abstractmethod
    def loglik(self, x: Floats, at: int) -> list[Jet]: ...

    @abstractmethod
    def scores(self, x: Floats, at: int) -> list[Jet]:
        """Each line's scored cells through their distribution function and the normal quantile."""

    @abstractmethod
    def describe(self, x: Floats, covariance: Floats) -> list[MarginFit]: ...

    def total(self, x: Floats) -> float:
        return sum(float(term.value.sum()) for term in self.loglik(x, 0))

    def fit(self, optimizer: str) -> Maximum:
        return self._climb(self.start, optimizer)

    def _climb(self, start: Floats, optimizer: str) -> Maximum:
        try:
            return climb(lambda x, _: self.loglik(x, 0), unbounded(start), self.information, optimizer)
        except ConvergenceError:
            advice = "a simpler model" if optimizer == "newton" else 'optimizer="newton", or a simpler model'
            lines = ", ".join(self.lines)
            raise ConvergenceError(f"{lines}: the likelihood reached no maximum; try {advice}") from None


def unbounded(start: Floats) -> list[Unknown]:
    return [Unknown("a margin's parameter", value) for value in start]


def climb(
    likelihood: Callable[[Floats, bool], Sequence[Jet]],
    unknowns: list[Unknown],
    rough: Floats,
    optimizer: str,
) -> Maximum:
    total = Total(likelihood, always_curved=optimizer == "newton")
    return maximise(total, unknowns, method=optimizer, hessian=total.hessian, rough_information=rough)


@saved
class Regression(Model):
    """One line without an effect. The parameters are the coefficients and ln σ."""

    def __init__(self, design: Design, family: str) -> None:
        self.design, self.family = design, family
        self.lines, self.scored = [design.name], [design.observed]
        self.kind, self.link = REGRESSIONS[family]
        if self.kind != "normal":
            design.require_above(0, f"a {family} margin", 'margins="mack" takes zeros and negative amounts')
        self.response = np.log(design.ratios) if self.kind == "lognormal" else design.ratios
        self.start, self.information = self._first_guess()

    def fit(self, optimizer: str) -> Maximum:
        if self.kind != "gamma" and self.link == "identity":
            # Least squares is the maximum, and its information exact, unless rounding has spoilt them.
            matrix, precision = self.design.matrix, np.exp(-self.start[-1])
            with np.errstate(all="ignore"):
                misses = (self.response - matrix @ self.start[:-1]) * precision
                gradient = np.append(misses @ matrix * precision, misses @ misses - len(misses))
                covariance = np.asarray(np.linalg.inv(self.information), dtype=np.float64)
                if 0 <= gradient @ covariance @ gradient <= GAIN_OF_ROUNDING:
                    return Maximum(self.start.copy(), self.total(self.start), covariance)
        return super().fit(optimizer)

    def loglik(self, x: Floats, at: int) -> list[Jet]:
        mean, log_sigma = self._mean(x, at, self.design.matrix), parameter(x, at + self.design.size)
        if self.kind != "gamma":
            jacobian = -self.response if self.kind == "lognormal" else 0.0
            return [normal_logpdf(self.response - mean, log_sigma) + jacobian]
        k, y = np.exp(-2 * log_sigma.value), self.response
        if not (mean.value.min() > 0 and k[0] < 1e12):
            raise OutsideModel
        excess = y / mean.value - 1
        misfit = excess - np.log(y / mean.value)
        # ln of the density's peak, with Stirling's series where its terms would cancel.
        peak = np.where(
            k < 1e4, k * np.log(k) - k - special.gammaln(k), np.log(k) / 2 - LOG_ROOT_TWO_PI - 1 / (12 * k)
        )
        by_shape = k * (np.log(k) - special.digamma(k) - misfit)
        bend = 4 * by_shape + 4 * k * (1 - k * special.polygamma(1, k))
        second = [[-k * (1 + excess), -2 * k * excess], [None, bend]]
        value = peak - k * misfit - np.log(y)
        return [Composed(value, [mean.log(), log_sigma], [k * excess, -2 * by_shape], second)]

    def scores(self, x: Floats, at: int) -> list[Jet]:
        mean, log_sigma = self._mean(x, at, self.design.matrix), parameter(x, at + self.design.size)
        precision = (log_sigma * -1.0).exp()
        if self.kind != "gamma":
            return [(self.response - mean) * precision]
        return [
            differenced(
                _gamma_scores, [(np.log(self.response) - mean.log()) * precision, log_sigma], curved=True
            )
        ]

    def describe(self, x: Floats, covariance: Floats) -> list[MarginFit]:
        design, sigma = self.design, parameter(x, self.design.size).exp()
        fitted, ahead = self._mean(x, 0, design.matrix).value, self.ahead(x)
        if self.kind == "gamma" and (ahead <= 0).any():
            cell = design.triangle._cell(*np.argwhere(design.future)[np.argmax(ahead <= 0)])
            raise InputError(
                f'{design.name}: the {self.family} margin predicts a negative mean at {cell}; try "gamma"'
            )
        if self.kind == "lognormal":
            ahead = np.exp(ahead + sigma.value**2 / 2)
        unit = sigma.value * (fitted if self.kind == "gamma" else 1.0)
        return [
            regression_fit(
                design,
                x,
                covariance,
                {"sigma": sigma},
                recipe=regression_recipe(design, self.kind, self.link, x[: design.size], sigma.value[0]),
                family=self.family,
                loglik=self.total(x),
                residuals=(self.response - fitted) / unit,
                scores=design.spread_out(self.scores(x, 0)[0].value),
                predictions=ahead * design.future_exposure,
            )
        ]

    def ahead(self, x: Floats) -> Floats:
        """The mean response of the future cells."""
        return self._mean(x, 0, self.design.future_matrix).value

    def _mean(self, x: Floats, at: int, rows: Floats) -> Jet:
        return inverse_link(self.link, linear(x, at, rows))

    def _first_guess(self) -> tuple[Floats, Floats]:
        design, y = self.design, self.response
        if self.link == "log":
            self._require_positive_totals()
            coefficients = design.least_squares(np.log(np.maximum(y, y[y > 0].min())))
        elif self.kind == "gamma":
            # Column means are positive, which least squares need not be.
            columns = np.nonzero(design.observed)[1]
            means = np.bincount(columns, y)[columns] / np.bincount(columns)[columns]
            coefficients = design.least_squares(1 / means if self.link == "inverse" else means)
        else:
            coefficients = design.least_squares(y)
        mean = self._mean(coefficients, 0, design.matrix)
        unit = mean.value if self.kind == "gamma" else np.ones(len(y))
        misses = np.log(y / unit) if self.kind == "gamma" else y - mean.value
        sigma = require_noise(design, misses, np.abs(y).max() if self.kind == "normal" else 1.0)
        slopes = mean.jacobian / (sigma * unit[:, None])
        return np.append(coefficients, np.log(sigma)), joined(slopes.T @ slopes, 2.0 * len(y))

    def _require_positive_totals(self) -> None:
        design = self.design
        for axis, places in enumerate(np.nonzero(design.observed)):
            bad = np.bincount(places, self.response)[places] <= 0
            if bad.any():
                place = places[np.argmax(bad)]
                where = f"development {place}" if axis else f"origin {design.triangle.origins[place]}"
                raise InputError(
                    f"{design.name}: the increments of {where} have no positive sum, which a log link "
                    'needs; margins="mack" takes zeros and negative amounts'
                )


def normal_logpdf(residual: Jet, log_sigma: Jet) -> Jet:
    inverse = np.exp(-log_sigma.value)
    z = residual.value * inverse
    second = [[-(inverse**2), 2 * z * inverse], [None, -2 * z**2]]
    value = -(z**2) / 2 - log_sigma.value - LOG_ROOT_TWO_PI
    return Composed(value, [residual, log_sigma], [-z * inverse, z**2 - 1], second)


def normal_scores(below: Floats, above: Floats) -> Floats:
    """The normal quantile of a probability, from whichever of its tails is the smaller."""
    size = special.ndtri(np.maximum(np.minimum(below, above), 1e-300))
    return np.where(below < above, size, -size)


def _gamma_scores(standardised: Floats, log_sigma: Floats) -> Floats:
    shape = np.exp(-2 * log_sigma)
    x = shape * np.exp(standardised * np.exp(log_sigma))
    return normal_scores(special.gammainc(shape, x), special.gammaincc(shape, x))


def require_noise(design: Design, misses: Floats, size: float) -> float:
    sigma = float(np.sqrt(np.mean(misses**2)))
    if sigma <= 2e-6 * size:
        raise InputError(
            f'{design.name}: the predictor fits every cell exactly, so σ is 0; try margins="mack"'
        )
    return sigma


def joined(*blocks: Floats | float) -> Floats:
    """A block-diagonal matrix."""
    squares = [np.atleast_2d(block) for block in blocks]
    ends = np.cumsum([len(square) for square in squares])
    matrix = np.zeros((ends[-1], ends[-1]))
    for square, end in zip(squares, ends, strict=True):
        matrix[end - len(square) : end, end - len(square) : end] = square
    return matrix


def regression_recipe(design: Design, kind: str, link: str, coefficients: Floats, sigma: float) -> Recipe:
    on_amounts = kind == "lognormal" and link == "log"
    return Recipe(
        kind,
        link,
        design.observed,
        coefficients,
        scales=np.array([sigma * design.inflation]),
        past_terms=design.past_terms,
        future_terms=design.future_terms,
        past_bases=np.ones(len(design.ratios)),
        future_bases=np.ones(design.future.sum()) if on_amounts else design.future_exposure,
    )


def regression_fit(
    design: Design,
    x: Floats,
    covariance: Floats,
    scales: Mapping[str, Jet],
    *,
    at: int = 0,
    recipe: Recipe,
    residuals: Floats,
    scores: Floats,
    predictions: Floats,
    boundary: tuple[str, ...] = (),
    **fields: Any,
) -> MarginFit:
    """The result for a line whose coefficients start at `at`. The scales' errors are by the delta method."""
    own = slice(at, at + design.size)
    parameters = dict(zip(design.names, x[own].tolist(), strict=True))
    errors = dict(zip(design.names, np.sqrt(np.diag(covariance)[own]).tolist(), strict=True))
    for name, jet in scales.items():
        parameters[name] = jet.value.item()
        variance = (jet.jacobian @ covariance[jet.where, jet.where] @ jet.jacobian.T).item()
        errors[name] = np.nan if name in boundary else float(np.sqrt(variance))
    return MarginFit(
        triangle=design.triangle,
        parameters=parameters,
        std_errors=errors,
        sigma=parameters["sigma"],
        spread=parameters.get("spread"),
        boundary=boundary,
        residuals=checks.frozen(design.spread_out(residuals)),
        predictions=checks.frozen(design.spread_out(predictions, design.future)),
        _size=len(parameters),
        _cells=len(design.ratios),
        _scores=scores,
        _recipe=recipe,
        **fields,
    )
