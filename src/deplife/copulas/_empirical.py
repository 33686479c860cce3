"""Ranks, the empirical copula, and measures of dependence in a sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._base import checks
from deplife._base.checks import Floats, Rng
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife.copulas._families.copula import Copula

Sample: TypeAlias = ArrayLike | Mapping[str, ArrayLike]

MAX_COLUMNS = 1000
_HEAVY_TIES = 0.06  # the chance that two rows tie: one value in a quarter of them, or 16 values in all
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


def _header(x: Any, axis: Any) -> str:
    headers = list(x if isinstance(x, Mapping) else getattr(x, "columns", ()))
    return f", the column {headers[axis]!r}," if headers and isinstance(headers[axis], str) else ""


def _check_complete(name: str, x: Sample, table: Floats) -> None:
    if np.isnan(table).any():
        place = np.argwhere(np.isnan(table))[0]
        header = _header(x, place[1]) if table.ndim == 2 else ""
        raise InputError(
            f"{name}[{', '.join(map(str, place))}]{header} is nan; "
            "expected a number; drop incomplete rows first"
        )


def checked_flags(censored: Any, shape: tuple[int, ...], like: str) -> NDArray[np.bool_]:
    flags = _array("censored", censored)
    if flags.shape != shape:
        raise InputError(f"censored has shape {flags.shape}; expected that of {like}, {shape}")
    checks.require("censored", flags, (flags == 0) | (flags == 1), "true or false")
    for axis in np.flatnonzero(flags.reshape(len(flags), -1).all(axis=0)):
        raise InputError(f"every value of {like}[:, {axis}] is censored, so its margin cannot be fitted")
    return np.asarray(flags == 1)


def observations(name: str, x: Sample, *, fewest: int = 2, most_columns: int = MAX_COLUMNS) -> Floats:
    """A table with a row for each observation, no gaps, and no constant column."""
    table = _array(name, x)
    if table.ndim != 2 or not 2 <= table.shape[1] <= most_columns or len(table) < fewest:
        raise InputError(
            f"{name} has shape {table.shape}; expected a row for each of at least {fewest} observations, "
            f"and from 2 to {most_columns:,} columns"
        )
    _check_complete(name, x, table)
    for axis in np.flatnonzero(table[0] == table[-1]):
        if (table[:, axis] == table[0, axis]).all():
            raise InputError(
                f"{name}[:, {axis}]{_header(x, axis)} is constant, so it has no dependence to measure"
            )
    return table


def _columns(x: Sample) -> Floats:
    table = _array("x", x)
    if table.ndim not in (1, 2) or table.size == 0:
        raise InputError(f"x has shape {table.shape}; expected a row for each observation")
    _check_complete("x", x, table)
    return table


def pseudo_obs(
    x: Sample, *, ties: str = "average", rng: Rng = None, censored: ArrayLike | None = None
) -> Floats:
    """The ranks within each column, over n + 1: the data with its margins taken out.

    Tied values get their `"average"`, `"min"` or `"max"` rank, or are put in `"random"` order (from
    `rng`), or in the order in which they come `"first"`. `censored` has the shape of `x`, and is true where
    the real value is only known to be larger. Such a column is ranked by its Kaplan–Meier estimate.

    >>> copulas.pseudo_obs([10, 40, 20, 20])
    array([0.2, 0.8, 0.5, 0.5])
    >>> copulas.pseudo_obs([10, 40, 20, 30], censored=[False, False, True, False])
    array([0.2 , 0.75, 0.3 , 0.45])
    """
    method = _TIES[checks.choice("ties", ties, _TIES)]
    table = _columns(x)
    columns = table.reshape(len(table), -1)
    flags = None if censored is None else checked_flags(censored, table.shape, "x").reshape(columns.shape)
    generator = np.random.default_rng(checks.seed(rng)) if ties == "random" else None
    ranks = np.empty(columns.shape)
    for axis, column in enumerate(columns.T):
        rows = slice(None) if generator is None else generator.permutation(len(column))
        if flags is not None and flags[:, axis].any():
            ranks[rows, axis] = _censored_ranks(column[rows], flags[rows, axis], method)
        else:
            ranks[rows, axis] = _ranks(column[rows], method)
    ranks /= len(table) + 1
    return ranks.reshape(table.shape)


def _ranks(column: Floats, ties: str) -> Floats:
    """As SciPy's `rankdata`, whose module takes longer to import than most fits take."""
    n, order = len(column), np.argsort(column, kind="stable" if ties == "ordinal" else None)
    ranks = np.empty(n)
    if ties == "ordinal":
        ranks[order] = np.arange(1, n + 1)
        return ranks
    values = column[order]
    ends = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))
    lowest, highest = ends[:-1] + 1, ends[1:]
    ranks[order] = np.repeat({"min": lowest, "max": highest}.get(ties, (lowest + highest) / 2), np.diff(ends))
    return ranks


def _censored_ranks(column: Floats, censored: NDArray[np.bool_], ties: str) -> Floats:
    """Where values are equal, the censored are taken to be the larger."""
    n, order = len(column), np.lexsort((censored, column))
    values, seen = column[order], ~censored[order]
    steps = n * (1 - np.concatenate([[1.0], np.cumprod(1 - seen / np.arange(n, 0, -1))]))
    before, after = steps[:-1], steps[1:]
    if ties != "ordinal":
        before, after = (steps[np.searchsorted(values, values, side)] for side in ("left", "right"))
    own = {"min": before + 1, "max": after}.get(ties, (before + after + 1) / 2)
    ranks = np.empty(n)
    ranks[order] = np.where(seen, own, after + 0.5)
    return ranks


def pseudo_intervals(x: Sample) -> tuple[Floats, Floats]:
    """For tied data, the ends of each value's interval: the shares of its column below it, and not above.

    A column with no ties gets its pseudo-observations at both ends. `fit` takes them as `lower` and `u`.

    >>> copulas.pseudo_intervals([10, 40, 20, 20])
    (array([0.  , 0.75, 0.25, 0.25]), array([0.25, 1.  , 0.75, 0.75]))
    """
    table = _columns(x)
    n, columns = len(table), table.reshape(len(table), -1)
    lower, upper = np.empty(columns.shape), np.empty(columns.shape)
    for axis, column in enumerate(columns.T):
        _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        reached = np.cumsum(counts)
        ends = (reached / (n + 1),) * 2 if len(counts) == n else ((reached - counts) / n, reached / n)
        lower[:, axis], upper[:, axis] = ends[0][places], ends[1][places]
    return lower.reshape(table.shape), upper.reshape(table.shape)


def heavy_tie(column: Floats) -> str:
    """Words for a column's commonest value, if its ties are enough to bias a fit to ranks; else nothing."""
    values, counts = np.unique(column, return_counts=True)
    if counts.max() <= 5 or counts @ (counts - 1.0) <= _HEAVY_TIES * len(column) ** 2:
        return ""
    commonest, share = values[counts.argmax()], counts.max() / len(column)
    return f"is {commonest:g} in {share:.0%} of the rows, and so many ties bias a fit to ranks"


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
    """Kendall's tau (tau-b, where there are ties): a number for two columns, else a matrix.

    >>> round(copulas.sample_tau([[1, 1], [2, 3], [3, 2], [4, 9]]), 4)
    0.6667
    """
    return _rank_measure(x, "tau")


def sample_rho(x: Sample) -> Any:
    """Spearman's rho: a number for two columns, else a matrix.

    >>> round(copulas.sample_rho([[1, 1], [2, 3], [3, 2], [4, 9]]), 4)
    0.8
    """
    return _rank_measure(x, "rho")


def sample_correlation(x: Sample) -> Any:
    """Linear correlation, which depends on the margins too: a number for two columns, else a matrix.

    >>> round(copulas.sample_correlation([[1, 1], [2, 3], [3, 2], [4, 9]]), 4)
    0.8262
    """
    table = observations("x", x)
    checks.require("x", table, np.isfinite(table), "a finite number")
    matrix = np.corrcoef(table / np.abs(table).max(axis=0), rowvar=False)
    return float(matrix[0, 1]) if len(matrix) == 2 else matrix


def tail_concentration(source: Sample | Copula, levels: ArrayLike) -> Any:
    """The chance that every coordinate is in the tail beyond a level, given that one is.

    That is the lower tail for levels up to 1/2 and the upper tail above. `source` is a copula, or data,
    which is ranked first. Towards 0 and 1 the values approach the coefficients of tail dependence.

    >>> copulas.tail_concentration(copulas.Gumbel(2), [0.01, 0.99]).round(3)
    array([0.148, 0.589])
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
    """The distribution of a sample's pseudo-observations, `u`. `ties` and `rng` are as in `pseudo_obs`.

    >>> copulas.EmpiricalCopula([[1, 1], [2, 3], [3, 2], [4, 9]]).cdf([0.5, 0.7])
    0.5
    """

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
