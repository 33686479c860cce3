"""The data of a vine's trees, one tree at a time, and the choice of their edges and copulas."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from deplife._base.checks import Floats
from deplife._base.chunks import chunks
from deplife._base.errors import ConvergenceError, InputError
from deplife._base.runtime import core
from deplife.copulas._families.parameter_free import Independence
from deplife.copulas._fits.estimate import PerfectDependence
from deplife.copulas._fits.form import Form
from deplife.copulas._fits.rectangles import Rectangles, pair_taus, sides_of
from deplife.copulas._vines.exchange import portable_ranges
from deplife.copulas._vines.structure import Forest, VineEdge, bits, links, members, outputs

MAX_VINE_VALUES = 10_000_000
_CHUNK_POINTS = 50_000  # rows times edges, for each thread

Link: TypeAlias = tuple[int, int, int]
"""An edge without its copula, and with its given variables as bits."""


class Choice(NamedTuple):
    edge: VineEdge
    form: Form
    values: list[float]
    loglik: float


class Candidates:
    """The forms that an edge may take, and what the criterion charges for a parameter."""

    def __init__(self, forms: Sequence[Form], penalty: float, *, portable: bool = False) -> None:
        self.forms = forms
        ranges = [portable_ranges(form) if portable else form.ranges for form in forms]
        self.problems = [
            Form(Independence, 2).problem() if form.held else form.problem(own)
            for form, own in zip(forms, ranges, strict=True)
        ]
        self.costs = penalty * np.array([len(form.names) for form in forms])
        self.low, self.high = np.array([form.sound_range for form in forms]).T
        self.low = np.where(np.isfinite(self.low), [own[0][0] if own else 0 for own in ranges], self.low)
        # A reflection that is against the data need not be tried where the family has one that is with it.
        signs = {
            (form.family, len(form.axes) % 2) for form in forms if len(form.names) > 1 and not form.elliptical
        }
        self.by_sign = all((family, 1 - sign) in signs for family, sign in signs)

    def best(self, tree: Sequence[Link], fits: Floats) -> Iterator[Choice]:
        """As `select` ranks them. A fit on a limit that shows it to be spurious is the last resort."""
        loglik, outcomes, thetas = fits.transpose(2, 0, 1)[:3]
        usable = (outcomes == int(core.copula_fit.Outcome.found)) & np.isfinite(loglik)
        sound = usable & (thetas > self.low) & (thetas < self.high)
        allowed = np.where(sound.any(axis=1, keepdims=True), sound, usable)
        winners = np.where(allowed, self.costs - 2 * loglik, np.inf).argmin(axis=1).tolist()
        for k, ((first, second, given), winner) in enumerate(zip(tree, winners, strict=True)):
            if not allowed[k, winner]:
                edge = VineEdge(first, second, members(given), Independence())
                raise ConvergenceError(
                    f"no family reached a maximum on the edge ({edge._label()}); try other families"
                )
            form = self.forms[winner]
            height, _, *values = fits[k, winner, : 2 + len(form.names)].tolist()
            yield Choice(VineEdge(first, second, members(given), form.build(values)), form, values, height)


class Growth:
    """The values that the next tree may join: at first the data, and then each tree's conditionals."""

    def __init__(self, u: Floats, rectangles: Rectangles | None) -> None:
        if u.size > MAX_VINE_VALUES:
            raise InputError(f"u has {u.size:,} values; a vine is fitted to at most {MAX_VINE_VALUES:,}")
        self.sides = sides_of(u, rectangles)
        self._columns = {(variable, 0): variable for variable in range(u.shape[1])}
        self._columns_per_node = 1
        self._taus: dict[tuple[int, int], float] = {}

    def columns(self, link: Link) -> tuple[int, int]:
        first, second, given = link
        return self._columns[first, given], self._columns[second, given]

    def _taus_of(self, pairs: list[tuple[int, int]]) -> list[float]:
        if new := [pair for pair in pairs if pair not in self._taus]:
            self._taus.update(zip(new, pair_taus(self.sides, new).tolist(), strict=True))
        return [self._taus[pair] for pair in pairs]

    def strongest_tree(self) -> list[Link]:
        """The maximum spanning tree on the size of Kendall's tau, by Kruskal's method."""
        allowed = links(self._columns)
        pairs = [self.columns(link) for link in allowed]
        ranked = np.argsort(-np.abs(self._taus_of(pairs)), kind="stable").tolist()
        forest, width = Forest(len(self._columns)), self._columns_per_node
        return sorted(allowed[k] for k in ranked if forest.join(pairs[k][0] // width, pairs[k][1] // width))

    def choose(
        self, tree: Sequence[Link], candidates: Candidates, step: Callable[[int], None] | None = None
    ) -> list[Choice]:
        """The best of the candidates for each edge. `step` is told how many more are done."""
        pairs = [self.columns(link) for link in tree]
        taus = self._taus_of(pairs)
        for link, tau in zip(tree, taus, strict=True):
            if abs(tau) > 1 - 1e-12 and any(form.names for form in candidates.forms) and not link[2]:
                raise PerfectDependence(
                    "a vine has no best fit: the dependence is perfect "
                    f"between columns {link[0]} and {link[1]}. Drop one of them"
                )
        size = core.threads() * (1 + _CHUNK_POINTS // self.sides.shape[2])
        chosen: list[Choice] = []
        for chunk in chunks(len(tree), size):
            fits = core.copula_fit.fit_pairs(
                self.sides, pairs[chunk], taus[chunk], candidates.problems, True, candidates.by_sign
            )
            for k, form in enumerate(candidates.forms):
                if form.held is not None:
                    held = form.held._bivariate()
                    fits[:, k, 0] = [
                        core.copula_fit.pair_terms(self.sides, at, held).sum() for at in pairs[chunk]
                    ]
            chosen += candidates.best(tree[chunk], fits)
            if step:
                step(len(fits))
        return chosen

    def advance(self, tree: Sequence[VineEdge]) -> None:
        """Move on to the values that this tree gives."""
        found = [(edge.first, edge.second, bits(edge.given)) for edge in tree]
        pairs = [self.columns(link) for link in found]
        self.sides = core.copula_fit.condition_pairs(
            self.sides, pairs, [edge.copula._bivariate() for edge in tree]
        )
        self._columns = {
            value: k for k, value in enumerate(value for link in found for value in outputs(*link))
        }
        self._columns_per_node, self._taus = 2, {}
