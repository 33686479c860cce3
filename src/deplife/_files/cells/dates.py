"""Dates as people write them: ISO, day or month first, with month names, or as Excel's serial numbers."""

import datetime
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._files import arrow
from deplife._files.cells import forms
from deplife._files.cells.cells import SPACES
from deplife._files.cells.columns import key
from deplife._files.cells.numbers import Evidence

Dates: TypeAlias = NDArray[np.datetime64]
Order: TypeAlias = Literal["dmy", "mdy"]
Span: TypeAlias = tuple[datetime.date, datetime.date]

_NO_DATE = np.iinfo(np.int64).min
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = -25569  # 30 December 1899
_LAST_SERIAL = 109_574  # 31 December 2199
_YEARS = range(1000, 2201)
_ANY_CENTURY = (datetime.date(2000, 1, 1), datetime.date(2099, 12, 31))
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık",
    "január február március április május június július augusztus szeptember október november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
_TIME = re.compile(
    r"(?:T|,?\s+|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AaPp][Mm])?\s*(?:Z|UTC|[-+]\d\d:?\d\d)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+", re.IGNORECASE)
_NUMERIC = re.compile(r"([0-9]{1,4})([-/. ]) ?([0-9]{1,2})\2 ?([0-9]{1,4})\.?")
_SERIAL = re.compile(r"[0-9]{1,8}(?:[.,][0-9]+)?")


class _Readings(NamedTuple):
    """A cell's days since 1970 if the day comes first, and if the month does."""

    day_first: int
    month_first: int


def from_arrow(dates: pa.Array) -> Dates:
    days = arrow.to_numpy(dates, np.int32, missing=0).astype(np.int64)
    if dates.null_count:
        days[arrow.to_mask(dates.is_null())] = _NO_DATE
    return days.view("datetime64[D]")


def from_numbers(numbers: Floats) -> Dates:
    """Excel's serial numbers, and 20240131. Numbers that could all be years are not days of 1905."""
    days = np.full(len(numbers), _NO_DATE)
    serial = (numbers >= 61) & (numbers <= _LAST_SERIAL)  # Excel's calendar is wrong before 1 March 1900
    if (numbers[serial] >= _YEARS.stop).any():
        days[serial] = np.floor(numbers[serial]) + _EXCEL_EPOCH
    packed = (numbers >= 1e7) & (numbers < 1e8) & (numbers == np.rint(numbers))
    distinct, where = np.unique(numbers[packed].astype(np.int64), return_inverse=True)
    unpacked = [_days(n // 10000, n // 100 % 100, n % 100) for n in distinct.tolist()]
    days[packed] = np.array(unpacked, np.int64)[where]
    return days.view("datetime64[D]")


def parse(text: pa.Array, order: Callable[[], Order], between: Span | None = None) -> Dates:
    """The dates in `text`, NaT where there is none. `order` is called only if the order matters."""
    if (iso := forms.read(text, "ymd")) is not None:
        return from_arrow(iso)
    cells, codes, readings = _distinct(text, between)
    month_first = (readings[:, 0] != readings[:, 1]).any() and order() == "mdy"
    days = readings[:, int(month_first)].copy()
    unread = np.flatnonzero(days == _NO_DATE)
    serials = [cells[i].strip(SPACES) for i in unread]
    numbers = [float(cell.replace(",", ".")) if _SERIAL.fullmatch(cell) else np.nan for cell in serials]
    days[unread] = from_numbers(np.array(numbers, np.float64)).view(np.int64)
    return days[codes].view("datetime64[D]")


def evidence(text: pa.Array) -> Evidence:
    """How many cells can be read only day first, only month first, and the first that fits both."""
    _, codes, readings = _distinct(text, _ANY_CENTURY)
    day, month = (readings != _NO_DATE).T
    doubtful = (day & month & (readings[:, 0] != readings[:, 1]))[codes]
    first = int(doubtful.argmax()) if doubtful.any() else None
    return Evidence(int((day & ~month)[codes].sum()), int((month & ~day)[codes].sum()), first)


def is_date(cell: str, *, short_years: bool = False) -> bool:
    return _read(cell, _ANY_CENTURY if short_years else None) != (_NO_DATE, _NO_DATE)


def is_impossible(cell: str) -> bool:
    """Whether a cell that is no date is written as one with its whole year, such as 31/02/1950."""
    cell = _TIME.sub("", cell.strip(SPACES + "'")[:80])
    figures = re.findall(r"[0-9]+", cell)
    if not any(len(figure) == 4 and int(figure) >= _YEARS.start for figure in figures):
        return False
    return is_date(re.sub(r"(?<![0-9])[0-9]{1,2}(?![0-9])", "1", cell))


def _distinct(text: pa.Array, between: Span | None) -> tuple[list[str], NDArray[np.int32], NDArray[np.int64]]:
    """A century has few days, so each spelling is read once."""
    encoded = text.dictionary_encode(null_encoding="encode")
    cells = [cell or "" for cell in encoded.dictionary.to_pylist()]
    readings = np.fromiter((day for cell in cells for day in _read(cell, between)), np.int64, 2 * len(cells))
    return cells, arrow.to_numpy(encoded.indices, np.int32, missing=0), readings.reshape(-1, 2)


@lru_cache(maxsize=1 << 16)
def _read(cell: str, between: Span | None) -> _Readings:
    cell = cell.strip(SPACES + "'").replace("\xa0", " ").replace("\u202f", " ") if len(cell) < 80 else ""
    if ":" in cell:
        cell = _TIME.sub("", cell)
    if match := _NUMERIC.fullmatch(cell):
        first, second, third = int(match[1]), int(match[3]), int(match[4])
        if len(match[1]) == 4:
            return _Readings(*[_days(first, second, third)] * 2)
        return _Readings(_dated(match[4], second, first, between), _dated(match[4], first, second, between))
    return _Readings(*[_with_month_name(cell, between)] * 2)


def _with_month_name(cell: str, between: Span | None) -> int:
    cell = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b", "", _WEEKDAY.sub("", cell))
    words = re.findall(r"[^\W\d_]+", cell)
    figures = sorted(re.findall(r"[0-9]+", cell), key=len)
    if len(words) != 1 or len(figures) != 2 or len(figures[0]) > 2:
        return _NO_DATE
    return _dated(figures[1], _month(words[0]), int(figures[0]), between)


def _dated(year: str, month: int, day: int, between: Span | None) -> int:
    """A year of two digits is read only if just one century puts the date `between` the limits."""
    if len(year) != 2 or between is None:
        return _days(int(year), month, day)
    first, last = (limit.toordinal() - _EPOCH for limit in between)
    dates = (_days(100 * century + int(year), month, day) for century in range(17, 22))
    fitting = [date for date in dates if first <= date <= last]
    return fitting[0] if len(fitting) == 1 else _NO_DATE


@lru_cache(maxsize=256)
def _month(word: str) -> int:
    """The month whose name starts with `word` in any of the languages, or 0."""
    start = key(word)
    months = {
        number
        for names in _MONTH_NAMES
        for number, name in enumerate(names.split(), 1)
        if len(start) >= 3 and key(name).startswith(start)
    }
    return months.pop() if len(months) == 1 else 0


def _days(year: int, month: int, day: int) -> int:
    try:
        return datetime.date(year, month, day).toordinal() - _EPOCH if year >= _YEARS.start else _NO_DATE
    except (ValueError, OverflowError):
        return _NO_DATE
