"""Triangles from long or wide tables."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from deplife._base import checks, quantities
from deplife._base.checks import Indices
from deplife._base.errors import InputError, warn
from deplife._files.cells.columns import key
from deplife._files.options import merged
from deplife._files.reading.table import Batch, Column, Source, Table, open_table, sheet_names
from deplife.io import ReadOptions
from deplife.reserving._triangles import axes, headers, periods
from deplife.reserving._triangles.assembly import Assembly, Cells, Request
from deplife.reserving._triangles.entries import Entries
from deplife.reserving._triangles.periods import MONTHS
from deplife.reserving._triangles.triangle import Triangle

MAX_CELLS = 100_000_000
# The sheets of `write_workbook` that hold no triangle.
SUMMARY_SHEET, WORKINGS = "Summary", " workings"


def read_triangles(
    source: Source,
    *,
    cumulative: bool | None = None,
    by: str | Sequence[str] = (),
    where: Mapping[str, object] | None = None,
    premium: bool = True,
    absent: Literal["gap", "zero"] | None = None,
    repeated: Literal["sum"] | None = None,
    period: str | None = None,
    development_period: str | None = None,
    valuation: object = None,
    upper: bool = False,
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
        absent: Whether a past cell without an amount is unknown, or means that nothing was paid. By default
            it is unknown, with a warning.
        repeated: "sum" adds up the rows of one cell, as in a listing of claims. By default they are an error.
        period: The time between origins, if their labels do not tell. Dates are grouped by it.
        development_period: The time between development periods, likewise.
        valuation: A date, or a period such as "2024Q2". Later cells are left out.
        upper: Whether to keep only the upper half of a completed square.

    >>> reserving.read_triangles(datasets.path("turkish_motor.csv"))["liability"]
    <Triangle of 7 origins, 2012 to 2018, by 7 years; incremental, with premiums>
    """
    request = Request(
        cumulative,
        [by] if isinstance(by, str) else list(by),
        dict(where or {}),
        premium,
        None if absent is None else checks.choice("absent", absent, ("gap", "zero")),
        repeated is not None and checks.choice("repeated", repeated, ("sum",)) == "sum",
        None if period is None else MONTHS[checks.choice("period", period, MONTHS)],
        None
        if development_period is None
        else MONTHS[checks.choice("development_period", development_period, MONTHS)],
        None if valuation is None else int(periods.month_of(periods.last_day(valuation) + periods.DAY)) - 1,
        upper,
    )
    options = merged(None, options)
    sheets = sheet_names(source) if options.sheet is None else ()
    if len(sheets) < 2:
        return _read_table(source, source_name(source), request, options)
    if any(sheet.endswith(WORKINGS) for sheet in sheets) and SUMMARY_SHEET in sheets:
        sheets = tuple(sheet for sheet in sheets if sheet != SUMMARY_SHEET and not sheet.endswith(WORKINGS))
    lines: dict[str, Triangle] = {}
    others = {}
    for sheet in sheets:
        try:
            add_lines(lines, _read_table(source, sheet, request, replace(options, sheet=sheet)))
        except headers.NoTriangle as error:
            others[sheet] = error
    if not lines:
        raise next(iter(others.values()), InputError(f"{os.fspath(source)} has no sheet with a triangle"))
    if others:
        warn(f"{os.fspath(source)}: these sheets hold no triangle and are left out: {', '.join(others)}")
    return lines


def source_name(source: Source) -> str:
    """What to call the one line of a source that names none."""
    is_file = isinstance(source, str | os.PathLike) and source != "-"
    return Path(source).stem if is_file else "line"


def add_lines(lines: dict[str, Triangle], more: Mapping[str, Triangle]) -> None:
    for name, triangle in more.items():
        if lines.setdefault(name, triangle) is not triangle:
            raise InputError(
                f"the line {name!r} occurs in two files or sheets, and triangles are not added up; rename "
                "one, put their rows in one table, or choose with --sheet"
            )


def chosen_rows(table: Table, data: Batch, where: Mapping[str, object], found: set[tuple[str, str]]) -> Batch:
    """The rows with the values in `where`. Each header and value that occurs is added to `found`."""
    count = len(data)
    for header, wanted in where.items():
        codes, names = data.labels(header)
        kept = []
        for value in _values(wanted):
            if own := _matches(names, str(value)):
                found.add((header, str(value)))
                kept += own
        data = data.where(np.isin(codes, kept))
    table.count_left_out("unchosen", count - len(data))
    return data


def require_found(table: str, where: Mapping[str, object], found: set[tuple[str, str]]) -> None:
    for header, wanted in where.items():
        for value in _values(wanted):
            if (header, str(value)) not in found:
                raise InputError(f"{table} has no row where {header} is {value!r}")


def line_names(parts: Sequence[Sequence[str]]) -> list[str]:
    """Each line's name from its keys. "a b" with "c" and "a" with "b c" must not share one."""
    gap = " " if len(set(map(" ".join, parts))) == len(parts) else " | "
    return list(map(gap.join, parts))


def _read_table(source: Source, fallback: str, request: Request, options: ReadOptions) -> dict[str, Triangle]:
    # A wide table has its amounts under many headers, so their unit is applied here.
    unit = next((unit for name, unit in options.units.items() if key(name) == "amount"), "").split()
    if not quantities.MONEY.takes(unit):
        raise InputError(
            f"the unit of amount is {' '.join(unit)}; expected cents, ones, thousands or millions"
        )
    options = replace(options, units={name: u for name, u in options.units.items() if key(name) != "amount"})
    with open_table(source, options, expect=headers.EXPECTED) as table:
        keys = [replace(headers.LINE, blank=False), *(Column(header, "label") for header in request.by)]
        filters = [Column(header, "label", blank=True) for header in request.where]
        try:
            layout = headers.layout(table, [*keys, *filters], request.cumulative, options.ignore)
        except InputError as error:
            if hint := headers.listing_hint(table):
                raise type(error)(f"{error}.\n{hint}") from None
            raise
        amounts = [table.find(column) or "" for column in layout.amounts]
        if not unit:
            headers.doubt_unit(table, [table.find(layout.origin) or "", *amounts])
        entries, chosen = Entries(), [table.find(column) or "" for column in (*keys, *filters)]
        kinds = entries.columns(table, amounts[0], chosen) if request.sums_repeats else []
        if not request.premium:
            table.pass_over(*(header for header in table.headers if "premium" in key(header)))
        places = [column for column in (layout.origin, layout.development) if column]
        data = table.read(
            [*filters, *keys, *kinds, *places, *layout.amounts, *[headers.PREMIUM] * request.premium]
        )
        table.raise_bad_rows()
        data = chosen_rows(table, data, request.where, found := set[tuple[str, str]]())
        require_found(table.name, request.where, found)
        data = _without_totals(table, data, places)
        if not len(data):
            raise InputError(f"{table.name} has no usable rows")
        entries.see(data, data[layout.amounts[0].name])
        for subject, text in entries.doubts().items():
            table.doubt(subject, text)
        cells = _cells(data, layout)
        cells = cells._replace(amounts=quantities.converted(cells.amounts, unit))
        assembly = Assembly(table, data, layout, cells, request, options, is_confirmed=bool(unit))
        members = _members(
            table, data, [column for column in keys if column.name in data], assembly, fallback
        )
        return _without_sum(table, assembly.triangles(members), options.totals)


def _cells(data: Batch, layout: headers.Layout) -> Cells:
    if layout.development is None:
        grid = np.column_stack([data[column.name] for column in layout.amounts])
        records, places = np.indices(grid.shape).reshape(2, -1)
        return Cells(records, places, grid.ravel(), [column.name for column in layout.amounts])
    codes, names = data.labels("development")
    return Cells(np.arange(len(data)), codes.astype(np.intp), data[layout.amounts[0].name], names)


def _without_totals(table: Table, data: Batch, places: list[Column]) -> Batch:
    """A long table has a total for each period, and the reader takes such a run of rows for data."""
    for column in places:
        codes, names = data.labels(column.name)
        if totals := [code for code, name in enumerate(names) if axes.is_total(name)]:
            kept = ~np.isin(codes, totals)
            table.count_totals(len(data) - int(kept.sum()))
            data = data.where(kept)
    return data


def _members(
    table: Table, data: Batch, keys: list[Column], assembly: Assembly, fallback: str
) -> dict[str, Indices]:
    """For each line, which of the assembly's amounts are its own."""
    if not keys:
        return {fallback: np.arange(len(assembly.amounts))}
    labels = [data.labels(column.name) for column in keys]
    distinct, line_of = np.unique(np.column_stack([own.codes for own in labels]), axis=0, return_inverse=True)
    if len(distinct) * len(assembly.origins.labels) * (assembly.columns.max() + 1) > MAX_CELLS:
        raise InputError(
            f"{table.name} has {len(distinct):,} triangles, with over {MAX_CELLS:,} cells in all"
        )
    owners = line_of.ravel()[assembly.records]
    ends = np.cumsum(np.bincount(owners, minlength=len(distinct)))
    names = line_names([[own.names[code] for own, code in zip(labels, row, strict=True)] for row in distinct])
    return dict(zip(names, np.split(np.argsort(owners, kind="stable"), ends[:-1]), strict=True))


def _without_sum(table: Table, lines: dict[str, Triangle], fate: str | None) -> dict[str, Triangle]:
    """A line that is the sum of the others would be reserved twice."""
    if fate == "keep" or len(lines) < 3 or len({triangle.shape for triangle in lines.values()}) > 1:
        return lines
    cells = np.nan_to_num([triangle.values for triangle in lines.values()]).reshape(len(lines), -1)
    total = cells.sum(axis=0)
    sums = np.flatnonzero((np.abs(2 * cells - total) <= 1e-3 * np.abs(total).max()).all(axis=1))
    if len(sums) != 1 or np.count_nonzero(total) < 3:
        return lines
    name = list(lines)[sums[0]]
    if fate is None:
        table.doubt(
            "summed line",
            f"the line {name!r} is the sum of the others. Give --totals drop to leave it out, or --totals "
            "keep",
        )
    return {other: triangle for other, triangle in lines.items() if fate is None or other != name}


def _values(wanted: object) -> list[object]:
    return list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]


def _matches(names: Sequence[str], wanted: str) -> list[int]:
    """The labels that are `wanted`: to the letter, else as numbers, else but for case and punctuation."""

    def loose(text: str) -> float | str:
        return float(text) if re.fullmatch(r"[-+]?\d+(\.\d*)?", text) else key(text)

    exact = [k for k, name in enumerate(names) if name == wanted]
    return exact or [k for k, name in enumerate(names) if loose(name) == loose(wanted)]
