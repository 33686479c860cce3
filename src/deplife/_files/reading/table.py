"""The one reader: any file or table in, checked columns out."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from deplife._base.checks import Progress
from deplife._base.errors import InputError, suggestion, warn
from deplife._files import arrow
from deplife._files.arrow import Mask
from deplife._files.cells import cells as _cells
from deplife._files.cells.columns import Column, Headers, expected_keys, key
from deplife._files.cells.numbers import is_number
from deplife._files.cells.parsers import Labels, Parsed, Parser
from deplife._files.grids.delimited import DelimitedGrid, parses_as
from deplife._files.grids.grid import LABELS, Block, Grid, ParquetGrid, in_memory
from deplife._files.inputs import Input, open_input
from deplife._files.options import ReadOptions
from deplife._files.reading.batch import Batch
from deplife._files.reading.conventions import Conventions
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
) -> Iterator["Table"]:
    """Open a table. Its bad rows are raised as one error, or written to the rejects file, by the block's end.

    `expect` helps to find the header under a title, the separator and the sheet. `may_lose` says how many
    rows can be set aside: "none" of a life table, which is of no use unless whole; "all" of one partition.
    """
    if not isinstance(options, ReadOptions | None):
        raise InputError(f"options is a {type(options).__name__}; expected a deplife.io.ReadOptions")
    options = options or ReadOptions()
    with ExitStack() as cleanup:
        table = Table(_grid(source, options, expect, cleanup), options, expect, cleanup, may_lose)
        try:
            yield table
        except InputError:
            if table.failed:  # the model's complaint may be only about the gap that a bad row left
                table.raise_bad_rows()
            raise
        table.finish()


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


class Table:
    """An open table.

    Attributes:
        name: What to call it in a message.
        headers: Its headers in order; a column without one is "column 3".
        rows_read: The rows gone through so far, good and bad, but not empty ones.
    """

    def __init__(
        self,
        grid: Grid,
        options: ReadOptions,
        expect: Sequence[Column],
        cleanup: ExitStack,
        may_lose: MayLose,
    ) -> None:
        self.name, self.headers, self.rows_read = grid.name, tuple(grid.headers.values()), 0
        self._grid, self._options, self._cleanup = grid, options, cleanup
        self._headers = Headers(grid.name, grid.headers, options.columns)
        self._conventions = Conventions(grid, options)
        self._problems = Problems(grid, options.rejects, cleanup, may_lose)
        self._known = {column.name for column in expect}
        self._held: list[Block] = []
        self._guess_reported = False

    @property
    def rows_rejected(self) -> int:
        return self._problems.count

    @property
    def failed(self) -> bool:
        """Whether reading will end in an error, so that further work on the rows is wasted."""
        return self._problems.fatal

    def find(self, column: Column) -> str | None:
        """The header under which the table has `column`."""
        self._known.add(column.name)
        position = self._headers.find(column)
        return None if position is None else self._grid.headers[position]

    def chosen(self, name: str) -> bool:
        """Whether the user has said under which header `name` is."""
        return key(name) in map(key, self._options.columns)

    def first_cells(self) -> dict[str, list[str]]:
        """For each column with a name, the filled cells of its first rows, as text."""
        named = {i: header for i, header in self._grid.headers.items() if i not in self._grid.unnamed}
        cells = self._grid.sample()
        if not cells:
            load = next(self._grid.parts(dict.fromkeys(named, pa.string()), 1000), None)
            cells = load().cells if load else dict.fromkeys(named, arrow.strings([]))
        texts = {
            header: _cells.trimmed(_cells.as_text(cells[i][:1000])).to_pylist() for i, header in named.items()
        }
        return {
            header: [t for t in column if t and t not in _cells.NO_VALUE] for header, column in texts.items()
        }

    def numeric_headers(self) -> tuple[str, ...]:
        """The named columns that start with mostly numbers."""
        starts = {header: cells[:100] for header, cells in self.first_cells().items()}
        return tuple(
            header for header, cells in starts.items() if 2 * sum(map(is_number, cells)) > len(cells)
        )

    def read(self, columns: Sequence[Column]) -> Batch:
        """All the rows that parse."""
        batches = [self._batch(*loaded) for loaded in self._blocks(columns, BATCH_ROWS)]
        whole = Batch.concatenate(batches)
        if not len(whole):
            self.raise_bad_rows()
        return whole

    def batches(
        self, columns: Sequence[Column], *, rows: int = BATCH_ROWS, progress: Progress | None = None
    ) -> Iterator[Batch]:
        """The rows that parse, about `rows` at a time. Reject a batch's rows before asking for the next."""
        for loaded in self._blocks(columns, rows):
            batch = self._batch(*loaded)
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
        self._problems.settle(self._held)
        if error := self._problems.error(self.rows_read):
            raise error from None

    def finish(self) -> None:
        self.raise_bad_rows()
        self._problems.finish(self.rows_read)

    def _settle(self) -> None:
        self._problems.settle(self._held)
        self._held.clear()

    def _locate(self, columns: Sequence[Column]) -> dict[str, int]:
        self._known |= {column.name for column in columns}
        for name in self._options.columns:
            if key(name) not in map(key, self._known):
                raise InputError(
                    f"--column names {name!r}, which is not read; {suggestion(name, sorted(self._known))}"
                )
        found = {column.name: self._headers.find(column) for column in columns}
        if missing := [column.name for column in columns if column.required and found[column.name] is None]:
            raise self._headers.missing(missing)
        positions = {name: position for name, position in found.items() if position is not None}
        known = set(map(key, self._known))
        unused = [
            h for i, h in self._grid.headers.items() if i not in positions.values() and key(h) not in known
        ]
        for name in found:
            if unused and name not in positions and (near := Headers.nearest(name, unused, cutoff=0.85)):
                warn(f"{self.name}: column {near!r} is not read. If it is {name}, rename it or use --column")
        return positions

    def _blocks(
        self, columns: Sequence[Column], rows: int
    ) -> Iterator[tuple[Block, dict[str, Parsed], Mask | None, Mapping[str, Parser], Mapping[str, int]]]:
        self._settle()
        positions = self._locate(columns)
        parsers = self._parsers([column for column in columns if column.name in positions], positions)
        wanted, decimal = self._types(parsers, positions)

        def parse(load: Callable[[], Block]) -> tuple[Block, dict[str, Parsed], Mask | None]:
            block = load()
            parsed = {name: parser(block.cells[positions[name]]) for name, parser in parsers.items()}
            return block, parsed, self._empty_rows(block, parsed)

        results = self._cleanup.enter_context(
            closing(ordered_map(parse, self._grid.parts(wanted, rows, decimal)))
        )
        next_row, self.rows_read = self._grid.first_row, 0
        for block, parsed, empty in results:
            block.first_row = next_row
            next_row += block.size
            yield block, parsed, empty, parsers, positions
        if not self.rows_read:
            raise InputError(f"{self.name} has no rows under its header")

    def _parsers(self, columns: Sequence[Column], positions: Mapping[str, int]) -> dict[str, Parser]:
        numbers = [positions[column.name] for column in columns if column.kind in ("number", "rate")]
        dates = [positions[column.name] for column in columns if column.kind == "date"]
        conventions, parsers = self._conventions, {}
        for column in columns:
            at = positions[column.name]
            parsers[column.name] = Parser(
                column,
                partial(conventions.decimal, at, numbers),
                partial(conventions.date_order, at, dates),
                partial(conventions.in_percent, at, numbers) if "%" in self._grid.headers[at] else None,
            )
        return parsers

    def _types(
        self, parsers: Mapping[str, Parser], positions: Mapping[str, int]
    ) -> tuple[dict[int, pa.DataType], str]:
        """The types that spare most work, judging by the first rows, and the floats' decimal mark."""
        sample, mark = self._grid.sample(), None
        types: dict[int, pa.DataType] = {}
        for name, parser in parsers.items():
            at, kind = positions[name], pa.string()
            if parser.column.kind in ("label", "sex", "flag"):
                kind = LABELS
            elif at in sample and parser.column.kind == "date":
                kind = pa.date32() if parses_as(sample[at], pa.date32(), ".") else kind
            elif at in sample and parser.column.kind != "text":
                if parses_as(sample[at], pa.int64(), "."):  # these need no decision on the mark
                    kind = pa.int64()
                elif any(parses_as(sample[at], pa.float64(), m) for m in ".,"):
                    own = parser.decimal()
                    mark = mark or own
                    kind = pa.float64() if own == mark else kind
            types[at] = kind if types.get(at, kind) == kind else pa.string()
        return types, mark or "."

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

    def _batch(
        self,
        block: Block,
        parsed: dict[str, Parsed],
        empty: Mask | None,
        parsers: Mapping[str, Parser],
        positions: Mapping[str, int],
    ) -> Batch:
        """The block's good rows; its bad ones go to the problems."""
        self._held.append(block)
        rows = np.arange(block.first_row, block.first_row + block.size)
        usable = np.ones(block.size, np.bool_) if empty is None else ~empty
        self.rows_read += int(np.count_nonzero(usable))
        for complaint in dict.fromkeys(block.misshapen.values()):
            indices = [i for i, own in block.misshapen.items() if own == complaint]
            self._problems.add(rows[indices], None, complaint)
            usable[indices] = False
        good = usable.copy()
        for name, (_, blank, faults) in parsed.items():
            if blank is not None and not parsers[name].column.may_be_empty:
                faults = [*faults, (blank, parsers[name].expected)]
            for mask, expected in faults:
                if mask.any():
                    self._problems.add(rows[mask & usable], positions[name], f"expected {expected}")
                    good &= ~mask
        self._report_guessed_letters(parsed)
        batch = Batch(
            {name: column.values for name, column in parsed.items()}, rows, positions, self._problems
        )
        return batch if good.all() else batch.where(good)

    def _report_guessed_letters(self, parsed: Mapping[str, Parsed]) -> None:
        if self._guess_reported or not self._grid.disputed or self._grid.encoding == "utf-8":
            return
        for name, (values, _, _) in parsed.items():
            text = arrow.strings(values.names) if isinstance(values, Labels) else values
            if isinstance(text, pa.Array):
                doubtful = text.filter(pc.match_substring_regex(text, f"[{self._grid.disputed}]"))
                if len(doubtful):
                    self._guess_reported = True
                    warn(
                        f"{self.name} does not state its encoding, and was read as {self._grid.encoding}. "
                        f"If {doubtful[0].as_py()!r} in {name} is misspelt, give --encoding"
                    )
                    return


def _grid(source: Source, options: ReadOptions, expect: Sequence[Column], cleanup: ExitStack) -> Grid:
    if not isinstance(source, str | os.PathLike):
        return in_memory(source)
    file = open_input(source, cleanup)
    opening, expected = _opening(file), expected_keys(expect, options.columns)
    if opening.startswith(WORKBOOK_MARKS):
        from deplife._files.grids.workbook import Workbook

        return Workbook(file).grid(options.sheet, expect, expected)
    if opening.startswith(b"PAR1") and not opening[4:].isalnum():
        return ParquetGrid(file, whole_rows=options.rejects is not None)
    return DelimitedGrid(file, options, expected, gzipped=opening.startswith(b"\x1f\x8b"))


def _opening(file: Input) -> bytes:
    with file.path.open("rb") as stream:
        return stream.read(5)
