"""One line's fitted margin."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from deplife._base.checks import Floats, Indices
from deplife._base.lazy import pd, special
from deplife._base.result import Section, Summarised, amount, cells_of, figure
from deplife._saved import saved
from deplife.reserving._margins.effect import Effect
from deplife.reserving._margins.shared_draws import SharedDraws
from deplife.reserving._triangles.triangle import Mask, Triangle


@cache
def lapack() -> tuple[object, object, object]:
    from deplife._lapack import cholesky_routines

    return cholesky_routines()


@saved
class Recipe(NamedTuple):
    """What the bootstrap needs of a margin; src/cpp/reserving/bootstrap.hpp gives the meanings."""

    kind: str
    link: str
    past: Mask
    coefficients: Floats
    scales: Floats
    past_terms: Indices
    future_terms: Indices
    past_bases: Floats
    future_bases: Floats
    volumes: Floats = np.empty(0)
    effect: tuple[Effect, float, float] | None = None  # by cell, with its σ and s


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MarginFit(Summarised):
    """A line's margin. Grids have the triangle's shape, and NaN in the cells that they do not cover.

    Attributes:
        family: The margin's name, as `fit` takes it.
        parameters: The estimates by name, in the order ζ, α, τ and then the scales; or Mack's f and σ.
            The scale of "odp" is φ, as "phi".
        std_errors: Their standard errors; NaN for one on a boundary, and for an extrapolated σ.
        sigma: The likelihood's σ, which for a gamma margin is the coefficient of variation. None for Mack's
            and "odp".
        spread: The effect's s, where it has one and that is identified.
        boundary: The names of parameters whose estimates lie at the edge of their range.
        residuals: A grid of Pearson residuals, on the log scale for a lognormal margin. With an effect by
            cell, whose variance may not exist, they are normal scores.
        predictions: A grid of the future increments' means, or of their medians where there is no mean.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> margin = reserving.fit(lines, margins="lognormal").margins["liability"]
    >>> round(margin.sigma, 4), round(margin.reserve / 1e6)
    (0.0586, 11333)
    """

    triangle: Triangle
    family: str
    effect: Effect | None = None
    parameters: Mapping[str, float]
    std_errors: Mapping[str, float]
    sigma: float | None
    spread: float | None = None
    boundary: tuple[str, ...] = ()
    loglik: float
    residuals: Floats
    predictions: Floats
    has_mean: bool = True
    _size: int
    _cells: int
    _scores: Floats  # what the copula sees, as normal scores
    _recipe: Recipe
    _shared: SharedDraws | None = None

    @property
    def zeta(self) -> float | None:
        return self.parameters.get("zeta")

    @property
    def alpha(self) -> Floats:
        """The origins' effects, from the second origin on."""
        return self._named("alpha[")

    @property
    def tau(self) -> Floats:
        """The development periods' effects, from the second period on."""
        return self._named("tau[")

    @property
    def reserves(self) -> Floats:
        """By origin; infinite where a future cell has no mean."""
        if not self.has_mean:
            return np.where(self.triangle._future.any(axis=1), np.inf, 0.0)
        sums: Floats = np.nansum(self.predictions, axis=1)
        return sums

    @property
    def reserve(self) -> float:
        return float(self.reserves.sum())

    @property
    def aic(self) -> float:
        """Mack's margin leaves out the first column, so its AIC and BIC do not compare with the others'.

        "odp" has no likelihood, so its `loglik`, AIC and BIC are NaN.
        """
        return 2 * self._size - 2 * self.loglik

    @property
    def bic(self) -> float:
        return float(self._size * np.log(max(self._cells, 1)) - 2 * self.loglik)

    def ks_test(self) -> tuple[float, float]:
        """Kolmogorov and Smirnov's distance and p-value, which is too high since the margin was fitted."""
        levels = special.ndtr(np.sort(self._scores[~np.isnan(self._scores)]))
        if len(levels) == 0:
            return 0.0, 1.0
        steps = np.arange(len(levels) + 1) / len(levels)
        distance = float(max((steps[1:] - levels).max(), (levels - steps[:-1]).max()))
        return distance, _kolmogorov_tail(len(levels), distance)

    def to_frame(self) -> "pd.DataFrame":
        """The estimates, standard errors and t values."""
        return parameter_frame(self.parameters, self.std_errors)

    def _sections(self) -> list[Section]:
        distance, p_value = self.ks_test()
        figures = (
            f"Log-likelihood {figure(self.loglik, '.4f')}, AIC {figure(self.aic, '.2f')}, "
            f"BIC {figure(self.bic, '.2f')}; "
            f"Kolmogorov–Smirnov distance {distance:.3f} (p = {p_value:.2f})"
        )
        return [f"Margin: {self._title()}", "", cells_of(self.to_frame()), "", figures]

    def __repr__(self) -> str:
        return f"<MarginFit {self._title()}: loglik {self.loglik:.4f}, reserve {amount(self.reserve)}>"

    def _title(self) -> str:
        return self.family + (f", {self.effect._title()}" if self.effect else "")

    def _named(self, prefix: str) -> Floats:
        return np.array([value for name, value in self.parameters.items() if name.startswith(prefix)])


def parameter_frame(parameters: Mapping[str, float], std_errors: Mapping[str, float]) -> "pd.DataFrame":
    frame = pd.DataFrame({"estimate": dict(parameters), "std_error": dict(std_errors)}, dtype=float)
    frame["t"] = frame["estimate"] / frame["std_error"].where(frame["std_error"] > 0)
    return frame.rename_axis("parameter")


def _kolmogorov_tail(n: int, distance: float) -> float:
    """P(D ≥ distance). Importing scipy.stats takes longer than a whole run on a small triangle."""
    if n > 140:
        from scipy import stats

        return float(stats.kstwo.sf(distance, n))
    if distance >= 0.5 or n * distance**2 > 4:  # it then hardly ever strays that far on both sides
        return float(min(2 * special.smirnov(n, distance), 1))
    # Durbin's matrix.
    k = int(n * distance) + 1
    size, h = 2 * k - 1, k - n * distance
    orders = np.subtract.outer(np.arange(size), np.arange(size)) + 1
    matrix, powers = (orders >= 0).astype(float), h ** np.arange(1, size + 1)
    matrix[:, 0] -= powers
    matrix[-1] -= powers[::-1]
    matrix[-1, 0] += max(2 * h - 1, 0) ** size
    power = np.linalg.matrix_power(matrix / special.gamma(np.maximum(orders, 0) + 1), n)
    return float(np.clip(1 - power[k - 1, k - 1] * np.prod(np.arange(1, n + 1) / n), 0, 1))
