"""From a file's labels to rows and columns of a triangle."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from deplife._base.checks import Indices
from deplife._base.errors import InputError, warn
from deplife._files.cells.dates import is_date
from deplife._files.reading.table import Column, read_columns
from deplife.io import ReadOptions
from deplife.reserving._triangles import periods
from deplife.reserving._triangles.periods import Label, Span
from deplife.reserving._triangles.triangle import MAX_PERIODS

_LAG = re.compile(r"(?:[^\W\d]+[ ._-]*){0,3}(\d[\d,. ]*?) ?(?:[^\W\d]+\.?)?")
_INTERVAL = re.compile(r"(?i)(\d{1,3}) ?(?:-|–|to) ?(\d{1,3})(?: ?(?:months?|mths?|m|years?|yrs?))?")
_SHORT_UNIT = re.compile(r"(?i)(?<![a-z])(?:days?|weeks?|wks?)(?![a-z])")


class Origins(NamedTuple):
    rows: Indices  # of each distinct label
    labels: list[Label]  # of every row, with or without data
    first_month: int | None
    months: int | None
    fiscal: bool = False  # years such as 2019/20, whose first month is not told


class Development(NamedTuple):
    columns: Indices  # of each cell
    months: int | None


def lag(text: str) -> float | None:
    """The number in "3", "dev 3" or "36 months"."""
    match = _LAG.fullmatch(text.strip()) if len(text) < 40 else None
    try:
        return float(match[1].replace(",", ".")) if match else None
    except ValueError:
        return None


def interval_ends(texts: Sequence[str]) -> list[str] | None:
    """The ends of "0-12", "12-24", …. A run that starts later may be of link ratios, and is not taken."""
    found = [match for text in texts if (match := _INTERVAL.fullmatch(text.strip()))]
    bounds = sorted((int(match[1]), int(match[2])) for match in found)
    if len(found) < max(len(texts), 2) or bounds[0][0] > 1:
        return None
    # "1-2", "2-3" are link ratios too, but "1-12", "13-24" count months inclusively.
    gaps = {start - end for (_, end), (start, _) in pairwise(bounds)}
    return [match[2] for match in found] if gaps == {1} or (gaps == {0} and bounds[0][0] == 0) else None


def development_headers(headers: Sequence[str]) -> list[str]:
    intervals = [header for header in headers if _INTERVAL.fullmatch(header.strip())]
    return intervals if interval_ends(intervals) else list(filter(is_development, headers))


def is_development(header: str) -> bool:
    named = lag(header) is not None and not re.match(r"(?i)column \d|unnamed", header)
    return named or periods.spans([header]) is not None or is_date(header)


def dated(texts: Sequence[str], options: ReadOptions, where: str) -> list[Span] | None:
    """Periods or dates in any spelling, Excel's serial numbers included; None for other labels."""
    if found := periods.spans(texts):
        return found
    # A spreadsheet may have written years as 2,012 or 2012.00.
    if found := periods.spans(
        [re.sub(r"^([12])[,. \xa0\u202f']?(\d{3})(?:[.,]0{1,2})?$", r"\1\2", t) for t in texts]
    ):
        return found
    if not all(is_date(text) or re.fullmatch(r"[2-7]\d{4}(\.0+)?", text) for text in texts):
        return None
    try:
        table = read_columns(
            {where: list(texts)}, [Column(where, "date")], ReadOptions(date_order=options.date_order)
        )
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return periods.spans(table.dates(where).astype(str).tolist())


def origins(texts: Sequence[str], options: ReadOptions, table: str) -> Origins:
    where = f"the origins of {table}"
    if spans := dated(_across_century(texts), options, where):
        months, starts = periods.spacing(spans), np.array(periods.starts(spans))
        rows, first = (starts - starts.min()) // months, int(starts.min())
        labels = [periods.label(first + k * months, months) for k in range(_count(rows.max(), where))]
        return Origins(rows, labels, first, months, fiscal=bool(periods.fiscal_years(texts)))
    numbers = [lag(text) if text[0].isdigit() and text[-1].isdigit() else None for text in texts]
    whole = [int(number) for number in numbers if number is not None and number.is_integer()]
    if len(whole) == len(texts):
        count = _count(max(whole) - min(whole), where)
        return Origins(
            np.array([n - min(whole) for n in whole]), [*range(min(whole), min(whole) + count)], None, None
        )
    # A stray spelling, such as "about 2012", must not become an origin of its own.
    worded = [text for text in texts if not text.isdigit() and not periods.spans([text])]
    for odd in (worded, [text for text in worded if lag(text) is None]):
        if 0 < 2 * len(odd) < len(texts):
            raise InputError(f"{where} include {odd[0]!r}, which is not a period like the others")
    _count(len(texts) - 1, where)
    numbered = [lag(text) for text in texts]
    order = np.arange(len(texts)) if None in numbered else np.argsort(np.array(numbered), kind="stable")
    return Origins(np.argsort(order), [texts[k] for k in order], None, None)


def _across_century(texts: Sequence[str]) -> Sequence[str]:
    """98, 99, 00, 01 in full. As plain numbers they would be in the wrong order."""
    if not all(re.fullmatch(r"\d\d?", text) for text in texts):
        return texts
    numbers = set(map(int, texts))
    if {99, 0} <= numbers and numbers.isdisjoint(range(50, 60)):
        return [str(periods.full_year(int(text))) for text in texts]
    return texts


def development(
    texts: Sequence[str], codes: Indices, rows: Indices, axis: Origins, options: ReadOptions, table: str
) -> Development:
    """Each cell's column, from the code of its label among `texts` and the row of its origin."""
    where = f"the development periods of {table}"
    if spans := dated(texts, options, where):
        if axis.first_month is None or axis.months is None:
            raise InputError(f"{where} are dates, so the origins must be too, not {axis.labels[0]!r}")
        step = min(periods.spacing(spans), axis.months)
        ages = np.array([span.first for span in spans])[codes] - axis.first_month - rows * axis.months
        last_month = ages + np.array([span.months - 1 for span in spans])[codes]
        if (last_month < 0).any():
            k = int(np.argmin(last_month))
            raise InputError(
                f"{table}: origin {axis.labels[rows[k]]} has an amount at {texts[codes[k]]}, before it began"
            )
        if axis.fiscal and ages.min() < 23:  # such a year may end as late as the next November
            ages = ages - ages.min()
        return Development(_columns(ages, step, where), step)
    if short := next(filter(_SHORT_UNIT.search, texts), None):
        raise InputError(f"{where} include {short!r}; give lags in months or whole periods, or give dates")
    lags = [lag(text) for text in interval_ends(texts) or texts]
    if None in lags:
        raise InputError(
            f"{where} include {texts[lags.index(None)]!r}; "
            "expected all lags such as 0, 1, 2 or 12, 24, or all dates"
        )
    values = np.array(lags, dtype=np.float64)
    _count(values.max() // 12, where)
    in_years = bool((values % 1).any())
    if in_years:
        values = np.round(12 * values, 1)
        if (values % 1).any():
            raise InputError(
                f"{where} include {texts[int(np.argmax(values % 1))]!r}, not a whole number of months"
            )
    whole = values.astype(np.int64)
    common = math.gcd(*(whole - whole.min()).tolist()) or int(whole.min()) or 1
    step = next((months for months in (12, 6, 3) if common % months == 0), 1)
    columns = _columns(whole[codes], step, where)
    if len(whole) > 2 and np.diff(np.unique(whole)).min(initial=MAX_PERIODS) > 2 * step:
        warn(
            f"{where} ({', '.join(map(str, np.unique(whole)[:3]))}, …) leave most periods empty. "
            "If they count days or weeks, give them in months, or give dates"
        )
    return Development(columns, step if step > 1 or in_years else None)


def _columns(ages: Indices, step: int, where: str) -> Indices:
    """The first column is at age 0 or within one step of it; a later start leaves columns empty."""
    least = int(ages.min())
    columns = (ages - least) // step + max(-(-least // step) - 1, 0)
    _count(columns.max(), where)
    return columns


def _count(last: float, where: str) -> int:
    if last >= MAX_PERIODS:
        raise InputError(f"{where} span {last + 1:,.0f} periods; the limit is {MAX_PERIODS:,}")
    return int(last) + 1
