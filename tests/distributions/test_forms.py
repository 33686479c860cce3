"""The forms in which people give a distribution."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from deplife import DeplifeWarning, InputError, copulas, distributions as d, risk


class OnlyDensity(stats.rv_continuous):
    def _pdf(self, x):
        return x * np.exp(-x)


@pytest.mark.parametrize(
    ("given", "same"),
    [
        (lambda: 1000 * stats.make_distribution(stats.gamma)(a=2), d.Gamma(2, 0.001)),
        (lambda: stats.exp(stats.Normal(mu=1, sigma=0.5)), d.Lognormal(1, 0.5)),
        (lambda: stats.truncate(stats.Uniform(a=0, b=9), 2, 5), d.Uniform(2, 5)),
        (
            lambda: stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=3)], weights=[0.6, 0.4]),
            d.Mixture([d.Uniform(0, 1), d.Uniform(1, 3)], [0.6, 0.4]),
        ),
        (lambda: stats.Binomial(n=10, p=0.3), d.Binomial(10, 0.3)),
        (
            lambda: stats.rv_histogram(([6, 4], [0, 1, 3]), density=False),
            d.Mixture([d.Uniform(0, 1), d.Uniform(1, 3)], [0.6, 0.4]),
        ),
        (lambda: OnlyDensity(a=0)(), d.Gamma(2, 1)),
        (lambda: stats.ecdf([1, 2, 2, 7]), d.Discrete([1, 2, 2, 7])),
        (lambda: pd.DataFrame({"loss": [1, 2, 2, 7]}), d.Discrete([1, 2, 2, 7])),
    ],
)
def test_other_libraries_distributions(given, same):
    ours, theirs = (risk.Compound(d.Poisson(3), claim) for claim in (given(), same))
    assert (ours.mean(), ours.var()) == pytest.approx((theirs.mean(), theirs.var()), rel=1e-8)
    assert ours.value_at_risk(0.995) == pytest.approx(theirs.value_at_risk(0.995), rel=1e-6)
    assert "Compound" in repr(ours)


def test_labels_come_before_positions():
    values, chances = pd.Series({"small": 1, "large": 10}), pd.Series({"large": 0.1, "small": 0.9})
    assert d.Discrete(values, chances) == d.Discrete([1, 10], [0.9, 0.1])
    motor, home = pd.Series([1.0, 2.0, 3.0]), pd.Series([30.0, 20.0, 10.0], index=[2, 1, 0])
    assert d.Draws({"motor": motor, "home": home}).total.tolist() == [11, 22, 33]
    with pytest.warns(DeplifeWarning, match="other labels"):
        d.Draws({"motor": motor, "home": home.set_axis([5, 6, 7])})
    for normalize in (False, True):
        with pytest.warns(DeplifeWarning, match="frequencies"):
            d.as_distribution(pd.Series([5, 1, 5, 5, 1, 9]).value_counts(normalize=normalize))
    assert d.as_distribution(pd.Series([9, 5, 1], index=[2020, 2021, 2022], name="count")).mean() == 5
    with pytest.raises(InputError, match=r"Draws\(table\)"):
        d.as_distribution(pd.DataFrame({"loss": [1, 2], "probability": [0.5, 0.5]}))


def test_a_model_files_keys():
    def read(**keys):
        return d.from_keys(keys, "claim", Path(), None)

    body = {"distribution": "lognormal", "mu": 0.0, "sigma": 1.0, "truncation": 1.0}
    tail = {"distribution": "generalized_pareto", "shape": 0.5, "scale": 7.0, "threshold": 10.0}
    keys = {"distribution": "spliced", "body": body, "tail": tail, "threshold": 10.0, "weight": 0.05}
    assert read(**keys).sf([1, 10, 24]) == pytest.approx([1, 0.05, 0.0125])
    assert d.to_keys(read(**keys)) == keys
    nothing = {"distribution": "constant", "value": 0}
    assert read(distribution="mixture", components=[nothing, tail], weights=[0.5, 0.5]).mean() == 12
    assert read(distribution="scipy.geom", p=0.5).mean() == pytest.approx(2)
    with pytest.raises(InputError, match=r"claim\.tail\.scale is -1"):
        read(**keys | {"tail": tail | {"scale": -1}})


@pytest.mark.parametrize("shape", [-0.4, 0, 0.2, 1, 1.5])
def test_the_generalized_pareto_agrees_with_quadrature(shape):
    ours, twin = d.GeneralizedPareto(shape, 3, 2), d.as_distribution(stats.genpareto(shape, 2, 3))
    x = twin.ppf([0.1, 0.5, 0.999])
    assert ours.ppf([0.1, 0.5, 0.999]) == pytest.approx(x, rel=1e-12)
    for method in ("cdf", "sf", "pdf", "stop_loss", "limited_moment"):
        assert getattr(ours, method)([0, *x]) == pytest.approx(getattr(twin, method)([0, *x]), rel=1e-9)
    for method in ("mean", "var", "skewness"):
        assert getattr(ours, method)() == pytest.approx(getattr(twin, method)(), rel=1e-8)
    assert ours.cgf([-0.1, 0.1]) == pytest.approx(twin.cgf([-0.1, 0.1]), rel=1e-8)
    assert risk.ExcessOfLoss(4).payments(ours).sf(1) == pytest.approx(twin.sf(5) / twin.sf(4))


def test_a_spliced_distribution_is_its_two_halves():
    body, tail = stats.lognorm(1), stats.lomax(3, scale=5)
    spliced, x = d.Spliced(body, tail, 4, 0.1), np.array([0.5, 3, 4, 6, 500])
    exact = np.where(x <= 4, 0.9 * body.cdf(x) / body.cdf(4), 1 - 0.1 * tail.sf(x) / tail.sf(4))
    assert spliced.cdf(x) == pytest.approx(exact, rel=1e-12)
    assert spliced.ppf(exact) == pytest.approx(x, rel=1e-9)
    assert spliced.pdf([3, 6]) == pytest.approx(
        [0.9 * body.pdf(3) / body.cdf(4), 0.1 * tail.pdf(6) / tail.sf(4)]
    )
    mean = 0.9 * body.expect(ub=4, conditional=True) + 0.1 * (4 + 9 / 2)
    assert (spliced.mean(), spliced.stop_loss(0), spliced.moment(3)) == pytest.approx((mean, mean, np.inf))
    assert risk.premiums.proportional_hazards(spliced, 1 + 1e-12) == pytest.approx(mean)
    observed = d.Spliced([1, 2, 2, 3, 50], d.GeneralizedPareto(0.2, 2, 4), 4, 0.2)
    assert observed.pmf(2) == pytest.approx(0.4)
    assert risk.Compound(d.Poisson(2), observed).rvs(50_000, rng=1).mean() == pytest.approx(2 * 2.9, rel=0.02)


def test_totals_and_row_numbers_are_not_taken_for_losses_in_silence():
    amounts = [120, 250, 400, 930, 75, 1610, 340, 515]
    listed = pd.Series([*amounts, sum(amounts)], index=[*range(8), "Total"])
    table = pd.DataFrame({"motor": amounts, "home": amounts[::-1]})
    for call, message in [
        (lambda: risk.Compound(d.Poisson(2), listed), "claim holds 4,240, the sum"),
        (lambda: d.fit(d.Gamma, [sum(amounts), *amounts]), "data holds 4,240, the sum"),
        (lambda: d.Draws(table.assign(Total=table.sum(axis=1))), "'Total' is the sum"),
        (lambda: d.Draws(table.assign(**{"Scenario ID": range(1, 9)})), "'Scenario ID' numbers"),
    ]:
        with pytest.warns(DeplifeWarning, match=message):
            call()


def test_a_quantile_that_a_grid_or_a_sample_cannot_resolve_warns():
    total, few = risk.Compound(d.Poisson(3), d.Lognormal(8, 4)), d.Draws(np.arange(200))
    joined = risk.combine([few, d.Gamma(1, 1)], copulas.Frank(2), draws=10_000, rng=1)
    for call, message in [
        (lambda: total.lattice(size=4096).ppf(0.25), "too coarse"),
        (lambda: total.lattice(step=1e6, size=4096).value_at_risk(0.25), "too coarse"),
        (lambda: few.value_at_risk(0.001), "under the least"),
        (lambda: joined.value_at_risk(0.995), "'line 1' is a sample"),
        (lambda: risk.StopLoss(50).ceded(few).tvar(0.995), "200 draws"),
    ]:
        with pytest.warns(DeplifeWarning, match=message):
            call()
    assert total.lattice(size=4096).ppf(0.04) == 0
