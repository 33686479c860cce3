"""A copula with its parameters left open: what a fit chooses among."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife._fitting.maximise import Unknown
from deplife._saved import saved
from deplife.copulas._empirical import square
from deplife.copulas._families.archimedean import Archimedean
from deplife.copulas._families.bivariate import PairFamily, Tawn
from deplife.copulas._families.copula import Copula, Fixed, unreflected
from deplife.copulas._families.elliptical import Elliptical, Gaussian, StudentT
from deplife.copulas._families.names import FAMILIES, parse
from deplife.copulas._families.parameter_free import Independence

Family: TypeAlias = type[Copula] | Copula | Fixed | str
Axes: TypeAlias = int | Iterable[int]

LARGEST_THETA = 1e5
LARGEST_CORRELATION = 1 - 1e-10
DF_RANGE = (1.0, 1000.0)
_USUAL = (Archimedean, Elliptical, Independence)
NAMES = [name for name, family in FAMILIES.items() if issubclass(family, _USUAL)]
ALL_NAMES = NAMES + [name for name, family in FAMILIES.items() if issubclass(family, PairFamily)]

# Copulas that are made of others register here how their form is made: from one of them if it is given,
# the dimension, and the axes to reflect.
COMPOSITE_FORMS: "dict[type[Copula], Callable[[Any, int, tuple[int, ...]], Form]]" = {}


def refit_notes(family: object) -> list[str]:
    """The remark that a fit makes when it is given a copula, and keeps only its family."""
    if not isinstance(family, Copula) or isinstance(family, Independence):
        return []
    if type(unreflected(family)[0]) in COMPOSITE_FORMS:  # there is no other way to name its shape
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

    @staticmethod
    def of(family: Family, dim: int, flip: Axes = (), df: float | None = None) -> "Form":
        """From a class, a name such as "survival-gumbel", or a copula that stands for its like."""
        reflection: Copula = Independence(dim).flip(flip)
        if isinstance(family, str):
            name = parse(family)
            if name.df is not None and df not in (None, name.df):
                raise InputError(f"df is {df!r}, but the name {family!r} says {name.df:g}")
            family, reflection, df = name.family, reflection.flip(name.axes(dim)), name.df or df
        given = family.copula if isinstance(family, Fixed) else family
        if isinstance(given, Copula):
            if given.dim != dim:
                raise InputError(f"the copula has {given.dim} dimensions, but the data has {dim}")
            whole = given.flip(unreflected(reflection)[1])
            given, axes = unreflected(whole)
        else:
            axes = unreflected(reflection)[1]
        kind = given if isinstance(given, type) else type(given)
        if isinstance(family, Fixed):
            if df is not None:
                raise InputError("df is given, but a fixed copula has its own parameters")
            return Form(kind, dim, axes, held=whole)
        if df is not None and kind is not StudentT:
            raise InputError(f"df is for StudentT; {kind.__name__} has none")
        if kind in COMPOSITE_FORMS:
            return COMPOSITE_FORMS[kind](None if given is kind else given, dim, axes)
        _check_family(kind, dim)
        # A reflected elliptical copula is the same family with other signs.
        if issubclass(kind, Elliptical | Independence):
            return Form(kind, dim, (), None if df is None else StudentT(0.0, df).df)
        return Form(kind, dim, axes)

    @property
    def label(self) -> str:
        if self.held is not None:
            return f"fixed {replace(self, held=None).label}"
        return self._reflected("Student t" if self.family is StudentT else self.family.__name__)

    def _reflected(self, name: str) -> str:
        if len(self.axes) == self.dim:
            return f"survival {name}"
        return f"{name}, flip {' '.join(map(str, self.axes))}" if self.axes else name

    @cached_property
    def elliptical(self) -> bool:
        return self.held is None and issubclass(self.family, Elliptical)

    @property
    def free_df(self) -> bool:
        return self.elliptical and self.family is StudentT and self.df is None

    @property
    def free(self) -> bool:
        """Whether there is anything to fit."""
        return bool(self.names)

    @property
    def follows_tau(self) -> bool:
        """Whether Kendall's tau gives its parameters, df aside."""
        return self.held is None and self.family._bounds is not None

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
        if issubclass(self.family, PairFamily):
            return self.family._searched[0]
        low, high = self.family._bounds_for(self.dim) or (0.0, 0.0)
        return max(low, -LARGEST_THETA), min(high, LARGEST_THETA)

    @cached_property
    def ranges(self) -> list[tuple[float, float]]:
        if self.names and issubclass(self.family, PairFamily):
            return list(self.family._searched)
        return [DF_RANGE if name == "df" else self.theta_range for name in self.names]

    @property
    def sound_range(self) -> tuple[float, float]:
        """A first parameter that is not strictly inside this is no fit to choose: see `edge_notes`."""
        if self.names and self.family is Tawn:
            return -math.inf, self.theta_range[1]
        return (
            self.theta_range[0] if self.names and issubclass(self.family, Archimedean) else -math.inf
        ), math.inf

    @property
    def pair_signs(self) -> Floats:
        """-1 for each pair of coordinates whose dependence the reflection reverses, else 1."""
        signs = np.where(np.isin(np.arange(self.dim), self.axes), -1.0, 1.0)
        return np.outer(signs, signs)[np.triu_indices(self.dim, 1)]

    def mild_values(self) -> list[float]:
        """Parameters of mild dependence, from which a search may start."""
        family: Any = self.family
        if self.elliptical or not self.names:
            return [8.0 if name == "df" else 0.25 for name in self.names]
        return [family.from_tau(0.15).theta] if self.follows_tau else list(family._starts[0])

    def build(self, values: Iterable[float]) -> Copula:
        """The copula with these parameters, in the order of `names`."""
        listed = list(values)
        family: Any = self.family
        if self.held is not None:
            return self.held
        if not self.elliptical:
            return family(*listed[: len(self.names)], dim=self.dim).flip(self.axes)  # type: ignore[no-any-return]
        df = listed.pop() if self.free_df else self.df
        corr = listed[0] if self.dim == 2 else square(np.array(listed), self.dim)
        return Gaussian(corr) if df is None else StudentT(corr, df)

    def problem(self, ranges: list[tuple[float, float]] | None = None) -> core.copula_fit.Problem:
        """What the kernels search: the parameters' own ranges, or narrower ones."""
        ranges = ranges or self.ranges or [self.theta_range]
        df = ranges[-1] if self.free_df else (self.df or 0.0, self.df or 0.0)
        factor = np.eye(self.dim) if self.elliptical else None
        shape = core.copulas.Spec(self.family.name, self.dim, df=df[0], cholesky=factor, flips=self.axes)
        starts = [(*start, 0.0)[:3] for start in getattr(self.family, "_starts", ())]
        return core.copula_fit.Problem(shape, ranges[0], df, ranges[1:] if starts else [], starts)

    def edge_notes(self, values: Iterable[float], *, doubtful: bool = False) -> list[str]:
        """A remark on each parameter that rests on an end of its range.

        With `doubtful`, not on those that merely pick out a simpler member of a family of several parameters.
        """
        notes = []
        for name, value, (low, high) in zip(self.names, values, self.ranges, strict=True):
            if not low < value < high and (
                (meaning := self._meaning(name, value >= high)) or not doubtful or name == "df"
            ):
                limit = f"{name} is at its limit of {min(max(value, low), high):g}, with no standard error"
                notes.append(f"{limit}: {meaning}" if meaning else limit)
        return notes

    def _meaning(self, name: str, at_top: bool) -> str:
        if name == "df":
            return "the Gaussian fits as well" * at_top
        if self.family is Tawn and name == "theta" and at_top:
            return "the fit has run off to a spike through a few points, or the dependence is all but perfect"
        if not self.follows_tau:
            return ""
        if at_top or issubclass(self.family, PairFamily):
            return f"{self.label} cannot show dependence as strong as the data's"
        return f"{self.label} cannot show dependence in the direction that the data has"

    def movements(self, values: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Which parameters are off their limits, after a row for each: how all move when it does."""
        inside = np.array([low < x < high for x, (low, high) in zip(values, self.ranges, strict=True)], bool)
        return np.eye(len(values))[inside], inside

    # For a general optimiser, theta is searched as asinh(theta), a correlation as atanh, and df as 1/df.

    def _searched(self, name: str, value: float) -> float:
        return 1 / value if name == "df" else math.atanh(value) if self.elliptical else math.asinh(value)

    def unknowns(self, start: Iterable[float]) -> list[Unknown]:
        return [
            Unknown(name, self._searched(name, value), *sorted(self._searched(name, end) for end in ends))
            for name, value, ends in zip(self.names, start, self.ranges, strict=True)
        ]

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        """The parameters at a point of the search, and each one's slope in its own unknown."""
        values = np.tanh(point) if self.elliptical else np.sinh(point)
        slopes = 1 - values**2 if self.elliptical else np.cosh(point)
        if self.free_df:
            values[-1], slopes[-1] = 1 / point[-1], -1 / point[-1] ** 2
        for k, ends in enumerate(self.ranges):
            values[k] = next(
                (end for end in ends if abs(values[k] - end) < 1e-12 * max(1, abs(end))), values[k]
            )
        return values, slopes

    def jacobian(self, point: Floats) -> Floats:
        """Each parameter's slope in each unknown."""
        return np.diag(self.natural(point)[1])


def carried(covariance: Floats, jacobian: Floats) -> Floats:
    """The covariance of parameters from that of their unknowns, of which those on a bound have NaN."""
    return np.where(np.isnan(covariance), np.nan, jacobian @ np.nan_to_num(covariance) @ jacobian.T)


def _check_family(kind: type, dim: int) -> None:
    if not issubclass(kind, Copula) or getattr(kind, "name", None) not in ALL_NAMES:
        known = ", ".join(
            family.__name__ for family in (*map(FAMILIES.__getitem__, ALL_NAMES), *COMPOSITE_FORMS)
        )
        raise InputError(f"cannot fit {kind.__name__}; expected one of the families {known}")
    if issubclass(kind, PairFamily) and dim != 2:
        raise InputError(
            f"{kind.__name__} joins two coordinates, but the data has {dim}; a vine joins more in pairs"
        )
