"""Bad rows, gathered so that they are reported together or set aside in a rejects file."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from deplife._base.errors import InputError, warn
from deplife._files import arrow, inputs
from deplife._files.cells import cells as _cells
from deplife._files.grids.grid import Block, Grid
from deplife._files.writing.writers import TableWriter, table_writer

SHOWN = 20
_OTHER_KINDS = 10

MayLose: TypeAlias = Literal["none", "some", "all"]
"""How many of a table's rows may be set aside."""


class _Fault(NamedTuple):
    """Rows with the same complaint about the same column; `position` is None if no cell is to blame."""

    rows: NDArray[np.int64]
    position: int | None
    complaint: str


class Problems:
    def __init__(
        self, grid: Grid, rejects: inputs.PathLike | None, cleanup: ExitStack, may_lose: MayLose
    ) -> None:
        self._grid, self._cleanup, self._may_lose = grid, cleanup, may_lose
        self.headers = grid.headers
        self._rejects = None if rejects is None or may_lose == "none" else Path(rejects)
        self._writer: TableWriter | None = None
        self._pending: list[_Fault] = []
        self._lines: list[tuple[int, str]] = []
        self._kinds: dict[tuple[int | None, str], tuple[int, str]] = {}
        self._count = 0
        if self._rejects is not None and grid.source is not None:
            inputs.refuse_overwriting(self._rejects, [grid.source])

    @property
    def count(self) -> int:
        return self._count + len(self._pending_rows())

    @property
    def fatal(self) -> bool:
        return self._rejects is None and bool(self._count or self._pending)

    def add(self, rows: NDArray[np.int64], position: int | None, complaint: str) -> None:
        if len(rows):
            self._pending.append(_Fault(rows, position, complaint))

    def settle(self, blocks: Sequence[Block]) -> NDArray[np.int64]:
        """Describe and set aside the faults added so far, while their blocks are at hand; give their rows."""
        rows = self._pending_rows()
        for block in blocks:
            own = rows[(rows >= block.first_row) & (rows < block.first_row + block.size)]
            if len(own):
                self._describe(block, own)
            if len(own) and self._rejects is not None:
                self._set_aside(block, own, self._rejects)
        self._count += len(rows)
        self._pending.clear()
        return rows

    def error(self, rows_read: int, causes: Callable[[], Iterable[str]]) -> InputError | None:
        """The error to end with: for any bad row, or with a rejects file, if no row is left."""
        bearable = self._count < rows_read or self._may_lose == "all"
        if not self._count or (self._rejects is not None and bearable):
            return None
        # The first rows may all have one fault, so each other fault is shown once too.
        shown = self._lines[:SHOWN]
        shown += sorted(set(self._kinds.values()) - set(shown))[:_OTHER_KINDS]
        lines = [line for _, line in shown]
        if self._count == 1 and len(lines) == 1:
            message = f"{self._grid.name}, {lines[0]}"
        else:
            more = self._count - len({row for row, _ in shown})
            lines += [f"and {more:,} more row{'s' * (more > 1)}"] if more else []
            heading = (
                f"{self._grid.name} has {self._count:,} bad row{'s' * (self._count > 1)} in {rows_read:,}:"
            )
            message = "\n  ".join([heading, *lines])
        message += "".join(f"\nAlso, {cause}." for cause in causes())
        if bearable and self._grid.source is not None and self._may_lose != "none":
            message += "\nMend the file, or set bad rows aside with --skip-bad-rows."
        return InputError(message)

    def finish(self, rows_read: int) -> None:
        """Say what was set aside. An earlier run's rejects file is emptied, lest it pass for this one's."""
        if self._rejects is None:
            return
        if self._count:
            self._grid.note(f"{self._count:,} of {rows_read:,} rows rejected")
            warn(
                f"{self._grid.name}: {self._count:,} of {rows_read:,} rows set aside in {self._rejects}; "
                f"the first is {self._lines[0][1]}"
            )
        elif self._rejects.exists() and inputs.unclaimed(self._rejects, claim=False) == self._rejects:
            nothing = arrow.strings([])
            self._write(self._rejects, [nothing] * (len(self._grid.headers) + 2))

    def _pending_rows(self) -> NDArray[np.int64]:
        rows = [fault.rows for fault in self._pending]
        return np.unique(np.concatenate(rows)) if rows else np.zeros(0, np.int64)

    def _describe(self, block: Block, rows: NDArray[np.int64]) -> None:
        lines = []
        for fault in self._pending:
            kind = fault.position, fault.complaint
            if len(self._lines) < SHOWN:
                lines += [
                    self._line(block, row, fault) for row in np.intersect1d(fault.rows, rows[:SHOWN]).tolist()
                ]
            if kind not in self._kinds and len(self._kinds) < SHOWN + _OTHER_KINDS:
                for row in np.intersect1d(fault.rows, rows)[:1].tolist():
                    self._kinds[kind] = self._line(block, row, fault)
        self._lines += sorted(lines, key=lambda line: line[0])

    def _line(self, block: Block, row: int, fault: _Fault) -> tuple[int, str]:
        cells = None if fault.position is None else block.original(fault.position)
        if fault.position is None or cells is None:
            return row, f"row {row}: {fault.complaint}"
        value = (_cells.as_text(cells.slice(row - block.first_row, 1))[0].as_py() or "").strip()
        shown = repr(value if len(value) <= 40 else value[:37] + "...") if value else "empty"
        return row, f"row {row}: {self._header(fault.position)} is {shown}; {fault.complaint}"

    def _set_aside(self, block: Block, rows: NDArray[np.int64], rejects: Path) -> None:
        reasons: dict[int, list[str]] = {row: [] for row in rows.tolist()}
        for fault in self._pending:
            place = "" if fault.position is None else f"{self._header(fault.position)}: "
            for row in np.intersect1d(fault.rows, rows).tolist():
                reasons[row].append(place + fault.complaint)
        chosen = arrow.from_numpy(rows - block.first_row)
        originals = (block.original(position) for position in self._grid.headers)
        columns = [_cells.as_text(cells.take(chosen)) for cells in originals if cells is not None]
        because = arrow.strings([" | ".join(complaints) for complaints in reasons.values()])
        if self._writer is None:
            self._rejects = rejects = inputs.unclaimed(rejects, claim=True)
        self._write(rejects, [*columns, arrow.from_numpy(rows), because])

    def _write(self, path: Path, columns: list[pa.Array]) -> None:
        if self._writer is None:
            # Among commas, a mended row's 1.234 would be read back with a decimal point.
            writer = table_writer(path, semicolons=self._grid.continental)
            self._writer = self._cleanup.enter_context(writer)
        names = [*self._grid.headers.values(), "rejected_row", "rejected_because"]
        self._writer.write(pa.Table.from_arrays(columns, names))

    def _header(self, position: int) -> str:
        header = self._grid.headers[position]
        return header if header.isidentifier() or header.startswith("column ") else f"column {header[:40]!r}"
