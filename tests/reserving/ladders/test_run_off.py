import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from deplife import DeplifeWarning, InputError, life
from deplife.reserving import Triangle, chain_ladder
from tests.reserving.ladders import plain
from tests.reserving.support import cas_squares, published


def test_merz_and_wuthrich_2014():
    result = chain_ladder(plain.totals("mw2014"))
    assert result.run_off_errors[:4] == pytest.approx([1842.85, 1485.12, 1208.28, 1071.10], abs=0.005)
    assert np.hypot.reduce(result.run_off_errors) == pytest.approx(3233.68, abs=0.005)


def test_a_year_of_quarters():
    result = chain_ladder(plain.totals("gfcib_quarterly", period="quarter", where={"line": "bodilyInjury"}))
    errors = [result.error_within(years) for years in (0.25, 1, np.inf)]
    assert errors == pytest.approx([12_073.70, 16_468.12, 19_725.73], abs=0.005)
    with pytest.raises(InputError, match="years is 0.1; expected a whole number of quarters"):
        result.error_within(0.1)


@pytest.mark.parametrize("period", ["half-year", "quarter", "month"])
@pytest.mark.parametrize(
    "read",
    [
        lambda t: chain_ladder(t).one_year_error,
        lambda t: chain_ladder(t).one_year_errors,
        lambda t: chain_ladder(t).to_frame(),
        lambda t: chain_ladder([t]).one_year_error,
        lambda t: chain_ladder([t]).to_frame(),
    ],
)
def test_less_than_a_year_is_not_called_one(period, read):
    triangle = plain.random_triangle(6, 6, 1, period=period)
    with pytest.warns(DeplifeWarning, match=f"is a {period} and not a year"):
        read(triangle)
    assert "one_year" not in chain_ladder(triangle).summary() + chain_ladder([triangle]).summary()


def test_the_parts_add_up_on_real_triangles():
    stack = chain_ladder({name: square.upper() for name, square in list(cas_squares().items())[::3]})
    for name in stack.keys() - stack.reasons.keys():
        result = stack[name]
        assert np.hypot.reduce(result.run_off_errors) == pytest.approx(result.std_error)
        assert result.error_within(1) == pytest.approx(min(result.one_year_error, result.std_error), abs=1e-6)
        assert_allclose(result.cash_flows().sum(axis=1), result.reserves, atol=1e-6)


def test_raa_cash_flows():
    result = chain_ladder(published("raa"))
    assert result.cash_flows().sum().to_numpy()[:3] == pytest.approx(
        [17_501.42, 13_068.61, 8_870.93], abs=0.005
    )
    assert result.discounted(0.03) == pytest.approx(49_101.03, abs=0.005)


def test_quarters_are_discounted_from_their_middles():
    result = chain_ladder(
        Triangle([[50, 80, 100], [60, 96], [40]], cumulative=True, period="quarter"), tail=1.1
    )
    assert_allclose(result.cash_flows(), [[10, 0, 0], [24, 12, 0], [24, 16, 8]])
    times, flows = np.array([1, 3, 5]) / 8, np.array([58, 28, 8])
    assert result.discounted([0, 0.04]) == pytest.approx([94, flows @ 1.04**-times])
    curve = life.YieldCurve([0.25, 1], [0.01, 0.05])
    assert result.discounted(curve) == result.discounted({0.25: 0.01, 1: 0.05})
    assert result.discounted(curve) == pytest.approx(flows @ curve.discount(times))
    with pytest.raises(InputError, match="0.03 for 3%"):
        result.discounted(3)


@given(st.integers(1, 6), st.integers(1, 6), st.booleans(), st.sampled_from([1, 1.1]))
def test_any_shape_runs_off(origins, periods, whole, tail):
    triangle = plain.random_triangle(12 if whole else origins, periods, 1)
    result = chain_ladder(Triangle(triangle.values[:origins], cumulative=True), tail=tail)
    assert_allclose(result.cash_flows().sum(axis=1), result.reserves, atol=1e-9)
    assert result.discounted(0) == pytest.approx(result.reserve)
    if not result.notes:
        assert result.error_within(99) == pytest.approx(result.std_error)
