import math

import mpmath
import numpy as np
import pytest
from scipy import integrate

from deplife import InputError, distributions as d, risk
from tests.support import assert_pickles_by_stable_names


def insurer(claim, premium=1.1, rate=1):
    return risk.SurplusProcess(risk.Compound(d.Poisson(rate), claim), premium=premium)


def exponential_ruin(u, years, premium):
    """The integral for unit exponential claims at rate 1, with time measured in premiums."""
    rate, t = 1 / premium, years * premium
    root = math.sqrt(rate)

    def integrand(x):
        size = rate * math.exp(2 * root * t * math.cos(x) - (1 + rate) * t + u * (root * math.cos(x) - 1))
        wave = math.cos(u * root * math.sin(x)) - math.cos(u * root * math.sin(x) + 2 * x)
        return size * wave / (1 + rate - 2 * root * math.cos(x))

    return min(rate * math.exp((rate - 1) * u), 1) - integrate.quad(integrand, 0, math.pi)[0] / math.pi


def test_reference_values():
    light, heavy = insurer(d.Exponential(1)), insurer(d.Lomax(2, 1))
    assert light.adjustment_coefficient == pytest.approx(1 / 11, rel=1e-12)
    capital = np.array([0, 10, 150])
    assert light.ruin_probability(capital) == pytest.approx(np.exp(-capital / 11) / 1.1, rel=1e-6)
    assert light.ruin_probability(10, years=[0, 10, 100, 1e9]) == pytest.approx(
        [0, 0.031903, 0.260531, 0.366264], abs=5e-6
    )
    assert heavy.adjustment_coefficient is None
    assert heavy.ruin_probability(10) == pytest.approx(0.627128, abs=5e-7)
    assert assert_pickles_by_stable_names(light) == light


@pytest.mark.parametrize("premium", [0.8, 1.05, 2])
@pytest.mark.parametrize(("capital", "years"), [(0, 3), (0.001, 0.3), (2.345, 7.77), (25, 200)])
def test_finite_time_matches_the_integral_for_exponential_claims(premium, capital, years):
    found = insurer(d.Exponential(0.01), 500 * premium, rate=5).ruin_probability(
        100 * capital, years=years / 5
    )
    assert found == pytest.approx(exponential_ruin(capital, years, premium), abs=2e-6)


def test_claims_of_one_size():
    fixed, rate = insurer([1], 1.25), mpmath.mpf(0.8)
    for u in (0.4, 1, 3.5, 12):
        terms = (
            mpmath.exp(rate * (u - k)) * (rate * (k - u)) ** k / mpmath.factorial(k)
            for k in range(int(u) + 1)
        )
        assert fixed.ruin_probability(u) == pytest.approx(float(1 - (1 - rate) * sum(terms)), abs=1e-7)
    # One claim ruins before 0.4, and a second before 1.2.
    assert fixed.ruin_probability(0.5, years=1) == pytest.approx(1 - math.exp(-1) * 1.6, abs=1e-9)


@pytest.mark.parametrize(
    "claim", [d.Discrete([0.5, 2], [0.7, 0.3]), d.Discrete([0.3, math.pi]), d.Lomax(0.8, 1)]
)
def test_finite_time_matches_simulation(claim):
    generator, shape = np.random.default_rng(1), (100_000, 22)
    times = generator.exponential(size=shape).cumsum(axis=1)
    deficits = claim.rvs(shape, rng=generator).cumsum(axis=1) - 1.1 * times
    ruined = ((deficits > 2.2) & (times <= 4.5)).any(axis=1).mean()
    assert insurer(claim).ruin_probability(2.2, years=4.5) == pytest.approx(ruined, abs=0.006)


def test_ruin_is_certain_without_a_margin():
    for process in (insurer(d.Exponential(1), 1), insurer(d.Lomax(0.9, 1), 100)):
        assert (process.ruin_probability(1e6), process.adjustment_coefficient) == (1, None)
    assert insurer(d.Exponential(1), rate=0).ruin_probability(0) == 0


def test_lines_add_up_and_a_retention_gives_a_coefficient():
    lines = [risk.Compound(d.Poisson(rate), d.Exponential(size)) for rate, size in ((0.5, 3), (0.5, 7))]
    both = risk.SurplusProcess(sum(lines), 1 / 3)
    assert both.adjustment_coefficient == pytest.approx(1)
    assert both.ruin_probability(2) == pytest.approx(24 / 35 * math.exp(-2) + math.exp(-12) / 35, abs=1e-8)
    net = risk.SurplusProcess(risk.ExcessOfLoss(5).retained(insurer(d.Lomax(2, 1)).total), 1)
    bound = math.exp(-20 * net.adjustment_coefficient)
    assert bound * math.exp(-5 * net.adjustment_coefficient) < net.ruin_probability(20) < bound


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk.SurplusProcess(risk.Compound(d.Geometric(0.5), [1]), 2), "Poisson count"),
        (lambda: insurer(d.Normal(1, 1)), "negative"),
        (lambda: insurer([1], premium=0), "premium is 0"),
        (lambda: insurer([1]).ruin_probability(-1), "capital is -1"),
        (lambda: insurer([1]).ruin_probability(1, years=-1), "years is -1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
