import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats

from deplife import ConvergenceError, InputError, distributions as d

# Each amount with its survival function, written out again for mpmath.
AMOUNTS = [
    (d.Gamma(2.5, 0.5), lambda x: mpmath.gammainc(2.5, x / 2, regularized=True)),
    (d.Exponential(0.25), lambda x: mpmath.exp(-x / 4)),
    (d.Lognormal(1, 0.7), lambda x: mpmath.ncdf((1 - mpmath.log(x)) / 0.7)),
    (d.Lomax(4.5, 10), lambda x: (10 / (10 + x)) ** 4.5),
    (d.Lomax(2, 1), lambda x: (1 + x) ** -2),
    (d.Lomax(0.7, 3), lambda x: (3 / (3 + x)) ** 0.7),
    (d.Pareto(3, 2), lambda x: min(1, (2 / x) ** 3)),
    (d.Uniform(2, 9), lambda x: min(1, max(0, (9 - x) / 7))),
]
TWINS = [
    (d.Gamma(2.5, 0.5), stats.gamma(2.5, scale=2)),
    (d.Gamma(0.05, 1e-6), stats.gamma(0.05, scale=1e6)),
    (d.Exponential(0.25), stats.expon(scale=4)),
    (d.Normal(1e3, 2), stats.norm(1e3, 2)),
    (d.Normal(-1, 3), stats.norm(-1, 3)),
    (d.Lognormal(12, 2), stats.lognorm(2, scale=math.exp(12))),
    (d.Lomax(3, 1500), stats.lomax(3, scale=1500)),
    (d.Lomax(1.02, 1), stats.lomax(1.02)),
    (d.Pareto(2.1, 5), stats.pareto(2.1, scale=5)),
    (d.Pareto(1, 5), stats.pareto(1, scale=5)),
    (d.Uniform(-2, 9), stats.uniform(-2, 11)),
    (d.Poisson(7), stats.poisson(7)),
    (d.Binomial(12, 0.3), stats.binom(12, 0.3)),
    (d.NegativeBinomial(2.5, 0.4), stats.nbinom(2.5, 0.4)),
    (d.Geometric(0.2), stats.geom(0.2, loc=-1)),
]
COUNTS = [ours for ours, _ in TWINS if isinstance(ours, d.Count)]


@pytest.mark.parametrize(("amount", "survival"), AMOUNTS, ids=[repr(a) for a, _ in AMOUNTS])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_limited_moments_match_mpmath(amount, survival, order):
    for limit in (1e-3, 5.0, 400.0):
        knots = [0, *(k for k in (2, 9, 40) if k < limit), limit]
        exact = mpmath.quad(lambda x: order * x ** (order - 1) * survival(x), knots)
        assert amount.limited_moment(limit, order) == pytest.approx(float(exact), rel=1e-11)


@pytest.mark.parametrize(("ours", "frozen"), TWINS, ids=[repr(a) for a, _ in TWINS])
def test_closed_forms_agree_with_quadrature_on_the_scipy_twin(ours, frozen):
    twin = d.as_distribution(frozen)
    x = frozen.ppf([0.1, 0.5, 0.9, 0.999])
    assert ours.cdf(x) == pytest.approx(frozen.cdf(x), rel=1e-12)
    levels = [1e-12, 0.3, 0.999]
    assert ours.ppf(levels) == pytest.approx(frozen.ppf(levels), rel=1e-11)
    assert ours.isf(levels) == pytest.approx(frozen.isf(levels), rel=1e-11)
    assert ours.support() == twin.support()
    for order in (1, 2, 3):
        assert ours.moment(order) == pytest.approx(twin.moment(order), rel=1e-9)
        assert ours.limited_moment(x, order) == pytest.approx(twin.limited_moment(x, order), rel=1e-9)
    assert ours.var() == pytest.approx(twin.var(), rel=1e-9)
    assert ours.skewness() == pytest.approx(twin.skewness(), rel=1e-8, abs=1e-9)
    assert ours.stop_loss(x) == pytest.approx(twin.stop_loss(x), rel=1e-9)
    t = np.array([-1, 0, 1e-7, 0.3, 30]) / (x[3] - x[0])
    assert ours.cgf(t) == pytest.approx(twin.cgf(t), rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("frozen", "order"),
    [
        (stats.cauchy(), 1),
        (stats.t(2), 2),
        (stats.burr12(2, 1.5), 3),
        (stats.invgamma(1.9), 2),
        (stats.zipf(3), 2),
    ],
)
def test_a_moment_that_does_not_exist_is_infinite(frozen, order):
    wrapped = d.as_distribution(frozen)
    assert wrapped.moment(order) == math.inf
    assert wrapped.moment(order - 1) == pytest.approx(frozen.moment(order - 1), rel=1e-8, abs=1e-12)


def test_generating_functions_that_do_not_exist_are_infinite():
    assert d.Gamma(2, 1).mgf([1, 2]).tolist() == [math.inf, math.inf]
    assert d.Lognormal(0, 0.01).mgf(1e-9) == math.inf
    assert d.as_distribution(stats.weibull_min(0.9)).mgf(0.01) == math.inf
    assert d.Geometric(0.5).pgf(2) == math.inf


def test_an_integral_that_cannot_be_settled_raises():
    with pytest.raises(ConvergenceError, match="not settled"):
        d.Exponential(1).expect(lambda x: np.exp(0.999 * x))


def test_expect_takes_infinite_densities_kinks_and_scalar_functions():
    assert d.as_distribution(stats.beta(0.5, 0.5)).var() == pytest.approx(1 / 8, rel=1e-8)
    assert d.Normal(0, 1).expect(lambda x: abs(x - 0.3)) == pytest.approx(
        stats.foldnorm(0.3).mean(), rel=1e-10
    )
    assert d.Exponential(1).expect(math.log) == pytest.approx(-np.euler_gamma, rel=1e-10)


@pytest.mark.parametrize("count", COUNTS, ids=repr)
def test_counts_follow_their_recursion_and_generating_function(count):
    n = np.arange(400)
    pmf = count.pmf(n)
    a, b = count.ab
    assert pmf[1:12] == pytest.approx((a + b / n[1:12]) * pmf[:11], rel=1e-12)
    for z in (0.0, 0.7, -0.9, 0.3 + 0.8j):
        assert count.pgf(z) == pytest.approx(np.sum(pmf * z**n), rel=1e-9)
    kept = [np.sum(pmf * stats.binom.pmf(k, n, 0.3)) for k in range(5)]
    assert count.thinned(0.3).pmf(range(5)) == pytest.approx(kept, rel=1e-11)


@pytest.mark.parametrize(
    "family", [d.Gamma, d.Normal, d.Lognormal, d.Lomax, d.Pareto, d.Uniform, d.NegativeBinomial]
)
def test_construction_from_mean_and_std(family):
    built = family.from_mean_std(40, 55)
    assert (built.mean(), built.std()) == pytest.approx((40, 55), rel=1e-12)


def test_a_sample_is_a_discrete_distribution():
    sample = d.as_distribution([3, 1, 2, 2, 5, 4, 9, 8, 7, 6])
    assert sample.pmf([2, 2.5]).tolist() == [0.2, 0]
    assert sample.ppf([0, 0.1, 0.3, 0.9, 0.91, 1]).tolist() == [1, 1, 2, 8, 9, 9]
    assert sample.tvar(0.75) == pytest.approx((9 + 8 + 0.5 * 7) / 2.5)
    assert sample.limited_moment(2.5, 2) == pytest.approx((1 + 8 + 7 * 6.25) / 10)


@pytest.mark.parametrize("ours", [a for a, _ in TWINS] + [d.Discrete([0, 4], [0.25, 0.75])], ids=repr)
def test_distributions_are_immutable_values_that_draw_from_themselves(ours):
    assert pickle.loads(pickle.dumps(ours)) == type(ours)(**ours.parameters) == ours
    with pytest.raises(AttributeError):
        ours.shape = 1
    draws = ours.rvs(4000, rng=1)
    assert np.array_equal(draws, ours.rvs(4000, rng=1))
    assert np.mean(draws <= ours.ppf(0.7)) == pytest.approx(ours.cdf(ours.ppf(0.7)), abs=0.03)
    assert isinstance(ours.cdf(1), float)
    assert ours.sf(np.ones((2, 0))).shape == (2, 0)
    assert ours.cdf([-np.inf, np.inf]).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: d.Discrete([1, 2], [0.5, 0.4]), "sum to 0.9"),
        (lambda: d.Discrete([1, 2], [1.5, -0.5]), r"probabilities\[0\]"),
        (lambda: d.Discrete([]), "one or more"),
        (lambda: d.Normal(0, -1), "std is -1"),
        (lambda: d.Uniform(2, 2), "high is 2"),
        (lambda: d.Binomial(2.5, 0.1), "whole number"),
        (lambda: d.Lomax.from_mean_std(10, 5), "above its mean"),
        (lambda: d.Gamma(1, 1).ppf(99.5), "from 0 to 1"),
        (lambda: d.Gamma(1, 1).cdf([1, np.nan]), r"x\[1\]"),
        (lambda: d.as_distribution(stats.gamma), "frozen"),
        (lambda: d.as_distribution(stats.gamma(-1)), "out of range"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()
