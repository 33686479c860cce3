"""Mortality tables and improvement scales from files."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from deplife._base import checks
from deplife._base.errors import InputError, warn
from deplife._files.grids.encoding import marked_encoding
from deplife._files.inputs import open_input, read_bytes, shared_inputs
from deplife._files.reading.table import WORKBOOK_MARKS
from deplife.io import ReadOptions
from deplife.life._mortality import plain_tables, society_files, society_tables
from deplife.life._mortality.table_data import Rates
from deplife.life._mortality.tables import ImprovementScale, LifeTable, SelectTable

_OLD_AGE = 70


def read_table(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    year: int | None = None,
    per: float | None = None,
    fractional: str = "uniform",
    options: ReadOptions | None = None,
) -> LifeTable | SelectTable:
    """A mortality table from a file, whose format is told from its content.

    It may be a plain table of qx, lx or mx by age in any form that `deplife.io` reads, the Society of
    Actuaries' XTbML or CSV, or a text file of the Human Mortality Database.

    Args:
        column: Which of several tables to take: a header or a sex in a plain table; in the Society's files
            a table's number, a word of its name, or "ultimate" to leave out the select rates.
        year: Which year to take from a file with a table for each.
        per: What the rates are per, such as 1000, where the file does not show it.
        fractional: "uniform" deaths or "constant_force" within each year of age. It also turns mx into qx.
    """
    checks.choice("fractional", fractional, ("uniform", "constant_force"))
    year = None if year is None else checks.integer("year", year)
    per = None if per is None else checks.number("per", per, minimum=1)
    options = options or ReadOptions()
    with shared_inputs():
        name, first_line, content = _opened(path, options)
        if content is None:
            header = None if column is None else str(column)
            rates = plain_tables.rates(path, first_line, header, year, per, options)
            rates = rates._replace(title=f"{Path(path).stem}, {rates.title}")
        else:
            rates = society_tables.rates(content, column, year, per)
    with _naming(name):
        ultimate = _life_table(rates, fractional)
        if rates.select_ages is None or rates.select is None:
            return ultimate
        return SelectTable(rates.select_ages, rates.select, ultimate, name=rates.title)


def read_improvement_scale(
    path: str | os.PathLike[str], *, column: str | int | None = None, options: ReadOptions | None = None
) -> ImprovementScale:
    """Yearly rates of mortality improvement, by age or by age and year, from a file.

    It may be the Society of Actuaries' XTbML or CSV, or a plain table: ages with a column of rates, with a
    column for each year, or with a column of years and one of rates. `column` chooses among several.
    """
    options = options or ReadOptions()
    with shared_inputs():
        name, _, content = _opened(path, options)
        if content is None:
            scale = plain_tables.scale(path, None if column is None else str(column), options)
            scale = scale._replace(title=", ".join(filter(None, [Path(path).stem, scale.title])))
        else:
            scale = society_tables.scale(content, column)
    with _naming(name):
        return ImprovementScale(scale.ages, scale.rates, years=scale.years, name=scale.title)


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
