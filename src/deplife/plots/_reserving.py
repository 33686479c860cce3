"""Plots of triangles, their models and their reserves."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife.plots._style import COLOURS, GREY, axes, plain, thousands

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from deplife.reserving import ChainLadder, ReserveDistribution, ReserveFit, Triangle


def development(triangle: "Triangle | ChainLadder", *, ax: "Axes | None" = None) -> "Axes":
    """Each origin's cumulative amounts, darker for newer ones. A chain ladder adds dashed projections.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> ax = plots.development(reserving.chain_ladder(lines["liability"]))
    """
    from matplotlib import colormaps

    from deplife.reserving import ChainLadder

    data = triangle.triangle if isinstance(triangle, ChainLadder) else triangle
    count, periods = data.shape
    ax = axes(ax, xlabel=f"Development {data.development_period}", ylabel="Cumulative amount")
    projected = triangle.completed if isinstance(triangle, ChainLadder) else None
    labelled = set(np.linspace(0, count - 1, min(count, 10)).round())
    for i, (origin, row, age) in enumerate(zip(data.origins, data.cumulative, data._ages, strict=True)):
        colour = colormaps["viridis"](0.85 * (1 - i / max(count - 1, 1)))
        label = plain(origin) if i in labelled else None
        ax.plot(
            row, color=colour, marker="o", markersize=3 if periods <= 20 else 1, linewidth=1.2, label=label
        )
        if projected is not None and age >= 0:
            ax.plot(np.arange(age, periods), projected[i, age:], color=colour, linestyle="--", linewidth=0.9)
    ax.locator_params(axis="x", integer=True)
    thousands(ax.yaxis)
    ax.legend(title="Origin", fontsize="small", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def residuals(
    fit: "ReserveFit | ReserveDistribution",
    *,
    by: Literal["origin", "development", "calendar"] = "origin",
    ax: "Axes | None" = None,
) -> "Axes":
    """Each line's residuals, with a line through their means. A trend shows what the model misses.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> ax = plots.residuals(reserving.fit(lines), by="calendar")
    """
    triangle = next(iter(fit.margins.values())).triangle
    ax = draw_residuals(triangle, {name: margin.residuals for name, margin in fit.margins.items()}, by, ax)
    ax.legend(frameon=False)
    return ax


def draw_residuals(triangle: "Triangle", lines: Mapping[str, Floats], by: str, ax: "Axes | None") -> "Axes":
    """Each line's residuals are by origin, and by development or by step. A step falls where it ends."""
    from matplotlib.ticker import FuncFormatter

    checks.choice("by", by, ("origin", "development", "calendar"))
    ax = axes(ax, xlabel="Origin" if by == "origin" else f"{by.capitalize()} period", ylabel="Residual")
    ax.axhline(0, color=GREY, linewidth=0.8)
    for k, (name, cells) in enumerate(lines.items()):
        rows, columns = np.indices(cells.shape)
        diagonals = triangle._diagonals[:, triangle.shape[1] - cells.shape[1] :]
        grid = np.asarray({"origin": rows, "development": columns, "calendar": diagonals}[by])
        known, colour = ~np.isnan(cells), COLOURS[k % len(COLOURS)]
        places, values = grid[known], cells[known]
        aside = 0.3 * ((k + 0.5) / len(lines) - 0.5)
        ax.scatter(
            places + aside, values, s=14 if len(values) < 300 else 3, color=colour, alpha=0.55, linewidths=0
        )
        distinct = np.unique(places)
        ax.plot(
            distinct + aside, [values[places == p].mean() for p in distinct], color=colour, label=plain(name)
        )

    def label(place: float, _position: int) -> str:
        if by == "origin":
            return plain(triangle.origins[int(place)]) if 0 <= place < len(triangle.origins) else ""
        return plain(triangle._diagonal_label(int(place)) if by == "calendar" else int(place))

    ax.locator_params(axis="x", integer=True, nbins=7)
    ax.xaxis.set_major_formatter(FuncFormatter(label))
    return ax


def reserve_distribution(
    distribution: "ReserveDistribution",
    *,
    line: str | None = None,
    level: float = 0.995,
    one_year: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """A histogram of the reserve, with its median, VaR and TVaR. A very long tail gets a log scale.

    With `one_year`, it shows the loss on the coming year's run-off instead.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> ax = plots.reserve_distribution(reserving.fit(lines).simulate(5000, rng=1), level=0.99)
    """
    shown, level = (
        distribution.one_year if one_year else distribution.draws,
        checks.number("level", level, above=0, below=1),
    )
    shown = shown if line is None else shown[checks.choice("line", line, shown.names)]
    draws = shown.total
    low, median, high = np.minimum(
        np.quantile(draws, [0.001, 0.5, max(level, 0.999)], method="inverted_cdf"), 1e100
    )
    ax = axes(ax, xlabel="Loss over one year" if one_year else "Reserve", ylabel="Share of draws")
    if low > 0 and high > 30 * median:
        ax.set_xscale("log")
        edges = np.geomspace(low, min(high, 1e6 * median), 81)
    else:
        edges = np.linspace(low, high, 81) if high > low else np.array([low - 0.5, low + 0.5])
        ax.locator_params(axis="x", nbins=5)
        thousands(ax.xaxis)
    ax.stairs(np.histogram(draws, edges)[0] / len(draws), edges, fill=True, color=COLOURS[0], alpha=0.8)
    marks = {
        "Median": median,
        f"VaR {100 * level:g}%": shown.value_at_risk(level),
        f"TVaR {100 * level:g}%": shown.tvar(level),
    }
    for (name, value), colour in zip(marks.items(), COLOURS[1:], strict=False):
        if value <= edges[-1] + (edges[-1] - edges[0]):
            ax.axvline(value, ymax=0.75, color=colour, linewidth=1.3, label=name)
    ax.legend(frameon=False)
    return ax


def calibration(percentiles: ArrayLike, *, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Outcomes' percentiles (0 to 1) against uniform ones, in Kolmogorov and Smirnov's 95% band.

    >>> ax = plots.calibration([0.08, 0.31, 0.46, 0.77, 0.95], label="Motor")
    """
    from scipy import stats

    values = checks.floats("percentiles", percentiles).ravel()
    checks.require("percentiles", values, (values >= 0) & (values <= 1), "a number from 0 to 1")
    if not len(values):
        raise InputError("there are no percentiles")
    is_first = ax is None or not ax.has_data()
    ax = axes(ax, xlabel="Expected percentile", ylabel="Percentile of the outcome")
    if is_first:
        ends, reach = np.array([0.0, 1.0]), stats.kstwo.ppf(0.95, len(values))
        ax.fill_between(ends, ends - reach, ends + reach, color=GREY, alpha=0.15, linewidth=0)
        ax.plot(ends, ends, color=GREY, linewidth=0.8)
    distance = f"distance {stats.kstest(values, 'uniform').statistic:.3f}"
    name = distance.capitalize() if label is None else f"{plain(label)}: {distance}"
    ax.plot(
        (np.arange(len(values)) + 0.5) / len(values),
        np.sort(values),
        "o",
        markersize=3,
        label=name,
        clip_on=False,
    )
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.legend(frameon=False, loc="upper left")
    return ax
