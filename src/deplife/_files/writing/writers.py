"""Tables written a batch at a time, by a thread that works while the caller computes the next batch."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from deplife._base.errors import InputError
from deplife._files import arrow as _arrow
from deplife._files.cells import cells
from deplife._files.grids.grid import named_columns, to_arrow
from deplife._files.inputs import PathLike
from deplife._files.threads import thread_count
from deplife._files.writing.atomic import replacing
from deplife._files.writing.formats import FORMATS, Csv, Format, SemicolonCsv

_ROWS_AT_ONCE = 262_144


class TableWriter:
    def __init__(self, output: Format, encoders: ThreadPoolExecutor, writer: ThreadPoolExecutor) -> None:
        self._output, self._encoders, self._writer = output, encoders, writer
        self._pending: deque[Future[None]] = deque()
        self._schema: pa.Schema | None = None

    def write(self, table: Any) -> None:
        """Add rows: a dict of arrays, or a pandas, polars or Arrow table. NaN is written as an empty cell."""
        arrow = _as_arrow(table)
        if self._schema is None:
            self._schema = arrow.schema
            self._output.start(arrow.schema)
        elif arrow.schema != self._schema:
            arrow = arrow.cast(self._schema)
        for start in range(0, len(arrow), _ROWS_AT_ONCE):
            self.wait(leave=thread_count())
            encoded = self._encoders.submit(self._output.encode, arrow.slice(start, _ROWS_AT_ONCE))
            self._pending.append(self._writer.submit(self._append, encoded))

    def wait(self, *, leave: int = 0) -> None:
        while len(self._pending) > leave:
            self._pending.popleft().result()

    def finish(self) -> None:
        if self._schema is None:
            self.write({})
        self.wait()
        self._output.finish()

    def _append(self, encoded: Future[Any]) -> None:
        self._output.append(encoded.result())


@contextmanager
def table_writer(path: PathLike, *, semicolons: bool = False) -> Iterator[TableWriter]:
    """Write a table in the format of the path's extension. The file appears only if the block ends well."""
    kind = SemicolonCsv if semicolons and format_of(path) is Csv else format_of(path)
    with replacing(path) as stream, ExitStack() as cleanup:
        output = kind(stream, str(path))
        cleanup.callback(output.release)
        pools = [ThreadPoolExecutor(n, thread_name_prefix="deplife-write") for n in (thread_count(), 1)]
        for pool in pools:
            cleanup.callback(pool.shutdown, cancel_futures=True)
        writer = TableWriter(output, *pools)
        yield writer
        writer.finish()


def write_table(table: Any, path: PathLike) -> None:
    with table_writer(path) as writer:
        writer.write(table)


def format_of(path: PathLike) -> type[Format]:
    """The format that a path's extension asks for."""
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"cannot tell how to write {path}; end its name with one of {', '.join(FORMATS)}")
    return FORMATS[suffix]


def _as_arrow(table: Any) -> pa.Table:
    names, columns = named_columns(table)
    arrays: list[pa.Array] = []
    for name, column in zip(names, columns, strict=True):
        # The caller may fill the same array again while a thread is still writing it.
        array = to_arrow(name, column.copy() if isinstance(column, np.ndarray) else column)
        if array.type == cells.MIXED:
            array = cells.as_text(array)
        elif array.type in (pa.string_view(), pa.large_string()):
            array = array.cast(pa.string())
        elif pa.types.is_floating(array.type):
            values = _arrow.to_numpy(_arrow.joined(array).cast(pa.float64()), np.float64, missing=np.nan)
            known = ~np.isnan(values)
            array = _arrow.from_numpy(values, None if known.all() else known)
        if arrays and len(array) != len(arrays[0]):
            raise InputError(
                f"column {name!r} has {len(array):,} values but column {names[0]!r} has {len(arrays[0]):,}"
            )
        arrays.append(array)
    return pa.Table.from_arrays(arrays, names)
