"""Descriptions of a couple's dependence, worked out from any model's survival function and hazards."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._saved import saved
from deplife.life._mortality.laws import MortalityLaw
from deplife.life._valuation.policies import MAX_AGE, shape_of

_CELLS = 128
_LONGEST = 512.0
_NOISE = 1e-8
_STEPS = np.arange(4) * 1e-3


class Couple(Protocol):
    """What is needed here of a `CoupleModel`."""

    law_x: MortalityLaw
    law_y: MortalityLaw

    def cross_ratio(self, x: ArrayLike, y: ArrayLike, t: ArrayLike, *, life: str = "x") -> Any: ...

    def survival(
        self, x: ArrayLike, y: ArrayLike, s: ArrayLike, t: ArrayLike, *, duration: ArrayLike = 0
    ) -> Any: ...

    def state_probabilities(
        self, x: ArrayLike, y: ArrayLike, t: ArrayLike, *, duration: ArrayLike = 0
    ) -> Any: ...

    def _hazards(
        self, x: ArrayLike, y: ArrayLike, t: ArrayLike, life: str, partner_died: ArrayLike | None
    ) -> tuple[Floats, Floats]: ...


@saved
@dataclass(frozen=True)
class ConditionalCopula:
    """The copula of the remaining lifetimes of a couple aged `x` and `y` at issue, alive at `duration`."""

    model: Couple
    x: float
    y: float
    duration: float

    def __post_init__(self) -> None:
        for name in ("x", "y", "duration"):
            object.__setattr__(self, name, checks.number(name, getattr(self, name)))
        self._survival(0.0, 0.0)

    def cdf(self, u: ArrayLike) -> Any:
        """The distribution function, at points of shape (..., 2)."""
        points = checks.floats("u", u)
        if points.shape[-1:] != (2,):
            raise InputError(f"u has shape {points.shape}; expected points of two coordinates")
        checks.require("u", points, (points >= 0) & (points <= 1), "a number from 0 to 1")
        first, second = points[..., 0], points[..., 1]
        both = self._survival(self._quantile(0, first), self._quantile(1, second))
        return checks.scalar_or_array(
            np.asarray(np.clip(first + second - 1 + both, 0, np.minimum(first, second)))
        )

    @property
    def tau(self) -> float:
        """Kendall's tau, from a grid: good to about 0.001, or 0.01 where deaths can be simultaneous."""
        survival = self._on_grid()
        mass = np.diff(np.diff(survival, axis=0), axis=1)
        centre = (survival[1:, 1:] + survival[:-1, 1:] + survival[1:, :-1] + survival[:-1, :-1]) / 4
        return float(4 * np.sum(mass * centre) - 1)

    def _is_above_independence(self) -> bool:
        survival = self._on_grid()
        return bool(np.all(survival >= np.outer(survival[:, 0], survival[0]) - _NOISE))

    def _on_grid(self) -> Floats:
        levels = np.linspace(0, 1, _CELLS + 1)
        return self._survival(self._quantile(0, levels)[:, None], self._quantile(1, levels))

    def _survival(self, s: ArrayLike, t: ArrayLike) -> Floats:
        return np.asarray(self.model.survival(self.x, self.y, s, t, duration=self.duration))

    def _quantile(self, axis: int, level: Floats) -> Floats:
        """The time by which that share of one life's deaths have happened, by bisection."""
        time, step = np.zeros(level.shape), _LONGEST
        while step > 1e-11:
            step /= 2
            states = self.model.state_probabilities(self.x, self.y, time + step, duration=self.duration)
            time = np.where(states.both + states[1 + axis] > 1 - level, time + step, time)
        return np.where(level > 0, time, 0.0)


def dependence_type(model: Couple, x: float, y: float) -> str:
    couple = ConditionalCopula(model, x, y, 0)
    levels = np.linspace(0.02, 0.98, 25)
    rises = falls = False
    for axis, life in enumerate("xy"):
        times = np.minimum(couple._quantile(axis, levels), MAX_AGE)[:, None]
        latest = np.minimum(times, couple._quantile(1 - axis, levels[-1:]))
        _, factors = model._hazards(x, y, times, life, latest * np.linspace(0.02, 1, 50))
        changes = np.diff(factors, axis=1)
        rises |= bool(np.any(changes > _NOISE * factors[:, 1:]))
        falls |= bool(np.any(changes < -_NOISE * factors[:, 1:]))
    return "long-term" if not rises else "mixed" if falls else "short-term"


def cross_ratio(model: Couple, x: ArrayLike, y: ArrayLike, own: Floats, partner: Floats, life: str) -> Floats:
    """At two times. The ratio is the same for both lives, so it is found for the one whose time is later."""
    while hasattr(model, "model"):  # without its common shock
        model = model.model
    given = {"x": checks.floats("x", x), "y": checks.floats("y", y), "t": own, "partner_died": partner}
    shape = shape_of(given)
    x, y, own, partner = (np.broadcast_to(column, shape) for column in given.values())
    s, t = (own, partner) if checks.choice("life", life, ("x", "y")) == "x" else (partner, own)
    ratios = np.empty(shape)
    ratios[s == t] = model.cross_ratio(x[s == t], y[s == t], s[s == t], life=life)
    for later, rows in (("x", s > t), ("y", t > s)):
        ages, sooner, time = (x[rows], y[rows]), np.minimum(s, t)[rows], np.maximum(s, t)[rows]
        _, alone = model._hazards(*ages, time, later, sooner)
        # The factor on the law's hazard, given only that the partner outlived the sooner time: from its
        # averages over three short spans, taken back to a span of 0.
        steps = time + _STEPS[:, None]
        joint = model.survival(*ages, *((steps, sooner) if later == "x" else (sooner, steps)))
        plain = model.law_x.survival(ages[0], steps) if later == "x" else model.law_y.survival(ages[1], steps)
        with np.errstate(all="ignore"):
            ratios[rows] = alone / (
                [3, -3, 1] @ (np.log(joint[1:] / joint[0]) / np.log(plain[1:] / plain[0]))
            )
    checks.require("t", own, ~np.isnan(ratios), "a time at which that life can die")
    return ratios
