"""The decimal mark and the order of day and month, decided for each column from all of its rows.

A column is searched from its first row for a cell that can be read in only one way, so the answer does not
depend on which block asked, or on the number of threads. Most files settle it in their first rows.
"""

import re
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._files import arrow
from deplife._files.cells import cells as _cells, dates, numbers
from deplife._files.cells.numbers import Evidence
from deplife._files.cells.words import sex_codes
from deplife._files.grids.grid import Grid
from deplife._files.options import ReadOptions

_SURVEY_ROWS = 65_536


@dataclass(frozen=True)
class _Finding:
    """Which of two readings a column proves, or else its first cell that allows both."""

    choice: int | None = None
    row: int | None = None
    cell: str = ""


class Conventions:
    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self._grid, self._options = grid, options
        self._lock = threading.RLock()
        self._findings: dict[tuple[int, Callable[[pa.Array], Evidence]], _Finding] = {}
        self._assumed: dict[int, _Finding] = {}
        self._large: dict[tuple[int, float], bool] = {}
        self._sexes: dict[int, Mapping[str, int]] = {}

    def decimal(self, position: int, peers: Collection[int]) -> numbers.Mark:
        """The decimal mark of a column. `peers` are the columns of numbers that are read with it."""
        mark = self._options.decimal
        if mark is None:
            own = self._settled(position, peers, numbers.evidence)
            if own.choice is None and own.cell and not (self._grid.plain_points and "." in own.cell):
                whole, fraction = re.sub("[.,]", "", own.cell), own.cell.replace(",", ".")
                raise InputError(
                    f"{self._place(position, own)} could be {fraction} or {whole}, and no other cell shows "
                    "which; give --decimal point or --decimal comma"
                )
            mark = ".,"[own.choice or 0]
            if own.choice is None and own.cell:
                self._assumed[position] = own
        if mark == ",":
            self._grid.continental = True
            self._grid.note("decimal comma")
        return "," if mark == "," else "."

    def doubt_points(self, amounts: Collection[int], money: Collection[int]) -> str | None:
        """Where 1.200 was taken for a decimal, but stands beside 850, or is money and always ends in 0."""
        assumed = [position for position in amounts if position in self._assumed]
        starts = self._grid.first_cells(amounts) if assumed else {}
        for position in assumed:
            alike = amounts if len(amounts) > 2 else [position]
            cells = [cell for own in alike for cell in starts[own] if cell.strip("0-")]
            pointed = [cell for cell in cells if "." in cell]
            wholes = [len(cell.strip("-()")) for cell in cells if "." not in cell]
            if not pointed or max(wholes, default=0) > 3 or any(re.search(r"(?<!\d)0\.", c) for c in pointed):
                continue
            padded = [cell.rstrip(")").endswith("0") for cell in pointed]
            if (wholes and (any(padded) or 2 * wholes.count(3) > len(wholes))) or (
                position in money and all(padded)
            ):
                finding = self._assumed[position]
                return (
                    f"{finding.cell!r} in row {finding.row} of {self._grid.headers[position]!r} is read "
                    "with a decimal point. If points mark thousands, give --decimal comma; if not, "
                    "--decimal point"
                )
        return None

    def date_order(self, position: int, peers: Collection[int]) -> dates.Order:
        """Whether a column's dates are "dmy" or "mdy"."""
        order = self._options.date_order
        if order is None:
            own = self._settled(position, peers, dates.evidence)
            # Nobody who separates with points puts the month first.
            if own.choice is None and own.cell and not re.match(r"\d+\.", own.cell):
                raise InputError(
                    f"{self._place(position, own)} could have the day or the month first, and no other date "
                    "shows which; give --date-order dmy or --date-order mdy"
                )
            order = ("dmy", "mdy")[own.choice or 0]
        self._grid.note("dates with the day first" if order == "dmy" else "dates with the month first")
        return "dmy" if order == "dmy" else "mdy"

    def exceeds(self, position: int, peers: Collection[int], size: float) -> bool:
        """Whether any cell of a column is a number above `size`, without a % sign."""
        with self._lock:
            if (position, size) not in self._large:
                self._large[position, size] = any(
                    (np.abs(values) > size).any()
                    for _, cells in self._blocks(position)
                    for values in self._bare(cells, lambda: self.decimal(position, peers))
                )
            return self._large[position, size]

    def sexes(self, position: int) -> Mapping[str, int]:
        """What a column's initials stand for, by the language of its first cells."""
        with self._lock:
            if position not in self._sexes:
                self._sexes[position] = sex_codes(set(self._grid.first_cells([position])[position]))
            return self._sexes[position]

    @staticmethod
    def _bare(cells: pa.Array, decimal: Callable[[], numbers.Mark]) -> Iterator[Floats]:
        figures, text = _cells.split(cells)
        if figures is not None:
            yield arrow.to_numpy(figures, np.float64, missing=np.nan)
        if text is not None:
            values, percent = numbers.parse(text, decimal)
            yield values if percent is None else values[~percent]

    def _settled(
        self, position: int, peers: Collection[int], weigh: Callable[[pa.Array], Evidence]
    ) -> _Finding:
        """A column's own finding, or where it is in doubt, the choice on which its peers agree."""
        own = self._finding(position, weigh)
        if own.choice is None and own.cell:
            choices = {self._finding(peer, weigh).choice for peer in peers} - {None}
            if len(choices) == 1:
                return _Finding(choices.pop())
        return own

    def _finding(self, position: int, weigh: Callable[[pa.Array], Evidence]) -> _Finding:
        with self._lock:
            if (position, weigh) not in self._findings:
                self._findings[position, weigh] = self._search(position, weigh)
            return self._findings[position, weigh]

    def _search(self, position: int, weigh: Callable[[pa.Array], Evidence]) -> _Finding:
        doubt = _Finding()
        for first_row, cells in self._blocks(position):
            _, text = _cells.split(cells)
            if text is None:
                continue
            for_first, for_second, doubtful = weigh(text)
            if for_first or for_second:
                return _Finding(int(for_second > for_first))  # the outvoted cells become bad rows
            if doubtful is not None and not doubt.cell:
                doubt = _Finding(None, first_row + doubtful, text[doubtful].as_py().strip())
        return doubt

    def _blocks(self, position: int) -> Iterator[tuple[int, pa.Array]]:
        row = self._grid.first_row
        if position in self._grid.sample():
            yield row, self._grid.sample()[position]
        for load in self._grid.parts({position: "text"}, _SURVEY_ROWS):
            block = load()
            yield row, block.cells[position]
            row += block.size

    def _place(self, position: int, finding: _Finding) -> str:
        return (
            f"{self._grid.name}, row {finding.row}, column {self._grid.headers[position]!r}: {finding.cell!r}"
        )
