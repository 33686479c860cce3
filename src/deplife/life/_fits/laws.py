"""Mortality laws as the likelihood sees them: a cumulative hazard on a clock of the law's own.

Gompertz and Weibull are both exp((clock - location) / scale), on the clocks of age and of log age. A fixed
law's clock is its cumulative hazard.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife._fitting.maximise import Unknown
from deplife.life._fits.data import Couples, Flags
from deplife.life._mortality.laws import Gompertz, MortalityLaw, Weibull
from deplife.life._mortality.tables import GenerationalTable, Table

LawChoice: TypeAlias = type[Gompertz] | type[Weibull] | MortalityLaw
Laws: TypeAlias = LawChoice | tuple[LawChoice, LawChoice]
KernelLaw: TypeAlias = tuple[bool, float, float]


class Clock:
    """One partner's law. A fitted one has two unknowns: a shift of its location, and its log scale."""

    def __init__(self, law: LawChoice, couples: Couples, life: int) -> None:
        self.law, self.life = law, "xy"[life]
        self.fitted = isinstance(law, type)
        self.unknowns: list[Unknown] = []
        age, time, dead = couples._life(life)
        if not dead.any():
            raise InputError(f"the data has no deaths of {self.life}, so there is nothing to fit")
        if law is Weibull and (dead & (age + time == 0)).any():
            raise InputError(f"{self.life} dies at age 0, where a Weibull law has no density")
        if not self.fitted:
            return
        self._unit = 10.0 if law is Gompertz else 0.125  # a typical scale for adults
        self._origin = 85.0 if law is Gompertz else math.log(85)
        expected = core.life_fit.expected_deaths(
            (True, self._origin, self._unit), *self.span(age, 0.0, time)
        )[0]
        if not expected > 0:
            raise InputError(f"{self.life} is never observed for any time, so there is nothing to fit")
        names = ("mode", "dispersion") if law is Gompertz else ("scale", "shape")
        starts = (math.log(expected / dead.sum()), 0.0)
        self.unknowns = [
            Unknown(f"{name}_{self.life}", start) for name, start in zip(names, starts, strict=True)
        ]

    @property
    def label(self) -> str:
        return self.law.__name__ if isinstance(self.law, type) else "fixed law"

    @property
    def birth(self) -> float:
        return float(self._reading(np.zeros(1))[0]) if self.fitted else 0.0

    @property
    def lattice(self) -> tuple[float, float]:
        """The first of evenly spaced readings that cover adult life, and their spacing."""
        return self._origin - 5 * self._unit, self._unit / 7

    def _reading(self, ages: Floats) -> Floats:
        return ages if self.law is Gompertz else np.log(np.maximum(ages, 1e-300))

    def span(self, age: Floats, start: Floats | float, end: Floats) -> tuple[Floats, Floats]:
        """The clock at two times after entry."""
        if isinstance(self.law, type):
            return self._reading(age + start), self._reading(age + end)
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

    def log_pace(self, age: Floats, time: Floats, dead: Flags) -> Floats:
        """At each death, the logarithm of the clock's speed against age."""
        pace, ages = np.zeros(len(age)), age[dead] + time[dead]
        if self.law is Weibull:
            pace[dead] = -np.log(ages)
        elif not isinstance(self.law, type):
            hazards = self.law.hazard(age[dead], duration=time[dead])
            if not hazards.all():
                raise InputError(
                    f"{self.life} dies at age {ages[hazards == 0][0]:g}, where that life's law has no deaths"
                )
            pace[dead] = np.log(hazards)
        return pace

    def kernel(self, point: Floats) -> KernelLaw:
        if not self.fitted:
            return False, 0.0, 1.0
        return True, self._origin + self._unit * point[0], self._unit * np.exp(point[1])

    def gradient(self, by_law: Sequence[float] | Floats) -> list[float]:
        """From the kernel's slopes, those in the unknowns."""
        return [self._unit * by_law[0], by_law[1]] if self.fitted else []

    def scaled(self, point: Floats, factor: float) -> Floats:
        """The point at which the hazard is `factor` times as large at every age."""
        return np.array([point[0] - math.exp(point[1]) * math.log(factor), point[1]])

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        """The law's own parameters, and their slopes in the unknowns."""
        if not self.fitted:
            return np.empty(0), np.empty(0)
        _, location, scale = self.kernel(point)
        if self.law is Gompertz:
            return np.array([location, scale]), np.array([self._unit, scale])
        return np.array([math.exp(location), 1 / scale]), np.array(
            [self._unit * math.exp(location), -1 / scale]
        )

    def build(self, point: Floats) -> MortalityLaw:
        return self.law(*self.natural(point)[0]) if isinstance(self.law, type) else self.law


def clocks(law: Laws, couples: Couples) -> tuple[Clock, Clock]:
    pair = tuple(law) if isinstance(law, tuple | list) else (law, law)
    if len(pair) != 2 or not all(
        isinstance(one, MortalityLaw) or one is Gompertz or one is Weibull for one in pair
    ):
        raise InputError(
            f"law is {law!r}; expected Gompertz or Weibull to be fitted, a law or table to be held fixed, "
            "or a pair of these for x and y"
        )
    if any(isinstance(one, GenerationalTable) for one in pair):
        raise InputError("an improving table describes the future; fit with the table of the years observed")
    return Clock(pair[0], couples, 0), Clock(pair[1], couples, 1)
