import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from deplife import InputError, copulas, reserving
from deplife.reserving import Triangle
from tests.reserving.support import design_matrix, published, turkish
from tests.support import assert_pickles_by_stable_names


def plain_regression(triangle):
    """Iteratively reweighted least squares: the coefficients, their errors, and the dispersion."""
    seen = ~np.isnan(triangle.incremental)
    x, y, offset = (
        design_matrix(seen),
        triangle.incremental[seen],
        np.log(triangle.premium)[np.nonzero(seen)[0]],
    )
    mean = y
    for _ in range(30):
        information = (x.T * mean) @ x
        beta = np.linalg.solve(information, x.T @ (mean * (np.log(mean) - offset) + y - mean))
        mean = np.exp(offset + x @ beta)
    phi = np.sum((y - mean) ** 2 / mean) / (len(y) - len(beta))
    return beta, np.sqrt(phi * np.diag(np.linalg.inv(information))), phi


@pytest.mark.parametrize("holes", [[], [(1, 2), (0, 0), (3, 3)], [(0, 0), (0, 1), (1, 0)]])
def test_the_estimates_are_those_of_a_poisson_regression(holes):
    cells = turkish()["liability"].values.copy()
    for hole in holes:
        cells[hole] = np.nan
    triangle = turkish()["liability"]._with(cells)
    table = reserving.fit(triangle, margins="odp").margins["line"].to_frame()
    beta, errors, phi = plain_regression(triangle)
    assert_allclose(table["estimate"], [*beta, phi], rtol=1e-7)
    assert_allclose(table["std_error"].iloc[:-1], errors, rtol=1e-7)


def test_reference_values():
    fit = reserving.fit(turkish()["liability"], margins="odp")
    assert fit.reserve == pytest.approx(11_374_167_316, abs=1)
    assert np.isnan([fit.loglik, fit.aic, fit.bic, fit.margins["line"].aic]).all()
    assert "no log-likelihood or AIC" in assert_pickles_by_stable_names(fit).summary()
    genins = reserving.fit(published("genins"), margins="odp")
    assert genins.parameters["line.phi"] == pytest.approx(52_601.36, abs=0.005)
    # Gamma cells scatter as the resampled ones do.
    assert genins.simulate(20_000, rng=1).std() == pytest.approx(3.00e6, rel=0.03)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(3, 12), st.integers(3, 12))
def test_the_reserve_is_the_chain_ladders_even_with_zeros(seed, origins, periods):
    rng = np.random.default_rng(seed)
    cells = rng.gamma(2, 1, (origins, periods)) * (rng.random((origins, periods)) < 0.6)
    cells[:-1, 0] += 1
    triangle = Triangle(cells, cumulative=False).upper()
    fit = reserving.fit(triangle, margins="odp")
    assert_allclose(fit.margins["line"].reserves, reserving.chain_ladder(triangle).reserves, atol=1e-9)
    assert np.isfinite(fit.simulate(20, rng=1).total).all()


@pytest.mark.parametrize("size", [0.02, 1, 5000])
def test_a_cell_is_gamma_however_small_its_mean(instruction_set, size):
    cells = np.random.default_rng(1).gamma(100, 1, (6, 6))
    cells[0, -1] = size
    fit = reserving.fit(Triangle(cells, cumulative=False).upper(), margins="odp")
    phi, mean = fit.parameters["line.phi"], fit.margins["line"].reserves[1]
    draws = fit.simulate(40_000, rng=1, parameter_uncertainty=False).by_origin().iloc[:, 1]
    levels = np.array([0.3, 0.5, 0.9, 0.99])
    assert_allclose(stats.gamma(mean / phi, scale=phi).cdf(draws.quantile(levels)), levels, atol=0.007)


@pytest.mark.parametrize("method", ["ifm", "ml"])
def test_a_copula_joins_it_to_other_margins(method):
    fit = reserving.fit(turkish(), margins=["odp", "gamma"], copula=copulas.Frank(6), method=method)
    assert fit.reserves["liability"] == pytest.approx(11_374_167_316)
    simulated = fit.simulate(5000, rng=1, parameter_uncertainty=False)
    cells = [simulated.by_origin(name).iloc[:, 1] for name in turkish()]
    assert stats.kendalltau(*cells)[0] == pytest.approx(fit.copula.tau, abs=0.025)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([[5, 3, -1], [6, 2], [7]], "development 2 have no positive sum"),
        ([[0, 3, 1], [0, 2], [7]], "no finite fit"),
        ([[5, 3], [6]], "3 cells are too few"),
        ([[5, 3, np.nan], [6, 2], [7]], "development 2 cannot be predicted"),
    ],
)
def test_what_it_cannot_fit(cells, message):
    with pytest.raises(InputError, match=message):
        reserving.fit(Triangle(cells, cumulative=False, absent="gap"), margins="odp")
