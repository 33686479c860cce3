"""Plots of a valued book."""

from typing import TYPE_CHECKING

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife.plots._style import COLOURS, GREY, axes, thousands

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from deplife.life import BookValuation

_BAND = 5


def cash_flows(valuation: "BookValuation", *, ax: "Axes | None" = None) -> "Axes":
    """Expected payments by year, beside those for independent lives. Needs `cash_flows=True`.

    >>> result = life.value_book(datasets.path("book.csv"), datasets.path("basis.toml"), cash_flows=True)
    >>> ax = plots.cash_flows(result)
    """
    flows = valuation._cash_flow_columns()
    size = np.abs(flows["benefits"]) + np.abs(flows.get("premiums", 0))
    shown = slice(np.flatnonzero(size > 1e-3 * size.max(initial=0)).max(initial=-1) + 1)
    years = flows["year"][shown]
    ax = axes(ax, xlabel="Year from today", ylabel="Expected payments")
    ax.bar(years, flows["benefits"][shown], color=COLOURS[0], label="Benefits")
    ax.plot(years, flows["independent"][shown], color=COLOURS[1], label="If independent")
    if "premiums" in flows:
        ax.bar(years, -flows["premiums"][shown], color=COLOURS[2], label="Premiums")
    thousands(ax.yaxis)
    ax.legend()
    return ax


def ratio_to_independence(valuation: "BookValuation", *, ax: "Axes | None" = None) -> "Axes":
    """The value over that for independent lives, by the first life's age today.

    >>> result = life.value_book(datasets.path("book.csv"), datasets.path("basis.toml"))
    >>> ax = plots.ratio_to_independence(result)
    """
    ages, ratios = _ratios_by_age(valuation)
    ax = _ratio_axes(ax)
    ax.plot(ages, ratios["value"], marker="o", color=COLOURS[0])
    return ax


def value_bounds(valuation: "BookValuation", *, ax: "Axes | None" = None) -> "Axes":
    """The value between its bounds, by the first life's age today. Needs `bounds=True`.

    >>> result = life.value_book(datasets.path("book.csv"), datasets.path("basis.toml"), bounds=True)
    >>> ax = plots.value_bounds(result)
    """
    if "lower" not in valuation.totals:
        raise InputError("bounds were not worked out; pass bounds=True to value_book")
    ages, ratios = _ratios_by_age(valuation)
    ax = _ratio_axes(ax)
    ax.fill_between(ages, ratios["lower"], ratios["upper"], color=COLOURS[5], alpha=0.3, label="Bounds")
    ax.plot(ages, ratios["value"], marker="o", color=COLOURS[0], label="Value")
    ax.legend()
    return ax


def _ratio_axes(ax: "Axes | None") -> "Axes":
    ax = axes(ax, xlabel="Age of the first life", ylabel="Value over value if independent")
    ax.axhline(1, color=GREY, linewidth=1)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def _ratios_by_age(valuation: "BookValuation") -> tuple[Floats, dict[str, Floats]]:
    by_age = valuation._totals.by_age
    starts = np.arange(0, len(by_age["value"]), _BAND)
    bands = {name: np.add.reduceat(np.array(sums, dtype=float), starts) for name, sums in by_age.items()}
    held = bands["independent"] != 0
    return starts[held] + _BAND / 2, {
        name: sums[held] / bands["independent"][held] for name, sums in bands.items()
    }
