"""The copulas of the multivariate normal and Student t distributions."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife._saved import saved
from deplife.copulas._families import evaluate
from deplife.copulas._families.copula import Copula, TailDependence, checked_dim

Labels: TypeAlias = Iterable[str] | None
_Family = TypeVar("_Family", bound="Elliptical")

MAX_DF = 1e10
_MOST_IN_WORDS = 6
_ROUNDING = 1e-10  # how far a computed correlation matrix may be from symmetric, or its diagonal from 1


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Elliptical(Copula):
    """What the Gaussian and Student t families share. `corr` is a float where all pairs share it."""

    corr: Any
    dim: int
    _df: float
    _cholesky: Floats

    _bounds: ClassVar[tuple[float, float]] = (-1.0, 1.0)

    def __init__(self, corr: ArrayLike, df: float, dim: int | None, labels: Labels = None) -> None:
        corr, own_labels = _unlabelled("corr", corr)
        checked, size = _checked_correlation(corr, dim)
        object.__setattr__(self, "labels", _checked_labels(own_labels, labels, size))
        object.__setattr__(self, "corr", checked)
        object.__setattr__(self, "dim", size)
        object.__setattr__(self, "_df", df)
        object.__setattr__(self, "_cholesky", _cholesky(self.matrix) if size > 2 else np.empty(0))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Elliptical) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.corr, self._df, self.dim, self.labels), self._origin()

    def __repr__(self) -> str:
        shared = np.ndim(self.corr) == 0
        corr = self.corr if shared or self.dim > 6 else self.corr.tolist()
        df = f", df={self._df!r}" if self._df else ""
        dim = f", dim={self.dim}" if shared and self.dim > 2 else ""
        labels = f", labels={self.labels!r}" if self.labels else ""
        return f"{type(self).__name__}(corr={corr!r}{df}{dim}{labels})"

    @property
    def matrix(self) -> Floats:
        """The dim × dim correlation matrix."""
        return checks.frozen(np.where(np.eye(self.dim, dtype=bool), 1.0, self.corr))

    def _transposed(self) -> "Elliptical":
        return _rebuild(type(self), self.corr, self._df, 2, self.labels[::-1]) if self.labels else self

    def _permuted(self, places: Sequence[int]) -> "Elliptical":
        corr = self.corr if np.ndim(self.corr) == 0 else self.corr[np.ix_(places, places)]
        labels = self.labels and [self.labels[k] for k in places]
        return _rebuild(type(self), corr, self._df, self.dim, labels)

    def _in_words(self, members: Sequence[str]) -> str:
        family = f"t with {self._df:.6g} degrees of freedom" if self._df else "Gaussian"
        if np.ndim(self.corr) == 0:
            return f"{family} for {', '.join(members)}, at a correlation of {self.corr:.4g}"
        pairs = {
            f"{members[i]} and {members[j]}": self.corr[i, j] for i, j in combinations(range(self.dim), 2)
        }
        if self.dim <= _MOST_IN_WORDS:
            return f"{family}, at correlations of " + ", ".join(f"{x:.4g} for {k}" for k, x in pairs.items())
        span = f"{min(pairs.values()):.4g} to {max(pairs.values()):.4g}"
        return f"{family} for {', '.join(members)}, at correlations from {span}"

    def _key(self) -> tuple[str, float, bytes, Labels]:
        return self.name, self._df, (self.matrix + 0.0).tobytes(), self.labels

    def _spec(self, flips: tuple[int, ...] = ()) -> core.copulas.Spec:
        theta = self.corr if np.ndim(self.corr) == 0 else self.corr[1, 0]
        return core.copulas.Spec(
            self.name, self.dim, theta=theta, df=self._df, cholesky=self._cholesky, flips=flips
        )

    def _cdf(self, u: ArrayLike, flips: tuple[int, ...]) -> Floats:
        if self.dim == 2:
            return super()._cdf(u, flips)
        points = evaluate.probabilities("u", evaluate.points(u, self.dim))
        signs = np.where(np.isin(np.arange(self.dim), flips), -1.0, 1.0)
        matrix = self.matrix * np.outer(signs, signs)
        values = [self._box(point, matrix) for point in points.reshape(-1, self.dim)]
        return np.array(values, dtype=np.float64).reshape(points.shape[:-1])

    def _box(self, point: Floats, matrix: Floats) -> float:
        """The cdf at one point. Coordinates at 1 drop out, which may leave an exact answer."""
        kept = point < 1
        point, matrix = point[kept], matrix[np.ix_(kept, kept)]
        if len(point) < 2 or point.min() == 0:
            return float(point.min(initial=1.0))
        if len(point) == 2:
            return float(_rebuild(type(self), matrix[0, 1], self._df, 2).cdf(point))
        return float(np.clip(self._integrate(point, matrix), 0.0, point.min()))

    @abstractmethod
    def _integrate(self, point: Floats, matrix: Floats) -> float:
        """SciPy's quasi-Monte Carlo integral, seeded so that a point always gets the same value."""

    def _measure(self, measure: str) -> Any:
        distinct, places = np.unique(self.corr, return_inverse=True)
        values = core.copulas.measure(measure, self.name, distinct, self._df)
        return checks.scalar_or_array(np.asarray(values[places]).reshape(np.shape(self.corr)))

    @classmethod
    def _bounds_for(cls, dim: int) -> tuple[float, float]:
        return (-1 / (dim - 1), 1.0)

    def _with_theta(self, theta: float) -> "Elliptical":
        return _rebuild(type(self), theta, self._df, self.dim, self.labels)

    def _theta_from_tau(self, taus: ArrayLike, *, sign: float = 1.0) -> Floats:
        values = checks.floats("tau", taus)
        checks.require("tau", values, np.abs(values) < 1, "a number strictly between -1 and 1")
        return core.copulas.invert("tau", self.name, sign * values, self._df)

    @classmethod
    def _invert(cls, measure: str, targets: ArrayLike, df: float, dim: int | None) -> Self:
        targets, labels = _unlabelled(measure, targets)
        values = checks.floats(measure, targets)
        diagonal = np.eye(len(values), values.shape[-1], dtype=bool) if values.ndim == 2 else np.False_
        valid = np.where(diagonal, np.abs(values - 1) <= _ROUNDING, np.abs(values) < 1)
        expected = "a number strictly between -1 and 1" + (
            ", or 1 on the diagonal" if values.ndim == 2 else ""
        )
        checks.require(measure, values, valid, expected)
        correlations = core.copulas.invert(measure, cls.name, np.where(diagonal, 0.0, values), df)
        return _rebuild(cls, np.where(diagonal, 1.0, correlations), df, dim, labels)


class Gaussian(Elliptical):
    """The copula of a multivariate normal distribution. It has no tail dependence.

    `corr` is a positive definite correlation matrix, or one number for every pair of `dim` coordinates.
    A DataFrame's labels are kept as `labels`, by which a portfolio matches the coordinates to its risks.

    >>> corr = pd.DataFrame([[1, 0.5], [0.5, 1]], index=["motor", "home"], columns=["motor", "home"])
    >>> copulas.Gaussian(corr)
    Gaussian(corr=0.5, labels=('motor', 'home'))
    """

    name = "gaussian"
    _parameters = ("corr",)

    def __init__(self, corr: ArrayLike, *, dim: int | None = None, labels: Labels = None) -> None:
        super().__init__(corr, 0.0, dim, labels)

    @classmethod
    def from_tau(cls, tau: ArrayLike, *, dim: int | None = None) -> Self:
        """The copula with this Kendall's tau, a number or a matrix."""
        return cls._invert("tau", tau, 0.0, dim)

    @classmethod
    def from_rho(cls, rho: ArrayLike, *, dim: int | None = None) -> Self:
        """The copula with this Spearman's rho, a number or a matrix."""
        return cls._invert("rho", rho, 0.0, dim)

    @property
    def tail_dependence(self) -> TailDependence:
        """None in either tail."""
        none = 0.0 if np.ndim(self.corr) == 0 else checks.frozen(np.eye(self.dim))
        return TailDependence(none, none)

    def _integrate(self, point: Floats, matrix: Floats) -> float:
        from scipy import stats

        normal = stats.multivariate_normal(cov=matrix, allow_singular=True, seed=0)
        return float(normal.cdf(stats.norm.ppf(point)))


class StudentT(Elliptical):
    """The copula of a multivariate t distribution with `df` ≥ 1, whole or not. Both tails cluster.

    `corr` is a positive definite correlation matrix, or one number for every pair of `dim` coordinates.
    A DataFrame's labels are kept as `labels`, as for `Gaussian`.

    >>> round(copulas.StudentT(0.5, df=4).tail_dependence.upper, 4)
    0.2532
    """

    name = "t"
    _parameters = ("corr", "df")

    def __init__(self, corr: ArrayLike, df: float, *, dim: int | None = None, labels: Labels = None) -> None:
        super().__init__(corr, _checked_df(df), dim, labels)

    @classmethod
    def from_tau(cls, tau: ArrayLike, df: float, *, dim: int | None = None) -> Self:
        """The copula with this Kendall's tau, a number or a matrix."""
        return cls._invert("tau", tau, _checked_df(df), dim)

    @classmethod
    def from_rho(cls, rho: ArrayLike, df: float, *, dim: int | None = None) -> Self:
        """The copula with this Spearman's rho, a number or a matrix."""
        return cls._invert("rho", rho, _checked_df(df), dim)

    @property
    def df(self) -> float:
        """The degrees of freedom."""
        return self._df

    @property
    def tail_dependence(self) -> TailDependence:
        """2 T(−√((df + 1)(1 − corr)/(1 + corr))) in both tails, where T has df + 1 degrees of freedom."""
        return TailDependence(self._tail(self.corr), self._tail(self.corr))

    @property
    def _opposite_tail(self) -> Any:
        return self._tail(-self.corr)

    def _tail(self, corr: Any) -> Any:
        from scipy.special import betainc

        return checks.scalar_or_array(np.asarray(betainc((self.df + 1) / 2, 0.5, (1 + corr) / 2)))

    def _integrate(self, point: Floats, matrix: Floats) -> float:
        from scipy import stats

        df: Any = self.df  # SciPy takes a real df, though its stubs ask for a whole one
        student = stats.multivariate_t(shape=matrix, df=df, allow_singular=True, seed=0)
        return float(student.cdf(stats.t.ppf(point, self.df), maxpts=50_000))


@saved
def _rebuild(
    family: type[_Family], corr: ArrayLike, df: float, dim: int | None, labels: Labels = None
) -> _Family:
    copula = object.__new__(family)
    Elliptical.__init__(copula, corr, df, dim, labels)
    return copula


def _unlabelled(name: str, table: Any) -> tuple[Any, Labels]:
    """A matrix with its rows in the order of its columns, and their labels unless they are 0, 1, …"""
    if not hasattr(table, "columns"):
        return table, None
    columns = list(getattr(table, "column_names", table.columns))
    rows = list(getattr(table, "index", columns))
    if rows == list(range(len(rows))):
        rows = columns
    if columns == list(range(len(columns))):
        columns = rows
    across, down = ([str(label) for label in side] for side in (columns, rows))
    if len(across) == len(down) and sorted(across) != sorted(down):
        raise InputError(f"the rows of {name} are {down} and its columns {across}; expected the same labels")
    values = checks.floats(name, table)
    if across != down and len(set(across)) == len(across) == len(down):
        values = values[[down.index(label) for label in across]]
    return values, None if columns == list(range(len(columns))) else across


def _checked_labels(own: Labels, given: Labels, dim: int) -> tuple[str, ...] | None:
    if given is None and own is None:
        return None
    listed = own if given is None else given
    labels = tuple(map(str, listed)) if isinstance(listed, Iterable) and not isinstance(listed, str) else ()
    if len(labels) != dim or len(set(labels)) != dim:
        raise InputError(f"the labels are {listed!r}; expected {dim} different names")
    if own is not None and tuple(own) != labels:
        raise InputError(f"labels is {given!r}, but corr has its own, {own!r}")
    return labels


def _checked_df(df: float) -> float:
    return checks.number("df", df, minimum=1, maximum=MAX_DF)


def _checked_correlation(corr: ArrayLike, dim: int | None) -> tuple[float | Floats, int]:
    values = checks.floats("corr", corr)
    if values.ndim == 0:
        size = checked_dim(2 if dim is None else dim)
        label = f"corr in {size} dimensions" if size > 2 else "corr"
        return checks.number(label, values, above=-1 / (size - 1), below=1), size
    if values.ndim != 2 or values.shape[0] != values.shape[1] or len(values) < 2:
        raise InputError(
            f"corr has shape {values.shape}; expected a number or a square matrix, 2 by 2 or more"
        )
    size = checked_dim(len(values))
    if dim is not None and dim != size:
        raise InputError(f"dim is {dim!r}, but corr is {size} by {size}")
    diagonal = np.eye(size, dtype=bool)
    checks.require("corr", values, ~diagonal | (np.abs(values - 1) <= _ROUNDING), "1 on the diagonal")
    checks.require("corr", values, diagonal | (np.abs(values) < 1), "a number strictly between -1 and 1")
    checks.require("corr", values, np.abs(values - values.T) <= _ROUNDING, "a symmetric matrix")
    matrix = np.where(diagonal, 1.0, (values + values.T) / 2)
    return (float(matrix[0, 1]) if size == 2 else checks.frozen(matrix)), size


def _cholesky(matrix: Floats) -> Floats:
    try:
        return checks.frozen(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        raise InputError(
            "corr is not a positive definite correlation matrix: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}; expected all to be above 0"
        ) from None
