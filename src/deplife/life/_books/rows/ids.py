"""Ids that come more than once in a book."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._files import arrow
from deplife._files.cells.cells import no_value
from deplife.life._books.rows.policies import Rows

MAX_KEPT = 2_000_000
"""Beyond this many rows only a share of the ids is followed, so that memory does not grow."""

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_MASKS = np.array([(1 << 8 * size) - 1 for size in range(9)], np.uint64)
_STAND_IN = 1e6


class Repeats:
    """Tranches and dependants share an id, so a repeat is only counted. One that is alike in all is queried.

    The ids that are followed are those with the lowest hashes, so all rows of one id are kept or none.
    """

    def __init__(self) -> None:
        self._parts: list[tuple[NDArray[Any], ...]] = []
        self._halvings = 0

    def see(self, rows: Rows) -> None:
        if "id" not in rows:
            return
        ids = rows.batch.text("id")
        part = _hashed(ids), _contents(rows), rows.batch.rows
        self._parts.append(self._followed(part, ~no_value(ids)))
        # Halving cannot thin out one id that is on every row, and then all of it goes.
        while sum(len(part[0]) for part in self._parts) > MAX_KEPT:
            self._halvings += 1
            self._parts = [self._followed(part, np.True_) for part in self._parts]

    def found(self) -> tuple[int, str]:
        """The number of rows with an earlier row's id, and a warning's text if any is a copy of one."""
        if not self._parts:
            return 0, ""
        hashes = np.concatenate([part[0] for part in self._parts])
        in_order = np.sort(hashes)
        repeats = int(np.count_nonzero(in_order[1:] == in_order[:-1])) << self._halvings
        if not repeats:
            return 0, ""
        contents, rows = (np.concatenate([part[k] for part in self._parts]) for k in (1, 2))
        whole = _mixed(hashes ^ _mixed(contents.view(np.uint64)))
        order = np.argsort(whole, kind="stable")
        copies = np.flatnonzero((np.diff(whole[order]) == 0) & ~np.isnan(contents[order[1:]]))
        if not copies.size:
            return repeats, ""
        first, count = copies[order[copies + 1].argmin()], copies.size << self._halvings
        others = f", as {'about ' * bool(self._halvings)}{count:,} rows do in all" * (count > 1)
        return repeats, (
            f"row {rows[order[first + 1]]} repeats row {rows[order[first]]}, id and all{others}, and both "
            "are valued. Remove the copies, or give them ids of their own"
        )

    def _followed(self, part: tuple[NDArray[Any], ...], among: Any) -> tuple[NDArray[Any], ...]:
        kept = among & (part[0] < (1 << 64) >> self._halvings) if self._halvings else among
        return part if kept.all() else tuple(column[kept] for column in part)


def _hashed(texts: pa.Array) -> NDArray[np.uint64]:
    """Eight bytes at a time, of the texts that are still long enough."""
    offsets, data = arrow.to_parts(texts)
    words = np.ndarray(len(data) + 1, "<u8", b"".join((data, bytes(8))), strides=(1,))
    starts, left = offsets[:-1], np.diff(offsets)
    hashes = _mixed(words[starts] & _MASKS.take(left, mode="clip"))
    longer = np.flatnonzero(left > (done := 8))
    while longer.size:
        word = words[starts[longer] + done] & _MASKS.take(left[longer] - done, mode="clip")
        hashes[longer] = _mixed(hashes[longer] ^ word)
        longer = longer[left[longer] > (done := done + 8)]
    return hashes


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    mixed = words * _MIXER
    mixed ^= mixed >> np.uint64(32)
    mixed *= _MIXER
    return mixed


def _contents(rows: Rows) -> Floats:
    """One number for all that a row is valued on; NaN for an empty tranche, which does no harm twice."""
    amount = rows.policies["amount"]
    total = np.where(amount == 0, np.nan, np.broadcast_to(amount, rows.good.shape))
    for place, (name, column) in enumerate(rows.policies.items()):
        if name not in ("amount", "valued_at"):
            total += (column if np.isfinite(column).all() else _finite(column)) * np.log(place + 2.5)
    return total


def _finite(column: Floats) -> Floats:
    return np.where(np.isfinite(column), column, _STAND_IN)
