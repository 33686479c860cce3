"""Labels of origins and valuations, as months counted from January of year 0."""

import datetime
import numbers
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from deplife._base.errors import InputError
from deplife._saved import saved

Label: TypeAlias = int | str

MAX_PERIODS = 1200
DAY = np.timedelta64(1, "D")
EPOCH = 12 * 1970  # NumPy's first month
MONTHS = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
PERIODS = {months: name for name, months in MONTHS.items()}

_YEAR = r"(?:[a-z]y ?)?(?P<year>1[89]\d\d|2[0-2]\d\d)"
_SHORT_YEAR = r"'?(?P<year>\d\d)"
_CENTURY_TURNS = 60  # two-digit years run from 1960 to 2059
CENTURY = datetime.date(1900 + _CENTURY_TURNS, 1, 1), datetime.date(1999 + _CENTURY_TURNS, 12, 31)
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_GAP = r"[-/._ ]?"
_FORMS = [
    (re.compile(pattern), months)
    for pattern, months in (
        (rf"{_YEAR}(?:\.0)?", 12),
        (rf"{_YEAR}{_GAP}q(?P<part>[1-4])", 3),
        (rf"q(?P<part>[1-4]){_GAP}{_YEAR}", 3),
        (rf"(?P<part>[1-4])q{_GAP}{_YEAR}", 3),
        (rf"{_YEAR}(?P<part>[1-4])", 3),
        (rf"{_SHORT_YEAR}{_GAP}q(?P<part>[1-4])", 3),
        (rf"q(?P<part>[1-4])[-/._ ']{_SHORT_YEAR}", 3),
        (rf"(?P<part>[1-4])q{_GAP}{_SHORT_YEAR}", 3),
        (rf"{_SHORT_YEAR}{_GAP}h(?P<part>[12])", 6),
        (rf"h(?P<part>[12])[-/._ ']{_SHORT_YEAR}", 6),
        (rf"(?P<part>{'|'.join(_MONTH_NAMES)})[a-z]*{_GAP}{_SHORT_YEAR}", 1),
        (rf"{_YEAR}{_GAP}[hs](?P<part>[12])", 6),
        (rf"[hs](?P<part>[12]){_GAP}{_YEAR}", 6),
        (rf"{_YEAR}{_GAP}m?(?P<part>0[1-9]|1[0-2])", 1),
        (rf"(?P<part>0?[1-9]|1[0-2])[-/.]{_YEAR}", 1),
        (rf"(?P<part>{'|'.join(_MONTH_NAMES)})[a-z]*{_GAP}{_YEAR}", 1),
        (rf"{_YEAR}[-/.]?(?P<part>0[1-9]|1[0-2])[-/.]?(?P<day>[0-3]\d)(?:[ t][\d:.]+z?)?", 1),
    )
]
_SPLIT_YEAR = re.compile(rf"{_YEAR}[-/](?P<next>\d\d|\d{{4}})")


@saved
class Span(NamedTuple):
    """The months that a label names. A date names its own month."""

    first: int
    months: int
    day: int | None = None


def full_year(year: int) -> int:
    return year if year >= 100 else year + (1900 if year >= _CENTURY_TURNS else 2000)


def _span(text: str) -> Span | None:
    for pattern, months in _FORMS:
        if match := pattern.fullmatch(text):
            found = match.groupdict()
            part = found.get("part", "1")
            number = _MONTH_NAMES.index(part) if part in _MONTH_NAMES else int(part) - 1
            day = int(found["day"]) if "day" in found else None
            return Span(12 * full_year(int(found["year"])) + number * months, months, day)
    return None


def fiscal_years(texts: Sequence[str]) -> list[int] | None:
    """The first years of labels such as 2019/20, if all are of that form."""
    split = [match for text in texts if (match := _SPLIT_YEAR.fullmatch(text.strip().lower()))]
    if len(split) == len(texts) and all((int(m["year"]) + 1 - int(m["next"])) % 100 == 0 for m in split):
        return [int(match["year"]) for match in split]
    return None


def spans(labels: Sequence[object]) -> list[Span] | None:
    """What each label stands for, or None unless all are years, quarters, months or dates."""
    texts = [str(label).strip().lower() for label in labels]
    if years := fiscal_years(texts):
        return [Span(12 * year, 12) for year in years]
    found = [span for text in texts if (span := _span(text))]
    return found if len(found) == len(texts) else None


def spacing(found: Sequence[Span]) -> int:
    """The longest of a year, half-year, quarter and month that fits between all of these."""
    named = min(span.months for span in found)
    longest = named if named > 1 else 12
    return max(n for n in PERIODS if n <= longest and all((s.first - found[0].first) % n == 0 for s in found))


def starts(found: Sequence[Span], months: int | None = None) -> list[int]:
    """The month in which each period begins. Dates from the 28th of a month on are the ends of periods."""
    at_end = all(span.day is not None and span.day >= 28 for span in found)
    shift = at_end * ((months or spacing(found)) - 1)
    return [span.first - shift for span in found]


def label(first: int, months: int) -> Label:
    """The name of a period. One that is out of step with the calendar goes by its first month."""
    year, month = divmod(first, 12)
    if months == 1 or month % months:
        return f"{year}-{month + 1:02}"
    return year if months == 12 else f"{year}{'H' if months == 6 else 'Q'}{month // months + 1}"


def last_day(valuation: object) -> np.datetime64:
    """The day of a valuation, which may be given as a date, or as the period that it ends."""
    found = spans([as_label(valuation)])
    if found and found[0].day is None:
        return first_day(found[0].first + found[0].months) - DAY
    if found:
        day = first_day(found[0].first) + ((found[0].day or 0) - 1) * DAY
        if month_of(day) == found[0].first:
            return day
    raise InputError(
        f"valuation is {valuation!r}; expected a date such as 2024-12-31, or a period such as 2024Q4"
    )


def first_day(month: int) -> np.datetime64:
    day: np.datetime64 = np.datetime64(month - EPOCH, "M").astype("datetime64[D]")
    return day


def month_of(days: Any) -> Any:
    return days.astype("datetime64[M]").astype(np.int64) + EPOCH


def months_by_day(first: np.datetime64, last: np.datetime64) -> Any:
    """`month_of` every day from `first` to `last`, with the calendar consulted once a month."""
    months = np.arange(month_of(first), month_of(last) + 2)
    bounds = (months - EPOCH).astype("datetime64[M]").astype("datetime64[D]")
    bounds[0], bounds[-1] = first, last + DAY
    return np.repeat(months[:-1], np.diff(bounds).astype(np.int64))


def as_label(origin: object) -> Label:
    if isinstance(origin, numbers.Real) and float(origin).is_integer():
        return int(float(origin))
    return str(origin).removesuffix(" 00:00:00")


def places(wanted: Sequence[Label], origins: Sequence[Label]) -> dict[str, list[int | None]]:
    """The row of each label among the origins, however it is spelt: "2020", AY2020, or a date within it.

    Where years do not start in January, a bare year may be that in which an origin "starts" or "ends", and
    the rows are given for both readings. Otherwise there is one, under "".
    """
    by_text = {str(origin).strip().lower(): row for row, origin in enumerate(origins)}
    rows = [by_text.get(str(one).strip().lower()) for one in wanted]
    if None not in rows or (dated := spans(origins)) is None:
        return {"": rows}
    months, firsts = spacing(dated), starts(dated)
    by_month = {first + k: row for row, first in enumerate(firsts) for k in range(months)}
    together, offset, by_end = spans(wanted), firsts[0] % months, rows.copy()
    for k, one in enumerate(wanted):
        found = together[k : k + 1] if together else spans([one])
        if rows[k] is not None or not found:
            continue
        if found[0].day is not None or (found[0].months == months and not offset):
            rows[k] = by_end[k] = by_month.get(found[0].first)
        elif found[0].months == months == 12:
            rows[k] = by_month.get(found[0].first + offset)
            by_end[k] = rows[k] if fiscal_years([str(one)]) else by_month.get(found[0].first)
    return {"": rows} if rows == by_end else {"starts": rows, "ends": by_end}


def either_year(origin: Label) -> str:
    """The doubt about bare years that fit both readings of `places`, with one origin as its example."""
    year = starts(spans([origin]) or [])[0] // 12
    return (
        f"its years could be those in which the origins start or end. They are taken as the first, so {year} "
        f"is origin {origin}. Write them as {origin} or {year}/{(year + 1) % 100:02}"
    )
