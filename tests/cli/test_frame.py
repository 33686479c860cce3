"""What all commands share: errors, exit codes, the three ways to show a result, and the examples."""

import hashlib
import os
import signal
import sys
import types
from html.parser import HTMLParser
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import pytest

import deplife
from deplife import ConvergenceError, InputError, datasets
from deplife._base.errors import warn
from deplife._base.quantities import INCOME
from deplife._files.reading.table import Column, open_table, read_columns
from deplife.cli import _app
from deplife.cli._frame import Argument, Out, ReadOptions
from deplife.cli._output.result import Facts, Plot, Result, Table
from deplife.plots._style import axes
from tests.cli.support import run

HOSTILE = "<script>alert(1)</script>\x1b[31m[bold]$^$"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + " "


@pytest.fixture
def probe(monkeypatch, tmp_path):
    """Installs a command whose body is the given function of the path and the read options."""
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text("a;b\n1,5;x\nbad;y\n")

    def install(body):
        def probe(
            path: Annotated[Path | None, Argument("A file.")] = None,
            *,
            out: Out = None,
            options: ReadOptions,
            seed: int,
        ) -> Result:
            """A probe."""
            return body(path, options)

        monkeypatch.setitem(sys.modules, "deplife.cli._commands.probe", types.SimpleNamespace(probe=probe))
        monkeypatch.setattr(_app, "COMMANDS", ("probe",))
        return lambda *arguments, **named: run("probe", *arguments, **named)

    return install


def total(path, options):
    value = read_columns(path, [Column("amount")], options)["amount"].sum()
    return Result("Sum", [Facts("Totals", {"Value": value})], data={"value": value})


def test_reading_options_reach_the_reader(probe):
    content = Path("in.csv").read_bytes()
    outcome = probe(total)(
        "-", "--column", "amount=a", "--skip-bad-rows", "--json", "--seed", 7, stdin=content
    )
    assert (outcome.json["value"], outcome.json["run"]["seed"]) == (1.5, 7)
    assert outcome.json["run"]["inputs"] == [
        {
            "file": "standard input",
            "sha256": hashlib.sha256(content).hexdigest(),
            "notes": ["separated by semicolons", "decimal comma", "1 of 2 rows rejected"],
        }
    ]
    assert outcome.err == f"warning: {outcome.json['warnings'][0]}\n"
    assert "bad;y;3" in Path("rejects.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["in.csv", "--column", "amount=a"], "in.csv, row 3: a is 'bad'; expected a number"),
        (["in.csv", "--column", "amount"], "expected NAME=HEADER"),
        (["absent.csv"], "no such file"),
        (["in.csv", "--out", "in.csv"], "never overwritten"),
        (["in.csv", "--report", "./in.csv"], "never overwritten"),
        (["in.csv", "--rejects", "in.csv"], "never overwritten"),
        (["in.csv", "--out", "x.csv", "--report", "x.csv"], "both name"),
        (["in.csv", "--out", "x.xls"], "end its name with"),
        (["in.csv", "--report", "absent/x.html"], "no folder absent"),
        (["in.csv", "--seed", "-1"], "--seed is -1"),
        (["in.csv", "--jsn"], "--json"),
    ],
)
def test_bad_input_exits_2_with_one_message(probe, arguments, message):
    outcome = probe(total)(*arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (InputError("no\x1b[0m"), 2, "no\\x1b[0m"),
        (ConvergenceError("stuck"), 1, "stuck"),
        (OSError(28, "No space left on device", "out.csv"), 1, "out.csv: No space left on device"),
        (MemoryError(), 1, "there is not enough memory for this run"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_failures_have_no_traceback(probe, error, code, message):
    def fail(*_):
        raise error

    outcome = probe(fail)("in.csv")
    assert (outcome.code, outcome.err.strip()) == (code, f"error: {message}")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_termination_removes_a_half_written_file(probe):
    def killed(*_):
        with deplife._files.writing.atomic.replacing("out.csv"):
            signal.raise_signal(signal.SIGTERM)

    assert probe(killed)("in.csv").code == 130
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


def test_the_summary_s_layout(probe):
    frame = pd.DataFrame(
        {"reserve": [1234.5, np.nan, 20_000.25], "cv": [0.1, 0.25, -1e-9]}, index=[2020, 2021, "total"]
    )
    sections = [
        Table("Reserves", frame, formats={"cv": ".1%"}, total=True),
        Table("Long", frame, report_only=True),
    ]
    outcome = probe(lambda *_: Result("Title", sections, assumptions={"Paths": 100_000}))("in.csv")
    assert outcome.out.splitlines() == [
        "Title",
        "  Paths  100,000",
        "  Seed   1",
        "",
        "Reserves",
        "          reserve     cv",
        "  -----  --------  -----",
        "   2020   1,234.5  10.0%",
        "   2021            25.0%",
        "  -----  --------  -----",
        "  total  20,000.2   0.0%",
    ]


def queried(path, options):
    with open_table(path, options, others="queried") as table:
        data = table.read([Column("amount", quantity=INCOME), Column("sex", "sex")])
    deplife.io.write({"amount": data["amount"]}, "out.csv")
    return Result("Sum", data={"value": data["amount"].sum()})


def test_the_ledger_is_shown_three_ways(probe):
    Path("in.csv").write_text("Name,sex,amount,Lives,Salary\nAnn,2,10,1,5\nBo,1,25,3,5\n")
    flags = ("in.csv", "--codes", "sex=1:M,2:F", "--unit", "amount=per_month", "--ignore", "Salary")
    printed = probe(queried)(*flags, "--json", "--report", "report.html").json
    (ledger,) = printed["run"]["ledger"]
    assert (printed["value"], ledger["unread"], ledger["rows"]["used"]) == (420, ["Lives"], 2)
    assert "Not read Lives" in " ".join(Page(Path("report.html")).text.split())
    assert "descriptive: Name; not read: Lives" in " ".join(probe(queried)(*flags).out.split())


def test_a_table_read_for_each_sex_has_one_ledger(probe):
    def both(path, options):
        tables = [deplife.life.read_table(path, column=sex) for sex in ("male", "female")]
        return Result("Tables", data={"ages": [len(table.ages) for table in tables]})

    Path("in.csv").write_text("age,male,female,unisex\n60,0.2,0.1,0.15\n61,1,1,1\n")
    (ledger,) = probe(both)("in.csv", "--json").json["run"]["ledger"]
    assert (list(ledger["read"]), ledger["ignored"]) == (["age", "male", "female"], ["unisex"])


def test_strict_stops_at_a_warning_and_writes_nothing(probe):
    def late(path, options):
        result = queried(path, options)
        warn("a late doubt")
        return result

    Path("in.csv").write_text("sex,amount,Lives\nF,10,1\n")
    Path("out.csv").write_text("earlier")
    flags = ("in.csv", "--strict", "--out", "out.csv", "--report", "report.html")
    for outcome, doubt in [
        (probe(queried)(*flags), "'Lives'"),
        (probe(late)(*flags, "--ignore", "*"), "late"),
    ]:
        assert (outcome.code, outcome.out, doubt in outcome.err) == (2, "", True)
        assert sorted(path.name for path in Path().iterdir()) == ["in.csv", "out.csv"]
        assert Path("out.csv").read_text() == "earlier"
    assert probe(queried)(*flags, "--ignore", "Lives").code == 0
    assert Path("out.csv").read_text().split() == ["amount", "10"]


def test_json_is_strict(probe):
    data = {
        "a": np.array([1, np.nan, np.inf]),
        "b": pd.DataFrame({"x": [np.float32(0.5)]}),
        "c": {1: np.True_},
    }
    printed = probe(lambda *_: Result("Title", data=data))("in.csv", "--json").json
    assert (printed["a"], printed["b"], printed["c"]) == ([1, None, None], [{"x": 0.5}], {"1": True})


def test_a_user_s_text_stays_text(probe):
    def hostile(*_):
        warn(HOSTILE)
        sections = [
            Table(HOSTILE, {HOSTILE: [HOSTILE]}, note=HOSTILE),
            Facts(HOSTILE, {HOSTILE: HOSTILE}),
            HOSTILE,
        ]
        plot = Plot(f'"{HOSTILE}', lambda ax: axes(ax, xlabel=HOSTILE), caption=HOSTILE)
        return Result(HOSTILE, sections, assumptions={HOSTILE: HOSTILE}, plots=[plot])

    outcome = probe(hostile)(HOSTILE, "--report", "report.html")
    page = Page(Path("report.html"))
    assert outcome.code == 0
    assert "\x1b" not in outcome.out + outcome.err + page.text
    assert "[bold]" in outcome.out
    assert "script" not in page.tags
    assert "<script>alert(1)</script>" in page.text


QUICK = {
    "fit": ["--model", "frank"],
    "copula": ["--family", "gumbel", "--replicates", 0],
    "reserve": ["--chain-ladder"],
    "dfa": ["--paths", 1000],
}


@pytest.mark.parametrize("command", _app.COMMANDS)
def test_every_command_writes_a_self_contained_report(command, tmp_path):
    printed = run(
        command, "--example", *QUICK.get(command, []), "--json", "--report", tmp_path / "report.html"
    ).json
    page = Page(tmp_path / "report.html")
    assert page.links
    assert all(link.startswith("data:image/") for link in page.links)
    assert {"table", "dl"} <= page.tags
    assert f"deplife {deplife.__version__}" in page.text
    assert printed["run"]["inputs"]
    for source in printed["run"]["inputs"]:
        content = datasets.path(source["file"].removesuffix(" (example)")).read_bytes()
        assert hashlib.sha256(content).hexdigest() in page.text


def test_help_lists_every_command():
    assert set(_app.COMMANDS) <= set(run("--help").out.split())


@pytest.mark.parametrize("text", ["2000", "2,000", "2e3", "0.2E+4", "2000.0", "2e+003"])
def test_a_whole_number_in_any_spelling(probe, text):
    assert probe(lambda *_: Result(""))("--seed", text, "--json").json["run"]["seed"] == 2000


@pytest.mark.parametrize("text", ["2.5", "2,5", "1e-1", "1.25e1", "many", "", "inf", "nan"])
def test_what_is_no_whole_number(probe, text):
    outcome = probe(total)("--seed", text)
    assert outcome.code == 2
    assert f"'--seed': {text!r} is not a whole number" in outcome.err


def test_version():
    assert run("--version").out == f"deplife {deplife.__version__}\n"


def test_examples_are_written_out_but_never_over_an_edit(tmp_path):
    assert [line.split()[0] for line in run("example").out.splitlines()] == datasets.names()
    for name in datasets.names():
        assert "Source: " in run("example", name, tmp_path / "new").out
    assert {p.name for p in (tmp_path / "new").iterdir()} == {p.name for p in datasets._FOLDER.iterdir()}
    (tmp_path / "new" / "hungary_2009.csv").write_text("edited")
    assert "differs from the example" in run("example", "hungary", tmp_path / "new").err
    assert (tmp_path / "new" / "hungary_2009.csv").read_text() == "edited"
    assert "did you mean 'hungary'" in run("example", "hungry").err
