"""Vines beside pyvinecopulib, with the same families and no preselection; and sampling from nests."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest

from benchmarks.measure import best_time, best_times, process_memory
from deplife import copulas as c
from tests.copulas.vines.plain import EXAMPLE
from tests.support import third_party_data

pyvinecopulib = pytest.importorskip("pyvinecopulib")

USUAL = ["independence", "gaussian", "t", "clayton", "gumbel", "frank", "joe"]
MORE = [*USUAL, "bb1", "bb7", "tawn"]
SIZE = 100_000


def uranium():
    return c.pseudo_obs(pd.read_csv(third_party_data("uranium.csv")))


def student(dim):
    return c.pseudo_obs(c.StudentT(0.5, 5, dim=dim).sample(2000, rng=1))


@pytest.mark.parametrize(
    ("title", "data", "families"),
    [
        ("uranium, 655 × 7", uranium, USUAL),
        ("uranium, with BB1, BB7 and Tawn", uranium, MORE),
        ("2,000 × 20", lambda: student(20), USUAL),
    ],
    ids=["uranium", "uranium-more", "twenty"],
)
def test_fit(race, title, data, families):
    u = data()
    theirs = [
        getattr(pyvinecopulib.BicopFamily, {"independence": "indep", "t": "student"}.get(f, f))
        for f in families
    ]
    controls = pyvinecopulib.FitControlsVinecop(
        family_set=theirs, selection_criterion="aic", preselect_families=False
    )
    columns = np.asfortranarray(u)

    def check(fit, vine):
        # Both searches are greedy, so one different edge can lead either to a slightly better end.
        assert fit.aic < vine.aic() + (0 if data is uranium else 1e-3 * abs(vine.aic()))

    peers = {"pyvinecopulib": lambda: pyvinecopulib.Vinecop.from_data(columns, controls=controls)}
    race(f"Vine: fit {title}", lambda: c.fit_vine(u, families), peers, check=check, rounds=1)


@pytest.fixture(params=["four variables", "uranium"])
def contenders(request, tmp_path):
    vine = c.fit_vine(uranium(), portable=True).copula if request.param == "uranium" else EXAMPLE
    c.write_copula(vine, tmp_path / "vine.json")
    return request.param, vine, pyvinecopulib.Vinecop.from_file(str(tmp_path / "vine.json"))


def test_density(race, contenders):
    title, ours, theirs = contenders
    u = ours.sample(SIZE, rng=1)
    columns = np.asfortranarray(u)

    def check(logs, densities):
        np.testing.assert_allclose(logs, np.log(densities), atol=1e-6)

    peers = {"pyvinecopulib": lambda: theirs.pdf(columns)}
    race(f"Vine, {title}: logpdf of 100,000", lambda: ours.logpdf(u), peers, check=check, rounds=1)


def test_sample(race, contenders):
    title, ours, theirs = contenders

    def check(*samples):
        for sample in samples:
            np.testing.assert_allclose(np.corrcoef(sample.T), ours.rho, atol=0.015)

    peers = {"pyvinecopulib": lambda: theirs.sample(SIZE, seeds=[1])}
    race(
        f"Vine, {title}: sample 100,000",
        lambda: ours.sample(SIZE, rng=1),
        peers,
        check=check,
        rounds=1,
    )


def test_a_hundred_variables(figure):
    code = (
        "import deplife; from deplife import copulas as c; deplife.set_threads(1)\n"
        "u = c.pseudo_obs(c.StudentT(0.5, 5, dim=100).sample(2000, rng=1))\n"
        "c.fit_vine(u, truncation=5).summary()"
    )
    u, title = student(100), "Vine of 100 variables on 2,000 rows, five trees"
    figure(f"{title}: peak memory of the process", process_memory(code), " MB")
    figure(f"{title}: time", best_time(lambda: c.fit_vine(u, truncation=5), budget=1)[0], " s")


@pytest.mark.parametrize("family", [c.Clayton, c.Frank])
def test_nests_against_gumbel(figure, family):
    def nest(kind, shape, outer, inner):
        if shape == "deep":
            middle = kind.from_tau((outer + inner) / 2)
            return c.Nested(kind.from_tau(outer), [c.Nested(middle, [kind.from_tau(inner), None]), None])
        return c.Nested(kind.from_tau(outer), [kind.from_tau(inner, dim=size) for size in shape])

    ratios = []
    for shape, taus in itertools.product(
        [(2, 2), (3, 3), (10, 10), "deep"], [(0.02, 0.3), (0.2, 0.5), (0.7, 0.85)]
    ):
        calls = [partial(nest(kind, shape, *taus).sample, 50_000, rng=1) for kind in (family, c.Gumbel)]
        (own, gumbel), _ = best_times(calls, budget=0.6)
        ratios.append(own / gumbel)
    figure(
        f"Nested {family.__name__} sample over nested Gumbel's: the worst of 12 nests",
        max(ratios),
        "×",
    )


def test_fit_scaling(scaling):
    def prepare(n):
        u = c.pseudo_obs(c.StudentT(0.5, 5, dim=10).sample(n, rng=1))
        return lambda: c.fit_vine(u).loglik

    scaling("Vine fit, 10 variables, rows", prepare, 500, same=np.testing.assert_array_equal)
