"""An extract's words: each governs its row, or the row is queried with a remedy that works."""

import datetime
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from deplife import DeplifeWarning, InputError, io, life
from tests.life.support import AT_BIRTH, FEMALE, MALE

MODEL = AT_BIRTH.independent()
MAN = {"age": 58, "sex": "M", "current_amount": 1.0}
SPOUSES = {"spouse_share": 0.5, "proportion_married": 0.8}
LEVEL = MALE.annuity(58, interest=0.03)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def basis(policy=(), **more):
    today = datetime.date(2024, 12, 31)
    return life.Basis(MODEL, 0.03, valuation_date=today, policy=dict(policy), **more)


def values(book, on, **options):
    size = max(np.size(cells) for cells in book.values())
    io.write({header: np.broadcast_to(cells, size).tolist() for header, cells in book.items()}, "book.csv")
    return np.asarray(life.value_book("book.csv", on, options=io.ReadOptions(**options))["value"])


def deferred(years):
    return MALE.annuity(58, interest=0.03, deferral=years)


@pytest.mark.parametrize("header", ["Status", "Member type"])
def test_a_deferred_member_with_no_retirement_date(header):
    book = MAN | {header: ["Deferred", "Preserved", "Pensioner", "Deferred"], "NRA": ["65", "", "", ""]}
    with pytest.warns(DeplifeWarning, match=f"row 3 and 1 more, {header} is 'Preserved'.* as in payment"):
        values(book, basis())
    settled = values(book, basis({"retirement_age": 60}), columns={"membership": header})
    assert_allclose(settled, [deferred(7), deferred(2), LEVEL, deferred(2)])
    assert_allclose(values(book, basis(), ignore=[header]), [deferred(7), LEVEL, LEVEL, LEVEL])


@pytest.mark.parametrize(("column", "policy"), [({"NRA": 65}, {}), ({}, {"retirement_age": 65})])
def test_a_pensioner_below_the_retirement_age(column, policy):
    book = MAN | column | {"Category": ["Deferred pensioner", "Early retiree", "Widower"]}
    with pytest.warns(DeplifeWarning, match="row 3 and 1 more, .* as deferred.*--column membership=Category"):
        assert_allclose(values(book, basis(policy)), deferred(7))
    assert_allclose(
        values(book, basis(policy), columns={"membership": "Category"}), [deferred(7), LEVEL, LEVEL]
    )
    assert_allclose(values(book, basis(policy), ignore="*"), deferred(7))


def test_membership_leaves_a_past_retirement_age_and_gives_way_to_a_date():
    named = {"columns": {"membership": "Status"}}
    book = MAN | {"Status": "Pensioner", "NRA": 55, "guarantee": 10}
    assert values(book, basis(), **named) == values(book, basis())
    dated = MAN | {"Status": "Pensioner", "guarantee": 10, "Retirement date": "2020-12-31"}
    assert values(dated | {"NRA": 65}, basis(), **named) == values(dated, basis())
    with pytest.warns(DeplifeWarning, match="own commencement is to come"):
        values(dated | {"Retirement date": "2030-12-31"}, basis(), **named)


def test_membership_takes_codes_and_refuses_other_words():
    book, named = MAN | {"Kind": ["P", "D"], "NRA": 65}, {"columns": {"membership": "Kind"}}
    with pytest.raises(InputError, match="Kind is 'P'; expected pensioner, deferred"):
        values(book, basis(), **named)
    codes = {"membership": {"P": "pensioner", "D": "deferred"}}
    assert_allclose(values(book, basis(), **named, codes=codes), [LEVEL, deferred(7)])


def test_doubtful_rows_are_counted_over_all_batches():
    book = MAN | {"Status": np.tile(["Pensioner", "Deferred"], 70_000), "term": 1}
    with pytest.warns(DeplifeWarning, match="in row 2 and 69,999 more"):
        life.value_book(book, basis())


def test_a_dependant_has_no_spouse():
    book, on = MAN | {"Status": ["Pensioner", "Widower"]}, basis(SPOUSES, age_gap=3)
    with pytest.warns(DeplifeWarning, match="row 3, Status is 'Widower'.*adds a pension for a spouse"):
        married, _ = values(book, on)
    assert married > LEVEL
    assert_allclose(values(book, on, columns={"membership": "Status"}), [married, LEVEL])


def test_a_scenario_that_contradicts_a_label():
    with pytest.warns(DeplifeWarning, match="as deferred.*under the scenario 'later'"):
        life.value_scenarios(
            MAN | {"Status": ["Pensioner"]}, basis(), {"later": {"policy": {"retirement_age": 65}}}
        )


def test_a_childs_pension_ends():
    child = MAN | {"age": 12, "Status": "Child"}
    with pytest.warns(DeplifeWarning, match="valued for life"):
        values(child, basis())
    assert values(child | {"term": 6}, basis()) < 6 < values(child | {"term": "life"}, basis())


@pytest.mark.parametrize("words", [["Married", "Single"], ["M", "D"], ["Y", "N"]])
def test_marital_status(words):
    book, on = MAN | {"Marital Status": words}, basis(SPOUSES, age_gap=3)
    with pytest.warns(DeplifeWarning, match='--column "proportion_married=Marital Status"'):
        values(book, on)
    couple = MODEL.annuity(58, 55, status=(1, 1, 0.5), interest=0.03)
    assert_allclose(values(book, on, columns={"proportion_married": "Marital Status"}), [couple, LEVEL])
    assert_allclose(values(book, basis()), LEVEL)
    named = io.ReadOptions(columns={"proportion_married": "Marital Status"})
    assert list(life.value_book(book, on, options=named, keep="Marital Status")["Marital Status"]) == words


def test_an_annuitant_is_a_pensioner_where_membership_is_named():
    book = MAN | {"Kind": ["Annuitant", "Deferred annuitant", "Active"], "NRA": 65}
    assert_allclose(values(book, basis(), columns={"membership": "Kind"}), [LEVEL, deferred(7), deferred(7)])


@pytest.mark.parametrize(
    ("column", "policy", "plain"),
    [
        ("index", {"index": "cpi"}, {}),
        ("revaluation", {"revaluation": 0.02, "deferral": 5}, {"deferral": 5}),
        ("spouse_share", SPOUSES, {}),
        ("lapses", {"lapses": "early", "deferral": 5}, {"deferral": 5}),
        ("cap", {"index": "cpi", "cap": 0.01}, {"index": "cpi"}),
        ("floor", {"index": "cpi", "floor": 0.05}, {"index": "cpi"}),
    ],
)
def test_none_is_not_an_empty_cell_where_it_means_something(column, policy, plain):
    def on(defaults):
        return basis(defaults, indices={"cpi": 0.025}, lapses={"early": 0.1}, age_gap=3)

    *nones, empty = values(MAN | {column: ["None", "none", "NONE", "NULL"]}, on(policy))
    assert_allclose(nones, values(MAN, on(plain))[0])
    assert_allclose(empty, values(MAN, on(policy))[0])


@pytest.mark.parametrize(
    ("column", "policy"),
    [
        ("escalation", {"index": "cpi"}),
        ("escalation", {"escalation": 0.02}),
        ("guarantee", {"guarantee": 10}),
        ("deferral", {"deferral": 5}),
        ("expense", {"expense": 0.1}),
    ],
)
def test_none_that_may_be_an_empty_cell_takes_the_default_with_a_query(column, policy):
    on = basis(policy, indices={"cpi": 0.025})
    book, filled = MAN | {column: ["", "None", "none", "None"]}, values(MAN, on)[0]
    with pytest.warns(DeplifeWarning, match=f"row 3 and 1 more, {column} is 'None'.*{column}=None:0"):
        assert_allclose(values(book, on), [filled, filled, LEVEL, filled])
    assert_allclose(values(book, on, codes={column: {"None": "0"}}), [filled, LEVEL, LEVEL, LEVEL])
    assert_allclose(values(book, on, codes={column: {"None": "NA"}})[:2], filled)
    assert_allclose(values(book, basis()), LEVEL)
    assert_allclose(
        life.value_book(MAN | {column: [None, "nil", np.nan]}, on)["value"], [filled, LEVEL, filled]
    )


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Beneficiary", ["Spouse", "Child", "Estate"]),
        ("Segment", "Retiree"),
        ("Type", "Deferred"),
        ("Plan", ["TERM10", "TERM20", "TERM10"]),
        ("Office", ["MAN01", "MAN02", "MAN03"]),
    ],
)
def test_labels_that_only_look_like_inputs(header, cells):
    book = {"age": 58, "sex": "M", "amount": 1, "deferral": [5, 5, 0], header: cells}
    assert_allclose(values(book, basis()), [deferred(5), deferred(5), LEVEL])


def test_a_column_of_relatives_is_the_members_own_only_if_its_header_says_so():
    on = basis(SPOUSES, age_gap=3)
    values(MAN | {"Nominee": ["Spouse", "Child"]}, on)
    with pytest.warns(DeplifeWarning, match="adds a pension for a spouse"):
        values(MAN | {"Member type": ["Spouse", "Widower"]}, on)


def test_a_widow_on_her_husbands_row_is_not_dropped_in_silence():
    book = MAN | {"age_y": 55, "sex_y": "F", "death_x": "2023-06-30", "proportion_married": ["1", "Widow"]}
    with pytest.warns(DeplifeWarning, match="row 3, the member has died.*leaves the spouse no pension"):
        paid, unpaid = values(book, basis({"spouse_share": 0.5}))
    assert paid > unpaid == 0


def test_doubtful_rows_are_counted_over_all_files_and_in_a_rerun():
    Path("in").mkdir()
    for name, deferreds in (("a", 0), ("b", 2), ("c", 3)):
        status = ["Pensioner"] + ["Deferred"] * deferreds
        rows = {header: [cell] * len(status) for header, cell in MAN.items()}
        io.write(rows | {"Status": status}, f"in/{name}.parquet")
    for _ in range(2):
        with pytest.warns(DeplifeWarning, match="b.parquet, in row 2 and 1 more.*2 files have 5 such rows"):
            life.value_book("in", basis(), out="out")


def test_a_set_or_a_group_may_be_spelt_like_an_empty_cell():
    on = basis(mortality={"NA": FEMALE})
    assert_allclose(values(MAN | {"mortality_x": "NA"}, on), FEMALE.annuity(58, interest=0.03))
    assert life.value_book(MAN | {"Rider": ["None", "A"]}, on, by="Rider").groups.index.tolist() == [
        "A",
        "None",
    ]


@pytest.mark.parametrize(
    ("header", "cells", "meant"),
    [
        ("Pension Increases", ["LPI", "Nil"], "index"),
        ("Tranche", ["LPI5", "Nil", "CPI max 2.5%"], "index"),
        ("Increase Type", ["Statutory", "Discretionary"], "index"),
        ("Fixed Increase", ["3%", "5%"], "escalation"),
        ("Increase due", ["2025-04-01", "2025-04-01"], "increase_date"),
    ],
)
def test_an_unread_column_of_increases(header, cells, meant):
    with pytest.warns(DeplifeWarning, match=f"If it is {meant}, give"):
        values(MAN | {header: cells}, basis(indices={"cpi": 0.025}))


def test_an_index_needs_its_growth():
    with pytest.warns(DeplifeWarning, match=r"read as index, once the basis has \[indices\]"):
        values(MAN | {"Increases": ["CPI", "RPI"]}, basis())


def test_a_word_for_no_index_agrees_with_the_rate():
    indices = {"indices": {"cpi": 0.025}}
    with pytest.warns(DeplifeWarning, match="row 3, index is 'Fixed', but .* level"):
        values(MAN | {"index": "Fixed", "escalation": ["3%", "", "0"]}, basis(**indices))
    with pytest.warns(DeplifeWarning, match="row 3, index is 'Level', but .* the basis's escalation"):
        values(MAN | {"index": ["Fixed", "Level"]}, basis({"escalation": 0.03}, **indices))


def test_bad_rows_name_the_unread_column_behind_them():
    with pytest.raises(InputError, match=r"(?s)has no index.*index=Linked"):
        values(MAN | {"Linked": "CPI", "cap": "5%"}, basis(indices={"cpi": 0.025}))


def test_spouses_with_no_sex():
    book = MAN | {"sex": ["M", "F"], "Spouse age": 55, "spouse_share": 0.5}
    with pytest.raises(InputError, match=r'sex_y=HEADER.*sex_y = "opposite"'):
        values(book, basis())
    life.write_basis(basis({"sex_y": "opposite"}), "basis.toml")
    assert_allclose(values(book, "basis.toml"), values(book | {"sex_y": ["F", "M"]}, basis()))


def test_a_share_and_a_spouse_go_together():
    with pytest.warns(DeplifeWarning, match=r"proportion_married under \[policy\].*age_gap under \[spouse\]"):
        values(MAN | {"spouse_share": 0.5}, basis())
    with pytest.raises(InputError, match="spouse_share is empty; .*proportion_married gives this member a"):
        values(MAN | {"spouse_share": ["50%", ""]}, basis({"proportion_married": 0.9}, age_gap=3))
    life.write_basis(basis(age_gap=3), "basis.toml")
    with Path("basis.toml").open("a") as file:
        file.write("proportion_married = 0.8\n")
    with pytest.raises(InputError, match=r"proportion_married goes under \[policy\]"):
        life.read_basis("basis.toml")


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("31/02/1950", "a date that is in the calendar"),
        ("31 June 1950", "a date that is in the calendar"),
        ("1950-13-01", "a date that is in the calendar"),
        ("06/25/1950", "a date with the day first"),
        ("unknown", "a date with a four-digit year"),
        ("", "a date of birth\n"),
        ("25/06/2050", "a date of birth within the 150 years before the valuation date"),
    ],
)
def test_a_bad_date_of_birth_is_told_by_its_fault(cell, expected):
    with pytest.raises(InputError, match=f"row 3: DOB is .*; expected {expected}"):
        values({"DOB": ["25/06/1950", cell], "sex": "M", "amount": 1}, basis(), date_order="dmy")
