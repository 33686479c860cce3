"""Groups, kept columns, legs, cash flows and what follows from them."""

import numpy as np
import pandas as pd
import pytest

from deplife import DeplifeWarning, InputError, datasets, io, life
from deplife.life._books.results import groups
from tests.life.support import AT_BIRTH, MALE
from tests.support import assert_pickles_by_stable_names, third_party_data

MEMBERS, SCHEME = datasets.path("members.csv"), life.read_basis(datasets.path("scheme.toml"))
EXTRACT = pd.read_csv(MEMBERS, dtype=str)
LEGS = ["member", "spouse", "guarantee", "expenses"]
BASIS = life.Basis(AT_BIRTH, 0.05)
EVERYTHING = {
    "by": ["Section", "Category"],
    "keep": ["Section", "Category"],
    "details": True,
    "cash_flows": "monthly",
}


@pytest.fixture(scope="module")
def scheme():
    return life.value_book(MEMBERS, SCHEME, **EVERYTHING)


def test_legs_and_groups_add_up(scheme):
    frame = scheme.to_frame()
    assert list(frame) == ["id", "Section", "Category", "value", "independent", "same_margins", *LEGS]
    np.testing.assert_allclose(frame[LEGS].sum(axis=1), frame["value"], rtol=1e-12)
    expected = frame.assign(amount=EXTRACT["Current pension"].astype(float), lives=1.0).drop(columns="id")
    expected = expected.groupby(["Section", "Category"]).sum()
    pd.testing.assert_frame_equal(scheme.groups[list(expected)], expected, rtol=1e-12)
    assert "Ratio to same margins" in scheme.summary()
    assert assert_pickles_by_stable_names(scheme).monthly_cash_flows.equals(scheme.monthly_cash_flows)


def test_a_groups_cash_flows_are_those_of_its_rows_alone(scheme):
    rows = EXTRACT[(EXTRACT["Section"] == "Works") & (EXTRACT["Category"] == "Deferred")]
    alone = life.value_book(rows, SCHEME, cash_flows="monthly")
    pd.testing.assert_frame_equal(
        scheme.monthly_cash_flows.loc["Works", "Deferred"], alone.monthly_cash_flows
    )
    yearly = life.value_book(MEMBERS, SCHEME, by=["Section", "Category"], cash_flows=True)
    pd.testing.assert_frame_equal(scheme.yearly_cash_flows, yearly.yearly_cash_flows)
    pd.testing.assert_frame_equal(scheme.cash_flows, yearly.cash_flows)
    assert not hasattr(yearly, "monthly_cash_flows")


def test_monthly_cash_flows_are_the_expected_payments():
    book = {"age_x": 65, "sex_x": "M", "amount": 12, "frequency": 12, "term": 2}
    flows = life.value_book(book, BASIS, cash_flows="monthly").monthly_cash_flows
    assert flows.index.tolist() == list(range(1, 25))
    np.testing.assert_allclose(flows["member"], MALE.survival(65, np.arange(24) / 12), rtol=1e-12)


def test_premiums_are_a_leg_and_follow_the_count():
    book = {"age_x": 50, "sex_x": "M", "amount": 1000, "product": "insurance", "premium": 9}
    basis = life.Basis(AT_BIRTH, 0.05, policy={"count": 3})
    (row,) = life.value_book(book, basis, details=True).to_frame().to_dict("records")
    assert row["premiums"] == pytest.approx(-27 * MALE.annuity(50, interest=0.05))
    assert (row["member"] + row["premiums"], row["premium"]) == pytest.approx((row["value"], 27))


def test_kept_columns_keep_their_types_and_give_way_to_results():
    book = pd.DataFrame(
        {"age": [60, 61], "sex": "M", "amount": 1.5, "value": [7, 8], "code": [10, 2], "name": ["a", None]}
    )
    result = life.value_book(book, BASIS, keep=["value", "name", "age_x"], by=["code"])
    frame = result.to_frame()
    assert list(frame) == ["id", "book_value", "name", "age_x", "value", "independent"]
    assert (frame["book_value"].tolist(), frame["age_x"].tolist()) == ([7, 8], [60, 61])
    assert result.groups.index.tolist() == [2, 10]
    with pytest.raises(InputError, match="names 'cod'.*did you mean 'code'"):
        life.value_book(book, BASIS, by="cod")


def test_groups_join_across_batches_and_spellings():
    n = 140_000
    labels = np.where(
        np.arange(n) < 135_000, np.where(np.arange(n) % 2, "b", ""), np.where(np.arange(n) % 2, "B ", "a")
    )
    book = {"age_x": np.full(n, 70.0), "sex_x": "M", "amount": 1, "term": 1, "fund": labels}
    result = life.value_book(book, BASIS, by="fund", cash_flows=True)
    assert result.groups["policies"].to_dict() == {"": 67_500, "a": 2_500, "b": 70_000}
    assert result.yearly_cash_flows["member"].tolist() == pytest.approx([67_500, 2_500, 70_000])


def test_too_many_groups_are_refused(monkeypatch):
    monkeypatch.setitem(groups.MAX_GROUPS, 12, 100)
    with pytest.raises(InputError, match="over 100 groups, which is the limit with monthly"):
        life.value_book(MEMBERS, SCHEME, by="id", cash_flows="monthly")


def test_a_folder_and_its_rerun_give_the_results_of_one_file(scheme, tmp_path):
    EXTRACT.to_parquet(tmp_path / "book", partition_cols=["Section"], index=False)
    for skipped in (0, 2):
        result = life.value_book(tmp_path / "book", SCHEME, out=tmp_path / "values", **EVERYTHING)
        assert result._folder.skipped == skipped
        pd.testing.assert_frame_equal(result.groups, scheme.groups)
        pd.testing.assert_frame_equal(result.monthly_cash_flows, scheme.monthly_cash_flows)
        assert result.projected_reserves(5) == pytest.approx(scheme.projected_reserves(5), rel=1e-12)
    assert len(pd.read_parquet(tmp_path / "values")) == scheme.policies


def test_amounts_reconcile_though_rows_fail_at_each_stage(tmp_path):
    book = {"age_x": ["60", "old", "-1", "61"], "sex_x": "M", "amount": [1, 20, 300, 4000]}
    with pytest.warns(DeplifeWarning, match="2 of 4 rows"):
        result = life.value_book(book, BASIS, options=io.ReadOptions(rejects=tmp_path / "bad.csv"))
    assert result._totals.amounts == {"valued": 4001, "counted": 4001, "rejected": 320}


def test_published_reserves_and_key_rates():
    result = life.value_book(third_party_data("canadian_book.csv"), BASIS, cash_flows=True)
    assert result.projected_reserves([1, 10]) == pytest.approx([195_699_133.98, 138_125_935.50], abs=0.02)
    durations = [0.321800, 1.244744, 3.017585, 3.344423, 1.594053]
    assert result.key_rate_durations([1, 5, 10, 20, 30]) == pytest.approx(durations, abs=1e-6)


@pytest.mark.parametrize("timing", ["advance", "arrears"])
def test_a_reserve_is_the_later_value_of_those_expected_to_live(timing):
    book = {"age_x": 65, "sex_x": "M", "amount": 1, "timing": timing, "interest": [None, 0.01]}
    later = MALE.annuity(65, interest=[0.05, 0.01], timing=timing, duration=3).sum() * MALE.survival(65, 3)
    result = life.value_book(book, BASIS, cash_flows=True)
    assert result.projected_reserves([3, 200]) == pytest.approx([later, 0], rel=1e-9)
    with pytest.raises(InputError, match="whole months"):
        result.projected_reserves(0.3)


def test_key_rates_are_the_slopes_of_the_value():
    years, keys = np.arange(1, 151), [2, 10, 25]
    spots = 0.02 + 0.02 * (1 - np.exp(-years / 10))

    def valued(shift, **more):
        return life.value_book(
            {"age_x": 60, "sex_x": "F", "amount": 1},
            life.Basis(AT_BIRTH, life.YieldCurve(years, spots + shift)),
            **more,
        )

    result = valued(0, cash_flows=True)
    for tent, duration in zip(np.eye(3), result.key_rate_durations(keys), strict=True):
        up, down = (valued(step * np.interp(years, keys, tent)).totals["value"] for step in (1e-5, -1e-5))
        assert duration == pytest.approx((down - up) / 2e-5 / result.totals["value"], rel=1e-6)
    with pytest.raises(InputError, match="maturities"):
        result.key_rate_durations([5, 1])


@pytest.mark.parametrize("rates", [3, 300])
def test_sensitivities_shift_the_policies_own_rates(rates):
    own = np.append(np.linspace(0, 0.06, rates), np.nan)
    book = {"age_x": 70, "sex_x": "M", "amount": 1, "interest": own}
    curve = life.YieldCurve(
        [0.02, 7], [0.02, 0.03]
    )  # a knot within a month, so its payments are valued again
    result = life.value_book(book, life.Basis(AT_BIRTH, curve), sensitivities=True)
    shifted = MALE.annuity(70, interest=own[:-1] + 0.01).sum() + MALE.annuity(
        70, interest=curve.shifted(0.01)
    )
    assert result.totals["value"] + result.sensitivities["interest +1%"] == pytest.approx(shifted, rel=1e-9)


def test_the_summary_states_the_sets_and_ratings_in_use():
    book = {
        "age_x": 65,
        "sex_x": "M",
        "amount": 1,
        "multiplier_x": [1, 1.2, 1.6],
        "mortality_x": ["ill", None, None],
    }
    summary = life.value_book(book, life.Basis(AT_BIRTH, 0.05, mortality={"ill": MALE})).summary()
    assert (
        "Members and spouses by set: default 2, ill 1\nLives with a multiplier: 2, on average 1.4" in summary
    )


def test_a_kept_column_of_numbers_and_words_becomes_text(tmp_path):
    pd.DataFrame({"age": 60, "sex": "M", "amount": 1, "name": ["Zoë", 7]}).to_excel(
        tmp_path / "book.xlsx", index=False
    )
    life.value_book(tmp_path / "book.xlsx", BASIS, keep="name", out=tmp_path / "values.parquet")
    assert pd.read_parquet(tmp_path / "values.parquet")["name"].tolist() == ["Zoë", "7"]
