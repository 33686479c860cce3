"""Development beyond a triangle's last period."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.value import settle
from deplife._saved import saved

CURVES = ("exponential", "inverse-power")
MAX_TAIL = 1e6
MAX_TAIL_PERIODS = 2400

_BARE_PERIODS = 1000
_NEGLIGIBLE = 1e-9
_CUT_SHORT = 0.1  # of the tail's own excess over 1


@dataclass(frozen=True)
class Tail:
    """A tail with Mack's (1999) error: a factor, or a curve through the factors above 1.

    Args:
        factor: A number; "exponential" for a line through ln(f − 1) against the step j; or "inverse-power"
            for one against ln(j + 1).
        periods: How many of the curve's further factors are multiplied.
        sigma: The tail's σ. By default it is read from a line through the steps' ln σ, at the place where a
            line through ln(f − 1) reaches the tail.
        std_error: The standard error of the tail factor, by default found in the same way.

    >>> paid = reserving.read_triangles(datasets.path("turkish_motor.csv"))["liability"]
    >>> round(reserving.chain_ladder(paid, tail=reserving.Tail("exponential")).tail, 4)
    1.082
    """

    factor: float | str
    _: KW_ONLY
    periods: int = 100
    sigma: float | None = None
    std_error: float | None = None

    def __post_init__(self) -> None:
        periods = checks.integer("the tail's periods", self.periods, minimum=1, maximum=MAX_TAIL_PERIODS)
        settle(self, factor=_factor(self.factor), periods=periods)
        for name in ("sigma", "std_error"):
            if (given := getattr(self, name)) is not None:
                settle(self, **{name: checks.number(f"the tail's {name}", given, minimum=0, maximum=1e50)})
        if not isinstance(self.factor, str) and periods != Tail.periods:
            raise InputError("the tail's periods extend a curve; a number is paid in one period")


TailRule: TypeAlias = float | Literal["exponential", "inverse-power"] | Tail


@saved
class FittedTail(NamedTuple):
    """A tail's factors period by period. NaN for a variance leaves it to the rule for a bare number."""

    factors: Floats
    sigma: float = np.nan
    std_error: float = np.nan
    obstacle: str = ""
    doubt: str = ""
    note: str = ""

    def for_kernel(self) -> tuple[float, float, float]:
        return float(self.factors.prod()), self.sigma**2, self.std_error**2


def tail_rule(tail: object) -> float | str | Tail:
    """A checked `tail` argument. A bare "inverse-power" has no rule of its own, so it is a `Tail`."""
    if isinstance(tail, Tail):
        return tail
    factor = _factor(tail)
    return Tail(factor) if factor == "inverse-power" else factor


def describe(rule: float | str | Tail) -> str:
    if not isinstance(rule, Tail):
        return str(rule)
    parts = [
        f"{rule.factor} over {rule.periods} periods" if isinstance(rule.factor, str) else f"{rule.factor}"
    ]
    given = {"sigma": rule.sigma, "standard error": rule.std_error}
    return ", ".join(parts + [f"{name} {value:g}" for name, value in given.items() if value is not None])


def fit_tail(rule: float | str | Tail, factors: Floats, sigmas: Floats, std_errors: Floats) -> FittedTail:
    """The tail that follows steps with these factors, σ and standard errors."""
    if not isinstance(rule, Tail):
        return _bare_exponential(factors) if isinstance(rule, str) else FittedTail(np.array([rule]))
    fitted = _curve(rule, factors) if isinstance(rule.factor, str) else FittedTail(np.array([rule.factor]))
    if fitted.obstacle:
        return fitted
    tail = float(fitted.factors.prod())
    intercept, slope = log_line(factors - 1)
    place = (np.log(tail - 1) - intercept) / slope if tail > 1 and slope < 0 else np.nan

    def read(given: float | None, values: Floats) -> float:
        if given is not None or not values.any():
            return given or 0.0
        intercept, slope = log_line(values)
        log = intercept + slope * place
        return float(np.exp(log)) if log < 100 else np.nan

    sigma, std_error = read(rule.sigma, sigmas), read(rule.std_error, std_errors)
    if tail != 1 and np.isnan(sigma + std_error):
        fitted = fitted._replace(
            note="the steps give no line to read the tail's error from, so it extends the last step's"
        )
    return fitted._replace(sigma=sigma, std_error=std_error)


def _factor(factor: object) -> float | str:
    if isinstance(factor, str):
        return checks.choice("tail", factor.replace("_", "-"), CURVES)
    return checks.number("tail", factor, above=0, maximum=MAX_TAIL)


def log_line(values: Floats, *, on_logs: bool = False) -> tuple[float, float]:
    """The intercept and slope of the positive values' logarithms against j or ln(j + 1); NaN without two."""
    steps = np.flatnonzero(values > 0)
    if len(steps) < 2:
        return np.nan, np.nan
    x, y = np.log(steps + 1.0) if on_logs else steps, np.log(values[steps])
    centred = x - x.mean()
    slope = centred @ (y - y[0]) / (centred @ centred)
    return float(y.mean() - slope * x.mean()), float(slope)


def _refused(reason: str) -> FittedTail:
    return FittedTail(np.array([np.nan]), obstacle=f"{reason}; give the tail as a number")


def _bare_exponential(factors: Floats) -> FittedTail:
    """The whole curve, to where it has died away."""
    intercept, slope = log_line(factors - 1)
    if np.isnan(slope):
        return FittedTail(np.ones(1))
    excess = np.exp(intercept + min(slope, 0) * (len(factors) + np.arange(_BARE_PERIODS)))
    if excess[-1] >= _NEGLIGIBLE or excess.sum() >= 10:
        return _refused("the factors do not die away, so an exponential tail does not converge")
    count = np.count_nonzero(excess >= _NEGLIGIBLE)
    return FittedTail(np.append(1 + excess[:count], np.prod(1 + excess[count:])))


def _curve(rule: Tail, factors: Floats) -> FittedTail:
    is_power = rule.factor == "inverse-power"
    intercept, slope = log_line(factors - 1, on_logs=is_power)
    if np.isnan(slope):
        return _refused(f"an {rule.factor} tail is fitted to the factors above 1, and there are not two")
    steps = len(factors) + np.arange(2 * rule.periods)
    excess = np.exp(intercept + min(slope, 0) * (np.log(steps + 1) if is_power else steps))
    logs = np.log1p(excess).reshape(2, -1).sum(axis=1)
    if slope > -_NEGLIGIBLE or logs[0] > np.log(MAX_TAIL):
        return _refused(f"the factors do not die away, so an {rule.factor} tail does not converge")
    fitted = FittedTail(1 + excess[: rule.periods])
    tail, doubled = np.exp(logs.cumsum())
    reach = f"it is {tail:.4f} over {rule.periods} periods, and would be {doubled:.4f} over twice as many"
    if is_power and slope >= -1:
        return fitted._replace(
            doubt=f"the inverse-power tail does not converge, as its exponent {slope:.2f} is not below -1: "
            f"{reach}. Give the tail as a number, or an exponential one"
        )
    return (
        fitted._replace(note=f"the tail is cut short: {reach}") if logs[1] > _CUT_SHORT * logs[0] else fitted
    )
