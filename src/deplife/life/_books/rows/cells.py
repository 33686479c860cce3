"""A batch's cells, with the basis's values in the gaps.

A column that is the same for all rows is one number, so that it costs nothing in any later step.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import suggestion
from deplife._files.cells.columns import key
from deplife._files.reading.table import Batch
from deplife.life._books.basis import Basis
from deplife.life._books.columns import COLUMNS, standard_word

NOTHING = np.array(np.nan)
NO_DATE = np.array("NaT", "datetime64[D]")

NO_NAME = ("none", "no", "nil", "fixed", "level", "-")
_HINTS = 20


def is_read(name: str, basis: Basis) -> bool:
    """Some headers turn up by chance, and so count only where the basis has a use for them."""
    if name in ("index", "cap", "floor"):
        return bool(basis.indices)
    return bool(basis.lapses) if name == "lapses" else True


class Doubt(NamedTuple):
    """What is said of the first doubtful row, and how many such `rows` there are."""

    first: int
    rows: int
    text: str

    def __str__(self) -> str:
        more = f" and {self.rows - 1:,} more" if self.rows > 1 else ""
        return f"in row {self.first}{more}, {self.text}"

    def add_to(self, doubts: dict[str, "Doubt"], subject: str) -> None:
        earlier = doubts.get(subject)
        doubts[subject] = self if earlier is None else earlier._replace(rows=earlier.rows + self.rows)


class Cells:
    """`good` is false at rejected rows, and `doubts` has each subject that was queried.

    `where` ends each complaint and doubt, to say which of several bases it is under.
    """

    def __init__(self, batch: Batch, basis: Basis, where: str = "") -> None:
        self.batch, self.basis, self._where = batch, basis, where
        self.defaults: dict[str, Any] = {"valuation_date": basis.valuation_date, **basis.policy}
        self.good = np.ones(len(batch), dtype=bool)
        self.doubts: dict[str, Doubt] = {}
        self.blame: dict[str, str] = {}
        self._doubted: dict[str, Any] = {}
        self._own: dict[str, Floats] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.batch and is_read(name, self.basis)

    def given(self, *names: str) -> bool:
        """Whether the book or the basis has any of these columns."""
        return any(name in self or self.defaults.get(name) is not None for name in names)

    def require(self, name: str, valid: Any, expected: str) -> None:
        """Reject the rows that are not `valid`. Only a row's first fault is told, as more may follow."""
        if not np.all(valid):
            bad = self.good & ~np.asarray(valid)
            self.batch.reject(bad, self.blame.get(name, name), expected + self._where)
            self.good &= ~bad

    def query(self, subject: str, doubtful: Any, text: str) -> None:
        """Have the `doubtful` rows counted in a warning, and the first named."""
        if np.any(doubtful) and (found := self.good & doubtful).any():
            own = Doubt(int(self.batch.rows[found.argmax()]), 0, text + self._where)
            found = self._doubted[subject] = found | self._doubted.get(subject, False)
            self.doubts[subject] = self.doubts.get(subject, own)._replace(rows=int(np.count_nonzero(found)))

    def own(self, name: str) -> Floats:
        """The rows' own numbers, with NaN for empty cells."""
        if name not in self:
            return NOTHING
        if name not in self._own:
            values = self.batch[name]
            same = values[0] == values[-1] and (values == values[0]).all()
            self._own[name] = np.array(values[0]) if same else values
        return self._own[name]

    def filled(self, name: str) -> Any:
        """Where the rows have something of their own in a column."""
        if name not in self:
            return np.False_
        if self.is_label(name):
            return self.batch.labels(name).codes >= 0
        return ~(np.isnat(self.own_dates(name)) if COLUMNS[name].kind == "date" else np.isnan(self.own(name)))

    def is_label(self, name: str) -> bool:
        return isinstance(self.batch.labels(name), tuple)

    def number(self, name: str, otherwise: Any = np.nan, *, default_where: Any = True) -> Floats:
        default = self.defaults.get(name)
        if default is not None:
            otherwise = either(default_where, COLUMNS[name].words.get(str(default), default), otherwise)
        return or_else(self.own(name), otherwise)

    def own_dates(self, name: str) -> NDArray[np.datetime64]:
        return self.batch.dates(name) if name in self else NO_DATE

    def date(self, name: str) -> NDArray[np.datetime64]:
        own, default = self.own_dates(name), self.defaults.get(name)
        if own.ndim and (own.view(np.int64) == own.view(np.int64)[0]).all():
            own = np.array(own[0])
        return own if default is None else either(np.isnat(own), np.datetime64(default, "D"), own)

    def coded(self, name: str, words: Sequence[str], where: Any = True, kind: str = "") -> NDArray[np.int16]:
        """Each row's position in `words`, or -1 where the cell is empty and the basis has no such word."""
        default = self.defaults.get(name)
        fallback = words.index(str(default)) if default in words else -1
        if name not in self:
            return np.array(fallback, np.int16)
        codes, texts = self.batch.labels(name)
        spelt = [text if COLUMNS[name].kind == "sex" else standard_word(name, text) for text in texts]
        self._refuse_unknown(
            name, {i: word for i, word in enumerate(spelt) if word not in words}, words, where, kind
        )
        return _recoded(codes, [*(words.index(word) if word in words else -1 for word in spelt), fallback])

    def named(self, name: str, *, default_where: Any = True) -> NDArray[np.int16]:
        """Each row's position among the basis's sets, indices or lists of lapses; -1 for none."""
        known, default = self.basis._names(name), self.defaults.get(name)
        fallback = np.asarray(
            -1 if default is None else either(default_where, known.index(default), -1), np.int16
        )
        if name not in self:
            return fallback
        places = dict.fromkeys(() if name.startswith("mortality") else NO_NAME, -1)
        places |= {key(word): i for i, word in enumerate(known)} | {word: i for i, word in enumerate(known)}
        codes, texts = self.batch.labels(name)
        found = [places.get(text, places.get(key(text))) for text in texts]
        unknown = {i: text for i, text in enumerate(texts) if found[i] is None}
        self._refuse_unknown(name, unknown, known, True, ", as the basis names them")
        own = _recoded(codes, [*(-1 if place is None else place for place in found), -1])
        return own if default is None else np.asarray(either(codes < 0, fallback, own))

    def for_annuities(self, name: str, annuity: Any, plain: Any = np.nan) -> Floats:
        """A column that only annuities have. Other rows may hold the value that means nothing."""
        values = self.number(name, plain, default_where=annuity)
        if not np.all(annuity):
            harmless = "nothing" if np.isnan(plain) else f"{plain:g} or nothing"
            allowed = annuity | np.isnan(values) | (values == plain)
            self.require(name, allowed, f"{harmless}, as {name} is for annuities")
        return values

    def within(self, name: str, values: Floats, low: float, high: float, what: str) -> Floats:
        """`values`, once those outside the range are rejected. NaN passes."""
        if np.fmin.reduce(values, None) < low or np.fmax.reduce(values, None) > high:
            self.require(name, ~((values < low) | (values > high)), f"{what} from {low:g} to {high:g}")
        return values

    def _refuse_unknown(
        self, name: str, unknown: Mapping[int, str], words: Sequence[str], where: Any, kind: str
    ) -> None:
        codes = self.batch.labels(name).codes
        listed = f"one of {', '.join(words[:_HINTS])}{', …' * (len(words) > _HINTS)}{kind}"
        for code, word in list(unknown.items())[:_HINTS]:
            hint = suggestion(word, words)
            self.require(
                name,
                ~((codes == code) & where),
                listed if hint.startswith("expected") else f"{listed}; {hint}",
            )
        if len(unknown) > _HINTS:
            self.require(name, ~(np.isin(codes, list(unknown)) & where), listed)


def either(condition: Any, chosen: Any, other: Any) -> NDArray[Any]:
    """`np.where`, but where all rows agree the result is one of the two as it is, which may be one number."""
    if not np.any(condition):
        chosen, other = other, chosen
    elif not np.all(condition):
        return np.asarray(np.where(condition, chosen, other))
    kind: np.dtype[Any] = np.result_type(chosen, other)
    return np.asarray(chosen, kind)


def or_else(values: Floats, otherwise: Any) -> Floats:
    """`values` with `otherwise` in its gaps."""
    if np.ndim(otherwise) == 0 and np.isnan(otherwise):
        return values
    return either(np.isnan(values), otherwise, values)


def _recoded(codes: NDArray[np.int32], meanings: Sequence[int]) -> NDArray[np.int16]:
    table = np.array(meanings, np.int16)
    return np.asarray(table[codes[0]] if codes.min() == codes.max() else table.take(codes))
