"""Where capital comes from, what diversification saves, and how far the dependence can move it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from deplife._base.result import amount
from deplife.plots._style import COLOURS, GREY, axes, plain, thousands

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from deplife.capital import Result

_MOST_BARS = 14


def _largest(table: "pd.DataFrame", by: str) -> "pd.DataFrame":
    """The rows from the largest down, with the smallest summed where there are too many to read."""
    table = table.sort_values(by, ascending=False)
    if len(table) <= _MOST_BARS:
        return table
    shown = table.iloc[: _MOST_BARS - 1].copy()
    shown.loc[f"{len(table) - len(shown)} others"] = table.iloc[len(shown) :].sum()
    return shown


def _as_rows(ax: "Axes", names: list[str]) -> None:
    ax.set_yticks(range(len(names)), [plain(name) for name in names])
    ax.yaxis.set_inverted(True)
    ax.grid(axis="y", visible=False)
    ax.locator_params(axis="x", nbins=6)
    thousands(ax.xaxis)


def _rows(result: "Result", level: float, paths: Iterable[str]) -> "pd.DataFrame":
    table = result.to_frame(level).loc[list(paths), ["capital", "capital_allocation"]]
    short = ["/".join(path.split("/")[-2:]) for path in table.index]
    return table.set_axis(short) if len(set(short)) == len(short) else table


def capital_allocation(result: "Result", level: float = 0.995, *, ax: "Axes | None" = None) -> "Axes":
    """Each risk's capital on its own, beside its part of the whole's.

    >>> firm = capital.Portfolio({"motor": d.Normal(0, 3), "home": d.Normal(0, 4)}, copulas.Gaussian(0.2))
    >>> ax = plots.capital_allocation(firm.simulate(100_000, rng=1))
    """
    table = _largest(_rows(result, level, result.draws.names), "capital_allocation")
    ax, rows = axes(ax, xlabel=f"capital at {100 * level:g}%"), np.arange(len(table))
    ax.barh(rows - 0.2, table["capital"], 0.4, color=GREY, label="on its own")
    ax.barh(rows + 0.2, table["capital_allocation"], 0.4, color=COLOURS[0], label="part of the whole")
    _as_rows(ax, list(table.index))
    ax.legend(frameon=False, loc="lower right")
    return ax


def capital_diversification(result: "Result", level: float = 0.995, *, ax: "Axes | None" = None) -> "Axes":
    """A waterfall from the risks' own capital, through what diversification saves, to the whole's.

    >>> firm = capital.Portfolio({"motor": d.Normal(0, 3), "home": d.Normal(0, 4)}, copulas.Gaussian(0.2))
    >>> ax = plots.capital_diversification(firm.simulate(100_000, rng=1))
    """
    risks = [path for child in result._node.children for path in child.risks()]
    paths = risks if len(risks) > 1 else result.draws.names
    own, whole = _largest(_rows(result, level, paths), "capital")["capital"], result.capital(level)
    sizes = [*own, whole - own.sum(), whole]
    starts = [0.0, *own.cumsum(), 0.0]
    ax = axes(ax, xlabel=f"capital at {100 * level:g}%")
    ax.barh(range(len(sizes)), sizes, 0.7, starts, color=[*[GREY] * len(own), COLOURS[2], COLOURS[0]])
    for row, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        ax.annotate(
            amount(size).replace("-", "−"),
            (max(start, start + size), row),
            (4, 0),
            textcoords="offset points",
            va="center",
        )
    ax.use_sticky_edges = False
    ax.set_xlim(min(*starts, whole), 1.25 * max(*starts, whole) or 1)
    _as_rows(ax, [*own.index, "diversification", "all risks"])
    return ax


def capital_comparison(
    table: "pd.DataFrame", *, bounds: tuple[float, float] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The capital from `capital.compare` as a bar for each copula, between the `bounds` on VaR.

    >>> firm = capital.Portfolio([d.Lognormal(0, 0.5)] * 3, copulas.Gaussian(0.5, dim=3))
    >>> ax = plots.capital_comparison(capital.compare(firm, draws=20_000, rng=1), bounds=firm.var_bounds())
    """
    table, ax = table.sort_values("capital"), axes(ax, xlabel="capital")
    colours = [COLOURS[0] if name == "as given" else GREY for name in table.index]
    margins = 1.96 * table["capital_std_error"]
    ax.barh(range(len(table)), table["capital"], 0.7, xerr=margins, color=colours, ecolor=COLOURS[1])
    if bounds is not None:
        mean = (table["value_at_risk"] - table["capital"]).iloc[0]
        for bound, words, colour in zip(bounds, ("least", "greatest"), COLOURS[2:4], strict=True):
            ax.axvline(bound - mean, color=colour, linestyle="--", label=f"{words} under any dependence")
        ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    _as_rows(ax, [str(name).replace("_", " ") for name in table.index])
    return ax
