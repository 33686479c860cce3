"""The plain spellings that programs write, which C++ reads a column at a time."""

from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa

from deplife._base.runtime import core
from deplife._files import arrow
from deplife._files.cells.cells import NO_VALUE

Form: TypeAlias = Literal["text", "labels", "whole", ".", ",", "ymd", "dmy", "mdy"]
"""Numbers are whole, or go by their decimal mark and may have the other between thousands."""

_NO_DATE = np.iinfo(np.int32).min


def read(text: pa.Array, form: Form) -> pa.Array | None:
    """`text` as numbers, dates or a few labels; None if any cell has another form."""
    if form == "text":
        return text
    offsets, data = arrow.to_parts(text.fill_null(arrow.string("")) if text.null_count else text)
    if (column := core.text.read_cells(offsets, np.frombuffer(data, np.uint8), form, NO_VALUE)) is None:
        return None
    values, labels = column
    if form == "labels":
        return pa.DictionaryArray.from_arrays(arrow.from_numpy(values), arrow.strings(labels), safe=False)
    if values.dtype == np.float64:
        return arrow.from_numpy(values)
    return arrow.from_numpy(values, values != _NO_DATE).view(pa.date32())


def fits(text: pa.Array, form: Form) -> bool:
    return read(text, form) is not None
