"""Where the table lies among a file's rows: under any title, and above any totals and footnotes."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from deplife._base.errors import InputError
from deplife._base.quantities import TIME
from deplife._files.cells import units
from deplife._files.cells.cells import NO_VALUE, SPACES, tidy
from deplife._files.cells.columns import HARMLESS_UNITS, header_key, key
from deplife._files.cells.dates import is_date
from deplife._files.cells.numbers import is_number

Row: TypeAlias = Sequence[str]

HEAD_ROWS = 100
FOOT_ROWS = 40
MAX_COLUMNS = 16_384

TOTAL = re.compile(
    r"(?:grand|sub|column|genel|mind)?(?:totals?|totale|totaal|sum|summe|gesamt(?:summe)?|toplam|osszesen|celkem|razem)"
    r"(?:all.*|general|amount|\d+[a-z]*)?|(?:average|mean)(?:age|amount|pension)?|count"
)
SURNAMES = ("sum", "mean", "count")  # in a full row these are weighed with other signs
_UNIT = re.compile(rf"(?i)[(\[]?(?:{HARMLESS_UNITS}|[-–=]+)[)\]]?")
_FOOTNOTE = re.compile(r"[#*(©`]|[-=_]+$|\S+:(?: |$)|(?:\S+ +){2}\S|end\b", re.IGNORECASE)


class Head(NamedTuple):
    """The headers by position, the number of rows above the data, and the width of a full row."""

    headers: dict[int, str]
    skipped: int
    width: int
    unnamed: frozenset[int]
    note: str
    title: str
    units: dict[str, str]


class Foot(NamedTuple):
    """How many of a file's last rows belong to the table, and what the others hold."""

    kept: int
    note: str
    text: str
    totals: int


def filled(row: Row) -> list[str]:
    return [text for cell in row if (text := cell.strip(SPACES))]


def matches(row: Row, expected: Mapping[str, str]) -> int:
    """How many of the expected columns this row would name."""
    words = (cell for cell in row if cell.strip("0123456789.,- "))
    return len({expected.get(header_key(cell)) for cell in words} - {None}) if expected else 0


def find_head(
    rows: Sequence[Row], expected: Mapping[str, str], name: str, *, parameters: bool = False
) -> Head:
    """The header among the first rows of a file. With `parameters`, rows of those may lie below it."""
    if not any(map(filled, rows)):
        raise InputError(f"{name} is empty")
    if max(map(len, rows)) > MAX_COLUMNS:
        raise InputError(f"{name} has {max(map(len, rows)):,} columns; the limit is {MAX_COLUMNS:,}")
    at = _header_row(rows, expected)
    has_header = not _is_data(rows[at], rows[at + 1 :])
    titles = [" ".join(tidy(cell).split()) if has_header else "" for cell in rows[at]]
    titles = _with_groups(titles, rows[at - 1]) if has_header and at else titles
    below = filled(rows[at + 1]) if has_header and len(rows) > at + 2 else []
    has_units = _holds_units(below, rows[at + 1]) if below else False
    skipped = at + has_header + has_units
    between = rows[skipped : skipped + _parameter_rows(rows[skipped:])] if parameters and has_header else []
    skipped += len(between)
    body = rows[skipped:]
    untitled = [i for i, title in enumerate(titles) if not title]
    used = {i for row in body for i in untitled if i < len(row) and row[i].strip(SPACES)}
    headers = {i: title or f"column {i + 1}" for i, title in enumerate(titles) if title or i in used}
    # R and pandas write the row numbers first, without a header.
    unnamed = frozenset(i for i in list(headers)[:1] if has_header and titles[i] in ("", "Unnamed: 0"))
    titled = any(map(filled, rows[:at]))
    note = "no header" if not has_header else f"header on row {at + 1}" if titled else ""
    start = f"figures from row {skipped + 1}" * any(map(filled, between))
    note = "; ".join(filter(None, [note, f"units on row {at + 2}" * has_units, start]))
    title = " | ".join(cell for row in (*rows[:at], *between) for cell in filled(row))
    stated = {headers[i]: cell for i, cell in enumerate(rows[at + 1]) if i in headers} if has_units else {}
    return Head(headers, skipped, len(titles), unnamed, note, title, stated)


def find_foot(rows: Sequence[Row], width: int, *, keep_totals: bool = False) -> Foot:
    """The totals and footnotes among the last rows of a file."""
    end = len(rows)
    for i in reversed(range(len(rows))):
        cells = filled(rows[i])
        remark = len(cells) == 1 and not _is_value(cells[0])
        is_total = cells and not keep_totals and _is_total(cells, rows[:i])
        is_total = is_total and not (len(cells) >= width > 1 and key(cells[0]) in SURNAMES)
        if not cells or is_total or (remark and _FOOTNOTE.match(cells[0])):
            end = i
        elif not (remark and width > 1) and not re.match(r"(?i)# |(source|note)s?:", cells[0]):
            break
        elif len(cells) > 1:  # a footnote with a separator in it
            end = i
    others = [cells for row in rows[end:] if (cells := filled(row))]
    named = ", ".join(repr(cells[0][:30]) for cells in others[:3])
    totals = sum(_is_total(cells, []) for cells in others)
    text = " | ".join(cell for cells in others if not _is_total(cells, []) for cell in cells)
    return Foot(end, named and f"left out below the table: {named}", text, totals)


def _with_groups(titles: list[str], above: Row) -> list[str]:
    """Headers that repeat, each after the title of its block in the row above: "Males qx", "Females qx"."""
    groups = {i: tidy(cell).split() for i, cell in enumerate(above[: len(titles)]) if tidy(cell)}
    counts = Counter(key(title) for title in titles if title)
    if len(groups) < 2 or max(counts.values()) < 2:
        return titles
    lone = {i: " ".join(groups.pop(i)) for i in list(groups)[:1] if not titles[i] and len(groups) > 2}
    shared = set.intersection(*map(set, groups.values()))  # "Life table, Males" and "Life table, Females"
    names = {i: " ".join(word for word in words if word not in shared) for i, words in groups.items()}
    seen, joined = Counter[str](), []
    for i, title in enumerate(titles):
        if counts[key(title)] == len(names):  # a title may stand over the middle of its block
            group = list(names.values())[seen[key(title)]]
        else:
            group = names.get(max((start for start in names if start <= i), default=-1), "")
        seen[key(title)] += 1
        joined.append(f"{group} {title}".strip() if counts[key(title)] > 1 else title or lone.get(i, ""))
    return joined


def _parameter_rows(rows: Sequence[Row]) -> int:
    """How many rows come before one that starts with a figure, other than the numbers of the columns."""
    for count, row in enumerate(rows[:30]):
        cells = filled(row)
        if not any(map(_is_value, cells)) and not any(units.figure(cell, TIME) for cell in cells[:1]):
            continue
        if cells == [f"({i + 1})" for i in range(len(cells))]:
            continue
        if any(map(str.isdigit, cells[0])) or key(cells[0]) in ("on", "overnight"):
            return count
    return 0


def _holds_units(cells: list[str], row: Row) -> bool:
    """Whether the row under the header has only units, or is a rule of dashes."""
    if not all(_UNIT.fullmatch(cell) or units.is_unit(cell) for cell in cells):
        return False
    return len(cells) > 1 or (len(row) > 1 and units.is_unit(cells[0]))


def _header_row(rows: Sequence[Row], expected: Mapping[str, str]) -> int:
    counts = [len(filled(row)) for row in rows]
    ranked = sorted(counts)
    widest = ranked[-2] if sum(map(bool, counts)) > 3 else ranked[-1]
    enough = max(min(widest, 2), math.ceil(0.6 * widest))
    named = [matches(row, expected) for row in rows]
    best = max(range(len(rows)), key=lambda i: (named[i], counts[i] >= enough))
    if named[best] >= 2 or (named[best] and counts[best] >= enough):
        return best
    candidates = [i for i, count in enumerate(counts) if count >= enough]
    at = candidates[0]
    for i in candidates[1:20]:
        values = sum(map(_is_value, filled(rows[i])))
        opening = filled(rows[at])[0]
        is_title = (
            not counts[i - 1] or counts[i] > counts[at] or opening.startswith("#") or opening.endswith(":")
        )
        if _is_value(opening) or values >= min(widest, 2):
            return i if is_title and not _is_value(opening) and _counts_periods(rows[i]) else at
        if not values and (is_title or widest == 1):
            at = i
    return at


def _is_value(cell: str) -> bool:
    return cell in NO_VALUE or (any(map(str.isdigit, cell)) and (is_number(cell) or is_date(cell)))


def _counts_periods(row: Row) -> bool:
    """Whether a row ends in evenly rising whole numbers, as the header of a triangle does."""
    cells = [tidy(cell) for cell in filled(row)[1:]]
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 9 for cell in cells):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(cells)}
    return len(steps) == 1 and steps.pop() in (1, 3, 6, 12)


def _is_data(row: Row, below: Sequence[Row]) -> bool:
    """Whether the first row of a table is already figures, with no header above it."""
    cells = filled(row)
    if not all(is_number(cell) for cell in cells):
        return False
    has_corner = not row[0].strip(SPACES) and any(other and other[0].strip(SPACES) for other in below)
    # pandas numbers columns from 0 when they have no names.
    numbered = len(cells) > 1 and cells in ([str(i + start) for i in range(len(cells))] for start in (0, 1))
    fractions_below = any(not cell.isdecimal() for other in below for cell in filled(other))
    return not ((numbered and fractions_below) or ((has_corner or len(cells) > 3) and _counts_periods(row)))


def _is_total(cells: list[str], above: Sequence[Row]) -> bool:
    """A run of rows with the same label is data: a line of business may be called Total."""
    previous = next((row for row in map(filled, reversed(above)) if row), [""])
    return TOTAL.fullmatch(key(cells[0][:60])) is not None and previous[0] != cells[0]


def holds_figures(rows: Sequence[Row]) -> bool:
    """Whether a sheet looks like a table, and not like a cover or notes."""
    counts = [(len(cells), sum(map(is_number, cells))) for row in rows if (cells := filled(row))]
    under_a_header = any(
        above >= width > 2 and numbers > 1 for (above, _), (width, numbers) in pairwise(counts)
    )
    return under_a_header or sum(numbers > 0 for _, numbers in counts) >= 2
