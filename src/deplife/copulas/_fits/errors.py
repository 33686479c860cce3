"""The covariance of a copula's estimates, from each point's influence on them.

Ranks estimate the margins, which adds a term to each influence (Genest, Ghoudi and Rivest, 1995). The
likelihood's second derivatives are replaced by products of first ones, as the information identity allows.
"""

from collections.abc import Callable, Iterable
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife.copulas._empirical import pseudo_obs, square
from deplife.copulas._families.copula import Copula
from deplife.copulas._fits.form import Form
from deplife.copulas._fits.rectangles import Rectangles, sides_of

MAX_INFLUENCES = 5 * 10**7
_FEWEST_SIMULATED = 30_000
_NUDGE = 1e-6
_NO_INFORMATION = 1e-16


class Part(NamedTuple):
    """Estimates, and the data that they were made from. A vine has one for each edge."""

    form: Form
    values: Floats
    u: Floats
    rectangles: Rectangles | None


def terms(copula: Copula, u: Floats, rectangles: Rectangles | None) -> Floats:
    """Each row's log-density, or the logarithm of its mean over the row's rectangle."""
    if rectangles is None:
        return np.asarray(copula.logpdf(u))
    return core.copula_fit.pair_terms(sides_of(u, rectangles), (0, 1), copula._bivariate())


def covariance(parts: Iterable[Part], method: str, *, ranked: bool) -> Floats:
    influences, insides, count = [], [], 0
    for part in parts:
        points, own = len(part.u), len(part.values)
        # Above two dimensions, a likelihood's averages over the data are noisy enough to inflate the errors
        # several times over. A large sample from the fit has the same expectations.
        simulated = part.form.dim > 2 and (method == "ml" or part.form.free_df)
        n, count = max(points, _FEWEST_SIMULATED, 50 * own) if simulated else points, count + own
        if own >= points or count * max(n, count) > MAX_INFLUENCES:
            raise InputError(
                f"standard errors for {count:,} parameters{' or more' * (count > own)} from {points:,} "
                "points are not available: they need more points than parameters, and at most "
                f"{MAX_INFLUENCES:,} points times parameters"
            )
        movements, inside = part.form.movements(part.values)
        insides.append(inside)
        if inside.any():
            sample = pseudo_obs(part.form.build(part.values).sample(n, rng=0)) if n > points else part.u
            influence = _influence(part._replace(u=sample), movements, method, ranked=ranked)
            influences.append(
                (influence - influence.mean(axis=0)) @ movements[:, inside] / np.sqrt(n * points)
            )
    result = np.full((count, count), np.nan)
    if influences:
        inside, joined = np.concatenate(insides), np.hstack(influences)
        result[np.ix_(inside, inside)] = joined.T @ joined
    return result


def _influence(part: Part, movements: Floats, method: str, *, ranked: bool) -> Floats:
    """Of each point, on the estimate along each movement."""
    form, values, u, _ = part
    inverted = 0 if method == "ml" else len(values) - form.free_df
    influence = (
        _inversion_influence(form, values[:inverted], u, method) if inverted else np.empty((len(u), 0))
    )
    if len(movements) == inverted:
        return influence
    scores = _scores(part, movements)
    solved = scores[:, inverted:]
    information = solved.T @ scores / len(u)
    errors = solved + _rank_effect(part, solved) if ranked else solved
    errors = errors - influence @ information[:, :inverted].T
    # Where one parameter's limit leaves another with no effect, that one has no error either.
    idle = np.diag(information[:, inverted:]) < _NO_INFORMATION
    own = errors @ np.linalg.inv(information[:, inverted:] + np.diag(idle))
    return np.hstack([influence, np.where(idle, np.nan, own)])


def _slope(function: Callable[[float], Floats], value: float, ends: tuple[float, float]) -> Floats:
    step = _NUDGE * (max(1.0, abs(value)) if ends[1] > 1 else max(1 - abs(value), 1e-4))
    below, above = max(value - step, (value + ends[0]) / 2), min(value + step, (value + ends[1]) / 2)
    return (function(above) - function(below)) / (above - below)


def _scores(part: Part, movements: Floats) -> Floats:
    """The slope of each point's log-likelihood along each movement."""
    form, values, u, rectangles = part
    exact = _correlation_scores(form, values, u) if form.elliptical and rectangles is None else []

    def along(movement: Floats) -> Floats:
        k = int(np.argmax(movement))
        if k < len(exact):
            return exact[k]
        return _slope(
            lambda at: terms(form.build(np.where(movement, at, values)), u, rectangles),
            values[k],
            form.ranges[k],
        )

    return np.column_stack([along(movement) for movement in movements])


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


def _mean_from(column: Floats, parts: Floats, at: Floats | None = None) -> Floats:
    """For each of `at`, or else of `column`, the sum of `parts` where `column` is no lower, over n."""
    order = np.argsort(column)
    tails = np.cumsum(np.concatenate([np.zeros_like(parts[:1]), parts[order[::-1]]]), axis=0)[::-1]
    return tails[np.searchsorted(column[order], column if at is None else at)] / len(column)


def _rank_effect(part: Part, scores: Floats) -> Floats:
    """How each point moves the mean score by moving the other points' ranks, or their intervals' ends."""
    form, values, u, rectangles = part
    copula, effect = form.build(values), np.zeros_like(scores)
    ends = [u] if rectangles is None else [rectangles.lower, rectangles.upper]

    def moved(axis: int, steps: Floats) -> Floats:
        """The terms, with each of the axis's ends moved by its step."""
        shifted = [end.copy() for end in ends]
        for end, step in zip(shifted, steps, strict=True):
            end[:, axis] = np.where(step, np.minimum(end[:, axis] + step, np.nextafter(1, 0)), end[:, axis])
        return terms(copula, shifted[0], rectangles and Rectangles(shifted[0], shifted[1]))

    for axis in range(form.dim):
        places = np.array([end[:, axis] for end in ends])
        wide = places[0] < places[-1]
        for k, place in enumerate(places):
            room = np.minimum(np.minimum(place, 1 - place), np.where(wide, places[-1] - places[0], 1))
            step = np.where((room > 0) & (wide | (k == 0)), np.maximum(_NUDGE * room, np.spacing(place)), 0)
            steps = np.array([step * ((j == k) | ~wide) for j in range(len(ends))])
            slopes = np.divide(
                moved(axis, steps) - moved(axis, -steps), 2 * step, out=np.zeros(len(u)), where=step > 0
            )
            effect -= _mean_from(place, slopes[:, None] * scores, u[:, axis])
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
