"""`deplife copula`: which copula suits the columns of a file."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from deplife._base.errors import InputError, warn
from deplife.cli._frame import Example, Out, Progress, ReadOptions, given_or_example
from deplife.cli._output.result import Facts, Plot, Result, Table

if TYPE_CHECKING:
    from deplife._base.checks import Floats
    from deplife.copulas import CopulaFit, CopulaSelection, GoodnessOfFit

_TESTED = 3
_IDENTIFIER = re.compile(r"(.*[ _.-])?(id|no)\.?|index|row|#|column 1|unnamed: 0", re.IGNORECASE)


def copula(
    data: Annotated[Path | None, typer.Argument(help="A table with a row for each observation.")] = None,
    *,
    use: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADER", help="A column to use. Repeatable; by default, those of numbers."),
    ] = None,
    family: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A family to try, such as t or survival-gumbel. Repeatable."),
    ] = None,
    criterion: Annotated[str, typer.Option(metavar="NAME", help="Rank by aic or bic.")] = "aic",
    statistic: Annotated[str, typer.Option(metavar="NAME", help="Test the fit by Sn, SnB or SnC.")] = "Sn",
    replicates: Annotated[
        int | None,
        typer.Option(metavar="N", help="Replicates in the test of each of the best three; 0 for no tests."),
    ] = None,
    ties: Annotated[
        str, typer.Option(metavar="RULE", help="Rank tied values: average or random.")
    ] = "average",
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
    from deplife.copulas import MAX_REPLICATES, STATISTICS, bootstrap

    statistic = {name.lower(): name for name in STATISTICS}.get(statistic.lower(), statistic)
    checks.choice("--statistic", statistic, STATISTICS)
    checks.choice("--criterion", criterion := criterion.lower(), ("aic", "bic"))
    checks.choice("--ties", ties, ("average", "random"))
    if replicates is not None:
        checks.integer("--replicates", replicates, maximum=MAX_REPLICATES)
    source = given_or_example(data, "DATA", example, datasets.path("claims.csv"))
    names, x = _read(source, use, options)

    generator = np.random.default_rng(checks.seed(seed))
    u = copulas.pseudo_obs(x, ties=ties, rng=generator)
    selection = copulas.select(u, families=family or None, criterion=criterion, progress=progress)
    for note in selection.best.notes:
        warn(note)
    quick = x.size <= (40_000 if len(names) == 2 else 6_000)
    count = (1000 if quick else 0) if replicates is None else replicates
    tests = [
        bootstrap(fit, statistic, count, generator, progress) for fit in selection.fits[:_TESTED] if count
    ]

    ranking = selection.to_frame()
    if tests:
        ranking["p_value"] = [test.p_value for test in tests] + [np.nan] * (len(ranking) - len(tests))
    if out is not None:
        write_table(ranking, out)
    measures = _measures(names, x, u)
    note = (
        f"p-values are of {statistic}, from {count:,} replicates; under 0.05 rejects the family."
        if tests
        else ""
    )
    if replicates is None and not quick:
        note = "The fits were not tested, as that is slow at this size; ask with --replicates 1000."
    figures = dict.fromkeys(("loglik", "aic", "bic", "behind"), ",.2f") | {"p_value": ".3f"}
    return Result(
        f"Copulas for {', '.join(names)}: {len(x):,} rows",
        [
            Table("Dependence in the data", measures, formats=dict.fromkeys(list(measures)[2:], ".4f")),
            Table(f"Ranking by {criterion.upper()}", ranking, formats=figures, note=note),
            *_best(selection.best),
        ],
        assumptions={
            "Margins": f"ranks, with ties {'averaged' if ties == 'average' else 'in random order'}",
            "Estimates": "maximum likelihood",
            "Axes": ", ".join(f"{axis} is {name}" for axis, name in enumerate(names)),
        },
        plots=_plots(selection, names),
        data={
            "columns": names,
            "rows": len(x),
            "criterion": criterion,
            **_document(selection, measures, tests),
        },
    )


def _read(source: Path, use: list[str] | None, options: ReadOptions) -> "tuple[list[str], Floats]":
    import numpy as np

    from deplife._files.reading.table import Column, open_table
    from deplife.copulas import MAX_FIT_DIM

    with open_table(source, options, expect=[Column(name) for name in use or ()]) as table:
        names = list(use or (h for h in table.numeric_headers() if not _IDENTIFIER.fullmatch(h)))
        if not 2 <= len(set(names)) == len(names) <= MAX_FIT_DIM:
            raise InputError(
                f"{table.name}: the columns to use are {', '.join(map(repr, names)) or 'none'}; "
                f"expected from 2 to {MAX_FIT_DIM} different columns of numbers, named with --use"
            )
        columns = table.read([Column(name) for name in names])
    if len(columns) < 3:
        raise InputError(f"{table.name} has {len(columns)} usable rows; expected at least 3")
    for name in names:
        if np.ptp(columns[name]) == 0:
            raise InputError(f"{table.name}: column {name!r} is constant; name the columns to use with --use")
        values, counts = np.unique(columns[name], return_counts=True)
        if counts.max() > max(len(columns) / 4, 5):
            warn(
                f"{table.name}: column {name!r} is {values[counts.argmax()]:g} in "
                f"{counts.max() / len(columns):.0%} of the rows, and so many ties bias the fits. "
                "If it is a flag or a limit, choose the other columns with --use"
            )
    return names, np.column_stack([columns[name] for name in names])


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
    lower, upper = fit.copula.tail_dependence
    return {"tau": fit.copula.tau, "lower_tail": lower, "upper_tail": upper}


def _best(fit: "CopulaFit") -> list[Table | Facts | str]:
    if not fit.parameters:
        return ["No copula does better than independence."]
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
    selection: "CopulaSelection", measures: dict[str, Any], tests: "list[GoodnessOfFit]"
) -> dict[str, object]:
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
    for entry, test in zip(fits, tests, strict=False):
        entry["test"] = {
            "name": test.name,
            "statistic": test.statistic,
            "p_value": test.p_value,
            "replicates": test.replicates,
        }
    return {
        "measures": [dict(zip(measures, row, strict=True)) for row in zip(*measures.values(), strict=True)],
        "best": {**fits[0], "std_errors": _std_errors(selection.best), **_implied(selection.best)},
        "ranking": fits,
        "skipped": selection.skipped,
    }


def _plots(selection: "CopulaSelection", names: list[str]) -> list[Plot]:
    from deplife import plots

    best = selection.best
    return [
        Plot("Ranks", lambda ax: plots.copula_scatter(best, names=names, ax=ax)),
        Plot(
            f"Contours: {best.name}",
            lambda ax: plots.copula_contours(best, names=names, ax=ax),
            caption="Each contour should hold its share of the points.",
        ),
        Plot(
            "Tail concentration",
            lambda ax: plots.tail_concentration(selection, ax=ax),
            caption=f"The chance that {names[1]} is in a tail, given that {names[0]} is.",
        ),
    ]
