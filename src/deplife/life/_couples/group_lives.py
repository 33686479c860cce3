"""The chances that so many of a group live, and draws of their lifetimes."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from deplife import copulas
from deplife._base.checks import Floats, Indices
from deplife._base.chunks import chunks
from deplife._base.errors import InputError
from deplife._base.lazy import special
from deplife.copulas import Copula
from deplife.life._mortality.laws import MortalityLaw
from deplife.life._mortality.tables import GenerationalTable, Table
from deplife.life._valuation import policies
from deplife.life._valuation.engine import Engine

_POINTS_AT_ONCE = 1 << 18
_WORST_ROUNDING = 1e-5
_LOG_POINTS = 18
_FEWEST_POINTS = 4_000
_MOST_VAIN_DRAWS = 50_000_000
_LONGEST = 512.0


class Lives:
    """Groups of lives at issue. The last axis of `ages` is the lives, and the one before it the groups.

    A level is a life's chance of surviving from the anchor, and `at_issue` is that chance at issue.
    """

    def __init__(self, laws: Sequence[MortalityLaw], copula: Copula, anchor: str, ages: Floats) -> None:
        self._laws, self._copula, self.ages = laws, copula, ages
        self.at_issue = np.ones_like(ages)
        for k, law in enumerate(laws):
            law.survival(ages[:, k], 0)  # refuses an age that the law does not cover
            if anchor == "birth":
                self.at_issue[:, k] = _survival_to(law, ages[:, k])
        self.require_possible(self.at_issue.min(axis=1) > 0)

    def levels(self, times: Floats) -> Floats:
        """By group, time and life."""
        own = [law.survival(self.ages[:, k, None], times) for k, law in enumerate(self._laws)]
        return np.asarray(np.stack(own, axis=-1) * self.at_issue[:, None])

    def require_possible(self, possible: Any) -> None:
        if not np.all(possible):
            ages = ", ".join(f"{age:g}" for age in self.ages[np.argmin(possible)])
            raise InputError(
                f"the ages are {ages}; the model makes it too unlikely that all of these lives are alive "
                'for their values to be found. Try anchor="issue"'
            )

    def least_chance(self) -> float:
        """The least chance that all live to issue by which the cdf's errors can be divided."""
        if not has_exact_cdf(self._copula):
            return 1e-4
        return float(2 ** np.count_nonzero(~_unreflected(self._copula)[1]) - 1) * 1e-16 / _WORST_ROUNDING

    def at_least(self, count: int, times: Floats) -> Floats:
        """The chance that `count` or more live at each of the rising `times`, by group and time."""
        levels = self.levels(times)
        if not has_exact_cdf(self._copula):
            return np.stack([self._by_points(count, group, own) for group, own in enumerate(levels)])
        everyone = self._copula.survival().cdf(self.at_issue)
        base, flipped = _unreflected(self._copula)
        self.require_possible(everyone > self.least_chance())
        pairs = np.stack(np.broadcast_arrays(levels, self.at_issue[:, None]), axis=-1)
        pairs, chances = pairs.reshape(-1, base.dim, 2), np.empty(levels.shape[:2])
        for rows in chunks(len(pairs), max(_POINTS_AT_ONCE // 3**base.dim, 1)):
            chances.reshape(-1)[rows] = _by_differences(base, flipped, pairs[rows], count)
        # Rounding must not outlive the lives, since negative interest would magnify it.
        most = np.sort(levels, axis=-1)[..., : base.dim - count + 1].sum(axis=-1)
        return np.asarray(np.clip(chances, 0, np.minimum(most, everyone[:, None])) / everyone[:, None])

    def _by_points(self, count: int, group: int, levels: Floats) -> Floats:
        points, weights = _points_alive(self._copula, self.at_issue[group])
        self.require_possible((np.arange(len(self.ages)) != group) | (len(points) >= _FEWEST_POINTS))
        lived = [np.searchsorted(-own, -at) for own, at in zip(levels.T, points.T, strict=True)]
        ended = np.bincount(np.sort(lived, axis=0)[-count], weights, minlength=len(levels) + 1)
        return np.asarray(np.cumsum(ended[::-1])[::-1][1:] / weights.sum())

    def sample(self, groups: Indices, generator: np.random.Generator) -> Floats:
        """Remaining lifetimes for each of `groups`. Draws in which somebody died before issue are redrawn."""
        shares = np.empty((len(groups), len(self._laws)))
        pending, vain, joined = np.arange(len(groups)), 0, self._copula.survival()
        tries = 1
        while pending.size:
            drawn = joined.sample(tries * pending.size, rng=generator).reshape(tries, pending.size, -1)
            drawn /= self.at_issue[groups[pending]]
            alive = np.asarray((drawn < 1).all(axis=-1))
            found = np.flatnonzero(alive.any(axis=0))
            shares[pending[found]] = drawn[alive[:, found].argmax(axis=0), found]
            vain = 0 if found.size else vain + alive.size
            self.require_possible(
                (np.arange(len(self.ages)) != groups[pending[0]]) | (vain < _MOST_VAIN_DRAWS)
            )
            pending = np.delete(pending, found)
            tries = min(2 * tries, _POINTS_AT_ONCE // max(pending.size, 1) + 1)
        ages = self.ages[groups]
        return np.column_stack([_time_to(law, ages[:, k], shares[:, k]) for k, law in enumerate(self._laws)])


def has_exact_cdf(copula: Copula) -> bool:
    exact = copulas.Archimedean | copulas.Nested | copulas.Independence | copulas.Comonotonic
    base = copula.base if isinstance(copula, copulas.Reflected) else copula
    if isinstance(base, copulas.Blocks):
        return all(part is None or has_exact_cdf(part) for part in base.copulas)
    return base.dim == 2 or isinstance(base, exact)


def _survival_to(law: MortalityLaw, ages: Floats) -> Floats:
    """From birth, or from a table's first age."""
    if not isinstance(law, Table):
        return np.asarray(law._with_shift(0.0).survival(0, ages + law.shift))
    table, ages = law._with_shift(0.0), ages + law.shift
    history: Table = table._ultimate  # the years before the last birthday are not select
    if isinstance(table, GenerationalTable):
        history = table._replaced(base=history)
    birthday = np.minimum(np.floor(ages + 1e-9), ages)
    first, chance = np.minimum(table._ultimate.ages[0], birthday), np.ones_like(ages)
    for own, start, end in ((history, first, birthday), (table, birthday, ages)):
        rows = end > start
        life = policies.lives(start[rows], None) | {
            "valued_at": (ages - start)[rows],
            "t": (end - start)[rows],
        }
        chance[rows] *= Engine((own,)).alive(life)[..., 1]
    return chance


def _unreflected(copula: Copula) -> tuple[Copula, Any]:
    """A copula whose cdf subtracts nothing, and the axes on which it joins survival functions."""
    if copula.dim == 2 or isinstance(copula, copulas.Independence | copulas.Comonotonic):
        return copula.survival(), np.ones(copula.dim, bool)
    if isinstance(copula, copulas.Blocks):
        parts = [(None, np.ones(1, bool)) if part is None else _unreflected(part) for part in copula.copulas]
        return copulas.Blocks(base for base, _ in parts), np.concatenate([axes for _, axes in parts])
    base, axes = (copula.base, copula.axes) if isinstance(copula, copulas.Reflected) else (copula, ())
    return base, np.isin(np.arange(copula.dim), axes)


def _by_differences(base: Copula, flipped: Any, pairs: Floats, count: int) -> Floats:
    """The chance that all live to issue and `count` or more to a time, from each life's levels at both.

    Along each axis, differences of the cdf give the chances that the life is alive, and that it has died.
    """
    n, dim, _ = pairs.shape
    edges = []
    for axis in range(dim):
        own = pairs[:, axis, : 1 if count == dim else 2]
        edges.append(own if flipped[axis] else np.column_stack([np.ones(n), 1 - own]))
    grid = np.empty((n, *(edge.shape[1] for edge in edges), dim))
    for axis, edge in enumerate(edges):
        grid[..., axis] = edge.reshape(n, *(-1 if k == axis else 1 for k in range(dim)))
    chances = base.cdf(grid)
    for axis in range(dim):
        chances = (
            np.diff(chances, axis=axis + 1, prepend=0) if flipped[axis] else -np.diff(chances, axis=axis + 1)
        )
    deaths = np.indices(chances.shape[1:]).sum(axis=0).ravel()
    return np.asarray(chances.reshape(n, -1) @ (deaths <= dim - count))


@lru_cache(maxsize=2)
def _even_points(dim: int) -> Floats:
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(dim, seed=1).random_base2(_LOG_POINTS) + 2.0**-31)


def _points_alive(copula: Copula, at_issue: Floats) -> tuple[Floats, Floats]:
    """Evenly spread levels at death, given that all live to issue, with their weights."""
    dim = copula.dim
    if not isinstance(copula, copulas.Gaussian | copulas.StudentT):
        points = 1 - copula.inverse_rosenblatt(_even_points(dim))
        points = points[(points < at_issue).all(axis=1)]
        return points, np.ones(len(points))
    # Each normal in turn is drawn below its limit, and the point is weighted by the chance of that.
    even, df = _even_points(dim + 1), getattr(copula, "df", None)
    scale = 1.0 if df is None else np.sqrt(_chi_square(df, dim + 1) / df)
    limits = special.ndtri(at_issue) if df is None else special.stdtrit(df, np.minimum(at_issue, 1 - 1e-16))
    factor = np.linalg.cholesky(np.sin(np.pi / 2 * np.where(np.eye(dim), 1.0, copula.tau)))
    normals, weights = np.empty((dim, len(even))), np.ones(len(even))
    for k in range(dim):
        chance = special.ndtr((limits[k] * scale - factor[k, :k] @ normals[:k]) / factor[k, k])
        normals[k], weights = special.ndtri(np.maximum(even[:, k] * chance, 1e-300)), weights * chance
    scores = (factor @ normals / scale).T
    points = special.ndtr(scores) if df is None else special.stdtr(df, scores)
    telling = weights.sum() ** 2 >= _FEWEST_POINTS * (weights @ weights) > 0
    return (points, weights) if telling else (points[:0], weights[:0])


@lru_cache(maxsize=2)
def _chi_square(df: float, dim: int) -> Floats:
    return np.asarray(special.chdtri(df, _even_points(dim)[:, -1]))


def _time_to(law: MortalityLaw, ages: Floats, shares: Floats) -> Floats:
    """The time at which survival falls to each share: by halving to a week, and then by chords."""
    early, late = np.zeros_like(ages), np.full_like(ages, _LONGEST)
    above, below = np.ones_like(ages), np.zeros_like(ages)
    time = late / 2
    for step in range(18):
        reached = law.survival(ages, time)
        sooner = reached <= shares
        early, above = np.where(sooner, early, time), np.where(sooner, above, reached)
        late, below = np.where(sooner, time, late), np.where(sooner, reached, below)
        time = early + (late - early) * (0.5 if step < 14 else (above - shares) / (above - below))
    return time
