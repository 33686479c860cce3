"""Mortality tables and improvement scales with a row for each age, as the HMD's have too."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.quantities import IMPROVEMENT, RATIO, UNITS
from deplife._files.cells import units
from deplife._files.cells.columns import Column, key
from deplife._files.cells.numbers import is_number
from deplife._files.cells.words import SEX_CODES
from deplife._files.reading.table import Batch, Source, Table, open_table
from deplife.io import ReadOptions
from deplife.life._mortality import table_headers
from deplife.life._mortality.table_data import (
    Choice,
    Rates,
    Scale,
    by_age,
    by_age_and_year,
    one_year,
    per_unit,
)
from deplife.life._mortality.table_headers import KINDS, Durations, Header, understood

_AGE = Column(
    "age",
    "label",
    ("x", "ages", "age x", "exact age", "attained age", "yaş", "kor", "életkor", "alter", "edad"),
)
_ISSUE_AGE = Column(
    "issue_age", "label", ("age at issue", "age at selection", "select age", "entry age", "age at entry")
)
_ATTAINED_AGE = Column("attained_age", "label", ("att age", "ultimate age"))
_YEAR = Column("year", "label", ("calendar year", "yıl", "év", "jahr"), required=False, blank=False)
_SEX = Column("sex", "sex", ("gender", "cinsiyet", "nem"), required=False, blank=False)
_WHOLE = re.compile(
    r"(?:[≤≥]|[<>]=|age )?\s*(\d{1,4})(?:[.,]0*)?\s*(?:years?|yrs?|ans?|jahre?|yaş)?\s*"
    r"(?:\+|[-–]\s*\d*|(?:and|or|&) (?:over|older|above|under|later|after|more|up))?",
    re.I,
)
_ONE_YEAR = re.compile(
    r"(?i)(?:y(?:ea)?r?|x)?[ _]?([12]\d{3})(?: ?\+| (?:and|or|&) \w+| on(?:wards?)?|[-/]\d\d)?"
)
_LATER_YEARS = re.compile(r"(?i)ult|long[- ]?(?:term|run)|thereafter|later|subsequent|beyond|after|^ltr$")
_OTHER_PERIOD = re.compile(
    r"(?i)(?<![^\W_])(?:(?:[2-9]|[1-9]\d)[qpm]_?x|per (?:day|week|month|quarter|decade)|cumulative"
    r"|(?:daily|weekly|monthly|quarterly) (?:rates?|mortality|death|probabilit\w+|improvements?|qx?)"
    r"|(?:within|over) (?:[2-9]|10|five|ten) years)(?![^\W_])"
)
_YEARLY = re.compile(r"(?i)annual|yearly|(?:a|per|each) (?:year|annum)|\bp\.? ?a\b|average|smooth|pooled")
# The Human Mortality Database writes a missing value as a full stop.
_GAP = {".": np.nan, "-": np.nan, "–": np.nan}
# A scale's size is judged once, as a whole.
_IMPROVEMENT = replace(IMPROVEMENT, mistaken="")


class _Rows(NamedTuple):
    data: Batch
    ages: NDArray[np.int64]
    label: str


def rates(source: Source, first_line: str, choice: Choice, options: ReadOptions) -> Rates:
    """One table of a plain file. Its `first_line` is where the HMD says what it holds."""
    hmd = re.search(
        r",\s*([^,(]+?)\s*\((?:period|cohort|abridged|1-year|5-year)\b.*Last modified", first_line
    )
    if hmd and hmd[1].lower() not in ("life tables", "death rates"):
        raise InputError(f"{source} holds {hmd[1].lower()}, not a mortality table")
    optional = [replace(c, required=False) for c in (_ISSUE_AGE, *map(Column, KINDS))]
    with open_table(
        source, options, expect=[_AGE, _YEAR, _SEX, *optional], may_lose="none", parameters=True
    ) as table:
        figures = _figures(table)
        layout = table_headers.durations(figures)
        if layout and key(choice.header or "select") in ("select", "ultimate", *SEX_CODES):
            return _select_table(table, layout, choice)
        if choice.year is not None and choice.header is None and (years := _year_headers(figures)):
            chosen = one_year(table.name, years.values(), choice.year)
            choice = choice._replace(column=next(h for h in years if years[h] == chosen), year=None)
        header = _header(table, figures, choice)
        title = Header("", "mx", "", None) if hmd else table_headers.in_title(table.title)
        _refuse_other_quantities(table, header, title, choice)
        table.pass_over(*table.headers)  # the other lives, and other functions of this one
        wanted = Column(header.kind or "qx", blank=True, words=_GAP, header=header.text)
        rows = _rows(table, _age_column(table, header.text), [wanted], choice)
        place = f"{table.name}, column {header.text!r},"
        ages, values = by_age(place, _filled(rows.ages, rows.data[wanted.name]))
        kind = choice.holds or header.kind or _kind_by_figures(place, values, title.kind)
        if choice.per is None and kind != "lx":
            _doubt_period(table, header.text)
        elif choice.holds is None and kind == "lx" and _may_be_years_lived(table, header.text, values[0]):
            table.doubt(
                "quantity",
                f"{header.text!r} is read as the survivors lx, but Lx is the years lived between two ages. "
                "If it holds survivors, confirm that with holds = 'lx'",
            )
        if kind != "lx":
            values = per_unit(place, values, *_units(table, header, title, values, choice))
    label = header.text + rows.label
    return Rates(label, ages, "qx", 1 - values) if kind == "px" else Rates(label, ages, kind, values)


def scale(source: Source, choice: Choice, options: ReadOptions) -> Scale:
    """A scale by age; by age and year, with a column for each year or a column of years."""
    with open_table(
        source, options, expect=[_AGE, _YEAR, _SEX], may_lose="none", others="queried", parameters=True
    ) as table:
        figures, group = _figures(table), None if _picks_rows(table, choice) else choice.header
        years = _year_headers(figures, group or "")
        headers = list(years) if len(years) > 1 else [_scale_header(table, figures, choice)]
        if group is not None or table.chosen("rate"):
            table.pass_over(*(header for header in table.headers if header not in headers))
        if choice.per is None:
            _doubt_period(table, headers[0])
        unit = _scale_unit(table, headers, choice)
        wanted = [
            Column(
                header, blank=len(headers) == 1, words=_GAP, quantity=_IMPROVEMENT, header=header, unit=unit
            )
            for header in headers
        ]
        data, ages, _ = _rows(table, _age_column(table, headers[0]), wanted, choice, one_year_only=False)
        if len(headers) > 1:
            cells = [(a, years[h], r) for h in headers for a, r in _filled(ages, data[h])]
        elif _YEAR.name in data:
            columns = (ages, _whole_numbers(data, _YEAR.name), data[headers[0]])
            rows = zip(*(column.tolist() for column in columns), strict=True)
            cells = [cell for cell in rows if np.isfinite(cell[2])]
        else:
            return Scale(headers[0], *by_age(table.name, _filled(ages, data[headers[0]])), None)
    return by_age_and_year(table.name, "", cells)


def _figures(table: Table) -> list[str]:
    """The headers that are not those of ages, years or sexes."""
    taken = {table.find(_YEAR), table.find(_SEX), *table_headers.ages(table.headers)}
    taken |= {table.find(age) for age in (_AGE, _ISSUE_AGE, _ATTAINED_AGE) if table.chosen(age.name)}
    if not taken.difference({None, table.find(_YEAR), table.find(_SEX)}):
        taken.add(table.find(_age_column(table, None)))
    return [header for header in table.first_cells() if header not in taken]


def _header(table: Table, figures: Sequence[str], choice: Choice) -> Header:
    if mapped := next((name for name in KINDS if table.chosen(name)), None):
        return understood(table.find(Column(mapped)) or mapped)._replace(kind=mapped, other=None)
    if choice.header is not None and table.chosen(choice.header):
        return understood(table.find(Column(choice.header)) or choice.header)
    column = None if _picks_rows(table, choice) else choice.header
    return table_headers.choose(table, list(map(understood, figures)), column, choice.holds)


def _picks_rows(table: Table, choice: Choice) -> bool:
    """Whether `column` names a sex, and the sexes are stacked."""
    return table.find(_SEX) is not None and key(choice.header or "") in SEX_CODES


def _refuse_other_quantities(table: Table, header: Header, title: Header, choice: Choice) -> None:
    if choice.holds is None and header.other:
        raise InputError(
            f"{table.name}: expected a column of qx, lx or mx beside the ages, but {header.text!r} holds "
            f"{header.other}. If it is one of those after all, say which with holds"
        )
    if choice.holds is None and header.kind is None and title.other:
        table.doubt(
            "quantity",
            f"its title speaks of {title.other}, but {header.text!r} is read as mortality. "
            "If it is, confirm that with holds = 'qx', 'lx' or 'mx'",
        )


def _may_be_years_lived(table: Table, header: str, first: float) -> bool:
    """Lx whose capital was meant, as other headers have none, and which starts at no round radix."""
    return "Lx" in header and any(map(str.islower, table.headers)) and first % 100 != 0 and first != 1


def _doubt_period(table: Table, header: str) -> None:
    for text in (header, table.title):
        if (found := _OTHER_PERIOD.search(text)) and not _YEARLY.search(text):
            table.doubt(
                "period",
                f"it says {found[0]!r}, but its rates are read as those of one year. If they are, confirm "
                "that with per, as with per = 1",
            )


def _kind_by_figures(place: str, values: Floats, titled: str | None) -> str:
    falling = (np.diff(values) <= 0).all()
    if titled == "px" or (titled == "lx" and falling):
        return titled
    if falling and values[0] >= 1:
        return "lx"
    if len(values) > 5 and (np.diff(values) < 0).all():
        raise InputError(f"{place} falls with every age; if it holds survivors, give holds = 'lx'")
    return "mx" if titled == "mx" else "qx"


def _units(
    table: Table, header: Header, title: Header, values: Floats, choice: Choice
) -> tuple[float | None, float | None]:
    """What the user says that the rates are per, and what the file does."""
    starts = table.first_cells(header.text)[header.text]
    if any("%" in cell for cell in starts) or table.shows_percent(header.text):
        return choice.per, None
    if table.has_unit(header.text):
        return choice.per or 1, None
    if title.per and header.per is None and choice.per is None and np.nanmax(values) <= 1:
        if header.kind is None:  # beside qx, a title's "per 100,000" is that of lx
            table.doubt(
                "per", f"its title says per {title.per:,g}, but no rate is over 1; settle it with per"
            )
        return None, None
    return choice.per, header.per or title.per


def _rows(
    table: Table, age: Column, wanted: Sequence[Column], choice: Choice, *, one_year_only: bool = True
) -> _Rows:
    """The `wanted` columns with their ages, for the sex and the year chosen."""
    data, label = table.read([age, _YEAR, _SEX, *wanted]), ""
    ages = _whole_numbers(data, age.name)
    years = _whole_numbers(data, _YEAR.name) if _YEAR.name in data else None
    table.raise_bad_rows()
    kept = np.ones(len(data), np.bool_)
    if _SEX.name in data:
        codes = data.labels(_SEX.name).codes
        if _picks_rows(table, choice):
            kept &= codes == SEX_CODES[key(choice.header or "")]
        elif codes.min() != codes.max():
            raise InputError(f"{table.name} holds both sexes; choose with column = 'male' or 'female'")
    if one_year_only and years is not None and kept.any():
        chosen = one_year(table.name, years[kept].tolist(), choice.year)
        kept, label = kept & (years == chosen), f", {chosen}"
    elif choice.year is not None and years is None:
        raise InputError(f"{table.name} has no column of years to take {choice.year} from")
    return _Rows(data.where(kept), ages[kept], label)


def _age_column(table: Table, beside: str | None) -> Column:
    """The column called age, or else a first column that counts up by one and could be no other."""
    named = table_headers.ages(table.headers)
    if table.chosen(_AGE.name):
        return _AGE
    if named:  # of tables side by side, each has its ages to its left
        before = table.headers[: table.headers.index(beside)] if beside else ()
        return replace(_AGE, header=next((own for own in reversed(before) if own in named), named[0]))
    header, cells = next(iter(table.first_cells().items()), ("", []))
    start = int(cells[0]) if len(cells) > 2 and re.fullmatch(r"\d{1,3}", cells[0]) else -1
    counts_up = start >= 0 and cells[:3] == [str(start + i) for i in range(3)]
    if counts_up and re.search(r"(?i)^column 1$|(?<![a-z])age", header):
        return replace(_AGE, header=header)
    if table.find(_AGE) is None:
        table.read([_AGE])  # raises, with the headers that there are
    return _AGE


def _select_table(table: Table, layout: Durations, choice: Choice) -> Rates:
    """Select rates with the durations across. A row is an age at selection, or else an attained age."""
    headers = [*layout.select, layout.ultimate]
    told = next((age for age in (_ISSUE_AGE, _ATTAINED_AGE) if table.chosen(age.name)), None)
    age = told or _age_column(table, headers[0])
    rows = _rows(table, age, [Column(h, blank=True, words=_GAP, header=h) for h in headers], choice)
    order = np.argsort(rows.ages)
    ages, _ = by_age(table.name, [(age, 0.0) for age in rows.ages.tolist()])
    values, period = np.column_stack([rows.data[header][order] for header in headers]), len(layout.select)
    header, title = understood(layout.ultimate), table_headers.in_title(table.title)
    if choice.holds not in (None, "qx") or headers[0].lower().startswith("l") or title.kind in ("lx", "mx"):
        raise InputError(f"{table.name} has select figures that are not qx; expected rates of death")
    known = np.isfinite(values)
    if known.any():
        values[known] = per_unit(table.name, values[known], *_units(table, header, title, values, choice))
    attained = told is _ATTAINED_AGE if told else _is_by_attained_age(table, age, layout, values)
    select = values[:, :-1].copy()
    for duration in range(1, period * attained):
        select[:, duration] = np.append(values[duration:, duration], np.full(duration, np.nan))[: len(ages)]
    later_ages, later = by_age(table.name, _filled(ages + (0 if attained else period), values[:, -1]))
    if key(choice.header or "") == "ultimate":
        return Rates(f"ultimate{rows.label}", later_ages, "qx", later)
    return Rates(f"select{rows.label}", later_ages, "qx", later, ages, select)


def _is_by_attained_age(table: Table, age: Column, layout: Durations, values: Floats) -> bool:
    text = f"{table.find(age)} | {table.title} | {' '.join(layout.select)}".lower().replace(" ", "")
    if re.match(r"[^|]*att", text) or re.search(r"\[x[-−]\w+\]|byattainedage", text):
        return True
    if re.match(r"[^|]*(issue|entry|select|\[x\])", text) or re.search(r"\[x\]\+|by(issueage|ageat)", text):
        return False
    if len(table_headers.ages(table.headers)) > 1:  # the ultimate rates have ages of their own
        return False
    # By attained age, nobody has a second year at the first age, and all of a row reach q = 1 together.
    if (np.isfinite(values[0, 0]) and np.isnan(values[0, 1:-1]).any()) or (values[-2:] == 1).all():
        return True
    # By age at selection, a row's last select rate is not above the ultimate rate of the row before.
    attained = bool(np.sum(values[1:, -2] / 1.02 > values[:-1, -1]) > 0.2 * len(values))
    if attained or "ult" not in layout.ultimate.lower():
        header = table.find(age)
        table.doubt(
            "select",
            f"its rows are read as {'attained ages' if attained else 'ages at selection'}. Say which they "
            f"are with columns = {{ issue_age = {header!r} }} or {{ attained_age = {header!r} }}",
        )
    return attained


def _year_headers(headers: Sequence[str], group: str = "") -> dict[str, int]:
    """The headers of `group` that are years; a last one such as "Ultimate" is the year after."""
    years: dict[str, int] = {}
    for previous, header in zip(["", *headers], headers, strict=False):
        owner, _, rest = header.rpartition(" ") if group else ("", "", header)
        if table_headers.subject(owner) != table_headers.subject(group):
            continue
        if _LATER_YEARS.search(rest) and previous in years and not re.search(r"\d{4}", rest):
            years[header] = years[previous] + 1
        elif match := _ONE_YEAR.fullmatch(units.in_header(rest)[0]):
            years[header] = int(match[1])
    return years


def _scale_header(table: Table, figures: Sequence[str], choice: Choice) -> str:
    if table.chosen("rate"):
        return table.find(Column("rate")) or "rate"
    if choice.header is not None and table.chosen(choice.header):
        return table.find(Column(choice.header)) or choice.header
    headers = [understood(text) for text in figures]
    column = None if _picks_rows(table, choice) else choice.header
    rates = [
        header._replace(kind=None, other=None)
        for header in headers
        if not header.kind or header.text == column
    ]
    if not rates:
        raise InputError(
            f"{table.name} holds mortality, and no rates of improvement; read it with read_table"
        )
    chosen = table_headers.choose(table, rates, column, None).text
    table.pass_over(*(header.text for header in headers if header.kind))
    return chosen


def _scale_unit(table: Table, headers: Sequence[str], choice: Choice) -> str | None:
    """The unit of all of a scale's columns, if `per` or the options give it, or the title and figures do."""
    if choice.per is not None:
        return next(name for name, unit in UNITS.items() if RATIO.takes([name]) and unit.over == choice.per)
    if unit := table.take_unit("rate"):
        return unit
    starts = table.first_cells()
    bare = [cell for header in headers for cell in starts[header] if is_number(cell) and "%" not in cell]
    large = any(
        not re.fullmatch(r"[-−+(]?0?(?:[.,](?:0|1[0-4])\d*)?\)?|.*e-.*", cell.lower()) for cell in bare
    )
    stated = [unit for header in headers for unit in units.in_header(header)[1] if RATIO.takes([unit])]
    return next(iter(stated), units.in_title(table.title, RATIO)) if large else None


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
