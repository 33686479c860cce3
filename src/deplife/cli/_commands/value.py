"""`deplife value`: a book of policies on a basis."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from deplife._base.errors import InputError
from deplife.cli._cluster_options import Scheduler, Workers
from deplife.cli._frame import Example, Out, Progress, ReadOptions, given_or_example, rate, require
from deplife.cli._output.result import Facts, Plot, Result, Table

if TYPE_CHECKING:
    from deplife.life import BookValuation

_MONEY = ",.2f"


def value(
    book: Annotated[
        Path | None,
        typer.Argument(help="A table of policies, a folder of Parquet files, or - for standard input."),
    ] = None,
    *,
    basis: Annotated[Path | None, typer.Option(metavar="FILE", help="The basis, a TOML file.")] = None,
    out: Out = None,
    valuation_date: Annotated[
        str | None, typer.Option(metavar="DATE", help="Today, such as 2024-12-31, for a book with dates.")
    ] = None,
    bounds: Annotated[bool, typer.Option("--bounds", help="Add bounds over all dependence.")] = False,
    cash_flows: Annotated[bool, typer.Option("--cash-flows", help="Show expected payments by year.")] = False,
    sensitivities: Annotated[
        bool, typer.Option("--sensitivities", help="Revalue with shifted interest, and lighter mortality.")
    ] = False,
    interest_shift: Annotated[str, typer.Option(metavar="RATE", help="That shift in interest.")] = "1%",
    scheduler: Scheduler = None,
    workers: Workers = None,
    example: Example = False,
    options: ReadOptions,
    progress: Progress,
    reporting: bool,
) -> Result:
    """Value a book of annuities and insurances on one or two lives."""
    from deplife import datasets
    from deplife._base import checks, cluster
    from deplife.life import Request, checked_date, is_folder, read_basis, read_basis_at, run

    book = given_or_example(book, "BOOK", example, datasets.path("book.csv"))
    basis = basis or (datasets.path("basis.toml") if example else None)
    if (scheduler or workers is not None) and not is_folder(book):
        raise InputError(
            f"--scheduler and --workers share out a folder of Parquet files; {book} is not a folder"
        )
    basis = require(basis, "--basis FILE")
    assumptions = (
        read_basis(basis)
        if valuation_date is None
        else read_basis_at(basis, checked_date("--valuation-date", valuation_date))
    )
    shift = checks.number("--interest-shift", rate("--interest-shift", interest_shift), above=0, below=0.5)
    # A report shows everything.
    request = Request(
        assumptions, bounds, cash_flows or reporting, shift if sensitivities or reporting else None, options
    )
    with cluster.connect(scheduler, workers) as client:
        valuation = run(book, request, out, client, progress, keep=False)
    return _result(valuation, out, show_cash_flows=cash_flows)


def _result(valuation: "BookValuation", out: Path | None, *, show_cash_flows: bool) -> Result:
    totals, folder = valuation.totals, valuation._folder
    facts: dict[str, object] = {"Policies": valuation.policies}
    data: dict[str, Any] = {
        "policies": valuation.policies,
        "rejected": valuation.rejected,
        **totals,
        "ratio": valuation.ratio,
    }
    if valuation.rejected:
        facts |= {"Rows rejected": valuation.rejected, "Rows read": valuation.policies + valuation.rejected}
    if folder is not None:
        facts["Partitions"] = f"{folder.partitions:,}" + (
            f", {folder.skipped:,} finished earlier" if folder.skipped else ""
        )
        data |= {"partitions": folder.partitions, "skipped": folder.skipped, "sha256": folder.sha256}
    names = {
        "value": "Value",
        "independent": "If independent",
        "lower": "Lower bound",
        "upper": "Upper bound",
        "premium": "Premiums a year",
    }
    facts |= {names[name]: format(total, _MONEY) for name, total in totals.items()}
    if valuation.ratio is not None:
        facts["Ratio to independence"] = f"{valuation.ratio:.4f}"
    sections: list[Table | Facts | str] = [Facts("Totals", facts)]

    data["by_product"] = by_product = valuation._by_product()
    if len(by_product["product"]) > 1:
        sections.append(Table("By product", by_product, formats=dict.fromkeys(list(by_product)[1:], ",.0f")))
    if valuation._totals.sensitivities:
        data["sensitivities"] = changes = valuation.sensitivities
        columns = {"assumption": list(changes), "change in value": list(changes.values())}
        if totals["value"]:
            columns["share"] = [change / abs(totals["value"]) for change in changes.values()]
        sections.append(
            Table("Sensitivities", columns, formats={"change in value": "+,.0f", "share": "+.2%"})
        )
    if valuation._totals.cash_flows:
        data["cash_flows"] = flows = valuation._cash_flow_columns()
        shown = {name: column[: _years_that_show(flows)] for name, column in flows.items()}
        formats = dict.fromkeys(list(flows)[1:], ",.0f")
        sections.append(
            Table(
                "Expected cash flows",
                shown,
                formats=formats,
                note="Not discounted.",
                report_only=not show_cash_flows,
            )
        )
    if folder is not None:
        sections.append(f"The book's SHA-256 is {folder.sha256}")
    if out is not None:
        sections.append(f"Values written to {out}")
    data["basis"] = assumptions = valuation.basis._assumptions()
    return Result("Book valuation", sections, assumptions=assumptions, plots=_plots(valuation), data=data)


def _years_that_show(flows: dict[str, Any]) -> int:
    amounts = [column for name, column in flows.items() if name != "year"]
    return max(
        (year + 1 for column in amounts for year, amount in enumerate(column) if abs(amount) >= 0.5),
        default=0,
    )


def _plots(valuation: "BookValuation") -> list[Plot]:
    def drawn(name: str, subject: object) -> Any:
        def draw(ax: Any) -> object:
            from deplife import plots

            return getattr(plots, name)(subject, ax=ax)

        return draw

    found = [
        Plot("Expected cash flows", drawn("cash_flows", valuation)),
        Plot(
            "Ratio to independence",
            drawn("ratio_to_independence", valuation),
            caption="By the first life's age today, in five-year bands.",
        ),
    ]
    if "lower" in valuation.totals:
        caption = "The range over all dependence, given each life's own survival curve."
        found.append(Plot("Bounds", drawn("value_bounds", valuation), caption=caption))
    return found
