import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, strategies as st

from deplife import DeplifeWarning, InputError, copulas, datasets, io, life
from deplife.life._valuation.dates import years_between
from tests.life.support import AT_BIRTH, AT_ISSUE, FEMALE, FRANK, HUNGARY, MALE, SIX_STATES

BASIS = life.Basis(AT_BIRTH, 0.04)
ROW = {"id": "a", "age_x": 65, "sex_x": "M", "age_y": 62, "sex_y": "F", "amount": 100, "status": "last"}
ALONE = {"age_y": None, "sex_y": None, "status": None}


def book(*changes):
    return pd.DataFrame([ROW | change for change in changes])


def values(*changes, basis=BASIS, **arguments):
    return life.value_book(book(*changes), basis, **arguments).to_frame()


def test_each_row_is_valued_as_its_own_contract():
    shared = {"interest": 0.04}
    cases = [
        ({}, AT_BIRTH.annuity(65, 62, status="last", **shared)),
        (
            {"status": "Joint life", "frequency": "monthly", "timing": "In arrears"},
            AT_BIRTH.annuity(65, 62, status="joint", frequency=12, timing="arrears", **shared),
        ),
        (
            {
                "status": None,
                "both": 1,
                "x_only": 1,
                "y_only": 0.6,
                "term": 20,
                "deferral": 5,
                "guarantee": 10,
                "escalation": "2%",
            },
            AT_BIRTH.annuity(
                65, 62, status=(1, 1, 0.6), term=20, deferral=5, guarantee=10, escalation=0.02, **shared
            ),
        ),
        (
            {"duration": 6, "x_died": 2, "interest": 0.01},
            AT_BIRTH.annuity(65, 62, status="last", duration=6, x_died=2, interest=0.01),
        ),
        (ALONE | {"sex_x": "F"}, FEMALE.annuity(65, **shared)),
        (ALONE | {"status": "joint", "guarantee": 5}, MALE.annuity(65, guarantee=5, **shared)),
        ({"sex_y": "M"}, life.CopulaModel(MALE, MALE, FRANK).annuity(65, 62, status="last", **shared)),
        (
            {"sex_x": "female", "sex_y": "male", "status": "reversionary"},
            AT_BIRTH.annuity(62, 65, status=(0, 1, 0), **shared),
        ),
        (
            {"product": "insurance", "status": "y_first", "timing": "at death"},
            AT_BIRTH.insurance(65, 62, status="y_first", timing="at_death", **shared),
        ),
        (
            {"product": "Endowment", "status": "second", "term": 15},
            AT_BIRTH.insurance(65, 62, status="second", term=15, endowment=True, **shared),
        ),
        (ALONE | {"product": "insurance"}, MALE.insurance(65, **shared)),
    ]
    table = book(*(change | {"id": f"{k:03}"} for k, (change, _) in enumerate(cases)))
    result = life.value_book(table, BASIS, bounds=True)
    frame = result.to_frame()
    assert list(frame) == ["id", "value", "independent", "lower", "upper"]
    assert frame["id"].tolist() == table["id"].tolist()
    np.testing.assert_allclose(frame["value"], [100 * value for _, value in cases], rtol=1e-12)
    apart = life.value_book(table, life.Basis(AT_BIRTH.independent(), 0.04))
    np.testing.assert_allclose(frame["independent"], apart["value"], rtol=1e-12)
    assert result.totals["value"] == pytest.approx(frame["value"].sum())
    assert result.ratio == pytest.approx(frame["value"].sum() / frame["independent"].sum())
    assert "anchor birth" in result.summary()
    assert pickle.loads(pickle.dumps(result)).to_frame().equals(frame)


def test_markov_multipliers_go_with_the_sex():
    frame = values(
        {}, {"age_x": 62, "sex_x": "F", "age_y": 65, "sex_y": "M"}, ALONE, basis=life.Basis(SIX_STATES, 0.04)
    )
    assert frame["value"][1] == pytest.approx(frame["value"][0], rel=1e-10)
    assert frame["value"][2] == frame["independent"][2]


def test_the_age_gap_is_the_mans_age_less_the_womans():
    model = life.CopulaModel(MALE, FEMALE, FRANK, tau_by_age_gap=life.TauByAgeGap([-3, 3], [0.1, 0.5]))
    frame = values({}, {"age_x": 62, "sex_x": "F", "age_y": 65, "sex_y": "M"}, basis=life.Basis(model, 0.04))
    expected = life.CopulaModel(MALE, FEMALE, copulas.Frank.from_tau(0.5)).annuity(
        65, 62, interest=0.04, status="last"
    )
    assert frame["value"].tolist() == pytest.approx([100 * expected] * 2, rel=1e-10)


@pytest.mark.parametrize(
    "convert",
    [pa.Table.from_pandas, pl.from_pandas, lambda frame: {name: frame[name].to_numpy() for name in frame}],
)
def test_any_table_will_do(convert):
    table = book({}, {"id": "b", "age_x": 80})
    assert life.value_book(convert(table), BASIS).to_frame().equals(life.value_book(table, BASIS).to_frame())


def test_the_basis_fills_what_the_book_leaves_out():
    basis = life.Basis(
        AT_BIRTH,
        {1: 0.02, 10: 0.03},
        policy={"sex_x": "M", "sex_y": "F", "status": [1, 1, 0.6], "frequency": "monthly", "amount": 10},
    )
    table = {
        "age_x": [65, 65, 65],
        "age_y": [62, 62, 62],
        "status": [None, "joint", "first"],
        "product": [None, None, "insurance"],
        "frequency": [None, 4, None],
    }
    shared = {"interest": basis.interest}
    expected = [
        AT_BIRTH.annuity(65, 62, status=(1, 1, 0.6), frequency=12, **shared),
        AT_BIRTH.annuity(65, 62, status="joint", frequency=4, **shared),
        AT_BIRTH.insurance(65, 62, status="first", **shared),
    ]
    frame = life.value_book(table, basis).to_frame()
    assert (frame["value"] / 10).tolist() == pytest.approx(expected, rel=1e-12)
    assert frame["id"].tolist() == ["1", "2", "3"]


def test_dates_stand_in_for_ages_and_times():
    table = {
        "DOB": ["1955-06-30", "1950-12-31"],
        "Gender": ["M", "M"],
        "birth_y": ["1958-03-30", "1953-12-31"],
        "sex_y": ["F", "F"],
        "issue_date": ["2015-06-30", None],
        "death_y": ["2020-09-30", None],
        "amount": [1, 1],
        "status": ["last", "last"],
        "frequency": [4, 4],
    }
    result = life.value_book(table, life.Basis(AT_ISSUE, 0.04, valuation_date="2024-12-30"))
    almost = 1 / 31 / 12
    expected = AT_ISSUE.annuity(
        [60, 74 - almost],
        [57.25, 71 - almost],
        interest=0.04,
        status="last",
        frequency=4,
        duration=[9.5, 0],
        y_died=[5.25, None],
    )
    assert result["value"].tolist() == pytest.approx(expected, rel=1e-12)
    with pytest.raises(InputError, match="needs a valuation date"):
        life.value_book(table, BASIS)
    with pytest.raises(InputError, match=r"row 1.*issue_date.*on or before"):
        life.value_book(table, life.Basis(AT_ISSUE, 0.04, valuation_date=datetime.date(2014, 1, 1)))


@given(
    st.dates(datetime.date(1890, 1, 1), datetime.date(2090, 1, 1)),
    st.integers(-500, 1500),
    st.integers(1, 27),
)
def test_years_between_dates(start, months, days):
    anniversary = (pd.Timestamp(start) + pd.DateOffset(months=months)).date()
    years = years_between(np.datetime64(start), np.datetime64(anniversary) + np.array([0, days], "m8[D]"))
    assert years[0] == months / 12
    assert days / 31 - 1e-9 <= 12 * (years[1] - years[0]) <= days / 28 + 1e-9


def test_premiums_turn_values_into_reserves():
    policy = {"product": "endowment", "status": "second", "term": 20, "duration": 10, "y_died": 4}
    frame = values(
        policy | {"premium": "net"},
        policy | {"premium": 2},
        policy,
        {"deferral": 5, "premium": "net", "premium_frequency": 12},
        bounds=True,
    )
    terms = {"interest": 0.04, "status": "second", "term": 20, "endowment": True}
    benefit = 100 * AT_BIRTH.insurance(65, 62, duration=10, y_died=4, **terms)
    annuity = AT_BIRTH.annuity(65, 62, interest=0.04, status="last", term=20, duration=10, y_died=4)
    expected = [
        100 * AT_BIRTH.net_reserve(65, 62, duration=10, y_died=4, **terms),
        benefit - 2 * annuity,
        benefit,
        0,
    ]
    assert frame["value"].tolist() == pytest.approx(expected, abs=1e-9)
    assert frame["premium"][:3].tolist() == pytest.approx([100 * AT_BIRTH.net_premium(65, 62, **terms), 2, 0])
    assert frame["lower"][3] < -1 < 1 < frame["upper"][3]


@pytest.mark.parametrize(
    "policy",
    [
        {"frequency": 12, "guarantee": 5, "deferral": 2, "escalation": 0.02, "duration": 0.3},
        {"timing": "continuous", "guarantee": 3, "duration": 0.4},
        {"product": "insurance", "status": "x_first", "duration": 0.5},
        {"product": "insurance", "status": "y_first", "timing": "at_death", "duration": 0.5},
        {
            "product": "endowment",
            "status": "first",
            "term": 10,
            "timing": "at_death",
            "duration": 0.5,
            "premium": 3,
        },
    ],
)
def test_cash_flows_add_up_to_the_value_at_no_interest(policy, instruction_set):
    result = life.value_book(book(policy, policy | {"age_x": 80}), life.Basis(AT_ISSUE, 0), cash_flows=True)
    flows = result.cash_flows
    assert (flows["benefits"] - flows.get("premiums", 0)).sum() == pytest.approx(
        result.totals["value"], rel=2e-9
    )


def test_cash_flows_fall_in_the_right_years():
    flows = life.value_book(
        book({"term": 3}, {"term": 3, "timing": "arrears", "amount": 1}), BASIS, cash_flows=True
    ).cash_flows
    alive = np.sum(AT_BIRTH.state_probabilities(65, 62, [0, 1, 2, 3]), axis=0)
    assert flows.index.tolist() == [1, 2, 3]
    assert flows["benefits"].tolist() == pytest.approx(100 * alive[:3] + alive[1:], rel=1e-12)


@pytest.mark.parametrize("interest", [0.04, life.YieldCurve([1, 9], [0.02, 0.03])])
def test_sensitivities(interest):
    result = life.value_book(
        book({}), life.Basis(AT_BIRTH, interest), sensitivities=True, interest_shift=0.005
    )
    shifted = [
        interest.shifted(d) if isinstance(interest, life.YieldCurve) else interest + d
        for d in (0.005, -0.005)
    ]
    lighter = life.CopulaModel(MALE.scaled(0.8), FEMALE.scaled(0.8), FRANK)
    totals = [
        100 * model.annuity(65, 62, interest=rate, status="last")
        for model, rate in zip([AT_BIRTH, AT_BIRTH, lighter], [*shifted, interest], strict=True)
    ]
    expected = dict(
        zip(
            ["interest +0.5%", "interest -0.5%", "mortality -20%"],
            np.array(totals) - result.totals["value"],
            strict=True,
        )
    )
    assert result.sensitivities == pytest.approx(expected)


def test_bounds_hold_for_every_product_and_sign():
    policies = [
        {"product": "insurance", "status": status, "timing": timing, "term": 25, "deferral": 3}
        for status in ("first", "second", "x_first")
        for timing in ("end_of_year", "at_death")
    ]
    policies += [{"amount": -100}, {"timing": "continuous"}]
    frame = values(*policies, basis=life.Basis(AT_ISSUE, 0.04), bounds=True)
    for copula in (copulas.Comonotonic(), copulas.Countermonotonic(), copulas.Gumbel(3)):
        other = values(*policies, basis=life.Basis(life.CopulaModel(MALE, FEMALE, copula, "issue"), 0.04))[
            "value"
        ]
        assert ((frame["lower"] <= other + 1e-6) & (other <= frame["upper"] + 1e-6)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age_x": -3}, "age_x.*-3.*an age from 0 to 150"),
        ({"age_x": None}, "age_x.*empty"),
        ({"age_y": None}, "age_y.*as its sex is given"),
        ({"age_y": 101}, "age_y.*101.*under 100"),
        ({"age_x": 95, "duration": 6}, "age_x.*at issue and today"),
        ({"sex_y": None}, "sex_y.*empty"),
        ({"amount": None}, "amount.*empty"),
        ({"product": "anuity"}, "product.*did you mean 'annuity'"),
        ({"status": "first"}, "status.*for an annuity"),
        ({"status": None}, "status.*empty"),
        ({"both": 1}, "x_only"),
        (ALONE | {"status": "reversionary"}, "status.*there is no second"),
        (ALONE | {"duration": 3, "y_died": 1}, "y_died.*no second life"),
        ({"product": "insurance", "frequency": 12}, "frequency is for annuities"),
        ({"product": "endowment"}, "term"),
        ({"interest": 3}, "interest"),
        ({"premium": -1}, "premium"),
    ],
)
def test_a_bad_row_is_named_with_its_column(change, message):
    with pytest.raises(InputError, match=f"row 2.*{message}"):
        values({}, change, {}, basis=life.Basis(life.CopulaModel(*HUNGARY, FRANK), 0.04))


@pytest.mark.parametrize("column", ["age_x", "sex_x", "age_y", "sex_y", "amount", "status"])
def test_a_missing_column_is_named(column):
    with pytest.raises(InputError, match=f"no column '{column}'"):
        life.value_book(book({}).drop(columns=column), BASIS)


def test_rows_in_are_rows_valued_plus_rows_rejected(tmp_path):
    basis = life.Basis(life.CopulaModel(MALE, FEMALE, copulas.Countermonotonic()), 0.04)
    table = book({"id": "a"}, {"id": "b", "age_x": -1}, {"id": "c", "age_x": 95, "age_y": 95}, {"id": "d"})
    with pytest.warns(DeplifeWarning, match="2 of 4 rows"):
        result = life.value_book(table, basis, options=io.ReadOptions(rejects=tmp_path / "bad.csv"))
    assert (result["id"].tolist(), result.rejected) == (["a", "d"], 2)
    assert pd.read_csv(tmp_path / "bad.csv")["id"].tolist() == ["b", "c"]


def test_streaming_keeps_order_and_values_across_batches(tmp_path):
    n = 140_000
    table = pd.DataFrame(
        {
            "id": np.arange(n).astype(str),
            "age_x": np.linspace(60, 90, n),
            "sex_x": "F",
            "amount": 1.0,
            "term": 2,
        }
    )
    table.to_parquet(tmp_path / "book.parquet")
    result = life.value_book(tmp_path / "book.parquet", BASIS, out=tmp_path / "values.parquet")
    written = pd.read_parquet(tmp_path / "values.parquet")
    assert written["id"].equals(table["id"])
    np.testing.assert_array_equal(written["value"], FEMALE.annuity(table["age_x"], interest=0.04, term=2))
    with pytest.raises(InputError, match="were not kept"):
        result.to_frame()
    with pytest.raises(InputError, match="never overwritten"):
        life.value_book(tmp_path / "book.parquet", BASIS, out=tmp_path / "book.parquet")


def test_a_closed_table_warns_once():
    with pytest.warns(DeplifeWarning, match="a last year with q = 1") as caught:
        life.value_book(datasets.path("book.csv"), life.Basis(life.CopulaModel(*HUNGARY, FRANK), 0.04))
    assert len(caught) == 1


def test_a_rows_status_beats_the_shares_of_the_basis():
    basis = life.Basis(AT_BIRTH, 0.04, policy={"status": (1, 1, 0.6)})
    found = values({"status": "joint"}, {"status": None, "y_only": 0.5}, {"status": None}, basis=basis)
    expected = AT_BIRTH.annuity(65, 62, interest=0.04, status=[(1, 0, 0), (1, 1, 0.5), (1, 1, 0.6)])
    np.testing.assert_allclose(found["value"], 100 * expected, rtol=1e-12)


def test_a_negative_amount_mirrors_the_bounds_of_a_net_premium_reserve():
    policy = {"product": "insurance", "status": "first", "premium": "net", "duration": 4}
    found = values(policy, policy | {"amount": -100}, bounds=True)
    assert found["lower"][0] < found["value"][0] < found["upper"][0]
    assert (found["lower"][1], found["upper"][1]) == pytest.approx((-found["upper"][0], -found["lower"][0]))


def test_a_duration_must_agree_with_the_dates():
    basis = life.Basis(AT_BIRTH, 0.04, valuation_date="2024-12-31")
    rounded = values({"issue_date": "2015-06-30", "duration": 9}, basis=basis)
    assert rounded["value"][0] == values({"duration": 9})["value"][0]
    with pytest.raises(InputError, match="duration is '114'; expected the years from the date of issue"):
        values({"issue_date": "2015-06-30", "duration": 114}, basis=basis)


def test_a_missing_date_of_birth_is_blamed_on_its_own_column():
    table = book({"birth_x": None}).drop(columns="age_x")
    with pytest.raises(InputError, match="birth_x is empty"):
        life.value_book(table, life.Basis(AT_BIRTH, 0.04, valuation_date="2024-12-31"))


@pytest.mark.parametrize("column", ["amount", "premium"])
def test_money_that_would_overflow_is_refused(column):
    with pytest.raises(InputError, match=f"row 1: {column} is"):
        values({column: 1e308})


def test_a_result_not_asked_for_is_no_attribute():
    result = life.value_book(book({}), BASIS)
    assert not hasattr(result, "cash_flows")
    with pytest.raises(InputError, match="pass sensitivities=True"):
        result.sensitivities  # noqa: B018
    assert "<table>" in result._repr_html_()
