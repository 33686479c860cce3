"""The covariance of a copula's estimates, from each point's influence on them.

Ranks estimate the margins, which adds a term to each influence (Genest, Ghoudi and Rivest, 1995). The
likelihood's second derivatives are replaced by products of first ones, as the information identity allows.
"""

from collections.abc import Callable
from itertools import combinations, product

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife.copulas._empirical import pseudo_obs, square
from deplife.copulas._fits.form import Form

MAX_INFLUENCES = 5 * 10**7
_FEWEST_SIMULATED = 30_000
_NUDGE = 1e-6


def covariance(form: Form, values: Floats, u: Floats, method: str, *, ranked: bool) -> Floats:
    points, count = len(u), len(values)
    # Above two dimensions, a likelihood's averages over the data are noisy enough to inflate the errors
    # several times over. A large sample from the fit has the same expectations.
    simulated = form.dim > 2 and (method == "ml" or form.free_df)
    n = max(points, _FEWEST_SIMULATED, 50 * count) if simulated else points
    if count >= points or count * n > MAX_INFLUENCES:
        raise InputError(
            f"standard errors for {count:,} parameters from {points:,} points are not available: they need "
            f"more points than parameters, and at most {MAX_INFLUENCES:,} points times parameters"
        )
    if n > points and count:
        u = pseudo_obs(form.build(values).sample(n, rng=0))
    inside = np.array(
        [low < value < high for value, (low, high) in zip(values, form.ranges, strict=True)], bool
    )
    result = np.full((count, count), np.nan)
    if not inside.any():
        return result
    inverted = 0 if method == "ml" else count - form.free_df
    influence = _inversion_influence(form, values[:inverted], u, method) if inverted else np.empty((n, 0))
    if inside[inverted:].any():
        scores = _scores(form, values, u)[:, inside]
        solved = scores[:, inverted:]
        information = solved.T @ scores / n
        errors = solved + _rank_effect(form, values, u, solved) if ranked else solved
        errors = errors - influence @ information[:, :inverted].T
        influence = np.hstack([influence, errors @ np.linalg.inv(information[:, inverted:])])
    influence -= influence.mean(axis=0)
    result[np.ix_(inside, inside)] = influence.T @ influence / (n * points)
    return result


def _slope(function: Callable[[float], Floats], value: float, ends: tuple[float, float]) -> Floats:
    step = _NUDGE * (max(1.0, abs(value)) if ends[1] > 1 else 1 - abs(value))
    below, above = max(value - step, (value + ends[0]) / 2), min(value + step, (value + ends[1]) / 2)
    return (function(above) - function(below)) / (above - below)


def _scores(form: Form, values: Floats, u: Floats) -> Floats:
    """The slope of each point's log-density in each parameter."""
    columns = _correlation_scores(form, values, u) if form.elliptical else []
    if form.free_df or not form.elliptical:
        columns.append(
            _slope(lambda last: form.build([*values[:-1], last]).logpdf(u), values[-1], form.ranges[-1])
        )
    return np.column_stack(columns)


def _correlation_scores(form: Form, values: Floats, u: Floats) -> list[Floats]:
    from scipy import special

    df = values[-1] if form.free_df else form.df
    inverse = np.linalg.inv(square(values[: len(values) - form.free_df], form.dim))
    scores = special.ndtri(u) if df is None else special.stdtrit(df, u)
    solved = scores @ inverse
    weights = 1.0 if df is None else (df + form.dim) / (df + np.einsum("ij,ij->i", scores, solved))
    return [
        weights * solved[:, i] * solved[:, j] - inverse[i, j] for i, j in combinations(range(form.dim), 2)
    ]


def _mean_from(column: Floats, terms: Floats) -> Floats:
    """For each point, the sum of `terms` over the points at or above it in `column`, over n."""
    order = np.argsort(column)
    tails = np.cumsum(terms[order[::-1]], axis=0)[::-1]
    return tails[np.searchsorted(column[order], column)] / len(column)


def _rank_effect(form: Form, values: Floats, u: Floats, scores: Floats) -> Floats:
    """How each point moves the mean score by moving the other points' ranks."""
    copula, effect = form.build(values), np.zeros_like(scores)
    for axis, column in enumerate(u.T):
        step = np.maximum(_NUDGE * np.minimum(column, 1 - column), np.spacing(column))
        above, below = u.copy(), u.copy()
        above[:, axis] = np.minimum(column + step, np.nextafter(1, 0))
        below[:, axis] -= step
        slopes = (copula.logpdf(above) - copula.logpdf(below)) / (above[:, axis] - below[:, axis])
        effect -= _mean_from(column, slopes[:, None] * scores)
    return effect


def measure_influence(pair: Floats, method: str) -> Floats:
    if method == "rho":
        first, second = pair.T
        return np.asarray(12 * (first * second + _mean_from(first, second) + _mean_from(second, first)))
    # Twice each point's mean concordance with the others.
    total = np.zeros(len(pair))
    for flips in product((False, True), repeat=2):
        reflected = np.where(flips, 1 - pair, pair)
        total += (-2.0 if flips[0] != flips[1] else 2.0) * core.copula_fit.empirical_cdf(reflected, reflected)
    return total


def _inversion_influence(form: Form, thetas: Floats, u: Floats, method: str) -> Floats:
    ranks = pseudo_obs(u)
    pairs = zip(combinations(range(form.dim), 2), form.pair_signs, strict=True)
    influences = (sign * measure_influence(ranks[:, axes], method) for axes, sign in pairs)
    if form.elliptical:
        influence = np.column_stack(list(influences))
    else:
        influence = np.reshape(sum(influences), (-1, 1)) / len(form.pair_signs)

    def measure(theta: float) -> Floats:
        return core.copulas.measure(method, form.family.name, np.array(theta), form.df or 1.0)

    return np.asarray(influence / [_slope(measure, theta, form.theta_range) for theta in thetas])
