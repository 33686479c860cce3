"""Archimedean copulas whose arguments are Archimedean copulas."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.runtime import core
from deplife.copulas._families.archimedean import Archimedean, Clayton, Frank, Gumbel
from deplife.copulas._families.copula import Copula, Reflected, TailDependence

MAX_NESTED_DIM = 100

# A generator's theta, the place of its parent in the list, and the coordinates that it joins directly.
_Group = tuple[float, int, list[int]]


@dataclass(frozen=True, init=False)
class Nested(Copula):
    """φ₀⁻¹(φ₀(C₁(…)) + φ₀(C₂(…)) + …), where φ₀ is the generator of `root`: Clayton, Gumbel or Frank.

    The children take the coordinates in order. Each is a copula of the root's family with a theta no
    smaller than the root's, another nest, or None for one plain coordinate.

    >>> nest = copulas.Nested(copulas.Gumbel(1.25), [copulas.Gumbel(2), None])  # ((1, 2), 3)
    >>> nest.tau[0]
    array([1. , 0.5, 0.2])
    """

    root: Archimedean
    children: "tuple[Archimedean | Nested | None, ...]"

    name = "nested"

    def __init__(self, root: Archimedean, children: "Iterable[Archimedean | Nested | None]") -> None:
        if not isinstance(root, Clayton | Gumbel | Frank):
            raise InputError(f"root is {root!r}; expected a Clayton, Gumbel or Frank copula")
        if root.theta < 0:
            raise InputError(
                f"root is {root!r}, and a nest cannot have negative dependence; "
                "nest at the size of tau, then flip one group's axes"
            )
        members = tuple(children) if isinstance(children, Iterable) else ()
        if len(members) < 2:
            raise InputError(f"children is {children!r}; expected a list of at least two")
        for place, child in enumerate(members):
            _check_child(root, place, child)
        dim = sum(_width(child) for child in members)
        if dim > MAX_NESTED_DIM:
            raise InputError(f"the nest has {dim:,} coordinates; expected at most {MAX_NESTED_DIM}")
        object.__setattr__(self, "root", replace(root, dim=len(members)))
        object.__setattr__(self, "children", members)
        object.__setattr__(self, "dim", dim)

    @property
    def tail_dependence(self) -> TailDependence:
        """The lower and upper coefficients of each pair of coordinates."""
        return TailDependence(
            self._by_pair(lambda copula: copula.tail_dependence.lower),
            self._by_pair(lambda copula: copula.tail_dependence.upper),
        )

    def _permuted(self, places: Sequence[int]) -> Copula | None:
        """Its groups take the coordinates in order."""
        return None

    def _measure(self, measure: str) -> Floats:
        return self._by_pair(lambda copula: copula._measure(measure))

    def _by_pair(self, measure: Callable[[Copula], Any]) -> Floats:
        """Two coordinates have the copula of the innermost generator that holds both."""
        matrix = np.full((self.dim, self.dim), measure(self.root))
        start = 0
        for child in self.children:
            stop = start + _width(child)
            if child is not None:
                matrix[start:stop, start:stop] = measure(child)
            start = stop
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def _spec(self, flips: tuple[int, ...] = ()) -> core.copulas.Spec:
        groups: list[_Group] = []
        _add_groups(groups, self, 0, 0)
        return core.copulas.Spec(self.root.name, self.dim, theta=self.root.theta, flips=flips, groups=groups)


def _width(child: Copula | None) -> int:
    return 1 if child is None else child.dim


def _add_groups(groups: list[_Group], copula: Archimedean | Nested, parent: int, start: int) -> None:
    if isinstance(copula, Archimedean):
        groups.append((copula.theta, parent, list(range(start, start + copula.dim))))
        return
    place = len(groups)
    groups.append((copula.root.theta, parent, []))
    for child in copula.children:
        if child is None:
            groups[place][2].append(start)
        else:
            _add_groups(groups, child, place, start)
        start += _width(child)


def _check_child(root: Archimedean, place: int, child: object) -> None:
    if child is None:
        return
    family, found = type(root).__name__, f"children[{place}] is {child!r}"
    top = child.root if isinstance(child, Nested) else child
    if isinstance(top, Reflected):
        raise InputError(
            f"{found}; a child cannot be reflected, so flip those axes of the whole nest instead"
        )
    if not isinstance(top, Copula):
        raise InputError(f"{found}; expected a {family} copula, a nest, or None for a plain coordinate")
    if not isinstance(top, type(root)):
        raise InputError(f"{found}; families do not mix in a nest, so expected a {family} copula")
    if top.theta < root.theta:
        raise InputError(f"{found}; a child's theta must be at least its parent's, {root.theta:g}")
