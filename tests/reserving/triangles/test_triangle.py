import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from deplife import InputError
from deplife.reserving import Triangle, bornhuetter_ferguson, chain_ladder


def test_zeros_stay_values():
    triangle = Triangle([[0, 0, 5], [3, 0], [0]], cumulative=False)
    assert_array_equal(triangle.cumulative, [[0, 0, 5], [3, 3, nan], [0, nan, nan]])
    back = Triangle(triangle.cumulative, cumulative=True)
    assert_array_equal(back.incremental, [[0, 0, 5], [3, 0, nan], [0, nan, nan]])


def test_the_increment_after_a_gap_is_unknown_and_not_the_whole_cumulative():
    assert_array_equal(Triangle([[10, nan, 30, 34]], cumulative=True).incremental, [[10, nan, nan, 4]])
    assert_array_equal(Triangle([[10, nan, 5]], cumulative=False, absent="gap").cumulative, [[10, nan, nan]])


def test_a_triangle_is_an_immutable_value():
    cells = np.array([[1.0, 2.0], [3.0, nan]])
    triangle = Triangle(cells, cumulative=True, premium=[5, 6], origins=np.array([2020, 2021]))
    cells[0, 0] = 9
    assert triangle.to_frame().loc[2020, 0] == 1
    assert len({triangle, pickle.loads(pickle.dumps(triangle))}) == 1
    assert "2020 to 2021" in repr(triangle)
    with pytest.raises(ValueError, match="read-only"):
        triangle.values[0, 0] = 2


def test_earlier_valuations():
    square = Triangle(np.arange(9).reshape(3, 3), cumulative=False, premium=[1, 2, 3])
    assert_array_equal(square.upper().values, [[0, 1, 2], [3, 4, nan], [6, nan, nan]])
    assert square.upper().drop_diagonals(1) == Triangle([[0, 1], [3]], cumulative=False, premium=[1, 2])


@given(st.integers(1, 14), st.integers(0, 3), st.booleans(), st.integers(0, 99))
def test_coarsening_agrees_with_summing_payments_one_by_one(quarters, first, cumulative, seed):
    payments = np.random.default_rng(seed).integers(-5, 50, (quarters, quarters))
    origins = [f"{2020 + (first + k) // 4}Q{(first + k) % 4 + 1}" for k in range(quarters)]
    fine = Triangle(
        payments.cumsum(axis=1) if cumulative else payments, cumulative=cumulative, origins=origins, premium=1
    )
    years = (first + quarters - 1) // 4 + 1
    expected = np.where(np.add.outer(range(years), range(years)) < years, 0.0, nan)
    for i in range(quarters):
        for j in range(quarters - i):
            year, years_ago = (first + i) // 4, (quarters - 1 - i - j) // 4
            expected[year, years - 1 - year - years_ago] += payments[i, j]
    coarse = fine.upper().coarsen("year", part="keep")
    assert_array_equal(coarse.incremental, expected)
    assert coarse.origins == tuple(range(2020, 2020 + years))
    assert coarse.premium.sum() == quarters


def test_fiscal_quarters_are_not_shifted_onto_the_calendar():
    origins = ["2020-02", "2020-05", "2020-08", "2020-11", "2021-02", "2021-05", "2021-08", "2021-11"]
    triangle = Triangle(np.ones((8, 8)), cumulative=False, origins=origins).upper()
    assert triangle.period == "quarter"
    assert triangle.coarsen("year").origins == ("2020-02", "2021-02")
    assert_array_equal(triangle.coarsen("year").incremental, [[10, 16], [10, nan]])
    assert triangle.coarsen("year", year_start=8, part="keep").origins == ("2019-08", "2020-08", "2021-08")
    with pytest.raises(InputError, match="would split origin 2020-02"):
        triangle.coarsen("year", year_start=1)


def test_yearly_origins_may_develop_by_quarter():
    triangle = Triangle(np.ones((2, 8)), cumulative=False, development_period="quarter").upper()
    assert_array_equal(np.nansum(triangle.values, axis=1), [8, 4])
    assert_array_equal(triangle.coarsen("year").values, [[4, 4], [4, nan]])


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2], {}, "expected origins by development"),
        ([[1, np.inf]], {}, r"values\[0, 1\] is inf"),
        ([[nan]], {}, "no observed cell"),
        ([["a"]], {}, "must be a number"),
        (np.ones((1, 1201)), {}, "limit is 1,200"),
        ([[1], [2]], {"premium": [1, 2, 3]}, "each of the 2 origins"),
        ([[1], [2]], {"origins": ["a", "a"]}, "origin a occurs twice"),
        ([[1], [2]], {"origins": [2021, 2020]}, "2020 follows 2021"),
        ([[1], [2]], {"period": "week"}, "period is 'week'"),
        ([[1]], {"cumulative": "yes"}, "True or False"),
    ],
)
def test_bad_triangles(values, options, message):
    with pytest.raises(InputError, match=message):
        Triangle(values, **{"cumulative": True, **options})


def test_pandas_labels_are_respected():
    expected = Triangle([[1, 2], [3]], cumulative=True, premium=[10, 20], origins=[2020, 2021])
    frame, premium = expected.to_frame(), pd.Series({2021: 20, 2020: 10})
    assert Triangle(frame, cumulative=True, premium=premium) == expected
    assert Triangle(frame.convert_dtypes(), cumulative=True, premium=premium) == expected
    assert Triangle(frame.reset_index(drop=True), cumulative=True).origins == (1, 2)
    assert bornhuetter_ferguson(expected, pd.Series({2021: 0.5, 2020: 0.9})).reserve == 20 * 0.5 / 2
    with pytest.raises(InputError, match="column 'origin'"):
        Triangle(frame.reset_index(), cumulative=True)
    with pytest.raises(InputError, match="read_triangles"):
        chain_ladder(frame)


def test_origins_named_by_their_last_days_are_grouped_into_calendar_years():
    ends = pd.date_range("2020-03-31", periods=8, freq="QE")
    by_end = Triangle(np.ones((8, 8)), cumulative=False, origins=ends).upper()
    by_name = Triangle(by_end.values, cumulative=False, origins=ends.to_period("Q"))
    assert by_end.coarsen("year") == by_name.coarsen("year")
    assert by_end.coarsen("year").origins == (2020, 2021)
