"""What every distribution can do, built on a few primitives that closed forms override."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats, Rng
from deplife._base.errors import InputError, warn
from deplife._base.value import Parametrised
from deplife.distributions._quadrature import Function

MAX_ORDER = 100
MAX_DRAWS = 10**9
EVERYWHERE = checks.frozen([-np.inf, np.inf])
_LANDMARK_TAILS = 1 / (1 + np.exp(np.arange(0, 37, 0.25)))


def points(name: str, value: ArrayLike) -> Floats:
    x = checks.floats(name, value)
    checks.require(name, x, ~np.isnan(x), "a number")
    return x


def finite_points(name: str, value: ArrayLike) -> Floats:
    x = checks.floats(name, value)
    checks.require(name, x, np.isfinite(x), "a finite number")
    return x


def aligned(name: str, values: Any, other: object) -> Any:
    """`values` in the order of `other`'s labels, if both are pandas Series with the same ones."""
    labels, own = getattr(other, "index", None), getattr(values, "index", None)
    if not (hasattr(values, "reindex") and hasattr(other, "reindex")) or own is None or labels is None:
        return values
    if own.equals(labels) or len(own) != len(labels):
        return values
    if own.is_unique and labels.is_unique and own.isin(labels).all():
        return values.reindex(labels)
    warn(f"{name} has other labels than the series beside it, so they are paired by position")
    return values


def probabilities(name: str, value: ArrayLike) -> Floats:
    q = checks.floats(name, value)
    checks.require(name, q, (q >= 0) & (q <= 1), "a probability from 0 to 1")
    return q


def levels(value: ArrayLike) -> Floats:
    level = checks.floats("level", value)
    checks.require("level", level, (level > 0) & (level < 1), "a level between 0 and 1, such as 0.995")
    return level


def elementwise(formula: Callable[[Floats], ArrayLike], x: Floats) -> Any:
    """A formula on flat arrays, applied to any shape. Overflow to infinity is an answer here."""
    with np.errstate(all="ignore"):
        values = np.asarray(formula(x.ravel())) if x.size else x
    return checks.scalar_or_array(values.reshape(x.shape))


def vectorised(function: Callable[[Any], Any]) -> Function:
    """A user's function, made to take arrays if it is written for one number at a time."""

    def one(x: float) -> float:
        try:
            return float(function(x))
        except (OverflowError, ValueError, ZeroDivisionError):
            return math.nan

    def many(x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if x.size > 1:
                try:
                    return np.broadcast_to(np.asarray(function(x), dtype=np.float64), x.shape)
                except (TypeError, ValueError):
                    pass
            return np.array([one(value) for value in x.ravel()]).reshape(x.shape)

    return many


def draw_shape(size: int | tuple[int, ...] | None) -> tuple[int, ...]:
    sizes = () if size is None else size if isinstance(size, tuple | list) else (size,)
    shape = tuple(checks.integer("size", n, maximum=MAX_DRAWS) for n in sizes)
    checks.integer("size", math.prod(shape), maximum=MAX_DRAWS)
    return shape


class Distribution(Parametrised, ABC):
    """A distribution on the real line, with SciPy's method names.

    Arguments may be arrays. A moment or generating function that does not exist is `inf`.
    `X + Y` is the sum of independent losses; `a * X`, for a > 0, and `X + c` are distributions too.

    >>> claim = d.Lognormal(7, 1)
    >>> claim.ppf([0.5, 0.99]).round(), claim.mgf(0.001)
    (array([ 1097., 11230.]), inf)
    >>> round((d.Exponential(1) + d.Exponential(2)).cdf(1), 6), (0.8 * d.Normal(10, 5) + 100).std()
    (0.399576, 4.0)
    """

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the arithmetic to us
    _operate: ClassVar[Callable[["Distribution", str, object], "Distribution"]]  # from _sums.arithmetic

    def __add__(self, other: object) -> "Distribution":
        return self._operate("+", other)

    def __sub__(self, constant: float) -> "Distribution":
        return self._operate("-", constant)

    def __mul__(self, factor: float) -> "Distribution":
        return self._operate("*", factor)

    def __truediv__(self, divisor: float) -> "Distribution":
        return self._operate("/", divisor)

    __radd__, __rmul__ = __add__, __mul__

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and the greatest possible value."""

    def cdf(self, x: ArrayLike) -> Any:
        """P(X ≤ x)."""
        return elementwise(self._cdf, points("x", x))

    def sf(self, x: ArrayLike) -> Any:
        """P(X > x)."""
        return elementwise(self._sf, points("x", x))

    def logcdf(self, x: ArrayLike) -> Any:
        """ln P(X ≤ x)."""
        return elementwise(self._logcdf, points("x", x))

    def logsf(self, x: ArrayLike) -> Any:
        """ln P(X > x)."""
        return elementwise(self._logsf, points("x", x))

    def pmf(self, x: ArrayLike) -> Any:
        """P(X = x), which is zero except at an atom."""
        return elementwise(self._pmf, points("x", x))

    def pdf(self, x: ArrayLike) -> Any:
        """The density of the continuous part. It leaves out the atoms, which `pmf` has."""
        return elementwise(self._pdf, points("x", x))

    def ppf(self, q: ArrayLike) -> Any:
        """The least x with P(X ≤ x) ≥ q."""
        q = probabilities("q", q)
        self._require_resolved("q", q, 1 - q)
        return elementwise(self._ppf, q)

    def isf(self, q: ArrayLike) -> Any:
        """The least x with P(X > x) ≤ q."""
        q = probabilities("q", q)
        self._require_resolved("q", q, q)
        return elementwise(self._isf, q)

    def median(self) -> float:
        """The 50% quantile."""
        return float(self.ppf(0.5))

    def rvs(self, size: int | tuple[int, ...] | None = None, *, rng: Rng = None) -> Any:
        """Random draws: one number, or an array of shape `size`."""
        shape = draw_shape(size)
        draws = self._draw(math.prod(shape), np.random.default_rng(checks.seed(rng)))
        return checks.scalar_or_array(draws.reshape(shape))

    def mean(self) -> float:
        """E[X]."""
        return self.moment(1)

    def var(self) -> float:
        """The variance."""
        return self._central(2)

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var())

    def skewness(self) -> float:
        """The third central moment over the cube of the standard deviation; 0 for a constant."""
        std = self.std()
        if std in (0, math.inf):
            return std
        return self._central(3) / std / std / std

    def moment(self, order: int) -> float:
        """E[Xⁿ], for a whole number n."""
        order = checks.integer("order", order, maximum=MAX_ORDER)
        with np.errstate(all="ignore"):
            return float(self._moment(order)) if order else 1.0

    def limited_moment(self, limit: ArrayLike, order: int = 1) -> Any:
        """E[min(X, limit)ⁿ]."""
        order = checks.integer("order", order, minimum=1, maximum=MAX_ORDER)
        low, high = self.support()

        def formula(limits: Floats) -> Floats:
            result = limits**order
            inside = (limits > low) & (limits < high)
            if inside.any():
                result[inside] = self._limited(limits[inside], order)
            if (limits >= high).any():
                result[limits >= high] = self._moment(order)
            return result

        return elementwise(formula, points("limit", limit))

    def mgf(self, t: ArrayLike) -> Any:
        """The moment generating function, E[exp(tX)]."""
        return elementwise(lambda x: np.exp(self._cgf(x)), finite_points("t", t))

    def cgf(self, t: ArrayLike) -> Any:
        """The cumulant generating function, ln E[exp(tX)], which does not overflow where `mgf` does."""
        return elementwise(self._cgf, finite_points("t", t))

    def expect(self, function: Callable[[Any], Any]) -> float:
        """E[function(X)]."""
        g = vectorised(function)
        with np.errstate(all="ignore"):
            gains = self._log_expect(lambda x: np.log(np.maximum(g(x), 0)), EVERYWHERE)
            losses = self._log_expect(lambda x: np.log(np.maximum(-g(x), 0)), EVERYWHERE)
            if np.isnan(gains[0]):
                raise InputError("function is NaN at a value that the distribution takes")
            return math.inf if gains[0] == np.inf else float(np.exp(gains[0]) - np.exp(losses[0]))

    def stop_loss(self, retention: ArrayLike) -> Any:
        """E[max(X − retention, 0)]."""
        return elementwise(self._stop_loss, finite_points("retention", retention))

    def value_at_risk(self, level: ArrayLike) -> Any:
        """The quantile at `level`."""
        return self.ppf(levels(level))

    def tvar(self, level: ArrayLike) -> Any:
        """The mean of the quantiles above `level`, which is right at an atom too."""

        def formula(q: Floats) -> Floats:
            threshold: Floats = self.ppf(q)
            return threshold + self._stop_loss(threshold) / (1 - q)

        return elementwise(formula, levels(level))

    # The primitives. They take and return flat arrays.

    @abstractmethod
    def _cdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _sf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _pmf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _ppf(self, q: Floats) -> Floats: ...

    @abstractmethod
    def _isf(self, q: Floats) -> Floats: ...

    @abstractmethod
    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        """ln E[g(X); a < X ≤ b] for each pair a, b of ascending `edges`."""

    @abstractmethod
    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        """∫ h(S(x)) dx from `low` to `high`, where `log_h` maps ln S to ln h(S)."""

    # What follows from them.

    def _least_tail(self) -> float:
        """The smallest tail probability whose quantile is computed, not extrapolated."""
        return 0.0

    def _require_resolved(self, name: str, given: Floats, tail: Floats) -> None:
        least = self._least_tail()
        expected = f"a tail probability of at least {least:.0e}, which is as far as this total is computed"
        checks.require(name, given, (tail >= least) | (tail == 0), expected)

    def _pdf(self, x: Floats) -> Floats:
        return np.zeros_like(x)

    def _logpdf(self, x: Floats) -> Floats:
        return np.log(self._pdf(x))

    def _logcdf(self, x: Floats) -> Floats:
        below = self._cdf(x)
        return np.where(below < 0.5, np.log(below), np.log1p(-self._sf(x)))

    def _logsf(self, x: Floats) -> Floats:
        above = self._sf(x)
        return np.where(above < 0.5, np.log(above), np.log1p(-self._cdf(x)))

    def _draw(self, count: int, generator: np.random.Generator) -> Floats:
        return self._isf((generator.integers(2**52, size=count) + 0.5) * 2.0**-52)

    def _powers(self, order: int, centre: float, edges: Floats) -> Floats:
        """E[(X − centre)ⁿ; a < X ≤ b] for each pair of `edges`."""
        with np.errstate(all="ignore"):
            split = np.union1d(edges, np.clip(centre, edges[0], edges[-1]))
            sizes = np.exp(self._log_expect(lambda x: order * np.log(np.abs(x - centre)), split))
            signs = np.where(split[1:] <= centre, (-1.0) ** order, 1.0)
            cells = np.searchsorted(edges, split[:-1], side="right") - 1
            sums = np.bincount(cells, signs * sizes, edges.size - 1)
        return np.where(np.isnan(sums), np.inf, sums)

    def _moment(self, order: int) -> float:
        return float(self._powers(order, 0.0, EVERYWHERE)[0])

    def _central(self, order: int) -> float:
        mean = self.mean()
        return float(self._powers(order, mean, EVERYWHERE)[0]) if math.isfinite(mean) else math.inf

    def _limited(self, limits: Floats, order: int) -> Floats:
        """Limited moments at points inside the support."""
        ascending, places = np.unique(limits, return_inverse=True)
        below = np.cumsum(self._powers(order, 0.0, np.append(-np.inf, ascending)))
        return below[places] + limits**order * self._sf(limits)

    def _cgf(self, t: Floats) -> Floats:
        def one(slope: float) -> float:
            if slope == 0:
                return 0.0
            value = float(self._log_expect(lambda x: slope * x, EVERYWHERE)[0])
            # Near t = 0 the digits are in M − 1, which a premium then divides by t.
            return math.log1p(self.expect(lambda x: np.expm1(slope * x))) if abs(value) < 1e-3 else value

        return np.array([one(slope) for slope in t])

    def _areas(self, edges: Floats) -> Floats:
        """∫ S(x) dx between each pair of ascending `edges`, of which the last may be infinite."""

        def log_overshoot(x: Floats) -> Floats:
            return np.log(np.maximum(x - edges[np.maximum(np.searchsorted(edges, x) - 1, 0)], 0))

        with np.errstate(all="ignore"):
            masses = np.exp(self._log_expect(np.zeros_like, np.append(edges, np.inf)))
            above = np.cumsum(masses[::-1])[::-1][1:]
            inside = np.exp(self._log_expect(log_overshoot, edges))
            return inside + np.where(above > 0, np.diff(edges) * above, 0.0)

    def _stop_loss(self, retentions: Floats) -> Floats:
        ascending, places = np.unique(retentions, return_inverse=True)
        return np.cumsum(self._areas(np.append(ascending, np.inf))[::-1])[::-1][places]

    def _tilted(self, h: float) -> "Distribution | None":
        """The Esscher transform, where it has a closed form. The generating function exists at h."""
        return None

    def _excess(self, retention: float) -> "Distribution | None":
        """X − retention given that it is positive, where that has a closed form."""
        return None

    def _moved(self, slope: float, shift: float) -> "Distribution | None":
        """slope × X + shift, where that has a closed form."""
        return None

    def _plus(self, other: "Distribution") -> "Distribution | None":
        """The sum with an independent loss, where that has a closed form."""
        return None

    def _copies(self, n: int) -> "Distribution | None":
        """The sum of n independent copies, where that has a closed form."""
        return None

    def _per_claim(self, change: Callable[["Distribution"], "Distribution"]) -> "Distribution":
        """With each claim of the totals that it holds changed. Any other loss is one claim."""
        if self._holds_total:
            raise InputError(
                "an excess of loss acts on each claim, so it must come before a stop loss on their total, "
                "and before a constant is added to it"
            )
        return change(self)

    @property
    def _holds_total(self) -> bool:
        return False

    @property
    def _is_discrete(self) -> bool:
        return False

    @property
    def _has_rough_quantiles(self) -> bool:
        """Whether the quantile function may jump or stall, so that cubics cannot follow it."""
        return False

    def _corners(self) -> Floats:
        """Where the distribution or its density may jump."""
        return np.array(self.support())

    def _landmarks(self) -> Floats:
        """Quantiles, between which neither tail's probability changes by much."""
        return np.concatenate([self._ppf(_LANDMARK_TAILS), self._isf(_LANDMARK_TAILS)])

    @cached_property
    def _knots(self) -> Floats:
        """Ascending points, between which a short rule of quadrature is enough."""
        with np.errstate(all="ignore"):
            steps = self._steps() if self._is_discrete else None
            knots = steps[0] if steps else np.union1d(self._corners(), self._landmarks())
        return knots[np.abs(knots) < 1e150]

    def _ramps(self) -> "tuple[Distribution, list[tuple[float, float, float, float]], float]":
        """A loss, the straight rises that turn it into this one, and the value below them."""
        return self, [], 0.0

    def _span(self) -> float | None:
        """A number of which every possible value is a whole multiple, if there is one."""
        return None

    def _atoms(self) -> tuple[Floats, Floats]:
        """The values that have a probability of their own, and those probabilities."""
        return self._steps() or (np.empty(0), np.empty(0))

    def _steps(self) -> tuple[Floats, Floats] | None:
        """The values and their probabilities, if the distribution is all atoms."""
        return None
