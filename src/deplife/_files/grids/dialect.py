"""What separates the cells of a text file, and where its records end."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from deplife._files.cells.numbers import is_number
from deplife._files.grids.layout import HEAD_ROWS, Row, filled, matches

if TYPE_CHECKING:
    from _csv import Reader

SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
NO_SEPARATOR = "\x1f"
"""Stands in for the separator of a file with one column, whose numbers may hold commas and spaces."""


def records(lines: Iterable[str], separator: str) -> "Reader":
    if separator == " ":
        lines = (line.replace("\t", " ").strip(" \r\n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def find_separator(lines: list[str], expected: Mapping[str, str]) -> str:
    """The separator that yields the most expected headers, or else the most numbers."""
    scores: dict[str, tuple[int, int]] = {}
    for separator in SEPARATOR_NAMES:
        if (separator == " " and scores) or not any(separator in line for line in lines[:HEAD_ROWS]):
            continue
        try:
            rows = [row for row in islice(records(lines, separator), HEAD_ROWS) if filled(row)]
        except csv.Error:
            continue
        split = [row for row in rows if len(row) > 1]
        named = max((matches(row, expected) for row in split), default=0)
        numbers = sum(is_number(cell) for row in split[-20:] for cell in row[:50])
        if named >= 2 or (_splits(rows, separator, numbers) and not _is_one_column(rows, separator)):
            scores[separator] = (named if named >= 2 else 0, numbers)
    return max(scores, key=scores.__getitem__, default=NO_SEPARATOR)


def open_quote(data: bytes, end: int, separator: str) -> int | None:
    """Where the quoted cell starts that is still open at `end`, if there is one."""
    if data.find(b'"', 0, end) < 0:
        return None
    characters = np.frombuffer(data, np.uint8, end)
    quotes = np.flatnonzero(characters == ord('"'))
    openings = quotes[::2]
    may_precede = np.isin(np.arange(256), list(separator.encode() + b'\r\n"'))
    if len(quotes) % 2 == 0 and may_precede[characters[openings[openings > 0] - 1]].all():
        return None
    # Counting is not enough: a quote inside an unquoted cell, as in 5'11", opens nothing.
    boundary = re.escape(separator.encode()) + rb"\r\n"
    closed = rb'(?:[^"]++|(?<=[^%b])"|"(?:[^"]++|"")*+")*+' % boundary
    match = re.compile(closed).match(data, 0, end)
    return match.end() if match and match.end() < end else None


def last_record_end(data: bytes, separator: str) -> int:
    """The length of the whole records at the start of `data`."""

    def line_end(before: int) -> int:
        newline = data.rfind(b"\n", 0, before)
        # A \r in the last byte may be half of a \r\n.
        return max(newline, data.rfind(b"\r", newline + 1, min(before, len(data) - 1))) + 1

    end = line_end(len(data))
    while (quote := open_quote(data, end, separator)) is not None:
        end = line_end(quote)
    return end


def _splits(rows: Sequence[Row], separator: str, numbers: int) -> bool:
    """Whether it divides most rows, not counting titles above the first that it divides."""
    first = next((i for i, row in enumerate(rows) if len(row) > 1), len(rows))
    divided = sum(len(row) > 1 for row in rows)
    if separator == " ":
        return numbers > 0 and 2 * divided > len(rows)
    return divided >= min(2, len(rows)) and 2 * divided > len(rows) - first


def _is_one_column(rows: Sequence[Row], separator: str) -> bool:
    """Whether the commas or spaces belong to numbers, under a header that has none."""
    if separator not in ", ":
        return False
    numeric = [is_number(separator.join(row)) for row in rows]
    if True not in numeric:
        return False
    first = numeric.index(True)
    above = len(rows[first - 1]) if first else 0
    padded = any(re.match(r"0\d\d", cell) for row in rows[first:] for cell in row[1:])
    headed = above == 1 or (separator == " " and (padded or above not in (0, len(rows[first]))))
    uneven = first == 0 and len({len(row) for row in rows}) > 1
    return (headed or uneven) and sum(numeric[first:]) >= 0.8 * (len(rows) - first)
