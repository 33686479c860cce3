"""What the one-pass kernel is asked for, and what it gives back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.interest import YieldCurve
from deplife._saved import saved

Codes: TypeAlias = NDArray[np.uint8]
Lapses: TypeAlias = Sequence[Sequence[float]]
"""Lists of yearly rates by policy year. A policy's `lapses` column is a position among them."""

LEGS = ("member", "spouse", "guarantee", "expenses", "premiums")
"""The first four less the last are the value. An insurance's claims count as `member`."""
FLOWS = (*LEGS, "independent")
"""The rows of the cash flows. The last is the benefits, without expenses, of independent lives."""


class Links(NamedTuple):
    """A law's place in a basis. `role` is 0 for the model's x and 1 for its y; the rest are other laws."""

    role: int
    younger: int = -1
    in_deferment: int = -1
    widowed: int = -1


class Stress(NamedTuple):
    """A change under which every policy is valued again. Net premiums stay as they were.

    `multiplier` scales mortality at all ages, and `mortality_factor` from today. `catastrophe` is taken
    from the chance of living through the next year. `lapses` replaces the lists, position by position.
    """

    multiplier: float = 1.0
    mortality_factor: float = 1.0
    catastrophe: float = 0.0
    expense_factor: float = 1.0
    expense_inflation: float = 0.0
    lapses: Lapses | None = None


class Wanted(NamedTuple):
    """What to work out beside each policy's value. `periods` is 0, or 1 or 12 cash flows a year.

    `every_payment` turns all interpolation off, as a check on it.
    """

    independent: bool = False
    same_margins: bool = False
    legs: bool = False
    bounds: bool = False
    periods: int = 0
    moments: bool = False
    stresses: Sequence[Stress] = ()
    every_payment: bool = False


@saved
@dataclass(frozen=True, eq=False)
class Moments:
    """Expected payments by month from today, with where in the month they fall, to price on any curve.

    `sums[side, k, month]` adds up amount × (time − the month's middle)^k, for k = 0 to 3. Side 0 is benefits
    and expenses, and side 1 premiums. A payment on a month's edge opens it if in advance, else closes it.
    """

    sums: Floats

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(add_padded(self.sums, other.sums))

    @staticmethod
    def can_price(interest: float | YieldCurve) -> bool:
        """Whether the forward rate is level within each month, and small enough for four moments."""
        times, logs = map(np.array, knots_of(interest))
        whole_months = np.abs(12 * times[:-1] - np.round(12 * times[:-1])) < 1e-5
        return bool(whole_months.all() and (np.abs(np.diff(logs) / np.diff(times)) < 0.4).all())

    def present_values(self, interest: float | YieldCurve) -> Floats:
        """Today's value of each side's payments in each month, of shape (2, months)."""
        curve = interest if isinstance(interest, YieldCurve) else YieldCurve([1], [interest])
        edges = curve.discount(np.arange(self.sums.shape[-1] + 1) / 12)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = np.nan_to_num(12 * np.log(edges[1:] / edges[:-1]), posinf=0, neginf=0)
        terms = np.array([slope**k / math.factorial(k) for k in range(4)])
        return np.asarray(np.sqrt(edges[1:]) * np.sqrt(edges[:-1]) * (self.sums * terms).sum(axis=1))

    def value(self, interest: float | YieldCurve) -> float:
        outgo, premiums = self.present_values(interest).sum(axis=1)
        return float(outgo - premiums)


class Valued(NamedTuple):
    """A batch's results. A policy whose code is not 0 has NaN in its columns, and is in no sum.

    Attributes:
        columns: `value`, and as wanted `independent`, `same_margins`, `LEGS`, `lower` and `upper`, all times
            `count`. If premiums were given, `premium` is each policy's own, with net ones worked out.
        stressed: The value under each stress, of shape (stresses, policies).
        cash_flows: Of shape (groups, `FLOWS`, periods), by the policies' `group`.
        moments: By the policies' `rate_class`.
    """

    codes: Codes
    columns: dict[str, Floats]
    stressed: Floats
    cash_flows: Floats
    moments: list[Moments]


def knots_of(interest: float | YieldCurve) -> tuple[list[float], list[float]]:
    """Times, and the log discount factors at them."""
    return interest._knots() if isinstance(interest, YieldCurve) else ([0, 1], [0, -math.log1p(interest)])


def add_padded(a: Floats, b: Floats) -> Floats:
    """The sum of two arrays, each taken to go on with zeros along every axis."""
    shape = tuple(np.maximum(a.shape, b.shape))
    total = a.copy() if a.shape == shape else np.pad(a, [(0, n) for n in np.subtract(shape, a.shape)])
    total[tuple(map(slice, b.shape))] += b
    return total
