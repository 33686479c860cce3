import numpy as np
import pytest
from numpy.testing import assert_allclose

from deplife import DeplifeWarning, InputError, datasets
from deplife.reserving import Triangle, chain_ladder, munich_chain_ladder, paid_incurred_chain, read_triangles
from tests.reserving.ladders import plain
from tests.support import assert_pickles_by_stable_names

METHODS = pytest.mark.parametrize("method", [munich_chain_ladder, paid_incurred_chain])


def published(name):
    return plain.totals(name, "paid"), plain.totals(name, "incurred")


def example():
    return read_triangles(datasets.path("paid_incurred.csv"), by="measure").values()


@pytest.mark.parametrize(
    ("sigma", "expected"), [(0.1, (32_371.32, 32_687.57)), (None, (32_121.50, 32_719.51))]
)
def test_quarg_and_mack(sigma, expected):
    result = munich_chain_ladder(*published("mcl"), last_sigma=sigma)
    assert (result.paid.ultimate, result.incurred.ultimate) == pytest.approx(expected, abs=0.005)
    assert (result.paid.slope, result.incurred.slope) == pytest.approx((0.64, 0.44), abs=0.005)


def test_usaa():
    result = paid_incurred_chain(*published("usaa"))
    assert (result.reserve, result.std_error) == pytest.approx((1_604_986, 111_519), abs=0.5)


def test_one_ratio_of_incurred_to_paid_corrects_nothing():
    paid, _ = example()
    incurred = Triangle(paid.values * np.linspace(2, 1, 8), cumulative=True, origins=paid.origins)
    result = munich_chain_ladder(paid, incurred)
    assert_allclose([result.paid.ultimates, result.incurred.ultimates], [chain_ladder(paid).ultimates] * 2)


def test_incurred_that_never_moves_is_the_ultimate():
    paid, _ = example()
    ultimates = chain_ladder(paid).ultimates * np.linspace(1, 1.1, 8)
    incurred = Triangle(ultimates[:, None] + 0 * paid.values, cumulative=True, origins=paid.origins)
    result = paid_incurred_chain(paid, incurred)
    assert_allclose(result.ultimates, ultimates)
    assert result.std_error == pytest.approx(0, abs=1e-3)


@METHODS
def test_results_are_saved_and_shown(method):
    assert "<table>" in assert_pickles_by_stable_names(method(*example()))._repr_html_()


@METHODS
def test_bad_pairs(method):
    paid, incurred = example()
    with pytest.raises(InputError, match="incurred has 7 years by 7 years, but paid has 8"):
        method(paid, incurred.drop_diagonals(1))
    with pytest.raises(InputError, match="paid is a dict"):
        method({"a": paid}, incurred)
    zero = Triangle(paid.values * (1 - np.eye(8, k=-7)), cumulative=True, origins=paid.origins)
    with pytest.raises(InputError, match="paid: the cumulative amount at origin 2024, development 0 is 0"):
        method(zero, incurred)
    with pytest.raises(InputError, match="needs"):
        method(paid.drop_diagonals(6), incurred.drop_diagonals(6))
    with pytest.warns(DeplifeWarning, match="give paid first"):
        method(incurred, paid)
