"""Units, and the sizes that are plausible for each quantity, whether it comes in a file or an argument."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from math import inf
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from deplife._base.checks import Floats
from deplife._base.errors import warn

Measure: TypeAlias = Literal["ratio", "time", "money", "frequency"]


class Unit(NamedTuple):
    """A figure in this unit is multiplied by `times` and divided by `over`."""

    measure: Measure
    words: str
    times: float = 1
    over: float = 1


UNITS = {
    "fraction": Unit("ratio", "as a fraction"),
    "percent": Unit("ratio", "in per cent", over=100),
    "per_mille": Unit("ratio", "per mille", over=1000),
    "basis_points": Unit("ratio", "in basis points", over=10_000),
    "years": Unit("time", "in years"),
    "quarters": Unit("time", "in quarters", over=4),
    "months": Unit("time", "in months", over=12),
    "weeks": Unit("time", "in weeks", over=52),
    "days": Unit("time", "in days", over=365.25),
    "ones": Unit("money", "in whole units"),
    "cents": Unit("money", "in hundredths", over=100),
    "thousands": Unit("money", "in thousands", times=1e3),
    "millions": Unit("money", "in millions", times=1e6),
    "per_year": Unit("frequency", "per year"),
    "per_half_year": Unit("frequency", "per half-year", times=2),
    "per_quarter": Unit("frequency", "per quarter", times=4),
    "per_month": Unit("frequency", "per month", times=12),
    "per_fortnight": Unit("frequency", "per fortnight", times=26),
    "per_week": Unit("frequency", "per week", times=52),
}
PLAIN_UNITS: dict[str, str] = {
    UNITS[name].measure: name for name in ("fraction", "years", "ones", "per_year")
}

_NINES = [10.0**digits - 1 for digits in range(8, 16)]
_querying = ContextVar("deplife_querying", default=True)


@contextmanager
def unqueried() -> Iterator[None]:
    """Within this no size is queried: for figures that were worked out, or have been queried already."""
    token = _querying.set(False)
    try:
        yield
    finally:
        _querying.reset(token)


def query(subject: str, doubt: str | None) -> None:
    """Warn of a doubt about an argument's figures, if there is one."""
    if doubt and _querying.get():
        warn(f"{subject}: {doubt}")


def placeholder(amounts: Floats, scale: float = 1) -> int | None:
    """The place of the first amount that is `scale` times eight or more nines, written for "unknown"."""
    largest = max(np.fmax.reduce(amounts, None), -np.fmin.reduce(amounts, None)) if amounts.size else 0
    if not largest >= (_NINES[0] - 1) * scale:
        return None
    with np.errstate(over="ignore"):
        found = np.isin(np.trunc(np.abs(amounts) / scale + 1e-3), _NINES)
    return int(found.argmax()) if found.any() else None


def query_placeholder(name: str, amounts: Floats) -> None:
    """Warn of a placeholder among an argument's amounts. The reader does the same for a table's."""
    if (at := placeholder(amounts)) is not None:
        place = ", ".join(map(str, np.unravel_index(at, amounts.shape)))
        query(f"{name}[{place}]", f"{amounts.flat[at]:,.15g} looks like a placeholder, but is used")


def converted(values: Any, units: Iterable[str]) -> Any:
    """Figures in `units`, as fractions, years and whole amounts a year."""
    for name in units:
        if name not in PLAIN_UNITS.values():
            values = values * UNITS[name].times / UNITS[name].over
    return values


@dataclass(frozen=True)
class Quantity:
    """What a figure measures, and the range outside which it is more likely in the unit `mistaken`.

    Attributes:
        noun: What to call it: "a rate of interest".
        measures: The kinds of unit that it can be given in.
        nil: Whether a dash or "nil" means 0. Otherwise a dash is an empty cell.
    """

    noun: str
    measures: tuple[Measure, ...]
    low: float = -inf
    high: float = inf
    mistaken: str = ""
    nil: bool = False

    def takes(self, units: Iterable[str]) -> bool:
        return all(UNITS[name].measure in self.measures for name in units)

    def odd(self, values: Floats) -> int | None:
        """The place of the first figure of an unlikely size. Infinity is a word, and has no size."""
        if not (self.mistaken and values.size):
            return None
        if np.fmin.reduce(values, None) >= self.low and np.fmax.reduce(values, None) <= self.high:
            return None
        outside = ((values < self.low) | (values > self.high)) & np.isfinite(values)
        return int(outside.argmax()) if outside.any() else None

    def query(self, value: float) -> str:
        """Why `value` is doubted, to follow "x is"."""
        taken = f"{100 * float(value):g}%" if self.measures == ("ratio",) else f"{value:g} years"
        return f"{value:g}, which is taken as {taken} and is unusual for {self.noun}"

    def check(self, name: str, values: ArrayLike, remedy: str = "") -> None:
        """Warn if an argument or a key has an unlikely size."""
        figures = np.asarray(values, np.float64).ravel()
        if _querying.get() and (at := self.odd(figures)) is not None:
            unit, value = UNITS[self.mistaken], figures[at].item()
            warn(
                f"{name} {'is' if figures.size == 1 else 'has'} {self.query(value)}. If it is {unit.words}, "
                f"give {converted(value, [self.mistaken]):g}{remedy and '; '}{remedy}"
            )


RATIO = Quantity("a ratio", ("ratio",))
INTEREST = Quantity("a rate of interest", ("ratio",), -0.05, 0.25, "percent")
GROWTH = Quantity("a yearly increase", ("ratio",), -0.2, 0.2, "percent", nil=True)
IMPROVEMENT = Quantity("a yearly improvement in mortality", ("ratio",), -0.15, 0.15, "percent")
SHARE = Quantity("a share", ("ratio",), 0, 3, "percent")
MULTIPLIER = Quantity("a multiple of mortality", ("ratio",), 0, 20, "percent")

TIME = Quantity("a time", ("time",))
AGE = Quantity("an age", ("time",), high=150, mistaken="months")
TERM = Quantity("a term", ("time",), high=125, mistaken="months")
DURATION = Quantity("a time in force or to wait", ("time",), high=85, mistaken="months", nil=True)
GUARANTEE = Quantity("a guarantee", ("time",), high=50, mistaken="months", nil=True)
MATURITY = Quantity("a maturity", ("time",), high=200, mistaken="months")

MONEY = Quantity("an amount", ("money",), nil=True)
INCOME = Quantity("an amount a year", ("money", "frequency"), nil=True)
