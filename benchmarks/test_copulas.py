"""Density, cdf and sampling at a million points, beside pyvinecopulib and statsmodels."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.measure import extra_memory
from deplife import copulas

pyvinecopulib = pytest.importorskip("pyvinecopulib")
statsmodels = pytest.importorskip("statsmodels.distributions.copula.api")

SIZE = 1_000_000
CASES = {
    "Gaussian": (copulas.Gaussian(0.5), "gaussian", [0.5], statsmodels.GaussianCopula(0.5)),
    "t, 4 df": (copulas.StudentT(0.5, 4), "student", [0.5, 4], statsmodels.StudentTCopula(0.5, df=4)),
    "Clayton": (copulas.Clayton(2), "clayton", [2], statsmodels.ClaytonCopula(2)),
    "Gumbel": (copulas.Gumbel(2), "gumbel", [2], statsmodels.GumbelCopula(2)),
    "Frank": (copulas.Frank(5), "frank", [5], statsmodels.FrankCopula(5)),
}
_ratios = []


@pytest.fixture(scope="module")
def points():
    return np.random.default_rng(1).random((SIZE, 2))


def contenders(name):
    ours, family, parameters, model = CASES[name]
    column = np.array(parameters, dtype=float)[:, None]
    return ours, pyvinecopulib.Bicop(getattr(pyvinecopulib.BicopFamily, family), parameters=column), model


@pytest.mark.parametrize("name", CASES)
def test_density(race, points, name):
    """The peers may give the density or its logarithm, whichever is quicker for them."""
    ours, vine, model = contenders(name)
    by_columns = np.asfortranarray(points)

    def check(logs, theirs):
        np.testing.assert_allclose(logs, theirs if theirs.min() < 0 else np.log(theirs), atol=1e-6)

    peers = {
        "pyvinecopulib": lambda: vine.pdf(by_columns),
        "statsmodels pdf": lambda: model.pdf(points),
        "statsmodels logpdf": lambda: model.logpdf(points),
    }
    _ratios.append(race(f"{name}: logpdf", lambda: ours.logpdf(points), peers, check=check, rounds=3))


@pytest.mark.parametrize("name", CASES)
def test_cdf(race, points, name):
    ours, vine, model = contenders(name)
    by_columns = np.asfortranarray(points)
    peers = {"pyvinecopulib": lambda: vine.cdf(by_columns)}
    # statsmodels has no t cdf, and its Gaussian one is SciPy's loop over the points.
    if isinstance(ours, copulas.Archimedean):
        peers["statsmodels"] = lambda: model.cdf(points)

    def check(values, theirs):
        np.testing.assert_allclose(values, theirs, atol=1e-9)

    _ratios.append(race(f"{name}: cdf", lambda: ours.cdf(points), peers, check=check, rounds=3))


@pytest.mark.parametrize("name", CASES)
def test_sample(race, name):
    ours, vine, model = contenders(name)
    peers = {
        "pyvinecopulib": lambda: vine.sample(SIZE, seeds=[1]),
        "statsmodels": lambda: model.rvs(SIZE, rng=np.random.default_rng(1)),
    }

    def check(*samples):
        for sample in samples:
            assert stats.pearsonr(*sample.T).statistic == pytest.approx(ours.rho, abs=0.004)

    _ratios.append(race(f"{name}: sample", lambda: ours.sample(SIZE, rng=1), peers, check=check, rounds=3))


def test_geometric_mean(figure):
    if len(_ratios) < 3 * len(CASES):
        pytest.skip("needs all the races in this file")
    figure("Copula logpdf, cdf and sample: geometric mean of the ratios", stats.gmean(_ratios), "×")


@pytest.mark.parametrize("method", ["logpdf", "cdf", "sample"])
def test_memory(figure, points, method):
    argument, output = (SIZE, 16) if method == "sample" else (points, 8)
    calls = [lambda c=copula: getattr(c, method)(argument) for copula, *_ in CASES.values()]
    for call in calls:
        call()
    beyond = max(max(extra_memory(call) for call in calls) - output * SIZE / 1e6, 0)
    figure(f"Copula {method}, a million points: memory beyond the output", beyond, " MB")


@pytest.mark.parametrize(
    ("title", "copula", "method", "size"),
    [
        ("Gumbel logpdf", copulas.Gumbel(2), "logpdf", 1_000_000),
        ("t cdf, 2.5 df", copulas.StudentT(0.5, 2.5), "cdf", 200_000),
        (
            "Nested Gumbel sample, 4 dimensions",
            copulas.Nested(copulas.Gumbel(1.5), [copulas.Gumbel(3)] * 2),
            "sample",
            300_000,
        ),
    ],
)
def test_scaling(scaling, title, copula, method, size):
    def prepare(n):
        if method == "sample":
            return lambda: copula.sample(n, rng=1)
        u = np.random.default_rng(1).random((n, 2))
        return lambda: getattr(copula, method)(u)

    scaling(title, prepare, size, same=np.testing.assert_array_equal)
