"""Copulas of the form ψ(φ(u₁) + … + φ(u_d)), with φ the generator and ψ its inverse."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife.copulas._families.copula import Copula, TailDependence, checked_dim
from deplife.copulas._families.evaluate import probabilities

MAX_THETA = 1e10


@dataclass(frozen=True, repr=False)
class Archimedean(Copula):
    """What the Archimedean families share. Above two dimensions, dependence cannot be negative.

    >>> copula = copulas.Clayton(2)
    >>> isinstance(copula, copulas.Archimedean), round(copula.generator(0.5), 12)
    (True, 1.5)
    """

    theta: float
    dim: int = 2

    _parameters = ("theta",)
    _bounds: ClassVar[tuple[float, float]]

    def __post_init__(self) -> None:
        dim = checked_dim(self.dim)
        label = f"{type(self).__name__}'s theta" + (f" in {dim} dimensions" if dim > 2 else "")
        lowest = max(self._bounds_for(dim)[0], -MAX_THETA)
        object.__setattr__(self, "theta", checks.number(label, self.theta, minimum=lowest, maximum=MAX_THETA))
        object.__setattr__(self, "dim", dim)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(theta={self.theta!r}" + (f", dim={self.dim})" if self.dim > 2 else ")")

    @classmethod
    def from_tau(cls, tau: float, *, dim: int = 2) -> Self:
        """The member of the family with this Kendall's tau."""
        return cls(cls._invert("tau", checks.number("tau", tau), checked_dim(dim)).item(), dim)

    @classmethod
    def from_rho(cls, rho: float, *, dim: int = 2) -> Self:
        """The member of the family with this Spearman's rho."""
        return cls(cls._invert("rho", checks.number("rho", rho), checked_dim(dim)).item(), dim)

    def generator(self, t: ArrayLike) -> Any:
        """φ(t), for t from 0 to 1."""
        return self._curve("generator", probabilities("t", t))

    def inverse_generator(self, s: ArrayLike) -> Any:
        """ψ(s), for s ≥ 0."""
        values = checks.floats("s", s)
        checks.require("s", values, values >= 0, "a number of at least 0")
        return self._curve("inverse_generator", values)

    def kendall_function(self, t: ArrayLike) -> Any:
        """P(C(U) ≤ t), which in two dimensions is t − φ(t)/φ′(t)."""
        return self._curve("kendall_function", probabilities("t", t))

    def cross_ratio(self, t: ArrayLike) -> Any:
        """Oakes's cross-ratio −t φ″(t)/φ′(t) of two coordinates, at the points where their cdf is t."""
        values = checks.floats("t", t)
        checks.require("t", values, (values > 0) & (values < 1), "a number strictly between 0 and 1")
        return checks.scalar_or_array(np.asarray(self._cross_ratio(values)))

    @abstractmethod
    def _cross_ratio(self, t: Floats) -> Floats: ...

    def _curve(self, curve: str, values: Floats) -> Any:
        return checks.scalar_or_array(core.copulas.curve(self._spec(), curve, values))

    def _spec(self, flips: tuple[int, ...] = ()) -> core.copulas.Spec:
        return core.copulas.Spec(self.name, self.dim, theta=self.theta, flips=flips)

    @classmethod
    def _bounds_for(cls, dim: int) -> tuple[float, float]:
        low, high = cls._bounds
        return (low if dim == 2 else max(low, 0.0), high)

    def _with_theta(self, theta: float) -> Self:
        return replace(self, theta=theta)

    def _theta_from_tau(self, taus: ArrayLike, *, sign: float = 1.0) -> Floats:
        return self._invert("tau", taus, self.dim, sign)

    @classmethod
    def _invert(cls, measure: str, targets: ArrayLike, dim: int, sign: float = 1.0) -> Floats:
        given = checks.floats(measure, targets)
        values, lowest = sign * given + 0.0, cls._bounds_for(dim)[0]
        if lowest == -math.inf:
            valid, expected = values > -1, "strictly between -1 and 1"
        else:
            end = -1 if lowest < 0 else 0
            valid, expected = values >= end, f"from {end * int(sign)} to, but not including, {sign:g}"
        expected = f"a number {expected} for {'a flipped ' if sign < 0 else ''}{cls.__name__}"
        if dim > 2:
            expected += f" in {dim} dimensions"
        elif lowest >= 0 and (values < 0).any():
            expected += "; flip one axis to change the sign of the dependence"
        checks.require(measure, given, valid & (values < 1), expected)
        thetas = core.copulas.invert(measure, cls.name, values, 0.0)
        if (np.abs(thetas) > MAX_THETA).any():
            raise InputError(f"{measure} is too near 1 or -1 for {cls.__name__}; use a Fréchet bound")
        return thetas


class Clayton(Archimedean):
    """φ(t) = (t^−θ − 1)/θ, for θ ≥ −1: small values cluster.

    θ = 0 is independence and θ = −1 is countermonotonic. Kendall's tau is θ/(θ + 2).

    >>> copulas.Clayton.from_tau(0.5)
    Clayton(theta=2.0)
    """

    name = "clayton"
    _bounds = (-1.0, math.inf)

    @property
    def tail_dependence(self) -> TailDependence:
        """2^(−1/θ) below, for θ > 0, and none above."""
        return TailDependence(2 ** (-1 / self.theta) if self.theta > 0 else 0.0, 0.0)

    @property
    def _opposite_tail(self) -> float:
        return float(self.theta == -1)

    def _cross_ratio(self, t: Floats) -> Floats:
        return np.full_like(t, 1 + self.theta)


class Frank(Archimedean):
    """φ(t) = −ln((e^(−θt) − 1)/(e^−θ − 1)), for any θ: symmetric, with no tail dependence.

    θ = 0 is independence, and positive θ is positive dependence.

    >>> round(copulas.Frank.from_tau(-0.3).theta, 4)
    -2.9174
    """

    name = "frank"
    _bounds = (-math.inf, math.inf)

    @property
    def tail_dependence(self) -> TailDependence:
        """None in either tail."""
        return TailDependence(0.0, 0.0)

    def _cross_ratio(self, t: Floats) -> Floats:
        from scipy.special import exprel

        return np.asarray(1 / exprel(-self.theta * t))


class Gumbel(Archimedean):
    """φ(t) = (−ln t)^θ, for θ ≥ 1: large values cluster.

    θ = 1 is independence. Kendall's tau is 1 − 1/θ.

    >>> round(copulas.Gumbel(2, dim=3).cdf([0.5, 0.5, 0.5]), 4)
    0.301
    """

    name = "gumbel"
    _bounds = (1.0, math.inf)

    @property
    def tail_dependence(self) -> TailDependence:
        """None below, and 2 − 2^(1/θ) above."""
        return TailDependence(0.0, upper_tail(self.theta))

    def _cross_ratio(self, t: Floats) -> Floats:
        return 1 - (self.theta - 1) / np.log(t)


class Joe(Archimedean):
    """φ(t) = −ln(1 − (1 − t)^θ), for θ ≥ 1: large values cluster, and small ones hardly at all.

    θ = 1 is independence.

    >>> round(copulas.Joe(2).tail_dependence.upper, 4)
    0.5858
    """

    name = "joe"
    _bounds = (1.0, math.inf)

    @property
    def tail_dependence(self) -> TailDependence:
        """None below, and 2 − 2^(1/θ) above."""
        return TailDependence(0.0, upper_tail(self.theta))

    def _cross_ratio(self, t: Floats) -> Floats:
        log_power = self.theta * np.log1p(-t)
        return t / -np.expm1(log_power) * (self.theta - 1 + np.exp(log_power)) / (1 - t)


def upper_tail(power: float) -> float:
    """2 − 2^(1/power), with its digits kept near 0."""
    return 0.0 - 2 * math.expm1(math.log(2) * (1 - power) / power)
