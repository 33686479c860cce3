"""The formulas that spare a total the import of scipy.stats, against scipy.stats."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from deplife import distributions as d

POINTS = np.array([-np.inf, -1, 0, 1e-200, 1e-9, 0.3, 2, 2.000001, 5, 40, 600, 1e30, 1e300, np.inf])
LEVELS = np.array([0, 1e-100, 1e-9, 0.3, 0.5, 0.999, 1])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (d.Gamma(0.4, 2), stats.gamma(0.4, scale=0.5)),
        (d.Gamma(30, 0.25), stats.gamma(30, scale=4)),
        (d.Exponential(0.5), stats.expon(scale=2)),
        (d.Lognormal(1, 0.7), stats.lognorm(0.7, scale=np.e)),
        (d.Lomax(0.8, 3), stats.lomax(0.8, scale=3)),
        (d.Pareto(2.5, 2), stats.lomax(2.5, loc=2, scale=2)),
    ],
    ids=lambda x: type(x).__name__,
)
def test_amounts_agree_with_scipy(ours, theirs):
    for name, at in {
        "cdf": POINTS,
        "sf": POINTS,
        "logpdf": POINTS[:-1],
        "ppf": LEVELS,
        "isf": LEVELS,
    }.items():
        with np.errstate(all="ignore"):
            expected = getattr(theirs, name)(at)
        assert getattr(ours, name)(at) == pytest.approx(expected, rel=1e-12, abs=0), name
    assert ours.logsf(POINTS[:-3]) == pytest.approx(theirs.logsf(POINTS[:-3]), rel=1e-12, abs=0)
    assert ours.logpdf(np.inf) == -np.inf


@pytest.mark.parametrize(
    "count",
    [d.Poisson(1e-3), d.Poisson(197), d.Poisson(1e9), d.NegativeBinomial(0.2, 0.01), d.Geometric(0.5)],
    ids=repr,
)
@pytest.mark.parametrize("tail", [0.9, 0.3, 1e-3, 1e-15, 1e-40])
def test_a_counts_upper_quantile_is_the_least_with_so_small_a_tail(count, tail):
    found = count.isf(tail)
    assert count.sf(found) <= tail < count.sf(found - 1)


def test_a_total_does_not_load_scipy_stats():
    code = (
        "import sys; from deplife import distributions as d, risk\n"
        "for claim in d.Lomax(3, 1), d.Lognormal(0, 1), d.Gamma(2, 1):\n"
        "    risk.Compound(d.Poisson(50), claim).tvar(0.99)\n"
        "assert 'scipy.stats' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
