"""The labels of pandas objects, which say what their rows and columns are."""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife.io import ReadOptions
from deplife.reserving._triangles import axes, periods
from deplife.reserving._triangles.periods import MAX_PERIODS, PERIODS, Label

if TYPE_CHECKING:
    import pandas as pd

_DEVELOPMENT = re.compile(r"(?i)dev|lag|delay|^age|maturity")
_TABLE = "the DataFrame"


class Unpacked(NamedTuple):
    cells: Floats
    origins: Sequence[object] | None
    development_period: str | None


def unpack(frame: "pd.DataFrame") -> Unpacked:
    """A DataFrame's cells by origin and development, wherever its labels put them, and without its totals."""
    frame = _without_totals(_without_totals(frame).T).T
    if _is_transposed(frame):
        frame = frame.T
    headers = [str(periods.as_label(header)) for header in frame.columns]
    worded = [header for header in headers if not any(map(str.isdigit, header))]
    if odd := (worded if len(worded) < len(headers) else []) or axes.strays(headers):
        raise InputError(
            f"values has the column {odd[0]!r} among its development periods; drop it, or use "
            "read_triangles(table), which finds the origins and premiums"
        )
    cells = checks.floats("values", frame.to_numpy(dtype=object, copy=True, na_value=np.nan))
    origins = None if list(frame.index) == list(range(len(frame))) else list(frame.index)
    odd = [str(label) for label in origins or () if not periods.spans([periods.as_label(label)])]
    if 0 < 2 * len(odd) < len(frame) and not all(map(str.isdigit, odd)):
        warn(
            f"the row {odd[0]!r} is no period like the others, but is taken as an origin; if it is a total, "
            "drop it"
        )
    if len(headers) < 2 or not cells.size:
        return Unpacked(cells, origins, None)
    if len(set(headers)) < len(headers):
        raise InputError(f"values has the column {max(headers, key=headers.count)!r} twice")
    if periods.spans(headers) and origins and periods.spans([periods.as_label(o) for o in origins]):
        cells, months = _by_calendar(cells, origins, headers)
    else:
        cells, months = _by_lag(cells, headers, str(frame.columns.name))
    return Unpacked(cells, origins, None if months is None else PERIODS[months])


def in_order(name: str, values: Any, origins: Sequence[Label]) -> Any:
    """A Series or a dict by origin, in the order of these origins. Anything else is returned as it is."""
    pandas = sys.modules.get("pandas")
    if not (isinstance(values, Mapping) or (pandas and isinstance(values, pandas.Series))):
        return values
    pairs = [(periods.as_label(label), x) for label, x in values.items() if not axes.is_total(label)]
    labels, amounts = [label for label, _ in pairs], [x for _, x in pairs]
    dated = periods.spans(labels)
    counts_rows = not dated and all(isinstance(label, int) for label in labels)
    fitting = [
        rows
        for rows in periods.places(labels, origins).values()
        if sorted(row for row in rows if row is not None) == list(range(len(origins)))
    ]
    if fitting and not (counts_rows and len(labels) > len(origins)):
        if len(fitting) > 1:
            warn(f"{name}: {periods.either_year(origins[0])}")
        by_row = dict(zip(fitting[0], amounts, strict=True))
        return [by_row[row] for row in range(len(origins))]
    in_time = [span.first for span in dated] if dated else labels if counts_rows else None
    is_sorted = in_time is not None and in_time == sorted(set(in_time))
    unnamed = tuple(origins) == tuple(range(1, len(origins) + 1))
    if labels and not (is_sorted and (counts_rows or unnamed)):
        found = f"{name} is labelled {labels[0]} to {labels[-1]}, but the origins are "
        found += f"{origins[0]} to {origins[-1]}"
        if len(labels) != len(origins):
            raise InputError(f"{found}; expected one for each origin")
        warn(f"{found}. It is taken in the order given; relabel it, or give a list")
    return amounts


def _without_totals(frame: "pd.DataFrame") -> "pd.DataFrame":
    """The rows that are no totals, under one level of labels."""
    labels = [label if isinstance(label, tuple) else (label,) for label in frame.index]
    kept = np.array([not any(map(axes.is_total, label)) for label in labels], dtype=bool)
    frame = frame.loc[kept] if kept.any() else frame
    if frame.index.nlevels > 1:
        levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
        varying = [level for level in levels if level.nunique() > 1] or levels[-1:]
        if len(varying) == 1:
            frame = frame.set_axis(varying[0])
    return frame


def _is_transposed(frame: "pd.DataFrame") -> bool:
    """Whether the origins run across and the development down."""
    down, across = ([periods.as_label(x) for x in labels] for labels in (frame.index, frame.columns))
    named = [bool(_DEVELOPMENT.search(str(labels.name or ""))) for labels in (frame.index, frame.columns)]
    if any(named):
        return named == [True, False]
    if len(across) < 2 or len(down) < 2 or not periods.spans(across):
        return False
    first_column, first_row = frame.iloc[:, 0].notna(), frame.iloc[0].notna()
    if periods.spans(down):  # by valuation date, an origin's cells before it began are empty
        return bool(first_column.all() and first_row.sum() == 1)
    return bool(first_column.sum() > 1 and all(axes.lag(str(label)) is not None for label in down))


def _by_calendar(cells: Floats, origins: Sequence[object], headers: list[str]) -> tuple[Floats, int | None]:
    axis = axes.origins([str(periods.as_label(origin)) for origin in origins], ReadOptions(), _TABLE)
    rows, columns = np.nonzero(~np.isnan(cells))
    begun = ~axes.before_start(headers, columns, axis.rows[rows], axis, ReadOptions(), _TABLE)
    kept = begun | (cells[rows, columns] != 0)
    rows, columns = rows[kept], columns[kept]
    if not len(rows):
        return cells, None
    lags, months, _ = axes.development(headers, columns, axis.rows[rows], axis, ReadOptions(), _TABLE)
    if len(np.unique(rows * (lags.max() + 1) + lags)) < len(rows):
        raise InputError("values has two columns in one development period")
    placed = np.full((len(cells), lags.max() + 1), np.nan)
    placed[rows, lags] = cells[rows, columns]
    return placed, months


def _by_lag(cells: Floats, headers: list[str], name: str) -> tuple[Floats, int | None]:
    """Columns in the order of their lags, with an empty one for each lag that is passed over."""
    found = [axes.lag(text) for text in axes.interval_ends(headers) or headers]
    if None in found or periods.spans(headers) or len(set(found)) < len(found):
        return cells, None
    lags = np.array(found, dtype=np.float64)
    lags = np.round(12 * lags, 1) if (in_years := bool((lags % 1).any())) else lags
    gaps = np.diff(np.sort(lags))
    step = gaps.min()
    places = (lags - lags.min()) / step if step else lags
    if (places % 1).any() or 2 * (gaps == step).sum() < len(gaps) or np.ptp(lags) >= step * MAX_PERIODS:
        warn(
            f"the columns of values ({', '.join(headers[:4])}, …, {headers[-1]}) are unevenly spaced, but "
            "each is taken as one development period"
        )
        return cells[:, np.argsort(lags, kind="stable")], None
    placed = np.full((len(cells), int(places.max()) + 1), np.nan)
    placed[:, places.astype(int)] = cells
    months = int(step) if step in PERIODS and (step > 1 or in_years) else None
    return placed, months or (axes.unit_of([name, *headers]) if step == 1 else None)
