"""A listing's two columns of time, and the periods that they fall in."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base import checks
from deplife._base.checks import Indices
from deplife._base.errors import InputError
from deplife._files.reading.table import Batch, Column, Table
from deplife.reserving._triangles import axes, periods
from deplife.reserving._triangles.periods import MONTHS, PERIODS

Days = NDArray[np.datetime64]


class Calendar(NamedTuple):
    """Periods in months, counted from the start of a year."""

    months: int
    step: int
    offset: int

    @property
    def ratio(self) -> int:
        return self.months // self.step

    def period_of(self, days: Days, months: int) -> Indices:
        counts: Indices = (periods.month_of(days) - self.offset) // months
        return counts

    def label(self, origin: int) -> periods.Label:
        return periods.label(origin * self.months + self.offset, self.months)

    def require_whole(self, table: str, column: Column, first: Days, last: Days, months: int) -> None:
        """Refuse rows whose periods, from `first` to `last`, straddle two of so many `months`."""
        days = np.arange(first.min(), last.max() + periods.DAY, periods.DAY)
        counts = self.period_of(days, months)
        starts, ends = (counts[(own - days[0]).view(np.int64)] for own in (first, last))
        if (starts != ends).any():
            raise InputError(
                f"{table}: the periods in {column.header!r} do not each lie within one "
                f"{PERIODS[months]} of a year that starts in month {self.offset + 1}"
            )


def calendar_of(period: str, development_period: str | None, year_start: int) -> Calendar:
    months = MONTHS[checks.choice("period", period, MONTHS)]
    step = MONTHS[checks.choice("development_period", development_period or period, MONTHS)]
    if step > months:
        raise InputError(
            f"development_period is {development_period!r}; expected a {period}, like the origins, or less"
        )
    return Calendar(months, step, checks.integer("year_start", year_start, minimum=1, maximum=12) - 1)


def time_column(table: Table, name: str, header: str, months: int) -> Column:
    """Of dates, or of labels if the cells name whole periods, such as 2019 or 2019Q3."""
    column = Column(name, "date", header=header, blank=True, between=periods.CENTURY)
    cells = table.first_cells().get(table.find(column) or "", [])
    for count in (1, 200):  # the first cell spares most listings the rest
        found = periods.spans([cell for cell in cells[:count] if not axes.is_total(cell)])
        if found is None or any(span.day is not None for span in found):
            return column
    if not found:
        return column
    if found[0].months > months:
        raise InputError(
            f"{table.name}: column {header!r} holds {PERIODS[found[0].months]}s, such as {cells[0]}, "
            f"which cannot be split into {PERIODS[months]}s"
        )
    return Column(name, "label", header=header, blank=True)


def bounds_of(batch: Batch, column: Column) -> tuple[Days, Days]:
    """The first and last day of each row's date or period; NaT where it has none."""
    if column.kind == "date":
        return batch.dates(column.name), batch.dates(column.name)
    codes, names = batch.labels(column.name)
    months = np.full((2, len(names) + 1), "NaT", "datetime64[M]")
    for k, name in enumerate(names):
        if found := periods.spans([name]):
            months.view(np.int64)[:, k] = np.array([0, found[0].months]) + found[0].first - periods.EPOCH
    first, after = months.astype("datetime64[D]")[:, codes]
    return first, after - periods.DAY
