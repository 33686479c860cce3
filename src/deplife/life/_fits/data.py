"""Couples' experience, from ages and times, from dates, or from years of birth and death."""

import datetime
import re
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife._files.reading.table import Batch, Column, Source, Table, open_table
from deplife.io import ReadOptions
from deplife.life._valuation.dates import years_between

if TYPE_CHECKING:
    import pandas as pd

Flags: TypeAlias = NDArray[np.bool_]
Moment: TypeAlias = datetime.date | np.datetime64 | str | float

DAYS_A_YEAR = 365.25
OLDEST = 130
_A_YEAR = np.timedelta64(round(24 * DAYS_A_YEAR), "h")
_YEARS = (1000, 2200)
_YEAR = re.compile(r"[12][\s.,']?\d{3}([.,]\d+)?([eE]\+0?3)?")  # however a spreadsheet formats it

_PARTNERS = {"x": ("x", "1", "m", "male", "husband"), "y": ("y", "2", "f", "female", "wife")}
_WORDS = {
    "age": ("age", "entry age", "age at entry"),
    "time": ("time", "exposure", "years observed"),
    "dead": ("dead", "died", "event", "deceased"),
    "birth": ("birth", "dob", "born", "birth date", "date of birth", "birth year", "year of birth"),
    "death": ("death", "dod", "died", "death date", "date of death", "death year", "year of death"),
    "sex": ("sex", "gender"),
}
_SHARED = {
    "entry": (
        "entry date",
        "entry year",
        "start",
        "start date",
        "issue",
        "issue date",
        "married",
        "marriage",
    ),
    "end": ("end date", "end year", "exit", "exit date", "observed until", "last seen"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Couples:
    """From `read_couples`: ages at entry, the years then observed, and who died at the end of them.

    >>> life.read_couples(datasets.path("couples.csv")).to_frame().shape
    (2000, 6)
    """

    age_x: Floats
    age_y: Floats
    time_x: Floats
    time_y: Floats
    dead_x: Flags
    dead_y: Flags

    def __len__(self) -> int:
        return len(self.age_x)

    def __repr__(self) -> str:
        return (
            f"Couples({len(self):,} couples, {self.dead_x.sum():,} deaths of x, {self.dead_y.sum():,} of y)"
        )

    def to_frame(self) -> "pd.DataFrame":
        """The six columns."""
        import pandas as pd

        return pd.DataFrame({field.name: getattr(self, field.name) for field in fields(self)})

    def _life(self, life: int) -> tuple[Floats, Floats, Flags]:
        return (self.age_y, self.time_y, self.dead_y) if life else (self.age_x, self.time_x, self.dead_x)


def read_couples(
    source: Source, *, observed_until: Moment | None = None, options: ReadOptions | None = None
) -> Couples:
    """Read couples from a file or a table, in either of two layouts.

    One has `age_x`, `age_y` at entry, `time_x`, `time_y` observed, and `dead_x`, `dead_y`. The other has
    `birth_x`, `birth_y`, `death_x`, `death_y` as dates or as years, with a death left empty for a life
    still alive at `end` (a column) or `observed_until`. Its `entry` is when both came under observation,
    and without that column is the later birth.

    With `sex_x` and `sex_y`, each couple is turned so that x is the man.

    >>> graves = {"birth_x": [1880], "death_x": [1951], "birth_y": [1884], "death_y": [1960]}
    >>> life.read_couples(graves)
    Couples(1 couples, 1 deaths of x, 1 of y)
    """
    by_age = [
        _column(word, life, "flag" if word == "dead" else "number")
        for word in ("age", "time", "dead")
        for life in "xy"
    ]
    births = [_column("birth", life, "date") for life in "xy"]
    with open_table(source, options, expect=[*by_age, *births]) as table:
        sexes = [_column("sex", life, "sex", required=False, blank=False) for life in "xy"]
        if not all(map(table.find, by_age)) and any(map(table.find, births)):
            in_years = _holds_years(table, births[0])
            batch = table.read([*_calendar_columns(in_years), *sexes])
            columns = _from_calendar(batch, in_years, observed_until)
        elif observed_until is not None:
            raise InputError(f"{table.name} gives the times observed, so observed_until has no use")
        elif any(map(table.find, by_age)):
            batch = table.read([*by_age, *sexes])
            columns = _from_ages(batch)
        else:
            raise InputError(
                f"{table.name} has neither layout of couples; expected the columns age_x, age_y, "
                "time_x, time_y, dead_x and dead_y, or birth_x, birth_y, death_x and death_y"
            )
        rows = batch.rows
        columns = _man_first(batch, columns)
        kept = batch.kept()
    if len(kept) == 0:
        raise InputError(f"{table.name} has no couples")
    if len(kept) < len(rows):
        columns = [column[np.isin(rows, kept.rows)] for column in columns]
    return Couples(*(_read_only(column) for column in columns))


def as_couples(couples: Couples | Source) -> Couples:
    return couples if isinstance(couples, Couples) else read_couples(couples)


def _read_only(column: NDArray[Any]) -> NDArray[Any]:
    own = column.copy()
    own.setflags(write=False)
    return own


def _column(word: str, life: str, kind: Any, **settings: Any) -> Column:
    pairs = [(name, partner) for name in _WORDS[word] for partner in _PARTNERS[life]]
    aliases = [*(f"{a} {b}" for a, b in pairs), *(f"{b} {a}" for a, b in pairs)]
    return Column(f"{word}_{life}", kind, aliases=tuple(aliases), **settings)


def _from_ages(batch: Batch) -> list[NDArray[Any]]:
    for life in "xy":
        age, time = batch[f"age_{life}"], batch[f"time_{life}"]
        if len(age) and min(age.min(), time.min()) >= 0 and age.max() + time.max() <= OLDEST:
            continue
        batch.reject((age < 0) | (age > OLDEST), f"age_{life}", f"an age from 0 to {OLDEST}")
        batch.reject(time < 0, f"time_{life}", "0 or more: a death or an exit cannot come before entry")
        late = (age <= OLDEST) & (age + time > OLDEST)
        batch.reject(late, f"time_{life}", f"a time in years that ends by age {OLDEST}")
    numbers = [batch[f"{word}_{life}"] for word in ("age", "time") for life in "xy"]
    return [*numbers, batch["dead_x"] == 1, batch["dead_y"] == 1]


def _calendar_columns(in_years: bool) -> list[Column]:
    kind: Any = "number" if in_years else "date"
    shared = [
        Column(name, kind, aliases=aliases, required=False, blank=name == "end")
        for name, aliases in _SHARED.items()
    ]
    return [
        *(_column(word, life, kind, blank=word == "death") for word in ("birth", "death") for life in "xy"),
        *shared,
    ]


def _holds_years(table: Table, column: Column) -> bool:
    cells = table.first_cells().get(table.find(column) or "", [])
    return 2 * sum(bool(_YEAR.fullmatch(cell)) for cell in cells) > len(cells)


def _from_calendar(batch: Batch, in_years: bool, observed_until: Moment | None) -> list[NDArray[Any]]:
    unknown = np.full(len(batch), np.nan if in_years else np.datetime64("NaT", "D"))

    def moments(name: str) -> NDArray[Any]:
        if name not in batch:
            return unknown
        if not in_years:
            return batch.dates(name)
        batch.reject((batch[name] < _YEARS[0]) | (batch[name] > _YEARS[1]), name, "a year of four digits")
        return batch[name]

    births, deaths = ([moments(f"{word}_{life}") for life in "xy"] for word in ("birth", "death"))
    entry = moments("entry") if "entry" in batch else np.maximum(*births)
    end = moments("end")
    if observed_until is not None:
        end = np.fmin(end, _closing(observed_until, in_years))
    batch.reject(entry > end, "entry" if "entry" in batch else None, "an entry before observation ended")
    ages, times, dead = [], [], []
    for life, birth, death in zip("xy", births, deaths, strict=True):
        last_seen = np.fmin(death, end)
        ages.append(entry - birth if in_years else years_between(birth, entry))
        # Times stay proportional to days, which the window of a common shock is measured in.
        times.append((last_seen - entry) / (1 if in_years else _A_YEAR))
        dead.append(death == last_seen)
        batch.reject(birth > entry, f"birth_{life}", "a birth before entry")
        batch.reject(death < entry, f"death_{life}", "a death after entry, when both must be alive")
        batch.reject(
            np.isnan(last_seen), f"death_{life}", "a death, or else an end column or --observed-until"
        )
        batch.reject(ages[-1] + times[-1] > OLDEST, f"birth_{life}", f"a life of at most {OLDEST} years")
    if "entry" not in batch and len(batch) and np.mean(dead) < 0.5:
        warn(
            "there is no entry column, so each couple counts as observed since the later birth. If they came "
            "under observation later, such as on joining a scheme, mortality will come out far too light"
        )
    return [*ages, *times, *dead]


def _closing(moment: Moment, in_years: bool) -> float | np.datetime64:
    text = str(moment).strip()
    try:
        if in_years:
            return checks.number("observed_until", float(text), minimum=_YEARS[0], maximum=_YEARS[1])
        return np.datetime64(datetime.date.fromisoformat(text[:10]))
    except ValueError:
        expected = "a year, as the births are years" if in_years else "a date such as 2024-12-31"
        raise InputError(f"observed_until is {text!r}; expected {expected}") from None


def _man_first(batch: Batch, columns: list[NDArray[Any]]) -> list[NDArray[Any]]:
    given = {life: batch.labels(f"sex_{life}").codes == 1 for life in "xy" if f"sex_{life}" in batch}
    if not given:
        return columns
    if len(given) == 2:
        expected = "the other sex, as one law is fitted to men and one to women"
        batch.reject(given["x"] == given["y"], "sex_y", expected)
    turned = given["x"] if "x" in given else ~given["y"]
    return [np.where(turned, columns[k ^ 1], column) for k, column in enumerate(columns)]
