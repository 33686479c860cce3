"""The reader and the writers against bare pyarrow, on a book of a million policies."""

import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq
import pytest

import deplife
from benchmarks.measure import best_times, process_memory
from deplife._base.quantities import AGE, INCOME
from deplife._base.runtime import default_threads
from deplife._files.reading.table import Column, open_table

ROWS = 1_000_000
KINDS = {
    "id": "text",
    "age_x": "number",
    "sex_x": "sex",
    "age_y": "number",
    "sex_y": "sex",
    "amount": "number",
}
KINDS |= {"status": "label", "frequency": "number", "timing": "label"}
QUANTITIES = {"age_x": AGE, "age_y": AGE, "amount": INCOME}
COLUMNS = [Column(name, kind, quantity=QUANTITIES.get(name)) for name, kind in KINDS.items()]


@pytest.fixture(scope="module")
def book():
    rng = np.random.default_rng(1)

    def words(*choices):
        return pa.array(choices).take(rng.integers(len(choices), size=ROWS))

    return pa.table(
        {
            "id": pc.utf8_lpad(pa.array(np.arange(ROWS)).cast(pa.string()), 8, "0"),
            "age_x": rng.uniform(55, 90, ROWS).round(4),
            "sex_x": words("M", "F"),
            "age_y": rng.uniform(55, 90, ROWS).round(4),
            "sex_y": words("M", "F"),
            "amount": rng.uniform(1000, 90_000, ROWS).round(2),
            "status": words("last", "joint", "reversionary"),
            "frequency": words(1, 4, 12),
            "timing": words("advance", "arrears"),
        }
    )


@pytest.fixture(scope="module")
def files(book, tmp_path_factory):
    folder = tmp_path_factory.mktemp("books")
    deplife.io.write(book, folder / "clean.csv")
    pq.write_table(book, folder / "book.parquet")
    continental = (folder / "clean.csv").read_bytes().translate(bytes.maketrans(b",.", b";,"))
    (folder / "commas.csv").write_bytes(continental)
    lines = pa.array([continental], pa.large_string())
    grouped = pc.replace_substring_regex(lines, r"([MF];\d\d?)(\d{3}[,;])", r"\1.\2")[0].as_py()
    (folder / "grouped.csv").write_bytes(("Yıl sonu\n" + grouped + "Toplam;;;;;1\n").encode("cp1254"))
    return folder


def total(path):
    with open_table(path, expect=COLUMNS, others="queried") as table:
        return sum(batch["amount"].sum() for batch in table.batches(COLUMNS))


def bare_total(path, threads):
    pa.set_cpu_count(threads)  # its default follows OMP_NUM_THREADS
    options = arrow_csv.ConvertOptions(column_types={"id": pa.string()})
    table = arrow_csv.read_csv(path, arrow_csv.ReadOptions(use_threads=threads > 1), convert_options=options)
    return pc.sum(table["amount"]).as_py()


def same(ours, theirs):
    assert ours == pytest.approx(theirs, rel=1e-12)


@pytest.mark.parametrize("threads", sorted({1, default_threads()}))
@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("clean", "clean CSV"),
        ("commas", "CSV with ; and 1234,5"),
        ("grouped", "Turkish CSV with a title and 1.234,5"),
    ],
)
def test_read_csv(race, files, threads, name, title):
    deplife.set_threads(threads)
    race(
        f"read {title}, 1M rows, {threads} thread{'s' * (threads > 1)}",
        lambda: total(files / f"{name}.csv"),
        {"pyarrow on the clean file": lambda: bare_total(files / "clean.csv", threads)},
        check=same,
    )


def test_read_parquet(race, files):
    path = files / "book.parquet"
    peer = {"pyarrow": lambda: pc.sum(pq.read_table(path, use_threads=False)["amount"]).as_py()}
    race("read Parquet, 1M rows", lambda: total(path), peer, check=same)


@pytest.mark.parametrize(("suffix", "peer"), [("csv", arrow_csv.write_csv), ("parquet", pq.write_table)])
def test_write(race, book, tmp_path, suffix, peer):
    values = book.select(["id"]).append_column("value", pc.sqrt(book["amount"]))
    ours, theirs = tmp_path / f"ours.{suffix}", tmp_path / f"theirs.{suffix}"

    def check(*_):
        assert deplife.io.read(ours).equals(deplife.io.read(theirs))

    peers = {"pyarrow, without fsync": lambda: peer(values, theirs)}
    race(f"write {suffix}, 1M rows", lambda: deplife.io.write(values, ours), peers, check=check)


@pytest.mark.parametrize("millions", [1, 5])
def test_memory_is_bounded(figure, files, tmp_path, millions):
    header, _, body = (files / "commas.csv").read_bytes().partition(b"\n")
    path = tmp_path / "long.csv"
    with path.open("wb") as stream:
        stream.writelines([header + b"\n", *[body] * millions])
    code = f"""
from math import inf
from deplife._base.quantities import Quantity
from deplife._files.reading.table import Column, open_table
with open_table({str(path)!r}) as table:
    assert sum(map(len, table.batches({COLUMNS!r}))) == {millions * ROWS}
"""
    figure(f"peak memory, reading {millions}M rows with ; and 1234,5", process_memory(code), " MB")


def test_commands_start_quickly(figure, tmp_path):
    def started(*words):
        return lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True, cwd=tmp_path)

    deplife.datasets.write("value", tmp_path)
    commands = ["--help", "value --example", "value book.csv --basis basis.toml --out values.csv"]
    runs = [started("-m", "deplife", *command.split()) for command in commands]
    (numpy, *times), _ = best_times([started("-c", "import numpy"), *runs])
    figure("`deplife --help`, over the time to import NumPy", times[0] / numpy, "×")
    for command, seconds in zip(commands[1:], times[1:], strict=True):
        figure(f"`deplife {command}`, 500 policies, from start to exit", seconds, " s")
