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
from deplife._base.quantities import INTEREST, MATURITY, unqueried

RATE = "a yearly rate above -1 and below 1, such as 0.03 for 3%"
_PERCENTAGE = re.compile(r" *[-+]?[0-9]*\.?[0-9]+ *% *")


@dataclass(frozen=True, init=False)
class YieldCurve:
    """Annual effective spot rates, by years to maturity from today.

    Log discount factors are linear between maturities, and the last forward rate carries on. A rate of an
    unusual size is queried, unless it is written as text with its sign, as in "45%".

    >>> round(life.YieldCurve([1, 10], [0.02, 0.035]).discount(5), 4)
    0.8489
    """

    maturities: tuple[float, ...]
    rates: tuple[float, ...]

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


Interest: TypeAlias = ArrayLike | YieldCurve | Mapping[float, float]


def split_interest(interest: Interest) -> tuple[Floats, YieldCurve | None]:
    """Flat rates, which are NaN where there is a curve, and the curve."""
    if isinstance(interest, Mapping):
        checks.floats("interest's maturities", list(interest))
        maturities = sorted(years for years in interest if years != 0)  # no time at all discounts nothing
        interest = YieldCurve(maturities, [interest[years] for years in maturities])
    if isinstance(interest, YieldCurve):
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
