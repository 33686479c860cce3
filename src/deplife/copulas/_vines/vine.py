"""A copula of many variables, built from copulas of pairs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.chunks import chunks
from deplife._base.result import Cells
from deplife._base.runtime import core
from deplife._base.value import settle
from deplife._fitting.fitted import named_values
from deplife.copulas._empirical import square
from deplife.copulas._families import evaluate
from deplife.copulas._families.copula import Copula, TailDependence, checked_axes, unreflected
from deplife.copulas._families.parameter_free import Independence
from deplife.copulas._fits.form import Form
from deplife.copulas._fits.rectangles import pair_taus, sides_of
from deplife.copulas._vines.structure import VineEdge, bits, chains, checked_edges, drawing_order, outputs

_MEASURE_POINTS = 16  # as powers of two
_TAIL_POINTS = 12
_TAIL_LEVEL = 1e-200
_MOST_SHOWN = 100  # edges, in a notebook
_CDF_ROWS = 256  # the kernel shares one block's rows between threads


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Vine(Copula):
    """A simplified regular vine, from its edges: (first, second, given, copula).

    An edge's copula takes F(first | given), then F(second | given). Trees that are left out are independence.
    `rosenblatt` and its inverse keep the columns in place, and condition each on those before it in `order`.

    >>> vine = copulas.Vine([
    ...     (0, 1, (), copulas.Gumbel(2)),
    ...     (1, 2, (), copulas.Clayton(1)),
    ...     (0, 2, (1,), copulas.Frank(-3)),
    ... ])
    >>> vine.order, vine.sample(1000, rng=1).shape
    ((0, 1, 2), (1000, 3))
    """

    edges: tuple[VineEdge, ...]

    name = "vine"

    def __init__(self, edges: Iterable[tuple[int, int, Iterable[int], Copula]]) -> None:
        checked, dim = checked_edges(edges)
        settle(self, edges=checked, dim=dim)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Vine) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Vine, (self.edges,), self._origin()

    def __repr__(self) -> str:
        if len(self.edges) <= 10:
            return f"Vine({list(self.edges)!r})"
        return f"<{self._size}>"

    def _repr_html_(self) -> str:
        rows = [_row(edge) for edge in self.edges[:_MOST_SHOWN]]
        table = Cells(("edge", "tree", "copula", "parameters", "tau"), rows).as_html()
        rest = f"; the first {len(rows)} are shown" * (len(rows) < len(self.edges))
        return f"<p>{self._size}{rest}</p>\n{table}"

    @property
    def _size(self) -> str:
        edges, trees = len(self.edges), self.edges[-1].tree
        parts = f"{edges:,} edge{'s' * (edges > 1)} in {trees} tree{'s' * (trees > 1)}"
        return f"Vine of {self.dim} variables, with {parts}"

    @cached_property
    def order(self) -> tuple[int, ...]:
        """The order in which the variables are drawn: 0, 1, … where the vine allows."""
        return drawing_order(self.edges, self.dim)

    @cached_property
    def tail_dependence(self) -> TailDependence:
        """Of each pair: exact in the first tree, and otherwise to about 0.003, at the level 1e-200."""
        lower = self._by_pair(self._lower_tails, lambda copula: copula.tail_dependence.lower)
        upper = self._by_pair(
            self.flip(range(self.dim))._lower_tails, lambda copula: copula.tail_dependence.upper
        )
        return TailDependence(lower, upper)

    def truncated(self, trees: int) -> "Vine":
        """The vine with independence beyond this many trees."""
        if checks.integer("trees", trees) == 0:
            edges = [edge._replace(copula=Independence()) for edge in self.edges if not edge.given]
        else:
            edges = [edge for edge in self.edges if edge.tree <= trees]
        return Vine(edges)._saved_as(self._file, self._columns)

    def flip(self, axes: int | Iterable[int]) -> "Vine":
        """The vine with the given variables, counted from 0, replaced by their complements."""
        chosen = set(checked_axes(axes, self.dim))
        if not chosen:
            return self
        return Vine(
            edge._replace(copula=edge.copula.flip([axis for axis in (0, 1) if edge[axis] in chosen]))
            for edge in self.edges
        )._saved_as(self._file, self._columns)

    def _permuted(self, places: Sequence[int]) -> "Vine":
        new = places.index
        return Vine((new(a), new(b), sorted(map(new, given)), pair) for a, b, given, pair in self.edges)

    def _in_words(self, members: Sequence[str]) -> str:
        if len(self.edges) > 10:
            return f"{self._size}, for {', '.join(members)}"
        return "a vine of " + ", ".join(
            f"{edge.copula!r} for ({edge._label(members)})" for edge in self.edges
        )

    @cached_property
    def _key(self) -> frozenset[VineEdge]:
        return frozenset(edge._led_by(min(edge.first, edge.second)) for edge in self.edges)

    def _spec(self, flips: tuple[int, ...] = ()) -> core.copulas.Spec:
        return self.flip(flips)._own_spec

    @cached_property
    def _own_spec(self) -> core.copulas.Spec:
        return self._spec_in(self.order)

    def _spec_in(self, order: Sequence[int]) -> core.copulas.Spec:
        numbers = {(variable, 0): variable for variable in range(self.dim)}
        steps = []
        for variable, chain in chains(self.edges, order).items():
            for edge in chain:
                given, partner = bits(edge.given), edge.first + edge.second - variable
                steps.append(
                    (
                        edge.copula._bivariate(),
                        variable,
                        int(variable == edge.second),
                        numbers[partner, given],
                    )
                )
                for value in outputs(variable, partner, given):
                    numbers[value] = len(numbers)
        return core.copulas.vine(order, steps)

    def _spec_from(self, first: int) -> core.copulas.Spec:
        return self._spec_in(drawing_order(self.edges, self.dim, first))

    def _bivariate(self) -> core.copulas.Bivariate:
        return self.edges[0]._led_by(0).copula._bivariate() if self.dim == 2 else super()._bivariate()

    def _cdf(self, u: ArrayLike, flips: tuple[int, ...]) -> Floats:
        """Each point's integral starts from its smallest coordinate, which keeps it accurate in the tails."""
        vine = self.flip(flips)
        if self.dim == 2:
            return vine.edges[0]._led_by(0).copula._cdf(u, ())
        points = evaluate.probabilities("u", evaluate.points(u, self.dim))
        rows = points.reshape(-1, self.dim)
        values, smallest = np.empty(len(rows)), rows.argmin(axis=1)
        for first in np.unique(smallest).tolist():
            spec, chosen = vine._spec_from(first), np.flatnonzero(smallest == first)
            for chunk in chunks(len(chosen), _CDF_ROWS, least=core.threads()):
                values[chosen[chunk]] = evaluate.at_points(spec, "cdf", rows[chosen[chunk]])
        return values.reshape(points.shape[:-1])

    def _measure(self, measure: str) -> Any:
        return self._taus if measure == "tau" else self._rhos

    @cached_property
    def _taus(self) -> Any:
        def estimated() -> Floats:
            pairs = list(zip(*(axes.tolist() for axes in np.triu_indices(self.dim, 1)), strict=True))
            return square(pair_taus(sides_of(self._even_sample()), pairs), self.dim)

        return self._by_pair(estimated, lambda copula: copula.tau)

    @cached_property
    def _rhos(self) -> Any:
        return self._by_pair(
            lambda: np.corrcoef(self._even_sample(), rowvar=False), lambda copula: copula.rho
        )

    def _by_pair(self, estimated: Callable[[], Any], exact: Callable[[Copula], Any]) -> Any:
        if self.dim == 2:
            return exact(self.edges[0].copula)
        matrix = estimated()
        for first, second, _, copula in self.edges[: self.dim - 1]:
            matrix[first, second] = matrix[second, first] = exact(copula)
        np.fill_diagonal(matrix, 1.0)
        return checks.frozen(matrix)

    def _even_sample(self) -> Floats:
        return self.inverse_rosenblatt(_even_points(self.dim, _MEASURE_POINTS))

    def _lower_tails(self) -> Floats:
        points, shares = _even_points(self.dim, _TAIL_POINTS), np.empty((self.dim, self.dim))
        for first in range(self.dim):
            order = drawing_order(self.edges, self.dim, first)
            levels = points[:, np.argsort(order)]
            levels[:, first] *= _TAIL_LEVEL
            drawn = evaluate.at_points(self._spec_in(order), "inverse_rosenblatt", levels)
            shares[first] = (drawn < _TAIL_LEVEL).mean(axis=0)
        return (shares + shares.T) / 2


def _row(edge: VineEdge) -> list[str]:
    base, axes = unreflected(edge.copula)
    parameters = named_values({name: getattr(base, name) for name in base._parameters})
    return [
        edge._label(),
        str(edge.tree),
        Form(type(base), 2, axes).label,
        parameters,
        f"{edge.copula.tau:.3f}",
    ]


def _even_points(dim: int, power: int) -> Floats:
    from scipy.stats import qmc

    return qmc.Sobol(dim, rng=0).random_base2(power) + 2.0**-31  # the middles of their cells
