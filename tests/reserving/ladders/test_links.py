import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from deplife import InputError
from deplife.reserving import Selection, Triangle, chain_ladder
from tests.reserving.ladders import plain
from tests.reserving.support import published


def test_macks_tests_on_raa():
    ladder = chain_ladder(published("raa"))
    calendar, correlation = ladder.calendar_test(), ladder.correlation_test()
    assert (calendar.statistic, calendar.mean, calendar.variance) == pytest.approx((14, 12.875, 3.978516))
    assert calendar.p_value == pytest.approx(2 * stats.norm.sf(14, 12.875, np.sqrt(3.978516)))
    assert (correlation.statistic, correlation.variance) == pytest.approx((0.069558, 1 / 28), abs=5e-7)
    assert "<table>" in correlation._repr_html_()


def test_the_calendar_moments_by_enumeration():
    ladder = chain_ladder(plain.random_triangle(8, 8, 3))
    links = ladder.triangle.values[:, 1:] / ladder.triangle.values[:, :-1]
    off_median = np.abs(links - np.nanmedian(links, axis=0)) > 0
    counts = np.bincount(np.indices(links.shape).sum(axis=0)[off_median])
    smaller = [[min(sum(c), n - sum(c)) for c in itertools.product((0, 1), repeat=n)] for n in counts]
    test = ladder.calendar_test()
    assert (test.mean, test.variance) == pytest.approx(
        (sum(map(np.mean, smaller)), sum(map(np.var, smaller)))
    )


def test_a_calendar_effect_is_found():
    links = 1.2 + 0.01 * np.random.default_rng(1).random((14, 14)) + 0.1 * (np.indices((14, 14)).sum(0) % 2)
    ladder = chain_ladder(Triangle(links.cumprod(axis=1), cumulative=True).upper())
    assert ladder.calendar_test().p_value < 1e-4
    assert ladder.correlation_test().statistic < -0.5


def test_tied_links_share_a_rank():
    links = np.array([[1, 2, 1.5], [1, 2, 1.25], [1, 3, 1.25], [1, 4, 1.75], [1, 1.5, 1.0]])
    test = chain_ladder(Triangle(links.cumprod(axis=1), cumulative=True)).correlation_test()
    assert test.statistic == pytest.approx(stats.spearmanr(links[:, 1], links[:, 2]).statistic)


@pytest.mark.parametrize("average", ["volume", "simple", "regression"])
def test_residuals_have_unit_variance(average):
    residuals = chain_ladder(
        plain.random_triangle(7, 7, 2), selection=Selection(average=average, last=5)
    ).residuals
    assert_allclose(np.nansum(residuals**2, axis=0), [4, 4, 3, 2, 1, 0], atol=1e-9)


@pytest.mark.parametrize("test", ["calendar_test", "correlation_test"])
@pytest.mark.parametrize("rows", [[[1]], [[1, 2], [1]], [[1, 2, 3], [1, 2], [1]]])
def test_too_few_links(test, rows):
    with pytest.raises(InputError, match="test needs"):
        getattr(chain_ladder(Triangle(rows, cumulative=True)), test)()
