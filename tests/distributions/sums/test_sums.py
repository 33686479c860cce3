"""Sums, totals and mixtures against gamma mixtures, closed forms and plain enumeration."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, stats

from deplife import DeplifeWarning, InputError, copulas, distributions as d, risk
from tests.support import assert_pickles_by_stable_names

E = d.Exponential
COURSE = d.Discrete([0, 1, 2, 3], [0.1, 0.3, 0.4, 0.2])
LEVELS = np.array([1e-4, 0.01, 0.25, 0.5, 0.9, 0.995, 1 - 1e-6])
LAYER = risk.ExcessOfLoss(1, 2).ceded(E(1))


def test_the_courses_values():
    for twice in (risk.IndependentSum(2, E(1)), E(1) + E(1)):
        assert twice.cdf(0.1) == pytest.approx(0.00467884, abs=5e-9)
    assert (E(1) + E(2)).cdf(1) == pytest.approx(0.39957640, abs=5e-9)
    total = risk.Compound(d.Poisson(2), E(1))
    assert (total.cdf(0.1), total.pdf(1)) == pytest.approx((0.16238767, 0.23846344), abs=5e-9)
    assert d.Mixture([E(1), E(0.1)], [0.9, 0.1]).ppf(0.95) == pytest.approx(7.083598, abs=5e-7)
    total = risk.Compound(COURSE, d.Discrete([1, 2, 3], [0.5, 0.4, 0.1]))
    assert total.pmf(range(5)) == pytest.approx([0.1, 0.15, 0.22, 0.215, 0.164], abs=1e-13)
    with pytest.raises(InputError, match=r"Panjer.*fft"):
        total.lattice(method="panjer")


@pytest.mark.parametrize(
    ("count", "shape"),
    [
        (d.Poisson(1e-3), 1),
        (d.Poisson(3), 0.05),
        (d.Poisson(20), 4000),
        (d.Poisson(3000), 1),
        (d.NegativeBinomial(0.5, 0.02), 0.3),
        (d.Binomial(4, 0.9), 2),
        (COURSE, 1),
        (d.Poisson(2) + 1, 1),
        (d.Mixture([0, d.Poisson(2), d.Poisson(200)], [0.3, 0.6, 0.1]), 1),
        (stats.logser(0.97), 2),
        (stats.betabinom(300, 2, 5), 2),
    ],
    ids=lambda x: repr(x)[:30] if not hasattr(x, "dist") else x.dist.name,
)
def test_totals_of_gamma_claims_match_their_mixtures(count, shape):
    total, n = risk.Compound(count, d.Gamma(shape, 1)), np.arange(1, 4000)
    chances, tails = count.pmf(n), (1 - LEVELS) * count.sf(0)
    x = total.isf(tails)
    terms = stats.gamma(shape * n)
    assert terms.sf(x[:, None]) @ chances == pytest.approx(tails, rel=1e-6, abs=1e-12)
    assert total.pdf(x) == pytest.approx(terms.pdf(x[:, None]) @ chances, rel=1e-6, abs=1e-10)
    over = shape * n * stats.gamma.sf(x[:, None], shape * n + 1) - x[:, None] * terms.sf(x[:, None])
    assert total.stop_loss(x[:-1]) == pytest.approx(over[:-1] @ chances, rel=1e-6)
    for order in (1, 2, 3, 4):
        moments = np.prod(shape * n + np.arange(order)[:, None], axis=0, dtype=float)
        assert total.moment(order) == pytest.approx(moments @ chances, rel=1e-9)
    assert total.var() == pytest.approx(total.moment(2) - total.mean() ** 2, rel=1e-9)
    assert total.mgf(-0.001) == pytest.approx(count.pmf(0) + 1.001 ** (-shape * n) @ chances, rel=1e-9)


@pytest.mark.parametrize(
    ("ours", "exact"),
    [
        (risk.IndependentSum(3, d.Uniform(0, 1)), stats.irwinhall(3)),
        (risk.IndependentSum(5, d.Uniform(-1, 0)) + 5, stats.irwinhall(5)),
        (d.Uniform(0, 1) + d.Uniform(0, 2), stats.trapezoid(1 / 3, 2 / 3, scale=3)),
        (0.8 * d.Normal(0, 1.25) + E(0.5) + 100, stats.exponnorm(2, loc=100)),
        (risk.IndependentSum(4, stats.levy()), stats.levy(scale=16)),
        (d.Gamma(0.2, 1) + stats.gamma(0.3), stats.gamma(0.5)),
        (3 * d.as_distribution(stats.weibull_min(0.7)) - 2, stats.weibull_min(0.7, -2, 3)),
    ],
    ids=lambda x: x.dist.name if hasattr(x, "dist") else "",
)
def test_sums_match_closed_forms(ours, exact):
    levels = np.array([1e-3, 0.2, 0.55, 0.9, 0.999])
    x = exact.ppf(levels)
    assert ours.cdf(x) == pytest.approx(levels, rel=1e-6)
    assert ours.ppf(levels) == pytest.approx(x, rel=1e-6)
    assert ours.pdf(x) == pytest.approx(exact.pdf(x), rel=1e-6)
    assert (ours.mean(), ours.var()) == pytest.approx((exact.mean(), exact.var()), rel=1e-8)
    assert assert_pickles_by_stable_names(ours).mean() == ours.mean()


def test_a_density_is_right_at_its_corner():
    assert (d.Uniform(0, 1) + d.Uniform(0, 1)).pdf([0.5, 1, 2.5]) == pytest.approx([0.5, 1, 0], abs=1e-6)


def test_closed_forms_are_used():
    assert d.Normal(1, 3) + 2 * d.Normal(1, 2) - 3 == d.Normal(0, 5)
    assert sum([d.Poisson(1), d.Poisson(2), d.Poisson(0.5)]) == d.Poisson(3.5)
    assert (E(2) + 1) + d.Gamma(3, 2) - 1 == d.Gamma(4, 2)
    assert np.float64(2) * E(1) == E(0.5) != E(1) + E(1)
    assert d.Lomax(3, 10) / 4 == d.Lomax(3, 2.5)
    assert risk.IndependentSum(4, d.Normal(0, 1)).cdf(-2) == pytest.approx(stats.norm.cdf(-1), rel=1e-14)
    assert (d.Discrete([0.1, 0]) + d.Discrete([0.2, 0.3])).pmf(0.3) == 0.5


def test_the_lower_quantiles_of_a_heavy_total():
    assert risk.Compound(d.Poisson(3), d.Lognormal(8, 4)).ppf(0.25) == pytest.approx(5368, abs=0.5)
    # Lomax(1/2, 1) has the Laplace transform 1 − √(π s) exp(s) erfc(√s).
    total = risk.Compound(d.Poisson(3), d.Lomax(0.5, 1))

    def transform(s):
        return mpmath.exp(-3 * mpmath.sqrt(mpmath.pi * s) * mpmath.exp(s) * mpmath.erfc(mpmath.sqrt(s))) / s

    for level in (0.0499, 0.06, 0.25, 0.9, 0.9999):
        assert float(mpmath.invertlaplace(transform, total.ppf(level))) == pytest.approx(level, abs=1e-8)


def test_heavy_totals_are_resolved_in_treaties_simulations_and_samples():
    claim = d.Lognormal(8, 4)
    total = risk.Compound(d.Poisson(3), claim)
    assert risk.StopLoss(1e6).retained(total).ppf(0.25) == pytest.approx(5368, abs=0.5)
    joined = risk.combine([total, E(1)], copulas.Frank(1), draws=100_000, rng=1)
    assert np.mean(joined.losses[:, 0] <= total.ppf(0.1)) == pytest.approx(0.1, abs=0.004)
    sample = claim.ppf((np.arange(20_000) + 0.5) / 20_000).clip(max=1e8)
    assert risk.Compound(d.Poisson(3), sample).ppf([0.1, 0.25]) == pytest.approx(
        total.ppf([0.1, 0.25]), rel=2e-3
    )
    with pytest.warns(DeplifeWarning, match="rounding"):
        risk.Compound(d.Poisson(100), claim).ppf(1e-14)


@pytest.mark.parametrize(
    "loss",
    [
        LAYER,
        risk.Compound(d.Poisson(3), LAYER),
        LAYER + LAYER + 0.5 * LAYER,
        d.Poisson(3) + E(1),
        risk.StopLoss(3, 2).retained(risk.Compound(COURSE, E(1))),
        d.Mixture([0, E(1), d.Uniform(5, 6), risk.Compound(d.Poisson(2), E(1))], [0.2, 0.3, 0.4, 0.1]),
    ],
    ids=range(6),
)
def test_atoms_and_density_make_up_the_distribution(loss):
    nodes, weights = np.polynomial.legendre.leggauss(10)
    cells = np.arange(0, 8, 0.5)
    pieces = loss.pdf(cells[:, None] + 0.25 * (1 + nodes)) @ weights / 4
    assert loss.pmf(0) + np.cumsum(pieces + loss.pmf(cells + 0.5)) == pytest.approx(
        loss.cdf(cells + 0.5), abs=1e-7
    )
    x = loss.ppf(LEVELS)
    assert np.all(loss.cdf(x) > LEVELS - 1e-9)
    assert np.all(loss.cdf(x - 1e-6) < LEVELS)
    assert loss.expect(lambda y: y * y) == pytest.approx(loss.moment(2), rel=1e-6)
    assert risk.premiums.proportional_hazards(loss, 1 + 1e-12) == pytest.approx(loss.mean(), rel=1e-6)
    for drawn in (loss.rvs(20_000, rng=1), risk.IndependentSum(1, loss).rvs(20_000, rng=1)):
        assert np.mean(drawn <= x[3] + 1e-9) == pytest.approx(loss.cdf(x[3]), abs=0.015)


def test_a_sum_with_atoms_matches_quadrature():
    loss = LAYER + d.Lomax(2, 1)
    for x in (0.3, 2.0, 2.5, 40):
        inside = integrate.quad(lambda y, x=x: math.exp(-1 - y) * (1 - (1 + x - y) ** -2), 0, min(x, 2))[0]
        assert loss.cdf(x) == pytest.approx(
            inside + LAYER.pmf([0, 2]) @ d.Lomax(2, 1).cdf([x, x - 2]), abs=1e-8
        )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(-20, 20), min_size=1, max_size=6), st.integers(1, 4))
def test_discrete_sums_match_enumeration(values, n):
    term = d.Discrete(np.array(values) / 10)
    sums = np.array([0])
    for _ in range(n):
        sums = np.add.outer(sums, values).ravel()
    exact = d.Discrete(sums / 10)
    for ours in (sum([term] * n), risk.IndependentSum(n, term)):
        assert ours.cdf(exact.values + 0.01) == pytest.approx(exact.cdf(exact.values), abs=1e-11)
    with_count, x = term + d.Poisson(1), np.arange(-20, 30) / 10
    assert with_count.pmf(x) == pytest.approx(
        [d.Poisson(1).pmf(np.round(y - term.values, 9)) @ term.probabilities for y in x]
    )


def test_large_samples_add():
    x, y = np.random.default_rng(1).lognormal(size=(2, 3000))
    exact = np.quantile(np.add.outer(x, y), [0.1, 0.9])
    assert (d.Discrete(x) + d.Draws(y)).ppf([0.1, 0.9]) == pytest.approx(exact, rel=1e-4)


def test_any_count_thins_tilts_and_draws():
    total = risk.Compound(COURSE, E(1))
    payments, kept = risk.ExcessOfLoss(1).payments(total), math.exp(-1)
    thinned = stats.binom.pmf(np.arange(4)[:, None], np.arange(4), kept) @ COURSE.probabilities
    assert payments.count.pmf(range(4)) == pytest.approx(thinned, abs=1e-14)
    assert payments.count.skewness() == pytest.approx(d.Discrete(range(4), thinned).skewness())
    assert payments.cdf([0, 1]) == pytest.approx(risk.ExcessOfLoss(1).ceded(total).cdf([0, 1]), abs=1e-8)
    for loss in (total, payments, total + d.Gamma(2, 3)):
        slope = (loss.cgf(0.2 + 1e-5) - loss.cgf(0.2 - 1e-5)) / 2e-5
        assert risk.premiums.esscher(loss, 0.2) == pytest.approx(slope, rel=1e-8)
        assert loss.rvs(40_000, rng=1).mean() == pytest.approx(loss.mean(), abs=4 * loss.std() / 200)
    assert total.count.pgf([-0.5, 2]) == pytest.approx(np.polyval(COURSE.probabilities[::-1], [-0.5, 2]))
    assert risk.Compound(stats.zipf(2.5), E(1)).var() == math.inf
    assert assert_pickles_by_stable_names(payments) == payments


def test_scaling_a_total_scales_its_claims():
    total = risk.Compound(d.Poisson(2), E(1))
    assert 2 * total == risk.Compound(d.Poisson(2), E(0.5))
    assert (total + total).cdf(3) == pytest.approx(risk.Compound(d.Poisson(4), E(1)).cdf(3), abs=1e-8)


def test_mixtures_have_their_components_moments():
    mixed = d.Mixture([d.Normal(0, 1), d.Normal(3, 2), d.Lomax(1, 1)], [0.7, 0.3, 0])
    assert mixed.var() == pytest.approx(0.7 + 0.3 * 13 - 0.81)
    assert mixed.skewness() == pytest.approx(mixed.expect(lambda x: (x - 0.9) ** 3) / mixed.std() ** 3)
    assert mixed.mgf([1e-9, 0.5]) == pytest.approx(
        0.7 * d.Normal(0, 1).mgf([1e-9, 0.5]) + 0.3 * d.Normal(3, 2).mgf([1e-9, 0.5])
    )
    assert d.Mixture([d.Uniform(0, 1), d.Uniform(5, 6)], [0.5, 0.5]).ppf([0.5, 0.75]) == pytest.approx(
        [1, 5.5]
    )
    assert d.Mixture([E(1), d.Lomax(1, 1)], [0.99, 0.01]).tvar(0.5) == math.inf
    assert d.Mixture([E(1), E(0.1)], [0.9, 0.1]).isf(1e-100) == pytest.approx(990 * math.log(10))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: -2 * E(1), "factor is -2"),
        (lambda: E(1) * E(1), "two distributions"),
        (lambda: E(1) + math.nan, "constant is nan"),
        (lambda: E(1) + np.ones(2), "Discrete"),
        (lambda: d.Mixture([E(1), E(2)], [0.5, 0.4]), "sum to 0.9"),
        (lambda: d.Mixture([E(1), E(2)], [1]), "2 components"),
        (lambda: d.Mixture([E(1), "x"], [0.5, 0.5]), r"components\[1\]"),
        (lambda: risk.Compound(d.Discrete([0, 1.5]), E(1)), "0, 1, 2"),
        (lambda: risk.Compound(stats.skellam(1, 1), E(1)), "0, 1, 2"),
        (lambda: risk.Compound(3, E(1)), r"Poisson\(3\)"),
        (lambda: risk.Compound(stats.zipf(1.5), E(1)).cdf(1), "too long a tail"),
        (lambda: risk.Compound(d.Poisson(1), d.Normal(1, 1)).cdf(1), "negative"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_an_excess_of_loss_does_not_take_a_spliced_total_for_one_claim():
    total = d.Spliced(risk.Compound(d.Poisson(3), d.Exponential(1)), d.GeneralizedPareto(0.2, 2, 8), 8, 0.05)
    with pytest.raises(InputError, match="acts on each claim"):
        risk.ExcessOfLoss(2).ceded(total)
