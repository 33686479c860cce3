"""Couples' experience, as the fits take it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.result import Cells, Section, Summarised
from deplife._files.ledger import Ledger
from deplife._files.reading.table import Batch, Source, open_table
from deplife.io import ReadOptions
from deplife.life._fits import signs
from deplife.life._fits.records import Flags, Life, Moment, Records, expected_columns, read_records

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("age_x", "age_y", "time_x", "time_y", "dead_x", "dead_y")


@dataclass(frozen=True, eq=False, repr=False)
class Couples(Summarised):
    """From `read_couples`: ages at entry, the years then observed, and who died at the end of them.

    Under a minimum age the partners enter at different moments, and y enters `entry_gap` years after x.

    >>> life.read_couples(datasets.path("couples.csv")).to_frame().shape
    (2000, 6)
    """

    age_x: Floats
    age_y: Floats
    time_x: Floats
    time_y: Floats
    dead_x: Flags
    dead_y: Flags
    entry_gap: Floats | None = field(default=None, kw_only=True)
    ledger: Ledger | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.age_x)

    def __repr__(self) -> str:
        return (
            f"Couples({len(self):,} couples, {self.dead_x.sum():,} deaths of x, {self.dead_y.sum():,} of y)"
        )

    def to_frame(self) -> "pd.DataFrame":
        """The six columns, and `entry_gap` if there is one."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def _sections(self) -> list[Section]:
        rows = [
            (name, f"{age.mean():.1f}", f"{time.sum():,.0f}", f"{dead.sum():,}")
            for name, (age, time, dead) in zip("xy", map(self._life, (0, 1)), strict=True)
        ]
        table = Cells(("life", "mean age at entry", "years observed", "deaths"), rows)
        return [f"{len(self):,} couples", table, *([self.ledger.summary()] if self.ledger else [])]

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {
            name: column for name in (*_COLUMNS, "entry_gap") if (column := getattr(self, name)) is not None
        }

    def _life(self, life: int) -> tuple[Floats, Floats, Flags]:
        return (self.age_y, self.time_y, self.dead_y) if life else (self.age_x, self.time_x, self.dead_x)

    def _records(self) -> Records:
        waits = [None, None] if self.entry_gap is None else np.maximum([-self.entry_gap, self.entry_gap], 0)
        return Records((Life(*self._life(0), waits[0]), Life(*self._life(1), waits[1])))

    def _age_gaps(self) -> Floats:
        return self.age_x - self.age_y if self.entry_gap is None else self.age_x - self.age_y + self.entry_gap

    def _exits(self) -> tuple[Floats, Floats]:
        """When each leaves, in years since both had entered. It is negative for one who left sooner."""
        if self.entry_gap is None:
            return self.time_x, self.time_y
        x, y = self.time_x - np.maximum(self.entry_gap, 0), self.time_y + np.minimum(self.entry_gap, 0)
        x, y = (np.where(np.abs(time) < 1e-9, 0.0, time) for time in (x, y))  # rounding must not break a tie
        return x, np.where(np.abs(x - y) < 1e-9, x, y)

    def _together(self) -> "Couples":
        """From the moment that both had entered, without the couples who were broken by then."""
        if self.entry_gap is None:
            return self
        x, y = self._exits()
        whole = (x >= 0) & (y >= 0)
        ages = self.age_x + np.maximum(self.entry_gap, 0), self.age_y - np.minimum(self.entry_gap, 0)
        return Couples(
            ages[0][whole], ages[1][whole], x[whole], y[whole], self.dead_x[whole], self.dead_y[whole]
        )


def read_couples(
    source: Source,
    *,
    observed_until: Moment | None = None,
    minimum_age: float | None = None,
    options: ReadOptions | None = None,
) -> Couples:
    """Read couples from a file or a table, in either of two layouts.

    One has `age_x`, `age_y` at entry, `time_x`, `time_y` observed, and `dead_x`, `dead_y`. The other has
    `birth_x`, `birth_y`, `death_x`, `death_y` as dates or as years, with a death left empty for a life
    still alive at `end` (a column) or `observed_until`. Its `entry` is when both came under observation,
    and without that column is the later birth.

    With `sex_x` and `sex_y`, each couple is turned so that x is the man. Where the data has only couples who
    both reached `minimum_age`, each life enters at that age or at its entry age, whichever is higher.

    >>> graves = {"birth_x": [1880], "death_x": [1951], "birth_y": [1884], "death_y": [1960]}
    >>> life.read_couples(graves, minimum_age=50).to_frame()
       age_x  age_y  time_x  time_y  dead_x  dead_y  entry_gap
    0   50.0   50.0    21.0    26.0    True    True        4.0
    """
    with open_table(source, options, expect=expected_columns(singles=False), others="queried") as table:
        records, batch = read_records(table, observed_until, minimum_age)
        records, batch = _man_first(batch, records).kept(batch)
        if not table.failed:
            for doubt in signs.doubts(records, batch, from_minimum=minimum_age is not None):
                table.doubt(*doubt)
    x, y = records.lives
    if not len(x.age):
        raise InputError(f"{table.name} has no couples")
    gap = None if x.wait is None or y.wait is None else y.wait - x.wait
    columns = map(_read_only, (x.age, y.age, x.time, y.time, x.dead, y.dead))
    return Couples(*columns, entry_gap=None if gap is None else _read_only(gap), ledger=table.ledger)


def as_couples(couples: Couples | Source) -> Couples:
    return couples if isinstance(couples, Couples) else read_couples(couples)


def _read_only(column: NDArray[Any]) -> NDArray[Any]:
    column.setflags(write=False)  # the reader has made its own copy
    return column


def _man_first(batch: Batch, records: Records) -> Records:
    given = {life: batch.labels(f"sex_{life}").codes == 1 for life in "xy" if f"sex_{life}" in batch}
    if not given:
        return records
    if len(given) == 2:
        expected = "the other sex, as one law is fitted to men and one to women"
        batch.reject(given["x"] == given["y"], "sex_y", expected)
    turned = given["x"] if "x" in given else ~given["y"]

    def chosen(own: Life, other: Life) -> Life:
        wait = None if own.wait is None or other.wait is None else np.where(turned, other.wait, own.wait)
        age, time, dead = (
            np.where(turned, getattr(other, k), getattr(own, k)) for k in ("age", "time", "dead")
        )
        return Life(age, time, dead, wait)

    x, y = records.lives
    return Records((chosen(x, y), chosen(y, x)), records.entry, records.entry_given)
