"""Fitting every theta of a nest, none below its parent's."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._fitting.maximise import Unknown
from deplife._saved import saved
from deplife.copulas._empirical import pair_measures, square
from deplife.copulas._families.archimedean import Archimedean
from deplife.copulas._families.copula import Copula
from deplife.copulas._families.nested import Nested
from deplife.copulas._fits.estimate import CopulaFit, SelfFitting, perfect_dependence
from deplife.copulas._fits.form import COMPOSITE_FORMS, LARGEST_THETA, Form
from deplife.copulas._fits.numerical import maximum
from deplife.copulas._fits.rectangles import Rectangles


@saved
class NestGenerator(NamedTuple):
    name: str
    parent: int  # the root is its own
    start: int
    stop: int


@saved
@dataclass(frozen=True)
class NestForm(SelfFitting):
    """`shape` is a nest whose thetas do not matter. A child's theta is named by its place, as "theta[0]"."""

    shape: Nested = field(kw_only=True)

    @property
    def label(self) -> str:
        return self._reflected(f"nested {type(self.shape.root).__name__}")

    @cached_property
    def _generators(self) -> list[NestGenerator]:
        found: list[NestGenerator] = []

        def add(copula: Copula, name: str, parent: int, start: int) -> None:
            place = len(found)
            found.append(NestGenerator(name, parent, start, start + copula.dim))
            for index, child in enumerate(getattr(copula, "children", ())):
                if child is not None:
                    add(child, f"{name}[{index}]", place, start)
                start += 1 if child is None else child.dim

        add(self.shape, "theta", 0, 0)
        return found

    @cached_property
    def _lineage(self) -> Floats:
        """1 where the column's generator is the row's, or an ancestor of it."""
        matrix = np.eye(len(self._generators))
        for k, generator in enumerate(self._generators[1:], 1):
            matrix[k] += matrix[generator.parent]
        return matrix

    @cached_property
    def names(self) -> list[str]:
        return [generator.name for generator in self._generators]

    @cached_property
    def theta_range(self) -> tuple[float, float]:
        return max(self.shape.root._bounds[0], 0.0), LARGEST_THETA

    def build(self, values: Iterable[float]) -> Copula:
        return _with_thetas(self.shape, iter(values), self.theta_range[0]).flip(self.axes)

    def _floors(self, values: Floats) -> Floats:
        return np.array(
            [self.theta_range[0], *(values[generator.parent] for generator in self._generators[1:])]
        )

    def edge_notes(self, values: Iterable[float], *, doubtful: bool = False) -> list[str]:
        thetas = np.array(list(values))
        return [
            f"{self.names[k]} is no larger than its parent, with no standard error: its group is no closer "
            "than the rest"
            if k
            else f"theta is at its limit of {thetas[0]:g}, with no standard error: the groups are "
            "independent, or opposed"
            for k in np.flatnonzero(thetas <= self._floors(thetas))
        ]

    def movements(self, values: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        inside = values > self._floors(values)
        return (self._lineage * np.equal.outer(values, values)).T[inside], inside

    # The root is searched as asinh(theta), and each other as its rise above its parent on that scale.

    def unknowns(self, start: Iterable[float]) -> list[Unknown]:
        heights = np.arcsinh(list(start))
        low, high = np.arcsinh(self.theta_range).tolist()
        return [
            Unknown("theta", heights[0], low, high),
            *(
                Unknown(g.name, max(heights[k] - heights[g.parent], 0.0), 0.0, high)
                for k, g in enumerate(self._generators)
                if k
            ),
        ]

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        heights = point.copy()
        for k, generator in enumerate(self._generators[1:], 1):
            heights[k] += heights[generator.parent]
        low = self.theta_range[0]
        return np.where(heights <= math.asinh(low) + 1e-12, low, np.sinh(heights)), np.cosh(heights)

    def jacobian(self, point: Floats) -> Floats:
        return self.natural(point)[1][:, None] * self._lineage

    def estimate(self, u: Floats, rectangles: Rectangles | None, *, known_margins: bool) -> CopulaFit:
        if rectangles is not None:
            raise InputError("a nest cannot be fitted to intervals or censored values; a vine can")

        def terms(point: Floats) -> Floats:
            return np.asarray(self.build(self.natural(point)[0]).logpdf(u))

        best = maximum(terms, self.unknowns(self._from_taus(u)))
        values = self.natural(best.point)[0]
        if values.max() >= LARGEST_THETA / 2:
            raise perfect_dependence(self)
        return self.result(values.tolist(), best.loglik, u, None, known_margins=known_margins)

    def _from_taus(self, u: Floats) -> list[float]:
        """Each generator's theta from the mean tau of the pairs that it is the first to join."""
        taus = square(pair_measures(u, "tau") * self.pair_signs, self.dim)
        joiners = np.zeros(taus.shape, int)
        for k, (_, _, start, stop) in enumerate(self._generators):
            joiners[start:stop, start:stop] = k
        np.fill_diagonal(joiners, -1)
        if taus[joiners >= 0].max() > 1 - 1e-12:
            raise perfect_dependence(self)
        means = [np.clip(taus[joiners == k].mean(), 0.01, 0.99) for k in range(len(self.names))]
        return [type(self.shape.root).from_tau(mean).theta for mean in means]


def _with_thetas(copula: Archimedean | Nested, thetas: Iterator[float], least: float) -> Archimedean | Nested:
    theta = max(float(next(thetas)), least)
    if isinstance(copula, Archimedean):
        return replace(copula, theta=theta)
    children = [child and _with_thetas(child, thetas, theta) for child in copula.children]
    return Nested(replace(copula.root, theta=theta), children)


def _form(nest: Nested | None, dim: int, axes: tuple[int, ...]) -> Form:
    if nest is None:
        raise InputError(
            "cannot fit Nested without its shape; give a nest, such as Nested(Gumbel(1), [Gumbel(1), None])"
        )
    return NestForm(Nested, dim, axes, shape=nest)


COMPOSITE_FORMS[Nested] = _form
