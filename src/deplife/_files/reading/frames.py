"""Any table as a DataFrame, with each column's kind judged from its first rows."""

import re
from typing import Any

import pandas as pd

from deplife._files.cells.columns import Column, Kind
from deplife._files.cells.dates import is_date
from deplife._files.cells.numbers import is_number
from deplife._files.inputs import PathLike
from deplife._files.options import ReadOptions
from deplife._files.reading.table import open_table

# Leading zeros, more digits than a double keeps, or a fraction, which only a model can tell from a date.
_TEXT = re.compile(r"0\d+|\d{16,}|\d\d?/\d\d?")


def read_frame(path: PathLike, options: ReadOptions | None) -> pd.DataFrame:
    with open_table(path, options) as table:
        renamed = {table.find(Column(name)): name for name in (options.columns if options else ())}
        starts = table.first_cells()
        for name, codes in (options.codes if options else {}).items():
            starts[table.find(Column(name)) or name] = list(codes.values())
        columns = [
            Column(renamed.get(header, header), _kind(starts.get(header, [])), blank=True)
            for header in table.headers
        ]
        data = table.read(columns)
    values: dict[str, Any] = {
        column.name: data.text(column.name).to_pandas().replace("", None)
        if column.kind == "text"
        else data[column.name]
        for column in columns
    }
    return pd.DataFrame(values)


def _kind(cells: list[str]) -> Kind:
    """By the majority, so that a mistyped number is a bad row and does not turn its column into text."""
    if not any(map(_TEXT.fullmatch, cells)) and 2 * sum(map(is_number, cells)) > len(cells):
        return "number"
    return "date" if 2 * sum(map(is_date, cells)) > len(cells) else "text"
