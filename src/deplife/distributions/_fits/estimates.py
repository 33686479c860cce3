"""The likelihoods of amounts, of amounts with a spliced tail, and of counts, and their maxima."""

import math
from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import ConvergenceError, InputError
from deplife._fitting.maximise import Unknown, maximise
from deplife.distributions._base import Distribution
from deplife.distributions._derived.mixture import Spliced
from deplife.distributions._derived.truncated import truncated
from deplife.distributions._families.amounts import Uniform
from deplife.distributions._families.counts import Binomial, Geometric, NegativeBinomial, Poisson
from deplife.distributions._families.power_tails import Pareto
from deplife.distributions._fits.models import Exact, Model, generalized_pareto
from deplife.distributions._fits.sample import ClaimSample

_STEP = 1e-3
_FARTHEST = 150.0  # that an unknown may go from its start
_FEWEST_IN_TAIL = 5

Recipe = Callable[[Exact, float], Model]


class Estimate(NamedTuple):
    distribution: Distribution
    parameters: dict[str, float]
    covariance: Floats
    loglik: float


def _slopes(function: Callable[[Floats], Any], point: Floats) -> Floats:
    """By central differences of the fourth order; a row for each unknown."""
    steps = _STEP * np.eye(point.size)
    near, far = (
        np.array([np.subtract(function(point + k * e), function(point - k * e)) for e in steps])
        for k in (1, 2)
    )
    return np.asarray((8 * near - far) / (12 * _STEP))


def _curvature(function: Callable[[Floats], float], point: Floats) -> Floats:
    def along(e: Floats) -> float:
        near, far = (function(point + k * e) + function(point - k * e) - 2 * function(point) for k in (1, 2))
        return (16 * near - far) / (12 * _STEP**2)

    steps = _STEP * np.eye(point.size)
    result = np.diag([along(e) for e in steps])
    for i, j in combinations(range(point.size), 2):
        result[i, j] = result[j, i] = (along(steps[i] + steps[j]) - result[i, i] - result[j, j]) / 2
    return result


def _maximum(model: Model, loglik: Callable[..., float]) -> Estimate:
    """The maximum of `loglik`, which takes the model's parameters."""

    @cache
    def known(point: tuple[float, ...]) -> float:
        try:
            return loglik(*model.natural(*point))
        except (ValueError, ArithmeticError):  # parameters that the family refuses
            return -math.inf

    def value(point: Floats) -> float:
        return known(tuple(point.tolist()))

    def objective(point: Floats) -> tuple[float, Floats]:
        return value(point), _slopes(value, point) if math.isfinite(value(point)) else point

    unknowns = [Unknown(name, 0.0, -_FARTHEST, _FARTHEST) for name in model.names]
    try:
        found = maximise(objective, unknowns, method="newton", hessian=lambda point: _curvature(value, point))
        if np.isnan(found.covariance).any() or found.covariance.max() > 2500:
            raise ConvergenceError("the fit did not converge")
    except ConvergenceError as error:
        raise ConvergenceError(
            f"the likelihood has no maximum: {model.hint}" if model.hint else str(error)
        ) from None
    values, slopes = (
        model.natural(*found.point.tolist()),
        _slopes(lambda point: model.natural(*point), found.point),
    )
    parameters = dict(zip(model.names, map(float, values), strict=True))
    return Estimate(model.build(*values), parameters, slopes.T @ found.covariance @ slopes, found.loglik)


def _joined(first: Floats, second: Floats) -> Floats:
    corner = np.zeros((len(first), len(second)))
    return np.block([[first, corner], [corner.T, second]])


def _survival_terms(sample: ClaimSample) -> tuple[Floats, Floats]:
    """The points at which ln S enters the likelihood, and how often: censoring adds, truncation subtracts."""
    censored, added = np.unique(sample.values[sample.censored], return_counts=True)
    least, taken = np.unique(sample.truncation[sample.truncation > -np.inf], return_counts=True)
    return np.append(censored, least), np.append(added, -taken).astype(np.float64)


def _exact(sample: ClaimSample, where: str = "") -> Exact:
    x = sample.values[~sample.censored]
    if x.size < 2 or np.ptp(x) == 0:
        raise InputError(
            f"the uncensored claims{where} do not have two different sizes, so nothing can be fitted"
        )
    return Exact(x)


def _with_minimum(found: Estimate, family: Distribution, floor: float) -> Estimate:
    """A Pareto's minimum is the least claim, unless it is the truncation, and has no standard error."""
    if not isinstance(family, Pareto) or family.minimum == floor:
        return found
    covariance = _joined(found.covariance, np.full((1, 1), np.nan))
    return found._replace(parameters=found.parameters | {"minimum": family.minimum}, covariance=covariance)


def amounts(recipe: Recipe, sample: ClaimSample) -> Estimate:
    model, (places, times) = recipe(_exact(sample), sample.floor), _survival_terms(sample)

    def loglik(*values: float) -> float:
        return model.log_density(*values) + (
            float(times @ model.build(*values)._logsf(places)) if times.size else 0
        )

    found = _maximum(model, loglik)
    found = _with_minimum(found, found.distribution, sample.floor)
    return found._replace(distribution=truncated(found.distribution, above=sample.floor))


def uniform(sample: ClaimSample) -> Estimate:
    if sample.censored.any() or np.ptp(sample.truncation.clip(-1e300)):
        raise InputError("a Uniform is fitted only without censoring, and with one truncation for all")
    exact, known = _exact(sample), sample.floor > -math.inf
    found = Uniform(sample.floor if known else exact.x.min(), exact.x.max())
    parameters = {"high": found.high} if known else found.parameters
    covariance = np.full((len(parameters),) * 2, np.nan)
    return Estimate(found, parameters, covariance, -exact.n * math.log(found.high - found.low))


def tail_of(sample: ClaimSample, threshold: float) -> Estimate:
    """The generalised Pareto of the claims over the threshold, which no body has any bearing on."""
    over = sample.where(sample.values > threshold, threshold)
    if (
        not sample.floor < threshold
        or min(int(np.sum(~over.censored)), len(sample) - len(over)) < _FEWEST_IN_TAIL
    ):
        raise InputError(
            f"tail_from is {threshold:g}, with {len(over):,} of the {len(sample):,} claims over it; "
            f"expected one above the truncation, with {_FEWEST_IN_TAIL} or more exact claims on each side"
        )
    _exact(over, " over tail_from")
    try:
        return amounts(lambda exact, _: generalized_pareto(exact, threshold), over)
    except ConvergenceError as error:
        raise ConvergenceError(f"in the tail, {error}") from None


def spliced(recipe: Recipe, sample: ClaimSample, threshold: float, tail: Estimate) -> Estimate:
    """With one truncation and no censoring in the body, the best weight is the tail's share of claims."""
    seen = sample.where(sample.truncation < threshold)  # the others say nothing of the body or the weight
    body = seen.where(seen.values <= threshold)
    exact, over, floor = _exact(body, " up to tail_from"), len(seen) - len(body), sample.floor
    model, share = recipe(exact, floor), (over or 0.5) / len(seen)
    censored = ClaimSample(seen.values, seen.truncation, seen.censored & (seen.values <= threshold), None)
    places, times = _survival_terms(censored)

    @cache
    def log_chances(*values: float) -> Floats:
        """Of lying under the threshold and over the floor, and then over each place."""
        logs = model.build(*values)._logsf(np.concatenate([[floor], places, [threshold]]))
        return np.asarray(logs[:-1] + np.log(-np.expm1(logs[-1] - logs[:-1])))

    def loglik(*values: float) -> float:
        *own, weight = values
        logs = log_chances(*own)
        inside = model.log_density(*own) + exact.n * (math.log1p(-weight) - logs[0])
        return float(
            inside
            + over * math.log(weight)
            + times @ np.log(weight + (1 - weight) * np.exp(logs[1:] - logs[0]))
        )

    def natural(*point: float) -> tuple[float, ...]:
        return *model.natural(*point[:-1]), share / (share + (1 - share) * math.exp(-point[-1]))

    with_weight = Model(
        (*model.names, "weight"), natural, lambda *values: model.build(*values[:-1]), hint=model.hint
    )
    found = _maximum(with_weight, loglik)
    found = _with_minimum(found, found.distribution, floor)
    if (places == floor).all():
        found.parameters["weight"] = share
    whole = Spliced(
        truncated(found.distribution, above=floor), tail.distribution, threshold, found.parameters["weight"]
    )
    parameters = found.parameters | {f"tail_{name}": value for name, value in tail.parameters.items()}
    return Estimate(whole, parameters, _joined(found.covariance, tail.covariance), found.loglik + tail.loglik)


def _count_model(
    family: type, n: Floats, exposure: Floats, times: Floats
) -> tuple[Model, Callable[..., Any]]:
    """The model, and a function from exposures and parameters to SciPy's family and its arguments."""
    from scipy import stats

    mean = float(times @ n / (times @ exposure))
    if family is Poisson:
        return Model(("mean",), lambda a: (mean * math.exp(a),), Poisson), lambda e, m: (stats.poisson, m * e)
    if family is Binomial:
        model = Model(
            ("p",), lambda a: (mean / (mean + (1 - mean) * math.exp(-a)),), lambda p: Binomial(1, p)
        )
        return model, lambda e, p: (stats.binom, e, p)

    def failures(e: Floats, k: float, p: float) -> tuple[Any, ...]:
        return stats.nbinom, k, p / (p + e * (1 - p))

    if family is Geometric:
        model = Model(("p",), lambda a: (1 / (1 + mean * math.exp(a)),), Geometric)
        return model, lambda e, p: failures(e, 1, p)
    extra = float(times @ ((n - mean * exposure) ** 2 - n) / (times @ (mean * exposure) ** 2))
    start = 1 / extra if extra > 0 else 1.0

    def natural(a: float, b: float) -> tuple[float, float]:
        k = start * math.exp(min(a, 12))
        return k, k / (k + mean * math.exp(b))

    hint = "the counts vary no more than a Poisson's, so fit that"
    return Model(("k", "p"), natural, NegativeBinomial, hint=hint), failures


def counts(family: type, sample: ClaimSample) -> Estimate:
    """Exposure multiplies the mean and leaves a negative binomial's k; a binomial's is its trials."""
    exposures = np.ones(len(sample)) if sample.exposure is None else sample.exposure
    columns = [sample.values, exposures, sample.truncation, sample.censored]
    order = np.lexsort([column for column in columns if (column != column[0]).any()] or [sample.values])
    rows = np.array(columns)[:, order]
    starts = np.flatnonzero(np.append(True, (rows[:, 1:] != rows[:, :-1]).any(axis=0)))
    (n, exposure, least, censored), times = rows[:, starts], np.diff(starts, append=len(sample)) * 1.0
    if not n.any():
        raise InputError("every count is 0, so no rate can be estimated")
    model, arguments = _count_model(family, n, exposure, times)
    cut, over = least >= 0, censored == 1

    def loglik(*values: float) -> float:
        scipy_family, *own = arguments(exposure, *values)
        terms = scipy_family.logpmf(n, *own)
        if over.any():
            terms = np.where(over, scipy_family.logsf(n, *own), terms)
        return float(times @ (terms - scipy_family.logsf(least, *own) if cut.any() else terms))

    found = _maximum(model, loglik)
    return found._replace(distribution=truncated(found.distribution, above=sample.floor))
