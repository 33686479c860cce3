import math
from itertools import pairwise

import numpy as np
import pytest

from deplife import InputError, copulas, life
from tests.life import plain
from tests.life.support import AT_BIRTH, AT_ISSUE, FEMALE, FOUR_STATES, FRANK, HUNGARY, MALE, SIX_STATES

pytestmark = [
    pytest.mark.filterwarnings("ignore:a last year with q = 1"),
    pytest.mark.usefixtures("instruction_set"),
]

MODELS = [
    AT_BIRTH,
    life.CopulaModel(MALE, FEMALE, copulas.Gumbel(1.5), "issue"),
    life.CopulaModel(MALE, FEMALE, copulas.Comonotonic(), "issue"),
    life.CopulaModel(*HUNGARY, FRANK),
    SIX_STATES,
    life.MarkovModel(*HUNGARY, 0.9, 1.3),
]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("death", "status"), [("first", "joint"), ("second", "last"), ("y", "y")])
@pytest.mark.parametrize("term", [None, 15])
def test_an_insurance_and_its_annuity_make_one(model, death, status, term):
    shared = {"interest": 0.04, "term": term}
    for timing, payment, rate in (
        ("end_of_year", "advance", 0.04 / 1.04),
        ("at_death", "continuous", math.log(1.04)),
    ):
        insurance = model.insurance(
            67.3, 63.5, status=death, endowment=term is not None, timing=timing, **shared
        )
        assert insurance + rate * model.annuity(
            67.3, 63.5, status=status, timing=payment, **shared
        ) == pytest.approx(1, abs=3e-9)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("timing", ["end_of_year", "at_death"])
def test_one_of_the_two_dies_first(model, timing):
    values = model.insurance(
        67.3,
        63.5,
        interest=0.04,
        status=["x_first", "y_first", "first"],
        timing=timing,
        deferral=3,
        duration=1.4,
    )
    assert values[0] + values[1] == pytest.approx(values[2], rel=1e-8)


def test_contingent_insurance_under_constant_hazards():
    model = life.CommonShock(
        life.CopulaModel(life.Weibull(20, 1), life.Weibull(50, 1), copulas.Independence()), 0.01
    )
    total = 1 / 20 + 1 / 50 + 0.01 + math.log(1.03)
    values = model.insurance(30, 40, interest=0.03, status=["x_first", "y_first", "first"], timing="at_death")
    assert values == pytest.approx(np.array([0.05, 0.02, 0.08]) / total, rel=1e-9)


def test_claims_are_paid_on_policy_anniversaries():
    states = plain.copula_states(AT_ISSUE, 60, 57, 2.4, digits=30)
    curve = life.YieldCurve([1, 5], [0.02, 0.04])
    edges = [1.1, 1.6, 2.6, 3.6, 4.6, 5.1]  # cover from 3.5 to 7.5 years after issue
    expected = sum(
        (sum(states(a)) - sum(states(b))) * curve.discount(math.ceil(b + 0.39) - 0.4)
        for a, b in pairwise(edges)
    )
    value = AT_ISSUE.insurance(60, 57, interest=curve, status="second", deferral=3.5, term=4, duration=2.4)
    assert value == pytest.approx(expected, rel=1e-10)


def test_states_after_a_death():
    terms = {"interest": 0.04, "duration": 6, "y_died": 1}
    values = FOUR_STATES.insurance(60, 57, status=["first", "x_first", "y", "second"], **terms)
    assert values == pytest.approx([0, 0, 0, MALE.scaled(1.25).insurance(66, interest=0.04)], rel=1e-9)


@pytest.mark.parametrize("model", [AT_ISSUE, FOUR_STATES])
def test_the_net_reserve_runs_from_nothing_to_the_sum_assured(model):
    terms = {"interest": 0.04, "status": "first", "term": 10, "endowment": True}
    reserves = model.net_reserve(60, 57, duration=np.arange(12), **terms)
    assert reserves[[0, 10, 11]] == pytest.approx([0, 1, 0], abs=1e-12)
    # Fackler's recursion.
    alive = model.state_probabilities(60, 57, 1, duration=np.arange(10)).both
    carried = (reserves[:10] + model.net_premium(60, 57, **terms)) * 1.04
    assert carried == pytest.approx(1 - alive + alive * reserves[1:11], rel=1e-10)


def test_limited_and_single_premiums():
    terms = {"interest": 0.04, "status": "second"}
    benefit = AT_BIRTH.insurance(60, 57, **terms)
    annuity = AT_BIRTH.annuity(60, 57, interest=0.04, status="last", term=10, frequency=12)
    premiums = AT_BIRTH.net_premium(60, 57, premium_term=[0, 10], premium_frequency=12, **terms)
    assert premiums == pytest.approx([benefit, benefit / annuity], rel=1e-12)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"status": "first", "endowment": True}, "as this is an endowment"),
        ({"status": "x_first", "endowment": True, "term": 5}, "order of deaths"),
        ({"status": "reversionary"}, "status is 'reversionary'"),
        ({"status": "first", "timing": "advance"}, "timing is 'advance'"),
        ({"status": "first", "term": 5, "premium_term": 6}, "at most the policy's term"),
    ],
)
def test_bad_arguments(terms, message):
    with pytest.raises(InputError, match=message):
        AT_BIRTH.net_premium(60, 57, interest=0.04, **terms)
