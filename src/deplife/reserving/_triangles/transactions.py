"""Triangles from a listing of payments or claims, read a batch at a time."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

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
from deplife._files.ledger import Ledger, some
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
    absent: Literal["zero"] | None = None,
    repeated: Literal["sum"] | None = None,
    period: str = "year",
    development_period: str | None = None,
    year_start: int = 1,
    valuation: object = None,
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> dict[str, Triangle]:
    """Incremental triangles, by line, from a listing of any length. A cell with no rows is zero.

    Args:
        source: A file, a table, a folder of Parquet files, or a list of files to add up.
        origin: The header of each row's date of origin, such as that of the accident.
        date: That of its own date, such as that of the payment.
        amount: That of its amount. Without one, the rows are counted.
        by: Headers of the columns that tell triangles apart. All the triangles have one shape.
        where: Keeps only the rows with these values; a list allows several.
        premium: A file or table with the columns `origin` and `premium`, and those in `by`.
        absent: "zero" confirms that the last months had few rows or none, which is otherwise queried.
        repeated: "sum" confirms that rows which are alike in two files are not the same ones.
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
    for name, word, allowed in (("absent", absent, "zero"), ("repeated", repeated, "sum")):
        checks.choice(name, allowed if word is None else word, (allowed,))
    is_list = isinstance(source, list | tuple) and source and all(map(_is_path, source))
    sources = list(source) if is_list else [source]
    if is_list and len({Path(path).resolve() for path in sources}) < len(sources):
        raise InputError(f"one of {some(list(map(os.fspath, sources)))} is given twice; give each file once")
    is_single = len(sources) == 1 and not _is_folder(sources[0])
    overlap = doubts.Overlap() if len(sources) > 1 and repeated is None else None
    sums = _Sums(calendar, last_day, overlap, may_stop=absent is not None)
    amounts, entries, found = doubts.ListedAmounts(), headers.Entries(), set[tuple[str, str]]()

    def add(table: Table, progress: Progress | None) -> None:
        times = [
            _time_column(table, "origin", origin, calendar.months),
            _time_column(table, "date", date, calendar.step),
        ]
        others = [Column(h, "label", header=h, blank=h not in keys) for h in dict.fromkeys([*keys, *where])]
        if amount is not None:
            others.append(Column("amount", header=amount, blank=True, quantity=MONEY, words={"-": 0.0}))
            others += entries.columns(table, table.find(others[-1]) or "", [*keys, *where])
        sums.name, sums.of_file = table.name, f" of {table.name}" * (not is_single)
        for batch in table.batches([*times, *others], progress=progress):
            if len(rows := read.chosen_rows(table, batch, where, found)):
                table.count_left_out("later", sums.add(rows, times, keys))
                if amount is not None:
                    entries.see(rows, rows["amount"])
                    if not table.is_confirmed("amount"):
                        amounts.see(rows["amount"], rows.rows, sums.of_file)

    def finish(name: str) -> dict[str, Triangle]:
        read.require_found(name, where, found)
        sums.doubts |= amounts.doubts() | entries.doubts() | (overlap.doubts() if overlap else {})
        return sums.triangles(name, read.source_name(sources[0]))

    if is_single:
        with open_table(sources[0], options, expect=expected) as table:
            add(table, progress)
            lines = finish(table.name)
            for subject, text in sums.doubts.items():
                table.doubt(subject, text)
    elif len(sources) == 1:
        ledger = _add_folder(Path(sources[0]), options, expected, add, progress)
        lines = finish(ledger.name)
        _tell_of_folder(replace(ledger, doubts={**ledger.doubts, **sums.doubts}))
    else:
        for path in sources:
            if overlap:
                overlap.start(os.fspath(path))
            if _is_folder(path):
                _tell_of_folder(_add_folder(Path(path), options, expected, add, progress))
            else:
                with open_table(path, options, expect=expected) as table:
                    add(table, progress)
        lines = finish(f"the listing in {some(list(map(os.fspath, sources)))}")
        Ledger(sums.name, doubts=sums.doubts)._tell()
    if premium is None:
        return lines
    return with_premiums(lines, list(sums.lines), keys, premium, is_money=amount is not None)


def _is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_folder(source: Source) -> bool:
    return _is_path(source) and Path(source).is_dir()


def _tell_of_folder(ledger: Ledger) -> None:
    record_folder(ledger)
    ledger._tell()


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

    def __init__(
        self,
        calendar: _Calendar,
        last_day: np.datetime64 | None,
        overlap: doubts.Overlap | None,
        *,
        may_stop: bool,
    ) -> None:
        self.calendar, self.valuation, self.overlap, self.may_stop = calendar, last_day, overlap, may_stop
        self.name = self.of_file = ""
        self.doubts: dict[str, str] = {}
        self.lines: dict[tuple[str, ...], int] = {}
        self.spellings: dict[str, str] = {}
        self.grid: Floats = np.zeros((0, 0, 0))
        self.counts: Floats = np.zeros((0, 0))  # of rows, by line and month from the first origin's start
        self.ones: Floats = np.ones(0)
        self.first_origin, self.first_row, self.last_row = 0, "", ""
        self.earliest, self.latest = _NEVER, np.datetime64("0001-01-01")
        self.origins_seen: set[int] = set()

    def add(self, batch: Batch, times: Sequence[Column], keys: Sequence[str]) -> int:
        """Returns the number of rows that are left out, as they are later than the valuation."""
        bounds = [_bounds(batch, column) for column in times]
        origins, dates = bounds[0][0], bounds[1][1]
        self.ones = self.ones if len(self.ones) >= len(batch) else np.ones(len(batch))
        amounts = batch["amount"] if "amount" in batch else self.ones[: len(batch)]
        codes, parts = self._parts(batch, keys)
        last_day = int((_NEVER if self.valuation is None else self.valuation).astype(np.int64))
        columns = origins.view(np.int64), dates.view(np.int64)
        listing = core.ladders.Listing(*columns, codes, amounts, len(parts), last_day)
        if (span := listing.survey(MAX_AMOUNT)) is None:
            _reject_faults(batch, origins, dates, amounts, times[0].header)
            sound = batch.kept()
            assert len(sound) < len(batch), "the kernel's faults are those just rejected"
            return self.add(sound, times, keys) if len(sound) else 0
        later = 0 if self.valuation is None else int(np.count_nonzero(columns[1] > last_day))
        first, first_place, last, first_places = span
        if first > last:
            return later
        if any(column.kind == "label" for column in times):
            self._require_whole_periods(times, bounds, dates <= np.datetime64(last, "D"))
        lines = np.zeros(len(parts), np.intp)
        for code in np.argsort(first_places)[: np.count_nonzero(first_places < len(batch))].tolist():
            lines[code] = self.lines.setdefault(parts[code], len(self.lines))
        if (earliest := np.datetime64(first, "D")) < self.earliest:
            self.earliest, self.first_row = earliest, f"row {batch.rows[first_place]:,}{self.of_file}"
        if (latest := np.datetime64(last, "D")) > self.latest:
            self.latest, self.last_row = (
                latest,
                f"row {batch.rows[np.argmax(columns[1] == last)]:,}{self.of_file}",
            )
        self._grow(self.latest)

        # A listing has few distinct days, so looking them up is quicker than a calendar's arithmetic.
        calendar, months = self.calendar, periods.months_by_day(earliest, latest) - self.calendar.offset
        steps = months // calendar.step
        begun, (_, height, width) = steps // calendar.ratio, self.grid.shape
        starts = (begun - self.first_origin) * width - begun * calendar.ratio
        is_origin = listing.add_to(self.grid, lines * height * width, starts, steps, first)
        self.origins_seen.update(
            (np.flatnonzero(np.bincount(begun[is_origin] - begun[0])) + begun[0]).tolist()
        )
        ones = core.ladders.Listing(*columns, codes, self.ones[: len(batch)], len(parts), last_day)
        months -= self.first_origin * calendar.months
        ones.add_to(self.counts, lines * self.counts.shape[1], np.zeros_like(months), months, first)
        if self.overlap:
            used = (dates <= latest) & (amounts != 0)
            self.overlap.see([own[used] for own in (*columns, lines[codes], amounts)], batch.rows[used])
        return later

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
                f"{self.name} spans {max(shape[1:]):,} periods, from {self.earliest} in {self.first_row} to "
                f"{end}{f' in {self.last_row}' * bool(end == self.latest)}; the limit is {MAX_PERIODS:,}"
            )
        if np.prod(shape) > MAX_CELLS:
            raise InputError(
                f"{self.name} makes {shape[0]:,} triangles or more, with over {MAX_CELLS:,} cells in all"
            )
        if shape != self.grid.shape:
            old, self.grid = self.grid, np.zeros(shape)
            before = self.first_origin - first if old.size else 0
            self.grid[: len(old), before : before + old.shape[1], : old.shape[2]] = old
            old, self.counts = self.counts, np.zeros((shape[0], shape[2] * calendar.step))
            self.counts[: len(old), before * calendar.months :][:, : old.shape[1]] = old
        self.first_origin = first
        return int(now)

    def _doubt(self, end: np.datetime64, now: int) -> None:
        calendar, period = self.calendar, PERIODS[self.calendar.step]
        start, after = (periods.first_day(k * calendar.step + calendar.offset) for k in (now, now + 1))
        # Without a valuation, the last few days of a period may just have had no payment.
        leeway = 0 if self.valuation is not None else 3 + calendar.step
        is_short = end + (leeway + 1) * periods.DAY < after
        if not self.may_stop and (thin := self._thin_end(end)):
            self.doubts["thin diagonal"] = thin
        if is_short and (self.valuation is not None or "thin diagonal" not in self.doubts):
            self.doubts["short diagonal"] = (
                f"the last diagonal is short: it ends on {end}, and so covers only part of a {period}, but "
                f"is projected like a whole one. Give the valuation {start - periods.DAY} "
                f"(--valuation-date), or {after - periods.DAY} if the listing is complete to then, "
                "or a shorter development_period"
            )
        elif self.latest < start and not self.may_stop and "thin diagonal" not in self.doubts:
            self.doubts["late valuation"] = (
                f"its last date is {self.latest}, so nothing at all is paid in the {period} up to the "
                f"valuation {end}. If the listing ends sooner, give that valuation; if not, --absent zero"
            )
        seen = sorted(self.origins_seen)
        if len(seen) > 1 and (seen[1] - seen[0]) * calendar.months > 12 * _QUIET_YEARS:
            self.doubts["stray origin"] = (
                f"{self.first_row} has the origin {self.earliest}, and the next is "
                f"{calendar.label(seen[1])}. If that date stands for an unknown one, correct it"
            )

    def _thin_end(self, end: np.datetime64) -> str:
        """A message if the rows of the listing, or of one line, all but stop before its `end`."""
        first = self.first_origin * self.calendar.months + self.calendar.offset
        # A month that has hardly begun by a stated valuation is not expected to have rows.
        last = periods.month_of(end if self.valuation is None else end - 15 * periods.DAY)
        counts = self.counts[:, : max(last + 1 - first, 1)]
        counts = np.vstack([counts.sum(axis=0), counts])
        stops = doubts.thin_end(counts)
        if (stops < 0).all():
            return ""
        k = int(np.argmax(stops >= 0))
        stop, names = int(stops[k]) + 1, read.line_names(list(self.lines))
        day, after = periods.first_day(first + stop) - periods.DAY, int(counts[k, stop:].sum())
        subject = names[k - 1] if k else "it"
        text = (
            f"{subject} has {counts[k, max(stop - 12, 0) : stop].sum():,.0f} rows in the year to {day}, but "
            f"{f'only {after:,}' if after else 'none'} from then to the valuation, {end}"
        )
        if k:
            text += f", and {(stops >= 0).sum() - 1:,} more lines stop early" * int((stops >= 0).sum() > 1)
        elif after:
            text += f". The last is {self.last_row}, dated {self.latest}"
        return (
            f"{text}. The reserve is too low if a date is mistyped or rows are missing: mend that, or give "
            f"the valuation {day} (--valuation-date). If so little was paid, give --absent zero"
        )
