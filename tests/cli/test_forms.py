"""Each kind of input, saved in each ordinary form, gives the clean file's result."""

import csv
import json
from datetime import date
from functools import cache

import openpyxl
import pytest

from deplife import datasets, life
from tests.cli.support import run
from tests.files import forms

BASIS = datasets.path("basis.toml")


def example(name, rows=None):
    return forms.load(datasets.path(name))[:rows]


def command(name, *arguments):
    def result(path):
        printed = run(name, path, *arguments, "--json").json
        del printed["run"]
        return json.dumps(printed).lower()  # headers are echoed in their own case

    return result


DATED_BOOK = [
    ["id", "birth_x", "sex_x", "birth_y", "sex_y", "issue_date", "amount", "status", "interest"],
    *(
        [
            f"00{i}",
            date(1950 + i, i, 5 * i),
            "M",
            date(1955, 2, i),
            "F",
            date(2020, 3, i),
            1500.25 * i,
            "last",
            i / 100,
        ]
        for i in range(1, 6)
    ),
]
WIDE_TRIANGLE = [
    ["origin", "12", "24", "36", "48"],
    [2020, 5012.5, 8269, 10_907, 11_805],
    [2021, 1106, 4285.25, 5396, None],
    [2022, 3410, 8992, None, None],
    [2023, 5655, None, None, None],
]
KINDS = {
    "book": (example("book.csv", 30), command("value", "--basis", BASIS)),
    "book with dates": (DATED_BOOK, command("value", "--basis", BASIS, "--valuation-date", "2024-12-31")),
    "couples": (example("couples.csv", 120), command("fit", "--model", "independence")),
    "sample": (
        [["loss", "expense"], *([loss + 0.5, cost] for loss, cost in example("claims.csv", 30)[1:])],
        command("copula", "--family", "gumbel", "--replicates", 0),
    ),
    "long triangles": (example("turkish_motor.csv"), command("reserve", "--chain-ladder")),
    "wide triangle": (WIDE_TRIANGLE, command("reserve", "--chain-ladder", "--cumulative")),
    "curve": ([["term", "rate"], [0.5, 0.02], [1, 0.0225], [5, 0.03], [30, 0.0275]], life.read_curve),
    "tau by age gap": (example("hungary_tau_by_age_gap.csv"), life.read_tau_by_age_gap),
}


@pytest.fixture(scope="module")
def clean_result(tmp_path_factory):
    @cache
    def result(kind):
        rows, read = KINDS[kind]
        return read(forms.save(rows, "clean", tmp_path_factory.mktemp("clean")))

    return result


@pytest.mark.parametrize("form", [form for form in forms.FORMS if form != "clean"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_form_does_not_matter(kind, form, tmp_path, clean_result):
    rows, read = KINDS[kind]
    assert read(forms.save(rows, form, tmp_path)) == clean_result(kind)


def test_an_id_that_looks_like_a_formula_or_markup_comes_out_as_text(tmp_path):
    ids = ["=1+1", "<script>", "000123"]
    book = forms.save([DATED_BOOK[0], *([id_, *DATED_BOOK[1][1:]] for id_ in ids)], "clean", tmp_path)
    for name in ("out.csv", "out.xlsx"):
        assert (
            run(
                "value", book, "--basis", BASIS, "--valuation-date", "2024-12-31", "--out", tmp_path / name
            ).code
            == 0
        )
    assert [row[0] for row in csv.reader((tmp_path / "out.csv").read_text().splitlines())][1:] == [
        "'=1+1",
        *ids[1:],
    ]
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(id_, "s") for id_ in ids]
