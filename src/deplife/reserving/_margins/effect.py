"""The unobserved effect, and the integrals over it."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.lazy import special
from deplife._base.runtime import core

DISTRIBUTIONS = ("normal", "lognormal", "gamma", "exponential")
STRUCTURES = ("additive", "multiplicative", "log_link")
GROUPINGS = ("cell", "calendar", "origin", "development")
MIN_SPREAD, MAX_SPREAD = 1e-9, 20.0

# Each rule's code in the kernel, and its default and greatest numbers of points.
_RULES = {
    "trapezoid": (0, 1, 1),
    "adaptive": (1, 32, 256),
    "hermite": (2, 64, 256),
    "quasi-random": (2, 1024, 1 << 20),
    "random": (2, 1024, 1 << 20),
}


@dataclass(frozen=True)
class Effect:
    """A random effect u in a lognormal margin (Karataş 2021): ln(loss ratio) is normal around m.

    Args:
        distribution: "normal" (mean 0, standard deviation s), or with mean 1: "lognormal" (s on the log
            scale), "gamma" (standard deviation s) or "exponential".
        structure: "additive" is m = η + u. "multiplicative" is m = η + ln u, or η + u for a normal effect.
            "log_link" is m = exp(η) + exp(u), and is fitted to log amounts. The model that Karataş calls
            multiplicative (her equation 4.28) is "log_link", not "multiplicative".
        by: Which cells share a draw: none ("cell"), or those of a "calendar" period, an "origin" or a
            "development" period. The last two take the place of the fixed α or τ.
        across_lines: Whether all lines share those draws.
        integration: "trapezoid" refines itself to 1e-8 or better. The others have a fixed number of
            `points`: Gauss–Hermite ("hermite", or "adaptive" around each mode), or simulated likelihood
            with "quasi-random" or "random" draws, which `seed` fixes.

    >>> round(reserving.Effect("normal").logpdf(0.0, eta=0.0, sigma=0.6, spread=0.8), 4)
    -0.9189
    """

    distribution: str
    _: KW_ONLY
    structure: str = "additive"
    by: str = "cell"
    across_lines: bool = False
    integration: str = "trapezoid"
    points: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        checks.choice("the effect's distribution", self.distribution, DISTRIBUTIONS)
        checks.choice("structure", self.structure, STRUCTURES)
        checks.choice("by", self.by, GROUPINGS)
        checks.choice("integration", self.integration, _RULES)
        object.__setattr__(self, "seed", checks.integer("seed", self.seed))
        if self.across_lines and self.by == "cell":
            raise InputError(
                'across_lines needs by="calendar", "origin" or "development": the copula joins single cells'
            )
        if self.points is not None:
            if self.integration == "trapezoid":
                raise InputError("the trapezoid rule chooses its own points; name another integration")
            points = checks.integer("points", self.points, minimum=1, maximum=_RULES[self.integration][2])
            object.__setattr__(self, "points", points)

    def logpdf(self, y: ArrayLike, eta: ArrayLike, sigma: ArrayLike, spread: ArrayLike | None = None) -> Any:
        """The log-density of y, with the effect integrated out. An exponential effect takes no spread."""
        residual, _, sigmas, spreads = self._arguments(y, eta, sigma, spread)
        values = core.reserving.effect_density(*self._kernel(), residual, sigmas, spreads)
        return checks.scalar_or_array(values.reshape(residual.shape))

    def cdf(self, y: ArrayLike, eta: ArrayLike, sigma: ArrayLike, spread: ArrayLike | None = None) -> Any:
        """The distribution function of y."""
        residual, _, sigmas, spreads = self._arguments(y, eta, sigma, spread)
        return checks.scalar_or_array(self._tails(residual, sigmas, spreads)[0].reshape(residual.shape))

    def logpdf_derivatives(
        self, y: ArrayLike, eta: ArrayLike, sigma: ArrayLike, spread: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """The gradient and Hessian of `logpdf` in (eta, sigma, spread), along the last axes."""
        residual, growth, sigmas, spreads = self._arguments(y, eta, sigma, spread)
        rows = self._density(residual, sigmas, spreads).T.reshape(*residual.shape, 13)
        slopes, bends = rows[..., 1:4], rows[..., 4:].reshape(*residual.shape, 3, 3)
        first = np.stack([-growth, 1 / sigmas, self._has_spread / spreads], axis=-1)
        second = np.stack(
            [-growth * self._is_log_link, -(first[..., 1] ** 2), -(first[..., 2] ** 2)], axis=-1
        )
        hessian = bends * first[..., None] * first[..., None, :] + (slopes * second)[..., None] * np.eye(3)
        return slopes * first, hessian

    @property
    def _has_spread(self) -> bool:
        return self.distribution != "exponential"

    @property
    def _is_log_link(self) -> bool:
        return self.structure == "log_link"

    @property
    def _exponentials(self) -> int:
        """How often exp is applied to v to give the shift; v is a normal effect, or the log of another."""
        return self._is_log_link + (self.distribution != "normal" and self.structure != "multiplicative")

    @property
    def _is_gaussian(self) -> bool:
        """Whether the shift of the log amount is normal, like the noise."""
        return self._exponentials == 0 and self.distribution in ("normal", "lognormal")

    def _exact(self) -> "Effect":
        return replace(self, integration="trapezoid", points=None)

    def _title(self) -> str:
        return (
            f"{self.structure} {self.distribution} effect by {self.by}" + ", across lines" * self.across_lines
        )

    def _shift(self, scores: Floats, spread: float) -> Floats:
        """The quantiles, at these normal scores, of what the effect adds to the location."""
        if self.distribution == "normal":
            v = spread * scores
        elif self.distribution == "lognormal":
            v = spread * scores - spread**2 / 2
        else:
            v = log_gamma_quantiles(scores, spread)
        for _ in range(self._exponentials):
            v = np.exp(np.minimum(v, 150))
        return v

    def _log_mean(self, spread: float) -> float:
        """ln E exp(shift): what the effect adds to the log of a cell's mean."""
        if self._exponentials == 0:
            return spread**2 / 2 if self.distribution == "normal" else 0.0
        if self.structure == "additive" and self.distribution == "gamma" and spread < 1:
            return -math.log1p(-(spread**2)) / spread**2
        return math.inf

    def _density(self, residual: Floats, sigma: Floats, spread: Floats) -> Floats:
        """Rows of ln f, its gradient in (residual, ln sigma, ln spread), and the nine of its Hessian."""
        return core.reserving.effect_derivatives(*self._kernel(), residual, sigma, spread)

    def _tails(self, residual: Floats, sigma: Floats, spread: Floats) -> Floats:
        return core.reserving.effect_tails(*self._kernel(), residual, sigma, spread)

    def _kernel(self) -> tuple[int, int, int, Floats, Floats]:
        rule, points, _ = _RULES[self.integration]
        prior = min(DISTRIBUTIONS.index(self.distribution), 2)
        return self._exponentials, prior, rule, *_nodes(self.integration, self.points or points, self.seed)

    def _arguments(
        self, y: ArrayLike, eta: ArrayLike, sigma: ArrayLike, spread: ArrayLike | None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        if spread is None and self._has_spread:
            raise InputError(f"a {self.distribution} effect needs a spread")
        given = {"y": y, "eta": eta, "sigma": sigma, "spread": spread if self._has_spread else 1.0}
        limits = {
            "y": (-1e6, 1e6),
            "eta": (-1e6, 13 if self._is_log_link else 1e6),
            "sigma": (1e-9, 1e6),
            "spread": (MIN_SPREAD, MAX_SPREAD),
        }
        arrays = []
        for name, (low, high) in limits.items():
            values = checks.floats(name, given[name])  # type: ignore[arg-type]
            checks.require(
                name, values, (values >= low) & (values <= high), f"a number from {low:g} to {high:g}"
            )
            arrays.append(values)
        try:
            ys, etas, sigmas, spreads = np.broadcast_arrays(*arrays)
        except ValueError:
            raise InputError(f"the shapes {[a.shape for a in arrays]} do not broadcast together") from None
        if self._is_log_link:
            return np.asarray(ys - np.exp(etas)), np.exp(etas), sigmas, spreads
        return np.asarray(ys - etas), np.ones_like(etas), sigmas, spreads


def log_gamma_quantiles(scores: Floats, spread: float) -> Floats:
    """ln of the quantiles, at normal scores, of the gamma with mean 1 and standard deviation `spread`."""
    if spread < 1e-3:  # Cornish and Fisher's expansion
        return np.log1p(spread * (scores + spread * (scores**2 - 1) / 3))
    shape, tail = spread**-2, special.ndtr(-np.abs(scores))
    lower = scores < 0
    x = np.empty_like(tail)
    x[lower], x[~lower] = special.gammaincinv(shape, tail[lower]), special.gammainccinv(shape, tail[~lower])
    near_zero = (special.log_ndtr(scores) + special.gammaln(shape + 1)) / shape
    logs: Floats = np.where(x > 1e-100, np.log(np.maximum(x, 1e-100)), near_zero) - math.log(shape)
    return logs


@cache
def _nodes(integration: str, points: int, seed: int) -> tuple[Floats, Floats]:
    """Nodes for a standard normal, and the logs of their weights."""
    if integration == "trapezoid":
        return np.zeros(1), np.zeros(1)
    if integration in ("hermite", "adaptive"):
        nodes, weights = special.roots_hermitenorm(points)
        return nodes, np.log(weights / weights.sum())
    generator = np.random.default_rng(seed)
    if integration == "random":
        return generator.standard_normal(points), np.full(points, -math.log(points))
    # In one dimension a scrambled Sobol net is one uniform draw from each of equal strata.
    levels = (np.arange(points) + generator.uniform(1e-9, 1 - 1e-9, points)) / points
    return special.ndtri(levels), np.full(points, -math.log(points))
