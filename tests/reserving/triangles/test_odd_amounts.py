import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from deplife import DeplifeWarning, InputError
from deplife.io import ReadOptions
from deplife.reserving import read_transactions, read_triangles
from tests.reserving.listings.test_transactions import HEADERS, random_listing
from tests.reserving.triangles.samples import PAID, TOTALS, changed, long, read, triangle, wide

CONFIRMED = ReadOptions(units={"amount": "ones"})


def payments(size=200):
    listing = random_listing(size, 1)
    return listing.assign(paid=listing["paid"] * 50.0)


def read_listing(source, **arguments):
    return read_transactions(source, **HEADERS, valuation="2023-12-31", **arguments)


@pytest.mark.parametrize(("amounts", "cumulative"), [(PAID, False), (TOTALS, True)])
def test_a_negative_triangle(amounts, cumulative):
    with pytest.warns(DeplifeWarning, match="negative on the whole"):
        triangle(-amounts, cumulative=cumulative)
    with pytest.warns(DeplifeWarning, match="negative on the whole.*--unit amount=ones"):
        read(wide(-amounts).reset_index(), cumulative=cumulative)
    kept = read(wide(-amounts).reset_index(), cumulative=cumulative, options=CONFIRMED)
    assert_array_equal(kept.values, -amounts)


def test_one_negative_line_among_others():
    table = pd.concat([long().assign(line="motor"), long(-PAID / 3).assign(line="home")])
    with pytest.warns(DeplifeWarning, match="in home, the amounts are negative"):
        read_triangles(table)


@pytest.mark.parametrize("mark", [9_999_999, 99_999_999.99, -999_999_999, -1, -999])
@pytest.mark.parametrize(("amounts", "header"), [(100 * PAID, "incremental"), (TOTALS, "cumulative")])
def test_a_placeholder_in_a_triangle(amounts, header, mark):
    amounts = changed((1, 2), mark, amounts)
    with pytest.warns(DeplifeWarning, match=f"origin 2021, development 2 has {mark:,}, which looks like"):
        triangle(changed((3, 0), mark, amounts), cumulative=header == "cumulative")
    with pytest.warns(DeplifeWarning, match="origin 2021, development 2 has .* placeholder"):
        read(long(amounts, header))
    assert read(long(amounts, header), options=CONFIRMED).values[1, 2] == mark


@pytest.mark.parametrize("amount", [-1, 9_999_999.5, 999_999])
def test_true_amounts_are_not_queried(amount):
    assert read(long(changed((1, 3), amount))).values[1, 3] == amount


@pytest.mark.parametrize("mark", [9_999_999, 999_999_999, -1])
def test_a_placeholder_in_a_listing(mark):
    listing = payments()
    listing.loc[[6, 40], "paid"] = mark
    with pytest.warns(DeplifeWarning, match=f"row 7 has .*{mark:,}, which looks like") as caught:
        doubted = read_listing(listing)
    assert [str(one.message).count("placeholder") for one in caught] == [1]
    assert read_listing(listing, options=CONFIRMED) == doubted


def test_a_recovery_of_one_among_others_is_not_queried():
    listing = payments()
    listing.loc[:3, "paid"] = [-1, -250, -30, -700]
    expected = listing.loc[listing["paid on"] <= "2023-12-31", "paid"].sum()
    assert np.nansum(read_listing(listing)["line"].values) == expected


def test_a_negative_folder(tmp_path):
    listing = payments()
    listing.loc[1:, "paid"] *= -1  # the first is a recovery
    listing[:90].to_parquet(tmp_path / "a.parquet")
    listing[90:].to_parquet(tmp_path / "b.parquet")
    with pytest.warns(DeplifeWarning, match="negative on the whole"):
        read_listing(tmp_path)


def test_premiums_in_another_unit():
    premiums = pd.DataFrame({"year": range(2019, 2024), "premium": 100})
    with pytest.warns(DeplifeWarning, match="times the premiums"):
        read_listing(payments(), premium=premiums)
    stated = premiums.rename(columns={"premium": "premium (thousands)"})
    assert read_listing(payments(), premium=stated)["line"].premium.tolist() == [100_000] * 5


def test_premiums_are_matched_by_line_and_origin():
    rows = [(line, year, year + k) for k, line in enumerate("BAC") for year in range(2024, 2017, -1)]
    premiums = pd.DataFrame(rows, columns=["line", "accident year", "premium"])
    lines = read_listing(payments(), by="line", premium=premiums)
    assert lines["a"].premium.tolist() == [2020, 2021, 2022, 2023, 2024]
    assert lines["b"].premium.tolist() == [2019, 2020, 2021, 2022, 2023]
    with pytest.raises(InputError, match="no premiums for origin 2022 of b"):
        read_listing(payments(), by="line", premium=premiums.drop(index=2))
    with pytest.raises(InputError, match="3 premiums for origin 2019"):
        read_listing(payments(), premium=premiums)
    with pytest.raises(InputError, match="no premiums for origin 2019Q1"):
        read_listing(payments(), by="line", period="quarter", premium=premiums)
