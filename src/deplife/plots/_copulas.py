"""Plots of copulas against the data that they were fitted to."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife.plots._style import COLOURS, GREY, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from deplife.copulas import Copula, CopulaFit, CopulaSelection, Sample

_MOST_POINTS = 3000
_REACH = 3.5  # in normal scores


def copula_scatter(
    source: "Sample | Copula | CopulaFit",
    *,
    pair: tuple[int, int] = (0, 1),
    names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The ranks of two columns of data, or of a fit's data, or a sample from a copula."""
    from deplife import copulas
    from deplife.copulas import observations

    if isinstance(source, copulas.Copula):
        u = source.sample(_MOST_POINTS // 2, rng=1)
    elif isinstance(source, copulas.CopulaFit):
        u = source.u
    else:
        u = copulas.pseudo_obs(observations("source", source))
    first, second = _labels(pair, names, u.shape[1])
    ax = axes(ax, xlabel=f"{first} (rank)", ylabel=f"{second} (rank)")
    _scatter(ax, u[:, pair], COLOURS[0])
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return ax


def copula_contours(
    source: "Copula | CopulaFit",
    *,
    pair: tuple[int, int] = (0, 1),
    names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """With normal margins, the contours that hold 50%, 80%, 95% and 99%; for a fit, over its data."""
    from scipy.special import ndtr, ndtri

    from deplife import copulas

    copula = source.copula if isinstance(source, copulas.CopulaFit) else source
    first, second = _labels(pair, names, copula.dim)
    ax = axes(ax, xlabel=f"{first} (normal score)", ylabel=f"{second} (normal score)")
    if isinstance(source, copulas.CopulaFit):
        _scatter(ax, ndtri(source.u[:, pair]), GREY)
    scores = np.linspace(-4.5, 4.5, 301)
    grid = np.stack(np.meshgrid(scores, scores), axis=-1)
    density = np.exp(_margin(copula, pair).logpdf(ndtr(grid)) - 0.5 * (grid**2).sum(axis=-1))
    heights = np.sort(density, axis=None)[::-1]
    held = np.cumsum(heights) / heights.sum()
    shares = {heights[np.searchsorted(held, share)]: f"{share:.0%}" for share in (0.99, 0.95, 0.8, 0.5)}
    contours = ax.contour(scores, scores, density, levels=list(shares), colors=COLOURS[0], linewidths=1.2)
    ax.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH), aspect="equal")
    ax.clabel(contours, fmt=shares, fontsize="small")
    return ax


def tail_concentration(
    source: "CopulaFit | CopulaSelection", *, pair: tuple[int, int] = (0, 1), ax: "Axes | None" = None
) -> "Axes":
    """How often two columns are extreme together: the data, against a fit or the best four of a selection."""
    from deplife import copulas

    fits = source.fits[:4] if isinstance(source, copulas.CopulaSelection) else (source,)
    u = fits[0].u
    _labels(pair, None, u.shape[1])
    ax = axes(ax, xlabel="Level (lower tail to the left, upper to the right)", ylabel="Tail concentration")
    nearest = min(max(10 / len(u), 0.005), 0.25)  # fewer than ten points in a tail show only noise
    seen = np.linspace(nearest, 1 - nearest, 49)
    ax.plot(
        seen, copulas.tail_concentration(u[:, pair], seen), "o", color="black", markersize=3, label="Data"
    )
    levels = np.linspace(0.002, 0.998, 251)
    for fit in fits:
        ax.plot(levels, copulas.tail_concentration(_margin(fit.copula, pair), levels), label=fit.name)
    ax.set(xlim=(0, 1), ylim=(0, None))
    ax.legend(frameon=False)
    return ax


def _labels(pair: tuple[int, int], names: Sequence[str] | None, dim: int) -> list[str]:
    chosen = [checks.integer("an axis of pair", axis, maximum=dim - 1) for axis in pair]
    if len(set(chosen)) != 2 or len(chosen) != 2:
        raise InputError(f"pair is {pair!r}; expected two different axes")
    if names is not None and len(names) != dim:
        raise InputError(f"there are {len(names)} names for {dim} columns")
    return [f"Column {axis}" if names is None else plain(names[axis]) for axis in chosen]


def _scatter(ax: "Axes", points: Floats, colour: str) -> None:
    if len(points) > _MOST_POINTS:
        points = points[np.random.default_rng(1).choice(len(points), _MOST_POINTS, replace=False)]
    ax.scatter(points[:, 0], points[:, 1], s=7, color=colour, alpha=0.5, linewidths=0)


def _margin(copula: "Copula", pair: tuple[int, int]) -> "Copula":
    """The copula of two of the coordinates."""
    from deplife import copulas

    if isinstance(copula, copulas.Reflected):
        return _margin(copula.base, pair).flip([k for k, axis in enumerate(pair) if axis in copula.axes])
    if isinstance(copula, copulas.StudentT):
        return copulas.StudentT(copula.matrix[pair[0], pair[1]], copula.df)
    if isinstance(copula, copulas.Gaussian):
        return copulas.Gaussian(copula.matrix[pair[0], pair[1]])
    if isinstance(copula, copulas.Archimedean):
        return type(copula)(copula.theta)
    if isinstance(copula, copulas.Independence):
        return copulas.Independence()
    raise InputError(f"cannot draw the density of a pair from {copula!r}; try copula_scatter")
