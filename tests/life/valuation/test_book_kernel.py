"""Random mixes of every feature of a book, against a plain sum of every payment."""

import os
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import deplife
from deplife import copulas, life
from deplife.life._valuation.book_kernel import Wanted
from tests.life.valuation.plain_book import LEGS, Policy
from tests.life.valuation.random_books import MODELS, basis_of, plain_basis, random_row

# Rows that name no current amount, and other mixes that no real book has, are queried.
pytestmark = pytest.mark.filterwarnings("ignore::deplife.DeplifeWarning")

SCALE = int(os.environ.get("DEPLIFE_RANDOM_ROWS", "1"))
each_model = pytest.mark.parametrize("name", MODELS)


@cache
def case(name):
    plain, rng = plain_basis(name), np.random.default_rng([SCALE, *name.encode()])
    rows = [random_row(rng) for _ in range(SCALE * (12 if "markov" in plain else 50))]
    return pd.DataFrame(rows), basis_of(plain), [Policy(plain, row) for row in rows]


@cache
def expected(name):
    return pd.DataFrame([policy.columns() for policy in case(name)[2]])


@each_model
def test_every_leg_and_view(name, instruction_set):
    book, basis, _ = case(name)
    found, wanted = life.value_book(book, basis, details=True, bounds=True).to_frame(), expected(name)
    size = wanted[list(LEGS)].abs().sum(axis=1)
    for column in wanted.columns.intersection(found.columns):
        wrong = (found[column] - wanted[column]).abs() > 1e-8 * size + 1e-12
        assert not wrong.any(), (
            column,
            book[wrong].iloc[0].dropna().to_dict(),
            ((found[column] - wanted[column]) / size)[wrong].tolist(),
        )
    for view in ("value", "same_margins"):
        assert (found["lower"] <= found[view] + 1e-8 * size).all()
        assert (found[view] <= found["upper"] + 1e-8 * size).all()


@each_model
def test_cash_flows_add_up_to_the_plain_payments(name):
    book, basis, policies = case(name)
    flows = life.value_book(book, basis, cash_flows="monthly").monthly_cash_flows
    totals, first_year = dict.fromkeys(LEGS, 0.0), 0.0
    for policy in policies:
        for leg, t, amounts in policy.payments("value"):
            totals[leg] += policy.row.get("count", 1) * amounts.sum()
            if leg == "spouse":
                edge = 1e-9 if policy.row["timing"] == "arrears" else -1e-9
                first_year += policy.row.get("count", 1) * amounts[t < 1 + edge].sum()
    assert flows.sum().abs().to_dict() == pytest.approx({leg: abs(totals[leg]) for leg in flows}, rel=2e-8)
    assert flows["spouse"].iloc[:12].sum() == pytest.approx(first_year, rel=1e-7)


@each_model
def test_other_interest_is_priced_from_the_cash_flows(name):
    book, basis, policies = case(name)
    found = life.value_book(book, basis, sensitivities=True)
    shifted = 0.0
    for policy in policies:
        curve = {1: policy.row["interest"]} if "interest" in policy.row else policy.basis["interest"]
        shifted += sum(policy.value(interest={years: rate + 0.01 for years, rate in curve.items()}).values())
    assert found.totals["value"] + found.sensitivities["interest +1%"] == pytest.approx(shifted, rel=1e-8)


@pytest.mark.parametrize("name", ["frank", "tawn", "four states, survivors' tables"])
def test_mortality_scaled_from_today(name):
    book, basis, policies = case(name)
    found = life.value_scenarios(book, basis, {"light": {"mortality_factor": 0.8}}).totals["light"]
    assert found == pytest.approx(
        sum(sum(Policy(own.basis, own.row, 0.8).value().values()) for own in policies), rel=1e-8
    )


@each_model
def test_a_value_depends_on_neither_the_options_nor_the_threads_nor_the_other_rows(name):
    book, basis, _ = case(name)
    options = {"bounds": True, "cash_flows": "monthly", "by": "sex_x"}
    alone = life.value_book(book, basis, **options)["value"].to_numpy()
    # A Markov model works out its curves together, so asking for more of them can move the last digits.
    slack = 1e-9 if "markov" in MODELS[name] else 0
    np.testing.assert_allclose(life.value_book(book, basis)["value"], alone, rtol=slack)
    larger = pd.concat([book] * (1100 // len(book) + 1), ignore_index=True)
    results = []
    for threads in (1, 3):
        deplife.set_threads(threads)
        results.append(life.value_book(larger, basis, **options))
        np.testing.assert_array_equal(results[-1]["value"].to_numpy()[-len(book) :], alone)
    pd.testing.assert_frame_equal(*(result.monthly_cash_flows for result in results), check_exact=True)


LAWS = basis_of(plain_basis("frank")).model.law_x, basis_of(plain_basis("frank")).model.law_y
# Survival falls through several patches within eight months, and many live to the closing year.
STEEP = [
    life.LifeTable(
        np.arange(last + 1), qx=np.append(np.minimum(0.0004 * 1.1 ** np.arange(-30, last - 30), most), 1)
    )
    for last, most in ((125, 0.7), (104, 0.3))
]
INTERPOLATED = [
    *(life.CopulaModel(*STEEP, copula) for copula in (copulas.Gumbel(1.3), copulas.Gaussian(-0.2))),
    life.CopulaModel(*LAWS, copulas.Tawn(2, 0.4, 0.9)),
    life.MarkovModel(*LAWS, 0.9, 1.4, bereaved=0.5, bereavement_years=1),
    *(life.CopulaModel(*LAWS, copulas.Frank(theta)) for theta in (-7.9, 0.001, 5.7, 7.9, 25)),
    *(
        life.CopulaModel(*LAWS, copula)
        for copula in (copulas.Gumbel(1.5), copulas.Gumbel(8), copulas.Joe(2), copulas.Clayton(1))
    ),
    *(
        life.CopulaModel(*LAWS, copulas.Gaussian(rho), anchor)
        for rho in (-0.4, 0.9)
        for anchor in ("birth", "issue")
    ),
    life.CopulaModel(*LAWS, copulas.StudentT(0.5, 4)),
    life.MarkovModel(*LAWS, 0.5, 3),
    life.MarkovModel(*LAWS, 1, 100),
    *(
        life.MarkovModel(*LAWS, 0.9, 1.2, bereaved=6, bereavement_years=years)
        for years in (0.25, (1, 2), 1 / 3)
    ),
]


@pytest.mark.parametrize("model", INTERPOLATED, ids=lambda model: model._label())
@given(st.floats(25, 100), st.floats(-20, 20), st.floats(0, 3), st.sampled_from([0, 0.04, 15.3]))
def test_interpolated_curves_agree_with_those_at_every_payment(model, x, gap, duration, deferral):
    numbers = {
        "x": x,
        "y": min(x + gap, 100),
        "duration": duration,
        "valued_at": duration,
        "deferral": deferral,
    }
    policies = {name: np.array([float(value)]) for name, value in numbers.items()}
    policies |= {"law_y": np.array(1), "frequency": np.array(12.0), "y_only": np.array(1.0)}
    fast, slow = (
        model._engine().value_book(policies, 0.02, Wanted(legs=True, every_payment=every))
        for every in (False, True)
    )
    assert fast.codes == slow.codes == 0
    for leg in ("value", "member", "spouse"):
        assert fast.columns[leg] == pytest.approx(
            slow.columns[leg], abs=5e-9 * slow.columns["value"][0] + 1e-15, rel=0
        )


@pytest.mark.parametrize("ages", [(65, 62), (65, 65), (64.3, 66.9)])
@pytest.mark.parametrize("married", [0.05, (0.1, 0.4)])
def test_no_death_is_lost_in_a_table_s_last_instant(ages, married):
    table = life.LifeTable(range(60, 71), qx=[0.02 * k for k in range(1, 11)] + [1])
    model = life.MarkovModel(table, table, married, married)
    first = model.insurance(*ages, interest=0, status=["x_first", "y_first"], timing="at_death")
    assert first.sum() == pytest.approx(1, rel=1e-7)
    # With one multiplier in both states, the lives are independent.
    t = np.arange(1, 11)
    alone = table.survival(ages[1], t) ** np.broadcast_to(married, 2)[1]
    states = model.state_probabilities(*ages, t)
    np.testing.assert_allclose(states.both + states.y_only, alone, atol=1e-7)


@pytest.mark.parametrize("status", ["reversionary", "last"])
@pytest.mark.parametrize("multipliers", [(0.9, 1.3, 3), (3, 0.05, 20)])
def test_markov_annuities_on_steep_tables_agree_with_every_payment(status, multipliers):
    married, widowed, bereaved = multipliers
    model = life.MarkovModel(
        STEEP[0], STEEP[0], married, widowed, bereaved=bereaved, bereavement_years=(0.25, 2)
    )
    x, y = np.random.default_rng(1).uniform(20, 95, (2, 100))
    both = np.array(float(status == "last"))
    policies = {"x": x, "y": y, "law_y": np.array(1), "frequency": np.array(12.0), "y_only": np.array(1.0)}
    fast, slow = (
        model._engine().value_book(
            policies | {"both": both, "x_only": both}, 0.02, Wanted(every_payment=every)
        )
        for every in (False, True)
    )
    np.testing.assert_allclose(fast.columns["value"], slow.columns["value"], rtol=1e-8)
