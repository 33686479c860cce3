"""Plots of a fit to couples against their experience."""

from typing import TYPE_CHECKING

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife.plots._style import COLOURS, GREY, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from deplife.life import AgeGapFit, Flags, LifeFit, TauByAgeGap

_SIMULATED = 100_000
_FEWEST_AT_RISK = 30


def survival_curves(
    fit: "LifeFit", *, labels: tuple[str, str] = ("x", "y"), ax: "Axes | None" = None
) -> "Axes":
    """Each partner's Kaplan–Meier curve, allowing for late entry, against what the model expects of it.

    Couples who are both alive at entry are a select group, so their curves are not the laws' own. The
    model's are those of simulated couples who enter at the same ages and are followed as long.

    >>> ax = plots.survival_curves(life.fit(datasets.path("couples.csv")), labels=("Men", "Women"))
    """
    ax = axes(ax, xlabel="Age", ylabel="Share surviving")
    couples = fit.couples._together()
    rows = np.linspace(0, len(couples), _SIMULATED, endpoint=False).astype(int)
    lifetimes = fit.model.sample(couples.age_x[rows], couples.age_y[rows], rng=1)
    followed = np.maximum(couples.time_x, couples.time_y)
    both_dead = couples.dead_x & couples.dead_y
    followed = np.where(both_dead, np.inf if both_dead.all() else followed.max(), followed)[rows]
    for life, (label, colour) in enumerate(zip(labels, COLOURS, strict=False)):
        age, time, dead = couples._life(life)
        start = np.sort(age)[min(max(_FEWEST_AT_RISK, len(age) // 50), len(age) // 2)]
        ages, seen = _kaplan_meier(age, time, dead, start)
        ax.step(ages, seen, where="post", color=colour, linewidth=1.2, label=f"{label}, data")
        times = lifetimes[:, life]
        expected = _kaplan_meier(age[rows], np.minimum(times, followed), times <= followed, start)
        grid = np.linspace(start, ages[-1], 200)
        ax.plot(grid, np.interp(grid, *expected), "--", color=colour, label=f"{label}, model")
    ax.set_ylim(0, 1.02)
    ax.legend(frameon=False)
    return ax


def _kaplan_meier(age: Floats, time: Floats, dead: "Flags", start: float) -> tuple[Floats, Floats]:
    """Survival from `start`, at no more than about a thousand ages."""
    exits = age + time
    ages, deaths = np.unique(exits[dead & (exits > start) & (time > 0)], return_counts=True)
    at_risk = np.searchsorted(np.sort(age), ages) - np.searchsorted(np.sort(exits), ages)
    survival = np.cumprod(1 - deaths / np.maximum(at_risk, deaths))
    spacing = 1 + len(ages) // 1000
    return np.append(start, ages[::spacing]), np.append(1.0, survival[::spacing])


def tau_by_age_gap(*sources: "AgeGapFit | LifeFit | TauByAgeGap", ax: "Axes | None" = None) -> "Axes":
    """Kendall's tau by age gap: groups with 95% intervals and their trend, a fit's curve, or a table.

    >>> ax = plots.tau_by_age_gap(life.fit_age_gap(datasets.path("couples.csv")))
    """
    from deplife import life

    ax = axes(ax, xlabel="Age gap (x's age less y's)", ylabel="Kendall's tau")
    for source in sources:
        if isinstance(source, life.AgeGapFit):
            table, margin = source.table, 1.96 * np.nan_to_num(source.std_errors)
            ax.errorbar(
                table.gaps, table.taus, margin, fmt="o", color="black", ecolor=GREY, ms=4, label="Groups"
            )
            ax.plot(table.gaps, source.trend.taus, ":", color=GREY, label="Their trend")
        else:
            curve = source._tau_by_age_gap if isinstance(source, life.LifeFit) else source
            if not isinstance(curve, life.TauByAgeGap):
                raise InputError(f"{source!r} has no tau by age gap; fit with age_gap=, or use fit_age_gap")
            style = "default" if curve.interpolate else "steps-mid"
            ax.plot(curve.gaps, curve.taus, drawstyle=style, label="Model")
    if sources:
        ax.legend(frameon=False)
    return ax
