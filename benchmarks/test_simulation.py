"""Simulating a book, against a careful NumPy version, and at the size of a real scheme."""

from functools import partial

import numpy as np
import pyarrow as pa
import pytest

import deplife
from benchmarks import inforce_baseline, numpy_baseline, numpy_simulation
from benchmarks.measure import best_time, extra_memory
from deplife import datasets, life
from deplife._base import checks
from tests.life.support import AT_BIRTH
from tests.support import third_party_data

BASIS = life.Basis(AT_BIRTH, 0.05)


def annuitants(n):
    x, y = numpy_baseline.couples(n)
    same = {"sex_x": "M", "sex_y": "F", "status": "last", "frequency": 12, "amount": 1000}
    return pa.table({"age_x": x, "age_y": y} | {name: pa.repeat(value, n) for name, value in same.items()})


@pytest.mark.parametrize(("policies", "paths", "trending"), [(500, 1000, True), (500, 10_000, False)])
def test_against_numpy(race, policies, paths, trending):
    x, y = numpy_baseline.couples(policies)
    trend = life.fit_trend(third_party_data("mortality/france.csv"), ages=(55, 89)) if trending else None

    def with_numpy():
        logs = trend and trend._log_factors(np.tile(trend.ages[:, None], 75), slice(0, paths), checks.seed(1))
        return numpy_simulation.simulate(x, y, np.full(policies, 1000), 0.05, paths, logs, first_age=55)

    def check(ours, theirs):
        # The trend's effect is good to 0.1% of itself; NumPy's values stop at age 120.
        np.testing.assert_allclose(ours.trend_only, theirs[0], atol=1e-3 * np.ptp(theirs[0]) / 2, rtol=1e-7)
        assert ours.total.std() == pytest.approx(theirs[1].std(), rel=6 / np.sqrt(paths))
        assert ours.total.mean() == pytest.approx(theirs[1].mean(), abs=6 * ours.total.std() / np.sqrt(paths))

    title = f"{policies:,} monthly annuities on {paths:,} paths, {'with a' if trending else 'no'} trend"
    ours = partial(life.simulate_book, annuitants(policies), BASIS, paths, trend=trend, rng=1)
    race(title, ours, {"NumPy": with_numpy}, check=check)


@pytest.mark.parametrize(("members", "paths", "trending"), [(20_000, 10_000, False), (10_000, 500, True)])
def test_pensions_in_force(figure, members, paths, trending):
    trend = life.fit_trend(datasets.path("population.csv")) if trending else None
    book, basis = pa.table(inforce_baseline.book(members)), inforce_baseline.basis()
    seconds, run = best_time(partial(life.simulate_book, book, basis, paths, trend=trend, rng=1), 1)
    lifetimes = run.draws["lifetimes"]
    assert abs(lifetimes.mean()) < 5 * lifetimes.std() / np.sqrt(paths)
    figure(
        f"{members:,} pensions in force on {paths:,} paths, {'with a' if trending else 'no'} trend",
        seconds,
        " s",
    )


def test_memory(figure):
    deplife.set_threads(None)
    trend = life.fit_trend(datasets.path("population.csv"))
    for policies, paths in ((500, 1000), (2000, 2000)):
        run = partial(life.simulate_book, annuitants(policies), BASIS, paths, trend=trend, rng=1)
        figure(
            f"{policies:,} annuities on {paths:,} paths with a trend: extra memory", extra_memory(run), " MB"
        )
