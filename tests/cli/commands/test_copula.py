import pandas as pd
import pytest
from matplotlib.figure import Figure

from deplife import InputError, copulas, datasets, plots
from tests.cli.support import run
from tests.support import third_party_data


def test_the_example_is_found_to_be_gumbel(tmp_path):
    out, page = tmp_path / "ranking.csv", tmp_path / "report.html"
    result = run(
        "copula", "--example", "--replicates", "99", "--json", "--out", str(out), "--report", str(page)
    )
    best = result.json["best"]
    assert best["copula"] == pd.read_csv(out).copula[0] == "Gumbel"
    assert abs(best["parameters"]["theta"] - 1.5) < 2 * best["std_errors"]["theta"]
    assert best["test"]["replicates"] == 99
    assert result.json["measures"][0]["tau"] == copulas.sample_tau(pd.read_csv(datasets.path("claims.csv")))
    assert "Tail concentration" in page.read_text()


def test_loss_and_expense_claims():
    path = str(third_party_data("loss_alae_ranks.csv"))
    best = run("copula", path, "--replicates", "0", "--json").json["best"]
    assert (best["parameters"]["theta"], best["loglik"]) == pytest.approx((1.42304, 189.8167), abs=1e-4)


@pytest.fixture
def table(tmp_path):
    frame = pd.DataFrame(copulas.Clayton(2.0, dim=3).sample(200, rng=1), columns=["motor", "fire", "marine"])
    frame.assign(claim_id=range(200), region="north", year=2020).to_csv(tmp_path / "lines.csv")
    return str(tmp_path / "lines.csv")


def test_columns_and_families_can_be_named(table):
    result = run(
        "copula",
        table,
        "--use",
        "Motor",
        "--use",
        "fire",
        "--use",
        "marine",
        "--family",
        "clayton",
        "--replicates",
        "9",
    )
    assert "Best: Clayton" in result.out
    assert "Gumbel" not in result.out


def test_identifiers_and_text_are_not_data(table):
    pd.read_csv(table, index_col=0).drop(columns="year").to_csv(table)
    assert run("copula", table, "--replicates", "0", "--json").json["columns"] == ["motor", "fire", "marine"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "'year' is constant"),
        (["--use", "motor"], "from 2 to 200"),
        (["--use", "motor", "--use", "fier"], "fire"),
        (["--statistic", "KS"], "--statistic is 'KS'"),
    ],
)
def test_bad_input(table, arguments, message):
    result = run("copula", table, *arguments)
    assert result.code == 2
    assert message in result.err


def test_plots_show_the_pair_that_is_asked_for():
    copula = copulas.Clayton(3.0, dim=3).flip(2)
    fit = copulas.fit(copula, copula.sample(2000, rng=1))
    points = plots.copula_scatter(fit, pair=(2, 0), ax=Figure().add_subplot()).collections[0].get_offsets()
    assert (points == fit.u[:, [2, 0]]).all()
    data, model = plots.tail_concentration(fit, pair=(2, 0), ax=Figure().add_subplot()).lines
    assert data.get_ydata()[24] == pytest.approx(model.get_ydata()[125], abs=0.03)
    contours = plots.copula_contours(fit, pair=(2, 0), ax=Figure().add_subplot()).collections[-1]
    assert len(contours.levels) == 4
    with pytest.raises(InputError, match="two different axes"):
        plots.copula_scatter(fit, pair=(1, 1), ax=Figure().add_subplot())


def test_a_flag_among_the_columns_is_pointed_out(tmp_path):
    path = tmp_path / "claims.csv"
    path.write_text("a,b,closed\n" + "".join(f"{k},{7 * k % 41},{int(k % 10 == 0)}\n" for k in range(40)))
    outcome = run("copula", path, "--replicates", 0, "--family", "gaussian")
    assert outcome.code == 0
    assert "'closed' is 0 in 90% of the rows" in outcome.err
    assert run("copula", path, "--example").code == 2
