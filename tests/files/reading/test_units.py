"""Units in headers, cells, titles and options, and sizes that suggest another unit."""

from pathlib import Path

import pytest

from deplife import DeplifeWarning, InputError, copulas, io, life, reserving
from deplife._base.quantities import INTEREST
from deplife._files.reading import toml
from tests.files.books import read, with_column

pytestmark = pytest.mark.usefixtures("scratch")


@pytest.mark.parametrize(
    ("header", "cell", "name", "expected"),
    [
        ("Term (months)", 18, "term", 1.5),
        ("term_mth", 18, "term", 1.5),
        ("TermMonths", 18, "term", 1.5),
        ("Term in weeks", 26, "term", 0.5),
        ("term [days]", 730.5, "term", 2),
        ("Term years", 18, "term", 18),
        ("Age (months)", 780, "age", 65),
        ("Monthly pension", 100, "amount", 1200),
        ("Pension per week", 100, "amount", 5200),
        ("Pension (£ p.m.)", 100, "amount", 1200),
        ("pension_pcm", 100, "amount", 1200),
        ("Pension/month", 100, "amount", 1200),
        ("Quarterly amount", 100, "amount", 400),
        ("Annual pension (EUR)", 100, "amount", 100),
        ("Amount (£000)", 1.5, "amount", 1500),
        ("Amount ('000)", 1.5, "amount", 1500),
        ("Amount $000s", 1.5, "amount", 1500),
        ("Amount in thousands", 1.5, "amount", 1500),
        ("amount (kEUR)", 1.5, "amount", 1500),
        ("Amount (€m)", 1.5, "amount", 1.5e6),
        ("amount_cents", 150, "amount", 1.5),
        ("Monthly pension (£000)", 1.5, "amount", 18_000),
        ("Share %", 50, "share", 0.5),
        ("share_pct", 50, "share", 0.5),
        ("Share (per cent)", 50, "share", 0.5),
        ("Share (%)", "50%", "share", 0.5),
        ("Escalation (% p.a.)", 3, "escalation", 0.03),
        ("Escalation (%)", 0.75, "escalation", 0.0075),
        ("Escalation (bps)", 250, "escalation", 0.025),
        ("term", "18M", "term", 1.5),
        ("term", "10 yrs", "term", 10),
        ("Term (months)", "10 years", "term", 10),
        ("age", "65y 3m", "age", 65.25),
        ("age", "65 years and 6 months", "age", 65.5),
        ("amount", "£12k", "amount", 12_000),
        ("amount", "100 per month", "amount", 1200),
        ("Monthly pension", "2k", "amount", 24_000),
        ("share", "2/3", "share", 2 / 3),
        ("escalation", "25bp", "escalation", 0.0025),
        ("escalation", "3% p.a.", "escalation", 0.03),
        ("escalation", "75%", "escalation", 0.75),
    ],
)
def test_a_stated_unit_is_applied(header, cell, name, expected):
    reading = with_column(header, cell)
    assert (reading[name], reading.said) == ([pytest.approx(expected)], "")


def test_a_row_of_units():
    reading = read(["id,term,amount,share,frequency", ",months,£000,%,", "A,18,2,50,1"])
    assert (reading["term"], reading["amount"], reading["share"], reading.said) == ([1.5], [2000], [0.5], "")
    assert "'months' under its header" in read(["id,frequency", ",months", "A,3"]).said


@pytest.mark.parametrize(
    ("header", "cells", "name", "unit", "plain"),
    [
        ("share", [1, 50], "share", "percent", "fraction"),
        ("share (%)", [0.5, 1], "share", "percent", "fraction"),
        ("escalation", [0, 0.75], "escalation", "percent", "fraction"),
        ("escalation", ["3%", 0.5], "escalation", "percent", "fraction"),
        ("escalation %", [0.03], "escalation", "percent", "fraction"),
        ("term", [10, 360], "term", "months", "years"),
        ("term", [60, 120, 6], "term", "months", "years"),
        ("age", [780], "age", "months", "years"),
    ],
)
def test_a_doubtful_size_is_queried_and_settled(header, cells, name, unit, plain):
    assert f"--unit {name}={unit}" in with_column(header, *cells).said
    as_plain, converted = (with_column(header, *cells, units={name: own}) for own in (plain, unit))
    assert as_plain.said == converted.said == ""
    assert (
        as_plain[name][-1]
        == cells[-1]
        == pytest.approx(converted[name][-1] * {"months": 12, "percent": 100}[unit])
    )


def test_ordinary_sizes_are_quiet():
    assert read(["age,term,share,escalation", "60,12,1,0", "72,24,0.5,0.085", "84,10,0,-0.01"]).said == ""


def test_a_rejected_row_raises_no_doubt():
    assert "--unit" not in read(["term,amount", "10,1", "360,x"], rejects="bad.csv").said


@pytest.mark.parametrize(
    ("above", "below", "unit"),
    [
        ("Pensions in £000", "", "thousands"),
        ("Members (EUR thousands)", "", "thousands"),
        ("All amounts in $ millions", "", "millions"),
        ("Monthly pensions in payment", "", "per_month"),
        ("Figures are per week", "", "per_week"),
        ("Terms in months", "", "months"),
        ("Members", "Note: amounts are in thousands", "thousands"),
        ("Monthly extract at 3% interest, £1,000 minimum", "Source: 2,000 members in payment", None),
        ("Valuation as at 31 May 2000 (annual)", "", None),
    ],
)
def test_a_unit_in_a_title_is_named(above, below, unit):
    said = read([f'"{above}"', "", "id,amount,term", "A,5,10", "B,7,11", f'"{below}"']).said
    assert f"={unit};" in said if unit else said == ""


def test_a_unit_that_cannot_be_the_column_s():
    assert "in per cent, but is read as amount" in with_column("Pension %", 50).said
    assert "may hold rates per month" in with_column("Rise a month", 0.002, columns={"escalation": 2}).said
    with pytest.raises(InputError, match="without a % sign"):
        with_column("amount", "50%")
    with pytest.raises(InputError, match="the unit of term is percent; expected one of years"):
        with_column("term", 5, units={"term": "percent"})


@pytest.mark.parametrize(
    ("cells", "doubted"),
    [
        (["1.200", "850"], True),
        (["1.234", "850", "620"], True),
        (["1.500", "12.000"], True),
        (["1.234", "2.500"], False),
        (["1.200", "0.850"], False),
        (["1.200", "8500"], False),
        (["1.2", "850"], False),
    ],
)
def test_points_that_may_mark_thousands(cells, doubted):
    assert ("--decimal comma" in with_column("amount", *cells).said) == doubted
    assert with_column("amount", *cells, decimal="point").said == ""


def test_arguments_and_keys_are_queried_like_files():
    law = life.Gompertz(85, 10)
    for call in (
        lambda: law.annuity(65, interest=0.75),
        lambda: life.YieldCurve([1, 10], [0.1, 0.65]),
        lambda: law.annuity(65, interest={1: -0.6, 10: 0.1}),
        lambda: toml.rate("interest", 0.75, INTEREST),
    ):
        with pytest.warns(DeplifeWarning, match="unusual for a rate of interest. If it is in per cent"):
            call()
    with pytest.warns(DeplifeWarning, match="If it is in months, give 30"):
        life.YieldCurve([12, 360], [0.02, 0.03])
    with pytest.warns(DeplifeWarning, match="escalation is 0.75"):
        law.annuity(65, interest=0.03, escalation=0.75)
    with pytest.warns(DeplifeWarning, match="status is 50"):
        life.CopulaModel(law, law, copulas.Frank(3)).annuity(65, 62, interest=0.03, status=(1, 1, 50))
    assert toml.rate("interest", "45%", INTEREST) == 0.45
    high = life.YieldCurve([1], ["45%"])
    assert law.annuity(65, interest="45%") == pytest.approx(law.annuity(65, interest=high.shifted(0)))


@pytest.mark.parametrize(
    ("header", "unit"), [("amount", "ones"), ("Monthly pension", "per_month"), ("Amount (pence)", "cents")]
)
def test_a_placeholder_is_queried_in_any_unit(header, unit):
    said = with_column(header, 500, 99_999_999, 700).said
    assert "row 3 has 99,999,999, which looks like a placeholder" in said
    assert said.endswith(f"--unit amount={unit}")
    assert with_column(header, 500, 99_999_999, 700, units={"amount": unit}).said == ""
    assert with_column(header, 500, 100_000_000, 9_999_999).said == ""


def test_a_placeholder_is_queried_in_any_table():
    Path("paid.csv").write_text("origin,12,24\n2022,100,999999999\n2023,110,\n")
    for reader in (io.read, lambda path: reserving.read_triangles(path, cumulative=True)):
        with pytest.warns(DeplifeWarning, match="has 999,999,999, which looks like a placeholder"):
            reader("paid.csv")
