"""One partner's law as a likelihood sees it: readings of age, and a few unknowns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache, partial
from typing import Protocol, TypeAlias

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife._fitting.maximise import Unknown
from deplife.life._fits.data import Couples
from deplife.life._fits.records import Flags
from deplife.life._mortality.laws import FORMULA_LAWS, FormulaLaw, MortalityLaw
from deplife.life._mortality.tables import GenerationalTable, Table

LawChoice: TypeAlias = type[FormulaLaw] | MortalityLaw
Laws: TypeAlias = LawChoice | tuple[LawChoice, LawChoice]
KernelLaw: TypeAlias = tuple[core.life.Law | None, float, int]

MULTIPLIERS = 0.001, 1000.0
_SLOPES = 4  # that the kernel returns for a law
_ADULT_AGES = 35, 114
_LATTICE_STEPS = 55
_LIVES_FOR_A_START = 2000
_STEP = 1e-20


class Part(Protocol):
    """Some of a model's unknowns."""

    unknowns: list[Unknown]

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        """The parameters as they are reported, and their slopes: a matrix, or its diagonal."""


def limit_notes(part: Part, point: Floats) -> list[str]:
    return [
        f"{unknown.name} is at its limit of {part.natural(point)[0][k]:g}, with no standard error"
        for k, unknown in enumerate(part.unknowns)
        if not unknown.low < point[k] < unknown.high
    ]


class Margin(ABC):
    """The law of x or of y."""

    label: str
    unknowns: list[Unknown]
    birth = 0.0
    lattice: tuple[float, float] | None = None  # evenly spaced readings on which the hazard is smooth
    level: int | None = None  # which unknown is the logarithm of a factor on mortality

    def __init__(self, life: int) -> None:
        self.life = "xy"[life]

    @abstractmethod
    def span(self, age: Floats, start: Floats | float, end: Floats) -> tuple[Floats, Floats]:
        """The readings at two times after entry."""

    @abstractmethod
    def kernel(self, point: Floats) -> tuple[KernelLaw, Floats]:
        """The law for C++, and the matrix that takes its slopes to those in the unknowns."""

    @abstractmethod
    def natural(self, point: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def build(self, point: Floats) -> MortalityLaw: ...

    def log_forces(self, age: Floats, time: Floats, dead: Flags) -> Floats | None:
        """At each death, what the kernel cannot tell from the readings."""
        return None

    def multiplier(self, point: Floats) -> float:
        """On the rates of a law that was given."""
        return 1.0

    def _log_level(self, dead: Flags, expected: float) -> float:
        """The logarithm of actual over expected deaths."""
        if not expected > 0:
            raise InputError(f"{self.life} is never observed for any time, so there is nothing to fit")
        return math.log(np.count_nonzero(dead) / expected)


class FittedLaw(Margin):
    def __init__(self, law: type[FormulaLaw], couples: Couples, life: int) -> None:
        super().__init__(life)
        self._law, self.label, names = law, law.__name__, list(law._limits)
        self.level, point = names.index(law._level), np.zeros(len(names))
        self._typical, self.birth, self.lattice = _outline(law)
        age, time, dead = couples._life(life)
        if age.min() == 0 and (dead & (age + time == 0)).any() and self.build(point).hazard(0) == 0:
            raise InputError(f"{self.life} dies at age 0, where a {self.label} law has no density")
        # A start needs only a sample of the lives, if enough of those are observed.
        step = len(age) // _LIVES_FOR_A_START + 1
        step = step if 2 * np.count_nonzero(time[::step]) > len(age) / step else 1
        spans = self.span(age[::step], 0.0, time[::step])
        point[self.level] = self._log_level(
            dead, step * core.life_fit.expected_deaths(self._typical, *spans)[0]
        )
        self.unknowns = [
            Unknown(f"{name}_{self.life}", start, 0.0 if name in law._never_negative else -math.inf)
            for name, start in zip(names, point, strict=True)
        ]

    def span(self, age: Floats, start: Floats | float, end: Floats) -> tuple[Floats, Floats]:
        read = partial(core.life_fit.readings, self._typical)
        return read(age + start), read(age + end)

    def kernel(self, point: Floats) -> tuple[KernelLaw, Floats]:
        try:
            law, slopes = _compiled(self._law, *point.tolist())
        except (ArithmeticError, ValueError):  # beyond floating point, and a NaN slope turns the search back
            return self._typical, np.full((len(point), _SLOPES), np.nan)
        return (law, 0.0, self._typical[2]), slopes

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        values, slopes = _with_slopes(self._law._searched, point.tolist())
        return np.array(values), slopes[:, : len(point)].T

    def build(self, point: Floats) -> MortalityLaw:
        return self._law(*self.natural(point)[0])


@lru_cache(maxsize=4)  # most steps of a Hessian leave a law where it was
def _compiled(law: type[FormulaLaw], *point: float) -> tuple[core.life.Law, Floats]:
    values, slopes = _with_slopes(lambda at: law._coefficients(law._searched(at)), point)
    return core.life.formula_law(law._header, values, 0.0), slopes


@cache
def _outline(law: type[FormulaLaw]) -> tuple[KernelLaw, float, tuple[float, float]]:
    """A typical member of the family, the reading at birth, and the lattice."""
    count = len(law._limits)
    moved = np.flatnonzero(_compiled(law, *[0.1] * count)[1].any(axis=0))
    typical = _compiled(law, *[0.0] * count)[0], 0.0, int((1 << moved).sum())
    birth, first, last = core.life_fit.readings(typical, [0, *_ADULT_AGES]).tolist()
    return typical, birth, (first, (last - first) / _LATTICE_STEPS)


def _with_slopes(
    function: Callable[[Sequence[complex]], Sequence[complex]], point: Sequence[float]
) -> tuple[list[float], Floats]:
    """Values, and a row of slopes for each unknown. A tiny imaginary step gives them to the last digit."""
    rows = np.zeros((len(point), _SLOPES), complex)
    for k, at in enumerate(point):
        values = function([*point[:k], complex(at, _STEP), *point[k + 1 :]])
        rows[k, : len(values)] = values
    return [value.real for value in values], rows.imag / _STEP


class HeldLaw(Margin):
    """A law or a table as it stands. Its readings are its summed hazards."""

    def __init__(self, law: MortalityLaw, life: int) -> None:
        super().__init__(life)
        self.law, self.label, self.unknowns = law, "fixed law", []

    def span(self, age: Floats, start: Floats | float, end: Floats) -> tuple[Floats, Floats]:
        base, first = self.law, max(-self.law.shift, 0.0)
        last = math.inf
        if isinstance(base, Table):  # the years before the last birthday at entry are ultimate
            base = base._ultimate._with_shift(base.shift)
            first, last = max(base.ages[0] - base.shift, 0.0), base.ages[-1] + 1 - base.shift
        outside = (age < first) | (age >= last)
        if outside.any():
            raise InputError(
                f"{self.life} enters at age {age[outside][0]:g}; expected an age from {first:g} to {last:g}, "
                "which that life's law covers"
            )
        birthday = np.clip(np.floor(age + base.shift + 1e-9) - base.shift, first, age)
        at_entry = base.survival(first, birthday - first) * self.law.survival(birthday, age - birthday)
        alive = [at_entry * self.law.survival(age, time) for time in (start, end)]
        if not alive[1].all():
            oldest = (age + end)[alive[1] == 0].min()
            raise InputError(f"{self.life} lives to age {oldest:g}, which that life's law does not allow")
        return -np.log(alive[0]), -np.log(alive[1])

    def log_forces(self, age: Floats, time: Floats, dead: Flags) -> Floats | None:
        logs, hazards = np.zeros(len(age)), self.law.hazard(age[dead], duration=time[dead])
        if not hazards.all():
            died = (age + time)[dead][hazards == 0][0]
            raise InputError(f"{self.life} dies at age {died:g}, where that life's law has no deaths")
        logs[dead] = np.log(hazards)
        return logs

    def kernel(self, point: Floats) -> tuple[KernelLaw, Floats]:
        return (None, 0.0, 0), np.empty((0, _SLOPES))

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        return np.exp(point), np.exp(point)

    def build(self, point: Floats) -> MortalityLaw:
        return self.law


class LevelledLaw(HeldLaw):
    """A formula times a multiplier, whose logarithm is the one unknown."""

    level = 0

    def __init__(self, law: MortalityLaw, couples: Couples, life: int) -> None:
        super().__init__(law, life)
        age, time, dead = couples._life(life)
        start, end = HeldLaw.span(self, age, 0.0, time)
        first = min(self._log_level(dead, np.sum(end - start)), 0.0)  # a higher one may end a table too soon
        self.label = "levelled law"
        self.unknowns = [Unknown(f"multiplier_{self.life}", first, *np.log(MULTIPLIERS))]

    def kernel(self, point: Floats) -> tuple[KernelLaw, Floats]:
        return (None, point[0], 1), np.eye(1, _SLOPES)

    def multiplier(self, point: Floats) -> float:
        return math.exp(point[0])

    def build(self, point: Floats) -> MortalityLaw:
        return self.law._scaled(self.multiplier(point))


class LevelledTable(LevelledLaw):
    """A table with its q times a multiplier. Its readings are places among its rates."""

    law: Table

    def span(self, age: Floats, start: Floats | float, end: Floats) -> tuple[Floats, Floats]:
        first, rates = self.law._rates()
        entry = age + self.law.shift - first
        row = np.clip(np.floor(entry + 1e-9), 0, len(rates) - 1) * rates.shape[1]
        return row + (entry + start), row + (entry + end)

    def log_forces(self, age: Floats, time: Floats, dead: Flags) -> None:
        super().log_forces(age, time, dead)  # refuses a death where the table has none

    def kernel(self, point: Floats) -> tuple[KernelLaw, Floats]:
        return (self._table, point[0], 1), np.eye(1, _SLOPES)

    @cached_property
    def _table(self) -> core.life.Law:
        return self.law._compile()


def multiplier_for(deaths: float, expected: Callable[[float], float]) -> float:
    """The multiplier at which `expected` deaths are `deaths`. On a table they rise faster than it does."""
    from scipy.optimize import brentq

    @cache
    def excess(log_multiplier: float) -> float:
        return min(math.log(max(expected(math.exp(log_multiplier)) / deaths, 1e-300)), 50.0)

    low, high = np.log(MULTIPLIERS).tolist()
    for other in (min(max(-1.05 * excess(0.0), low), high), low if excess(0.0) > 0 else high):
        if excess(other) * excess(0.0) <= 0:
            return math.exp(brentq(excess, 0.0, other, xtol=1e-12))
    raise InputError(
        f"there are {deaths:,.0f} deaths where the law expects {expected(1.0):.4g}, and no multiplier from "
        f"{MULTIPLIERS[0]:g} to {MULTIPLIERS[1]:g} can mend that; check the ages, the times and the table"
    )


def margins(law: Laws, couples: Couples, level: bool = False) -> tuple[Margin, Margin]:
    pair = tuple(law) if isinstance(law, tuple | list) else (law, law)
    known = FORMULA_LAWS.values()
    if len(pair) != 2 or not all(
        isinstance(one, MortalityLaw) or any(one is k for k in known) for one in pair
    ):
        raise InputError(
            f"law is {law!r}; expected one of {', '.join(kind.__name__ for kind in known)} to be fitted, "
            "a law or table to be held fixed, or a pair of these for x and y"
        )
    if any(isinstance(one, GenerationalTable) for one in pair):
        raise InputError("an improving table describes the future; fit with the table of the years observed")
    if not isinstance(level, bool | np.bool_):
        raise InputError(f"level is {level!r}; expected True or False")
    return _margin(pair[0], couples, 0, level), _margin(pair[1], couples, 1, level)


def _margin(law: LawChoice, couples: Couples, life: int, level: bool) -> Margin:
    if not couples._life(life)[2].any():
        raise InputError(f"the data has no deaths of {'xy'[life]}, so there is nothing to fit")
    if isinstance(law, type):
        return FittedLaw(law, couples, life)
    if not level:
        return HeldLaw(law, life)
    return (LevelledTable if isinstance(law, Table) else LevelledLaw)(law, couples, life)
