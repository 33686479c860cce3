"""Tied and censored data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from deplife import DeplifeWarning, InputError, copulas as c
from tests.support import assert_pickles_by_stable_names, third_party_data


def plain_loglik(copula, lower, upper):
    (a, b), (x, y) = lower.T, upper.T
    if (b == y).all():
        mass = copula.conditional_cdf(x, y, given_axis=1) - copula.conditional_cdf(a, y, given_axis=1)
        return np.log(mass / (x - a)).sum()
    mass = copula.cdf(upper) + copula.cdf(lower) - copula.cdf(np.c_[a, y]) - copula.cdf(np.c_[x, b])
    return np.log(mass / (x - a) / (y - b)).sum()


def test_uranium_by_rectangles():
    x = np.floor(5 * pd.read_csv(third_party_data("uranium.csv"))[["Co", "Sc"]])
    lower, upper = c.pseudo_intervals(x)
    fit = c.fit(c.Gumbel, upper, lower=lower)
    assert (fit.copula.theta, fit.loglik) == pytest.approx((2.10059, 167.0403), abs=5e-5)
    with pytest.warns(DeplifeWarning, match="ties bias a fit to ranks"):
        assert c.fit(c.Gumbel, c.pseudo_obs(x)).copula.theta == pytest.approx(1.90407, abs=5e-6)


def test_censored_losses():
    claims = pd.read_csv(third_party_data("loss_alae.csv"))
    censored = np.c_[claims.censored, np.zeros(len(claims))]
    u = c.pseudo_obs(claims[["loss", "alae"]], censored=censored)
    best = c.select(u, censored=censored).best
    assert best.name == "Gumbel"
    assert best.copula.theta == pytest.approx(1.44207, abs=5e-6)
    assert best.loglik == pytest.approx(112.583, abs=5e-4)


@pytest.mark.parametrize("whole", [False, True], ids=["both tied", "one tied"])
@pytest.mark.parametrize(
    "copula",
    [
        c.Frank(-4),
        c.Joe(2).flip(0),
        c.Gaussian(0.5),
        c.StudentT(-0.5, 3),
        c.BB1(0.5, 1.5),
        c.Tawn(3, 0.4, 0.8).survival(),
    ],
    ids=repr,
)
def test_the_fit_is_the_maximum_of_the_plain_likelihood(copula, whole, instruction_set):
    x = copula.sample(1200, rng=1)
    lower, upper = c.pseudo_intervals(
        np.c_[np.floor(9 * x[:, 0] ** 2), x[:, 1] if whole else np.floor(7 * x[:, 1])]
    )
    fit = c.fit(copula, upper, lower=lower)
    assert fit.loglik == pytest.approx(plain_loglik(fit.copula, lower, upper), abs=1e-8)
    values = np.array(list(fit.parameters.values()))
    for step in (*np.diag(values * 1e-3), *np.diag(values * -1e-3)):
        assert plain_loglik(fit._form.build(values + step), lower, upper) < fit.loglik
    assert fit.copula.tau == pytest.approx(copula.tau, abs=0.04)


def test_a_far_cell_keeps_its_digits():
    lower, upper = np.array([[0.4, 0], [0, 0.5], [0.9, 0.9]]), np.array([[0.5, 0.01], [0.01, 0.6], [1, 1]])
    copula = c.Clayton(20)
    loglik = c.fit(c.Fixed(copula), upper, lower=lower).loglik
    masses = [
        -np.diff(copula.flip(0).cdf([[1 - a, 0.01], [1 - b, 0.01]]))[0] for a, b in ((0.4, 0.5), (0.5, 0.6))
    ]
    assert loglik == pytest.approx(np.log(np.prod(masses) * 1e6 * copula.survival().cdf([0.1, 0.1]) * 100))


def test_without_ties_intervals_are_points():
    x = c.Gumbel(2).sample(100, rng=1)
    lower, upper = c.pseudo_intervals(x)
    assert_array_equal([lower, upper], [c.pseudo_obs(x)] * 2)
    assert c.fit("gumbel", upper, lower=lower).loglik == c.fit("gumbel", upper).loglik


def test_censored_ranks_follow_kaplan_and_meier():
    rng = np.random.default_rng(1)
    x, censored = rng.integers(1, 30, 200).astype(float), rng.random(200) < 0.3
    cdf = stats.ecdf(stats.CensoredData.right_censored(x, censored)).cdf.evaluate
    expected = 200 * np.where(censored, cdf(x), (cdf(x - 0.5) + cdf(x)) / 2) + 0.5
    assert_allclose(c.pseudo_obs(x, censored=censored) * 201, expected)
    shuffled = c.pseudo_obs(x, censored=censored, ties="random", rng=1)
    assert len(set(shuffled[~censored])) == (~censored).sum()


def test_both_columns_may_be_censored():
    x = c.Clayton(2).survival().sample(800, rng=1)
    limits = np.random.default_rng(1).uniform(0.4, 1.5, x.shape)
    censored = x > limits
    u = c.pseudo_obs(np.minimum(x, limits), censored=censored)

    def loss(theta):
        above, copula = 1 - u, c.Clayton(theta)
        terms = [
            copula.pdf(above),
            copula.conditional_cdf(*above.T, given_axis=1),
            copula.conditional_cdf(*above.T[::-1]),
            copula.cdf(above),
        ]
        return -np.log(np.choose(censored @ [1, 2], terms)).sum()

    expected = optimize.minimize_scalar(loss, bounds=(1, 4), options={"xatol": 1e-8})
    fit = c.fit("survival-clayton", u, censored=censored)
    assert (fit.copula.theta, fit.loglik) == pytest.approx((expected.x, -expected.fun), rel=1e-6)
    assert_pickles_by_stable_names(fit)


@pytest.mark.parametrize("kind", ["tied", "censored"])
def test_standard_errors_match_the_spread_of_the_estimates(kind):
    def fitted(seed):
        x = c.Gumbel(1.8).sample(400, rng=seed)
        if kind == "censored":
            return c.fit(
                "gumbel", c.pseudo_obs(np.minimum(x, [0.7, 1]), censored=x > [0.7, 1]), censored=x > [0.7, 1]
            )
        lower, upper = c.pseudo_intervals(stats.poisson.ppf(x, [0.4, 2]))
        return c.fit("gumbel", upper, lower=lower)

    fits = [fitted(seed) for seed in range(250)]
    thetas = [fit.copula.theta for fit in fits]
    assert np.mean(thetas) == pytest.approx(1.8, abs=0.04)
    assert np.mean([fit.std_errors["theta"] for fit in fits[:50]]) == pytest.approx(np.std(thetas), rel=0.12)


def test_heavy_ties_are_pointed_out_and_rounding_is_not():
    x = stats.norm.ppf(c.Gaussian(0.5).sample(4000, rng=1))
    assert c.fit("gaussian", c.pseudo_obs(x.round(1))).copula.corr == pytest.approx(0.5, abs=0.03)
    for function in lambda u: c.fit("frank", u), c.select, lambda u: c.fit_vine(u, "frank"):
        with pytest.warns(DeplifeWarning, match="ties bias a fit to ranks; .*pseudo_intervals"):
            function(c.pseudo_obs(x > 1))


def test_bad_input():
    lower, upper = c.pseudo_intervals(np.floor(5 * c.Gumbel(2, 3).sample(50, rng=1)))
    middle = (lower + upper)[:, :2] / 2
    for call, message in [
        (lambda: c.fit("gumbel", upper, lower=lower), "3 columns; intervals can be fitted with two"),
        (lambda: c.select(upper, lower=lower), "3 columns; intervals can be fitted with two"),
        (
            lambda: c.fit("gumbel", lower[:, :2], lower=upper[:, :2]),
            "pseudo_intervals.x. gives lower, then u",
        ),
        (lambda: c.fit("gumbel", upper[:, :2], lower=lower), "lower has shape"),
        (lambda: c.fit("gumbel", upper[:, :2], lower=lower[:, :2], method="tau"), 'fitted by "ml"'),
        (lambda: c.fit("gumbel", middle, lower=middle, censored=middle > 0.5), "both given"),
        (lambda: c.fit("gumbel", middle, censored=middle), "true or false"),
        (lambda: c.pseudo_obs(middle, censored=middle > 0), r"every value of x\[:, 0\] is censored"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
