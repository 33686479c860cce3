"""The trees of a regular vine: their checks, and the orders in which its variables can be drawn.

A set of variables is the bits of an integer. An edge takes two values, each a variable given a set, and
gives two for the next tree: each of its variables given the other as well.
"""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

from deplife._base import checks
from deplife._base.errors import InputError
from deplife._saved import saved
from deplife.copulas._families.archimedean import Archimedean
from deplife.copulas._families.bivariate import PairFamily
from deplife.copulas._families.copula import Copula, unreflected
from deplife.copulas._families.elliptical import Elliptical
from deplife.copulas._families.parameter_free import Independence

MAX_VINE_DIM = 200

Value: TypeAlias = tuple[int, int]


@saved
class VineEdge(NamedTuple):
    """`copula` joins F(first | given) and F(second | given), in that order."""

    first: int
    second: int
    given: tuple[int, ...]
    copula: Copula

    def __repr__(self) -> str:
        return repr(tuple(self))

    @property
    def tree(self) -> int:
        """The tree that holds the edge, counted from 1."""
        return len(self.given) + 1

    def _label(self, names: Sequence[str] | None = None) -> str:
        first, second, *given = (
            names[k] if names else str(k) for k in (self.first, self.second, *self.given)
        )
        return f"{first}, {second}" + (f" | {', '.join(given)}" if given else "")

    def _led_by(self, variable: int) -> "VineEdge":
        """The same edge, with this variable first."""
        if variable == self.first:
            return self
        return VineEdge(self.second, self.first, self.given, self.copula._transposed())


def bits(variables: Iterable[int]) -> int:
    return sum(1 << variable for variable in variables)


def members(mask: int) -> tuple[int, ...]:
    return tuple(k for k in range(mask.bit_length()) if mask >> k & 1)


def outputs(first: int, second: int, given: int) -> tuple[Value, Value]:
    return (first, given | 1 << second), (second, given | 1 << first)


def by_tree(edges: Iterable[VineEdge]) -> list[list[VineEdge]]:
    return [list(tree) for _, tree in groupby(edges, key=lambda edge: edge.tree)]


class Forest:
    """Which nodes the edges so far have joined."""

    def __init__(self, nodes: int) -> None:
        self._parents = list(range(nodes))

    def _root(self, node: int) -> int:
        while self._parents[node] != node:
            self._parents[node] = self._parents[self._parents[node]]
            node = self._parents[node]
        return node

    def join(self, first: int, second: int) -> bool:
        """False if they were joined already."""
        first, second = self._root(first), self._root(second)
        self._parents[first] = second
        return first != second


def checked_edges(edges: Iterable[Any]) -> tuple[tuple[VineEdge, ...], int]:
    """The edges by tree, and the number of variables."""
    if not isinstance(edges, Iterable) or isinstance(edges, str):
        raise InputError(f"edges is {edges!r}; expected a list of (first, second, given, copula)")
    placed = sorted(
        ((place, _checked_edge(place, edge)) for place, edge in enumerate(edges)),
        key=lambda entry: entry[1].tree,
    )
    if not placed:
        raise InputError("edges is empty; expected a list of (first, second, given, copula)")
    dim = 1 + max(max(edge.first, edge.second) for _, edge in placed)
    nodes = {(variable, 0): variable for variable in range(dim)}
    for _, tree in groupby(placed, key=lambda entry: entry[1].tree):
        nodes = _check_tree(list(tree), nodes)
    return tuple(edge for _, edge in placed), dim


def _checked_edge(place: int, edge: Any) -> VineEdge:
    name = f"edges[{place}]"
    try:
        first, second, given, copula = edge
        given = list(given) if isinstance(given, Iterable) else [given]
    except (TypeError, ValueError):
        raise InputError(f"{name} is {edge!r}; expected (first, second, given, copula)") from None
    variables = [first, second, *given]
    if not all(type(k) is int and 0 <= k < MAX_VINE_DIM for k in variables):
        variables = [checks.integer(f"a variable of {name}", k) for k in variables]
    checked = VineEdge(variables[0], variables[1], tuple(sorted(variables[2:])), copula)
    if max(variables) >= MAX_VINE_DIM:
        problem = f"has variable {max(variables)}; a vine has at most {MAX_VINE_DIM}, counted from 0"
    elif len(set(variables)) < len(variables):
        problem = "names a variable twice"
    elif not (
        isinstance(copula, Copula)
        and copula.dim == 2
        and isinstance(unreflected(copula)[0], Archimedean | Elliptical | PairFamily | Independence)
    ):
        problem = f"has {copula!r}; expected a copula of one family in two dimensions, with a density"
    else:
        return checked
    raise InputError(f"{name}, ({checked._label()}), {problem}")


def _check_tree(tree: list[tuple[int, VineEdge]], nodes: dict[Value, int]) -> dict[Value, int]:
    """`nodes` says which edge of the tree before gives each value. Returns the same for this tree."""
    count = len(set(nodes.values()))
    forest, level = Forest(count), tree[0][1].tree
    made: dict[Value, int] = {}
    for index, (place, edge) in enumerate(tree):
        name, given = f"edges[{place}], ({edge._label()}),", bits(edge.given)
        for variable in edge[:2]:
            if (variable, given) not in nodes:
                needed = ", ".join(map(str, edge.given))
                raise InputError(
                    f"{name} needs F({variable} | {needed}), which no edge of tree {level - 1} gives; "
                    "so the edges form no regular vine"
                )
        if not forest.join(nodes[edge.first, given], nodes[edge.second, given]):
            raise InputError(f"{name} repeats an edge or closes a cycle in tree {level}")
        made.update(dict.fromkeys(outputs(edge.first, edge.second, given), index))
    if len(tree) < count - 1:
        first, second, given = next(
            link for link in links(nodes) if forest.join(nodes[link[0], link[2]], nodes[link[1], link[2]])
        )
        missing = VineEdge(first, second, members(given), Independence())._label()
        raise InputError(
            f"tree {level} has {len(tree)} of its {count - 1} edges; add one such as ({missing}), with "
            "Independence() if need be" + ". Variables count from 0" * (level == 1)
        )
    return made


def links(values: Iterable[Value]) -> list[tuple[int, int, int]]:
    """The edges that the next tree may have: between any two values that are given the same set."""
    alike: dict[int, list[int]] = {}
    for variable, given in sorted(values):
        alike.setdefault(given, []).append(variable)
    return [
        (a, b, given) for given, group in alike.items() for k, a in enumerate(group) for b in group[k + 1 :]
    ]


def drawing_order(edges: Sequence[VineEdge], dim: int, first: int | None = None) -> tuple[int, ...]:
    """An order in which every leading part is a vine: 0, 1, … if that is one. It may be told its first.

    From the end, each variable is the highest of those left that only one edge of each tree involves.
    """
    involving: list[list[int]] = [[] for _ in range(dim)]
    for index, edge in enumerate(edges):
        for variable in (edge.first, edge.second, *edge.given):
            involving[variable].append(index)
    counts, gone = [len(indices) for indices in involving], set()
    left, order, trees = list(range(dim - 1, -1, -1)), [], edges[-1].tree
    while len(left) > 1:
        last = next(k for k in left if k != first and counts[k] == min(trees, len(left) - 1))
        left.remove(last)
        order.append(last)
        for index in involving[last]:
            if index not in gone:
                gone.add(index)
                for variable in (edges[index].first, edges[index].second, *edges[index].given):
                    counts[variable] -= 1
    return (*left, *reversed(order))


def chains(edges: Iterable[VineEdge], order: Sequence[int]) -> dict[int, list[VineEdge]]:
    """For each variable in order, the edges that join it to one before it, by tree."""
    place = {variable: k for k, variable in enumerate(order)}
    found: dict[int, list[VineEdge]] = {variable: [] for variable in order}
    for edge in edges:
        found[max(edge.first, edge.second, key=place.__getitem__)].append(edge)
    return found
