"""What a model asks of a table's columns, and how headers are matched to it."""

import datetime
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, TypeAlias

from deplife._base.errors import InputError
from deplife._base.quantities import RATIO, Quantity
from deplife._files.cells import units

Kind: TypeAlias = Literal["number", "rate", "flag", "date", "text", "label", "sex", "raw"]

# Units that do not change what a column's numbers mean. "Term (months)" must not pass for "term".
HARMLESS_UNITS = (
    r"(?:in )?(?:years?|yrs?|p\.? ?a\.?|m/f|y/n|0/1|[dmy]+[-/.][dmy]+[-/.][dmy]+"
    r"|[$€£¥₺]|TL|Ft|TRY|HUF|CZK|PLN|EUR|USD|GBP|CHF|CAD|AUD)"
)
_UNIT_IN_HEADER = re.compile(rf"(?i)\s*[(\[]\s*(?:{HARMLESS_UNITS}|(?:in )?% ?(?:p\.? ?a\.?)?)\s*[)\]]\s*$")
_LISTED_HEADERS = 15


@dataclass(frozen=True)
class Column:
    """A column to read.

    Attributes:
        kind: A "rate" is a number that must be under 1 in size unless written with %. A "flag" is yes or no,
            read as 1 or 0. "text" is for identifiers, "label" for text with few distinct values, and "raw"
            for cells that are only passed on.
        aliases: Its usual other headers.
        required: Whether the table must have it.
        blank: Whether its cells may be empty; by default, if it is not required.
        words: Words that may stand for numbers, such as {"monthly": 12}, or with NaN for an empty cell.
            In a label too, they beat the spellings of an empty cell, such as "None".
        quantity: What its figures measure. Their units are then converted, and their sizes checked.
        hints: Words that make another header look like this column's, so that it is queried if unread.
        choices: A label's usual words. An unread column of them is queried.
        between: The dates that it can hold, which give a year of two digits its century.
        header: Its one header, where the user has named that. Another column may read the same.
        unit: Its unit, where the model knows that. The options beat it, and it beats the header.
        advice: A sentence to add where it is missing, or where an unread column of words may be it.
    """

    name: str
    kind: Kind = "number"
    aliases: Sequence[str] = field(default=(), hash=False)
    required: bool = True
    blank: bool | None = None
    words: Mapping[str, float] = field(default_factory=dict, hash=False)
    quantity: Quantity | None = None
    hints: Sequence[str] = field(default=(), hash=False)
    choices: Sequence[str] = field(default=(), hash=False)
    between: tuple[datetime.date, datetime.date] | None = None
    header: str | None = None
    unit: str | None = None
    advice: str = ""

    @property
    def may_be_empty(self) -> bool:
        return not self.required if self.blank is None else self.blank

    @property
    def measured(self) -> Quantity | None:
        return self.quantity or (RATIO if self.kind == "rate" else None)

    @property
    def is_money(self) -> bool:
        return self.quantity is not None and "money" in self.quantity.measures

    def fits(self, header: str) -> bool:
        """Whether `header` is its name or an alias, perhaps with a unit that it can be in."""
        names = _keys(self.name, *self.aliases)
        if header_key(header) in names:
            return True
        rest, stated = units.in_header(header)
        return bool(stated and header_key(rest) in names and self.measured and self.measured.takes(stated))


@lru_cache(maxsize=1 << 15)
def key(text: str) -> str:
    """`text` without case, accents, spaces or punctuation: "Accident Year" and "accident_year" are one."""
    plain = unicodedata.normalize("NFKD", text.casefold()).replace("ı", "i")
    return "".join(character for character in plain if character.isalnum()) or text.strip()


def typed(argument: str) -> str:
    """An option's value as a shell needs it."""
    return argument if re.fullmatch(r"[\w=.,:%+-]+", argument) else f'"{argument}"'


@lru_cache(maxsize=1 << 10)
def _keys(*names: str) -> frozenset[str]:
    return frozenset(map(key, names))


@lru_cache(maxsize=1 << 15)
def header_key(header: str) -> str:
    return key(_UNIT_IN_HEADER.sub("", header[:200]))


def expected_keys(columns: Sequence[Column], chosen: Mapping[str, str]) -> dict[str, str]:
    """The name of the column that each known header's key stands for."""
    keys = {header_key(alias): column.name for column in columns for alias in (*column.aliases, column.name)}
    return keys | {header_key(header): name for name, header in chosen.items()}


class Headers:
    """The headers of one table. `chosen` maps names to headers, as --column does."""

    def __init__(self, table: str, headers: Mapping[int, str], chosen: Mapping[str, str]) -> None:
        self._table, self._headers = table, headers
        self._exact: dict[str, list[int]] = {}
        self._by_key: dict[str, list[int]] = {}
        for position, header in headers.items():
            self._exact.setdefault(header, []).append(position)
            for form in {key(header), header_key(header)}:
                self._by_key.setdefault(form, []).append(position)
        self._with_units: dict[int, str] | None = None
        self._chosen = {key(name): self._locate(name, header) for name, header in chosen.items()}

    def find(self, column: Column) -> int | None:
        """The position of `column`: by choice, else by its name, else by an alias, else with a unit."""
        name = key(column.name)
        if name in self._chosen:
            return self._chosen[name]
        if column.header is not None:
            return self._locate(column.name, column.header)
        for candidates in (
            self._exact.get(column.name),
            self._by_key.get(name),
            [i for alias in _keys(*column.aliases) & self._by_key.keys() for i in self._by_key[alias]],
            self._fitting(column),
        ):
            found = sorted(set(candidates).difference(self._chosen.values())) if candidates else ()
            if len(found) > 1:
                raise self._ambiguous(column.name, found)
            if found:
                return found[0]
        return None

    def missing(self, columns: Sequence[Column], taken: Collection[int | None]) -> InputError:
        """The error for required columns that are not there. Those at `taken` are read as others."""
        names = [column.name for column in columns]
        listed = ", ".join(map(repr, names))
        free = [header for position, header in self._headers.items() if position not in taken]
        pair = typed(f"{names[0]}={self.nearest(names[0], free, cutoff=0.6) or 'HEADER'}")
        return InputError(
            f"{self._table} has no column{'s' * (len(names) > 1)} {listed}; "
            f"its headers are {self._listed()}. Say which to read with --column {pair}"
            + "".join(f". {column.advice}" for column in columns if column.advice)
        )

    @staticmethod
    def nearest(name: str, headers: Sequence[str], *, cutoff: float) -> str | None:
        """The header that looks most like a misspelling of `name`, or like `name` with a unit."""
        from difflib import get_close_matches

        by_key = {key(re.sub(r"[(\[].*|[ _]in[ _].*|[ _]months$", "", h[:200])): h for h in headers}
        close = get_close_matches(key(name), list(by_key), n=1, cutoff=cutoff)
        return by_key[close[0]] if close else None

    def _fitting(self, column: Column) -> Iterator[int]:
        if column.measured:
            if self._with_units is None:
                self._with_units = {i: text for i, text in self._headers.items() if units.in_header(text)[1]}
            yield from (i for i, header in self._with_units.items() if column.fits(header))

    def _locate(self, name: str, header: str) -> int:
        found = self._exact.get(header) or self._by_key.get(key(header)) or []
        if not found and header.isdecimal() and int(header) - 1 in self._headers:
            return int(header) - 1
        if not found:
            raise InputError(
                f"{self._table} has no column {header!r} to read as {name}; its headers are {self._listed()}"
            )
        if len(found) > 1:
            raise self._ambiguous(name, found)
        return found[0]

    def _ambiguous(self, name: str, found: Sequence[int]) -> InputError:
        both = " and ".join(f"{self._headers[position]!r} (column {position + 1})" for position in found[:2])
        return InputError(
            f"{self._table}: both {both} could be {name}; choose with --column {name}={found[0] + 1}"
        )

    def _listed(self) -> str:
        headers = [repr(header[:40]) for header in self._headers.values()]
        more = f" and {len(headers) - _LISTED_HEADERS:,} more" if len(headers) > _LISTED_HEADERS else ""
        return ", ".join(headers[:_LISTED_HEADERS]) + more
