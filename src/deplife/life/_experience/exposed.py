"""Lives under observation, each with its law in a basis, and the deaths expected of their time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from deplife._base import quantities
from deplife._base.checks import Floats, Indices
from deplife._base.chunks import chunks
from deplife._base.errors import InputError, suggestion
from deplife._base.runtime import core
from deplife._files.cells.columns import key
from deplife._files.ledger import Ledger
from deplife._files.reading.table import Batch, Column, Labels, Source, open_table
from deplife.io import ReadOptions
from deplife.life._books.basis import Basis
from deplife.life._fits import signs
from deplife.life._fits.data import Couples
from deplife.life._fits.records import (
    DAYS_A_YEAR,
    Flags,
    Moment,
    Records,
    expected_columns,
    read_records,
    years_since,
)
from deplife.life._mortality.tables import GenerationalTable
from deplife.life._valuation import policies
from deplife.life._valuation.book_kernel import Links
from deplife.life._valuation.engine import Engine

Whole: TypeAlias = NDArray[np.int64]

SPLITS = ("sex", "age", "year", "state")
STATES = ("married", "widowed", "single")
_LIVES_AT_ONCE = 20_000
_ROUNDING = 1e-9

_AMOUNT = Column(
    "amount",
    aliases=("pension", "annual pension", "benefit", "sum assured"),
    required=False,
    blank=False,
    quantity=quantities.INCOME,
)
_SETS = [
    Column("mortality_x", "label", ("mortality",), required=False),
    Column("mortality_y", "label", required=False),
]


@dataclass(frozen=True)
class Exposed:
    """One entry for each life. Times are years since its own entry, which is `wait` after its row's.

    `law` is a place among the basis's laws, even for men. `widowed` is infinite for a life whose partner is
    not seen to die, and NaN for a single one.
    """

    row: Indices
    partner: Indices
    law: Indices
    age: Floats
    time: Floats
    dead: Flags
    wait: Floats
    widowed: Floats
    entry: NDArray[Any] | None
    amount: Floats | None = None
    labels: dict[str, Labels] = field(default_factory=dict)
    ledger: Ledger | None = None

    def in_words(self) -> str:
        """Who was observed, at what ages and when."""
        words = f"{len(self.age):,} lives, aged {int(self.age.min())} to {int((self.age + self.time).max())}"
        if self.entry is None:
            return words
        lives = np.arange(len(self.age))
        # Time that runs to the very end of a year is not in the next.
        first, last = self.calendar(lives, 0.0), self.calendar(lives, np.maximum(self.time - 1e-3, 0))
        return f"{words}, in {first.min()} to {last.max()}"

    def calendar(self, lives: Indices, time: Floats | float) -> Whole:
        """The calendar year at these times; or, with no calendar, the year of observation from 1."""
        since = self.wait[lives] + time + _ROUNDING
        if self.entry is None or self.entry.dtype.kind != "M":
            return np.floor(since + (1 if self.entry is None else self.entry[lives])).astype(np.int64)
        days = self.entry[lives] + (since * DAYS_A_YEAR).astype("timedelta64[D]")
        return np.asarray(days.astype("datetime64[Y]").view(np.int64) + 1970)

    def new_year(self, lives: Indices, years: Whole) -> Floats:
        """The times at which these years begin."""
        if self.entry is None:
            return years - 1 - self.wait[lives]
        dated = self.entry.dtype.kind == "M"
        begins = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]") if dated else years
        return years_since(self.entry[lives], begins) - self.wait[lives]


def read_exposed(
    source: Couples | Source,
    basis: Basis,
    headers: Sequence[str],
    observed_until: Moment | None,
    minimum_age: float | None,
    options: ReadOptions | None,
) -> Exposed:
    """`headers` are the columns to group by. A life that its law does not cover is a bad row."""
    told = isinstance(source, Couples)  # of any sign of selection
    if isinstance(source, Couples):
        if observed_until is not None or minimum_age is not None:
            raise InputError(
                "the couples are read already; give observed_until and minimum_age to read_couples"
            )
        source = source._columns()
    labels = [Column(f"by {header}", "label", blank=True, header=header) for header in headers]
    with open_table(source, options, expect=expected_columns(singles=True), others="queried") as table:
        for header in headers:
            if key(header) not in map(key, table.headers):
                raise InputError(f"by has {header!r}; {suggestion(header, [*SPLITS, *table.headers])}")
        records, batch = read_records(
            table, observed_until, minimum_age, singles=True, extra=[_AMOUNT, *_SETS, *labels]
        )
        if "amount" in batch:
            batch.reject(batch["amount"] < 0, "amount", "0 or more")
        _laws(batch, records, basis)
        records, batch = records.kept(batch)
        _reject_uncovered(batch, _flattened(records, _laws(batch, records, basis)), basis)
        records, batch = records.kept(batch)
        if "sex_x" not in batch and "sex_y" not in batch and np.isnan(records.lives[1].age).any():
            table.doubt("sex", "there is no column of sex, so single lives are taken as men; add sex_x")
        if not (table.failed or told):
            for doubt in signs.doubts(records, batch, from_minimum=minimum_age is not None):
                table.doubt(*doubt)
    if not len(batch):
        raise InputError(f"{table.name} has no lives")
    lives = _flattened(records, _laws(batch, records, basis))
    own = {header: batch.labels(f"by {header}") for header in headers}
    return replace(
        lives,
        amount=batch["amount"][lives.row] if "amount" in batch else None,
        labels={header: Labels(codes[lives.row], names) for header, (codes, names) in own.items()},
        ledger=table.ledger,
    )


def _laws(batch: Batch, records: Records, basis: Basis) -> list[Indices]:
    """For x and for y. Without sexes x is a man, and a partner whose sex is not given is of the other."""
    given = [batch.labels(f"sex_{k}").codes if f"sex_{k}" in batch else np.full(len(batch), -1) for k in "xy"]
    x = np.where(given[0] >= 0, given[0], np.where(given[1] >= 0, 1 - given[1], 0))
    sexes, names = (x, np.where(given[1] >= 0, given[1], 1 - x)), basis._names("mortality")
    has_law = np.array([entry.law is not None for entry in basis._set_laws()])
    laws = []
    for life, sex, column in zip(records.lives, sexes, _SETS, strict=True):
        sets = np.full(len(batch), names.index(str(basis.policy.get(column.name, names[0]))))
        if column.name in batch:
            codes, used = batch.labels(column.name)
            places = {key(name): place for place, name in enumerate(names)}
            sets = np.where(
                codes < 0, sets, np.array([*(places.get(key(name), -1) for name in used), 0])[codes]
            )
        laws.append((2 * np.maximum(sets, 0) + sex).astype(np.intp))
        unknown = ((sets < 0) | ~has_law[laws[-1]]) & ~np.isnan(life.age)
        batch.reject(unknown, column.name, f"a set of mortality with a law for this sex: {', '.join(names)}")
    return laws


def _flattened(records: Records, laws: list[Indices]) -> Exposed:
    x, y = records.lives
    waits = [np.zeros(len(life.age)) if life.wait is None else life.wait for life in records.lives]
    widowed = [
        np.where(np.isnan(other.age), np.nan, np.where(other.dead, other.time + theirs - own, np.inf))
        for other, theirs, own in zip((y, x), waits[::-1], waits, strict=True)
    ]
    partner, row = np.nonzero(~np.isnan([x.age, y.age]))
    pairs: Any = laws, (x.age, y.age), (x.time, y.time), (x.dead, y.dead), waits, widowed
    law, age, time, dead, wait, bereaved = (np.stack(pair)[partner, row] for pair in pairs)
    entry = None if records.entry is None else records.entry[row]
    return Exposed(row, partner, law, age, time, dead, wait, bereaved, entry)


def _reject_uncovered(batch: Batch, lives: Exposed, basis: Basis) -> None:
    faulty = np.zeros(len(lives.age), bool)
    for engine, some in engines(lives, basis):
        chances, codes = engine.run(
            lambda model, chunk, n, _: core.life.survival(model, chunk, n),
            _asked(lives, some, lives.time[some]),
            3,
        )
        faulty[some] = (codes != 0) | ~(chances[:, 1] > 0)
    entries = basis._set_laws()
    for partner, law in set(zip(lives.partner[faulty].tolist(), lives.law[faulty].tolist(), strict=True)):
        rows = lives.row[faulty & (lives.partner == partner) & (lives.law == law)]
        column = f"{'age' if 'age_x' in batch else 'birth'}_{'xy'[partner]}"
        covered = (
            (entries[law].law or basis.model.law_x)
            ._ages_expected()
            .replace("issue and today", "entry and exit")
        )
        batch.reject(np.isin(np.arange(len(batch)), rows), column, covered)


def improves(basis: Basis) -> bool:
    return any(isinstance(entry.law, GenerationalTable) for entry in basis._set_laws())


def engines(lives: Exposed, basis: Basis) -> Iterator[tuple[Engine, Indices]]:
    """The lives in chunks, with plain laws whose improvement is set to the time that they entered."""
    entries, names = basis._set_laws(), basis._names("mortality")
    laws: list[Any] = [entry.law or entries[entry.sex].law for entry in entries]
    links = tuple(
        Links(e.sex, 2 * names.index(e.links["younger"]) + e.sex if "younger" in e.links else -1)
        for e in entries
    )
    everyone, dated = np.arange(len(lives.age)), lives.entry is not None and improves(basis)
    starts = np.zeros(len(everyone))
    if dated:
        starts = lives.calendar(everyone, 0.0).astype(float)
        if any(getattr(law, "year_fraction", None) is not None for law in laws):  # to the middle of a month
            starts += (
                np.clip(-12 * lives.new_year(everyone, starts.astype(np.int64)), 0, 11) // 1 + 0.5
            ) / 12
    for start in np.unique(starts).tolist() if dated else [0.0]:
        engine = Engine(tuple(_set_to(law, start) if dated else law for law in laws), links=links)
        cohort = np.flatnonzero(starts == start)
        for part in chunks(len(cohort), _LIVES_AT_ONCE):
            yield engine, cohort[part]


def _set_to(law: Any, start: float) -> Any:
    if not isinstance(law, GenerationalTable):
        return law
    exact = {} if law.year_fraction is None else {"year_fraction": start % 1}
    return law._replaced(valuation_year=int(start), **exact)


def _asked(lives: Exposed, some: Indices, times: Floats) -> policies.Policies:
    return policies.lives(lives.age[some], None) | {"law_x": lives.law[some].astype(np.int16), "t": times}


class Pieces(NamedTuple):
    """Stretches of lives' time, in order and without gaps. `dead` marks one that ends in the death."""

    life: Indices
    start: Floats
    end: Floats
    dead: Flags
    labels: dict[str, Whole]

    @classmethod
    def of(cls, lives: Exposed, some: Indices, splits: Sequence[str] = (), age_band: int = 1) -> "Pieces":
        """A death on a birthday or on New Year's Day belongs to the year that then begins."""
        pieces = cls(some, np.zeros(len(some)), lives.time[some], lives.dead[some], {})
        if "state" in splits:
            first = np.where(np.isnan(lives.widowed[some]), STATES.index("single"), 0)
            later = pieces.end > lives.widowed[some] + _ROUNDING
            pieces = pieces._cut("state", first, first + later, lambda life, _: lives.widowed[life])
        if "year" in splits:
            first, last = (lives.calendar(pieces.life, time) for time in (pieces.start, pieces.end))
            pieces = pieces._cut("year", first, last, lives.new_year)
        if "age" in splits:
            ages = lives.age[pieces.life] + _ROUNDING
            first, last = (
                ((ages + time) // age_band).astype(np.int64) for time in (pieces.start, pieces.end)
            )
            pieces = pieces._cut("age", first, last, lambda life, band: band * age_band - lives.age[life])
        return pieces

    def _cut(
        self, name: str, first: Whole, last: Whole, begins: Callable[[Indices, Whole], Floats]
    ) -> "Pieces":
        counts = last - first + 1
        old = np.repeat(np.arange(len(counts)), counts)
        step = np.arange(len(old)) - (np.cumsum(counts) - counts)[old]
        label, final, life = first[old] + step, step == counts[old] - 1, self.life[old]
        start = np.where(
            step == 0, self.start[old], np.clip(begins(life, label), self.start[old], self.end[old])
        )
        end, dead = np.where(final, self.end[old], np.roll(start, -1)), final & self.dead[old]
        kept = dead | (end > start + _ROUNDING)
        labels = {other: codes[old[kept]] for other, codes in self.labels.items()} | {name: label[kept]}
        return Pieces(life[kept], start[kept], end[kept], dead[kept], labels)

    def expected(self, lives: Exposed, engine: Engine) -> Floats:
        """Each life's hazard, summed over each piece."""
        with np.errstate(divide="ignore", invalid="ignore"):
            summed = -np.log(engine.alive(_asked(lives, self.life, self.end))[:, 1])
            follows = np.diff(self.life, prepend=-1) == 0
            return np.asarray(np.maximum(summed - np.where(follows, np.roll(summed, 1), 0.0), 0.0))
