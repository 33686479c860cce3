"""A table's cells in blocks of rows, whatever holds them: the common ground of all the formats."""

import json
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from deplife._base.errors import InputError
from deplife._files import arrow as _arrow
from deplife._files.cells import cells as _cells
from deplife._files.cells.forms import Form
from deplife._files.grids.layout import FOOT_ROWS
from deplife._files.inputs import Input

Wanted: TypeAlias = Mapping[int, Form]
"""The positions of the columns to load, each with the form that a text file should try for it."""

FIRST_ROWS = 1000


@dataclass
class Block:
    """Consecutive rows. `original` loads any column as the file has it; `misshapen` rows do not fit."""

    size: int
    cells: Mapping[int, pa.Array]
    original: Callable[[int], pa.Array | None]
    misshapen: Mapping[int, str] = field(default_factory=dict)
    first_row: int = 0
    near_end: bool = True


class Grid(ABC):
    """A source of blocks, which can be gone through more than once."""

    name: str
    headers: dict[int, str]
    row_count: int
    """Exact, or for a text file an estimate."""
    first_row = 1
    unnamed: frozenset[int] = frozenset()
    plain_points = True
    """Whether the format itself says that 1.234 has a decimal point."""
    continental = False
    """Whether it has semicolons or decimal commas, so that its 1.234 may be a thousand."""
    disputed = ""
    """Letters that depend on a guessed code page."""
    encoding: str | None = None
    source: Input | None = None
    title = ""
    """The text above the header and below the table."""
    units: Mapping[str, str] = MappingProxyType({})
    """By header, the cells of a row of units."""
    totals_below = 0
    """How many totals were left out with the footnotes."""
    percent_columns: Collection[int] = ()
    """The columns whose numbers a workbook shows as percentages."""
    hidden_rows: Sequence[int] = ()
    hidden_columns: Collection[int] = ()
    stale_cells: Mapping[int, int] = MappingProxyType({})
    """By column, the first row with a formula that may never have been calculated."""
    doubts: Mapping[str, str] = MappingProxyType({})
    """By subject, what a person who opened the file would see otherwise."""

    @abstractmethod
    def parts(self, wanted: Wanted, rows: int) -> Iterator[Callable[[], Block]]:
        """For each run of about `rows` rows, a function that loads it and may be called from any thread."""

    def sample(self) -> Mapping[int, pa.Array]:
        """The first rows of every column, if the cells are text that has yet to be given types."""
        return {}

    def first_cells(self, positions: Collection[int]) -> dict[int, list[str]]:
        """The filled cells in the first rows of some columns, as text."""
        cells = self._first_rows(positions) if positions else {}
        return {i: _cells.filled(cells[i][:FIRST_ROWS]) if i in cells else [] for i in positions}

    def _first_rows(self, positions: Collection[int]) -> Mapping[int, pa.Array]:
        if self.sample():
            return self.sample()
        load = next(self.parts(dict.fromkeys(positions, "text"), FIRST_ROWS), None)
        return load().cells if load else {}

    def note(self, text: str) -> None:
        if text and self.source is not None:
            self.source.note(text)


class MemoryGrid(Grid):
    """Columns in memory. `load(position, rows)` converts one to Arrow, or at least its first rows."""

    def __init__(
        self, name: str, headers: dict[int, str], size: int, load: Callable[[int, int], Any]
    ) -> None:
        self.name, self.headers, self.row_count, self._load = name, headers, size, load
        self._column = cache(lambda position: load(position, size))

    def _first_rows(self, positions: Collection[int]) -> Mapping[int, pa.Array]:
        rows = min(FIRST_ROWS, self.row_count)
        return {i: _cells.standard(_arrow.joined(self._load(i, rows).slice(0, rows))) for i in positions}

    def parts(self, wanted: Wanted, rows: int) -> Iterator[Callable[[], Block]]:
        for position in wanted:
            self._column(position)
        for start in range(0, self.row_count, rows):
            yield partial(self._block, wanted, start, min(rows, self.row_count - start))

    def _block(self, wanted: Wanted, start: int, size: int) -> Block:
        def load(position: int) -> pa.Array:
            return _cells.standard(_arrow.joined(self._column(position).slice(start, size)))

        cells = {position: load(position) for position in wanted}
        return Block(size, cells, load, near_end=start + size + FOOT_ROWS > self.row_count)


class ParquetGrid(Grid):
    """A Parquet file. Only the wanted columns are decoded, unless `whole_rows` are needed for rejects."""

    def __init__(self, source: Input, constants: Mapping[str, str], *, whole_rows: bool) -> None:
        import pyarrow.parquet as pq

        self.name, self.source = source.name, source
        self._open = partial(pq.ParquetFile, source.path, buffer_size=1 << 20, pre_buffer=False)
        try:
            with self._open() as file:
                self._schema, self.row_count = file.schema_arrow, file.metadata.num_rows
                names = self._schema.names
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise self._damaged(error) from None
        self._starts: dict[int, pa.Array] = {}
        self._whole_rows = whole_rows or self.row_count <= FIRST_ROWS
        implied = {
            name: value for name, value in {**self._ranges(), **constants}.items() if name not in names
        }
        self._implied = dict(enumerate(implied.values(), len(names)))
        self.headers = {i: name.strip() for i, name in enumerate([*names, *implied])}
        self.unnamed = frozenset(i for i, name in self.headers.items() if name.startswith("__index_level_"))

    def parts(self, wanted: Wanted, rows: int) -> Iterator[Callable[[], Block]]:
        names = self._schema.names
        stored = [i for i in wanted if i not in self._implied]
        everything = self._whole_rows or not stored or len(set(names)) < len(names)
        positions = range(len(names)) if everything else stored
        labels = [names[i] for i in stored if wanted[i] == "labels" and self._schema[i].type.num_fields == 0]
        start = 0
        try:
            with self._open(read_dictionary=labels) as file:
                for batch in file.iter_batches(
                    rows, columns=None if everything else [names[i] for i in stored]
                ):
                    columns = dict(zip(positions, batch.columns, strict=True))
                    if not start and len(batch) >= min(FIRST_ROWS, self.row_count):
                        self._starts |= {i: cells[:FIRST_ROWS] for i, cells in columns.items()}
                    yield partial(self._block, wanted, columns, start, len(batch))
                    start += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(error) from None

    def _block(self, wanted: Wanted, columns: Mapping[int, pa.Array], start: int, size: int) -> Block:
        def load(position: int) -> pa.Array | None:
            if isinstance(implied := self._implied.get(position), range):
                return _arrow.from_numpy(implied.start + implied.step * np.arange(start, start + size))
            if implied is not None:
                codes = _arrow.from_numpy(np.zeros(size, np.int32))
                return pa.DictionaryArray.from_arrays(codes, _arrow.strings([implied]))
            if position not in columns:
                return None
            facts = self._schema[position].metadata or {}
            if facts.get(b"ARROW:extension:name") == b"pandas.period":
                return _cells.periods(columns[position], facts[b"ARROW:extension:metadata"])
            return _cells.standard(columns[position])

        cells = {position: load(position) for position in wanted}
        return Block(size, cells, load, near_end=start + size + FOOT_ROWS > self.row_count)

    def _first_rows(self, positions: Collection[int]) -> Mapping[int, pa.Array]:
        if not self._starts.keys() >= set(positions):
            return super()._first_rows(positions)
        return self._block(
            dict.fromkeys(positions, "text"), self._starts, 0, min(FIRST_ROWS, self.row_count)
        ).cells

    def _ranges(self) -> dict[str, Any]:
        """pandas keeps an index of evenly spaced numbers in the file's metadata, and not as a column."""
        with suppress(ValueError, KeyError, TypeError, OverflowError):
            indexes = json.loads((self._schema.metadata or {})[b"pandas"])["index_columns"]
            named = [index for index in indexes if isinstance(index, dict) and index["name"]]
            ranges = {str(i["name"]): range(i["start"], i["stop"], i["step"]) for i in named}
            return {name: values for name, values in ranges.items() if len(values) == self.row_count}
        return {}

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.name} is damaged or cut short, and cannot be read as Parquet ({error})")


def in_memory(table: Any) -> MemoryGrid:
    """A pandas, polars or Arrow table, or a dict of arrays, in which a single value fills its column."""
    names, columns = named_columns(table)
    sizes = {name: len(column) for name, column in zip(names, columns, strict=True) if not _is_single(column)}
    size = max(sizes.values(), default=1 if columns else 0)
    for name, length in sizes.items():
        if length != size:
            longest = max(sizes, key=sizes.__getitem__)
            raise InputError(f"column {name!r} has {length:,} values but column {longest!r} has {size:,}")

    def load(position: int, rows: int) -> Any:
        column = columns[position]
        if _is_single(column):
            return to_arrow(names[position], [np.asarray(column).item()]).take(
                _arrow.from_numpy(np.zeros(rows, np.int32))
            )
        if rows < size and hasattr(column, "__getitem__"):
            column = getattr(column, "iloc", column)[:rows]
        return to_arrow(names[position], column)

    return MemoryGrid("the table", {i: name.strip() for i, name in enumerate(names)}, size, load)


def named_columns(table: Any) -> tuple[list[str], list[Any]]:
    """The names and the columns of any kind of table. A pandas index counts if it has a name."""
    pandas = sys.modules.get("pandas")
    if isinstance(table, Mapping):
        pairs = list(table.items())
    elif pandas and isinstance(table, pandas.DataFrame):
        levels = [(name, i) for i, name in enumerate(table.index.names) if name and name not in table.columns]
        pairs = [*((name, table.index.get_level_values(i)) for name, i in levels), *table.items()]
    elif isinstance(table, np.ndarray) and table.dtype.names:
        pairs = [(name, table[name]) for name in table.dtype.names]
    elif isinstance(table, pa.Table):  # pa.table would import pandas
        pairs = list(zip(table.column_names, table.columns, strict=True))
    else:
        try:
            arrow = pa.table(table) if hasattr(table, "__arrow_c_stream__") else None
        except pa.ArrowInvalid:
            arrow = None
        if arrow is None:
            raise InputError(
                f"the table is a {type(table).__name__}; "
                "expected a path, a pandas, polars or Arrow table, or a dict of arrays"
            )
        return named_columns(arrow)
    return [_cells.object_text(name) for name, _ in pairs], [column for _, column in pairs]


def to_arrow(name: str, column: Any) -> pa.Array | pa.ChunkedArray:
    """One column of any kind. Numbers in NumPy arrays are not copied."""
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return _without_views(column)
    if getattr(column, "ndim", 1) != 1:
        raise InputError(f"column {name!r} has shape {column.shape}; expected one value for each row")
    if type(column) is np.ndarray and column.dtype.kind in "fiub":
        return _arrow.from_numpy(
            column.astype(np.float64, copy=False) if column.dtype.kind == "f" else column
        )
    if type(column) is np.ndarray and column.dtype.kind == "U" and (text := _arrow.from_unicode(column)):
        return text
    if str(getattr(column, "dtype", "")).startswith(("period", "interval")):
        return _cells.from_objects(list(column))
    listed = isinstance(column, Sequence) or (type(column) is np.ndarray and "pandas" not in sys.modules)
    if listed and all(type(value) is str for value in column):
        return _arrow.strings(column)
    try:
        if type(column).__module__.startswith("polars"):
            return _without_views(pa.chunked_array(column))
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        return _cells.from_objects(list(column))


def _without_views(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """polars gives categories as string views, which few of pyarrow's functions take."""
    if pa.types.is_dictionary(column.type) and column.type.value_type == pa.string_view():
        chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
        return pa.chunked_array([c.dictionary.cast(pa.string()).take(c.indices) for c in chunks], pa.string())
    return column


def _is_single(column: object) -> bool:
    return isinstance(column, str) or not hasattr(column, "__len__") or getattr(column, "ndim", 1) == 0
