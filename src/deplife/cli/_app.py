"""The list of commands, and the entry point that turns failures into messages and exit codes."""

import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated

import typer

from deplife._base.errors import ConvergenceError, InputError
from deplife._version import __version__
from deplife.cli._commands.example import example
from deplife.cli._frame import framed
from deplife.cli._help import GroupedHelp
from deplife.cli._output.text import printable

# Each name is a function in the module `deplife.cli._commands.<name>`, in the order that --help shows.
COMMANDS = (
    "value",
    "change",
    "experience",
    "trend",
    "fit",
    "copula",
    "severity",
    "aggregate",
    "reserve",
    "capital",
    "dfa",
)

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line on `arguments` (by default `sys.argv`) and return its exit code."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with _termination_as_interrupt():
            _application(words)(words, prog_name="deplife")
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            return _fail("interrupted", INTERRUPTED)
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except ConvergenceError as error:
        return _fail(str(error), FAILED)
    except MemoryError:
        return _fail("there is not enough memory for this run", FAILED)
    except OSError as error:
        place = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes) else ""
        wrong_path = isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError)
        return _fail(f"{place}{error.strerror or error}", BAD_INPUT if wrong_path else FAILED)
    return 0


def _application(words: list[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_deplife)
    for name in words[:1] if words[0] in COMMANDS else COMMANDS:
        command = framed(getattr(import_module(f"deplife.cli._commands.{name}"), name), words)
        app.command(name, cls=GroupedHelp, short_help=(command.__doc__ or "").partition("\n")[0])(command)
    app.command("example", cls=GroupedHelp)(example)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"deplife {__version__}")
        raise typer.Exit


def _deplife(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Actuarial models for risks that are not independent.

    Every command runs on embedded data with --example, for instance: deplife value --example
    """


def _fail(message: str, code: int) -> int:
    lines = (printable(line) for line in message.split("\n"))
    print("error: " + "\n".join(lines), file=sys.stderr)
    return code


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Let SIGTERM unwind the stack as Ctrl-C does, so that half-written files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
