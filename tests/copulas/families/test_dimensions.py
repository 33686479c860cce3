"""Copulas above two dimensions, flat and nested."""

import functools
import pickle

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import deplife
from deplife.copulas import (
    Clayton,
    Comonotonic,
    Frank,
    Gaussian,
    Gumbel,
    Independence,
    Joe,
    Nested,
    StudentT,
)
from tests.copulas.families import exact

CORR = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])
FLAT = [
    Clayton(1.5, 4),
    Clayton(40, 3),
    Gumbel(2, 5),
    Gumbel(30, 3),
    Frank(5, 4),
    Frank(90, 3),
    Joe(2.5, 4),
    Joe(25, 3),
]


def nests(family, weak, middle, strong):
    return [
        Nested(family(weak), [family(strong), None]),
        Nested(family(weak), [family(middle), family(strong)]),
        Nested(family(weak), [None, Nested(family(middle), [family(strong, 3), None])]),
        Nested(family(middle), [family(middle), None]),
    ]


NESTS = [*nests(Clayton, 0.5, 1.5, 4), *nests(Gumbel, 1.3, 2, 3.5), *nests(Frank, 1.5, 3, 9)]
NESTS += [Nested(Frank(2), [Frank(60), None]), Nested(Frank(12), [None, Frank(20)])]
# Triples whose frailties are sums of a thousand terms.
NESTS += [Nested(Clayton(0.001), [Clayton(3, 3), None]), Nested(Frank(9), [Frank(12, 3), None])]
OTHERS = [Gaussian(CORR), StudentT(CORR, 2.5), StudentT(0.4, 6, dim=4), Independence(3)]
OTHERS += [
    Nested(family(limit), [family(3), None, family(2)])
    for family, limit in ((Clayton, 0), (Frank, 0), (Gumbel, 1))
]
OTHERS += [NESTS[1].flip([2, 3]), FLAT[2].survival(), FLAT[6].flip(0), StudentT(CORR, 4).flip(1)]


@functools.cache
def from_the_definition(copula, point):
    """The cdf, the log-density, and the second and last coordinates of the Rosenblatt transform."""
    dim = copula.dim

    def partial(present, count):
        rest = [1] * (dim - present)
        return exact.mixed_derivative(lambda u: exact.nest_cdf(copula, u + rest), point[:present], count)

    with mp.workdps(220):
        transform = [float(partial(k + 1, k) / partial(k, k)) for k in (1, dim - 1)]
        return float(partial(dim, 0)), float(mp.log(partial(dim, dim))), transform


@pytest.mark.parametrize("copula", FLAT + NESTS, ids=repr)
def test_cdf_density_and_transform_match_the_definition(copula, instruction_set):
    dim = copula.dim
    for point in np.linspace(0.3, 0.4, dim), np.geomspace(1e-6, 2e-6, dim), 1 - np.geomspace(2e-4, 1e-4, dim):
        cdf, logpdf, transform = from_the_definition(copula, tuple(point))
        assert copula.cdf(point) == pytest.approx(cdf, rel=1e-11, abs=0)
        assert copula.logpdf(point) == pytest.approx(logpdf, rel=1e-11, abs=1e-11)
        assert_allclose(copula.rosenblatt(point)[[0, 1, -1]], [point[0], *transform], rtol=1e-10)


@pytest.mark.parametrize("copula", FLAT + NESTS + OTHERS, ids=repr)
def test_samples_transform_to_independent_uniforms(copula):
    n = 6_000
    sample = copula.sample(n, rng=11)
    assert ((sample > 0) & (sample < 1)).all()
    assert_allclose(np.corrcoef(sample.T), np.where(np.eye(copula.dim), 1, copula.rho), atol=0.05)
    uniforms = copula.rosenblatt(sample)
    assert min(stats.kstest(column, "uniform").pvalue for column in [*sample.T, *uniforms.T]) > 1e-4
    assert_allclose(np.corrcoef(uniforms.T), np.eye(copula.dim), atol=4.2 / np.sqrt(n))


@pytest.mark.parametrize(
    "taus", [(0, 0.2, 0.5), (0.03, 0.3, 0.3), (0.3, 0.45, 0.6), (0.85, 0.9, 0.99)], ids=str
)
@pytest.mark.parametrize("family", [Clayton, Frank])
def test_a_deep_nest_with_siblings_is_sampled_exactly(family, taus, instruction_set):
    root, middle, inner = map(family.from_tau, taus)
    triple = family(inner.theta, 3)
    copula = Nested(root, [Nested(middle, [inner, None, triple]), None, family(middle.theta, 3)]).flip([1, 8])
    n = 200_000
    sample = copula.sample(n, rng=5)
    rng = np.random.default_rng(1)
    corners = np.where(
        rng.random((40, 10)) < 0.6, 1, rng.uniform(0.1, 0.9, (40, 1)) + rng.uniform(0, 0.05, (40, 10))
    )
    expected = copula.cdf(corners)
    counted = [
        np.all([sample[:, k] <= at[k] for k in np.flatnonzero(at < 1)], axis=0).mean() for at in corners
    ]
    assert (np.abs(counted - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / n) + 1 / n).all()
    assert (
        min(stats.kstest(column, "uniform").pvalue for column in copula.rosenblatt(sample[:20_000]).T) > 1e-4
    )


@pytest.mark.parametrize("family", [Clayton, Frank])
@pytest.mark.parametrize("thetas", [(0, 0), (1e-9, 599), (500, 599), (1, 1e10), (1e9, 1e10)], ids=str)
def test_extreme_nests_have_uniform_margins(family, thetas, instruction_set):
    sample = Nested(family(thetas[0]), [family(thetas[1], 3), None]).flip(1).sample(3000, rng=1)
    assert min(stats.kstest(column, "uniform").pvalue for column in sample.T) > 1e-3


@pytest.mark.parametrize("copula", FLAT + NESTS + OTHERS, ids=repr)
def test_the_transform_has_an_inverse(copula, instruction_set):
    levels = np.random.default_rng(5).uniform(1e-4, 1 - 1e-4, (45, copula.dim))
    assert_allclose(copula.rosenblatt(copula.inverse_rosenblatt(levels)), levels, atol=1e-10)


@pytest.mark.parametrize("copula", FLAT + NESTS + OTHERS, ids=repr)
def test_nothing_is_nan_on_the_faces(copula, instruction_set):
    points = np.random.default_rng(1).choice([0, 1e-200, 0.4, 1 - 1e-15, 1], (40, copula.dim))
    assert (copula.logpdf(points) < np.inf).all()
    for values in copula.rosenblatt(points), copula.inverse_rosenblatt(points):
        assert ((values >= 0) & (values <= 1)).all()
    one_free = np.where(np.eye(copula.dim), 0.3, 1)
    assert_allclose(copula.cdf(one_free), 0.3, rtol=1e-13)
    assert_array_equal(copula.cdf(1 - np.eye(copula.dim)), 0)


@pytest.mark.parametrize("copula", [FLAT[0], FLAT[6], NESTS[2], NESTS[6], NESTS[10], OTHERS[1]], ids=repr)
def test_a_row_does_not_depend_on_its_neighbours(copula, instruction_set):
    deplife.set_threads(1)
    alone = copula.sample(12_000, rng=3)
    deplife.set_threads(3)
    assert_array_equal(copula.sample(12_000, rng=3), alone)
    assert_array_equal(copula.sample(301, rng=3), alone[:301])


@pytest.mark.parametrize(
    "copula", [NESTS[1].flip([2, 3]), FLAT[4].survival(), Comonotonic(3).flip(1)], ids=repr
)
def test_a_flipped_cdf_counts_the_sample(copula):
    sample = copula.sample(50_000, rng=2)
    points = np.random.default_rng(3).uniform(0.4, 1, (6, copula.dim))
    assert_allclose(copula.cdf(points), (sample <= points[:, None]).all(axis=-1).mean(axis=1), atol=0.009)


@pytest.mark.parametrize("df", [None, 1, 3.5])
def test_elliptical_densities_match_scipy(df, instruction_set):
    points = np.random.default_rng(2).random((30, 3))
    copula = Gaussian(CORR) if df is None else StudentT(CORR, df)
    margin = stats.norm() if df is None else stats.t(df)
    joint = stats.multivariate_normal(cov=CORR) if df is None else stats.multivariate_t(shape=CORR, df=df)
    x = margin.ppf(points)
    assert_allclose(copula.logpdf(points), joint.logpdf(x) - margin.logpdf(x).sum(axis=1), atol=1e-10)
    assert_allclose(copula.flip(2).logpdf(np.abs([0, 0, 1] - points)), copula.logpdf(points), atol=1e-10)


@pytest.mark.parametrize("copula", [Gaussian(CORR), StudentT(CORR, 2.5), StudentT(CORR, 1).flip(0)], ids=repr)
def test_an_elliptical_orthant_is_a_sum_of_taus(copula):
    assert copula.cdf([0.5] * 3) == pytest.approx((1 + copula.tau[np.triu_indices(3, 1)].sum()) / 8, abs=5e-5)
    assert copula.cdf([0.5, 1, 0.5]) == pytest.approx((1 + copula.tau[0, 2]) / 4, abs=1e-13)
    assert copula.cdf([0.2, 0.6, 0.7]) == copula.cdf([[0.9, 0.9, 0.9], [0.2, 0.6, 0.7]])[1]


def test_a_matrix_of_taus_or_rhos_can_be_inverted():
    assert_allclose(Gaussian.from_tau(Gaussian(CORR).tau).corr, CORR, atol=1e-15)
    assert_allclose(StudentT.from_rho(StudentT(CORR, 4).rho, 4).corr, CORR, atol=1e-12)
    assert Gaussian(0.3, dim=3) == Gaussian(np.full((3, 3), 0.3) + np.diag([0.7] * 3))


def test_measures_of_a_nest_are_by_pair():
    nest = Nested(Clayton.from_tau(0.2), [Clayton.from_tau(0.5), None]).flip(2)
    assert_allclose(nest.tau, [[1, 0.5, -0.2], [0.5, 1, -0.2], [-0.2, -0.2, 1]])
    assert_allclose(nest.tail_dependence.lower, [[1, 0.5**0.5, 0], [0.5**0.5, 1, 0], [0, 0, 1]])
    assert_array_equal(nest.tail_dependence.upper, np.eye(3))
    assert pickle.loads(pickle.dumps(nest)) == nest


def test_comonotonic_coordinates_are_equal():
    copula = Comonotonic(3)
    assert np.ptp(copula.sample(100, rng=1), axis=1).max() == 0
    assert copula.cdf([0.7, 1e-200, 0.4]) == 1e-200
    assert_array_equal(copula.rosenblatt([0.5, 0.2, 0.8]), [0.5, 0, 1])
    assert_array_equal(copula.inverse_rosenblatt([0.5, 0.2, 0.8]), [0.5] * 3)


@pytest.mark.parametrize(
    ("make", "size"),
    [
        *[(lambda size, family=family: family(2, size), 200) for family in (Clayton, Gumbel, Frank, Joe)],
        *[(lambda size, f=f: Nested(f(1.2), [None, f(2, size)]), 30) for f in (Clayton, Gumbel, Frank)],
        (lambda size: Nested(Frank(0.01), [None, Frank(0.3, size)]), 60),
        (lambda size: Nested(Frank(20), [None, Frank(20.5, size)]), 30),
    ],
)
def test_a_density_in_many_dimensions_has_its_margin(make, size):
    """Integrating the last coordinate out leaves the density in one dimension fewer."""
    copula, margin = make(size), make(size - 1)
    t = np.linspace(-30, 30, 601)
    last = 1 / (1 + np.exp(-t))
    for leading in margin.sample(2, rng=1) * [[1], [0.5]]:
        logs = copula.logpdf(np.c_[np.tile(leading, (len(t), 1)), last]) - margin.logpdf(leading)
        assert np.trapezoid(np.exp(logs) * last * (1 - last), t) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("family", [Clayton, Gumbel, Frank])
def test_frailties_beyond_the_range_of_a_double(family):
    nests = [Nested(family(2), [family(5_000, dim), None]) for dim in (2, 3)]
    for copula in family(5_000, 3), *nests:
        sample = copula.sample(5_000, rng=4)
        assert min(stats.kstest(column, "uniform").pvalue for column in sample.T) > 1e-4
        assert stats.kendalltau(*sample.T[:2]).statistic == pytest.approx(family(5_000).tau, abs=1e-4)
