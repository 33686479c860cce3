"""Runs every command's --example. An argument names the instruction set that must have been chosen."""

import contextlib
import io
import sys

from deplife._base.runtime import core
from deplife.cli._app import COMMANDS, main

if sys.argv[1:] not in ([], [core.instruction_set()]):
    sys.exit(f"expected {sys.argv[1]}, but the instruction set is {core.instruction_set()}")
for command in COMMANDS:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        code = main([command, "--example"])
    if code or not output.getvalue():
        sys.exit(f"deplife {command} --example failed")
    print(f"deplife {command} --example: ok on {core.instruction_set()}")
