"""From a table's amounts to each line's triangle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats, Indices
from deplife._base.errors import InputError
from deplife._files.reading.table import Batch, Table
from deplife.io import ReadOptions
from deplife.reserving._triangles import axes, doubts
from deplife.reserving._triangles.headers import Layout
from deplife.reserving._triangles.periods import PERIODS, Span
from deplife.reserving._triangles.triangle import MAX_AMOUNT, Triangle

_JUDGED_LINES, _ODD_SHARE = 100, 0.1


@dataclass(frozen=True)
class Request:
    """The arguments of `read_triangles`, with periods in months and the valuation as its last whole month."""

    cumulative: bool | None
    by: Sequence[str]
    where: Mapping[str, object]
    premium: bool
    absent: str | None
    sums_repeats: bool
    period: int | None
    development_period: int | None
    valuation: int | None
    upper: bool


class Cells(NamedTuple):
    """One entry for each amount."""

    records: Indices  # its row of the batch
    codes: Indices  # its development, among `developments`
    amounts: Floats
    developments: Sequence[str]


class Assembly:
    """A table's amounts with their rows and columns, from which each line's triangle is cut."""

    def __init__(
        self,
        table: Table,
        data: Batch,
        layout: Layout,
        cells: Cells,
        request: Request,
        options: ReadOptions,
        *,
        is_confirmed: bool,
    ) -> None:
        """`is_confirmed` says that the amounts were given their unit, which vouches for them."""
        self.table, self.data, self.layout, self.request, self.options = table, data, layout, request, options
        labels, names = data.labels(layout.origin.name)
        self.origins = axes.origins(names, options, table.name, request.period)
        self.texts, self.records, self.codes, self.amounts = cells.developments, *cells[:3]
        self.rows = self.origins.rows[labels[self.records]]
        self._doubted: list[str] = []
        self._keep(~np.isnan(self.amounts))
        if (self.amounts == 0).any():  # a grid by calendar period may have zeros before an origin begins
            early = axes.before_start(self.texts, self.codes, self.rows, self.origins, options, table.name)
            self._keep(~early | (self.amounts != 0))
        ends = self._place()
        self._is_later = np.zeros(len(data), np.bool_)  # the rows with amounts, until one of those is used
        self._is_later[self.records] = True
        if request.valuation is not None:
            if self.origins.first_month is None:
                raise InputError(f"valuation needs origins that are dates, not {self.origins.labels[0]!r}")
            self._keep(self.origins.first_month + self.rows * self.months + ends <= request.valuation)
            used, self.codes = np.unique(self.codes, return_inverse=True)
            self.texts = [self.texts[k] for k in used]
            self._place()
        self._doubt_spacing()
        self._doubt_last_day()
        self._doubt_premiums()
        self._is_confirmed = is_confirmed
        self._marked = doubts.marked(self.amounts) & (not is_confirmed)

    @property
    def ratio(self) -> int:
        return self.months // self.step

    def _keep(self, kept: NDArray[np.bool_]) -> None:
        if not kept.any():
            early = " by that valuation" * (self.request.valuation is not None)
            raise InputError(f"{self.table.name} has no amounts{early}")
        self.records, self.codes, self.amounts = self.records[kept], self.codes[kept], self.amounts[kept]
        self.rows = self.rows[kept]

    def _place(self) -> Indices:
        """Find the columns and the periods. Returns each cell's last month, from its origin's first."""
        request, name = self.request, self.table.name
        stated = request.development_period or (request.period if self._lists_days() else None)
        self.columns, step, ends = axes.development(
            self.texts, self.codes, self.rows, self.origins, self.options, name, stated
        )
        is_dash = (self.amounts == 0) & np.signbit(self.amounts)
        figures = ~is_dash if not is_dash.all() else is_dash
        self.ages = np.full(len(self.origins.labels), -1)
        np.maximum.at(self.ages, self.rows[figures], self.columns[figures])
        self.months, self.step, self.is_told = self._spacings(step)
        if self.step > self.months:
            raise InputError(
                f"{name} develops by {PERIODS[self.step]}s, but has an origin every {PERIODS[self.months]}"
            )
        diagonals = self.rows * self.ratio + self.columns
        self.valuation = int(max(diagonals[figures].max(), (self.rows * self.ratio).max()))
        if is_dash.any():
            past = diagonals <= self.valuation
            self.columns, ends = self.columns[past], None if ends is None else ends[past]
            self._keep(past)
        if self.layout.cumulative and stated and ends is not None:
            dates = np.unique(np.column_stack([self.rows, self.columns, ends]), axis=0)
            if len(np.unique(dates[:, :2], axis=0)) < len(dates):
                raise InputError(
                    f"{name} has running totals at several dates within a {PERIODS[self.step]}; "
                    "read them as they are, and then coarsen the triangle"
                )
        return (self.columns + 1) * self.step - 1 if ends is None else ends

    def _days(self) -> list[Span]:
        """The development's labels, oldest first, if they are all dates."""
        found = axes.dated(self.texts, self.options, f"the development periods of {self.table.name}") or []
        used = [found[k] for k in np.unique(self.codes)] if found else []
        return sorted(used) if all(span.day is not None for span in used) else []

    def _lists_days(self) -> bool:
        """Whether development is by the days of payments, and not by dates that stand for periods."""
        return self.request.period is not None and len({min(span.day or 0, 28) for span in self._days()}) > 2

    def _spacings(self, step: int | None) -> tuple[int, int, bool]:
        """The months between origins and between columns, and whether both were stated or labelled.

        What is stated comes first, then labels, then headers, and the slope of the diagonal last.
        """
        stated = self.request.period
        months = self.origins.months or stated or self.layout.origin_months
        headed = self.layout.development_months
        if step is None and headed is not None and headed <= (months or 12):
            step = headed
        if self.origins.months is None and stated is None and step is not None and step > (months or 12):
            months = None
        if months is not None and step is not None:
            return months, step, True
        ratio = 1 if stated else self._slope(months, step)
        if step is not None:
            return step * ratio, step, False
        return months or 12, (months or 12) // ratio, False

    def _slope(self, months: int | None, step: int | None) -> int:
        """The columns to an origin that leave the fewest past cells absent; 1 unless it is far worse."""
        rows = np.flatnonzero(self.ages >= 0)
        ages = self.ages[rows]

        def absent(ratio: int) -> int:
            valuation = (rows * ratio + ages).max()
            return int((np.minimum(valuation - rows * ratio, ages.max()) - ages).sum())

        possible = (
            [n // step for n in PERIODS if n >= step] if step else [(months or 12) // n for n in PERIODS]
        )
        best = min(sorted(filter(None, possible)), key=absent)
        return best if absent(1) >= max(3, 3 * absent(best)) else 1

    def _doubt_spacing(self) -> None:
        if self.is_told:
            return
        period, step = PERIODS[self.months], PERIODS[self.step]
        if self.ratio > 1:
            self.table.doubt(
                "periods",
                f"from its shape alone, its origins are taken to be {period}s that develop by {step}. "
                f"Confirm or correct that with --period {period} --development-period {step}",
            )
        elif self.request.period and (ratio := self._slope(self.months, None)) > 1:
            finer = PERIODS[self.months // ratio]
            self.table.doubt(
                "periods",
                f"it is read as developing by {period}, but is shaped as if by {finer}. "
                f"Give --development-period {finer}, or {period}",
            )

    def _doubt_last_day(self) -> None:
        days = self._days()
        if len(days) > 2 and (days[-1].day or 0) < 28 and all((span.day or 0) >= 28 for span in days[:-1]):
            self.table.doubt(
                "short diagonal",
                f"the last diagonal is short: it ends on day {days[-1].day} of a month, so it covers only "
                "part of a period. Read up to the valuation before (valuation=, or --valuation-date)",
            )

    def _doubt_premiums(self) -> None:
        if "premium" not in self.data or "premium" in self.options.units:
            return
        premiums, sizes = np.abs(self.data["premium"][self.records]), np.abs(self.amounts)
        given = premiums > 0
        if given.any() and sizes.any():
            cells = 1 if self.layout.cumulative else len(sizes) / (self.ages >= 0).sum()
            ratio = (
                np.quantile(sizes, 0.9) * min(cells, self.ages.max() + 1) / np.quantile(premiums[given], 0.9)
            )
            if ratio > doubts.LOSS_RATIOS[1] or (
                0 < ratio < doubts.LOSS_RATIOS[0] and not self.request.sums_repeats
            ):
                self.table.doubt(
                    "premiums",
                    f"the claims are about {ratio:.2g} times the premiums. If their units differ, give "
                    "--unit premium=thousands or --unit amount=thousands; if not, --unit premium=ones",
                )

    def triangles(self, lines: Mapping[str, Indices]) -> dict[str, Triangle]:
        """For each line, from the places of its own among the amounts."""
        judged = set(list(lines)[:: 1 + len(lines) // _JUDGED_LINES])
        found = {name: self._triangle(name, members, name in judged) for name, members in lines.items()}
        self.table.count_left_out("later", int(self._is_later.sum()))
        # A fault of layout is the whole table's. Among hundreds of lines, a few are odd by chance.
        if len(self._doubted) >= _ODD_SHARE * len(judged):
            self.table.doubt("cells", self._doubted[0])
        return found

    def _triangle(self, name: str, members: Indices, is_judged: bool) -> Triangle:
        if not len(members):
            raise InputError(f"{self.table.name}: {name} has no amounts")
        cumulative, fills = self.layout.cumulative, self.request.absent == "zero"
        rows = self.rows[members]
        own = slice(0, int(self.rows.max()) + 1) if fills else slice(int(rows.min()), int(rows.max()) + 1)
        grid, labels = self._grid(name, members)[own], self.origins.labels[own]
        valuation = self.valuation - own.start * self.ratio
        premium = self._premium(name, members)
        periods = self.months, self.step
        triangle = Triangle._of(grid, cumulative, None if premium is None else premium[own], labels, *periods)
        if self.request.upper:
            triangle = triangle.upper()
            valuation = min(valuation, len(grid) * self.ratio - 1)
            members = members[(rows - own.start) * self.ratio + self.columns[members] <= valuation]
        self._is_later[self.records[members]] = False
        cells, ratio = triangle.values, self.ratio
        short = triangle._short_diagonal() if ratio > 1 and np.isnan(cells[0]).any() else ""
        if self._marked[members].any() and (doubt := doubts.placeholder(cells, labels)):
            self.table.doubt("placeholder", f"in {name}, {doubt}. {doubts.CONFIRM}")
        if is_judged and not self._is_confirmed and (doubt := doubts.negative(cells, cumulative)):
            self._doubted.append(f"in {name}, {doubt}. {doubts.CONFIRM}")
        if short:
            self.table.doubt("short diagonal", f"in {name}, {short}")
        elif is_judged and (doubt := doubts.doubt(cells, cumulative, ratio, labels)):
            self._doubted.append(f"in {name}, {doubt}")
        elif self.request.absent is None and (
            absence := doubts.absence(cells, cumulative, ratio, labels, valuation)
        ):
            self.table.doubt("absent", f"in {name}, {absence}")
        return triangle._with(doubts.with_zeros(cells, cumulative, ratio, valuation)) if fills else triangle

    def _grid(self, name: str, members: Indices) -> Floats:
        columns, amounts = self.columns[members], self.amounts[members]
        width = int((self.columns if self.request.absent == "zero" else columns).max()) + 1
        places, size = self.rows[members] * width + columns, len(self.origins.labels) * width
        counts = np.bincount(places, minlength=size)
        if (np.abs(amounts) > MAX_AMOUNT).any():
            k = members[np.argmax(np.abs(amounts) > MAX_AMOUNT)]
            raise InputError(
                f"{self.table.name}: {name} has {self.amounts[k]:g} at {self._cell(k)}; the limit is 1e50"
            )
        if counts.max() > 1 and not self.request.sums_repeats:
            pair = members[places == np.argmax(counts > 1)][:2]
            first, second = self.data.rows[self.records[pair]]
            raise InputError(
                f"{self.table.name}: {name} has {self._cell(pair[0])} twice, in rows {first:,} and "
                f"{second:,}. "
                'If it is a listing, add up each cell\'s rows with repeated="sum" (--repeated sum). If '
                "another column tells them apart, use --by HEADER or --where HEADER=VALUE"
            )
        grid = np.where(counts > 0, np.bincount(places, amounts, size), np.nan).reshape(-1, width)
        if self.layout.cumulative and np.signbit(amounts[amounts == 0]).any():
            # After a running total, a dash cannot be nothing.
            is_dash = np.bincount(places, (amounts == 0) & np.signbit(amounts), size) == counts
            grid[is_dash.reshape(grid.shape) & (np.nancumsum(np.abs(grid), axis=1) > 0)] = np.nan
        return grid

    def _cell(self, k: int) -> str:
        return f"origin {self.origins.labels[self.rows[k]]}, development {self.texts[self.codes[k]]}"

    def _premium(self, name: str, members: Indices) -> Floats | None:
        if "premium" not in self.data:
            return None
        given = self.data["premium"][self.records[members]]
        members, given = members[~np.isnan(given)], given[~np.isnan(given)]
        if not len(given):
            return None
        rows, premium = self.rows[members], np.full(len(self.origins.labels), np.nan)
        premium[rows[::-1]] = given[::-1]
        differs = np.abs(given - premium[rows]) > 1e-9 * np.abs(given)
        if differs.any():
            k = int(np.argmax(differs))
            raise InputError(
                f"{self.table.name}, row {self.data.rows[self.records[members[k]]]:,}: {name} has the "
                f"premium {given[k]:,.12g} for origin {self.origins.labels[rows[k]]}, "
                f"but {premium[rows[k]]:,.12g} before"
            )
        return premium
