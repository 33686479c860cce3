"""Independence and the two Fréchet bounds."""

from dataclasses import dataclass, field
from typing import ClassVar, Self

from deplife._base import checks
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife.copulas._families.copula import Copula, TailDependence, checked_dim


@dataclass(frozen=True)
class _ParameterFree(Copula):
    dim: int = 2

    _concordance: ClassVar[float]  # both Kendall's tau and Spearman's rho

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", checked_dim(self.dim))

    @classmethod
    def from_tau(cls, tau: float, *, dim: int = 2) -> Self:
        """The copula, provided that this is its Kendall's tau."""
        return cls._matching("tau", tau, dim)

    @classmethod
    def from_rho(cls, rho: float, *, dim: int = 2) -> Self:
        """The copula, provided that this is its Spearman's rho."""
        return cls._matching("rho", rho, dim)

    @property
    def tail_dependence(self) -> TailDependence:
        """1 in both tails for the comonotonic copula, and otherwise none."""
        return TailDependence(float(self._concordance > 0), float(self._concordance > 0))

    @property
    def _opposite_tail(self) -> float:
        return float(self._concordance < 0)

    @classmethod
    def _matching(cls, measure: str, value: float, dim: int) -> Self:
        if checks.number(measure, value) != cls._concordance:
            raise InputError(f"{measure} is {value!r}; expected {cls._concordance:g} for {cls.__name__}")
        return cls(dim)

    def _measure(self, measure: str) -> float:
        return self._concordance

    def _spec(self, flips: tuple[int, ...] = ()) -> core.copulas.Spec:
        return core.copulas.Spec(self.name, self.dim, flips=flips)


class Independence(_ParameterFree):
    """The product of the coordinates.

    >>> copulas.Independence(3).cdf([0.5, 0.5, 0.5])
    0.125
    """

    name = "independence"
    _concordance = 0.0


class Comonotonic(_ParameterFree):
    """The upper Fréchet bound, min(u₁, …, u_d): all coordinates are equal. It has no density.

    >>> copulas.Comonotonic().cdf([0.3, 0.6])
    0.3
    """

    name = "comonotonic"
    _concordance = 1.0


@dataclass(frozen=True)
class Countermonotonic(_ParameterFree):
    """The lower Fréchet bound, max(u + v − 1, 0): V is 1 − U. It has no density.

    >>> copulas.Countermonotonic().cdf([0.75, 0.5])
    0.25
    """

    dim: int = field(default=2, repr=False)

    name = "countermonotonic"
    _concordance = -1.0

    def __post_init__(self) -> None:
        if checked_dim(self.dim) != 2:
            raise InputError(f"dim is {self.dim!r}; only two coordinates can be countermonotonic")
        super().__post_init__()
