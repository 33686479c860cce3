"""deplife capital: risks of every kind under a tree of copulas, and the capital that they need."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from deplife._base.errors import InputError
from deplife.cli._commands.aggregate import amounts_format
from deplife.cli._frame import Argument, Example, Option, Out, Progress, ReadOptions, given_or_example, rate
from deplife.cli._output.result import Facts, Plot, Result, Table, Written

if TYPE_CHECKING:
    import pandas as pd

    from deplife.capital import Model, Result as Simulated

_MOST_DRAWS_COMPARED = 1_000_000
_MOST_CELLS_COMPARED = 50_000_000


def capital(
    model: Annotated[
        Path | None,
        Argument("A TOML file; `deplife example capital DIR` writes one.", metavar="MODEL"),
    ] = None,
    *,
    level: Annotated[str | None, Option("P", "In place of the file's level, such as 99.5%.")] = None,
    draws: Annotated[int | None, Option("N", "In place of the file's draws, such as 1e6.")] = None,
    copula: Annotated[
        list[str] | None,
        Option("NAME", "Compare with this family, such as t_3. Repeatable."),
    ] = None,
    out: Out = None,
    example: Example = False,
    options: ReadOptions,
    seed: int,
    progress: Progress,
) -> Result:
    """Capital for lines, reserves and life books together, and where it comes from."""
    from deplife import datasets
    from deplife._files.writing.writers import format_of, write_table
    from deplife.capital import read_model

    if out is not None:
        format_of(out)
    file = given_or_example(model, "MODEL", example, datasets.path("capital.toml"))
    asked = _asked(level, draws)
    firm = replace(read_model(file, options=options, rng=seed, progress=progress), **asked)
    found = _run(firm, copula, seed, progress)
    sections: list[Table | Facts | str] = [
        _headline(found),
        *(f"Note: {note}." for note in _notes(found)),
        _by_risk(found),
        *_by_group(found),
        *_by_copula(found),
    ]
    if out is not None:
        write_table(found.figures.join(found.errors.add_suffix("_std_error")).reset_index(), out)
        sections.append(Written(f"Figures written to {out}"))
    return Result(
        "Capital",
        sections,
        assumptions=_assumptions(found.model),
        rounded=True,
        plots=_plots(found),
        data=_data(found),
    )


class _Found(NamedTuple):
    model: "Model"
    result: "Simulated"
    figures: "pd.DataFrame"
    errors: "pd.DataFrame"
    bounds: dict[str, tuple[float, float]]  # on each group's VaR, under any dependence between its members
    widest: tuple[float, float]  # on the whole's, under any between all the risks
    comparison: "pd.DataFrame | None"
    draws_compared: int

    @property
    def form(self) -> str:
        return amounts_format(self.figures["tvar"].abs().max())

    @property
    def risks(self) -> list[str]:
        """As the file gives them: groups are opened, and a risk's parts are not."""
        return list(self.model.portfolio._node.risks())

    @property
    def undiversified(self) -> float:
        return float(self.figures["capital"][self.risks].sum())


def _asked(level: str | None, draws: int | None) -> dict[str, Any]:
    from deplife._base import checks

    asked: dict[str, Any] = {}
    if level is not None:
        asked["level"] = checks.number("--level", rate("--level", level), minimum=0.5, below=1)
    if draws is not None:
        asked["draws"] = checks.integer("--draws", draws, minimum=100)
    return asked


def _run(model: "Model", copulas: list[str] | None, seed: int, progress: Progress) -> _Found:
    from deplife.capital import compare
    from deplife.distributions import thin_tail

    portfolio, level, top = model.portfolio, model.level, model.portfolio._node
    top.require_mean("capital, which is VaR less the mean")
    if reason := thin_tail(level, model.draws):
        raise InputError(reason)
    few = min(
        model.draws, max(min(_MOST_DRAWS_COMPARED, _MOST_CELLS_COMPARED // top.width), int(100 / (1 - level)))
    )
    comparison = None
    if len(top.risks()) > 1:
        comparison = compare(portfolio, copulas or None, level=level, draws=few, rng=seed, progress=progress)
    elif copulas:
        raise InputError("--copula needs two or more risks to join")
    result = portfolio.simulate(model.draws, rng=seed, progress=progress)
    figures = result.to_frame(level)
    groups = {path: result[path] for path, node, _ in top.below() if node.copula is not None}
    groups |= {figures.index[-1]: result} if top.copula is not None else {}
    bounds: dict[str, tuple[float, float]] = {path: group.var_bounds(level) for path, group in groups.items()}
    widest = result.var_bounds(level, open_groups=True)
    return _Found(
        model, result, figures, result.to_frame(level, std_errors=True), bounds, widest, comparison, few
    )


def _headline(found: _Found) -> Facts:
    whole, errors, form = found.figures.iloc[-1], found.errors.iloc[-1], found.form
    saved = found.undiversified - whole["capital"]
    share = f" ({saved / found.undiversified:.1%})" if found.undiversified > 0 else ""
    least, greatest = (bound - whole["mean"] for bound in found.widest)
    facts = {
        "Capital: VaR less the mean": f"{whole['capital']:{form}}",
        "Its standard error": f"{errors['capital']:{form}}",
        "Mean": f"{whole['mean']:{form}}",
        "VaR": f"{whole['value_at_risk']:{form}}",
        "TVaR": f"{whole['tvar']:{form}}",
    }
    if len(found.risks) > 1:
        facts |= {
            "The risks' own capital, added up": f"{found.undiversified:{form}}",
            "Saved by diversification": f"{saved:{form}}{share}",
            "Least capital under any dependence": f"{least:{form}}",
            "Greatest capital under any dependence": f"{greatest:{form}}",
        }
    return Facts(f"At {100 * found.model.level:.10g}%", facts)


def _by_risk(found: _Found) -> Table:
    figures = found.figures
    columns: dict[str, Any] = {
        "risk": figures.index.tolist(),
        "mean": figures["mean"],
        "own capital": figures["capital"],
        "part of capital": figures["capital_allocation"],
        "±": found.errors["capital_allocation"],
        "share": figures["capital_allocation"] / (figures["capital"].iloc[-1] or math.inf),
        "own TVaR": figures["tvar"],
        "part of TVaR": figures["allocation"],
    }
    return Table(
        "Where the capital comes from",
        {name: list(values) for name, values in columns.items()},
        formats=dict.fromkeys(list(columns)[1:], found.form) | {"share": ".1%"},
        note="Parts are Euler's, and add up to their group's. ± is one standard error of the simulation.",
        total=True,
    )


def _by_group(found: _Found) -> list[Table]:
    top, whole = found.model.portfolio._node, found.figures.index[-1]
    nodes = {path: node for path, node, _ in top.below()} | {whole: top}
    groups = found.figures.loc[[path for path, node in nodes.items() if len(node.children) > 1]]
    if groups.empty:
        return []
    least, greatest = zip(
        *(found.bounds.get(path, (math.nan, math.nan)) for path in groups.index), strict=True
    )
    columns: dict[str, Any] = {
        "group": groups.index,
        "members' capital": groups["capital"] + groups["capital_diversification"],
        "saved": groups["capital_diversification"],
        "capital": groups["capital"],
        "least": list(least) - groups["mean"],
        "greatest": list(greatest) - groups["mean"],
    }
    return [
        Table(
            "What diversification saves",
            {name: list(values) for name, values in columns.items()},
            formats=dict.fromkeys(list(columns)[1:], found.form),
            note="Least and greatest: under any dependence between the members, where a copula joins them. "
            "Each member keeps its own. The headline frees every group at once, but there too the parts of "
            "one risk, such as the lines of its reserves, stay joined as they were drawn.",
        )
    ]


def _by_copula(found: _Found) -> list[Table]:
    if found.comparison is None:
        return []
    table = found.comparison
    columns: dict[str, Any] = {
        "copula": table.index,
        "capital": table["capital"],
        "±": table["capital_std_error"],
        "change": table["capital"] / (table["capital"].iloc[0] or math.nan) - 1,
        "TVaR": table["tvar"],
    }
    return [
        Table(
            "Under other copulas",
            {name: list(values) for name, values in columns.items()},
            formats=dict.fromkeys(list(columns)[1:], found.form) | {"change": "+.1%"},
            note=f"Every group takes the family at its own taus, or at their mean if it has one parameter, "
            f"for {found.draws_compared:,} draws. The parts of one risk stay joined as they were drawn.",
        )
    ]


def _notes(found: _Found) -> list[str]:
    """Those of the fits, and one for each sample whose own error is the greater part of the capital's."""
    from deplife.distributions import Draws

    notes = list(found.model.notes)
    for path, risk in found.model.portfolio._node.risks().items():
        own, part = found.figures["capital"][path], found.figures["capital_allocation"][path]
        if isinstance(risk.loss, Draws) and own > 0:
            error = abs(part / own) * risk.loss._errors(found.model.level)["value_at_risk"]
            if error > found.errors["capital"].iloc[-1]:
                notes.append(
                    f"{path}: its own {len(risk.loss):,} draws leave its part of the capital uncertain by "
                    f"about {error:{found.form}}, which the standard errors omit; give it more"
                )
    return notes


def _assumptions(model: "Model") -> dict[str, object]:
    from deplife.copulas import in_words

    top = model.portfolio._node
    groups = {f"Group {path}": node for path, node, _ in top.below()} | {"Dependence": top}
    return {
        "Draws": f"{model.draws:,}",
        **{f"Risk {name}": words for name, words in model._in_words},
        **{
            label: in_words(node.copula, [child.name for child in node.children])
            for label, node in groups.items()
            if node.copula is not None
        },
    }


def _plots(found: _Found) -> list[Plot]:
    from deplife import plots

    result, level, table = found.result, found.model.level, found.comparison
    drawings = [
        Plot("Where the capital comes from", lambda ax: plots.capital_allocation(result, level, ax=ax)),
        Plot("What diversification saves", lambda ax: plots.capital_diversification(result, level, ax=ax)),
        Plot("The tail of all risks together", lambda ax: plots.loss_tail({"all risks": result}, ax=ax)),
    ]
    if table is not None:
        drawings.insert(
            2,
            Plot(
                "Under other dependence",
                lambda ax: plots.capital_comparison(table, bounds=found.widest, ax=ax),
            ),
        )
    return drawings


def _data(found: _Found) -> dict[str, Any]:
    result, level, whole = found.result, found.model.level, found.figures.iloc[-1]
    errors = found.errors.to_dict("index")

    def named(bounds: tuple[float, float] | None) -> dict[str, float] | None:
        return None if bounds is None else {"lower": bounds[0], "upper": bounds[1]}

    return {
        "level": level,
        "draws": found.model.draws,
        **{name: whole[name] for name in ("mean", "value_at_risk", "tvar", "capital")},
        "undiversified_capital": found.undiversified,
        "diversification": whole["diversification"],
        "capital_diversification": whole["capital_diversification"],
        "allocation": result.allocation(level),
        "capital_allocation": result.allocation(level, measure="capital"),
        "std_errors": result.std_errors_at(level),
        "var_bounds": named(found.bounds.get(found.figures.index[-1], found.widest)),
        "var_bounds_between_all_risks": named(found.widest),
        "nodes": {
            path: {**figures, "std_errors": errors[path], "var_bounds": named(found.bounds.get(str(path)))}
            for path, figures in found.figures.to_dict("index").items()
        },
        "comparison": found.comparison,
        "notes": _notes(found),
    }
