"""The maximum of a log-likelihood, with the covariance of the estimates, or an error that says why not.

Newton steps with BFGS updates in between need few evaluations,
step back from points of zero likelihood, and end on the Hessian that the standard errors need anyway.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import ConvergenceError

Objective: TypeAlias = Callable[[Floats], tuple[float, Floats]]
"""The log-likelihood and its gradient."""

_NUDGE = 2e-5
_GAIN_LEFT = 1e-8  # within a ten-thousandth of a standard error
_GAIN_LEFT_BY_GUIDE = 1e-3
_GAIN_OF_LAST_STEP = 1e-5  # a Newton step this short lands where it predicts, and needs no checking
_ROUNDS = 12
_STEPS_PER_ROUND = 15
_WIDEST_STD_ERROR = 100.0


class Unknown(NamedTuple):
    """A parameter, on a scale where 1 is a large change. An estimate may rest on a bound."""

    name: str
    start: float
    low: float = -np.inf
    high: float = np.inf


class Maximum(NamedTuple):
    point: Floats
    loglik: float
    covariance: Floats  # NaN for an unknown that rests on a bound


def maximise(objective: Objective, unknowns: Sequence[Unknown], *, guide: Objective | None = None) -> Maximum:
    """The maximum of `objective`. `guide` is a cheap approximation to it, which does most of the search.

    Where the guide's maximum proves to be all but the objective's, its curvature serves for both.
    """
    information = None
    if guide is not None:
        with suppress(ConvergenceError):
            scout = _Search(guide, unknowns)
            information = scout.climb()
            unknowns = [unknown._replace(start=at) for unknown, at in zip(unknowns, scout.point, strict=True)]
    search = _Search(objective, unknowns)
    if information is not None and (gain := search.gain(information)) < _GAIN_LEFT_BY_GUIDE:
        if gain < _GAIN_OF_LAST_STEP:
            covariance = search.covariance(information)
            return Maximum(search.last_step(information), search.loglik + gain / 2, covariance)
        search.ascend(_positive(information))
        if search.gain(information) < _GAIN_LEFT:
            return Maximum(search.point, search.loglik, search.covariance(information))
    information = search.climb()
    return Maximum(search.point, search.loglik, search.covariance(information))


def _positive(information: Floats) -> Floats:
    values, vectors = np.linalg.eigh(information)
    return np.asarray((vectors * np.maximum(np.abs(values), 1e-8)) @ vectors.T)


class _Search:
    def __init__(self, objective: Objective, unknowns: Sequence[Unknown]) -> None:
        self._objective = objective
        self._names = [unknown.name for unknown in unknowns]
        self._low: Floats = np.array([unknown.low for unknown in unknowns])
        self._high: Floats = np.array([unknown.high for unknown in unknowns])
        self.point: Floats = np.clip([unknown.start for unknown in unknowns], self._low, self._high)
        self.loglik, self.gradient = self._evaluate(self.point)

    def climb(self) -> Floats:
        """Go to the maximum, and return the information there."""
        if not np.isfinite(self.loglik):
            raise ConvergenceError("the fit cannot start: the model gives some of the data no probability")
        for _ in range(_ROUNDS):
            information = self.information()
            if not np.isfinite(information).all():
                break
            if self.gain(information) < _GAIN_LEFT:
                return information
            if not self.ascend(_positive(information)):
                break
        steepest = self._names[int(np.argmax(np.abs(self.gradient) * self.free()))]
        raise ConvergenceError(
            f"the fit did not converge: the likelihood is still rising with {steepest}. "
            "Check the data, or try a model with fewer parameters"
        )

    def gain(self, information: Floats) -> float:
        """The squared distance to the maximum, in standard errors."""
        return float(self.newton_step(_positive(information)) @ self.gradient)

    def last_step(self, information: Floats) -> Floats:
        return np.clip(self.point + self.newton_step(_positive(information)), self._low, self._high)

    def _evaluate(self, point: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            loglik, gradient = self._objective(point)
        if np.isfinite(loglik) and np.isfinite(gradient).all():
            return loglik, gradient
        return -np.inf, np.full(point.size, np.nan)

    def _pushed_out(self, direction: Floats) -> NDArray[np.bool_]:
        return ((self.point <= self._low) & (direction <= 0)) | (
            (self.point >= self._high) & (direction >= 0)
        )

    def free(self) -> NDArray[np.bool_]:
        return ~self._pushed_out(self.gradient)

    def information(self) -> Floats:
        """Minus the Hessian, from differences of the gradient."""
        rows = np.empty((self.point.size,) * 2)
        for k, unit in enumerate(np.eye(self.point.size)):
            nudge = _NUDGE if self.point[k] + _NUDGE <= self._high[k] else -_NUDGE
            rows[k] = (self.gradient - self._evaluate(self.point + nudge * unit)[1]) / nudge
        return np.asarray((rows + rows.T) / 2)

    def newton_step(self, curvature: Floats) -> Floats:
        if (self._low < self.point).all() and (self.point < self._high).all():
            return np.asarray(np.linalg.solve(curvature, self.gradient), dtype=np.float64)
        free = self.free()
        while True:
            step = np.zeros_like(self.point)
            step[free] = np.linalg.solve(curvature[free][:, free], self.gradient[free])
            blocked = free & self._pushed_out(step)
            if not blocked.any():
                return step
            free &= ~blocked

    def ascend(self, curvature: Floats) -> bool:
        """Go uphill for a while. Returns whether any step was taken."""
        for taken in range(_STEPS_PER_ROUND):
            step = self.newton_step(curvature)
            point, gradient = self.point, self.gradient
            if step @ gradient < _GAIN_LEFT / 10 or not self._move_along(step):
                return taken > 0
            moved, change = self.point - point, gradient - self.gradient
            if moved @ change > 0:
                expected = curvature @ moved
                curvature = curvature + np.outer(change, change) / (moved @ change)
                curvature -= np.outer(expected, expected) / (moved @ expected)
        return True

    def _move_along(self, step: Floats) -> bool:
        step = step / max(1.0, np.abs(step).max())
        rounding = 1e-13 * abs(self.loglik)
        for halvings in range(30):
            point = np.clip(self.point + step / 2**halvings, self._low, self._high)
            loglik, gradient = self._evaluate(point)
            if loglik >= self.loglik + 0.01 * max(self.gradient @ (point - self.point), 0) - rounding:
                self.point, self.loglik, self.gradient = point, loglik, gradient
                return True
        return False

    def covariance(self, information: Floats) -> Floats:
        free = np.flatnonzero(self.free())
        values, vectors = np.linalg.eigh(information[np.ix_(free, free)])
        if free.size and values[0] < _WIDEST_STD_ERROR**-2:
            vague = self._names[free[np.argmax(np.abs(vectors[:, 0]))]]
            raise ConvergenceError(
                f"the fit did not converge: the data do not determine {vague}. "
                "Try more data, or a model with fewer parameters"
            )
        covariance = np.full_like(information, np.nan)
        covariance[np.ix_(free, free)] = (vectors / values) @ vectors.T
        return covariance
