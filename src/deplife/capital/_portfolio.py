"""Risks joined by a copula. A portfolio is a risk in its turn, so portfolios form a tree."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from deplife._base import checks
from deplife._base.checks import Progress, Rng
from deplife._base.errors import InputError, suggestion
from deplife._base.result import Cells, Section, Summarised, amount
from deplife._base.value import settle
from deplife.capital._bounds import VarBounds, var_bounds
from deplife.capital._result import LEVEL, WHOLE, Result
from deplife.capital._scenarios import scenarios
from deplife.capital._tree import Loss, Node
from deplife.copulas import Copula, arranged
from deplife.distributions import Draws, prefixed, thin_tail
from deplife.risk import as_loss

MAX_LEAVES = 1000
MAX_DEPTH = 20


@dataclass(frozen=True, repr=False)
class Portfolio(Summarised):
    """`risks`, by name, whose totals are joined by `copula`. One risk alone needs none.

    A risk is a loss: a distribution, a sample, `Draws` or any result that has them, or a `Portfolio`.
    The parts of one `Draws` stay together by row. The copula's coordinates are the risks in order; if it
    was made from a DataFrame, or read from a file that names them, they are matched by name.

    >>> lines = {"motor": d.Normal(0, 100), "home": d.Normal(0, 200)}
    >>> nonlife = capital.Portfolio(lines, copulas.Gaussian(0.5))
    >>> firm = capital.Portfolio({"nonlife": nonlife, "life": d.Normal(0, 300)}, copulas.Gaussian(0.25))
    >>> round(firm.simulate(1_000_000, rng=1).tvar(0.995), -2)
    1300.0
    """

    risks: Mapping[str, Any]
    copula: Copula | None = None
    _node: Node = field(init=False, compare=False)

    def __post_init__(self) -> None:
        risks = {name: _as_risk(name, risk) for name, risk in _named(self.risks).items()}
        copula, order = _matched(self.copula, list(risks))
        risks = {name: risks[name] for name in order}
        children = tuple(
            replace(risk._node, name=name) if isinstance(risk, Portfolio) else Node.of(name, risk)
            for name, risk in risks.items()
        )
        settle(self, risks=risks, copula=copula, _node=Node("", None, children, copula))
        checks.integer("the number of risks and parts in all", self._node.width, maximum=MAX_LEAVES)
        checks.integer("the depth of the tree", _depth(self._node), maximum=MAX_DEPTH)
        paths = Counter([WHOLE, *(path for path, _, _ in self._node.below())])
        if repeated := [path for path, count in paths.items() if count > 1]:
            raise InputError(f"the name {repeated[0]!r} would stand for two things; rename the risk")

    def __hash__(self) -> int:
        return hash(self._node)

    def __repr__(self) -> str:
        return f"Portfolio({', '.join(self.risks)}; {self.copula!r})"

    def mean(self) -> float:
        """The exact mean of the sum."""
        return self._node.mean

    def simulate(
        self, draws: int = 1_000_000, *, rng: Rng = None, progress: Progress | None = None
    ) -> Result:
        """So many scenarios. A group's rows are reordered so that its total follows its parent's copula."""
        losses, totals = scenarios(self._node, draws, checks.seed(rng), progress)
        losses.setflags(write=False)
        return Result(losses, self._node, totals)

    def var_bounds(self, level: float = LEVEL, *, draws: int = 1_000_000, rng: Rng = 0) -> VarBounds:
        """The least and the greatest VaR under any dependence between the risks, by rearrangement.

        A risk that is a portfolio keeps its own copulas, and is simulated with `draws` and `rng`.

        >>> eight = capital.Portfolio([d.Lomax(2, 1)] * 8, copulas.Independence(8))
        >>> [round(bound, 1) for bound in eight.var_bounds(0.99)]
        [9.0, 141.7]
        """
        level, generator = (
            checks.number("level", level, above=0, below=1),
            np.random.default_rng(checks.seed(rng)),
        )
        self._node.warn_of_thin_samples(level)

        def total(group: Portfolio) -> Draws:
            if reason := thin_tail(level, checks.integer("draws", draws)):
                raise InputError(reason)
            return Draws._of([""], group.simulate(draws, rng=generator).totals[:, None])

        return var_bounds([total(x) if isinstance(x, Portfolio) else x for x in self.risks.values()], level)

    def _sections(self) -> Iterator[Section]:
        nodes = [*((path, node) for path, node, _ in self._node.below()), (WHOLE, self._node)]
        rows = [[path, amount(node.mean), f"{node.copula or ''!s:.60}"] for path, node in nodes]
        yield from ("A portfolio", Cells(["risk", "mean", "copula"], rows))


def _depth(node: Node) -> int:
    return 1 + max((_depth(child) for child in node.children if child.loss is None), default=0)


def _named(risks: Any) -> dict[str, Any]:
    if isinstance(risks, str) or not isinstance(risks, Mapping | Sequence) or not risks:
        raise InputError(f"risks is {risks!r:.60}; expected a dict of one or more losses by name, or a list")
    given = risks if isinstance(risks, Mapping) else {f"risk {k}": x for k, x in enumerate(risks, 1)}
    named = {str(name): risk for name, risk in given.items()}
    if len(named) < len(given) or "" in named:
        raise InputError(f"risks has the names {list(given)}; expected distinct ones, none empty")
    return named


def _as_risk(name: str, risk: Any) -> "Loss | Portfolio":
    at = f"risks[{name!r}]"
    if isinstance(risk, Portfolio | Draws):
        return risk
    if isinstance(risk, Mapping):
        raise InputError(f"{at} is a dict; make it a Portfolio, or Draws if its rows belong together")
    if isinstance(draws := getattr(risk, "draws", None), Draws):
        return draws
    if hasattr(risk, "columns") or (hasattr(risk, "__len__") and np.ndim(risk) == 1 and len(risk) > 1):
        with prefixed(f"{at}: "):
            return Draws(risk)
    return as_loss(risk, at)


def _matched(copula: Copula | None, names: list[str]) -> tuple[Copula | None, list[str]]:
    """The copula and `names`, in one order."""
    if copula is None and len(names) == 1:
        return None, names
    if not isinstance(copula, Copula):
        raise InputError(
            f"copula is {copula!r:.60}; expected one from deplife.copulas, such as "
            f"Independence({max(len(names), 2)})"
        )
    labels = list(copula.labels or ())
    for label in labels:
        if label not in names:
            raise InputError(f"the copula's label {label!r} matches no risk; {suggestion(label, names)}")
    if labels and (missing := [name for name in names if name not in labels]):
        raise InputError(f"the risk {missing[0]!r} is not among the copula's labels, {', '.join(labels)}")
    if copula.dim != len(names):
        raise InputError(f"the copula has {copula.dim} dimensions, but the risks are {', '.join(names)}")
    return arranged(copula, names)
