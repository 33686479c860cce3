import math
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, optimize, stats

from deplife import DeplifeWarning, InputError, distributions as d, risk
from deplife.risk import premiums
from tests.support import ROOT

COIN = d.Discrete([0, 36], [0.5, 0.5])


def test_published_utility_examples():
    assert risk.LogUtility().maximum_premium(100, COIN) == pytest.approx(20, rel=1e-12)
    assert risk.LogUtility().certainty_equivalent(100, COIN) == pytest.approx(80, rel=1e-12)
    assert risk.ExponentialUtility(0.001).maximum_premium(0, d.Gamma(2, 0.01)) == pytest.approx(
        210.7210, abs=5e-5
    )
    for loss in (d.Normal(100, 10), d.Gamma(100, 1), [90, 110]):
        assert risk.QuadraticUtility(0.001).minimum_premium(100, loss) == pytest.approx(100.1250, abs=5e-5)
    power, loss = risk.PowerUtility(0.4), d.Uniform(0, 200)
    assert power.expected(300, loss) == pytest.approx(8.237, abs=5e-4)
    assert power.expected(300 - 80, risk.ExcessOfLoss(100).retained(loss)) == pytest.approx(7.280, abs=5e-4)


def test_the_most_paid_for_partial_cover():
    def insured(premium):
        left = 300 - premium
        return (left**1.4 - (left - 100) ** 1.4) / 1.4 / 200 + 0.5 * (left - 100) ** 0.4

    exact = optimize.brentq(lambda p: insured(p) - (300**1.4 - 100**1.4) / 280, 0, 100, xtol=1e-13)
    paid = risk.PowerUtility(0.4).maximum_premium(300, d.Uniform(0, 200), cover=risk.ExcessOfLoss(100))
    assert paid == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    ("family", "function"),
    [
        (risk.ExponentialUtility(0.01), lambda x: -math.exp(-0.01 * x)),
        (risk.QuadraticUtility(0.001), lambda x: x - 0.001 * x**2),
        (risk.LogUtility(), math.log),
        (risk.PowerUtility(0.3), lambda x: x**0.3),
    ],
    ids=["exponential", "quadratic", "log", "power"],
)
def test_a_callable_gives_what_its_family_gives(family, function):
    plain, loss, cover = risk.Utility(function, domain=family.domain), d.Uniform(0, 60), risk.QuotaShare(0.4)
    assert pickle.loads(pickle.dumps(family)) == family
    assert plain([20, 300]) == pytest.approx(family([20, 300]))
    assert plain.risk_aversion([20, 300]) == pytest.approx(family.risk_aversion([20, 300]), rel=1e-6)
    assert plain.expected(100, loss) == pytest.approx(family.expected(100, loss), rel=1e-10)
    assert plain.minimum_premium(100, loss) == pytest.approx(family.minimum_premium(100, loss), rel=1e-9)
    assert plain.maximum_premium(100, loss, cover=cover) == pytest.approx(
        family.maximum_premium(100, loss, cover=cover), rel=1e-9
    )


def test_a_callable_on_unbounded_losses():
    for loss in (d.Gamma(2, 0.01), risk.Compound(d.Poisson(5), d.Exponential(0.1))):
        found = premiums.zero_utility(loss, lambda x: -np.exp(-0.001 * x), 50)
        assert found == pytest.approx(premiums.exponential(loss, 0.001), rel=1e-6)


@pytest.mark.parametrize(
    "call",
    [
        lambda: risk.LogUtility().expected(30, COIN),
        lambda: risk.LogUtility().maximum_premium(36, COIN),
        lambda: risk.LogUtility().minimum_premium(1e6, d.Exponential(1)),
        lambda: risk.LogUtility()(0),
        lambda: risk.PowerUtility(0.5).minimum_premium(1, d.Uniform(0, 100)),
        lambda: risk.QuadraticUtility(0.001).expected(600, COIN),
        lambda: risk.QuadraticUtility(0.001).minimum_premium(490, COIN),
        lambda: risk.QuadraticUtility(0.001).risk_aversion(501),
        lambda: risk.Utility(np.log).expected(10, d.Exponential(0.1)),
    ],
)
def test_wealth_outside_the_domain_is_refused(call):
    with pytest.raises(InputError, match="domain|not a number"):
        call()


def test_esscher():
    assert premiums.esscher(d.Exponential(rate=1), h=0.5) == 2
    assert premiums.esscher(stats.expon(), h=0.9) == pytest.approx(10, rel=1e-10)
    assert premiums.esscher(d.Exponential(1), 1) == premiums.exponential(d.Lomax(9, 1), 1e-6) == math.inf
    with pytest.raises(InputError, match="does not exist"):
        premiums.esscher_transform(d.Lognormal(0, 1), 0.1)
    found, exact = premiums.esscher_transform(stats.gamma(3), 0.4), d.Gamma(3, 0.6)
    assert found.ppf([0.01, 0.999]) == pytest.approx(exact.ppf([0.01, 0.999]), rel=1e-9)
    assert (found.pdf(2), found.sf(30), found.var()) == pytest.approx(
        (exact.pdf(2), exact.sf(30), exact.var())
    )


@pytest.mark.parametrize(
    "loss",
    [
        d.Normal(1, 2),
        d.Uniform(1, 4),
        d.Poisson(3),
        d.Binomial(9, 0.2),
        d.Geometric(0.6),
        COIN,
        risk.ExcessOfLoss(1, 5).ceded(d.Lomax(1, 2)),
        risk.Compound(d.NegativeBinomial(2, 0.5), d.Uniform(0, 2)),
        risk.IndependentSum(3, d.Gamma(2, 1)),
        risk.StopLoss(4).retained(risk.Compound(d.Poisson(3), d.Exponential(1))),
    ],
    ids=repr,
)
def test_the_esscher_premium_is_the_slope_of_the_cgf(loss):
    assert premiums.esscher(loss, 0.2) == pytest.approx(
        (loss.cgf(0.20001) - loss.cgf(0.19999)) / 2e-5, rel=1e-7
    )


@pytest.mark.parametrize("rho", [1, 1.5, 2.9])
def test_proportional_hazards(rho):
    assert premiums.proportional_hazards(d.Exponential(0.25), rho) == pytest.approx(4 * rho, rel=1e-11)
    for lomax in (d.Lomax(3, 10), stats.lomax(3, scale=10)):
        assert premiums.proportional_hazards(lomax, rho) == pytest.approx(10 * rho / (3 - rho), rel=1e-10)
        assert premiums.proportional_hazards(lomax, 2 + rho) == math.inf
    layer = risk.ExcessOfLoss(2, 3).ceded(d.Exponential(1))
    assert premiums.proportional_hazards(layer, rho) == pytest.approx(
        rho * (np.exp(-2 / rho) - np.exp(-5 / rho))
    )
    assert premiums.proportional_hazards(d.Geometric(0.3), rho) == pytest.approx(1 / (0.7 ** (-1 / rho) - 1))
    total = risk.Compound(d.Geometric(0.2), d.Exponential(1))
    assert premiums.proportional_hazards(total, rho) == pytest.approx(0.8 ** (1 / rho) * rho / 0.2, rel=1e-5)


def test_a_premium_that_rests_on_a_totals_far_tail_says_so():
    with pytest.warns(DeplifeWarning, match="extrapolated"):
        premiums.proportional_hazards(risk.Compound(d.Poisson(3), d.Exponential(1)), 12)
    assert premiums.proportional_hazards(risk.Compound(d.Poisson(3), d.Lomax(3, 1)), 3) == math.inf


def test_wang():
    assert premiums.wang(d.Normal(-3, 2), 0.5) == pytest.approx(-2, rel=1e-10)
    assert premiums.wang(d.Lognormal(1, 2), 0.3) == pytest.approx(math.exp(1 + 0.6 + 2), rel=1e-10)
    exact = integrate.quad(
        lambda z: np.sign(z) * stats.t.isf(stats.norm.sf(abs(z)), 4) * stats.norm.pdf(z - 0.5), -12, 12
    )
    assert premiums.wang(stats.t(4), 0.5) == pytest.approx(exact[0], rel=1e-7)


PRINCIPLES = {
    "net": premiums.net,
    "expected_value": lambda x: premiums.expected_value(x, 0.3),
    "variance": lambda x: premiums.variance(x, 0.5),
    "standard_deviation": lambda x: premiums.standard_deviation(x, 2),
    "zero_utility": lambda x: premiums.zero_utility(x, risk.LogUtility(), 100),
    "exponential": lambda x: premiums.exponential(x, 0.1),
    "esscher": lambda x: premiums.esscher(x, 0.1),
    "proportional_hazards": lambda x: premiums.proportional_hazards(x, 1.7),
    "wang": lambda x: premiums.wang(x, 0.4),
}


def properties(premium, x, y):
    """Whether each column of the table in the docs holds for these two risks."""
    both = d.Discrete(
        np.add.outer(x.values, y.values).ravel(), np.outer(x.probabilities, y.probabilities).ravel()
    )
    own = premium(x)
    return [
        own >= x.mean() - 1e-8,
        abs(premium(both) - own - premium(y)) < 1e-8,
        abs(premium(d.Discrete(2.5 * x.values, x.probabilities)) - 2.5 * own) < 1e-8,
        abs(premium(d.Discrete(x.values + 7, x.probabilities)) - own - 7) < 1e-8,
        own <= x.values[-1] + 1e-8,
    ]


def documented(name):
    page = (ROOT / "docs" / "risk.md").read_text(encoding="utf-8")
    (row,) = (line for line in page.splitlines() if line.startswith(f"| `{name}(") and "yes" in line)
    return [cell.strip() == "yes" for cell in row.split("|")[-6:-1]]


samples = st.lists(st.integers(0, 30), min_size=1, max_size=6).map(d.Discrete)


@pytest.mark.parametrize("name", PRINCIPLES)
@given(samples, samples)
def test_every_yes_in_the_table_holds(name, x, y):
    found = properties(PRINCIPLES[name], x, y)
    assert all(holds for holds, claimed in zip(found, documented(name), strict=True) if claimed)


@pytest.mark.parametrize("name", PRINCIPLES)
def test_every_no_in_the_table_has_a_counterexample(name):
    assert properties(PRINCIPLES[name], d.Discrete([0, 30], [0.1, 0.9]), COIN) == documented(name)
