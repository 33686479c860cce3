import re

import pandas as pd
import pytest

from deplife import datasets, life
from tests.cli.support import run

FILES = datasets.path("pensioners.csv"), datasets.path("basis.toml")


def test_the_basis_and_the_groups_are_written(tmp_path):
    basis, groups = tmp_path / "new.toml", tmp_path / "groups.csv"
    arguments = (
        "--by",
        "sex,age",
        "--age-band",
        "10",
        "--out",
        str(basis),
        "--groups-out",
        str(groups),
        "--json",
    )
    result = run("experience", str(FILES[0]), "--basis", str(FILES[1]), *arguments)
    study = life.experience(*FILES, by=["sex", "age"], age_band=10)
    assert (result.json["multipliers"], result.err) == (study.multipliers, "")
    assert life.read_basis(basis) == study.basis
    pd.testing.assert_frame_equal(pd.read_csv(groups), study.groups, check_dtype=False)


def test_the_report_has_the_usual_views(tmp_path):
    assert run("experience", "--example", "--by", "section", "--report", str(tmp_path / "a.html")).code == 0
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert all(
        f"Actual over expected, by {name}" in page
        for name in ("section", "sex and age", "sex and year", "sex and state")
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [([str(FILES[0])], "--basis"), (["--example", "--by", "sectoin"], "did you mean 'section'")],
)
def test_bad_options(arguments, message):
    result = run("experience", *arguments)
    assert result.code == 2
    assert message in result.err


def test_the_period_of_the_study_is_stated():
    lives = 2000 + pd.read_csv(FILES[0]).birth_y.count()
    assert re.search(
        rf"{lives:,} lives, aged \d+ to \d+, in 2015 to 2024", run("experience", "--example").out
    )
