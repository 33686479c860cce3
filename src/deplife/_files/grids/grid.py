"""A table's cells in blocks of rows, whatever holds them: the common ground of all the formats."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from deplife._base.errors import InputError
from deplife._files import arrow as _arrow
from deplife._files.cells import cells as _cells
from deplife._files.inputs import Input

Wanted: TypeAlias = Mapping[int, pa.DataType]
"""The positions of the columns to load, each with the type that a text file should try for it."""

LABELS = pa.dictionary(pa.int32(), pa.string())


@dataclass
class Block:
    """Consecutive rows. `original` loads any column as the file has it; `misshapen` rows do not fit."""

    size: int
    cells: Mapping[int, pa.Array]
    original: Callable[[int], pa.Array | None]
    misshapen: Mapping[int, str] = field(default_factory=dict)
    first_row: int = 0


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

    @abstractmethod
    def parts(self, wanted: Wanted, rows: int, decimal: str = ".") -> Iterator[Callable[[], Block]]:
        """For each run of about `rows` rows, a function that loads it and may be called from any thread."""

    def sample(self) -> Mapping[int, pa.Array]:
        """The first rows of every column, if the cells are text that has yet to be given types."""
        return {}

    def note(self, text: str) -> None:
        if text and self.source is not None:
            self.source.note(text)


class MemoryGrid(Grid):
    """Columns in memory. Each is converted to Arrow when it is first asked for."""

    def __init__(self, name: str, headers: dict[int, str], size: int, load: Callable[[int], Any]) -> None:
        self.name, self.headers, self.row_count = name, headers, size
        self._column = cache(load)

    def parts(self, wanted: Wanted, rows: int, decimal: str = ".") -> Iterator[Callable[[], Block]]:
        for position in wanted:
            self._column(position)
        for start in range(0, self.row_count, rows):
            yield partial(self._block, wanted, start, min(rows, self.row_count - start))

    def _block(self, wanted: Wanted, start: int, size: int) -> Block:
        def load(position: int) -> pa.Array:
            return _cells.standard(_arrow.joined(self._column(position).slice(start, size)))

        return Block(size, {position: load(position) for position in wanted}, load)


class ParquetGrid(Grid):
    """A Parquet file. Only the wanted columns are decoded, unless `whole_rows` are needed for rejects."""

    def __init__(self, source: Input, *, whole_rows: bool) -> None:
        import pyarrow.parquet as pq

        self.name, self.source, self._whole_rows = source.name, source, whole_rows
        self._open = partial(pq.ParquetFile, source.path, buffer_size=1 << 20, pre_buffer=False)
        try:
            with self._open() as file:
                self._schema, self.row_count = file.schema_arrow, file.metadata.num_rows
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise self._damaged(error) from None
        self.headers = {i: name.strip() for i, name in enumerate(self._schema.names)}
        self.unnamed = frozenset(i for i, name in self.headers.items() if name.startswith("__index_level_"))

    def parts(self, wanted: Wanted, rows: int, decimal: str = ".") -> Iterator[Callable[[], Block]]:
        names = self._schema.names
        everything = self._whole_rows or not wanted or len(set(names)) < len(names)
        positions = list(self.headers if everything else wanted)
        labels = [
            names[i] for i, kind in wanted.items() if kind == LABELS and self._schema[i].type.num_fields == 0
        ]
        try:
            with self._open(read_dictionary=labels) as file:
                for batch in file.iter_batches(
                    rows, columns=None if everything else [names[i] for i in wanted]
                ):
                    yield partial(
                        self._block, wanted, dict(zip(positions, batch.columns, strict=True)), len(batch)
                    )
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(error) from None

    @staticmethod
    def _block(wanted: Wanted, columns: Mapping[int, pa.Array], size: int) -> Block:
        def load(position: int) -> pa.Array | None:
            return _cells.standard(columns[position]) if position in columns else None

        return Block(size, {position: load(position) for position in wanted}, load)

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

    def load(position: int) -> Any:
        column = columns[position]
        if _is_single(column):
            return to_arrow(names[position], [np.asarray(column).item()]).take(
                _arrow.from_numpy(np.zeros(size, np.int32))
            )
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
        pairs = list(zip(arrow.column_names, arrow.columns, strict=True))
    return [_cells.object_text(name) for name, _ in pairs], [column for _, column in pairs]


def to_arrow(name: str, column: Any) -> pa.Array | pa.ChunkedArray:
    """One column of any kind. Numbers in NumPy arrays are not copied."""
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    if getattr(column, "ndim", 1) != 1:
        raise InputError(f"column {name!r} has shape {column.shape}; expected one value for each row")
    if type(column) is np.ndarray and column.dtype.kind in "fiub":
        return _arrow.from_numpy(
            column.astype(np.float64, copy=False) if column.dtype.kind == "f" else column
        )
    if isinstance(column, Sequence) and all(type(value) is str for value in column):
        return _arrow.strings(column)
    try:
        if type(column).__module__.startswith("polars"):
            return pa.chunked_array(column)
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        return _cells.from_objects(list(column))


def _is_single(column: object) -> bool:
    return isinstance(column, str) or not hasattr(column, "__len__") or getattr(column, "ndim", 1) == 0
