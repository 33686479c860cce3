"""Values as text, the same on a terminal and in a report."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from deplife.cli._output.result import Result, Table

_SIGNIFICANT_DIGITS = 6


class TextColumn(NamedTuple):
    header: str
    cells: list[str]
    numeric: bool


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a file cannot steer the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in "\xa0\u202f" else repr(c)[1:-1] for c in text)


def as_text(value: Any, spec: str | None = None) -> str:
    """One value; a missing one is empty."""
    if _is_missing(value):
        return ""
    if _is_flag(value):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real):
        return printable(str(value))
    if spec is None:
        spec = ",d" if isinstance(value, numbers.Integral) else _float_format([float(value)], padded=False)
    if spec.endswith("d") and not isinstance(value, numbers.Integral):
        spec = spec[:-1] + ".0f"
    text = format(value, spec)
    return text.removeprefix("-") if not text.strip("-0.,%") else text


def assumptions_shown(result: Result) -> Mapping[str, object]:
    if not result.rounded:
        return result.assumptions
    long = re.compile(r"(?<![\w./\\])\d+\.\d{7,}(e[-+]\d+)?(?![\w./\\-])")  # and no part of a file's name
    return {
        name: long.sub(lambda x: f"{float(x[0]):.{_SIGNIFICANT_DIGITS}g}", text)
        if isinstance(text, str)
        else text
        for name, text in result.assumptions.items()
    }


def plain_columns(table: Any) -> dict[str, list[Any]]:
    """A DataFrame or a dict of columns as lists, with a DataFrame's meaningful index first."""
    columns = []
    if not isinstance(table, Mapping):
        index = table.index
        if any(index.names) or index.dtype.kind != "i" or list(index) != list(range(len(index))):
            columns = [(name or "", index.get_level_values(i)) for i, name in enumerate(index.names)]
    return {_header(name): list(values) for name, values in [*columns, *table.items()]}


def text_columns(table: Table) -> list[TextColumn]:
    """The table's cells as text, with one number of decimals down each column."""
    formats = {_header(name): spec for name, spec in table.formats.items()}
    columns: list[TextColumn] = []
    for name, values in plain_columns(table.columns).items():
        figures = [v for v in values if isinstance(v, numbers.Real) and not _is_flag(v)]
        spec = formats.get(name)
        if spec is None and all(isinstance(v, numbers.Integral) for v in figures):
            # Years and ages take no thousands separator.
            spec = ",d" if any(abs(float(v)) > 9999 for v in figures) else "d"
        spec = spec or _float_format([float(v) for v in figures], padded=True)
        cells = [as_text(value, spec) for value in values]
        numeric = bool(figures) or (bool(columns) and all(_looks_numeric(cell) for cell in cells))
        columns.append(TextColumn(printable(name.replace("_", " ")), cells, numeric))
    return columns


def _float_format(values: Sequence[float], *, padded: bool) -> str:
    finite = [abs(value) for value in values if math.isfinite(value)]
    largest = max(finite, default=0.0)
    if largest and not 1e-4 <= largest < 1e15:
        return ".3e"
    if all(value.is_integer() for value in finite):
        return ".0f" if padded and largest <= 9999 else ",.0f"
    decimals = max(0, _SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(largest)))
    while decimals and all(round(value, decimals - 1) == round(value, decimals) for value in finite):
        decimals -= 1
    return f",.{decimals}f"


def _header(name: object) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _looks_numeric(cell: str) -> bool:
    return not cell.replace("inf", "").strip("0123456789.,%+-−e() ")


def _is_flag(value: object) -> bool:
    return type(value).__name__ == "bool"  # NumPy's too


def _is_missing(value: Any) -> bool:
    if isinstance(value, numbers.Real):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")
