import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import deplife
from deplife import DeplifeWarning, InputError, copulas, reserving
from deplife.reserving import Effect, Triangle
from deplife.reserving._models import distribution
from tests.reserving.support import (
    design_matrix,
    lognormal_lines,
    loss_ratios,
    predictor,
    turkish,
    upper_triangle,
)


def lone_cell(simulated, line=None):
    """The second origin has one future cell."""
    return simulated.by_origin(line).iloc[:, 1].to_numpy()


def test_a_lognormal_cell_has_the_corrected_sigma_and_the_regressions_leverage(instruction_set):
    triangle = lognormal_lines(copulas.Independence(), 10, 0.3, seed=1)["a"]
    fit = reserving.fit(triangle, margins="lognormal")
    design, row = loss_ratios(triangle)[1], design_matrix(np.isnan(triangle.values))[0]
    variance = fit.margins["line"].sigma ** 2 * 55 / 36
    centre = np.log(fit.margins["line"].reserves[1]) - fit.margins["line"].sigma ** 2 / 2
    for refit, leverage in [(False, 0), (True, row @ np.linalg.solve(design.T @ design, row))]:
        draws = np.log(lone_cell(fit.simulate(20_000, rng=1, parameter_uncertainty=refit)))
        assert draws.mean() == pytest.approx(centre, abs=0.012)
        assert draws.var() == pytest.approx(variance * (1 + leverage), rel=0.035)


@pytest.mark.parametrize("cv", [0.1, 1.5])
def test_a_gamma_cell_is_gamma(instruction_set, cv):
    cells = np.exp(predictor(8)) * np.random.default_rng(1).gamma(cv**-2, cv**2, (8, 8))
    fit = reserving.fit(upper_triangle(cells), margins="gamma")
    margin = fit.margins["line"]
    shape = margin.sigma**-2 * 21 / 36
    draws = lone_cell(fit.simulate(20_000, rng=1, parameter_uncertainty=False))
    assert stats.kstest(draws, stats.gamma(shape, scale=margin.reserves[1] / shape).cdf).pvalue > 0.01


@pytest.mark.parametrize("family", ["gamma", "gamma-inverse", "gamma-identity", "normal", "normal-log"])
def test_refits_scatter_as_the_information_says(instruction_set, family):
    cells = np.random.default_rng(2).gamma(400, 1 / 400, (6, 6)) * np.linspace(0.5, 0.2, 6)
    triangle = upper_triangle(cells)
    fit = reserving.fit(triangle, margins=family)
    margin, design = fit.margins["line"], loss_ratios(triangle)[1]
    rows = np.vstack([design, design_matrix(np.isnan(triangle.values))[:1]])
    eta = rows @ [margin.zeta, *margin.alpha, *margin.tau]
    log_link = family in ("gamma", "normal-log")
    mean, slope = (
        (np.exp(eta),) * 2 if log_link else (1 / eta, eta**-2) if "inverse" in family else (eta, eta**0)
    )
    sd = margin.sigma * (21 / 10) ** 0.5 * (mean if "gamma" in family else eta**0)
    rows *= (slope / sd)[:, None]
    expected = sd[-1] * np.sqrt(1 + rows[-1] @ np.linalg.solve(rows[:-1].T @ rows[:-1], rows[-1]))
    draws = lone_cell(fit.simulate(6000, rng=1)) / triangle.premium[1]
    assert (draws.mean(), draws.std()) == (
        pytest.approx(mean[-1], rel=0.01),
        pytest.approx(expected, rel=0.04),
    )


def test_macks_margin_gives_macks_mean_and_error(instruction_set):
    ladder = reserving.chain_ladder(turkish()["liability"])
    simulated = reserving.fit(ladder.triangle, margins="mack").simulate(30_000, rng=1)
    assert_allclose([simulated.mean(), simulated.std()], [ladder.reserve, ladder.std_error], rtol=0.015)
    assert_allclose(simulated.by_origin().mean(), ladder.reserves, rtol=0.002)


def test_an_effect_by_cell_is_drawn_from_its_integrated_distribution():
    effect, rng = Effect("exponential", structure="multiplicative"), np.random.default_rng(1)
    cells = np.exp(predictor(14) + rng.normal(0, 1.2, (14, 14))) * rng.exponential(size=(14, 14))
    fit = reserving.fit(upper_triangle(cells), effect=effect)
    margin = fit.margins["line"]
    y = np.log(lone_cell(fit.simulate(5000, rng=1, parameter_uncertainty=False)) / margin.triangle.premium[1])
    eta, sigma = margin.zeta + margin.alpha[0] + margin.tau[-1], margin.sigma * (105 / 78) ** 0.5
    assert stats.kstest(effect.cdf(y, eta, sigma), "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "copula", [copulas.Clayton(2), copulas.Gumbel(2).flip(0), copulas.StudentT(0.7, 4)], ids=repr
)
def test_future_cells_follow_the_copula(copula):
    simulated = reserving.fit(turkish(), margins=["gamma", "mack"], copula=copula).simulate(
        5000, rng=1, parameter_uncertainty=False
    )
    assert stats.kendalltau(*(lone_cell(simulated, name) for name in turkish()))[0] == pytest.approx(
        copula.tau, abs=0.025
    )


@pytest.mark.parametrize(
    "truth",
    [
        copulas.Frank(-6),
        copulas.Gumbel(2, dim=3),
        copulas.Gaussian([[1, 0.7, 0], [0.7, 1, -0.5], [0, -0.5, 1]]),
    ],
    ids=repr,
)
def test_the_refitted_copula_keeps_the_dependence(instruction_set, truth):
    fit = reserving.fit(lognormal_lines(truth, 12, 0.1, seed=1), margins="lognormal", copula=type(truth))
    simulated = fit.simulate(3000, rng=1)
    taus = copulas.sample_tau(np.column_stack([lone_cell(simulated, name) for name in fit.margins]))
    expected = fit.copula.tau if truth.dim == 2 else np.where(np.eye(3), 1, fit.copula.tau)
    assert_allclose(taus, expected, atol=0.05)


def test_draws_depend_on_the_seed_alone(monkeypatch):
    fit = reserving.fit(turkish(), copula="frank")
    deplife.set_threads(1)
    kept = fit.simulate(3000, rng=7)
    deplife.set_threads(3)
    monkeypatch.setattr(distribution, "_KEPT_VALUES", 0)
    replayed = pickle.loads(pickle.dumps(fit.simulate(3000, rng=7)))
    assert_array_equal(kept.total, replayed.total)
    assert_array_equal(kept.by_calendar("liability"), replayed.by_calendar("liability"))
    assert not np.isin(fit.simulate(10, rng=8).total, kept.total).any()


def test_the_parts_add_up_and_the_risk_measures_are_the_usual_ones():
    calls = []
    simulated = reserving.fit(turkish()).simulate(1000, rng=1, progress=lambda *call: calls.append(call))
    assert calls[-1] == (1000, 1000)
    assert list(simulated.by_calendar()) == list(range(2019, 2025))
    for parts in (simulated.by_origin().T, simulated.by_calendar().T, list(simulated.by_line.values())):
        assert_allclose(np.sum(parts, axis=0), simulated.total)
    ranked = np.sort(simulated.total)
    assert_array_equal(simulated.value_at_risk([0.5, 0.99]), ranked[[499, 989]])
    assert simulated.tvar(0.99) == pytest.approx(ranked[990:].mean())
    alone = sum(np.sort(draws)[990:].mean() for draws in simulated.by_line.values())
    assert simulated.diversification(0.99) == pytest.approx(alone - ranked[990:].mean())
    assert simulated.to_frame(by="origin", level=0.99).loc["total", "tvar"] == simulated.tvar(0.99)
    with pytest.raises(InputError, match="such as 0.995"):
        simulated.value_at_risk(99.5)


def speeding_square(rate, seed):
    """Meyers' changing settlement rate: the unpaid share, on the log scale, shrinks with each origin."""
    i, j = np.indices((10, 10))
    cumulative = np.exp(-1.2 * (0.55**j - 0.55**9) * (1 - rate) ** i)
    noise = np.random.default_rng(seed).normal(1, 0.02, (10, 10))
    return Triangle(1e4 * np.diff(cumulative, prepend=0) * noise, cumulative=False)


@pytest.mark.parametrize("rate", [-0.04, 0, 0.04])
@pytest.mark.parametrize("margins", ["auto", "mack"])
def test_model_uncertainty_follows_a_change_in_the_speed_of_settlement(rate, margins):
    square = speeding_square(rate, seed=1)
    outcome = square.values[np.isnan(square.upper().values)].sum()
    fit = reserving.fit(square.upper(), margins=margins)
    drifting = fit.simulate(4000, rng=1, model_uncertainty=True)
    if margins == "auto":
        with pytest.warns(DeplifeWarning, match="model_uncertainty") if rate else nullcontext():
            assert_array_equal(fit.simulate(4000, rng=1).total, drifting.total)
    assert drifting.value_at_risk(0.1) < outcome < drifting.value_at_risk(0.9)
    assert drifting.mean() == pytest.approx(outcome, rel=0.05)
    assert abs(fit.reserve / outcome - 1) > 4 * abs(rate)


def test_drift_does_not_pass_for_diversification():
    triangle = turkish()["liability"]
    simulated = reserving.fit({"a": triangle, "b": triangle}, copula=copulas.Gaussian(0.99)).simulate(
        2000, rng=1
    )
    assert np.corrcoef(*simulated.by_line.values())[0, 1] > 0.97


def test_lines_with_different_holes():
    lines = dict(turkish())
    cells = lines["liability"].values.copy()
    cells[1, 2] = cells[3, 3] = np.nan
    lines["liability"] = Triangle(cells, cumulative=False, absent="gap", origins=range(2012, 2019))
    fit = reserving.fit(lines, margins="lognormal")
    assert_allclose(
        [x.mean() for x in fit.simulate(5000, rng=1).by_line.values()],
        list(fit.reserves.values()),
        rtol=0.015,
    )


def test_nothing_left_to_pay():
    assert not reserving.fit(speeding_square(0, seed=1)).simulate(10, rng=1).total.any()


@pytest.mark.parametrize("n", [0, 1.5, 10**9])
def test_bad_numbers_of_draws(n):
    with pytest.raises(InputError, match="expected a whole number from 1 to 50,000,000"):
        reserving.fit(turkish()).simulate(n)
