"""A run-off triangle."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._base import checks
from deplife._base.checks import Floats, Indices
from deplife._base.errors import InputError, warn
from deplife._base.lazy import pd
from deplife._base.result import Section, Summarised, cells_of
from deplife._base.value import settle
from deplife.reserving._triangles import coarsening, doubts, frames, periods
from deplife.reserving._triangles.doubts import last_observed as last_observed
from deplife.reserving._triangles.periods import MAX_PERIODS, MONTHS, PERIODS, Label

Mask: TypeAlias = NDArray[np.bool_]

MAX_AMOUNT = 1e50
_SHOWN = 30


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Triangle(Summarised):
    """Amounts by origin (rows, oldest first) and development period (columns, counted from 0).

    NaN marks a cell that is not observed; a zero is a value. Rows may be lists of different lengths.

    Args:
        values: The amounts. A DataFrame's labels give the origins and place the columns.
        cumulative: Whether they are running totals, or each period's own increments.
        premium: One premium for each origin. A Series or a dict is matched to them by label.
        origins: The origins' labels, such as 2012 or "2012Q3"; 1, 2, 3… by default.
        period: The time between origins: "year", "half-year", "quarter" or "month". By default it is
            read from the labels, and is a year if they are not dates.
        development_period: The time between columns, if it is shorter than `period`.
        absent: Whether a past cell with no amount is a "gap", or a "zero" payment. By default it is a gap,
            with a warning for increments and for a DataFrame.

    >>> reserving.Triangle([[50, 80], [60]], cumulative=True, origins=[2023, 2024]).incremental
    array([[50., 30.],
           [60., nan]])
    """

    values: Floats
    is_cumulative: bool
    premium: Floats | None
    origins: tuple[Label, ...]
    period: str
    development_period: str

    def __init__(
        self,
        values: ArrayLike,
        *,
        cumulative: bool,
        premium: ArrayLike | None = None,
        origins: Iterable[object] | None = None,
        period: str | None = None,
        development_period: str | None = None,
        absent: Literal["gap", "zero"] | None = None,
    ) -> None:
        if not isinstance(cumulative, bool | np.bool_):
            raise InputError(f"cumulative is {cumulative!r}; expected True or False")
        if absent is not None:
            checks.choice("absent", absent, ("gap", "zero"))
        is_table, headed = False, None
        if (pandas := sys.modules.get("pandas")) and isinstance(values, pandas.DataFrame):
            is_table, (values, index, headed) = True, frames.unpack(values)
            origins = index if origins is None else origins
        cells = _cells(values)
        labels = _labels(origins, len(cells))
        settle(
            self,
            values=cells,
            is_cumulative=bool(cumulative),
            premium=None if premium is None else _premium(premium, labels),
            origins=labels,
            **_periods(labels, period, development_period, headed),
        )
        doubt = doubts.doubt(cells, self.is_cumulative, self._ratio, labels)
        if absent == "zero":
            settle(self, values=doubts.with_zeros(cells, self.is_cumulative, self._ratio, self._valuation))
        elif absent is None and (is_table or not cumulative) and not doubt:
            short = self._short_diagonal() if self._ratio > 1 else ""
            doubt = short or doubts.absence(cells, self.is_cumulative, self._ratio, labels, self._valuation)
        # One increment of -1 may be a rounding's correction, and an array has no way to confirm it.
        doubt = doubt or doubts.placeholder(cells, labels, spared=int(not cumulative))
        if doubt := doubt or doubts.negative(cells, self.is_cumulative):
            warn(doubt)

    @classmethod
    def _of(
        cls, cells: Floats, cumulative: bool, premium: Floats | None, origins: Iterable[Label], *months: int
    ) -> "Triangle":
        """From figures whose doubts have been told. `months` lie between origins, and between columns."""
        triangle = object.__new__(cls)
        settle(triangle, values=_cells(cells), is_cumulative=cumulative, origins=tuple(origins))
        settle(triangle, premium=None if premium is None else _premium(premium, triangle.origins))
        settle(triangle, period=PERIODS[months[0]], development_period=PERIODS[months[1]])
        return triangle

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of origins and of development periods."""
        return self.values.shape[0], self.values.shape[1]

    @property
    def cumulative(self) -> Floats:
        """Running totals. After a missing increment they are unknown."""
        return self.values if self.is_cumulative else np.cumsum(self.values, axis=1)

    @property
    def incremental(self) -> Floats:
        """Each period's own amounts. The one after a missing total is unknown."""
        return np.diff(self.values, axis=1, prepend=0.0) if self.is_cumulative else self.values

    def to_frame(self, *, cumulative: bool = True) -> "pd.DataFrame":
        """The amounts, with a row for each origin."""
        cells = self.cumulative if cumulative else self.incremental
        frame = pd.DataFrame(cells, index=pd.Index(self.origins, name="origin"), copy=True)
        return frame.rename_axis(columns="development")

    def upper(self) -> "Triangle":
        """What was known at the end of the newest origin's period: the upper half of a completed square."""
        return self._until(self.shape[0] * self._ratio - 1)

    def drop_diagonals(self, count: int) -> "Triangle":
        """The triangle as it stood `count` development periods earlier."""
        return self._until(self._valuation - checks.integer("count", count, maximum=self._valuation))

    def coarsen(
        self,
        period: str | None = None,
        *,
        development_period: str | None = None,
        year_start: int | None = None,
        part: Literal["keep", "drop"] | None = None,
    ) -> "Triangle":
        """Sum origins and development to a longer `period`. Every known amount is kept.

        Development is counted back from the latest valuation, so the first column may be a part period.

        Args:
            development_period: The time between the new columns, if it is not to be `period`. Give it alone
                to leave the origins as they are.
            year_start: The month in which years begin. That is January by default, or the first origin's
                month where the origins are out of step with the calendar.
            part: Whether to "keep" or "drop" a first or last origin that covers only part of the period. By
                default it is kept, with a warning.

        >>> quarters = reserving.Triangle(np.ones((8, 8)), cumulative=False, period="quarter").upper()
        >>> quarters.coarsen("year").values
        array([[10., 16.],
               [10., nan]])
        >>> quarters.coarsen("year", development_period="quarter").shape
        (2, 8)
        """
        if part is not None:
            checks.choice("part", part, ("keep", "drop"))
        months, step = self._coarser(period, development_period)
        lead, first_month = self._grouping(months, year_start)
        sizes = months // MONTHS[self.period], step // MONTHS[self.development_period]
        grouping = coarsening.Grouping(self._ratio, *sizes, lead)
        cells, gaps, is_part = coarsening.coarsen(self.values, self.is_cumulative, grouping)
        origins: list[Label] = list(self.origins if grouping.size == 1 else range(1, len(cells) + 1))
        if first_month is not None:
            origins = [periods.label(first_month + k * months, months) for k in range(len(cells))]
        if gaps.any():
            warn(
                f"coarsening counts nothing as paid in {gaps.sum():,} past cells whose amounts are unknown, "
                f"the first at {self._cell(*np.argwhere(gaps)[0])}. If that is right, read the triangle with "
                'absent="zero" (--absent zero)'
            )
        parts = ", ".join(str(origins[i]) for i in np.flatnonzero(is_part))
        if parts and part is None:
            warn(
                f"origin {parts} covers only part of a {PERIODS[months]}, but is projected like a whole one"
                + ", with claims that have not yet occurred" * bool(is_part[-1])
                + '. Give part="keep" or "drop" (--part), or another year_start'
            )
        own = slice(int(is_part[0]), len(cells) - int(is_part[-1])) if part == "drop" else slice(None)
        if np.isnan(cells[own]).all():
            raise InputError(f"no origin covers a whole {PERIODS[months]}, so none is left")
        width, groups = last_observed(cells[own]).max() + 1, grouping.groups(self.shape[0])
        premium = None if self.premium is None else np.bincount(groups, self.premium).astype(float)[own]
        return self._of(cells[own, :width], self.is_cumulative, premium, origins[own], months, step)

    def _sections(self) -> list[Section]:
        frame = self.to_frame(cumulative=self.is_cumulative).iloc[:_SHOWN, :_SHOWN]
        return [
            repr(self)[1:-1],
            cells_of(frame),
            *[f"The first {_SHOWN} each way."] * (max(self.shape) > _SHOWN),
        ]

    def __repr__(self) -> str:
        return (
            f"<Triangle of {self.shape[0]} origins, {self.origins[0]} to {self.origins[-1]}, by "
            f"{self.shape[1]} {self.development_period}s; "
            f"{'cumulative' if self.is_cumulative else 'incremental'}"
            f"{'' if self.premium is None else ', with premiums'}>"
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Triangle):
            return NotImplemented
        return self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        arrays = [self.values] if self.premium is None else [self.values, self.premium]
        contents = tuple(np.where(np.isnan(array), np.inf, array + 0.0).tobytes() for array in arrays)
        return contents, self.is_cumulative, self.origins, self.period, self.development_period

    @property
    def _ratio(self) -> int:
        return MONTHS[self.period] // MONTHS[self.development_period]

    @property
    def _ages(self) -> Indices:
        return last_observed(self.values)

    @property
    def _diagonals(self) -> Indices:
        """Each cell's calendar period, counted from the first origin's start."""
        return doubts.diagonals_of(self.shape, self._ratio)

    @property
    def _valuation(self) -> int:
        return int(self._diagonals[~np.isnan(self.values)].max())

    @property
    def _future(self) -> Mask:
        ages = self._ages[:, None]
        return (np.arange(self.shape[1]) > ages) & (ages >= 0)

    @property
    def _is_dated(self) -> bool:
        return periods.spans(self.origins) is not None

    @property
    def _is_completed(self) -> bool:
        """Whether even the newest origin has reached the last development period."""
        return min(self.shape) > 1 and not self._future.any()

    def _short_diagonal(self) -> str:
        return doubts.short_diagonal(self.values, self._ratio, MONTHS[self.development_period])

    def _cell(self, origin: int | np.integer[Any], development: int | np.integer[Any]) -> str:
        return f"origin {self.origins[origin]}, development {development}"

    def _diagonal_label(self, diagonal: int) -> Label:
        if dated := periods.spans(self.origins):
            step = MONTHS[self.development_period]
            return periods.label(periods.starts(dated)[0] + diagonal * step, step)
        first = self.origins[0]
        return diagonal + (first if isinstance(first, int) and self._ratio == 1 else 1)

    def _exposure(self, name: str) -> Floats:
        """What amounts are divided by: the premiums, or 1 without them."""
        if self.premium is None:
            return np.ones(self.shape[0])
        bad = ~(self.premium > 0) & (self._ages >= 0)
        if bad.any():
            i = int(np.argmax(bad))
            found = "missing" if np.isnan(self.premium[i]) else f"{self.premium[i]:,.10g}"
            raise InputError(
                f"{name}: the premium of origin {self.origins[i]} is {found}; expected a positive amount. "
                "Correct it, or leave the premiums out (premium=False when reading, or --no-premium)"
            )
        return np.where(self.premium > 0, self.premium, 1.0)

    def _with(self, values: Floats) -> "Triangle":
        premium = None if self.premium is None else self.premium[: len(values)]
        months = MONTHS[self.period], MONTHS[self.development_period]
        return self._of(values, self.is_cumulative, premium, self.origins[: len(values)], *months)

    def _until(self, diagonal: int) -> "Triangle":
        cells = np.where(self._diagonals <= diagonal, self.values, np.nan)
        return self._with(cells[: diagonal // self._ratio + 1, : diagonal + 1])

    def _coarser(self, period: str | None, development_period: str | None) -> tuple[int, int]:
        """The months between the new origins, and between the new columns."""
        if period is None and development_period is None:
            raise InputError("give the period to coarsen to, or a development_period")
        months = MONTHS[checks.choice("period", period or self.period, MONTHS)]
        step = MONTHS[checks.choice("development_period", development_period or period, MONTHS)]
        if months < MONTHS[self.period]:
            raise InputError(f"period is {period!r}, but each origin already spans a {self.period}")
        if not MONTHS[self.development_period] <= step <= months:
            raise InputError(
                f"development_period is {development_period!r}; expected at least a "
                f"{self.development_period}, as now, and at most the origins' {PERIODS[months]}"
            )
        return months, step

    def _grouping(self, months: int, year_start: int | None) -> tuple[int, int | None]:
        """How many origins the first group lacks, and the month in which it starts."""
        own, dated = MONTHS[self.period], periods.spans(self.origins)
        if dated is None:
            if year_start is not None:
                raise InputError(f"year_start needs origins that are dates, not {self.origins[0]!r}")
            return 0, None
        first = periods.starts(dated)[0]
        if year_start is None:
            offset = 0 if first % own else first % months
        else:
            offset = (first + 1 - checks.integer("year_start", year_start, minimum=1, maximum=12)) % months
            if offset % own:
                raise InputError(f"year_start is {year_start}, which would split origin {self.origins[0]}")
        return offset // own, first - offset


def named_lines(lines: "Triangle | Mapping[str, Triangle] | Iterable[Triangle]") -> dict[str, Triangle]:
    """Triangles by name, from a dict, a list or a single one."""
    if isinstance(lines, Triangle):
        return {"line": lines}
    if isinstance(lines, str) or not isinstance(lines, Iterable):
        raise InputError(f"expected triangles, as read_triangles gives them, not {lines!r}")
    if hasattr(lines, "columns"):
        raise InputError("expected triangles, not a table; read_triangles(table) makes them from it")
    pairs = (
        lines.items() if isinstance(lines, Mapping) else ((f"line {k}", t) for k, t in enumerate(lines, 1))
    )
    named = {str(name): triangle for name, triangle in pairs}
    if not named:
        raise InputError("there are no triangles")
    for name, triangle in named.items():
        if not isinstance(triangle, Triangle):
            raise InputError(
                f"{name} is a {type(triangle).__name__}; expected a Triangle(values, cumulative=...)"
            )
    return named


def require_same_cells(lines: Mapping[str, Triangle]) -> None:
    """Raise unless all have the same origins and periods, and each origin has one age in all."""
    (first, model), *others = lines.items()
    for name, other in others:
        shapes = [f"{t.shape[0]} {t.period}s by {t.shape[1]} {t.development_period}s" for t in (other, model)]
        if shapes[0] != shapes[1]:
            found = f"has {shapes[0]}, but {first} has {shapes[1]}"
        elif other.origins != model.origins:
            own, theirs = next((a, b) for a, b in zip(other.origins, model.origins, strict=True) if a != b)
            found = f"has origin {own} where {first} has {theirs}"
        elif (differs := other._ages != model._ages).any():
            i = int(np.argmax(differs))
            reach = [f"development {t._ages[i]}" if t._ages[i] >= 0 else "nothing" for t in (other, model)]
            found = f"reaches {reach[0]} for origin {model.origins[i]}, but {first} reaches {reach[1]}"
        else:
            continue
        raise InputError(f"{name} {found}; they must have one shape")


def _periods(
    labels: tuple[Label, ...], period: str | None, development_period: str | None, headed: str | None
) -> dict[str, str]:
    """What was stated, else what the labels and the columns' headers tell, else years."""
    if period is None:
        dated = periods.spans(labels)
        period = PERIODS[periods.spacing(dated)] if dated else "year"
    period = checks.choice("period", period, MONTHS)
    told = headed if headed and MONTHS[headed] <= MONTHS[period] else period
    step = checks.choice("development_period", development_period or told, MONTHS)
    if MONTHS[step] > MONTHS[period]:
        raise InputError(f"development_period is {step!r}; expected a {period}, like the origins, or less")
    return {"period": period, "development_period": step}


def _cells(values: Any) -> Floats:
    if isinstance(values, list | tuple) and values and all(np.ndim(row) == 1 for row in values):
        width = max(map(len, values))
        values = [[*row, *[np.nan] * (width - len(row))] for row in values]
    cells = checks.floats("values", values)
    if cells.ndim != 2 or cells.size == 0:
        raise InputError(f"values has shape {cells.shape}; expected origins by development periods")
    if max(cells.shape) > MAX_PERIODS:
        raise InputError(f"values has shape {cells.shape}; the limit is {MAX_PERIODS:,} each way")
    checks.require("values", cells, ~(np.abs(cells) > MAX_AMOUNT), "an amount within ±1e50, or NaN")
    if np.isnan(cells).all():
        raise InputError("values has no observed cell")
    return checks.frozen(cells)


def _labels(origins: Iterable[object] | None, count: int) -> tuple[Label, ...]:
    if origins is None:
        return tuple(range(1, count + 1))
    if isinstance(origins, str) or not isinstance(origins, Iterable):
        raise InputError(f"origins is {origins!r}; expected a label for each row")
    labels = tuple(map(periods.as_label, origins))
    if len(labels) != count:
        raise InputError(f"origins has {len(labels)} labels, but values has {count} rows")
    if len(set(labels)) < count:
        raise InputError(f"origin {next(o for o in labels if labels.count(o) > 1)} occurs twice")
    if dated := periods.spans(labels):
        uneven = np.diff([span.first for span in dated]) != periods.spacing(dated)
        if uneven.any():
            i = int(np.argmax(uneven))
            raise InputError(
                f"origin {labels[i + 1]} follows {labels[i]}; expected consecutive periods, oldest first, "
                "with a row of NaN for one that has no data"
            )
    return labels


def _premium(premium: ArrayLike, origins: tuple[Label, ...]) -> Floats:
    amounts, count = checks.floats("premium", frames.in_order("premium", premium, origins)), len(origins)
    if amounts.shape not in ((), (count,)):
        raise InputError(f"premium has shape {amounts.shape}; expected one for each of the {count} origins")
    checks.require("premium", amounts, ~(np.abs(amounts) > MAX_AMOUNT), "an amount within ±1e50")
    return checks.frozen(np.broadcast_to(amounts, count))
