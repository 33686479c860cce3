"""`deplife reserve`."""

import dataclasses
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from deplife._base.errors import InputError
from deplife.cli._commands.reserve_options import Group, Ladders, Methods, Models, Reading
from deplife.cli._frame import Argument, Example, Out, Progress, ReadOptions, given_or_example
from deplife.cli._output.result import Result

if TYPE_CHECKING:
    from deplife.reserving import Triangle


def _spread(command: Callable[..., Result]) -> Callable[..., Result]:
    """`command` with an option for each field of its parameters that are groups."""
    own = inspect.signature(command).parameters
    groups = {n: p.annotation for n, p in own.items() if getattr(p.annotation, "__base__", None) is Group}
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def run(**arguments: Any) -> Result:
        for name, group in groups.items():
            arguments[name] = group(**{field: arguments.pop(field) for field in fields[name]})
        return command(**arguments)

    first, *others = (p for name in own for p in fields.get(name, {name: own[name]}).values())
    signature = inspect.Signature([first, *(p.replace(kind=p.KEYWORD_ONLY) for p in others)])
    run.__signature__ = signature  # type: ignore[attr-defined]
    run.__doc__ = command.__doc__
    return run


@_spread
def reserve(
    files: Annotated[
        list[Path] | None,
        Argument("Triangles, long or wide; or listings, which --by adds up by line.", metavar="FILE..."),
    ] = None,
    *,
    reading: Reading,
    ladders: Ladders,
    methods: Methods,
    models: Models,
    out: Out = None,
    example: Example = False,
    options: ReadOptions,
    seed: int,
    progress: Progress,
    reporting: bool,
) -> Result:
    """Reserve loss triangles by the chain ladder, with ranges from models across lines."""
    from deplife import datasets, reserving
    from deplife._files.writing.writers import write_table
    from deplife.cli._commands.reserve_models import add_models
    from deplife.cli._commands.reserve_report import Report

    ladders.check_targets(out)
    methods.check()
    models.check(upper=reading.upper)
    paths = given_or_example(files, "FILE", example, [datasets.path("turkish_motor.csv")])

    def read(paths: list[Path], reading: Reading, options: ReadOptions) -> "dict[str, Triangle]":
        return reading.read(paths, options, progress, whole=models.compare)

    squares, incurred = _paid_and_incurred(read, paths, reading, options, methods.incurred)
    lines, incurred = (
        _known(triangles, reading.upper and models.compare) for triangles in (squares, incurred)
    )
    report = Report(lines, ladders.selections(lines), ladders.discounting(), reporting=reporting)
    report.add_periods(are_stated=bool(reading.given("period", "development_period")))
    report.add_methods(methods, incurred)
    add_models(report, models, squares if reading.upper else None, seed, progress)

    if out is not None:
        write_table(report.by_origin(), out)
    if ladders.workbook is not None:
        reserving.write_workbook(report.stack, ladders.workbook, interest=report.interest)
    if ladders.save_selection is not None:
        reserving.write_selection(report.selections, ladders.save_selection)
    return report.result()


def _known(squares: "dict[str, Triangle]", upper: bool) -> "dict[str, Triangle]":
    return {name: square.upper() for name, square in squares.items()} if upper else squares


def _paid_and_incurred(
    read: Callable[[list[Path], Reading, ReadOptions], "dict[str, Triangle]"],
    paths: list[Path],
    reading: Reading,
    options: ReadOptions,
    place: str | None,
) -> "tuple[dict[str, Triangle], dict[str, Triangle]]":
    """Both by line. The incurred amounts' `place` is a file, else a column, else a line."""
    if place is None:
        return read(paths, reading, options), {}
    if Path(place).is_file():
        paid = read(paths, reading, options)
        columns = {name: header for name, header in options.columns.items() if name != "amount"}
        others = dataclasses.replace(reading, amount=None), dataclasses.replace(options, columns=columns)
        incurred = read([Path(place)], *others)
    elif _has_column(paths[0], place, options):
        paid = read(paths, reading, dataclasses.replace(options, ignore=[*options.ignore, place]))
        incurred = read(paths, dataclasses.replace(reading, amount=place), options)
    else:
        paid = read(paths, reading, options)
        if place not in paid:
            raise InputError(f"--incurred is {place!r}, but there is no such file, column or line")
        incurred = {place: paid.pop(place)}
    if len(paid) == len(incurred) == 1:
        return paid, dict(zip(paid, incurred.values(), strict=True))
    if paid.keys() != incurred.keys():
        raise InputError(
            f"--incurred gives the lines {', '.join(incurred)}, but the paid ones are "
            f"{', '.join(paid) or 'none'}"
        )
    return paid, incurred


def _has_column(path: Path, header: str, options: ReadOptions) -> bool:
    from deplife._files.cells.columns import key
    from deplife._files.reading.table import open_table, sheet_names

    if header in (sheets := sheet_names(path)):
        return False
    sheet = options.sheet or next(iter(sheets), None)
    with open_table(path, dataclasses.replace(options, sheet=sheet, rejects=None), tell=False) as table:
        return key(header) in map(key, table.headers)
