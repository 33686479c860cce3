"""Columns of cells as a file holds them, before they are read as numbers, dates or words.

Such a column is an Arrow array of strings, numbers, booleans or dates, or a dictionary of those. Where a
workbook or a list mixes numbers with text, it is a struct of the two.
"""

import datetime
import decimal
import json
import numbers
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from deplife._base.lazy import pc
from deplife._files import arrow
from deplife._files.arrow import Mask

SPACES = " \t\r\n\xa0\u2007\u2009\u202f\u200b\u200e\u200f\u3000\ufeff"
# How statistics packages and databases write an empty cell. Excel's #N/A is a failed formula instead.
NO_VALUE = ("", "NA", "N/A", "n/a", "NaN", "nan", "NaT", "<NA>", "NULL", "null", "None", "\\N")
MIXED = pa.struct([("number", pa.float64()), ("text", pa.string())])

_WHOLE_AS_FLOAT = re.compile(r"[0-9]{1,9}\.0|[0-9]\.[0-9]+[eE]\+0[0-9]")


def from_objects(values: Sequence[Any]) -> pa.Array:
    """Python objects of any kinds as a struct of numbers and text."""
    kinds = set(map(type, values))
    if kinds <= {float}:
        figures, texts = np.array(values, np.float64), pa.nulls(len(values), pa.string())
    elif kinds <= {str}:
        figures, texts = np.full(len(values), np.nan), arrow.strings(values)
    else:
        numeric = {k for k in kinds if issubclass(k, numbers.Real | decimal.Decimal)} - {bool}
        # A double would drop digits from a long whole number, which is likely an identifier.
        exact = [type(v) in numeric and not _is_long(v) for v in values]
        figures = np.array(
            [v if is_number else np.nan for v, is_number in zip(values, exact, strict=True)], float
        )
        texts = arrow.strings(["" if n else object_text(v) for v, n in zip(values, exact, strict=True)])
    return pa.StructArray.from_arrays([arrow.from_numpy(figures), texts], fields=list(MIXED))


def _is_long(number: Any) -> bool:
    whole = isinstance(number, int) or (isinstance(number, decimal.Decimal) and number.is_finite())
    return whole and bool(abs(number) > 2**53)


def object_text(value: object) -> str:
    """A cell as it would be typed."""
    if isinstance(value, str):
        return value
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else str(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def standard(cells: pa.Array) -> pa.Array:
    """`cells` in one of the few types that the parsers know."""
    kind = cells.type
    if pa.types.is_dictionary(kind):
        return pa.DictionaryArray.from_arrays(
            cells.indices.cast(pa.int32()), standard(cells.dictionary), safe=False
        )
    if kind == MIXED:
        figures, text = cells.field("number"), cells.field("text")
        return figures if arrow.no_text(text).all() else text if is_empty(figures).all() else cells
    if pa.types.is_timestamp(kind):
        return (pc.local_timestamp(cells) if kind.tz else cells).cast(pa.date32(), safe=False)
    if pa.types.is_date(kind):
        return cells.cast(pa.date32(), safe=False)
    if pa.types.is_floating(kind):
        return cells.cast(pa.float64())
    if pa.types.is_decimal(kind):
        digits = cells.cast(pa.string())  # the direct cast is not correctly rounded
        if kind.precision - kind.scale > 15:
            whole = pc.replace_substring_regex(digits, r"\.0*$", "")
            if pc.any(pc.match_substring_regex(whole, r"^\d{16,}$")).as_py():  # too long for a double
                return whole
        return digits.cast(pa.float64())
    if pa.types.is_duration(kind):
        seconds = cells.cast(pa.duration("s"), safe=False).cast(pa.int64())
        days = as_text(
            arrow.from_numpy((arrow.to_numpy(seconds, np.int64, missing=np.nan) / 86_400).round(2))
        )
        return pc.binary_join_element_wise(days, arrow.string("days"), arrow.string(" "))
    if getattr(kind, "extension_name", "") == "pandas.period":
        return periods(cells.storage, kind.__arrow_ext_serialize__())
    if kind in (pa.string(), pa.bool_()) or pa.types.is_integer(kind):
        return cells
    try:
        return cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return arrow.strings([object_text(value) for value in cells.to_pylist()])


def periods(ordinals: pa.Array, settings: bytes) -> pa.Array:
    """pandas' periods as text, from the numbers and the settings by which Arrow and Parquet keep them."""
    import pandas as pd

    numbers = arrow.to_numpy(ordinals, np.int64, missing=np.iinfo(np.int64).min)
    kind = pd.PeriodDtype(json.loads(settings)["freq"])
    return arrow.strings([object_text(period) for period in pd.arrays.PeriodArray(numbers, dtype=kind)])


def recoded(cells: pa.Array, codes: Mapping[str, str]) -> pa.Array:
    """`cells` as text, with each code replaced by what it stands for."""

    def plain(code: str) -> str:
        return re.sub(r"^0+(?=\d+$)", "", label_key(tidy(code)))

    meanings = {plain(code): meaning for code, meaning in codes.items()}
    encoded = pc.fill_null(as_text(cells), arrow.string("")).dictionary_encode()
    texts = [codes.get(text, meanings.get(plain(text), text)) for text in encoded.dictionary.to_pylist()]
    return arrow.strings(texts).take(encoded.indices)


def split(cells: pa.Array) -> tuple[pa.Array | None, pa.Array | None]:
    """The cells that are stored as numbers, as doubles, and the others, as text. None stands for no cells."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if cells.type == MIXED:
        return cells.field("number"), cells.field("text")
    if cells.type == pa.float64():
        return cells, None
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        return cells.cast(pa.float64(), safe=False), None
    return None, as_text(cells)


def as_text(cells: pa.Array) -> pa.Array:
    """Every cell as a string; 123.0 is "123"."""
    if cells.type == pa.string():
        return cells
    if pa.types.is_dictionary(cells.type):
        return as_text(cells.dictionary).take(cells.indices)
    if cells.type == MIXED:
        return pc.coalesce(as_text(cells.field("number")), cells.field("text"))
    if not pa.types.is_floating(cells.type):
        return cells.cast(pa.string())
    values = arrow.to_numpy(cells, np.float64, missing=np.nan)
    whole = (np.abs(values) < 2**63) & (values == np.rint(values))
    digits = arrow.from_numpy(np.where(whole, values, 0).astype(np.int64), whole).cast(pa.string())
    return pc.coalesce(digits, arrow.from_numpy(values, ~(whole | np.isnan(values))).cast(pa.string()))


def no_value(text: pa.Array) -> Mask:
    """Which strings are missing, empty or a word for nothing."""
    offsets, _ = arrow.to_parts(text)
    nothing = arrow.no_text(text)
    if (short := np.flatnonzero(~nothing & (np.diff(offsets) <= max(map(len, NO_VALUE))))).size:
        nothing[short] = [word in NO_VALUE for word in text.take(arrow.from_numpy(short)).to_pylist()]
    return nothing


def tidy(label: str) -> str:
    """A header or a label in its usual form: accents composed, and 2012.0 or 2.012E+03 as 2012."""
    label = unicodedata.normalize("NFC", label.strip(SPACES))
    if _WHOLE_AS_FLOAT.fullmatch(label) and float(label).is_integer():
        return str(int(float(label)))
    return label


def label_key(label: str) -> str:
    """What two spellings of one label share: "Motor", "motor" and "motor." are one line of business."""
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".")


def trimmed(text: pa.Array) -> pa.Array:
    return pc.utf8_trim(text, SPACES)


def filled(cells: pa.Array) -> list[str]:
    """The cells that hold a value, as text."""
    return [text for text in trimmed(as_text(cells)).to_pylist() if text and text not in NO_VALUE]


def is_empty(cells: pa.Array) -> Mask:
    """Which cells hold nothing but spaces."""
    if pa.types.is_floating(cells.type):
        missing: Mask = np.isnan(arrow.to_numpy(cells, np.float64, missing=np.nan))
        return missing
    return arrow.no_text(trimmed(as_text(cells)))
