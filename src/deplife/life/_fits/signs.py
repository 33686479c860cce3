"""Signs that lives were not observed as a fit or a study assumes."""

from collections.abc import Iterator

import numpy as np

from deplife._base.checks import Floats
from deplife.life._fits.records import Life, Records

_FIRST_DEATHS = 20
_CHANCE = 1e-5
_MATERIAL = 0.002  # of all deaths
_GROWTH_YEARS = 5.0  # in which a hazard is allowed to rise e-fold: twice as fast as adults' does
_SAMPLE = 500


def doubts(records: Records, *, from_minimum: bool) -> Iterator[tuple[str, str]]:
    """Subjects, with texts that say what to do. Of the ways in which one fault shows, the first is told."""
    present = (
        life.where(~np.isnan(life.age)) if np.isnan(life.age).any() else life for life in records.lives
    )
    lives = {name: life for name, life in zip("xy", present, strict=True) if life.dead.any()}
    found = {
        "flags": _first(_reversed_flags(name, life) for name, life in lives.items()),
        "no time": _first(_without_time(name, life) for name, life in lives.items()),
    }
    if not records.entry_given and not from_minimum and np.mean([life.dead for life in records.lives]) < 0.5:
        found["entry"] = (
            "there is no entry column, so each couple counts as observed since the later birth. If they came "
            "under observation later, such as on joining a scheme, mortality will come out far too light"
        )
    elif lives and not any(found.values()):
        found["entry"] = _first(_stretches_without_deaths(records, lives)) or _unlike_people(
            list(lives.values())
        )
    return ((subject, text) for subject, text in found.items() if text)


def _first(texts: Iterator[str | None]) -> str | None:
    return next(filter(None, texts), None)


def _reversed_flags(name: str, life: Life) -> str | None:
    last = life.time == life.time.max()
    dead, alive = np.count_nonzero(last & life.dead), np.count_nonzero(last & ~life.dead)
    if alive or dead < max(20, 0.3 * np.count_nonzero(life.dead)) or life.dead.all():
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
    for name, life in lives.items():
        exits = life.age + life.time
        youngest = exits[life.dead].min()
        growth = min(growth, max(youngest / 10, 0.5))  # a Weibull law is steepest in the young
        if _missing_before(life.age, exits, exits[life.dead], growth):
            yield (
                f"the youngest death of {name} is at age {youngest:.4g}, though many were observed below it. "
                f"If the data has only lives who reached some age, give it with --minimum-age, {light}"
            )
    time, dead = (
        np.concatenate([getattr(life, part) for life in lives.values()]) for part in ("time", "dead")
    )
    if records.entry_given and _missing_before(np.zeros(1), time, time[dead], growth):
        yield (
            f"nobody dies within {time[dead].min():.3g} years of entry. If only lives who survived a first "
            f"period are in the data, put entry at its end, {light}"
        )
    if (entry := records.entry_years()) is None:
        return
    owners = [records.lives["xy".index(name)] for name in lives]
    start = np.concatenate(
        [(entry + (0 if life.wait is None else life.wait))[~np.isnan(life.age)] for life in owners]
    )
    end = start + time
    if _missing_before(start, end, end[dead], growth):
        yield (
            f"no death is earlier than {end[dead].min():.1f}, though many entered before. If deaths were "
            f"recorded only from then, make that the entry of those lives, {light}"
        )
    if _missing_before(-end, -start, -end[dead], _GROWTH_YEARS):
        yield (
            f"no death is later than {end[dead].max():.1f}, though observation runs to {end.max():.1f}. "
            f"If later deaths are yet to be reported, give an earlier --observed-until, {light}"
        )


def _missing_before(start: Floats, end: Floats, deaths: Floats, growth: float) -> bool:
    """Whether the rate of the first deaths, carried back, expects too many in the time before them."""
    if len(deaths) <= _FIRST_DEATHS:
        return False
    first = deaths.min()
    later = deaths[deaths > first + 1e-6]
    if not later.size:
        return False
    soon = np.sort(np.partition(later, min(_FIRST_DEATHS, later.size) - 1)[:_FIRST_DEATHS])
    unit = np.diff(np.unique(np.append(soon, first).round(6))).min()  # to which the deaths are recorded
    if first - unit <= start.min():
        return False
    start = np.broadcast_to(start, end.shape)
    rows = np.flatnonzero(start < soon[-1])
    rows = rows[:: len(rows) // (10 * _SAMPLE) + 1]
    opens, closes = (np.exp((np.minimum(edge[rows], soon[-1]) - first) / growth) for edge in (start, end))
    cut = np.exp(-unit / growth)
    before = np.sum(np.minimum(closes, cut) - np.minimum(opens, cut))
    ratio, count = before / max(np.sum(closes - opens) - before, 1e-300), np.count_nonzero(deaths <= soon[-1])
    return bool(count * np.log1p(ratio) > -np.log(_CHANCE) and count * ratio > _MATERIAL * len(deaths))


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
