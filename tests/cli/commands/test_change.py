import pandas as pd
import pytest

from deplife import datasets, life
from tests.cli.support import run

OLD, OLD_BASIS, NEW, BASIS = map(
    datasets.path, ("members_before.csv", "scheme_before.toml", "members.csv", "scheme.toml")
)


def test_the_example_agrees_with_the_library(tmp_path):
    done = run(
        "change", "--example", "--out", tmp_path / "steps.csv", "--report", tmp_path / "change.html", "--json"
    )
    expected = life.analyse_change(OLD, OLD_BASIS, NEW, BASIS, exits=datasets.path("exits.csv"))
    assert (done.json["steps"], done.json["warnings"]) == (expected.steps, [])
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "steps.csv", index_col="step"), expected.to_frame())
    assert (tmp_path / "change.html").read_text(encoding="utf-8").count("<figure") == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([OLD], "give OLD_BOOK and BOOK"),
        ([OLD, NEW, "--basis", BASIS], "--old-basis"),
        ([NEW, OLD, "--old-basis", BASIS, "--basis", OLD_BASIS], "old valuation date is after"),
    ],
)
def test_bad_options(arguments, words):
    done = run("change", *arguments)
    assert done.code == 2
    assert words in done.err
