"""Triangles from long or wide tables."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from deplife._base import checks
from deplife._base.errors import InputError, warn
from deplife._files.cells.columns import key
from deplife._files.reading.table import Column, Source, Table, open_table, sheet_names
from deplife.io import ReadOptions
from deplife.reserving._triangles import axes
from deplife.reserving._triangles.assembly import Assembly, Cells, Request
from deplife.reserving._triangles.periods import MONTHS
from deplife.reserving._triangles.triangle import Triangle

MAX_CELLS = 100_000_000


def _column(name: str, kind: Literal["label", "number"], aliases: str) -> Column:
    return Column(name, kind, tuple(alias.strip() for alias in aliases.split(",")), required=False)


_PERIOD_WORDS = ("year", "quarter", "month", "period", "date", "yr")
_LINE = _column(
    "line", "label", "lob, line of business, class, class of business, segment, branch, branş, triangle"
)
_ORIGIN = _column(
    "origin",
    "label",
    "ay, uy, uwy, kaza yılı, hasar yılı, kárév, anfalljahr, "
    + ", ".join(
        f"{a} {b}"
        for a in ("origin", "accident", "acc", "underwriting", "uw", "loss", "policy")
        for b in _PERIOD_WORDS
    ),
)
# Where a table has both, the lag is read and not the date.
_DEVELOPMENT = [
    _column(
        "development",
        "label",
        "dev, lag, development lag, dev lag, age, delay, maturity, development months, dev months",
    ),
    _column(
        "development",
        "label",
        "dy, valuation, evaluation, calendar, as of, as at, gelişim yılı, "
        + ", ".join(
            f"{a} {b}"
            for a in ("development", "dev", "valuation", "evaluation", "calendar", "payment")
            for b in _PERIOD_WORDS
        ),
    ),
]
_PREMIUM = _column(
    "premium", "number", "premiums, earned premium, net premium, net earned premium, exposure, prim"
)
_AMOUNT = _column(
    "amount", "number", "value, values, paid, payments, claims, loss, losses, incurred, paid loss"
)
_NAMED = {True: Column("cumulative", required=False), False: Column("incremental", required=False)}
_KINDS = {
    True: re.compile(r"(?<!non)(?<!do)[ck]um(?!ent)|todate"),
    False: re.compile(r"in[ck]r(?!ed)|noncum"),
}
_EXPECTED = [_LINE, _ORIGIN, *_DEVELOPMENT, _PREMIUM, _AMOUNT, *_NAMED.values()]


class _NoTriangle(InputError):
    """A table has neither a long nor a wide triangle's headers."""


def read_triangles(
    source: Source,
    *,
    cumulative: bool | None = None,
    by: str | Sequence[str] = (),
    where: Mapping[str, object] | None = None,
    premium: bool = True,
    absent: Literal["gap", "zero"] = "gap",
    period: str | None = None,
    options: ReadOptions | None = None,
) -> dict[str, Triangle]:
    """The triangles in a file or table, by line: from a `line` column, else a sheet's or the file's name.

    A long table has the columns `origin`, `development`, and `cumulative`, `incremental` or `amount`. A wide
    one has a column for each development period. Either may have `line` and `premium`.

    Args:
        cumulative: What the amounts are; needed where the header does not say.
        by: Headers of further columns that tell triangles apart, such as a company's code.
        where: Keeps only the rows with these values, such as {"GroupCode": 1767}; a list allows several.
        premium: Whether to read premiums, if there are any.
        absent: Whether a past cell without an amount is unknown, or means that nothing was paid.
        period: The time between origins, if their labels do not tell.

    >>> reserving.read_triangles(datasets.path("turkish_motor.csv"))["liability"]
    <Triangle of 7 origins, 2012 to 2018, by 7 years; incremental, with premiums>
    """
    request = Request(
        cumulative,
        [by] if isinstance(by, str) else list(by),
        dict(where or {}),
        premium,
        checks.choice("absent", absent, ("gap", "zero")) == "zero",
        None if period is None else checks.choice("period", period, MONTHS),
    )
    options = options or ReadOptions()
    sheets = sheet_names(source) if getattr(options, "sheet", "") is None else ()
    if len(sheets) < 2:
        is_file = isinstance(source, str | os.PathLike) and source != "-"
        return dict(_read_table(source, Path(source).stem if is_file else "line", request, options))
    lines: dict[str, Triangle] = {}
    others = {}
    for sheet in sheets:
        try:
            add_lines(lines, dict(_read_table(source, sheet, request, replace(options, sheet=sheet))))
        except _NoTriangle as error:
            others[sheet] = error
    if not lines:
        raise others[sheets[0]]
    if others:
        warn(f"{os.fspath(source)}: these sheets hold no triangle and are left out: {', '.join(others)}")
    return lines


def add_lines(lines: dict[str, Triangle], more: Mapping[str, Triangle]) -> None:
    for name, triangle in more.items():
        if lines.setdefault(name, triangle) is not triangle:
            raise InputError(
                f"the line {name!r} occurs in two files or sheets; rename one, or choose with --sheet"
            )


def _read_table(
    source: Source, fallback: str, request: Request, options: ReadOptions
) -> Iterator[tuple[str, Triangle]]:
    with open_table(source, options, expect=_EXPECTED) as table:
        keys = [replace(_LINE, blank=False), *(Column(header, "label") for header in request.by)]
        filters = [Column(header, "label", blank=True) for header in request.where]
        taken = {table.find(column) for column in (*keys, *filters, _ORIGIN, _PREMIUM)}
        free = [header for header in table.headers if header not in taken]
        development = next((column for column in _DEVELOPMENT if table.find(column)), None)
        origin = replace(_ORIGIN, required=True)
        if development is None:
            origin, amounts, telling = _wide_columns(table, origin, free)
            columns = [origin, *amounts]
        else:
            amount, telling = _amount_column(
                table, [h for h in free if h != table.find(development)], request
            )
            columns = [origin, replace(development, required=True), amount]
        cumulative = _is_cumulative(table.name, telling, request.cumulative)
        data = table.read([*filters, *keys, *columns, *[_PREMIUM] * request.premium])
    for header, wanted in request.where.items():
        codes, names = data.labels(header)
        kept = []
        for value in wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]:
            if not (found := _matches(names, str(value))):
                raise InputError(f"{table.name} has no row where {header} is {value!r}")
            kept += found
        data = data.where(np.isin(codes, kept))
    if not len(data):
        raise InputError(f"{table.name} has no usable rows")
    if development is None:
        grid = np.column_stack([data[column.name] for column in amounts])
        records, places = np.indices(grid.shape).reshape(2, -1)
        cells = Cells(records, places, grid.ravel(), [column.name for column in amounts])
    else:
        codes, names = data.labels("development")
        cells = Cells(np.arange(len(data)), codes.astype(np.int64), data[columns[-1].name], names)
    assembly = Assembly(table.name, data, origin.name, cells, request, options)
    labels = [data.labels(column.name) for column in keys if column.name in data]
    if not labels:
        yield fallback, assembly.triangle(fallback, np.arange(len(assembly.amounts)), cumulative)
        return
    combined = np.column_stack([own.codes for own in labels])
    distinct, line_of = np.unique(combined, axis=0, return_inverse=True)
    if len(distinct) * len(assembly.origins.labels) * (assembly.columns.max() + 1) > MAX_CELLS:
        raise InputError(
            f"{table.name} has {len(distinct):,} triangles, with over {MAX_CELLS:,} cells in all"
        )
    owners = line_of.ravel()[assembly.records]
    groups = np.split(
        np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners, minlength=len(distinct)))[:-1]
    )
    parts = [[own.names[code] for own, code in zip(labels, row, strict=True)] for row in distinct]
    # "a b" with "c" and "a" with "b c" must not share a name.
    gap = " " if len(set(map(" ".join, parts))) == len(parts) else " | "
    for name, members in zip(map(gap.join, parts), groups, strict=True):
        yield name, assembly.triangle(name, members, cumulative)


def _matches(names: Sequence[str], wanted: str) -> list[int]:
    """The labels that are `wanted`: to the letter, else as numbers, else but for case and punctuation."""

    def loose(text: str) -> float | str:
        return float(text) if re.fullmatch(r"[-+]?\d+(\.\d*)?", text) else key(text)

    exact = [k for k, name in enumerate(names) if name == wanted]
    return exact or [k for k, name in enumerate(names) if loose(name) == loose(wanted)]


def _wide_columns(table: Table, origin: Column, free: list[str]) -> tuple[Column, list[Column], str]:
    """The origin's column, the amounts' columns, and the headers that may say what the amounts are."""
    if table.find(origin) is None and free:
        if axes.is_development(free[0]):
            raise _NoTriangle(f"{table.name} has no column of origins; name it with --column origin=HEADER")
        origin, free = Column(free[0], "label"), free[1:]
    headers = axes.development_headers(free)
    if len(headers) < 2:
        raise _NoTriangle(
            f"{table.name} has neither a column 'development' nor a column for each development period; its "
            f"headers are {', '.join(map(repr, table.headers[:15]))}. "
            "Name it with --column development=HEADER"
        )
    unread = [h for h in table.numeric_headers() if h in free and h not in headers and "total" not in key(h)]
    if unread:
        warn(f"{table.name}: column {unread[0]!r} is not a development period, and is not read")
    return origin, [Column(header, blank=True) for header in headers], f"{table.headers[0]} {headers[0]}"


def _amount_column(table: Table, free: list[str], request: Request) -> tuple[Column, str]:
    """The column of a long table's amounts, and the words that may say what they are."""
    named = [_NAMED[kind] for kind in ((False, True) if request.cumulative is False else (True, False))]
    columns = sorted([*named, _AMOUNT], key=lambda column: not table.chosen(column.name))
    for column in columns[:2]:
        if header := table.find(column):
            return replace(column, required=True, blank=True), header if column is _AMOUNT else column.name
    telling = [header for header in free if any(pattern.search(key(header)) for pattern in _KINDS.values())]
    usual = [header for header in free if key(header) in map(key, (_AMOUNT.name, *_AMOUNT.aliases))]
    candidates = telling or usual or [header for header in table.numeric_headers() if header in free]
    if len(candidates) != 1:
        found = (
            f"could have its amounts in {' or '.join(map(repr, candidates[:6]))}"
            if candidates
            else "has no amounts"
        )
        raise InputError(f"{table.name} {found}; say which column to read with --column amount=HEADER")
    return Column(candidates[0], blank=True), candidates[0]


def _is_cumulative(table: str, header: str, stated: bool | None) -> bool:
    told = [kind for kind, pattern in _KINDS.items() if pattern.search(key(header))]
    if stated is None and len(told) != 1:
        raise InputError(
            f"{table} does not say whether its amounts are running totals; give --cumulative or "
            "--incremental (in Python, cumulative=True or False)"
        )
    if stated is not None and told == [not stated]:
        raise InputError(
            f"{table} has the header {header!r}, but its amounts were said to be {_NAMED[stated].name}"
        )
    return told[0] if stated is None else stated
