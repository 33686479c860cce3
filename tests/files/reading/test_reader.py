"""The reader gives the same columns for every ordinary form of a table, and refuses what is ambiguous."""

import gzip
import io
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

import deplife
from deplife import DeplifeWarning, InputError
from deplife._files.grids import delimited, workbook
from deplife._files.reading.table import Column, open_table, read_columns, sheet_names
from deplife.io import ReadOptions
from tests.files import forms

COLUMNS = [
    Column("id", "text"),
    Column("born", "date", aliases=["DOB"]),
    Column("sex", "sex", aliases=["gender"]),
    Column("amount"),
    Column("status", "label"),
    Column("frequency", words={"monthly": 12}),
    Column("interest", "rate"),
    Column("term", required=False),
]
BOOK = [
    [column.name for column in COLUMNS],
    ["000123", date(1950, 2, 1), "M", 1234.5, "last", 12, 0.03, 20],
    ["000124", date(1948, 12, 31), "female", 1_424_364_088, "joint", "monthly", 0.0425, None],
    ["A-7", date(1961, 7, 4), "f", -120, "last", 1, -0.005, 7.25],
    ["9", date(1955, 5, 5), "MALE", 0.125, "last", 4, 0, None],
]
VALUES = {
    "id": ["000123", "000124", "A-7", "9"],
    "born": [row[1] for row in BOOK[1:]],
    "sex": ["male", "female", "female", "male"],
    "amount": [1234.5, 1_424_364_088, -120, 0.125],
    "status": ["last", "joint", "last", "last"],
    "frequency": [12, 12, 1, 4],
    "interest": [0.03, 0.0425, -0.005, 0],
    "term": [20, None, 7.25, None],
}
AB = [Column("a"), Column("b")]


def plain(batch, columns):
    def values(column):
        if column.kind == "text":
            return batch.text(column.name).to_pylist()
        if column.kind in ("label", "sex"):
            codes, names = batch.labels(column.name)
            return [names[code] if code >= 0 else None for code in codes]
        return [None if value != value else value for value in batch[column.name].tolist()]

    return {column.name: values(column) for column in columns if column.name in batch}


@pytest.fixture
def read(tmp_path):
    def run(content, columns=AB, /, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return plain(read_columns(path, columns, ReadOptions(**options)), columns)

    return run


@pytest.mark.parametrize("form", forms.FORMS)
def test_every_form_gives_the_same_columns(form, tmp_path):
    assert plain(read_columns(forms.save(BOOK, form, tmp_path), COLUMNS), COLUMNS) == VALUES


@pytest.mark.parametrize("form", forms.FORMS)
def test_the_layout_is_found_without_expected_headers(form, tmp_path):
    rows = [["loss", "expense", "limit"], *([1000.5 * i, 20.25 * i, 5000 * i] for i in range(1, 7))]
    frame = deplife.io.read(forms.save(rows, form, tmp_path))
    assert [name.lower() for name in frame] == rows[0]
    assert frame.to_numpy().tolist() == rows[1:]


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_tables_in_memory(make):
    data = {**VALUES, "amount": np.array(VALUES["amount"]), "interest": ["3%", "4.25 %", "-0.005", "0"]}
    data["term"] = [20.0, None, 7.25, None]
    assert plain(read_columns(make(data), COLUMNS), COLUMNS) == VALUES


def test_awkward_columns_in_memory():
    frame = pd.DataFrame(
        {
            "born": pd.to_datetime(["1950-02-01 23:30", "1948-12-31 00:00"]).tz_localize("America/Toronto"),
            "sex": pd.Categorical(["M", "F"], categories=["F", "M", "unused"]),
            "amount": pd.array([5, 6], dtype="Int32"),
            "status": ["last", "joint"],
            "frequency": [12, "Monthly"],
            "interest": np.array([0.5, 9, 0.25, 9], np.float32)[::2],
        },
        index=pd.Index([2**60 + 1, 7], name="id"),
    )
    got = plain(read_columns(frame, COLUMNS), COLUMNS)
    assert got["id"] == [str(2**60 + 1), "7"]
    assert got["born"] == VALUES["born"][:2]
    assert (got["sex"], got["frequency"], got["interest"]) == (["male", "female"], [12, 12], [0.5, 0.25])
    assert plain(read_columns({"a": [1, 2], "b": 3}, AB), AB) == {"a": [1, 2], "b": [3, 3]}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"a": [1, 2], "b": [1]}, "'b' has 1 values but column 'a' has 2"),
        ({"a": np.ones((2, 2)), "b": [1, 2]}, r"shape \(2, 2\)"),
        ({"a": [], "b": []}, "no rows"),
        ({"a": [np.inf], "b": [1]}, "row 1: a is 'inf'; expected a finite number"),
        ([1, 2], "is a list; expected a path"),
    ],
)
def test_bad_tables_in_memory(table, message):
    with pytest.raises(InputError, match=message):
        read_columns(table, AB)


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(forms.xlsx(BOOK))))
    assert plain(read_columns("-", COLUMNS), COLUMNS) == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1.234;5\n", r"row 2, column 'a': '1.234' could be 1.234 or 1234.*--decimal"),
        ('a,b\n7,1\n"1,234",5\n', r"row 3, column 'a': '1,234' could be 1.234 or 1234.*--decimal"),
        ("a;b\n1,5;1\n2,5;1\n3.5;1\n", "row 4: a is '3.5'; expected a number with a decimal comma"),
        ("a,b\n1,2\n1,234,5\n3,4\n", "row 3: it has 3 cells, and the header has 2"),
        ("a,b\n1,2\n3,4\n5", "row 4: .*cut short"),
        ('a,b\n1,2\n"3,4\n5,6\n', "quote that is never closed"),
        ("a,b\n1,#N/A\n", "row 2: b is '#N/A'"),
        ("a,b\n1,\n", "row 2: b is empty; expected a number"),
        ("a,b\n1,1e999\n", "expected a finite number"),
        ("a,B,B \n1,2,3\n", r"both 'B' \(column 2\) and 'B' \(column 3\).*--column b=2"),
        ("a,c\n1,2\n", "no column 'b'; its headers are 'a', 'c'.*--column"),
        ("a,b\n", "no rows"),
        ("a,b", "no rows"),
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        ('[{"a": 1}]', "is JSON"),
        ("<html><table>", "is XML or HTML"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01", "not a text file"),
        (b"PAR1\x15\x04 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "cannot be read as a workbook"),
        (b"\xd0\xcf\x11\xe0 and no more", "cannot be read as a workbook"),
        (gzip.compress(b"a,b\n" + b"1,2\n" * 99, mtime=0)[:-9], "gzip"),
        ("a,b,c\n1,2,Иванов\n3,4,Петрова\n".encode("cp1251"), "give --encoding"),
        ("a,b,c\n1,2,é\n3,4,ü\n".encode() + b"5,6,\xe9\n", "not valid utf-8 near"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "a"),
    [
        ("a;b\n1.234;5\n", {"decimal": "comma"}, [1234]),
        ("a;b\n1.234;5\n", {"decimal": "."}, [1.234]),
        ("a;b\n1.234;5,5\n", {}, [1234]),
        ("a,b\n1.234,5\n", {}, [1.234]),
        ("a,b\n1.234,5\n1.234.567,1\n", {}, [1234, 1234567]),
        ("a;b\n1,5;2.5\n", {}, [1.5]),
        ("a:b\n1:2\n", {"separator": ":"}, [1]),
        ("  a    b\n  1.5  2\n 10.5  3\n", {}, [1.5, 10.5]),
        ("x,y,b\n1,2,3\n", {"columns": {"a": "Y"}}, [2]),
        ("a,a,b\n1,2,3\n", {"columns": {"a": "2"}}, [2]),
        ("a,b\n1,2\n", {"columns": {"a": "b", "b": "a"}}, [2]),
        ("A (EUR),b\n1,2\n", {}, [1]),
        ('a,b,c\n1,2,"two\nlines"\n3,4,5\'11"\n', {}, [1, 3]),
        ('a, b, c\n1, 2, "x, y"\n', {}, [1]),
        ("a,b\n1,2\n\x1a", {}, [1]),
        ("a,b\n(years),EUR\n1,2\n", {}, [1]),
        ("a|b\n---|---\n1|2\n\n(1 row affected)\n", {}, [1]),
        ("a,b,c\n1,2,Иванов\n".encode("cp1251"), {"encoding": "cp1251"}, [1]),
    ],
)
def test_what_settles_a_doubt(read, content, options, a):
    assert read(content, **options)["a"] == a


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("loss\n1,5\n22,25\n3\n", {"loss": [1.5, 22.25, 3]}),
        ("Large losses\n\nloss amount\n1 234,5\n22 000\n", {"loss amount": [1234.5, 22000]}),
        ("1.5,2.5\n3.5,4.5\n", {"column 1": [1.5, 3.5], "column 2": [2.5, 4.5]}),
        ("0,1\n0.5,0.25\n", {"0": [0.5], "1": [0.25]}),
        (
            "Paid\n,Months\nYear,12,24,36\n2020,5,6,7\n2021,8,9,1\n",
            {"Year": [2020, 2021], "12": [5, 8], "24": [6, 9], "36": [7, 1]},
        ),
        ("line,x\nMotor,1\nTotal,2\nTotal,3\n", {"line": ["Motor", "Total", "Total"], "x": [1, 2, 3]}),
        ('id,x\n="007",1\n008,2\n', {"id": ["007", "008"], "x": [1, 2]}),
    ],
)
def test_layouts(tmp_path, content, expected):
    (tmp_path / "data.csv").write_text(content)
    assert deplife.io.read(tmp_path / "data.csv").to_dict("list") == expected


def test_dates_in_doubt(read):
    columns = [Column("a", "date"), Column("b", "date")]
    with pytest.raises(InputError, match="row 2, column 'a': '01/02/2024'.*--date-order"):
        read("a,b\n01/02/2024,03/04/2024\n", columns)
    assert read("a,b\n01/02/2024,03/04/2024\n", columns, date_order="mdy")["a"] == [date(2024, 1, 2)]
    assert read("a,b\n01/02/2024,13/04/2024\n", columns)["a"] == [date(2024, 2, 1)]
    with pytest.raises(InputError, match="row 2: a is '15/01/55'; expected a date with a four-digit year"):
        read("a,b\n15/01/55,2024-01-01\n", columns)


def test_rates(read):
    columns = [Column("a", "rate")]
    with pytest.raises(InputError, match="a is '3'; expected a rate such as 0.03 or 3%"):
        read("a,b\n3,1\n", columns)
    assert read("a,b\n150%,1\n", columns)["a"] == [1.5]
    assert read("a (%),b\n0.5,1\n3,1\n4%,1\n", columns)["a"] == [0.005, 0.03, 0.04]
    with pytest.warns(DeplifeWarning, match="taken as per cent like its header"):
        assert read("a (%),b\n0.5,1\n", columns)["a"] == [0.005]


def test_spellings_of_one_label_are_one(read):
    content = "a,b\nKözúti,1\nKÖZÚTI.,1\nKo\u0308zu\u0301ti,1\n2012,1\n2.012000e+03,1\n2012.0,1\n2012.10,1\n"
    assert read(content, [Column("a", "label")])["a"] == [*["Közúti"] * 3, *["2012"] * 3, "2012.10"]


def test_flags(read):
    columns = [Column("a", "flag")]
    assert read("a;b\n1;1\n0,0;1\nYes;1\nFALSE;1\nigen;1\nHayır;1\n", columns)["a"] == [1, 0, 1, 0, 1, 0]
    for cell in ("2", "-1", "10", "0.1", "maybe"):
        with pytest.raises(InputError, match="expected 1 or 0"):
            read(f"a,b\n{cell},1\n", columns)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Sarıdaş", "cp1254"),
        ("Karataş", "cp1254"),
        ("Szőke Győző", "cp1250"),
        ("Dvořák", "cp1250"),
        ("João", "cp1252"),
    ],
)
def test_a_guessed_code_page_is_reported(read, name, encoding):
    content, columns = f"a,b\n{name},1\n".encode(encoding), [Column("a", "text")]
    with pytest.warns(DeplifeWarning, match=f"read as {encoding}.*--encoding"):
        assert read(content, columns)["a"] == [name]
    assert read(content, columns, encoding=encoding)["a"] == [name]


def test_letters_that_all_code_pages_share_need_no_warning(read):
    assert read("a,b\nMüller,€5\n".encode("cp1252"), [Column("a", "text"), Column("b")]) == {
        "a": ["Müller"],
        "b": [5],
    }


@pytest.mark.parametrize("header", ["deferal", "Deferral (months)", "deferral_months"])
def test_a_near_miss_of_an_optional_column_warns(read, header):
    with pytest.warns(DeplifeWarning, match="is not read. If it is deferral"):
        read(f"a,{header}\n1,2\n", [Column("a"), Column("deferral", required=False)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"aa": "a"}}, "--column names 'aa'.*did you mean 'a'"),
        ({"columns": {"a": "z"}}, "no column 'z' to read as a"),
        ({"encoding": "base64"}, "encoding is 'base64'"),
        ({"separator": "ab"}, "separator is 'ab'"),
        ({"decimal": ";"}, "decimal is ';'"),
        ({"date_order": "ydm"}, "date order is 'ydm'"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read("a,b\n1,2\n", **options)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(("encoding", "newline"), [("cp1252", "\r\n"), ("utf-16", "\n"), ("utf-8", "\r")])
def test_the_last_row_can_decide_for_the_first(tmp_path, threads, encoding, newline):
    deplife.set_threads(threads)
    n = 12_000
    notes = ("", '"a;b"', '"two\nlines ""quoted"""', "6'1\"")
    rows = [f"{i};1.{i % 1000:03};01/02/2024;{notes[i % 4]}" for i in range(n)]
    text = newline.join(["a;b;c;note", *rows, f"{n}.5;2,5;01/13/2024;é", "Total;9;;", ""])
    path = tmp_path / "long.csv"
    path.write_bytes(text.encode(encoding))
    columns, seen = [*AB, Column("c", "date")], []
    with open_table(path) as table:
        batches = list(table.batches(columns, rows=100, progress=lambda *done: seen.append(done)))
    assert len(batches) > 3
    assert_array_equal(np.concatenate([batch.rows for batch in batches]), np.arange(2, n + 3))
    assert_array_equal(np.concatenate([batch["a"] for batch in batches]), [*range(n), n + 0.5])
    assert_array_equal(
        np.concatenate([batch["b"] for batch in batches]), [*(1000 + np.arange(n) % 1000), 2.5]
    )
    assert batches[0].dates("c")[0] == np.datetime64("2024-01-02")
    assert seen[-1] == (n + 1, n + 1)


def test_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "lines.xlsx"
    book.active.append(["Read me first"])
    for name, rows in {"Motor": "ab", "Fire": "ab", "Rates": "xy", "Old": "ab"}.items():
        sheet = book.create_sheet(name)
        for row in (list(rows), [len(name), 1], [0, 0]):
            sheet.append(row)
    book["Old"].sheet_state = "hidden"
    book.save(path)
    assert sheet_names(path) == ("Motor", "Fire", "Rates")
    with pytest.raises(InputError, match="several sheets: 'Motor', 'Fire'; choose one with --sheet"):
        read_columns(path, AB)
    assert [read_columns(path, AB, ReadOptions(sheet=s))["a"][0] for s in ("fire", 2, "Old")] == [4, 5, 3]
    assert len(read_columns(path, [Column("x"), Column("y")])) == 2
    with pytest.raises(InputError, match="no sheet 'Marine'"):
        read_columns(path, AB, ReadOptions(sheet="Marine"))


def test_failed_formulas_are_not_empty_cells(tmp_path):
    columns = [Column("a"), Column("b", blank=True)]
    with xlsxwriter.Workbook(tmp_path / "errors.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("C3", ["a", "b"])
        sheet.write_column("C4", [1, 2])
        sheet.write_formula("D4", "=1+1", value=2)
        sheet.write_formula("D5", "=1/0", value="#DIV/0!")
    with pytest.raises(InputError, match="errors.xlsx, row 5: b is '#DIV/0!'"):
        read_columns(tmp_path / "errors.xlsx", columns)
    (tmp_path / "stale.xlsx").write_bytes(forms.xlsx([["a", "b"], [1, 1], [2, "=A3*2"]]))
    with pytest.raises(InputError, match=r"row 3: b is '=A3\*2'"):
        read_columns(tmp_path / "stale.xlsx", columns)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (
            'office:value-type="string" office:string-value="" xmlns:c="urn:c" c:value-type="error"',
            "row 3: b is '#N/A'",
        ),
        ('office:value-type="string" table:number-columns-repeated="20000000"', "spans 60,000,003 cells"),
    ],
)
def test_ods_sheets_are_surveyed_too(read, cell, message):
    sink = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(forms.ods([["a", "b"], [1, 2], [3, "#N/A"]]))) as old,
        zipfile.ZipFile(sink, "w") as new,
    ):
        for name in old.namelist():
            before = b'office:value-type="string"><text:p>#N/A'
            new.writestr(name, old.read(name).replace(before, f"{cell}><text:p>#N/A".encode()))
    with pytest.raises(InputError, match=message):
        read(sink.getvalue(), [Column("a"), Column("b", blank=True)])


def test_a_label_merged_down_belongs_to_each_row(tmp_path):
    frame = pd.DataFrame({"line": ["motor", "motor", "fire"], "year": [1, 2, 1], "paid": [5, 6, 7]})
    frame.set_index(["line", "year"]).to_excel(tmp_path / "merged.xlsx")
    assert deplife.io.read(tmp_path / "merged.xlsx").to_dict("list") == frame.to_dict("list")


def test_limits(read, monkeypatch, tmp_path):
    with pytest.raises(InputError, match="a line of over"):
        read(b"a,b\n1," + b"2" * (3 * delimited.MAX_LINE_BYTES))
    with pytest.raises(InputError, match="20,001 columns; the limit"):
        read("a,b" + ",c" * 19_999 + "\n1,2\n")
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "a", 1
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(InputError, match="spans 16,384,000,000 cells"):
        read_columns(tmp_path / "sparse.xlsx", AB)
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("data.csv", "a,b\n1,2\n")
    with pytest.raises(InputError, match="unpack it first"):
        read_columns(tmp_path / "other.zip", AB)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to"):
        read(forms.xlsx(BOOK))


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_columns(tmp_path / "absent.csv", AB)
    with pytest.raises(InputError, match="is a folder"):
        read_columns(tmp_path, AB)
