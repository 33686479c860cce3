"""The embedded examples. Each has a file in `examples/` that describes it and lists its files in `data/`."""

import tomllib
from functools import cache
from pathlib import Path
from typing import NamedTuple


class Example(NamedTuple):
    files: list[str]
    description: str
    credit: str


@cache
def examples() -> dict[str, Example]:
    files = sorted((Path(__file__).parent / "examples").glob("*.toml"))
    return {file.stem: Example(**tomllib.loads(file.read_text(encoding="utf-8"))) for file in files}
