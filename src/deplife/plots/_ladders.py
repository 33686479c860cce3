"""Plots of a chain ladder's links, of its run-off, and of paid against incurred."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from deplife.plots._reserving import draw_residuals
from deplife.plots._style import COLOURS, GREY, axes, plain, thousands

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from deplife.reserving import ChainLadder, MunichChainLadder

_SHOWN_SHARE = 0.999  # of the payments: a fitted tail runs on for a hundred periods


def factors(ladder: "ChainLadder", *, ax: "Axes | None" = None) -> "Axes":
    """Each step's links, with the dropped ones crossed, and the factors and fitted tail that were chosen.

    The scale is logarithmic in the distance from 1, so an exponential tail is a straight line.

    >>> paid = reserving.read_triangles(datasets.path("turkish_motor.csv"))["liability"]
    >>> chosen = reserving.Selection(last=4, tail="exponential")
    >>> ax = plots.factors(reserving.chain_ladder(paid, selection=chosen))
    """
    from matplotlib.ticker import FuncFormatter, SymmetricalLogLocator

    links, count = ladder._links, len(ladder.factors)
    ax = axes(ax, xlabel=f"Step, from development {ladder.triangle.development_period}", ylabel="Link ratio")
    steps, size = np.indices(links.ratios.shape)[1], 16 if links.ratios.size < 400 else 4
    excess = links.ratios - 1
    ax.scatter(steps[links.kept], excess[links.kept], size, GREY, alpha=0.6, linewidths=0, label="Links")
    if links.dropped.any():
        dropped = steps[links.dropped], excess[links.dropped]
        ax.scatter(*dropped, s=size, color=COLOURS[3], marker="x", linewidths=0.9, label="Dropped")
    ax.plot(
        ladder.factors - 1, color=COLOURS[0], marker="_" if count < 30 else "", markersize=12, label="Factors"
    )
    curve = np.array(ladder._tail_factors[: max(count // 2, 3)])
    if len(curve) > 1:
        label = f"Tail, {ladder.tail:.4f} in all"
        ax.plot(count + np.arange(len(curve)), curve - 1, color=COLOURS[1], linestyle="--", label=label)
    sizes = np.abs(np.append(ladder.factors, curve) - 1)
    least = 10 ** np.floor(
        np.log10(max(sizes[sizes > 0].min(initial=1), 1e-2 if (ladder.factors < 1).any() else 1e-4))
    )
    ax.set_yscale("symlog", linthresh=least, linscale=0.5)
    few = sizes.max(initial=0) < 200 * least
    ax.yaxis.set_major_locator(
        SymmetricalLogLocator(base=10, linthresh=least, subs=[1, 2, 5] if few else [1])
    )
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{1 + value:.8g}"))
    ax.locator_params(axis="x", integer=True)
    ax.legend(frameon=False)
    return ax


def run_off(ladder: "ChainLadder", *, ax: "Axes | None" = None) -> "Axes":
    """The payments of each future period, the reserve that is left after it, and that reserve's error.

    >>> paid = reserving.read_triangles(datasets.path("turkish_motor.csv"))["liability"]
    >>> ax = plots.run_off(reserving.chain_ladder(paid))
    """
    flows, errors = ladder._payments().sum(axis=0), ladder._run_off
    ax = axes(ax, xlabel=f"Future {ladder.triangle.development_period}", ylabel="Amount")
    paid = np.cumsum(np.abs(flows))
    count = min(
        len(flows), int((paid < _SHOWN_SHARE * paid[-1:].sum()).sum()) + 1, 3 * ladder.triangle.shape[1]
    )
    times, left = np.arange(count + 1), ladder.reserve - np.append(0, np.cumsum(flows[:count]))
    squares = np.append(np.cumsum(errors[::-1] ** 2)[::-1], 0)
    # The tail's error is not resolved by any diagonal, so it stays for as long as the tail is paid.
    places = np.minimum(times, len(errors) - (len(flows) > len(errors)))
    unresolved = np.sqrt(squares[places])
    ax.bar(times[1:] - 0.5, flows[:count], width=0.8, color=COLOURS[5], label="Payments")
    ax.plot(times, left, color=COLOURS[0], label="Reserve left")
    band = left - unresolved, left + unresolved
    ax.fill_between(times, *band, color=COLOURS[0], alpha=0.15, linewidth=0, label="± the error left")
    ax.locator_params(axis="x", integer=True)
    thousands(ax.yaxis)
    ax.legend(frameon=False)
    return ax


def link_residuals(
    ladder: "ChainLadder",
    *,
    by: Literal["origin", "development", "calendar"] = "calendar",
    ax: "Axes | None" = None,
) -> "Axes":
    """The chain ladder's residuals, with a line through their means. A trend shows what it misses.

    >>> paid = reserving.read_triangles(datasets.path("turkish_motor.csv"))["liability"]
    >>> ax = plots.link_residuals(reserving.chain_ladder(paid), by="origin")
    """
    residuals = ladder.residuals
    is_alone = (~np.isnan(residuals)).sum(axis=0) < 2  # a lone link is its own factor
    ax = draw_residuals(ladder.triangle, {"": np.where(is_alone, np.nan, residuals)}, by, ax)
    if by == "development":
        ax.set_xlabel("Step")
    return ax


def paid_to_incurred(munich: "MunichChainLadder", *, ax: "Axes | None" = None) -> "Axes":
    """Each origin's paid ultimate over its incurred one, by the Munich and by separate chain ladders.

    >>> paid, incurred = reserving.read_triangles(datasets.path("paid_incurred.csv"), by="measure").values()
    >>> ax = plots.paid_to_incurred(reserving.munich_chain_ladder(paid, incurred))
    """
    from matplotlib.ticker import FuncFormatter, PercentFormatter

    from deplife.reserving import chain_ladder

    origins = munich.paid.triangle.origins
    ax = axes(ax, xlabel="Origin", ylabel="Paid over incurred, at ultimate")
    ax.axhline(1, color=GREY, linewidth=0.8)
    pairs = {
        "Munich": (munich.paid.ultimates, munich.incurred.ultimates),
        "Separate": tuple(chain_ladder(side.triangle).ultimates for side in (munich.paid, munich.incurred)),
    }
    for name, (paid, incurred) in pairs.items():
        ax.plot(paid / np.where(incurred == 0, np.nan, incurred), marker="o", markersize=4, label=name)
    ax.locator_params(axis="x", integer=True, nbins=7)
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda k, _: plain(origins[int(k)]) if 0 <= k < len(origins) else "")
    )
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False)
    return ax
