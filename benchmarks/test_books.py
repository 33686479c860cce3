"""A scheme's book from file to file, and its year end, against the plain valuation of the same book."""

import time
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from benchmarks import inforce_baseline
from benchmarks.measure import best_times, process_memory
from deplife import datasets, life

ROWS = 200_000
PART = 500_000


@pytest.fixture(scope="module")
def basis():
    return inforce_baseline.basis()


def write_book(path, rows, groups):
    """The baseline's book with ids, a group and a rating for each row, in row groups of `PART`."""
    rng, writer = np.random.default_rng(1), None
    for start in range(0, rows, PART):
        part = pa.table(
            inforce_baseline.book(PART, seed=start)
            | {
                "id": pa.array(np.arange(start, start + PART)).cast(pa.string()),
                "section": pa.array([f"S{k}" for k in range(groups)]).take(rng.integers(groups, size=PART)),
                "multiplier_x": rng.uniform(0.7, 1.5, PART),
            }
        )
        writer = writer or pq.ParquetWriter(path, part.schema)
        writer.write_table(part)
    writer.close()


@pytest.mark.parametrize(
    ("rows", "groups", "cash_flows"), [(10_000_000, 20, "monthly"), (1_000_000, 10_000, "yearly")]
)
def test_memory(rows, groups, cash_flows, basis, figure, tmp_path):
    write_book(tmp_path / "book.parquet", rows, groups)
    life.write_basis(basis, tmp_path / "basis.toml")
    book, saved, out = (str(tmp_path / name) for name in ("book.parquet", "basis.toml", "values.parquet"))
    code = (
        "from deplife import life\n"
        f"found = life.value_book({book!r}, {saved!r}, out={out!r},"
        f" by='section', cash_flows='{cash_flows}')\n"
        f"assert found.policies == {rows} and len(found.{cash_flows}_cash_flows) > len(found.groups)"
    )
    title = f"{rows:,} rated members, Parquet to Parquet, {groups:,} groups, {cash_flows} flows: peak memory"
    figure(title, process_memory(code), " MB")


def test_reading_and_writing(basis, figure, tmp_path):
    write_book(tmp_path / "book.parquet", 2 * PART, 20)
    table = pq.read_table(tmp_path / "book.parquet", read_dictionary=["sex_x", "sex_y", "section"])
    value = partial(life.value_book, basis=basis, by="section", cash_flows="monthly")
    seconds, totals = [], []
    for source, out in ((table, None), (tmp_path / "book.parquet", tmp_path / "values.parquet")):
        times = []
        for _ in range(3):  # processor time, which includes the writer's thread
            start = time.process_time()
            result = value(source, out=out)
            times.append(time.process_time() - start)
        seconds.append(min(times))
        totals.append(result.totals)
    assert totals[0] == pytest.approx(totals[1], rel=1e-12)
    figure("reading and writing Parquet, over valuing in memory", seconds[1] / seconds[0] - 1, "×")


def test_scenarios_and_solvency(basis, figure):
    book = inforce_baseline.book(ROWS)
    shifts = {f"{shift:+.4f}": {"interest_shift": shift} for shift in np.linspace(-0.02, 0.02, 100).tolist()}
    (plain, scenarios, solvency), (valued, found, capital) = best_times(
        [
            partial(life.value_book, book, basis),
            partial(life.value_scenarios, book, basis, shifts),
            partial(life.solvency, book, basis),
        ],
        budget=8,
    )
    apart = life.value_book(book, life.Basis(basis.model, basis.interest.shifted(0.02)))
    assert found.totals["+0.0200"] == pytest.approx(apart.totals["value"], rel=1e-8)
    assert capital.value == pytest.approx(valued.totals["value"], rel=1e-8)
    figure(f"100 interest scenarios on {ROWS:,} members, in plain runs", scenarios / plain, "×")
    figure(f"the whole solvency run on {ROWS:,} members, in plain runs", solvency / plain, "×")


def test_an_extract_with_dates(figure, tmp_path):
    extract = pd.read_csv(datasets.path("members.csv"), dtype=str)
    copies = ROWS // len(extract)
    members = pd.concat([extract] * copies).assign(**{"Member no": range(copies * len(extract))})
    members.to_csv(book := tmp_path / "members.csv", index=False)
    scheme = life.read_basis(datasets.path("scheme.toml"))
    (plain, solvency), (valued, capital) = best_times(
        [
            partial(life.value_book, book, scheme, out=tmp_path / "values.csv"),
            partial(life.solvency, book, scheme),
        ],
        budget=6,
    )
    one = life.solvency(extract, scheme)
    assert (valued.totals["value"], capital.capital) == pytest.approx(
        (copies * one.value, copies * one.capital)
    )
    figure("the example scheme from CSV to CSV, each member", 1e6 * plain / len(valued), " µs")
    figure("the whole solvency run on that scheme, in plain runs", solvency / plain, "×")
