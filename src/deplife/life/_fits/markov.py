"""Fitting the four-state and six-state Markov models."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife._base.runtime import core
from deplife._files.reading.table import Source
from deplife._fitting.maximise import Maximum, Unknown, maximise
from deplife.life._couples.models import MAX_BEREAVEMENT_YEARS, MarkovModel
from deplife.life._fits.data import Couples, as_couples
from deplife.life._fits.laws import (
    FittedLaw,
    HeldLaw,
    Laws,
    LevelledLaw,
    Margin,
    Part,
    limit_notes,
    margins,
    multiplier_for,
)
from deplife.life._fits.records import Flags
from deplife.life._fits.result import LifeFit, Settings, Shock, conclude, laws_label, slices
from deplife.life._mortality.laws import Gompertz


def fit_markov(
    couples: Couples | Source,
    *,
    law: Laws = Gompertz,
    level: bool = False,
    bereavement_years: float | tuple[float, float] | None = None,
    one_alpha: bool = False,
    shock_window: float | None = None,
) -> LifeFit:
    """Fit a `MarkovModel` by maximum likelihood: four states, or six with `bereavement_years`.

    `one_alpha` ties the four multipliers together as 1 − α when married and 1 + α when widowed. Otherwise,
    a fitted law and its multipliers share a level that the data cannot divide, so the law is set to expect
    the deaths that occurred in all states together, and its `married` multiplier is not a parameter.
    `level=True` scales a law or table that is given in the same way, before the states are fitted.
    The other arguments are those of `fit`.

    >>> list(life.fit_markov(datasets.path("couples.csv")).parameters)
    ['mode_x', 'dispersion_x', 'mode_y', 'dispersion_y', 'widowed_x', 'widowed_y']
    """
    result = fit_states(
        as_couples(couples), Settings(law, level, "birth", shock_window), bereavement_years, one_alpha
    )
    for note in result.notes:
        warn(note)
    return result


def fit_states(
    couples: Couples,
    settings: Settings,
    bereavement_years: float | tuple[float, float] | None,
    one_alpha: bool,
) -> LifeFit:
    """`fit_markov`, without its warnings."""
    periods = checked_periods(bereavement_years)
    if one_alpha and periods is not None:
        raise InputError("one_alpha is for the four-state model; leave out bereavement_years")
    data = couples if couples.entry_gap is None or not couples.entry_gap.any() else couples._together()
    shock = Shock(data, settings.shock_window, strikes_survivors=False)
    x, y = margins(settings.law, shock.rest, settings.level)
    (x, level_x), (y, level_y) = _held_at_level(x, shock.rest, 0), _held_at_level(y, shock.rest, 1)
    laws = x, y
    spells = [s for life in (0, 1) for s in _spells(shock.rest, life, laws[life], periods and periods[life])]
    multipliers = _OneAlpha(spells) if one_alpha else _Multipliers(spells, laws)
    likelihood = _MarkovLikelihood(laws, spells, multipliers, shock)
    best = likelihood.maximum()
    if isinstance(multipliers, _Multipliers):
        best = likelihood.maximum(likelihood.levelled(best.point, multipliers))

    at_x, at_y, at_multipliers, _ = (best.point[part] for part in slices(likelihood.parts))
    factors = np.exp(multipliers.logs(at_multipliers)[0]).reshape(2, -1).T.tolist()

    def build() -> MarkovModel:
        bereaved = factors[1] if periods else None
        return MarkovModel(
            laws[0].build(at_x), laws[1].build(at_y), factors[0], factors[-1], bereaved, periods
        )

    kind = "six-state Markov" if periods else "four-state Markov" + (", one alpha" if one_alpha else "")
    name = f"{laws_label(laws)}, {kind}"
    cut = any(_outlasts_record(shock.rest, life).any() for life in (0, 1))
    terms = ["stops following a life where the partner is lost to view"] if cut else []
    terms += [] if data is couples else ["starts when both partners have reached the minimum age"]
    notes, levels = [*limit_notes(x, at_x), *limit_notes(y, at_y)], (level_x, level_y)
    return conclude(
        build, name, likelihood.parts, shock, best, data, notes=notes, terms=terms, multipliers=levels
    )


def _held_at_level(law: Margin, couples: Couples, life: int) -> tuple[Margin, float]:
    """A law whose level is free, scaled to expect the deaths of all states together; and that multiplier."""
    if not isinstance(law, LevelledLaw):
        return law, 1.0
    age, time, dead = couples._life(life)
    spans = law.span(age, 0.0, time)
    multiplier = multiplier_for(
        int(dead.sum()), lambda m: core.life_fit.expected_deaths(law.kernel(np.log([m]))[0], *spans)[0]
    )
    held = HeldLaw(law.law._scaled(multiplier), life)
    held.label = law.label
    return held, multiplier


def checked_periods(years: float | tuple[float, float] | None) -> tuple[float, float] | None:
    if years is None:
        return None
    pair = years if isinstance(years, tuple | list) else (years, years)
    if len(pair) != 2:
        raise InputError(f"bereavement_years is {years!r}; expected a number, or one each for x and y")
    first, second = (
        checks.number("bereavement_years", one, above=0, maximum=MAX_BEREAVEMENT_YEARS) for one in pair
    )
    return first, second


@dataclass(frozen=True)
class _Spells:
    """The time that one partner spent in one state, in the law's readings, and the deaths in it."""

    life: int
    state: str
    start: Floats
    end: Floats
    deaths: Floats
    log_forces: float  # of a law that is held, over the deaths


def _outlasts_record(couples: Couples, life: int) -> Flags:
    """Where the partner was last seen alive before this life's exit, so that its state is then unknown."""
    _, partner_time, partner_dead = couples._life(1 - life)
    return np.asarray(~partner_dead & (partner_time < couples._life(life)[1]))


def _spells(couples: Couples, life: int, law: Margin, period: float | None) -> list[_Spells]:
    age, time, dead = couples._life(life)
    partner_time = couples._life(1 - life)[1]
    cut = _outlasts_record(couples, life)
    time, dead = np.where(cut, partner_time, time), dead & ~cut
    recovery = partner_time + (period or 0.0)
    bounds = {
        "married": (np.full(len(age), -np.inf), partner_time),
        **({"bereaved": (partner_time, recovery)} if period else {}),
        "widowed": (recovery, np.full(len(age), np.inf)),
    }
    spells = []
    for state, (opens, closes) in bounds.items():
        rows = time > opens
        died = (dead & (time <= closes))[rows]
        start, end = law.span(age[rows], np.maximum(opens[rows], 0), np.minimum(time, closes)[rows])
        forces = law.log_forces(age[rows], time[rows], died)
        spells.append(_Spells(life, state, start, end, end[died], 0.0 if forces is None else forces.sum()))
    return spells


class _Multipliers:
    """A log multiplier for each partner and state. A fitted law's own level stands for the married one."""

    def __init__(self, spells: list[_Spells], laws: tuple[Margin, Margin]) -> None:
        for spell in spells:
            if not spell.deaths.size:
                raise InputError(
                    f"the data has no deaths of {'xy'[spell.life]} while {spell.state}, so that multiplier "
                    "cannot be fitted"
                )
        fitted = [isinstance(law, FittedLaw) for law in laws]
        self.free = np.array([spell.state != "married" or not fitted[spell.life] for spell in spells])
        self.held = np.zeros(len(spells))
        names = [f"{spell.state}_{'xy'[spell.life]}" for spell in spells]
        self.unknowns = [Unknown(name, 0.0) for name, free in zip(names, self.free, strict=True) if free]

    def logs(self, point: Floats) -> tuple[Floats, Floats]:
        slopes = np.eye(len(self.free))[:, self.free]
        return self.held + slopes @ point, slopes

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        return np.exp(point), np.exp(point)


class _OneAlpha:
    """Wolthuis's multipliers, searched as atanh(α)."""

    def __init__(self, spells: list[_Spells]) -> None:
        self._signs = np.array([-1.0 if spell.state == "married" else 1.0 for spell in spells])
        self.unknowns = [Unknown("alpha", 0.0)]

    def logs(self, point: Floats) -> tuple[Floats, Floats]:
        signed = self._signs * np.tanh(point[0])
        return np.log1p(signed), (self._signs * (1 - signed))[:, None]

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        return np.tanh(point), 1 - np.tanh(point) ** 2


def _totals(
    laws: tuple[Margin, Margin], spells: list[_Spells], life: int, *point: float
) -> tuple[Floats, Floats, Floats]:
    """The log forces at a life's deaths, and those expected in each state, each followed by its slopes."""
    (law, to_unknowns), own = laws[life].kernel(np.array(point)), [s for s in spells if s.life == life]
    forces = np.array(core.life_fit.log_forces(law, np.concatenate([spell.deaths for spell in own])))
    forces[0] += sum(spell.log_forces for spell in own)
    return forces, np.array([core.life_fit.expected_deaths(law, s.start, s.end) for s in own]), to_unknowns


class _MarkovLikelihood:
    def __init__(
        self,
        laws: tuple[Margin, Margin],
        spells: list[_Spells],
        multipliers: _Multipliers | _OneAlpha,
        shock: Shock,
    ) -> None:
        self.parts: list[Part] = [*laws, multipliers, shock]
        self._laws, self._spells, self._multipliers, self._shock = laws, spells, multipliers, shock
        self._slices = slices(self.parts)
        self._deaths = np.array([spell.deaths.size for spell in spells])
        self._totals = lru_cache(maxsize=4)(partial(_totals, laws, spells))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        at_x, at_y, at_multipliers, at_shock = (point[part] for part in self._slices)
        logs, slopes = self._multipliers.logs(at_multipliers)
        value, by_shock = self._shock.likelihood(at_shock)
        by_laws, all_expected = [], []
        for life, (at, factors) in enumerate(zip((at_x, at_y), np.exp(logs).reshape(2, -1), strict=True)):
            forces, expected, to_unknowns = self._totals(life, *at.tolist())
            own = forces - factors @ expected
            value += own[0]
            by_laws.append(to_unknowns @ own[1:])
            all_expected.append(factors * expected[:, 0])
        by_log = self._deaths - np.concatenate(all_expected)
        return float(value + self._deaths @ logs), np.concatenate([*by_laws, by_log @ slopes, by_shock])

    def maximum(self, start: Floats | None = None) -> Maximum:
        unknowns = [unknown for part in self.parts for unknown in part.unknowns]
        if start is not None:
            unknowns = [unknown._replace(start=at) for unknown, at in zip(unknowns, start, strict=True)]
        return maximise(self, unknowns)

    def levelled(self, point: Floats, multipliers: _Multipliers) -> Floats:
        """The same hazards, with each fitted law moved to expect its deaths and the multipliers to match."""
        point, shifts = point.copy(), np.zeros(2)
        for life, law in enumerate(self._laws):
            if isinstance(law, FittedLaw):
                at = point[self._slices[life]]
                expected = self._totals(life, *at.tolist())[1][:, 0].sum()
                shifts[life] = math.log(expected / self._deaths.reshape(2, -1)[life].sum())
                at[law.level] -= shifts[life]
        by_spell = shifts[[spell.life for spell in self._spells]]
        multipliers.held = np.where(multipliers.free, 0.0, by_spell)
        point[self._slices[2]] += by_spell[multipliers.free]
        return point
