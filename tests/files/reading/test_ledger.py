"""Every column is accounted for, and those that could bear on the result are queried."""

import json
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from deplife import InputError, io
from deplife._files.ledger import Ledger
from deplife._files.options import merged
from deplife._files.reading import toml
from deplife._files.reading.table import Column, open_table
from tests.files.books import read, with_column

pytestmark = pytest.mark.usefixtures("scratch")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Defer", [5, 3, 0]),
        ("x17", [0, 1, 2]),
        ("Wartezeit", ["5 years", "", "18 months"]),
        ("Rev", ["2.5%", "3%", "0%"]),
        ("Date left", ["", "31/12/2020", ""]),
        ("NRD", ["13-Feb-31", "01-Mar-29", "01-Mar-35"]),
        ("Retires", ["2031-02", "2029-03", "2035-11"]),
        ("Number of policies", [86, 56, 99]),
        ("No. of lives", [1, 2, 3]),
        ("Number", [86, 56, 99]),
        ("Frequency code", [12, 4, 1]),
        ("Reference salary", [30000, 41000, 52000]),
        ("Key", [0.5, 0.25, 1.5]),
        ("Mobile allowance", [120.5, 80.25, 0]),
        ("Updated pension", [1200, 800, 950]),
        ("GMP", ["£1200", "£80", "-"]),
        ("Paid", ["Monthly", "Yearly", "Monthly"]),
        ("When", ["arrears", "arrears", "advance"]),
        ("Partner", ["F", "M", "F"]),
        ("Deceased?", ["N", "Y", "N"]),
        ("Currency", ["EUR", "USD", "EUR"]),
        ("Per", ["year", "week", "year"]),
        ("Mode", ["M", "Q", "A"]),
        ("Zahlweise", ["vorschüssig", "nachschüssig", "vorschüssig"]),
        ("Policy state", ["In force", "Lapsed", "In force"]),
        ("Active", ["Y", "N", "Y"]),
        ("timeing", ["a", "b", "a"]),
    ],
)
def test_a_column_that_could_bear_is_named(header, cells):
    reading = with_column(header, *cells)
    assert repr(header) in reading.said
    assert "--ignore" in reading.said
    assert reading.ledger.unread == (header,)
    for ignore in (header, header.upper(), "*", "2"):
        assert with_column(header, *cells, ignore=ignore).said == ""
        assert with_column(header, *cells, ignore=ignore).ledger.ignored == (header,)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Surname", ["Sum", "Totale", "May"]),
        ("Postcode", [10115, 80331, 20095]),
        ("Home telephone", ["020 7946 0000", "02079460001", ""]),
        ("Mobile", [7700900001, 7700900417, 7700900123]),
        ("NI number", ["QQ123456C", "QQ123457C", "QQ123458C"]),
        ("SSN", ["078-05-1120", "219-09-9999", "078-05-1121"]),
        ("Member no.", [1017, 1003, 2200]),
        ("PolNo", [1017, 1003, 2200]),
        ("CUSTOMERID", [1017, 1003, 2200]),
        ("Employer code", [7, 7, 12]),
        ("Sort code", ["20-00-00", "40-11-62", "20-00-00"]),
        ("House number", [12, 7, 104]),
        ("Bank account", [12345678, 22334455, 99887766]),
        ("Kimlik", ["00012345", "00012399", "00017000"]),
        ("No", [1, 2, 3]),
        ("#", [1, 2, 3]),
        ("index", [0, 1, 2]),
        ("x", range(100, 130)),
        ("Last updated", ["2024-01-02", "2024-03-04", "2024-03-04"]),
        ("Comments", ["", 2021, ""]),
        ("Section", ["Staff", "Works", "Staff"]),
        ("Title", ["Mr", "Mrs", "Ms"]),
        ("Currency", ["EUR", "EUR", "EUR"]),
        ("Policy state", ["In force", "In force", "In force"]),
        ("Spare", ["", "", ""]),
    ],
)
def test_a_column_that_describes_passes(header, cells):
    reading = with_column(header, *cells)
    assert (reading.said, reading.ledger.descriptive) == ("", (header,))


@pytest.mark.parametrize("suffix", ["csv", "parquet", None])
def test_a_column_that_is_empty_for_many_rows(suffix):
    table = {"age": np.full(30_000, 65.5), "Wait": np.append(np.full(29_999, np.nan), 5)}
    if suffix:
        io.write(table, f"late.{suffix}")
    assert "'Wait'" in read(f"late.{suffix}" if suffix else table, rows=4000).said


def test_one_warning_names_everything():
    reading = read(["id,amount,Annual pension,Lives,term", "A,1,2,3,360"])
    for part in ("'Annual pension' (perhaps amount, which is read from 'amount')", "'Lives'", "term=months"):
        assert part in reading.said


def test_the_ledger_is_whole_and_plain_data():
    lines = ["Name,id,Monthly pension,Defer,Salary", "a,A,1,1,1", "b,B,2,1,1", ",Subtotal,3,,", "c,C,x,1,1"]
    reading = read([*lines, "Total,,3,,"], ignore="Salary", rejects="bad.csv")
    ledger = reading.ledger
    assert ledger.read == {"id": "id", "Monthly pension": "amount"}
    assert (ledger.descriptive, ledger.unread, ledger.ignored) == (("Name",), ("Defer",), ("Salary",))
    assert ledger.rows == {"used": 2, "totals": 2, "hidden": 0, "rejected": 1}
    assert "Monthly pension as amount per month" in ledger.summary()
    assert Ledger(**json.loads(json.dumps(ledger._to_dict()))) == pickle.loads(pickle.dumps(ledger)) == ledger
    folder = Ledger("book")._with_part(ledger, "a")._with_part(ledger, "b")
    assert (folder.rows["used"], folder.unread) == (4, ("Defer",))
    assert [text[:12] for text in folder.doubts.values()] == ["in a, column"]


def test_a_column_that_is_ignored_is_not_read():
    assert "term" not in with_column("term", 10, ignore="Term").data


def test_options_that_change_nothing_are_named():
    assert "did you mean 'term'" in with_column("term", 10, ignore="trem").said
    assert "--unit names 'share'" in with_column("term", 10, units={"share": "percent"}).said
    with pytest.raises(InputError, match="--codes names 'sexx'.*did you mean 'sex'"):
        with_column("term", 10, codes={"sexx": "1:M"})


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ("H F H", {}),
        ("E K e", {}),
        ("H M H", {}),
        ("F N F", {}),
        ("M K M", {}),
        ("Hombre Mujer Hombre", {}),
        ("1 2 1", {"codes": {"sex": {1: "M", 2: "F"}}}),
        ("01 02 1.0", {"codes": {"Gender": "1:male, 2:female"}}),
        ("M V M", {"codes": {"sex": "V:F"}}),
    ],
)
def test_sexes(cells, options):
    assert with_column("gender", *cells.split(), **options).data.labels("sex").codes.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("frequency", ["Aylık", "havi", "monatlich", "Mensuel", "per month", "Month"], [12] * 6),
        ("frequency", ["M", "A", "Y", "jährlich"], [12, 1, 1, 1]),
        ("age", ["65 yaş", "65 ans", "65 Jahre", "65 years old", "-"], [65, 65, 65, 65, np.nan]),
        ("escalation", ["nil", "-", "Level", "keine"], [0] * 4),
        ("amount", ["-", "€5", "7 EUR"], [0, 5, 7]),
    ],
)
def test_words_with_one_meaning(header, cells, expected):
    reading = with_column(header, *cells)
    np.testing.assert_array_equal(reading[header], expected)
    assert reading.said == ""


def test_options_reach_a_plain_frame():
    io.write({"sex": [1, 2], "rate": [3, 4], "old": [0, 0]}, "t.csv")
    options = io.ReadOptions(codes={"sex": "1:M,2:F"}, units={"rate": "percent"}, ignore="old")
    assert io.read("t.csv", options=options).to_dict("list") == {"sex": ["M", "F"], "rate": [0.03, 0.04]}


def test_labels_in_other_languages():
    codes, names = with_column("timing", "Vorschüssig", "arrears", "à terme échu").data.labels("timing")
    assert [names[code] for code in codes] == ["advance", "arrears", "arrears"]


def test_amounts_in_two_currencies():
    assert "in EUR and USD" in with_column("amount", "€5", "$7").said


def test_codes_for_numbers_and_unknown_codes():
    assert with_column("frequency", "M", "Q", 1, codes={"frequency": "M:monthly,Q:4"})["frequency"] == [
        12,
        4,
        1,
    ]
    with pytest.raises(InputError, match="gender is '1'.*--codes"):
        with_column("gender", 1, 2)
    with pytest.raises(InputError, match="gender is 'N'"):
        with_column("gender", "M", "F", "N")


@pytest.mark.parametrize("cell", ["13/02/55", "2/13/55", "13.02.55", "13-Feb-55", "13FEB55", "Feb 13, 55"])
def test_a_year_of_two_digits_with_one_century(cell):
    assert str(with_column("dob", f'"{cell}"').data.dates("birth")[0]) == "1955-02-13"


def test_a_year_of_two_digits_with_two_centuries():
    with pytest.raises(InputError, match="'13/02/20'.*four-digit year"):
        with_column("dob", "13/02/20")


@pytest.mark.parametrize("saved", [False, True])
def test_typed_columns(saved):
    frame = pd.DataFrame(
        {
            "birth": pd.PeriodIndex(["1955-02-13", "1958-03-21"], freq="D"),
            "term": pd.to_timedelta([3652.5, 730.5], unit="D"),
            "age": pd.Categorical([60, 62]),
            "amount": np.float32([0.5, 2]),
        },
        pd.RangeIndex(10, 30, 10, name="id"),
    )
    if saved:
        frame.to_parquet("typed.parquet")
    reading = read("typed.parquet" if saved else frame)
    assert reading.data.dates("birth").astype(str).tolist() == ["1955-02-13", "1958-03-21"]
    assert (reading["term"], reading["age"], reading["amount"]) == ([10, 2], [60, 62], [0.5, 2])
    assert reading.data.text("id").to_pylist() == ["10", "20"]


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        (pa.array([2**63 + 1], pa.uint64()), str(2**63 + 1)),
        (pa.array(["12345678901234567891"]).cast(pa.decimal128(38, 10)), "12345678901234567891"),
        (pa.array(["17"]).cast(pa.decimal128(38, 10)), "17"),
        (pa.array([b"007"]), "007"),
        (pa.array([bytes(range(240, 256))], pa.uuid()), "f0f1f2f3-f4f5-f6f7-f8f9-fafbfcfdfeff"),
    ],
)
def test_typed_identifiers(ids, expected):
    pq.write_table(pa.table({"id": ids, "age": [60]}), "ids.parquet")
    assert read("ids.parquet").data.text("id").to_pylist() == [expected]


@pytest.mark.parametrize("ids", [["a", "b"], ["a", "", "bcd"], ["é", "ab"]])
def test_numpy_text(ids):
    assert read({"id": np.array(ids), "age": 60}).data.text("id").to_pylist() == ids


def test_read_keys_and_options_agree():
    keys = {
        "ignore": ["Salary"],
        "units": {"share": "%"},
        "codes": {"sex": {"1": "M"}},
        "columns": {"age": 2},
    }
    written = toml.convert(keys | {"totals": "drop"}, toml.ReadKeys).options()
    assert written.units == {"share": "percent"}
    assert toml.convert(toml.read_keys(written), toml.ReadKeys).options() == written
    both = merged(
        written, io.ReadOptions(totals="keep", units={"term": "month"}, columns={"amount": "Salary"})
    )
    assert (both.totals, both.ignore, both.units) == ("keep", (), {"share": "percent", "term": "months"})
    with pytest.raises(InputError, match="m.toml: read: the unit of a is 'procent'; did you mean 'percent'"):
        toml.convert({"units": {"a": "procent"}}, toml.ReadKeys, where="m.toml", at="read")


@pytest.mark.parametrize(
    "options",
    [
        {"hidden": "show"},
        {"ignore": 3},
        {"codes": {"a": "1"}},
        {"units": {"a": "months days"}},
        {"pattern": ""},
    ],
)
def test_bad_options(options):
    with pytest.raises(InputError, match="expected"):
        io.ReadOptions(**options)


def test_an_ignored_column_is_read_only_by_its_header():
    options = io.ReadOptions(ignore="Status")
    with open_table({"age": [60], "Status": ["Deferred"]}, options) as table:
        assert (table.headers, table.ignored_headers) == (("age",), ("Status",))
        data = table.read([Column("status", "label", required=False), Column("by", "label", header="Status")])
    assert "status" not in data
    assert data.labels("by").names == ("Deferred",)


def test_a_ledger_as_a_table():
    ledger = read(["id,Monthly pension,Name,Salary", "A,500,Ann,100"]).ledger
    frame = ledger.to_frame()
    assert frame["fate"].to_dict() == {
        "id": "read",
        "Monthly pension": "read",
        "Name": "descriptive",
        "Salary": "unread",
    }
    assert frame.loc["Monthly pension", ["as", "unit"]].tolist() == ["amount", "per month"]
    assert "<td>Salary</td>" in ledger._repr_html_()
    assert ["'Salary' is not read" in doubt for doubt in ledger.doubts.values()] == [True]
