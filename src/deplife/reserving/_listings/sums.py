"""A listing's amounts and rows, added up a batch at a time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats, Indices
from deplife._base.errors import InputError
from deplife._base.lazy import pd
from deplife._base.runtime import core
from deplife._files.cells.cells import label_key
from deplife._files.reading.table import Batch, Column
from deplife.reserving._listings.overlap import Overlap
from deplife.reserving._listings.times import Calendar, Days, bounds_of
from deplife.reserving._triangles import doubts, periods, read
from deplife.reserving._triangles.periods import MAX_PERIODS
from deplife.reserving._triangles.triangle import MAX_AMOUNT, Triangle

MAX_CELLS = 25_000_000

_NEVER = np.datetime64(np.iinfo(np.int64).max, "D")


class Extreme(NamedTuple):
    """The earliest origin or the latest date so far, and the words for its row."""

    day: np.datetime64
    row: str = ""


class Sums:
    """The amounts so far. The grids grow to hold what comes.

    Attributes:
        name: What is being read, for messages.
        of_file: What follows a row's number in a message, where there are several files.
        lines: Each line's place, by its values of the keys.
        amounts: By line, origin and development.
        counts: Of rows, by line and month from the start of the first origin.
    """

    def __init__(self, calendar: Calendar, valuation: np.datetime64 | None, overlap: Overlap | None) -> None:
        self.calendar, self.valuation = calendar, valuation
        self.name = self.of_file = ""
        self.lines: dict[tuple[str, ...], int] = {}
        self.amounts: Floats = np.zeros((0, 0, 0))
        self.counts: Floats = np.zeros((0, 0))
        self.first_origin = 0
        self.origins_seen: set[int] = set()
        self.earliest, self.latest = Extreme(_NEVER), Extreme(np.datetime64("0001-01-01"))
        self._overlap = overlap
        self._spellings: dict[str, str] = {}
        self._ones: Floats = np.ones(0)

    @property
    def end(self) -> np.datetime64:
        return self.latest.day if self.valuation is None else self.valuation

    @property
    def names(self) -> list[str]:
        return read.line_names(list(self.lines))

    def add(self, batch: Batch, times: Sequence[Column], keys: Sequence[str]) -> int:
        """Returns the number of rows that are left out, as they are later than the valuation."""
        bounds = [bounds_of(batch, column) for column in times]
        (origins, _), (_, dates) = bounds
        if len(self._ones) < len(batch):
            self._ones = np.ones(len(batch))
        amounts = ones = self._ones[: len(batch)]
        if "amount" in batch:
            amounts = batch["amount"]
        codes, parts = self._parts(batch, keys)
        cutoff = int((_NEVER if self.valuation is None else self.valuation).astype(np.int64))
        origin_days, days = origins.view(np.int64), dates.view(np.int64)
        listing = core.ladders.Listing(origin_days, days, codes, amounts, len(parts), cutoff)
        if (span := listing.survey(MAX_AMOUNT)) is None:
            _reject_faults(batch, origins, dates, amounts, times[0].header)
            sound = batch.kept()
            assert len(sound) < len(batch), "the kernel's faults are those just rejected"
            return self.add(sound, times, keys) if len(sound) else 0
        later = 0 if self.valuation is None else int(np.count_nonzero(days > cutoff))
        first, first_place, last, first_places = span
        if first > last:
            return later

        calendar, first_day, last_day = self.calendar, np.datetime64(first, "D"), np.datetime64(last, "D")
        for column, (starts, ends), months in zip(
            times, bounds, (calendar.months, calendar.step), strict=True
        ):
            if column.kind == "label":
                used = dates <= last_day
                calendar.require_whole(self.name, column, starts[used], ends[used], months)
        lines = np.zeros(len(parts), np.intp)
        for code in np.argsort(first_places)[: np.count_nonzero(first_places < len(batch))].tolist():
            lines[code] = self.lines.setdefault(parts[code], len(self.lines))
        if first_day < self.earliest.day:
            self.earliest = Extreme(first_day, self._row(batch, first_place))
        if last_day > self.latest.day:
            self.latest = Extreme(last_day, self._row(batch, int(np.argmax(days == last))))
        self._grow(self.latest.day)

        # A listing has few distinct days, so looking them up is quicker than a calendar's arithmetic.
        month_by_day = periods.months_by_day(first_day, last_day) - calendar.offset
        self._add_amounts(listing, lines, month_by_day, first)
        rows = core.ladders.Listing(origin_days, days, codes, ones, len(parts), cutoff)
        self._add_counts(rows, lines, month_by_day, first)
        if self._overlap is not None:
            used = (dates <= last_day) & (amounts != 0)
            others = origin_days[used], lines[codes[used]], amounts[used]
            self._overlap.see(days[used], others, batch.rows[used])
        return later

    def triangles(self, name: str, fallback: str) -> dict[str, Triangle]:
        """`name` is that of the whole listing, and `fallback` that of a line without keys."""
        calendar, self.name = self.calendar, name
        if not self.lines:
            until = "" if self.valuation is None else f" up to {self.valuation}"
            raise InputError(f"{name} has no rows{until}")
        self._grow(self.end)
        _, height, width = self.amounts.shape
        self.amounts[:, doubts.diagonals_of((height, width), calendar.ratio) >= width] = np.nan
        labels = [calendar.label(self.first_origin + k) for k in range(height)]
        return {
            line or fallback: Triangle._of(cells, False, None, labels, calendar.months, calendar.step)
            for line, cells in zip(self.names, self.amounts, strict=True)
        }

    def _row(self, batch: Batch, place: int) -> str:
        return f"row {batch.rows[place]:,}{self.of_file}"

    def _add_amounts(self, listing: Any, lines: Indices, month_by_day: Indices, first: int) -> None:
        """A row's cell is the sum of three places: its line's, its origin day's and its own day's."""
        ratio, (_, height, width) = self.calendar.ratio, self.amounts.shape
        steps = month_by_day // self.calendar.step
        origins = steps // ratio
        starts = (origins - self.first_origin) * width - origins * ratio
        is_origin = listing.add_to(self.amounts, lines * height * width, starts, steps, first)
        seen = origins[is_origin]
        self.origins_seen.update([*seen[:1].tolist(), *seen[1:][np.diff(seen) > 0].tolist()])

    def _add_counts(self, rows: Any, lines: Indices, month_by_day: Indices, first: int) -> None:
        months = month_by_day - self.first_origin * self.calendar.months
        rows.add_to(self.counts, lines * self.counts.shape[1], np.zeros_like(months), months, first)

    def _parts(self, batch: Batch, keys: Sequence[str]) -> tuple[NDArray[np.int32], list[tuple[str, ...]]]:
        """A code for each row's values of `keys`, and those values by code."""
        codes: Any = np.zeros(len(batch), np.int32)
        parts: list[tuple[str, ...]] = [()]
        for header in keys:
            own, names = batch.labels(header)
            spelt = [self._spellings.setdefault(f"{header} {label_key(name)}", name) for name in names]
            if len(parts) == 1:
                codes, distinct = own, np.arange(len(names))
            else:
                codes, distinct = pd.factorize(codes.astype(np.int64) * len(names) + own)
            parts = [(*parts[k // len(names)], spelt[k % len(names)]) for k in distinct.tolist()]
        return codes, parts

    def _grow(self, end: np.datetime64) -> None:
        """Make room for every line, from the earliest origin to `end`."""
        calendar, lines = self.calendar, len(self.lines)
        start, now = calendar.period_of(np.array([self.earliest.day, end]), calendar.step).tolist()
        first = start // calendar.ratio
        height, width = now // calendar.ratio - first + 1, now - first * calendar.ratio + 1
        if width > MAX_PERIODS:
            place = f" in {self.latest.row}" if end == self.latest.day else ""
            raise InputError(
                f"{self.name} spans {width:,} periods, from {self.earliest.day} in {self.earliest.row} to "
                f"{end}{place}; the limit is {MAX_PERIODS:,}"
            )
        if lines * height * width > MAX_CELLS:
            raise InputError(
                f"{self.name} makes {lines:,} triangles or more, with over {MAX_CELLS:,} cells in all"
            )
        if (lines, height, width) != self.amounts.shape:
            earlier = self.first_origin - first if self.amounts.size else 0
            self.amounts = _enlarged(self.amounts, (lines, height, width), earlier)
            self.counts = _enlarged(self.counts, (lines, width * calendar.step), earlier * calendar.months)
        self.first_origin = first


def _enlarged(grid: Floats, shape: tuple[int, ...], shift: int) -> Floats:
    """`grid` among zeros, moved by `shift` along its second axis."""
    larger = np.zeros(shape)
    larger[:, shift:][tuple(map(slice, grid.shape))] = grid
    return larger


def _reject_faults(batch: Batch, origins: Days, dates: Days, amounts: Floats, header: str | None) -> None:
    # A claim that has paid nothing yet has no date of payment either.
    unpaid = np.isnat(dates) & ~(np.abs(amounts) > 0) & ~np.isnat(origins)
    batch.reject(np.isnat(origins), "origin", "a date")
    batch.reject(np.isnat(dates) & ~unpaid, "date", "a date")
    batch.reject(np.isnan(amounts) & ~unpaid, "amount", "a number")
    batch.reject(np.abs(amounts) > MAX_AMOUNT, "amount", "an amount within ±1e50")
    batch.reject(dates < origins, "date", f"a date that is not before its origin, in {header!r}")
