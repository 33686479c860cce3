"""The calibrated model of one line: a quasi-Poisson regression whose effects are random walks.

ln μ = ln(exposure × Δ) + pattern(age) + level(origin) + calendar(diagonal) + speed(origin) × (ln age − ½).
The effects are a linear map of coefficients whose priors are standard normal.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats, Indices
from deplife._base.chunks import chunks
from deplife._base.errors import ConvergenceError, InputError
from deplife._base.lazy import pd
from deplife._base.result import Section, Summarised, amount, cells_of
from deplife._base.runtime import core
from deplife._saved import saved
from deplife.reserving._margins.margin_fit import lapack
from deplife.reserving._triangles.periods import MONTHS
from deplife.reserving._triangles.triangle import Mask, Triangle

CURVE_MEANS, CURVE_SDS = (-1.0, -0.8, 1.0), (3.0, 0.4, 1.0)  # of the coefficients of 1, age and ln age
PATTERN_SD = 0.8  # a walk in ln age, around that curve
LEVEL_SD, LEVEL_SD_WITHOUT_PREMIUMS, CALENDAR_SD, SPEED_SD = 0.2, 0.4, 0.15, 0.15  # walks, over a year
PIVOT = 0.5  # the ln age whose payments a change of speed leaves alone
# Multiples of CALENDAR_SD and SPEED_SD, and their prior odds. A calm past often ends, so calm needs proof.
VOLATILITIES = {0.5: 1.0, 1.0: 1.0, 2.0: 1.0}
ADAPTIVE_VOLATILITIES = {0.0625: 0.001, 0.125: 0.01, 0.25: 0.1, **VOLATILITIES}
PRIOR_DISPERSION = 0.005
_MOST_STEPS = 500


class Layout(NamedTuple):
    """What depends on a triangle's shape alone. Grids have that shape."""

    effects: Floats  # effects × coefficients
    volatile: Mask  # the coefficients that the volatility scales
    terms: Indices  # a grid of each cell's four effects
    slopes: Floats  # a grid of what multiplies the last of them
    offsets: Floats  # by development period


@saved
class Posterior(NamedTuple):
    """What the kernel draws from; src/cpp/reserving/calibrated.hpp gives the meanings."""

    loadings: Floats
    levels: Floats
    terms: Indices
    slopes: Floats


@saved
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CalibratedMargin(Summarised):
    """One line's calibrated model. Grids have the triangle's shape, and NaN in the cells they do not cover.

    Attributes:
        dispersion: A cell's variance over its mean, in money.
        weights: The posterior probability of each volatility.
        residuals: A grid of Pearson residuals.
        predictions: A grid of the future increments' exact means.
        uplift: The factor by which `adaptive` has raised them, for a sparse triangle.
    """

    triangle: Triangle
    dispersion: float
    weights: dict[float, float]
    residuals: Floats
    predictions: Floats
    uplift: float
    _posterior: Posterior
    has_mean = True

    @property
    def reserves(self) -> Floats:
        """By origin."""
        sums: Floats = np.nansum(self.predictions, axis=1)
        return sums

    @property
    def reserve(self) -> float:
        """The exact mean of the draws."""
        return float(self.reserves.sum())

    def to_frame(self) -> "pd.DataFrame":
        """The mean reserve of each origin."""
        return pd.DataFrame({"reserve": self.reserves}, index=pd.Index(self.triangle.origins, name="origin"))

    def _sections(self) -> list[Section]:
        weights = ", ".join(f"{volatility:g}: {weight:.1%}" for volatility, weight in self.weights.items())
        facts = f"Dispersion {amount(self.dispersion)}; volatility {weights}"
        return [f"Calibrated model: reserve {amount(self.reserve)}", "", cells_of(self.to_frame()), "", facts]

    def __repr__(self) -> str:
        return f"<CalibratedMargin: reserve {amount(self.reserve)}, dispersion {amount(self.dispersion)}>"


def unusable_premium(triangle: Triangle) -> int | None:
    """The first origin with data whose premium is missing or not positive."""
    if triangle.premium is None:
        return None
    bad = ~(triangle.premium > 0) & (triangle._ages >= 0)
    return int(np.argmax(bad)) if bad.any() else None


def calibrated_margin(name: str, triangle: Triangle, *, adaptive: bool) -> CalibratedMargin:
    exposure, level_sd = _exposure(triangle)
    years = MONTHS[triangle.development_period] / 12
    layout = _layout(*triangle.shape, triangle._ratio, years, level_sd)
    increments, future = triangle.incremental, triangle._future
    seen = ~np.isnan(increments)
    pattern = np.nansum(np.abs(increments), axis=0) / np.maximum(exposure @ seen, 1e-300)
    unit = float(pattern.sum())  # about an average origin's ultimate, so that the currency drops out
    if not unit > 0:
        raise InputError(f"{name} has no increment other than zero, so there is nothing to predict from")
    offsets = np.log(exposure)[:, None] + layout.offsets
    start = np.log(np.outer(exposure, np.maximum(pattern / unit, 0.003 * years)))
    amounts = increments[seen] / unit
    information, score, log_means, dispersion = _mode(name, layout, seen, offsets[seen], amounts, start[seen])
    volatilities = ADAPTIVE_VOLATILITIES if adaptive else VOLATILITIES
    weights, modes, roots = _mixture(information, score, layout.volatile, volatilities)
    uplift = _uplift(increments, pattern / unit) if adaptive else 1.0
    means, posterior = _forecast(layout, future, offsets[future] + np.log(unit * uplift), modes, roots)
    residuals, predictions = np.full((2, *triangle.shape), np.nan)
    residuals[seen] = (amounts - np.exp(log_means)) / np.sqrt(
        dispersion * np.exp(np.maximum(log_means, -600))
    )
    predictions[future] = weights @ means
    return CalibratedMargin(
        triangle=triangle,
        dispersion=dispersion * unit,
        weights=dict(zip(volatilities, weights.tolist(), strict=True)),
        residuals=checks.frozen(residuals),
        predictions=checks.frozen(predictions),
        uplift=uplift,
        _posterior=posterior,
    )


def _exposure(triangle: Triangle) -> tuple[Floats, float]:
    """And how far the origins' levels may stray from it."""
    if triangle.premium is None or unusable_premium(triangle) is not None:
        return np.ones(triangle.shape[0]), LEVEL_SD_WITHOUT_PREMIUMS
    known = triangle.premium > 0
    return np.where(known, triangle.premium / triangle.premium[known].mean(), 1.0), LEVEL_SD


def _uplift(increments: Floats, shares: Floats) -> float:
    """Sparse triangles go on to pay more than they suggest. The zeros of a spent tail do not count."""
    zeros = (increments == 0).sum(axis=0) / np.maximum((~np.isnan(increments)).sum(axis=0), 1)
    return float(1 + 3 * (shares @ zeros) ** 2)


def _walk(variances: Floats) -> Floats:
    """A random walk from 0, with a column for each standard normal step."""
    return np.tri(len(variances) + 1, len(variances), -1) * np.sqrt(variances)


@lru_cache(maxsize=4)
def _layout(origins: int, periods: int, ratio: int, years: float, level_sd: float) -> Layout:
    ages = (np.arange(periods) + 0.5) * years
    curve = np.column_stack([np.ones(periods), ages, np.log(ages)])
    across = _walk(np.full(origins - 1, ratio * years))
    blocks = [
        np.hstack([curve * CURVE_SDS, PATTERN_SD * _walk(np.diff(np.log(ages)))]),
        level_sd * across,
        CALENDAR_SD * _walk(np.full(ratio * (origins - 1) + periods - 1, years)),
        SPEED_SD * (across - across.mean(axis=0)),
    ]
    corners = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    effects = np.zeros(corners[-1])
    for block, (top, left), (bottom, right) in zip(blocks, corners, corners[1:], strict=False):
        effects[top:bottom, left:right] = block
    i, j = np.indices((origins, periods))
    return Layout(
        effects,
        volatile=np.arange(effects.shape[1]) >= corners[2, 1],
        terms=np.stack([j, i, ratio * i + j, i], axis=-1) + corners[:-1, 0],
        slopes=np.log(ages)[j] - PIVOT,
        offsets=curve @ CURVE_MEANS + np.log(years),
    )


def _mode(
    name: str, layout: Layout, seen: Mask, offsets: Floats, amounts: Floats, start: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """The likelihood's information and score about 0, the cells' log means, and the dispersion."""
    cells = layout.terms[seen], layout.slopes[seen]
    mode = core.reserving.Mode(layout.effects, *cells, offsets, amounts, start, PRIOR_DISPERSION, lapack())
    for steps in chunks(_MOST_STEPS, _MOST_STEPS, least=1 if len(amounts) > 1000 else 50):
        if mode.advance(steps.stop - steps.start):
            information, score, log_means, dispersion = mode.expansion()
            return information.reshape(len(score), -1), score, log_means, dispersion
    raise ConvergenceError(
        f"{name}: the calibrated model found no fit; look for large negative increments, or use bootstrap"
    )


def _mixture(
    information: Floats, score: Floats, volatile: Mask, volatilities: dict[float, float]
) -> tuple[Floats, Floats, Floats]:
    """For each volatility: its weight, the coefficients' mode, and the root of their covariance.

    The root is the symmetric one, so that a score means the same in every line.
    """
    evidence, modes, roots = [], [], []
    for volatility, odds in volatilities.items():
        precisions = np.where(volatile, volatility**-2, 1.0)
        values, vectors = np.linalg.eigh(information + np.diag(precisions))
        values = np.maximum(values, precisions.min())  # which rounding may have passed
        roots.append((vectors / np.sqrt(values)) @ vectors.T)
        modes.append(roots[-1] @ (roots[-1] @ score))
        evidence.append(
            (score @ modes[-1] + np.log(precisions).sum() - np.log(values).sum()) / 2 + np.log(odds)
        )
    weights = np.exp(np.array(evidence) - max(evidence))
    return weights / weights.sum(), np.array(modes), np.array(roots)


def _forecast(
    layout: Layout, future: Mask, offsets: Floats, modes: Floats, roots: Floats
) -> tuple[Floats, Posterior]:
    """Each volatility's means of the future cells, and how to draw them."""
    used, places = np.unique(layout.terms[future], return_inverse=True)
    terms, slopes, effects = places.reshape(-1, 4), layout.slopes[future], layout.effects[used]
    factors = np.ones(terms.shape)
    factors[:, -1] = slopes
    log_means = offsets + np.einsum("vck,ck->vc", (modes @ effects.T)[:, terms], factors)
    loadings = roots @ effects.T
    covariances = (loadings.transpose(0, 2, 1) @ loadings)[:, terms[:, :, None], terms[:, None, :]]
    variances = np.einsum("vcab,ca,cb->vc", covariances, factors, factors)
    # Lowered so, each cell's mean is the one at the mode.
    return np.exp(log_means), Posterior(loadings, (log_means - variances / 2).T, terms, slopes)
