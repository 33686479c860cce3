"""Distributions that stand on one from `scipy.stats`, and find what it lacks by quadrature or by sums."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deplife._base.checks import Floats
from deplife._base.errors import ConvergenceError, InputError
from deplife._saved import saved
from deplife.distributions._base import EVERYWHERE, Distribution, elementwise, points
from deplife.distributions._discrete import (
    Discrete,
    atom_expectations,
    step_integral,
    sums_above,
    warn_if_totalled,
)
from deplife.distributions._draws import Draws
from deplife.distributions._inversion import quantiles
from deplife.distributions._quadrature import Function, doubling_knots, log_integrals

_MAX_WINDOW = 1 << 21
_FEW_POINTS = 16
_NEWER_NAMES = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"} | {
    name: name for name in ("support", "cdf", "logcdf", "logpdf", "pmf", "logpmf")
}


class OnSciPy(Distribution):
    @abstractmethod
    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        """A family, or its name in `scipy.stats`, and its arguments. Freezing one costs a millisecond."""

    def _call(self, method: str, x: Floats) -> Floats:
        from scipy import stats

        family, arguments = self._scipy()
        with np.errstate(all="ignore"):
            function = getattr(getattr(stats, family) if isinstance(family, str) else family, method)
            return np.asarray(function(x, *arguments), dtype=np.float64)

    def _cdf(self, x: Floats) -> Floats:
        return self._call("cdf", x)

    def _sf(self, x: Floats) -> Floats:
        return self._call("sf", x)

    def _logcdf(self, x: Floats) -> Floats:
        return self._call("logcdf", x)

    def _logsf(self, x: Floats) -> Floats:
        return self._call("logsf", x)

    def _ppf(self, q: Floats) -> Floats:
        return np.maximum(self._call("ppf", q), self.support()[0])

    def _isf(self, q: Floats) -> Floats:
        return np.maximum(self._call("isf", q), self.support()[0])

    @cached_property
    def _quartiles(self) -> Floats:
        return self._ppf(np.array([0.25, 0.5, 0.75]))


class Continuous(OnSciPy):
    def logpdf(self, x: ArrayLike) -> Any:
        """The logarithm of the density."""
        return elementwise(self._logpdf, points("x", x))

    def _pdf(self, x: Floats) -> Floats:
        return np.exp(self._logpdf(x))

    def _logpdf(self, x: Floats) -> Floats:
        return np.where(np.isinf(x), -np.inf, self._call("logpdf", x))

    def _pmf(self, x: Floats) -> Floats:
        return np.zeros_like(x)

    @cached_property
    def _panels(self) -> tuple[float, float, Floats]:
        """The support less a sliver at each finite end, where a density may be infinite; and knots."""
        low, high = self.support()
        first, median, third = self._quartiles
        scale = max(min(third - first, median - low, high - median), 1e-290, abs(median) * 1e-15)
        knots, ends = [doubling_knots(median, scale)], []
        for end, inward in ((low, 1.0), (high, -1.0)):
            if math.isfinite(end):
                distances = np.maximum(
                    max(abs(median - end), scale) * 0.5 ** np.arange(1, 41), abs(end) * 1e-13
                )
                knots.append(end + inward * distances)
            ends.append(float(knots[-1][-1]) if math.isfinite(end) else end)
        return ends[0], ends[1], np.unique(np.concatenate(knots))

    def _at_an_end(self, side: str, x: Floats) -> Floats:
        return self._cdf(x) if side == "cdf" else self._sf(x)

    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        low, high = self.support()
        start, stop, knots = self._panels
        result = log_integrals(self._logpdf, lambda x, w: w + log_g(x), np.clip(edges, start, stop), knots)
        with np.errstate(all="ignore"):
            for near, far, side in ((low, start, "cdf"), (stop, high, "sf")):
                if near < far:
                    cut = np.clip(edges, near, far)
                    cells = np.flatnonzero(np.diff(cut) > 0)
                    a, b = cut[cells], cut[cells + 1]
                    masses = np.abs(self._at_an_end(side, b) - self._at_an_end(side, a))
                    slivers = np.log(masses) + log_g(0.5 * (a + b))
                    result[cells] = np.logaddexp(result[cells], slivers)
        return result

    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        least, greatest = self.support()
        outside = step_integral(np.array([least, greatest]), np.array([1.0, np.nan, 0.0]), log_h, low, high)
        edges = np.clip([low, high], least, greatest)
        inside = log_integrals(self._logsf, lambda _, w: log_h(w), edges, self._panels[2])
        with np.errstate(over="ignore"):
            return outside + float(np.exp(inside[0]))


class IntegerValued(OnSciPy):
    def logpmf(self, x: ArrayLike) -> Any:
        """ln P(X = x)."""
        return elementwise(lambda y: np.where(np.isinf(y), -np.inf, self._call("logpmf", y)), points("x", x))

    def _pmf(self, x: Floats) -> Floats:
        return np.where(np.isinf(x), 0.0, self._call("pmf", x))

    @property
    def _is_discrete(self) -> bool:
        return True

    def _span(self) -> float:
        return 1.0

    @cached_property
    def _window(self) -> tuple[Floats, Floats]:
        """The whole numbers that are summed one by one, and their log-probabilities."""
        low, high = self.support()
        first, median, third = self._quartiles
        reach = min(64 * (third - first) + 8192, _MAX_WINDOW)
        values = np.arange(max(low, median - reach), min(high, median + reach) + 1, dtype=np.float64)
        return values, self._call("logpmf", values)

    def _smooth_logpmf(self, x: Floats) -> Floats:
        whole = np.floor(x)
        left, right = self._call("logpmf", whole), self._call("logpmf", whole + 1)
        return np.where(np.isfinite(left + right), left + (x - whole) * (right - left), -np.inf)

    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        values, log_masses = self._window
        result = atom_expectations(values, log_masses, log_g, edges)
        low, high = self.support()
        knots = doubling_knots(self._quartiles[1], 1.0)
        # So far from the centre, a sum that still matters varies slowly enough to be an integral.
        for start, stop in ((low - 0.5, values[0] - 0.5), (values[-1] + 0.5, high + 0.5)):
            if start < stop:
                cut = np.clip(np.floor(edges) + 0.5, start, stop)
                rest = log_integrals(self._smooth_logpmf, lambda x, w: w + log_g(x), cut, knots)
                with np.errstate(invalid="ignore"):
                    result = np.logaddexp(result, rest)
        return result

    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        values, log_masses = self._window
        ends = np.array([-np.inf, values[0] - 1, values[-1], np.inf])
        before, _, beyond = np.exp(self._log_expect(np.zeros_like, ends))
        above = sums_above(np.exp(log_masses))
        left_out = before + (np.exp(log_h(np.log([beyond])))[0] if beyond > 0 and high > values[-1] else 0)
        above[0] = 1.0
        above[1:-1] += beyond
        result = step_integral(values, above, log_h, low, high)
        if left_out * values.size > 1e-7 * result > 0:
            raise ConvergenceError(f"the tail of {self!r} is too long to sum")
        return result

    def _steps(self) -> tuple[Floats, Floats]:
        values, log_masses = self._window
        masses = np.exp(log_masses)
        if masses.sum() < 1 - 1e-7:
            raise InputError(f"{self!r} is spread over too many values to simulate from a table")
        return values[masses > 1e-20], masses[masses > 1e-20]


@saved
@dataclass(frozen=True)
class _RandomVariable:
    """One of SciPy's newer distributions, such as `stats.Normal()`, under the older ones' method names."""

    variable: Any

    def __getattr__(self, name: str) -> Any:
        if name not in _NEWER_NAMES:
            raise AttributeError(name)
        return getattr(self.variable, _NEWER_NAMES[name])


class _Frozen(OnSciPy):
    _fields = ("frozen",)
    frozen: Any

    def __init__(self, frozen: Any) -> None:
        self._freeze(frozen)

    def __repr__(self) -> str:
        if isinstance(self.frozen, _RandomVariable):
            return " ".join(str(self.frozen.variable).split())
        arguments = [*map(str, self.frozen.args), *(f"{k}={v}" for k, v in self.frozen.kwds.items())]
        return f"scipy.stats.{self.frozen.dist.name}({', '.join(arguments)})"

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return self.frozen, ()

    def support(self) -> tuple[float, float]:
        low, high = self.frozen.support()
        return float(low), float(high)


@saved
class _FrozenContinuous(_Frozen, Continuous):
    @property
    def _parts(self) -> list[Any]:
        variable = getattr(self.frozen, "variable", self.frozen)
        return list(getattr(variable, "components", [variable]))

    @cached_property
    def _has_only_density(self) -> bool:
        """Whether SciPy integrates the density afresh for each probability, which is too slow for a grid."""
        if not isinstance(self.frozen, _RandomVariable):
            return bool(type(self.frozen.dist)._cdf.__qualname__ == "rv_continuous._cdf")
        try:
            for part in self._parts:
                part.cdf(self._quartiles[1], method="formula")
        except NotImplementedError:
            return True
        return False

    def _call(self, method: str, x: Floats) -> Floats:
        if x.size <= _FEW_POINTS or method == "logpdf" or not self._has_only_density:
            return super()._call(method, x)
        with np.errstate(all="ignore"):
            if method in ("ppf", "isf"):
                below, above = (x, 1 - x) if method == "ppf" else (1 - x, x)
                table = np.clip(self._panels[2], *self.support())
                return quantiles(
                    partial(self._integrated, "cdf"), partial(self._integrated, "sf"), table, below, above
                )
            return self._integrated(method, x)

    def _at_an_end(self, side: str, x: Floats) -> Floats:
        return super()._call(side, x)  # `_integrated` rests on these

    def _integrated(self, method: str, x: Floats) -> Floats:
        edges = np.union1d(x, EVERYWHERE)
        masses, places = self._log_expect(np.zeros_like, edges), np.searchsorted(edges, x)
        if method.endswith("sf"):
            masses, places = masses[::-1], masses.size - places
        logs = np.append(-np.inf, np.logaddexp.accumulate(masses))
        logs = logs[places] - logs[-1]
        return np.asarray(logs if method.startswith("log") else np.exp(logs))

    def _corners(self) -> Floats:
        bins = getattr(getattr(self.frozen, "dist", None), "_hbins", None)
        low, high = self.support()
        if bins is None:
            return np.ravel([part.support() for part in self._parts]).astype(np.float64)
        return np.asarray(low + (bins - bins[0]) * (high - low) / np.ptp(bins))

    def _areas(self, edges: Floats) -> Floats:
        if edges.size < 4096 or edges[-1] == np.inf:
            return super()._areas(edges)
        # Most cells of a fine grid are so nearly straight that Simpson's rule is enough.
        ends, middles = self._sf(edges), self._sf(0.5 * (edges[:-1] + edges[1:]))
        bend = ends[:-1] + ends[1:] - 2 * middles
        areas = np.diff(edges) * (middles + bend / 6)
        rough = np.flatnonzero(
            ~(np.abs(bend) < 1e-5 * middles + 1e-14) | (ends[1:] < 0.9 * ends[:-1] - 1e-14)
        )
        if rough.size:
            areas[rough[0] : rough[-1] + 1] = super()._areas(edges[rough[0] : rough[-1] + 2])
        return areas


@saved
class _FrozenInteger(_Frozen, IntegerValued):
    def _call(self, method: str, x: Floats) -> Floats:
        # SciPy's newer distributions interpolate between the whole numbers.
        return super()._call(method, np.floor(x) if method in ("cdf", "sf", "logcdf", "logsf") else x)


def as_distribution(value: object) -> Distribution:
    """A deplife distribution from one of its own, a `scipy.stats` one, a sample or a number.

    `Draws`, and any simulated result that has `.draws`, stand for their total.

    >>> d.as_distribution([0, 0, 100, 300]).mean()
    100.0
    """
    return converted(value, "value")


def converted(value: object, name: str) -> Distribution:
    """`as_distribution`, for an argument that errors call `name`."""
    if isinstance(value, Distribution):
        return value
    if isinstance(draws := getattr(value, "draws", value), Draws):
        return draws._distribution
    if hasattr(value, "xk") and hasattr(value, "pk"):
        return Discrete(value.xk, value.pk)
    if hasattr(value, "freeze") and hasattr(value, "_histogram"):
        value = value.freeze()
    if hasattr(value, "iccdf") and not isinstance(value, type):
        return _from_scipy(_RandomVariable(value), name)
    if hasattr(value, "dist") and hasattr(value, "kwds") and hasattr(value, "support"):
        return _from_scipy(value, name)
    if hasattr(empirical := getattr(value, "cdf", None), "quantiles"):
        return _from_ecdf(empirical, name)
    try:
        sample = np.atleast_1d(points(name, value))  # type: ignore[arg-type]
    except InputError as error:
        if "must be a number" not in str(error):
            raise
        if isinstance(getattr(value, "distribution", None), Distribution):
            raise InputError(f"{name} is a fit; expected a distribution, such as its .distribution") from None
        raise InputError(
            f"{name} is {value!r:.60}; expected a deplife distribution, a frozen scipy.stats one "
            "such as scipy.stats.weibull_min(0.8), or a sample"
        ) from None
    if sample.ndim == 2 and sample.shape[1] == 1:
        value = sample = sample[:, 0]
    if sample.ndim > 1:
        raise InputError(
            f"{name} has shape {sample.shape}; give one column as a sample, Draws(table) for the sum of its "
            "columns, or Discrete(values, probabilities)"
        )
    warn_if_totalled(name, sample)
    return Discrete(value if hasattr(value, "reindex") else sample)  # type: ignore[arg-type]


def _from_scipy(frozen: Any, name: str) -> Distribution:
    low, high = frozen.support()
    if np.ndim(low) or np.ndim(high) or np.isnan(low):
        raise InputError(f"{name} is a SciPy distribution whose parameters are arrays, or out of range")
    if isinstance(frozen, _RandomVariable):
        is_continuous = all(kind.__name__ != "DiscreteDistribution" for kind in type(frozen.variable).__mro__)
    elif hasattr(frozen.dist, "xk"):
        return Discrete(frozen.dist.xk + (low - frozen.dist.xk[0]), frozen.dist.pk)
    else:
        is_continuous = hasattr(frozen.dist, "pdf")
    if is_continuous:
        return _FrozenContinuous(frozen)
    wrapped = _FrozenInteger(frozen)
    if not wrapped.median().is_integer():
        raise InputError(f"{name} is a discrete SciPy distribution shifted off the whole numbers")
    return wrapped


def _from_ecdf(cdf: Any, name: str) -> Discrete:
    if cdf.probabilities[-1] < 1 - 1e-12:
        raise InputError(
            f"{name} ends on a censored value, so its tail is unknown; fit a family with censored="
        )
    return Discrete(cdf.quantiles, np.diff(cdf.probabilities, prepend=0))
