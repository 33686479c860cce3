"""`deplife copula`: which copula suits the columns of a file."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from deplife._base.errors import ConvergenceError, InputError, warn
from deplife.cli._frame import Argument, Example, Option, Out, Progress, ReadOptions, given_or_example, output
from deplife.cli._output.result import Facts, Plot, Result, Table

if TYPE_CHECKING:
    import numpy as np

    from deplife._base.checks import Floats
    from deplife.cli._commands.copula_data import Observed
    from deplife.copulas import CopulaFit, CopulaSelection, Form, GoodnessOfFit

_TESTED = 3
_PLOTTED_TREES = 3
_MOST_IMPLIED = 20  # variables of a vine, whose pairwise measures take long
_TIES = {
    "average": "ranks, with ties averaged",
    "random": "ranks, with ties in random order",
    "intervals": "ranks, with tied values as intervals",
}


def copula(
    data: Annotated[Path | None, Argument("A table with a row for each observation.")] = None,
    *,
    use: Annotated[
        list[str] | None,
        Option("HEADER", "A column to use. Repeatable; by default, those of numbers."),
    ] = None,
    family: Annotated[
        list[str] | None,
        Option("NAME", "A family to try, such as t, survival-gumbel, vine or all. Repeatable."),
    ] = None,
    criterion: Annotated[str, Option("NAME", "Rank by aic or bic.")] = "aic",
    statistic: Annotated[str, Option("NAME", "Test the fit by Sn, SnB or SnC.")] = "Sn",
    replicates: Annotated[
        int | None,
        Option("N", "Replicates in the test of each of the best three; 0 for no tests."),
    ] = None,
    ties: Annotated[str, Option("RULE", "Take tied values by average, random or intervals.")] = "average",
    censored: Annotated[
        list[str] | None,
        Option("HEADER=FLAG", "The column FLAG says where HEADER is only a lower bound."),
    ] = None,
    truncation: Annotated[str | None, Option("N", "The most trees of a vine, or auto.")] = None,
    save: Annotated[
        Path | None,
        output("Write the best copula as .toml, or as .json for pyvinecopulib."),
    ] = None,
    out: Out = None,
    example: Example = False,
    options: ReadOptions,
    seed: int,
    progress: Progress,
) -> Result:
    """Fit copulas to the columns of a file, rank them, and test the best."""
    import numpy as np

    from deplife import copulas, datasets
    from deplife._base import checks
    from deplife._files.writing.writers import write_table
    from deplife.cli._commands.copula_data import read_sample

    statistic = {name.lower(): name for name in copulas.STATISTICS}.get(statistic.lower(), statistic)
    checks.choice("--statistic", statistic, copulas.STATISTICS)
    checks.choice("--criterion", criterion := criterion.lower(), ("aic", "bic"))
    checks.choice("--ties", ties, _TIES)
    if replicates is not None:
        checks.integer("--replicates", replicates, maximum=copulas.MAX_REPLICATES)
    if censored and (replicates or ties == "intervals"):
        raise InputError(
            f"--censored does not go with {'--replicates' if replicates else '--ties intervals'}"
        )
    source = given_or_example(data, "DATA", example, datasets.path("claims.csv"))
    _check_save(save, source, out)
    observed = read_sample(source, use or [], censored or [], options)
    names, generator = observed.names, np.random.default_rng(checks.seed(seed))

    u, points, rectangles = _ranks(observed, ties, generator)
    portable = save is not None and save.suffix.lower() == ".json"
    usual = ["vine"] if len(names) > 2 and (ties == "intervals" or censored) else None
    forms = _forms(family or usual, points, criterion, truncation, portable=portable)
    selection = copulas.ranked(forms, points, rectangles, criterion, progress)
    copulas.warn_of_doubts(selection.best)
    tests, note = _tests(selection, u, statistic, 0 if censored else replicates, generator, progress)

    ranking, measures = selection.to_frame(), _measures(names, observed.x, u)
    if tests:
        ranking["p_value"] = [tests[k].p_value if k in tests else np.nan for k in range(len(ranking))]
    if out is not None:
        write_table(ranking, out)
    if save is not None:
        copulas.save(selection.best.copula, save, names)
    figures = dict.fromkeys(("loglik", "aic", "bic", "behind"), ",.2f") | {"p_value": ".3f"}
    return Result(
        f"Copulas for {', '.join(names) if len(names) <= 12 else f'{len(names)} columns'}: {len(u):,} rows",
        [
            Table(
                "Dependence in the data",
                measures,
                formats=dict.fromkeys(list(measures)[2:], ".4f"),
                report_only=len(names) > 12,
            ),
            Table(f"Ranking by {criterion.upper()}", ranking, formats=figures, note=note),
            *_best(selection.best, names),
        ],
        assumptions={
            "Margins": _TIES[ties] + ", by Kaplan–Meier where censored" * bool(censored),
            "Estimates": "maximum likelihood" + "; a vine's within pyvinecopulib's ranges" * portable,
            "Axes": ", ".join(f"{axis} is {name}" for axis, name in enumerate(names)),
        },
        plots=_plots(selection, names),
        data={
            "columns": names,
            "rows": len(u),
            "criterion": criterion,
            **_document(selection, measures, tests),
        },
    )


def _check_save(save: Path | None, *others: Path | None) -> None:
    from deplife._files.writing.atomic import check_target

    if save is None:
        return
    if save.suffix.lower() not in (".toml", ".json"):
        raise InputError(f"--save is {save}; expected a name that ends in .toml or .json")
    if any(other and other.resolve() == save.resolve() for other in others):
        raise InputError(f"--save names {save}, which the command also reads or writes; give it its own file")
    check_target(save)


def _ranks(observed: "Observed", ties: str, generator: "np.random.Generator") -> "tuple[Floats, Floats, Any]":
    """The ranks, then the points and any rectangles to fit."""
    from deplife import copulas

    names, x, censored = observed
    u = copulas.pseudo_obs(
        x, ties="random" if ties == "random" else "average", rng=generator, censored=censored
    )
    if ties == "intervals":
        lower, upper = copulas.pseudo_intervals(x)
        return u, *copulas.checked_sample(upper, lower, None)
    for axis, name in enumerate(names):
        if tie := copulas.heavy_tie(x[:, axis] if censored is None else x[~censored[:, axis], axis]):
            warn(
                f"column {name!r} {tie}. For counts, use --ties intervals; for values cut off at a limit, "
                "--censored; and if it is a flag, choose the other columns with --use"
            )
    return u, *copulas.checked_sample(u, None, censored)


def _forms(
    families: list[str] | None, u: "Floats", criterion: str, truncation: str | None, *, portable: bool
) -> "list[Form]":
    from deplife import copulas

    forms = copulas.candidates(families, u.shape[1], copulas.reflections_of(u))
    if truncation is not None and not any(form.family is copulas.Vine for form in forms):
        raise InputError("--truncation is for a vine; add --family vine")
    if truncation is not None and not (truncation.isdecimal() or truncation == "auto"):
        raise InputError(f"--truncation is {truncation!r}; expected a number of trees, or auto")
    trees = int(truncation) if truncation and truncation.isdecimal() else truncation
    pairs = "all" if "all" in map(str.lower, families or ()) else None
    vine = copulas.VineSearch.checked(u.shape[1], pairs, criterion, trees, portable=portable)
    return [vine if form.family is copulas.Vine else form for form in forms]


def _tests(
    selection: "CopulaSelection",
    u: "Floats",
    statistic: str,
    replicates: int | None,
    generator: "np.random.Generator",
    progress: Progress,
) -> "tuple[dict[int, GoodnessOfFit], str]":
    """The tests by place in the ranking, and a note on them. Unless asked, the slow ones are left out."""
    from deplife.copulas import bootstrap, estimate

    quick = u.size <= (40_000 if u.shape[1] == 2 else 6_000)
    count = (1000 if quick else 0) if replicates is None else replicates
    tests = {}
    for place, fit in enumerate(selection.fits[: _TESTED if count else 0]):
        if replicates or fit.copula.name != "vine":
            try:
                on_ranks = fit if fit._rectangles is None else estimate(fit._form, u, "ml")
            except ConvergenceError as error:
                warn(f"{fit.name} is not tested, since on average ranks {error}")
                continue
            tests[place] = bootstrap(on_ranks, statistic, count, generator, progress)
    note = f"p-values are of {statistic}, from {count:,} replicates; under 0.05 rejects the family. " * bool(
        tests
    )
    if replicates is None and (
        not quick or any(fit.copula.name == "vine" for fit in selection.fits[:_TESTED])
    ):
        untested = "The vine was" if quick else "The fits were"
        note += f"{untested} not tested, as that is slow at this size; ask with --replicates 1000."
    return tests, note.strip()


def _measures(names: list[str], x: "Floats", u: "Floats") -> dict[str, Any]:
    import numpy as np

    from deplife.copulas import pair_measures, sample_correlation

    first, second = np.triu_indices(len(names), 1)
    return {
        "column": [names[axis] for axis in first],
        "with": [names[axis] for axis in second],
        "tau": pair_measures(u, "tau"),
        "rho": pair_measures(u, "rho"),
        "correlation": np.broadcast_to(sample_correlation(x), (len(names),) * 2)[first, second],
    }


def _std_errors(fit: "CopulaFit") -> dict[str, float]:
    try:
        return fit.std_errors
    except InputError as error:
        warn(str(error))
        return dict.fromkeys(fit.parameters, float("nan"))


def _implied(fit: "CopulaFit") -> dict[str, Any]:
    if fit.copula.name == "vine" and fit.copula.dim > _MOST_IMPLIED:
        return {}
    lower, upper = fit.copula.tail_dependence
    return {"tau": fit.copula.tau, "lower_tail": lower, "upper_tail": upper}


def _best(fit: Any, names: list[str]) -> list[Table | Facts | str]:
    if not fit.parameters:
        return ["No copula does better than independence."]
    if fit.copula.name == "vine":
        rows, notes = fit._edge_rows(names)
        edges = dict(
            zip(("tree", "edge", "copula", "parameters", "tau"), zip(*rows, strict=True), strict=True)
        )
        return [Table("Best: the vine's edges", edges, formats={"tau": ".3f"}, note="; ".join(notes))]
    estimates = {
        "parameter": list(fit.parameters),
        "estimate": list(fit.parameters.values()),
        "std_error": list(_std_errors(fit).values()),
    }
    table = Table(f"Best: {fit.name}", estimates, formats={"estimate": ".5g", "std_error": ".3g"})
    implied = _implied(fit).values()
    if not all(isinstance(value, float) for value in implied):
        return [table]
    labels = ("Kendall's tau", "Lower tail dependence", "Upper tail dependence")
    return [table, Facts("It implies", {k: f"{value:.4f}" for k, value in zip(labels, implied, strict=True)})]


def _document(
    selection: "CopulaSelection", measures: dict[str, Any], tests: "dict[int, GoodnessOfFit]"
) -> dict[str, object]:
    from deplife.copulas import names

    fits: list[dict[str, object]] = [
        {
            "copula": fit.name,
            "family": fit.copula.name,
            "flip": fit._form.axes,
            "parameters": fit.parameters,
            "loglik": fit.loglik,
            "aic": fit.aic,
            "bic": fit.bic,
        }
        for fit in selection.fits
    ]
    for place, test in tests.items():
        fits[place]["test"] = {
            "name": test.name,
            "statistic": test.statistic,
            "p_value": test.p_value,
            "replicates": test.replicates,
        }
    best = {"std_errors": _std_errors(selection.best), "model": names.describe(selection.best.copula)}
    return {
        "measures": [dict(zip(measures, row, strict=True)) for row in zip(*measures.values(), strict=True)],
        "best": {**fits[0], **best, **_implied(selection.best)},
        "ranking": fits,
        "skipped": selection.skipped,
    }


def _plots(selection: "CopulaSelection", names: list[str]) -> list[Plot]:
    from deplife import plots

    best, pair = selection.best, (0, 1)
    edges = getattr(best.copula, "edges", ())
    if edges:
        pair = max(edges[: len(names) - 1], key=lambda edge: abs(edge.copula.tau))[:2]
    return [
        *(
            Plot(
                f"The vine's tree {tree}",
                partial(_draw_tree, best, tree, names),
                caption="Each edge shows its family and Kendall's tau.",
                wide=True,
            )
            for tree in sorted({edge.tree for edge in edges})[:_PLOTTED_TREES]
        ),
        Plot("Ranks", lambda ax: plots.copula_scatter(best, pair=pair, names=names, ax=ax)),
        Plot(
            f"Contours: {best.name}",
            lambda ax: plots.copula_contours(best, pair=pair, names=names, ax=ax),
            caption="Each contour should hold its share of the points.",
        ),
        Plot(
            "Tail concentration",
            lambda ax: plots.tail_concentration(selection, pair=pair, ax=ax),
            caption=f"The chance that {names[pair[1]]} is in a tail, given that {names[pair[0]]} is.",
        ),
    ]


def _draw_tree(fit: "CopulaFit", tree: int, names: list[str], ax: Any) -> None:
    from deplife import plots

    plots.vine_trees(fit, trees=tree, names=names, ax=ax)
