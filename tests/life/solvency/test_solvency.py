import sys

import numpy as np
import pandas as pd
import pytest

from deplife import InputError, io, life
from deplife.life._solvency.solvency import SolvencyStudy
from tests.life.support import AT_BIRTH, MALE
from tests.life.valuation.random_books import MODELS, basis_of, plain_basis, random_row
from tests.support import assert_pickles_by_stable_names, third_party_data

BASIS = life.Basis(AT_BIRTH, 0.05)
ONE = {"age_x": 65, "sex_x": "M", "current_amount": 1000}


def test_the_canadian_book():
    book = third_party_data("canadian_book.csv")
    found = life.solvency(book, BASIS)
    expected = {"longevity": 8_095_644.10, "interest_up": -30_486_576.58, "interest_down": 34_557_880.20}
    assert found.stresses == pytest.approx(dict.fromkeys(found.stresses, 0) | expected, abs=0.05)
    assert found.risk_margin == pytest.approx(4_878_919.40, abs=0.05)
    assert life.solvency(book, BASIS, cost_of_capital=0.0475, taper=0.96).risk_margin == pytest.approx(
        2_956_627.01, abs=0.05
    )
    apart = life.solvency(book, life.Basis(AT_BIRTH.independent(), 0.05))
    assert apart.stresses["longevity"] == pytest.approx(8_146_358.86, abs=0.05)


def test_annuities_and_insurances_together():
    annuities = pd.read_csv(third_party_data("canadian_book.csv"), nrows=1000).drop(columns="id")
    cover = {
        "product": "insurance",
        "status": "first",
        "term": 10,
        "amount": 1e5,
        "premium": 4000,
        "lapses": "level",
    }
    book = pd.concat(
        [annuities.assign(expense=50, expense_inflation=0.02), annuities.iloc[:, :4].assign(**cover)]
    )
    basis = life.Basis(AT_BIRTH, 0.05, lapses={"level": [0.05]})
    found = life.solvency(book, basis, options=io.ReadOptions(columns={"expense": "expense"}))
    costs = [2_747_750.46, 620_154.76, 178_781.70, 271_562.12, 756_825.46, 2_250_954.99, 212_689.62]
    assert list(found.stresses.values())[:7] == pytest.approx(costs, abs=0.01)
    assert (found.value, found.capital, found.risk_margin) == pytest.approx(
        (11_298_564.12, 3_765_470.22, 1_250_966.49), abs=0.01
    )


@pytest.mark.parametrize("name", MODELS)
def test_no_policy_that_shorter_lives_hurt_is_passed_over(name, monkeypatch):
    rng, basis = np.random.default_rng(5), basis_of(plain_basis(name))
    unusual = [{"status": "reversionary"}, {"spouse_share": 2}, {"status": "last", "current_amount": -1000}]
    rows = [random_row(rng) for _ in range(150)] + [
        ONE | {"age_y": 62, "sex_y": "F"} | row for row in unusual
    ]
    found = life.solvency(pd.DataFrame(rows), basis)
    monkeypatch.setattr(sys.modules[SolvencyStudy.__module__], "_only_gains_by_death", lambda job: np.False_)
    every = life.solvency(pd.DataFrame(rows), basis)
    assert found.stresses == pytest.approx(every.stresses, rel=1e-12)
    assert found.risk_margin == pytest.approx(every.risk_margin, rel=1e-12)


def test_each_risk_runs_off_with_its_own_policies_whichever_are_most():
    cover = {"age_x": 40, "sex_x": "M", "product": "insurance", "term": 5, "amount": 1e5}
    few, many = (
        [ONE | {"count": a}] * (6 // a) + [cover | {"count": b}] * (6 // b) for a, b in ((6, 1), (1, 6))
    )
    first, second = (life.solvency(pd.DataFrame(rows), BASIS).projected_capital for rows in (few, many))
    assert first == pytest.approx(second, rel=1e-9)
    assert first[5:] == pytest.approx(
        life.solvency(ONE | {"count": 6}, BASIS).projected_capital[5:], rel=1e-9
    )


def test_one_annuity_by_hand():
    found, years = life.solvency(ONE, BASIS, cost_of_capital=0.05, taper=0.9), np.arange(90)
    value = 1000 * MALE.annuity(65, interest=0.05)
    longevity = 1000 * MALE.scaled(0.8).annuity(65, interest=0.05) - value
    assert (found.stresses["longevity"], found.capital) == pytest.approx((longevity, longevity), rel=1e-8)
    payments = 1000 * MALE.survival(65, years) / 1.05**years
    left = np.cumsum(payments[::-1])[::-1] * 1.05**years / value
    margin = 0.05 * longevity * (np.maximum(0.9**years, 0.5) * left / 1.05 ** (years + 1)).sum()
    assert found.risk_margin == pytest.approx(margin, rel=1e-8)
    assert "disability, revision, operational risk" in found.summary()
    assert assert_pickles_by_stable_names(found) == found


def test_a_rise_is_at_least_a_point_and_a_negative_rate_does_not_fall():
    low = life.Basis(AT_BIRTH, -0.002)
    rise = 1000 * (MALE.annuity(65, interest=0.008) - MALE.annuity(65, interest=-0.002))
    for found in (life.solvency(ONE, low), life.solvency(ONE | {"interest": -0.002}, BASIS)):
        assert (found.stresses["interest_up"], found.stresses["interest_down"]) == pytest.approx(
            (rise, 0), abs=1e-4
        )


def test_lapse_stresses_keep_to_their_limits():
    deferred = ONE | {"deferral": 1, "lapses": "high"}
    found = life.solvency(deferred, life.Basis(AT_BIRTH, 0.05, lapses={"high": [0.7]}))
    assert found.stresses["lapse_down"] == pytest.approx(found.value * (0.5 / 0.3 - 1))
    assert found.stresses["lapse_up"] == found.stresses["lapse_mass"] == 0


def test_a_book_that_has_run_off_needs_no_capital():
    found = life.solvency(ONE | {"term": 5, "duration": 6}, BASIS)
    assert (found.value, found.capital, found.risk_margin) == (0, 0, 0)


@pytest.mark.parametrize("argument", [{"cost_of_capital": 6}, {"taper": 96}, {"taper": 0}])
def test_bad_arguments(argument):
    with pytest.raises(InputError, match=next(iter(argument))):
        life.solvency(ONE, BASIS, **argument)
