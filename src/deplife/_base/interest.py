"""Interest: a flat rate, or a curve of spot rates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.quantities import INTEREST, MATURITY, query, unqueried

RATE = "a yearly rate above -1 and below 1, such as 0.03 for 3%"
_PERCENTAGE = re.compile(r" *[-+]?[0-9]*\.?[0-9]+ *% *")


@dataclass(frozen=True, init=False)
class YieldCurve:
    """Annual effective spot rates, by years to maturity from today.

    Log discount factors are linear between maturities, and the last forward rate carries on. A rate of an
    unusual size is queried, unless it is written as text with its sign, as in "45%".

    >>> round(life.YieldCurve([1, 10], [0.02, 0.035]).discount(5), 4)
    0.8488
    """

    maturities: tuple[float, ...]
    rates: tuple[float, ...]
    _doubt = ""
    """Why its file suggests that it is not interest. As an index, it raises no query."""
    _origin = ""
    """The file that it was read from, with the sheet, column and date that were chosen."""

    def __init__(self, maturities: ArrayLike, rates: ArrayLike) -> None:
        years, spots = checks.floats("maturities", maturities), _rates("rates", rates)
        if years.ndim != 1 or years.shape != spots.shape or not years.size:
            raise InputError(
                f"maturities and rates have shapes {years.shape} and {spots.shape}; "
                "expected two lists of the same length"
            )
        rising = np.isfinite(years) & (np.diff(years, prepend=0) > 0)
        checks.require("maturities", years, rising, "a positive number of years, above the one before")
        MATURITY.check("maturities", years)
        object.__setattr__(self, "maturities", tuple(years.tolist()))
        object.__setattr__(self, "rates", tuple(spots.tolist()))

    @classmethod
    def _of(cls, maturities: ArrayLike, rates: ArrayLike) -> "YieldCurve":
        """A curve whose figures were worked out, or have been queried already."""
        with unqueried():
            return cls(maturities, rates)

    def discount(self, t: ArrayLike) -> Any:
        """The value today of 1 due in `t` years."""
        times = checks.floats("t", t)
        checks.require("t", times, (times >= 0) & np.isfinite(times), "a number of years, at least 0")
        knots, logs = map(np.array, self._knots())
        beyond = np.maximum(times - knots[-1], 0) * (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
        return checks.scalar_or_array(np.asarray(np.exp(np.interp(times, knots, logs) + beyond)))

    def shifted(self, change: float) -> "YieldCurve":
        """The curve with `change` added to every spot rate."""
        return self._of(self.maturities, np.add(self.rates, checks.number("change", change)))

    def _knots(self) -> tuple[list[float], list[float]]:
        return [0.0, *self.maturities], [0.0, *(-np.log1p(self.rates) * self.maturities).tolist()]


@np.errstate(all="ignore")  # the curve refuses what is not finite
def spot_curve(years: Floats, figures: Floats, kind: str, times: float) -> YieldCurve:
    """The curve of "spot", "forward" or "par" rates compounded `times` a year, or of "discount" factors."""
    if not years.size or (kind, times) == ("spot", 1):
        return YieldCurve._of(years, figures)
    if kind == "par":
        years, factors = _bootstrapped(years, figures, times)
        logs = np.log(factors)
    elif kind == "discount":
        logs = np.log(figures)
    else:
        forces = figures if times == np.inf else times * np.log1p(figures / times)
        logs = -forces * years if kind == "spot" else -np.cumsum(forces * np.diff(years, prepend=0))
    return YieldCurve._of(years, np.expm1(-logs / years))


def _bootstrapped(years: Floats, yields: Floats, times: float) -> tuple[Floats, Floats]:
    """The discount factors that price at par a bond for each maturity and each coupon date.

    Yields are linear between the maturities, and a first coupon for part of a period is in proportion.
    """
    if times > 12 or years[-1] > MATURITY.high:
        raise InputError(f"par yields need at most 12 coupons a year, for at most {MATURITY.high:g} years")
    dates = np.arange(1, years[-1] * times) / times
    knots = np.union1d(years, dates[np.abs(dates[:, None] - years).min(axis=1, initial=1) > 1e-9])
    logs = np.zeros(len(knots))
    for i, (end, coupon) in enumerate(zip(knots, np.interp(knots, years, yields), strict=True)):
        paid = np.arange(end, min(1e-9, end / 2), -1 / times)[::-1]
        amounts = coupon * np.diff(paid, prepend=0)
        earlier = amounts[:-1] @ np.exp(np.interp(paid[:-1], [0, *knots[:i]], [0, *logs[:i]]))
        if not earlier < 1:
            raise InputError(f"no discount factor fits the par yield of {coupon:.2%} at {end:g} years")
        logs[i] = np.log((1 - earlier) / (1 + amounts[-1]))
    return knots, np.exp(logs)


Interest: TypeAlias = ArrayLike | YieldCurve | Mapping[float, float]


def interest_in_words(interest: float | YieldCurve) -> str:
    """A rate or a curve, for a list of assumptions."""
    if not isinstance(interest, YieldCurve):
        return f"{100 * interest:.6g}%"
    years, rates = interest.maturities, interest.rates
    first = f"{rates[0]:.2%} at {years[0]:g} year{'s' * (years[0] != 1)}"
    origin = f"; {interest._origin}" if interest._origin else ""
    return f"spot rates from {first} to {rates[-1]:.2%} at {years[-1]:g}{origin}"


def split_interest(interest: Interest) -> tuple[Floats, YieldCurve | None]:
    """Flat rates, which are NaN where there is a curve, and the curve."""
    if isinstance(interest, Mapping):
        checks.floats("interest's maturities", list(interest))
        maturities = sorted(years for years in interest if years != 0)  # no time at all discounts nothing
        interest = YieldCurve(maturities, [interest[years] for years in maturities])
    if isinstance(interest, YieldCurve):
        query("interest", interest._doubt)
        return np.array(np.nan), interest
    return _rates("interest", interest), None


def _rates(name: str, given: Any) -> Floats:
    """Numbers, which are queried if their size is unusual, or text such as "45%", which is not."""
    texts = [given] if isinstance(given, str) else given if isinstance(given, list | tuple) else []
    marked = bool(texts) and all(isinstance(text, str) and _PERCENTAGE.fullmatch(text) for text in texts)
    if marked:
        given = np.reshape([float(text.strip(" %") + "e-2") for text in texts], np.shape(given))
    rates = checks.floats(name, given)
    checks.require(name, rates, np.abs(rates) < 1, RATE)
    if not marked:
        INTEREST.check(name, rates, "if not, write it as text with a % sign")
    return rates
