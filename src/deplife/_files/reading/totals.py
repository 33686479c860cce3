"""Rows that sum up other rows, wherever they stand and however they are labelled.

Three signs are weighed: a label such as "Subtotal", an amount that is the sum of the rows above or below,
and a row unlike its neighbours. In a large table only rows that the arithmetic singles out are looked at.
"""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.lazy import pc
from deplife._files import arrow
from deplife._files.arrow import Mask
from deplife._files.cells import cells as _cells
from deplife._files.cells.columns import key
from deplife._files.cells.numbers import is_number
from deplife._files.grids.grid import FIRST_ROWS, Block, Grid
from deplife._files.grids.layout import SURNAMES, TOTAL
from deplife._files.ledger import some
from deplife._files.reading import statistics

_WORDS = (
    "total|totaal|totaux|sum|somme|toplam|sszesen|sszeg|celkem|razem|gesamt|ergebnis|all|average|mean|count"
    "|forward|计|計|того|сего|Σ"
)
_LABEL = re.compile(
    r"(?i)(?<![^\W\d_])(?:(?:grand|sub|sous|zwischen|gesamt|end|rész|mind|ara|genel)?"
    r"(?:totals?|totale|totaal|totaux|totales|sum|summe|somme|suma|toplam[ıi]?|[öo]sszesen|[öo]sszeg)|celkem"
    r"|razem|(?:ins)?gesamt|ergebnis|overall|all|average|mean|count|(?:carried|brought) forward)(?![^\W\d_])"
    r"|[合总總小][计計]|итого|всего|^Σ$"
)
_FOOT = 8
_STEP = 4096
_NEIGHBOURS = 20
_NO_COINCIDENCE = 5
_MOST_LOOKS = 200


class _Signs(NamedTuple):
    label: str
    only_the_word: bool
    unlike: bool
    anonymous: bool
    averaged: bool


class _Sums:
    """One column's running sums over the rows in use: since the last total, and in all."""

    def __init__(self) -> None:
        self.run, self.run_rows, self.all, self.all_rows = 0.0, 0, 0.0, 0

    def add(self, values: Floats) -> None:
        total, rows = float(values.sum()), min(len(values), _STEP)
        rows = (
            int(np.count_nonzero(values[:rows])) + len(values) - rows
        )  # past so many, the count is of no weight
        self.run, self.run_rows = self.run + total, self.run_rows + rows
        self.all, self.all_rows = self.all + total, self.all_rows + rows

    def matches(self, values: Floats) -> NDArray[np.int64]:
        """For each value that is a running sum, the number of amounts in that; otherwise 0."""
        before, filled = np.cumsum(values) - values, np.cumsum(values != 0) - 1
        found = np.zeros(len(values), np.int64)
        for start, rows in ((self.all, self.all_rows), (self.run, self.run_rows)):
            found = np.where(_agree(values, start + before, np.abs(rows + filled)), rows + filled, found)
        if not self.run_rows:  # a total may open its group
            found[0] = found[0] or _leading(values[0], values[1:])
        return found


class Totals:
    """Finds the totals among the blocks of one table, in order.

    `summed` are the columns that a total would add up, and `identifier` the position of the rows' names.
    """

    def __init__(self, grid: Grid, fate: str | None, summed: Sequence[str], identifier: int | None) -> None:
        self.count = 0
        self._grid, self._fate, self._identifier = grid, fate, identifier
        self._sums = {name: _Sums() for name in summed}
        self._statistics = {name: statistics.Statistics() for name in summed}
        self._doubted: dict[int, tuple[str, str]] = {}
        self._first: tuple[int, dict[str, float]] | None = None

    @np.errstate(over="ignore", invalid="ignore")
    def find(self, block: Block, columns: Mapping[str, Floats], usable: Mask, faulty: Mask) -> Mask | None:
        """Which of the block's `usable` rows to leave out."""
        if self._fate == "keep" or not usable.any():
            return None
        rows = _Rows(self._grid, block, self._identifier)
        whole = usable.all()
        places = range(block.size) if whole else np.flatnonzero(usable)
        values = {name: _filled(columns[name] if whole else columns[name][places]) for name in self._sums}
        largest = {name: _largest(column) for name, column in values.items()}
        if self._first is None:
            self._first = block.first_row + int(places[0]), {n: float(v[0]) for n, v in values.items()}
        thorough = (
            (block.size <= FIRST_ROWS and block.first_row == self._grid.first_row)
            or self.count
            or faulty.any()
            or any(rows.may_be_total(int(places[at])) for at in largest.values())
        )
        labelled = np.flatnonzero(rows.labelled()[usable]) if thorough else np.zeros(0, np.intp)
        found = self._search(rows, places, values, labelled, {n: values[n][at] for n, at in largest.items()})
        foot = self._foot(rows, places, found) if block.near_end and values else {}
        for name, column in values.items():
            self._statistics[name].add(np.delete(column, [*found, *foot]) if found or foot else column)
        for at, label in sorted(foot.items()):
            figures = {name: column[at] for name, column in values.items()}
            if self._is_statistic(rows, int(places[at]), label, figures, alone=len(foot) + len(found) == 1):
                found.append(at)
        self.count += len(found)
        return np.isin(np.arange(block.size), [places[at] for at in found]) if found else None

    def doubts(self) -> dict[str, str]:
        doubted: dict[str, list[str]] = {"drop": [], "keep": []}
        for row, (fate, reasons) in self._doubted.items() if self._fate is None else ():
            doubted[fate].append(f"row {row} ({reasons})")
        if self._first and not self.count and not doubted["keep"] and self._fate != "keep":
            row, first = self._first  # above more rows than one block holds
            for name, sums in self._sums.items():
                if sums.all_rows > FIRST_ROWS and _agree(first[name], sums.all - first[name], 1):
                    doubted["keep"] = [f"row {row} (the sum of all the others)"]
        advice = {
            "drop": "left out as a total: {}. Give --totals drop to confirm that, or --totals keep",
            "keep": "used, but like a total: {}. Give --totals keep to confirm that, or --totals drop",
        }
        return {f"totals {fate}": advice[fate].format(some(rows)) for fate, rows in doubted.items() if rows}

    def _search(
        self,
        rows: "_Rows",
        places: NDArray[np.intp] | range,
        values: Mapping[str, Floats],
        labelled: NDArray[np.intp],
        largest: Mapping[str, float],
    ) -> list[int]:
        found: list[int] = []
        start, looks = 0, 0
        while start < len(places):
            # Once the running sums have passed every amount, none can be a total.
            passed = all(abs(sums.run) >= 1.01 * abs(largest[name]) for name, sums in self._sums.items())
            stop = len(places) if passed and not (labelled >= start).any() else start + _STEP
            summing = {} if passed else self._summing(values, start, stop)
            suspects = sorted({*summing, *labelled[(labelled >= start) & (labelled < stop)].tolist()})
            total = None
            for at in suspects:
                if (looks := looks + 1) > _MOST_LOOKS * (len(found) + 1):
                    break
                since = found[-1] + 1 if found else 0
                added = summing.get(at) or max((_adds(v, at, since) for v in values.values()), default=0)
                if self._is_total(rows, int(places[at]), added, at == len(places) - 1):
                    total = at
                    break
            for name, sums in self._sums.items():
                sums.add(values[name][start : stop if total is None else total])
                if total is not None:
                    sums.run, sums.run_rows = 0.0, 0
            found += [] if total is None else [total]
            start = stop if total is None else total + 1
        return found

    @staticmethod
    def _foot(rows: "_Rows", places: NDArray[np.intp] | range, totals: list[int]) -> dict[int, str]:
        """The labels of the last rows that name a statistic."""
        labels = {}
        for at in reversed(range(len(places))[-_FOOT:]):
            if at not in totals:
                label = next(filter(statistics.named, rows.headings(int(places[at]))), None)
                if label is None:
                    break
                labels[at] = label
        return labels

    def _is_statistic(
        self, rows: "_Rows", at: int, label: str, figures: Mapping[str, float], *, alone: bool
    ) -> bool:
        """Whether the row holds what it names. The name alone proves nothing: Max is a man."""
        statistic = str(statistics.named(label))
        holds = any(self._statistics[name].match(statistic, figure) for name, figure in figures.items())
        apart = rows.stands_apart(at, label)
        if not (holds or apart):
            return False
        dropped = holds and (apart or not alone or rows.has_gap(at))
        self._doubted[rows.first_row + at] = "drop" if dropped else "keep", repr(label)
        return dropped or self._fate == "drop"

    def _summing(self, values: Mapping[str, Floats], start: int, stop: int) -> dict[int, int]:
        """The rows all of whose amounts are sums of others, each with the number of those."""
        parts = [values[name][start:stop] for name in self._sums]
        counts = np.array([sums.matches(part) for sums, part in zip(self._sums.values(), parts, strict=True)])
        found = ((counts > 0) | (np.array(parts) == 0)).all(axis=0) & (counts.max(axis=0) > 1)
        return {start + at: int(counts[:, at].max()) for at in np.flatnonzero(found).tolist()}

    def _is_total(self, rows: "_Rows", at: int, added: int, is_last: bool) -> bool:
        signs = rows.signs(at, added)
        verdict = _verdict(signs, added, is_last) if signs else None
        if signs and verdict in ("drop", "keep"):
            reasons = [signs.label and repr(signs.label[:40]), f"the sum of {added:,} rows" * (added > 1)]
            self._doubted[rows.first_row + at] = verdict, ", ".join(filter(None, reasons))
        return verdict is not None and (verdict != "keep" or self._fate == "drop")


def _verdict(signs: _Signs, added: int, is_last: bool) -> Literal["sure", "drop", "keep"] | None:
    """Whether a row that sums `added` others is surely a total, or is dropped or kept with a word."""
    if signs.label and (signs.unlike or signs.anonymous):
        if added or (signs.only_the_word and signs.unlike and key(signs.label) not in SURNAMES):
            return "sure" if signs.only_the_word or added > 1 else "drop"
        return "drop" if signs.only_the_word else "keep" if signs.unlike else None
    if signs.label and added > 1:
        return "drop" if signs.only_the_word else "keep"
    if added > 1 and signs.unlike:
        return "drop" if added > 2 else "keep"
    if signs.averaged and is_last:
        return "keep"
    return "keep" if added >= _NO_COINCIDENCE and (is_last or added > 10 * _NO_COINCIDENCE) else None


class _Rows:
    """A block's rows as text. Columns that are not being read are loaded only when they are needed."""

    def __init__(self, grid: Grid, block: Block, identifier: int | None) -> None:
        self.first_row, self._block, self._identifier = block.first_row, block, identifier
        self._positions = [position for position in grid.headers if position not in grid.unnamed]
        self._column = cache(self._load)
        self._labels: dict[int, Mask] | None = None

    def may_be_total(self, at: int) -> bool:
        if self._identifier is None:
            return any(self._has_lone_gap(position, at) for position in self._block.cells)
        return self._has_odd_name(self._identifier, at)

    def headings(self, at: int) -> dict[str, int]:
        """The row's first cell and its identifier, each with its position."""
        positions = [*self._positions[:1], *([] if self._identifier is None else [self._identifier])]
        return {self._text(position, at)[:40]: position for position in positions}

    def stands_apart(self, at: int, heading: str) -> bool:
        return self._has_odd_name(self.headings(at)[heading], at)

    def has_gap(self, at: int) -> bool:
        """Whether the row lacks something that its neighbours all have."""
        return any(self._has_lone_gap(position, at) for position in self._positions)

    def labelled(self) -> Mask:
        if self._labels is None:
            texts = {
                i: _cells.split(cells)[1] for i in self._positions if (cells := self._column(i)) is not None
            }
            self._labels = {i: _labels(text) for i, text in texts.items() if text is not None}
        return np.logical_or.reduce([np.zeros(self._block.size, np.bool_), *self._labels.values()])  # type: ignore[no-any-return]

    def signs(self, at: int, added: int) -> _Signs:
        labelled = [position for position, mask in (self._labels or {}).items() if mask[at]]
        label = self._text(labelled[0], at) if labelled else ""
        only_the_word = TOTAL.fullmatch(key(label[:60])) is not None
        name = self._name_column(at)
        unlike = name is not None and self._has_odd_name(name, at)
        if not unlike and (label or (name is None and added > 2)):
            unlike = any(self._has_lone_gap(position, at) for position in self._loaded())
        return _Signs(
            label,
            only_the_word,
            unlike,
            name is None or (only_the_word and name in labelled),
            2 < added <= at and self._has_mean(at, added),
        )

    def _load(self, position: int) -> pa.Array | None:
        cells = self._block.cells.get(position)
        return self._block.original(position) if cells is None else cells

    def _loaded(self) -> list[int]:
        return list(self._block.cells) if self._labels is None else self._positions

    def _name_column(self, at: int) -> int | None:
        """The identifiers, or else a first column of words that tell the rows apart."""
        if self._identifier is not None or not self._positions or self._positions[0] not in self._loaded():
            return self._identifier
        others = self._neighbours(self._positions[0], at)
        named = len(set(others)) == len(others) > 1 and all(others) and not any(map(is_number, others))
        return self._positions[0] if named else None

    def _has_odd_name(self, position: int, at: int) -> bool:
        """Whether the row lacks an identifier, or has one of another make than nearly all its neighbours."""
        own, shapes = _shape(self._text(position, at)), list(map(_shape, self._neighbours(position, at)))
        usual = max(shapes, key=shapes.count, default=own)
        return own != usual and 2 * shapes.count(usual) > len(shapes) and 2 * shapes.count(own) < len(shapes)

    def _has_mean(self, at: int, count: int) -> bool:
        """Whether one of the row's figures, such as an age, is the rounded mean of the `count` rows above."""
        for cells in self._block.cells.values():
            if (figures := _cells.split(cells.slice(at - count, count + 1))[0]) is not None:
                *above, own = arrow.to_numpy(figures, np.float64, missing=np.nan)
                if np.ptp(above) > 5 and abs(np.mean(above) - own) <= 0.5:
                    return True
        return False

    def _has_lone_gap(self, position: int, at: int) -> bool:
        if self._text(position, at):
            return False
        others = self._neighbours(position, at)
        return len(others) > 1 and all(others)

    def _neighbours(self, position: int, at: int) -> list[str]:
        start = max(at - _NEIGHBOURS // 2, 0)
        texts = self._texts(position, start, _NEIGHBOURS + 1)
        others = np.arange(start, start + len(texts)) != at
        for mask in (self._labels or {}).values():
            others &= ~mask[start : start + len(texts)]
        return [text for text, is_other in zip(texts, others, strict=True) if is_other]

    def _text(self, position: int, at: int) -> str:
        return next(iter(self._texts(position, at, 1)), "")

    def _texts(self, position: int, start: int, count: int) -> list[str]:
        cells = self._column(position)
        texts = [] if cells is None else _cells.as_text(cells.slice(start, count)).to_pylist()
        return [(text or "").strip(_cells.SPACES) for text in texts]


def _labels(text: pa.Array) -> Mask:
    """The cells with a word for a total. In a run of rows it is a name: a scheme may be "Total Foods"."""
    found = arrow.to_mask(pc.match_substring_regex(text, _WORDS, ignore_case=True)).copy()  # a quick sieve
    if not found.any():
        return found
    found[found] = [bool(_LABEL.search(cell)) for cell in text.filter(arrow.from_numpy(found)).to_pylist()]
    places = np.flatnonzero(found)
    pairs = places[:-1][np.diff(places) == 1]
    if len(pairs):
        same = arrow.to_mask(pc.equal(*(text.take(arrow.from_numpy(pairs + k)) for k in (0, 1))))
        names = text.take(arrow.from_numpy(pairs[same]))
        found &= ~arrow.to_mask(pc.is_in(text, names.unique()))
    return found


def _shape(name: str) -> str:
    """ "P-0012" and "Q-13" are of one make, and "North" of another."""
    return re.sub(r"[^\W\d]+", lambda word: "a" if len(word[0]) < 3 else "w", re.sub(r"\d+", "9", name[:60]))


def _largest(values: Floats) -> int:
    at = int(values.argmax())
    return at if values[at] > 0 else int(values.argmin())


def _filled(values: Floats) -> Floats:
    return values if np.isfinite(values).all() else np.nan_to_num(values, posinf=0, neginf=0)


def _agree(values: Floats | float, sums: Floats | float, rows: NDArray[np.int64] | int) -> Mask:
    """Equal but for the rounding of the parts, and not zero."""
    size = np.abs(values)
    leeway = np.minimum(0.5 * np.sqrt(rows) + 0.5, 1e-4 * size) + 1e-9 * size
    return np.asarray((np.abs(values - sums) <= leeway) & (size > 0) & (size < 1e100))


def _leading(value: float, others: Floats) -> int:
    """How many of the first `others` add up to `value`, or 0."""
    hits = np.flatnonzero(_agree(value, np.cumsum(others), np.arange(1, len(others) + 1)))
    return int(np.count_nonzero(others[: hits[0] + 1])) if len(hits) else 0


def _adds(values: Floats, at: int, since: int) -> int:
    """How many rows just above `at`, or else just below, add up to it."""
    return _leading(values[at], values[since:at][::-1]) or _leading(values[at], values[at + 1 :])
