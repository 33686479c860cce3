"""Output is whole or absent, and a user's text stays text."""

import csv
import datetime
import json
import os
import signal
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

import deplife
from deplife import InputError
from deplife._files import inputs
from deplife._files.reading.table import Column, read_columns
from deplife._files.writing import formats
from deplife._files.writing.atomic import write_text
from deplife._files.writing.writers import table_writer

SUFFIXES = list(formats.FORMATS)
TEXTS = [
    "=1+1",
    "+A1",
    "-2+3",
    "@SUM(A1)",
    "<script>",
    "<r><t>x</t></r>",
    "000123",
    'a,"b"\nc',
    "Sarıdaş",
    "{=1}",
]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and links")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_values_and_text_come_back(tmp_path, suffix):
    path, values = tmp_path / f"out{suffix}", np.array([np.nan, 1e-300, -0.1, 2e15 + 2, 0.5, 1, 2, 3, 4, 5])
    with table_writer(path) as out:
        out.write({"id": TEXTS[:4], "value": values[:4]})
        out.write(pd.DataFrame({"id": TEXTS[4:7], "value": values[4:7]}))
        out.write(pl.DataFrame({"id": TEXTS[7:], "value": values[7:]}))
    source = pd.DataFrame(json.loads(path.read_bytes())) if suffix == ".json" else path
    data = read_columns(source, [Column("id", "text"), Column("value", blank=True)])
    assert data.text("id").to_pylist() == TEXTS
    np.testing.assert_array_equal(data["value"], values)


def test_csv_keeps_every_bit_and_no_formula(tmp_path):
    values = np.random.default_rng(1).lognormal(0, 9, 5)
    deplife.io.write({"=h": ["=1+1", "\t=1", "-5", "@x", "a-b"], "v": values}, tmp_path / "out.csv")
    texts, figures = zip(*csv.reader((tmp_path / "out.csv").read_text().splitlines()), strict=True)
    assert texts == ("'=h", "'=1+1", "'\t=1", "-5", "'@x", "a-b")
    assert list(map(float, figures[1:])) == list(values)


def test_xlsx_holds_no_formula(tmp_path):
    days = [datetime.date(2024, 1, 31)] * len(TEXTS)
    deplife.io.write({"=id": TEXTS, "day": days, "v": np.full(len(TEXTS), np.inf)}, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [(text, "s") for text in ["=id", *TEXTS]]
    assert (sheet["B2"].value.date(), sheet["C2"].value) == (days[0], "inf")


def test_a_reused_array_is_written_as_it_was(tmp_path):
    values = np.zeros(50_000)
    with table_writer(tmp_path / "out.parquet") as out:
        for i in range(5):
            values[:] = i
            out.write({"v": values})
    np.testing.assert_array_equal(pq.read_table(tmp_path / "out.parquet")["v"], np.repeat(range(5), 50_000))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_interruption_leaves_the_earlier_file(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), table_writer(path) as out:
        out.write({"v": np.arange(1000.0)})
        raise KeyboardInterrupt
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


@posix
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_write_error_leaves_the_earlier_file(tmp_path, suffix):
    import resource

    path = tmp_path / f"out{suffix}"
    deplife.io.write({"v": [1.5]}, path)
    earlier, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            deplife.io.write({"v": np.random.default_rng(1).random(20_000)}, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == earlier
    assert list(tmp_path.iterdir()) == [path]


@posix
def test_a_kill_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    program = f"""
import os, numpy
from deplife._files.writing.writers import table_writer
with table_writer({str(path)!r}) as out:
    out.write(dict(v=numpy.arange(1e5)))
    out.wait()
    os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == -signal.SIGKILL
    assert path.read_text() == "earlier"


@posix
def test_links_and_permissions_are_kept(tmp_path):
    real, link = tmp_path / "real.txt", tmp_path / "link.txt"
    real.write_text("earlier")
    real.chmod(0o600)
    link.symlink_to(real)
    write_text(link, "later")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "later", 0o600)


def test_an_input_is_not_overwritten_even_if_opened_second(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text("a\n1\n")
    with inputs.recording(), pytest.raises(InputError, match="never overwritten"), table_writer(path) as out:
        out.write({"b": read_columns(tmp_path / "." / "book.csv", [Column("a")])["a"]})
    assert path.read_text() == "a\n1\n"


@pytest.mark.parametrize(
    ("name", "message"),
    [("out.xls", "end its name with"), ("absent/out.csv", "no folder"), ("out.xlsx", "at most 2 rows")],
)
def test_what_cannot_be_written(tmp_path, monkeypatch, name, message):
    monkeypatch.setattr(formats, "MAX_XLSX_ROWS", 2)
    with pytest.raises(InputError, match=message):
        deplife.io.write({"v": [1, 2, 3]}, tmp_path / name)
    assert list(tmp_path.iterdir()) == []
