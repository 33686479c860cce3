import numpy as np
import pytest

from deplife import datasets, life
from tests.cli.support import run
from tests.life.experience.support import POPULATION, database_file


@pytest.mark.parametrize(("name", "model"), [("scale.csv", "lee-carter"), ("scale.xlsx", "cbd")])
def test_the_scale_is_read_back(tmp_path, name, model):
    files = [str(database_file(tmp_path, quantity)) for quantity in ("deaths", "exposure")]
    result = run(
        "trend", *files, "--model", model, "--ages", "60-89", "--out", str(tmp_path / name), "--json"
    )
    trend = life.fit_trend(POPULATION, model=model, ages=(60, 89))
    assert (result.json["logliks"], result.err) == (trend._logliks, "")
    assert result.json["copula"]["parameters"] == {"corr": trend.copula.corr}
    for sex in ("male", "female"):
        written = life.read_improvement_scale(tmp_path / name, column=sex)
        np.testing.assert_allclose(written.rates, trend.improvement(sex).rates, rtol=1e-12)


def test_a_basis_names_the_scale(tmp_path):
    assert run("trend", "--example", "--out", str(tmp_path / "scale.csv")).code == 0
    table = datasets.path("hungary_2009.csv")
    laws = "".join(
        f"[mortality.{sex}]\ntable = '{table}'\ncolumn = '{sex}'\nbase_year = 2009\n"
        f"improvement = {{ file = 'scale.csv', column = '{sex}' }}\n"
        for sex in ("male", "female")
    )
    (tmp_path / "basis.toml").write_text(f"interest = 0.03\nvaluation_date = 2026-01-01\n{laws}")
    scale = life.read_basis(tmp_path / "basis.toml").model.law_y.scale
    np.testing.assert_allclose(
        scale.rates, life.fit_trend(POPULATION).improvement("female").rates, rtol=1e-12
    )


def test_the_report_has_a_fan_for_each_sex(tmp_path):
    assert run("trend", "--example", "--copula", "gumbel", "--report", str(tmp_path / "trend.html")).code == 0
    page = (tmp_path / "trend.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Mortality of men", "Mortality of women", "the gumbel copula"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--ages", "65"], "such as 55-89"),
        (["--out", "scale.json"], ".csv"),
        (["--copula", "gumble"], "gumbel"),
    ],
)
def test_bad_options(arguments, message):
    result = run("trend", "--example", *arguments)
    assert result.code == 2
    assert message in result.err


def test_improvement_is_shown_at_round_ages():
    table = run("trend", "--example").out.partition("Fall in q")[2].strip().splitlines()[3:]
    assert [int(line.split()[0]) for line in table] == [55, 60, 65, 70, 75, 80, 85, 89]
