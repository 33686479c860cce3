"""The call into the kernel for triangles of one shape, and what its answer says about each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats, Indices
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife._saved import saved
from deplife.reserving._ladders.selection import PLAIN, POWERS, Selection
from deplife.reserving._ladders.tails import FittedTail, Tail, fit_tail
from deplife.reserving._triangles.triangle import Mask, Triangle, last_observed

_SILENT, _UNSEEN, _INFINITE = 1, 2, 3
NO_VARIANCE = "no development period has two positive cumulative amounts to estimate a variance from"


@saved
class _Batch(NamedTuple):
    """Triangles of one shape and one selection, worked out together. The last step of each is its tail."""

    latest: Floats
    ages: Indices
    ultimates: Floats
    factors: Floats
    variances: Floats
    steps: NDArray[np.uint8]
    errors: Floats
    factor_variances: Floats | None = None
    selection: Selection = PLAIN
    tail: float | str | Tail | None = None
    tails: Sequence[FittedTail] = ()  # one for each triangle, unless the tail is a bare number
    log_linear: bool = False

    def needed_steps(self, row: int) -> Mask:
        """The steps that some origin has still to take with an amount other than zero."""
        ages = self.ages[row][self.latest[row] != 0]
        periods = self.steps.shape[1]
        return np.arange(periods) >= (int(ages.min()) if len(ages) else periods)

    def blocked(self) -> Mask:
        """Which triangles have an obstacle."""
        periods = self.steps.shape[1]
        needed = np.arange(periods) >= np.where(self.latest != 0, self.ages, periods).min(axis=1)[:, None]
        figures = self.ultimates.sum(axis=1) + self.latest.sum(axis=1) + self.factors[:, -1]
        blocked: Mask = (needed & (self.steps > _SILENT)).any(axis=1) | ~np.isfinite(figures)
        return blocked

    def obstacle(self, triangle: Triangle, row: int) -> str | None:
        """Why this triangle has no reserve."""
        steps = np.where(self.needed_steps(row), self.steps[row], 0)
        if (steps > _SILENT).any():
            j = int(np.argmax(steps > _SILENT))
            if steps[j] == _INFINITE:
                return (
                    f"the amounts at development {j} sum to zero and the next do not, "
                    "so the factor is infinite"
                )
            return triangle._short_diagonal() or (
                f"no origin has a known cumulative amount at both development {j} and {j + 1}. If absent "
                'cells mean that nothing was paid, read them as zeros (absent="zero", or --absent zero)'
            )
        if np.isnan(self.latest[row]).any():
            origin = triangle.origins[int(np.argmax(np.isnan(self.latest[row])))]
            return f"origin {origin} has too few increments to tell its cumulative amount"
        if np.isnan(self.factors[row, -1]):
            return self.tails[row].obstacle if self.tails else "no tail fits the factors"
        return None if np.isfinite(self.ultimates[row]).all() else "the projection overflows"

    def notes(self, triangle: Triangle, row: int) -> tuple[str, ...]:
        """What had to be assumed for this triangle."""
        ages, steps, needed = self.ages[row], self.steps[row], self.needed_steps(row)
        origins, periods = np.array(triangle.origins, dtype=object), np.arange(len(steps))
        cumulative = triangle.cumulative
        remarks = {
            "origins with no data are left out": origins[ages < 0],
            "origins whose latest amount is zero get no reserve": origins[
                (self.latest[row] == 0) & (ages >= 0) & (ages < periods[-1]) & needed.any()
            ],
            "missing increments are filled from the pattern in origins": origins[
                np.isnan(cumulative[np.arange(len(ages)), ages]) & (ages >= 0)
            ],
            "the factor is taken as 1, for want of any amount, after development": periods[
                ((steps == _SILENT) & needed) | ((steps > _SILENT) & ~needed)
            ],
            "the next factor spans a period with no data, at development": periods[
                np.isnan(triangle.values).all(axis=0)
            ],
        }
        if self.selection.average != "volume":
            from_zero = (cumulative[:, :-1] == 0) & (np.abs(cumulative[:, 1:]) > 0)
            remarks["links from an amount of zero have no weight, in origins"] = origins[
                from_zero.any(axis=1)
            ]
        if triangle._ratio > 1:
            remarks["claims that have not yet occurred are in the reserve of origin"] = origins[-1:][
                (ages[-1:] >= 0) & (triangle._valuation + 1 < len(ages) * triangle._ratio)
            ]
        notes = [f"{text}: {', '.join(map(str, places))}" for text, places in remarks.items() if len(places)]
        if self.tails:
            notes += filter(None, (self.tails[row].doubt, self.tails[row].note))
        return (*notes, NO_VARIANCE) if np.isnan(self.errors[row]).any() else tuple(notes)


def bridged(cumulative: Floats) -> Floats:
    """Totals in which a period that no origin reports repeats the one before, so one factor spans both."""
    seen = ~np.isnan(cumulative)
    absent = ~seen.any(axis=-2)
    if not absent.any():
        return cumulative
    source = np.maximum.accumulate(np.where(absent, 0, np.arange(absent.shape[-1])), axis=-1)
    repeated = np.take_along_axis(cumulative, source[..., None, :], axis=-1)
    return np.where(np.arange(absent.shape[-1]) <= last_observed(cumulative)[..., None], repeated, np.nan)


def totals_of(triangle: Triangle) -> Floats:
    """The cumulative amounts whose ratios are the links."""
    return bridged(triangle.values) if triangle.is_cumulative else triangle.cumulative


def named(name: str | None, text: str) -> str:
    return text if name is None else f"{name}: {text}"


def project(
    names: Sequence[str | None],
    triangles: Sequence[Triangle],
    selection: Selection = PLAIN,
    tail: float | str | Tail = 1.0,
    log_linear: bool = False,
) -> _Batch:
    """`names` start the message about a triangle that the selection does not fit."""
    values = np.array([triangle.values for triangle in triangles])
    cumulative = bridged(values) if triangles[0].is_cumulative else np.cumsum(values, axis=2)
    ages = last_observed(values)
    latest = np.where(ages < 0, 0.0, np.take_along_axis(cumulative, ages[..., None], axis=2)[..., 0])
    choices = (*_choices(selection, names, triangles, cumulative), POWERS[selection.average], log_linear)
    is_bare = isinstance(tail, float)
    tails = np.full((len(values), 3), np.nan)
    tails[:, 0] = tail if is_bare else 1.0
    results, fitted = core.ladders.chain_ladder(cumulative, latest, ages, tails, *choices), []
    if not is_bare or np.isnan(latest).any():
        factors, variances, factor_variances = (part[:, :-1] for part in results[:3])
        latest = np.where(np.isnan(latest), _grossed_up(values, ages, factors), latest)
        if not is_bare:
            rows = zip(factors, np.sqrt(variances), np.sqrt(factor_variances), strict=True)
            fitted = [fit_tail(tail, *row) for row in rows]
            tails = np.array([one.for_kernel() for one in fitted])
        results = core.ladders.chain_ladder(cumulative, latest, ages, tails, *choices)
    factors, variances, factor_variances, steps, ultimates, *squares = results
    figures = latest, ages, ultimates, factors, variances, steps, np.sqrt(np.stack(squares, 1))
    return _Batch(*figures, factor_variances, selection, tail, fitted, log_linear)


def _choices(
    selection: Selection, names: Sequence[str | None], triangles: Sequence[Triangle], cumulative: Floats
) -> tuple[Mask | None, Floats | None]:
    """Each triangle's kept links and typed factors."""
    if not (selection._counts_steps or selection.high or selection.low or selection.development_period):
        return None, None
    kept, typed = [], []
    for name, triangle, totals in zip(names, triangles, cumulative, strict=True):
        try:
            selection._check(triangle)
            typed.append(selection._typed_factors(triangle))
            kept.append(selection._kept(triangle, totals))
        except InputError as error:
            raise InputError(named(name, str(error))) from None
    return np.array(kept), np.array(typed)


def _grossed_up(increments: Floats, ages: Indices, factors: Floats) -> Floats:
    """Latest totals where an increment is missing: the known ones, over their share of the pattern."""
    with np.errstate(all="ignore"):
        pattern = np.cumprod(np.insert(factors, 0, 1.0, axis=1), axis=1)
        share = (np.diff(pattern, prepend=0.0)[:, None, :] * ~np.isnan(increments)).sum(axis=2)
        totals = np.nansum(increments, axis=2) * np.take_along_axis(pattern, ages, axis=1) / share
    return np.where(share > 0, totals, np.nan)
