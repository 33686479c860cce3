import time
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import deplife
from benchmarks import numpy_baseline
from benchmarks.measure import best_time, best_times, process_memory
from deplife import datasets, life
from deplife._base import cluster
from deplife.life._valuation import policies as _policies
from deplife.life._valuation.book_kernel import Wanted
from tests.life.support import AT_BIRTH, FEMALE, FOUR_STATES, FRANK, HUNGARY, MALE

BASIS = life.Basis(AT_BIRTH, 0.05)
SIX_STATES = life.MarkovModel(MALE, FEMALE, (0.9, 0.85), (1.25, 1.1), bereaved=(4, 3), bereavement_years=1)
NAMES = {1: "annual", 12: "monthly"}


def agree(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def last_survivor(model, x, y, frequency, **terms):
    return model.annuity(x, y, interest=0.05, status="last", frequency=frequency, **terms)


def payment_by_payment(model, x, y, frequency):
    terms = {"term": None, "deferral": 0, "guarantee": 0, "timing": "advance", "escalation": 0}
    policies = _policies.annuity(
        _policies.lives(x, y), np.array(0.05), status="last", frequency=frequency, **terms
    )
    return model._engine().checked_columns(policies, None, Wanted(every_payment=True))["value"]


def numpy_with_tables(x, y, frequency):
    """The baseline's plan (sorted, blocked, in place), with survival read from the Hungarian table."""
    theta = FRANK.theta
    t = np.arange(100 * frequency) / frequency
    discount = 1.05**-t / frequency
    levels = [-theta * np.pad(table.lx, (0, 101)) for table in HUNGARY]
    slopes = [np.diff(level) for level in levels]

    def factor(life_index, age, steps):
        z = np.add.outer(age, t[:steps])
        year = z.astype(np.intp)
        z -= year
        z *= slopes[life_index].take(year, mode="clip")
        z += levels[life_index].take(year, mode="clip")
        return np.expm1(z, out=z)

    order, block = np.argsort(np.minimum(x, y)), max(1, 512 // frequency)
    values = np.empty(len(x))
    for start in range(0, len(x), block):
        rows = order[start : start + block]
        steps = int((100 - min(x[rows[0]], y[rows[0]])) * frequency) + 1
        a, b = factor(0, x[rows], steps) / np.expm1(-theta), factor(1, y[rows], steps)
        x_alive, y_alive, both = (
            np.log1p(z, out=z) @ discount[:steps] for z in (a * b[:, :1], b * a[:, :1], a * b)
        )
        values[rows] = (x_alive + y_alive - both) / np.log1p(a[:, 0] * b[:, 0])
    return values


def monthly_book(n, first_id=0):
    x, y = numpy_baseline.couples(n)
    same = {"sex_x": "M", "sex_y": "F", "status": "last", "frequency": 12}
    columns = {
        "id": pa.array(first_id + np.arange(n)).cast(pa.string()),
        "age_x": x.round(4),
        "age_y": y.round(4),
    }
    amounts = np.random.default_rng(1).integers(1000, 50_000, n)
    return pa.table(
        columns | {"amount": amounts} | {name: pa.repeat(value, n) for name, value in same.items()}
    )


@pytest.mark.parametrize("frequency", [1, 12])
def test_gompertz(race, frequency):
    x, y = numpy_baseline.couples(100_000)
    peers = {"NumPy": lambda: numpy_baseline.last_survivor(x, y, 0.05, frequency)}
    title = f"100,000 {NAMES[frequency]} annuities, Gompertz and Frank"
    race(title, lambda: last_survivor(AT_BIRTH, x, y, frequency), peers, check=agree)


@pytest.mark.parametrize("frequency", [1, 12])
def test_tables(race, frequency):
    x, y = numpy_baseline.couples(50_000)
    model = life.CopulaModel(*HUNGARY, FRANK)
    title = f"50,000 {NAMES[frequency]} annuities, life tables and Frank"
    peers = {"NumPy": lambda: numpy_with_tables(x, y, frequency)}
    race(title, lambda: last_survivor(model, x, y, frequency), peers, check=agree)


def test_scaling(scaling):
    def prepare(n):
        x, y = numpy_baseline.couples(n)
        return lambda: last_survivor(AT_BIRTH, x, y, 12)

    scaling("monthly annuities", prepare, 100_000, same=np.testing.assert_array_equal)


@pytest.mark.parametrize(("name", "model"), [("four", FOUR_STATES), ("six", SIX_STATES)])
def test_markov(figure, name, model):
    x, y = numpy_baseline.couples(20_000)
    for frequency, word in NAMES.items():
        (markov, copula), (values, _) = best_times(
            [
                partial(last_survivor, model, x, y, frequency),
                partial(payment_by_payment, AT_BIRTH, x, y, frequency),
            ]
        )
        agree(values[:500], payment_by_payment(model, x[:500], y[:500], frequency))
        figure(f"{name}-state Markov book over a copula book's full sum, {word}", markov / copula, "×")
    (few, many), _ = best_times([partial(payment_by_payment, model, x[:1000], y[:1000], m) for m in (12, 48)])
    figure(f"{name}-state Markov full sum, with 4 times the payments", many / few, "×")


def test_reading_and_writing(figure, tmp_path):
    book = monthly_book(2_000_000)
    pq.write_table(book, tmp_path / "book.parquet")
    x, y = book["age_x"].to_numpy(), book["age_y"].to_numpy()
    valuing, values = best_time(
        lambda: [last_survivor(m, x, y, 12) for m in (AT_BIRTH, AT_BIRTH.independent())], 3, 8
    )

    def run():
        return life.value_book(tmp_path / "book.parquet", BASIS, out=tmp_path / "values.parquet")

    whole, result = best_time(run, 3, 8, clock=time.process_time)
    agree(result.totals["value"], values[0] @ book["amount"].to_numpy())
    figure(
        "Parquet to Parquet: CPU time of all else over that of the valuation",
        whole / valuing - 1,
        "×",
    )
    for threads in (1, 2):
        deplife.set_threads(threads)
        figure(
            f"Parquet to Parquet, monthly, DEPLIFE_THREADS={threads}",
            len(book) / best_time(run, 3, 8)[0],
            " policies/s",
        )


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_ten_million_policies(figure, tmp_path, suffix):
    path, schema = tmp_path / f"book.{suffix}", monthly_book(1).schema
    with (pyarrow.csv.CSVWriter if suffix == "csv" else pq.ParquetWriter)(path, schema) as writer:
        for part in range(10):
            writer.write_table(monthly_book(1_000_000, part * 1_000_000))
    words = [
        "value",
        str(path),
        "--basis",
        str(datasets.path("basis.toml")),
        "--out",
        str(tmp_path / f"values.{suffix}"),
    ]
    seconds, peak = best_time(
        lambda: process_memory(f"from deplife.cli import main; assert main({words}) == 0"), 1
    )
    figure(f"ten million policies, {suffix} to {suffix}: peak memory", peak, " MB")
    figure(f"ten million policies, {suffix} to {suffix}: time on all threads", seconds, " s")
    for file in tmp_path.iterdir():
        file.unlink()


@pytest.mark.parametrize(("size", "count"), [(100, 100), (1_000_000, 4)])
def test_partitions(figure, tmp_path, size, count):
    (tmp_path / "book").mkdir()
    for part in range(count):
        pq.write_table(monthly_book(size, part * size), tmp_path / "book" / f"{part}.parquet")
    with cluster.connect(None, 2) as client:
        client.run(exec, "import deplife.life")
        seconds, result = best_time(
            lambda: life.value_book(tmp_path / "book", BASIS, out=tmp_path / "values", client=client), 1
        )
    assert result.policies == size * count
    figure(f"a partition of {size:,} policies on one Dask worker thread", 2e3 * seconds / count, " ms")
