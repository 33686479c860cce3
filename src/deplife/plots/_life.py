"""Plots of a valued book, its stresses and its change."""

from typing import TYPE_CHECKING

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife.plots._style import COLOURS, GREY, axes, plain, thousands

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from deplife.life import BookSimulation, BookValuation, Change, ScenarioValues, Solvency

_BAND = 5
_BARS = 30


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
    if valuation._shows_dependence:
        ax.plot(years, flows["independent"][shown], color=COLOURS[1], label="If independent")
    if "expenses" in flows:
        ax.bar(
            years,
            flows["expenses"][shown],
            bottom=flows["benefits"][shown],
            color=COLOURS[5],
            label="Expenses",
        )
    if "premiums" in flows:
        ax.bar(years, -flows["premiums"][shown], color=COLOURS[2], label="Premiums")
    thousands(ax.yaxis)
    ax.legend()
    return ax


def ratio_to_independence(valuation: "BookValuation", *, ax: "Axes | None" = None) -> "Axes":
    """The value over that for independent lives, by the first life's age today.

    With `details=True` it also shows the value over that with the same margins.

    >>> result = life.value_book(datasets.path("book.csv"), datasets.path("basis.toml"))
    >>> ax = plots.ratio_to_independence(result)
    """
    ages, ratios = _ratios_by_age(valuation)
    ax = _ratio_axes(ax)
    ax.plot(ages, ratios["value"], marker="o", color=COLOURS[0], label="Level and dependence")
    if "same_margins" in ratios:
        alone = ratios["value"] / np.where(ratios["same_margins"] == 0, np.nan, ratios["same_margins"])
        ax.plot(ages, alone, marker="o", color=COLOURS[1], label="Dependence alone")
        ax.legend()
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


def tornado(result: "Solvency | ScenarioValues", *, ax: "Axes | None" = None) -> "Axes":
    """The change in value under each stress or scenario, the largest on top; of many, the 30 largest.

    >>> ax = plots.tornado(life.solvency(datasets.path("members.csv"), datasets.path("scheme.toml")))
    """
    from deplife.life import ScenarioValues, Solvency

    if isinstance(result, Solvency):
        changes = {name.replace("_", " "): cost for name, cost in result.stresses.items()}
    elif isinstance(result, ScenarioValues):
        changes = {name: result.totals[name] - result.totals["base"] for name in result._descriptions}
    else:
        raise InputError(f"result is {result!r}; expected what life.solvency or life.value_scenarios returns")
    names = sorted(changes, key=lambda name: abs(changes[name]))[-_BARS:]
    sizes = np.array([changes[name] for name in names])
    ax = axes(ax, xlabel="Change in value")
    bars = ax.barh(range(len(names)), sizes, color=[_colour(size) for size in sizes], height=0.65)
    ax.bar_label(bars, [_short(size) for size in sizes], padding=3, fontsize="small")
    ax.set_yticks(range(len(names)), [plain(name[:40]) for name in names])
    ax.axvline(0, color=GREY, linewidth=1)
    ax.use_sticky_edges = False
    ax.margins(x=0.18)
    ax.grid(axis="y", visible=False)
    thousands(ax.xaxis)
    return ax


def waterfall(change: "Change", *, ax: "Axes | None" = None) -> "Axes":
    """The steps from the opening value to the closing one. The axis is cut to the range that they cover.

    >>> old = datasets.path("members_before.csv"), datasets.path("scheme_before.toml")
    >>> new = datasets.path("members.csv"), datasets.path("scheme.toml")
    >>> ax = plots.waterfall(life.analyse_change(*old, *new))
    """
    columns = change._columns()
    amounts, reached = np.array(columns["amount"]), np.array(columns["value"])
    room = np.ptp(reached) or abs(reached[0]) or 1.0
    floor, places = reached.min() - 0.3 * room, np.arange(amounts.size)
    starts = np.concatenate([[floor], reached[:-2], [floor]])
    ax = axes(ax, ylabel="Value")
    colours = [COLOURS[0], *map(_colour, amounts[1:-1]), COLOURS[0]]
    ax.bar(places, reached - starts, bottom=starts, color=colours, width=0.7)
    ax.hlines(reached[:-1], places[:-1] - 0.35, places[1:] + 0.35, color=GREY, linewidth=0.8)
    for place, amount, end in zip(places, amounts, reached, strict=True):
        label = _short(round(amount) if room >= 1000 else amount).removeprefix(
            "+" * (place in (0, places[-1]))
        )
        falls = label.startswith("−") and 0 < place < places[-1]  # under its bar, clear of its neighbour's
        offset, side = ((0, -3), "top") if falls else ((0, 3), "baseline")
        ax.annotate(
            label, (place, end), offset, textcoords="offset points", ha="center", va=side, fontsize="small"
        )
    ax.set_xticks(places, columns["step"], rotation=30, ha="right", rotation_mode="anchor")
    ax.set_ylim(floor, reached.max() + 0.12 * room)
    ax.grid(axis="x", visible=False)
    thousands(ax.yaxis)
    return ax


def simulated_values(run: "BookSimulation", *, ax: "Axes | None" = None) -> "Axes":
    """The distribution of a book's value from the trend and the lifetimes, and from the trend alone.

    >>> run = life.simulate_book(datasets.path("members.csv"), datasets.path("scheme.toml"), 200, rng=1)
    >>> ax = plots.simulated_values(run)
    """
    ax = axes(ax, xlabel="Value", ylabel="Share of paths")
    bins = min(max(round(np.sqrt(run.total.size)), 5), 60)
    edges = np.histogram_bin_edges(np.append(run.total, run.trend_only), bins)
    total, trend = (np.histogram(values, edges)[0] / values.size for values in (run.total, run.trend_only))
    label = "Lifetimes" if run.trend is None else "Trend and lifetimes"
    ax.stairs(total, edges, fill=True, color=COLOURS[0], label=label)
    if run.trend is not None:
        ax.stairs(trend, edges, color=COLOURS[1], linewidth=1.5, label="Trend alone")
    ax.axvline(run.valuation.totals["value"], color=GREY, linewidth=1.2, label="On the basis")
    ax.locator_params(axis="x", nbins=6)
    thousands(ax.xaxis)
    ax.legend()
    return ax


def _colour(change: float) -> str:
    """A rise in a liability is the bad news."""
    return COLOURS[3] if change > 0 else COLOURS[2]


def _short(amount: float) -> str:
    unit, suffix = next(
        (pair for pair in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if abs(amount) >= pair[0]), (1.0, "")
    )
    return "0" if abs(amount) < 0.005 else f"{amount / unit:+.4g}{suffix}".replace("-", "−")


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
