"""The distribution of a loss, and its tail."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from deplife import _checks
from deplife.plots._style import axes, plain, thousands

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from deplife.distributions import Distribution

_VISIBLE_ATOM = 0.002


def _named(losses: object) -> dict[str, "Distribution"]:
    from deplife.risk._lattice import as_loss

    given = losses if isinstance(losses, Mapping) else {"": losses}
    return {plain(name): as_loss(loss) for name, loss in given.items()}


def _range(losses: dict[str, "Distribution"], low: float, high: float) -> tuple[float, float]:
    start = min(loss.ppf(low) for loss in losses.values())
    stop = max(loss.ppf(high) for loss in losses.values())
    return start, stop if stop > start else start + max(abs(start), 1)


def _finished(ax: "Axes", losses: dict[str, "Distribution"]) -> "Axes":
    thousands(ax.xaxis)
    if any(losses):
        ax.legend(frameon=False)
    return ax


def loss_distribution(losses: object, *, ax: "Axes | None" = None) -> "Axes":
    """The density of a loss, or of each in a dict such as {"gross": …, "retained": …}.

    The atoms that a treaty makes, and the chance of no loss, are stems labelled with their probability.
    """
    from deplife.risk._derived import Payment
    from deplife.risk._grid import round_step

    named = _named(losses)
    ax = axes(ax, xlabel="loss", ylabel="density")
    start, stop = _range(named, 0.0005, 0.998)
    stems = []
    for name, loss in named.items():
        span = loss._span() or 0.0
        width = round_step((stop - start) / 250, up=True)
        width = math.ceil(width / span) * span if span else width
        edges = np.arange(math.floor(start / width) - 1, math.ceil(stop / width) + 1) * width + span / 2
        masses = np.diff(loss.cdf(edges))
        places = {0.0, *(loss.curve.ys if isinstance(loss, Payment) else ())} if width > span else set()
        jumps = {x: loss.cdf(x) - loss.cdf(x - 1e-12 * (abs(x) + width)) for x in places}
        atoms = {x: jump for x, jump in jumps.items() if jump > _VISIBLE_ATOM and edges[0] < x <= edges[-1]}
        for x, jump in atoms.items():
            masses[np.searchsorted(edges, x) - 1] -= jump
        colour = ax.stairs(masses / width, edges, label=name, linewidth=1.4).get_edgecolor()
        ax.stairs(masses / width, edges, fill=True, color=colour, alpha=0.12)
        stems += [(x, jump, colour) for x, jump in atoms.items()]
    top = ax.get_ylim()[1]
    for index, (x, jump, colour) in enumerate(stems):
        height = top * (0.6 - 0.08 * (index % 5))
        ax.plot([x, x], [0, height], color=colour, marker="o", markevery=[1], markersize=4)
        ax.annotate(
            f"{jump:.1%}", (x, height), xytext=(5, 0), textcoords="offset points", va="center", color=colour
        )
    ax.set_ylim(bottom=0)
    ax.set_yticks([])
    return _finished(ax, named)


def loss_tail(losses: object, *, down_to: float = 1e-4, ax: "Axes | None" = None) -> "Axes":
    """P(loss > x) on a logarithmic scale as far as `down_to`, for a loss or each in a dict."""
    named = _named(losses)
    down_to = _checks.number("down_to", down_to, minimum=1e-15, below=0.5)
    ax = axes(ax, xlabel="loss", ylabel="probability of a greater loss")
    tails = np.geomspace(0.999, down_to, 600)
    for name, loss in named.items():
        ax.plot(loss.isf(tails), tails, label=name)
    ax.set_yscale("log")
    start, stop = ax.dataLim.intervalx
    if start > 0 and stop > 100 * start:
        ax.set_xscale("log")
    return _finished(ax, named)
