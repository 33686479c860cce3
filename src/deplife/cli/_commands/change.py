"""`deplife change`: why a book's value has moved between two valuations."""

from pathlib import Path
from typing import Annotated

from deplife.cli._commands.value_report import MONEY, curve_tables, drawn
from deplife.cli._frame import (
    Argument,
    Example,
    Option,
    Out,
    Progress,
    ReadOptions,
    given_or_example,
    require,
)
from deplife.cli._output.result import Facts, Plot, Result, Table, Written


def change(
    old_book: Annotated[Path | None, Argument("The book at the last valuation.")] = None,
    book: Annotated[Path | None, Argument("The book now.")] = None,
    *,
    old_basis: Annotated[Path | None, Option("FILE", "The basis of the last valuation.")] = None,
    basis: Annotated[Path | None, Option("FILE", "The basis now.")] = None,
    years: Annotated[
        float | None,
        Option("N", "The years between them; by default from their valuation dates."),
    ] = None,
    exits: Annotated[
        Path | None,
        Option("FILE", "The id and reason, such as death, of each row that has left."),
    ] = None,
    out: Out = None,
    example: Example = False,
    options: ReadOptions,
    progress: Progress,
) -> Result:
    """Explain the move in a book's value from one valuation to the next."""
    from deplife import datasets, io, life

    old_book = given_or_example(old_book, "OLD_BOOK and BOOK", example, datasets.path("members_before.csv"))
    book = given_or_example(book, "OLD_BOOK and BOOK", example, datasets.path("members.csv"))
    if example:
        old_basis, basis = (
            old_basis or datasets.path("scheme_before.toml"),
            basis or datasets.path("scheme.toml"),
        )
        exits = exits or datasets.path("exits.csv")
    old_basis, basis = require(old_basis, "--old-basis FILE"), require(basis, "--basis FILE")
    found = life.analyse_change(
        old_book, old_basis, book, basis, years=years, exits=exits, options=options, progress=progress
    )
    columns = found._columns()
    if out is not None:
        io.write(columns, out)
    steps = columns | {"from": found._meanings()}
    sections: list[Table | Facts | str] = [
        Table("Steps", steps, formats={"amount": MONEY, "value": MONEY}, total=True),
        Facts("Rows", {name.capitalize(): count for name, count in found.movements.items()}),
        *curve_tables(found.old_basis, ", before"),
        *curve_tables(found.basis, ", now"),
        *([Written(f"Steps written to {out}")] if out else []),
    ]
    return Result(
        "Analysis of change",
        sections,
        assumptions=found._assumptions(),
        plots=[
            Plot(
                "From opening to closing",
                drawn("waterfall", found),
                caption="The axis does not start at 0.",
                wide=True,
            )
        ],
        data={"years": found.years, "steps": found.steps, "movements": found.movements},
    )
