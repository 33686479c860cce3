"""Triangles from a listing of payments or claims, read a batch at a time."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base import checks
from deplife._base.checks import Floats, Indices, Progress
from deplife._base.errors import InputError
from deplife._base.lazy import pd
from deplife._base.quantities import MONEY
from deplife._base.runtime import core
from deplife._files import folders
from deplife._files.cells.cells import label_key
from deplife._files.inputs import record_folder
from deplife._files.ledger import Ledger
from deplife._files.reading.table import Batch, Column, Source, Table, open_table
from deplife.io import ReadOptions
from deplife.reserving._triangles import axes, doubts, headers, periods, read
from deplife.reserving._triangles.periods import MAX_PERIODS, MONTHS, PERIODS
from deplife.reserving._triangles.premiums import with_premiums
from deplife.reserving._triangles.triangle import MAX_AMOUNT, Triangle

MAX_CELLS = 25_000_000
_QUIET_YEARS = 15  # a longer wait for the next origin suggests a date that stands for "unknown"

_NEVER = np.datetime64(np.iinfo(np.int64).max, "D")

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
        counts: Indices = (periods.month_of(days) - self.offset) // months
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
    premium: "Source | None" = None,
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
        premium: A file or table with the columns `origin` and `premium`, and those in `by`.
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
    if taken := sorted({"origin", "date", "amount"} & {*keys, *where}):
        raise InputError(f"the column {taken[0]!r} cannot split or choose rows under that header; rename it")
    expected = [Column(header) for header in (*named.values(), *where) if header]
    sums, amounts, found = _Sums(calendar, last_day), doubts.ListedAmounts(), set[tuple[str, str]]()
    is_folder = isinstance(source, str | os.PathLike) and Path(source).is_dir()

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
                if amount is not None and not table.is_confirmed("amount"):
                    amounts.see(rows["amount"], rows.rows, f" of {table.name}" * is_folder)

    def finish(name: str) -> dict[str, Triangle]:
        read.require_found(name, where, found)
        sums.doubts.update(amounts.doubts())
        return sums.triangles(name, read.source_name(source))

    if is_folder:
        ledger = _add_folder(Path(source), options, expected, add, progress)
        lines = finish(ledger.name)
        ledger = replace(ledger, doubts={**ledger.doubts, **sums.doubts})
        record_folder(ledger)
        ledger._tell()
    else:
        with open_table(source, options, expect=expected) as table:
            add(table, progress)
            lines = finish(table.name)
            for subject, text in sums.doubts.items():
                table.doubt(subject, text)
    if premium is None:
        return lines
    return with_premiums(lines, list(sums.lines), keys, premium, is_money=amount is not None)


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
        ledger = ledger._with_part(table.ledger, name.as_posix())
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


def _bounds(batch: Batch, column: Column) -> tuple[Days, Days]:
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


def _reject_faults(batch: Batch, origins: Days, dates: Days, amounts: Floats, header: str | None) -> None:
    # A claim that has paid nothing yet has no date of payment either.
    unpaid = np.isnat(dates) & ~(np.abs(amounts) > 0) & ~np.isnat(origins)
    batch.reject(np.isnat(origins), "origin", "a date")
    batch.reject(np.isnat(dates) & ~unpaid, "date", "a date")
    batch.reject(np.isnan(amounts) & ~unpaid, "amount", "a number")
    batch.reject(np.abs(amounts) > MAX_AMOUNT, "amount", "an amount within ±1e50")
    batch.reject(dates < origins, "date", f"a date that is not before its origin, in {header!r}")


class _Sums:
    """The amounts so far, by line, origin and development. The grid grows to hold what comes."""

    def __init__(self, calendar: _Calendar, last_day: np.datetime64 | None) -> None:
        self.calendar, self.valuation, self.name = calendar, last_day, ""
        self.doubts: dict[str, str] = {}
        self.lines: dict[tuple[str, ...], int] = {}
        self.spellings: dict[str, str] = {}
        self.grid: Floats = np.zeros((0, 0, 0))
        self.first_origin, self.first_row = 0, 0
        self.earliest, self.latest = _NEVER, np.datetime64("0001-01-01")
        self.origins_seen: set[int] = set()

    def add(self, name: str, batch: Batch, times: Sequence[Column], keys: Sequence[str]) -> None:
        self.name = name
        bounds = [_bounds(batch, column) for column in times]
        origins, dates = bounds[0][0], bounds[1][1]
        amounts = batch["amount"] if "amount" in batch else np.ones(len(batch))
        codes, parts = self._parts(batch, keys)
        last_day = int((_NEVER if self.valuation is None else self.valuation).astype(np.int64))
        listing = core.ladders.Listing(
            origins.view(np.int64), dates.view(np.int64), codes, amounts, len(parts), last_day
        )
        if (span := listing.survey(MAX_AMOUNT)) is None:
            _reject_faults(batch, origins, dates, amounts, times[0].header)
            sound = batch.kept()
            assert len(sound) < len(batch), "the kernel's faults are those just rejected"
            if len(sound):
                self.add(name, sound, times, keys)
            return
        first, first_place, last, first_places = span
        if first > last:
            return
        if any(column.kind == "label" for column in times):
            self._require_whole_periods(times, bounds, dates <= np.datetime64(last, "D"))
        lines = np.zeros(len(parts), np.intp)
        for code in np.argsort(first_places)[: np.count_nonzero(first_places < len(batch))].tolist():
            lines[code] = self.lines.setdefault(parts[code], len(self.lines))
        if (earliest := np.datetime64(first, "D")) < self.earliest:
            self.earliest, self.first_row = earliest, int(batch.rows[first_place])
        self.latest = max(self.latest, np.datetime64(last, "D"))
        self._grow(self.latest)

        # A listing has few distinct days, so looking them up is quicker than a calendar's arithmetic.
        calendar, days = self.calendar, np.arange(first, last + 1).view("datetime64[D]")
        steps = calendar.period_of(days, calendar.step)
        begun, (_, height, width) = steps // calendar.ratio, self.grid.shape
        starts = (begun - self.first_origin) * width - begun * calendar.ratio
        is_origin = listing.add_to(self.grid, lines * height * width, starts, steps, first)
        self.origins_seen.update(np.unique(begun[is_origin]).tolist())

    def triangles(self, name: str, fallback: str) -> dict[str, Triangle]:
        calendar, self.name = self.calendar, name
        if not self.lines:
            raise InputError(
                f"{name} has no rows" + f" up to {self.valuation}" * (self.valuation is not None)
            )
        end = self.latest if self.valuation is None else self.valuation
        now = self._grow(end)
        valuation = now - self.first_origin * calendar.ratio
        self._doubt(end, now)
        self.grid[:, doubts.diagonals_of(self.grid.shape[1:], calendar.ratio) > valuation] = np.nan
        labels = [calendar.label(self.first_origin + k) for k in range(self.grid.shape[1])]
        names = [line or fallback for line in read.line_names(list(self.lines))]
        return {
            line: Triangle._of(cells, False, None, labels, calendar.months, calendar.step)
            for line, cells in zip(names, self.grid, strict=True)
        }

    def _parts(self, batch: Batch, keys: Sequence[str]) -> tuple[NDArray[np.int32], list[tuple[str, ...]]]:
        """A code for each row's values of `keys`, and those values by code."""
        codes: Any = np.zeros(len(batch), np.int32)
        parts: list[tuple[str, ...]] = [()]
        for header in keys:
            own, names = batch.labels(header)
            spelt = [self.spellings.setdefault(f"{header} {label_key(name)}", name) for name in names]
            if len(parts) == 1:
                codes, distinct = own, np.arange(len(names))
            else:
                codes, distinct = pd.factorize(codes.astype(np.int64) * len(names) + own)
            parts = [(*parts[k // len(names)], spelt[k % len(names)]) for k in distinct.tolist()]
        return codes, parts

    def _require_whole_periods(
        self, times: Sequence[Column], bounds: Sequence[tuple[Days, Days]], used: NDArray[np.bool_]
    ) -> None:
        calendar = self.calendar
        for column, (first, last), months in zip(
            times, bounds, (calendar.months, calendar.step), strict=True
        ):
            if column.kind != "label":
                continue
            days = np.arange(first[used].min(), last[used].max() + periods.DAY, periods.DAY)
            counts = calendar.period_of(days, months)
            starts, ends = (counts[(own[used] - days[0]).view(np.int64)] for own in (first, last))
            if (starts != ends).any():
                raise InputError(
                    f"{self.name}: the periods in {column.header!r} do not each lie within one "
                    f"{PERIODS[months]} of a year that starts in month {calendar.offset + 1}"
                )

    def _grow(self, end: np.datetime64) -> int:
        """Make room for every line, from the earliest origin to `end`. Returns the period of `end`."""
        calendar = self.calendar
        start, now = calendar.period_of(np.array([self.earliest, end]), calendar.step).tolist()
        first = start // calendar.ratio
        shape = len(self.lines), now // calendar.ratio - first + 1, now - first * calendar.ratio + 1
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
            before = self.first_origin - first if old.size else 0
            self.grid[: len(old), before : before + old.shape[1], : old.shape[2]] = old
        self.first_origin = first
        return int(now)

    def _doubt(self, end: np.datetime64, now: int) -> None:
        calendar, period = self.calendar, PERIODS[self.calendar.step]
        start, after = (periods.first_day(k * calendar.step + calendar.offset) for k in (now, now + 1))
        # Without a valuation, the last few days of a period may just have had no payment.
        leeway = 0 if self.valuation is not None else 3 + calendar.step
        if end + (leeway + 1) * periods.DAY < after:
            self.doubts["short diagonal"] = (
                f"the last diagonal is short: it ends on {end}, and so covers only part of a {period}, but "
                f"is projected like a whole one. Give the valuation {start - periods.DAY} "
                f"(--valuation-date), or {after - periods.DAY} if the listing is complete to then, "
                "or a shorter development_period"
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
