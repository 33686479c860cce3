"""The maximum of a likelihood whose slopes are found by differences."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._fitting.maximise import Maximum, Unknown, maximise

Terms: TypeAlias = Callable[[Floats], Floats]
"""Each row's log-likelihood at a point of the search."""

_NUDGE = 1e-5


def slopes(terms: Terms, point: Floats, unknowns: Sequence[Unknown]) -> Floats:
    """The slopes of `terms` in each unknown, along the last axis."""
    columns = []
    for k, unknown in enumerate(unknowns):
        above, below = point.copy(), point.copy()
        above[k], below[k] = min(point[k] + _NUDGE, unknown.high), max(point[k] - _NUDGE, unknown.low)
        columns.append((terms(above) - terms(below)) / (above[k] - below[k]))
    return np.stack(columns, axis=-1) if columns else np.empty((*terms(point).shape, 0))


def maximum(terms: Terms, unknowns: Sequence[Unknown]) -> Maximum:
    def objective(point: Floats) -> tuple[float, Floats]:
        try:
            return float(terms(point).sum()), slopes(terms, point, unknowns).sum(axis=0)
        except InputError:  # a trial point that is no distribution, or no correlation matrix
            return -math.inf, point

    return maximise(objective, unknowns)
