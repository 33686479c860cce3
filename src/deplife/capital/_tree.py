"""A portfolio as checked values: each node is a risk, a part of one, or a group with its copula."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from deplife._base.errors import InputError, warn
from deplife._saved import saved
from deplife.copulas import Copula
from deplife.distributions import Distribution, Draws, thin_tail

SEPARATOR = "/"

Loss: TypeAlias = Distribution | Draws


@saved
@dataclass(frozen=True)
class Node:
    """A group has `children` and no `loss`. Draws of several parts have both, and no `copula`."""

    name: str
    loss: Loss | None = None
    children: "tuple[Node, ...]" = ()
    copula: Copula | None = None

    @classmethod
    def of(cls, name: str, loss: Loss) -> "Node":
        if isinstance(loss, Draws) and len(loss.names) > 1:
            return cls(name, loss, tuple(cls(part, loss[part]) for part in loss.names))
        return cls(name, loss)

    @cached_property
    def width(self) -> int:
        """The number of leaves, each of which has a column of draws."""
        return sum(child.width for child in self.children) or 1

    @cached_property
    def mean(self) -> float:
        if self.loss is None:
            return sum(child.mean for child in self.children)
        mean = self.loss.mean()
        # Draws that were centred average 0 but for rounding.
        is_centred = isinstance(self.loss, Draws) and abs(mean) < 1e-13 * np.abs(self.loss.total).max()
        return 0.0 if is_centred else mean

    def placed(self, first: int = 0) -> "Iterator[tuple[Node, slice]]":
        """The children, with their columns."""
        for child in self.children:
            yield child, slice(first, first + child.width)
            first += child.width

    def below(self, first: int = 0, prefix: str = "") -> "Iterator[tuple[str, Node, slice]]":
        """Every node under this one, each before its children, with its path and its columns."""
        for child, columns in self.placed(first):
            yield prefix + child.name, child, columns
            yield from child.below(columns.start, prefix + child.name + SEPARATOR)

    def leaves(self) -> dict[str, Loss]:
        found = {path: x.loss for path, x, _ in self.below() if not x.children and x.loss is not None}
        return found if self.children or self.loss is None else {self.name: self.loss}

    def risks(self, prefix: str = "") -> "dict[str, Node]":
        """The risks as they were given, with the groups opened up."""
        if self.loss is not None:
            return {prefix + self.name: self}
        inner = prefix + self.name + SEPARATOR if self.name else ""
        return {path: risk for child in self.children for path, risk in child.risks(inner).items()}

    def require_mean(self, wanted: str) -> None:
        for path, loss in self.leaves().items():
            if not math.isfinite(loss.mean()):
                raise InputError(
                    f"the risk {path!r} has an infinite mean, so there is no {wanted}; cap it with a treaty "
                    "or a limit, or use VaR alone"
                )

    def warn_of_thin_samples(self, level: float) -> None:
        for path, risk in self.risks().items():
            size = len(risk.loss) if isinstance(risk.loss, Draws) else getattr(risk.loss, "size", None)
            if size is not None and (reason := thin_tail(level, size)):
                warn(f"the risk {path!r} is a sample, whose own error the standard errors omit: {reason}")
