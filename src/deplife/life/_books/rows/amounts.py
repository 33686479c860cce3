"""A book whose amounts are all negative, which is allowed but seldom meant."""

import numpy as np

from deplife._files.reading.table import Batch, Table
from deplife.life._books.columns import AMOUNTS


class Signs:
    """A unit given for the column confirms its figures."""

    def __init__(self, table: Table) -> None:
        self._table, self._any_positive, self._negatives, self._name = table, False, 0, "amount"

    def see(self, batch: Batch) -> None:
        for name in AMOUNTS:
            if name in batch and not self._any_positive:
                self._any_positive = bool(np.fmax.reduce(batch[name]) > 0)
                if not self._table.is_confirmed(name) and (count := int((batch[name] < 0).sum())):
                    self._negatives, self._name = self._negatives + count, name

    def finish(self) -> None:
        if self._negatives > 1 and not self._any_positive:
            self._table.doubt(
                "sign",
                "its amounts are all negative, so they count as received, not paid. Change their sign, or "
                f"confirm it with --unit {self._name}=ones",
            )
