"""Years between dates."""

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats


def years_between(start: NDArray[np.datetime64], end: NDArray[np.datetime64]) -> Floats:
    """Whole calendar months plus the share of the next that has passed, over 12; NaN where a date is NaT.

    So birthdays and monthly payment dates fall exactly. A month too short for the day ends on its last.
    """
    missing = np.isnat(start) | np.isnat(end)
    first, last = (np.where(missing, 0, day.astype("datetime64[D]").view(np.int64)) for day in (start, end))
    if not first.size:
        return np.zeros(first.shape)
    # Look-up tables over the days in play are much quicker than NumPy's calendar on every row.
    earliest = min(first.min(), last.min())
    days = np.arange(earliest, max(first.max(), last.max()) + 1).view("datetime64[D]")
    months = days.astype("datetime64[M]").view(np.int64)
    month_starts = (
        np.arange(months[0] - 1, months[-1] + 3).view("datetime64[M]").astype("datetime64[D]").view(np.int64)
    )
    month_of = months - months[0] + 1
    first_month, last_month = month_of[first - earliest], month_of[last - earliest]
    day_of_month = first - month_starts[first_month]

    def anniversary(month: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.asarray(np.minimum(month_starts[month] + day_of_month, month_starts[month + 1] - 1))

    reached = last_month - (anniversary(last_month) > last)
    before, after = anniversary(reached), anniversary(reached + 1)
    return np.where(missing, np.nan, (reached - first_month + (last - before) / (after - before)) / 12)
