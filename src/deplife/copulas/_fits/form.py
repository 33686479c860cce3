"""A copula with its parameters left open: what a fit chooses among."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Self, TypeAlias

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife._fitting.maximise import Unknown
from deplife._saved import saved
from deplife.copulas._empirical import square
from deplife.copulas._families.archimedean import Archimedean
from deplife.copulas._families.copula import Copula, Fixed, Reflected
from deplife.copulas._families.elliptical import Elliptical, Gaussian, StudentT
from deplife.copulas._families.names import FAMILIES, parse
from deplife.copulas._families.parameter_free import Independence

Family: TypeAlias = type[Copula] | Copula | Fixed | str
Axes: TypeAlias = int | Iterable[int]

LARGEST_THETA = 1e5
LARGEST_CORRELATION = 1 - 1e-10
DF_RANGE = (1.0, 1000.0)
_ESTIMABLE = (Archimedean, Elliptical, Independence)
NAMES = [name for name, family in FAMILIES.items() if issubclass(family, _ESTIMABLE)]


def refit_notes(family: object) -> list[str]:
    """The remark that a fit makes when it is given a copula, and keeps only its family."""
    if not isinstance(family, Copula) or isinstance(family, Independence):
        return []
    return [f"the parameters of {family!r} were fitted anew; copulas.Fixed(copula) would hold them"]


@saved
@dataclass(frozen=True)
class Form:
    """A family, a dimension, a reflection, and the degrees of freedom where they are fixed.

    One that holds a copula has no parameters, and builds that copula.
    """

    family: type[Copula]
    dim: int
    axes: tuple[int, ...] = ()
    df: float | None = None
    held: Copula | None = None

    @classmethod
    def of(cls, family: Family, dim: int, flip: Axes = (), df: float | None = None) -> Self:
        """From a class, a name such as "survival-gumbel", or a copula that stands for its like."""
        reflection: Copula = Independence(dim).flip(flip)
        if isinstance(family, Fixed):
            if df is not None:
                raise InputError("df is given, but a fixed copula has its own parameters")
            return cls._holding(family.copula, dim, flip)
        if isinstance(family, str):
            name = parse(family)
            if name.df is not None and df not in (None, name.df):
                raise InputError(f"df is {df!r}, but the name {family!r} says {name.df:g}")
            family, reflection, df = name.family, reflection.flip(name.axes(dim)), name.df or df
        if isinstance(family, Copula) and family.dim != dim:
            raise InputError(f"the copula has {family.dim} dimensions, but the data has {dim}")
        if isinstance(family, Reflected):
            reflection = reflection.flip(family.axes)
            family = family.base
        kind = family if isinstance(family, type) else type(family)
        if not issubclass(kind, _ESTIMABLE) or getattr(kind, "name", None) not in NAMES:
            known = ", ".join(FAMILIES[name].__name__ for name in NAMES)
            raise InputError(f"cannot fit {kind.__name__}; expected one of the families {known}")
        if df is not None:
            if kind is not StudentT:
                raise InputError(f"df is for StudentT; {kind.__name__} has none")
            df = StudentT(0.0, df).df
        # A reflected elliptical copula is the same family with other signs.
        if isinstance(reflection, Reflected) and issubclass(kind, Archimedean):
            return cls(kind, dim, reflection.axes)
        return cls(kind, dim, (), df)

    @classmethod
    def _holding(cls, copula: Copula, dim: int, flip: Axes) -> Self:
        if copula.dim != dim:
            raise InputError(f"the copula has {copula.dim} dimensions, but the data has {dim}")
        held = copula.flip(flip)
        base, axes = (held.base, held.axes) if isinstance(held, Reflected) else (held, ())
        return cls(type(base), dim, axes, held=held)

    @property
    def label(self) -> str:
        name = "Student t" if self.family is StudentT else self.family.__name__
        if self.held is not None:
            return f"fixed {replace(self, held=None).label}"
        if len(self.axes) == self.dim:
            return f"survival {name}"
        return f"{name}, flip {' '.join(map(str, self.axes))}" if self.axes else name

    @cached_property
    def elliptical(self) -> bool:
        return self.held is None and issubclass(self.family, Elliptical)

    @property
    def free_df(self) -> bool:
        return self.elliptical and self.family is StudentT and self.df is None

    @cached_property
    def names(self) -> list[str]:
        if not self.elliptical:
            return [] if self.held is not None else list(self.family._parameters)
        pairs = [f"corr[{i}, {j}]" for i, j in combinations(range(self.dim), 2)] if self.dim > 2 else ["corr"]
        return [*pairs, "df"] if self.free_df else pairs

    @cached_property
    def theta_range(self) -> tuple[float, float]:
        if self.elliptical:
            return -LARGEST_CORRELATION, LARGEST_CORRELATION
        low, high = self.family._bounds_for(self.dim) or (0.0, 0.0)
        return max(low, -LARGEST_THETA), min(high, LARGEST_THETA)

    @cached_property
    def ranges(self) -> list[tuple[float, float]]:
        return [DF_RANGE if name == "df" else self.theta_range for name in self.names]

    @property
    def pair_signs(self) -> Floats:
        """-1 for each pair of coordinates whose dependence the reflection reverses, else 1."""
        signs = np.where(np.isin(np.arange(self.dim), self.axes), -1.0, 1.0)
        return np.outer(signs, signs)[np.triu_indices(self.dim, 1)]

    def build(self, values: Iterable[float]) -> Copula:
        """The copula with these parameters, in the order of `names`."""
        listed = list(values)
        if self.held is not None:
            return self.held
        if issubclass(self.family, Archimedean):
            return self.family(listed[0], self.dim).flip(self.axes)
        if not self.elliptical:
            return Independence(self.dim)
        df = listed.pop() if self.free_df else self.df
        corr = listed[0] if self.dim == 2 else square(np.array(listed), self.dim)
        return Gaussian(corr) if df is None else StudentT(corr, df)

    def problem(self) -> core.copula_fit.Problem:
        df = DF_RANGE if self.free_df else (self.df or 0.0, self.df or 0.0)
        factor = np.eye(self.dim) if self.elliptical else None
        shape = core.copulas.Spec(self.family.name, self.dim, df=df[0], cholesky=factor, flips=self.axes)
        return core.copula_fit.Problem(shape, self.theta_range, df)

    def edge_notes(self, values: Iterable[float]) -> list[str]:
        """A remark on each parameter that rests on an end of its range."""
        notes = []
        for name, value, (low, high) in zip(self.names, values, self.ranges, strict=True):
            if name == "df" and value >= high:
                notes.append(
                    f"df is at its limit of {high:g}, with no standard error: the Gaussian fits as well"
                )
            elif name == "df" and value <= low:
                notes.append(f"df is at its limit of {low:g}, with no standard error")
            elif value <= low:
                notes.append(
                    f"{name} is at its limit of {low:g}, with no standard error: "
                    f"{self.label} cannot show dependence in the direction that the data has"
                )
        return notes

    # For a general optimiser, theta is searched as asinh(theta), a correlation as atanh, and df as 1/df.

    def _searched(self, name: str, value: float) -> float:
        return 1 / value if name == "df" else math.atanh(value) if self.elliptical else math.asinh(value)

    def unknowns(self, start: Iterable[float]) -> list[Unknown]:
        return [
            Unknown(name, self._searched(name, value), *sorted(self._searched(name, end) for end in ends))
            for name, value, ends in zip(self.names, start, self.ranges, strict=True)
        ]

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        """The parameters at a point of the search, and their slopes there."""
        values = np.tanh(point) if self.elliptical else np.sinh(point)
        slopes = 1 - values**2 if self.elliptical else np.cosh(point)
        if self.free_df:
            values[-1], slopes[-1] = 1 / point[-1], -1 / point[-1] ** 2
        for k, ends in enumerate(self.ranges):
            values[k] = next(
                (end for end in ends if abs(values[k] - end) < 1e-12 * max(1, abs(end))), values[k]
            )
        return values, slopes
