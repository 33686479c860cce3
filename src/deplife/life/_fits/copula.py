"""Fitting two laws and a copula to left-truncated, right-censored couples."""

from functools import partial

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import warn
from deplife._base.runtime import core
from deplife._files.reading.table import Source
from deplife._fitting.maximise import Objective, maximise
from deplife.copulas import Axes, Family, Form, Frank
from deplife.life._couples.age_gap import TauByAgeGap
from deplife.life._couples.models import CopulaModel
from deplife.life._fits.data import Couples, as_couples
from deplife.life._fits.dependence import ByGap, Constant, Dependence
from deplife.life._fits.laws import Clock, Laws, clocks
from deplife.life._fits.result import LifeFit, Part, Shock, conclude, laws_label, slices
from deplife.life._mortality.laws import Gompertz

CURVES = {"linear": 1, "quadratic": 2}


def fit(
    couples: Couples | Source,
    *,
    law: Laws = Gompertz,
    copula: Family = Frank,
    flip: Axes = (),
    df: float | None = None,
    anchor: str = "birth",
    age_gap: str | TauByAgeGap | None = None,
    shock_window: float | None = None,
) -> LifeFit:
    """Fit a `CopulaModel` by maximum likelihood, given that both partners were alive at entry.

    `couples` is anything that `read_couples` reads, or its result. `law` is `Gompertz` or `Weibull`, a law
    or table to hold fixed, or a pair of these. `copula`, `flip` and `df` name a family as in `copulas.fit`.
    With `anchor="issue"` the copula joins the lifetimes that remain at entry.

    `age_gap` lets Kendall's tau be `"linear"` or `"quadratic"` in x's age less y's, or holds it to a table.
    `shock_window` adds a common shock: two deaths within that many days are one event.
    """
    result = fit_form(as_couples(couples), law, Form.of(copula, 2, flip, df), anchor, age_gap, shock_window)
    for note in result.notes:
        warn(note)
    return result


def fit_form(
    couples: Couples,
    law: Laws,
    form: Form,
    anchor: str,
    age_gap: str | TauByAgeGap | None,
    shock_window: float | None,
) -> LifeFit:
    """`fit`, without its warnings."""
    label, terms = form.label, []
    dependence: Dependence
    if age_gap is None:
        dependence = Constant(form, len(couples))
    elif isinstance(age_gap, TauByAgeGap):
        dependence = ByGap.held(form, couples.age_x - couples.age_y, age_gap)
        label, terms = (
            f"{label}, tau by age gap",
            ["takes tau from a table, whose parameters it cannot count"],
        )
    else:
        degree = CURVES[checks.choice("age_gap", age_gap, CURVES)]
        dependence = ByGap.curve(form, couples.age_x - couples.age_y, degree)
        label = f"{label}, tau {age_gap} in age gap"
    return fit_dependence(couples, law, dependence, anchor, shock_window, label, terms)


def fit_dependence(
    couples: Couples,
    law: Laws,
    dependence: Dependence,
    anchor: str,
    shock_window: float | None,
    label: str,
    terms: list[str],
) -> LifeFit:
    checks.choice("anchor", anchor, ("birth", "issue"))
    shock = Shock(couples, shock_window, strikes_survivors=True)
    laws = clocks(law, shock.rest)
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

    name = f"{laws_label([clock.label for clock in laws])}, {label}"
    notes = dependence.notes(at_dependence)
    return conclude(build, name, likelihood.parts, shock, best, couples, notes=notes, terms=terms)


class CopulaLikelihood:
    """The log-likelihood and its gradient. The couples are sorted so that each run needs one kind of term."""

    def __init__(
        self, laws: tuple[Clock, Clock], dependence: Dependence, shock: Shock, *, from_birth: bool
    ) -> None:
        self.parts: list[Part] = [*laws, dependence, shock]
        self._laws, self._dependence, self._shock, self._slices = laws, dependence, shock, slices(self.parts)
        data = shock.rest
        kinds = (dependence.groups.astype(np.uint16) << 4) + data.dead_x + (data.dead_y << np.uint16(1))
        if shock.unknowns:
            kinds[data.dead_x & (data.time_x > data.time_y)] += 4
            kinds[data.dead_y & (data.time_y > data.time_x)] += 8
        order, counts = np.argsort(kinds, kind="stable"), np.bincount(kinds)
        kind = np.flatnonzero(counts)
        ends = np.cumsum(counts[kind])
        runs = np.column_stack(
            [ends - counts[kind], ends, kind >> 4, kind & 1, kind & 2, (kind >> 2 & 3) - 1]
        )
        lives = []
        for life, clock in enumerate(laws):
            age, time, dead = data._life(life)
            age, time, dead = age[order], time[order], dead[order]
            lives.append((*clock.span(age, 0.0, time), clock.log_pace(age, time, dead), clock.birth))
        self._experience = core.life_fit.Experience(lives, runs, from_birth)
        self._survival = dependence.shape(np.ones(1)).survival()._bivariate()
        self._smooth = from_birth and isinstance(dependence, Constant) and laws[0].fitted and laws[1].fitted

    def condensed(self) -> Objective | None:
        """A close likelihood that costs a fraction of this one, where there is such a thing."""
        if not self._smooth:
            return None
        experience = self._experience.condense([clock.lattice for clock in self._laws])
        return (
            partial(self._evaluate, experience) if 2 * experience.terms() < self._experience.terms() else None
        )

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        return self._evaluate(self._experience, point)

    def _evaluate(self, experience: core.life_fit.Experience, point: Floats) -> tuple[float, Floats]:
        at_x, at_y, at_dependence, at_shock = (point[part] for part in self._slices)
        laws = [self._laws[0].kernel(at_x), self._laws[1].kernel(at_y)]
        thetas, slopes = self._dependence.thetas(at_dependence)

        def evaluate(df_nudge: float) -> tuple[float, list[list[float]], list[float], float]:
            survival = self._survival
            if self._dependence.form.free_df:
                survival = self._dependence.shape(at_dependence + df_nudge).survival()._bivariate()
            return experience.likelihood(laws, survival, thetas.tolist(), self._shock.rate(at_shock))

        value, by_law, by_theta, by_shock = evaluate(0.0)
        by_df = []
        if self._dependence.form.free_df:
            # The one slope with no closed form.
            up, down = min(1e-4, 1 - at_dependence[-1]), 1e-4
            by_df = [(evaluate(up)[0] - evaluate(-down)[0]) / (up + down)]
        own, by_own = self._shock.likelihood(at_shock)
        by_laws = [*self._laws[0].gradient(by_law[0]), *self._laws[1].gradient(by_law[1])]
        return value + own, np.concatenate([by_laws, by_theta @ slopes, by_df, by_own + by_shock])
