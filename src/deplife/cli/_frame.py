"""What every command shares: its common options, and the way that its result is shown.

A command is a function that returns a `Result`. `framed` adds --json and --report to it, and fills the
parameters named `options` (how to read files), `seed`, `progress` and `reporting` (whether a report is
wanted), where the function has them.
"""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar

import typer

from deplife._base.errors import DeplifeWarning, InputError
from deplife._files.options import ReadOptions
from deplife.cli._help import READING, SHOWING
from deplife.cli._output.progress import ProgressBar
from deplife.cli._output.result import Result, Run
from deplife.cli._output.text import printable

__all__ = ["Example", "Out", "Progress", "ReadOptions", "framed", "given_or_example", "rate", "require"]

Example: TypeAlias = Annotated[bool, typer.Option("--example", help="Run on embedded example data.")]
Out: TypeAlias = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="FILE",
        help="Write the results to a .csv, .parquet, .xlsx or .json file.",
        rich_help_panel=SHOWING,
    ),
]
Progress: TypeAlias = Callable[[int, int | None], None]

_T = TypeVar("_T")


def require(value: _T | None, name: str) -> _T:
    """An argument that only --example makes unnecessary."""
    if value is None or (isinstance(value, list) and not value):
        raise InputError(f"give {name}, or try --example")
    return value


def rate(flag: str, text: str) -> float:
    """An option that is a rate, typed as 0.03 or 3%."""
    from deplife._files.reading import toml

    try:
        number = float(text)
    except ValueError:
        return toml.rate(flag, text)
    return toml.rate(flag, number)


def given_or_example(value: _T | None, name: str, example: bool, embedded: _T) -> _T:
    """A command's input: its argument, or with --example the embedded one."""
    if example and value:
        raise InputError(f"give {name} or --example, not both")
    return embedded if example else require(value, name)


def _option(name: str, kind: Any, flag: str, metavar: str | None, text: str, default: Any = None) -> Any:
    group = {"seed": None, "as_json": SHOWING, "report": SHOWING}.get(name, READING)
    annotation = Annotated[kind, typer.Option(flag, metavar=metavar, help=text, rich_help_panel=group)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


_FILLED = ("options", "seed", "progress", "reporting")
_SEED = _option("seed", int, "--seed", "N", "Seed of the random numbers.", 1)
_SHOWING = (
    _option("as_json", bool, "--json", None, "Print JSON in place of the summary.", False),
    _option("report", Path | None, "--report", "FILE", "Write a self-contained HTML report."),
)
_READING = (
    _option("column", list[str] | None, "--column", "NAME=HEADER", "Read NAME from this column. Repeatable."),
    _option("sheet", str | None, "--sheet", "NAME", "The sheet of a workbook, by name or number."),
    _option("encoding", str | None, "--encoding", "NAME", "The text encoding, such as cp1254."),
    _option("separator", str | None, "--separator", "CHAR", "What separates cells: , ; | tab or space."),
    _option("decimal", str | None, "--decimal", "MARK", "The decimal mark: point or comma."),
    _option("date_order", str | None, "--date-order", "ORDER", "How to read 01/02/2024: dmy or mdy."),
    _option("skip_bad_rows", bool, "--skip-bad-rows", None, "Set bad rows aside in a file and go on.", False),
    _option("rejects", Path | None, "--rejects", "FILE", "That file; by default OUT.rejects.csv."),
)


def framed(command: Callable[..., Result], words: Sequence[str]) -> Callable[..., None]:
    """`command` as typer should see it: with the shared options, and showing its result.

    `words` are the arguments as typed, for the record.
    """
    own = inspect.signature(command, eval_str=True).parameters
    parameters = [
        *(parameter for name, parameter in own.items() if name not in _FILLED),
        *([_SEED] if "seed" in own else []),
        *_SHOWING,
        *(_READING if "options" in own else []),
    ]

    def run(*, as_json: bool, report: Path | None, **arguments: Any) -> None:
        from deplife._files import inputs as _inputs

        outputs = {"--out": arguments.get("out"), "--report": report}
        if "options" in own:
            reading = {parameter.name: arguments.pop(parameter.name) for parameter in _READING}
            arguments["options"] = _read_options(arguments.get("out"), **reading)
            outputs["--rejects"] = arguments["options"].rejects
        if arguments.get("seed", 0) < 0:
            raise InputError(f"--seed is {arguments['seed']}; expected a whole number of at least 0")
        _check_outputs(outputs, out_is_table="out" in own and own["out"].annotation is Out)
        with (
            _inputs.recording(outputs=[path for path in outputs.values() if path]) as inputs,
            _gathered_warnings() as doubts,
        ):
            with ProgressBar() as bar:
                filled = {"progress": bar, "reporting": report is not None}
                result = command(**arguments, **{name: filled[name] for name in filled if name in own})
            _show(Run(words, result, inputs, arguments.get("seed"), doubts), as_json, report)

    run.__doc__ = command.__doc__
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _read_options(
    out: Path | None, *, column: list[str] | None, skip_bad_rows: bool, rejects: Path | None, **others: Any
) -> ReadOptions:
    columns = {}
    for pair in column or []:
        name, _, header = (part.strip() for part in pair.partition("="))
        if not (name and header):
            raise InputError(f"--column is {pair!r}; expected NAME=HEADER, such as amount=Pension")
        columns[name] = header
    if skip_bad_rows and rejects is None:
        rejects = out.parent / f"{out.stem}.rejects.csv" if out else Path("rejects.csv")
    return ReadOptions(columns=columns, rejects=rejects, **others)


def _check_outputs(outputs: dict[str, Path | None], *, out_is_table: bool) -> None:
    """Find a path that cannot be written before the work, not after it."""
    from deplife._files.writing.atomic import check_target

    flags: dict[Path, str] = {}
    for flag, path in outputs.items():
        # A book in a folder is valued into a folder, which has no extension.
        if path is not None and not (flag == "--out" and path.is_dir()):
            check_target(path)
            if flag == "--rejects" or (flag == "--out" and out_is_table and path.suffix[1:].isalpha()):
                from deplife._files.writing.writers import format_of

                format_of(path)
            other = flags.setdefault(path.resolve(), flag)
            if other != flag:
                raise InputError(f"{other} and {flag} both name {path}; give each its own file")


@contextmanager
def _gathered_warnings() -> Iterator[list[str]]:
    """Collect the text of each `DeplifeWarning` once, and print them all at the end."""
    messages: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", DeplifeWarning)
        show_other = warnings.showwarning

        def gather(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
            if not issubclass(category, DeplifeWarning):
                show_other(message, category, *rest, **named)
            elif str(message) not in messages:
                messages.append(str(message))

        warnings.showwarning = gather
        try:
            yield messages
        finally:
            for message in messages:
                print(f"warning: {printable(message)}", file=sys.stderr)


def _show(run: Run, as_json: bool, report: Path | None) -> None:
    if report is not None:
        from deplife._files.writing.atomic import write_text
        from deplife.cli._output.report import page

        write_text(report, page(run))
    if as_json:
        from deplife.cli._output.json import document

        print(document(run), flush=True)
    else:
        from deplife.cli._output.terminal import summary

        print(
            summary(run) + (f"\n\nReport written to {printable(str(report))}" if report else ""), flush=True
        )
