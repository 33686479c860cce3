"""What every command shares: its common options, and the way that its result is shown.

A command is a function that returns a `Result`. `framed` adds --json, --report and --strict to it, and fills
the parameters named `options` (how to read files), `seed`, `progress` and `reporting` (whether a report is
wanted), where the function has them.
"""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeVar

from deplife._base.errors import DeplifeWarning, InputError
from deplife._files.options import ReadOptions
from deplife.cli._output.progress import ProgressBar
from deplife.cli._output.result import Result, Run
from deplife.cli._output.text import printable
from deplife.cli._parameters import READING, SHOWING, Argument, Command, Option

if TYPE_CHECKING:
    from deplife._base.quantities import Quantity

__all__ = [
    "SHOWING",
    "Argument",
    "Example",
    "Option",
    "Out",
    "Progress",
    "ReadOptions",
    "Scheduler",
    "Workers",
    "framed",
    "given_or_example",
    "output",
    "rate",
    "require",
]


def output(text: str, *, flag: str | None = None) -> Option:
    """An option that names a file to write."""
    return Option("FILE", text, flag=flag, group=SHOWING)


Example: TypeAlias = Annotated[bool, Option(None, "Run on embedded example data.")]
Out: TypeAlias = Annotated[Path | None, output("Write the results to a .csv, .parquet, .xlsx or .json file.")]
Scheduler: TypeAlias = Annotated[
    str | None, Option("ADDRESS", "Run on the Dask cluster with this scheduler.")
]
Workers: TypeAlias = Annotated[int | None, Option("N", "Run on N Dask workers started on this machine.")]
Progress: TypeAlias = Callable[[int, int | None], None]

_T = TypeVar("_T")


def require(value: _T | None, name: str) -> _T:
    """An argument that only --example makes unnecessary."""
    if value is None or (isinstance(value, list) and not value):
        raise InputError(f"give {name}, or try --example")
    return value


def rate(flag: str, text: str, quantity: "Quantity | None" = None) -> float:
    """An option that is a rate, typed as 0.03 or 3%."""
    from deplife._base.quantities import RATIO
    from deplife._files.reading import toml

    value: float | str = text
    with suppress(ValueError):
        value = float(text)
    return toml.rate(flag, value, quantity or RATIO)


def given_or_example(value: _T | None, name: str, example: bool, embedded: _T) -> _T:
    """A command's input: its argument, or with --example the embedded one."""
    if example and value:
        raise InputError(f"give {name} or --example, not both")
    return embedded if example else require(value, name)


def _shared(name: str, kind: Any, option: Option, default: Any = None) -> inspect.Parameter:
    annotation = Annotated[kind, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _reading(name: str, metavar: str, text: str, kind: Any = str) -> inspect.Parameter:
    return _shared(name, kind, Option(metavar, text, group=READING))


_FILLED = ("options", "seed", "progress", "reporting")
_SEED = _shared("seed", int, Option("N", "Seed of the random numbers."), 1)
_SHOWING = (
    _shared(
        "as_json",
        bool,
        Option(None, "Print JSON in place of the summary.", flag="--json", group=SHOWING),
        False,
    ),
    _shared("report", Path, output("Write a self-contained HTML report.")),
    _shared("strict", bool, Option(None, "Stop at any warning, as at an error.", group=SHOWING), False),
)
_READING = (
    _reading("column", "NAME=HEADER", "Read NAME from this column. Repeatable.", list[str]),
    _reading("ignore", "HEADER", "Leave this column; * for all that are not read.", list[str]),
    _reading("unit", "NAME=UNIT", "Such as percent, months, thousands or per_month.", list[str]),
    _reading("codes", "NAME=PAIRS", "What codes stand for, as in sex_x=1:M,2:F.", list[str]),
    _reading("hidden", "keep|drop", "What to do with a workbook's hidden rows."),
    _reading("totals", "keep|drop", "What to do with rows that look like totals."),
    _reading("pattern", "GLOB", "Which files of a folder are data."),
    _reading("sheet", "NAME", "The sheet of a workbook, by name or number."),
    _reading("encoding", "NAME", "The text encoding, such as cp1254."),
    _reading("separator", "CHAR", "What separates cells: , ; | tab or space."),
    _reading("decimal", "MARK", "The decimal mark: point or comma."),
    _reading("date_order", "ORDER", "How to read 01/02/2024: dmy or mdy."),
    _shared(
        "skip_bad_rows", bool, Option(None, "Set bad rows aside in a file and go on.", group=READING), False
    ),
    _reading("rejects", "FILE", "That file; by default OUT.rejects.csv.", Path),
)


def framed(name: str, command: Callable[..., Result], words: Sequence[str]) -> Command:
    """`command` with the shared options, and showing its result.

    `words` are the arguments as typed, for the record.
    """
    own = inspect.signature(command, eval_str=True).parameters
    parameters = [
        *(parameter for name, parameter in own.items() if name not in _FILLED),
        *([_SEED] if "seed" in own else []),
        *_SHOWING,
        *(_READING if "options" in own else []),
    ]

    def run(*, as_json: bool, report: Path | None, strict: bool, **arguments: Any) -> None:
        from deplife._files import inputs as _inputs
        from deplife._files.writing.atomic import holding

        outputs = {"--out": arguments.get("out"), "--report": report}
        if "options" in own:
            reading = {parameter.name: arguments.pop(parameter.name) for parameter in _READING}
            arguments["options"] = _read_options(arguments.get("out"), **reading)
            outputs["--rejects"] = arguments["options"].rejects
        if arguments.get("seed", 0) < 0:
            raise InputError(f"--seed is {arguments['seed']}; expected a whole number of at least 0")
        _check_outputs(outputs, out_is_table="out" in own and own["out"].annotation is Out)
        targets = [path for path in outputs.values() if path]
        with _inputs.recording(outputs=targets) as inputs, _gathered_warnings(strict=strict) as doubts:
            with holding(targets if strict else ()):
                with ProgressBar() as bar:
                    filled = {"progress": bar, "reporting": report is not None}
                    result = command(**arguments, **{name: filled[name] for name in filled if name in own})
                done = Run(words, result, inputs, arguments.get("seed"), doubts, _inputs.ledgers())
                text = _shown(done, as_json, report)
                if strict and doubts:  # one that the command caught
                    raise DeplifeWarning(doubts[0])
            print(text, flush=True)

    run.__doc__ = command.__doc__
    return Command(name, run, parameters)


def _read_options(
    out: Path | None, *, skip_bad_rows: bool, rejects: Path | None, **others: Any
) -> ReadOptions:
    columns = _pairs("--column", others.pop("column"), "NAME=HEADER, such as amount=Pension")
    units = _pairs("--unit", others.pop("unit"), "NAME=UNIT, such as y_only=percent")
    codes: dict[str, Any] = _pairs("--codes", others.pop("codes"), "NAME=PAIRS, such as sex_x=1:M,2:F")
    if skip_bad_rows and rejects is None:
        rejects = out.parent / f"{out.stem}.rejects.csv" if out else Path("rejects.csv")
    ignore = others.pop("ignore") or ()
    return ReadOptions(columns=columns, units=units, codes=codes, ignore=ignore, rejects=rejects, **others)


def _pairs(flag: str, given: list[str] | None, expected: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for pair in given or []:
        name, _, value = (part.strip() for part in pair.partition("="))
        if not (name and value):
            raise InputError(f"{flag} is {pair!r}; expected {expected}")
        if pairs.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice, as {pairs[name]!r} and {value!r}")
    return pairs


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
def _gathered_warnings(*, strict: bool) -> Iterator[list[str]]:
    """Collect the text of each `DeplifeWarning` once, and print them all at the end; or stop at the first."""
    messages: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", DeplifeWarning)
        show_other = warnings.showwarning

        def gather(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
            if not issubclass(category, DeplifeWarning):
                show_other(message, category, *rest, **named)
            elif str(message) not in messages:
                messages.append(str(message))
                if strict:
                    raise DeplifeWarning(str(message))

        warnings.showwarning = gather
        try:
            yield messages
        except DeplifeWarning as doubt:
            raise InputError(f"{doubt}\nWith --strict, a warning is an error.") from None
        finally:
            for message in () if strict else messages:
                print("warning: " + "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def _shown(run: Run, as_json: bool, report: Path | None) -> str:
    """What to print, once any report is written."""
    if report is not None:
        from deplife._files.writing.atomic import write_text
        from deplife.cli._output.report import page

        write_text(report, page(run))
    if as_json:
        from deplife.cli._output.json import document

        return document(run)
    from deplife.cli._output.terminal import summary

    return summary(run) + (f"\n\nReport written to {printable(str(report))}" if report else "")
