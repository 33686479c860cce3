"""Triangles from a listing of payments or claims, read a batch at a time."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from deplife._base import checks
from deplife._base.checks import Progress
from deplife._base.errors import InputError
from deplife._base.quantities import MONEY
from deplife._files.reading.table import Column, Source, Table
from deplife.io import ReadOptions
from deplife.reserving._listings import queries, sources
from deplife.reserving._listings.overlap import Overlap
from deplife.reserving._listings.premiums import with_premiums
from deplife.reserving._listings.sums import Sums
from deplife.reserving._listings.times import Calendar, calendar_of, time_column
from deplife.reserving._triangles import periods, read
from deplife.reserving._triangles.entries import Entries
from deplife.reserving._triangles.triangle import Triangle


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
    calendar = calendar_of(period, development_period, year_start)
    last_day = None if valuation is None else periods.last_day(valuation)
    keys, where = [by] if isinstance(by, str) else list(by), dict(where or {})
    named = {"origin": origin, "date": date, "amount": amount, **{f"by[{k}]": h for k, h in enumerate(keys)}}
    for name, header in named.items():
        if not isinstance(header, str) and (header is not None or name != "amount"):
            raise InputError(f"{name} is {header!r}; expected a column's header")
    if taken := sorted({"origin", "date", "amount"} & {*keys, *where}):
        raise InputError(f"the column {taken[0]!r} cannot split or choose rows under that header; rename it")
    may_stop = absent is not None and checks.choice("absent", absent, ("zero",)) == "zero"
    may_repeat = repeated is not None and checks.choice("repeated", repeated, ("sum",)) == "sum"
    parts = sources.listed(source)
    request = _Request(origin, date, amount, keys, where, may_stop, read.source_name(parts[0]))
    reader = _Reader(request, calendar, last_day, None if may_repeat or len(parts) == 1 else Overlap())
    lines = sources.read_all(parts, reader, options, progress)
    if premium is None:
        return lines
    return with_premiums(lines, list(reader.sums.lines), keys, premium, is_money=amount is not None)


class _Request(NamedTuple):
    origin: str
    date: str
    amount: str | None
    keys: list[str]
    where: dict[str, object]
    may_stop: bool
    line: str  # the name of the one line, if there are no keys


class _Reader:
    """Takes each table's chosen rows to the sums, and past all that may have a doubt about them."""

    def __init__(
        self, request: _Request, calendar: Calendar, valuation: np.datetime64 | None, overlap: Overlap | None
    ) -> None:
        self._request, self._overlap = request, overlap
        self._labels = list(dict.fromkeys([*request.keys, *request.where]))
        self._amounts, self._entries = queries.ListedAmounts(), Entries()
        self._found: set[tuple[str, str]] = set()
        self.sums = Sums(calendar, valuation, overlap)
        self.expected = [
            Column(h) for h in (request.origin, request.date, request.amount, *self._labels) if h
        ]

    def start(self, name: str) -> None:
        if self._overlap is not None:
            self._overlap.start(name)

    def add(self, table: Table, progress: Progress | None, *, is_alone: bool) -> None:
        request, sums = self._request, self.sums
        times = [
            time_column(table, "origin", request.origin, sums.calendar.months),
            time_column(table, "date", request.date, sums.calendar.step),
        ]
        others = [Column(h, "label", header=h, blank=h not in request.keys) for h in self._labels]
        if request.amount is not None:
            amount = Column("amount", header=request.amount, blank=True, quantity=MONEY, words={"-": 0.0})
            others += [amount, *self._entries.columns(table, table.find(amount) or "", self._labels)]
        sums.name, sums.of_file = table.name, "" if is_alone else f" of {table.name}"
        for batch in table.batches([*times, *others], progress=progress):
            if not len(rows := read.chosen_rows(table, batch, request.where, self._found)):
                continue
            table.count_left_out("later", sums.add(rows, times, request.keys))
            if request.amount is not None:
                self._entries.see(rows, rows["amount"])
                if not table.is_confirmed("amount"):
                    self._amounts.see(rows["amount"], rows.rows, sums.of_file)

    def finish(self, name: str) -> tuple[dict[str, Triangle], dict[str, str]]:
        read.require_found(name, self._request.where, self._found)
        lines = self.sums.triangles(name, self._request.line)
        doubts = self._amounts.doubts() | self._entries.doubts()
        if self._overlap is not None:
            doubts |= self._overlap.doubts()
        return lines, doubts | queries.of_dates(self.sums, may_stop=self._request.may_stop)
