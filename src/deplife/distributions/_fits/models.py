"""How each family of amounts is searched: its unknowns, its start, and its density summed over the claims."""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from deplife._base.checks import Floats
from deplife._base.lazy import special
from deplife.distributions._base import Distribution
from deplife.distributions._families.amounts import Exponential, Gamma, Lognormal, Normal
from deplife.distributions._families.power_tails import GeneralizedPareto, Lomax, Pareto
from deplife.distributions._scipy import converted

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Exact:
    """The uncensored claims, with the sums that most densities need no more than."""

    def __init__(self, x: Floats) -> None:
        self.x, self.n, self.mean = x, x.size, float(x.mean())

    @cached_property
    def logs(self) -> Floats:
        return np.log(self.x)

    @cached_property
    def log_mean(self) -> float:
        return float(self.logs.mean())


class Model(NamedTuple):
    """The unknowns start at 0, on a scale where 1 is a large change."""

    names: tuple[str, ...]
    natural: Callable[..., tuple[float, ...]]  # of the unknowns
    build: Callable[..., Distribution]  # of the parameters
    log_density: Callable[..., float] = lambda *_: 0.0  # of the parameters, summed over exact amounts
    hint: str = ""  # for when there is no maximum


def _normal_model(names: tuple[str, str], family: Any, x: Floats, log_slopes: float, hint: str) -> Model:
    centre, spread = float(x.mean()), float(x.std())

    def log_density(mean: float, std: float) -> float:
        squares = (spread**2 + (centre - mean) ** 2) / (2 * std * std)
        return -x.size * (squares + math.log(std) + _LOG_ROOT_TWO_PI) - log_slopes

    return Model(names, lambda a, b: (centre + spread * a, spread * math.exp(b)), family, log_density, hint)


def normal(exact: Exact, floor: float) -> Model:
    return _normal_model(("mean", "std"), Normal, exact.x, 0.0, "its tail is too light for these claims")


def lognormal(exact: Exact, floor: float) -> Model:
    hint = "above the truncation these claims fall like a Pareto's"
    return _normal_model(("mu", "sigma"), Lognormal, exact.logs, exact.n * exact.log_mean, hint)


def exponential(exact: Exact, floor: float) -> Model:
    start = 1 / (exact.mean - max(floor, 0))
    return Model(
        ("rate",),
        lambda a: (start * math.exp(a),),
        Exponential,
        lambda rate: exact.n * (math.log(rate) - rate * exact.mean),
    )


def gamma(exact: Exact, floor: float) -> Model:
    gap = max(math.log(exact.mean) - exact.log_mean, 1e-16)
    start = (3 - gap + math.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)

    def log_density(shape: float, rate: float) -> float:
        each = shape * math.log(rate) + (shape - 1) * exact.log_mean - rate * exact.mean
        return exact.n * (each - math.lgamma(shape))

    def natural(a: float, b: float) -> tuple[float, float]:
        return start * math.exp(a), start * math.exp(a - b / math.sqrt(1 + start)) / exact.mean

    return Model(("shape", "rate"), natural, Gamma, log_density, "its tail is too light for these claims")


def lomax(exact: Exact, floor: float) -> Model:
    start = 2.4 * float(np.median(exact.x) or exact.mean)
    logs = cache(lambda scale: float(np.log1p(exact.x * (1 / scale)).sum()))
    return Model(
        ("shape", "scale"),
        lambda a, b: (2 * math.exp(a), start * math.exp(b)),
        Lomax,
        lambda shape, scale: exact.n * math.log(shape / scale) - (shape + 1) * logs(scale),
        "it tends to its limit, an Exponential or a Pareto; GeneralizedPareto covers both",
    )


def pareto(exact: Exact, floor: float) -> Model:
    minimum = floor if floor > 0 else float(exact.x.min())
    gap = exact.log_mean - math.log(minimum)
    return Model(
        ("shape",),
        lambda a: (math.exp(a) / gap,),
        lambda shape: Pareto(shape, minimum),
        lambda shape: exact.n * (math.log(shape) - shape * gap - exact.log_mean),
    )


def generalized_pareto(exact: Exact, floor: float) -> Model:
    threshold = floor if floor > -math.inf else 0.0
    y = exact.x - threshold
    top, start = float(y.max()), 1.2 * float(np.median(y) or y.mean())
    first = math.log1p(0.3 * top / start)

    @cache
    def logs(ratio: float) -> float:
        return float(np.log1p(ratio * y).sum() / ratio if ratio else y.sum())

    def natural(a: float, b: float) -> tuple[float, float]:
        """Whatever the unknowns, the largest claim is in the support."""
        return math.expm1(first + a) / top * start * math.exp(b), start * math.exp(b)

    return Model(
        ("shape", "scale"),
        natural,
        lambda shape, scale: GeneralizedPareto(shape, scale, threshold),
        lambda shape, scale: -exact.n * math.log(scale) - (1 + shape) / scale * logs(shape / scale),
        "the claims stop too sharply for it, as at a limit, where they should be marked as censored",
    )


def weibull(exact: Exact, floor: float) -> Model:
    from scipy import stats

    centred = exact.logs - exact.log_mean
    start = math.pi / math.sqrt(6) / float(centred.std())
    log_powers = cache(lambda c: float(special.logsumexp(c * centred)))

    def log_density(c: float, scale: float) -> float:
        gap = c * (exact.log_mean - math.log(scale))
        return exact.n * (math.log(c) + gap - exact.log_mean) - math.exp(gap + log_powers(c))

    return Model(
        ("c", "scale"),
        lambda a, b: (
            start * math.exp(a),
            math.exp(exact.log_mean + (np.euler_gamma + b) / start / math.exp(a)),
        ),
        lambda c, scale: converted(stats.weibull_min(c, scale=scale), "family"),
        log_density,
        "above the truncation these claims fall like a Pareto's",
    )


def from_scipy(family: Any) -> Callable[[Exact, float], Model]:
    """A family that starts at 0 keeps that start; any other has its `loc` fitted too."""

    def model(exact: Exact, floor: float) -> Model:
        shapes = tuple(family.shapes.split(", ")) if family.shapes else ()
        starts_at_zero = family.a >= 0
        few, own = np.sort(exact.x)[:: exact.n // 2000 + 1], [1.0] * len(shapes)
        loc, scale = 0.0, float(np.median(few))
        # SciPy's own fit would bend the family round a truncation, and so is a poor start where there is one.
        if not (floor > 0 and family.support(*own) == (0, math.inf)):
            *own, loc, scale = family.fit(few, floc=0) if starts_at_zero else family.fit(few)
        names = (*shapes, *(() if starts_at_zero else ("loc",)), "scale")
        positive = [np.isnan(family.support(*own[:i], -abs(x), *own[i + 1 :])[0]) for i, x in enumerate(own)]

        def natural(*point: float) -> tuple[float, ...]:
            moved = [
                x * math.exp(u) if log else x + u for x, u, log in zip(own, point, positive, strict=False)
            ]
            return (
                *moved,
                *(() if starts_at_zero else (loc + scale * point[-2],)),
                scale * math.exp(point[-1]),
            )

        return Model(
            names,
            natural,
            lambda *values: converted(family(**dict(zip(names, values, strict=True))), "family"),
            lambda *values: float(family.logpdf(exact.x, **dict(zip(names, values, strict=True))).sum()),
        )

    return model
