"""Valuing a book of policies, wherever it is kept."""

import datetime
import os
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from deplife._base import checks
from deplife._base.checks import Progress
from deplife._base.errors import InputError, warn
from deplife._files import inputs
from deplife._files.arrow import from_numpy
from deplife._files.cells.columns import key
from deplife._files.folders import constants, list_folder
from deplife._files.inputs import PathLike
from deplife._files.options import ReadOptions, merged
from deplife._files.reading.table import Source, Table, open_table
from deplife._files.writing.writers import table_writer
from deplife.life._books.basis import Basis
from deplife.life._books.basis_file import NoDateError, read_basis, read_basis_at, reading_options
from deplife.life._books.columns import COLUMNS, MEMBERSHIP, checked_date
from deplife.life._books.folder import value_folder
from deplife.life._books.results.valuation import BookValuation, with_text_ids
from deplife.life._books.stream import Request, value_table

if TYPE_CHECKING:
    from distributed import Client

MAX_NAMED_COLUMNS = 200

_PERIODS = {"yearly": 1, "monthly": 12}


def value_book(
    table: Source,
    basis: Basis | PathLike,
    *,
    out: PathLike | None = None,
    by: str | Iterable[str] = (),
    keep: str | Iterable[str] = (),
    details: bool = False,
    bounds: bool = False,
    cash_flows: bool | str = False,
    sensitivities: bool = False,
    interest_shift: float = 0.01,
    options: ReadOptions | None = None,
    client: "Client | None" = None,
    progress: Progress | None = None,
) -> BookValuation:
    """Value every policy of a book, beside its value for independent lives.

    Args:
        table: A file, a folder of Parquet files, a pandas, polars or Arrow table, or a dict of arrays.
        basis: A `Basis`, or the path of a basis file.
        out: A file (for a folder, a folder) to stream the values to. Memory then does not grow with the
            book, and the result holds only totals. A folder's values are never held.
        by: Columns of the book to add up by, for `groups` and the cash flows.
        keep: Columns of the book to pass on beside the values.
        details: Add `same_margins`, and the legs `member`, `spouse`, `guarantee` and `expenses`.
        bounds: Add the columns `lower` and `upper`.
        cash_flows: Work out the expected payments: True or "yearly", or "monthly".
        sensitivities: Revalue with interest up and down by `interest_shift`, and 20% lighter mortality.
        client: A dask.distributed client, whose workers read and write a folder's files.

    >>> book, basis = datasets.path("members.csv"), datasets.path("scheme.toml")
    >>> result = life.value_book(book, basis, by="Category", details=True, cash_flows="monthly")
    >>> result.groups.index.tolist()
    ['Deferred', 'Dependant', 'Pensioner']
    >>> list(result.monthly_cash_flows)
    ['member', 'spouse', 'guarantee', 'expenses']
    """
    shift = checks.number("interest_shift", interest_shift, above=0, below=0.5)
    if isinstance(cash_flows, str):
        periods = _PERIODS[checks.choice("cash_flows", cash_flows, _PERIODS)]
    else:
        periods = int(bool(cash_flows))
    with inputs.recording():  # so that `out` cannot overwrite an input
        basis = basis_for(table, basis, options)
        request = Request(
            basis,
            merged(basis.options, options),
            bounds=bool(bounds),
            periods=periods,
            interest_shift=shift if sensitivities else None,
            by=column_names("by", by),
            keep=column_names("keep", keep),
            details=bool(details),
            detailed_rows=bool(details),
        )
        return run(table, request, out, client, progress, hold=True)


def column_names(argument: str, given: Any) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    names = tuple(given) if several else () if given is None else (given,)
    if not all(isinstance(name, str) for name in names) or len(names) > MAX_NAMED_COLUMNS:
        raise InputError(
            f"{argument} is {given!r}; expected up to {MAX_NAMED_COLUMNS} names of the book's columns"
        )
    return tuple(dict.fromkeys(names))


def basis_for(
    table: Source,
    basis: Any,
    options: ReadOptions | None,
    argument: str = "basis",
    *,
    today: str | None = None,
) -> Basis:
    """A `Basis`, or the one in a file as at `today`. A scale that has no date takes the book's first."""
    if isinstance(basis, Basis):
        return basis
    if not isinstance(basis, str | os.PathLike):
        raise InputError(f"{argument} is {basis!r}; expected a Basis, or the path of a basis file")
    if today is not None:
        return read_basis_at(basis, checked_date("--valuation-date", today))
    try:
        return read_basis(basis)
    except NoDateError:
        if (first := _first_date(table, merged(reading_options(basis), options))) is None:
            raise
        return read_basis_at(basis, first)


def is_folder(table: Source) -> bool:
    return (
        isinstance(table, str | os.PathLike) and os.fspath(table) != "" and Path(table).expanduser().is_dir()
    )


def run(
    table: Source,
    request: Request,
    out: PathLike | None = None,
    client: "Client | None" = None,
    progress: Progress | None = None,
    *,
    hold: bool = False,
) -> BookValuation:
    """Go through the book once. With `hold`, a file's values are kept unless they go to `out`."""
    if isinstance(table, str | os.PathLike) and any("," in name for name in request.by):
        request = replace(request, by=_split_at_commas(request.by, table, request.options))
    folder, batches = None, list[pa.Table]()
    if is_folder(table):
        target = None if out is None else Path(out).expanduser()
        folder = value_folder(Path(table).expanduser(), target, request, client, progress)
        totals = folder.totals
    elif client is not None:
        raise InputError(
            "a cluster values a folder of Parquet files, one to a task; this book is not a folder"
        )
    elif out is not None:
        with table_writer(out) as writer:
            totals = value_table(table, request, lambda x: writer.write(with_text_ids(_table(x))), progress)
    else:
        totals = value_table(
            table, request, (lambda x: batches.append(_table(x))) if hold else None, progress
        )
    totals.ledger._tell()
    for doubt in totals.doubts:
        warn(doubt)
    return BookValuation(request.basis, totals, pa.concat_tables(batches) if batches else None, folder)


def _table(columns: dict[str, Any]) -> pa.Table:
    return pa.table({name: from_numpy(x) if isinstance(x, np.ndarray) else x for name, x in columns.items()})


def _first_table(source: Source, options: ReadOptions) -> AbstractContextManager[Table]:
    """The book, or a folder's first file, for a look ahead."""
    named = {}
    if is_folder(source):
        folder = Path(source).expanduser()
        name = list_folder(folder, options).names[0]
        source, named = folder / name, constants(name)
    return open_table(source, options, expect=[*COLUMNS.values(), MEMBERSHIP], constants=named, tell=False)


def _split_at_commas(names: Iterable[str], source: Source, options: ReadOptions) -> tuple[str, ...]:
    """A name with commas is several, unless it is a header."""
    with _first_table(source, options) as table:
        headers = set(map(key, (*table.headers, *table.ignored_headers)))
    parts = [part for name in names for part in ([name] if key(name) in headers else name.split(","))]
    return column_names("by", [part.strip() for part in parts])


def _first_date(source: Source, options: ReadOptions) -> datetime.date | None:
    column, days = COLUMNS["valuation_date"], np.zeros(0, "datetime64[D]")
    with _first_table(source, options) as table:
        if table.find(column):
            days = table.read([column]).dates(column.name)
    days = days[~np.isnat(days)]
    return days[0].item() if days.size else None
