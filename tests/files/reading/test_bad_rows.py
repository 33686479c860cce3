"""Bad rows are reported together, or set aside so that none is lost."""

import csv

import pytest

from deplife import DeplifeWarning, InputError
from deplife._files import inputs
from deplife._files.reading.table import Column, open_table, read_columns
from deplife.io import ReadOptions
from tests.files import forms

COLUMNS = [Column("id", "text"), Column("age"), Column("sex", "sex")]


def book(n):
    """Every tenth age is a word, and every seventh too great."""
    ages = ["old" if i % 10 == 0 else 200 if i % 7 == 0 else 60 for i in range(1, n + 1)]
    return [["id", "age", "sex", "note"], *([f"P{i}", age, "M", f"={i}"] for i, age in enumerate(ages, 1))]


def valued(path, **options):
    ids = []
    with open_table(path, ReadOptions(**options), expect=COLUMNS) as table:
        for batch in table.batches(COLUMNS, rows=1000):
            batch.reject(batch["age"] > 130, "age", "an age up to 130")
            ids += batch.kept().text("id").to_pylist()
    return ids, table


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_one_error_lists_the_first_twenty_and_counts_all(tmp_path):
    with pytest.raises(InputError) as caught:
        valued(forms.save(book(14_000), "title", tmp_path))
    heading, *lines, more, hint = str(caught.value).splitlines()
    assert heading.endswith("has 3,200 bad rows in 14,000:")
    assert lines[:2] == [
        "  row 11: age is '200'; expected an age up to 130",
        "  row 14: age is 'old'; expected a number",
    ]
    assert (len(lines), more) == (20, "  and 3,180 more rows")
    assert "--skip-bad-rows" in hint


@pytest.mark.parametrize(("form", "n", "first"), [("clean", 14_000, 8), ("parquet", 1400, 7), ("xls", 70, 8)])
def test_rows_in_are_rows_kept_and_rows_rejected(tmp_path, form, n, first):
    rejects = tmp_path / "rejects.csv"
    with pytest.warns(DeplifeWarning, match="rows set aside in .*rejects.csv"):
        ids, table = valued(forms.save(book(n), form, tmp_path), rejects=rejects)
    rejected = rows_of(rejects)
    assert (table.rows_read, table.rows_rejected) == (n, len(rejected))
    assert sorted(ids + [row["id"] for row in rejected]) == sorted(row[0] for row in book(n)[1:])
    assert rejected[0] == {
        "id": "P7",
        "age": "200",
        "sex": "M",
        "note": "'=7",
        "rejected_row": str(first),
        "rejected_because": "age: expected an age up to 130",
    }


def test_a_row_with_too_many_cells_is_kept_whole(tmp_path):
    (tmp_path / "book.csv").write_text("id,age,sex\nP1,60,M\nP2,60,5,F\n")
    with pytest.warns(DeplifeWarning):
        valued(tmp_path / "book.csv", rejects=tmp_path / "rejects.csv")
    assert rows_of(tmp_path / "rejects.csv")[0]["sex"] == "5,F"


def test_a_mended_rejects_file_is_not_misread(tmp_path):
    rejects = tmp_path / "rejects.csv"
    (tmp_path / "book.csv").write_text("id;age;sex\nP1;60,5;M\nP2;1.234;X\n")
    with pytest.warns(DeplifeWarning):
        read_columns(tmp_path / "book.csv", COLUMNS, ReadOptions(rejects=rejects))
    rejects.write_text(rejects.read_text().replace("X", "F"))
    with pytest.raises(InputError, match="give --decimal"):
        read_columns(rejects, COLUMNS)


def test_a_file_with_no_good_row_is_an_error_even_so(tmp_path):
    (tmp_path / "book.csv").write_text("id,age,sex\nP1,x,M\n")
    with pytest.raises(InputError, match="row 2: age is 'x'"):
        valued(tmp_path / "book.csv", rejects=tmp_path / "rejects.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["book.csv"]


def test_an_earlier_rejects_file_is_emptied(tmp_path):
    rejects = tmp_path / "rejects.csv"
    valued(forms.save(book(6), "clean", tmp_path), rejects=rejects)
    assert not rejects.exists()
    rejects.write_text("id\nP1\n")
    valued(tmp_path / "data.csv", rejects=rejects)
    assert rows_of(rejects) == []


def test_each_input_of_a_run_gets_its_own_rejects_file(tmp_path):
    with inputs.recording(), pytest.warns(DeplifeWarning):
        for n in (7, 10, 6):
            valued(forms.save(book(n), "clean", tmp_path, f"book{n}"), rejects=tmp_path / "rejects.csv")
    assert [len(rows_of(tmp_path / name)) for name in ("rejects.csv", "rejects-2.csv")] == [1, 2]


def test_the_input_is_never_the_rejects_file(tmp_path):
    path = forms.save(book(10), "clean", tmp_path)
    with pytest.raises(InputError, match="never overwritten"):
        read_columns(path, COLUMNS, ReadOptions(rejects=path))


def test_bad_rows_explain_a_model_s_complaint(tmp_path):
    with (
        pytest.raises(InputError, match="age is 'old'"),
        open_table(forms.save(book(10), "clean", tmp_path)) as table,
    ):
        table.read(COLUMNS)
        raise InputError("policy 10 is missing")


def test_a_rare_fault_is_shown_after_the_first_twenty(tmp_path):
    (tmp_path / "book.csv").write_text("id,age,sex\n" + "P,old,M\n" * 30_000 + "Q,60,X\n" * 2 + "R,60,M\n")
    with pytest.raises(InputError) as caught:
        valued(tmp_path / "book.csv")
    *_, rare, more, _ = str(caught.value).splitlines()
    assert rare.startswith("  row 30002: sex is 'X'")
    assert more == "  and 29,981 more rows"
