"""Runs every command's --example with a report, or on the instruction set that an argument names, without."""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

from deplife._base.runtime import core
from deplife.cli._app import COMMANDS, main

if sys.argv[1:] not in ([], [core.instruction_set()]):
    sys.exit(f"expected {sys.argv[1]}, but the instruction set is {core.instruction_set()}")
for command in COMMANDS:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as output:
        reports = [] if sys.argv[1:] else [Path(folder, "report.html")]
        code = main([command, "--example", *(f"--report={report}" for report in reports)])
        written = all(report.is_file() for report in reports)
    if code or not output.getvalue() or not written:
        sys.exit(f"deplife {command} --example failed")
    print(f"deplife {command} --example: ok on {core.instruction_set()}")
