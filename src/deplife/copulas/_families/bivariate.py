"""Families that exist only in two dimensions."""

import math
from dataclasses import dataclass, field, replace
from itertools import product
from typing import ClassVar, Self

from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife._base.value import settle
from deplife.copulas._families.archimedean import MAX_THETA, upper_tail
from deplife.copulas._families.copula import Copula, TailDependence


@dataclass(frozen=True)
class PairFamily(Copula):
    """A family with theta and up to two more parameters, which are its fields."""

    theta: float
    dim: int = field(default=2, repr=False, kw_only=True)

    # For each parameter: its limits as `checks.number` takes them, and the range that a fit searches.
    _limits: ClassVar[dict[str, dict[str, float]]]
    _searched: ClassVar[tuple[tuple[float, float], ...]]
    # With several parameters, where a fit may start. The first has mild dependence.
    _starts: ClassVar[tuple[tuple[float, ...], ...]] = ()

    def __init_subclass__(cls) -> None:
        cls._parameters = tuple(cls._limits)

    def __post_init__(self) -> None:
        family = type(self).__name__
        if self.dim != 2:
            raise InputError(f"dim is {self.dim!r}, but {family} joins only two; a Vine joins more in pairs")
        for name, limits in self._limits.items():
            value = checks.number(f"{family}'s {name}", getattr(self, name), **limits)  # type: ignore[arg-type]
            settle(self, **{name: value})

    def _spec(self, flips: tuple[int, ...] = ()) -> core.copulas.Spec:
        shape = [*(getattr(self, name) for name in self._parameters[1:]), 0.0, 0.0][:2]
        return core.copulas.Spec(self.name, 2, theta=self.theta, flips=flips, shape=shape)

    def _measure(self, measure: str) -> float:
        return core.copulas.measure_of(measure, self._bivariate())


@dataclass(frozen=True)
class AliMikhailHaq(PairFamily):
    """uv / (1 − θ(1 − u)(1 − v)), for −1 ≤ θ < 1: weak dependence, with tau from −0.18 to 1/3.

    >>> round(copulas.AliMikhailHaq(0.5).tau, 6)
    0.128765
    """

    name = "amh"
    _bounds = (-1.0, 1.0)
    _limits: ClassVar = {"theta": {"minimum": -1, "below": 1}}
    _searched = ((-1.0, 1 - 1e-9),)

    @classmethod
    def from_tau(cls, tau: float, *, dim: int = 2) -> Self:
        """The member of the family with this Kendall's tau."""
        return cls(cls._invert("tau", checks.number("tau", tau)).item(), dim=dim)

    @classmethod
    def from_rho(cls, rho: float, *, dim: int = 2) -> Self:
        """The member of the family with this Spearman's rho."""
        return cls(cls._invert("rho", checks.number("rho", rho)).item(), dim=dim)

    @property
    def tail_dependence(self) -> TailDependence:
        """None in either tail."""
        return TailDependence(0.0, 0.0)

    def _with_theta(self, theta: float) -> Self:
        return replace(self, theta=theta)

    def _theta_from_tau(self, taus: ArrayLike, *, sign: float = 1.0) -> Floats:
        return self._invert("tau", taus, sign)

    @classmethod
    def _invert(cls, measure: str, targets: ArrayLike, sign: float = 1.0) -> Floats:
        given = checks.floats(measure, targets)
        low, high = core.copulas.measure(measure, cls.name, checks.frozen(cls._bounds), 0.0)
        expected = (
            f"a number from {sign * low:.4f} to, but not including, {sign * high:.4f} "
            f"for {'a flipped ' * (sign < 0)}{cls.__name__}"
        )
        checks.require(measure, given, (sign * given >= low) & (sign * given < high), expected)
        return core.copulas.invert(measure, cls.name, sign * given + 0.0, 0.0).clip(max=1 - 2**-53)


@dataclass(frozen=True)
class BB1(PairFamily):
    """φ(t) = (t^−θ − 1)^δ, for θ > 0 and δ ≥ 1: both tails cluster, each to its own degree.

    δ = 1 is Clayton, and θ near 0 is Gumbel. Kendall's tau is 1 − 2/(δ(θ + 2)).

    >>> copulas.BB1(0.5, 1.5).tail_dependence
    TailDependence(lower=0.3968..., upper=0.4125...)
    """

    delta: float

    name = "bb1"
    _limits: ClassVar = {
        "theta": {"above": 0, "maximum": MAX_THETA},
        "delta": {"minimum": 1, "maximum": MAX_THETA},
    }
    _searched = ((1e-6, 1e3), (1.0, 1e3))
    _starts = ((0.15, 1.1), (0.03, 1.02), (0.5, 1.4), (1.2, 2.2))

    @property
    def tail_dependence(self) -> TailDependence:
        """2^(−1/(θδ)) below, and 2 − 2^(1/δ) above."""
        return TailDependence(2 ** (-1 / self.theta / self.delta), upper_tail(self.delta))


@dataclass(frozen=True)
class BB7(PairFamily):
    """φ(t) = (1 − (1 − t)^θ)^−δ − 1, for θ ≥ 1 and δ > 0: θ sets the upper tail, and δ the lower.

    θ = 1 is Clayton, and δ near 0 is Joe.

    >>> round(copulas.BB7(1.5, 0.8).tau, 6)
    0.397318
    """

    delta: float

    name = "bb7"
    _limits: ClassVar = {
        "theta": {"minimum": 1, "maximum": MAX_THETA},
        "delta": {"above": 0, "maximum": MAX_THETA},
    }
    _searched = ((1.0, 1e3), (1e-6, 1e3))
    _starts = ((1.15, 0.2), (1.03, 0.04), (1.5, 0.8), (2.8, 2.5))

    @property
    def tail_dependence(self) -> TailDependence:
        """2^(−1/δ) below, and 2 − 2^(1/θ) above."""
        return TailDependence(2 ** (-1 / self.delta), upper_tail(self.theta))


_WEIGHTS = ((0.8, 0.8), (0.9, 0.3), (0.3, 0.9), (0.2, 0.2), (0.6, 0.04), (0.04, 0.6))


@dataclass(frozen=True)
class Tawn(PairFamily):
    """u^(1−ψ₁) v^(1−ψ₂) Gumbel(u^ψ₁, v^ψ₂; θ), for θ ≥ 1 and each ψ from 0 to 1.

    Large values cluster, and unless ψ₁ = ψ₂ the two coordinates play different parts.

    >>> tawn = copulas.Tawn(2.5, 0.4, 0.9)
    >>> tawn.cdf([[0.3, 0.6], [0.6, 0.3]]).round(4)
    array([0.2479, 0.2193])
    """

    psi1: float
    psi2: float

    name = "tawn"
    _limits: ClassVar = {
        "theta": {"minimum": 1, "maximum": MAX_THETA},
        "psi1": {"minimum": 0, "maximum": 1},
        "psi2": {"minimum": 0, "maximum": 1},
    }
    _searched = ((1.0, 20.0), (0.01, 1.0), (0.01, 1.0))
    _starts = tuple((theta, *weights) for theta, weights in product((1.3, 2.6), _WEIGHTS))

    @property
    def tail_dependence(self) -> TailDependence:
        """None below, and ψ₁ + ψ₂ − (ψ₁^θ + ψ₂^θ)^(1/θ) above."""
        small, large = sorted((self.psi1, self.psi2))
        if small == 0 or self.theta == 1:
            return TailDependence(0.0, 0.0)
        return TailDependence(
            0.0, small - large * math.expm1(math.log1p((small / large) ** self.theta) / self.theta)
        )

    def _transposed(self) -> Self:
        return replace(self, psi1=self.psi2, psi2=self.psi1)
