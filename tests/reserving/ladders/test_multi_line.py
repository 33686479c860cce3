import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from deplife import InputError
from deplife.reserving import Triangle, chain_ladder, multi_chain_ladder
from tests.reserving.ladders import plain
from tests.reserving.support import cas_squares, turkish
from tests.support import assert_pickles_by_stable_names


def test_general_and_auto_liability():
    result = assert_pickles_by_stable_names(multi_chain_ladder(plain.totals("liab")))
    assert result.to_frame().loc["total"].tolist() == pytest.approx(
        [8_213_045, 500_607, 8_218_874, 457_278], abs=0.5
    )
    assert result.notes == ()


def test_a_step_is_the_stacked_regression():
    lines = [plain.random_triangle(9, 5, seed) for seed in range(3)]
    x = np.sqrt([line.values[:-1, 0] for line in lines])
    y = np.array([line.values[:-1, 1] for line in lines]) / x
    residuals = y - x * np.array([[chain_ladder(line).factors[0]] for line in lines])
    whiten = np.linalg.cholesky(np.kron(np.linalg.inv(residuals @ residuals.T), np.eye(8))).T
    expected = np.linalg.lstsq(whiten @ linalg.block_diag(*x[:, :, None]), whiten @ y.ravel())[0]
    assert_allclose(multi_chain_ladder(lines).factors[:, 0], expected)


@given(st.integers(4, 8), st.integers(0, 99))
def test_one_line_is_macks(size, seed):
    triangle = plain.random_triangle(size, size, seed)
    together, alone = multi_chain_ladder([triangle]), chain_ladder(triangle)
    assert (together.reserve, together.std_error) == pytest.approx((alone.reserve, alone.std_error))


def test_a_lines_currency_does_not_matter():
    a, b = turkish().values()
    scaled = multi_chain_ladder([a, Triangle(b.values * 1e-12, cumulative=False, origins=b.origins)])
    assert_allclose(scaled.std_errors * [1, 1e12], multi_chain_ladder([a, b]).std_errors)


def test_singular_steps_are_fitted_line_by_line():
    line = turkish()["liability"]
    twice = multi_chain_ladder([line, line])
    assert twice.reserve == pytest.approx(2 * chain_ladder(line).reserve)
    assert twice.notes[0].endswith("as if uncorrelated: 0, 1, 2, 3, 4")


def test_real_pairs_with_zeros_have_finite_figures():
    uppers = {name: square.upper() for name, square in cas_squares().items() if "auto" in name}
    sound = uppers.keys() - chain_ladder(uppers).reasons.keys()
    pairs = [(name, name.replace("ppauto", "comauto")) for name in sorted(sound) if "ppauto" in name]
    results = [multi_chain_ladder([uppers[a], uppers[b]]) for a, b in pairs if b in sound]
    assert len(results) > 50
    assert np.isfinite([(result.reserve, result.std_error) for result in results]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop_diagonals(1), "b has 6 years by 6 years, but a has 7 years by 7 years"),
        (lambda t: Triangle(t.values, cumulative=False), "b has origin 1 where a has 2012"),
        (
            lambda t: Triangle(
                np.nan_to_num(t.values, nan=5) + np.eye(7)[::-1, ::-1], cumulative=False, origins=t.origins
            ),
            "b reaches development 6 for origin 2013, but a reaches development 5",
        ),
    ],
)
def test_lines_of_different_shapes(change, message):
    line = turkish()["liability"]
    with pytest.raises(InputError, match=f"{message}; they must have one shape"):
        multi_chain_ladder({"a": line, "b": change(line)})
