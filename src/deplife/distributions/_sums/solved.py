"""A distribution whose probabilities are worked out once, by another, and the far tail of such a one."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from deplife._base.checks import Floats
from deplife._base.errors import warn
from deplife.distributions._base import Distribution, probabilities
from deplife.distributions._derived.curve import Curve
from deplife.distributions._derived.mixture import Mixture
from deplife.distributions._derived.payment import paid
from deplife.distributions._derived.reweighted import excess
from deplife.distributions._families.amounts import Exponential
from deplife.distributions._quadrature import Function

_DOUBT = 1e-3
_LEAST_HEAD = 3e-11


def resolution(claims: float) -> float:
    """The probability under which rounding error takes over, in a total of so many claims."""
    return 1e-12 + 2e-15 * min(claims, 1e12)


def least_tail(claims: float) -> float:
    """The tail probability at which an extrapolated tail takes over."""
    return max(1e-9 * min(claims, 1), 30 * resolution(claims))


class Solved(Distribution):
    """Moments and generating functions are its own; the rest is its `_solution`'s."""

    @property
    @abstractmethod
    def _solution(self) -> Distribution: ...

    def ppf(self, q: ArrayLike) -> Any:
        found, levels = super().ppf(q), probabilities("q", q)
        lost = (levels > 0) & (levels < _LEAST_HEAD) & (found > self.support()[0])
        if lost.any() and self._least_tail():
            warn(f"q is {levels[lost].min():g}; under {_LEAST_HEAD:g}, rounding error can move this quantile")
        return found

    def _cdf(self, x: Floats) -> Floats:
        return self._solution._cdf(x)

    def _sf(self, x: Floats) -> Floats:
        return self._solution._sf(x)

    def _pdf(self, x: Floats) -> Floats:
        return np.zeros_like(x) if self._is_discrete else self._solution._pdf(x)

    def _pmf(self, x: Floats) -> Floats:
        return self._solution._pmf(x)

    def _ppf(self, q: Floats) -> Floats:
        low, high = self.support()
        return np.where(q == 0, low, np.where(q == 1, high, self._solution._ppf(q)))

    def _isf(self, q: Floats) -> Floats:
        low, high = self.support()
        return np.where(q == 1, low, np.where(q == 0, high, self._solution._isf(q)))

    def _least_tail(self) -> float:
        return self._solution._least_tail()

    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        return self._solution._log_expect(log_g, edges)

    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        return self._solution._survival_integral(log_h, low, high)

    def _areas(self, edges: Floats) -> Floats:
        areas = self._solution._areas(edges)
        if edges[-1] == np.inf and self.support()[1] == math.inf:
            areas[-1] = self._excess_by_mean(float(edges[-2])) or areas[-1]
        return areas

    def _excess_by_mean(self, x: float) -> float | None:
        """E[max(X − x, 0)] from the exact mean, where that owes much to an extrapolated tail."""
        mean, far = self.mean(), getattr(self._solution, "far", None)
        if math.isinf(mean):
            return math.inf if math.isfinite(x) else None
        if far is None or not x < far.end or far.beyond * far.loss.mean() < 1e-6 * (abs(mean) + abs(x)):
            return None
        return mean - x - float(self._solution._powers(1, x, np.array([-np.inf, x]))[0])

    def _atoms(self) -> tuple[Floats, Floats]:
        return self._solution._atoms()

    def _corners(self) -> Floats:
        return self._solution._corners()


class LargeClaim(NamedTuple):
    """One of `number` claims, which by exceeding `start` takes a total into its far tail."""

    number: float
    claim: Distribution
    start: float


class FarTail(NamedTuple):
    """With probability `beyond` a total is over `end`, and is then `loss`, to a relative `error`."""

    end: float
    beyond: float
    loss: Distribution
    error: float

    @classmethod
    def of(
        cls, end: float, beyond: float, high: float, length: float, large: Sequence[LargeClaim]
    ) -> "FarTail":
        """The longer of an exponential tail of this `length`, if known, and that of one large claim."""
        if not length > 0:
            length = max(
                float(x.claim._isf(np.array([0.5 * x.claim.sf(x.start)]))[0]) - x.start for x in large
            )
        overshoot: Distribution = Exponential(1 / (length if 0 < length < math.inf else abs(end) or 1.0))
        error, shares = 0.2, np.array([x.number * x.claim.sf(x.start) / beyond for x in large])
        if high == math.inf and shares.sum() > 0.1:
            excesses = [excess(x.claim, x.start) for x, share in zip(large, shares, strict=True) if share > 0]
            one = excesses[0] if len(excesses) == 1 else Mixture(excesses, shares[shares > 0] / shares.sum())
            if one.mean() > length:
                overshoot, error = one, min(abs(shares.sum() - 1), 1)
        return cls(
            end, beyond, paid(overshoot, Curve.layer(0.0, high - end).then(Curve.line(1.0, end))), error
        )

    def added_expectations(self, near: Floats, log_g: Function, edges: Floats) -> Floats:
        """`Distribution._log_expect`, from its part up to the end."""
        if edges[-1] <= self.end:
            return near
        far = self.loss._log_expect(log_g, edges) + math.log(self.beyond)
        result: Floats = np.logaddexp(near, far)
        if edges[0] == -np.inf:  # else this is only a part of some figure
            self.check_share(np.exp(np.logaddexp.reduce(far) - np.logaddexp.reduce(result)), 1)
        return result

    def survival_integral(self, log_h: Function, low: float, high: float) -> float:
        shift = math.log(self.beyond)
        return self.loss._survival_integral(lambda s: log_h(s + shift), max(low, self.end), high)

    def check_share(self, from_tail: float, whole: float) -> None:
        if from_tail * self.error > _DOUBT * whole:
            warn(
                f"{from_tail / whole:.1%} of this figure comes from totals with a probability under "
                f"{self.beyond:.0e}, whose distribution is extrapolated"
            )
