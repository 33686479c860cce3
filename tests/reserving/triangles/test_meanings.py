"""Files that are easy to parse, and to take for something that they are not."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from deplife import DeplifeWarning, InputError
from deplife.io import ReadOptions
from deplife.reserving import chain_ladder, read_transactions, read_triangles
from tests.reserving.triangles.samples import PAID, TOTALS, YEARS, changed, long, read, triangle, wide
from tests.support import third_party_data


@pytest.fixture
def saved(tmp_path):
    def save(frame, **options):
        frame.to_csv(tmp_path / "t.csv", index=frame.index.name is not None, **options)
        return tmp_path / "t.csv"

    return save


@pytest.mark.parametrize("cell", [(2, 1), (1, 3), (1, 0)])
@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("form", [lambda x: long(x, "paid"), wide])
def test_absent_cells(saved, cell, cumulative, form):
    whole = changed(cell, 0).cumsum(axis=1) if cumulative else changed(cell, 0)
    file = saved(form(changed(cell, nan, whole)))
    with pytest.warns(DeplifeWarning, match=f"no amount at origin {YEARS[cell[0]]}, development {cell[1]}"):
        assert read(file, cumulative=cumulative) == read(file, cumulative=cumulative, absent="gap")
    assert read(file, cumulative=cumulative, absent="zero") == triangle(whole, cumulative=cumulative)


def test_totals_that_begin_at_a_later_valuation_are_quiet():
    assert np.isnan(read(long(TOTALS, "cumulative").query("origin + dev > 2022")).values[1, 0])


@pytest.mark.parametrize("dash", ["-", "–", " — "])
def test_a_dash_is_nil_in_the_past_and_blank_in_the_future(saved, dash):
    assert read(saved(wide(TOTALS), na_rep=dash), cumulative=True) == triangle(TOTALS, cumulative=True)
    assert read(saved(wide(changed((1, 3), nan)), na_rep=dash), cumulative=False) == triangle(
        changed((1, 3), 0)
    )


def test_fillers(saved):
    file = saved(wide(TOTALS).ffill(axis=1))
    with pytest.warns(DeplifeWarning, match="latest amounts again"):
        read(file, cumulative=True)
    assert read(file, cumulative=True, upper=True) == triangle(TOTALS, cumulative=True)
    by_year = (
        long().assign(dev=lambda t: t.origin + t.dev - 1).pivot(index="origin", columns="dev")["incremental"]
    )
    assert read(saved(by_year.fillna(0)), cumulative=False) == triangle()


@pytest.mark.parametrize(
    "other",
    ["Cumulative claim count", "Incremental Paid Severity", "CumClaimNo", "Cum. loss ratio", "# cumulative"],
)
def test_a_count_or_an_average_is_not_the_amount(other):
    assert read(long(TOTALS, "Paid").assign(**{other: 7}), cumulative=True) == triangle(
        TOTALS, cumulative=True
    )


@pytest.mark.parametrize(
    ("header", "other"), [("Paid", "Cumulative incurred"), ("Recoveries", "Paid"), ("Net paid", "cumulative")]
)
def test_a_choice_among_amounts_is_told(header, other):
    table = long(TOTALS, header).assign(**{other: 7})
    with pytest.warns(DeplifeWarning, match=f"read from '{other}', but could be in '{header}'"):
        read(table, cumulative=True)
    assert_array_equal(
        read(table, cumulative=True, options=ReadOptions(columns={"amount": header})).values, TOTALS
    )


def test_doubtful_amounts():
    with pytest.raises(InputError, match="'Paid Amount' or 'Claims'"):
        read(long(TOTALS, "Paid Amount").assign(Claims=7), cumulative=True)
    with pytest.warns(DeplifeWarning, match="speaks of something else"):
        read(long(TOTALS, "Cumulative claim count"))
    with pytest.raises(InputError, match="'Paid Claims' or 'Reported Claims'"):
        read(third_party_data("real/friedland_xyz_auto_bi.csv"))


@pytest.mark.parametrize("header", ["Total 2024", "Sum 1-5", "Grand Total", "Toplam 2024"])
def test_a_total_column(saved, header):
    assert read(saved(wide().assign(**{header: np.nansum(PAID, axis=1)})), cumulative=False) == triangle()


@pytest.mark.parametrize("header", ["Ultimate 2024", "Paid 2024", "IBNR"])
def test_another_column_of_figures(saved, header):
    file = saved(wide().assign(**{header: 5}))
    with pytest.warns(DeplifeWarning, match=f"'{header}' is not a development period"):
        assert read(file, cumulative=False) == triangle()
    assert read(file, cumulative=False, options=ReadOptions(ignore=[header])) == triangle()


@pytest.mark.parametrize(("column", "other"), [("origin", "dev"), ("dev", "origin")])
@pytest.mark.parametrize("label", ["Total", "All years"])
def test_totals_in_a_long_table(saved, column, other, label):
    sums = long().groupby(other, as_index=False)["incremental"].sum().assign(**{column: label})
    assert read(saved(pd.concat([long(), sums]))) == triangle()


def test_a_line_that_sums_the_others():
    table = pd.concat([long(PAID * k).assign(line=name) for name, k in {"a": 1, "b": 3, "book": 4}.items()])
    with pytest.warns(DeplifeWarning, match="'book' is the sum of the others"):
        assert len(read_triangles(table)) == 3
    assert list(read_triangles(table, options=ReadOptions(totals="drop"))) == ["a", "b"]


def test_a_listing():
    table = pd.concat([long(PAID / 4), long(PAID * 3 / 4)])
    with pytest.raises(InputError, match='repeated="sum"'):
        read(table)
    assert read(table, repeated="sum") == triangle()


def test_a_listing_by_days_is_grouped_by_the_stated_period():
    table = long().assign(
        dev=lambda t: [
            f"{o + d - 1}-{6 + d:02}-{3 + 4 * d:02}" for o, d in zip(t.origin, t.dev, strict=True)
        ],
        origin=lambda t: [f"{o}-{1 + k % 5:02}-{1 + k:02}" for k, o in enumerate(t.origin)],
    )
    assert read(table, period="year", repeated="sum") == triangle()


def test_years_without_a_payment_do_not_make_lags_half_years():
    amounts = changed(([1, 3], [3, 1]), 0)
    assert read(long(amounts).query("incremental > 0"), absent="zero") == triangle(amounts)


@pytest.mark.parametrize(
    ("headers", "arguments", "expected"),
    [
        (("accident year", "development months"), {}, ("year", "month")),
        (("origin", "Development Quarter"), {}, ("year", "quarter")),
        (("origin", "lag"), {"development_period": "quarter"}, ("year", "quarter")),
    ],
)
def test_what_is_said_of_the_development_beats_its_shape(headers, arguments, expected):
    table = long().set_axis([*headers, "incremental"], axis=1)
    found = read(table, absent="gap", **arguments)
    assert (found.period, found.development_period) == expected


def test_what_is_said_of_numbered_origins():
    table = long().assign(origin=lambda t: t.origin - 2019)
    assert read(table.rename(columns={"origin": "accident quarter"})).period == "quarter"
    assert read(table, period="month").development_period == "month"
    with pytest.raises(InputError, match="origins by year"):
        read(long(), period="quarter")
    rows = [(2020 + i, j, 1) for i in range(3) for j in range(12 - 4 * i)]
    with pytest.warns(DeplifeWarning, match="shaped as if by quarter"):
        found = read(pd.DataFrame(rows, columns=long().columns), period="year", absent="gap")
    assert found.development_period == "year"


@pytest.mark.parametrize(
    ("development", "months"),
    [
        (lambda year, lag: f"{year + lag - 1}-12-31" if year + lag < 2025 else "2024-06-30", 6),
        (lambda year, lag: f"{year + lag - 1}Q4" if year + lag < 2025 else "2024Q3", 9),
        (lambda year, lag: 12 * lag - 7 * (year + lag == 2025), 5),
    ],
)
def test_a_short_last_diagonal(development, months):
    table = long(TOTALS, "cumulative")
    table["dev"] = list(map(development, table.origin, table.dev))
    with pytest.warns(DeplifeWarning, match=f"last diagonal is short: it covers {months} months"):
        found = read(table)
    with pytest.raises(InputError, match="last diagonal is short"):
        chain_ladder(found)
    assert read(table, valuation="2023-12-31") == triangle(TOTALS, cumulative=True).drop_diagonals(1)


def test_a_last_valuation_in_mid_month():
    table = long().assign(dev=lambda t: [f"{y}-12-{31 if y < 2024 else 10}" for y in t.origin + t.dev - 1])
    with pytest.warns(DeplifeWarning, match="ends on day 10"):
        read(table)


def test_an_earlier_valuation():
    assert read(long(), valuation=2022) == triangle().drop_diagonals(2)
    with pytest.raises(InputError, match="no amounts by that valuation"):
        read(long(), valuation="2019-12-31")
    with pytest.raises(InputError, match="valuation is '2023-02-30'"):
        read(long(), valuation="2023-02-30")


def test_premiums_in_another_unit(saved):
    file = saved(wide().assign(premium=3.2))
    with pytest.warns(DeplifeWarning, match="--unit premium=thousands"):
        read(file, cumulative=False)
    for units, scale in (
        ({"premium": "thousands"}, 1),
        ({"premium": "millions", "amount": "thousands"}, 1000),
    ):
        found = read(file, cumulative=False, options=ReadOptions(units=units))
        assert found == triangle(PAID * scale, premium=3200 * scale)


def test_origins_across_a_file(saved):
    with pytest.raises(InputError, match="transpose"):
        read(saved(wide().T.rename_axis("lag")), cumulative=False)


@pytest.mark.parametrize(
    ("title", "header", "unit", "size"),
    [
        ("", "paid (£000)", "thousands", 1e3),
        ("", "Paid ($m)", "millions", 1e6),
        ("Schäden in TEUR\n\n", "paid", "thousands", 1e3),
    ],
)
def test_a_stated_unit_is_named(tmp_path, title, header, unit, size):
    file = tmp_path / "t.csv"
    file.write_text(title + long(PAID, header).to_csv(index=False), encoding="utf-8")
    with pytest.warns(DeplifeWarning, match=f"--unit amount={unit}"):
        assert read(file, cumulative=False) == triangle(PAID)
    for given, times in ((unit, size), ("ones", 1)):
        options = ReadOptions(units={"amount": given})
        assert read(file, cumulative=False, options=options) == triangle(times * PAID)


@pytest.mark.parametrize("kind", ["Recovery", "Reserve change", "Salvage payment", "Muallak", "PREMIUM"])
def test_a_listing_of_several_kinds_of_entry(kind):
    payments = long(PAID, "paid").assign(type="Claim payment")
    listing = pd.concat([payments, payments[:1].assign(type=kind)], ignore_index=True)
    summed = {"cumulative": False, "repeated": "sum"}
    with pytest.warns(DeplifeWarning, match=f"'type' has both 'Claim payment' and '{kind}'"):
        both = read(listing, **summed)
    assert read(listing, **summed, options=ReadOptions(ignore=["type"])) == both
    assert read(listing, **summed, where={"type": "Claim payment"}) == triangle(PAID)


def test_recoveries_among_transactions_need_their_sign():
    def paid(recovery):
        rows = {"loss": [2023, 2023, 2024], "day": [2023, 2024, 2024], "paid": [100, recovery, 50]}
        listing = pd.DataFrame(rows | {"type": ["payment", "recovery", "payment"]})
        (line,) = read_transactions(listing, origin="loss", date="day", amount="paid").values()
        return np.nansum(line.incremental)

    assert paid(-30) == 120
    with pytest.warns(DeplifeWarning, match="'payment' and 'recovery'"):
        assert paid(30) == 180


@pytest.mark.parametrize(("header", "cells"), [("Currency", ["EUR", "USD"]), ("FX rate", [1, 1.1])])
def test_amounts_in_several_currencies(header, cells):
    table = long(PAID, "paid")
    with pytest.warns(DeplifeWarning, match=f"'{header}' is not read"):
        read(table.assign(**{header: np.resize(cells, len(table))}), cumulative=False)
    assert read(table.assign(**{header: cells[0]}), cumulative=False) == triangle(PAID)
