"""Lives under observation, from ages and times, from dates, or from years of birth and death."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from deplife._base import checks, quantities
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._files.cells.columns import key
from deplife._files.reading.table import Batch, Column, Table
from deplife.life._valuation.dates import years_between

Flags: TypeAlias = NDArray[np.bool_]
Moment: TypeAlias = datetime.date | np.datetime64 | str | float

DAYS_A_YEAR = 365.25
OLDEST = 130
_A_YEAR = np.timedelta64(round(24 * DAYS_A_YEAR), "h")
_YEARS = (1000, 2200)
_YEAR = re.compile(r"[12][\s.,']?\d{3}([.,]\d+)?([eE]\+0?3)?")  # however a spreadsheet formats it
_ROUNDING = 1e-9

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
_HINTS = {"entry": ("joined", "joining", "commencement"), "end": ("left", "leaving", "withdrawn", "divorced")}
# Those that name a person come first, as one person may hold several policies.
_IDS = (
    "id",
    *(
        f"{whose}{word}"
        for whose in ("couple", "life", "person", "member", "pensioner", "policy", "contract")
        for word in ("id", "number", "no", "ref", "")
    ),
)
_ENTRY_GAP = Column("entry_gap", required=False, blank=False)


@dataclass(frozen=True)
class Life:
    """One partner of every row: the age at entry, which is NaN if there is none, and what followed.

    `wait` is the years from the row's entry to this life's own, where a minimum age delays it.
    """

    age: Floats
    time: Floats
    dead: Flags
    wait: Floats | None = None

    def where(self, rows: Any) -> "Life":
        return Life(
            self.age[rows], self.time[rows], self.dead[rows], None if self.wait is None else self.wait[rows]
        )


@dataclass(frozen=True)
class Records:
    """`entry` is each row's date or year, where there is a calendar. Unless `entry_given`, it is a birth."""

    lives: tuple[Life, Life]
    entry: NDArray[Any] | None = None
    entry_given: bool = True

    def where(self, rows: Any) -> "Records":
        lives = self.lives[0].where(rows), self.lives[1].where(rows)
        return replace(self, lives=lives, entry=None if self.entry is None else self.entry[rows])

    def kept(self, batch: Batch) -> tuple["Records", Batch]:
        """Without the rows that have been rejected."""
        kept = batch.kept()
        return (self if len(kept) == len(batch) else self.where(np.isin(batch.rows, kept.rows))), kept

    def entry_years(self) -> Floats | None:
        """With a fraction, good to a day."""
        if self.entry is None or self.entry.dtype.kind != "M":
            return self.entry
        return np.asarray(1970 + self.entry.astype("datetime64[D]").view(np.int64) / 365.2425)


def expected_columns(*, singles: bool) -> list[Column]:
    return [*_by_age(singles), *(_column("birth", life, "date", singles) for life in "xy")]


def read_records(
    table: Table,
    observed_until: Moment | None,
    minimum_age: float | None,
    *,
    singles: bool = False,
    extra: Sequence[Column] = (),
) -> tuple[Records, Batch]:
    """Every row that parses. With `singles`, y may be empty, and x's headers need not say whose they are."""
    by_age, birth = _by_age(singles), [_column("birth", life, "date", singles) for life in "xy"]
    others = [*(_column("sex", life, "sex", singles) for life in "xy"), *_id_column(table), *extra]
    if not all(table.find(column) for column in by_age if column.required) and any(map(table.find, birth)):
        in_years = _holds_years(table, birth[0])
        batch = table.read([*_calendar_columns(in_years, singles), *others])
        records = _from_calendar(batch, in_years, observed_until)
    elif observed_until is not None:
        raise InputError(f"{table.name} gives the times observed, so observed_until has no use")
    elif any(map(table.find, by_age)):
        calendar = _entry_column(table) if singles else []
        batch = table.read([*by_age, _ENTRY_GAP, *calendar, *others])
        records = _from_ages(batch)
        if calendar:
            records = replace(records, entry=_moments(batch, "entry", in_years=calendar[0].kind == "number"))
    else:
        raise InputError(
            f"{table.name} has neither layout of couples; expected the columns age_x, age_y, "
            "time_x, time_y, dead_x and dead_y, or birth_x, birth_y, death_x and death_y"
        )
    if minimum_age is not None:
        x, y = (
            _from_minimum(batch, name, life, minimum_age)
            for name, life in zip("xy", records.lives, strict=True)
        )
        records = replace(records, lives=(x, y))
    return records, batch


def _by_age(singles: bool) -> list[Column]:
    words = {"age": "number", "time": "number", "dead": "flag"}
    return [_column(word, life, kind, singles) for word, kind in words.items() for life in "xy"]


@cache
def _column(word: str, life: str, kind: Any, singles: bool) -> Column:
    partners = (*_PARTNERS[life], *(("spouse", "partner") if singles and life == "y" else ()))
    pairs = [(name, partner) for name in _WORDS[word] for partner in partners]
    aliases = [*(f"{a} {b}" for a, b in pairs), *(f"{b} {a}" for a, b in pairs)]
    optional = singles and life == "y"
    return Column(
        f"{word}_{life}",
        kind,
        (*aliases, *(_WORDS[word] if singles and life == "x" else ())),
        required=word != "sex" and not optional,
        blank=word == "death" or optional,
        quantity={"age": quantities.AGE, "time": quantities.TIME}.get(word),
        between=_dates_within(*((115, 15) if word == "birth" else (99, 0))) if kind == "date" else None,
    )


def _dates_within(most: int, least: int) -> tuple[datetime.date, datetime.date]:
    """So many years ago: the century in which a year of two digits lies."""
    year = datetime.date.today().year
    return datetime.date(year - most + (most - least > 99), 1, 1), datetime.date(year - least, 12, 31)


def _shared_column(name: str, in_years: bool) -> Column:
    return Column(
        name,
        "number" if in_years else "date",
        _SHARED[name],
        required=False,
        blank=name == "end",
        hints=_HINTS[name],
        between=None if in_years else _dates_within(99, 0),
    )


def _id_column(table: Table) -> list[Column]:
    """Ids are only checked, so a table with several kinds is not asked to choose."""
    keys = [key(header) for header in table.headers]
    header = next((table.headers[keys.index(name)] for name in _IDS if keys.count(name) == 1), None)
    return [Column("id", "text", required=False, header=header)] if header or table.chosen("id") else []


def _entry_column(table: Table) -> list[Column]:
    column = _shared_column("entry", in_years=False)
    return [_shared_column("entry", _holds_years(table, column))] if table.find(column) else []


def _calendar_columns(in_years: bool, singles: bool) -> list[Column]:
    kind = "number" if in_years else "date"
    own = [_column(word, life, kind, singles) for word in ("birth", "death") for life in "xy"]
    return [*own, *(_shared_column(name, in_years) for name in _SHARED)]


def _holds_years(table: Table, column: Column) -> bool:
    header = table.find(column) or ""
    cells = table.first_cells(header).get(header, [])
    return 2 * sum(bool(_YEAR.fullmatch(cell)) for cell in cells) > len(cells)


def _from_ages(batch: Batch) -> Records:
    lives = []
    for life in "xy":
        names = [f"{word}_{life}" for word in ("age", "time", "dead")]
        age, time, dead = (batch[name] if name in batch else np.full(len(batch), np.nan) for name in names)
        lives.append(Life(age, time, dead == 1))
        if len(age) and np.min([age.min(), time.min(), dead.min(), OLDEST - age.max() - time.max()]) >= 0:
            continue
        single = np.isnan(age) & ~(time > 0) & ~(dead > 0)
        for name, column in zip(names, (age, time, dead), strict=True):
            batch.reject(np.isnan(column) & ~single, name, "a figure, as the row has a second life")
        batch.reject((age < 0) | (age > OLDEST), names[0], f"an age from 0 to {OLDEST}")
        batch.reject(time < 0, names[1], "0 or more: a death or an exit cannot come before entry")
        late = (age <= OLDEST) & (age + time > OLDEST)
        batch.reject(late, names[1], f"a time in years that ends by age {OLDEST}")
    if "entry_gap" in batch:
        gap = batch["entry_gap"]
        batch.reject(
            (gap > lives[1].age) | (-gap > lives[0].age), "entry_gap", "less than the later life's age"
        )
        lives = [
            replace(life, wait=np.maximum(sign * gap, 0)) for life, sign in zip(lives, (-1, 1), strict=True)
        ]
    return Records((lives[0], lives[1]))


def _moments(batch: Batch, name: str, in_years: bool) -> NDArray[Any]:
    if name not in batch:
        return np.full(len(batch), np.nan if in_years else np.datetime64("NaT", "D"))
    if not in_years:
        return batch.dates(name)
    batch.reject((batch[name] < _YEARS[0]) | (batch[name] > _YEARS[1]), name, "a year of four digits")
    return batch[name]


def _from_calendar(batch: Batch, in_years: bool, observed_until: Moment | None) -> Records:
    births, deaths = (
        [_moments(batch, f"{word}_{life}", in_years) for life in "xy"] for word in ("birth", "death")
    )
    entry = _moments(batch, "entry", in_years) if "entry" in batch else np.fmax(*births)
    end = _moments(batch, "end", in_years)
    if observed_until is not None:
        end = np.fmin(end, _closing(observed_until, in_years))
    batch.reject(entry > end, "entry" if "entry" in batch else None, "an entry before observation ended")
    lives = []
    for life, birth, death in zip("xy", births, deaths, strict=True):
        last_seen, absent = np.fmin(death, end), np.isnan(birth)
        age = entry - birth if in_years else years_between(birth, entry)
        lives.append(Life(age, years_since(entry, last_seen), np.asarray(death == last_seen)))
        batch.reject(absent & ~np.isnan(death), f"birth_{life}", "a birth, as that life has a death")
        batch.reject(birth > entry, f"birth_{life}", "a birth before entry")
        batch.reject(death < entry, f"death_{life}", "a death after entry, when both must be alive")
        expected = "a death, or else an end column or --observed-until"
        batch.reject(np.isnan(last_seen) & ~absent, f"death_{life}", expected)
        batch.reject(
            lives[-1].age + lives[-1].time > OLDEST, f"birth_{life}", f"a life of at most {OLDEST} years"
        )
    return Records((lives[0], lives[1]), entry, "entry" in batch)


def years_since(start: NDArray[Any], end: NDArray[Any]) -> Floats:
    """Between years or dates. It stays proportional to days, which a shock's window is measured in."""
    return np.asarray((end - start) / (_A_YEAR if start.dtype.kind == "M" else 1))


def _closing(moment: Moment, in_years: bool) -> float | np.datetime64:
    text = str(moment).strip()
    try:
        if in_years:
            return checks.number("observed_until", float(text), minimum=_YEARS[0], maximum=_YEARS[1])
        return np.datetime64(datetime.date.fromisoformat(text[:10]))
    except ValueError:
        expected = "a year, as the births are years" if in_years else "a date such as 2024-12-31"
        raise InputError(f"observed_until is {text!r}; expected {expected}") from None


def _from_minimum(batch: Batch, name: str, life: Life, minimum_age: float) -> Life:
    """A life last seen alive below the minimum enters as it leaves."""
    minimum = checks.number("minimum_age", minimum_age, minimum=0, below=OLDEST)
    column = f"time_{name}" if "time_x" in batch else f"death_{name}"
    dated = "death_x" in batch and batch["death_x"].dtype.kind == "M"
    slack = 3 / 365 if dated else _ROUNDING  # an age and a time from dates add up only to a day or two
    early = life.dead & (life.age + life.time < minimum - slack)
    batch.reject(early, column, f"a death at the minimum age of {minimum:g} or later")
    wait = np.minimum(np.maximum(minimum - life.age, 0), life.time)
    return Life(life.age + wait, life.time - wait, life.dead, wait if life.wait is None else life.wait + wait)
