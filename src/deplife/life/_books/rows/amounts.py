"""Amounts that are allowed, but seldom meant."""

import numpy as np

from deplife._base.quantities import placeholder
from deplife._files.reading.table import Batch, Table
from deplife.life._books.columns import AMOUNTS


class Amounts:
    """Queries placeholders, and a book of credits. A unit given for the column confirms its figures."""

    def __init__(self, table: Table) -> None:
        self._table, self._any_positive, self._negatives, self._name = table, False, 0, "amount"

    def see(self, batch: Batch) -> None:
        for name in AMOUNTS:
            if name not in batch:
                continue
            amounts = batch[name]
            self._any_positive = self._any_positive or bool(np.fmax.reduce(amounts) > 0)
            if self._table.is_confirmed(name):
                continue
            if not self._any_positive and (count := int((amounts < 0).sum())):
                self._negatives, self._name = self._negatives + count, name
            if (at := placeholder(amounts)) is not None:
                self._table.doubt(
                    "placeholder",
                    f"in row {batch.rows[at]}, {name} is {amounts[at]:,.15g}, which looks like a placeholder "
                    f"but is valued. Mend it, or confirm it with --unit {name}=ones",
                )

    def finish(self) -> None:
        if self._negatives > 1 and not self._any_positive:
            self._table.doubt(
                "sign",
                "its amounts are all negative, so they count as received, not paid. Change their sign, or "
                f"confirm it with --unit {self._name}=ones",
            )
