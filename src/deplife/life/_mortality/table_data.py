"""What a table file yields, whatever its format, and the checks that the formats share."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife._base.quantities import IMPROVEMENT
from deplife.life._valuation.policies import MAX_AGE

MOST_YEARS = 1000
_JUDGED = 20


class Choice(NamedTuple):
    """What the user has said of a file: the arguments of `read_table`."""

    column: str | int | None = None
    year: int | None = None
    per: float | None = None
    holds: str | None = None

    @property
    def header(self) -> str | None:
        return None if self.column is None else str(self.column)


class Rates(NamedTuple):
    """Values of one `kind` ("qx", "lx" or "mx") by age; with `select` rates, these are the ultimate ones."""

    title: str
    ages: NDArray[np.int64]
    kind: str
    values: Floats
    select_ages: NDArray[np.int64] | None = None
    select: Floats | None = None


class Scale(NamedTuple):
    title: str
    ages: NDArray[np.int64]
    rates: Floats
    years: NDArray[np.int64] | None


def mortality_doubt(ages: NDArray[np.int64], qx: Floats, lx: Floats | None = None) -> str | None:
    """What makes these figures unlike human mortality, and what they may be instead.

    The limits lie well outside those of every table that the Society of Actuaries publishes. A short or a
    level table is an exercise, and is not judged.
    """
    ages, qx = ages[qx < 1], qx[qx < 1]
    if len(qx) < _JUDGED or np.ptp(qx) < 1e-9:
        return None

    def usual(first: int, last: int) -> float:
        within = qx[(ages >= first) & (ages <= last)]
        return float(np.median(within)) if len(within) >= 5 else np.nan

    adult = max(int(ages[0]), 45)
    span = min(int(ages[-1]) - 4 - adult, 30)
    slow = span >= 15 and usual(adult + span, adult + span + 4) < 1.06**span * usual(adult, adult + 4)
    if slow and lx is not None and 1 < lx[0] < 90:
        return "the survivors fall too evenly for lx, and may be life expectancies or annuity factors"
    if slow and lx is not None and ages[0] <= 65 and np.mean(np.diff(lx[: len(qx)], 2) > 0) > 0.9:
        return "the deaths fall at every age, so the figures may be Tx or commutation factors, and not lx"
    last = usual(ages[-1] - 4, ages[-1])
    if ages[-1] >= 70 and (
        last < 0.9 * usual(adult, adult + 4) or (last < 0.7 * qx.max() and qx.sum() < 1.01)
    ):
        return "q falls with age, so the figures may be px, lx, dx or rates of another kind, and not qx"
    if usual(85, 105) < 0.02:
        return (
            f"q is only about {usual(85, 105):.2g} over age 85, so the figures may be of another kind or unit"
        )
    if ages[-1] < 70 and usual(20, 55) > 0.06:
        return f"q is about {usual(20, 55):.2g} before age 55, so the figures may be per cent or per thousand"
    return None


def improvement_doubt(rates: Floats, *, signed: bool = False, sized: bool = False) -> str | None:
    """What makes these figures unlike a scale, where its sign and its unit have not been given."""
    doubts, moving = [], rates[rates != 0]
    sizes = np.abs(moving)  # a fitted scale has a few large rates, in the years of an epidemic
    if not sized and len(moving) and (np.mean(sizes > IMPROVEMENT.high) > 0.1 or sizes.max() >= 1):
        value = moving[sizes.argmax()]
        kind = "in per cent, or be factors or rates of death" if 0 < value < 1.1 else "in per cent"
        doubts.append(f"a rate is {IMPROVEMENT.query(value)}, so the rates may be {kind}")
    if not signed and len(moving) >= _JUDGED // 2 and np.mean(moving < 0) > 0.75:
        doubts.append(
            "nearly all the rates are negative, which worsens mortality, so they may have the other sign"
        )
    return "; ".join(doubts) or None


def by_age(file: str, pairs: Iterable[tuple[int, float]]) -> tuple[NDArray[np.int64], Floats]:
    """Ages and their values in order of age, with every single age from the first to the last."""
    ordered = sorted(pairs)
    if not ordered:
        raise InputError(f"{file} has no values")
    ages = np.array([age for age, _ in ordered], np.int64)
    if ages[0] < 0 or ages[-1] > MAX_AGE:
        raise InputError(f"{file} has ages from {ages[0]} to {ages[-1]}; expected ages from 0 to {MAX_AGE}")
    steps = np.diff(ages)
    if (steps == 0).any():
        raise InputError(
            f"{file} has age {ages[np.argmin(steps)]} twice; expected one table, with each age once"
        )
    if (steps > 1).any():
        at = np.argmax(steps > 1)
        if (steps > 1).sum() > 2:
            raise InputError(
                f"{file} is by groups of ages ({ages[at]}, {ages[at + 1]}, …); expected a value for every age"
            )
        raise InputError(f"{file} has no value at age {ages[at] + 1}; expected a value for every age")
    return ages, np.array([value for _, value in ordered], np.float64)


def by_age_and_year(file: str, title: str, cells: Sequence[tuple[int, int, float]]) -> Scale:
    """A scale from (age, year, rate), which must cover every age in every year."""
    columns: dict[int, list[tuple[int, float]]] = {}
    for age, year, rate in cells:
        columns.setdefault(year, []).append((age, rate))
    if not columns or max(columns) - min(columns) >= MOST_YEARS:
        raise InputError(f"{file} must have rates for between 1 and {MOST_YEARS:,} years")
    years = np.arange(min(columns), max(columns) + 1)
    tables = [by_age(f"{file}, year {year},", columns.get(year, [])) for year in years.tolist()]
    for year, (ages, _) in enumerate(tables, start=min(columns)):
        if not np.array_equal(ages, tables[0][0]):
            raise InputError(f"{file} has other ages in {year} than in {years[0]}")
    return Scale(title, tables[0][0], np.column_stack([rates for _, rates in tables]), years)


def one_year(file: str, years: Iterable[int], year: int | None) -> int:
    """The year to take from a file that stacks a table for each."""
    known = sorted(set(years))
    if year in known or (year is None and len(known) == 1):
        return year or known[0]
    span = f"{known[0]}" if len(known) == 1 else f"{known[0]} to {known[-1]}"
    if year is None:
        raise InputError(f"{file} holds a table for each of the years {span}; choose one with year")
    raise InputError(f"{file} has no table for {year}; its years are {span}")


def per_unit(file: str, rates: Floats, per: float | None, declared: float | None) -> Floats:
    """Rates divided by `per`, or else by what the file `declared`, or by 1,000 if nothing else would fit."""
    if per is not None:
        return rates / per
    largest = rates.max()
    if declared is not None:
        if largest <= 1:
            raise InputError(
                f"{file} says its rates are per {declared:,g}, but none is over 1; settle it with per"
            )
        return rates / declared
    if np.mean(rates > 1) < 0.2 or (rates > 1).sum() < 2:  # a stray one is refused later, with its age
        return rates
    if not 100 < largest <= 1000:
        raise InputError(f"{file} has rates up to {largest:g}; say what they are per, as with per = 1000")
    if largest < 1000:
        warn(f"{file} has rates up to {largest:g}, which were read as per thousand; per = 1000 confirms it")
    return rates / 1000
