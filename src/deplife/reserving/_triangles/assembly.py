"""From a table's amounts to each line's triangle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deplife._base.checks import Floats, Indices
from deplife._base.errors import InputError, warn
from deplife._files.reading.table import Batch
from deplife.io import ReadOptions
from deplife.reserving._triangles import axes
from deplife.reserving._triangles.periods import MONTHS, PERIODS
from deplife.reserving._triangles.triangle import MAX_AMOUNT, Triangle


@dataclass(frozen=True)
class Request:
    cumulative: bool | None
    by: Sequence[str]
    where: Mapping[str, object]
    premium: bool
    absent_is_zero: bool
    period: str | None


class Cells(NamedTuple):
    """One entry for each amount."""

    records: Indices  # its row of the batch
    codes: Indices  # its development, among `developments`
    amounts: Floats
    developments: Sequence[str]


class Assembly:
    """A table's amounts with their rows and columns, from which each line's triangle is cut."""

    def __init__(
        self, table: str, data: Batch, origin: str, cells: Cells, request: Request, options: ReadOptions
    ) -> None:
        filled = ~np.isnan(cells.amounts)
        if not filled.any():
            raise InputError(f"{table} has no amounts")
        self.table, self.data, self.request = table, data, request
        codes, names = data.labels(origin)
        self.origins = axes.origins(names, options, table)
        records, developments, self.amounts = (
            cells.records[filled],
            cells.codes[filled],
            cells.amounts[filled],
        )
        self.records, self.rows = records, self.origins.rows[codes[records]]
        self.columns, step = axes.development(
            cells.developments, developments, self.rows, self.origins, options, table
        )
        self.months, self.step = self._spacings(step)
        self.valuation = int((self.rows * (self.months // self.step) + self.columns).max())
        self.written = cells.developments, developments

    def _spacings(self, step: int | None) -> tuple[int, int]:
        """The months between origins and between columns. The diagonal's slope tells one from the other."""
        ages = np.full(len(self.origins.labels), -1)
        np.maximum.at(ages, self.rows, self.columns)
        drops = -np.diff(ages)
        drops = drops[(drops != 0) & (ages[1:] >= 0) & (ages[:-1] >= 0)]
        ratio = (
            int(drops[-1])
            if len(drops) >= 2 and (drops[1:] == drops[-1]).all() and drops[-1] >= drops[0] > 0
            else 1
        )
        months = self.origins.months
        if self.request.period is not None:
            if months not in (None, MONTHS[self.request.period]):
                raise InputError(
                    f"period is {self.request.period!r}, but {self.table} has origins by {PERIODS[months]}"
                )
            months = MONTHS[self.request.period]
        if months is None:
            months = 12 if step is None or step * ratio not in PERIODS else step * ratio
        if step is None:
            step = months // ratio if months / ratio in PERIODS else months
        if step > months:
            raise InputError(
                f"{self.table} develops by {PERIODS[step]}s, but has an origin every {PERIODS[months]}"
            )
        return months, step

    def triangle(self, name: str, members: Indices, cumulative: bool) -> Triangle:
        if not len(members):
            raise InputError(f"{self.table}: {name} has no amounts")
        rows, columns = self.rows[members], self.columns[members]
        width = int(self.columns.max() if self.request.absent_is_zero else columns.max()) + 1
        self._check(name, members, rows * width + columns)
        grid = np.full((len(self.origins.labels), width), np.nan)
        grid[rows, columns] = self.amounts[members]
        own = slice(rows.min(), rows.max() + 1)
        diagonals = np.add.outer(np.arange(len(grid)) * (self.months // self.step), np.arange(width))
        if self.request.absent_is_zero:
            own = slice(None)
            for j in range(width):
                absent = np.isnan(grid[:, j]) & (diagonals[:, j] <= self.valuation)
                grid[absent, j] = grid[absent, j - 1] if cumulative and j else 0.0
        lower = diagonals >= len(grid) * (self.months // self.step)
        if lower.sum() >= 3 and (grid[lower] == 0).all() and (grid[1:][~lower[1:]] != 0).all():
            warn(
                f"{name}: the lower half is all zeros, which count as values; "
                "if they are blanks, use .upper() or --upper"
            )
        premium = self._premium(name, members)
        return Triangle(
            grid[own],
            cumulative=cumulative,
            premium=None if premium is None else premium[own],
            origins=self.origins.labels[own],
            period=PERIODS[self.months],
            development_period=PERIODS[self.step],
        )

    def _check(self, name: str, members: Indices, places: Indices) -> None:
        def cell(k: int) -> str:
            texts, codes = self.written
            return f"origin {self.origins.labels[self.rows[k]]}, development {texts[codes[k]]}"

        order = np.argsort(places, kind="stable")
        repeated = np.flatnonzero(np.diff(places[order]) == 0)
        if len(repeated):
            pair = members[order[repeated[0] : repeated[0] + 2]]
            first, second = self.data.rows[self.records[pair]]
            raise InputError(
                f"{self.table}: {name} has {cell(pair[0])} twice, in rows {first:,} and {second:,}. "
                "Remove one; or, if another column tells them apart, use --by HEADER or --where HEADER=VALUE"
            )
        if (huge := members[np.abs(self.amounts[members]) > MAX_AMOUNT]).size:
            raise InputError(
                f"{self.table}: {name} has {self.amounts[huge[0]]:g} at {cell(huge[0])}; the limit is 1e50"
            )

    def _premium(self, name: str, members: Indices) -> Floats | None:
        if "premium" not in self.data:
            return None
        given = self.data["premium"][self.records[members]]
        members, given = members[~np.isnan(given)], given[~np.isnan(given)]
        if not len(given):
            return None
        rows, premium = self.rows[members], np.full(len(self.origins.labels), np.nan)
        premium[rows[::-1]] = given[::-1]
        differs = ~np.isclose(given, premium[rows], rtol=1e-9, atol=0)
        if differs.any():
            k = int(np.argmax(differs))
            raise InputError(
                f"{self.table}, row {self.data.rows[self.records[members[k]]]:,}: {name} has the premium "
                f"{given[k]:,.12g} for origin {self.origins.labels[rows[k]]}, "
                f"but {premium[rows[k]]:,.12g} before"
            )
        return premium
