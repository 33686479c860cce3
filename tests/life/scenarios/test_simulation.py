import numpy as np
import pandas as pd
import pytest
from scipy import stats

import deplife
from deplife import InputError, copulas, datasets, life, risk
from deplife._base import checks
from tests.life.support import AT_BIRTH, AT_ISSUE, FEMALE, MALE, SIX_STATES
from tests.life.valuation.plain_book import Policy
from tests.life.valuation.random_books import MODELS, basis_of, plain_basis, random_row
from tests.support import assert_pickles_by_stable_names, third_party_data

pytestmark = pytest.mark.filterwarnings("ignore:.*changes the values.*:deplife.DeplifeWarning")

COUPLE = {"age_x": 70.0, "sex_x": "M", "age_y": 66.0, "sex_y": "F", "amount": 1000.0, "status": "last"}


@pytest.fixture(scope="module")
def trend():
    return life.fit_trend(datasets.path("population.csv"))


def rows_of(name, n):
    rng = np.random.default_rng([7, *name.encode()])
    return [random_row(rng) for _ in range(n)]


def is_centred(values):
    return abs(values.mean()) <= 4 * values.std() / np.sqrt(values.size) + 1e-6


@pytest.mark.parametrize(
    ("model", "deviation"), [(AT_BIRTH, 314_529.62), (AT_BIRTH.independent(), 289_069.94)]
)
def test_the_canadian_book_s_deviation(model, deviation):
    run = life.simulate_book(third_party_data("canadian_book.csv"), life.Basis(model, 0.05), 4000, rng=1)
    assert run.std() == pytest.approx(deviation, rel=4 / np.sqrt(2 * 4000))
    assert is_centred(run.total - run.valuation.totals["value"])


@pytest.mark.parametrize(("copula", "deviation"), [(copulas.Gaussian, 290), (copulas.Independence(), 211)])
def test_the_french_trend_on_one_couple(copula, deviation):
    fitted = life.fit_trend(third_party_data("mortality/france.csv"), ages=(55, 89), copula=copula)
    book = pd.read_csv(third_party_data("canadian_book.csv")).head(1)
    run = life.simulate_book(book, life.Basis(AT_BIRTH, 0.05), 10_000, trend=fitted, rng=1)
    assert run.trend_only.std() == pytest.approx(deviation, rel=4 / np.sqrt(2 * 10_000))


@pytest.mark.parametrize("model", [AT_BIRTH, AT_ISSUE, SIX_STATES, life.CommonShock(AT_BIRTH, 0.02)])
@pytest.mark.parametrize("count", [1, 3, 400])
def test_the_variance_follows_from_the_chances_of_each_payment(model, count, instruction_set):
    run = life.simulate_book(
        pd.DataFrame([COUPLE | {"count": count}]), life.Basis(model, 0.03), 40_000, rng=2
    )
    years = np.arange(70)
    paid = sum(model.state_probabilities(70, 66, years)[:3])
    worth, last_paid = 1000 * np.cumsum(1.03**-years), -np.diff(paid, append=0)
    assert run.total.var() == pytest.approx(
        count * (last_paid @ worth**2 - (last_paid @ worth) ** 2), rel=0.04
    )
    assert is_centred(run.total - count * last_paid @ worth)


@pytest.mark.parametrize("model", [AT_BIRTH, SIX_STATES, life.CommonShock(AT_ISSUE, 0.02)])
@pytest.mark.parametrize(("status", "states"), [("last", 3), ("joint", 1)])
def test_each_number_of_payments_is_drawn_as_often_as_it_should_be(model, status, states, instruction_set):
    """With no interest, a path's value counts its months. The expenses are a second run of payments."""
    money = {"amount": 9.0, "expense": 3.0} if status == "last" else {"amount": 12.0}
    row, paths = COUPLE | {"status": status, "frequency": 12} | money, 400_000
    months = life.simulate_book(pd.DataFrame([row]), life.Basis(model, 0), paths, rng=9).total
    np.testing.assert_allclose(months, months.round(), atol=1e-5)
    chances = sum(model.state_probabilities(70, 66, np.arange(700) / 12)[:states])
    drawn, expected = (
        np.bincount(months.round().astype(int), minlength=701),
        -paths * np.diff(np.r_[1, chances, 0]),
    )
    usual = expected > 10
    pooled = [np.append(counts[usual], counts[~usual].sum()) for counts in (drawn, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-4
    assert not drawn[expected < 1e-4].any()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "terms", [{"frequency": 12}, {"product": "insurance", "status": "first", "premium": 40}]
)
def test_drawing_lifetimes_agrees_with_drawing_the_status(name, terms):
    """The least doubt about the marriage takes a policy off the quick way."""
    basis = basis_of(plain_basis(name))
    quick, slow = (
        life.simulate_book(pd.DataFrame([COUPLE | terms | married]), basis, 50_000, rng=10).total.round(2)
        for married in ({}, {"proportion_married": 1 - 1e-13})
    )
    assert not np.array_equal(quick, slow)
    assert stats.ks_2samp(quick, slow).pvalue > 1e-4


@pytest.mark.parametrize("terms", [{"term": 1}, {"age_x": 105, "age_y": 105, "deferral": 25}, {"count": 0}])
def test_a_policy_with_nothing_left_to_chance(terms):
    run = life.simulate_book(pd.DataFrame([COUPLE | terms]), life.Basis(AT_BIRTH, 0.03), 3, rng=1)
    np.testing.assert_allclose(run.total, run.valuation.totals["value"], atol=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_drawn_lifetimes_are_paid_what_is_expected(name, trend, instruction_set):
    basis = basis_of(plain_basis(name))
    for row in rows_of(name, 8):
        run = life.simulate_book(pd.DataFrame([row]), basis, 30_000, rng=3)
        assert is_centred(run.total - run.valuation.totals["value"]), row
    run = life.simulate_book(pd.DataFrame(rows_of(name, 12)), basis, 1000, trend=trend, rng=3)
    assert is_centred(run.total - run.trend_only)


def test_an_insurance_on_the_order_of_deaths(trend):
    row = COUPLE | {"product": "insurance", "status": "x_first"}
    run = life.simulate_book(pd.DataFrame([row]), life.Basis(AT_BIRTH, 0.03), 3000, trend=trend, rng=4)
    assert is_centred(run.total - run.trend_only)
    chance = AT_BIRTH.insurance(70, 66, interest=0, status="x_first")
    assert is_centred((run.total > 1) - chance)


@pytest.mark.parametrize("name", MODELS)
def test_each_path_s_value_is_the_plain_sum_on_that_path(name, trend, instruction_set):
    plain = plain_basis(name)
    rows, paths = rows_of(name, 4 if "markov" in plain else 25), 3
    run = life.simulate_book(pd.DataFrame(rows), basis_of(plain), paths, trend=trend, rng=5)
    logs = trend._log_factors(np.arange(130)[:, None] + np.arange(135), slice(0, paths), checks.seed(5))

    def value_on(path):
        def factors(sex, age):
            return np.exp(logs["MF".index(sex), int(age), path])

        return sum(sum(Policy(plain | {"path": factors}, row).value().values()) for row in rows)

    changes = np.array([value_on(path) for path in range(paths)]) - run.valuation.totals["value"]
    np.testing.assert_allclose(
        run.trend_only - run.valuation.totals["value"], changes, atol=2e-3 * np.abs(changes).max()
    )


@pytest.mark.parametrize(("trending", "fewer"), [(True, 600), (False, 777), (False, 17_003)])
def test_paths_depend_on_the_seed_alone(trend, trending, fewer):
    book = pd.DataFrame([COUPLE | {"count": 2}, COUPLE | {"status": None, "spouse_share": 0.5}] * 20)
    runs = []
    for threads, paths in ((1, fewer + 600), (3, fewer)):
        deplife.set_threads(threads)
        runs.append(
            life.simulate_book(
                book, life.Basis(AT_BIRTH, 0.03), paths, trend=trend if trending else None, rng=6
            )
        )
    np.testing.assert_array_equal(runs[0].total[:fewer], runs[1].total)


def test_like_partitions_draw_their_own_lifetimes(tmp_path):
    for part in "ab":
        pd.DataFrame([COUPLE]).to_parquet(tmp_path / f"{part}.parquet")
    basis = life.Basis(AT_BIRTH, 0.03)
    one, two = (life.simulate_book(book, basis, 20_000, rng=7) for book in (tmp_path / "a.parquet", tmp_path))
    assert two.total.var() == pytest.approx(2 * one.total.var(), rel=0.08)


def test_the_result_goes_into_other_parts():
    run = life.simulate_book(pd.DataFrame([COUPLE]), life.Basis(AT_BIRTH, 0.03), 2000, rng=8)
    np.testing.assert_allclose(run.draws.total, run.total)
    assert risk.StopLoss(run.mean()).ceded(run).mean() == pytest.approx(
        np.maximum(run.total - run.mean(), 0).mean()
    )
    assert assert_pickles_by_stable_names(run).summary() == run.summary()


@pytest.mark.parametrize(
    ("arguments", "message"), [({"paths": 1}, "paths is 1"), ({"trend": "cbd"}, "trend is 'cbd'")]
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        life.simulate_book(
            pd.DataFrame([COUPLE]), life.Basis(life.MarkovModel(MALE, FEMALE), 0.03), **arguments
        )
