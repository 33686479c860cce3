"""Values against mpmath, far into the tails and at extreme parameters."""

import csv
import functools
import itertools

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from deplife import copulas
from deplife._base.runtime import core
from deplife.copulas._families.names import FAMILIES
from tests.copulas.families import exact
from tests.support import REFERENCE

ARCHIMEDEAN = [
    (name, theta)
    for name, thetas in {
        "clayton": [-0.999, -1e-8, 1e-8, 2, 100],
        "gumbel": [1 + 1e-9, 1.011, 2, 50],
        "joe": [1 + 1e-9, 1.11, 60],
        "frank": [1e-8, 5.9, 6.1, 299, 900],
    }.items()
    for theta in thetas
]
EXTREME = [
    *(FAMILIES[name](theta) for name, theta in ARCHIMEDEAN),
    *(family(1e10) for family in (copulas.Clayton, copulas.Gumbel, copulas.Joe, copulas.Frank)),
    copulas.Frank(-1e10),
    copulas.Clayton(1e-20),
    copulas.Frank(1e-20),
    copulas.Gaussian(1 - 1e-15),
    copulas.StudentT(-1 + 1e-15, 1),
    copulas.StudentT(0.5, 1e10),
]


def pairs_of(levels):
    points = np.array(list(itertools.combinations_with_replacement(levels, 2)))
    points[::2] = points[::2, ::-1]
    return points


TAILS = pairs_of([1e-300, 1e-140, 1e-12, 0.3, 0.71, 1 - 1e-6, 1 - 2**-53])


def assert_relative(actual, expected):
    assert_allclose(actual, expected, rtol=1e-11, atol=1e-305, equal_nan=False)


def assert_logs(actual, expected):
    scale = np.where(np.isfinite(expected), np.maximum(1, np.abs(expected)), 1)
    assert_allclose(actual / scale, expected / scale, rtol=0, atol=1e-11, equal_nan=False)


def test_reference_values(instruction_set):
    with (REFERENCE / "copula_values.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 91
    for row in rows:
        parameters = [float(row["theta"])] + [float(row["df"])] * (row["family"] == "t")
        copula, point = FAMILIES[row["family"]](*parameters), [float(row["u"]), float(row["v"])]
        assert_relative(copula.cdf(point), float(row["cdf"]))
        assert_logs(copula.logpdf(point), float(row["logpdf"]))


@functools.cache
def archimedean_truth(name, theta, flips):
    # Enough digits to subtract values near 1 and keep a result of 1e-300, or 1e-600 inside Joe's formula.
    with mp.workdps((700 if name == "joe" else 350) + int(theta / 2)):
        terms = [exact.pair_terms(name, theta, flips, u, v) for u, v in TAILS]
        return np.array([[*row[:3], mp.log(row[3])] for row in terms], dtype=float).T


@pytest.mark.parametrize("flips", [(), (0,), (0, 1)], ids=str)
@pytest.mark.parametrize(("name", "theta"), ARCHIMEDEAN)
def test_archimedean_tails_keep_their_digits(name, theta, flips, instruction_set):
    copula, (u, v) = FAMILIES[name](theta).flip(flips), TAILS.T
    cdf, by_u, by_v, logpdf = archimedean_truth(name, theta, flips)
    assert_relative(copula.cdf(TAILS), cdf)
    assert_relative(copula.conditional_cdf(v, u), by_u)
    assert_relative(copula.conditional_cdf(u, v, given_axis=1), by_v)
    assert_logs(copula.logpdf(TAILS), logpdf)


@functools.cache
def elliptical_truth(rho, df):
    points = pairs_of([1e-300 if df is None or df > 4 else 1e-100, 1e-8, 0.001, 0.3, 0.5, 0.97, 1 - 1e-8])
    with mp.workdps(40):
        scores = {p: exact.score(p, df) for p in set(points.flat)}
        pairs = [(rho, df, scores[u], scores[v]) for u, v in points]
        rows = [[exact.elliptical_cdf(*pair), *exact.elliptical_terms(*pair)] for pair in pairs]
    return points, *np.array(rows, dtype=float).T


@pytest.mark.parametrize("rho", [-0.999, -0.4, 0.8, 0.9999])
@pytest.mark.parametrize("df", [None, 1, 2.5, 7, 39.5, 300])
def test_elliptical_tails_keep_their_digits(rho, df, instruction_set):
    copula = copulas.Gaussian(rho) if df is None else copulas.StudentT(rho, df)
    points, cdf, by_u, logpdf = elliptical_truth(rho, df)
    assert_relative(copula.cdf(points), cdf)
    assert_relative(copula.conditional_cdf(points[:, 1], points[:, 0]), by_u)
    assert_logs(copula.logpdf(points), logpdf)


@pytest.mark.parametrize("df", [1, 1.5, 4])
def test_t_scores_too_large_to_square(df, instruction_set):
    copula = copulas.StudentT(0.5, df)
    assert_relative(copula.cdf([1e-299, 1e-299]), 1e-299 * copula.tail_dependence.lower)
    assert_logs(copula.logpdf([1e-299, 3e-299]), copula.logpdf([1e-99, 3e-99]) + 200 * np.log(10))


def test_a_t_copula_tends_to_the_gaussian():
    points = pairs_of([1e-6, 0.01, 0.4, 0.9])
    student, gaussian = copulas.StudentT(0.5, 1e10), copulas.Gaussian(0.5)
    assert_allclose(student.cdf(points), gaussian.cdf(points), rtol=1e-7)
    assert_allclose(student.logpdf(points), gaussian.logpdf(points), atol=1e-7)


@pytest.mark.parametrize("flips", [(), (1,), (0, 1)], ids=str)
@pytest.mark.parametrize("base", EXTREME[: len(ARCHIMEDEAN)], ids=repr)
def test_conditional_quantiles_keep_their_digits(base, flips, instruction_set):
    copula = base.flip(flips)
    level, given = np.meshgrid([1e-200, 1e-15, 0.3, 0.9], [1e-200, 1e-9, 0.4, 1 - 1e-9])
    value = copula.conditional_ppf(level, given)
    assert (copula.conditional_cdf(value * (1 - 1e-11), given) <= level).all()
    assert (copula.conditional_cdf(np.clip(value * (1 + 1e-11), 1e-290, 1), given) >= level).all()


@pytest.mark.parametrize("copula", EXTREME, ids=repr)
def test_extreme_parameters_stay_in_range(copula, instruction_set):
    sample = copula.sample(5_000, rng=1)
    assert ((sample > 0) & (sample < 1)).all()
    assert np.corrcoef(sample.T)[0, 1] == pytest.approx(copula.rho, abs=0.05)
    assert_allclose(sample.mean(axis=0), 0.5, atol=0.02)
    points = pairs_of([0, 1e-300, 1e-9, 0.3, 0.5, 0.7, 1 - 1e-9, 1])
    for reflected in copula, copula.flip(0), copula.survival():
        assert (reflected.logpdf(points) < np.inf).all()
        for values in (
            reflected.cdf(points),
            reflected.rosenblatt(points),
            reflected.inverse_rosenblatt(points),
        ):
            assert ((values >= 0) & (values <= 1)).all()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("name", "theta"), [("frank", 0), ("clayton", 0), ("gumbel", 1), ("joe", 1)])
def test_the_limits_are_exactly_independence(name, theta, dim):
    copula = FAMILIES[name](theta, dim)
    points = copulas.Independence(dim).sample(50, rng=1)
    assert_array_equal(copula.pdf(points), 1)
    assert_allclose(copula.cdf(points), points.prod(axis=1), rtol=1e-15)
    assert (copula.tau, copula.rho, *copula.tail_dependence) == (0, 0, 0, 0)


def test_clayton_at_minus_one_is_the_lower_bound():
    copula = copulas.Clayton(-1)
    assert_array_equal(copula.cdf(TAILS), copulas.Countermonotonic().cdf(TAILS))
    assert_array_equal(copula.sample(100, rng=1).sum(axis=1), 1)
    assert (copula.tau, copula.rho) == (-1, -1)


@pytest.mark.parametrize("flips", [(), (1,), (0, 1)], ids=str)
@pytest.mark.parametrize(
    ("name", "theta"),
    [
        *[("frank", theta) for theta in (0, 3e-6, -1e-3, 400, -400)],
        *[("clayton", theta) for theta in (0, -3e-6, 60)],
        *[(name, theta) for name in ("gumbel", "joe") for theta in (1, 30)],
    ],
)
def test_slopes_at_the_limits_of_a_family(name, theta, flips, instruction_set):
    points = np.array([[0.3, 0.33], [1e-6, 2e-6], [0.6, 0.41], [0.9999, 0.9998]])
    pair = FAMILIES[name](theta).flip(flips)._bivariate()
    found = [core.copulas.log_terms(pair, term, points) for term in ("cdf", "given_u", "given_v", "density")]
    for point, terms in zip(points, np.stack(found, axis=1), strict=True):
        expected = exact_slopes(name, theta, flips, *point)
        kept = expected[:, 0] > -690
        assert_allclose(terms[kept], expected[kept], rtol=1e-7, atol=1e-8)


@functools.cache
def exact_slopes(name, theta, flips, u, v):
    with mp.workdps(420):
        step = mp.mpf(10) ** -30
        at = np.array([theta + step, mp.mpf(u), mp.mpf(v)])
        logs = [
            np.array([mp.log(abs(term)) for term in exact.pair_terms(name, a, flips, b, c)])
            for a, b, c in (at, *(at + step * np.eye(3, dtype=int)[[1, 2, 0]]))
        ]
        return np.array([logs[0], *((moved - logs[0]) / step for moved in logs[1:])], dtype=float).T
