"""What `deplife copula` shows: its tables, its JSON and its plots."""

import re
from functools import partial
from typing import Any

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife.cli._output.result import Facts, Plot, Result, Table
from deplife.copulas import (
    CopulaFit,
    CopulaSelection,
    GoodnessOfFit,
    Vine,
    names as copula_names,
    pair_measures,
    sample_correlation,
)

_MOST_LISTED = 12  # columns, in the title and in pairs on the screen
_PLOTTED_TREES = 3
_MOST_IMPLIED = 20  # variables of a vine, whose pairwise measures take long


class Report:
    """Of the columns `names`, with the values `x` and ranks `u`. The `tests` are by place in the ranking."""

    def __init__(
        self,
        names: list[str],
        x: Floats,
        u: Floats,
        selection: CopulaSelection,
        tests: dict[int, GoodnessOfFit],
    ) -> None:
        self._names, self._selection, self._tests = names, selection, tests
        self._pairs = first, second = np.triu_indices(len(names), 1)
        self._measures: dict[str, Any] = {
            "column": [names[axis] for axis in first],
            "with": [names[axis] for axis in second],
            "tau": pair_measures(u, "tau"),
            "rho": pair_measures(u, "rho"),
            "correlation": np.broadcast_to(sample_correlation(x), (len(names),) * 2)[first, second],
        }
        self._std_errors, self._implied = _std_errors(selection.best), _implied(selection.best)
        self.ranking = selection.to_frame()
        if tests:
            self.ranking["p_value"] = [tests[k].p_value if k in tests else np.nan for k in self.ranking.index]

    def result(self, assumptions: dict[str, str], note: str, remarks: list[str]) -> Result:
        """`note` goes under the ranking, and `remarks` at the end."""
        names, selection, many = self._names, self._selection, len(self._names) > _MOST_LISTED
        measures = dict.fromkeys(("tau", "rho", "correlation"), ".4f")
        figures = dict.fromkeys(("loglik", "aic", "bic", "behind"), ",.2f") | {"p_value": ".3f"}
        return Result(
            f"Copulas for {f'{len(names)} columns' if many else ', '.join(names)}: {selection.best.n:,} rows",
            [
                Table("Dependence in the data", self._measures, formats=measures, report_only=many),
                Table(f"Ranking by {selection.criterion.upper()}", self.ranking, formats=figures, note=note),
                *self._best(),
                *remarks,
            ],
            assumptions=assumptions | {"Axes": ", ".join(f"{k} is {name}" for k, name in enumerate(names))},
            plots=self._plots(),
            data=self._document(),
        )

    def _best(self) -> list[Table | Facts | str]:
        fit: Any = self._selection.best
        if not fit.parameters:
            return ["No copula does better than independence."]
        if isinstance(fit.copula, Vine):
            header, rows = (
                ("tree", "edge", "copula", "parameters", "tau"),
                fit._edge_rows(self._std_errors, self._names),
            )
            edges = dict(zip(header, zip(*rows, strict=True), strict=True))
            return [Table("Best: the vine's edges", edges, formats={"tau": ".3f"})]
        estimates = {
            "parameter": [
                re.sub(r"\d+", lambda k: self._names[int(k[0])], name) if name.startswith("corr") else name
                for name in fit.parameters
            ],
            "estimate": list(fit.parameters.values()),
            "std_error": list(self._std_errors.values()),
        }
        table = Table(f"Best: {fit.name}", estimates, formats={"estimate": ".5g", "std_error": ".3g"})
        if not all(isinstance(value, float) for value in self._implied.values()):
            return [table]
        labels = ("Kendall's tau", "Lower tail dependence", "Upper tail dependence")
        shown = (f"{value:.4f}" for value in self._implied.values())
        return [table, Facts("It implies", dict(zip(labels, shown, strict=True)))]

    def _document(self) -> dict[str, object]:
        selection, measures = self._selection, self._measures
        fits = [_entry(fit, self._tests.get(place)) for place, fit in enumerate(selection.fits)]
        model = copula_names.describe(selection.best.copula)
        return {
            "columns": self._names,
            "rows": selection.best.n,
            "criterion": selection.criterion,
            "measures": [
                dict(zip(measures, row, strict=True)) for row in zip(*measures.values(), strict=True)
            ],
            "best": {**fits[0], "std_errors": self._std_errors, "model": model, **self._implied},
            "ranking": fits,
            "skipped": selection.skipped,
        }

    def _plots(self) -> list[Plot]:
        """A vine's first trees, and the pair of columns that depend on each other most."""
        from deplife import plots

        selection, best, names = self._selection, self._selection.best, self._names
        first, second = (int(axes[np.abs(self._measures["tau"]).argmax()]) for axes in self._pairs)
        pair, trees = (first, second), best.copula.edges[-1].tree if isinstance(best.copula, Vine) else 0

        def draw_tree(tree: int, ax: Any) -> None:
            plots.vine_trees(best, trees=tree, names=names, ax=ax)

        return [
            *(
                Plot(
                    f"The vine's tree {tree}",
                    partial(draw_tree, tree),
                    caption="Each edge shows its family and Kendall's tau." * (tree == 1),
                    wide=True,
                )
                for tree in range(1, min(trees, _PLOTTED_TREES) + 1)
            ),
            Plot(
                "Ranks",
                lambda ax: plots.copula_scatter(best, pair=pair, names=names, ax=ax),
                caption="These plots show the pair with the strongest tau." * (len(names) > 2),
            ),
            Plot(
                f"Contours: {best.name}",
                lambda ax: plots.copula_contours(best, pair=pair, names=names, ax=ax),
                caption="Each contour should hold its share of the points.",
            ),
            Plot(
                "Tail concentration",
                lambda ax: plots.tail_concentration(selection, pair=pair, ax=ax),
                caption=f"The chance that {names[second]} is in a tail, given that {names[first]} is.",
            ),
        ]


def _std_errors(fit: CopulaFit) -> dict[str, float]:
    try:
        return fit.std_errors
    except InputError as error:
        warn(str(error))
        return dict.fromkeys(fit.parameters, np.nan)


def _implied(fit: CopulaFit) -> dict[str, Any]:
    if isinstance(fit.copula, Vine) and fit.copula.dim > _MOST_IMPLIED:
        return {}
    lower, upper = fit.copula.tail_dependence
    return {"tau": fit.copula.tau, "lower_tail": lower, "upper_tail": upper}


def _entry(fit: CopulaFit, test: GoodnessOfFit | None) -> dict[str, object]:
    entry: dict[str, object] = {"copula": fit.name, "family": fit.copula.name, "flip": fit._form.axes}
    entry |= {key: getattr(fit, key) for key in ("parameters", "loglik", "aic", "bic")}
    if test is not None:
        entry["test"] = {key: getattr(test, key) for key in ("name", "statistic", "p_value", "replicates")}
    return entry
