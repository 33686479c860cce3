"""A lognormal margin with a fresh effect in every cell (Karataş 2021)."""

import math
from dataclasses import replace

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import ConvergenceError
from deplife._fitting.jets import Composed, Jet, OutsideModel, constant, linear, parameter
from deplife._fitting.maximise import Maximum
from deplife._saved import saved
from deplife.reserving._margins.design import Design, inverse_link
from deplife.reserving._margins.effect import MAX_SPREAD, MIN_SPREAD, Effect
from deplife.reserving._margins.margin_fit import MarginFit
from deplife.reserving._margins.regression import (
    LOG_ROOT_TWO_PI,
    Model,
    Regression,
    joined,
    normal_scores,
    regression_fit,
    regression_recipe,
    require_noise,
)

# A scale stops at FLOOR times its natural size, where the likelihood might otherwise grow without bound,
# and counts as on the boundary below EDGE times it.
FLOOR, EDGE = 1e-3, 0.02


@saved
class Location:
    """A line's logarithms, and their fit without the effect, from which the search starts."""

    def __init__(self, design: Design, effect: Effect) -> None:
        design.require_above(0, "a lognormal margin", "an effect cannot be fitted to this line")
        if effect._is_log_link:
            design.require_above(1, "log_link", "state the amounts in a smaller unit")
        self.design, self.effect = design, effect
        self.link = "log" if effect._is_log_link else "identity"
        self.response = np.log(design.amounts if effect._is_log_link else design.ratios)
        self.log_jacobian = -np.log(design.ratios)
        # The shift of an effect without scatter, and how fast it moves with s.
        self.centre = (0.0, 1.0, math.e)[effect._exponentials]
        self.slope = max(self.centre, 1.0)

    def least_squares(self, shift: float) -> tuple[Floats, Jet]:
        """The coefficients and residuals when every cell has the same `shift`."""
        design, target = self.design, self.response - shift
        if self.link == "identity":
            coefficients = design.least_squares(target)
        else:
            target = np.maximum(target, 0.05 * self.response)
            coefficients = design.least_squares(np.log(target))
            for _ in range(3):
                mean = np.exp(design.matrix @ coefficients)
                coefficients += design.least_squares(target / mean - 1, mean**2)
        return coefficients, self.residuals(coefficients, 0) + (target - self.response)

    def residuals(self, x: Floats, at: int) -> Jet:
        residuals: Jet = self.response - inverse_link(self.link, linear(x, at, self.design.matrix))
        return residuals

    def ahead(self, x: Floats, at: int) -> Jet:
        """The future cells' log amounts, less the effect and the noise."""
        mean = inverse_link(self.link, linear(x, at, self.design.future_matrix))
        return mean if self.link == "log" else mean + np.log(self.design.future_exposure)


@saved
class UnidentifiedEffect(Regression):
    """Normal noise plus a normal shift is a plain lognormal margin, whose σ² stands for σ² + s²."""

    def __init__(self, design: Design, effect: Effect) -> None:
        super().__init__(design, "lognormal")
        self.effect = effect

    def describe(self, x: Floats, covariance: Floats) -> list[MarginFit]:
        [plain] = super().describe(x, covariance)
        parameters, errors = dict(plain.parameters), dict(plain.std_errors)
        sigma = parameters.pop("sigma")
        parameters["sigma² + spread²"], errors["sigma² + spread²"] = sigma**2, 2 * sigma * errors.pop("sigma")
        return [replace(plain, effect=self.effect, parameters=parameters, std_errors=errors)]


@saved
class CellEffect(Model):
    """The coefficients, then σ and s as a log radius and an angle; or σ alone if the effect has no spread.

    The data fix σ² + s² far better than its split. In polar form that ridge is straight, and both of its
    ends are ordinary stationary points, which Newton's method reaches in a few steps.
    """

    def __init__(self, design: Design, effect: Effect) -> None:
        self.design, self.effect, self.location = design, effect, Location(design, effect)
        self.lines, self.scored = [design.name], [design.observed]
        design.require_cells(1 + effect._has_spread)
        coefficients, misses = self.location.least_squares(self.location.centre)
        self.unit = require_noise(design, misses.value, 1.0)
        cells = len(misses.value)
        if effect._has_spread:
            scales, precisions = [math.log(self.unit), math.pi / 4], [2.0 * cells, 4.0]
        else:
            scales, precisions = [1.0], [2.0 * cells]
            if effect._exponentials:  # the effect piles up at its least value, so start just above that
                coefficients, _ = self.location.least_squares(effect._exponentials - 1 + 2 * self.unit)
        self.start = np.append(coefficients, scales)
        self.information = joined(misses.jacobian.T @ misses.jacobian / self.unit**2, *precisions)

    def fit(self, optimizer: str) -> Maximum:
        found = self._climb(self.start, optimizer)
        if not self.effect._has_spread:
            return found
        # The likelihood is too flat near s = 0 for a search to end there exactly.
        plain = np.append(self.start[:-1], 0.0)
        if found.loglik < self.total(plain) + 1e-6:
            return max(found, self._climb(plain, optimizer), key=lambda m: m.loglik + 1e-6 * (m is not found))
        return found

    def loglik(self, x: Floats, at: int) -> list[Jet]:
        density = integrated(self.effect, self.location.residuals(x, at), *self._log_scales(x, at))
        return [density + self.location.log_jacobian]

    def scores(self, x: Floats, at: int) -> list[Jet]:
        inputs = [self.location.residuals(x, at), *self._log_scales(x, at)]
        residual, sigma, spread = _arguments(*inputs)
        step = 1e-3
        z, up, down = (
            normal_scores(*self.effect._tails(residual, sigma, spread * math.exp(move)))
            for move in (0, step, -step)
        )
        rows = self.effect._density(residual, sigma, spread)
        slopes, rate = rows[1:4], np.exp(rows[0] + z**2 / 2 + LOG_ROOT_TWO_PI)
        # The distribution function obeys the heat equation: its derivative in ln σ is σ² f′.
        heat = sigma**2 * rate * (rows[4:7] + slopes[0] * slopes)
        first = [rate, sigma**2 * rate * slopes[0], (up - down) / (2 * step)]
        second = [
            [rate * slopes[b] + z * rate * first[b] for b in range(3)],
            [None, heat[1] + 2 * first[1] + z * first[1] ** 2, heat[2] + z * first[1] * first[2]],
            [None, None, (up + down - 2 * z) / step**2],
        ]
        return [Composed(z, inputs, first, second)]

    def describe(self, x: Floats, covariance: Floats) -> list[MarginFit]:
        design, effect, location = self.design, self.effect, self.location
        log_scales = self._log_scales(x, 0)
        scales = {name: jet.exp() for name, jet in zip(("sigma", "spread"), log_scales, strict=True)}
        sigma, spread = (jet.value.item() for jet in scales.values())
        sizes = {"sigma": sigma, "spread": spread * location.slope}
        radius = math.hypot(*sizes.values()) if effect._has_spread else self.unit
        if not effect._has_spread:
            del scales["spread"]
        log_mean = effect._log_mean(spread) + sigma**2 / 2
        has_mean = math.isfinite(log_mean)
        centre = log_mean if has_mean else noise_quantiles(effect, sigma, spread, np.zeros(1))[0]
        scores = normal_scores(*effect._tails(*_arguments(location.residuals(x, 0), *log_scales)))
        # An exponential effect's scatter is not estimated, so it has no bias to undo.
        widened = (effect, sigma * design.inflation, spread * (design.inflation if effect._has_spread else 1))
        recipe = regression_recipe(design, "lognormal", location.link, x[: design.size], sigma)
        return [
            regression_fit(
                design,
                x,
                covariance,
                scales,
                recipe=recipe._replace(effect=widened),
                family="lognormal",
                effect=effect,
                loglik=self.total(x),
                residuals=scores,
                scores=design.spread_out(scores),
                predictions=np.exp(np.minimum(location.ahead(x, 0).value + centre, 700)),
                has_mean=has_mean,
                boundary=tuple(name for name in scales if sizes[name] < EDGE * radius),
            )
        ]

    def _log_scales(self, x: Floats, at: int) -> tuple[Jet, Jet]:
        first = parameter(x, at + self.design.size)
        if not self.effect._has_spread:
            return log_scale(first, self.unit), constant(np.zeros(1), first.where.stop)
        angle = parameter(x, first.where.stop)
        cosine, sine = np.cos(2 * angle.value), np.sin(2 * angle.value)

        def part(sign: float, divisor: float) -> Jet:
            share = FLOOR**2 + (1 + sign * cosine) / 2
            slope = -sign * sine / (2 * share)
            value = first.value + np.log(share) / 2 - math.log(divisor)
            bend = -sign * cosine / share - 2 * slope**2
            return Composed(value, [first, angle], [1.0, slope], [[None, None], [None, bend]])

        return part(1.0, 1.0), part(-1.0, self.location.slope)


def log_scale(t: Jet, unit: float) -> Jet:
    """ln of unit × √(FLOOR² + t²), a scale whose boundary is the ordinary point t = 0."""
    square = FLOOR**2 + t.value**2
    slope = t.value / square
    return Composed(np.log(unit * np.sqrt(square)), [t], [slope], [[1 / square - 2 * slope**2]])


def integrated(effect: Effect, residual: Jet, log_sigma: Jet, log_spread: Jet) -> Jet:
    """The log-density of a residual, with the effect integrated out."""
    rows = effect._density(*_arguments(residual, log_sigma, log_spread))
    return Composed(rows[0], [residual, log_sigma, log_spread], rows[1:4], rows[4:].reshape(3, 3, -1))


def _arguments(residual: Jet, log_sigma: Jet, log_spread: Jet) -> tuple[Floats, Floats, Floats]:
    ones = np.ones(len(residual.value))
    sigma, spread = np.exp(log_sigma.value) * ones, np.exp(log_spread.value) * ones
    size = np.abs(residual.value).max() + sigma.max()
    if not (MIN_SPREAD <= spread[0] <= MAX_SPREAD and sigma.min() >= 1e-9 and size < 1e6):
        raise OutsideModel
    return residual.value, sigma, spread


def noise_quantiles(effect: Effect, sigma: float, spread: float, scores: Floats) -> Floats:
    """The quantiles of the effect's shift plus the noise, at normal scores."""
    from scipy.optimize.elementwise import find_root

    exact = effect._exact()

    def excess(residual: Floats, score: Floats) -> Floats:
        ones = np.ones(residual.size)
        return (
            normal_scores(*exact._tails(residual, sigma * ones, spread * ones)).reshape(score.shape) - score
        )

    # Two independent parts each beyond their own quantile, a little further out, bound their sum's.
    margin = np.abs(scores) + 1.5
    low, high = (np.minimum(effect._shift(z, spread) + sigma * z, 1000.0) for z in (-margin, margin))
    beyond = excess(high, scores) <= 0  # the amount overflows long before this
    found = find_root(excess, (low, high), args=(scores,), tolerances={"fatol": 1e-9})
    if not (found.success | beyond).all():
        raise ConvergenceError(f"the quantiles of the {effect._title()} were not found")
    return np.where(beyond, high, found.x)
