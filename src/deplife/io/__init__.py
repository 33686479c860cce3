"""Read tables as people save them, and write results safely."""

import os
from typing import TYPE_CHECKING, Any

from deplife._files.options import ReadOptions
from deplife._saved import publish as _publish

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["ReadOptions", "read", "write"]


def read(path: str | os.PathLike[str], *, options: ReadOptions | None = None) -> "pd.DataFrame":
    """A CSV, TSV, Parquet, xlsx, xls or ods file as a DataFrame; "-" is standard input.

    Titles, totals and empty rows are left out. Columns of numbers become floats and columns of dates become
    dates, however they are spelt. The rest stays text, identifiers such as 000123 included.

    >>> from pathlib import Path
    >>> _ = Path("claims.csv").write_text("id;amount\\n007;1.234,50\\n008;(120)\\nTotal;1.114,50\\n")
    >>> io.read("claims.csv")
        id  amount
    0  007  1234.5
    1  008  -120.0
    """
    from deplife._files.reading.frames import read_frame

    return read_frame(path, options)


def write(table: Any, path: str | os.PathLike[str]) -> None:
    """Write a pandas, polars or Arrow table, or a dict of arrays, in the format of the path's extension.

    That is .csv, .tsv, .parquet, .xlsx or .json. An earlier file is replaced only once the new one is whole.
    Text never becomes a formula.

    >>> io.write({"id": ["007", "008"], "value": [1234.5, -120]}, "values.xlsx")
    >>> io.read("values.xlsx")["id"].tolist()
    ['007', '008']
    """
    from deplife._files.writing.writers import write_table

    write_table(table, path)


_publish(globals())
