"""A cell of "None" among figures, which people write for nil and programs for an empty cell.

The two differ only where the basis fills the column's gaps.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from deplife._base.lazy import pc
from deplife._files import arrow
from deplife._files.cells.cells import MIXED, trimmed
from deplife._files.cells.columns import Column, key
from deplife._files.options import ReadOptions
from deplife.life._books.columns import COLUMNS
from deplife.life._books.rows.cells import Cells

# Here it is what an administrator means by it. In other columns it stays an empty cell, with a query.
_MEANINGS = {"spouse_share": 0, "deferment_share": 0, "revaluation": 0, "cap": np.inf, "floor": -np.inf}
_QUERIED = [
    name for name, own in COLUMNS.items() if own.quantity and own.quantity.nil and name not in _MEANINGS
]
_ALSO_FILLED_BY = {"escalation": "index", "spouse_share": "status"}


def with_its_meaning(column: Column, defaults: Collection[str]) -> Column:
    """Without a default, "None" is as good as an empty cell, which is quicker to read."""
    if column.name in _MEANINGS and _is_filled(column.name, defaults):
        return replace(column, words={"none": _MEANINGS[column.name]})
    return column


def watched(found: Mapping[str, str], defaults: Collection[str], options: ReadOptions) -> list[Column]:
    """The cells that `query` needs as they are written, unless codes say what "None" stands for."""
    settled = {key(name) for name, codes in options.codes.items() if "none" in map(key, codes)}
    return [
        Column(f"written {name}", "raw", blank=True, header=found[name])
        for name in _QUERIED
        if name in found and _is_filled(name, defaults) and settled.isdisjoint(map(key, (name, found[name])))
    ]


def query(cells: Cells) -> None:
    for name in _QUERIED:
        if f"written {name}" not in cells.batch:
            continue
        rival, written = _ALSO_FILLED_BY.get(name, name), cells.batch.text(f"written {name}")
        text = written.field("text") if written.type == MIXED else written
        if text.type == pa.string() and (cells.defaults.get(name) or cells.defaults.get(rival)):
            rows = arrow.to_mask(pc.equal(trimmed(text), arrow.string("None")))
            cells.query(
                f"None in {name}",
                rows & ~cells.filled(name) & ~cells.filled(rival),
                f"{cells.batch.header(name)} is 'None', which is taken as an empty cell, so [policy] "
                f"applies. If it means 0, give --codes {name}=None:0; if not, --codes {name}=None:NA",
            )


def _is_filled(name: str, defaults: Collection[str]) -> bool:
    return name in defaults or _ALSO_FILLED_BY.get(name) in defaults
