"""Why a book's value has moved from one valuation to the next."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from deplife._base.checks import Floats, Progress
from deplife._base.errors import InputError, warn
from deplife._base.result import Section, Summarised, cells_of
from deplife._files import inputs
from deplife._files.cells.columns import key
from deplife._files.inputs import PathLike
from deplife._files.options import ReadOptions, given
from deplife._files.reading.table import Source
from deplife.life._books.basis import Basis
from deplife.life._books.book import basis_for, run
from deplife.life._books.results.projection import whole_months
from deplife.life._books.results.valuation import BookValuation
from deplife.life._books.rows.policies import Rows
from deplife.life._books.stream import Request
from deplife.life._books.valuer import RejectedRowsError, ValuedBatch, Valuer
from deplife.life._scenarios import matching, rolling
from deplife.life._valuation.book_kernel import Wanted
from deplife.life._valuation.dates import years_between
from deplife.life._valuation.engine import Engine
from deplife.life._valuation.policies import Policies, select

if TYPE_CHECKING:
    import pandas as pd

_MEANINGS = {
    "opening": "the old book on the old basis",
    "payments": "the period's expected net payments",
    "unwind": "interest, at the old forward rates",
    "deaths": "deaths, against those expected",
    "gone": "other exits, against expected lapses",
    "data": "changes in the records that stayed",
    "mortality": "the new mortality",
    "dependence": "the new dependence",
    "lapses": "the new lapse rates",
    "policy": "the new policy defaults",
    "indices": "the new indices",
    "interest": "the new interest",
    "new": "new ids, on the new basis",
    "closing": "the new book on the new basis",
}
_FEW_DAYS = 0.15 / 12


@dataclass(frozen=True, repr=False, kw_only=True)
class Change(Summarised):
    """The steps from one valuation to the next.

    Attributes:
        steps: In order, from `opening` to `closing`, which is the sum of all before it.
        movements: The number of rows that "stayed", "died", are otherwise "gone", and are "new".

    >>> old = datasets.path("members_before.csv"), datasets.path("scheme_before.toml")
    >>> new = datasets.path("members.csv"), datasets.path("scheme.toml")
    >>> life.analyse_change(*old, *new).to_frame().index[:4].tolist()
    ['opening', 'payments', 'unwind', 'deaths']
    """

    old_basis: Basis
    basis: Basis
    years: float
    steps: Mapping[str, float]
    movements: Mapping[str, int]
    _reasons: tuple[tuple[str, str], ...] = ()

    def to_frame(self) -> "pd.DataFrame":
        """Each step's `amount`, and the `value` that has been reached after it."""
        import pandas as pd

        return pd.DataFrame(self._columns()).set_index("step")

    def __repr__(self) -> str:
        return f"<Change from {self.steps['opening']:,.2f} to {self.steps['closing']:,.2f}>"

    def _columns(self) -> dict[str, Any]:
        amounts = list(self.steps.values())
        return {"step": list(self.steps), "amount": amounts, "value": [*np.cumsum(amounts[:-1]), amounts[-1]]}

    def _meanings(self) -> list[str]:
        return [_MEANINGS[name] for name in self.steps]

    def _assumptions(self) -> dict[str, str]:
        """The new basis, with what the old one had in its place. A scale moving on a year is no change."""
        before, now = self.old_basis._assumptions(), self.basis._assumptions()
        moved_on = rolling.rolled(self.old_basis, self.basis, self.years)._assumptions()
        before |= {
            entry.title: moved_on[entry.title]
            for entry in self.old_basis._set_laws()
            if entry.law is not None
        }
        words = {name: (now.get(name, "none"), before.get(name, "none")) for name in now | before}
        return {"Years between": f"{self.years:g}", **dict(self._reasons)} | {
            name: new if new == old else f"{new} (before: {old})" for name, (new, old) in words.items()
        }

    def _sections(self) -> Iterator[Section]:
        yield f"Analysis of change over {self.years:g} year{'s' * (self.years != 1)}"
        yield "Rows: " + ", ".join(f"{count:,} {name}" for name, count in self.movements.items())
        yield from (f"{name}: {reasons}" for name, reasons in self._reasons)
        yield cells_of(self.to_frame(), {"amount": ",.2f", "value": ",.2f"})


def analyse_change(
    old_book: Source,
    old_basis: Basis | PathLike,
    book: Source,
    basis: Basis | PathLike,
    *,
    years: float | None = None,
    exits: Source | None = None,
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> Change:
    """Explain the move from one valuation to the next, in steps that add up. Books are matched by `id`.

    It runs on one machine, and holds the old book in memory.

    Args:
        years: The time between them, in whole months; by default the gap between their valuation dates.
        exits: A table of `id` and `reason`. An id that has left is `gone` unless its reason is a death.
            The options' `codes` for "reason" say what other words stand for.

    >>> old = datasets.path("members_before.csv"), datasets.path("scheme_before.toml")
    >>> new = datasets.path("members.csv"), datasets.path("scheme.toml")
    >>> *steps, closing = life.analyse_change(*old, *new, exits=datasets.path("exits.csv")).steps.values()
    >>> round(sum(steps) / closing, 12)
    1.0
    """
    if options is not None and getattr(options, "rejects", None) is not None:
        raise InputError("a row that was set aside would pass for an exit or an entrant; mend the bad rows")
    codes, reasons = given(options).get("codes", {}), dict[str, str]()
    of_exits = ReadOptions(codes={name: own for name, own in codes.items() if key(name) == matching.REASON})
    if options is not None and exits is not None:
        options = replace(
            options, codes={name: own for name, own in codes.items() if name not in of_exits.codes}
        )
    with inputs.shared_inputs():
        old_basis = basis_for(old_book, old_basis, options, "old_basis")
        basis = basis_for(book, basis, options)
        old = _OldBook()
        request = replace(Request.of_study(old, old_basis, options), periods=1)
        opening = run(old_book, request, progress=progress)
        new = _NewBook(old, opening, basis, years)
        closing = run(book, Request.of_study(new, basis, options), progress=progress)
        entrants = matching.joined(new.ids, "new").difference(new.old_ids, sort=False)
        matching.check_match(new.old_ids[~new.stayed], entrants, int(new.stayed.sum()))
        died = np.zeros(new.stayed.shape, np.bool_)
        if exits is not None:
            header = next((header for header, name in opening.ledger.read.items() if name == "id"), "id")
            bereaved = ~np.isnan(new.since_death).all(axis=0)
            died, reasons = matching.deaths_among(exits, header, new.old_ids, new.stayed, bereaved, of_exits)
    levels = _projected(opening, new.years) | old.moved_on(old_basis, new, died) | new.levels
    reached = np.array([*levels.values(), closing.totals["value"]])
    amounts = dict(zip([*levels, "new"], np.diff(reached, prepend=0).tolist(), strict=True))
    counts = {
        "stayed": new.stayed.sum(),
        "died": died.sum(),
        "gone": (~new.stayed & ~died).sum(),
        "new": len(entrants),
    }
    steps = amounts | {"closing": closing.totals["value"]} | ({} if len(entrants) else {"new": 0.0})
    movements = {name: int(count) for name, count in counts.items()}
    return Change(
        old_basis=old_basis,
        basis=basis,
        years=new.years,
        steps=steps,
        movements=movements,
        _reasons=tuple(reasons.items()),
    )


def _projected(opening: BookValuation, years: float) -> dict[str, float]:
    value = opening.totals["value"]
    paid = sum(part.paid(round(12 * years)) for part in opening._payments())
    return {
        "opening": value,
        "payments": value - paid,
        "unwind": opening.projected_reserves(years) if years else value,
    }


class _OldBook:
    """Holds the old book's policies until the new book has said what became of them."""

    bases: Sequence[Basis] = ()
    wanted = Wanted()

    def __init__(self) -> None:
        self.ids: list[pd.Index[Any]] = []
        self.today: Any = np.datetime64("NaT", "D")
        self._batches: list[tuple[Engine, Policies]] = []

    def fingerprint(self) -> str:
        return "old"

    def add_up(self, batch: ValuedBatch, stressed: Floats) -> dict[str, Floats]:
        self.ids.append(matching.ids_of(batch.job.rows.batch, "old"))
        self.today = _one_date(self.today, batch.job.rows.today, "old")
        self._batches.append((batch.job.engine, batch.job.policies))
        return {}

    def moved_on(self, basis: Basis, new: "_NewBook", died: np.ndarray) -> dict[str, float]:
        """The old rows' value on the new date, with the deaths since: on expected exits, and on actual."""
        expected, actual, start = 0.0, 0.0, 0
        interest, lists = rolling.forward(basis.interest, new.years), Valuer(basis).lists
        for engine, policies in self._batches:
            rows = slice(start, start := start + policies["x"].size)
            duration = policies["duration"] + new.years
            moved = policies | {"duration": np.asarray(duration)}
            for life, since in zip("xy", new.since_death[:, rows], strict=True):
                reported = np.where(
                    policies[f"law_{life}"] < 0, np.nan, np.clip(duration - since, 0, duration)
                )
                moved[f"{life}_died"] = np.where(
                    np.isnan(policies[f"{life}_died"]), reported, policies[f"{life}_died"]
                )
            living = ~died[rows]
            if not living.any():
                continue
            valued = engine.value_book(select(moved, living), interest, Wanted(), **lists)
            # The old model gives no chance to a life past the end of its table, and so holds nothing for it.
            values = np.where(valued.codes == 0, valued.columns["value"], 0.0)
            expected += float(values @ rolling.staying(policies, lists["lapses"], new.years)[living])
            actual += float(values @ new.stayed[rows][living])
        return {"deaths": expected, "gone": actual}


class _NewBook:
    """Values the rows that stayed on each basis from the old one to the new. `levels` has those totals."""

    wanted = Wanted()

    def __init__(self, old: _OldBook, opening: BookValuation, basis: Basis, years: float | None) -> None:
        self.old_ids = matching.joined(old.ids, "old")
        self.ids: list[pd.Index[Any]] = []
        self.stayed = np.zeros(len(self.old_ids), np.bool_)
        self.since_death = np.full((2, len(self.old_ids)), np.nan)
        self.levels: dict[str, float] = {}
        self.years = 0.0
        self.bases: Sequence[Basis] = [opening.basis]
        self._basis, self._asked, self._before = basis, years, old.today
        self._today: Any = np.datetime64("NaT", "D")
        self._valuers: dict[str, Valuer] = {}

    def fingerprint(self) -> str:
        return "new"

    def add_up(self, batch: ValuedBatch, stressed: Floats) -> dict[str, Floats]:
        rows, policies = batch.job.rows, batch.job.policies
        self._today = _one_date(self._today, rows.today, "new")
        if not self._valuers:
            self.years = _period(
                self._asked, float(years_between(np.asarray(self._before), np.asarray(self._today)))
            )
            start = rolling.rolled(self.bases[0], self._basis, self.years)
            self._valuers = {
                name: Valuer(own) for name, own in [("data", start), *rolling.steps(start, self._basis)]
            }
        ids = matching.ids_of(rows.batch, "new")
        places = self.old_ids.get_indexer(ids)
        known = places >= 0
        values = batch.columns["value"]
        for name, total in self._on_each_basis(rows, known, float(values[known].sum())).items():
            self.levels[name] = self.levels.get(name, 0.0) + total
        self.ids.append(ids)
        self.stayed[places[known]] = True
        for life, since in zip("xy", self.since_death, strict=True):
            since[places[known]] = np.broadcast_to(
                policies["duration"] - policies[f"{life}_died"], known.shape
            )[known]
        return {}

    def _on_each_basis(self, rows: Rows, known: np.ndarray, total: float) -> dict[str, float]:
        """Backwards from the last basis, whose total is known. A part that has not changed is free."""
        totals, later, batch = {}, None, rows.batch.where(known)
        for name, valuer in reversed(self._valuers.items()):
            if later is not None and valuer.basis != later and known.any():
                step = Rows(batch, valuer.basis, rows.date_order, f", on the basis of the step {name!r}")
                try:
                    total = valuer.prepare(step).total()
                except RejectedRowsError:
                    total = np.nan  # the reader ends with its list of those rows
            totals[name], later = total, valuer.basis
        return dict(reversed(totals.items()))


def _one_date(so_far: np.datetime64, dates: np.ndarray, book: str) -> np.datetime64:
    found = np.append(dates, so_far)
    found = found[~np.isnat(found)]
    if found.size and found.min() != found.max():
        raise InputError(
            f"the {book} book has valuation dates from {found.min()} to {found.max()}; expected one date"
        )
    return found[0] if found.size else so_far


def _period(asked: float | None, between_dates: float) -> float:
    if asked is not None:
        if np.ndim(asked):
            raise InputError(f"years is {asked!r}; expected one number")
        years = int(whole_months("years", asked)) / 12
        if abs(years - between_dates) > 0.5 / 12:
            warn(f"years is {years:g}, but the valuation dates are {between_dates:.4g} years apart")
        return years
    if np.isnan(between_dates):
        raise InputError(
            "the two valuations do not both have a valuation date, so give the years between them"
        )
    if between_dates < 0:
        raise InputError("the old valuation date is after the new one; give the old book and basis first")
    years = round(12 * between_dates) / 12
    if abs(years - between_dates) > _FEW_DAYS:
        warn(
            f"the valuation dates are {12 * between_dates:.3g} months apart, which is taken as "
            f"{12 * years:g}; the rest falls in the step data. Give the years to confirm that"
        )
    return years
