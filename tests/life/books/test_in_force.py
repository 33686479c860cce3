"""A scheme's columns, each against the plainer way of saying the same thing."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from deplife import DeplifeWarning, InputError, io, life
from deplife.life._books.columns import day_of_year
from deplife.life._valuation.dates import years_between
from tests.life.support import AT_BIRTH, FEMALE, FRANK, MALE
from tests.support import REFERENCE

TODAY = datetime.date(2026, 12, 31)
CPI = life.YieldCurve([1, 3, 10], [0.06, 0.04, 0.02])
ROW = {"age_x": 65, "sex_x": "M", "age_y": 62, "sex_y": "F", "current_amount": 100, "spouse_share": 0.5}
NO_SPOUSE = {"age_y": None, "sex_y": None}
OLD_STYLE = {"current_amount": None, "amount": 100}
INSURANCE = OLD_STYLE | {"product": "insurance", "status": "first", "spouse_share": None}
AGES = np.arange(20, 121)
TABLE = life.LifeTable(AGES, qx=np.append(np.minimum(1 - MALE.survival(AGES[:-1], 1), 0.6), 1))
SCALE = life.ImprovementScale([20], [0.02])


def basis(policy=(), **more):
    parts = {
        "valuation_date": TODAY,
        "indices": {"cpi": CPI, "flat": 0.03},
        "lapses": {"early": [0.1, 0.05]},
        "mortality": {"ill": (MALE.scaled(2), FEMALE.scaled(2)), "men": (MALE, None)},
        "age_gap": 3,
    }
    return life.Basis(AT_BIRTH, 0.04, policy={"frequency": 12, **dict(policy)}, **parts | more)


def value(change, policy=(), options=None, **more):
    table = pd.DataFrame([ROW | change])
    return life.value_book(table, basis(policy, **more), options=options).totals["value"]


@pytest.mark.parametrize("name", ["frank", "survivor"])
def test_the_reference_books(name, instruction_set):
    files = [REFERENCE / "inforce" / f"{name}_{part}" for part in ("book.csv", "basis.toml", "values.csv")]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "a last year with q = 1", DeplifeWarning)
        found = life.value_book(*files[:2], details=True).to_frame().set_index("id")
    expected = pd.read_csv(files[2]).set_index("id")
    pd.testing.assert_frame_equal(found[list(expected)], expected, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "plain"),
    [
        ({}, {"spouse_share": None, "both": 1, "x_only": 1, "y_only": 0.5}),
        ({"spouse_share": "2/3"}, {"spouse_share": 2 / 3}),
        (
            {"duration": 7.5, "escalation": 0.03},
            OLD_STYLE | {"duration": 7.5, "escalation": 0.03, "amount": 100 / 1.03**7},
        ),
        ({"deferral": 4, "revaluation": 0.02}, OLD_STYLE | {"deferral": 4, "amount": 100 * 1.02**4}),
        ({"retirement_age": 67.5}, {"deferral": 2.5}),
        ({"retirement_age": 67.5, "duration": 1}, {"deferral": 2.5, "duration": 1}),
        ({"commencement_date": "2029-06-30"}, {"deferral": 2.5}),
        ({"commencement_date": "2029-06-30", "retirement_age": 67}, {"deferral": 2.5}),
        (
            {"commencement_date": "2024-03-31", "guarantee": 5, "escalation": 0.02},
            {"age_x": 62.25, "age_y": 59.25, "duration": 2.75, "guarantee": 5, "escalation": 0.02},
        ),
        ({"retirement_age": 60, "guarantee": 8}, {"age_x": 60, "age_y": 57, "duration": 5, "guarantee": 8}),
        ({"ages_at": "today", "duration": 5}, {"age_x": 60, "age_y": 57, "duration": 5}),
        *(
            ({"escalation": 0.03, "increase_date": day}, {"escalation": 0.03, "next_increase": 0.25})
            for day in ("2027-03-31", "1998-03-31", "31 March", "March 31st", "03-31", "31/03", 90)
        ),
        ({"escalation": 0.03, "increase_date": "2026-12-31"}, {"escalation": 0.03, "next_increase": 1}),
        ({"index": "Flat"}, {"escalation": 0.03}),
        ({"index": "flat", "cap": 0.025}, {"escalation": 0.025}),
        ({"index": "cpi", "floor": 0.07, "escalation": 0}, {"escalation": 0.07}),
        ({"index": "fixed", "escalation": 0.02}, {"escalation": 0.02}),
        (NO_SPOUSE | {"proportion_married": 0.8}, {"proportion_married": 0.8}),
        (NO_SPOUSE | {"sex_x": "F", "proportion_married": 1}, {"sex_x": "F", "sex_y": "M", "age_y": 68}),
        (NO_SPOUSE | {"proportion_married": 0}, {"proportion_married": 0}),
        ({"count": 2.5}, {"current_amount": 250}),
        ({"mortality_x": "ILL", "mortality_y": "default"}, {"multiplier_x": 2}),
        ({"age_shift_y": -2.5}, {"age_y": 59.5}),
        ({"expense_of_benefit": 0.02}, {"current_amount": 102}),
        ({"expense": 30, "spouse_share": 1}, {"current_amount": 130, "spouse_share": 1}),
        ({"lapses": "early", "deferral": 3}, {"deferral": 3, "current_amount": 100 * 0.9 * 0.95**2}),
    ],
)
def test_a_column_means_what_its_plain_form_does(change, plain):
    assert value(change) == pytest.approx(value(plain), rel=1e-8)


@pytest.mark.parametrize(
    "columns",
    [
        {"deferral": 4, "revaluation": 0.02, "deferment_share": 0.3, "lapses": "early"},
        {"retirement_age": 67, "index": "cpi", "cap": 0.03, "floor": 0.025, "increase_date": "1 April"},
        {"commencement_date": "2029-01-01", "guarantee": 5, "guarantee_on": "x", "overlap": True},
        {
            "proportion_married": "80%",
            "count": 3,
            "mortality_y": "ill",
            "multiplier_x": 1.2,
            "age_shift_x": -1,
        },
        {"expense": 40, "expense_inflation": "3%", "expense_of_benefit": 0.01},
        {"escalation": 0.02, "next_increase": 0.4, "ages_at": "today", "duration": 2},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_each_column_may_stand_in_the_basis(columns):
    in_basis = life.value_book({"age_x": [65]}, basis(ROW | columns)).totals["value"]
    assert in_basis == pytest.approx(value(columns), rel=1e-12)


@pytest.mark.parametrize(
    ("change", "policy"),
    [
        ({"index": "cpi"}, {"escalation": 0.05}),
        ({"escalation": 0.01}, {"index": "cpi", "cap": 0.02}),
        ({}, {"amount": 7}),
        (OLD_STYLE | {"deferral": 3}, {"current_amount": 7, "revaluation": 0.05}),
        ({"deferral": 1}, {"retirement_age": 70}),
        ({"commencement_date": "2028-01-01"}, {"deferral": 9}),
        ({"escalation": 0.02, "next_increase": 0.5}, {"increase_date": "1 April"}),
        ({"escalation": 0.02, "increase_date": "1 April"}, {"next_increase": 0.9}),
        ({"spouse_share": None, "status": "joint"}, {"spouse_share": 0.9}),
        ({}, {"status": (1, 0.7, 0.7)}),
        (INSURANCE, {"spouse_share": 0.5, "index": "cpi", "proportion_married": 0.5, "retirement_age": 70}),
    ],
)
def test_a_row_beats_the_basis_whichever_way_each_says_it(change, policy):
    assert value(change, policy) == value(change)


def test_rows_do_not_affect_one_another():
    changes = [
        {},
        INSURANCE | {"lapses": "early", "premium": "net", "term": 10, "duration": 2},
        NO_SPOUSE | {"proportion_married": 0.5, "retirement_age": 68, "revaluation": 0.02},
        NO_SPOUSE | {"spouse_share": None, "count": 4, "expense": 9},
        OLD_STYLE | {"escalation": 0.02, "duration": 3, "interest": 0.02},
        {"index": "cpi", "cap": 0.05, "increase_date": "2020-04-01", "commencement_date": "2020-02-01"},
    ]
    together = life.value_book(pd.DataFrame([ROW | change for change in changes]), basis())["value"]
    assert together.tolist() == pytest.approx([value(change) for change in changes], rel=1e-12)


@pytest.mark.parametrize("start", ["2015-06-01", "2028-03-01"])
def test_an_increase_on_a_pay_day_counts_for_that_payment(start):
    def on(day):
        return value({"commencement_date": start, "escalation": 0.1, "increase_date": day})

    assert on("1 April") == pytest.approx(on("20 March"), rel=1e-12)
    assert on("1 April") > on("5 April")


def test_a_dependant_needs_no_date_of_issue():
    dates = {"commencement_date": "2016-12-31", "death_x": "2021-12-31"}
    plain = {"age_x": 55, "age_y": 52, "duration": 10, "x_died": 5}
    assert value(dates) == pytest.approx(value(plain), rel=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"amount": 100}, "amount.*has a current_amount"),
        ({"current_amount": None}, "current_amount is empty"),
        ({"current_amount": 1e30}, "current_amount"),
        ({"index": "cpi", "escalation": 0.02}, "escalation.*has an index"),
        (OLD_STYLE | {"revaluation": 0.02}, "revaluation.*goes with current_amount"),
        (OLD_STYLE | {"index": "cpi", "duration": 2}, "amount.*linked pension in payment"),
        ({"index": "cpj"}, "index.*did you mean 'cpi'"),
        ({"lapses": "late"}, "lapses is 'late'"),
        ({"mortality_x": "healthy"}, "mortality_x is 'healthy'"),
        ({"mortality_y": "men"}, "mortality_y.*a law for this sex"),
        ({"cap": 0.05}, "cap.*has no index"),
        ({"index": "cpi", "cap": 0.01, "floor": 0.02}, "floor.*at most the cap"),
        ({"index": "cpi", "cap": 5}, "cap"),
        ({"y_only": 0.6}, "y_only.*has a spouse_share"),
        ({"spouse_share": 50}, "spouse_share is '50"),
        ({"deferment_share": -0.1}, "deferment_share"),
        ({"proportion_married": 80}, "proportion_married"),
        ({"count": -1}, "count"),
        ({"multiplier_x": 0}, "multiplier_x"),
        ({"multiplier_y": 150}, "multiplier_y.*1.5 for 150%"),
        ({"age_shift_x": 400}, "age_shift_x"),
        ({"age_shift_y": -70}, "age_y"),
        ({"expense": -5}, "expense"),
        ({"expense_of_benefit": -0.01}, "expense_of_benefit"),
        ({"next_increase": 3}, "next_increase"),
        ({"next_increase": 0.9, "increase_date": "2027-04-01"}, "next_increase.*increase_date"),
        ({"increase_date": "01/04"}, "increase_date.*--date-order"),
        ({"retirement_age": 650}, "retirement_age"),
        ({"retirement_age": 70, "deferral": 1}, "retirement_age.*same commencement"),
        ({"commencement_date": "1900-01-01"}, "commencement_date.*aged from 0"),
        ({"guarantee_on": "y"}, "guarantee_on"),
        ({"overlap": "perhaps"}, "overlap"),
        ({"ages_at": "birth"}, "ages_at"),
        ({"premium": "net", "duration": 2, "deferral": 5}, "premium.*amount at issue"),
        ({"premium": 10, "retirement_age": 60}, "premium.*commenced before issue"),
        (INSURANCE | {"amount": None, "current_amount": 5}, "current_amount is for annuities"),
        *(
            (INSURANCE | {name: cell}, f"{name}.*for annuities")
            for name, cell in {
                "spouse_share": 0.5,
                "index": "cpi",
                "overlap": 1,
                "guarantee_on": "x",
                "deferment_share": 0.5,
                "next_increase": 0.5,
            }.items()
        ),
    ],
)
def test_a_bad_row_is_named_with_its_column_and_cause(change, message):
    with pytest.raises(InputError, match=f"row 2: .*{message}"):
        life.value_book(pd.DataFrame([ROW, ROW | change]), basis())


def test_a_spouse_of_unknown_age_needs_the_gap():
    with pytest.raises(InputError, match=r"proportion_married.*no \[spouse\] age_gap"):
        value(NO_SPOUSE | {"proportion_married": 0.8}, age_gap=None)


def test_a_younger_set_supplies_the_ages_below_a_table():
    older = life.LifeTable(AGES[40:], qx=TABLE.scaled(1.3).qx[40:])
    spliced = life.LifeTable(AGES, qx=np.append(TABLE.qx[:40], older.qx))
    linked = life.Basis(
        life.CopulaModel(older, older, FRANK), 0.04, mortality={"staff": TABLE}, younger={"default": "staff"}
    )
    book = {"age_x": [45.5, 70], "age_y": [63, 52.25], "amount": 1, "status": "last"}
    whole = life.Basis(life.CopulaModel(spliced, spliced, FRANK), 0.04)
    np.testing.assert_allclose(*(life.value_book(book, own)["value"] for own in (linked, whole)), rtol=1e-9)


@pytest.mark.parametrize("timing", ["calendar", "exact"])
def test_each_rows_valuation_date_moves_the_scale(timing, tmp_path):
    io.write(TABLE.to_frame()[["age", "qx"]], tmp_path / "q.csv")

    def on(line):
        keys = 'table = "q.csv"\nbase_year = 2010\nimprovement = { first_age = 20, rates = [0.02] }'
        text = f'interest = 0.03\n{line}\nimprovement_timing = "{timing}"\n[mortality.unisex]\n{keys}'
        (tmp_path / "basis.toml").write_text(text)
        return tmp_path / "basis.toml"

    days, row = ["2024-12-31", "2025-01-01", "2031-06-30"], {"age_x": 65.4, "amount": 1}
    expected = [life.value_book(row, on(f"valuation_date = {day}")).totals["value"] for day in days]
    for line in ("valuation_date = 2019-12-31", ""):
        found = life.value_book(row | {"valuation_date": days}, on(line))
        assert found["value"].tolist() == pytest.approx(expected, rel=1e-12)
        assert "2024-12-31 to 2031-06-30" in found.summary()
    assert (expected[1] / expected[0] - 1 < 1e-4) == (timing == "exact")


@given(st.lists(st.integers(-40, 40) | st.none(), min_size=1, max_size=200), st.integers(-3000, 30_000))
def test_many_dates_against_one_give_what_each_pair_does(offsets, day):
    days, today = (
        np.array([None if k is None else 400 + k for k in offsets], "datetime64[D]"),
        np.datetime64(day, "D"),
    )
    np.testing.assert_array_equal(years_between(days, today), years_between(days, np.full(days.shape, today)))
    np.testing.assert_array_equal(years_between(today, days), years_between(np.full(days.shape, today), days))


@pytest.mark.parametrize(
    ("text", "order", "expected"),
    [
        ("01/04", "dmy", (4, 1)),
        ("01/04", "mdy", (1, 4)),
        ("6-Apr", None, (4, 6)),
        ("29 February", None, (2, 29)),
        ("31 April", None, None),
        ("2027-04-01", None, None),
    ],
)
def test_days_of_the_year(text, order, expected):
    assert day_of_year(text, order) == (expected and datetime.date(2000, *expected))
