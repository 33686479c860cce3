"""Mortality tables and improvement scales with a row for each age, as the HMD's have too."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._files.cells.columns import Column, key
from deplife._files.cells.parsers import SEX_CODES
from deplife._files.reading.table import Batch, Source, Table, open_table
from deplife.io import ReadOptions
from deplife.life._mortality.table_data import Rates, Scale, by_age, by_age_and_year, one_year, per_unit

_AGE = Column(
    "age",
    "label",
    ("x", "ages", "age x", "exact age", "attained age", "yaş", "kor", "életkor", "alter", "edad"),
)
_YEAR = Column("year", "label", ("calendar year", "yıl", "év", "jahr"), required=False, blank=False)
_SEX = Column("sex", "sex", ("gender", "cinsiyet", "nem"), required=False, blank=False)
_KINDS = {
    "qx": r"[n1]?q ?[(_]?x\)?|q|(?:mortality|death) probabilit\w+|mortality rates?"
    r"|probability of (?:death|dying)",
    "lx": r"l ?[(_]?x\)?|l|survivors|number (?:of lives|living|alive|surviving)",
    "mx": r"[n1]?m ?[(_]?x\)?|central (?:death|mortality) rates?",
}
_OTHER_FUNCTIONS = re.compile(r"(?i:[dpaetncs]x|mu_?x?|deaths|exposures?|population|life expectancy)")
_UNITS = {1e5: r"100[ ,.]?000", 1e3: r"(?<!\d)1[ ,.]?000|thousand|mille|‰", 1e2: r"%|per ?cent"}
_WHOLE = re.compile(
    r"(?:[≤≥]|[<>]=)?\s*(\d{1,4})(?:[.,]0*)?\s*(?:\+|[-–]\s*\d*|(?:and|or|&) (?:over|older|above|under))?",
    re.I,
)
# The Human Mortality Database writes a missing value as a full stop.
_GAP = {".": np.nan}


class _Header(NamedTuple):
    """A header such as "1000 qx (male)": its kind, whose table it is, and what its rates are per."""

    text: str
    kind: str | None
    subject: str
    per: float | None


def rates(
    source: Source, title: str, column: str | None, year: int | None, per: float | None, options: ReadOptions
) -> Rates:
    """One column of a plain table. `title` is the file's first line, where the HMD says what it holds."""
    hmd = re.search(r",\s*([^,(]+?)\s*\((?:period|cohort|abridged|1-year|5-year)\b.*Last modified", title)
    if hmd and hmd[1].lower() not in ("life tables", "death rates"):
        raise InputError(f"{source} holds {hmd[1].lower()}, not a mortality table")
    expected = [_AGE, _YEAR, _SEX, *(Column(kind, required=False) for kind in _KINDS)]
    with open_table(source, options, expect=expected, may_lose="none") as table:
        header, data, ages, values = _one_column(table, column, "number")
        label = header.text
        if _YEAR.name in data:
            years = _whole_numbers(data, _YEAR.name)
            table.raise_bad_rows()
            chosen = one_year(table.name, years.tolist(), year)
            ages, values, label = ages[years == chosen], values[years == chosen], f"{label}, {chosen}"
        elif year is not None:
            raise InputError(f"{table.name} has no column of years to take {year} from")
        has_signs = any("%" in cell for cell in table.first_cells()[header.text])
    place = f"{table.name}, column {header.text!r},"
    ages, values = by_age(place, _filled(ages, values))
    kind = header.kind or ("mx" if hmd else "lx" if (np.diff(values) <= 0).all() and values[0] >= 1 else "qx")
    if kind != "lx":
        values = per_unit(place, values, per, None if has_signs else header.per)
    if header.kind is None and kind == "qx" and len(values) > 5 and (np.diff(values) < 0).all():
        raise InputError(f"{place} falls with every age; if it holds survivors, call it lx")
    return Rates(label, ages, kind, values)


def scale(source: Source, column: str | None, options: ReadOptions) -> Scale:
    """A scale by age; by age and year, with a column for each year or a column of years."""
    with open_table(source, options, expect=[_AGE, _YEAR, _SEX], may_lose="none") as table:
        years = {h: int(m[1]) for h in table.headers if (m := _WHOLE.fullmatch(h)) and int(m[1]) > 1000}
        if len(years) > 1:
            age = _age_column(table)
            data = table.read([age, *(Column(header, "rate") for header in years)])
            ages = _whole_numbers(data, age.name).tolist()
            cells = [(a, y, r) for h, y in years.items() for a, r in zip(ages, data[h].tolist(), strict=True)]
        else:
            header, data, by_row, values = _one_column(table, column, "rate")
            if _YEAR.name not in data:
                return Scale(header.text, *by_age(table.name, _filled(by_row, values)), None)
            columns = (by_row, _whole_numbers(data, _YEAR.name), values)
            cells = [
                cell for cell in zip(*(c.tolist() for c in columns), strict=True) if np.isfinite(cell[2])
            ]
    return by_age_and_year(table.name, "", cells)


def _one_column(
    table: Table, column: str | None, kind: str
) -> tuple[_Header, Batch, NDArray[np.int64], Floats]:
    """The chosen column with its ages. Where the sexes are stacked, `column` may name one of them."""
    age = _age_column(table)
    taken = {table.find(age), table.find(_YEAR), table.find(_SEX)}
    if mapped := next((name for name in _KINDS if table.chosen(name)), None):
        header = _understood(table.find(Column(mapped)) or mapped)._replace(kind=mapped)
    else:
        headers = [_understood(text) for text in table.first_cells() if text not in taken]
        names_sex = table.find(_SEX) and key(column or "") in SEX_CODES
        header = _choose(table, headers, None if names_sex else column)
    wanted = Column(mapped or header.text, "rate" if kind == "rate" else "number", blank=True, words=_GAP)
    data = table.read([age, _YEAR, _SEX, wanted])
    if _SEX.name in data:
        codes = data.labels(_SEX.name).codes
        if key(column or "") in SEX_CODES:
            data = data.where(codes == SEX_CODES[key(column or "")])
        elif codes.min() != codes.max():
            raise InputError(f"{table.name} holds both sexes; choose with column = 'male' or 'female'")
    ages = _whole_numbers(data, age.name)
    table.raise_bad_rows()
    return header, data, ages, data[wanted.name]


def _age_column(table: Table) -> Column:
    """The column called age, or else a first column that counts up by one and could be no other."""
    if table.find(_AGE) is None:
        header, cells = next(iter(table.first_cells().items()), ("", []))
        start = int(cells[0]) if len(cells) > 2 and re.fullmatch(r"\d{1,3}", cells[0]) else -1
        counts_up = start >= 0 and cells[:3] == [str(start + i) for i in range(3)]
        if counts_up and re.search(r"(?i)^column 1$|(?<![a-z])age", header):
            return Column(header, "label")
        table.read([_AGE])  # raises, with the headers that there are
    return _AGE


def _understood(text: str) -> _Header:
    rest, per = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=x)(?=[A-Z])", " ", text), None
    for size, pattern in _UNITS.items():
        rest, count = re.subn(rf"(?i)(?:per[ _]?)?(?:{pattern})", " ", rest)
        per = per or (size if count else None)
    for kind, pattern in _KINDS.items():
        others, count = re.subn(rf"(?i)(?<![^\W_])(?:{pattern})(?![^\W_])", " ", rest, count=1)
        if count:
            return _Header(text, kind, _subject(others), per)
    return _Header(text, None, _subject(rest), per)


def _subject(words: str) -> str:
    """Whose table a column is, with every way to say "male" as one."""
    word = key(words) if any(map(str.isalnum, words)) else ""
    code = SEX_CODES.get(word, SEX_CODES.get(word.removesuffix("s"), {"men": 0, "women": 1}.get(word)))
    return word if code is None else ("male", "female")[code]


def _choose(table: Table, headers: Sequence[_Header], column: str | None) -> _Header:
    """Of one life's qx, lx and mx the first that is there. Between lives, the user must choose."""
    numeric = table.numeric_headers()
    # Beside lx, Lx is the years lived. Alone, it is lx with a capital.
    if any("lx" in header.text for header in headers):
        headers = [header for header in headers if "Lx" not in header.text]
    known = [header for header in headers if header.kind]
    candidates = known or [h for h in headers if h.text in numeric and not _OTHER_FUNCTIONS.fullmatch(h.text)]
    found = candidates
    if column is not None:
        found = (
            [header for header in headers if header.text == column]
            or [header for header in headers if key(header.text) == key(column)]
            or [header for header in candidates if header.subject == _subject(column)]
        )
    if len({header.subject for header in found}) == 1 and not _OTHER_FUNCTIONS.fullmatch(found[0].text):
        found = sorted(found, key=lambda header: list(_KINDS).index(header.kind or "qx"))
        if len(found) == 1 or found[0].kind != found[1].kind:
            return found[0]
    listed = ", ".join(repr(header.text) for header in (candidates or headers)[:20])
    if not candidates or (column is not None and len(found) == 1):
        raise InputError(
            f"{table.name}: expected a column of qx, lx or mx beside the ages; it has {listed or 'none'}"
        )
    problem = "holds several tables" if column is None else f"has no one column that matches {column!r}"
    raise InputError(f"{table.name} {problem}; choose one of {listed} with column")


def _whole_numbers(data: Batch, name: str) -> NDArray[np.int64]:
    """Ages or years, of which the last may be open ("110+"). A group ("1-4") counts as its first."""
    codes, labels = data.labels(name)
    matches = [_WHOLE.fullmatch(label) for label in labels]
    numbers = np.array([int(match[1]) if match else -1 for match in matches], np.int64)[codes]
    data.reject(numbers < 0, name, "a whole number")
    return numbers


def _filled(ages: NDArray[np.int64], values: Floats) -> list[tuple[int, float]]:
    """One sex's column may start later or end sooner than the other's."""
    known = np.isfinite(values)
    return list(zip(ages[known].tolist(), values[known].tolist(), strict=True))
