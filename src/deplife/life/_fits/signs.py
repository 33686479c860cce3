"""Signs that lives were not observed as a fit or a study assumes."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from deplife._base.checks import Floats
from deplife._files import arrow
from deplife._files.cells.cells import no_value
from deplife._files.reading.table import Batch
from deplife.life._fits.records import Life, Records

_FIRST_DEATHS = 20
_CHANCE = 1e-5
_MATERIAL = 0.002  # of all deaths
_GROWTH_YEARS = 5.0  # in which a hazard is allowed to rise e-fold: twice as fast as adults' does
_SAMPLE = 300


def doubts(records: Records, batch: Batch, *, from_minimum: bool) -> Iterator[tuple[str, str]]:
    """Subjects, with texts that say what to do. Of the ways in which one fault shows, the first is told."""
    present = [life.where(~np.isnan(life.age)) if _has_gaps(life) else life for life in records.lives]
    lives = {name: life for name, life in zip("xy", present, strict=True) if life.dead.any()}
    found = {
        "ids": _repeated_ids(records.lives[0], batch),
        "flags": _first(_reversed_flags(name, life) for name, life in lives.items()),
        "no time": _first(_without_time(name, life) for name, life in lives.items()),
    }
    if not (records.entry_given or from_minimum) and 2 * sum(k.dead.sum() for k in present) < sum(
        len(k.age) for k in present
    ):
        found["entry"] = (
            "there is no entry column, so each couple counts as observed since the later birth. If they came "
            "under observation later, such as on joining a scheme, mortality will come out far too light"
        )
    elif lives and not (found["flags"] or found["no time"]):
        found["entry"] = _first(_stretches_without_deaths(records, lives)) or _unlike_people(
            list(lives.values())
        )
    return ((subject, text) for subject, text in found.items() if text)


def _has_gaps(life: Life) -> bool:
    return bool(np.isnan(life.age.sum()))


def _first(texts: Iterator[str | None]) -> str | None:
    return next(filter(None, texts), None)


def _repeated_ids(life: Life, batch: Batch) -> str | None:
    """An id may have several spells, but not at the same ages, nor after a death."""
    if "id" not in batch or not len(batch):
        return None
    ids = batch.text("id")
    encoded = ids.dictionary_encode()
    if len(encoded.dictionary) == len(ids):
        return None
    codes = arrow.to_numpy(encoded.indices, np.int32, missing=-1)
    order = np.lexsort((life.dead, life.time, life.age, codes))
    order = order[~no_value(ids)[order]]
    earlier, later = life.where(order[:-1]), life.where(order[1:])
    slack = 0.999 if (life.age % 1 == 0).all() else 0.1  # ages are rounded
    alike = (later.age == earlier.age) & (later.time == earlier.time) & (later.time > 0)
    overlaps = alike | earlier.dead | (later.age < earlier.age + earlier.time - slack)
    clashes = np.flatnonzero(overlaps & (np.diff(codes[order]) == 0))
    if not clashes.size:
        return None
    pair, others = order[clashes[0] :][:2], len(np.unique(codes[order[clashes]])) - 1
    first, second = np.sort(batch.rows[pair])
    return (
        f"rows {first} and {second} have the id {ids[int(pair[0])].as_py()!r:.40}, and are not spells that "
        f"follow one another{f'; so too for {others:,} more' if others else ''}. Such a life counts twice, "
        "which makes the result look surer than it is. Keep one row for each, or if they are different "
        "lives, leave out the ids with --ignore"
    )


def _reversed_flags(name: str, life: Life) -> str | None:
    last = life.dead[life.time.argmax()] and life.time == life.time.max()
    dead = np.count_nonzero(last)
    if dead < max(20, 0.3 * np.count_nonzero(life.dead)) or life.dead.all() or not life.dead[last].all():
        return None
    return (
        f"all {dead:,} lives with the longest time_{name} are marked dead. If dead_{name} marks the "
        f"survivors, give --codes dead_{name}=0:yes,1:no"
    )


def _without_time(name: str, life: Life) -> str | None:
    idle = life.time == 0 if life.wait is None else life.time + life.wait == 0
    count, alive = np.count_nonzero(idle & ~life.dead), len(idle) - np.count_nonzero(life.dead)
    if count < 5 or count < alive * (0.5 if (life.time % 1 == 0).all() else 0.05):
        return None
    return (
        f"{count:,} of the {alive:,} survivors among {name} leave on the day of entry, and add nothing. "
        f"Their time_{name} should be the years observed, or mortality will come out too heavy"
    )


def _stretches_without_deaths(records: Records, lives: dict[str, Life]) -> Iterator[str | None]:
    """By age, by time since entry, and at either end of the calendar."""
    light = "or mortality will come out too light"
    growth = _GROWTH_YEARS
    died = [life.where(np.flatnonzero(life.dead)) for life in lives.values()]
    for (name, life), own in zip(lives.items(), died, strict=True):
        youngest = np.min(ages := own.age + own.time)
        growth = min(growth, max(youngest / 10, 0.5))  # a Weibull law is steepest in the young
        if _missing_before(ages, [(life.age, life.time)], growth):
            yield (
                f"the youngest death of {name} is at age {youngest:.4g}, though many were observed below it. "
                f"If the data has only lives who reached some age, give it with --minimum-age, {light}"
            )
    times = np.concatenate([own.time for own in died])
    if records.entry_given and _missing_before(
        times, [(np.zeros(1), k.time) for k in lives.values()], growth
    ):
        yield (
            f"nobody dies within {times.min():.3g} years of entry. If only lives who survived a first "
            f"period are in the data, put entry at its end, {light}"
        )
    if (entry := records.entry_years()) is None:
        return
    spells, dates = [], []
    for life in records.lives:
        start, there = entry + (0 if life.wait is None else life.wait), ~np.isnan(life.age)
        spells += [(start[there], life.time[there])] if there.any() else []
        dates.append((start + life.time)[life.dead])
    deaths = np.concatenate(dates)
    if _missing_before(deaths, spells, growth):
        yield (
            f"no death is earlier than {deaths.min():.1f}, though many entered before. If deaths were "
            f"recorded only from then, make that the entry of those lives, {light}"
        )
    if _missing_before(-deaths, [(-start - time, time) for start, time in spells], _GROWTH_YEARS):
        yield (
            f"no death is later than {deaths.max():.1f}, though many are observed for longer. "
            f"If later deaths are yet to be reported, give an earlier --observed-until, {light}"
        )


def _missing_before(deaths: Floats, spells: list[tuple[Floats, Floats]], growth: float) -> bool:
    """Whether the rate of the first deaths, carried back, expects too many in the time before them.

    `spells` has starts and lengths. Nothing is missing within the unit to which the deaths are recorded.
    """
    deaths = np.sort(deaths)
    first, later = deaths[0], deaths.searchsorted(deaths[0] + 1e-6)
    if len(deaths) <= _FIRST_DEATHS or later == len(deaths):
        return False
    soon = deaths[later - 1 : later + _FIRST_DEATHS].tolist()
    unit = min((b - a for a, b in pairwise(soon) if b - a > 1e-6), default=0.0)
    last, cut = soon[-1], math.exp(-unit / growth)
    count = int(deaths.searchsorted(last, side="right"))

    def too_many(ratio: float) -> bool:
        return count * math.log1p(ratio) > -math.log(_CHANCE) and count * ratio > _MATERIAL * len(deaths)

    # Clean data passes even with twice as many lives at risk before the first death as after.
    earliest = math.exp(min(min(start.min() for start, _ in spells) - first, 0) / growth)
    if not too_many(2 * max(cut - earliest, 0) / (math.exp(min((last - first) / growth, 700)) - cut)):
        return False
    before = during = 0.0
    for start, length in spells:
        opens, closes = (
            np.exp((np.minimum(edge, last) - first) / growth) for edge in (start, start + length)
        )
        before += np.sum(np.minimum(closes, cut) - np.minimum(opens, cut))
        during += np.sum(np.maximum(closes, cut) - np.maximum(opens, cut))
    return too_many(before / max(during, 1e-300))


def _unlike_people(lives: list[Life]) -> str | None:
    """Far outside the range of human mortality, as when the times are months."""
    actual, usual = 0, 0.0
    for life in lives:
        step = len(life.age) // _SAMPLE + 1
        age, time = life.age[::step], life.time[::step]
        usual += step * np.sum(0.0005 * time + np.exp((age - 87) / 10) * np.expm1(time / 10))
        actual += int(np.count_nonzero(life.dead))
    if usual / 25 - 10 < actual < 25 * usual + 50:
        return None
    return (
        f"there are {actual:,} deaths, where usual mortality gives about {usual:,.0f}. Check that the ages "
        "are those at entry, and the times years; for months, give --unit time_x=months --unit time_y=months"
    )
