"""A book as insurers hold it, through `life.value_book`, against a compiled loop."""

import dataclasses
from functools import partial

import numpy as np
import pyarrow as pa
import pytest

import deplife
from benchmarks import inforce_baseline, numpy_baseline, numpy_simulation
from benchmarks.measure import best_times, extra_memory
from deplife import copulas, datasets, life
from deplife._base import checks
from deplife._base.runtime import core
from tests.life.support import AT_BIRTH
from tests.support import third_party_data

ROWS = 100_000


@pytest.fixture(scope="module")
def basis():
    return inforce_baseline.basis()


@pytest.fixture(scope="module")
def book():
    return pa.table(inforce_baseline.book(ROWS))


def survivors(law):
    rates = law.scale.rates.take(np.arange(inforce_baseline.AGES) - law.scale.ages[0], mode="clip")
    return inforce_baseline.survivors(law.base.qx, rates)


def test_against_numba(race, book, basis):
    policies, tables = (
        inforce_baseline.book(ROWS),
        [survivors(basis.model.law_x), survivors(basis.model.law_y)],
    )
    inforce_baseline.values(inforce_baseline.book(10), *tables)

    def check(ours, theirs):
        np.testing.assert_allclose([ours["value"], ours["independent"]], theirs, rtol=1e-8)

    peers = {"Numba": lambda: inforce_baseline.values(policies, *tables)}
    race("100,000 pensions in force, Frank", lambda: life.value_book(book, basis), peers, check=check)


def test_options_and_models(figure, book, basis):
    laws, rng = (basis.model.law_x, basis.model.law_y), np.random.default_rng(2)
    ratings = {f"multiplier_{life}": rng.uniform(0.7, 1.5, ROWS) for life in "xy"} | {
        "age_shift_x": rng.uniform(-2, 2, ROWS)
    }
    models = {
        "Gumbel": life.CopulaModel(*laws, copulas.Gumbel(1.5)),
        "Clayton": life.CopulaModel(*laws, copulas.Clayton(1)),
        "Gaussian": life.CopulaModel(*laws, copulas.Gaussian(0.5)),
        "t": life.CopulaModel(*laws, copulas.StudentT(0.5, 4)),
        "six-state Markov": life.MarkovModel(
            *laws, (0.9, 0.85), (1.25, 1.1), bereaved=(4, 3), bereavement_years=1
        ),
    }
    runs = {
        "bounds, cash flows and sensitivities": partial(
            life.value_book, book, basis, bounds=True, cash_flows=True, sensitivities=True
        ),
        "another rating on every row": partial(
            life.value_book, pa.table(inforce_baseline.book(ROWS) | ratings), basis
        ),
    } | {
        name: partial(life.value_book, book, dataclasses.replace(basis, model=model))
        for name, model in models.items()
    }
    (plain, *times), (first, *results) = best_times(
        [partial(life.value_book, book, basis), *runs.values()], budget=15
    )
    for name, seconds, result in zip(runs, times, results, strict=True):
        if "rating" not in name:
            assert result.totals["independent"] == pytest.approx(first.totals["independent"], rel=1e-10)
        figure(f"pensions in force, {name}: time over the plain Frank run's", seconds / plain, "×")


def test_scaling(scaling, basis):
    def prepare(n):
        table = pa.table(inforce_baseline.book(n))
        return lambda: life.value_book(table, basis)["value"].to_numpy()

    scaling("pensions in force", prepare, ROWS, same=np.testing.assert_array_equal)


@pytest.mark.skipif("avx512" not in core.instruction_sets(), reason="this CPU has no AVX-512")
def test_eight_lanes_against_four(figure, book, basis):
    def on(name):
        core.set_instruction_set(name)
        return life.value_book(book, basis).totals["value"]

    (narrow, wide), totals = best_times([partial(on, "avx2"), partial(on, "avx512")])
    assert totals[0] == pytest.approx(totals[1], rel=1e-10)
    figure("pensions in force: AVX-512's speed over AVX2's", narrow / wide, "×")


def annuitants(n):
    x, y = numpy_baseline.couples(n)
    same = {"sex_x": "M", "sex_y": "F", "status": "last", "frequency": 12, "amount": 1000}
    return (
        x,
        y,
        pa.table({"age_x": x, "age_y": y} | {name: pa.repeat(value, n) for name, value in same.items()}),
    )


@pytest.mark.parametrize(("policies", "paths", "trending"), [(500, 1000, True), (500, 10_000, False)])
def test_simulation(race, policies, paths, trending):
    x, y, table = annuitants(policies)
    trend = life.fit_trend(third_party_data("mortality/france.csv"), ages=(55, 89)) if trending else None

    def with_numpy():
        first, logs = trend._log_factors(paths, 75, checks.seed(1)) if trending else (0, None)
        return numpy_simulation.simulate(x, y, np.full(policies, 1000), 0.05, paths, logs, first)

    def check(ours, theirs):
        # The trend's effect is good to 0.1% of itself; NumPy's values stop at age 120.
        np.testing.assert_allclose(ours.trend_only, theirs[0], atol=1e-3 * np.ptp(theirs[0]) / 2, rtol=1e-7)
        assert ours.total.std() == pytest.approx(theirs[1].std(), rel=6 / np.sqrt(paths))
        assert ours.total.mean() == pytest.approx(theirs[1].mean(), abs=6 * ours.total.std() / np.sqrt(paths))

    title = f"{policies:,} monthly annuities on {paths:,} paths, {'with a' if trending else 'no'} trend"
    ours = partial(life.simulate_book, table, life.Basis(AT_BIRTH, 0.05), paths, trend=trend, rng=1)
    race(title, ours, {"NumPy": with_numpy}, check=check)


def test_simulation_memory(figure):
    deplife.set_threads(None)
    trend = life.fit_trend(datasets.path("population.csv"))
    for policies, paths in ((500, 1000), (2500, 4000)):
        run = partial(
            life.simulate_book, annuitants(policies)[2], life.Basis(AT_BIRTH, 0.05), paths, trend=trend, rng=1
        )
        figure(
            f"{policies:,} annuities on {paths:,} paths with a trend: extra memory", extra_memory(run), " MB"
        )
