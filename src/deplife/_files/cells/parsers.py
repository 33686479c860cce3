"""A block's cells as the kind of value that a column asks for."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.runtime import core
from deplife._files import arrow
from deplife._files.arrow import Mask
from deplife._files.cells import cells as _cells, dates as _dates, numbers
from deplife._files.cells.cells import NO_VALUE
from deplife._files.cells.columns import Column, key

SEXES = ("male", "female")


def _lookup(*groups: str) -> dict[str, int]:
    return {key(word): code for code, words in enumerate(groups) for word in words.split()}


SEX_CODES = _lookup("m male man erkek férfi männlich homme", "f female woman w kadın nő weiblich femme")
# "I" and "H" are left out: they are yes in Hungarian and no in Turkish, but also much else.
_FLAG_CODES = _lookup(
    "0 no n false f hayır yanlış nem hamis nein falsch non faux",
    "1 yes y true t evet doğru igen igaz ja wahr oui vrai",
)
_EXPECTED = {
    "number": "a number",
    "rate": "a rate such as 0.03 or 3%",
    "flag": "1 or 0, yes or no, or true or false",
    "date": "a date with a four-digit year, such as 2024-12-31",
    "text": "a value",
    "label": "a value",
    "sex": "M, F, male or female",
}


class Labels(NamedTuple):
    """Text with few distinct values: row i has `names[codes[i]]`, or is empty where its code is -1."""

    codes: NDArray[np.int32]
    names: tuple[str, ...]


class Parsed(NamedTuple):
    """A column's values, its empty cells (None for none), and its bad cells with what was expected."""

    values: Any
    empty: Mask | None
    faults: list[tuple[Mask, str]]


@dataclass(frozen=True)
class Parser:
    """Reads one column. The callables are asked only when the cells leave the matter open."""

    column: Column
    decimal: Callable[[], str]
    date_order: Callable[[], str]
    in_percent: Callable[[], bool] | None

    @property
    def expected(self) -> str:
        words = [word for word, value in self.column.words.items() if not np.isnan(value)]
        return _EXPECTED[self.column.kind] + (f", or one of {', '.join(words[:6])}" if words else "")

    def __call__(self, cells: pa.Array) -> Parsed:
        match self.column.kind:
            case "number" | "rate":
                return self._numbers(cells)
            case "date":
                return self._dates(cells)
            case "text":
                text = _identifiers(_cells.as_text(cells))
                return Parsed(text, _if_any(arrow.no_text(text)), [])
            case "label":
                labels = _labels(cells, NO_VALUE if self.column.may_be_empty else ("",))
                return Parsed(labels, _if_any(labels.codes < 0), [])
            case "sex":
                codes, empty, faults = self._coded(cells, lambda name: SEX_CODES.get(key(name), -1))
                return Parsed(Labels(codes, SEXES), empty, faults)
            case "flag":
                codes, empty, faults = self._coded(cells, self._flag)
                return Parsed(np.where(codes < 0, np.nan, codes), empty, faults)

    def _numbers(self, cells: pa.Array) -> Parsed:
        figures, text = _cells.split(cells)
        values, percent = (None, None) if text is None else numbers.parse(text, self.decimal)
        if figures is not None:
            stored = arrow.to_numpy(figures, np.float64, missing=np.nan)
            values = stored if values is None else np.where(np.isnan(stored), values, stored)
        assert values is not None
        empty, faults = None, []
        if not np.isfinite(values).all():
            empty, infinite = np.isnan(values), np.isinf(values)
            if np.inf not in self.column.words.values():
                faults.append((infinite, "a finite number"))
            if text is not None:
                values, empty = self._words(text, values, faults)
        if self.column.kind == "rate":
            values = self._rates(values, percent, faults)
        return Parsed(values, empty, faults)

    def _words(self, text: pa.Array, values: Floats, faults: list[tuple[Mask, str]]) -> tuple[Floats, Mask]:
        """Sort the cells that are not numbers into known words, empty cells and faults."""
        unread = np.isnan(values)
        gaps = tuple(word for word, value in self.column.words.items() if np.isnan(value))
        codes, names = _labels(text.filter(arrow.from_numpy(unread)), NO_VALUE + gaps)
        known = _keyed(self.column.words)
        values, empty = values.copy(), np.zeros(len(values), np.bool_)
        values[unread] = np.array([*(known.get(key(name), np.nan) for name in names), np.nan])[codes]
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

    def _rates(self, values: Floats, percent: Mask | None, faults: list[tuple[Mask, str]]) -> Floats:
        bare = np.isfinite(values) if percent is None else np.isfinite(values) & ~percent
        if self.in_percent is None:
            faults.append((bare & (np.abs(values) >= 1), f"{self.expected}; a bare 3 would be 300%"))
        elif bare.any() and self.in_percent():
            return np.where(bare, values / 100, values)
        else:
            faults.append(
                (bare & (values != 0), "a % sign in the cell, or none in the header: this could be either")
            )
        return values

    def _dates(self, cells: pa.Array) -> Parsed:
        if cells.type == pa.date32():
            dates = _dates.from_arrow(cells)
            return Parsed(dates, _if_any(np.isnat(dates)), [])
        figures, text = _cells.split(cells)
        dates = (
            np.full(len(cells), "NaT", "datetime64[D]")
            if text is None
            else _dates.parse(text, self.date_order)
        )
        if figures is not None:
            serial = _dates.from_numbers(arrow.to_numpy(figures, np.float64, missing=np.nan))
            dates = np.where(np.isnat(serial), dates, serial)
        unread = np.isnat(dates)
        empty = np.zeros(len(dates), np.bool_)
        if unread.any():
            empty[unread] = _labels(cells.filter(arrow.from_numpy(unread)), NO_VALUE).codes < 0
        return Parsed(dates, _if_any(empty), [(unread & ~empty, self.expected)])

    def _flag(self, name: str) -> int:
        word = re.sub(r"[.,]0*(?:[eE]\+0+)?$", "", name) if numbers.is_number(name) else key(name)
        return int(_keyed(self.column.words).get(word, _FLAG_CODES.get(word, -1)))

    def _coded(self, cells: pa.Array, code: Callable[[str], int]) -> Parsed:
        codes, names = _labels(cells, NO_VALUE)
        known = np.array([*map(code, names), -1], np.int32)
        values, empty = known.take(codes), _if_any(codes < 0)
        faults = [((values < 0) & (codes >= 0), self.expected)] if (known[:-1] < 0).any() else []
        return Parsed(values, empty, faults)


def _keyed(words: Mapping[str, float]) -> dict[str, float]:
    return {key(word): value for word, value in words.items()}


def _if_any(mask: Mask) -> Mask | None:
    return mask if mask.any() else None


def _distinct(cells: pa.Array) -> tuple[NDArray[np.int32], list[str]]:
    cells = _cells.as_text(cells) if cells.type == _cells.MIXED else cells
    if cells.type == pa.string() and not cells.null_count:
        offsets, data = arrow.to_parts(cells)
        if few := core.text.encode_labels(offsets, np.frombuffer(data, np.uint8)):
            return few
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
