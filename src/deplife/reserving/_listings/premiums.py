"""Premiums from a table of their own, for the triangles of a listing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from deplife._base.checks import Indices
from deplife._base.errors import InputError, warn
from deplife._base.quantities import MONEY
from deplife._files.cells.cells import label_key
from deplife._files.reading.table import Batch, Column, Source, open_table
from deplife.reserving._triangles import headers, periods
from deplife.reserving._triangles.doubts import LOSS_RATIOS
from deplife.reserving._triangles.periods import MONTHS
from deplife.reserving._triangles.triangle import Triangle

_ORIGIN = replace(
    headers.ORIGIN, aliases=(*headers.ORIGIN.aliases, "year", "quarter", "month"), required=True
)
_PREMIUM = replace(headers.PREMIUM, required=True, quantity=MONEY)


def with_premiums(
    lines: Mapping[str, Triangle],
    parts: Sequence[Sequence[str]],
    keys: Sequence[str],
    source: Source,
    *,
    is_money: bool,
) -> dict[str, Triangle]:
    """`parts` are each line's values of the columns `keys`. Rows of other lines and origins are not used."""
    own = [Column(header, "label", aliases=("line",) * (len(keys) == 1)) for header in keys]
    columns = [_ORIGIN, _PREMIUM, *own]
    try:
        with open_table(source, None, expect=columns) as table:
            data = table.read(columns)
            table.raise_bad_rows()
    except InputError as error:
        raise InputError(
            f"{error}\nThe reading options are the listing's, so the premiums need mending in their own file."
        ) from None
    codes, labels = data.labels("origin")
    origins = next(iter(lines.values())).origins
    members = [_members(data, keys, values) for values in parts]
    readings = {
        word: np.array([-1 if k is None else k for k in rows])[codes]
        for word, rows in periods.places(labels, origins).items()
    }
    lacking = {
        word: sum(len(set(range(len(origins))) - set(rows[own].tolist())) for own in members)
        for word, rows in readings.items()
    }
    word = min(lacking, key=lacking.__getitem__)
    if word and not any(lacking.values()):
        warn(f"{table.name}: {periods.either_year(origins[0])}")
    elif word:
        table.note(f"each year is that in which its origin {word}")
    found = {}
    for (name, triangle), member in zip(lines.items(), members, strict=True):
        chosen = member[readings[word][member] >= 0]
        places = readings[word][chosen]
        counts = np.bincount(places, minlength=triangle.shape[0])
        if (counts != 1).any():
            k = int(np.argmax(counts != 1))
            raise InputError(
                f"{table.name} has {counts[k] or 'no'} premiums for origin {triangle.origins[k]} of {name}; "
                f"expected one for each {triangle.period}"
            )
        premium = data["premium"][chosen][np.argsort(places)]
        paid, total = abs(np.nansum(triangle.values)), premium.sum()
        if is_money and paid and total > 0 and not LOSS_RATIOS[0] <= paid / total <= LOSS_RATIOS[1]:
            warn(
                f"{name}: the claims are {paid / total:.2g} times the premiums. If their unit differs, "
                'say so in their header, as in "premium (thousands)"'
            )
        months = MONTHS[triangle.period], MONTHS[triangle.development_period]
        found[name] = Triangle._of(triangle.values, False, premium, triangle.origins, *months)
    return found


def _members(data: Batch, keys: Sequence[str], values: Sequence[str]) -> Indices:
    """The rows of the line that has these `values`."""
    chosen = np.ones(len(data), np.bool_)
    for header, value in zip(keys, values, strict=True):
        column = data.labels(header)
        chosen &= np.array([label_key(one) == label_key(value) for one in column.names])[column.codes]
    return np.flatnonzero(chosen)
