"""An extract that was appended to itself."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from deplife._base.lazy import pc
from deplife._files import arrow
from deplife._files.reading.table import Batch, Column, Labels

_RUN = 3
_TRIED = 20


class Copies:
    """Looks for a book's first rows further down. Tranches share an id, so whole rows are compared.

    Only the first id is searched for, which needs no memory and next to no time.
    """

    def __init__(self, columns: Sequence[Column]) -> None:
        self._names = [column.name for column in columns]
        self._first: list[list[str]] = []
        self._id: Any = None

    def doubt(self, batch: Batch) -> str:
        if "id" not in batch:
            return ""
        ids, start = batch.text("id"), 0
        if self._id is None:
            self._id, start = ids[0], 2
            self._first = [self._row(batch, at) for at in range(min(_RUN, len(batch)))]
        found = np.flatnonzero(arrow.to_mask(pc.equal(ids, self._id)))
        for at in found[found >= start][:_TRIED].tolist():
            size = min(len(self._first), len(batch) - at, at if start else _RUN)
            rows = [self._row(batch, at + k) for k in range(size)]
            if rows == self._first[:size] and any(row != rows[0] for row in rows):
                return (
                    f"from row {batch.rows[at]} the first rows come again, ids and all, and are valued "
                    "twice. Remove the copies, or give them ids of their own"
                )
        return ""

    def _row(self, batch: Batch, at: int) -> list[str]:
        columns: list[Any] = [batch[name] for name in self._names if name in batch]
        return [
            (*own.names, "")[own.codes[at]] if isinstance(own, Labels) else str(own[at]) for own in columns
        ]
