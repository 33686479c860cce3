"""What any model of several lines asks of their triangles."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from deplife._base.errors import InputError
from deplife.reserving._triangles.triangle import Triangle

Lines: TypeAlias = Triangle | Mapping[str, Triangle] | Iterable[Triangle]

MAX_LINES = 50
MAX_FIT_PERIODS = 240
_SUMS = ("total", "grand total", "all", "all lines", "sum")


def counted_twice(triangles: Mapping[str, Triangle]) -> list[str]:
    return [
        f"the line {name!r} is added to the others; if it is their sum, leave it out"
        for name in triangles
        if len(triangles) > 1 and name.casefold() in _SUMS
    ]


def left_out(triangles: Mapping[str, Triangle]) -> list[str]:
    empty = {name: np.array(t.origins, dtype=object)[t._ages < 0] for name, t in triangles.items()}
    return [
        f"{name}: origins with no data are left out: {', '.join(map(str, origins))}"
        for name, origins in empty.items()
        if len(origins)
    ]


def require_alike(triangles: Mapping[str, Triangle], method: str = "a copula regression") -> None:
    (first, model), *others = triangles.items()
    if len(triangles) > MAX_LINES:
        raise InputError(f"there are {len(triangles):,} lines; {method} takes up to {MAX_LINES}")
    if max(model.shape) > MAX_FIT_PERIODS:
        raise InputError(
            f"{first} has {max(model.shape)} periods; {method} takes up to {MAX_FIT_PERIODS}, "
            "so coarsen it first"
        )
    for name, other in others:
        if (other.shape, other._ratio) != (model.shape, model._ratio):
            shapes = [f"{t.shape[0]} origins by {t.shape[1]} {t.development_period}s" for t in (other, model)]
            raise InputError(
                f"{name} has {shapes[0]}, but {first} has {shapes[1]}; the lines must have one shape"
            )
        if other.origins != model.origins:
            own, theirs = next((a, b) for a, b in zip(other.origins, model.origins, strict=True) if a != b)
            raise InputError(
                f"{name} has origin {own} where {first} has {theirs}; the lines must have the same origins"
            )
        if other._valuation != model._valuation:
            (early, _), (late, longer) = sorted(
                [(first, model), (name, other)], key=lambda p: p[1]._valuation
            )
            cell = np.argwhere((longer._diagonals == longer._valuation) & ~np.isnan(longer.values))[0]
            raise InputError(
                f"{late} has data at {longer._cell(*cell)}, a diagonal that {early} does not reach; "
                "the lines must have one shape"
            )
