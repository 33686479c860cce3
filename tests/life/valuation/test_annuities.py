import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import deplife
from deplife import InputError, copulas, life
from deplife.life._valuation import policies as _policies
from deplife.life._valuation.book_kernel import Wanted
from tests.life import plain
from tests.life.support import AT_BIRTH, AT_ISSUE, FEMALE, FOUR_STATES, FRANK, HUNGARY, MALE, SIX_STATES

pytestmark = pytest.mark.filterwarnings("ignore:a last year with q = 1")

WEIBULL = (life.Weibull(80, 8), life.Weibull(85, 9.5))
COPULAS = [
    FRANK,
    copulas.Frank(-4),
    copulas.Frank(15),
    copulas.Clayton(0.9),
    copulas.Clayton(-0.3),
    copulas.Clayton(2).survival(),
    copulas.Gumbel(1.5),
    copulas.Gumbel(1.5).survival(),
    copulas.Joe(1.7),
    copulas.Comonotonic(),
]
MODELS = [
    *(life.CopulaModel(MALE, FEMALE, copula, anchor) for copula in COPULAS for anchor in ("birth", "issue")),
    life.CopulaModel(*WEIBULL, copulas.Gaussian(0.5), "valuation"),
    life.CopulaModel(MALE, FEMALE, copulas.StudentT(0.4, 3.5)),
    life.CopulaModel(*HUNGARY, copulas.Gumbel(1.2).flip(0), "issue"),
    life.CommonShock(AT_BIRTH, 0.004),
    FOUR_STATES,
    SIX_STATES,
]


def at(rate):
    return lambda t: (1 + rate) ** -t


@pytest.mark.parametrize("anchor", ["birth", "issue", "valuation"])
@pytest.mark.parametrize(
    ("laws", "copula"),
    [
        ((MALE, FEMALE), FRANK),
        (WEIBULL, copulas.Gumbel(1.5)),
        (HUNGARY, copulas.Clayton(0.9)),
        (
            (life.Makeham(0.001, 2.7e-6, 1.124).shifted(2), HUNGARY[1].shifted(-1.5)),
            copulas.Joe(1.7).survival(),
        ),
    ],
)
@pytest.mark.parametrize("y_died", [None, 1.7])
def test_against_the_plain_sum(laws, copula, anchor, y_died):
    model = life.CopulaModel(*laws, copula, anchor)
    terms = {"term": 55, "frequency": 2, "timing": "arrears", "escalation": 0.015, "duration": 3.3}
    expected = plain.annuity(
        plain.copula_states(model, 66.4, 61.85, 3.3, y_died), at(0.02), (1, 0.8, 0.6), **terms
    )
    assert model.annuity(
        66.4, 61.85, interest=0.02, status=(1, 0.8, 0.6), y_died=y_died, **terms
    ) == pytest.approx(expected, rel=2e-9)


@pytest.mark.parametrize("timing", ["advance", "arrears"])
@pytest.mark.parametrize("duration", [0, 1.1, 2.25, 4.5, 9.99, 14.25, 20])
@pytest.mark.parametrize("shares", [(1, 0, 0), (2, 1, 0)])
def test_deferral_guarantee_and_payments_due_today(timing, duration, shares, instruction_set):
    terms = {
        "term": 12,
        "deferral": 2.25,
        "guarantee": 5,
        "frequency": 4,
        "timing": timing,
        "escalation": 0.03,
        "duration": duration,
    }
    curve = life.YieldCurve([0.5, 3, 7], [-0.005, 0.01, 0.03])
    expected = plain.annuity(
        plain.copula_states(AT_BIRTH, 70, 68, duration, digits=20), curve.discount, shares, **terms
    )
    assert AT_BIRTH.annuity(70, 68, interest=curve, status=shares, **terms) == pytest.approx(
        expected, rel=1e-10
    )


def test_a_guarantee_follows_the_state_at_the_end_of_the_deferral():
    terms = {"interest": 0, "term": 10, "deferral": 2, "guarantee": 10, "duration": 5}
    assert AT_BIRTH.annuity(60, 60, status="joint", x_died=3, y_died=4, **terms) == 7
    assert AT_BIRTH.annuity(60, 60, status="joint", x_died=1, **terms) == 0
    assert AT_BIRTH.annuity(60, 60, status=(1, 0, 0.5), x_died=1, y_died=4, **terms) == 7
    assert AT_BIRTH.annuity(60, 60, status="last", x_died=1, y_died=1.5, **terms) == 0


@pytest.mark.parametrize("copula", [FRANK, copulas.Clayton(3), copulas.Gumbel(2), copulas.Joe(2)])
def test_very_old_couples_and_late_payments_keep_their_digits(copula, instruction_set):
    model = life.CopulaModel(MALE, FEMALE, copula)
    for ages, deferral in (((121, 118), 0), ((90, 88), 33)):
        terms = {"term": 6, "frequency": 4, "deferral": deferral}
        expected = plain.annuity(plain.copula_states(model, *ages, digits=150), at(0.03), (1, 0, 0), **terms)
        assert expected > 0
        assert model.annuity(*ages, interest=0.03, status="joint", **terms) == pytest.approx(
            expected, rel=1e-9, abs=0
        )


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model._label())
def test_interpolation_agrees_with_summing_every_payment(model, instruction_set):
    rng, n = np.random.default_rng(1), 150
    x = rng.uniform(25, 85, n)
    policies = _policies.annuity(
        _policies.lives(x, x - rng.uniform(-6, 12, n), rng.choice([0, 1], n) * rng.uniform(0, 8, n)),
        rng.choice([-0.01, 0.03, 0.08], n),
        status=rng.choice(["last", "joint", "reversionary"], n),
        term=rng.choice([np.nan, 20], n),
        deferral=rng.choice([0, 0, 7], n),
        guarantee=0,
        frequency=rng.choice([1, 4, 12], n),
        timing="advance",
        escalation=rng.choice([0, 0.03], n),
    )
    fast, every = (
        model._engine().checked_columns(policies, None, Wanted(every_payment=every))["value"]
        for every in (False, True)
    )
    np.testing.assert_allclose(fast, every, rtol=2e-9, atol=1e-14)


@pytest.mark.parametrize("model", [AT_ISSUE, life.CopulaModel(*HUNGARY, FRANK)])
def test_continuous_payment(model, instruction_set):
    states = plain.copula_states(model, 70.25, 66.5, 1.5, digits=20)
    curve = life.YieldCurve([2, 10], [0.01, 0.04])

    def rate(t):
        share = 1 if t < 2.5 else np.dot((1, 1, 0.6), states(t))
        return 1.02 ** math.floor(t + 0.5) * curve.discount(t) * share

    value = model.annuity(
        70.25,
        66.5,
        interest=curve,
        status=(1, 1, 0.6),
        term=12,
        deferral=1,
        guarantee=3,
        escalation=0.02,
        timing="continuous",
        duration=1.5,
    )
    assert value == pytest.approx(plain.integral(rate, np.arange(0, 11.6, 0.25)), rel=1e-9)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model._label())
def test_continuous_payment_is_the_limit_of_frequent_payment(model):
    terms = {"interest": 0.03, "status": (1, 0.7, 0.4)}
    coarse, fine = (
        model.annuity(72.3, 69, frequency=m, timing=["advance", "arrears"], **terms).mean()
        for m in (180, 360)
    )
    assert model.annuity(72.3, 69, timing="continuous", **terms) == pytest.approx(
        (4 * fine - coarse) / 3, rel=3e-8
    )


def test_a_slowly_dying_law_is_followed_to_the_end():
    exponential = life.Weibull(15, 1)
    assert exponential.annuity(40, interest=0, timing="continuous") == pytest.approx(15, rel=1e-9)
    assert exponential.annuity(40, interest=0.01) == pytest.approx(
        1 / (1 - math.exp(-1 / 15) / 1.01), rel=1e-9
    )
    with pytest.raises(InputError, match="500 years ahead still count"):
        exponential.annuity(40, interest=0, escalation=0.07)


ages = st.floats(20, 90)


@given(
    st.sampled_from(MODELS),
    ages,
    ages,
    st.tuples(st.floats(0.1, 2), st.floats(0, 2), st.floats(0, 2)),
    st.sampled_from([0, 5]),
)
def test_the_value_lies_within_the_bounds(model, x, y, shares, years):
    policies = _policies.annuity(
        _policies.lives(x, y),
        np.array(0.03),
        status=shares,
        term=None,
        deferral=years,
        guarantee=years,
        frequency=2,
        timing="advance",
        escalation=0,
    )
    found = model._engine().checked_columns(policies, None, Wanted(bounds=True))
    lower, upper = found["lower"], found["upper"]
    value = model._engine().checked_values(policies, None)
    assert lower - 1e-8 <= value <= upper + 1e-8


@given(st.sampled_from(MODELS), ages, ages)
def test_the_statuses_add_up(model, x, y):
    joint, last, reversionary, only_x, only_y = model.annuity(
        x, y, interest=0.04, status=["joint", "last", "reversionary", "x", "y"], frequency=12
    )
    assert joint + last == pytest.approx(only_x + only_y, rel=1e-8)
    assert joint + reversionary == pytest.approx(only_y, rel=1e-8)


@pytest.mark.parametrize("laws", [(MALE, FEMALE), HUNGARY])
def test_swapping_the_lives_leaves_a_last_survivor_value(laws):
    one, other = (life.CopulaModel(*pair, FRANK) for pair in (laws, laws[::-1]))
    assert one.annuity(90, 50, interest=0.05, status="last") == pytest.approx(
        other.annuity(50, 90, interest=0.05, status="last"), rel=1e-12
    )


def test_fractional_ages_do_not_stretch_the_payment_dates():
    immortal = life.LifeTable(range(121), qx=[0] * 120 + [1])
    assert immortal.annuity(60.37, interest=0.05, term=10) == pytest.approx(
        sum(1.05**-k for k in range(10)), rel=1e-14
    )


@pytest.mark.parametrize("model", [AT_BIRTH, SIX_STATES, life.CopulaModel(*HUNGARY, FRANK)])
def test_a_long_deferred_monthly_annuity_stays_positive_and_falls(model):
    values = model.annuity(35, 30, interest=0.05, status="last", frequency=12, deferral=np.arange(20, 70))
    assert np.all(values > 0)
    assert np.all(np.diff(values) < 0)


@pytest.mark.parametrize("law", [MALE, HUNGARY[0]])
def test_a_mortality_loading_survives_escalation(law):
    loaded = law.scaled(1.5)
    expected = np.sum((1.03 / 1.05) ** np.arange(60) * loaded.survival(60, np.arange(60)))
    assert loaded.annuity(60, interest=0.05, escalation=0.03) == pytest.approx(expected, rel=1e-9)
    assert expected < 0.9 * law.annuity(60, interest=0.05, escalation=0.03)


@pytest.mark.parametrize("model", [AT_ISSUE, SIX_STATES])
def test_a_value_depends_on_neither_threads_nor_neighbours(model, instruction_set):
    rng = np.random.default_rng(2)
    x, duration = rng.uniform(50, 90, 1500), rng.uniform(0, 3, 1500)

    def values(rows, threads):
        deplife.set_threads(threads)
        return model.annuity(x[rows], 60, interest=0.05, status="last", frequency=12, duration=duration[rows])

    whole = values(slice(None), 1)
    np.testing.assert_array_equal(values(slice(None), 3), whole)
    np.testing.assert_array_equal(values(slice(None, None, -7), 1), whole[::-7])


def test_arguments_broadcast_in_any_layout():
    x = np.arange(60, 66, dtype=np.float32)[::2, None]
    x.setflags(write=False)
    grid = AT_BIRTH.annuity(
        x, np.array([55, 58]), interest=[0.03, 0.04], status=(1, 1, [0.5, 0.6]), term=[None, 10]
    )
    single = AT_BIRTH.annuity(62, 58, interest=0.04, status=[1, 1, 0.6], term=10)
    assert isinstance(single, float)
    assert (grid.shape, grid[1, 1]) == ((3, 2), single)
    assert AT_BIRTH.annuity([], 60, interest=0.03, status="last").shape == (0,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": -1}, "x is -1.0; expected an age from 0 to 150"),
        ({"y": [60, np.nan]}, r"y\[1\] is nan"),
        ({"x": "old"}, "x must be a number"),
        ({"y": None}, "for one life"),
        ({"x": [60, 61], "y": [60, 61, 62]}, "do not broadcast"),
        ({"interest": 3}, "0.03 for 3%"),
        ({"interest": np.nan}, "interest is nan"),
        ({"status": "lats"}, "did you mean 'last'"),
        ({"status": ["last", "jiont"]}, r"status\[1\] is 'jiont'"),
        ({"status": (1, 1)}, "three shares"),
        ({"status": (1, -1, 0)}, "x_only share is -1"),
        ({"status": "reversionary", "guarantee": 5}, "pays nothing then"),
        ({"term": 5, "guarantee": 6}, "at most the term"),
        ({"term": np.nan}, "term is nan"),
        ({"deferral": 1e9}, "deferral is"),
        ({"frequency": 2.5}, "whole number of payments"),
        ({"timing": "late"}, "timing is 'late'"),
        ({"duration": 3, "y_died": 4}, "y_died is 4.0"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(InputError, match=message):
        AT_BIRTH.annuity(**{"x": 60, "y": 60, "interest": 0.03, "status": "last"} | change)


def test_a_state_with_no_probability_names_the_policy():
    model = life.CopulaModel(MALE, FEMALE, copulas.Countermonotonic())
    with pytest.raises(InputError, match=r"policy 1 has x=95, y=95.*probability 0"):
        model.annuity([60, 95], [60, 95], interest=0.03, status="last")


@pytest.mark.parametrize("terms", [[None, 10], pd.Series([pd.NA, 10]), np.ma.masked_equal([0, 10], 0)])
def test_a_missing_term_is_for_life(terms):
    expected = [AT_BIRTH.annuity(60, 58, interest=0.03, status="last", term=term) for term in (None, 10)]
    assert AT_BIRTH.annuity(60, 58, interest=0.03, status="last", term=terms).tolist() == expected


def test_shares_may_be_a_list_that_holds_an_array():
    found, expected = (
        AT_BIRTH.annuity(65, 62, interest=0.03, status=kind([1, 1, np.array([0.5, 0.6])]))
        for kind in (list, tuple)
    )
    np.testing.assert_array_equal(found, expected)
    with pytest.raises(InputError, match="status has entries of different lengths"):
        AT_BIRTH.annuity(65, 62, interest=0.03, status=["last", (1, 1, 0.6)])


def test_a_dict_of_spot_rates_may_start_today_and_needs_numbers_for_keys():
    assert MALE.annuity(65, interest={0: 0.01, 5: 0.04}) == pytest.approx(MALE.annuity(65, interest=0.04))
    with pytest.raises(InputError, match="interest's maturities"):
        MALE.annuity(65, interest={"1y": 0.02, 5: 0.04})
