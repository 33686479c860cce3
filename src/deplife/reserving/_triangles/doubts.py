"""What a grid of amounts looks like when it is not the triangle that it was taken for."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats, Indices
from deplife.reserving._triangles.periods import Label

LOSS_RATIOS = 0.005, 50  # beyond these, premiums and amounts are more likely in different units
CONFIRM = "Mend the amounts, or confirm them with --unit amount=ones"
NEGATIVE = (
    "the amounts are negative on the whole, as if a ledger had payments as credits, so the reserve is too"
)

_ROUNDING = 1e-3
# What systems write for "unknown". Long runs of nines tell by themselves; these, by their surroundings.
LEAST_NINES = 9_999_999
_NINES = [10.0**digits - 1 + cents for digits in range(7, 16) for cents in (0, 0.99)]
_SMALL_MARKS = [-1.0, -99.0, -999.0, -9999.0, -99_999.0, -999_999.0]
_STANDS_OUT = 500


def last_observed(values: Floats) -> Indices:
    """The last column of each row that is not NaN, or -1."""
    ages: Indices = np.where(np.isnan(values), -1, np.arange(values.shape[-1])).max(axis=-1)
    return ages


def diagonals_of(shape: tuple[int, ...], ratio: int) -> Indices:
    """Each cell's calendar period, counted from the first origin's start."""
    return np.add.outer(ratio * np.arange(shape[0]), np.arange(shape[1]))


def doubt(cells: Floats, cumulative: bool, ratio: int, origins: Sequence[Label]) -> str:
    """Why the cells may not be amounts by origin and development, if there is a reason."""
    if min(cells.shape) < 3:
        return ""
    if 1900 < cells[0, 0] < 2200 and (np.diff(cells[:, 0]) == 1).all():
        return "the first column holds consecutive years; if they are the origins, give them as origins="
    if (row := _total_row(cells)) is not None:
        return f"origin {origins[row]} is the sum of the others; if it is their total, leave it out"
    if np.isnan(cells[-1, -1]):
        return _wrong_kind(cells, cumulative)
    return _filler(cells, cumulative, ratio) or _layout(cells)


def marked(amounts: Floats) -> NDArray[np.bool_]:
    """The amounts that could be placeholders."""
    found = (amounts <= -1) | (amounts >= LEAST_NINES)
    if len(own := amounts[found]):
        found[found] = np.isin(np.abs(own), _NINES) | np.isin(own, _SMALL_MARKS)
    return found


def placeholder(cells: Floats, origins: Sequence[Label], spared: int = 0) -> str:
    """A message about the first cell that holds a run of nines, or -1 or the like among large payments.

    The second kind counts only if there are more than `spared`.
    """
    marks = marked(cells)
    if not (count := np.count_nonzero(marks)):
        return ""
    others = np.where(marks, np.nan, cells)
    for i, j in np.argwhere(marks).tolist():
        beside = np.concatenate([others[:, j], others[i, max(j - 1, 0) : j + 2]])
        beside = beside[~np.isnan(beside)]
        stands_out = count > spared and len(beside) > 1 and bool((beside >= _STANDS_OUT).all())
        if stands_out or abs(cells[i, j]) >= LEAST_NINES:
            return (
                f"origin {origins[i]}, development {j} has {cells[i, j]:,.15g}, which looks like a "
                "placeholder but counts as an amount; an unknown cell should be empty"
            )
    return ""


def negative(cells: Floats, cumulative: bool) -> str:
    """A message if nearly all of the running totals are below zero."""
    if not (cells < 0).any():
        return ""
    totals = cells if cumulative else np.where(np.isnan(cells), np.nan, np.nancumsum(cells, axis=1))
    below, above = np.count_nonzero(totals < 0), np.count_nonzero(totals > 0)
    return NEGATIVE if below >= 3 and below >= 9 * above else ""


def _total_row(cells: Floats) -> int | None:
    """The row that sums up the others, each of which is observed where it is."""
    full = np.flatnonzero(~np.isnan(cells[:, -1]))
    if len(full) < 2:
        return None
    sums = np.nansum(cells, axis=0)
    matches = (np.abs(2 * cells[full] - sums) <= _ROUNDING * np.abs(sums)).all(axis=1)
    if matches.sum() == 1 and ((np.abs(cells) > 0).sum(axis=0) > 2).sum() > 1:
        return int(full[np.argmax(matches)])
    return None


def absence(cells: Floats, cumulative: bool, ratio: int, origins: Sequence[Label], valuation: int) -> str:
    """A message about the past cells with no amount, if there are any that matter."""
    diagonals, seen = diagonals_of(cells.shape, ratio), ~np.isnan(cells)
    past = diagonals <= valuation
    if (seen | ~past).all():
        return ""
    absent = past & ~seen & (last_observed(cells) >= 0)[:, None]
    if cumulative:  # running totals need not be reported at every age, nor at every date
        absent &= seen.any(axis=0) & (np.isin(diagonals, diagonals[seen]) | (diagonals == valuation))
    if not absent.any():
        return ""
    i, j = np.argwhere(absent)[0]
    more = f" and {absent.sum() - 1:,} more past cells" * int(absent.sum() > 1)
    return (
        f"there is no amount at origin {origins[i]}, development {j}{more}, which is taken as unknown. If "
        'nothing was paid there, give absent="zero" (--absent zero); if it is unknown, absent="gap"'
    )


def short_diagonal(cells: Floats, ratio: int, months: int) -> str:
    """A message if the last valuation follows sooner than the others did. A column is so many `months`."""
    gaps = np.diff(np.unique(diagonals_of(cells.shape, ratio)[~np.isnan(cells)])) * months
    if len(gaps) < 2 or gaps[-1] >= gaps[0] or (gaps[:-1] != gaps[0]).any():
        return ""
    return (
        f"the last diagonal is short: it covers {gaps[-1]} months, only part of the {gaps[0]} that the "
        "others cover, so no factor applies to it. Read up to the valuation before (valuation=, or "
        "--valuation-date)"
    )


def with_zeros(cells: Floats, cumulative: bool, ratio: int, valuation: int) -> Floats:
    """The cells with nothing paid in each past one that has no amount."""
    absent, filled = np.isnan(cells) & (diagonals_of(cells.shape, ratio) <= valuation), cells.copy()
    for j in np.flatnonzero(absent.any(axis=0)):
        filled[absent[:, j], j] = filled[absent[:, j], j - 1] if cumulative and j else 0.0
    return filled


def _filler(cells: Floats, cumulative: bool, ratio: int) -> str:
    """Future cells that all hold one number, or that carry the latest totals across."""
    diagonals, newest = diagonals_of(cells.shape, ratio), len(cells) * ratio - 1
    value = cells[-1, -1]
    readings = [(cells, value, "zeros" if value == 0 else f"{value:g}")]
    if cumulative:
        readings.append((np.diff(cells, axis=1, prepend=0.0), 0.0, "the latest amounts again"))
    for grid, filler, words in readings:
        if grid[-1, -1] != filler or grid[-2, -1] != filler:
            continue
        own = (grid != filler) & ~np.isnan(grid)
        valuation = max(int(diagonals[own].max(initial=0)), newest)
        future = diagonals > valuation
        # A true zero is told from a filler by the older origins, which mostly had something at that age.
        lively = 2 * own.sum(axis=0) > (~future).sum(axis=0)
        telling = int((future & lively & own.any(axis=1)[:, None]).sum())
        if valuation == newest and telling >= 3 and own[1:].sum() >= len(cells) - 1:
            remedy = "use .upper() or --upper"
        elif grid is cells and telling >= 10 and own[diagonals == valuation].all():
            remedy = "leave them empty, or NaN"
        else:
            continue
        return f"the lower half is all {words}, which count as values; if they are blanks, {remedy}"
    return ""


def _layout(cells: Floats) -> str:
    seen = ~np.isnan(cells)
    ages = last_observed(cells[:, :-1])
    if seen[:, -1].all() and (ages < cells.shape[1] - 2).sum() > 1 and (np.diff(ages) <= 0).all():
        return (
            "the last column has amounts where the one before has none; if it holds totals, ultimates or "
            "premiums and is no development period, leave it out"
        )
    if (np.diff(seen.argmax(axis=1)[-3:]) > 0).all():
        return (
            "each origin starts in a later column, as if the columns were calendar periods; move each row "
            "left to development 0, or head the columns with their dates"
        )
    ages = last_observed(cells)
    if (np.diff(ages) >= 0).all() and len(np.unique(ages[ages >= 0])) > 2:
        return "the last origin is the most developed; give the oldest origin first"
    return ""


def _wrong_kind(cells: Floats, cumulative: bool) -> str:
    """Increments that were said to be running totals, or the reverse."""
    first, second, last = cells[0, 0], cells[0, 1], cells[0, -1]
    if not (first > 0 and (0 <= last < 0.35 * max(first, second) if cumulative else last > second > first)):
        return ""
    changes = np.diff(cells, axis=1)
    later = changes[:, 1:][~np.isnan(changes[:, 1:])]
    if len(later) < 6:
        return ""
    if cumulative and (later < 0).mean() >= 0.8:
        return "the amounts were said to be cumulative, but fall away as increments do"
    levels_off = changes[0, -1] < min(0.15 * last, 0.5 * np.nanmax(changes[0]))
    if not cumulative and levels_off and (later >= 0).mean() >= 0.9:
        return "the amounts were said to be incremental, but rise and level off as running totals do"
    return ""
