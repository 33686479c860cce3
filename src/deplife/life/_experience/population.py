"""A population's deaths and exposure by sex, age and year, from one table or the HMD's pair of files."""

import os
import re
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife._files.cells.columns import key
from deplife._files.cells.parsers import SEXES
from deplife._files.cells.words import SEX_CODES
from deplife._files.grids.encoding import marked_encoding
from deplife._files.inputs import open_input, shared_inputs
from deplife._files.ledger import Ledger
from deplife._files.reading.table import Batch, Column, Source, Table, open_table
from deplife._saved import saved
from deplife.io import ReadOptions

Whole: TypeAlias = NDArray[np.int64]
Span: TypeAlias = tuple[int, int]

EITHER_SEX = "all"
USUAL_AGES = (55, 89)
FEWEST_YEARS = 5
_LIMITS = {"ages": (0, 130), "years": (1500, 2200)}
_ADULT = 20
_LISTED = 4

_GAP = {".": np.nan}  # the Human Mortality Database's missing value
_YEAR = Column("year", "label", ("calendar year", "period", "yıl", "év", "jahr"))
_AGE = Column("age", "label", ("x", "age last birthday", "yaş", "kor", "alter"))
_SEX = Column("sex", "sex", ("gender",), required=False, blank=False)
_DEATHS = Column("deaths", aliases=("death", "dx", "dxt", "number of deaths"), blank=True, words=_GAP)
_EXPOSURE = Column(
    "exposure",
    aliases=(
        "exposures",
        "central exposure",
        "exposed to risk",
        "person years",
        "mid-year population",
        "ext",
    ),
    blank=True,
    words=_GAP,
)
_BY_SEX = [
    Column(sex, aliases=aliases, required=False, words=_GAP)
    for sex, aliases in (("male", ("males", "men")), ("female", ("females", "women")))
]
_TOTAL = Column("total", aliases=("both sexes", "persons"), required=False, words=_GAP)
_ALL = frozenset(map(key, ("total", "t", "b", "both", "both sexes", "persons", "all", "all ages", "unisex")))
_LABEL = re.compile(r"(\d{1,4})(?:[.,]0*)?\s*(?:(\+|and over|or more)|[-–]\s*(\d{1,4}))?", re.I)
_HMD_TITLE = re.compile(r"(?P<place>.+),\s*(?P<holds>[^,(]+?)\s*\((?P<form>[^()]*)\)[^()]*Last modified")


@saved
@dataclass(frozen=True, eq=False)
class Population:
    """`deaths` and central `exposure`, each by sex, age and year, with no holes."""

    sexes: tuple[str, ...]
    ages: Whole
    years: Whole
    deaths: Floats
    exposure: Floats
    ledgers: tuple[Ledger, ...]


class _Figures(NamedTuple):
    """One quantity, a row for each cell given. An age or year that is a group ends after it starts."""

    ledger: Ledger
    name: str
    sex: Whole  # among (*SEXES, EITHER_SEX)
    age: tuple[Whole, Whole]
    year: tuple[Whole, Whole]
    values: Floats


def read_population(
    deaths: Source,
    exposures: Source | None,
    ages: Span | None,
    years: Span | None,
    options: ReadOptions | None,
) -> Population:
    with shared_inputs():
        if exposures is None:
            _check_titles(deaths, None)
            died, lived = _read(deaths, [_DEATHS, _EXPOSURE], options)
        else:
            _check_titles(deaths, exposures)
            (died,), (lived,) = _read(deaths, [_DEATHS], options), _read(exposures, [_EXPOSURE], options)
    if ages is None and died.age[0].min() < _ADULT and died.age[0].max() >= USUAL_AGES[1]:
        ages = USUAL_AGES
    axes = _axis("ages", ages, died.age[0], 2), _axis("years", years, died.year[0], FEWEST_YEARS)
    codes = np.flatnonzero(np.bincount(died.sex))
    sexes = tuple((*SEXES, EITHER_SEX)[code] for code in codes)
    counts, exposure = (checks.frozen(_grid(figures, codes, sexes, *axes)) for figures in (died, lived))
    ledgers = (died.ledger,) if exposures is None else (died.ledger, lived.ledger)
    population = Population(sexes, *axes, counts, exposure, ledgers)
    _check_figures(population, died.ledger.name, lived.ledger.name)
    return population


def _title(source: Source) -> re.Match[str] | None:
    if not isinstance(source, str | os.PathLike):
        return None
    with ExitStack() as cleanup, open_input(source, cleanup).path.open("rb") as stream:
        opening = stream.read(1024)
    text = opening.decode(marked_encoding(opening) or "latin-1", "ignore")
    return _HMD_TITLE.match(text.strip().partition("\n")[0])


def _check_titles(deaths: Source, exposures: Source | None) -> None:
    """The Database's files all look alike, and only their first lines say what they hold."""
    titles = [_title(deaths), _title(exposures)]
    for source, title, wanted in zip((deaths, exposures), titles, ("deaths", "exposure"), strict=True):
        if title and (not title["holds"].lower().startswith(wanted) or "cohort" in title["form"].lower()):
            raise InputError(
                f"{source} holds {title['holds'].lower()} ({title['form']}), where {wanted} by calendar year "
                "should be; give Deaths_1x1.txt, then Exposures_1x1.txt"
            )
    if titles[0] and exposures is None:
        raise InputError(f"{deaths} holds only deaths; give the exposures too, as in Exposures_1x1.txt")
    if titles[0] and titles[1] and titles[0]["place"] != titles[1]["place"]:
        raise InputError(f"the deaths are of {titles[0]['place']}, but the exposures of {titles[1]['place']}")


def _read(source: Source, wanted: list[Column], options: ReadOptions | None) -> list[_Figures]:
    """A file of one quantity may have a column for each sex in its place."""
    expected = [_YEAR, _AGE, _SEX, *wanted, *([*_BY_SEX, _TOTAL] if len(wanted) == 1 else [])]
    with open_table(source, options, expect=expected, may_lose="none") as table:
        wide = [column for column in _BY_SEX if len(wanted) == 1 and table.find(column)]
        batch, sex = _without_totals(table, [*wide, _TOTAL] if wide else wanted)
        age, year = _spans(batch, "age"), _spans(batch, "year")
        for column in wide or wanted:
            batch.reject(batch[column.name] < 0, column.name, "0 or more")
    if not wide:
        return [_Figures(table.ledger, column.name, sex, age, year, batch[column.name]) for column in wanted]
    sex = np.repeat([SEXES.index(column.name) for column in wide], len(batch))
    age, year = ((np.tile(first, len(wide)), np.tile(last, len(wide))) for first, last in (age, year))
    values = np.concatenate([batch[column.name] for column in wide])
    return [_Figures(table.ledger, wanted[0].name, sex, age, year, values)]


def _without_totals(table: Table, columns: list[Column]) -> tuple[Batch, Whole]:
    """The rows and their sexes. Statistical offices list both sexes and all ages among the others."""
    batch = table.read([_YEAR, _AGE, replace(_SEX, kind="label"), *columns])
    sex = np.full(len(batch), len(SEXES))
    if "sex" in batch:
        codes, names = batch.labels("sex")
        known = [len(SEXES) if key(name) in _ALL else SEX_CODES.get(key(name), -1) for name in names]
        if -1 in known:  # another language's letters, or bad cells
            batch = table.read([_YEAR, _AGE, _SEX, *columns])
            codes, known = batch.labels("sex").codes, [0, 1]
        sex = np.array(known, np.int64)[codes]
    codes, names = batch.labels("age")
    totals = (
        np.array([key(name) in _ALL for name in names], bool)[codes]
        | (sex == len(SEXES)) & (sex < len(SEXES)).any()
    )
    if totals.all() or not totals.any():
        return batch, sex
    table.count_totals(int(totals.sum()))
    return batch.where(~totals), sex[~totals]


def _spans(batch: Batch, name: str) -> tuple[Whole, Whole]:
    """The first and last of each row's ages or years, as in 65, 65-69 or 110+."""
    codes, labels = batch.labels(name)
    low, high = _LIMITS[f"{name}s"]
    matches = [_LABEL.fullmatch(label) for label in labels]
    ends = [(int(m[1]), high + 1 if m[2] else int(m[3] or m[1])) if m else (-1, -1) for m in matches]
    first, last = np.array(ends, np.int64).reshape(-1, 2).T.take(codes, axis=1)
    batch.reject((first < low) | (first > high), name, f"a whole number from {low} to {high}")
    return first, last


def _axis(name: str, span: Span | None, given: Whole, fewest: int) -> Whole:
    low, high = int(given.min()), int(given.max())
    if span is not None:
        if not isinstance(span, tuple | list) or len(span) != 2:
            raise InputError(f"{name} is {span!r}; expected the first and the last, such as ({low}, {high})")
        first, last = (checks.integer(name, end) for end in span)
        if not low <= first <= last <= high:
            raise InputError(f"{name} is {first} to {last}, but the data's {name} are {low} to {high}")
        low, high = first, last
    if high - low + 1 < fewest:
        raise InputError(f"the {name} are {low} to {high}; a trend needs at least {fewest} {name}")
    return np.arange(low, high + 1)


def _grid(figures: _Figures, codes: Whole, sexes: tuple[str, ...], ages: Whole, years: Whole) -> Floats:
    ledger, name, sex, age, year, values = figures
    source, used = ledger.name, np.isin(sex, codes)
    for (first, last), axis in ((age, ages), (year, years)):
        used &= (last >= axis[0]) & (first <= axis[-1])
    for (first, last), word in ((age, "ages"), (year, "years")):
        if (grouped := np.flatnonzero(used & (first != last))).size:
            start, end = first[grouped[-1]], last[grouped[-1]]
            group = f"{start}+" if end > _LIMITS[word][1] else f"{start}-{end}"
            raise InputError(
                f"{source} has the {word} {group} as one group; expected single {word}, as in a 1x1 file. "
                f"If only the last group is open, leave it out with {word} (--{word})"
            )
    shape = (len(sexes), len(ages), len(years))
    places = (np.searchsorted(codes, sex[used]), age[0][used] - ages[0], year[0][used] - years[0])
    cells = np.ravel_multi_index(places, shape)
    grid = np.full(shape, np.nan)
    grid.reshape(-1)[cells] = values[used]
    repeated = np.bincount(cells, minlength=grid.size).reshape(shape) > 1
    if repeated.any():
        raise InputError(
            f"{source} has several rows for {_cells(repeated, sexes, ages, years)}; expected one. "
            "If it holds several populations, keep one of them or add them up"
        )
    if np.isnan(grid).any():
        raise InputError(
            f"{source} has no {name} for {_cells(np.isnan(grid), sexes, ages, years)}. {_NARROW}"
        )
    return grid


_NARROW = "Mend these cells, or leave them out with ages or years (--ages, --years)"


def _cells(faulty: NDArray[np.bool_], sexes: tuple[str, ...], ages: Whole, years: Whole) -> str:
    places = np.argwhere(faulty)
    who = [f"{sex} " if sex != EITHER_SEX else "" for sex in sexes]
    listed = ", ".join(f"{who[sex]}age {ages[age]} in {years[year]}" for sex, age, year in places[:_LISTED])
    if len(places) <= _LISTED:
        return listed
    (_, youngest, first), (_, oldest, last) = places.min(axis=0), places.max(axis=0)
    return (
        f"{listed} and {len(places) - _LISTED:,} more, all at ages {ages[youngest]} to {ages[oldest]} "
        f"in {years[first]} to {years[last]}"
    )


def _check_figures(data: Population, of_deaths: str, of_exposure: str) -> None:
    axes = data.sexes, data.ages, data.years
    if not data.exposure.all():
        raise InputError(
            f"{of_exposure} has zero exposure for {_cells(data.exposure == 0, *axes)}. {_NARROW}"
        )
    if (excess := data.deaths > 2 * data.exposure).any():
        raise InputError(
            f"{of_deaths} has more deaths than there were lives, for {_cells(excess, *axes)}. Check that the "
            f"exposure is in years lived, not thousands, and not exchanged with the deaths. {_NARROW}"
        )
    for axis, across, words in ((data.ages, 2, "at age {} in any year"), (data.years, 1, "in {} at any age")):
        if (empty := np.argwhere(data.deaths.sum(axis=across) == 0)).size:
            sex, at = empty[0]
            raise InputError(
                f"{of_deaths} has no deaths ({data.sexes[sex]}) {words.format(axis[at])}. {_NARROW}"
            )
    # Far wider than the range of human populations, and far narrower than a mistake of units.
    typical = 0.001 + np.exp((np.minimum(data.ages, 105) - 85) / 10) / 10
    ratio = data.deaths.sum() / (data.exposure.sum(axis=(0, 2)) @ typical)
    if not 0.03 < ratio < 60:
        warn(
            f"{of_deaths} gives {ratio:.2g} times the usual mortality at these ages. "
            "Check that the deaths are counts and not rates, and that the exposure is in years lived"
        )
