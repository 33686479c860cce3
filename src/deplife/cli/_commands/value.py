"""`deplife value`: a book of policies on a basis."""

from pathlib import Path
from typing import Annotated, Any

from deplife._base.errors import InputError
from deplife.cli._commands import value_report
from deplife.cli._frame import (
    SHOWING,
    Argument,
    Example,
    Option,
    Out,
    Progress,
    ReadOptions,
    Scheduler,
    Workers,
    given_or_example,
    output,
    rate,
    require,
)
from deplife.cli._output.result import Result


def value(
    book: Annotated[
        Path | None,
        Argument("A table of policies, a folder of Parquet files, or - for standard input."),
    ] = None,
    *,
    basis: Annotated[Path | None, Option("FILE", "The basis, a TOML file.")] = None,
    out: Out = None,
    valuation_date: Annotated[
        str | None, Option("DATE", "Today, such as 2024-12-31, for a book with dates.")
    ] = None,
    by: Annotated[list[str] | None, Option("HEADER", "Add up by this column, or by A,B. Repeatable.")] = None,
    keep: Annotated[list[str] | None, Option("HEADER", "Pass this column on to --out. Repeatable.")] = None,
    details: Annotated[bool, Option(None, "Add the legs, and the value with the same margins.")] = False,
    bounds: Annotated[bool, Option(None, "Add bounds over all dependence.")] = False,
    cash_flows: Annotated[
        bool, Option(None, "Show expected payments by year, reserves and durations.")
    ] = False,
    cash_flows_out: Annotated[Path | None, output("Write expected payments by group, month and leg.")] = None,
    yearly: Annotated[bool, Option(None, "Write those by year.", group=SHOWING)] = False,
    groups_out: Annotated[Path | None, output("Write the totals of each group.")] = None,
    sensitivities: Annotated[
        bool, Option(None, "Revalue with shifted interest, and lighter mortality.")
    ] = False,
    interest_shift: Annotated[str, Option("RATE", "That shift in interest.")] = "1%",
    scenarios: Annotated[
        Path | None, Option("FILE", "Also value under each scenario of a TOML file.")
    ] = None,
    solvency: Annotated[bool, Option(None, "Add the Solvency II stresses, capital and risk margin.")] = False,
    cost_of_capital: Annotated[str | None, Option("RATE", "For the risk margin; by default 6%.")] = None,
    taper: Annotated[float | None, Option("FACTOR", "For the risk margin; by default 1.")] = None,
    simulate: Annotated[int | None, Option("N", "Simulate the book's value on N paths.")] = None,
    trend: Annotated[
        Path | None, Option("FILE", "With a trend fitted to these deaths and exposures.")
    ] = None,
    trend_model: Annotated[str | None, Option("NAME", "lee-carter (the default) or cbd.")] = None,
    rng: Annotated[int | None, Option("N", "Seed of those paths; by default 1.", flag="--seed")] = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    example: Example = False,
    options: ReadOptions,
    progress: Progress,
    reporting: bool,
) -> Result:
    """Value a book of annuities and insurances on one or two lives."""
    from deplife import datasets, io, life
    from deplife._base import checks, cluster
    from deplife._files.options import merged

    book = given_or_example(book, "BOOK", example, datasets.path("book.csv"))
    basis = require(basis or (datasets.path("basis.toml") if example else None), "--basis FILE")
    if (scheduler or workers is not None) and not life.is_folder(book):
        raise InputError(
            f"--scheduler and --workers share out a folder of Parquet files; {book} is not a folder"
        )
    _only_with("--cash-flows-out", cash_flows_out, yearly=yearly or None)
    _only_with("--by", by, groups_out=groups_out)
    _only_with("--solvency", solvency or None, taper=taper, cost_of_capital=cost_of_capital)
    _only_with("--simulate", simulate, trend=trend, seed=rng)
    _only_with("--trend", trend, trend_model=trend_model)
    _check_tables(
        {"--cash-flows-out": cash_flows_out, "--groups-out": groups_out}, book, basis, scenarios, trend, out
    )
    assumptions = life.basis_for(book, basis, options, today=valuation_date)
    shift = checks.number("--interest-shift", rate("--interest-shift", interest_shift), above=0, below=0.5)
    studies: list[Any] = [life.ScenarioStudy(scenarios, assumptions)] if scenarios else []
    if solvency:
        cost = rate("--cost-of-capital", cost_of_capital or "6%")
        studies.append(life.SolvencyStudy(assumptions, cost, 1.0 if taper is None else taper))
    seed = checks.integer("--seed", 1 if rng is None else rng)
    if simulate is not None:
        fitted = None if trend is None else life.fit_trend(trend, model=trend_model or "lee-carter")
        studies.append(
            life.SimulationStudy(simulate, fitted, seed, None if life.is_folder(book) else progress)
        )
    request = life.Request(  # a report shows everything
        assumptions,
        merged(assumptions.options, options),
        bounds=bounds,
        periods=12 if cash_flows_out and not yearly else int(cash_flows or reporting or yearly),
        interest_shift=shift if sensitivities or reporting else None,
        by=life.column_names("--by", by),
        keep=life.column_names("--keep", keep),
        details=details or reporting,
        detailed_rows=details,
        studies=tuple(studies),
    )
    with cluster.connect(scheduler, workers) as client:
        valuation = life.run(book, request, out, client, progress)
    if cash_flows_out:
        io.write(valuation._flows_by_leg(request.periods), cash_flows_out)
    if groups_out:
        io.write(valuation._totals.groups.table(), groups_out)
    written = {"Values": out, "Cash flows": cash_flows_out, "Groups": groups_out}
    return value_report.result(
        valuation, [own.result(valuation) for own in studies], written, show_cash_flows=cash_flows, seed=seed
    )


def _only_with(flag: str, given: object, **others: object) -> None:
    for name, other in others.items():
        if other is not None and given is None:
            raise InputError(f"--{name.replace('_', '-')} goes with {flag}")


def _check_tables(outputs: dict[str, Path | None], *others: Path | None) -> None:
    """Find a file that cannot be written before the work, not after it."""
    from deplife._files.writing.atomic import check_target
    from deplife._files.writing.writers import format_of

    taken = [path.resolve() for path in others if path]
    for flag, path in outputs.items():
        if path is not None:
            format_of(check_target(path))
            if any(path.resolve().is_relative_to(other) for other in taken):
                raise InputError(
                    f"{flag} names {path}, which is an input or another output, or is within one"
                )
            taken.append(path.resolve())
