"""Totals and cash flows for each group of a book."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._files.cells.cells import label_key
from deplife._files.reading.table import Labels
from deplife._saved import saved
from deplife.life._valuation.book_kernel import FLOWS

Key: TypeAlias = tuple[str, ...]

MAX_GROUPS = {0: 1_000_000, 1: 50_000, 12: 10_000}
"""By the number of cash flows a year."""

_DENSE = 1 << 22
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}")


def group_codes(columns: Sequence[Labels], periods: int) -> tuple[NDArray[np.int32], list[Key]]:
    """Each row's place among the combinations of labels that occur, and those combinations."""
    codes: NDArray[Any] = np.array(0)
    keys: list[Key] = [()]
    for own, names in columns:
        width, words = len(names) + 1, ("", *names)
        joined = np.add(own, 1, dtype=np.int64) + codes.astype(np.int64) * width
        if len(keys) * width <= _DENSE:
            occurs = np.bincount(joined) > 0
            found, codes = np.flatnonzero(occurs), (np.cumsum(occurs, dtype=np.int32) - 1).take(joined)
        else:
            found, codes = np.unique(joined, return_inverse=True)
        keys = [(*keys[code // width], words[code % width]) for code in found.tolist()]
    _check_size(len(keys), periods)
    return np.asarray(codes, np.int32), keys


@saved
@dataclass(eq=False)
class Groups:
    """A book that is not split is one group, with no labels. `flows` is by group, `FLOWS` and period."""

    by: Sequence[str] = ()
    periods: int = 0
    keys: list[Key] = field(default_factory=list)
    sums: dict[str, Floats] = field(default_factory=dict)
    flows: Floats = field(default_factory=lambda: np.zeros((0, len(FLOWS), 0)))
    _places: dict[Key, int] = field(default_factory=dict)

    def add(self, keys: Sequence[Key], sums: Mapping[str, Floats], flows: Floats) -> None:
        places = np.array([self._place(key) for key in keys], np.intp)
        _check_size(len(self.keys), self.periods)
        for name in {**self.sums, **sums}:
            mine = self.sums.get(name, np.zeros(0))
            self.sums[name] = np.pad(mine, (0, len(self.keys) - mine.size))
            self.sums[name][places] += sums.get(name, 0.0)
        if self.periods:
            more = len(self.keys) - len(self.flows), 0, max(flows.shape[-1] - self.flows.shape[-1], 0)
            if any(more):
                self.flows = np.pad(self.flows, [(0, extra) for extra in more])
            for place, own in zip(places.tolist(), flows, strict=False):  # row by row, to need no copy
                self.flows[place, :, : own.shape[-1]] += own

    def table(self) -> dict[str, Any]:
        """The labels and then the sums, with the groups in order."""
        order, labels = self._in_order()
        sums = {name: column[order] for name, column in self.sums.items()}
        return labels | sums | {"policies": sums["policies"].astype(np.int64)}

    def cash_flows(self, periods: int, legs: Sequence[str]) -> dict[str, Any]:
        """A row for each group and period, up to the group's last payment."""
        order, labels = self._in_order()
        flows = self.flows if periods == self.periods else by_year(self.flows)
        paying = np.asarray(flows.any(axis=1))[order]
        lengths = (
            np.where(paying.any(axis=1), paying.shape[1] - paying[:, ::-1].argmax(axis=1), 0)
            if paying.size
            else order * 0
        )
        group, period = np.nonzero(np.arange(paying.shape[1]) < lengths[:, None])
        columns = {name: column[group] for name, column in labels.items()}
        columns["month" if periods == 12 else "year"] = period + 1
        return columns | {leg: flows[order[group], FLOWS.index(leg), period] for leg in legs}

    def _place(self, key: Key) -> int:
        if key not in self._places:  # two spellings of a label are one group
            place = self._places.setdefault(tuple(map(label_key, key)), len(self.keys))
            self._places[key] = place
            self.keys += [key] * (place == len(self.keys))
        return self._places[key]

    def _in_order(self) -> tuple[NDArray[np.intp], dict[str, NDArray[Any]]]:
        """Labels that are all whole numbers become numbers."""
        columns = [
            [int(text) for text in texts] if all(map(_WHOLE.fullmatch, texts)) else list(texts)
            for texts in zip(*self.keys, strict=True)
        ]
        order = np.array(sorted(range(len(self.keys)), key=lambda k: [own[k] for own in columns]), np.intp)
        arrays = (np.array(own, object if isinstance(own[0], str) else np.int64)[order] for own in columns)
        return order, dict(zip(self.by, arrays, strict=True))


def by_year(monthly: Floats) -> Floats:
    starts = np.arange(0, monthly.shape[-1], 12)
    return np.add.reduceat(monthly, starts, axis=-1) if starts.size else monthly


def _check_size(groups: int, periods: int) -> None:
    if groups > MAX_GROUPS[periods]:
        flows = {0: "", 1: " with yearly cash flows", 12: " with monthly cash flows"}[periods]
        raise InputError(f"by makes over {MAX_GROUPS[periods]:,} groups, which is the limit{flows}")
