"""The choices that settle how a file is read."""

import codecs
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from fnmatch import fnmatchcase
from typing import Any

from deplife._base.errors import InputError, suggestion

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_DATE_ORDERS = {"dmy": "dmy", "mdy": "mdy"}
_FATES = {"keep": "keep", "drop": "drop"}
_UNIT_SPELLINGS = {
    **dict.fromkeys(("%", "per_cent", "pct"), "percent"),
    **dict.fromkeys(("bp", "bps"), "basis_points"),
    **dict.fromkeys(("decimal", "plain"), "fraction"),
    **dict.fromkeys(("annual", "yearly", "per_annum"), "per_year"),
    **{"monthly": "per_month", "weekly": "per_week", "quarterly": "per_quarter", "units": "ones"},
    **{"per_thousand": "per_mille", "pence": "cents"},
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a table. Whatever is left as None is worked out from the file.

    Attributes:
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: A text file's encoding, such as "cp1254".
        separator: The character between cells; " " stands for any run of spaces.
        decimal: The decimal mark, "." or ",".
        date_order: "dmy" if 01/02/2024 is in February, "mdy" if it is in January.
        columns: For each column that deplife would not recognise, its header: {"amount": "Pension"}.
        rejects: A file for bad rows. With it they are set aside; without it they are an error.
        ignore: Headers of columns to leave; "*" stands for all that are not read.
        units: What a column's figures are in: {"y_only": "percent", "amount": "thousands per_month"}.
        codes: What a column's codes stand for: {"sex_x": {1: "M", 2: "F"}}.
        hidden: "keep" or "drop" the rows that a workbook hides.
        totals: "keep" or "drop" the rows that look like totals.
        pattern: Which files of a folder are data, such as "part-*".

    >>> io.write({"age": [60], "Pension": [250], "Salary": [0]}, "book.csv")
    >>> options = io.ReadOptions(columns={"amount": "Pension"}, units={"amount": "per_month"}, ignore="*")
    >>> io.read("book.csv", options=options)["amount"].tolist()
    [3000.0]
    """

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    rejects: str | os.PathLike[str] | None = None
    ignore: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict, hash=False)
    codes: Mapping[str, Mapping[Any, Any]] = field(default_factory=dict, hash=False)
    hidden: str | None = None
    totals: str | None = None
    pattern: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.pattern, str | None) or self.pattern == "":
            raise InputError(f"pattern is {self.pattern!r}; expected text such as 'part-*.parquet'")
        tidy = {
            "encoding": _encoding(self.encoding),
            "separator": _separator(self.separator),
            "decimal": _one_of("decimal", self.decimal, _DECIMALS, "'.' or ','"),
            "date_order": _one_of("the date order", self.date_order, _DATE_ORDERS, "'dmy' or 'mdy'"),
            "columns": {name: str(header) for name, header in _items("columns", self.columns, "headers")},
            "ignore": _headers(self.ignore),
            "units": {name: _units(name, unit) for name, unit in _items("units", self.units, "units")},
            "codes": {name: _codes(name, codes) for name, codes in _items("codes", self.codes, "codes")},
            "hidden": _one_of("hidden", self.hidden, _FATES, "'keep' or 'drop'"),
            "totals": _one_of("totals", self.totals, _FATES, "'keep' or 'drop'"),
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"units": {}, "codes": {}} | state)


def given(options: ReadOptions | None) -> dict[str, Any]:
    """The fields that are set."""
    if not isinstance(options, ReadOptions | None):
        raise InputError(f"options is a {type(options).__name__}; expected a deplife.io.ReadOptions")
    values = {own.name: getattr(options, own.name) for own in fields(options)} if options else {}
    return {name: value for name, value in values.items() if value not in (None, (), {})}


def merged(written: ReadOptions | None, asked: ReadOptions | None) -> ReadOptions:
    """The options of a basis or model file, with those of the call or the command line on top."""
    under, over = given(written), given(asked)
    both = {name: under.get(name, {}) | over.get(name, {}) for name in ("columns", "units", "codes")}
    wanted = set(over.get("columns", {}).values())
    ignore = [header for header in under.get("ignore", ()) if header not in wanted]
    both["ignore"] = (*ignore, *over.get("ignore", ()))
    return ReadOptions(**under | over | both)


def ignored_by_pattern(options: ReadOptions, header: str) -> bool:
    """Whether an entry of `ignore` with a star covers this header, should it be unread."""
    return any("*" in entry and fnmatchcase(header.casefold(), entry.casefold()) for entry in options.ignore)


def _items(name: str, value: object, what: str) -> list[tuple[str, Any]]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} is {value!r}; expected a dict from names to {what}")
    return [(str(key), item) for key, item in value.items()]


def _headers(value: object) -> tuple[str, ...]:
    if not isinstance(value, Iterable):
        raise InputError(f"ignore is {value!r}; expected a list of headers, or '*'")
    return tuple(dict.fromkeys(map(str, [value] if isinstance(value, str) else value)))


def _units(name: str, text: object) -> str:
    from deplife._base.quantities import UNITS

    by_measure: dict[str, str] = {}
    for word in re.split(r"[\s,+]+", re.sub(r"\b(per|basis|half)[ -]", r"\1_", str(text).strip().lower())):
        unit = _UNIT_SPELLINGS.get(word, f"{word}s" if f"{word}s" in UNITS else word)
        if unit not in UNITS:
            raise InputError(f"the unit of {name} is {text!r}; {suggestion(word, UNITS)}")
        if by_measure.setdefault(UNITS[unit].measure, unit) != unit:
            raise InputError(f"the unit of {name} is {text!r}; expected only one of those")
    return " ".join(by_measure.values())


def _codes(name: str, codes: object) -> dict[str, str]:
    if isinstance(codes, str) and all(":" in pair for pair in codes.split(",")):
        codes = dict(pair.split(":", 1) for pair in codes.split(","))
    if not isinstance(codes, Mapping) or not codes:
        raise InputError(f"the codes of {name} are {codes!r}; expected pairs such as 1:M,2:F")
    return {str(code).strip(): "" if word is None else str(word).strip() for code, word in codes.items()}


def _one_of(name: str, value: str | None, spellings: Mapping[str, str], expected: str) -> str | None:
    if value is not None and str(value).lower() not in spellings:
        raise InputError(f"{name} is {value!r}; expected {expected}")
    return None if value is None else spellings[value.lower()]


def _encoding(name: str | None) -> str | None:
    if name is None:
        return None
    try:
        "".encode(name)  # refuses codecs that are not for text, such as base64
        return codecs.lookup(name).name
    except (LookupError, TypeError, ValueError):
        raise InputError(f"encoding is {name!r}; expected a name such as utf-8, cp1252 or cp1254") from None


def _separator(name: str | None) -> str | None:
    if name is None:
        return None
    mark = _SEPARATORS.get(str(name).lower(), str(name))
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise InputError(f"separator is {name!r}; expected one character such as ';', or 'tab' or 'space'")
    return mark
