"""Ranks, the empirical copula, and measures of dependence in a sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats, Rng
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife.copulas._families.copula import Copula

Sample: TypeAlias = ArrayLike | Mapping[str, ArrayLike]

MAX_COLUMNS = 1000
_TIES = {"average": "average", "random": "ordinal", "first": "ordinal", "min": "min", "max": "max"}


def _array(name: str, x: Sample) -> Floats:
    if not isinstance(x, Mapping):
        try:
            return checks.floats(name, x)
        except InputError:
            for key, column in x.items() if hasattr(x, "columns") and hasattr(x, "items") else ():
                checks.floats(f"{name}[{key!r}]", column)  # names the column at fault
            raise
    columns = [checks.floats(f"{name}[{key!r}]", column) for key, column in x.items()]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
        raise InputError(f"the columns of {name} must be flat and of one length")
    return np.column_stack(columns)


def observations(name: str, x: Sample, *, fewest: int = 2, most_columns: int = MAX_COLUMNS) -> Floats:
    """A table with a row for each observation, no gaps, and no constant column."""
    table = _array(name, x)
    if table.ndim != 2 or not 2 <= table.shape[1] <= most_columns or len(table) < fewest:
        raise InputError(
            f"{name} has shape {table.shape}; expected a row for each of at least {fewest} observations, "
            f"and from 2 to {most_columns:,} columns"
        )
    checks.require(name, table, ~np.isnan(table), "a number; drop incomplete rows first")
    for axis in np.flatnonzero(table[0] == table[-1]):
        if (table[:, axis] == table[0, axis]).all():
            raise InputError(f"{name}[:, {axis}] is constant, so it has no dependence to measure")
    return table


def pseudo_obs(x: Sample, *, ties: str = "average", rng: Rng = None) -> Floats:
    """The ranks within each column, over n + 1: the data with its margins taken out.

    Tied values get their `"average"`, `"min"` or `"max"` rank, or are put in `"random"` order (from
    `rng`), or in the order in which they come `"first"`.
    """
    from scipy.stats import rankdata

    method: Any = _TIES[checks.choice("ties", ties, _TIES)]
    table = _array("x", x)
    if table.ndim not in (1, 2) or table.size == 0:
        raise InputError(f"x has shape {table.shape}; expected a row for each observation")
    checks.require("x", table, ~np.isnan(table), "a number; drop incomplete rows first")
    generator = np.random.default_rng(checks.seed(rng)) if ties == "random" else None
    columns = table.reshape(len(table), -1)
    ranks = np.empty(columns.shape)
    for axis, column in enumerate(columns.T):
        rows = slice(None) if generator is None else generator.permutation(len(column))
        ranks[rows, axis] = rankdata(column[rows], method)
    ranks /= len(table) + 1
    return ranks.reshape(table.shape)


def pair_measures(u: Floats, method: str) -> Floats:
    """Tau or rho of each pair of columns of points in the unit cube, in the order of `numpy.triu_indices`."""
    return np.array(core.copula_fit.pair_measures(u, core.copula_fit.Method.__members__[method]))


def square(pairs: Floats, dim: int) -> Floats:
    """The symmetric matrix with these values above a unit diagonal."""
    matrix = np.eye(dim)
    first, second = np.triu_indices(dim, 1)
    matrix[first, second] = matrix[second, first] = pairs
    return matrix


def _rank_measure(x: Sample, method: str) -> Any:
    u = pseudo_obs(observations("x", x))
    pairs = pair_measures(u, method)
    return float(pairs[0]) if pairs.size == 1 else square(pairs, u.shape[1])


def sample_tau(x: Sample) -> Any:
    """Kendall's tau (tau-b, where there are ties): a number for two columns, else a matrix."""
    return _rank_measure(x, "tau")


def sample_rho(x: Sample) -> Any:
    """Spearman's rho: a number for two columns, else a matrix."""
    return _rank_measure(x, "rho")


def sample_correlation(x: Sample) -> Any:
    """Linear correlation, which depends on the margins too: a number for two columns, else a matrix."""
    table = observations("x", x)
    checks.require("x", table, np.isfinite(table), "a finite number")
    matrix = np.corrcoef(table / np.abs(table).max(axis=0), rowvar=False)
    return float(matrix[0, 1]) if len(matrix) == 2 else matrix


def tail_concentration(source: Sample | Copula, levels: ArrayLike) -> Any:
    """The chance that every coordinate is in the tail beyond a level, given that one is.

    That is the lower tail for levels up to 1/2 and the upper tail above. `source` is a copula, or data,
    which is ranked first. Towards 0 and 1 the values approach the coefficients of tail dependence.
    """
    level = checks.floats("levels", levels)
    checks.require("levels", level, (level > 0) & (level < 1), "a level between 0 and 1")
    flat = level.ravel()
    width = np.minimum(flat, 1 - flat)
    if isinstance(source, Copula):
        corners = np.repeat(width[:, None], source.dim, axis=1)
        lower, upper = source.cdf(corners), source.survival().cdf(corners)
    else:
        u = pseudo_obs(observations("source", source))
        lower = np.searchsorted(np.sort(u.max(axis=1)), flat, side="right") / len(u)
        upper = 1 - np.searchsorted(np.sort(u.min(axis=1)), flat, side="right") / len(u)
    return checks.scalar_or_array((np.where(flat <= 0.5, lower, upper) / width).reshape(level.shape))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class EmpiricalCopula:
    """The distribution of a sample's pseudo-observations, `u`. `ties` and `rng` are as in `pseudo_obs`."""

    u: Floats

    def __init__(self, x: Sample, *, ties: str = "average", rng: Rng = None) -> None:
        object.__setattr__(self, "u", checks.frozen(pseudo_obs(observations("x", x), ties=ties, rng=rng)))

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return int(self.u.shape[1])

    def cdf(self, u: ArrayLike) -> Any:
        """The share of the sample that is nowhere above each point. The last axis holds the coordinates."""
        points = checks.floats("u", u)
        if points.shape[-1:] != (self.dim,):
            raise InputError(f"u has shape {points.shape}; expected {self.dim} coordinates on its last axis")
        checks.require("u", points, (points >= 0) & (points <= 1), "a probability from 0 to 1")
        values = core.copula_fit.empirical_cdf(self.u, points.reshape(-1, self.dim))
        return checks.scalar_or_array(values.reshape(points.shape[:-1]))

    def __repr__(self) -> str:
        return f"EmpiricalCopula(n={len(self.u)}, dim={self.dim})"
