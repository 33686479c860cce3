import pandas as pd
import pytest

from deplife import copulas, datasets, life, plots
from tests.cli.support import run
from tests.life.fits.support import CANADA, observe

EXAMPLE = datasets.path("couples.csv")


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["--model", "survival-gumbel", "--anchor", "issue", "--law", "weibull"],
        ["--model", "frank", "--model", "markov", "--law", "makeham"],
        ["--model", "six-state", "--shock-window", "30"],
        ["--model", "frank", "--age-gap", "groups"],
        ["--model", "frank", "--age-gap", "quadratic"],
    ],
)
def test_the_basis_holds_the_best_model(tmp_path, arguments):
    path = tmp_path / "basis.toml"
    result = run("fit", "--example", "--out", str(path), "--interest", "4%", "--json", *arguments).json
    basis = life.read_basis(path)
    assert basis.interest == 0.04
    assert result["best"]["aic"] == min(entry["aic"] for entry in result["ranking"])
    assert next(iter(result["best"]["parameters"].values())) in vars(basis.model.law_x).values()
    value = basis.model.annuity(65, 62, interest=0.04, status="last")
    truth = life.CopulaModel(*CANADA, copulas.Frank(3.367)).annuity(65, 62, interest=0.04, status="last")
    assert value == pytest.approx(truth, rel=0.04)


def test_two_commands_go_from_experience_to_a_valued_book(tmp_path):
    basis, book, values = (str(tmp_path / name) for name in ("basis.toml", "book.csv", "values.csv"))
    policy = {
        "id": ["a"],
        "age_x": 65,
        "sex_x": "M",
        "age_y": 62,
        "sex_y": "F",
        "amount": 100,
        "status": "last",
    }
    pd.DataFrame(policy).to_csv(book, index=False)
    said = run("fit", str(EXAMPLE), "--model", "frank", "--out", basis).out
    assert "interest of 3%" in " ".join(said.split())  # where the line breaks depends on the path
    assert run("value", book, "--basis", basis, "--out", values).code == 0
    expected = 100 * life.fit(EXAMPLE).model.annuity(65, 62, interest=0.03, status="last")
    assert pd.read_csv(values).value[0] == pytest.approx(expected, abs=0.01)


def test_tables_can_be_held_fixed():
    table = str(datasets.path("hungary_2009.csv"))
    result = run("fit", "--example", "--male-table", table, "--no-level", "--model", "frank", "--json").json
    held = life.fit(EXAMPLE, law=(life.read_table(table, column="lx_male"), life.Gompertz))
    assert result["best"]["parameters"] == held.parameters
    assert list(held.parameters) == ["mode_y", "dispersion_y", "theta"]


def test_a_table_is_levelled_by_default_and_the_basis_holds_it(tmp_path):
    table, path = datasets.path("hungary_2009.csv"), tmp_path / "basis.toml"
    for model in ("frank", "markov"):
        best = run(
            "fit", "--example", "--male-table", str(table), "--model", model, "--out", str(path), "--json"
        )
        multiplier, other = best.json["best"]["multipliers"]
        assert (0.4 < multiplier < 0.7, other) == (True, 1)
        assert life.read_basis(path).model.law_x.qx == pytest.approx(
            life.read_table(table, column="male").scaled(multiplier).qx
        )


def test_a_minimum_age(tmp_path):
    ages = life.CopulaModel(*CANADA, copulas.Frank(3.0)).sample(0, 0, 2000, rng=1)
    stones = pd.DataFrame(1880 + ages[(ages >= 70).all(axis=1)], columns=["death_x", "death_y"])
    stones.assign(birth_x=1880, birth_y=1880).to_csv(path := tmp_path / "graves.csv", index=False)
    assert "--minimum-age" in run("fit", str(path), "--model", "frank").err
    result = run("fit", str(path), "--minimum-age", "70", "--json", "--report", str(tmp_path / "fit.html"))
    assert result.err == ""
    assert result.json["best"]["parameters"]["dispersion_x"] == pytest.approx(9.98, abs=0.7)


def test_the_report_has_both_plots(tmp_path):
    page = tmp_path / "fit.html"
    assert run("fit", "--example", "--model", "frank", "--report", str(page)).code == 0
    assert all(title in page.read_text() for title in ("Survival against the data", "by age gap</"))


def test_deaths_days_apart_are_pointed_out(tmp_path):
    shocked = life.CommonShock(life.CopulaModel(*CANADA, copulas.Frank(3.0)), 0.005)
    pd.DataFrame(observe(shocked, 1000)).to_csv(tmp_path / "couples.csv", index=False)
    assert "--shock-window 5" in run("fit", str(tmp_path / "couples.csv"), "--model", "frank").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "frnak"], "did you mean 'frank'"),
        (["--interest", "3"], "3%"),
        (["--out", "basis.csv"], ".toml"),
        (["--age-gap", "cubic"], "--age-gap is 'cubic'"),
    ],
)
def test_bad_options(arguments, message):
    result = run("fit", "--example", *arguments)
    assert result.code == 2
    assert message in result.err


def test_the_plotted_model_follows_the_plotted_data():
    from matplotlib.figure import Figure

    fit = life.fit(observe(life.CopulaModel(*CANADA, copulas.Frank(8.0)), 20_000, years=5))
    data, model, *_ = plots.survival_curves(fit, ax=Figure().add_subplot()).lines
    at_85 = [line.get_ydata()[line.get_xdata().searchsorted(85)] for line in (data, model)]
    assert at_85[0] == pytest.approx(at_85[1], abs=0.02)
    assert 0.3 < at_85[0] < 0.6


def test_a_file_and_the_example_together_are_refused():
    assert "not both" in run("fit", str(EXAMPLE), "--example").err
