"""A small job's time goes on imports, so each loads only what it uses."""

import subprocess
import sys

import deplife
from deplife import datasets

NEVER = {"pydantic", "matplotlib", "rich", "distributed", "xlsxwriter", "python_calamine", "pyarrow.parquet"}
SLOW = NEVER | {"scipy", "pandas"}


def loaded(program, folder=None):
    report = "import sys\nprint(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", f"{program}\n{report}"], capture_output=True, text=True, check=True, cwd=folder
    )
    return set(done.stderr.split())


def loaded_by(*commands, folder=None):
    calls = [f"assert main({command.split()}) == 0" for command in commands]
    return loaded("\n".join(["from deplife.cli import main", *calls]), folder)


def test_help():
    assert not loaded_by("--help", "reserve --help") & {*SLOW, "numpy", "pyarrow", "deplife._core"}


def test_importing_the_library():
    parts = [name for name in deplife.__all__ if name.isalpha() and name.islower() and name != "plots"]
    assert not loaded(f"from deplife import {', '.join(parts)}") & {*SLOW, "pyarrow.compute", "click"}


def test_a_small_book(tmp_path):
    datasets.write("value", tmp_path)
    commands = ["value --example", "value book.csv --basis basis.toml --out values.csv --json"]
    assert not loaded_by(*commands, folder=tmp_path) & SLOW


def test_the_other_commands():
    commands = ["change", "experience", "trend", "fit --model frank", "copula --family gumbel --replicates 0"]
    commands += ["severity --family lognormal", "aggregate", "reserve --chain-ladder", "dfa --paths 1000"]
    assert not loaded_by(*(f"{command} --example" for command in [*commands, "capital --draws 1e4"])) & NEVER
