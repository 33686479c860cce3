"""Coordinates that have names, and the risks that they are to stand for."""

from collections.abc import Sequence

import numpy as np

from deplife.copulas._families.copula import Copula, unreflected
from deplife.copulas._families.elliptical import Elliptical, Gaussian, StudentT


def in_order(copula: Copula, names: Sequence[str]) -> Copula:
    """The copula with its labels, if it has any, in the order of `names`, which must be the same ones."""
    base, axes = unreflected(copula)
    if not isinstance(base, Elliptical) or base.labels is None or base.labels == tuple(names):
        return copula
    places = [base.labels.index(name) for name in names]
    matrix = base.matrix[np.ix_(places, places)]
    ordered = (
        StudentT(matrix, base.df, labels=names)
        if isinstance(base, StudentT)
        else Gaussian(matrix, labels=names)
    )
    return ordered.flip([places.index(axis) for axis in axes])


def out_of_order(labels: Sequence[str], names: Sequence[str]) -> bool:
    """Whether some label is one of `names`, but stands in another's place."""
    plain, own = ([text.strip().casefold() for text in texts] for texts in (labels, names))
    return any(label in own and label != name for label, name in zip(plain, own, strict=False))
