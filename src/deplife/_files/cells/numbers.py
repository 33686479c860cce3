"""Numbers as people write them: 1,234.5, 1.234,5, 1 234,5, (120), 3% and €12. A whole column at a time."""

import re
from collections.abc import Callable
from functools import cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from deplife._base.checks import Floats
from deplife._base.lazy import pc
from deplife._files import arrow
from deplife._files.arrow import Mask
from deplife._files.cells import forms
from deplife._files.cells.cells import SPACES, trimmed

Mark: TypeAlias = Literal[".", ","]

_CURRENCY_SIGNS = "$€£¥₺₹₽₩₪"
CURRENCY_NAMES = (
    *("TL", "TRY", "Ft", "HUF", "Kč", "CZK", "zł", "PLN", "lei", "RON", "kr", "SEK", "NOK", "DKK"),
    *("EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "JPY", "CNY", "INR", "ZAR"),
)
_CURRENCIES = (*_CURRENCY_SIGNS, "US$", "CA$", "C$", "A$", "R$", *CURRENCY_NAMES)
_CODES = {"$": "USD", "€": "EUR", "£": "GBP", "₺": "TRY", "TL": "TRY", "Ft": "HUF", "Kč": "CZK", "zł": "PLN"}
_GROUP_SPACES = " \xa0\u2009\u202f"
_MINUS = "-−–"
_DECORATION = "".join(sorted(set("".join(_CURRENCIES) + SPACES + _MINUS + "+()%'")))
_CURRENCY_WORDS = {name.rstrip("$") for name in _CURRENCIES}
_OUTLINE = re.compile(f"([^0-9]*)[0-9][0-9.,'’{_GROUP_SPACES}]*+(?:[eE][-+]?[0-9]+)?([^0-9]*)")
_PLAIN = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")


class Evidence(NamedTuple):
    """How many cells fit only one reading, how many only the other, and the first that fits both."""

    for_first: int
    for_second: int
    first_doubtful: int | None


def parse(text: pa.Array, decimal: Callable[[], Mark]) -> tuple[Floats, Mask | None]:
    """The numbers in `text`, NaN where there is none, and which were written with a % sign.

    `decimal` gives the column's decimal mark. It is called only if a point or a comma occurs.
    """
    data = bytes(arrow.to_parts(text)[1])
    mark = decimal() if b"." in data or b"," in data else "."
    if (plain := forms.read(text, mark)) is not None:
        return arrow.to_numpy(plain, np.float64, missing=np.nan), None
    return _parse_decorated(text, data.translate(None, b"0123456789" + mark.encode()), mark)


def evidence(text: pa.Array) -> Evidence:
    """What `text` shows of its decimal mark: a point first, a comma second."""
    data = bytes(arrow.to_parts(text)[1])
    if b"." not in data and b"," not in data:
        return Evidence(0, 0, None)
    if (with_point := forms.fits(text, ".")) != forms.fits(text, ","):
        return Evidence(int(with_point), int(not with_point), None)
    text = trimmed(text)
    point, comma = (_matches(text, _pattern(mark)) for mark in ".,")
    doubtful = point & comma & _matches(text, "[.,]")
    first = int(doubtful.argmax()) if doubtful.any() else None
    return Evidence(int((point & ~comma).sum()), int((comma & ~point).sum()), first)


def currencies(text: pa.Array) -> set[str]:
    """The currencies that are written beside the numbers, each by its code."""
    extras = bytes(arrow.to_parts(text)[1]).translate(None, b"0123456789., -")
    return (
        {_CODES.get(name, name) for name in (*_CURRENCY_SIGNS, *CURRENCY_NAMES) if name.encode() in extras}
        if extras
        else set()
    )


def is_number(cell: str) -> bool:
    """Whether one cell is a number, with either decimal mark."""
    # The outline settles most cells, and spares a small job the compiling of the whole pattern.
    cell = cell.strip(SPACES)
    if len(cell) >= 400 or not (outline := _OUTLINE.fullmatch(cell)):
        return False
    if _PLAIN.fullmatch(cell):
        return True
    words = re.findall(r"[^\W\d_]+", f"{outline[1]} {outline[2]}")
    return _CURRENCY_WORDS.issuperset(words) and _either_mark().match(cell) is not None


def _parse_decorated(text: pa.Array, extras: bytes, mark: str) -> tuple[Floats, Mask | None]:
    """`extras` are the column's bytes other than digits and `mark`. Only the steps that they call for run."""

    def occurs(characters: str) -> bool:
        return any(character.encode() in extras for character in characters)

    other = "," if mark == "." else "."
    bare = not extras.strip(b".,")
    text = text if bare else trimmed(text)
    valid = _matches(text, _pattern(mark))
    digits = text if bare else pc.utf8_trim(text, _DECORATION)
    for separator in _GROUP_SPACES + "'’":
        if occurs(separator):
            digits = pc.replace_substring(digits, separator, "")
    percent = _matches(text, "%") if occurs("%") else None
    if percent is not None:
        # Moving the point in the text keeps 3.3% equal to 0.033 in the last bit.
        suffix = pc.if_else(arrow.from_numpy(percent), arrow.string("e-2"), arrow.string(""))
        digits = pc.binary_join_element_wise(digits, suffix, arrow.string(""))
    offsets, view = arrow.to_parts(digits)
    if occurs(other):
        offsets = offsets - np.searchsorted(
            np.flatnonzero(np.frombuffer(view, np.uint8) == ord(other)), offsets
        )
    plain = bytes(view).translate(bytes.maketrans(b",", b"."), other.encode())
    figures = arrow.from_parts(offsets.astype(np.int32), plain, valid).cast(pa.float64())
    values = arrow.to_numpy(figures, np.float64, missing=np.nan)
    if occurs(_MINUS + "("):
        values = np.where(_matches(text, f"^[^0-9]*[{_MINUS}(]|-$"), -values, values)
    return values, percent


def _matches(text: pa.Array, pattern: str) -> Mask:
    return arrow.to_mask(pc.match_substring_regex(text, pattern))


@cache
def _pattern(mark: str) -> str:
    """Every spelling of a number with this decimal mark, in the syntax that RE2 and Python share."""
    separators = ("," if mark == "." else "[.]", f"[{_GROUP_SPACES}]", "['’]")
    wholes = ["[0-9]+", *(f"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+" for separator in separators)]
    if mark == ".":
        wholes.append("[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # lakhs and crores
    digits = f"(?:(?:{'|'.join(wholes)})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
    gap, sign = f"[{_GROUP_SPACES}]*", f"[{_MINUS}+]"
    unit = f"(?:{'|'.join(map(re.escape, _CURRENCIES))}|%)"
    amount = f"(?:{unit}{gap}{digits}|{digits}(?:{gap}{unit})?)"
    spellings = (
        f"(?:{sign}{gap})?(?:{amount}|{digits}[eE][-+]?[0-9]+)",
        f"{unit}{gap}(?:{sign}{gap}{digits}|[(]{digits}[)])",
        f"[(]{gap}{amount}{gap}[)]|[(]{digits}[)]{gap}{unit}",
        f"{amount}-",
    )
    return f"^'?(?:{'|'.join(spellings)})$"


@cache
def _either_mark() -> re.Pattern[str]:
    return re.compile(f"{_pattern('.')}|{_pattern(',')}")
