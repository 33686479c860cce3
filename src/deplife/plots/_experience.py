"""Plots of observed deaths against a fit, a basis or a trend."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife.plots._style import COLOURS, GREY, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from deplife.life import AgeGapFit, ExperienceStudy, LifeFit, TauByAgeGap, Trend

MOST_GROUPS = 400
_BANDS = (0.95, 0.8, 0.5)
_FEW_DEATHS = 5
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


def _kaplan_meier(age: Floats, time: Floats, dead: NDArray[np.bool_], start: float) -> tuple[Floats, Floats]:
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


def actual_over_expected(study: "ExperienceStudy", *, ax: "Axes | None" = None) -> "Axes":
    """Each group's ratio and 95% interval, along age or year, or else along the last name in `by`.

    A group that expects under one death is left out unless its excess is significant, or all are so small.

    >>> files = datasets.path("pensioners.csv"), datasets.path("basis.toml")
    >>> ax = plots.actual_over_expected(life.experience(*files, by=["sex", "year"]))
    """
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    groups = study.groups[lambda frame: frame.expected > 0]
    telling = (groups.expected >= 1) | (groups.lower > 1)
    left_out = int((~telling).sum()) if (groups.expected >= 1).any() else 0
    groups = groups[telling] if left_out else groups
    if len(groups) > MOST_GROUPS:
        raise InputError(f"the study has {len(groups):,} groups; a plot can show {MOST_GROUPS}")
    along = next((name for name in ("age", "year") if name in study.by), study.by[-1] if study.by else "")
    others, numeric = [name for name in study.by if name != along], along in ("age", "year")
    labels = groups[along] if along else groups.assign(all="all")["all"]
    ticks = sorted(set(labels)) if numeric else list(dict.fromkeys(labels))
    groups = groups.assign(_place=labels if numeric else labels.map(ticks.index))
    series = list(groups.groupby(others, sort=False)) if others else [((), groups)]
    spacing = (min(np.diff(ticks), default=1) if numeric else 1) * 0.4 / len(series)

    remark = f" (not shown: {left_out:,} expecting under one death)" if left_out else ""
    ax = axes(ax, xlabel=along.capitalize() + remark, ylabel="Actual over expected deaths")
    ax.axhline(1, color=GREY, linewidth=1)
    # The intervals of groups with hardly any deaths would flatten all the others.
    solid = groups[groups.expected >= _FEW_DEATHS]
    reach = (groups if solid.empty else solid).upper.max()
    top = 1.1 * max(reach, groups.lower.max(), 1, *groups.ratio[groups.expected >= 1])
    for k, (names, own) in enumerate(series):
        places = own["_place"] + (k - (len(series) - 1) / 2) * spacing
        margins = [own.ratio - own.lower, own.upper - own.ratio]
        label = plain(", ".join(map(str, names)).capitalize()) if names else None
        drawn = ax.errorbar(places, own.ratio, margins, fmt="o", ms=4, elinewidth=1, label=label)
        for place, ratio in zip(places[own.ratio > top], own.ratio[own.ratio > top], strict=True):
            style: dict[str, Any] = {"color": drawn[0].get_color(), "fontsize": "small", "va": "top"}
            ax.annotate(f"↑ {ratio:,.0%}", (place, top), (2, -2), textcoords="offset points", **style)
    ax.set_ylim(0, top)
    ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    if numeric:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    else:
        ax.set_xticks(range(len(ticks)), map(plain, ticks), rotation=90 * (len(ticks) > 7))
        ax.set_xlim(-0.5, len(ticks) - 0.5)
    if others:
        ax.legend(frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return ax


def mortality_fan(
    trend: "Trend",
    sex: str | None = None,
    *,
    ages: Sequence[int] | None = None,
    years: int = 40,
    ax: "Axes | None" = None,
) -> "Axes":
    """Death rates as observed and fitted, then projected for `years`, in bands of 50%, 80% and 95%.

    It shows the first sex fitted and three ages, unless told which.

    >>> ax = plots.mortality_fan(life.fit_trend(datasets.path("population.csv")), "female", ages=[65, 85])
    """
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    position, fitted_ages = 0 if sex is None else trend._position(sex), trend.ages
    horizon = checks.integer("years", years, minimum=1, maximum=150)
    shown = np.unique(np.quantile(fitted_ages, [0.3, 0.6, 0.9]).round()) if ages is None else np.ravel(ages)
    rows = [
        checks.integer("age", a, minimum=fitted_ages[0], maximum=fitted_ages[-1]) - fitted_ages[0]
        for a in shown
    ]
    surface, data = trend._surfaces[position], trend._data
    fitted = surface.force(surface.indices)
    ahead = trend.years[-1] + np.arange(horizon + 1)

    def projected(level: float) -> np.ndarray:
        return np.hstack([fitted[:, -1:], trend._projected_force(position, horizon, level)])

    ax = axes(ax, xlabel="Year", ylabel="Death rate")
    central, bands = projected(0.5), [(projected((1 - b) / 2), projected((1 + b) / 2)) for b in _BANDS]
    for k, row in enumerate(rows):
        colour = COLOURS[k % len(COLOURS)]
        observed = data.deaths[position, row] / data.exposure[position, row]
        ax.plot(trend.years, np.where(observed > 0, observed, np.nan), ".", color=colour, ms=3)
        ax.plot(trend.years, fitted[row], color=colour, linewidth=1, label=f"Age {fitted_ages[row]}")
        for lower, upper in bands:
            ax.fill_between(ahead, lower[row], upper[row], color=colour, alpha=0.16, linewidth=0)
        ax.plot(ahead, central[row], "--", color=colour, linewidth=1)
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda rate, _: f"{100 * rate:g}%"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.legend(frameon=False, reverse=True, loc="lower left")
    return ax


def trend_indices(trend: "Trend", name: str, *, ax: "Axes | None" = None) -> "Axes":
    """One parameter of each sex, over the years or the ages."""
    series = {sex: own[name] for sex, own in trend.parameters.items()}
    ax = axes(ax, xlabel=str(series[trend.sexes[0]].index.name).capitalize(), ylabel=name)
    for sex, values in series.items():
        ax.plot(values.index, values.to_numpy(), label=sex.capitalize())
    ax.legend(frameon=False)
    return ax


def trend_residuals(trend: "Trend", sex: str, *, ax: "Axes | None" = None) -> "Axes":
    """Observed over fitted death rates. Diagonal stripes are generations, which the models leave out."""
    from matplotlib.ticker import PercentFormatter

    position, data = trend._position(sex), trend._data
    surface = trend._surfaces[position]
    excess = data.deaths[position] / data.exposure[position] / surface.force(surface.indices) - 1
    reach = float(np.quantile(np.abs(excess), 0.99)) or 0.01
    ax = axes(ax, xlabel="Year", ylabel="Age")
    ax.grid(False)
    edges = (trend.years[0] - 0.5, trend.years[-1] + 0.5, trend.ages[0] - 0.5, trend.ages[-1] + 0.5)
    image = ax.imshow(
        excess,
        "RdBu_r",
        aspect="auto",
        interpolation="none",
        vmin=-reach,
        vmax=reach,
        origin="lower",
        extent=edges,
    )
    bar = ax.figure.colorbar(image, ax=ax, format=PercentFormatter(1.0))
    bar.outline.set_edgecolor(GREY)
    return ax
