import pandas as pd
import pytest

from deplife import datasets, reserving
from tests.cli.support import run
from tests.support import third_party_data

QUICK = ("--draws", 2000)


def test_the_example():
    data = run(
        "reserve",
        "--example",
        "--margins",
        "lognormal",
        "--copula",
        "frank",
        "--method",
        "ml",
        *QUICK,
        "--json",
    ).json
    assert data["chain_ladder"]["liability"]["reserves"][-1] == pytest.approx(5_433_718_123, abs=5)
    assert (data["copula"]["parameters"]["theta"], data["loglik"]) == pytest.approx(
        (0.7770, 243.5457), abs=5e-5
    )
    assert data["distribution"]["by_line"][-1]["mean"] == pytest.approx(data["reserve"], rel=0.02)


def test_compare_report_and_out(tmp_path):
    report, out = tmp_path / "report.html", tmp_path / "reserves.csv"
    outcome = run(
        "reserve", "--example", "--compare", "--loss-ratio", "80%", *QUICK, "--report", report, "--out", out
    )
    assert (outcome.code, outcome.err) == (0, "")
    assert all(
        model in outcome.out for model in ("chain ladder", "copula regression", "log_link gamma by cell")
    )
    page = report.read_text(encoding="utf-8")
    assert all(
        title in page for title in ("Development of liability", "Residuals by calendar", "Calibration")
    )
    table = pd.read_csv(out)
    assert table["chain_ladder"].sum() == pytest.approx(13_100_283_296, abs=1)
    assert {"line", "origin", "bornhuetter_ferguson", "model"} < set(table)


def test_a_model_without_a_mean(tmp_path):
    effect = ("--effect", "exponential", "--structure", "log_link")
    data = run("reserve", "--example", *effect, *QUICK, "--json", "--report", tmp_path / "report.html").json
    assert not data["has_mean"]
    assert any("no mean" in warning for warning in data["warnings"])


def test_a_file_for_each_line(tmp_path):
    for name, rows in pd.read_csv(datasets.path("turkish_motor.csv")).groupby("line"):
        rows.drop(columns="line").to_csv(tmp_path / f"{name}.csv", index=False)
    apart = run("reserve", *sorted(tmp_path.iterdir()), *QUICK, "--json").json
    assert apart["distribution"] == run("reserve", "--example", *QUICK, "--json").json["distribution"]


def test_the_cas_file():
    file = (
        third_party_data("triangles/cas_1988_1997.csv"),
        "--column",
        "amount=CumulativePaid",
        "--upper",
        "--json",
    )
    ladders = run("reserve", *file, "--by", "GroupCode", "--chain-ladder").json["chain_ladder"]
    assert len(ladders) == 779
    assert all((row["std_error"] is None) == bool(row["reason"]) for row in ladders.values())
    data = run("reserve", *file, "--where", "GroupCode=1767", "--compare", *QUICK).json
    assert data["backtest"][-1]["cells"] == 45 * len(data["margins"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give FILE"),
        (("--example", "--margins", "liabilty=gamma"), "did you mean 'liability'"),
        (("--example", "--structure", "additive"), "name it with --effect"),
        (("--example", "--tail", "long"), "--tail is 'long'"),
        (("--example", "--level", "99.5"), "--level is 99.5"),
        (("--example", "--cumulative"), "said to be cumulative"),
        (("--example", "--coarsen", "quarter"), "already spans a year"),
    ],
)
def test_bad_requests(arguments, message):
    outcome = run("reserve", *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_variance_and_a_repeated_where():
    path = datasets.path("turkish_motor.csv")
    both = ("--where", "line=liability", "--where", "line=own_damage")
    data = run("reserve", path, *both, "--chain-ladder", "--variance", "log-linear", "--json").json
    for name, line in reserving.read_triangles(path).items():
        expected = reserving.chain_ladder(line, variance="log-linear").std_error
        assert data["chain_ladder"][name]["std_error"] == pytest.approx(expected)


def test_too_many_draws_names_the_option():
    outcome = run("reserve", "--example", "--draws", 10**9)
    assert outcome.code == 2
    assert "--draws is 1000000000" in outcome.err
