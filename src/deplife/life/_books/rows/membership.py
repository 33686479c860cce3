"""A label that says what kind of member a row is, and the rows that are valued as another kind.

The label only checks the other columns, unless the user has it read as `membership`.
"""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from deplife._files.cells.columns import key, typed
from deplife._files.reading.leftovers import has_ended
from deplife.life._books.columns import MEMBERSHIP, is_status
from deplife.life._books.rows.cells import Cells
from deplife.life._valuation.policies import Policies

READ, CHECK = MEMBERSHIP.name, "a check"
"""The names of the column where it governs the row, and where it does not."""

_DEFERRED, _PAID, _DEPENDANT, _CHILD = 1, 2, 4, 8
_WORDS = {
    "deferred|preserved": _DEFERRED,
    "pensioner|retire[de]|inpayment": _PAID,
    "depend[ae]nt|widow(?:er)?|spouse|survivor|beneficiary": _PAID | _DEPENDANT,
    "child(?:ren)?|orphan": _PAID | _DEPENDANT | _CHILD,
    "annuitant|active|inforce|member": 0,
}
_KINDS = re.compile(
    f"(?:early|late|normal|illhealth|current|vested)?(?:(?:{'|'.join(_WORDS)})s?)+(?:pension)?"
)
_OF_THE_MEMBER = re.compile(r"(?:member(?:ship)?|record|pension(?:er)?)?(?:status|type|category|class|kind)")
_FIRST_PAYMENT = 0.1  # a new pensioner's may be a month away
_GROWN_UP = 25


def describes(word: str) -> bool:
    return _KINDS.fullmatch(key(word)) is not None


def names_kinds(header: str, words: Collection[str]) -> bool:
    """Whether most of a column's distinct words say what state the row's own member is in."""
    states = [state for state in map(_state, words) if state]
    # A column of relatives alone may as well say who is nominated.
    own = _OF_THE_MEMBER.fullmatch(key(header)) or not all(state & _DEPENDANT for state in states)
    return bool(own) and 2 * len(states) > len(words) and not any(map(is_status, words))


def _state(word: str) -> int:
    state = 0
    for pattern, own in _WORDS.items() if describes(word) else ():
        state |= own if re.search(pattern, key(word)) else 0
    return state & ~_PAID if state & _DEFERRED else state


class Membership:
    """`retired` and `unmarried` are the rows to which a normal retirement age or a spouse does not apply."""

    def __init__(self, cells: Cells) -> None:
        self._cells, self._name = cells, READ if READ in cells else CHECK
        self._states: Any = np.array(0, np.int8)
        if self._name in cells:
            codes, words = cells.batch.labels(self._name)
            if self._name == READ:  # in another column, an annuitant may be the life of a deferred annuity
                words = tuple(key(word).replace("annuitant", "pensioner") for word in words)
            self._states = np.array([*map(_state, words), 0], np.int8).take(codes)
            self._check_words()
        self.retired = self._are(_PAID) if self._name == READ else np.False_
        self.unmarried = self._are(_DEPENDANT) if self._name == READ else np.False_

    @property
    def dependants(self) -> Any:
        return self._are(_DEPENDANT)

    def check(self, policies: Policies, annuity: Any, assumed_spouse: Any) -> None:
        """Query the rows whose other columns, with the basis, contradict their label."""
        cells, starts = self._cells, ("retirement_age", "commencement_date")
        if self._name not in cells:
            return
        header = cells.batch.header(self._name)
        or_leave = f"or confirm that with --ignore {typed(header)}"
        read_it = f"--column {typed(f'{READ}={header}')}"
        living = annuity & np.isnan(policies["x_died"])

        def query(subject: str, rows: Any, text: str) -> None:
            if np.any(rows):
                codes, words = cells.batch.labels(self._name)
                cells.query(subject, rows, f"{header} is {words[codes[rows.argmax()]]!r}, but {text}")

        if not any(name in cells.defaults for name in starts):
            query(
                "deferred",
                self._are(_DEFERRED)
                & living
                & (policies["deferral"] == 0)
                & ~(cells.filled(starts[0]) | cells.filled(starts[1]) | cells.filled("deferral")),
                "with no date or age of retirement the pension is valued as in payment. Give the row its "
                f"own, or retirement_age under [policy] with {read_it}; {or_leave}",
            )
        waiting = self._are(_PAID) & living & (policies["deferral"] > policies["duration"] + _FIRST_PAYMENT)
        # Outside a scheme, a pensioner may well have bought a deferred annuity.
        if waiting.any() and (self._name == READ or cells.given("current_amount", *starts)):
            dated = cells.filled("commencement_date") | cells.filled("deferral")
            query(
                "early retirement",
                waiting & ~dated,
                "the pension is valued as deferred to the retirement age. Have it paid from today with "
                f"{read_it}, give the row its commencement_date, {or_leave}",
            )
            query(
                "commences later",
                waiting & dated,
                f"the row's own commencement is to come, and it is valued as deferred. Mend it, {or_leave}",
            )
        if np.any(assumed_spouse):
            query(
                "dependant's spouse",
                self.dependants & living & assumed_spouse & (policies["y_only"] > 0),
                "the basis's proportion_married adds a pension for a spouse. Value dependants as single "
                f"with {read_it}, {or_leave}",
            )
        if (children := self._are(_CHILD)).any():
            young = policies["x"] + policies["duration"] < _GROWN_UP
            query(
                "child",
                children & living & young & np.isinf(policies["term"]) & ~cells.filled("term"),
                "the pension is valued for life. Give the row a term, in years or as the word life",
            )

    def _are(self, state: int) -> Any:
        return self._states & state > 0

    def _check_words(self) -> None:
        cells, name = self._cells, self._name
        codes, words = cells.batch.labels(name)
        header = cells.batch.header(name)
        doubtful = []
        for code, word in enumerate(words):
            if describes(word):
                continue
            if name == READ:
                kinds = "pensioner, deferred, dependant or the like (--codes says what other codes stand for)"
                cells.require(name, codes != code, kinds)
            elif key(header) == "status" and is_status(word):
                cells.require(name, codes != code, "a kind of member, as in the first rows")
            elif key(header) == "status" or has_ended(word):
                doubtful.append(code)
        if doubtful and (rows := np.isin(codes, doubtful)).any():
            cells.query(
                "membership",
                rows,
                f"the status {words[codes[rows.argmax()]]!r} is not read, and the row is valued as its "
                f"other columns say. Leave such rows out, or confirm that with --ignore {typed(header)}",
            )
