"""Copulas of any families, side by side and independent of one another."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife._base.value import settle
from deplife.copulas._families import evaluate
from deplife.copulas._families.copula import MAX_DIM, Copula, TailDependence, checked_axes
from deplife.copulas._families.parameter_free import Independence


@dataclass(frozen=True, init=False)
class Blocks(Copula):
    """Independent groups, each with a copula of its own. They take the coordinates in order.

    None stands for one plain coordinate.

    >>> blocks = copulas.Blocks([copulas.Clayton(2), copulas.Gumbel(2)])
    >>> round(blocks.cdf([0.3, 0.6, 0.5, 0.8]), 9)
    0.13447691
    """

    copulas: tuple[Copula | None, ...]

    name = "blocks"

    def __init__(self, copulas: Iterable[Copula | None]) -> None:
        if not isinstance(copulas, Iterable):
            raise InputError(f"copulas is {copulas!r}; expected a list of copulas")
        parts = tuple(copulas)
        for place, part in enumerate(parts):
            if not isinstance(part, Copula | None):
                raise InputError(
                    f"copulas[{place}] is {part!r}; expected a copula, or None for a plain coordinate"
                )
        dim = sum(1 if part is None else part.dim for part in parts)
        if not 2 <= dim <= MAX_DIM:
            raise InputError(f"the blocks have {dim:,} coordinates; expected from 2 to {MAX_DIM:,}")
        settle(self, copulas=parts, dim=dim)

    @property
    def tail_dependence(self) -> TailDependence:
        """The lower and upper coefficients of each pair of coordinates."""
        return TailDependence(
            self._by_pair(lambda part: part.tail_dependence.lower),
            self._by_pair(lambda part: part.tail_dependence.upper),
        )

    def flip(self, axes: int | Iterable[int]) -> "Blocks":
        """The blocks with the given coordinates, counted from 0, replaced by their complements."""
        chosen = checked_axes(axes, self.dim)
        return Blocks(
            part and part.flip(axis - span.start for axis in chosen if span.start <= axis < span.stop)
            for part, span in self._placed()
        )._saved_as(self._file, self._columns)

    def _permuted(self, places: Sequence[int]) -> Copula | None:
        """Its groups take the coordinates in order."""
        return None

    def _placed(self) -> Iterator[tuple[Copula | None, slice]]:
        stop = 0
        for part in self.copulas:
            start, stop = stop, stop + (1 if part is None else part.dim)
            yield part, slice(start, stop)

    def _by_pair(self, measure: Callable[[Copula], Any]) -> Any:
        matrix = np.zeros((self.dim, self.dim))
        for part, span in self._placed():
            matrix[span, span] = 1.0 if part is None else measure(part)
        np.fill_diagonal(matrix, 1.0)
        return float(matrix[0, 1]) if self.dim == 2 else matrix

    def _measure(self, measure: str) -> Any:
        return self._by_pair(lambda part: part._measure(measure))

    def _cdf(self, u: ArrayLike, flips: tuple[int, ...]) -> Floats:
        points = evaluate.probabilities("u", evaluate.points(u, self.dim))
        product = np.ones(points.shape[:-1])
        for part, span in self.flip(flips)._placed():
            product *= points[..., span.start] if part is None else part._cdf(points[..., span], ())
        return product

    def _spec(self, flips: tuple[int, ...] = ()) -> core.copulas.Spec:
        return core.copulas.blocks(
            [None if part is None else part._spec() for part in self.flip(flips).copulas]
        )

    def _bivariate(self) -> core.copulas.Bivariate:
        return (self.copulas[0] or Independence())._bivariate() if self.dim == 2 else super()._bivariate()
