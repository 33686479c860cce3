"""Paths and helpers that the tests and the benchmarks share."""

import io
import os
import pickle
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


def assert_pickles_by_stable_names(thing):
    """The pickle names classes only by their public package or as deplife._saved, so files can move."""
    named = set()

    class Recording(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    copy = Recording(io.BytesIO(pickle.dumps(thing))).load()
    ours = {(module, name) for module, name in named if module.startswith("deplife.")}
    unstable = {pair for pair in ours if "._" in pair[0] and pair[0] != "deplife._saved"}
    assert not unstable, unstable
    return copy
