"""Rows of a table, with each column in the form that a model computes with."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from deplife._base.checks import Floats
from deplife._files import arrow
from deplife._files.arrow import Mask
from deplife._files.cells.cells import label_key
from deplife._files.cells.dates import Dates
from deplife._files.cells.parsers import SEXES, Labels
from deplife._files.reading.problems import Problems


class Batch:
    """Rows whose cells all parsed. The arrays may be read-only views of the source.

    Attributes:
        rows: Each row's number in its file, as a spreadsheet would show it; from 1 for other sources.
    """

    def __init__(
        self,
        values: Mapping[str, Any],
        rows: NDArray[np.int64],
        positions: Mapping[str, int],
        problems: Problems,
    ) -> None:
        self.rows = rows
        self._values, self._positions, self._problems = values, positions, problems
        self._rejected: Mask | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def __getitem__(self, name: str) -> Floats:
        """A column of numbers, rates or flags, with NaN for empty cells."""
        values: Floats = self._values[name]
        return values

    def dates(self, name: str) -> Dates:
        """A column of dates, with NaT for empty cells."""
        dates: Dates = self._values[name]
        return dates

    def text(self, name: str) -> pa.Array:
        """A column of text, as Arrow strings; or a raw one, in the type that the source has."""
        return self._values[name]

    def labels(self, name: str) -> Labels:
        """A column of labels or of sexes."""
        labels: Labels = self._values[name]
        return labels

    def header(self, name: str) -> str:
        return self._problems.headers[self._positions[name]]

    def reject(self, mask: ArrayLike, column: str | None, expected: str) -> None:
        """Mark the rows where `mask` holds as bad, because `column` is not what was `expected`."""
        bad = np.broadcast_to(np.asarray(mask, np.bool_), self.rows.shape)
        if bad.any():
            position = self._positions.get(column or "")
            subject = f"{column}: " if column and position is None else ""
            self._problems.add(self.rows[bad], position, f"{subject}expected {expected}")
            self._rejected = bad.copy() if self._rejected is None else self._rejected | bad

    def kept(self) -> "Batch":
        """The rows that have not been rejected."""
        return self if self._rejected is None else self.where(~self._rejected)

    def where(self, mask: Mask) -> "Batch":
        """Some of the rows. The others do not count as bad."""
        values = {name: _filtered(column, mask) for name, column in self._values.items()}
        return Batch(values, self.rows[mask], self._positions, self._problems)

    @staticmethod
    def concatenate(batches: Sequence["Batch"]) -> "Batch":
        first = batches[0]
        values = {name: _concatenated([batch._values[name] for batch in batches]) for name in first._values}
        return Batch(
            values, np.concatenate([batch.rows for batch in batches]), first._positions, first._problems
        )


def _filtered(column: Any, mask: Mask) -> Any:
    if isinstance(column, Labels):
        return _concatenated([Labels(column.codes[mask], column.names)])
    return column[mask] if isinstance(column, np.ndarray) else column.filter(arrow.from_numpy(mask))


def _concatenated(columns: Sequence[Any]) -> Any:
    """Labels come out with only the names in use, in the order of their first rows."""
    if isinstance(columns[0], np.ndarray):
        return np.concatenate(columns)
    if not isinstance(columns[0], Labels):
        return pa.concat_arrays(columns)
    if columns[0].names is SEXES:
        return Labels(np.concatenate([column.codes for column in columns]), SEXES)
    names: dict[str, tuple[int, str]] = {}
    pieces = []
    for codes, own in columns:
        recode = np.full(len(own) + 1, -1, np.int32)
        for code in arrow.from_numpy(codes).unique().to_pylist():
            if code >= 0:
                recode[code] = names.setdefault(label_key(own[code]), (len(names), own[code]))[0]
        pieces.append(recode.take(codes))
    return Labels(np.concatenate(pieces), tuple(name for _, name in names.values()))
