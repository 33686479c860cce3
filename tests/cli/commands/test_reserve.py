import re
from unittest import mock

import numpy as np
import openpyxl
import pandas as pd
import pytest

from deplife import InputError, datasets, io, life, reserving
from tests.cli.support import run
from tests.reserving.support import turkish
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
    assert all(
        text in " ".join(outcome.out.split()) for text in ("median draw", "The model is the regression")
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
        (("--example", "--tail", "5%"), "such as 1.05 to add 5%"),
        (("--example", "--level", "99.5"), "--level is 99.5"),
        (("--example", "--curve", "sheet=a"), "name that with --interest"),
        (("--example", "--cumulative"), "said to be cumulative"),
        (("--example", "--coarsen", "quarter"), "already spans a year"),
        (("--example", "--drop", "2018:0"), "names no link"),
        (("--example", "--drop", "2018"), "expected ORIGIN:STEP"),
        (("--example", "--factor", "liabilty=1:1.1"), "did you mean 'liability'"),
        (("--example", "--tail-sigma", "3"), "--tail-sigma describes a tail"),
        (("--example", "--decay", "0.5"), "--decay needs --loss-ratio cape-cod"),
        (("--example", "--part", "keep"), "--part has no use without --coarsen"),
        (("--example", "--origin", "origin"), "both --origin and --date"),
        (("--example", "--workbook", "r.csv"), "end its name with .xlsx"),
        (("--example", "--incurred", "reported"), "no such file, column or line"),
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


def test_predict_and_the_bootstrap_stand_beside_the_regression(tmp_path):
    data = run(
        "reserve", "--example", "--copula", "survival-gumbel", *QUICK, "--json", "--out", tmp_path / "o.csv"
    ).json
    lines = turkish()
    expected = {
        "predict": reserving.predict(lines, "survival-gumbel", 2000, rng=1),
        "bootstrap": reserving.bootstrap(lines, 2000, rng=1),
    }
    for key, simulated in expected.items():
        assert data[key]["by_line"][-1]["mean"] == pytest.approx(simulated.mean())
        assert data[key]["one_year"][-1]["std"] == pytest.approx(simulated.one_year.std())
        assert data[key]["correlation"] == pytest.approx(simulated.correlation)
    assert pd.read_csv(tmp_path / "o.csv")["predict"][:7].sum() == pytest.approx(11_370_970_485, rel=1e-5)
    alone = run("reserve", "--example", "--chain-ladder", "--predict", *QUICK, "--json").json
    assert {"predict", "bootstrap", "distribution"} & set(alone) == {"predict"}
    assert data["warnings"] == alone["warnings"] == []


def test_a_part_that_was_not_asked_for_does_not_stop_the_rest(tmp_path):
    rows = [[100, 150, 140, 138], [110, 170, 165], [90, 140], [95]]
    reserving.Triangle(rows, cumulative=True).to_frame().to_csv(tmp_path / "t.csv")
    with mock.patch.object(reserving, "bootstrap", side_effect=InputError("it cannot")):
        data = run("reserve", tmp_path / "t.csv", "--cumulative", *QUICK, "--json").json
        asked = run("reserve", tmp_path / "t.csv", "--cumulative", *QUICK, "--bootstrap")
    assert (data["bootstrap"], "by_line" in data["predict"], asked.code) == ({"reason": "it cannot"}, True, 2)


def test_a_selection_is_typed_saved_and_used_again(tmp_path):
    choices = [
        "--last",
        "5",
        "--drop",
        "liability=2015:1",
        "--factor",
        "5:1.01",
        "--tail",
        "exponential",
        "--tail-periods",
        "30",
    ]
    common = "reserve", "--example", "--chain-ladder", "--interest", "3%", "--json"
    typed = run(
        *common, *choices, "--save-selection", tmp_path / "s.toml", "--workbook", tmp_path / "r.xlsx"
    ).json
    again = run(*common, "--selection", tmp_path / "s.toml").json
    assert typed["chain_ladder"] == again["chain_ladder"]
    chosen = reserving.Selection(last=5, drop=[(2015, 1)], factors={5: 1.01})
    ladder = reserving.chain_ladder(
        turkish()["liability"], selection=chosen, tail=reserving.Tail("exponential", periods=30)
    )
    found = typed["chain_ladder"]["liability"]
    assert (found["std_error"], found["discounted"]) == pytest.approx(
        (ladder.std_error, ladder.discounted(0.03))
    )
    assert found["cash_flows"] == pytest.approx(ladder.cash_flows().sum().tolist())
    assert found["run_off_errors"] == pytest.approx(ladder.run_off_errors)
    assert found["calendar_test"]["p_value"] == pytest.approx(ladder.calendar_test().p_value)
    assert reserving.read_triangles(tmp_path / "r.xlsx") == turkish()


@pytest.mark.parametrize(("flags", "error"), [((), 27_174.07), (("--mack-tail",), 27_188.11)])
def test_a_bare_tail_keeps_its_rule(flags, error):
    file = third_party_data("triangles/raa.csv")
    data = run("reserve", file, "--chain-ladder", "--tail", "exponential", *flags, "--json").json
    assert data["chain_ladder"]["raa"]["std_error"] == pytest.approx(error, abs=0.005)


def test_further_methods(tmp_path):
    (tmp_path / "curve.csv").write_text("maturity,rate\n1,0.02\n10,0.04\n")
    cape_cod = ["--loss-ratio", "cape-cod", "--decay", "0.75", "--loss-trend", "5%"]
    data = run(
        "reserve",
        "--example",
        "--chain-ladder",
        *cape_cod,
        "--multi-line",
        "--interest",
        tmp_path / "curve.csv",
        "--json",
    ).json
    assert data["bornhuetter_ferguson"]["liability"]["reserve"] == pytest.approx(12_582_948_157, abs=1)
    assert data["multi_line"]["std_error"] == pytest.approx(reserving.multi_chain_ladder(turkish()).std_error)
    discounted = reserving.chain_ladder(turkish()["liability"]).discounted({1: 0.02, 10: 0.04})
    assert data["chain_ladder"]["liability"]["discounted"] == pytest.approx(discounted)


def test_a_curve_is_chosen_from_a_published_workbook():
    file = third_party_data("real/EIOPA_RFR_20221231_Term_Structures.xlsx")
    common = "reserve", "--example", "--chain-ladder", "--interest", file, "--json"
    assert "--curve sheet=NAME" in run(*common).err
    data = run(*common, "--curve", "sheet=RFR_spot_no_VA", "--curve", "column=Euro").json
    curve = life.read_curve(file, column="Euro", options=io.ReadOptions(sheet="RFR_spot_no_VA"))
    expected = reserving.chain_ladder(turkish()["liability"]).discounted(curve)
    assert (data["chain_ladder"]["liability"]["discounted"], data["warnings"]) == (expected, [])


def test_the_report_leads_with_the_totals_and_shows_the_links(tmp_path):
    choices = "--drop", "liability=2015:1", "--tail", "1.05", "--interest", "3%"
    outcome = run("reserve", "--example", "--chain-ladder", *choices, "--report", tmp_path / "r.html")
    words = " ".join(re.sub("<[^>]*>", " ", (tmp_path / "r.html").read_text(encoding="utf-8")).split())
    totals = turkish()["liability"].cumulative
    assert f"2015 {totals[3, 1] / totals[3, 0]:.3f} ({totals[3, 2] / totals[3, 1]:.3f})" in words
    assert "volume, all 1.563 1.170 1.116 1.088 1.067 1.053" in words
    assert f"volume, last 3 {totals[3:6, 1].sum() / totals[3:6, 0].sum():.3f}" in words
    assert f"{1.0526 * 1.05:.3f} Step j" in words
    chosen = {"liability": reserving.Selection(drop=[(2015, 1)]), "*": reserving.Selection()}
    total = reserving.chain_ladder(turkish(), selection=chosen, tail=1.05).reserve.sum()
    assert outcome.out.index(f"{total:,.0f}") < outcome.out.index("Chain ladder of liability\n")


def test_a_listing_taken_for_triangles_gets_its_options():
    options = "--origin accident_date --date payment_date --amount paid --by line"
    assert options in run("reserve", datasets.path("payments.csv")).err


def test_a_listing_with_premiums(tmp_path):
    rows = "".join(f"{line},{year},250000\n" for line in ("home", "motor") for year in range(2019, 2025))
    (tmp_path / "p.csv").write_text("line,year,earned premium\n" + rows)
    listing = datasets.path("payments.csv"), "--origin", "accident_date", "--date", "payment_date"
    options = "--amount", "paid", "--by", "line", "--chain-ladder", "--loss-ratio", "80%", "--json"
    data = run("reserve", *listing, *options, "--premium", tmp_path / "p.csv").json
    developed = 1 / np.cumprod(data["chain_ladder"]["motor"]["factors"][::-1])
    assert data["bornhuetter_ferguson"]["motor"]["reserve"] == pytest.approx(200_000 * (1 - developed).sum())
    assert data["warnings"] == []


def test_a_level_in_per_cent():
    data = run("reserve", "--example", "--chain-ladder", "--bootstrap", "--level", "99.4%", *QUICK, "--json")
    assert data.json["bootstrap"]["level"] == 0.994


@pytest.mark.parametrize("place", ["column", "file", "line"])
def test_incurred_amounts(tmp_path, place):
    source = third_party_data("triangles/mcl.csv")
    table = pd.read_csv(source)
    table.drop(columns="incurred").to_csv(tmp_path / "p.csv", index=False)
    table.drop(columns="paid").to_csv(tmp_path / "i.csv", index=False)
    table.melt(["origin", "development"], var_name="line").to_csv(tmp_path / "both.csv", index=False)
    file, incurred = {
        "column": (source, "incurred"),
        "file": (tmp_path / "p.csv", tmp_path / "i.csv"),
        "line": (tmp_path / "both.csv", "incurred"),
    }[place]
    data = run(
        "reserve",
        file,
        "--incurred",
        incurred,
        "--cumulative",
        "--chain-ladder",
        "--last-sigma",
        0.1,
        "--json",
    ).json
    ((munich,), (chain,)) = data["munich"].values(), data["paid_incurred"].values()
    assert (munich["paid"]["ultimate"], munich["incurred"]["ultimate"]) == pytest.approx(
        (32_371.32, 32_687.57)
    )
    assert 0 < chain["std_error"] < chain["reserve"]
    assert data["warnings"] == []


def test_a_listing_by_quarter():
    listing = third_party_data("triangles/prism.csv.gz"), "--origin", "AccidentDate", "--date", "PaymentDate"
    options = [
        "--amount",
        "Paid",
        "--by",
        "Line",
        "--period",
        "quarter",
        "--valuation-date",
        "2016-06-30",
        "--chain-ladder",
        "--json",
    ]
    data = run("reserve", *listing, *options).json
    auto = data["chain_ladder"]["Auto"]
    assert auto["reserve"] == pytest.approx(28_972_283, abs=0.5)
    assert auto["one_year_error"] < auto["error_within_year"] < auto["std_error"]
    assert (auto["development_period"], data["warnings"]) == ("quarter", [])
    coarse = run("reserve", *listing, *options, "--coarsen", "year", "--part", "drop").json
    assert (coarse["chain_ladder"]["Auto"]["origins"][-1], coarse["warnings"]) == (2015, [])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--chain-ladder --copula frank --margins gamma", "no part of this run uses --margins, --copula"),
        ("--chain-ladder --diagonals 2", "uses --diagonals"),
        ("--chain-ladder --multi-line --last 3", "--multi-line use every link"),
        ("--tail 1.05 --draws 2000", "the models use every cell, and stop at the last period"),
    ],
)
def test_what_is_not_used_is_told(arguments, message):
    assert any(
        message in warning
        for warning in run("reserve", "--example", *arguments.split(), "--json").json["warnings"]
    )


@pytest.mark.parametrize("name", ["vine", "amh", "bb1", "bb7", "tawn"])
def test_every_copula_joins_both_models(name):
    data = run("reserve", "--example", "--copula", name, "--no-bootstrap", "--draws", 200, "--json").json
    assert data["copula"]["family"] == data["predict"]["copula"] == name
    assert data["loglik"] >= reserving.fit(turkish(), copula=None).loglik - 1e-6


PAYMENTS = "--origin", "accident_date", "--date", "payment_date", "--amount", "paid", "--by", "line"


def words(*arguments):
    return " ".join(run("reserve", *arguments).out.split())


def test_a_saved_selection_keeps_its_variance_and_period(tmp_path):
    common, file = (
        ("reserve", datasets.path("payments.csv"), *PAYMENTS, "--chain-ladder", "--json"),
        tmp_path / "s.toml",
    )
    typed = run(*common, "--last", 4, "--variance", "log-linear", "--save-selection", file).json
    assert run(*common, "--selection", file).json["chain_ladder"] == typed["chain_ladder"]
    plain = run(*common, "--last", 4).json["chain_ladder"]
    assert run(*common, "--selection", file, "--variance", "mack").json["chain_ladder"] == plain
    assert plain != typed["chain_ladder"]
    assert "log-linear variance" in words(*common[1:-1], "--selection", file)
    assert "is for steps of a year" in run(*common, "--selection", file, "--period", "quarter").err
    for head, count in (("", 1), ('development_period = "quarter"\n', 0)):
        file.write_text(head + "last = 20\n")
        assert len(run(*common, "--selection", file, "--period", "quarter").json["warnings"]) == count


def test_numbered_origins_are_said_to_be_years(tmp_path):
    reserving.Triangle(np.ones((24, 24)), cumulative=False).upper().to_frame().to_csv(tmp_path / "t.csv")
    common = tmp_path / "t.csv", "--cumulative", "--chain-ladder"
    assert "taken as years" in words(*common, "--strict")
    assert "discounted as years" in run("reserve", *common, "--interest", "3%").err
    stated = "--interest", "3%", "--period", "quarter", "--strict", "--out", tmp_path / "o.csv"
    assert "Periods quarters Latest" in words(*common, *stated)
    assert set(pd.read_csv(tmp_path / "o.csv")["development_period"]) == {"quarter"}


def test_a_completed_square_points_to_upper(tmp_path):
    square = reserving.Triangle([[10, 15, 17], [11, 17, 19], [12, 19, 20]], cumulative=True)
    square.to_frame().to_csv(tmp_path / "t.csv")
    common = "reserve", tmp_path / "t.csv", "--cumulative", "--chain-ladder", "--strict"
    assert "--upper reserves" in run(*common).err
    assert run(*common, "--upper").code == 0
    assert ".upper()" in reserving.chain_ladder(square).summary()


def test_a_listing_in_two_files_and_its_ledger(tmp_path):
    table = pd.read_csv(datasets.path("payments.csv"))
    table[::2].to_csv(tmp_path / "a.csv", index=False)
    table[1::2].to_csv(tmp_path / "b.csv", index=False)
    options = *PAYMENTS, "--chain-ladder", "--where", "line=motor", "--valuation-date", 2022, "--json"
    whole = run("reserve", datasets.path("payments.csv"), *options).json
    parts = run("reserve", tmp_path / "a.csv", tmp_path / "b.csv", *options).json
    assert (parts["chain_ladder"], parts["warnings"]) == (whole["chain_ladder"], [])
    motor, early = table["line"] == "motor", table["payment_date"] < "2023"
    rows = whole["run"]["ledger"][0]["rows"]
    assert (rows["used"], rows["later"], rows["unchosen"]) == (
        (motor & early).sum(),
        (motor & ~early).sum(),
        (~motor).sum(),
    )


@pytest.mark.parametrize(("options", "used"), [(("--valuation-date", 2016), 15), (("--upper",), 28)])
def test_the_ledger_of_triangles_counts_the_rows_used(options, used):
    data = run("reserve", "--example", "--chain-ladder", "--where", "line=liability", *options, "--json").json
    rows = data["run"]["ledger"][0]["rows"]
    assert (rows["used"], rows.get("later", 0), rows["unchosen"]) == (used, 28 - used, 28)


def test_a_tail_is_not_held_against_draws_without_one():
    common = "--example", "--chain-ladder", "--predict", *QUICK
    share = re.search(r"enough in \d+%", words(*common))[0]
    text = words(*common, "--tail", "1.3")
    assert f"without its tail is {share}" in text
    assert "the same without its tail 13,100,283,296" in text
    assert "plain chain ladder" in text


def test_an_origin_with_no_reserve_is_named_beside_the_total(tmp_path):
    rows = [[100, 150, 160], [110, 170], [0]]
    reserving.Triangle(rows, cumulative=True, origins=[2022, 2023, 2024]).to_frame().to_csv(
        tmp_path / "t.csv"
    )
    text = words(tmp_path / "t.csv", "--cumulative", "--chain-ladder")
    assert text.index("reserves nothing for t 2024") < text.index("Chain ladder of t")


def test_a_curve_is_named(tmp_path):
    (tmp_path / "curve.csv").write_text("maturity,rate\n1,0.02\n10,0.04\n")
    options = "--interest", tmp_path / "curve.csv", "--workbook", tmp_path / "r.xlsx"
    described = "spot rates from 2.00% at 1 year to 4.00% at 10; curve.csv"
    assert described in words("--example", "--chain-ladder", *options)
    sheet = openpyxl.load_workbook(tmp_path / "r.xlsx")["liability workings"]
    assert ("interest", described) in [row[:2] for row in sheet.values]
