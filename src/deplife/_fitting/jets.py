"""Vectors that carry their first and second derivatives in the parameters.

Each likelihood is written once, as a formula in jets, and the chain rule here gives its gradient and Hessian.
A jet depends on one slice of the parameters. One of length 1 broadcasts against a longer one.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from deplife._base.checks import Floats, Indices


class OutsideModel(Exception):
    """Raised by a likelihood at parameters that it has no value for."""


class Jet:
    """Linear in the parameters; subclasses add the rest."""

    __array_ufunc__ = None  # so that array - jet comes to __rsub__

    def __init__(self, value: Floats, where: slice, jacobian: Floats) -> None:
        self.value, self.where, self._jacobian = value, where, jacobian

    @property
    def jacobian(self) -> Floats:
        return self._jacobian

    def accumulate(self, weights: Floats, gradient: Floats, hessian: Floats | None) -> None:
        """Add the derivatives of sum(weights × value)."""
        gradient[self.where] += weights @ self._jacobian

    def __add__(self, other: "Jet | Floats | float") -> "Jet":
        if isinstance(other, Jet):
            return Composed(self.value + other.value, [self, other], [1.0, 1.0])
        return Composed(self.value + other, [self], [1.0])

    def __sub__(self, other: "Jet") -> "Jet":
        return Composed(self.value - other.value, [self, other], [1.0, -1.0])

    def __rsub__(self, other: Floats | float) -> "Jet":
        return Composed(other - self.value, [self], [-1.0])

    def __mul__(self, other: "Jet | Floats | float") -> "Jet":
        if isinstance(other, Jet):
            second = [[None, 1.0], [1.0, None]]
            return Composed(self.value * other.value, [self, other], [other.value, self.value], second)
        return Composed(self.value * other, [self], [other])

    def __pow__(self, power: float) -> "Jet":
        x = self.value
        return Composed(
            x**power, [self], [power * x ** (power - 1)], [[power * (power - 1) * x ** (power - 2)]]
        )

    def exp(self) -> "Jet":
        value = np.exp(self.value)
        return Composed(value, [self], [value], [[value]])

    def log(self) -> "Jet":
        return Composed(np.log(self.value), [self], [1 / self.value], [[-(self.value**-2)]])


class Composed(Jet):
    """A function of jets, given with its partial derivatives. None stands for a zero second derivative."""

    def __init__(self, value: Floats, inputs: Sequence[Jet], first: Any, second: Any = None) -> None:
        self.value, self._inputs, self._first, self._second = value, inputs, first, second
        self.where = slice(min(jet.where.start for jet in inputs), max(jet.where.stop for jet in inputs))

    @cached_property
    def jacobian(self) -> Floats:
        start = self.where.start
        total = np.zeros((len(self.value), self.where.stop - start))
        for jet, slope in zip(self._inputs, self._first, strict=True):
            total[:, jet.where.start - start : jet.where.stop - start] += (
                np.reshape(slope, (-1, 1)) * jet.jacobian
            )
        return total

    def accumulate(self, weights: Floats, gradient: Floats, hessian: Floats | None) -> None:
        for a, left in enumerate(self._inputs):
            passed = weights * self._first[a]
            left.accumulate(passed if len(left.value) > 1 else passed.sum(keepdims=True), gradient, hessian)
            if hessian is None or self._second is None:
                continue
            for b in range(a, len(self._inputs)):
                if self._second[a][b] is None:
                    continue
                right = self._inputs[b]
                weighted = (weights * self._second[a][b])[:, None] * right.jacobian
                if len(left.value) == 1:
                    weighted = weighted.sum(axis=0, keepdims=True)
                block = left.jacobian.T @ weighted
                hessian[left.where, right.where] += block
                if b > a:
                    hessian[right.where, left.where] += block.T


class Selected(Jet):
    """jet[index]."""

    def __init__(self, jet: Jet, index: Indices) -> None:
        self.value, self.where, self._jet, self._index = jet.value[index], jet.where, jet, index

    @cached_property
    def jacobian(self) -> Floats:
        return self._jet.jacobian[self._index]

    def accumulate(self, weights: Floats, gradient: Floats, hessian: Floats | None) -> None:
        self._jet.accumulate(group_sums(self._index, weights, len(self._jet.value)), gradient, hessian)


class Grouped(Jet):
    """The sums of a jet within `count` groups."""

    def __init__(self, jet: Jet, groups: Indices, count: int) -> None:
        self.value, self.where = group_sums(groups, jet.value, count), jet.where
        self._jet, self._groups = jet, groups

    @cached_property
    def jacobian(self) -> Floats:
        total = np.zeros((len(self.value), self._jet.jacobian.shape[1]))
        np.add.at(total, self._groups, self._jet.jacobian)
        return total

    def accumulate(self, weights: Floats, gradient: Floats, hessian: Floats | None) -> None:
        self._jet.accumulate(weights[self._groups], gradient, hessian)


class Total:
    """The sum of a likelihood's jets, as `maximise` takes it: an objective, and its Hessian.

    The likelihood's second argument says whether second derivatives will be asked for.
    """

    def __init__(self, likelihood: Callable[[Floats, bool], Sequence[Jet]], *, always_curved: bool) -> None:
        self._likelihood, self._always_curved = likelihood, always_curved
        self._last: tuple[bytes, Sequence[Jet]] = b"", []

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        gradient = np.zeros(len(point))
        try:
            jets = self._likelihood(point, self._always_curved)
        except OutsideModel:
            return -np.inf, gradient
        if self._always_curved:
            self._last = point.tobytes(), jets
        for jet in jets:
            jet.accumulate(np.ones(len(jet.value)), gradient, None)
        return sum(float(jet.value.sum()) for jet in jets), gradient

    def hessian(self, point: Floats) -> Floats:
        hessian = np.zeros((len(point), len(point)))
        try:
            jets = self._last[1] if point.tobytes() == self._last[0] else self._likelihood(point, True)
        except OutsideModel:
            return hessian + np.nan
        for jet in jets:
            jet.accumulate(np.ones(len(jet.value)), np.zeros(len(point)), hessian)
        return hessian


def group_sums(groups: Indices, values: Floats, count: int) -> Floats:
    return np.bincount(groups, values, count).astype(np.float64)


def linear(x: Floats, start: int, matrix: Floats) -> Jet:
    """`matrix` times the parameters from `start` on."""
    where = slice(start, start + matrix.shape[1])
    return Jet(matrix @ x[where], where, matrix)


def parameter(x: Floats, index: int) -> Jet:
    return Jet(x[index : index + 1], slice(index, index + 1), np.ones((1, 1)))


def constant(value: Floats, beside: int) -> Jet:
    return Jet(value, slice(beside, beside), np.empty((len(value), 0)))


def differenced(function: Callable[..., Floats], inputs: Sequence[Jet], *, curved: bool) -> Jet:
    """A function of a few arguments of order 1, applied cell by cell, with central differences for slopes."""
    step = 1e-4

    def at(*moves: tuple[int, int]) -> Floats:
        shift = dict(moves)
        return function(*(jet.value + step * shift.get(a, 0) for a, jet in enumerate(inputs)))

    count, centre = len(inputs), at()
    up, down = (np.array([at((a, sign)) for a in range(count)]) for sign in (1, -1))
    if not curved:
        return Composed(centre, inputs, (up - down) / (2 * step))
    bends = up + down - 2 * centre
    second: list[list[Floats | None]] = [[None] * count for _ in range(count)]
    for a in range(count):
        second[a][a] = bends[a] / step**2
    for a, b in combinations(range(count), 2):
        both = at((a, 1), (b, 1)) + at((a, -1), (b, -1)) - 2 * centre
        second[a][b] = (both - bends[a] - bends[b]) / (2 * step**2)
    return Composed(centre, inputs, (up - down) / (2 * step), second)
