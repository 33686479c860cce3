"""From a file's labels to rows and columns of a triangle."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Indices
from deplife._base.errors import InputError, warn
from deplife._files.cells.columns import key
from deplife._files.cells.dates import is_date
from deplife._files.reading.table import Column, read_columns
from deplife.io import ReadOptions
from deplife.reserving._triangles import periods
from deplife.reserving._triangles.periods import MAX_PERIODS, PERIODS, Label, Span

_LAG = re.compile(r"(?:[^\W\d]+[ ._-]*){0,3}(\d[\d,. ]*?) ?(?:[^\W\d]+\.?)?")
_INTERVAL = re.compile(r"(?i)(\d{1,3}) ?(?:-|–|to) ?(\d{1,3})(?: ?(?:months?|mths?|m|years?|yrs?))?")
_SHORT_UNIT = re.compile(r"(?i)(?<![a-z])(?:days?|weeks?|wks?)(?![a-z])")
_TOTAL_WORDS = (
    "total totals totale totaal subtotal sum summe gesamt toplam osszesen celkem razem all overall "
    "average mean avg"
)
_TOTALS = frozenset(_TOTAL_WORDS.split())
_SUMMARIES = _TOTALS | {
    "ultimate",
    "ult",
    "latest",
    "premium",
    "ep",
    "ibnr",
    "reserve",
    "reserves",
    "diagonal",
}
_UNITS = {
    1: r"months?|monthly|mths?|mos?|dm|monate?|mois",
    3: r"quarters?|quarterly|qtrs?|q|dq|aq|quartale?|trimestres?",
    6: r"half|halfyears?|semesters?",
    12: r"years?|yrs?|dy",
}


class Origins(NamedTuple):
    rows: Indices  # of each distinct label
    labels: list[Label]  # of every row, with or without data
    first_month: int | None
    months: int | None
    fiscal: bool = False  # years such as 2019/20, whose first month is not told


class Development(NamedTuple):
    columns: Indices  # of each cell
    months: int | None
    ends: Indices | None = None  # each cell's last month, counted from its origin's first, if the labels tell


def words(text: str) -> list[str]:
    """The words of a header or a label, without case or accents."""
    return [key(word) for word in re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200]))]


def is_total(label: object) -> bool:
    """Whether a row or a column is called a total: "All", "2020 total", "Grand Total"."""
    return isinstance(label, str) and len(found := words(label)) < 5 and not _TOTALS.isdisjoint(found)


def unit_of(texts: Sequence[str]) -> int | None:
    """The months in the one period that these headers name, as "development quarter" and "3 months" do."""
    found = {word for text in texts for word in words(text)}
    named = [months for months, form in _UNITS.items() if any(re.fullmatch(form, word) for word in found)]
    return named[0] if len(named) == 1 or named == [6, 12] else None


def strays(headers: Sequence[str]) -> list[str]:
    """The headers with a number that are no development periods like the rest: "Total 2024", "Ult. 120"."""
    summing = [header for header in headers if not _SUMMARIES.isdisjoint(words(header))]
    with_year = [header for header in headers if (lag(header) or 0) > 1800]
    found = {header for odd in (summing, with_year) if 2 * len(odd) < len(headers) for header in odd}
    return [header for header in headers if header in found]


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
    found = intervals if interval_ends(intervals) else list(filter(is_development, headers))
    odd = strays(found)
    return [header for header in found if header not in odd]


def is_development(header: str) -> bool:
    named = lag(header) is not None and not re.match(r"(?i)column \d|unnamed", header)
    return named or periods.spans([header]) is not None or is_date(header, short_years=True)


def dated(texts: Sequence[str], options: ReadOptions, where: str) -> list[Span] | None:
    """Periods or dates in any spelling, Excel's serial numbers included; None for other labels."""
    if found := periods.spans(texts):
        return found
    # A spreadsheet may have written years as 2,012 or 2012.00.
    if found := periods.spans(
        [re.sub(r"^([12])[,. \xa0\u202f']?(\d{3})(?:[.,]0{1,2})?$", r"\1\2", t) for t in texts]
    ):
        return found
    if not all(is_date(text, short_years=True) or re.fullmatch(r"[2-7]\d{4}(\.0+)?", text) for text in texts):
        return None
    try:
        table = read_columns(
            {where: list(texts)},
            [Column(where, "date", between=periods.CENTURY)],
            ReadOptions(date_order=options.date_order),
        )
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return periods.spans(table.dates(where).astype(str).tolist())


def origins(texts: Sequence[str], options: ReadOptions, table: str, stated: int | None = None) -> Origins:
    """`stated` is the months between origins. Dates that lie closer are put in the calendar's periods."""
    where = f"the origins of {table}"
    if spans := dated(_across_century(texts), options, where):
        months, starts = periods.spacing(spans), np.array(periods.starts(spans))
        are_days = all(span.day is not None for span in spans)
        if stated not in (None, months) and stated is not None:
            if spans[0].months > 1 or (stated > months and not are_days):
                advice = f"; read them so, and coarsen to a {PERIODS[stated]}" * (stated > months)
                raise InputError(
                    f"period is {PERIODS[stated]!r}, but {table} has origins by {PERIODS[months]}{advice}"
                )
            starts = starts // stated * stated if stated > months else np.array(periods.starts(spans, stated))
            months = stated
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


def before_start(
    texts: Sequence[str], codes: Indices, rows: Indices, axis: Origins, options: ReadOptions, table: str
) -> NDArray[np.bool_]:
    """The cells whose valuation is earlier than their origin."""
    spans = dated(texts, options, f"the development periods of {table}")
    if not spans or axis.first_month is None or axis.months is None:
        return np.zeros(len(codes), np.bool_)
    last_months = np.array([span.first + span.months - 1 for span in spans])
    early: NDArray[np.bool_] = last_months[codes] < axis.first_month + rows * axis.months
    return early


def development(
    texts: Sequence[str],
    codes: Indices,
    rows: Indices,
    axis: Origins,
    options: ReadOptions,
    table: str,
    stated: int | None = None,
) -> Development:
    """Each cell's column, from the code of its label among `texts` and the row of its origin.

    `stated` is the months between columns.
    """
    used, codes = np.unique(codes, return_inverse=True)
    where = f"the development periods of {table}"
    if spans := dated(texts, options, where):
        return _by_date([spans[k] for k in used], [texts[k] for k in used], codes, rows, axis, table, stated)
    return _by_lag(texts, used[codes], where, stated)


def _by_date(
    spans: Sequence[Span],
    texts: Sequence[str],
    codes: Indices,
    rows: Indices,
    axis: Origins,
    table: str,
    stated: int | None,
) -> Development:
    where = f"the development periods of {table}"
    if axis.first_month is None or axis.months is None:
        raise InputError(
            f"{where} are dates, so the origins must be too, not {axis.labels[0]!r}. If the origins run "
            "across the table, transpose it"
        )
    ages = np.array([span.first for span in spans])[codes] - axis.first_month - rows * axis.months
    ends = ages + np.array([span.months - 1 for span in spans])[codes]
    if (ends < 0).any():
        k = int(np.argmin(ends))
        raise InputError(
            f"{table}: origin {axis.labels[rows[k]]} has an amount at {texts[codes[k]]}, before it began"
        )
    # Valuations such as 2022Q4, 2023Q4 and 2024Q4 are a year apart.
    marks = [Span(span.first, 1) for span in spans] if len(spans) > 2 else spans
    step = min(periods.spacing(marks), axis.months)
    if stated is not None and stated != step:
        if stated < min(span.months for span in spans):
            raise InputError(f"development_period is {PERIODS[stated]!r}, but {where} include {texts[0]!r}")
        _count(ends.max() // stated, where)
        return Development(ends // stated, stated, ends)
    if axis.fiscal and ages.min() < 23:  # such a year may end as late as the next November
        ages = ages - ages.min()
    return Development(_columns(ages, step, where), step, ends)


def _by_lag(texts: Sequence[str], codes: Indices, where: str, stated: int | None) -> Development:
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
    if stated is not None and 1 < step != stated:
        if step % stated:
            raise InputError(f"development_period is {PERIODS[stated]!r}, but {where} step by {step} months")
        step = stated
    columns = _columns(whole[codes], step, where)
    is_sparse = len(whole) > 2 and np.diff(np.unique(whole)).min(initial=MAX_PERIODS) > 2 * step
    if is_sparse and not np.isin([12, 24], whole).all():
        warn(
            f"{where} ({', '.join(map(str, np.unique(whole)[:3]))}, …) leave most periods empty. "
            "If they count days or weeks, give them in months, or give dates"
        )
    if step == 1 and not in_years:
        return Development(columns, stated)
    return Development(columns, step, whole[codes] - 1 + step * (whole.min() == 0))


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
