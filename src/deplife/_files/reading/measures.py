"""The unit of each column of figures, and whether their sizes are plausible in it."""

import re
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.quantities import AGE, PLAIN_UNITS, UNITS, Quantity, converted, placeholder
from deplife._files.arrow import Mask
from deplife._files.cells import units
from deplife._files.cells.columns import Column, typed
from deplife._files.grids.grid import Grid

_RARE_UNITS = re.compile(
    r"(?<![a-z])(?:bn|billions?|mrd|lakhs?|crores?|[kmt](?:sek|nok|dkk|jpy|inr|zar)|x ?100|hundreds|daily"
    r"|per day|(?:\d+|two|three|four|six|bi)[- ]?(?:week|month)ly)(?![a-z\d])"
)
_USUAL_MONTHS = (1, 3, 6, 9, 18)


class Measure:
    """One column's unit: from the options, else its header, else a title.

    `exceeds(size)` says whether any cell of the column has a bare number above that size.
    """

    def __init__(
        self,
        column: Column,
        grid: Grid,
        position: int,
        unit: str | None,
        exceeds: Callable[[float], bool],
    ) -> None:
        given = None if unit is None else tuple(unit.split())
        self._column, self._quantity, self._exceeds = column, column.measured, exceeds
        self.header, self._grid = grid.headers[position], grid
        self._doubt, self._subject, self.is_given = "", f"unit of {column.name}", given is not None
        in_months = self._quantity and self._quantity.mistaken == "months" and self._quantity is not AGE
        self._dozens: set[float] | None = set() if in_months else None
        self._units: tuple[str, ...] | None = given
        self._formatted = position in grid.percent_columns
        self.settled = given is not None or self._quantity is None
        # In a column of limits a placeholder means what it says: that there is none.
        holds_amounts = (column.is_money or self._quantity is None) and np.inf not in column.words.values()
        self._seeks_placeholder, self._placeholder = holds_amounts and given is None, ""
        self._below = grid.units.get(self.header, "")
        if given is None and self._quantity is None:
            for unit in set(units.in_header(self._below)[1]) - set(PLAIN_UNITS.values()):
                self._query(f"is read as it stands, but has {self._below!r} under its header", unit)
        if given and self._quantity and not self._quantity.takes(given):
            fitting = ", ".join(name for name in UNITS if self._quantity.takes([name]))
            raise InputError(f"the unit of {column.name} is {' '.join(given)}; expected one of {fitting}")

    def units(self) -> tuple[str, ...]:
        """The units of the column's bare figures. It is asked only if there are any but zeros."""
        if self._units is None:
            self._units = self._stated(self._quantity) if self._quantity else ()
        return self._units

    @property
    def conversion(self) -> str:
        return " ".join(UNITS[name].words for name in self._units or () if name not in PLAIN_UNITS.values())

    def doubts(self) -> Mapping[str, str]:
        if not self.settled and self._dozens and len(self._dozens) > 1 and max(self._dozens) >= 36:
            examples = ", ".join(f"{value:g}" for value in sorted(self._dozens)[:4])
            self._query(f"has multiples of 12 ({examples}), which are taken as years", "months")
        doubts = {self._subject: self._doubt, "placeholder": self._placeholder}
        return {subject: text for subject, text in doubts.items() if text}

    def see(self, values: Floats, rows: NDArray[np.int64], bare: Mask | None) -> None:
        """Judge a block's figures; `bare` marks those that are used and have no unit of their own."""
        judged = not self.settled and self._quantity is not None and self._quantity.mistaken
        if bare is not None and (judged or self._seeks_placeholder):
            values, rows = values[bare], rows[bare]
        if self._seeks_placeholder:
            self._find_placeholder(values, rows)
        if self._quantity is None or not judged:
            return
        if (at := self._quantity.odd(values)) is not None:
            self._query(f"has in row {rows[at]} {self._quantity.query(values[at])}", self._quantity.mistaken)
        for part in (values[:64], values):  # the first few nearly always settle it
            if self._dozens is not None:
                times = np.setdiff1d(part[(part > 0) & (part < np.inf)], _USUAL_MONTHS)
                self._dozens = None if (times % 12).any() else self._dozens | set(times.tolist())

    def _find_placeholder(self, amounts: Floats, rows: NDArray[np.int64]) -> None:
        scale = converted(1.0, self._units or ())
        if (at := placeholder(amounts, scale)) is not None:
            option = typed(f"{self._column.name}={','.join(self._units or ['ones'])}")
            self._seeks_placeholder = False
            self._placeholder = (
                f"in column {self.header!r}, row {rows[at]} has {amounts[at] / scale:,.15g}, which looks "
                f"like a placeholder but is used. Mend it, or confirm it with --unit {option}"
            )

    def _stated(self, quantity: Quantity) -> tuple[str, ...]:
        if self._formatted and quantity.measures == ("ratio",):
            self.settled = True  # the workbook shows 0.03 as 3%
            return ()
        in_header = units.in_header(f"{self.header} {self._below}")[1]
        own = tuple(name for name in in_header if quantity.takes([name]))
        if "percent" in in_header and not own:
            self._doubt = (
                f"column {self.header!r} is in per cent, but is read as {self._column.name}, "
                f"{quantity.noun}. If that is right, give --unit {self._option(quantity.measures[0])}"
            )
        if self._column.is_money and (rare := _RARE_UNITS.search(units.words(self.header))):
            self._doubt = (
                f"column {self.header!r} has the unit {rare[0]!r}, which is not converted. Convert it, and "
                f"give --unit {self._option('money')}"
            )
            return ()
        each = [name for name in in_header if UNITS[name].measure == "frequency" and UNITS[name].times > 1]
        if (
            each
            and self._column.kind == "rate"
            and not re.search("(?i)compound|convert|semi|half", self.header)
        ):
            self._doubt = (
                f"column {self.header!r} may hold rates {UNITS[each[0]].words}, but is read as rates a year. "
                f"If that is right, give --unit {self._column.name}={own[0] if own else 'fraction'}"
            )
        if own == ("percent",) and not self._exceeds(self._largest_fraction(quantity)):
            # Programs keep 3% as 0.03 under the same header.
            if self._column.kind != "rate":
                self._query(
                    "has a % in its header but only small figures, which are taken as fractions", "percent"
                )
                return ()
            self._query("has only small figures, which are taken as per cent like its header", "percent")
        self.settled |= bool(own)
        titled = units.in_title(self._grid.title, quantity)
        if titled and not any(UNITS[name].measure == UNITS[titled].measure for name in own):
            if UNITS[titled].measure == "ratio" and self._exceeds(self._largest_fraction(quantity)):
                self.settled = True
                return (titled,)
            self._subject = f"{titled} in the title"
            self._query(f"is read as it stands, but a title or note says {UNITS[titled].words}", titled)
        return own

    def _largest_fraction(self, quantity: Quantity) -> float:
        return min(quantity.high, 0.999) if self._column.kind == "rate" else min(quantity.high, 3)

    def _query(self, complaint: str, unit: str) -> None:
        self.settled = True
        theirs, plain = typed(f"{self._column.name}={unit}"), self._option(UNITS[unit].measure)
        self._doubt = (
            f"column {self.header!r} {complaint}. "
            f"If it is {UNITS[unit].words}, give --unit {theirs}; if not, --unit {plain}"
        )

    def _option(self, measure: str) -> str:
        return typed(f"{self._column.name}={PLAIN_UNITS[measure]}")
