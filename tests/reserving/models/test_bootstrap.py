import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import deplife
from deplife import DeplifeWarning, InputError, copulas, reserving
from deplife.reserving import Effect, Triangle
from deplife.reserving._models.distribution import distribution
from tests.reserving.support import lognormal_lines, published, turkish
from tests.support import ROOT, assert_pickles_by_stable_names


def ladder_means(increments, known):
    """The chain ladder's increments in every cell, for a stack of triangles."""
    totals, ages = np.cumsum(increments * known, axis=-1), known.sum(axis=1) - 1
    factors = (totals[..., 1:] * known[:, 1:]).sum(axis=-2) / (totals[..., :-1] * known[:, 1:]).sum(axis=-2)
    pattern = np.cumprod(np.insert(factors, 0, 1.0, axis=-1), axis=-1)
    return (totals[..., -1] / pattern[..., ages])[..., None] * np.diff(pattern, prepend=0.0)[..., None, :]


def plain_bootstrap(triangle, draws, rng):
    known, amounts = ~np.isnan(triangle.values), np.nan_to_num(triangle.incremental)
    means = ladder_means(amounts, known)
    residuals = ((amounts - means) / np.sqrt(np.abs(means)))[known]
    freedom = known.sum() - sum(known.shape) + 1
    picked = rng.choice(residuals * np.sqrt(known.sum() / freedom), (draws, *known.shape))
    ahead = ladder_means(means + picked * np.sqrt(np.abs(means)), known)[:, ~known]
    phi = residuals @ residuals / freedom
    return (np.sign(ahead) * rng.gamma(np.abs(ahead) / phi, phi)).sum(axis=1)


def test_reference_values(instruction_set):
    simulated = reserving.bootstrap(published("genins"), 50_000, rng=1)
    assert_allclose([simulated.mean(), simulated.std()], [18.87e6, 3.00e6], rtol=0.01)


def test_it_is_distributed_as_the_plain_one_even_with_negative_means(instruction_set):
    cells = np.random.default_rng(1).normal([100, 60, 25, 5, -8, -3], 6, (8, 6))
    triangle = Triangle(cells, cumulative=False).upper()
    simulated = reserving.bootstrap(triangle, 20_000, rng=1)
    assert (
        stats.ks_2samp(simulated.total, plain_bootstrap(triangle, 20_000, np.random.default_rng(1))).pvalue
        > 0.01
    )
    assert simulated.margins["line"].reserve == pytest.approx(reserving.chain_ladder(triangle).reserve)


def test_lines_take_their_residuals_from_the_same_cells():
    line = turkish()["liability"]
    twins = reserving.bootstrap([line, line], rng=1)
    # All that they do not share is the noise of the future cells.
    noise = twins.margins["line 1"].parameters["phi"] * twins.margins["line 1"].reserve
    assert np.subtract(*twins.by_line.values()).var() == pytest.approx(2 * noise, rel=0.05)
    assert reserving.bootstrap(lognormal_lines(copulas.Gaussian(-0.9), 12, 0.1, 1), rng=1).correlation < -0.4


def test_draws_depend_on_the_seed_alone():
    lines = lognormal_lines(copulas.Frank(2, dim=3), 8, 0.2, seed=1)
    deplife.set_threads(1)
    alone = reserving.bootstrap(lines, 3001, rng=1)
    deplife.set_threads(3)
    assert_array_equal(
        alone.total, assert_pickles_by_stable_names(reserving.bootstrap(lines, 3001, rng=1)).total
    )


def test_holes_and_bad_premiums_are_no_obstacle():
    cells = turkish()["liability"].values.copy()
    cells[1, 2] = np.nan
    simulated = reserving.bootstrap(
        Triangle(cells, cumulative=False, absent="gap", premium=np.zeros(7)), 5000, rng=1
    )
    assert simulated.mean() == pytest.approx(
        reserving.fit(turkish()["liability"]._with(cells), margins="odp").reserve, rel=0.01
    )


def test_a_triangle_without_noise_has_no_range():
    simulated = reserving.bootstrap(Triangle([[8, 4, 2], [16, 8], [4]], cumulative=False), 50, rng=1)
    assert_allclose(simulated.total, 7)
    assert_allclose(simulated.one_year.total, 0, atol=1e-12)


def test_lines_of_different_shapes():
    with pytest.raises(InputError, match="must have one shape"):
        reserving.bootstrap([turkish()["liability"], turkish()["own_damage"].drop_diagonals(1)])


def test_macks_margin_gives_merz_and_wuthrichs_one_year_error(instruction_set):
    simulated = reserving.fit(published("mw2008"), margins="mack").simulate(20_000, rng=1)
    assert simulated.one_year.std() == pytest.approx(81_081, rel=0.03)
    assert simulated.one_year.mean() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("period", "diagonals"), [("year", 1), ("half-year", 2), ("quarter", 4)])
def test_the_one_year_view_is_the_chain_ladder_after_a_years_diagonals(instruction_set, period, diagonals):
    cells = np.random.default_rng(1).gamma(20, 0.8 ** np.arange(9), (9, 9))
    triangle = Triangle(cells, cumulative=False, period=period).upper()
    simulated = reserving.bootstrap(triangle, 1, rng=1)
    # Replaying the draw with one development period counted at a time gives away each of its cells.
    later = triangle.values.copy()
    for j in range(1, 9):
        simulation = copy.copy(simulated._simulation)
        simulation.counted = {"line": np.indices((9, 9))[1] == j}
        paid = distribution(simulation, 1, None).by_origin().to_numpy()[0]
        later[9 - j : 9 - j + diagonals, j] = paid[9 - j : 9 - j + diagonals]
    ultimate = reserving.chain_ladder(triangle._with(later)).ultimate
    assert simulated.one_year_mean == pytest.approx(ultimate - np.nansum(triangle.values), rel=1e-12)


def test_a_model_without_a_mean_has_a_one_year_view_about_its_median():
    with pytest.warns(DeplifeWarning):
        fit = reserving.fit(turkish()["liability"], effect=Effect("lognormal"))
    simulated = fit.simulate(2001, rng=1)
    assert simulated.one_year_mean == simulated.one_year.mean() == np.inf
    assert simulated.one_year.value_at_risk(0.5) == 0


def test_a_simulation_saved_by_0_1_gains_the_one_year_view():
    saved = pickle.loads((ROOT / "tests/released/0.1/reserves.pickle").read_bytes())
    assert_allclose(saved.by_calendar().sum(axis=1), saved.draws.total)
    assert np.corrcoef(saved.one_year.total, saved.total)[0, 1] > 0.6
