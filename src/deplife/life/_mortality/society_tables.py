"""What the tables in one of the Society of Actuaries' files mean."""

import re
from collections.abc import Sequence

import numpy as np

from deplife._base.errors import InputError, warn
from deplife._files.cells.columns import key
from deplife.life._mortality.society_files import Part, SocietyFile
from deplife.life._mortality.table_data import (
    Choice,
    Rates,
    Scale,
    by_age,
    by_age_and_year,
    one_year,
    per_unit,
)
from deplife.life._valuation.policies import MAX_AGE

_MORTALITY = re.compile(r"mortality|cso|life|^$", re.IGNORECASE)
_SCALE = re.compile(r"projection scale|improvement", re.IGNORECASE)
# A few published files of these kinds are filed under mortality.
_MISFILED = re.compile(r"\b(?:adjustment|factoring out) factors|remarriage|plus waiver", re.IGNORECASE)
# The CMI's "92" series prints q[x-t]+t in the row of the attained age x. Its "00" series has the same axes,
# but rows by age at selection: there the last select rate of age x often equals the ultimate rate at x + t.
_BY_ATTAINED_AGE = re.compile(r"\[x\s*-\s*t\]|\b[A-Z]{2,3}92\b")


def rates(content: SocietyFile, choice: Choice) -> Rates:
    """The mortality table that a file holds, or the one of several that `column` names."""
    file, parts, (column, year, per, _) = content.file, content.parts, choice
    if not _MORTALITY.search(content.content) or _SCALE.search(content.content):
        hint = "; read it with read_improvement_scale" if _SCALE.search(content.content) else ""
        raise InputError(f"{_described(content)}, not a mortality table{hint}")
    if _MISFILED.search(content.title):
        raise InputError(f"{file} is {content.title!r}, not a table of mortality by age")
    shapes = [_shape(part) for part in parts]
    is_select = len(parts) == 2 and shapes[1] == "age" and _is_select(*parts)
    if year is not None and "year" not in shapes:
        warn(f"{file} has no rates by calendar year, so year = {year} is not used")
    wants_ultimate = is_select and key(str(column)) in ("ultimate", "2")
    if wants_ultimate and _shape(parts[0]) == "duration":
        whole = _select_and_ultimate(content, per)
        return Rates(f"{content.title}, ultimate", whole.ages, whole.kind, whole.values)
    if is_select and (column is None or key(str(column)) in ("select", "1")):
        return _select_and_ultimate(content, per)
    if len(parts) > 1 and not is_select and _are_age_bands(parts):
        pairs = [(age, value) for part in parts for (age, _), value in part.values.items()]
        return _single(file, content.title, pairs, per, 0)
    part = parts[1] if wants_ultimate else _chosen(content, column)
    title = (
        content.title if len(parts) == 1 else f"{content.title}, ultimate" if is_select else part.description
    )
    match _shape(part):
        case "age":
            return _single(file, title, [(age, q) for (age, _), q in part.values.items()], per, part.scaling)
        case "year":
            # Whichever way round the axes are declared, the years are the larger numbers.
            cells = [(min(place), max(place), q) for place, q in part.values.items()]
            chosen = one_year(file, [when for _, when, _ in cells], year)
            pairs = [(age, q) for age, when, q in cells if when == chosen]
            return _single(file, f"{title}, {chosen}", pairs, per, part.scaling)
        case "duration":
            raise InputError(f"{file} has select rates, but no one ultimate table to follow them")
        case _:
            raise InputError(f"{file} has rates by {' and '.join(part.axes).lower()}; expected rates by age")


def scale(content: SocietyFile, column: str | int | None) -> Scale:
    """The improvement scale that a file holds."""
    if content.content and not _SCALE.search(content.content):
        raise InputError(f"{_described(content)}, not an improvement scale")
    part = _chosen(content, column)
    if _shape(part) == "year":
        cells = [(min(place), max(place), rate) for place, rate in part.values.items()]
        return by_age_and_year(content.file, content.title, cells)
    if _shape(part) != "age":
        raise InputError(
            f"{content.file} has rates by {' and '.join(part.axes).lower()}; expected rates by age"
        )
    ages, values = by_age(content.file, [(age, rate) for (age, _), rate in part.values.items()])
    return Scale(content.title, ages, values, None)


def _described(content: SocietyFile) -> str:
    return f"{content.file} is {content.title!r}, a table of the kind {content.content!r}"


def _shape(part: Part) -> str:
    """The second axis of a table by age: "duration", "year", or "age" where there is none to speak of."""
    axes = [key(axis) for axis in part.axes]
    seconds = {second for _, second in part.values}
    if sorted(axes) == ["age", "year"] and min(map(max, part.values)) > 1000:
        return "year"
    if not axes[0].endswith("age") or len(axes) > 2:
        return "other"
    if len(axes) == 1 or (axes[1].startswith("du") and len(seconds) == 1):  # "Duation" occurs
        return "age"
    return "duration" if axes[1].startswith("du") else "other"


def _is_select(first: Part, second: Part) -> bool:
    """A select period of one year may come with no duration axis, and only the descriptions to tell."""
    described = "select" in first.description.lower() and "ultimate" in second.description.lower()
    return _shape(first) == "duration" or (_shape(first) == "age" and (len(first.axes) == 2 or described))


def _are_age_bands(parts: Sequence[Part]) -> bool:
    """Whether the tables are pieces of one, each starting above the one before."""
    ages = [age for part in parts for age, _ in part.values]
    return all(_shape(part) == "age" for part in parts) and ages == sorted(set(ages))


def _chosen(content: SocietyFile, column: str | int | None) -> Part:
    parts = content.parts
    if column is None:
        found = parts
    elif str(column).isdecimal():
        found = parts[int(column) - 1 : int(column)]
    else:
        words = re.compile(rf"\b{re.escape(str(column))}\b", re.IGNORECASE)
        found = [part for part in parts if words.search(part.description)]
    if len(found) == 1:
        return found[0]
    listed = "; ".join(f"{number}: {part.description[:80]!r}" for number, part in enumerate(parts[:10], 1))
    problem = f"holds {len(parts)} tables" if column is None else f"has no one table that matches {column!r}"
    raise InputError(
        f"{content.file} {problem}; choose with column, by number or by a word of its name ({listed})"
    )


def _single(file: str, title: str, pairs: list[tuple[int, float]], per: float | None, scaling: int) -> Rates:
    ages, values = by_age(file, pairs)
    if values[0] > 1 and values[-1] < values[0] and not scaling and per is None:
        return Rates(title, ages, "lx", values)
    return Rates(
        title, ages, "qx", per_unit(file, values, per, 10.0 ** min(abs(scaling), 9) if scaling else None)
    )


def _select_and_ultimate(content: SocietyFile, per: float | None) -> Rates:
    file, (select, later) = content.file, content.parts
    ultimate = _single(
        file, content.title, [(age, q) for (age, _), q in later.values.items()], per, later.scaling
    )
    first = min(duration for _, duration in select.values)  # 1 in most files, 0 in some
    period = max(duration for _, duration in select.values) - first + 1
    if period > MAX_AGE:
        raise InputError(f"{file} has a select period of {period} years; the limit is {MAX_AGE}")
    attained = len(later.axes) == 2 and _BY_ATTAINED_AGE.search(f"{content.title} {select.description}")
    cells = {
        (age - (duration - first if attained else 0), duration - first): q
        for (age, duration), q in select.values.items()
    }
    entering = {age for age, _ in cells}
    if attained:  # the rows stop at one attained age, which leaves the first and last entrants incomplete
        entering = {age for age in entering if all((age, d) in cells for d in range(period))}
    ages, _ = by_age(file, [(age, 0.0) for age in entering])
    matrix = np.array([[cells.get((age, d), np.nan) for d in range(period)] for age in ages.tolist()])
    divisor = per or 10.0 ** min(abs(select.scaling), 9)
    table = ultimate._replace(select_ages=ages, select=matrix / divisor)
    return table._replace(ages=table.ages + period) if _is_by_age_at_selection(table, period) else table


def _is_by_age_at_selection(table: Rates, period: int) -> bool:
    """Whether select rates run on into the ultimate rate of their own row, and leap to that of their age."""
    assert table.select_ages is not None and table.select is not None
    ultimate = dict(zip(table.ages.tolist(), table.values.tolist(), strict=True))
    steps = [
        (ultimate[age] / last, ultimate[age + period] / last)
        for age, last in zip(table.select_ages.tolist(), table.select[:, -1].tolist(), strict=True)
        if 35 <= age <= 70 and last > 0 and age in ultimate and age + period in ultimate
    ]
    if len(steps) < 5 or table.kind != "qx":
        return False
    own_row, attained = np.median(steps, axis=0)
    return bool(1 < own_row < 1.6 and attained > max(2, 1.4 * own_row))
