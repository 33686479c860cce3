"""The distribution of a loss, and its tail."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from deplife._base import checks
from deplife._base.errors import InputError
from deplife.plots._style import axes, plain, thousands

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from deplife.distributions import Distribution

_VISIBLE_ATOM = 0.002


def _named(losses: object) -> dict[str, "Distribution"]:
    from deplife.risk import as_loss

    given = losses if isinstance(losses, Mapping) else {"": losses}
    return {plain(name): as_loss(loss) for name, loss in given.items()}


def _visible_end(loss: "Distribution") -> float:
    """Far enough to show the tail, but not so far that a heavy one squashes the body."""
    median, high, end = loss.ppf([0.5, 0.95, 0.998])
    return float(min(end, median + 3 * (high - median)) if high > median else end)


def _bins(loss: "Distribution", start: float, stop: float) -> checks.Floats:
    """Edges that fall between the points of any grid under the loss, so that bins do not beat against it."""
    from deplife.distributions import Payment
    from deplife.risk import Total, round_step

    base, slope = (loss.loss, max(loss.curve.slopes)) if isinstance(loss, Payment) else (loss, 1.0)
    grid = getattr(base._solution, "finest", None) if isinstance(base, Total) else None
    step = slope * grid.step if grid else 0.0
    step = max(step, loss._span() or 0.0)
    width = round_step((stop - start) / 250, up=True)
    width = math.ceil(width / step) * step if step else width
    return np.arange(math.floor(start / width) - 1.0, math.ceil(stop / width) + 1.0) * width + (
        step / 2 or width / 1e6
    )


def _atoms(loss: "Distribution", width: float) -> list[tuple[float, float]]:
    """The atoms that stand out from bins of this width."""
    from deplife.distributions import Discrete, Payment

    if loss._span() or isinstance(loss, Discrete):
        places = [0.0] if width > 1.5 * (loss._span() or 0) else []
        values, chances = np.array(places), loss.pmf(places)
    else:
        try:
            values, chances = loss._atoms()
        except InputError:  # a total of claims from a sample, whose atoms are too many to list
            values = np.unique([0.0, *(loss.curve.ys if isinstance(loss, Payment) else ())])
            chances = loss.cdf(values) - loss.cdf(values - 1e-12 * (np.abs(values) + width))
    return [(x, chance) for x, chance in zip(values, chances, strict=True) if chance > _VISIBLE_ATOM]


def _finished(ax: "Axes", losses: dict[str, "Distribution"]) -> "Axes":
    thousands(ax.xaxis)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=6)
    if any(losses):
        ax.legend(frameon=False)
    return ax


def loss_distribution(losses: object, *, ax: "Axes | None" = None) -> "Axes":
    """The density of a loss, or of each in a dict such as {"gross": …, "retained": …}.

    The atoms that a treaty makes, and the chance of no loss, are stems labelled with their probability.

    >>> gross = risk.Compound(d.Poisson(5), d.Gamma(2, 0.01))
    >>> ax = plots.loss_distribution({"gross": gross, "net": risk.StopLoss(1500).retained(gross)})
    """
    named = _named(losses)
    ax = axes(ax, xlabel="loss", ylabel="density")
    start = min(loss.ppf(0.0005) for loss in named.values())
    stop = max(_visible_end(loss) for loss in named.values())
    stems = []
    for name, loss in named.items():
        edges = _bins(loss, start, stop if stop > start else start + max(abs(start), 1))
        masses, width = np.diff(loss.cdf(edges)), edges[1] - edges[0]
        atoms = [(x, chance) for x, chance in _atoms(loss, width) if edges[0] < x <= edges[-1]]
        for x, chance in atoms:
            masses[np.searchsorted(edges, x) - 1] -= chance
        colour = ax.stairs(masses / width, edges, label=name, linewidth=1.4).get_edgecolor()
        ax.stairs(masses / width, edges, fill=True, color=colour, alpha=0.12)
        stems += [(x, chance, colour) for x, chance in atoms]
    top = ax.get_ylim()[1]
    for index, (x, chance, colour) in enumerate(stems):
        height = top * (0.6 - 0.08 * (index % 5))
        ax.plot([x, x], [0, height], color=colour, marker="o", markevery=[1], markersize=4)
        ax.annotate(
            f"{chance:.1%}", (x, height), xytext=(5, 0), textcoords="offset points", va="center", color=colour
        )
    ax.set_ylim(bottom=0)
    ax.set_yticks([])
    return _finished(ax, named)


def loss_tail(losses: object, *, down_to: float = 1e-4, ax: "Axes | None" = None) -> "Axes":
    """P(loss > x) on a logarithmic scale as far as `down_to`, for a loss or each in a dict.

    >>> ax = plots.loss_tail({"lognormal": d.Lognormal(0, 1), "Lomax": d.Lomax(3, 3)})
    """
    named = _named(losses)
    down_to = checks.number("down_to", down_to, minimum=1e-15, below=0.5)
    ax = axes(ax, xlabel="loss", ylabel="probability of a greater loss")
    tails = np.geomspace(0.999, down_to, 600)
    for name, loss in named.items():
        ax.plot(loss.isf(tails), tails, label=name)
    ax.set_yscale("log")
    start, stop = ax.dataLim.intervalx
    if start > 0 and stop > 100 * start:
        ax.set_xscale("log")
    return _finished(ax, named)
