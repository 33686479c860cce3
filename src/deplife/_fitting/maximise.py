"""The maximum of a log-likelihood, with the covariance of the estimates, or an error that says why not.

Every method steps back from points of zero likelihood, and ends on one test: that a further Newton step would
gain nothing. That takes the Hessian, which the standard errors need anyway.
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

METHODS = ("newton", "bfgs", "dfp")

_NUDGE = 2e-5
_GAIN_LEFT = 1e-8  # within a ten-thousandth of a standard error
_GAIN_LEFT_BY_GUIDE = 1e-3
_GAIN_OF_LAST_STEP = 1e-5  # a Newton step this short lands where it predicts, and needs no checking
GAIN_OF_ROUNDING = 1e-14
_STEPS = 180
_STEPS_BETWEEN_HESSIANS = 15
_FLAT = 1e-4  # a curvature below this, a standard error above 100, counts as none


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


def maximise(
    objective: Objective,
    unknowns: Sequence[Unknown],
    *,
    method: str = "bfgs",
    hessian: Callable[[Floats], Floats] | None = None,
    guide: Objective | None = None,
    rough_information: Floats | None = None,
) -> Maximum:
    """The maximum of `objective`.

    Args:
        method: "newton" takes the Hessian at every step; "bfgs" and "dfp" update it between whiles.
        hessian: Of the log-likelihood. Without it, differences of the gradient stand in.
        guide: A cheap approximation to `objective`, which does most of the search. Where its maximum proves
            to be all but the objective's, its curvature serves for both.
        rough_information: Any positive definite guess at it, for unknowns that have no natural scale. Steps
            are measured by it, and a direction in which the likelihood is flat gets a vast variance where it
            would otherwise be an error.
    """
    information = None
    if guide is not None:
        with suppress(ConvergenceError):
            scout = _Search(guide, unknowns, method, None, rough_information)
            information = scout.climb()
            unknowns = [unknown._replace(start=at) for unknown, at in zip(unknowns, scout.point, strict=True)]
    search = _Search(objective, unknowns, method, hessian, rough_information)
    if information is not None:
        curvature = search.positive(information)[1]
        if (gain := search.gain(curvature)) < _GAIN_OF_LAST_STEP:
            covariance = search.covariance(information)
            return Maximum(search.last_step(curvature), search.loglik + gain / 2, covariance)
        if gain < _GAIN_LEFT_BY_GUIDE and search.ascend(curvature) and search.gain(curvature) < _GAIN_LEFT:
            return Maximum(search.point, search.loglik, search.covariance(information))
    information = search.climb()
    return Maximum(search.point, search.loglik, search.covariance(information))


def _updated(curvature: Floats, moved: Floats, change: Floats, method: str) -> Floats:
    """The curvature that accounts for a step's change of gradient."""
    expected, bend = curvature @ moved, moved @ change
    if method == "bfgs":
        return curvature + np.outer(change, change) / bend - np.outer(expected, expected) / (moved @ expected)
    crossed = np.outer(change, expected)
    return curvature + (np.outer(change, change) * (1 + moved @ expected / bend) - crossed - crossed.T) / bend


class _Search:
    def __init__(
        self,
        objective: Objective,
        unknowns: Sequence[Unknown],
        method: str,
        hessian: Callable[[Floats], Floats] | None,
        rough: Floats | None,
    ) -> None:
        self._objective, self._method, self._hessian, self._rough = objective, method, hessian, rough
        if rough is not None:
            self._root = np.linalg.cholesky(rough)
            self._units = np.linalg.inv(self._root).T
        self._reach = 2.0  # of a step, in rough standard errors
        self._steps = 1 if method == "newton" else _STEPS_BETWEEN_HESSIANS
        self._names = [unknown.name for unknown in unknowns]
        self._low: Floats = np.array([unknown.low for unknown in unknowns])
        self._high: Floats = np.array([unknown.high for unknown in unknowns])
        self.point: Floats = np.clip([unknown.start for unknown in unknowns], self._low, self._high)
        self.loglik, self.gradient = self._evaluate(self.point)

    def climb(self) -> Floats:
        """Go to the maximum, and return the information there."""
        if not np.isfinite(self.loglik):
            raise ConvergenceError("the fit cannot start: the model gives some of the data no probability")
        if self._rough is not None and self._method != "newton":
            self.ascend(self._rough)
        for _ in range(_STEPS // self._steps * (1 if self._hessian is None else 3)):
            information = self.information()
            if not np.isfinite(information).all():
                break
            curvature, firm = self.positive(information)
            if (gain := self.gain(firm)) < _GAIN_LEFT:
                # An exact Hessian is cheap, and one more step with it doubles the digits.
                if (
                    self._hessian
                    and gain > GAIN_OF_ROUNDING
                    and self._move_along(self.newton_step(curvature), curvature)
                ):
                    return self.information()
                return information
            if not self.ascend(curvature):
                break
        steepest = self._names[int(np.argmax(np.abs(self.gradient) * self.free()))]
        raise ConvergenceError(
            f"the fit did not converge: the likelihood is still rising with {steepest}. "
            "Check the data, or try a model with fewer parameters"
        )

    def positive(self, information: Floats) -> tuple[Floats, Floats]:
        """The nearest curvatures that point uphill: one to step by, and a firmer one to measure gain by."""
        if self._rough is None:
            values, vectors = np.linalg.eigh(information)
            curvature = (vectors * np.maximum(np.abs(values), 1e-8)) @ vectors.T
            return curvature, curvature
        values, vectors = np.linalg.eigh(self._units.T @ information @ self._units)
        vectors = self._root @ vectors
        loose, firm = (
            (vectors * np.maximum(np.abs(values), least)) @ vectors.T for least in (_FLAT / 100, _FLAT)
        )
        return loose, firm

    def gain(self, curvature: Floats) -> float:
        """The squared distance to the maximum, in standard errors."""
        return float(self.newton_step(curvature) @ self.gradient)

    def last_step(self, curvature: Floats) -> Floats:
        return np.clip(self.point + self.newton_step(curvature), self._low, self._high)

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
        """Minus the Hessian."""
        if self._hessian is not None:
            with np.errstate(all="ignore"):
                return -self._hessian(self.point)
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
        for taken in range(self._steps):
            step = self.newton_step(curvature)
            point, gradient = self.point, self.gradient
            if step @ gradient < _GAIN_LEFT / 10 or not self._move_along(step, curvature):
                return taken > 0
            moved, change = self.point - point, gradient - self.gradient
            if self._method != "newton" and moved @ change > 0:
                curvature = _updated(curvature, moved, change, self._method)
        return True

    def _move_along(self, step: Floats, curvature: Floats) -> bool:
        """By halving the step, or with a rough information by shrinking the reach, until it gains enough."""
        rounding = 1e-13 * abs(self.loglik)
        for halvings in range(30):
            if self._rough is None:
                taken = step / max(1.0, np.abs(step).max()) / 2**halvings
            else:
                taken = self._dogleg(step, curvature)
            point = np.clip(self.point + taken, self._low, self._high)
            loglik, gradient = self._evaluate(point)
            moved, gained = point - self.point, loglik - self.loglik + rounding
            enough = 0.01 * (self.gradient @ moved)
            if self._rough is not None:
                expected = max(self.gradient @ moved - moved @ curvature @ moved / 2, 0)
                enough = 0.15 * expected
                if gained < 0.25 * expected:
                    self._reach /= 4
                elif gained > 0.75 * expected and taken is not step:
                    self._reach *= 2
            if gained >= max(enough, 0):
                self.point, self.loglik, self.gradient = point, loglik, gradient
                return True
        return False

    def _dogleg(self, step: Floats, curvature: Floats) -> Floats:
        """Powell's path, first up the slope and then to Newton's step, as far as it is within reach."""
        if np.linalg.norm(step @ self._root) <= self._reach:
            return step
        slope = (self.gradient * self.free()) @ self._units
        uphill = self._units @ slope
        corner = slope * (slope @ slope) / (uphill @ curvature @ uphill)
        if (spare := self._reach**2 - corner @ corner) <= 0:
            return np.asarray(uphill * self._reach / np.linalg.norm(slope))
        leg = step @ self._root - corner
        share = spare / (corner @ leg + np.sqrt((corner @ leg) ** 2 + spare * (leg @ leg)))
        return np.asarray(self._units @ (corner + share * leg))

    def covariance(self, information: Floats) -> Floats:
        free = np.flatnonzero(self.free())
        covariance, block = np.full_like(information, np.nan), np.ix_(free, free)
        if self._rough is not None:
            if free.size < self.point.size:  # what a bound holds back must not bend the others
                information, within = self._rough.copy(), information[block]
                information[block] = within
            covariance[block] = np.linalg.inv(self.positive(information)[1][block])
            return covariance
        values, vectors = np.linalg.eigh(information[block])
        if free.size and values[0] < _FLAT:
            vague = self._names[free[np.argmax(np.abs(vectors[:, 0]))]]
            raise ConvergenceError(
                f"the fit did not converge: the data do not determine {vague}. "
                "Try more data, or a model with fewer parameters"
            )
        covariance[block] = (vectors / values) @ vectors.T
        return covariance
