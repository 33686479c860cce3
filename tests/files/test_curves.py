"""Yield curves of each kind and layout."""

import datetime
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from deplife import DeplifeWarning, InputError, io, life
from deplife._base.interest import interest_in_words
from deplife._files import inputs
from tests.support import third_party_data

pytestmark = pytest.mark.usefixtures("scratch")

YEARS, SPOTS = np.array([0.5, 1, 10]), np.array([0.02, 0.025, 0.035])
PERCENT = {"options": io.ReadOptions(units={"rate": "percent"})}


def read(text, **choices):
    Path("curve.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
    return life.read_curve("curve.csv", **choices)


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        ("tenor,rate|6M,2%|1Y,2.5%|10Y,3.5%", {}),
        ("Point,Gilts|6 months,0.02|1 year,0.025|10 years,0.035", {}),
        ("Term (months),Spot rate (%)|6,2|12,2.5|120,3.5", {}),
        ("month,zero|0,0|6,0.02|12,0.025|120,0.035", {}),
        ("Spot rates in per cent||term,rate|0.5,2|1,2.5|10,3.5", {}),
        ("term,rate (bp)|0.5,200|1,250|10,350", {}),
        ("term,rate|0.5,2|1,2.5|10,3.5", PERCENT),
        (
            "term,EUR,USD|Currency,euro,dollar|Day count,365,360|0.5,0.02,0|1,0.025,0|10,0.035,",
            {"column": "eur"},
        ),
        ("term,forward,spot,discount factor|0.5,0,0.02,1|1,0,0.025,1|10,0,0.035,1", {}),
        ("term,2024-11-30,2024-12-31|0.5,0,0.02|1,0,0.025|10,0,0.035", {"date": "2024-12-31"}),
        ("term,1,2|0.5,0,0.02|1,0,0.025|10,0,0.035", {"column": 2}),
        (
            "date,term,rate|30/11/2024,1,0|31/12/2024,0.5,0.02|31/12/2024,1,0.025|31/12/2024,10,0.035",
            {"date": datetime.date(2024, 12, 31)},
        ),
        ("6M,1Y,10Y|2%,2.5%,3.5%", {}),
        ("As of,6M,1Y,5Y,10Y|2024-12-30,1,1,1,1|2024-12-31,2,2.5,,3.5", {"date": "2024-12-31", **PERCENT}),
        ("Curve,6M,1Y,10Y|USD,0,0,0|EUR,0.02,0.025,0.035", {"column": "EUR"}),
        ("Months,6,12,120|rate,2%,2.5%,3.5%", {}),
        ("Datum;6M;1Y;10Y|31.12.2024;2,0%;2,5%;3,5%", {}),
    ],
)
def test_ways_to_give_the_same_curve(text, choices):
    curve = read(text, **choices)
    assert_allclose([curve.maturities, curve.rates], [YEARS, SPOTS], rtol=1e-14)


def down(header, figures, years=YEARS, title=""):
    return f"{title}||term,{header}|" + "|".join(f"{t},{x:.15g}" for t, x in zip(years, figures, strict=True))


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        (down("rate", np.log1p(SPOTS)), {"compounding": "continuous"}),
        (down("rate", np.log1p(SPOTS), title="Continuously compounded zero rates"), {}),
        (down("Spot (semi-annual)", 2 * (np.sqrt(1 + SPOTS) - 1)), {}),
        (down("rate", 12 * ((1 + SPOTS) ** (1 / 12) - 1)), {"compounding": 12}),
        (down("Discount factor", (1 + SPOTS) ** -YEARS), {}),
        (down("rate", (1 + SPOTS) ** -YEARS), {"kind": "discount"}),
        (down("rate", SPOTS, title="Swap curve"), {"kind": "spot"}),
    ],
)
def test_other_terms(text, choices):
    assert_allclose(read(text, **choices).rates, SPOTS, rtol=1e-12)


@pytest.mark.parametrize(
    ("header", "title", "start"), [("fwd", "", 1), ("rate", "Forward curve", 1), ("forward", "", 0)]
)
def test_forward_rates(header, title, start):
    text = down(header, [0.02, 0.03, 0.05], np.arange(3) + start, title)
    with pytest.warns(DeplifeWarning, match="read as forward rates"):
        assert read(text) == read(text, kind="forward")
    assert_allclose(1 / read(text, kind="forward").discount([1, 2, 3]), np.cumprod([1.02, 1.03, 1.05]))


@pytest.mark.parametrize("coupons", [1, 2, 4])
def test_par_bonds_are_worth_par(coupons):
    years, yields = [1, 2, 5, 30], [0.02, 0.03, 0.028, 0.045]
    curve = read(down("rate", yields, years), kind="par", compounding=coupons)
    for end, coupon in zip(years, yields, strict=True):
        times = np.arange(1, end * coupons + 1) / coupons
        assert coupon / coupons * curve.discount(times).sum() + curve.discount(end) == pytest.approx(
            1, abs=1e-13
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("term,rate|1,0.1|10,0.65", "--unit rate=percent"),
        ("term,rate|1,-0.75|10,-0.1", "--unit rate=percent"),
        ("term,rate|3,0.02|12,0.02|60,0.03|120,0.03", "--unit maturity=months"),
        ("term,rate|1,0.98|10,0.7", "discount factors"),
        ("term,rate,spread|1,0.02,0.01", "'spread' is not read"),
        ("term,Swap rate|1,0.02|2,0.03", "par yields"),
        ("term,Monthly rate|1,0.002", "rates per month"),
        ("1Y,10Y|0.1,0.65", "--unit rate=percent"),
    ],
)
def test_doubts(text, message):
    with pytest.warns(DeplifeWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "choices", "message"),
    [
        ("term,EUR,USD|1,0.02,0.03", {}, "several curves; choose one with column: EUR, USD"),
        ("term,EUR,USD|1,0.02,0.03", {"column": "GBP"}, "no one column 'GBP'"),
        ("term,rate|1,0.02", {"date": "2024-12-31"}, "no dates"),
        ("term,rate|1,0.02", {"date": "soon"}, "date is 'soon'"),
        ("term,rate|1,0.02", {"compounding": "daily"}, "compounding is 'daily'"),
        ("term,rate|1,0.02|1,0.03", {}, "each maturity once"),
        ("term,rate|1x,0.02|2,0.03", {}, "term is '1x'"),
        ("term,rate|1,1%|2,1%|3,90%", {"kind": "par"}, "no discount factor fits"),
        ("Date,1Y,2Y|2024-12-27,1%,1%|2024-12-30,1%,1%", {"date": "2024-12-29"}, "it has one for 2024-12-27"),
        ("Curve,1Y,2Y|a,1%,1%|b,1%,1%", {}, "a curve in each row"),
    ],
)
def test_refusals(text, choices, message):
    with pytest.raises(InputError, match=message):
        read(text, **choices)


def test_a_table_in_memory():
    assert life.read_curve(pd.DataFrame({"maturity": YEARS, "rate": SPOTS})) == life.YieldCurve(YEARS, SPOTS)


def test_eiopa():
    path = third_party_data("real/EIOPA_RFR_20221231_Term_Structures.xlsx")
    options = io.ReadOptions(sheet="RFR_spot_with_VA")
    curve = life.read_curve(path, column="United States", options=options)
    assert (curve.rates[0], curve.maturities[-1], curve.rates[-1]) == (0.05594, 150, 0.03311)
    with pytest.raises(InputError, match="choose one with column: Euro, Austria"):
        life.read_curve(path, options=options)


def test_the_us_treasury():
    curve = life.read_curve(third_party_data("real/daily-treasury-rates.csv"), date="2000-12-29", kind="par")
    assert curve.discount([0.25, 0.5]) == pytest.approx([1 / (1 + 0.0589 / 4), 1 / (1 + 0.057 / 2)])
    assert 0.0512 / 2 * curve.discount(np.arange(1, 21) / 2).sum() + curve.discount(10) == pytest.approx(1)


def test_the_bank_of_england():
    curve = life.read_curve(third_party_data("real/GLC_Nominal_daily_data.xlsx"), date="2025-10-02")
    assert curve.discount([1, 40]) == pytest.approx([math.exp(-0.03847226646), math.exp(-40 * 0.05355824939)])


@pytest.mark.parametrize(
    ("heading", "told", "settled"),
    [
        ("Terminzinssätze||term,rate", "forward rates", {"kind": "spot"}),
        ("Taux à terme||term,rate", "forward rates", {"kind": "spot"}),
        ("Credit spreads||term,rate", "speaks of spreads", {"kind": "spot"}),
        ("term,rate (cont.)", "compounded yearly", {"compounding": "annual"}),
    ],
)
def test_words_that_suggest_other_rates(heading, told, settled):
    text = f"{heading}|0.5,0.02|1,0.025|10,0.035"
    with pytest.warns(DeplifeWarning, match=told):
        read(text)
    assert_allclose(read(text, **settled).rates, SPOTS)


def test_a_curve_that_includes_a_spread_is_quiet():
    assert_allclose(read("Gilts plus a spread||term,rate|0.5,0.02|1,0.025|10,0.035").rates, SPOTS)


def test_calendar_years_are_not_maturities():
    with pytest.raises(InputError, match="2025 to 2034, which look like calendar years"):
        read("year,rate|2025,0.02|2026,0.025|2034,0.035")


def test_assumptions_name_the_curve_that_was_chosen(tmp_path):
    def described(text, **choice):
        (tmp_path / "c.csv").write_text(text)
        with inputs.recording() as files:
            curve = life.read_curve(tmp_path / "c.csv", **choice)
        ((ledger,),) = (file.ledgers.values() for file in files)
        return interest_in_words(curve), ledger.summary().partition(";")[0]

    rates = "spot rates from 3.00% at 1 year to 4.00% at 2"
    assert described("maturity,Euro,UK\n1,1%,3%\n2,2%,4%\n", column="UK") == (
        f"{rates}; c.csv, column 'UK'",
        "rows: 2 used",
    )
    assert described("date,1Y,2Y\n2024-12-30,1%,2%\n2024-12-31,3%,4%\n", date="2024-12-31") == (
        f"{rates}; c.csv, as at 2024-12-31",
        "rows: 1 used, 1 not chosen",
    )
    assert described("date,maturity,rate\n2024-12-31,1,3%\n2024-12-31,2,4%\n")[0].endswith("as at 2024-12-31")
    assert ";" not in interest_in_words(life.read_curve({"maturity": [1], "rate": [0.03]}))
