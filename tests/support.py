"""Paths and helpers that the tests and the benchmarks share."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "tests" / "reference"
_DATA = Path(os.environ.get("DEPLIFE_TEST_DATA", ROOT.parent / "shared" / "data"))


def third_party_data(name):
    """The path of a data file that deplife may not redistribute; skips the test where it is absent."""
    path = _DATA / name
    if not path.exists():
        pytest.skip(f"{name} is third-party data; set DEPLIFE_TEST_DATA to the folder that holds it")
    return path
