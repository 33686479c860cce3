"""The choices that settle how a file is read."""

import codecs
import os
from collections.abc import Mapping
from dataclasses import dataclass, field

from deplife._base.errors import InputError

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_DATE_ORDERS = {"dmy": "dmy", "mdy": "mdy"}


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
    """

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    rejects: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            raise InputError(f"columns is {self.columns!r}; expected a dict from names to headers")
        tidy = {
            "encoding": _encoding(self.encoding),
            "separator": _separator(self.separator),
            "decimal": _one_of("decimal", self.decimal, _DECIMALS, "'.' or ','"),
            "date_order": _one_of("the date order", self.date_order, _DATE_ORDERS, "'dmy' or 'mdy'"),
            "columns": {str(name): str(header) for name, header in self.columns.items()},
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)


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
