"""Mortality tables and improvement scales from files."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from deplife._base import checks
from deplife._base.errors import InputError, warn
from deplife._base.quantities import unqueried
from deplife._files.grids.encoding import marked_encoding
from deplife._files.inputs import open_input, read_bytes, shared_inputs
from deplife._files.options import merged
from deplife._files.reading.table import WORKBOOK_MARKS, sheet_names
from deplife._files.reading.toml import ReadKeys
from deplife.io import ReadOptions
from deplife.life._mortality import plain_tables, society_files, society_tables, table_headers
from deplife.life._mortality.table_data import Choice, Rates, improvement_doubt, mortality_doubt
from deplife.life._mortality.tables import ImprovementScale, LifeTable, SelectTable

_OLD_AGE = 70


def read_table(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    year: int | None = None,
    per: float | None = None,
    holds: str | None = None,
    fractional: str = "uniform",
    options: ReadOptions | None = None,
) -> LifeTable | SelectTable:
    """A mortality table from a file, whose format is told from its content.

    It may be a plain table of qx, lx or mx by age in any form that `deplife.io` reads, with the sexes side
    by side or select rates across; the Society of Actuaries' XTbML or CSV; or a text file of the Human
    Mortality Database.

    Args:
        column: Which of several tables to take: a header or a sex in a plain table; in the Society's files
            a table's number, a word of its name, or "ultimate" to leave out the select rates.
        year: Which year to take from a file with a table for each.
        per: What the rates are per, such as 1000, where the file does not show it.
        holds: "qx", "lx" or "mx", where the header does not say.
        fractional: "uniform" deaths or "constant_force" within each year of age. It also turns mx into qx.

    >>> men = life.read_table(datasets.path("hungary_2009.csv"), column="male")
    >>> round(men.annuity(65, interest=0.03), 2)
    11.15
    """
    checks.choice("fractional", fractional, ("uniform", "constant_force"))
    choice = Choice(
        column,
        None if year is None else checks.integer("year", year),
        None if per is None else checks.number("per", per, minimum=1),
        None if holds is None else checks.choice("holds", holds, ("qx", "lx", "mx")),
    )
    with shared_inputs():
        options, choice = _sheet_of(path, merged(None, options), choice)
        name, first_line, content = _opened(path, options)
        if content is None:
            rates = plain_tables.rates(path, first_line, choice, options)
            rates = rates._replace(title=f"{Path(path).stem}, {rates.title}")
        else:
            rates = society_tables.rates(content, choice)
            rates = rates._replace(kind=holds or rates.kind)
    with _naming(name), unqueried():
        ultimate = _life_table(rates, fractional)
        table: LifeTable | SelectTable = ultimate
        if rates.select_ages is not None and rates.select is not None:
            table = SelectTable(rates.select_ages, rates.select, ultimate, name=rates.title)
    if holds is None and per is None:
        survivors = rates.values if rates.kind == "lx" else None
        if doubt := mortality_doubt(ultimate.ages, ultimate.qx, survivors):
            warn(f"{name}: {doubt}. Say what they are with holds, or what they are per with per")
    return table


def read_improvement_scale(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    sheet: str | int | None = None,
    per: float | None = None,
    sign: int | None = None,
    options: ReadOptions | None = None,
) -> ImprovementScale:
    """Yearly rates of mortality improvement, by age or by age and year, from a file.

    It may be the Society of Actuaries' XTbML or CSV, or a plain table: ages with a column of rates, with a
    column for each year, or with a column of years and one of rates.

    Args:
        column: Which of several scales to take: a header, or a sex.
        sheet: A workbook's sheet.
        per: 100 for rates in per cent; or 1, 1000 or 10000.
        sign: -1 if a negative rate is a fall in mortality, and 1 if a positive one is.

    >>> io.write({"age": [65, 66], "change": [-2.5, -2.4]}, "scale.csv")
    >>> life.read_improvement_scale("scale.csv", per=100, sign=-1).rates
    array([0.025, 0.024])
    """
    if per is not None and per not in (1, 100, 1000, 10_000):
        raise InputError(f"per is {per!r}; expected 1, 100, 1000 or 10000")
    if sign is not None and sign not in (1, -1):
        raise InputError(f"sign is {sign!r}; expected 1, or -1 where negative means improving")
    with shared_inputs():
        options, choice = _sheet_of(path, merged(options, ReadOptions(sheet=sheet)), Choice(column, per=per))
        name, _, content = _opened(path, options)
        if content is None:
            scale = plain_tables.scale(path, choice, options)
            scale = scale._replace(title=", ".join(filter(None, [Path(path).stem, scale.title])))
        else:
            scale = society_tables.scale(content, choice.column)
            scale = scale._replace(rates=scale.rates / (per or 1))
    doubt = improvement_doubt(
        scale.rates, signed=sign is not None, sized=per is not None or bool(options.units)
    )
    advice = (
        "Give per = 100 for per cent or per = 1 for fractions, and sign = -1 if negative means improving or 1"
    )
    if np.abs(scale.rates).max() >= 1:
        raise InputError(f"{name}: expected a rate between -1 and 1 at each age. {_sentence(doubt)}{advice}")
    with _naming(name), unqueried():
        result = ImprovementScale(
            scale.ages, scale.rates * (sign or 1) + 0.0, years=scale.years, name=scale.title
        )
    if doubt:
        warn(f"{name}: {doubt}. {advice}")
    return result


def _sentence(text: str | None) -> str:
    return f"{text[0].upper()}{text[1:]}. " if text else ""


class TableKeys(ReadKeys, kw_only=True):
    """A table's file in a basis, with the arguments of `read_table`."""

    file: str
    column: str | int | None = None
    year: int | None = None
    per: float | None = None
    holds: str | None = None
    fractional: str = "uniform"

    def read(self, path: str | os.PathLike[str]) -> LifeTable | SelectTable:
        keys = {name: getattr(self, name) for name in ("column", "year", "per", "holds", "fractional")}
        return read_table(path, **keys, options=self.options())


class ScaleKeys(ReadKeys, kw_only=True):
    """A scale's file in a basis, with the arguments of `read_improvement_scale`."""

    file: str
    column: str | int | None = None
    per: float | None = None
    sign: int | None = None

    def read(self, path: str | os.PathLike[str]) -> ImprovementScale:
        keys = {name: getattr(self, name) for name in ("column", "per", "sign")}
        return read_improvement_scale(path, **keys, options=self.options())


def _sheet_of(
    path: str | os.PathLike[str], options: ReadOptions, choice: Choice
) -> tuple[ReadOptions, Choice]:
    """Where a workbook has a sheet for each sex, `column` may name the sheet."""
    if options.sheet is None and choice.header is not None and len(sheets := sheet_names(path)) > 1:
        named = [
            sheet for sheet in sheets if table_headers.subject(sheet) == table_headers.subject(choice.header)
        ]
        if len(named) == 1:
            return replace(options, sheet=named[0]), choice._replace(column=None)
    return options, choice


def _opened(
    path: str | os.PathLike[str], options: ReadOptions
) -> tuple[str, str, society_files.SocietyFile | None]:
    """The file's name and first line, and its content if it is one of the Society's."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}; for arrays, use LifeTable or ImprovementScale")
    with ExitStack() as cleanup:
        source = open_input(path, cleanup)
        with source.path.open("rb") as stream:
            opening = stream.read(1024)
    if opening.startswith(WORKBOOK_MARKS):
        from deplife._files.grids.workbook import Workbook

        return source.name, "", society_files.from_rows(Workbook(source).rows(options.sheet), source.name)
    if not society_files.is_society_file(opening):
        text = opening.decode(marked_encoding(opening) or "latin-1", "ignore")
        return source.name, text.strip().partition("\n")[0], None
    _, data = read_bytes(path, limit=society_files.MAX_BYTES, what="a table in XTbML or the Society's CSV")
    return source.name, "", society_files.parse(data, source.name, options.encoding)


def _life_table(rates: Rates, fractional: str) -> LifeTable:
    if rates.kind == "lx":
        return LifeTable(rates.ages, lx=rates.values, fractional=fractional, name=rates.title)
    q = rates.values
    if rates.kind == "mx":
        if (q < 0).any():
            raise InputError(f"mx at age {rates.ages[np.argmax(q < 0)]} is negative")
        q = np.minimum(q / (1 + q / 2), 1) if fractional == "uniform" else -np.expm1(-q)
    q = np.trim_zeros(q, "b") if q.any() else q  # zeros that pad a table's end are not years without deaths
    ages = rates.ages[: len(q)]
    certain = np.flatnonzero(q == 1)
    if len(certain) and (q[certain[0] :] < 1).any():
        warn(f"{rates.title!r} has q = 1 at age {ages[certain[0]]}, so its rates at later ages are not used")
    elif len(drops := np.flatnonzero((q[1:] < q[:-1] / 10) & (ages[1:] > _OLD_AGE))):
        at = drops[0] + 1
        warn(f"{rates.title!r} has q falling from {q[at - 1]:g} to {q[at]:g} at age {ages[at]}; check it")
    return LifeTable(ages, qx=q, fractional=fractional, name=rates.title)


@contextmanager
def _naming(file: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
