"""The result of fitting a model of two lives, and the steps that every such fit shares."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import ConvergenceError, InputError
from deplife._base.result import Section
from deplife._fitting.fitted import Fitted
from deplife._fitting.maximise import Maximum, Unknown
from deplife._saved import saved
from deplife.life._couples.age_gap import TauByAgeGap
from deplife.life._couples.couple import CoupleModel
from deplife.life._couples.models import CommonShock, CopulaModel
from deplife.life._fits.data import Couples
from deplife.life._fits.laws import Laws, Margin, Part
from deplife.life._fits.records import DAYS_A_YEAR, Flags

MAX_SHOCK_WINDOW = 366


@dataclass(frozen=True, eq=False, repr=False)
class LifeFit(Fitted):
    """A model fitted to `couples`. `notes` holds what is doubtful about it.

    `multipliers` are those that `level=True` put on the tables of x and y, and are otherwise 1.

    >>> fitted = life.fit(datasets.path("couples.csv"))
    >>> round(fitted.model.copula.tau, 2), round(fitted.std_errors["theta"], 2), round(fitted.aic)
    (0.34, 0.3, 14739)
    """

    model: CoupleModel
    name: str
    parameters: dict[str, float]
    covariance: Floats
    loglik: float
    n: int
    couples: Couples
    notes: tuple[str, ...]
    # How the likelihood departs from that of the two lifetimes as recorded. Fits compare only where equal.
    _terms: tuple[str, ...] = field(kw_only=True)
    multipliers: tuple[float, float] = field(default=(1.0, 1.0), kw_only=True)

    @property
    def _copula_model(self) -> CopulaModel | None:
        model = self.model.model if isinstance(self.model, CommonShock) else self.model
        return model if isinstance(model, CopulaModel) else None

    @property
    def _tau_by_age_gap(self) -> TauByAgeGap | None:
        return None if self._copula_model is None else self._copula_model.tau_by_age_gap

    def _sections(self) -> Iterable[Section]:
        title = f"{self.name}, fitted to {self.n:,} couples"
        ledger = [self.couples.ledger.summary()] if self.couples.ledger else []
        return self._fit_sections(title, *self._facts(), *ledger)

    def _facts(self) -> list[str]:
        levels = " and ".join(
            f"{m:.4g} for {life}" for life, m in zip("xy", self.multipliers, strict=True) if m != 1
        )
        return [
            *([f"Mortality: the rates given, times {levels}"] if levels else []),
            f"Dependence: {self.model._label()}",
        ]

    def __repr__(self) -> str:
        return f"LifeFit({self.model!r}, n={self.n}, loglik={self.loglik:.3f})"


class Settings(NamedTuple):
    """What the candidates of one selection share."""

    law: Laws
    level: bool
    anchor: str = "birth"
    shock_window: float | None = None


def slices(parts: Sequence[Part]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate((len(part.unknowns) for part in parts), initial=0))]


@saved
class Shock:
    """Deaths within `window` days of each other, taken as one event at the first of them.

    In `rest`, those couples leave alive at that moment. With no window there is no shock.
    """

    def __init__(self, couples: Couples, window: float | None, *, strikes_survivors: bool) -> None:
        self.rest, self.unknowns, self.terms = couples, list[Unknown](), tuple[str, ...]()
        if window is None:
            return
        days = checks.number("shock_window", window, minimum=0, maximum=MAX_SHOCK_WINDOW)
        together = simultaneous(couples, days)
        self._count = int(together.sum())
        if self._count == 0:
            raise InputError(f"no couple's deaths are within {days:g} days, so there is no shock to fit")
        if in_whole_years(couples):
            raise InputError("the times are whole years, which cannot show deaths days apart; fit no shock")
        exit_x, exit_y = couples._exits()
        first = np.minimum(exit_x, exit_y)
        self.rest = replace(
            couples,
            time_x=np.where(together, np.maximum(couples.time_x - exit_x + first, 0), couples.time_x),
            time_y=np.where(together, np.maximum(couples.time_y - exit_y + first, 0), couples.time_y),
            dead_x=couples.dead_x & ~together,
            dead_y=couples.dead_y & ~together,
        )
        last = np.maximum(*self.rest._exits())
        self._exposure = float((last if strikes_survivors else first).sum())
        if self._exposure == 0 or not (self.rest.dead_x.any() and self.rest.dead_y.any()):
            raise InputError(
                f"all deaths of one partner are within {days:g} days of the other's; narrow the window"
            )
        self.unknowns = [Unknown("shock_rate", math.log(self._count / self._exposure))]
        self.terms = (f"counts deaths within {days:g} days as one event",)

    def rate(self, point: Floats) -> float:
        return float(np.exp(point[0])) if point.size else 0.0

    def likelihood(self, point: Floats) -> tuple[float, Floats]:
        """Of the shocks that were seen, and of none coming sooner."""
        if not self.unknowns:
            return 0.0, point
        expected = self._exposure * self.rate(point)
        return self._count * point[0] - expected, np.array([self._count - expected])

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        return np.exp(point), np.exp(point)


def simultaneous(couples: Couples, days: float) -> Flags:
    apart = np.round(np.abs(np.subtract(*couples._exits())) * DAYS_A_YEAR)
    return np.asarray(couples.dead_x & couples.dead_y & (apart <= days))


def in_whole_years(couples: Couples) -> bool:
    return all(bool((times % 1 == 0).all()) for times in couples._exits())


def conclude(
    build: Callable[[], CoupleModel],
    name: str,
    parts: Sequence[Part],
    shock: Shock,
    best: Maximum,
    couples: Couples,
    *,
    notes: Sequence[str] = (),
    terms: Sequence[str] = (),
    multipliers: tuple[float, float],
) -> LifeFit:
    """The result at a maximum over `parts`, of which the last is `shock`."""
    values, covariance = _reported(parts, best)
    names = [unknown.name for part in parts for unknown in part.unknowns]
    name += ", common shock" if shock.unknowns else ""
    try:
        model = CommonShock(build(), values[-1]) if shock.unknowns else build()
    except InputError as error:
        raise ConvergenceError(
            f"the fit did not converge to a usable model: {error}. Check that ages and times are in years"
        ) from None
    return LifeFit(
        model,
        name,
        dict(zip(names, values.tolist(), strict=True)),
        checks.frozen(covariance),
        best.loglik,
        len(couples),
        couples,
        tuple(notes),
        _terms=(*shock.terms, *terms),
        multipliers=multipliers,
    )


def _reported(parts: Sequence[Part], best: Maximum) -> tuple[Floats, Floats]:
    """The parameters and their covariance, with NaN for one that rests on a bound."""
    values, slopes = np.empty_like(best.point), np.zeros_like(best.covariance)
    for part, at in zip(parts, slices(parts), strict=True):
        values[at], own = part.natural(best.point[at])
        slopes[at, at] = own if own.ndim == 2 else np.diag(own)
    missing = np.isnan(best.covariance)
    return values, np.where(missing, np.nan, slopes @ np.where(missing, 0.0, best.covariance) @ slopes.T)


def laws_label(laws: Sequence[Margin]) -> str:
    return " and ".join(dict.fromkeys(law.label for law in laws))
