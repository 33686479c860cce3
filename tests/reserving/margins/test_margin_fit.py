import numpy as np
import pytest
from scipy import stats

from deplife import reserving
from deplife.reserving._margins.margin_fit import _kolmogorov_tail
from tests.reserving.support import turkish


@pytest.mark.parametrize("n", [1, 2, 5, 28, 55, 140, 141])
def test_the_tail_of_kolmogorov_is_that_of_scipy(n):
    for distance in np.linspace(0.5 / n, 0.99, 40):
        assert _kolmogorov_tail(n, distance) == pytest.approx(stats.kstwo.sf(distance, n), rel=1e-9)


def test_the_distance_is_that_of_scipy():
    margin = reserving.fit(turkish()).margins["liability"]
    test = stats.kstest(margin._scores[~np.isnan(margin._scores)], "norm")
    assert margin.ks_test() == pytest.approx((test.statistic, test.pvalue), rel=1e-12)
