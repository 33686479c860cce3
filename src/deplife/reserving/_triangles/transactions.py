"""Triangles from a listing of payments or claims, read a batch at a time."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base import checks
from deplife._base.checks import Floats, Indices, Progress
from deplife._base.errors import InputError
from deplife._base.quantities import MONEY
from deplife._files import folders
from deplife._files.cells.cells import label_key
from deplife._files.inputs import record_folder
from deplife._files.ledger import Ledger
from deplife._files.reading.table import Batch, Column, Source, Table, open_table
from deplife.io import ReadOptions
from deplife.reserving._triangles import axes, doubts, headers, periods, read
from deplife.reserving._triangles.periods import MAX_PERIODS, MONTHS, PERIODS
from deplife.reserving._triangles.triangle import MAX_AMOUNT, Triangle

MAX_CELLS = 25_000_000
_QUIET_YEARS = 15  # a longer wait for the next origin suggests a date that stands for "unknown"

Days = NDArray[np.datetime64]


class _Calendar(NamedTuple):
    """Periods in months, counted from the start of a year."""

    months: int
    step: int
    offset: int

    @property
    def ratio(self) -> int:
        return self.months // self.step

    def period_of(self, days: Days, months: int) -> Indices:
        """A listing has few distinct days, so looking them up is quicker than a calendar's arithmetic."""
        numbers = days.view(np.int64)
        first = numbers.min()
        table = periods.month_of(np.arange(first, numbers.max() + 1).view("datetime64[D]"))
        counts: Indices = ((table - self.offset) // months).take(numbers - first)
        return counts

    def label(self, origin: int) -> periods.Label:
        return periods.label(origin * self.months + self.offset, self.months)


def read_transactions(
    source: Source,
    *,
    origin: str,
    date: str,
    amount: str | None = None,
    by: str | Sequence[str] = (),
    where: Mapping[str, object] | None = None,
    period: str = "year",
    development_period: str | None = None,
    year_start: int = 1,
    valuation: object = None,
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> dict[str, Triangle]:
    """Incremental triangles, by line, from a listing of any length. A cell with no rows is zero.

    Args:
        source: A file, a table, or a folder of Parquet files.
        origin: The header of each row's date of origin, such as that of the accident.
        date: That of its own date, such as that of the payment.
        amount: That of its amount. Without one, the rows are counted.
        by: Headers of the columns that tell triangles apart. All the triangles have one shape.
        where: Keeps only the rows with these values; a list allows several.
        period: The time between origins: "year", "half-year", "quarter" or "month".
        development_period: The time between columns, if it is shorter.
        year_start: The month in which years begin.
        valuation: A date, or a period such as "2024Q2". Later rows are left out. By default it is the last
            date in the listing.

    >>> lines = reserving.read_transactions(
    ...     datasets.path("payments.csv"), origin="accident_date", date="payment_date", amount="paid",
    ...     by="line", valuation="2024-12-31",
    ... )
    >>> lines["motor"]
    <Triangle of 6 origins, 2019 to 2024, by 6 years; incremental>
    """
    calendar = _calendar(period, development_period, year_start)
    last_day = None if valuation is None else periods.last_day(valuation)
    keys, where = [by] if isinstance(by, str) else list(by), dict(where or {})
    named = {"origin": origin, "date": date, "amount": amount, **{f"by[{k}]": h for k, h in enumerate(keys)}}
    for name, header in named.items():
        if not isinstance(header, str) and (header is not None or name != "amount"):
            raise InputError(f"{name} is {header!r}; expected a column's header")
    expected = [Column(header) for header in (*named.values(), *where) if header]
    sums, found = _Sums(calendar, last_day), set[tuple[str, str]]()

    def add(table: Table, progress: Progress | None) -> None:
        times = [
            _time_column(table, "origin", origin, calendar.months),
            _time_column(table, "date", date, calendar.step),
        ]
        others = [Column(h, "label", header=h, blank=h not in keys) for h in dict.fromkeys([*keys, *where])]
        if amount is not None:
            others.append(Column("amount", header=amount, blank=True, quantity=MONEY, words={"-": 0.0}))
            headers.doubt_entries(table, table.find(others[-1]) or "", [*keys, *where])
        for batch in table.batches([*times, *others], progress=progress):
            if len(rows := read.chosen_rows(batch, where, found)):
                sums.add(table.name, rows, times, keys)

    def finish(name: str) -> dict[str, Triangle]:
        read.require_found(name, where, found)
        return sums.triangles(name, read.source_name(source))

    if isinstance(source, str | os.PathLike) and Path(source).is_dir():
        ledger = _add_folder(Path(source), options, expected, add, progress)
        lines = finish(ledger.name)
        ledger = replace(ledger, doubts={**ledger.doubts, **sums.doubts})
        record_folder(ledger)
        ledger.tell()
        return lines
    with open_table(source, options, expect=expected) as table:
        add(table, progress)
        lines = finish(table.name)
        for subject, text in sums.doubts.items():
            table.doubt(subject, text)
    return lines


def _add_folder(
    folder: Path,
    options: ReadOptions | None,
    expected: list[Column],
    add: Callable[[Table, None], None],
    progress: Progress | None,
) -> Ledger:
    if options is not None and options.rejects is not None:
        raise InputError(f"{folder} is a folder, and bad rows can be set aside only from a single listing")
    names, ledger = folders.list_folder(folder, options)
    for done, name in enumerate(names, 1):
        with open_table(
            folder / name, options, expect=expected, constants=folders.constants(name), tell=False
        ) as table:
            add(table, None)
        ledger = ledger.with_part(table.ledger, name.as_posix())
        if progress is not None:
            progress(done, len(names))
    return ledger


def _calendar(period: str, development_period: str | None, year_start: int) -> _Calendar:
    months = MONTHS[checks.choice("period", period, MONTHS)]
    step = MONTHS[checks.choice("development_period", development_period or period, MONTHS)]
    if step > months:
        raise InputError(
            f"development_period is {development_period!r}; expected a {period}, like the origins, or less"
        )
    return _Calendar(months, step, checks.integer("year_start", year_start, minimum=1, maximum=12) - 1)


def _time_column(table: Table, name: str, header: str, months: int) -> Column:
    """Of dates, or of labels if the cells name whole periods, such as 2019 or 2019Q3."""
    column = Column(name, "date", header=header, blank=True)
    cells = table.first_cells().get(table.find(column) or "", [])
    found = periods.spans([cell for cell in cells[:200] if not axes.is_total(cell)])
    if not found or any(span.day is not None for span in found):
        return column
    if found[0].months > months:
        raise InputError(
            f"{table.name}: column {header!r} holds {PERIODS[found[0].months]}s, such as {cells[0]}, "
            f"which cannot be split into {PERIODS[months]}s"
        )
    return Column(name, "label", header=header, blank=True)


def _bounds(batch: Batch, column: Column) -> tuple[Days, Days]:
    """The first and last day of each row's date or period; NaT where it has none."""
    if column.kind == "date":
        return batch.dates(column.name), batch.dates(column.name)
    codes, names = batch.labels(column.name)
    months = np.full((2, len(names) + 1), "NaT", "datetime64[M]")
    for k, name in enumerate(names):
        if found := periods.spans([name]):
            months[:, k] = np.array([0, found[0].months]) + found[0].first - periods.EPOCH
    first, after = months.astype("datetime64[D]")[:, codes]
    return first, after - 1


class _Sums:
    """The amounts so far, by line, origin and development. The grid grows to hold what comes."""

    def __init__(self, calendar: _Calendar, last_day: np.datetime64 | None) -> None:
        self.calendar, self.valuation, self.name = calendar, last_day, ""
        self.doubts: dict[str, str] = {}
        self.lines: dict[tuple[str, ...], int] = {}
        self.spellings: dict[str, str] = {}
        self.grid: Floats = np.zeros((0, 0, 0))
        self.first_origin, self.first_row = 0, 0
        self.earliest, self.latest = np.datetime64("9999-12-31"), np.datetime64("0001-01-01")
        self.origins_seen: set[int] = set()

    def add(self, name: str, batch: Batch, times: Sequence[Column], keys: Sequence[str]) -> None:
        self.name = name
        (begun, begun_by), (dated, dated_by) = (_bounds(batch, column) for column in times)
        amounts = batch["amount"] if "amount" in batch else np.ones(len(batch))
        # A claim that has paid nothing yet has no date of payment either.
        unpaid = np.isnat(dated) & ~(np.abs(amounts) > 0) & ~np.isnat(begun)
        faults = [
            (np.isnat(begun), "origin", "a date"),
            (np.isnat(dated) & ~unpaid, "date", "a date"),
            (np.isnan(amounts) & ~unpaid, "amount", "a number"),
            (np.abs(amounts) > MAX_AMOUNT, "amount", "an amount within ±1e50"),
            (dated_by < begun, "date", f"a date that is not before its origin, in {times[0].header!r}"),
        ]
        used = ~unpaid if self.valuation is None else dated_by <= self.valuation
        for bad, column, expected in faults:
            batch.reject(bad, column, expected)
            used &= ~bad
        if not used.any():
            return
        if not used.all():
            begun, begun_by, dated, dated_by = begun[used], begun_by[used], dated[used], dated_by[used]
        calendar = self.calendar
        origins, valuations = (
            calendar.period_of(begun, calendar.months),
            calendar.period_of(dated_by, calendar.step),
        )
        cuts = (begun_by, calendar.months, origins), (dated, calendar.step, valuations)
        for own, (days, months, counts) in zip(times, cuts, strict=True):
            if own.kind == "label" and (calendar.period_of(days, months) != counts).any():
                raise InputError(
                    f"{self.name}: the periods in {own.header!r} do not each lie within one "
                    f"{PERIODS[months]} of a year that starts in month {calendar.offset + 1}"
                )
        self.latest = max(self.latest, dated_by.max())
        if begun.min() < self.earliest:
            self.earliest, self.first_row = begun.min(), int(batch.rows[used][begun.argmin()])
        lines, lags = self._lines(batch, keys, used), valuations - origins * calendar.ratio
        self._grow(int(origins.min()), int(origins.max()), int(lags.max()))
        rows = origins - self.first_origin
        self.origins_seen.update((np.flatnonzero(np.bincount(rows)) + self.first_origin).tolist())
        places = (lines * self.grid.shape[1] + rows) * self.grid.shape[2] + lags
        np.add.at(self.grid.reshape(-1), places, amounts[used])

    def triangles(self, name: str, fallback: str) -> dict[str, Triangle]:
        calendar, self.name = self.calendar, name
        if not self.lines:
            raise InputError(
                f"{name} has no rows" + f" up to {self.valuation}" * (self.valuation is not None)
            )
        end = self.latest if self.valuation is None else self.valuation
        now = int(calendar.period_of(np.array([end]), calendar.step)[0])
        valuation = now - self.first_origin * calendar.ratio
        self._grow(self.first_origin, now // calendar.ratio, valuation)
        self._doubt(end, now)
        self.grid[:, doubts.diagonals_of(self.grid.shape[1:], calendar.ratio) > valuation] = np.nan
        labels = [calendar.label(self.first_origin + k) for k in range(self.grid.shape[1])]
        names = [line or fallback for line in read.line_names(list(self.lines))]
        return {
            line: Triangle._of(cells, False, None, labels, calendar.months, calendar.step)
            for line, cells in zip(names, self.grid, strict=True)
        }

    def _lines(self, batch: Batch, keys: Sequence[str], used: NDArray[np.bool_]) -> Indices:
        """Each used row's line. Lines are numbered as they first occur."""
        import pandas as pd

        codes, parts = np.zeros(np.count_nonzero(used), np.intp), [()]
        for header in keys:
            own, names = batch.labels(header)
            spelt = [self.spellings.setdefault(f"{header} {label_key(name)}", name) for name in names]
            codes, distinct = pd.factorize(codes * len(names) + own[used])
            parts = [(*parts[k // len(names)], spelt[k % len(names)]) for k in distinct.tolist()]
        lines: Indices = np.array([self.lines.setdefault(part, len(self.lines)) for part in parts])[codes]
        return lines

    def _grow(self, first: int, last: int, lag: int) -> None:
        start = self.first_origin if self.grid.size else first
        before = max(start - first, 0)
        origins = before + max(self.grid.shape[1], last - start + 1)
        shape = len(self.lines), origins, max(self.grid.shape[2], lag + 1)
        if max(shape[1:]) > MAX_PERIODS:
            raise InputError(
                f"{self.name} spans {max(shape[1:]):,} periods, from {self.earliest} in row "
                f"{self.first_row:,} to {max(self.latest, self.valuation or self.latest)}; the limit is "
                f"{MAX_PERIODS:,}"
            )
        if np.prod(shape) > MAX_CELLS:
            raise InputError(
                f"{self.name} makes {shape[0]:,} triangles or more, with over {MAX_CELLS:,} cells in all"
            )
        if shape != self.grid.shape:
            old, self.grid = self.grid, np.zeros(shape)
            self.grid[: len(old), before : before + old.shape[1], : old.shape[2]] = old
        self.first_origin = start - before

    def _doubt(self, end: np.datetime64, now: int) -> None:
        calendar, period = self.calendar, PERIODS[self.calendar.step]
        start, after = (periods.first_day(k * calendar.step + calendar.offset) for k in (now, now + 1))
        # Without a valuation, the last few days of a period may just have had no payment.
        leeway = 0 if self.valuation is not None else 3 + calendar.step
        if end + leeway < after - 1:
            self.doubts["short diagonal"] = (
                f"the last diagonal is short: it ends on {end}, and so covers only part of a {period}, but "
                f"is projected like a whole one. Give the valuation {start - 1} (--valuation-date), or "
                f"{after - 1} if the listing is complete to then, or a shorter development_period"
            )
        elif self.latest < start:
            self.doubts["late valuation"] = (
                f"its last date is {self.latest}, so nothing at all is paid in the {period} up to the "
                f"valuation {end}. If the listing ends sooner, give that valuation"
            )
        seen = sorted(self.origins_seen)
        if len(seen) > 1 and (seen[1] - seen[0]) * calendar.months > 12 * _QUIET_YEARS:
            self.doubts["stray origin"] = (
                f"row {self.first_row:,} has the origin {self.earliest}, and the next is "
                f"{calendar.label(seen[1])}. If that date stands for an unknown one, correct it"
            )
