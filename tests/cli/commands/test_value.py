import subprocess
import sys

import pandas as pd
import pyarrow.csv
import pytest

from deplife import datasets, life
from tests.cli.support import run

BOOK, BASIS = datasets.path("book.csv"), datasets.path("basis.toml")
HEADER = "id,age_x,sex_x,age_y,sex_y,amount,status\n"


def test_the_example_agrees_with_the_library(tmp_path):
    done = run("value", "--example", "--bounds", "--out", tmp_path / "values.csv", "--json")
    expected = life.value_book(BOOK, BASIS, bounds=True)
    assert done.code == 0
    assert {name: done.json[name] for name in expected.totals} == expected.totals
    written = pyarrow.csv.read_csv(tmp_path / "values.csv").to_pandas()
    pd.testing.assert_frame_equal(written, expected.to_frame(), check_exact=True)


def test_the_summary_shows_totals_anchor_and_what_was_asked_for():
    done = run("value", "--example", "--cash-flows", "--sensitivities", "--interest-shift", "0.5%")
    for words in (
        "anchor birth",
        "Ratio to independence",
        "interest +0.5%",
        "mortality -20%",
        "Expected cash flows",
    ):
        assert words in done.out


def test_the_terminal_has_cash_flows_in_bands_that_add_up():
    done = run("value", *SCHEME, "--cash-flows", "--by", "Section,Category", "--details")
    table = done.out.partition("Expected cash flows")[2].partition("Not discounted")[0]
    benefits = [float(line.split()[-3].replace(",", "")) for line in table.strip().splitlines()[2:]]
    expected = life.value_book(*SCHEME[::2], cash_flows=True).cash_flows["benefits"]
    assert len(benefits) == 16
    assert (benefits[0], sum(benefits)) == pytest.approx((expected[1], expected.sum()), abs=10)
    assert max(map(len, done.out.splitlines())) <= 100


def test_independent_lives_are_not_compared_with_themselves(tmp_path):
    basis = life.read_basis(BASIS)
    life.write_basis(
        life.Basis(basis.model.independent(), 0.05, policy=basis.policy), tmp_path / "apart.toml"
    )
    arguments = "value", BOOK, "--basis", tmp_path / "apart.toml", "--details", "--cash-flows"
    assert not {"independent", "margins"} & set(run(*arguments).out.split())
    assert run(*arguments, "--json").json["ratio"] == pytest.approx(1)


def test_the_report_has_its_plots(tmp_path):
    assert run("value", "--example", "--bounds", "--report", tmp_path / "report.html").code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<figure") == 3
    assert "Sensitivities" in page


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER + "a,65,M,62,F,1,last\nb,-65,M,62,F,1,last\n", ["row 3", "age_x", "-65"]),
        (HEADER + "a,65,M,62,F,1,lost\n", ["row 2", "status", "'last'"]),
        (HEADER.replace("amount", "sum") + "a,65,M,62,F,1,last\n", ["no column 'amount'"]),
        (HEADER, ["no rows"]),
        ("", ["empty"]),
    ],
)
def test_bad_input_leaves_the_earlier_output_whole(text, words, tmp_path):
    (tmp_path / "book.csv").write_text(text)
    (tmp_path / "values.csv").write_text("earlier")
    done = run("value", tmp_path / "book.csv", "--basis", BASIS, "--out", tmp_path / "values.csv")
    assert (done.code, done.out) == (2, "")
    assert all(word in done.err for word in words), done.err
    assert (tmp_path / "values.csv").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "give BOOK"),
        ([BOOK], "--basis"),
        ([BOOK, "--example"], "not both"),
        ([BOOK, "--basis", BASIS, "--workers", "2"], "not a folder"),
        (["--example", "--valuation-date", "soon"], "2024-12-31"),
    ],
)
def test_bad_options(arguments, words):
    done = run("value", *arguments)
    assert done.code == 2
    assert words in done.err


def test_workers_value_a_folder(tmp_path):
    (tmp_path / "book").mkdir()
    for k in range(3):
        pd.read_csv(BOOK).to_parquet(tmp_path / "book" / f"{k}.parquet")
    arguments = ["value", tmp_path / "book", "--basis", BASIS, "--out", tmp_path / "values", "--json"]
    first, again = run(*arguments, "--workers", "2").json, run(*arguments).json
    assert (first["policies"], first["skipped"], again["skipped"]) == (1500, 0, 3)
    assert first["value"] == again["value"] == pytest.approx(3 * life.value_book(BOOK, BASIS).totals["value"])


@pytest.mark.parametrize("module", ["deplife", "deplife.life"])
def test_importing_loads_neither_plots_nor_the_command_line(module):
    heavy = {"matplotlib", "typer", "rich", "deplife.cli", "pandas"}
    code = f"import sys, {module}; print(sorted({heavy} & set(sys.modules)))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "[]\n"
    )


SCHEME = [datasets.path("members.csv"), "--basis", datasets.path("scheme.toml")]


def test_a_scheme_from_extract_to_report(tmp_path):
    files = {flag: tmp_path / f"{flag}.csv" for flag in ("out", "cash-flows-out", "groups-out")}
    asked = [
        "--by",
        "Section",
        "--keep",
        "Category",
        "--details",
        "--solvency",
        "--scenarios",
        datasets.path("scenarios.toml"),
    ]
    outputs = [word for flag, path in files.items() for word in (f"--{flag}", path)]
    done = run("value", *SCHEME, *asked, *outputs, "--report", tmp_path / "report.html", "--json", "--strict")
    assert done.code == 0, done.err
    found, book = done.json, SCHEME[::2]
    expected = life.value_book(*book, by="Section", keep="Category", details=True, cash_flows="monthly")
    frames = expected.to_frame(), expected.monthly_cash_flows.reset_index(), expected.groups.reset_index()
    for path, frame in zip(files.values(), frames, strict=True):
        pd.testing.assert_frame_equal(pd.read_csv(path), frame, check_dtype=False)
    assert [group["value"] for group in found["groups"]] == pytest.approx(expected.groups["value"].tolist())
    assert found["reconciliation"]["read"] == pytest.approx(
        {"rows": len(expected), "amount": pd.read_csv(book[0])["Current pension"].sum()}
    )
    assert found["solvency"]["risk_margin"] == pytest.approx(life.solvency(*book).risk_margin)
    assert found["scenarios"] == pytest.approx(
        life.value_scenarios(*book, datasets.path("scenarios.toml")).totals
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in (
        "Reconciliation",
        "dependence alone",
        "times 0.97",
        "spot rates of the index cpi",
        "70% mass lapse",
        "SHA-256",
    ):
        assert words in page


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--by", "Sektion"], "--by names 'Sektion'"),
        (["--yearly"], "goes with --cash-flows-out"),
        (["--taper", "0.9"], "goes with --solvency"),
        (["--cash-flows-out", "flows.txt"], "cannot tell how to write"),
        (["--cash-flows-out", SCHEME[0]], "input"),
        (["--scenarios", SCHEME[2]], "scenario 'valuation_date'"),
    ],
)
def test_bad_options_for_a_scheme(arguments, words):
    done = run("value", *SCHEME, *arguments)
    assert done.code == 2
    assert words in done.err


def test_a_simulation_agrees_with_the_library(tmp_path):
    deaths = datasets.path("population.csv")
    done = run(
        "value",
        *SCHEME,
        "--simulate",
        100,
        "--trend",
        deaths,
        "--seed",
        5,
        "--json",
        "--report",
        tmp_path / "r.html",
    )
    expected = life.simulate_book(*SCHEME[::2], 100, trend=life.fit_trend(deaths), rng=5)
    assert done.json["simulation"]["total"]["std"] == pytest.approx(expected.std(), rel=1e-12)
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<figure") == 3
