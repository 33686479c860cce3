"""The tail of a sample of claims, and how well a fit follows it."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from deplife._base.errors import InputError
from deplife.plots._style import COLOURS, GREY, axes, thousands

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from deplife.distributions import ClaimSample, DistributionFit

_FEWEST_ABOVE = 5
_MOST_POINTS = 1500


def _sample_and_fits(claims: Any, least: int) -> "tuple[ClaimSample, list[DistributionFit]]":
    from deplife.distributions import ClaimSample, DistributionFit, DistributionSelection

    fits = list(claims.fits[:3]) if isinstance(claims, DistributionSelection) else []
    fits = [claims] if isinstance(claims, DistributionFit) else fits
    sample = fits[0]._sample if fits else ClaimSample.of(claims)
    if len(sample) < least:
        raise InputError(f"there are {len(sample)} claims; this plot needs at least {least}")
    return sample, fits


def _thinned(size: int) -> Any:
    """Places in an ascending list: all near its ends, where each point counts, and fewer in between."""
    ends = np.geomspace(1, max(size / 2, 1), _MOST_POINTS // 2).astype(np.intp) - 1
    return np.arange(size) if size <= _MOST_POINTS else np.unique([ends, size - 1 - ends])


def _label(fitted: "DistributionFit") -> str:
    return fitted.name.replace(" with a generalized Pareto tail", ", spliced").replace("_", " ")


def mean_excess(claims: Any, *, ax: "Axes | None" = None) -> "Axes":
    """The mean by which claims exceed each threshold. Where it runs straight, a generalised Pareto holds.

    `claims` is a sample, or a fit or a selection, which adds its curves and allows for its truncation and
    censoring. If the largest claims are censored, all are limited to that size.

    >>> ax = plots.mean_excess(d.Lomax(3, 200).rvs(1000, rng=1))
    """
    sample, fits = _sample_and_fits(claims, 2 * _FEWEST_ABOVE)
    (x, above), top = sample.survival(), sample.values.max()
    areas = np.cumsum((above * np.diff(x, append=top))[::-1])[::-1]
    shown = np.flatnonzero((x < np.sort(sample.values)[-_FEWEST_ABOVE]) & (above > 0))
    shown, limited = shown[_thinned(shown.size)], above[-1] > 0
    ax = axes(
        ax, xlabel="threshold", ylabel="mean excess" + (f", with claims up to {top:,.6g}" * bool(limited))
    )
    ax.plot(x[shown], areas[shown] / above[shown], ".", markersize=4, color=GREY, label="claims")
    for place, fitted in enumerate(fits):
        loss, grid = fitted.distribution, np.linspace(x[0], x[shown].max(initial=x[0]), 200)
        over = loss.limited_moment(top) - loss.limited_moment(grid) if limited else loss.stop_loss(grid)
        reached = loss.sf(grid) > 1e-9
        if np.isfinite(over).all():
            ax.plot(
                grid[reached],
                over[reached] / loss.sf(grid[reached]),
                label=_label(fitted),
                zorder=3 - 0.1 * place,
            )
    thousands(ax.xaxis)
    thousands(ax.yaxis)
    ax.locator_params(axis="x", nbins=6)
    ax.set_ylim(bottom=0)
    if fits:
        ax.legend(frameon=False)
    return ax


def hill(claims: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Hill's estimate of the tail's shape from the k largest claims, with its 95% band.

    Look for a level stretch. The shape is a generalised Pareto's, and 1 over a Pareto's.
    `claims` is as for `mean_excess`.

    >>> ax = plots.hill(d.Pareto(2, 100).rvs(1000, rng=1))
    """
    sample, _ = _sample_and_fits(claims, 2 * _FEWEST_ABOVE)
    order = np.argsort(-sample.values)[: np.count_nonzero(sample.values > 0)]
    logs, exact = np.log(sample.values[order]), np.cumsum(~sample.censored[order])
    k = np.flatnonzero(exact[:-1] >= _FEWEST_ABOVE) + 1
    if not k.size:
        raise InputError(f"this plot needs more than {_FEWEST_ABOVE} uncensored claims above 0")
    k = k[_thinned(k.size)]
    # A claim that is seen only above the threshold is measured from its truncation.
    least = np.sort(np.log(sample.truncation[sample.truncation > 0]))[::-1]
    late = np.searchsorted(-least, -logs[k])
    exposed = np.cumsum(logs)[k - 1] - (k - late) * logs[k] - np.append(0.0, np.cumsum(least))[late]
    shapes, spread = exposed / exact[k - 1], 1.96 / np.sqrt(exact[k - 1])
    ax = axes(ax, xlabel="number of largest claims", ylabel="shape of the tail")
    ax.plot(k, shapes, color=COLOURS[0], label="Hill's estimate")
    ax.fill_between(
        k, shapes * (1 - spread), shapes * (1 + spread), color=COLOURS[0], alpha=0.15, linewidth=0
    )
    ax.set_xscale("log")
    ax.set_ylim(bottom=0)
    thousands(ax.xaxis)
    return ax


def quantiles(claims: Any, distribution: object = None, *, ax: "Axes | None" = None) -> "Axes":
    """The claims against the quantiles of a fit, of a selection's best three, or of a `distribution`.

    Points above the line are claims larger than the model expects.

    >>> ax = plots.quantiles(d.fit(d.Gamma, d.Lognormal(7, 1).rvs(500, rng=1)))
    """
    from deplife.distributions import DistributionFit, converted

    if isinstance(distribution, DistributionFit):
        distribution = distribution.distribution
    sample, fits = _sample_and_fits(claims, 2)
    losses = {_label(fitted): fitted.distribution for fitted in fits}
    if distribution is not None:
        losses["given"] = converted(distribution, "distribution")
    if not losses:
        raise InputError("give a fit, a selection, or claims and a distribution to compare them with")
    x, above = sample.survival()
    tails = (above + np.append(1.0, above[:-1])) / 2
    shown = np.flatnonzero((tails > 0) & (tails < 1))
    shown = shown[_thinned(shown.size)]
    ax = axes(ax, xlabel="the model's quantile", ylabel="claim")
    for place, (name, loss) in enumerate(losses.items()):
        ax.plot(loss.isf(tails[shown]), x[shown], ".", markersize=4, label=name, zorder=3 - 0.1 * place)
    low, high = min(ax.dataLim.x0, x[0]), max(ax.dataLim.x1, x[-1])
    ax.plot(x[[0, -1]], x[[0, -1]], color=GREY, linewidth=1, zorder=1)
    if x[0] > 0 and high > 30 * x[0]:
        ax.set_xscale("log")
        ax.set_yscale("log")
        ax.set_xlim(left=max(low, x[0] / 10) / math.sqrt(2))
    thousands(ax.xaxis)
    thousands(ax.yaxis)
    if len(losses) > 1:
        ax.legend(frameon=False)
    return ax
