"""What a book's expected payments say about its value at later dates and on other curves."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.interest import YieldCurve
from deplife.life._valuation.policies import MAX_TERM

MAX_RATES = 256
"""The most rates of interest of their own that policies can have, for their payments to be kept apart."""
AT_BASIS, TOO_MANY = "basis", "many"

# Four payments at these times from a month's middle can have the same four moments as all of that month's.
_NODES = np.cos(np.pi * (np.arange(4) + 0.5) / 4) / 24
_FROM_MOMENTS = np.linalg.inv(np.vander(24 * _NODES, increasing=True).T) * 24.0 ** np.arange(4)


def as_curve(interest: float | YieldCurve) -> YieldCurve:
    return interest if isinstance(interest, YieldCurve) else YieldCurve._of([1], [interest])


def spot_rates(curve: YieldCurve, times: Floats) -> Floats:
    return np.asarray(np.expm1(-np.log(curve.discount(times)) / times))


def whole_months(name: str, years: ArrayLike) -> np.ndarray:
    times = checks.floats(name, years)
    months = np.round(12 * np.where(np.isfinite(times), times, -1))
    whole = (months >= 0) & (months <= 12 * MAX_TERM) & (np.abs(12 * times - months) < 1e-3)
    checks.require(name, times, whole, f"from 0 to {MAX_TERM} years in whole months, such as 1 or 0.25")
    return np.asarray(months.astype(np.intp))


class Payments:
    """Stand-ins for a book's payments on one curve: `amounts` and `times` have the shape (4, months)."""

    def __init__(self, moments: Floats, interest: float | YieldCurve) -> None:
        self.curve, self.amounts = as_curve(interest), _FROM_MOMENTS @ moments
        self.times = (np.arange(moments.shape[-1]) + 0.5) / 12 + _NODES[:, None]
        self.values: Floats = self.amounts * self.curve.discount(self.times)

    def reserves(self, months: np.ndarray) -> Floats:
        """The value, after each number of months, of the payments from then on."""
        later = np.append(np.cumsum(self.values.sum(axis=0)[::-1])[::-1], 0.0).take(months, mode="clip")
        return np.asarray(
            np.where(later == 0, 0.0, later / np.maximum(self.curve.discount(months / 12), 1e-300))
        )

    def paid(self, months: int) -> float:
        return float(self.amounts[:, :months].sum())

    def slopes(self, keys: Floats) -> Floats:
        """For each key, the fall in value for a rise of 1 in the spot rates around it."""
        falls = self.values * self.times / (1 + spot_rates(self.curve, self.times))
        return np.array([(falls * np.interp(self.times, keys, own)).sum() for own in np.eye(keys.size)])


def net_payments(moments: Mapping[str, Floats], interest: float | YieldCurve) -> list[Payments]:
    """Benefits and expenses less premiums, apart for each rate that policies have of their own."""
    if TOO_MANY in moments or len(moments) > MAX_RATES + 1:
        raise InputError(
            f"the policies have over {MAX_RATES} rates of interest of their own, which is the limit"
        )
    return [
        Payments(sums[0] - sums[1], interest if rate == AT_BASIS else float(rate))
        for rate, sums in moments.items()
    ]
