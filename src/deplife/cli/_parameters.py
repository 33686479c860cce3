"""A function's annotated parameters as a command's arguments and options, and their help."""

import inspect
import math
import re
import types
import typing
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import click

SHOWING = "Output"
READING = "Reading tables (worked out from the file unless given)"


@dataclass(frozen=True)
class Option:
    """Annotates a keyword-only parameter. A list is repeatable, and a bool is a switch with no `metavar`.

    `flag` is by default the parameter's name with hyphens, and `group` is its heading in the help.
    """

    metavar: str | None
    text: str
    _: KW_ONLY
    flag: str | None = None
    group: str = "Options"


@dataclass(frozen=True)
class Argument:
    """Annotates a positional parameter. `metavar` is by default its name in capitals."""

    text: str
    _: KW_ONLY
    metavar: str | None = None


class Command(click.Command):
    """Calls `function` with `parameters`, and shows its own options apart from those that all share."""

    def __init__(
        self, name: str, function: Callable[..., None], parameters: Iterable[inspect.Parameter]
    ) -> None:
        described = {parameter.name: _described(parameter) for parameter in parameters}
        self._notes = {name: note for name, (_, note) in described.items()}

        def call(**values: Any) -> None:
            function(**{n: (list(v) or None) if isinstance(v, tuple) else v for n, v in values.items()})

        text = inspect.getdoc(function) or ""
        params = [parameter for parameter, _ in described.values()]
        super().__init__(name, callback=call, params=params, help=text, short_help=text.partition("\n")[0])

    def format_arguments(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """They are the first group of `format_options`."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            note = self._notes.get(parameter.name or "")
            if isinstance(note, Argument):
                groups["Arguments"].append((str(parameter.metavar).strip("[]"), note.text))
            elif record := parameter.get_help_record(ctx):
                groups.setdefault(note.group if note else "Options", []).append(record)
        for title in sorted(groups, key=lambda title: {SHOWING: 1, READING: 2}.get(title, 0)):
            if groups[title]:
                with formatter.section(title):
                    formatter.write_dl(groups[title], col_max=24)


def whole_number(text: str) -> int:
    """100000, 100,000 or 1e5."""
    digits = re.sub(r",(?=\d{3}(?:,|$))", "", str(text))
    with suppress(ValueError):
        return int(digits)
    with suppress(ValueError):
        if (value := float(digits)).is_integer():
            return int(value)
    raise ValueError(f"{text!r} is not a whole number such as 20 or 1e6")


def number(text: str) -> float:
    try:
        if not math.isnan(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a number such as 0.25")


_READERS: dict[Any, Callable[[str], Any]] = {int: whole_number, float: number, Path: Path, str: str}


def _described(parameter: inspect.Parameter) -> tuple[click.Parameter, Option | Argument]:
    kind, note = typing.get_args(parameter.annotation)
    if typing.get_origin(kind) in (typing.Union, types.UnionType):
        (kind,) = set(typing.get_args(kind)) - {type(None)}
    repeated = typing.get_origin(kind) is list
    reader = _READERS.get(typing.get_args(kind)[0] if repeated else kind)
    name, default = parameter.name, {} if repeated else {"default": parameter.default}
    if isinstance(note, Argument):
        metavar = f"[{note.metavar or name.upper()}]"
        count = -1 if repeated else 1
        return click.Argument([name], False, type=reader, nargs=count, metavar=metavar, **default), note
    flag = note.flag or "--" + name.replace("_", "-")
    shown = parameter.default not in (None, False) or (kind is not bool and parameter.default is not None)
    option = click.Option(
        [flag, name],
        show_default=shown,
        is_flag=kind is bool or None,
        multiple=repeated,
        type=reader,
        help=note.text,
        metavar=note.metavar,
        **default,
    )
    return option, note
