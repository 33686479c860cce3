"""Balance-sheet paths against NumPy, across threads, and their memory."""

import math
from dataclasses import replace

import pytest

from benchmarks import numpy_dfa
from benchmarks.measure import process_memory
from deplife import datasets, dfa

FILE = datasets.path("dfa_assets_and_claims.toml")
STUDY = dfa.read_model(FILE)
PATHS = 1_000_000


@pytest.mark.parametrize(
    ("title", "changes", "sampler"),
    [
        ("Gaussian", {}, numpy_dfa.gaussian),
        ("t with 5 df", {"family": "t", "df": 5}, numpy_dfa.student),
        ("nested Gumbel", {"family": "gumbel"}, numpy_dfa.gumbel),
    ],
    ids=["gaussian", "t", "nested"],
)
def test_paths(race, title, changes, sampler):
    model = replace(STUDY, dependence=replace(STUDY.dependence, **changes))

    def check(ours, theirs):
        for name, (value, error) in theirs.items():
            assert getattr(ours, name) == pytest.approx(
                value, abs=4 * math.hypot(error, ours.std_errors[name])
            )

    race(
        f"DFA, a million paths of 5 years, {title}",
        lambda: dfa.simulate(model, PATHS, rng=1),
        {"NumPy": lambda: numpy_dfa.simulate(model, sampler, PATHS)},
        check=check,
    )


def test_scaling(scaling):
    def same(first, second):
        assert first.to_frame().equals(second.to_frame())

    scaling("DFA paths, Gaussian", lambda n: lambda: dfa.simulate(STUDY, n, rng=1), PATHS, same=same)


def test_memory_does_not_grow_with_the_paths(figure):
    code = f"from deplife.cli import main; assert main(['dfa', {str(FILE)!r}, '--paths', '1e8']) == 0"
    figure("`deplife dfa`, 100 million paths: peak memory", process_memory(code), " MB")
