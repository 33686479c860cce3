"""Books that could be misread: each is read rightly, or queried with the option that settles it."""

import datetime
import re
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from deplife import DeplifeWarning, InputError, copulas, io, life
from deplife.life._books import folder
from deplife.life._books.rows import ids
from tests.life.support import AT_BIRTH, FEMALE, MALE

TODAY = datetime.date(2024, 12, 31)
PLAIN = {"age": 65, "sex": "M", "amount": 1000}
COUPLE = PLAIN | {"age_y": 62, "sex_y": "F"}
MEMBER = {"age": 65, "sex": "M", "current_amount": 1000}
NO_AMOUNT = {"age": 65, "sex": "M"}


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def total(row, policy=(), **options):
    io.write({header: [cell] for header, cell in row.items()}, "book.csv")
    basis = life.Basis(AT_BIRTH, 0.03, valuation_date=TODAY, policy=dict(policy))
    return life.value_book("book.csv", basis, options=io.ReadOptions(**options)).totals["value"]


@pytest.mark.parametrize(
    ("row", "told", "settled"),
    [
        (PLAIN | {"Defer": 5}, "'Defer'.* not read", {"columns": {"deferral": "Defer"}}),
        (PLAIN | {"Wife age": 62, "Spouse %": 50}, "Wife age.*Spouse %", {"ignore": "*"}),
        (PLAIN | {"Annual pension": 9}, "Annual pension", {"ignore": ["Annual pension"]}),
        (PLAIN | {"Current pension": 1200}, "Current pension", {"ignore": "*"}),
        (PLAIN | {"Increases": "CPI"}, "Increases", {"ignore": "*"}),
        (PLAIN | {"cap": 0.05}, "'cap'", {"ignore": ["cap"]}),
        (PLAIN | {"Count": 3}, "'Count' is read as count", {"columns": {"count": "Count"}}),
        (
            PLAIN | {"expense": 3, "Retirement age": 67},
            "expense and .*retirement_age",
            {"ignore": ["expense", "Retirement age"]},
        ),
        (
            PLAIN | {"DOB": "1959-12-31", "issue_date": "2014-12-31"},
            'date of birth.*ages_at = "today"',
            {"policy": {"ages_at": "today"}},
        ),
        (PLAIN | {"DOB": "1959-12-31", "duration": 10}, "date of birth", {"policy": {"ages_at": "today"}}),
        (PLAIN | {"DOB": "1939-12-31"}, "date of birth.*--ignore", {"ignore": ["DOB"]}),
        (
            COUPLE | {"status": "last", "Spouse DOB": "1990-01-31"},
            "age_y is over a year",
            {"ignore": ["Spouse DOB"]},
        ),
        (
            COUPLE | {"status": "last", "duration": 9, "y_died": 1, "death_y": "2023-12-31"},
            "y_died.*date of death",
            {"ignore": ["y_died"]},
        ),
        (
            NO_AMOUNT | {"Sum assured": 5},
            "'Sum assured' is valued as an annuity",
            {"policy": {"product": "insurance"}},
        ),
        (NO_AMOUNT | {"Sum insured (EUR)": 5}, "no product is given", {"policy": {"product": "annuity"}}),
        (
            COUPLE | {"status": "joint", "spouse_share": 0.5},
            "status and the shares differ",
            {"ignore": ["status"]},
        ),
        (
            NO_AMOUNT | {"Annual pension": 5, "Date of retirement": "2020-01-01"},
            '--column "current_amount=Annual pension"',
            {"columns": {"current_amount": "Annual pension"}},
        ),
        (
            NO_AMOUNT | {"Pension": 5, "retirement_age": 60, "escalation": 0.03},
            "'Pension' is taken as the amount at commencement",
            {"columns": {"amount": "Pension", "retirement_age": "retirement_age"}},
        ),
        (NO_AMOUNT | {"Monthly pension": 5}, "is paid yearly", {"policy": {"frequency": 12}}),
        (NO_AMOUNT | {"Death benefit": 5}, "no product", {"policy": {"product": "insurance"}}),
        (PLAIN | {"deferment": 67}, "retirement_age", {"columns": {"retirement_age": "deferment"}}),
        (
            {"Attained age": 65, "sex": "M", "amount": 1, "duration": 5},
            "ages_at",
            {"policy": {"ages_at": "today"}},
        ),
        (PLAIN | {"premium_term": 10}, "has no premium", {"policy": {"premium": "net"}}),
        (MEMBER | {"expense_inflation": 0.02}, "has no expense", {"policy": {"expense": 5}}),
        (PLAIN | {"escalation": 0.5}, "per cent", {"units": {"escalation": "percent"}}),
        (MEMBER | {"deferral": 5, "revaluation": 0.75}, "revaluation", {"units": {"revaluation": "percent"}}),
        (PLAIN | {"guarantee": 60}, "months", {"units": {"guarantee": "months"}}),
    ],
)
def test_a_doubt_is_told_once_and_an_option_settles_it(row, told, settled):
    with pytest.warns(DeplifeWarning, match=f"(?s){told}") as caught:
        total(row)
    assert len(caught) == 1
    assert total(row, **settled) is not None


@pytest.mark.parametrize(
    ("row", "more", "told"),
    [
        (
            {"Current age": 65, "sex": "M", "amount": 1, "duration": 5},
            {"columns": {"age_x": "Current age"}},
            "ages_at",
        ),
        (
            NO_AMOUNT | {"Pension today": 1, "duration": 5, "escalation": 0.03},
            {"columns": {"amount": "Pension today"}},
            "read it as current_amount",
        ),
        ({"DOB": "1900-01-01", "sex": "M", "amount": 1}, {}, "unknown date"),
        (NO_AMOUNT | {"Face amount": 1}, {"columns": {"amount": "Face amount"}}, "no product"),
        (NO_AMOUNT | {"Pension": 1}, {"policy": {"product": "insurance"}}, "valued as a sum assured"),
        (
            PLAIN | {"commencement_date": "2010-01-01"},
            {"policy": {"product": "insurance"}, "columns": {"commencement_date": "commencement_date"}},
            "An insurance starts at its issue_date",
        ),
    ],
)
def test_a_header_that_says_otherwise_than_the_defaults_is_queried(row, more, told):
    with pytest.warns(DeplifeWarning, match=told):
        total(row, **more)


@pytest.mark.parametrize(
    ("row", "plain"),
    [
        (COUPLE | {"both": 1, "x_only": 1, "y_only (%)": 50}, COUPLE | {"spouse_share": 0.5}),
        (COUPLE | {"Spouse share %": 60, "status": "last"}, COUPLE | {"spouse_share": 0.6}),
        (
            COUPLE | {"spouse_share": 1, "Proportion married (%)": 80},
            COUPLE | {"spouse_share": 1, "proportion_married": 0.8},
        ),
        (NO_AMOUNT | {"Monthly pension": 100, "freq": 12}, PLAIN | {"amount": 1200, "freq": 12}),
        (NO_AMOUNT | {"Current pension (£000)": 1}, MEMBER),
        (MEMBER | {"Expense per month": 2, "NRA": 67}, MEMBER | {"expense": 24, "deferral": 2}),
        (MEMBER | {"Multiplier x (%)": 150}, MEMBER | {"multiplier_x": 1.5}),
        (
            MEMBER | {"Policy term": 10, "duration_mth": 6, "policy_count": 2},
            PLAIN | {"term": 10, "duration": 0.5, "amount": 2000},
        ),
        ({"DOB": "31/12/59", "sex": "M", "amount": 1000}, PLAIN),
        (MEMBER | {"Retirement date": "31/12/26"}, MEMBER | {"deferral": 2}),
        (PLAIN | {"index": 0, "Name": "A", "ZIP code": 10001}, PLAIN),
        (PLAIN | {"DOB": "1949-03-20", "issue_date": "2014-12-31"}, PLAIN | {"duration": 10}),
    ],
)
def test_an_ordinary_form_is_read_in_silence(row, plain):
    assert total(row) == pytest.approx(total(plain), rel=1e-9)


def test_a_spouse_in_the_basis_that_no_row_can_use_is_queried():
    basis = life.Basis(AT_BIRTH, 0.03, age_gap=3)
    with pytest.warns(DeplifeWarning, match=r"proportion_married under \[policy\]"):
        life.value_book(MEMBER | {"spouse_share": 0.5}, basis)


def test_a_date_that_cannot_move_a_fixed_scale_is_queried():
    table = life.LifeTable([65, 66], qx=[0.5, 1]).improved(
        life.ImprovementScale([65], [0.01]), base_year=2010, valuation_year=2019
    )
    with pytest.warns(DeplifeWarning, match="not in the basis's valuation_year, 2019"):
        life.value_book(
            PLAIN | {"valuation_date": "2024-12-31"}, life.Basis(AT_BIRTH._with_laws(table, table), 0.03)
        )


def test_the_layout_is_written_once_in_the_basis():
    layout = io.ReadOptions(
        columns={"amount": "Paid"},
        units={"amount": "per_week"},
        codes={"sex_x": {1: "M", 2: "F"}},
        ignore="*",
    )
    life.write_basis(life.Basis(AT_BIRTH, 0.03, options=layout), "basis.toml")
    assert life.read_basis("basis.toml").options == layout
    book = {"age": 65, "sex": 2, "Paid": 1, "Salary": 9}
    assert life.value_book(book, "basis.toml").totals["value"] == pytest.approx(
        52 * FEMALE.annuity(65, interest=0.03)
    )
    over = io.ReadOptions(columns={"amount": "Salary"}, units={"amount": "per_year"})
    assert life.value_book(book | {"sex": 1}, "basis.toml", options=over).totals["value"] == pytest.approx(
        9 * MALE.annuity(65, interest=0.03)
    )


def partitions(**more):
    Path("book").mkdir()
    for k in range(2):
        pd.DataFrame([PLAIN | more] * 2).to_parquet(f"book/{k}.parquet", index=False)


def value_folder(interest=0.03, **more):
    return life.value_book("book", life.Basis(AT_BIRTH, interest, valuation_date=TODAY), out="values", **more)


def test_a_rerun_tells_what_the_first_run_told():
    partitions(deferal=5, DOB="1930-01-31")
    told = []
    for skipped in (0, 2):
        with pytest.warns(DeplifeWarning, match="(?s)deferal.*date of birth") as caught:
            assert value_folder()._folder.skipped == skipped
        told.append([str(warning.message) for warning in caught])
    assert told[0] == told[1]
    assert len(told[0]) == 1


def test_rows_without_ids_can_be_traced_to_their_files():
    partitions()
    value_folder()
    assert pd.read_parquet("values")["id"].tolist() == [
        "0.parquet:1",
        "0.parquet:2",
        "1.parquet:1",
        "1.parquet:2",
    ]


def test_another_build_does_not_trust_the_receipts(monkeypatch):
    partitions()
    value_folder()
    monkeypatch.setattr(folder, "build_id", lambda: "mended")
    assert value_folder()._folder.skipped == 0


def test_a_run_that_stops_cannot_pass_for_a_finished_one():
    def interrupt(done, _):
        raise KeyboardInterrupt

    partitions()
    value_folder()
    with pytest.raises(KeyboardInterrupt):
        value_folder(0.05, progress=interrupt)
    with pytest.raises(ValueError, match="UNFINISHED"):
        pd.read_parquet("values")
    assert value_folder(0.05).totals["value"] == pytest.approx(pd.read_parquet("values")["value"].sum())


def test_a_run_that_fails_before_it_writes_leaves_the_folder_as_it_was():
    partitions()
    before = value_folder().totals["value"]
    pd.DataFrame([PLAIN | {"age": -1}]).to_parquet("book/0.parquet", index=False)
    with pytest.raises(InputError, match="row 1"):
        value_folder(0.05)
    assert pd.read_parquet("values")["value"].sum() == pytest.approx(before)


def test_a_term_of_zero_is_queried():
    with pytest.warns(DeplifeWarning, match="row 2, term is 0.*whole life"):
        assert total(PLAIN | {"term": 0}) == 0


def test_a_status_of_another_kind_names_the_way_out():
    with pytest.raises(InputError, match="--ignore status"):
        total(PLAIN | {"Status": "Gold"})
    assert total(PLAIN | {"Status": "Gold"}, ignore=["status"]) == total(PLAIN)


@pytest.mark.parametrize("ignore", [[], ["Status"]])
def test_an_administrators_status_and_member_number(ignore):
    book = MEMBER | {"Member ref": ["A1", "A2"], "Status": ["Pensioner", "Widow(er)"]}
    found = life.value_book(
        book, life.Basis(AT_BIRTH, 0.03), by="Status", options=io.ReadOptions(ignore=ignore)
    )
    assert found["id"].tolist() == ["A1", "A2"]
    assert found.groups["value"].to_dict() == pytest.approx(dict.fromkeys(book["Status"], total(MEMBER)))


def test_a_dependant_is_not_given_a_spouse_in_silence():
    def value(model, **row):
        basis = life.Basis(model, 0.03, age_gap=3, policy={"proportion_married": 0.8})
        return life.value_book(MEMBER | {"spouse_share": 0} | row, basis).totals["value"]

    with pytest.warns(DeplifeWarning, match="row 1, there is no spouse's pension.*0 for a dependant"):
        assert value(AT_BIRTH) > total(MEMBER)
    assert value(AT_BIRTH, proportion_married=0) == pytest.approx(total(MEMBER))
    assert value(AT_BIRTH.independent()) == pytest.approx(total(MEMBER))
    assert value(life.CopulaModel(MALE, FEMALE, copulas.Independence())) == pytest.approx(total(MEMBER))


def test_increases_that_are_linked_or_fixed_are_not_passed_over():
    with pytest.warns(DeplifeWarning, match="'Increase type' is not read"):
        life.value_book(MEMBER | {"Increase type": ["CPI", "Fixed"]}, life.Basis(AT_BIRTH, 0.03))


def test_a_membership_status_still_has_its_say():
    basis = life.Basis(AT_BIRTH, 0.03)
    life.value_book(MEMBER | {"Status": ["Deferred member", "Pensioners"], "retirement_age": [66, 60]}, basis)
    for words in (["Pensioner", "Deceased"], ["Active", "Inactive"]):
        with pytest.warns(DeplifeWarning, match=f"the status '{words[-1]}' is not read"):
            life.value_book(PLAIN | {"Status": words}, basis)
    with pytest.raises(InputError, match="second lives, but its 'Status' does not say what is paid"):
        total(COUPLE | {"Status": "Pensioner"})
    coded = total(COUPLE | {"Status": "Pensioner"}, codes={"status": {"Pensioner": "last"}})
    assert coded == total(COUPLE | {"status": "last"})


@pytest.mark.parametrize("size", [2, 3, 140_000])
def test_an_extract_appended_to_itself(size):
    book = pd.DataFrame(PLAIN | {"id": range(size), "term": 1})
    with pytest.warns(DeplifeWarning, match=f"row {size + 1} repeats row 1, id and all, as {size:,} rows do"):
        life.value_book(pd.concat([book, book], ignore_index=True), life.Basis(AT_BIRTH, 0.03))


@pytest.mark.parametrize("stem", ["", "1234567", "an id of over three words of bytes, é "])
def test_one_row_that_comes_twice(stem):
    book = PLAIN | {"id": [stem + end for end in ("a", "b", "ab", "ba", "", "b")]}
    with pytest.warns(DeplifeWarning, match="row 6 repeats row 2, id and all, and both are valued"):
        assert "Repeated ids: 1\n" in life.value_book(book, life.Basis(AT_BIRTH, 0.03)).summary()


@pytest.mark.parametrize(
    ("tranche", "repeats"),
    [
        ({"amount": 5}, 3),
        ({"sex": "F"}, 3),
        ({"escalation": 0.03}, 3),
        ({"id": ["A", None, "D"], "age": 66}, 1),
    ],
)
def test_tranches_that_share_ids_are_counted_and_quiet(tranche, repeats):
    book = pd.DataFrame(PLAIN | {"id": ["A", "B", "C"]})
    both = pd.concat([book, book.assign(**tranche)], ignore_index=True)
    assert f"Repeated ids: {repeats}\n" in life.value_book(both, life.Basis(AT_BIRTH, 0.03)).summary()


def test_empty_ids_and_empty_tranches_are_quiet():
    book = NO_AMOUNT | {"id": [None, None, "A", "A"], "amount": [5, 5, 0, 0]}
    assert "Repeated ids: 1\n" in life.value_book(book, life.Basis(AT_BIRTH, 0.03)).summary()


def test_a_long_book_is_searched_for_copies_by_a_sample_of_its_ids(monkeypatch):
    monkeypatch.setattr(ids, "MAX_KEPT", 4000)
    book = pd.DataFrame(PLAIN | {"id": range(20_000), "term": 1})
    with pytest.warns(DeplifeWarning, match="as about") as caught:
        life.value_book(pd.concat([book, book], ignore_index=True), life.Basis(AT_BIRTH, 0.03))
    copy, first, count = re.search(
        r"row (\d+) repeats row (\d+).* about (\S+)", str(caught[0].message)
    ).groups()
    assert int(copy) - int(first) == 20_000
    assert int(count.replace(",", "")) == pytest.approx(20_000, rel=0.15)


@pytest.mark.parametrize(
    ("header", "cell", "needed"),
    [
        ("Member status", "Deferred", {"deferral": 5}),
        ("Benefit type", "Death", {"product": "insurance"}),
        ("Joint life", "Y", {"age_y": 62, "sex_y": "F", "spouse_share": 0.5}),
    ],
)
def test_a_word_that_calls_for_a_column(header, cell, needed):
    with pytest.warns(DeplifeWarning, match=f"'{header}' is not read"):
        total(PLAIN | {header: cell})
    assert total(PLAIN | needed | {header: cell}) == total(PLAIN | needed)


@pytest.mark.parametrize("title", ["Monatsrenten", "Rentes mensuelles", "Aylık maaşlar"])
def test_a_title_that_says_monthly(title):
    Path("book.csv").write_text(f"{title}\n\nage,sex,amount\n65,M,1000\n", encoding="utf-8")
    with pytest.warns(DeplifeWarning, match="says per month"):
        life.value_book("book.csv", life.Basis(AT_BIRTH, 0.03))


@pytest.mark.parametrize(
    ("amounts", "told"),
    [
        ([500, 999_999_999], "999,999,999.*looks like a placeholder"),
        ([500, -99_999_999.99], "placeholder"),
        ([-500, 0, -700], "all negative"),
        ([-500, 100, -700], None),
        ([500, 1e9, 9_999_999], None),
    ],
)
def test_amounts_that_are_seldom_meant(amounts, told):
    io.write(pd.DataFrame(NO_AMOUNT | {"amount": amounts}), "many.csv")
    basis, expected = life.Basis(AT_BIRTH, 0.03), sum(amounts) * total(PLAIN) / 1000
    if told:
        with pytest.warns(DeplifeWarning, match=told):
            life.value_book("many.csv", basis)
    options = io.ReadOptions(units={"amount": "ones"} if told else {})
    assert life.value_book("many.csv", basis, options=options).totals["value"] == pytest.approx(expected)


def test_shares_in_per_cent_in_a_direct_call():
    for call in (AT_BIRTH.annuity, AT_BIRTH.annuity_bounds):
        with pytest.warns(DeplifeWarning, match=r"per cent, give \(1, 1, 0.5\)"):
            call(65, 62, interest=0.03, status=(100, 100, 50))
    values = [AT_BIRTH.annuity(65, 62, interest=0.03, status=(x, x, x / 2)) for x in (1, 1200)]
    assert values[1] == pytest.approx(1200 * values[0])


@pytest.mark.parametrize(
    ("heading", "told"),
    [
        ("Implied inflation curve\n\nterm,rate", True),
        ("term,RPI inflation", True),
        ("Inflation-linked gilts\n\nterm,rate", False),
        ("Interest and inflation\n\nterm,rate", False),
        ("Rates net of inflation\n\nterm,rate", False),
    ],
)
def test_a_curve_of_inflation_is_queried_only_as_interest(heading, told):
    Path("c.csv").write_text(f"{heading}\n1,0.02\n10,0.03\n")

    def basis(keys):
        law = '{law = "gompertz", mode = 85, dispersion = 10}'
        Path("b.toml").write_text(f'{keys}\nmortality.unisex = {law}\ndependence.family = "independence"')
        return life.read_basis("b.toml")

    for interest in ('interest = "c.csv"', 'interest = {file = "c.csv"}'):
        with pytest.warns(DeplifeWarning, match="speaks of inflation") if told else nullcontext():
            basis(interest)
    curve = life.read_curve("c.csv")
    plain = life.Basis(AT_BIRTH, 0.03, indices={"rpi": curve})
    for use in (
        lambda: life.Basis(AT_BIRTH, curve),
        lambda: MALE.annuity(65, interest=curve),
        lambda: life.value_scenarios(PLAIN, plain, {"other": {"interest": curve}}),
    ):
        with pytest.warns(DeplifeWarning, match="speaks of inflation") if told else nullcontext():
            use()
    both = basis('interest = {file = "c.csv", kind = "spot"}\nindices.rpi = "c.csv"')
    assert both.indices["rpi"].discount(10) == both.interest.discount(10) == pytest.approx(1.03**-10)


def test_groups_may_be_named_with_commas():
    io.write(pd.DataFrame(PLAIN | {"Site": ["a", "b"], "Tier": "t", "Town, county": "c"}), "many.csv")
    basis = life.Basis(AT_BIRTH, 0.03)

    def groups(by):
        return life.value_book("many.csv", basis, by=by).groups

    pd.testing.assert_frame_equal(groups("Site, Tier"), groups(["Site", "Tier"]))
    assert len(groups("Town, county")) == 1


def test_a_membership_status_is_read_to_the_last_row():
    basis = life.Basis(AT_BIRTH, 0.03)

    def ending_with(word):
        book = {"age_x": np.linspace(60, 90, 1501), "sex_x": "M", "amount": 1000}
        return life.value_book(book | {"Status": ["Pensioner"] * 1500 + [word]}, basis, by="Status")

    assert len(ending_with("Widows").groups) == 2
    with pytest.warns(DeplifeWarning, match="row 1501, Status is 'Deferred'"):
        ending_with("Deferred")
    for word in ("Deceased", "S"):
        with pytest.warns(DeplifeWarning, match=f"the status '{word}' is not read"):
            ending_with(word)
    with pytest.raises(InputError, match="a kind of member"):
        ending_with("reversionary")


def test_a_policy_named_max_is_valued():
    book = {"id": ["Ann", "Bob", "Cyd", "Max"], "age_x": [60, 65, 70, 68], "sex_x": ["F", "M", "F", "M"]}
    with pytest.warns(DeplifeWarning, match="used, but like a total"):
        valued = life.value_book(book | {"amount": [1000, 2000, 4500, 4500]}, life.Basis(AT_BIRTH, 0.03))
    assert valued.policies == 4


def test_missing_ids_are_no_repeats():
    book = {"id": ["NA", "NA", "7"], "age_x": [60, 60, 70], "sex_x": "M", "amount": 1000}
    assert life.value_book(book, life.Basis(AT_BIRTH, 0.03)).policies == 3
