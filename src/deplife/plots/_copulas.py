"""Plots of copulas against the data that they were fitted to."""

from collections.abc import Sequence
from dataclasses import replace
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
_STAND_IN = 200_000  # draws, where a pair has no formula
_REACH = 3.5  # in normal scores


def copula_scatter(
    source: "Sample | Copula | CopulaFit",
    *,
    pair: tuple[int, int] = (0, 1),
    names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The ranks of two columns of data, or of a fit's data, or a sample from a copula.

    >>> u = copulas.pseudo_obs(copulas.Gumbel(2).sample(500, rng=1))
    >>> ax = plots.copula_scatter(u, names=["loss", "expense"])
    """
    from deplife import copulas
    from deplife.copulas import observations

    if isinstance(source, copulas.Copula):
        u = source.sample(_MOST_POINTS // 2, rng=1)
    elif isinstance(source, copulas.CopulaFit):
        u = _shown(source)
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
    """With normal margins, the contours that hold 50%, 80%, 95% and 99%; for a fit, over its data.

    >>> u = copulas.pseudo_obs(copulas.Gumbel(2).sample(500, rng=1))
    >>> ax = plots.copula_contours(copulas.fit("gumbel", u))
    """
    from scipy.special import ndtri

    from deplife import copulas

    copula = source.copula if isinstance(source, copulas.CopulaFit) else source
    first, second = _labels(pair, names, copula.dim)
    ax = axes(ax, xlabel=f"{first} (normal score)", ylabel=f"{second} (normal score)")
    if isinstance(source, copulas.CopulaFit):
        _scatter(ax, ndtri(_shown(source)[:, pair]), GREY)
    scores = np.linspace(-4.5, 4.5, 301)
    density = _density(_margin(copula, pair), scores)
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
    """How often two columns are extreme together: the data, against a fit or the best four of a selection.

    >>> u = copulas.pseudo_obs(copulas.Gumbel(2).sample(500, rng=1))
    >>> ax = plots.tail_concentration(copulas.select(u))
    """
    from deplife import copulas

    fits = source.fits[:4] if isinstance(source, copulas.CopulaSelection) else (source,)
    u = _shown(fits[0])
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


def _shown(fit: "CopulaFit") -> Floats:
    """Tied values are spread over their intervals, so that they do not hide one another."""
    cells = fit._rectangles
    if cells is None or cells.censored:
        return fit.u
    return cells.lower + (cells.upper - cells.lower) * np.random.default_rng(1).random(fit.u.shape)


def _margin(copula: "Copula", pair: tuple[int, int]) -> "Copula | Floats":
    """The copula of two of the coordinates or, where that has no formula, a large sample of them."""
    from deplife import copulas

    if isinstance(copula, copulas.Vine):
        for edge in copula.edges[: copula.dim - 1]:
            if {edge.first, edge.second} == set(pair):
                return edge._led_by(pair[0]).copula
    elif copula.dim == 2 and not isinstance(copula, copulas.Blocks):
        return copula if pair[0] == 0 else copula._transposed()
    elif isinstance(copula, copulas.Reflected):
        base, axes = _margin(copula.base, pair), [k for k, axis in enumerate(pair) if axis in copula.axes]
        if isinstance(base, copulas.Copula):
            return base.flip(axes)
    elif isinstance(copula, copulas.StudentT):
        return copulas.StudentT(copula.matrix[pair[0], pair[1]], copula.df)
    elif isinstance(copula, copulas.Gaussian):
        return copulas.Gaussian(copula.matrix[pair[0], pair[1]])
    elif isinstance(copula, copulas.Nested):
        return type(copula.root).from_tau(copula.tau[pair[0], pair[1]])
    elif isinstance(copula, copulas.Archimedean | copulas.Independence | copulas.Comonotonic):
        return replace(copula, dim=2)
    return copula.sample(min(_STAND_IN, 100 * _STAND_IN // copula.dim), rng=1)[:, pair]


def _density(margin: "Copula | Floats", scores: Floats) -> Floats:
    """With normal margins and up to a factor, on the square grid of these scores."""
    from scipy.ndimage import gaussian_filter
    from scipy.special import ndtr, ndtri

    if isinstance(margin, np.ndarray):
        step = scores[1] - scores[0]
        bins = np.append(scores, scores[-1] + step) - step / 2
        counts = np.histogram2d(ndtri(margin[:, 1]), ndtri(margin[:, 0]), bins=[bins, bins])[0]
        return np.asarray(gaussian_filter(counts, 0.14 / step))
    grid = np.stack(np.meshgrid(scores, scores), axis=-1)
    return np.asarray(np.exp(margin.logpdf(ndtr(grid)) - 0.5 * (grid**2).sum(axis=-1)))
