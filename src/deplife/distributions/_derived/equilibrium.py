"""The distribution with the density S(x) / E[X]: how far a surplus falls under its last low."""

import numpy as np

from deplife._base.checks import Floats
from deplife.distributions._base import Distribution
from deplife.distributions._derived.truncated import integrated_survival
from deplife.distributions._inversion import quantiles
from deplife.distributions._quadrature import Function, doubling_knots, log_integrals


def equilibrium(loss: Distribution) -> Distribution:
    """For a loss that is not negative, and has a finite mean above 0."""
    return _Equilibrium(loss, loss.mean())


class _Equilibrium(Distribution):
    _fields = ("loss", "scale")
    loss: Distribution
    scale: float

    def __init__(self, loss: Distribution, scale: float) -> None:
        self._freeze(loss, scale)

    def support(self) -> tuple[float, float]:
        return 0.0, self.loss.support()[1]

    def _cdf(self, x: Floats) -> Floats:
        return 1 - self._sf(x)

    def _sf(self, x: Floats) -> Floats:
        result, inside = np.where(x > 0, 0.0, 1.0), (x > 0) & (x < self.support()[1])
        if inside.any():
            result[inside] = np.minimum(self.loss._stop_loss(x[inside]) / self.scale, 1)
        return result

    def _pmf(self, x: Floats) -> Floats:
        return np.zeros_like(x)

    def _pdf(self, x: Floats) -> Floats:
        return np.where(x < 0, 0.0, self.loss._sf(x) / self.scale)

    def _ppf(self, q: Floats) -> Floats:
        return self._isf(1 - q)

    def _isf(self, q: Floats) -> Floats:
        table = np.unique(np.clip(np.append(self.scale * 2.0 ** np.arange(-40, 300), 0), *self.support()))
        return quantiles(self._cdf, self._sf, table, 1 - q, q)

    def _landmarks(self) -> Floats:
        return self.loss._knots

    def _moment(self, order: int) -> float:
        return self.loss._moment(order + 1) / (order + 1) / self.scale

    def _log_expect(self, log_g: Function, edges: Floats) -> Floats:
        knots = np.union1d(self._knots, doubling_knots(0.0, self.scale))
        parts = log_integrals(
            self.loss._logsf, lambda x, w: w + log_g(x), np.clip(edges, *self.support()), knots
        )
        return np.asarray(parts - np.log(self.scale))

    def _survival_integral(self, log_h: Function, low: float, high: float) -> float:
        return integrated_survival(self, log_h, low, high)
