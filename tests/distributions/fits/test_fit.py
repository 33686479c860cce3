import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import optimize, stats

from deplife import ConvergenceError, DeplifeWarning, InputError, distributions as d, risk
from tests.support import assert_pickles_by_stable_names, third_party_data

# Each family with true parameters, and as SciPy has it.
FAMILIES = {
    "lognormal": ((1, 0.8), lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu))),
    "gamma": ((2, 0.5), lambda shape, rate: stats.gamma(shape, scale=1 / rate)),
    "weibull": ((0.8, 4), lambda c, scale: stats.weibull_min(c, scale=scale)),
    "exponential": ((0.3,), lambda rate: stats.expon(scale=1 / rate)),
    "lomax": ((2, 5), lambda shape, scale: stats.lomax(shape, scale=scale)),
    "pareto": ((1.2,), lambda shape: stats.pareto(shape, scale=0.5)),
    "generalized_pareto": ((-0.2, 5), lambda shape, scale: stats.genpareto(shape, 0.5, scale)),
    "normal": ((4, 3), stats.norm),
    "scipy.fisk": ((2, 3), lambda c, scale: stats.fisk(c, scale=scale)),
}


def observed(truth, n=1500):
    generator = np.random.default_rng(1)
    x, least, limit = truth.rvs(n, random_state=generator), *generator.choice([[0.5, 3], [1.5, 12]], n).T
    limit = generator.permutation(limit)
    return np.minimum(x, limit)[x > least], least[x > least], (x > limit)[x > least]


def assert_is_the_maximum(fitted, loglik):
    best, errors = (np.array(list(values.values())) for values in (fitted.parameters, fitted.std_errors))
    assert fitted.loglik == pytest.approx(loglik(*best), abs=1e-8)

    def standardised(z):
        return np.apply_along_axis(lambda y: loglik(*(best + errors * y)), 0, z)

    assert np.abs(optimize.approx_fprime(0 * best, standardised, 1e-6)).max() < 0.01
    steps = 0.01 * np.eye(best.size)
    curvature = [
        [sum(s * t * standardised(s * a + t * b) for s in (1, -1) for t in (1, -1)) / 4e-4 for a in steps]
        for b in steps
    ]
    assert np.diag(np.linalg.inv(curvature)) == pytest.approx(-1, rel=2e-3)


@pytest.mark.parametrize("name", FAMILIES)
def test_truncated_and_censored_fits_match_a_plain_likelihood(name):
    truth, build = FAMILIES[name]
    x, least, censored = observed(build(*truth))
    fitted = d.fit(name, x, truncation=least, censored=censored)

    def loglik(*values):
        law = build(*values)
        return np.sum(np.where(censored, law.logsf(x), law.logpdf(x)) - law.logsf(least))

    assert_is_the_maximum(fitted, loglik)
    law = build(*fitted.parameters.values())
    assert fitted.distribution.sf([0.5, 5]) == pytest.approx([1, law.sf(5) / law.sf(0.5)])
    assert fitted.bic - fitted.aic == pytest.approx(len(truth) * (np.log(x.size) - 2))


def test_a_spliced_fit_allows_for_each_claims_own_terms():
    x, least, censored = observed(stats.lognorm(1, scale=3), 1000)
    fitted = d.fit(d.Lognormal, x, truncation=least, censored=censored, tail_from=5)

    def loglik(mu, sigma, weight, shape, scale):
        body, tail = stats.lognorm(sigma, scale=np.exp(mu)), stats.genpareto(shape, 5, scale)
        inner = (1 - weight) / (body.cdf(5) - body.cdf(0.5))

        def sf(y):
            return np.where(y <= 5, weight + inner * (body.cdf(5) - body.cdf(y)), weight * tail.sf(y))

        pdf = np.where(x <= 5, inner * body.pdf(x), weight * tail.pdf(x))
        return np.log(np.where(censored, sf(x), pdf) / sf(least)).sum()

    assert_is_the_maximum(fitted, loglik)
    assert assert_pickles_by_stable_names(fitted).distribution == fitted.distribution
    assert "<table>" in fitted._repr_html_()


def test_the_danish_fire_losses():
    table = pd.read_csv(third_party_data("danish_fire.csv"))
    fire, counts = table["total"], table.groupby(table["date"].str[:4]).size()
    for tail in (
        d.fit(d.GeneralizedPareto, fire[fire > 10], truncation=10),
        d.fit("GPD", fire[fire > 10] - 10),
    ):
        assert tail.parameters == pytest.approx({"shape": 0.49699, "scale": 6.9755}, rel=1e-5)
    ranking = d.select(fire, truncation=1)
    assert {f.name: f.loglik for f in ranking.fits[:2]} == pytest.approx(
        {"lomax": -3339.011, "lognormal": -3342.620}, abs=5e-4
    )
    assert ranking.fits[1].parameters == pytest.approx({"mu": -4.6238, "sigma": 2.1844}, abs=5e-5)
    assert "gamma" in ranking.skipped
    assert d.fit(stats.burr12, fire, truncation=1).loglik > ranking.best.loglik
    size = d.fit(d.Lognormal, fire, truncation=1, tail_from=10)
    spliced = size.distribution
    assert (spliced.body.mu, spliced.body.sigma) == pytest.approx((-0.57820, 1.10910), abs=5e-6)
    assert (size.loglik, spliced.ppf(0.995)) == pytest.approx((-3331.313, 40.173), abs=5e-4)
    assert spliced.weight == 109 / 2167
    number = d.select(counts).best.distribution
    assert (number.mean(), number.k) == pytest.approx((197, 55.466), abs=5e-4)
    assert risk.Compound(number, spliced).mean() == pytest.approx(197 * spliced.mean())


def test_the_censored_liability_claims():
    claims = pd.read_csv(third_party_data("loss_alae.csv"))
    fitted = d.fit(d.Lomax, claims["loss"], censored=claims["censored"][::-1])
    assert fitted.parameters == pytest.approx({"shape": 1.13485, "scale": 14443.0}, rel=5e-6)


def test_counts_with_exposure_and_truncation():
    generator = np.random.default_rng(2)
    exposure = generator.choice([0.25, 1, 3], 2000)
    n = generator.poisson(exposure * generator.gamma(2, 0.4, 2000))
    poisson = d.fit(d.Poisson, n, exposure=exposure)
    assert poisson.distribution == d.Poisson(n.sum() / exposure.sum())
    assert poisson.std_errors["mean"] == pytest.approx(np.sqrt(n.sum()) / exposure.sum(), rel=1e-6)

    def law(k, p):
        return stats.nbinom(k, k / (k + exposure * k * (1 - p) / p))

    best = d.select(n, exposure=exposure).best
    assert_is_the_maximum(best, lambda k, p: law(k, p).logpmf(n).sum())
    positive = d.fit(d.NegativeBinomial, n[n > 0], exposure=exposure[n > 0], truncation=0)
    assert_is_the_maximum(positive, lambda k, p: (law(k, p).logpmf(n) - law(k, p).logsf(0))[n > 0].sum())
    assert risk.Compound(positive.distribution, [1]).pmf([0, 2]) == pytest.approx(
        [0, positive.distribution.pmf(2)]
    )
    assert d.fit(d.Binomial, [1, 4], exposure=[10, 10]).distribution == d.Binomial(1, 0.25)
    assert d.fit(d.Geometric, [0, 2, 7]).parameters == pytest.approx({"p": 0.25})


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(list(FAMILIES)[:7]), st.integers(-6, 12), st.integers(0, 100))
def test_a_fit_does_not_depend_on_the_currency(name, power, seed):
    truth, build = FAMILIES[name]
    x, unit = build(*truth).rvs(400, random_state=seed), 10.0**power
    plain, scaled = d.fit(name, x), d.fit(name, x * unit)
    assert scaled.loglik == pytest.approx(plain.loglik - 400 * np.log(unit), abs=1e-6)
    assert scaled.distribution.ppf(0.99) == pytest.approx(unit * plain.distribution.ppf(0.99), rel=1e-5)


def test_an_end_of_the_support_has_no_standard_error():
    pareto, uniform = d.fit(d.Pareto, [2, 4, 8]), d.fit(d.Uniform, [2, 4, 8])
    assert pareto.parameters == pytest.approx({"shape": 1 / np.log(2), "minimum": 2})
    assert uniform.distribution == d.Uniform(2, 8)
    assert "minimum is a claim itself" in pareto.summary()


def test_doubtful_claims_warn():
    x = d.Lognormal(0, 1).rvs(500, rng=1)
    with pytest.warns(DeplifeWarning, match="limit"):
        d.fit(d.Lognormal, np.minimum(x, 5))
    with pytest.warns(DeplifeWarning, match=r"not ranked, as data\[500\] is 0"):
        d.select(np.append(x, 0))


@pytest.mark.parametrize(
    ("family", "data", "hint"),
    [(d.NegativeBinomial, [4, 5, 5, 6], "Poisson"), (d.Lomax, np.linspace(1, 2, 50), "Exponential")],
)
def test_a_family_without_a_maximum_says_what_to_try(family, data, hint):
    with pytest.raises(ConvergenceError, match=hint):
        d.fit(family, data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: d.fit(d.Gamma, [1, 0, 2]), r"data\[1\] is 0"),
        (lambda: d.fit(d.Gamma, [1, np.nan]), r"data\[1\] is nan"),
        (lambda: d.fit(d.Gamma, [3, 3, 3]), "two different sizes"),
        (lambda: d.fit(d.Gamma, []), "shape"),
        (lambda: d.fit(d.Gamma(1, 1), [1, 2]), "without parameters"),
        (lambda: d.fit("lognormle", [1, 2]), "did you mean 'lognormal'"),
        (lambda: d.fit(d.Gamma, [1, 5], truncation=2), "at least its truncation"),
        (lambda: d.fit(d.Gamma, [1, 5], censored=[0, 5]), "true or false"),
        (lambda: d.fit(d.Gamma, [1, 5], censored=True), "every value"),
        (lambda: d.fit(d.Gamma, [1, 5], truncation=[0, 0, 0]), "one for each"),
        (lambda: d.fit(d.Gamma, [1, 5], exposure=[1, 2]), "goes with counts"),
        (lambda: d.fit(d.Gamma, np.arange(1, 20), tail_from=17), "2 of the 19"),
        (lambda: d.fit(d.Poisson, [1, 2.5]), "whole number"),
        (lambda: d.fit(d.Poisson, [1, 2], exposure=[1, 0]), r"exposure\[1\]"),
        (lambda: d.fit(d.Poisson, [1, 2], tail_from=1), "goes with amounts"),
        (lambda: d.fit(d.Binomial, [1, 2]), "trials"),
        (lambda: d.select([1, 2], families=[d.Poisson, d.Gamma]), "all of counts"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_fit_in_place_of_its_distribution_is_told_where_that_is():
    with pytest.raises(InputError, match=r"components\[0\] is a fit; .* its \.distribution"):
        d.Mixture([d.fit(d.Exponential, [1, 2, 4])], [1])


def test_a_placeholder_among_the_claims_is_queried():
    claims = np.append(d.Lognormal(7, 1).rvs(200, rng=1), 999_999_999)
    for call in (lambda: d.fit(d.Lognormal, claims), lambda: d.select(claims, families="lognormal")):
        with pytest.warns(DeplifeWarning, match=r"data\[200\].*looks like a placeholder"):
            call()
