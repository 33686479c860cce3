"""What every copula can do, and its reflections."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._base import checks
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife._saved import saved
from deplife.copulas._families import evaluate

MAX_DIM = 1_000


@saved
class TailDependence(NamedTuple):
    """The limits of P(V < t | U < t) and P(V > 1 − t | U > 1 − t) as t falls to 0."""

    lower: Any
    upper: Any


class Copula(ABC):
    """A joint distribution with uniform margins.

    Points are arrays of shape (..., dim), and one point gives a float. Measures of dependence are
    floats where all pairs of coordinates share them, and dim × dim matrices otherwise.

    >>> copula = copulas.Clayton(2)
    >>> copula.tau, round(copula.cdf([0.3, 0.6]), 4), copula.sample(5, rng=1).shape
    (0.5, 0.2785, (5, 2))
    """

    name: ClassVar[str]
    dim: int
    # The names of the coordinates, where a correlation matrix came with them.
    labels: ClassVar[tuple[str, ...] | None] = None
    # The file that it was read from, and that file's names for the coordinates. Equality ignores both.
    _file: ClassVar[str] = ""
    _columns: ClassVar[tuple[str, ...]] = ()

    # The names of the arguments that make a member of the family, which are its attributes too.
    _parameters: ClassVar[tuple[str, ...]] = ()
    # The range of the family's one parameter in two dimensions, or None where there is no parameter.
    _bounds: ClassVar[tuple[float, float] | None] = None

    def cdf(self, u: ArrayLike) -> Any:
        """The distribution function."""
        return checks.scalar_or_array(self._cdf(u, ()))

    def logpdf(self, u: ArrayLike) -> Any:
        """The logarithm of the density."""
        return checks.scalar_or_array(evaluate.at_points(self._spec(), "logpdf", u))

    def pdf(self, u: ArrayLike) -> Any:
        """The density."""
        return checks.scalar_or_array(evaluate.at_points(self._spec(), "pdf", u))

    def sample(self, n: int, *, rng: Rng = None, progress: Progress | None = None) -> Floats:
        """An (n, dim) sample, strictly inside (0, 1), that does not depend on the number of threads."""
        return evaluate.sample(self._spec(), n, rng, progress)

    def conditional_cdf(self, value: ArrayLike, given: ArrayLike, *, given_axis: int = 0) -> Any:
        """P(V ≤ value | U = given), in two dimensions. With `given_axis=1`, U and V change places."""
        return evaluate.conditional(self._bivariate(), "value", value, given, given_axis, inverse=False)

    def conditional_ppf(self, level: ArrayLike, given: ArrayLike, *, given_axis: int = 0) -> Any:
        """The value at which `conditional_cdf` equals `level`."""
        return evaluate.conditional(self._bivariate(), "level", level, given, given_axis, inverse=True)

    def rosenblatt(self, u: ArrayLike) -> Floats:
        """Each coordinate's distribution function given those before it: independent, if `u` fits."""
        return evaluate.at_points(self._spec(), "rosenblatt", u)

    def inverse_rosenblatt(self, u: ArrayLike) -> Floats:
        """Turn independent uniforms, such as quasi-random points, into points from this copula."""
        return evaluate.at_points(self._spec(), "inverse_rosenblatt", u)

    @property
    def tau(self) -> Any:
        """Kendall's tau."""
        return self._measure("tau")

    @property
    def rho(self) -> Any:
        """Spearman's rho."""
        return self._measure("rho")

    @property
    @abstractmethod
    def tail_dependence(self) -> TailDependence:
        """The lower and upper coefficients of tail dependence."""

    def survival(self) -> "Copula":
        """The copula of 1 − U: every coordinate reflected, so that the tails change places."""
        return self.flip(range(self.dim))

    def flip(self, axes: int | Iterable[int]) -> "Copula":
        """The copula with the given coordinates, counted from 0, replaced by their complements."""
        chosen = checked_axes(axes, self.dim)
        return Reflected(self, chosen) if chosen else self

    @abstractmethod
    def _spec(self, flips: tuple[int, ...] = ()) -> core.copulas.Spec:
        """The description that C++ reads, with these axes flipped."""

    def _bivariate(self) -> core.copulas.Bivariate:
        if self.dim != 2:
            raise InputError(f"the copula has {self.dim} dimensions; expected one of two dimensions")
        return self._spec().bivariate()

    def _transposed(self) -> "Copula":
        """A pair of one family, with its coordinates exchanged."""
        return self

    def _permuted(self, places: Sequence[int]) -> "Copula | None":
        """The copula whose coordinate k is this one's `places[k]`; None if the family has no such member."""
        return self._transposed() if list(places) == [1, 0] else self

    def _saved_as(self, file: str, columns: Iterable[str]) -> Self:
        if not file:
            return self
        twin = copy.copy(self)
        vars(twin).update(_file=file, _columns=tuple(columns))
        return twin

    def _origin(self) -> dict[str, Any] | None:
        """What a pickle holds besides the parameters."""
        return {"_file": self._file, "_columns": self._columns} if self._file else None

    def _in_words(self, members: Sequence[str]) -> str:
        return f"{self!r} for {', '.join(members)}"

    def _cdf(self, u: ArrayLike, flips: tuple[int, ...]) -> Floats:
        return evaluate.at_points(self._spec(flips), "cdf", u)

    def _measure(self, measure: str) -> Any:
        spec = self._spec()
        return core.copulas.measure(measure, spec.family, np.array(spec.theta), spec.df).item()

    @property
    def _opposite_tail(self) -> Any:
        """The tail dependence of one coordinate's small values on another's large ones."""
        return 0.0

    @classmethod
    def _bounds_for(cls, dim: int) -> tuple[float, float] | None:
        return cls._bounds

    @property
    def _theta(self) -> float:
        return self._spec().theta

    def _with_theta(self, theta: float) -> "Copula":
        """The same family, dimension and reflection, with another parameter."""
        raise InputError(f"{self!r} has no single parameter to set")

    def _theta_from_tau(self, taus: ArrayLike, *, sign: float = 1.0) -> Floats:
        """The parameters that give these taus. `sign` is −1 for a copula with one axis flipped."""
        raise InputError(f"{self!r} has no single parameter to set from Kendall's tau")


@dataclass(frozen=True, repr=False)
class Reflected(Copula):
    """`base` with the coordinates in `axes` replaced by their complements; see `flip` and `survival`.

    >>> opposed = copulas.Gumbel(2).flip(1)
    >>> opposed.base, opposed.axes, opposed.tau
    (Gumbel(theta=2.0), (1,), -0.5)
    """

    base: Copula
    axes: tuple[int, ...]

    def __post_init__(self) -> None:
        if not isinstance(self.base, Copula):
            raise InputError(f"base is {self.base!r}; expected a copula")
        if type(self.base).flip not in (Copula.flip, Reflected.flip):
            raise InputError(
                f"base is a {type(self.base).__name__}, which reflects its own parts; use its flip"
            )
        base: Copula = self.base
        axes = set(checked_axes(self.axes, self.base.dim))
        if isinstance(self.base, Reflected):
            base, axes = self.base.base, axes ^ set(self.base.axes)
        object.__setattr__(self, "base", base)
        object.__setattr__(self, "axes", tuple(sorted(axes)))
        for inherited in ("dim", "name", "labels", "_bounds", "_file", "_columns"):
            object.__setattr__(self, inherited, getattr(base, inherited))

    def __repr__(self) -> str:
        suffix = "survival()" if len(self.axes) == self.dim else f"flip({list(self.axes)})"
        return f"{self.base!r}.{suffix}"

    @property
    def theta(self) -> float:
        """The parameter of an Archimedean `base`."""
        return float(getattr(self.base, "theta"))  # noqa: B009

    @property
    def tail_dependence(self) -> TailDependence:
        """The lower and upper coefficients of tail dependence."""
        (lower, upper), opposite = self.base.tail_dependence, self.base._opposite_tail
        flipped = self._flipped()
        mixed, both = np.not_equal.outer(flipped, flipped), np.logical_and.outer(flipped, flipped)
        tails = [np.select([mixed, both], [opposite, b], a) for a, b in ((lower, upper), (upper, lower))]
        for tail in tails:
            np.fill_diagonal(tail, 1.0)
        return TailDependence(*(self._shaped_like(lower, tail) for tail in tails))

    def flip(self, axes: int | Iterable[int]) -> Copula:
        """The copula with the given coordinates, counted from 0, replaced by their complements."""
        return self.base.flip(set(self.axes) ^ set(checked_axes(axes, self.dim)))

    def _flipped(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(self.dim), self.axes)

    def _shaped_like(self, base_value: Any, matrix: Floats) -> Any:
        shared = np.ndim(base_value) == 0 and (self.dim == 2 or len(self.axes) in (0, self.dim))
        return float(matrix[0, 1]) if shared else matrix

    def _spec(self, flips: tuple[int, ...] = ()) -> core.copulas.Spec:
        return self.base._spec(tuple(set(self.axes) ^ set(flips)))

    def _transposed(self) -> Copula:
        return self.base._transposed().flip([1 - axis for axis in self.axes])

    def _permuted(self, places: Sequence[int]) -> Copula | None:
        base = self.base._permuted(places)
        return base and base.flip([places.index(axis) for axis in self.axes])

    def _saved_as(self, file: str, columns: Iterable[str]) -> Self:
        return type(self)(self.base._saved_as(file, columns), self.axes)

    def _in_words(self, members: Sequence[str]) -> str:
        flipped = "all" if len(self.axes) == self.dim else ", ".join(members[k] for k in self.axes)
        return f"{self.base._in_words(members)}, with {flipped} reflected"

    def _cdf(self, u: ArrayLike, flips: tuple[int, ...]) -> Floats:
        return self.base._cdf(u, tuple(set(self.axes) ^ set(flips)))

    def _measure(self, measure: str) -> Any:
        value, signs = self.base._measure(measure), np.where(self._flipped(), -1.0, 1.0)
        matrix = value * np.outer(signs, signs) + 0.0
        np.fill_diagonal(matrix, 1.0)
        return self._shaped_like(value, matrix)

    def _with_theta(self, theta: float) -> Copula:
        return self.base._with_theta(theta).flip(self.axes)

    def _theta_from_tau(self, taus: ArrayLike, *, sign: float = 1.0) -> Floats:
        opposed = (0 in self.axes) != (1 in self.axes)
        return self.base._theta_from_tau(taus, sign=-sign if opposed else sign)


@dataclass(frozen=True)
class Fixed:
    """A copula for a fit to hold as it is. Any model's fit takes one where it takes a family.

    >>> u = copulas.Gumbel(2).sample(500, rng=1)
    >>> held = copulas.fit(copulas.Fixed(copulas.Gumbel(1.8)), u)
    >>> held.copula, held.parameters
    (Gumbel(theta=1.8), {})
    """

    copula: Copula

    def __post_init__(self) -> None:
        if not isinstance(self.copula, Copula):
            raise not_a_copula("copula", self.copula, "a copula with its parameters, such as Frank(3)")


def not_a_copula(name: str, value: object, expected: str) -> InputError:
    advice = "; a fit has it as .copula" * hasattr(value, "copula")
    return InputError(f"{name} is {value!r:.200}; expected {expected}{advice}")


def unreflected(copula: Copula) -> tuple[Copula, tuple[int, ...]]:
    """The copula without its reflection, and the axes of that."""
    return (copula.base, copula.axes) if isinstance(copula, Reflected) else (copula, ())


def checked_dim(dim: object) -> int:
    return checks.integer("dim", dim, minimum=2, maximum=MAX_DIM)


def checked_axes(axes: int | Iterable[int], dim: int) -> tuple[int, ...]:
    listed = list(axes) if isinstance(axes, Iterable) else [axes]
    chosen = [checks.integer("axis", axis, minimum=-dim, maximum=dim - 1) % dim for axis in listed]
    if len(set(chosen)) < len(chosen):
        raise InputError(f"axes is {listed}; expected each axis at most once")
    return tuple(sorted(chosen))
