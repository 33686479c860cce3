"""Correlations or taus as a model file gives them: one figure, a matrix, or a spreadsheet that labels one."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError, suggestion
from deplife._base.quantities import RATIO
from deplife.distributions import prefixed

if TYPE_CHECKING:
    from deplife.io import ReadOptions


def pair_figures(
    given: Any, members: list[str], folder: Path, options: "ReadOptions | None", *, some: bool = False
) -> tuple[Any, list[str]]:
    """The figure or the matrix, and the `members` in its order. With `some`, a file may label only some."""
    from deplife._files.options import merged
    from deplife._files.reading import toml

    class File(toml.ReadKeys, kw_only=True):
        file: str

    if isinstance(given, str) and "%" in given:
        return toml.rate("", given), members
    if isinstance(given, str | dict):
        keys = toml.convert({"file": given} if isinstance(given, str) else given, File, where=" ")
        with prefixed(": "):
            return _read(folder / keys.file, members, merged(options, keys.options()), some=some)
    if isinstance(given, list):
        size = len(members)
        if [len(row) if isinstance(row, list) else 0 for row in given] != [size] * size:
            raise InputError(f" must have {size} rows of {size}, for {', '.join(members)}")
        rows = [[toml.rate("", x) if isinstance(x, str) else x for x in row] for row in given]
        return np.array(rows, object), members
    return given, members


def _read(path: Path, members: list[str], options: "ReadOptions", *, some: bool) -> tuple[Floats, list[str]]:
    """Half of the matrix may be blank."""
    from deplife._files.cells.columns import key
    from deplife._files.reading.table import Column, open_table

    with open_table(path, replace(options, totals="keep", rejects=None), may_lose="none") as table:
        corner, *headers = table.headers
        if some and {*map(key, headers)} <= {*map(key, members)}:
            members = [name for name in members if key(name) in map(key, headers)]
        across = _places(headers, members, table.name)
        columns = [Column(x, header=x, blank=True, quantity=RATIO) for x in headers]
        cells = table.read([Column("the rows' labels", "raw", header=corner), *columns])
        down = _places(cells.text("the rows' labels").to_pylist(), members, table.name)
    matrix = np.column_stack([cells[column.name] for column in columns])[np.ix_(down, across)]
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal(), nan=1.0))
    for row, column in np.argwhere(np.isnan(matrix))[:1]:
        raise InputError(f"{table.name} has no figure for {members[row]} with {members[column]}")
    return matrix, members


def _places(labels: list[str], members: list[str], file: str) -> list[int]:
    """Where each member is among the labels, whatever their case and spacing."""
    from deplife._files.cells.columns import key

    keys, known = [key(str(label)) for label in labels], [key(member) for member in members]
    for label, own in zip(labels, keys, strict=True):
        if own not in known:
            raise InputError(
                f"{file} has the label {label!r}, which matches no risk here; {suggestion(label, members)}"
            )
    for member, own in zip(members, known, strict=True):
        if keys.count(own) != 1:
            raise InputError(f"{file} must label one row and one column {member!r}, not {keys.count(own)}")
    return [keys.index(own) for own in known]
