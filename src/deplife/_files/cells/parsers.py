"""A block's cells as the kind of value that a column asks for."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.lazy import pc
from deplife._base.quantities import converted
from deplife._files import arrow
from deplife._files.arrow import Mask
from deplife._files.cells import cells as _cells, dates as _dates, forms, numbers, units
from deplife._files.cells.cells import NO_VALUE
from deplife._files.cells.columns import Column, key
from deplife._files.cells.words import DASHES, FLAG_CODES, SEX_CODES, SEXES, in_english

__all__ = ["SEXES", "Labels", "Parsed", "Parser"]

_FEW_WORDS = 1000
_EXPECTED = {
    "number": "a number",
    "rate": "a rate such as 0.03 or 3%",
    "flag": "1 or 0, yes or no, or true or false",
    "date": "a date with a four-digit year, such as 2024-12-31",
    "text": "a value",
    "label": "a value",
    "raw": "a value",
    "sex": "M, F, male or female",
}


class Labels(NamedTuple):
    """Text with few distinct values: row i has `names[codes[i]]`, or is empty where its code is -1."""

    codes: NDArray[np.int32]
    names: tuple[str, ...]


class Parsed(NamedTuple):
    """A column's values, its empty cells (None for none), and its bad cells with what was expected.

    `marked` are the cells that are words or have a unit of their own, so that their size raises no doubt.
    """

    values: Any
    empty: Mask | None
    faults: list[tuple[Mask, str]]
    marked: Mask | None = None


@dataclass(frozen=True)
class Parser:
    """Reads one column. The callables are asked only when the cells leave the matter open."""

    column: Column
    decimal: Callable[[], numbers.Mark]
    date_order: Callable[[], _dates.Order]
    units: Callable[[], tuple[str, ...]]
    sexes: Callable[[], Mapping[str, int]]
    codes: Mapping[str, str] | None = None
    currencies: set[str] = field(default_factory=set)
    _spelt: dict[tuple[str, ...], Parsed] = field(default_factory=dict)

    @property
    def expected(self) -> str:
        words = [word for word, value in self.column.words.items() if not np.isnan(value)]
        return _EXPECTED[self.column.kind] + (f", or one of {', '.join(words[:6])}" if words else "")

    @cached_property
    def _no_value(self) -> tuple[str, ...]:
        """The spellings of an empty cell, but for those that mean something in this column."""
        own = {word.casefold() for word, value in self.column.words.items() if not np.isnan(value)}
        return tuple(word for word in NO_VALUE if word.casefold() not in own)

    def form(self, first: pa.Array | None) -> forms.Form:
        """The form in which loading the column spares most work, judging by its `first` cells if text."""
        kind = self.column.kind
        if kind in ("label", "sex", "flag") and not self.codes:
            return "labels"
        if first is None or self.codes or kind in ("text", "raw") or self._no_value != NO_VALUE:
            return "text"
        if kind == "date":
            if forms.fits(first, "ymd"):
                return "ymd"
            return self.date_order() if forms.fits(first, "dmy") or forms.fits(first, "mdy") else "text"
        if forms.fits(first, "whole"):  # these need no decision on the mark
            return "whole"
        return self.decimal() if forms.fits(first, ".") or forms.fits(first, ",") else "text"

    def __call__(self, cells: pa.Array) -> Parsed:
        if self.codes:
            cells = _cells.recoded(cells, self.codes)
        match self.column.kind:
            case "number" | "rate":
                few = forms.read(cells, "labels") if cells.type == pa.string() else None
                return self._numbers(cells) if few is None else self._few_numbers(few)
            case "date":
                return self._dates(cells)
            case "text":
                text = _identifiers(_cells.as_text(cells))
                return Parsed(text, _if_any(arrow.no_text(text)), [])
            case "raw":
                plain = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
                return Parsed(plain, _if_any(_cells.is_empty(cells)), [])
            case "label":
                labels = _labels(cells, self._no_value if self.column.may_be_empty else ("",))
                return Parsed(self._in_english(labels), _if_any(labels.codes < 0), [])
            case "sex":
                labels = _labels(cells, NO_VALUE + DASHES)
                known = SEX_CODES if set(labels.names) == {"M", "F"} else self.sexes()
                coded = self._coded(labels, lambda name: known.get(key(name), -1))
                return coded._replace(values=Labels(coded.values, SEXES))
            case "flag":
                if pa.types.is_primitive(cells.type) and cells.type != pa.date32():
                    flags = arrow.to_numpy(cells.cast(pa.float64(), safe=False), np.float64, missing=np.nan)
                    if ((flags == 0) | (flags == 1)).all():
                        return Parsed(flags, None, [])
                coded = self._coded(_labels(cells, NO_VALUE), self._flag)
                return coded._replace(values=np.where(coded.values < 0, np.nan, coded.values))

    def _in_english(self, labels: Labels) -> Labels:
        """Labels in another language become those of the column's choices."""
        choices = {key(choice): choice for choice in self.column.choices}
        if not choices or len(labels.names) > _FEW_WORDS:
            return labels
        names = tuple(n if key(n) in choices else choices.get(in_english(n), n) for n in labels.names)
        distinct = tuple(dict.fromkeys(names))
        if len(distinct) == len(names):
            return Labels(labels.codes, names)
        return Labels(np.array([*map(distinct.index, names), -1], np.int32).take(labels.codes), distinct)

    def _few_numbers(self, cells: pa.DictionaryArray) -> Parsed:
        """A column of "5%", "nil" and "life" has few spellings, and most blocks have the same ones."""
        own = cells.dictionary.to_pylist()
        spellings = tuple(sorted(own))
        if (parsed := self._spelt.get(spellings)) is None:
            parsed = self._numbers(arrow.strings(spellings))
            if len(self._spelt) < _FEW_WORDS:
                self._spelt[spellings] = parsed
        codes = arrow.to_numpy(cells.indices, np.int32, missing=0)
        places = np.array([spellings.index(text) for text in own], np.intp).take(codes)
        values, empty, faults, marked = parsed
        return Parsed(
            values.take(places),
            None if empty is None else empty.take(places),
            [(mask.take(places), expected) for mask, expected in faults if mask.any()],
            None if marked is None else marked.take(places),
        )

    def _numbers(self, cells: pa.Array) -> Parsed:
        figures, text = _cells.split(cells)
        values, marked = (None, None) if text is None else numbers.parse(text, self.decimal)
        if figures is not None:
            stored = arrow.to_numpy(figures, np.float64, missing=np.nan)
            values = stored if values is None else np.where(np.isnan(stored), values, stored)
        assert values is not None
        if text is not None and self.column.is_money:
            self.currencies.update(numbers.currencies(text))
        values, faults = self._in_plain_units(values, marked)
        empty = None
        if not np.isfinite(values).all():
            empty, infinite = np.isnan(values), np.isinf(values)
            if not np.isinf(list(self.column.words.values())).any():
                faults.append((infinite, "a finite number"))
            if text is not None:
                marked = empty if marked is None else marked | empty
                values, empty = self._words(text, values, faults)
        return Parsed(values, empty, faults, marked)

    @np.errstate(over="ignore")
    def _in_plain_units(self, values: Floats, percent: Mask | None) -> tuple[Floats, list[tuple[Mask, str]]]:
        quantity, faults = self.column.measured, []
        is_ratio = quantity is not None and quantity.measures == ("ratio",)
        if quantity and not is_ratio and percent is not None:
            faults.append((percent & np.isfinite(values), f"{quantity.noun}, without a % sign"))
        bare = values if percent is None else np.where(percent, np.nan, values)
        stated = self.units() if not is_ratio or (np.abs(bare) > 0).any() else ()
        if stated:
            values = (
                converted(values, stated)
                if percent is None
                else np.where(percent, values, converted(values, stated))
            )
        elif self.column.kind == "rate":
            advice = f"a bare 3 would be 300% (--unit {self.column.name}=percent)"
            faults.append((np.isfinite(bare) & (np.abs(bare) >= 1), f"{self.expected}; {advice}"))
        return values, faults

    def _words(self, text: pa.Array, values: Floats, faults: list[tuple[Mask, str]]) -> tuple[Floats, Mask]:
        """Sort the cells that are not numbers into words, figures with units, empty cells and faults."""
        unread = np.isnan(values)
        known, quantity = _keyed(self.column.words), self.column.measured
        gaps = tuple(
            spelling
            for word, value in self.column.words.items()
            if np.isnan(value)
            for spelling in (word, word.title(), word.upper())
        )
        gaps += DASHES if quantity and not quantity.nil else ()
        codes, names = _labels(text.filter(arrow.from_numpy(unread)), self._no_value + gaps)

        def meaning(name: str) -> float:
            word = key(name) if key(name) in known or len(names) > _FEW_WORDS else in_english(name, names)
            if word in known or quantity is None:
                return known.get(word, np.nan)
            if quantity.nil and word in ("nil", *DASHES):
                return 0
            figure = units.figure(name, quantity, self.units() if len(quantity.measures) > 1 else ())
            return np.nan if figure is None else figure

        values, empty = values.copy(), np.zeros(len(values), np.bool_)
        values[unread] = np.array([*map(meaning, names), np.nan])[codes]
        empty[unread] = codes < 0
        other_mark = np.zeros(len(values), np.bool_)
        other_mark[unread] = np.array([*map(numbers.is_number, names), False])[codes]
        if other_mark.any():
            mark = "point" if self.decimal() == "." else "comma"
            faults.append(
                (other_mark, f"a number with a decimal {mark}, like the rest of the column (--decimal)")
            )
        faults.append((np.isnan(values) & ~empty & ~other_mark, self.expected))
        return values, empty

    def _dates(self, cells: pa.Array) -> Parsed:
        if cells.type == pa.date32():
            dates = _dates.from_arrow(cells)
            return Parsed(dates, _if_any(np.isnat(dates)), [])
        figures, text = _cells.split(cells)
        dates = (
            np.full(len(cells), "NaT", "datetime64[D]")
            if text is None
            else _dates.parse(text, self.date_order, self.column.between)
        )
        if figures is not None:
            serial = _dates.from_numbers(arrow.to_numpy(figures, np.float64, missing=np.nan))
            dates = np.where(np.isnat(serial), dates, serial)
        unread = np.isnat(dates)
        empty = np.zeros(len(dates), np.bool_)
        faults = []
        if unread.any():
            codes, names = _labels(cells.filter(arrow.from_numpy(unread)), NO_VALUE + DASHES)
            empty[unread] = codes < 0
            wanted = [self._expected_date(name) for name in names]
            for expected in dict.fromkeys(wanted):
                bad = np.zeros(len(dates), np.bool_)
                bad[unread] = np.array([*(own == expected for own in wanted), False])[codes]
                faults.append((bad, expected))
        return Parsed(dates, _if_any(empty), faults)

    def _expected_date(self, cell: str) -> str:
        if _dates.is_date(cell):
            first = "day" if self.date_order() == "dmy" else "month"
            return f"a date with the {first} first, like the rest of the column (--date-order)"
        return "a date that is in the calendar" if _dates.is_impossible(cell) else self.expected

    def _flag(self, name: str) -> int:
        word = re.sub(r"[.,]0*(?:[eE]\+0+)?$", "", name) if numbers.is_number(name) else key(name)
        return int(_keyed(self.column.words).get(word, FLAG_CODES.get(word, -1)))

    def _coded(self, labels: Labels, code: Callable[[str], int]) -> Parsed:
        codes, names = labels
        known = np.array([*map(code, names), -1], np.int32)
        empty = _if_any(codes < 0)
        if empty is None and len(names) == 1:
            values = np.full(len(codes), known[0])
        else:
            values = codes if (known[:-1] == np.arange(len(names))).all() else known.take(codes)
        expected = f"{self.expected} (--codes says what other codes stand for)"
        faults = [((values < 0) & (codes >= 0), expected)] if (known[:-1] < 0).any() else []
        return Parsed(values, empty, faults)


def _keyed(words: Mapping[str, float]) -> dict[str, float]:
    return {key(word): value for word, value in words.items()}


def _if_any(mask: Mask) -> Mask | None:
    return mask if mask.any() else None


def _distinct(cells: pa.Array) -> tuple[NDArray[np.int32], list[str]]:
    cells = _cells.as_text(cells) if cells.type == _cells.MIXED else cells
    if cells.type == pa.string() and (few := forms.read(cells, "labels")) is not None:
        cells = few
    encoded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
    texts = [text or "" for text in _cells.as_text(encoded.dictionary).to_pylist()]
    return arrow.to_numpy(encoded.indices, np.int32, missing=-1), texts


def _labels(cells: pa.Array, empty_words: tuple[str, ...]) -> Labels:
    codes, texts = _distinct(cells)
    names: list[str] = []
    known: dict[str, int] = {}
    recode = np.full(len(texts) + 1, -1, np.int32)
    for code, text in enumerate(map(_cells.tidy, texts)):
        if text not in empty_words:
            recode[code] = known.setdefault(_cells.label_key(text), len(names))
            if recode[code] == len(names):
                names.append(text)
    return Labels(codes if len(names) == len(texts) else recode.take(codes), tuple(names))


def _identifiers(text: pa.Array) -> pa.Array:
    """Text without spaces round it, or the guards that keep a spreadsheet from changing it: ="007", '=A1."""
    data = np.frombuffer(arrow.to_parts(text)[1], np.int8)
    if len(data) and data.min() <= ord("'"):  # bytes beyond ASCII are negative
        text = _cells.trimmed(text)
        if (data == ord("=")).any() or (data == ord("'")).any():
            text = pc.replace_substring_regex(text, r"""^="([^"]*)"$|^'([-+=@].*|[0-9]+)$""", r"\1\2")
    return pc.fill_null(text, arrow.string("")) if text.null_count else text
