import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from deplife import DeplifeWarning, InputError
from deplife.io import ReadOptions
from deplife.reserving import Triangle, chain_ladder
from tests.reserving.triangles.samples import read
from tests.support import third_party_data

QUARTERS = [f"{year}Q{quarter}" for year in (2022, 2023, 2024, 2025) for quarter in (1, 2, 3, 4)]


def paid_in_four_quarters(origins, first=0):
    """Each origin pays 10 in each of its first four quarters, so 30 + 20 + 10 is always unpaid."""
    values = np.tile(10.0 * (np.arange(origins) < 4), (origins, 1))
    values[np.add.outer(range(origins), range(origins)) >= origins] = nan
    return Triangle(values, cumulative=False, origins=QUARTERS[first : first + origins])


@given(
    st.integers(1, 30),
    st.integers(1, 30),
    st.integers(0, 8),
    st.integers(0, 11),
    st.sampled_from([("quarter", 3, "month", 1), ("year", 12, "quarter", 3), ("year", 12, "year", 12)]),
    st.booleans(),
)
def test_every_payment_goes_to_its_cell(origins, lags, run_off, first, periods, cumulative):
    period, months, development, step = periods
    i, j = np.indices((origins, lags))
    payments = np.where(i + j < origins + run_off, 1.0 + (7 * i + 3 * j) % 11, nan)
    labels = [f"{2020 + (first + k) // 12}-{(first + k) % 12 + 1:02}" for k in range(origins)]
    values = payments.cumsum(axis=1) if cumulative else payments
    fine = Triangle._of(values, cumulative, None, labels, 1, 1)
    coarse = fine.coarsen(period, development_period=development, part="keep")

    seen = ~np.isnan(payments)
    end = (first + i + j)[seen].max()
    end += (-end - 1) % step * seen[-1, -1]
    group = (first + i) // months
    columns = (end - group * months) // step - (end - first - i - j) // step
    expected = np.zeros(coarse.shape)
    np.add.at(expected, ((group - group[0, 0])[seen], columns[seen]), payments[seen])
    assert_array_equal(np.nan_to_num(coarse.incremental), expected)
    assert (coarse.period, coarse.development_period) == (period, development)


def test_development_alone():
    monthly = Triangle(np.ones((2, 24)), cumulative=False, origins=["a", "b"], development_period="month")
    coarse = monthly.upper().coarsen(development_period="half-year")
    assert coarse.origins == ("a", "b")
    assert_array_equal(coarse.values, [[6, 6, 6, 6], [6, 6, nan, nan]])


def test_a_completed_square_is_cut_at_the_ends_of_years():
    square = Triangle(np.ones((8, 8)), cumulative=False, origins=QUARTERS[:8])
    assert square.coarsen("year").upper() == square.upper().coarsen("year")


def test_whole_years_are_quiet_and_keep_the_reserve():
    assert chain_ladder(paid_in_four_quarters(12).coarsen("year")).reserve == pytest.approx(60)


@pytest.mark.parametrize(
    ("origins", "first", "parts", "whole"),
    [(10, 0, "2024", (2022, 2023)), (10, 2, "2022", (2023, 2024)), (12, 1, "2022, 2025", (2023, 2024))],
)
def test_part_years(origins, first, parts, whole):
    quarters = paid_in_four_quarters(origins, first)
    with pytest.warns(DeplifeWarning, match=f"origin {parts} covers only part of a year"):
        assert quarters.coarsen("year") == quarters.coarsen("year", part="keep")
    assert quarters.coarsen("year", part="drop").origins == whole


def test_a_year_that_is_valued_before_its_end_is_a_part():
    years = (
        Triangle(np.ones((3, 12)), cumulative=False, development_period="quarter").upper().drop_diagonals(2)
    )
    assert "not yet occurred are in the reserve of origin: 3" in chain_ladder(years).notes[0]
    with pytest.warns(DeplifeWarning, match="origin 3 covers only part of a year.*not yet occurred"):
        years.coarsen("year")
    with pytest.raises(InputError, match="no origin covers a whole year"):
        paid_in_four_quarters(3).coarsen("year", part="drop")


@pytest.mark.parametrize(("cumulative", "cell"), [(False, (1, 1)), (False, (5, 2)), (True, (5, 2))])
def test_a_gap_loses_nothing_else(cumulative, cell):
    values = paid_in_four_quarters(8).values
    values = values.cumsum(axis=1) if cumulative else values.copy()
    values[cell] = nan
    with pytest.warns(DeplifeWarning, match=f"1 past cells whose amounts are unknown.*development {cell[1]}"):
        coarse = Triangle(values, cumulative=cumulative, origins=QUARTERS[:8], absent="gap").coarsen("year")
    assert np.nansum(coarse.incremental) == 8 * 40 - 60 - 10


def test_a_real_file_with_gaps():
    options = ReadOptions(columns={"amount": "Paid"})
    fine = read(third_party_data("real/prism_oqdm.csv"), cumulative=False, absent="gap", options=options)
    with pytest.warns(DeplifeWarning, match="unknown"):
        assert_allclose(np.nansum(fine.coarsen("year").values), np.nansum(fine.values))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give the period"),
        ({"development_period": "year"}, "at most the origins' quarter"),
        ({"period": "year", "development_period": "month"}, "at least a quarter"),
        ({"period": "year", "part": "cut"}, "part is 'cut'"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(InputError, match=message):
        paid_in_four_quarters(8).coarsen(**arguments)
