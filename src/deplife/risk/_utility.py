"""Expected utility, and the premiums at which a buyer or an insurer is indifferent."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats, number
from deplife._base.errors import ConvergenceError, InputError
from deplife._base.value import Parametrised
from deplife.distributions import Discrete, Distribution, elementwise, finite_points, vectorised
from deplife.risk._aggregate.lattice import as_loss
from deplife.risk._reinsurance.treaties import Treaty

_NO_LOSS = Discrete([0.0])
_NEGLIGIBLE = 1e-12


class Utility(Parametrised):
    """Any increasing `function` of wealth, defined on `domain`.

    In the methods, `loss` is any distribution, a treaty's side, a total or a sample.

    >>> round(risk.Utility(np.sqrt, domain=(0, np.inf)).maximum_premium(100, [0, 36]), 4)
    19.0
    """

    _fields: ClassVar[tuple[str, ...]] = ("function", "domain")
    function: Callable[[Any], Any]
    domain: tuple[float, float] = (-math.inf, math.inf)

    def __init__(
        self, function: Callable[[Any], Any], *, domain: tuple[float, float] = (-math.inf, math.inf)
    ) -> None:
        if not callable(function):
            raise InputError(f"function is {function!r:.60}; expected a function of wealth")
        if np.shape(domain) != (2,):
            raise InputError(f"domain is {domain!r:.60}; expected the least and the greatest wealth")
        low = number("domain[0]", domain[0], allow_infinity=True)
        self.__dict__["domain"] = (low, number("domain[1]", domain[1], above=low, allow_infinity=True))
        self._freeze(function, self.domain)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self.parameters), ()

    def __call__(self, wealth: ArrayLike) -> Any:
        """The utility of wealth."""
        x = self._in_domain(wealth)
        values = elementwise(self._u, x)
        checks.require("wealth", x, ~np.isnan(values), "a wealth at which the utility is a number")
        return values

    def risk_aversion(self, wealth: ArrayLike) -> Any:
        """The coefficient of absolute risk aversion, −u″/u′."""
        return elementwise(self._risk_aversion, self._in_domain(wealth))

    def expected(self, wealth: float, loss: object) -> float:
        """E u(wealth − loss)."""
        wealth, loss = number("wealth", wealth), as_loss(loss)
        self._require_outcomes(wealth, loss)
        return self._expected(wealth, loss)

    def certainty_equivalent(self, wealth: float, loss: object) -> float:
        """The sure wealth that is as good as wealth − loss."""
        return number("wealth", wealth) - self.maximum_premium(wealth, loss)

    def maximum_premium(self, wealth: float, loss: object, *, cover: Treaty | None = None) -> float:
        """The most that a buyer pays: u(wealth − P) = E u(wealth − loss).

        With a partial `cover`, the buyer keeps its retained side R: E u(wealth − P − R) = E u(wealth − loss).
        """
        wealth, loss = number("wealth", wealth), as_loss(loss)
        if cover is not None and not isinstance(cover, Treaty):
            raise InputError(f"cover is {cover!r:.60}; expected a treaty such as ExcessOfLoss(100)")
        return -self._compensation(wealth, loss, _NO_LOSS if cover is None else cover.retained(loss))

    def minimum_premium(self, wealth: float, loss: object) -> float:
        """The least that an insurer takes: u(wealth) = E u(wealth + P − loss)."""
        return self._compensation(number("wealth", wealth), _NO_LOSS, as_loss(loss))

    def _u(self, x: Floats) -> Floats:
        return vectorised(self.function)(x)

    def _risk_aversion(self, x: Floats) -> Floats:
        from scipy.differentiate import derivative

        room = np.minimum(x - self.domain[0], self.domain[1] - x)
        checks.require("wealth", x, room > 0, "a wealth inside the utility's domain, not at its end")

        def slopes(y: Floats, step: Floats) -> Any:
            return derivative(self._u, y, initial_step=step, maxiter=16, tolerances={"rtol": 1e-11}).df

        step = np.minimum(np.where(x == 0, 1, np.abs(x)), room) / 8
        for _ in range(40):  # until the slope changes little within a step
            change = (self._u(x + step) - self._u(x)) / (self._u(x) - self._u(x - step))
            if (gentle := np.abs(change - 1) < 0.2).all():
                break
            step = np.where(gentle, step, step / 2)
        far, near = (slopes(x + k * step, step) - slopes(x - k * step, step) for k in (0.02, 0.01))
        result = -(8 * near - far) / (0.12 * step) / slopes(x, step)
        checks.require(
            "wealth", x, gentle & np.isfinite(result), "a wealth where the utility is smooth and rising"
        )
        return np.asarray(result)

    def _in_domain(self, wealth: ArrayLike) -> Floats:
        x, (low, high) = finite_points("wealth", wealth), self.domain
        checks.require(
            "wealth", x, (x >= low) & (x <= high), f"a wealth in the utility's domain, {low:g} to {high:g}"
        )
        return x

    def _wealths(self, loss: Distribution) -> tuple[float, float]:
        """The starting wealths from which every outcome is in the domain."""
        (least, greatest), (low, high) = loss.support(), self.domain
        if least == -math.inf and high < math.inf:
            least = float(loss.ppf(_NEGLIGIBLE))  # a normal loss is as good as positive
        return low + greatest if low > -math.inf else low, high + least if high < math.inf else high

    def _require_outcomes(self, wealth: float, loss: Distribution) -> None:
        poorest, richest = self._wealths(loss)
        if not poorest <= wealth <= richest:
            least, greatest = loss.support()
            reached = wealth - (greatest if wealth < poorest else least)
            raise InputError(
                f"wealth can reach {reached:g}, outside the domain of {self!r}, "
                f"{self.domain[0]:g} to {self.domain[1]:g}"
            )

    def _expected(self, wealth: float, loss: Distribution) -> float:
        def utilities(x: Floats) -> Floats:
            return self._u(np.clip(wealth - x, *self.domain))

        with np.errstate(all="ignore"):
            outcomes = np.concatenate(
                [loss._ppf(np.array([_NEGLIGIBLE, 0.5])), loss._isf(np.array([_NEGLIGIBLE]))]
            )
            values = utilities(outcomes)
        if np.isnan(values).any():
            reached = wealth - outcomes[np.isnan(values)][0]
            raise InputError(f"wealth can reach {reached:g}, where the utility is not a number")
        return loss.expect(utilities)

    def _compensation(self, wealth: float, before: Distribution, after: Distribution) -> float:
        """The payment c with E u(wealth + c − after) = E u(wealth − before)."""
        from scipy.optimize import brentq

        self._require_outcomes(wealth, before)
        target, (poorest, richest) = self._expected(wealth, before), self._wealths(after)
        if poorest > richest or poorest == math.inf:
            raise InputError(
                f"whatever the premium, this loss can take wealth outside the domain of {self!r}"
            )
        if not math.isfinite(target):
            raise InputError(f"the expected utility of {self!r} is {target:g}, which no premium can match")

        def gain(start: float) -> float:
            return min(max(self._expected(start, after) - target, -1e300), 1e300)

        centre = after.median() - before.median()
        near = min(max(wealth + centre, poorest), richest)
        direction = 1 if (first := gain(near)) < 0 else -1
        if first == 0:
            return near - wealth
        width = 0.1 * max(
            abs(centre), *(np.ptp(x.ppf([0.01, 0.99])) for x in (before, after)), 1e-6 * abs(wealth), 1e-12
        )
        for _ in range(100):
            far = min(max(near + direction * width, poorest), richest)
            if direction * gain(far) >= 0:
                return float(brentq(gain, near, far, xtol=1e-14 * width, maxiter=500)) - wealth
            if far == near:
                raise InputError(f"no premium leaves {self!r} indifferent while wealth stays in its domain")
            near, width = far, 2 * width
        if direction > 0 and self._expected(near, after) == -math.inf:
            return math.inf
        raise ConvergenceError(f"no premium leaves {self!r} indifferent; is it increasing?")


def _rebuilt(kind: type[Utility], parameters: dict[str, Any]) -> Utility:
    """What the pickles of release 0.1 call."""
    return kind(**parameters)


class ExponentialUtility(Utility):
    """u(x) = −exp(−beta x). Its premiums do not depend on wealth.

    >>> round(risk.ExponentialUtility(0.001).maximum_premium(1000, d.Gamma(2, 0.01)), 3)
    210.721
    """

    _fields = ("beta",)
    beta: float

    def __init__(self, beta: float) -> None:
        self._freeze(number("beta", beta, above=0))

    def _u(self, x: Floats) -> Floats:
        return -np.exp(-self.beta * x)

    def _risk_aversion(self, x: Floats) -> Floats:
        return np.full_like(x, self.beta)

    def _expected(self, wealth: float, loss: Distribution) -> float:
        return float(elementwise(self._u, np.array(wealth - loss.cgf(self.beta) / self.beta)))

    def _compensation(self, wealth: float, before: Distribution, after: Distribution) -> float:
        difference = float(after.cgf(self.beta) - before.cgf(self.beta))
        if math.isnan(difference):
            raise InputError(f"the expected utility of {self!r} is −inf both with the cover and without it")
        return difference / self.beta


class QuadraticUtility(Utility):
    """u(x) = x − beta x², for x up to 1 / (2 beta), where it stops rising.

    >>> round(risk.QuadraticUtility(0.001).minimum_premium(100, d.Normal(100, 10)), 3)
    100.125
    """

    _fields = ("beta",)
    beta: float

    def __init__(self, beta: float) -> None:
        self._freeze(number("beta", beta, above=0))
        self.__dict__["domain"] = (-math.inf, 0.5 / self.beta)

    def _u(self, x: Floats) -> Floats:
        return x - self.beta * x * x

    def _risk_aversion(self, x: Floats) -> Floats:
        return 1 / (self.domain[1] - x)

    def _expected(self, wealth: float, loss: Distribution) -> float:
        left = wealth - loss.mean()
        return left - self.beta * (left * left + loss.var())

    def _compensation(self, wealth: float, before: Distribution, after: Distribution) -> float:
        self._require_outcomes(wealth, before)
        added = after.var() - before.var()
        if math.isnan(added):
            raise InputError(f"the expected utility of {self!r} is −inf both with the cover and without it")
        if math.isinf(added):
            return added
        room = self.domain[1] - (wealth - before.mean())
        if added > room * room:
            raise InputError(f"no premium leaves {self!r} indifferent while wealth stays in its domain")
        loading = added / (room + math.sqrt(room * room - added)) if added else 0.0
        payment = after.mean() - before.mean() + loading
        self._require_outcomes(wealth + payment, after)
        return payment


class LogUtility(Utility):
    """u(x) = ln x, for positive x.

    >>> round(risk.LogUtility().maximum_premium(100, [0, 36]), 4)
    20.0
    """

    _fields = ()
    domain = (0.0, math.inf)

    def __init__(self) -> None:
        self._freeze()

    def _in_domain(self, wealth: ArrayLike) -> Floats:
        x = finite_points("wealth", wealth)
        checks.require("wealth", x, x > 0, "a wealth in the utility's domain, above 0")
        return x

    def _require_outcomes(self, wealth: float, loss: Distribution) -> None:
        super()._require_outcomes(wealth, loss)
        if wealth == loss.support()[1] and loss.pmf(wealth) > 0:
            raise InputError(f"wealth can reach 0, outside the domain of {self!r}")

    def _u(self, x: Floats) -> Floats:
        return np.log(x)

    def _risk_aversion(self, x: Floats) -> Floats:
        return 1 / x


class PowerUtility(Utility):
    """u(x) = x^beta, for x ≥ 0 and beta between 0 and 1.

    >>> round(risk.PowerUtility(0.4).expected(300, d.Uniform(0, 200)), 3)
    8.237
    """

    _fields = ("beta",)
    domain = (0.0, math.inf)
    beta: float

    def __init__(self, beta: float) -> None:
        self._freeze(number("beta", beta, above=0, below=1))

    def _u(self, x: Floats) -> Floats:
        return np.asarray(x**self.beta)

    def _risk_aversion(self, x: Floats) -> Floats:
        return (1 - self.beta) / x
