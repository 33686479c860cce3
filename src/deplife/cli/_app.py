"""The list of commands, and the entry point that turns failures into messages and exit codes."""

import atexit
import gc
import inspect
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

import click

from deplife._base.errors import ConvergenceError, InputError
from deplife._version import __version__
from deplife.cli._commands.example import example
from deplife.cli._frame import framed
from deplife.cli._output.text import printable
from deplife.cli._parameters import Command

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
    if arguments is None:
        # The process is ours. Searching what imports create for garbage would take a fifth of a small job.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with _termination_as_interrupt(), _application(words).make_context("deplife", list(words)) as context:
            context.command.invoke(context)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.UsageError as error:
        name = error.ctx.command_path if error.ctx else "deplife"
        return _fail(f"{error.format_message()}\nTry '{name} --help'.", BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except ConvergenceError as error:
        return _fail(str(error), FAILED)
    except MemoryError:
        return _fail("there is not enough memory for this run", FAILED)
    except BrokenPipeError:  # whoever was reading, such as `head`, has enough
        if arguments is None:  # or Python would complain on flushing at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        place = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes) else ""
        wrong_path = isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError)
        return _fail(f"{place}{error.strerror or error}", BAD_INPUT if wrong_path else FAILED)
    return 0


def _application(words: list[str]) -> click.Group:
    """Only the command that is asked for is loaded."""
    group = _InOrder(
        help="Actuarial models for risks that are not independent.\n\n"
        "Every command runs on embedded data with --example, for instance: deplife value --example",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    click.version_option(__version__, message="deplife %(version)s", help="Print the version.")(group)
    asked = words[0] in (*COMMANDS, "example", "--version")
    for name in (name for name in COMMANDS if name == words[0] or not asked):
        group.add_command(framed(name, getattr(import_module(f"deplife.cli._commands.{name}"), name), words))
    group.add_command(Command("example", example, inspect.signature(example).parameters.values()))
    return group


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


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
