"""A simulated portfolio: its capital, where that comes from, and the standard errors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, suggestion
from deplife._base.result import Section, Summarised, amount, cells_of
from deplife._base.value import settle
from deplife.capital._bounds import VarBounds, var_bounds
from deplife.capital._scenarios import BATCHES, batch_edges
from deplife.capital._tree import SEPARATOR, Node
from deplife.distributions import Draws, elementwise, levels, sample_measures, text_of, thin_tail

if TYPE_CHECKING:
    import pandas as pd

LEVEL = 0.995
WHOLE = "all risks"
_MEASURES = ("tvar", "value_at_risk", "var", "capital")


class _UnknownNodeError(InputError, KeyError):
    __str__ = InputError.__str__


class _Batch(Draws):
    """One batch. Its share of the whole's draws near the quantile gives an allocation its true error."""

    def _reach(self, level: float) -> int:
        reach = 2 * math.sqrt(BATCHES * len(self) * level * (1 - level))
        return max(round(((2 * reach + 1) / BATCHES - 1) / 2), 0)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """What `Portfolio.simulate` drew. `losses` has a row for each scenario and a column for each leaf.

    `result[name]` is any risk, part or group on its own, by its name or by a path such as "nonlife/fire".
    A level that leaves under 10 draws in the tail is refused.

    >>> risks = {"motor": d.Normal(500, 100), "home": d.Normal(300, 200)}
    >>> result = capital.Portfolio(risks, copulas.Gaussian(0.5)).simulate(200_000, rng=1)
    >>> round(result.capital(0.995), -1), round(result["home"].capital(0.995), -2)
    (680.0, 500.0)
    """

    losses: Floats
    _node: Node
    _known_totals: Floats | None = None

    def __repr__(self) -> str:
        return f"<Result of {', '.join(self.names)}: {len(self.losses):,} draws>"

    @property
    def names(self) -> tuple[str, ...]:
        """The risks and groups directly below."""
        return tuple(child.name for child in self._node.children) or (self._node.name,)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __getitem__(self, name: str) -> "Result":
        nodes = {path: (node, columns) for path, node, columns in self._node.below()}
        ending = [path for path in nodes if path.endswith(f"{SEPARATOR}{name}")]
        if name not in nodes and len(ending) != 1:
            hint = f"say which: {' or '.join(ending)}" if ending else suggestion(name, nodes)
            raise _UnknownNodeError(f"there is no one risk or group {name!r}; {hint}")
        node, columns = nodes[name if name in nodes else ending[0]]
        return Result(self.losses[:, columns], node)

    @cached_property
    def draws(self) -> Draws:
        """The scenarios, with a part for each leaf, named by its path."""
        leaves = self._node.leaves()
        no_mean = [path for path, loss in leaves.items() if math.isinf(loss.mean())]
        no_variance = [path for path, loss in leaves.items() if math.isinf(loss.std())]
        draws = Draws._of(leaves, self.losses, no_mean, no_variance)
        if self._known_totals is not None:
            settle(draws, total=self._known_totals)
        return draws

    @property
    def totals(self) -> Floats:
        """The sum over the risks in each scenario."""
        return self.draws.total

    def mean(self) -> float:
        """The exact mean of the sum."""
        return self._node.mean

    def std(self) -> float:
        """The standard deviation of the sum."""
        return self.draws.std()

    def value_at_risk(self, level: ArrayLike = LEVEL) -> Any:
        """The quantile of the sum."""
        return elementwise(lambda q: self.draws.value_at_risk([*map(self._level, q)]), levels(level))

    def tvar(self, level: ArrayLike = LEVEL) -> Any:
        """The mean of the sum's quantiles above `level`."""
        return elementwise(lambda q: self.draws.tvar([*map(self._level, q)]), levels(level))

    def capital(self, level: ArrayLike = LEVEL) -> Any:
        """VaR less the mean."""
        self._node.require_mean("capital, which is VaR less the mean")
        return self.value_at_risk(level) - self.mean()

    def diversification(self, level: float = LEVEL, *, measure: str = "tvar") -> float:
        """The own TVaRs of `names` added up, less the sum's. "value_at_risk" and "capital" lose the same."""
        is_tvar, level = self._is_tvar(measure), self._level(level)
        own = [sample_measures(_sums(self.losses[:, x]), level)[is_tvar] for _, x in self._node.placed()]
        return sum(own) - sample_measures(self.totals, level)[is_tvar] if own else 0.0

    def allocation(
        self, level: float = LEVEL, *, measure: str = "tvar", leaves: bool = False
    ) -> dict[str, float]:
        """Euler's division of "tvar", "value_at_risk" or "capital" among `names`, or among all `leaves`."""
        is_tvar, level = self._is_tvar(measure), self._level(level)
        parts = self.draws.allocation(level, measure="tvar" if is_tvar else "value_at_risk")
        if measure == "capital":
            parts = {path: parts[path] - loss.mean() for path, loss in self._node.leaves().items()}
        if leaves or not self._node.children:
            return parts
        shares = list(parts.values())
        return {child.name: math.fsum(shares[columns]) for child, columns in self._node.placed()}

    def var_bounds(self, level: float = LEVEL, *, open_groups: bool = False) -> VarBounds:
        """The least and the greatest VaR under any dependence between `names`, as in `Portfolio`.

        With `open_groups`, the dependence inside the groups is free too.
        """
        level = self._level(level)
        if open_groups:
            return var_bounds([x.loss for x in self._node.risks().values() if x.loss is not None], level)
        members = list(self._node.placed()) or [(self._node, slice(None))]
        drawn = (
            Draws._of([""], _sums(self.losses[:, own])[:, None]) if x.loss is None else x.loss
            for x, own in members
        )
        return var_bounds(list(drawn), level)

    def std_errors_at(self, level: float = LEVEL) -> dict[str, Any]:
        """The Monte Carlo standard errors, from 20 independent batches. They omit a given sample's own.

        The keys are "value_at_risk", "tvar", "capital", "diversification", "capital_diversification" and,
        each with a dict by name, "allocation" and "capital_allocation". VaR has capital's errors throughout.
        """
        errors = self._errors(self._level(level))
        places = [self._paths.index(name) for name in self.names] if self._node.children else [0]

        return {
            column: dict(zip(self.names, values[places].tolist(), strict=True))
            if column in ("allocation", "capital_allocation")
            else float(values[-1])
            for column, values in errors.items()
            if column not in ("mean", "share")
        }

    def to_frame(self, level: float = LEVEL, *, std_errors: bool = False) -> "pd.DataFrame":
        """A row for every node, and last the whole; or the standard errors of the same figures.

        `mean`, `value_at_risk`, `tvar` and `capital` are the node's own. `allocation` is its part of the
        whole's TVaR, `share` that as a fraction, and `capital_allocation` its part of the whole's capital.
        `diversification` and `capital_diversification` are what joining its children saves of each.
        """
        self._node.require_mean("capital or TVaR to divide")
        level = self._level(level)
        return self._frame(self._errors(level) if std_errors else self._whole_figures(level))

    def summary(self, level: float | None = None) -> str:
        """The main columns of `to_frame` as text; by default at 99.5%, or as high as the draws allow."""
        return text_of(self._sections(None if level is None else self._level(level)))

    def _sections(self, level: float | None = None) -> Iterator[Section]:
        level = level or self.draws._level_shown()
        frame, errors = self._frame(self._whole_figures(level)), self._errors(level)
        yield f"{len(self.losses):,} draws, at {100 * level:g}%"
        if math.isinf(self.mean()):
            yield cells_of(frame[["mean", "value_at_risk"]])
            yield "A risk has an infinite mean, so there is no capital or TVaR."
            return
        yield cells_of(
            frame[["mean", "value_at_risk", "capital", "capital_allocation", "tvar", "allocation"]]
        )
        saved = frame[["capital_diversification", "diversification"]].iloc[-1]
        yield "diversification benefit: capital {}, TVaR {}".format(*map(amount, saved))
        yield f"standard errors: capital {amount(errors['capital'][-1])}, TVaR {amount(errors['tvar'][-1])}"

    def _level(self, level: float) -> float:
        level = checks.number("level", level, above=0, below=1)
        if reason := thin_tail(level, len(self.losses)):
            raise InputError(reason)
        self._node.warn_of_thin_samples(level)
        return level

    def _is_tvar(self, measure: str) -> bool:
        if checks.choice("measure", measure, _MEASURES) in ("tvar", "capital"):
            self._node.require_mean(f"{'TVaR' if measure == 'tvar' else measure} to divide")
        return measure == "tvar"

    @cached_property
    def _nodes(self) -> list[tuple[str, Node, slice]]:
        whole = replace(self._node, name=self._node.name or WHOLE)
        return [*self._node.below(), (whole.name, whole, slice(0, whole.width))]

    @property
    def _paths(self) -> list[str]:
        return [path for path, _, _ in self._nodes]

    def _frame(self, columns: dict[str, Floats]) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(columns, index=pd.Index(self._paths, name="risk"))

    def _figures(self, draws: Draws, level: float) -> dict[str, Floats]:
        """Each figure, for every node."""
        spans = dict.fromkeys((own.start, own.stop) for _, _, own in self._nodes)
        measured = {
            span: np.array(sample_measures(_sums(draws.losses[:, slice(*span)]), level)) for span in spans
        }
        in_tail, near = draws._in_tail(level), draws._near_quantile(level)
        rows = []
        for _, node, own in self._nodes:
            alone = measured[own.start, own.stop]
            apart = [measured[x.start, x.stop] for _, x in node.placed(own.start)] or [alone]
            saved = sum(apart) - alone
            rows.append([node.mean, *alone, in_tail[own].sum(), near[own].sum(), *saved])
        means, quantiles, tvars, in_tail, near, saved_capital, saved_tvar = np.array(rows).T
        # Where a mean is infinite, the figures that rest on it are never shown.
        centres = np.where(np.isfinite(means), means, 0.0)
        return {
            "mean": means,
            "value_at_risk": quantiles,
            "tvar": tvars,
            "capital": quantiles - centres,
            "allocation": in_tail,
            "share": in_tail / (tvars[-1] or math.inf),
            "capital_allocation": near - centres,
            "diversification": saved_tvar,
            "capital_diversification": saved_capital,
        }

    @cached_property
    def _known(self) -> dict[tuple[str, float], dict[str, Floats]]:
        return {}

    def _whole_figures(self, level: float) -> dict[str, Floats]:
        if ("figures", level) not in self._known:
            self._known["figures", level] = self._figures(self.draws, level)
        return self._known["figures", level]

    def _errors(self, level: float) -> dict[str, Floats]:
        if ("errors", level) not in self._known:
            self._known["errors", level] = self._batch_errors(level)
        return self._known["errors", level]

    def _errors_of_the_sum(self, level: float) -> Floats:
        """Those of VaR and TVaR alone, which is much less work."""
        batches = [
            sample_measures(x, level) for x in np.split(self.totals, batch_edges(len(self.losses))[1:-1])
        ]
        errors: Floats = np.std(batches, axis=0, ddof=1) / math.sqrt(BATCHES)
        errors[1] += math.inf if self.draws._without_variance else 0
        return errors

    def _batch_errors(self, level: float) -> dict[str, Floats]:
        batches = [
            self._figures(_Batch._of(self.draws.names, self.losses[start:stop]), level)
            for start, stop in pairwise(batch_edges(len(self.losses)))
        ]
        errors = {
            name: np.std([batch[name] for batch in batches], axis=0, ddof=1) / math.sqrt(BATCHES)
            for name in batches[0]
            if name != "mean"
        }
        wild = np.array([name in self.draws._without_variance for name in self.draws.names])
        unbounded = np.array([wild[own].any() for _, _, own in self._nodes])
        errors["tvar"][unbounded] = errors["allocation"][unbounded] = math.inf
        errors["share"][:-1] += math.inf if wild.any() else 0.0
        errors["diversification"][unbounded & (errors["diversification"] > 0)] = math.inf
        return {"mean": np.zeros(len(self._nodes))} | errors


def _sums(columns: Floats) -> Floats:
    return columns[:, 0] if columns.shape[1] == 1 else np.asarray(columns.sum(axis=1))
