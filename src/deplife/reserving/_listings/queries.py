"""What a listing looks like when its amounts, or its first or last dates, are not what they seem."""

import numpy as np

from deplife._base.checks import Floats, Indices
from deplife.reserving._listings.sums import Sums
from deplife.reserving._triangles import periods
from deplife.reserving._triangles.doubts import CONFIRM, LEAST_NINES, NEGATIVE, marked
from deplife.reserving._triangles.periods import DAY, PERIODS

_QUIET_YEARS = 15  # a longer wait for the next origin suggests a date that stands for "unknown"
_BUSY, _THIN = 30, 1 / 20  # the rows that must be expected, and the share of them that is too few
_LIVELY = 1 / 2  # of the usual rows, in the two months before a stop
_SUDDEN = 1 / 30  # of those two months' rows, in the three after it


class ListedAmounts:
    """Doubts about placeholders and signs, gathered a batch at a time."""

    def __init__(self) -> None:
        self._firsts: dict[bool, str] = {}  # of the runs of nines, and of the small marks
        self._negatives = self._small_marks = self._count = 0
        self._total = 0.0

    def see(self, amounts: Floats, rows: Indices, file: str) -> None:
        total = amounts.sum()
        self._total += np.nansum(amounts) if np.isnan(total) else total
        self._count += len(amounts)
        if np.fmin.reduce(amounts) >= 0 and np.fmax.reduce(amounts) < LEAST_NINES:
            return
        places = np.flatnonzero(marked(amounts))
        is_nines = np.abs(amounts[places]) >= LEAST_NINES
        self._negatives += int(np.count_nonzero(amounts < 0))
        self._small_marks += int(np.count_nonzero(~is_nines))
        for kind in (True, False):
            for k in places[is_nines == kind][:1]:
                self._firsts.setdefault(kind, f"row {rows[k]:,}{file} has the amount {amounts[k]:,.15g}")

    def doubts(self) -> dict[str, str]:
        # Among real recoveries, a few are -1 by chance.
        tells = 2 * self._small_marks > self._negatives and self._total >= 100 * self._count
        if first := self._firsts.get(True) or (tells and self._firsts.get(False)):
            return {"placeholder": f"{first}, which looks like a placeholder but is added up. {CONFIRM}"}
        is_negative = self._total < 0 and self._negatives >= 3
        return {"sign": f"{NEGATIVE}. {CONFIRM}"} if is_negative else {}


def of_dates(sums: Sums, *, may_stop: bool) -> dict[str, str]:
    """Doubts about where the triangles end and begin. `may_stop` confirms that the rows stop early."""
    calendar, end, found = sums.calendar, sums.end, {}
    period, now = PERIODS[calendar.step], int(calendar.period_of(np.array([end]), calendar.step)[0])
    start, after = (periods.first_day(k * calendar.step + calendar.offset) for k in (now, now + 1))
    stop, is_general = ("", False) if may_stop else _early_stop(sums)
    if stop:
        found["thin diagonal"] = stop
    if sums.valuation is not None:
        is_short = bool(end + DAY < after)
    else:
        # The last few days of a period may just have had no payment. After a general stop, the end is amiss.
        is_short = bool(end + (calendar.step + 4) * DAY < after) and not is_general
    if is_short:
        found["short diagonal"] = (
            f"the last diagonal is short: it ends on {end}, and so covers only part of a {period}, but "
            f"is projected like a whole one. Give the valuation {start - DAY} (--valuation-date), or "
            f"{after - DAY} if the listing is complete to then, or a shorter development_period"
        )
    elif sums.latest.day < start and not (may_stop or stop):
        found["late valuation"] = (
            f"its last date is {sums.latest.day}, so nothing at all is paid in the {period} up to the "
            f"valuation {end}. If the listing ends sooner, give that valuation; if not, --absent zero"
        )
    seen = sorted(sums.origins_seen)
    if len(seen) > 1 and (seen[1] - seen[0]) * calendar.months > 12 * _QUIET_YEARS:
        found["stray origin"] = (
            f"{sums.earliest.row} has the origin {sums.earliest.day}, and the next is "
            f"{calendar.label(seen[1])}. If that date stands for an unknown one, correct it"
        )
    return found


def _early_stop(sums: Sums) -> tuple[str, bool]:
    """A message if the rows all but stop before the end, and whether it is of the listing or only a line."""
    first = sums.first_origin * sums.calendar.months + sums.calendar.offset
    # A month that has hardly begun by a stated valuation is not expected to have rows.
    last = periods.month_of(sums.end if sums.valuation is None else sums.end - 15 * DAY)
    by_line = sums.counts[:, : max(last + 1 - first, 1)]
    subject, counts, more = "it", by_line.sum(axis=0), ""
    (stop,) = _stops(counts[None])
    is_general = bool(stop)
    if not is_general:
        stops = _stops(by_line)
        if not stops.any():
            return "", False
        line, *others = np.flatnonzero(stops).tolist()
        subject, counts, stop = sums.names[line], by_line[line], stops[line]
        if others:
            more = f", and {len(others):,} more {'lines stop' if others[1:] else 'line stops'} early"
    before, after = int(counts[:stop][-12:].sum()), int(counts[stop:].sum())
    if is_general and after:
        more = f". The last is {sums.latest.row}, dated {sums.latest.day}"
    day, few = periods.first_day(first + int(stop)) - DAY, f"only {after:,}" if after else "none"
    message = (
        f"{subject} has {before:,} rows in the year to {day}, but {few} from then to the valuation, "
        f"{sums.end}{more}. The reserve is too low if a date is mistyped or rows are missing: mend that, or "
        f"give the valuation {day} (--valuation-date). If so little was paid, give --absent zero"
    )
    return message, is_general


def _stops(counts: Floats) -> Indices:
    """For each row of counts by month, the months until they suddenly all but stop; 0 where they do not.

    What follows is held against as many months just before, and against the same ones a year earlier, so that
    neither a season nor dates that stand for whole periods look like a stop. A run-off is not sudden.
    """
    stops, is_busy = np.zeros(len(counts), np.intp), counts.sum(axis=1) >= _BUSY
    width = counts.shape[1]
    totals: Floats = np.pad(np.cumsum(counts[is_busy], axis=1), ((0, 0), (1, 0)))
    elapsed = np.arange(1, width + 1)

    def rows(start: int | Indices, end: int | Indices) -> Floats:
        """Those between two numbers of months after each possible stop."""
        return totals[:, np.clip(elapsed + end, 0, width)] - totals[:, np.clip(elapsed + start, 0, width)]

    span = np.minimum(width - elapsed, 12)
    expected = np.minimum(rows(-span, 0), rows(-12, span - 12))
    is_thin = (expected >= _BUSY) & (rows(0, width) <= _THIN * expected)
    lately, usual = rows(-2, 0), np.minimum(rows(-12, 0) / 6, rows(-14, -12))
    is_stop = is_thin & (lately > _LIVELY * usual) & (rows(0, 3) <= _SUDDEN * lately)
    stops[is_busy] = np.where(is_stop.any(axis=1), elapsed[is_stop.argmax(axis=1)], 0)
    return stops
