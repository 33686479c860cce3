"""An insurer's equity over the years, and its measures across copulas or along a parameter."""

from typing import TYPE_CHECKING

import numpy as np

from deplife._base import checks
from deplife.plots._style import COLOURS, GREY, axes, plain, thousands

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

    from deplife.dfa import Result

_NORMAL_95 = 1.96


def equity_fan(result: "Result", *, ax: "Axes | None" = None) -> "Axes":
    """The median of equity by year, in bands that hold 50%, 90% and 99% of the paths.

    >>> model = dfa.read_model(datasets.path("dfa_two_lines.toml"))
    >>> ax = plots.equity_fan(dfa.simulate(model, 20_000, rng=1))
    """
    from matplotlib.ticker import MaxNLocator

    ax = axes(ax, xlabel="year", ylabel="equity")
    quantiles = result.equity_quantiles([0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995]).to_numpy().T
    years = np.arange(quantiles.shape[1])
    for band, (label, alpha) in enumerate([("99%", 0.12), ("90%", 0.22), ("50%", 0.36)]):
        low, high = quantiles[band], quantiles[-1 - band]
        ax.fill_between(years, low, high, color=COLOURS[0], alpha=alpha, linewidth=0, label=label)
    ax.plot(years, quantiles[3], color=COLOURS[0], label="median")
    ax.axhline(0, color=COLOURS[3], linewidth=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlim(0, years[-1])
    thousands(ax.yaxis)
    ax.legend(frameon=False, loc="upper left", reverse=True)
    return ax


def _measure(table: "pd.DataFrame", measure: str) -> tuple[str, checks.Floats, checks.Floats]:
    from deplife.dfa import MEASURES

    words = MEASURES[checks.choice("measure", measure, MEASURES)][0]
    return words, table[measure].to_numpy(), _NORMAL_95 * table[f"{measure}_std_error"].to_numpy()


def _label_ticks(axis: "Axis", measure: str) -> None:
    from matplotlib.ticker import PercentFormatter

    if measure == "ruin_probability":
        axis.set_major_formatter(PercentFormatter(1))
    else:
        thousands(axis)


def copula_comparison(
    table: "pd.DataFrame", *, measure: str = "ruin_probability", ax: "Axes | None" = None
) -> "Axes":
    """One measure from `dfa.compare` as a bar for each copula, with 95% intervals.

    >>> model = dfa.read_model(datasets.path("dfa_two_lines.toml"))
    >>> ax = plots.copula_comparison(dfa.compare(model, ["gaussian", "t_3"], paths=20_000, rng=1))
    """
    words, values, margins = _measure(table, measure)
    ax = axes(ax, xlabel=words)
    names = [plain(name).replace("_", " ") for name in table.index]
    colours = [GREY if name == "independent" else COLOURS[0] for name in names]
    ax.barh(range(len(names)), values, xerr=margins, color=colours, ecolor=COLOURS[1], tick_label=names)
    ax.yaxis.set_inverted(True)
    ax.grid(axis="y", visible=False)
    ax.locator_params(axis="x", nbins=6)
    _label_ticks(ax.xaxis, measure)
    return ax


def parameter_sweep(
    table: "pd.DataFrame", *, measure: str = "ruin_probability", label: str = "", ax: "Axes | None" = None
) -> "Axes":
    """One measure from `dfa.sweep` against the parameter, with a 95% band. `label` names the line.

    >>> model = dfa.read_model(datasets.path("dfa_two_lines.toml"))
    >>> ax = plots.parameter_sweep(dfa.sweep(model, "tau", [0.1, 0.3, 0.5], paths=20_000, rng=1))
    """
    table = table.sort_index()
    words, values, margins = _measure(table, measure)
    ax = axes(ax, xlabel=str(table.index.name), ylabel=words)
    (line,) = ax.plot(table.index, values, marker="o", markersize=4, label=plain(label))
    ax.fill_between(
        table.index, values - margins, values + margins, color=line.get_color(), alpha=0.2, linewidth=0
    )
    thousands(ax.xaxis)
    _label_ticks(ax.yaxis, measure)
    if label:
        ax.legend(frameon=False)
    return ax
