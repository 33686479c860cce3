"""Premium principles.

`loss` is any distribution, a frozen SciPy one, a treaty's side, a total or a sample. A premium that
rests on a moment, a generating function or an integral that does not exist is `inf`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from deplife._base.checks import Floats, number
from deplife._base.errors import InputError
from deplife._base.lazy import special
from deplife.distributions import Distribution, Function, tilted
from deplife.risk._aggregate.lattice import as_loss
from deplife.risk._utility import Utility

__all__ = [
    "esscher",
    "esscher_transform",
    "expected_value",
    "exponential",
    "net",
    "proportional_hazards",
    "standard_deviation",
    "variance",
    "wang",
    "zero_utility",
]


def net(loss: object) -> float:
    """E[X].

    >>> risk.premiums.net(d.Gamma(2, 0.01))
    200.0
    """
    return as_loss(loss).mean()


def expected_value(loss: object, loading: float) -> float:
    """(1 + loading) E[X].

    >>> risk.premiums.expected_value(d.Gamma(2, 0.01), 0.25)
    250.0
    """
    return (1 + number("loading", loading, minimum=0)) * net(loss)


def variance(loss: object, loading: float) -> float:
    """E[X] + loading × Var X.

    >>> risk.premiums.variance(d.Gamma(2, 0.01), 0.001)
    220.0
    """
    x, loading = as_loss(loss), number("loading", loading, minimum=0)
    return x.mean() + (loading and loading * x.var())


def standard_deviation(loss: object, loading: float) -> float:
    """E[X] + loading × the standard deviation.

    >>> risk.premiums.standard_deviation(d.Normal(100, 20), 0.5)
    110.0
    """
    x, loading = as_loss(loss), number("loading", loading, minimum=0)
    return x.mean() + (loading and loading * x.std())


def zero_utility(loss: object, utility: Utility | Callable[[Any], Any], wealth: float) -> float:
    """The premium P with u(wealth) = E u(wealth + P − X), for a `Utility` or any increasing function.

    >>> round(risk.premiums.zero_utility([0, 36], risk.LogUtility(), wealth=100), 3)
    19.607
    """
    return (utility if isinstance(utility, Utility) else Utility(utility)).minimum_premium(wealth, loss)


def exponential(loss: object, beta: float) -> float:
    """ln E[exp(beta X)] / beta.

    >>> round(risk.premiums.exponential(d.Gamma(2, 0.01), 0.001), 3)
    210.721
    """
    beta = number("beta", beta, minimum=0)
    return float(as_loss(loss).cgf(beta)) / beta if beta else net(loss)


def esscher(loss: object, h: float) -> float:
    """E[X exp(hX)] / E[exp(hX)], the mean of `esscher_transform`.

    >>> risk.premiums.esscher(d.Exponential(1), 0.5)
    2.0
    """
    x, h = as_loss(loss), number("h", h, minimum=0)
    return math.inf if math.isinf(x.cgf(h)) else tilted(x, h).mean()


def esscher_transform(loss: object, h: float) -> Distribution:
    """The distribution whose probabilities are those of the loss, weighted by exp(hx).

    >>> risk.premiums.esscher_transform(d.Exponential(1), 0.25)
    Exponential(rate=0.75)
    """
    x, h = as_loss(loss), number("h", h)
    if math.isinf(x.cgf(h)):
        raise InputError(f"h is {h:g}, where the moment generating function of {x!r} does not exist")
    return tilted(x, h)


def proportional_hazards(loss: object, rho: float) -> float:
    """∫ P(X > x)^(1/rho) dx, for rho ≥ 1.

    >>> round(risk.premiums.proportional_hazards(d.Exponential(0.01), 1.5), 6)
    150.0
    """
    rho = number("rho", rho, minimum=1)
    return net(loss) if rho == 1 else _distorted_mean(as_loss(loss), lambda log_s: log_s / rho)


def wang(loss: object, shift: float) -> float:
    """∫ Φ(Φ⁻¹(P(X > x)) + shift) dx, for shift ≥ 0.

    >>> round(risk.premiums.wang(d.Normal(100, 20), 0.5), 6)
    110.0
    """
    x, shift = as_loss(loss), number("shift", shift, minimum=0)
    if shift == 0 or math.isinf(x.mean()):
        return x.mean()
    return _distorted_mean(x, lambda log_s: special.log_ndtr(special.ndtri_exp(log_s) + shift))


def _distorted_mean(loss: Distribution, log_distortion: Function) -> float:
    """The mean under the survival function g(S), where `log_distortion` maps ln S to ln g(S)."""

    def log_complement(log_s: Floats) -> Floats:
        return np.asarray(np.log(-np.expm1(log_distortion(log_s))))

    low = loss.support()[0]
    start = low if low > -math.inf else loss.median()
    with np.errstate(all="ignore"):
        above = loss._survival_integral(log_distortion, start, math.inf)
        if low > -math.inf or math.isinf(above):
            return start + above
        return start + above - loss._survival_integral(log_complement, -math.inf, start)
