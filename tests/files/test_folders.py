"""A folder's data is exactly its current Parquet files."""

import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from deplife import InputError, io
from deplife._files.folders import constants, list_folder
from deplife._files.reading.table import Column, open_table

pytestmark = pytest.mark.usefixtures("scratch")

BOOK = Path("book")


def part(*names):
    for name in names:
        (BOOK / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table({"amount": [1.0]}), BOOK / name)


def listed(**options):
    names, ledger = list_folder(BOOK, io.ReadOptions(**options))
    return [name.as_posix() for name in names], " ".join(ledger.doubts.values())


def test_data_is_known_by_its_content():
    names = ["000001_0", "_p=1/a.parquet", "a.PARQUET", "b.parq", "c.parquet.gzip", "part-r-1.c000"]
    part(*names, ".a.tmp", "_metadata", "_common_metadata")
    for name, text in {"_SUCCESS": "", "README.txt": "x", ".a.crc": "x", "job.log": "x"}.items():
        (BOOK / name).write_text(text)
    assert listed() == (names, "")


@pytest.mark.parametrize(
    "name", ["late.csv", "more.xlsx", "a.parquet.bak", "_late.parquet", "_temporary/0/b.parquet"]
)
def test_what_could_be_data_is_named(name):
    part("a.parquet", name)
    if "parquet" not in name:
        (BOOK / name).write_text("amount\n1\n")
    names, doubt = listed()
    assert (names, name in doubt, "--pattern" in doubt) == (["a.parquet"], True, True)
    assert listed(pattern="a.parquet") == (["a.parquet"], "")


@pytest.mark.parametrize("name", ["a (1).parquet", "a - Copy.parquet", "a_old.parquet", "backup/a.parquet"])
def test_what_could_be_a_copy_is_named(name):
    part("a.parquet", name)
    assert f"like a copy: {name}" in listed()[1]
    assert listed(pattern="*")[1] == ""


def test_a_pattern_picks_files():
    part("2023/a.parquet", "2024/a.parquet", "2024/b.parquet")
    assert listed(pattern="2024/*")[0] == ["2024/a.parquet", "2024/b.parquet"]
    assert listed(pattern="b*")[0] == ["2024/b.parquet"]
    with pytest.raises(InputError, match="no .parquet files that match 'c"):
        listed(pattern="c*")


def test_links_are_followed_once():
    part("z/a.parquet", "../elsewhere/b.parquet")
    (BOOK / "south").symlink_to("../elsewhere")
    assert listed() == (["south/b.parquet", "z/a.parquet"], "")
    (BOOK / "latest").symlink_to("z")
    (BOOK / "z/up").symlink_to("..")
    names, doubt = listed()
    assert (names, "latest (a link to z)" in doubt) == (["south/b.parquet", "z/a.parquet"], True)
    (BOOK / "gone").symlink_to("nowhere")
    with pytest.raises(InputError, match="gone cannot be read .a broken link"):
        listed()


def test_columns_in_folder_names():
    name = Path("age=65/scheme=a%20b/term=__HIVE_DEFAULT_PARTITION__/a.parquet")
    part(name)
    columns = [Column("amount"), Column("age"), Column("scheme", "label"), Column("term", blank=True)]
    with open_table(BOOK / name, constants=constants(name)) as table:
        data = table.read(columns)
    assert (data["age"][0], data.labels("scheme").names, str(data["term"][0])) == (65, ("a b",), "nan")


@pytest.mark.parametrize(
    "marker", ["metadata/v1.metadata.json", ".hoodie/hoodie.properties", "inner/_delta_log/0.json"]
)
def test_tables_that_keep_old_files_are_refused(marker):
    part("data/a.parquet", marker)
    with pytest.raises(InputError, match="Iceberg|Hudi|Delta"):
        listed()


def amounts():
    return sorted(x for name in listed()[0] for x in pq.read_table(BOOK / name)["amount"].to_pylist())


def test_delta_lake(monkeypatch):
    deltalake = pytest.importorskip("deltalake")
    rows = pa.table({"scheme": ["a b", "c%"], "amount": [1.0, 2.0]})
    deltalake.write_deltalake(BOOK, rows, partition_by="scheme")
    part("uncommitted.parquet")
    assert amounts() == [1, 2]
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "deltalake", None)
        assert amounts() == [1, 2]
    deltalake.DeltaTable(BOOK).update(predicate="amount = 2", new_values={"amount": 5.0})
    deltalake.DeltaTable(BOOK).create_checkpoint()
    assert (amounts(), listed()[1]) == ([1, 5], "")
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "deltalake", None)
        with pytest.raises(InputError, match=r"\[delta\] extra"):
            listed()
    (BOOK / listed()[0][0]).unlink()
    with pytest.raises(InputError, match="the Delta log lists"):
        listed()
