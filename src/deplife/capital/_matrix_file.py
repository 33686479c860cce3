"""A labelled matrix of correlations or taus, as a spreadsheet holds it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError, suggestion
from deplife._base.quantities import RATIO
from deplife._files.cells.columns import key
from deplife._files.reading.table import Column, open_table
from deplife.io import ReadOptions


def read_matrix(path: Path, members: list[str], options: ReadOptions) -> Floats:
    """In the order of `members`, which label its rows and columns. Half of it may be blank."""
    with open_table(path, replace(options, totals="keep", rejects=None), may_lose="none") as table:
        corner, *headers = table.headers
        columns = [Column(f"{k}", header=x, blank=True, quantity=RATIO) for k, x in enumerate(headers)]
        cells = table.read([Column("label", "raw", header=corner), *columns])
        down, across = (_places(x, members, table.name) for x in (cells.text("label").to_pylist(), headers))
    matrix = np.column_stack([cells[column.name] for column in columns])[np.ix_(down, across)]
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal(), nan=1.0))
    for row, column in np.argwhere(np.isnan(matrix))[:1]:
        raise InputError(f"{table.name} has no figure for {members[row]} with {members[column]}")
    return matrix


def _places(labels: list[str], members: list[str], file: str) -> list[int]:
    """Where each member is among the labels, whatever their case and spacing."""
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
