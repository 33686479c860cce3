"""Mortality laws for one life: what all can do, and those given by a formula."""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.interest import Interest, split_interest
from deplife._base.runtime import core
from deplife.life._valuation import policies as _policies
from deplife.life._valuation.engine import Engine

MAX_SHIFT = 100


class MortalityLaw(ABC):
    """How one life dies. Ages and times are in years and may be fractional, and all arguments broadcast.

    Under a select table, `age` is the age at selection.

    >>> law = life.Gompertz(mode=85, dispersion=10)
    >>> round(law.annuity(65, interest=0.03), 3), round(law.scaled(0.8).annuity(65, interest=0.03), 3)
    (13.688, 14.648)
    """

    shift: float

    def survival(self, age: ArrayLike, t: ArrayLike, *, duration: ArrayLike = 0) -> Any:
        """The chance of living `t` more years, for a life that was `age` at issue, `duration` years ago."""
        policies = _policies.lives(age, None, duration) | {"t": checked_times("t", t)}
        return checks.scalar_or_array(Engine((self,)).alive(policies)[..., 1])

    def hazard(self, age: ArrayLike, *, duration: ArrayLike = 0) -> Any:
        """The force of mortality at `age + duration`."""
        hazard, _ = Engine((self,)).hazards(_policies.lives(age, None, duration), of_y=False)
        return checks.scalar_or_array(hazard)

    def annuity(
        self,
        age: ArrayLike,
        *,
        interest: Interest,
        term: ArrayLike | None = None,
        deferral: ArrayLike = 0,
        guarantee: ArrayLike = 0,
        frequency: ArrayLike = 1,
        timing: str | ArrayLike = "advance",
        escalation: ArrayLike = 0,
        duration: ArrayLike = 0,
    ) -> Any:
        """The value of 1 a year for life. The arguments are those of `CoupleModel.annuity`."""
        rates, curve = split_interest(interest)
        policies = _policies.annuity(
            _policies.lives(age, None, duration),
            rates,
            status="x",
            term=term,
            deferral=deferral,
            guarantee=guarantee,
            frequency=frequency,
            timing=timing,
            escalation=escalation,
        )
        return checks.scalar_or_array(Engine((self,)).checked_values(policies, curve))

    def insurance(
        self,
        age: ArrayLike,
        *,
        interest: Interest,
        term: ArrayLike | None = None,
        deferral: ArrayLike = 0,
        endowment: ArrayLike = False,
        timing: str | ArrayLike = "end_of_year",
        duration: ArrayLike = 0,
    ) -> Any:
        """The value of 1 paid on death. The arguments are those of `CoupleModel.insurance`."""
        rates, curve = split_interest(interest)
        policies = _policies.insurance(
            _policies.lives(age, None, duration),
            rates,
            status="x",
            term=term,
            deferral=deferral,
            endowment=endowment,
            timing=timing,
        )
        return checks.scalar_or_array(Engine((self,)).checked_values(policies, curve))

    def scaled(self, factor: float) -> Self:
        """The law with `factor` times the mortality: the hazard of a formula, or the q of a table."""
        return self._scaled(checks.number("factor", factor, minimum=0.001, maximum=1000))

    def shifted(self, years: float) -> Self:
        """The law that treats every life as `years` older; a negative number is a setback."""
        return self._with_shift(checked_shift(self.shift + checks.number("years", years)))

    @abstractmethod
    def _scaled(self, factor: float) -> Self: ...

    @abstractmethod
    def _with_shift(self, shift: float) -> Self: ...

    @abstractmethod
    def _compile(self) -> core.life.Law: ...

    def _label(self) -> str:
        return repr(self)

    def _ages_expected(self) -> str:
        return f"an age of at least {max(0, -self.shift):g}, given the law's age shift"

    def _closed_at(self) -> float | None:
        """The age given q = 1 in order to end a table, if one was."""
        return None

    def _carried_on(self) -> "MortalityLaw":
        """The law with a closed table's last rate carried on instead."""
        return self


def checked_times(name: str, value: ArrayLike) -> checks.Floats:
    times = checks.floats(name, value)
    checks.require(name, times, times >= 0, "a number of years, at least 0")
    return times


def checked_shift(shift: object) -> float:
    return checks.number("shift", shift, minimum=-MAX_SHIFT, maximum=MAX_SHIFT)


@dataclass(frozen=True, repr=False)
class FormulaLaw(MortalityLaw):
    """A law whose fields are its parameters. `_limits` holds the range of each.

    `_coefficients` and `_searched` take complex numbers, which is how a fit finds their exact slopes.
    """

    _: KW_ONLY
    shift: float = 0.0

    _name: ClassVar[str]
    _header: ClassVar[str]  # which of cpp/life/laws has its formulas
    _limits: ClassVar[dict[str, dict[str, Any]]]
    _level: ClassVar[str]  # the parameter whose unknown is the logarithm of a factor on the whole hazard
    _never_negative: ClassVar[tuple[str, ...]] = ()  # those whose unknown may rest on 0

    @staticmethod
    @abstractmethod
    def _coefficients(parameters: Sequence[complex]) -> Sequence[complex]:
        """The numbers that its header takes."""

    @staticmethod
    @abstractmethod
    def _searched(point: Sequence[complex]) -> Sequence[complex]:
        """The parameters at a point of a fit, where 0 is typical of adults and 1 is a large change."""

    def _compile(self) -> core.life.Law:
        coefficients = self._coefficients([getattr(self, name) for name in self._limits])
        return core.life.formula_law(self._header, [number.real for number in coefficients], self.shift)

    def __post_init__(self) -> None:
        object.__setattr__(self, "shift", checked_shift(self.shift))
        for name, limits in self._limits.items():
            object.__setattr__(self, name, checks.number(name, getattr(self, name), **limits))

    def __repr__(self) -> str:
        names = [*self._limits, *(["shift"] if self.shift else [])]
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def _label(self) -> str:
        shown = [f"{name} {getattr(self, name):.6g}" for name in self._limits]
        return ", ".join(
            [type(self).__name__, *shown, *([f"ages shifted by {self.shift:+g}"] if self.shift else [])]
        )

    def _with_shift(self, shift: float) -> Self:
        return replace(self, shift=shift)


@dataclass(frozen=True, repr=False)
class Gompertz(FormulaLaw):
    """The hazard exp((age − mode) / dispersion) / dispersion. Deaths peak at `mode`.

    >>> round(life.Gompertz(mode=85, dispersion=10).survival(65, 10), 4)
    0.7925
    """

    mode: float
    dispersion: float

    _name, _header, _level = "gompertz", "makeham", "mode"
    _limits: ClassVar = {
        "mode": {"above": 0, "maximum": 300},
        "dispersion": {"minimum": 0.5, "maximum": 1000},
    }

    def _scaled(self, factor: float) -> Self:
        return replace(self, mode=self.mode - self.dispersion * math.log(factor))

    @staticmethod
    def _coefficients(parameters: Sequence[complex]) -> Sequence[complex]:
        mode, dispersion = parameters
        return 0.0, -mode / dispersion - cmath.log(dispersion), 1 / dispersion

    @staticmethod
    def _searched(point: Sequence[complex]) -> Sequence[complex]:
        dispersion = 10 * cmath.exp(point[1])
        return 85 - dispersion * point[0], dispersion


@dataclass(frozen=True, repr=False)
class Makeham(FormulaLaw):
    """The hazard a + b · c^age.

    >>> round(life.Makeham(0.00022, 2.7e-6, 1.124).annuity(65, interest=0.05), 4)
    13.5498
    """

    a: float
    b: float
    c: float

    _name, _header, _level, _never_negative = "makeham", "makeham", "b", ("a",)
    _limits: ClassVar = {
        "a": {"minimum": 0, "maximum": 100},
        "b": {"minimum": 1e-250, "maximum": 100},
        "c": {"above": 1, "maximum": 7},
    }

    def _scaled(self, factor: float) -> Self:
        return replace(self, a=self.a * factor, b=self.b * factor)

    @staticmethod
    def _coefficients(parameters: Sequence[complex]) -> Sequence[complex]:
        a, b, c = parameters
        return a, cmath.log(b), cmath.log(c)

    @staticmethod
    def _searched(point: Sequence[complex]) -> Sequence[complex]:
        level, rate = cmath.exp(point[1]), cmath.exp(point[2]) / 10
        return level * point[0] / 100, level * rate * cmath.exp(-85 * rate), cmath.exp(rate)


@dataclass(frozen=True, repr=False)
class Weibull(FormulaLaw):
    """Survival from birth of exp(−(age / scale)^shape).

    >>> round(life.Weibull(scale=85, shape=8).survival(0, 85), 4)
    0.3679
    """

    scale: float
    shape: float

    _name, _header, _level = "weibull", "weibull", "scale"
    _limits: ClassVar = {
        "scale": {"minimum": 0.01, "maximum": 1e6},
        "shape": {"minimum": 0.1, "maximum": 200},
    }

    @classmethod
    def from_mode(cls, mode: float, dispersion: float) -> Self:
        """The law with scale = mode and shape = mode / dispersion."""
        scale = checks.number("mode", mode, above=0)
        return cls(scale, scale / checks.number("dispersion", dispersion, above=0))

    def _scaled(self, factor: float) -> Self:
        return replace(self, scale=self.scale * factor ** (-1 / self.shape))

    @staticmethod
    def _coefficients(parameters: Sequence[complex]) -> Sequence[complex]:
        return parameters

    @staticmethod
    def _searched(point: Sequence[complex]) -> Sequence[complex]:
        shape = 8 * cmath.exp(point[1])
        return 85 * cmath.exp(-point[0] / shape), shape


FORMULA_LAWS: dict[str, type[FormulaLaw]] = {law._name: law for law in (Gompertz, Makeham, Weibull)}
