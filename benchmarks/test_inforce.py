"""A book as insurers hold it, through `life.value_book`, against a compiled loop."""

import dataclasses
from functools import partial

import numpy as np
import pyarrow as pa
import pytest

from benchmarks import inforce_baseline
from benchmarks.measure import best_times
from deplife import copulas, life
from deplife._base.runtime import core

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
