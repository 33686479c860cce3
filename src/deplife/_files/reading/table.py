"""The one reader: any file or table in, checked columns out."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial, reduce
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from deplife._base.checks import Progress
from deplife._base.errors import InputError
from deplife._base.lazy import pc
from deplife._files import arrow
from deplife._files.arrow import Mask
from deplife._files.cells import cells as _cells
from deplife._files.cells.columns import Column, Headers, expected_keys, key
from deplife._files.cells.forms import Form
from deplife._files.cells.numbers import is_number
from deplife._files.cells.parsers import Labels, Parsed, Parser
from deplife._files.grids.delimited import DelimitedGrid
from deplife._files.grids.grid import Block, Grid, ParquetGrid, in_memory
from deplife._files.inputs import Input, open_input
from deplife._files.ledger import Ledger
from deplife._files.options import ReadOptions, merged
from deplife._files.reading.accounts import Accounts
from deplife._files.reading.batch import Batch
from deplife._files.reading.conventions import Conventions
from deplife._files.reading.measures import Measure
from deplife._files.reading.problems import MayLose, Problems
from deplife._files.threads import ordered_map

__all__ = ["Batch", "Column", "Labels", "Source", "Table", "open_table", "read_columns", "sheet_names"]

Source: TypeAlias = Any
"""A path, "-" for standard input, a pandas, polars or Arrow table, or a dict of arrays."""

BATCH_ROWS = 131_072

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_columns(source: Source, columns: Sequence[Column], options: ReadOptions | None = None) -> Batch:
    """The whole of `columns`, for a model that has no checks of its own to add."""
    with open_table(source, options, expect=columns) as table:
        return table.read(columns)


@contextmanager
def open_table(
    source: Source,
    options: ReadOptions | None = None,
    *,
    expect: Sequence[Column] = (),
    may_lose: MayLose = "some",
    others: Literal["queried", "spare"] = "spare",
    constants: Mapping[str, str] | None = None,
    parameters: bool = False,
    tell: bool = True,
) -> Iterator["Table"]:
    """Open a table. Its bad rows are raised as one error, or written to the rejects file, by the block's end.

    `expect` helps to find the header under a title, the separator and the sheet. `may_lose` says how many
    rows can be set aside: "none" of a life table, which is of no use unless whole; "all" of one partition.
    `others` says whether unread figures are "queried", or "spare", as where a user picks one of many columns.
    With `parameters`, rows that start with a word may lie between the header and the figures.
    `constants` are further columns of a Parquet file. Unless `tell`, the ledger's doubts raise no warning.
    """
    options = merged(None, options)
    with ExitStack() as cleanup:
        grid = _grid(source, options, expect, cleanup, constants or {}, parameters)
        accounts = Accounts(grid, options, expect, queried=others == "queried")
        table = Table(grid, options, accounts, cleanup, may_lose)
        try:
            yield table
        except InputError:
            if table.failed:  # the model's complaint may be only about the gap that a bad row left
                table.raise_bad_rows()
            raise
        table.finish()
        if tell:
            table.ledger._tell()


def sheet_names(source: Source) -> tuple[str, ...]:
    """The visible sheets of a workbook that hold tables; () for any other source."""
    if not isinstance(source, str | os.PathLike):
        return ()
    with ExitStack() as cleanup:
        file = open_input(source, cleanup)
        if not _opening(file).startswith(WORKBOOK_MARKS):
            return ()
        from deplife._files.grids.workbook import Workbook

        return tuple(Workbook(file).tables())


class NoRowsError(InputError):
    """A table has only its header."""


class _Loaded(NamedTuple):
    block: Block
    parsed: dict[str, Parsed]
    empty: Mask | None


class Table:
    """An open table.

    Attributes:
        name: What to call it in a message.
        title: The text above its header and below its last row.
        headers: Its headers in order; a column without one is "column 3".
        ignored_headers: Those that the options leave out. Only a `Column` with such a `header` reads one.
        rows_read: The rows gone through so far, good and bad, but not empty ones or totals.
        ledger: What became of its columns and rows, once it is closed.
    """

    def __init__(
        self, grid: Grid, options: ReadOptions, accounts: Accounts, cleanup: ExitStack, may_lose: MayLose
    ) -> None:
        self.name, self.title, self.headers = grid.name, grid.title, tuple(accounts.headers.values())
        self.ignored_headers = tuple(text for i, text in grid.headers.items() if i not in accounts.headers)
        self.rows_read, self.ledger = 0, Ledger(grid.name)
        self._grid, self._options, self._accounts, self._cleanup = grid, options, accounts, cleanup
        self._headers = Headers(grid.name, accounts.headers, options.columns)
        self._conventions = Conventions(grid, options)
        self._problems = Problems(grid, options.rejects, cleanup, may_lose)
        self._held: list[tuple[_Loaded, NDArray[np.int64], Mask]] = []
        self._rejected: list[NDArray[np.int64]] = []

    @property
    def rows_rejected(self) -> int:
        return self._problems.count

    @property
    def rejected_sums(self) -> Mapping[str, float]:
        """For each column of numbers, the sum of those that the rejected rows have."""
        return self._accounts.rejected_sums

    @property
    def failed(self) -> bool:
        """Whether reading will end in an error, so that further work on the rows is wasted."""
        return self._problems.fatal

    def find(self, column: Column) -> str | None:
        """The header under which the table has `column`."""
        self._accounts.known.setdefault(column.name, column)
        position = self._position(column)
        return None if position is None else self._grid.headers[position]

    def chosen(self, name: str) -> bool:
        """Whether the user has said under which header `name` is."""
        return key(name) in map(key, self._options.columns)

    def units(self, name: str) -> tuple[str, ...]:
        """The units from which a column that is being read is converted, such as ("per_month",)."""
        return self._accounts.measures[name].units() if name in self._accounts.measures else ()

    def take_unit(self, name: str) -> str | None:
        """The unit that the options give for `name`, which is no one column, for the model to apply."""
        self._accounts.taken.add(key(name))
        return next((unit for own, unit in self._options.units.items() if key(own) == key(name)), None)

    def has_unit(self, header: str) -> bool:
        """Whether the options gave the unit of a column that has been read."""
        return any(own.is_given and own.header == header for own in self._accounts.measures.values())

    def shows_percent(self, header: str) -> bool:
        """Whether a workbook shows the column's fractions as percentages."""
        return any(self._grid.headers.get(position) == header for position in self._grid.percent_columns)

    def doubt(self, subject: str, text: str) -> None:
        """Add to the ledger's warning, once for each subject. `text` names the option that settles it."""
        self._accounts.doubts.setdefault(subject, text)

    def note(self, text: str) -> None:
        """Say beside the file's name how it was understood."""
        self._grid.note(text)

    def pass_over(self, *headers: str | None) -> None:
        """Leave these columns without a query, because of something that the user has asked for."""
        self._accounts.pass_over(headers)

    def descriptive(self, *headers: str | None) -> None:
        """Leave these columns without a query, as the model has found that they cannot bear on it."""
        self._accounts.described.update(headers)

    def count_totals(self, rows: int) -> None:
        """Tell the ledger of rows that were read, but that the model has left out as totals."""
        self._accounts.more_totals += rows

    def count_left_out(self, kind: str, rows: int) -> None:
        """Tell the ledger of rows that were read but not used, such as those "unchosen" by a date."""
        self._accounts.left_out[kind] += rows

    def is_confirmed(self, name: str) -> bool:
        """Whether a column that is being read was given its unit, which vouches for its figures."""
        return name in self._accounts.measures and self._accounts.measures[name].is_given

    def first_cells(self, *headers: str | None) -> dict[str, list[str]]:
        """The filled cells in the first rows of these columns, or of all that have a name, as text."""
        asked = [i for i, header in self._accounts.headers.items() if not headers or header in headers]
        named = [position for position in asked if position not in self._grid.unnamed]
        return {self._grid.headers[i]: cells for i, cells in self._grid.first_cells(named).items()}

    def numeric_headers(self) -> tuple[str, ...]:
        """The named columns that start with mostly numbers."""
        starts = {header: cells[:100] for header, cells in self.first_cells().items()}
        return tuple(
            header for header, cells in starts.items() if 2 * sum(map(is_number, cells)) > len(cells)
        )

    def read(self, columns: Sequence[Column]) -> Batch:
        """All the rows that parse."""
        whole = Batch.concatenate(list(self._batches(columns, BATCH_ROWS, whole=True)))
        if not len(whole):
            self.raise_bad_rows()
        return whole

    def batches(
        self, columns: Sequence[Column], *, rows: int = BATCH_ROWS, progress: Progress | None = None
    ) -> Iterator[Batch]:
        """The rows that parse, about `rows` at a time. Reject a batch's rows before asking for the next."""
        for batch in self._batches(columns, rows, whole=False):
            if len(batch):
                yield batch
            self._settle()
            if progress is not None:
                progress(
                    self.rows_read,
                    max(self._grid.row_count, self.rows_read) if self._grid.row_count else None,
                )
        self.raise_bad_rows()
        if progress is not None:
            progress(self.rows_read, self.rows_read)

    def raise_bad_rows(self) -> None:
        """Raise now for the bad rows found so far, unless they go to a rejects file."""
        self._settle(keep=True)
        if error := self._problems.error(self.rows_read, self._accounts.possible_causes):
            raise error from None

    def finish(self) -> None:
        self.raise_bad_rows()
        self._settle()
        self._problems.finish(self.rows_read)
        self.ledger = self._accounts.ledger(self.rows_read, self.rows_rejected)
        if self._grid.source is not None:
            ledgers = self._grid.source.ledgers
            ledgers[self.name] = self.ledger._after(ledgers.get(self.name))

    def _settle(self, *, keep: bool = False) -> None:
        """Account for the blocks at hand. If the model may yet reject some of their rows, `keep` them."""
        self._rejected += [self._problems.settle([loaded.block for loaded, _, _ in self._held])]
        if not keep:
            rejected, self._rejected = np.concatenate(self._rejected), []
            for (_, parsed, _), rows, used in self._held:
                self._accounts.see(parsed, rows, used, np.isin(rows, rejected) if len(rejected) else None)
            self._held.clear()

    def _position(self, column: Column) -> int | None:
        if column.header in self.ignored_headers and column.header not in self.headers:
            return Headers(self.name, self._grid.headers, {}).find(column)
        return self._headers.find(column)

    def _locate(self, columns: Sequence[Column]) -> dict[str, int]:
        self._accounts.known |= {column.name: column for column in columns}
        self._accounts.check_names()
        found = {column.name: self._position(column) for column in columns}
        if missing := [column for column in columns if column.required and found[column.name] is None]:
            raise self._headers.missing(missing, found.values())
        return {name: position for name, position in found.items() if position is not None}

    def _batches(self, columns: Sequence[Column], rows: int, *, whole: bool) -> Iterator[Batch]:
        self._settle()
        positions = self._locate(columns)
        present = [column for column in columns if column.name in positions]
        watched = self._accounts.start(present, positions, whole=whole)
        parsers = self._parsers(present, positions)
        wanted: dict[int, Form] = dict.fromkeys(watched, "text")
        for name, parser in parsers.items():
            at = positions[name]
            form = parser.form(self._grid.sample().get(at))
            wanted[at] = form if wanted.get(at, form) == form else "text"  # two columns may read one

        def parse(load: Callable[[], Block]) -> _Loaded:
            block = load()
            parsed = {name: parser(block.cells[positions[name]]) for name, parser in parsers.items()}
            return _Loaded(block, parsed, self._empty_rows(block, parsed))

        parts = self._grid.parts(wanted, rows)
        next_row, self.rows_read = self._grid.first_row, 0
        for loaded in self._cleanup.enter_context(closing(ordered_map(parse, parts))):
            loaded.block.first_row = next_row
            next_row += loaded.block.size
            yield self._batch(loaded, parsers, positions)
        money = [positions[column.name] for column in present if column.is_money]
        plain = [
            positions[column.name] for column in present if column.kind == "number" and not column.quantity
        ]
        if doubt := self._conventions.doubt_points(money or plain, money):
            self.doubt("decimal mark", doubt)
        if len(currencies := sorted(set().union(*(own.currencies for own in parsers.values())))) > 1:
            self.doubt("currencies", f"its amounts are in {' and '.join(currencies)}, and are not converted")
        if not self.rows_read:
            raise NoRowsError(f"{self.name} has no rows under its header")

    def _parsers(self, columns: Sequence[Column], positions: Mapping[str, int]) -> dict[str, Parser]:
        numbers = [positions[column.name] for column in columns if column.kind in ("number", "rate")]
        dates = [positions[column.name] for column in columns if column.kind == "date"]
        conventions, accounts, parsers = self._conventions, self._accounts, {}
        for column in columns:
            at = positions[column.name]
            units: Callable[[], tuple[str, ...]] = tuple
            if column.kind in ("number", "rate"):
                given = accounts.option(self._options.units, column, at) or column.unit
                measure = Measure(column, self._grid, at, given, partial(conventions.exceeds, at, numbers))
                accounts.measures[column.name], units = measure, measure.units
            parsers[column.name] = Parser(
                column,
                partial(conventions.decimal, at, numbers),
                partial(conventions.date_order, at, dates),
                units,
                partial(conventions.sexes, at),
                None if column.kind == "raw" else accounts.option(self._options.codes, column, at),
            )
        return parsers

    def _empty_rows(self, block: Block, parsed: Mapping[str, Parsed]) -> Mask | None:
        """The rows with nothing in any column, read or not."""
        masks = [column.empty for column in parsed.values() if column.empty is not None]
        if len(masks) < len(parsed):
            return None
        empty: Mask = reduce(np.logical_and, masks, np.ones(block.size, np.bool_))
        for position in self._grid.headers:
            if not empty.any():
                return None
            cells = block.original(position)
            if cells is not None:
                empty[empty] = _cells.is_empty(cells.filter(arrow.from_numpy(empty)))
        return empty

    def _batch(self, loaded: _Loaded, parsers: Mapping[str, Parser], positions: Mapping[str, int]) -> Batch:
        """The block's good rows; its bad ones go to the problems."""
        block, parsed, empty = loaded
        rows = np.arange(block.first_row, block.first_row + block.size)
        faults: list[tuple[Mask, int | None, str]] = []
        for complaint in dict.fromkeys(block.misshapen.values()):
            indices = [i for i, own in block.misshapen.items() if own == complaint]
            faults.append((np.isin(np.arange(block.size), indices), None, complaint))
        shaped = ~np.logical_or.reduce([mask for mask, _, _ in faults]) if faults else True
        for name, column in parsed.items():
            own = list(column.faults)
            if column.empty is not None and not parsers[name].column.may_be_empty:
                own.append((column.empty, parsers[name].expected))
            faults += [
                (mask & shaped, positions[name], f"expected {what}") for mask, what in own if mask.any()
            ]
        used = np.ones(block.size, np.bool_) if empty is None else ~empty
        faulty = reduce(np.logical_or, (mask for mask, _, _ in faults), np.zeros(block.size, np.bool_)) & used
        if (left := self._accounts.no_data(block, parsed, used, faulty)) is not None:
            used = used & ~left
        self._held.append((loaded, rows, used))
        self.rows_read += int(np.count_nonzero(used))
        for mask, position, complaint in faults:
            self._problems.add(rows[mask & used], position, complaint)
        self._doubt_guessed_letters(parsed)
        good = used & ~faulty
        batch = Batch({name: own.values for name, own in parsed.items()}, rows, positions, self._problems)
        return batch if good.all() else batch.where(good)

    def _doubt_guessed_letters(self, parsed: Mapping[str, Parsed]) -> None:
        if "encoding" in self._accounts.doubts or not self._grid.disputed or self._grid.encoding == "utf-8":
            return
        for name, (values, *_) in parsed.items():
            text = arrow.strings(values.names) if isinstance(values, Labels) else values
            if isinstance(text, pa.Array) and text.type == pa.string() and not arrow.is_ascii(text):
                doubtful = text.filter(pc.match_substring_regex(text, f"[{self._grid.disputed}]"))
                if len(doubtful):
                    self.doubt(
                        "encoding",
                        f"it does not state its encoding, and was read as {self._grid.encoding}. "
                        f"If {doubtful[0].as_py()!r} in {name} is misspelt, give --encoding",
                    )


def _grid(
    source: Source,
    options: ReadOptions,
    expect: Sequence[Column],
    cleanup: ExitStack,
    constants: Mapping[str, str],
    parameters: bool,
) -> Grid:
    if isinstance(source, Grid):
        return source
    if not isinstance(source, str | os.PathLike):
        return in_memory(source)
    file = open_input(source, cleanup)
    opening, expected = _opening(file), expected_keys(expect, options.columns)
    if opening.startswith(WORKBOOK_MARKS):
        from deplife._files.grids.workbook import Workbook

        return Workbook(file).grid(options, expect, expected, parameters=parameters)
    if opening.startswith(b"PAR1") and not opening[4:].isalnum():
        return ParquetGrid(file, constants, whole_rows=options.rejects is not None)
    return DelimitedGrid(
        file, options, expected, gzipped=opening.startswith(b"\x1f\x8b"), parameters=parameters
    )


def _opening(file: Input) -> bytes:
    with file.path.open("rb") as stream:
        return stream.read(5)
