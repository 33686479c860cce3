"""Years between dates."""

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats

_NAT = np.iinfo(np.int64).min


def years_between(start: NDArray[np.datetime64], end: NDArray[np.datetime64]) -> Floats:
    """Whole calendar months plus the share of the next that has passed, over 12; NaN where a date is NaT.

    So birthdays and monthly payment dates fall exactly. A month too short for the day ends on its last.
    """
    first, last = (np.asarray(day, "datetime64[D]").view(np.int64) for day in (start, end))
    if (first.ndim == 0) == (last.ndim == 0):
        return _each_pair(first, last)
    # Against one date, a book has far fewer days than rows, so each day is worked out once.
    days = first if first.ndim else last
    latest = int(days.max(initial=_NAT))
    earliest = int(days.min(initial=latest))
    if earliest == _NAT:
        earliest = int(np.where(days == _NAT, latest, days).min(initial=latest))
    if earliest == _NAT or latest - earliest >= days.size:
        return _each_pair(first, last)
    span = np.append(_NAT, np.arange(earliest, latest + 1))
    by_day = _each_pair(span, last) if first.ndim else _each_pair(first, span)
    places = np.maximum(days, earliest - 1)
    places -= earliest - 1
    return by_day.take(places, mode="clip")


def share_of_year(days: NDArray[np.datetime64]) -> Floats:
    """How much of its calendar year has gone at each date."""
    return years_between(days.astype("datetime64[Y]"), days)


def _each_pair(first: NDArray[np.int64], last: NDArray[np.int64]) -> Floats:
    missing = (first == _NAT) | (last == _NAT)
    if missing.all():
        return np.full(missing.shape, np.nan)
    if missing.any():
        stand_in = max(first.max(), last.max())
        first, last = np.where(missing, stand_in, first), np.where(missing, stand_in, last)
    # Look-up tables over the days in play are much quicker than NumPy's calendar on every row.
    earliest, latest = min(first.min(), last.min()), max(first.max(), last.max())
    edges = np.array([earliest, latest]).view("datetime64[D]").astype("datetime64[M]").view(np.int64)
    months_around = np.arange(edges[0] - 1, edges[1] + 3).view("datetime64[M]")
    month_starts = months_around.astype("datetime64[D]").view(np.int64)
    month_of = np.repeat(np.arange(month_starts.size - 1), np.diff(month_starts))
    first_month, last_month = month_of[first - month_starts[0]], month_of[last - month_starts[0]]
    day_of_month = first - month_starts[first_month]

    def anniversary(month: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.asarray(np.minimum(month_starts[month] + day_of_month, month_starts[month + 1] - 1))

    reached = last_month - (anniversary(last_month) > last)
    before, after = anniversary(reached), anniversary(reached + 1)
    return np.where(missing, np.nan, (reached - first_month + (last - before) / (after - before)) / 12)
