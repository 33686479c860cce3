"""Fitting two laws and a copula to left-truncated, right-censored couples."""

from dataclasses import replace
from functools import partial

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife._base.runtime import core
from deplife._files.reading.table import Source
from deplife._fitting.maximise import Objective, maximise
from deplife.copulas import Axes, Family, Form, Frank, refit_notes
from deplife.life._couples.age_gap import TauByAgeGap
from deplife.life._couples.models import CopulaModel
from deplife.life._fits.data import Couples, as_couples
from deplife.life._fits.dependence import ByGap, Constant, Dependence
from deplife.life._fits.laws import KernelLaw, Laws, Margin, Part, limit_notes, margins
from deplife.life._fits.records import DAYS_A_YEAR
from deplife.life._fits.result import (
    LifeFit,
    Settings,
    Shock,
    conclude,
    in_whole_years,
    laws_label,
    slices,
)
from deplife.life._mortality.laws import Gompertz

CURVES = {"linear": 1, "quadratic": 2}
_NUDGE = 1e-4


def fit(
    couples: Couples | Source,
    *,
    law: Laws = Gompertz,
    level: bool = False,
    copula: Family = Frank,
    flip: Axes = (),
    df: float | None = None,
    anchor: str = "birth",
    age_gap: str | TauByAgeGap | None = None,
    shock_window: float | None = None,
) -> LifeFit:
    """Fit a `CopulaModel` by maximum likelihood, given that both partners were alive at entry.

    `couples` is anything that `read_couples` reads, or its result. `law` is `Gompertz`, `Makeham` or
    `Weibull`, a law or table to hold fixed, or a pair of these. `copula`, `flip` and `df` name a family as
    in `copulas.fit`; a `copulas.Fixed` is held. `level=True` also estimates a multiplier on each law or
    table that is given, as `scaled` applies it.
    With `anchor="issue"` the copula joins the lifetimes that remain at entry.

    `age_gap` lets Kendall's tau be `"linear"` or `"quadratic"` in x's age less y's, or holds it to a table.
    `shock_window` adds a common shock: two deaths within that many days are one event.

    >>> fitted = life.fit(datasets.path("couples.csv"), law=life.Gompertz, copula=copulas.Frank)
    >>> {name: round(value, 1) for name, value in fitted.parameters.items()}
    {'mode_x': 85.3, 'dispersion_x': 10.8, 'mode_y': 89.1, 'dispersion_y': 8.6, 'theta': 3.4}
    """
    form, refit = Form.of(copula, 2, flip, df), refit_notes(copula)
    result = fit_form(as_couples(couples), Settings(law, level, anchor, shock_window), form, age_gap, refit)
    for note in result.notes:
        if note not in refit:
            warn(note)
    return result


def fit_form(
    couples: Couples, settings: Settings, form: Form, age_gap: str | TauByAgeGap | None, notes: list[str]
) -> LifeFit:
    """`fit`, without its warnings."""
    label, terms = form.label, []
    dependence: Dependence
    if age_gap is None:
        dependence = Constant(form, len(couples))
    elif isinstance(age_gap, TauByAgeGap):
        dependence = ByGap.held(form, couples._age_gaps(), age_gap)
        label, terms = (
            f"{label}, tau by age gap",
            ["takes tau from a table, whose parameters it cannot count"],
        )
    else:
        degree = CURVES[checks.choice("age_gap", age_gap, CURVES)]
        dependence = ByGap.curve(form, couples._age_gaps(), degree)
        label = f"{label}, tau {age_gap} in age gap"
    result = fit_dependence(couples, settings, dependence, label, terms)
    return replace(result, notes=(*result.notes, *notes))


def fit_dependence(
    couples: Couples, settings: Settings, dependence: Dependence, label: str, terms: list[str]
) -> LifeFit:
    anchor = checked_anchor(settings.anchor, couples)
    shock = Shock(couples, settings.shock_window, strikes_survivors=True)
    shock.rest, notes = _off_the_edge(shock.rest) if anchor == "issue" else (shock.rest, [])
    laws = margins(settings.law, shock.rest, settings.level)
    likelihood = CopulaLikelihood(laws, dependence, shock, from_birth=anchor == "birth")
    best = maximise(
        likelihood,
        [unknown for part in likelihood.parts for unknown in part.unknowns],
        guide=likelihood.condensed(),
    )
    at_x, at_y, at_dependence, _ = (best.point[part] for part in slices(likelihood.parts))
    copula, table = dependence.build(at_dependence)

    def build() -> CopulaModel:
        return CopulaModel(laws[0].build(at_x), laws[1].build(at_y), copula, anchor, tau_by_age_gap=table)

    name = f"{laws_label(laws)}, {label}"
    notes += [*limit_notes(laws[0], at_x), *limit_notes(laws[1], at_y), *dependence.notes(at_dependence)]
    levels = laws[0].multiplier(at_x), laws[1].multiplier(at_y)
    return conclude(
        build, name, likelihood.parts, shock, best, couples, notes=notes, terms=terms, multipliers=levels
    )


def checked_anchor(anchor: str, couples: Couples) -> str:
    if checks.choice("anchor", anchor, ("birth", "issue")) == "issue" and couples.entry_gap is not None:
        raise InputError(
            'with a minimum age the partners share no issue date, so anchor="issue" has no meaning; '
            'use anchor="birth"'
        )
    return anchor


def _off_the_edge(couples: Couples) -> tuple[Couples, list[str]]:
    """A death at the moment of issue lies on the copula's edge, where one couple can outweigh all others."""
    at_once = [dead & (time == 0) for _, time, dead in map(couples._life, (0, 1))]
    count = np.count_nonzero(at_once)
    if not count:
        return couples, []
    unit, half = ("year", 0.5) if in_whole_years(couples) else ("day", 0.5 / DAYS_A_YEAR)
    moved = replace(
        couples, time_x=couples.time_x + half * at_once[0], time_y=couples.time_y + half * at_once[1]
    )
    return moved, [f"deaths at time 0 ({count:,} of them) are taken as half a {unit} after entry"]


class CopulaLikelihood:
    """The log-likelihood and its gradient. The couples are sorted so that each run needs one kind of term."""

    def __init__(
        self, laws: tuple[Margin, Margin], dependence: Dependence, shock: Shock, *, from_birth: bool
    ) -> None:
        self.parts: list[Part] = [*laws, dependence, shock]
        self._laws, self._dependence, self._shock, self._slices = laws, dependence, shock, slices(self.parts)
        data = shock.rest
        kinds = (dependence.groups.astype(np.uint16) << 4) + data.dead_x + (data.dead_y << np.uint16(1))
        if shock.unknowns:
            exit_x, exit_y = data._exits()
            kinds[data.dead_x & (exit_x > exit_y)] += 4
            kinds[data.dead_y & (exit_y > exit_x)] += 8
        order, counts = np.argsort(kinds, kind="stable"), np.bincount(kinds)
        kind = np.flatnonzero(counts)
        ends = np.cumsum(counts[kind])
        runs = np.column_stack(
            [ends - counts[kind], ends, kind >> 4, kind & 1, kind & 2, (kind >> 2 & 3) - 1]
        )
        lives = []
        for life, law in enumerate(laws):
            age, time, dead = data._life(life)
            age, time, dead = age.take(order), time.take(order), dead.take(order)
            lives.append((*law.span(age, 0.0, time), law.log_forces(age, time, dead), law.birth))
        self._experience = core.life_fit.Experience(lives, runs, from_birth)
        self._survival = dependence.shape(dependence.start).survival()._bivariate()
        self._smooth = from_birth and isinstance(dependence, Constant)

    def condensed(self) -> Objective | None:
        """A close likelihood that costs a fraction of this one, where there is such a thing."""
        lattices = [law.lattice for law in self._laws if law.lattice]
        if not self._smooth or len(lattices) < 2:
            return None
        experience = self._experience.condense(lattices)
        return (
            partial(self._evaluate, experience) if 2 * experience.terms() < self._experience.terms() else None
        )

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        return self._evaluate(self._experience, point)

    def _evaluate(self, experience: core.life_fit.Experience, point: Floats) -> tuple[float, Floats]:
        at_x, at_y, at_dependence, at_shock = (point[part] for part in self._slices)
        (law_x, to_x), (law_y, to_y) = self._laws[0].kernel(at_x), self._laws[1].kernel(at_y)
        terms = partial(self._terms, experience, [law_x, law_y], self._shock.rate(at_shock))
        value, by_law, by_first, by_shock = terms(at_dependence)
        by_others = []
        for k in range(-self._dependence.others, 0):  # slopes with no closed form, such as that in df
            up, down, unknown = at_dependence.copy(), at_dependence.copy(), self._dependence.unknowns[k]
            up[k], down[k] = min(up[k] + _NUDGE, unknown.high), max(down[k] - _NUDGE, unknown.low)
            by_others.append((terms(up)[0] - terms(down)[0]) / (up[k] - down[k]))
        own, by_own = self._shock.likelihood(at_shock)
        return value + own, np.concatenate(
            [to_x @ by_law[0], to_y @ by_law[1], by_first, by_others, by_own + by_shock]
        )

    def _terms(
        self, experience: core.life_fit.Experience, laws: list[KernelLaw], shock_rate: float, at: Floats
    ) -> tuple[float, list[list[float]], Floats, float]:
        """The kernel's value, and its slopes in each law, in theta's unknowns and in the shock."""
        dependence = self._dependence
        thetas, slopes = dependence.thetas(at)
        survival = dependence.shape(at).survival()._bivariate() if dependence.others else self._survival
        value, by_law, by_theta, by_shock = experience.likelihood(laws, survival, thetas.tolist(), shock_rate)
        return value, by_law, by_theta @ slopes, by_shock
