"""The account of one table as it is read: its rows that are no data, its units, and its other columns."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from deplife._base.errors import InputError, suggestion
from deplife._files import arrow
from deplife._files.arrow import Mask
from deplife._files.cells import cells as _cells
from deplife._files.cells.columns import Column, Headers, header_key, key
from deplife._files.cells.parsers import Parsed
from deplife._files.grids.grid import FIRST_ROWS, Block, Grid
from deplife._files.ledger import Ledger, some
from deplife._files.options import ReadOptions, ignored_by_pattern
from deplife._files.reading import leftovers
from deplife._files.reading.measures import Measure
from deplife._files.reading.totals import Totals

_T = TypeVar("_T")


class Accounts:
    """What a table's ledger is made from.

    Attributes:
        headers: The table's headers, without those that the options say to ignore.
        known: By name, the columns that the model has asked about.
    """

    def __init__(self, grid: Grid, options: ReadOptions, expect: Sequence[Column], *, queried: bool) -> None:
        self.known = {column.name: column for column in expect}
        self.doubts: dict[str, str] = {}
        self.measures: dict[str, Measure] = {}
        self.described: set[str | None] = set()
        self.taken: set[str] = set()
        self.more_totals = 0
        self.left_out: Counter[str] = Counter()
        self.rejected_sums: Counter[str] = Counter()
        self._grid, self._options, self._queried = grid, options, queried
        self._ignored = {position for entry in options.ignore for position in self._named(entry)}
        self.headers = {i: header for i, header in grid.headers.items() if i not in self._ignored}
        self._read: dict[str, int] = {}
        self._starts: dict[int, list[str]] = {}
        self._totals = Totals(grid, "keep", [], None)
        self._hidden: list[int] = []

    def start(self, columns: Sequence[Column], positions: Mapping[str, int], *, whole: bool) -> list[int]:
        """Begin a pass over the rows. Returns the unread columns to watch, as their first rows are empty."""
        self._read |= positions
        summed = [c.name for c in columns if c.is_money]
        if whole and not summed:
            summed = [c.name for c in columns if c.kind == "number" and c.quantity is None][:3]
        names = [positions[column.name] for column in columns if column.kind == "text"]
        self._totals = Totals(self._grid, self._options.totals, summed, next(iter(names), None))
        self._hidden, self.rejected_sums = [], Counter()
        self._starts = self._grid.first_cells([i for i in self._others() if not self._describes(i)])
        return [position for position, cells in self._starts.items() if self._queried and not cells]

    def option(self, settings: Mapping[str, _T], column: Column, position: int) -> _T | None:
        """A column's entry in the options' units or codes, under its name or its header."""
        forms = (key(column.name), key(self._grid.headers[position]))
        return next((value for name, value in settings.items() if key(name) in forms), None)

    def pass_over(self, headers: Iterable[str | None]) -> None:
        named = set(headers)
        self._ignored |= {i for i, header in self._grid.headers.items() if header in named}

    def no_data(self, block: Block, parsed: Mapping[str, Parsed], usable: Mask, faulty: Mask) -> Mask | None:
        """Which of the `usable` rows are left out, as hidden or as totals."""
        for position, cells in self._starts.items():
            if not cells and (own := block.cells.get(position)) is not None and _has_content(own):
                cells += _cells.filled(own.filter(arrow.from_numpy(~_cells.is_empty(own)))[:FIRST_ROWS])
        values = {name: column.values for name, column in parsed.items()}
        left = self._totals.find(block, values, usable, faulty)
        if len(self._grid.hidden_rows):
            rows = np.arange(block.first_row, block.first_row + block.size)
            hidden = np.isin(rows, self._grid.hidden_rows) & (usable if left is None else usable & ~left)
            self._hidden += rows[hidden].tolist()
            if self._options.hidden == "drop":
                left = hidden if left is None else left | hidden
        return left

    @np.errstate(over="ignore", invalid="ignore")
    def see(
        self, parsed: Mapping[str, Parsed], rows: NDArray[np.int64], used: Mask, bad: Mask | None
    ) -> None:
        """Take a block's figures, once it is known which of its rows are `bad`."""
        kept = used if bad is None else used & ~bad
        whole = kept.all()
        for name, measure in self.measures.items():
            if (column := parsed.get(name)) is not None:
                bare = (None if whole else kept) if column.marked is None else kept & ~column.marked
                measure.see(column.values, rows, bare)
                if bad is not None:
                    self.rejected_sums[name] += column.values[bad & np.isfinite(column.values)].sum().item()

    def possible_causes(self) -> Iterable[str]:
        """The doubt about unread columns, which bad rows may follow from, and would otherwise hide."""
        return self._leftovers().doubts.values()

    def _leftovers(self) -> leftovers.Leftovers:
        headers = self._grid.headers
        starts = {headers[i]: [] if self._describes(i) else self._starts.get(i, []) for i in self._others()}
        read = {name: headers[at] for name, at in self._read.items()}
        return leftovers.sort_out(starts, self.known.values(), read, queried=self._queried)

    def ledger(self, rows_read: int, rejected: int) -> Ledger:
        grid, read = self._grid, {name: self._grid.headers[at] for name, at in self._read.items()}
        others, left = self._others(), self._leftovers()
        unnamed = [i for i in grid.unnamed if i not in self._read.values() and i not in others]
        accounted = {*others, *unnamed, *self._read.values()}
        doubts = {**grid.doubts, **left.doubts, **self._totals.doubts(), **self._unseen(), **self._unused()}
        renamed = [
            f"{read[name]!r} as {name} {own.conversion}".rstrip()
            for name, own in self.measures.items()
            if not key(name).startswith(key(read[name])) and key(name) not in map(key, self._options.columns)
        ]
        for subject in left.doubts if renamed else ():  # so that a layout can be settled at one go
            doubts[subject] += f". Read already: {some(renamed)}"
        for measure in self.measures.values():
            doubts |= measure.doubts()
        return Ledger(
            grid.name,
            read={header: next(name for name in read if read[name] == header) for header in read.values()},
            units={read[name]: own.conversion for name, own in self.measures.items() if own.conversion},
            ignored=[header for i, header in grid.headers.items() if i not in accounted],
            descriptive=[*(grid.headers[i] for i in unnamed), *left.descriptive],
            unread=left.unread,
            rows={
                "used": rows_read - rejected - self.more_totals - self.left_out.total(),
                "totals": self._totals.count + grid.totals_below + self.more_totals,
                "hidden": len(self._hidden) if self._options.hidden == "drop" else 0,
                "rejected": rejected,
                **+self.left_out,
            },
            doubts=doubts | self.doubts,
        )

    def check_names(self) -> None:
        """Refuse an option for a column that this kind of table does not have."""
        names = {*map(key, self.known), *self.taken}
        for flag, settings in self._by_column().items():
            allowed = names if flag == "--column" else names | set(map(key, self._grid.headers.values()))
            for name in settings:
                if key(name) not in allowed:
                    raise InputError(
                        f"{flag} names {name!r}, which is not read; {suggestion(name, sorted(self.known))}"
                    )

    def _by_column(self) -> dict[str, Mapping[str, object]]:
        return {
            "--column": self._options.columns,
            "--unit": self._options.units,
            "--codes": self._options.codes,
        }

    def _named(self, entry: str) -> list[int]:
        headers = self._grid.headers.items()
        exact = [i for i, header in headers if header == entry]
        if exact or "*" in entry:
            return exact
        alike = [i for i, header in headers if key(entry) in (key(header), header_key(header))]
        return alike or [i for i, _ in headers if str(i + 1) == entry]

    def _others(self) -> list[int]:
        """The columns that are neither read nor left on request, nor a row's number without a header."""
        taken = {*self._read.values(), *self._ignored, *self._grid.unnamed}
        return [
            position
            for position, header in self._grid.headers.items()
            if position not in taken and not ignored_by_pattern(self._options, header)
        ]

    def _describes(self, position: int) -> bool:
        header = self._grid.headers[position]
        return header in self.described or leftovers.describes(header)

    def _unseen(self) -> dict[str, str]:
        """What is read, but is not what the workbook shows."""
        doubts = {}
        if self._hidden and self._options.hidden is None:
            doubts["hidden rows"] = (
                f"rows that are hidden or filtered out are used ({some(list(map(str, self._hidden)))}). "
                "Give --hidden keep to confirm that, or --hidden drop"
            )
        hidden = [repr(self._grid.headers[i]) for i in self._read.values() if i in self._grid.hidden_columns]
        if hidden and self._options.hidden is None:
            doubts["hidden columns"] = (
                f"hidden columns are read ({some(hidden)}). Give --hidden keep to confirm that, or --ignore"
            )
        for position in set(self._grid.stale_cells).intersection(self._read.values()):
            doubts["formulas"] = (
                f"the formula in row {self._grid.stale_cells[position]} of {self._grid.headers[position]!r} "
                "is stored as 0, and may never have been calculated. Open the workbook and save it again"
            )
        return doubts

    def _unused(self) -> dict[str, str]:
        """Options that changed nothing."""
        doubts = {}
        for entry in self._options.ignore:
            if "*" not in entry and not self._named(entry):
                near = Headers.nearest(entry, list(self._grid.headers.values()), cutoff=0.7)
                advice = f"; did you mean {near!r}?" if near else ""
                doubts[f"--ignore {entry}"] = f"there is no column {entry!r} to ignore{advice}"
        for flag, names in (("--unit", self.measures), ("--codes", self._read)):
            used = {key(text) for name in names for text in (name, self._grid.headers[self._read[name]])}
            for name in self._by_column()[flag]:
                if key(name) not in used | self.taken:
                    doubts[f"{flag} {name}"] = f"{flag} names {name!r}, but no such figures or codes are read"
        return doubts


def _has_content(cells: pa.Array) -> bool:
    is_text = cells.type == pa.string()
    return cells.null_count < len(cells) and not (is_text and not len(arrow.to_parts(cells)[1]))
