"""The effect models' likelihood in vectorised NumPy, maximised by SciPy's L-BFGS-B with exact gradients."""

import numpy as np
from scipy import optimize, special

FLOOR = 1e-3  # deplife's lower bound on a scale, relative to the plain fit's sigma
REACH = 8.0


def _shift(v, exponentials):
    for _ in range(exponentials):
        v = np.exp(np.minimum(v, 100))
    return v


def _inverse_shift(g, exponentials):
    for _ in range(exponentials):
        g = np.log(np.maximum(g, 1e-14))
    return g


def logpdf(residuals, sigma, spread, distribution, exponentials):
    """The trapezoid rule in v, the effect or its logarithm, over the range where both factors live.

    Returns the log-densities, and their derivatives in the residual, ln sigma and ln spread.
    """
    is_gamma = distribution in ("gamma", "exponential")
    centre = -(spread**2) / 2 if distribution == "lognormal" else 0.0
    reach = REACH * spread + is_gamma * (REACH * spread) ** 2 / 2
    ends = _inverse_shift(residuals + REACH * sigma * np.array([[-1], [1]]), exponentials)
    low, high = np.maximum(ends[0], centre - reach), np.minimum(ends[1], centre + reach)
    high = np.maximum(high, low + min(sigma, spread))
    # Beside the edge of an exponential's support the range is long, and needs more nodes.
    count = 160 if distribution == "exponential" and exponentials else 32
    v = low[:, None] + (high - low)[:, None] * ((np.arange(count) + 0.5) / count)
    if is_gamma:
        k = spread**-2
        prior = k * (v - np.expm1(v)) + (k * np.log(k) - k - special.gammaln(k))
        by_spread = -2 * k * (v - np.expm1(v) + np.log(k) - special.digamma(k))
    else:
        prior = -(((v - centre) / spread) ** 2) / 2 - np.log(spread * np.sqrt(2 * np.pi))
        by_spread = (v - centre) * (v + centre) / spread**2 - 1
    z = (residuals[:, None] - _shift(v, exponentials)) / sigma
    terms = prior - z**2 / 2
    top = terms.max(axis=1)
    weights = np.exp(terms - top[:, None])
    sums = weights.sum(axis=1)
    slopes = [(weights * slope).sum(axis=1) / sums for slope in (-z / sigma, z**2 - 1, by_spread)]
    return top + np.log(sums * (high - low) / (count * sigma * np.sqrt(2 * np.pi))), *slopes


def fit(triangle, distribution, structure):
    """The maximum log-likelihood of one line's loss ratios, from the fit without the effect."""
    i, j = np.nonzero(~np.isnan(triangle.incremental))
    amounts, (origins, periods) = triangle.incremental[i, j], triangle.shape
    design = np.column_stack([np.ones(len(i)), np.eye(origins)[i, 1:], np.eye(periods)[j, 1:]])
    log_ratios, log_link = np.log(amounts / triangle.premium[i]), structure == "log_link"
    exponentials = log_link + (distribution != "normal" and structure != "multiplicative")
    y, size = np.log(amounts) if log_link else log_ratios, design.shape[1]

    def location(coefficients):
        return np.exp(design @ coefficients) if log_link else design @ coefficients

    def least_squares(shift):
        return np.linalg.lstsq(design, np.log(y - shift) if log_link else y - shift)[0]

    shift = _shift(0.0, exponentials)
    sigma = np.std(y - shift - location(least_squares(shift)))
    if distribution == "exponential" and exponentials:
        shift = exponentials - 1 + 2 * sigma
    coefficients, unit = least_squares(shift), sigma / (y.mean() if log_link else 1)
    scales = [np.log(sigma)] + [np.log(sigma / 2 / max(shift, 1))] * (distribution != "exponential")

    def loss(x):
        located = location(coefficients + unit * x[:size])
        spread = 1.0 if distribution == "exponential" else np.exp(x[-1])
        values, by_residual, *by_scales = logpdf(
            y - located, np.exp(x[size]), spread, distribution, exponentials
        )
        by_coefficients = unit * (by_residual * (located if log_link else 1)) @ design
        return -values.sum(), np.append(by_coefficients, -np.sum(by_scales[: len(scales)], axis=1))

    bounds = [(None, None)] * size + [(np.log(FLOOR * sigma), 1.0)] * len(scales)
    options = {"ftol": 1e-12, "gtol": 1e-5, "maxfun": 50_000}
    found = optimize.minimize(
        loss, [0.0] * size + scales, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return -found.fun - log_ratios.sum()
