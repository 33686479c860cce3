"""`deplife copula`: which copula suits the columns of a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from deplife._base.errors import ConvergenceError, InputError, warn
from deplife.cli._frame import Argument, Example, Option, Out, Progress, ReadOptions, given_or_example, output
from deplife.cli._output.result import Result, Written

if TYPE_CHECKING:
    import numpy as np

    from deplife._base.checks import Floats
    from deplife.cli._commands.copula_data import Observed
    from deplife.copulas import CopulaSelection, Form, GoodnessOfFit

_TESTED = 3
_TRY_A_VINE = "Each pair of columns can have its own family and tails: try --family vine."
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
    trees: Annotated[str | None, Option("N", "The most trees of a vine, or auto.")] = None,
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
    from deplife.cli._commands.copula_report import Report

    checks.choice("--criterion", criterion := criterion.lower(), ("aic", "bic"))
    checks.choice("--ties", ties, _TIES)
    statistic = _checked_test(statistic, replicates, ties, censored)
    source = given_or_example(data, "DATA", example, datasets.path("claims.csv"))
    _check_save(save, source, out)
    names, x, _ = observed = read_sample(source, use or [], censored or [], options)

    generator = np.random.default_rng(checks.seed(seed))
    u, points, rectangles = _ranks(observed, ties, generator)
    portable = save is not None and save.suffix.lower() == ".json"
    only_a_vine = len(names) > 2 and (ties == "intervals" or censored)
    forms = _forms(family or (["vine"] if only_a_vine else None), points, criterion, trees, portable=portable)
    selection = copulas.ranked(forms, points, rectangles, criterion, progress)
    copulas.warn_of_doubts(selection.best)
    remarks = [_TRY_A_VINE] if len(names) > 2 and not (family or only_a_vine) else []
    if save is not None:
        copulas.write_copula(selection.best.copula, save, names=names)
        remarks.append(
            Written(f'Copula written to {save}; a model reads it as [dependence] file = "{save.name}"')
        )
    tests, note = _tests(selection, u, statistic, 0 if censored else replicates, generator, progress)

    report = Report(names, x, u, selection, tests)
    if out is not None:
        write_table(report.ranking, out)
    assumptions = {
        "Margins": _TIES[ties] + ", by Kaplan–Meier where censored" * bool(censored),
        "Estimates": "maximum likelihood" + "; a vine's within pyvinecopulib's ranges" * portable,
    }
    return report.result(assumptions, note, remarks)


def _checked_test(statistic: str, replicates: int | None, ties: str, censored: list[str] | None) -> str:
    """The statistic, as the library spells it."""
    from deplife._base import checks
    from deplife.copulas import MAX_REPLICATES, STATISTICS

    if replicates is not None:
        checks.integer("--replicates", replicates, maximum=MAX_REPLICATES)
    if censored and (replicates or ties == "intervals"):
        raise InputError(
            f"--censored does not go with {'--replicates' if replicates else '--ties intervals'}"
        )
    spellings = {name.lower(): name for name in STATISTICS}
    return checks.choice("--statistic", spellings.get(statistic.lower(), statistic), STATISTICS)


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
    families: list[str] | None, u: "Floats", criterion: str, trees: str | None, *, portable: bool
) -> "list[Form]":
    from deplife import copulas

    forms = copulas.candidates(families, u.shape[1], copulas.reflections_of(u))
    if trees is not None and not any(form.family is copulas.Vine for form in forms):
        raise InputError("--trees is for a vine; add --family vine")
    if trees is not None and not (trees.isdecimal() or trees == "auto"):
        raise InputError(f"--trees is {trees!r}; expected a number of trees, or auto")
    truncation = int(trees) if trees and trees.isdecimal() else trees
    pairs = "all" if "all" in map(str.lower, families or ()) else None
    vine = copulas.VineSearch.checked(u.shape[1], pairs, criterion, truncation, portable=portable)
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
