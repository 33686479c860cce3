import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from deplife import DeplifeWarning, InputError, copulas, reserving
from deplife.reserving import Effect
from deplife.reserving._margins.cell_effect import CellEffect
from deplife.reserving._margins.design import Design
from deplife.reserving._margins.shared_effect import SharedEffect
from tests.reserving.margins.test_effect import each_model
from tests.reserving.support import loss_ratios, predictor, turkish, upper_triangle


def doubtful_fit(lines, match, **options):
    with pytest.warns(DeplifeWarning) as caught:
        fit = reserving.fit(lines, **options)
    assert any(match in str(warning.message) for warning in caught)
    return fit


@each_model
def test_the_twelve_models_on_the_turkish_data(structure, name):
    effect = Effect(name, structure=structure)
    gaussian = structure != "log_link" and (
        name == "normal" or (structure, name) == ("multiplicative", "lognormal")
    )
    fit = doubtful_fit(turkish(), "identified" if gaussian else "boundary", effect=effect, copula=None)
    has_mean = structure == "multiplicative" or (structure == "additive" and name in ("normal", "gamma"))
    assert np.isfinite(fit.reserve) == has_mean
    assert any("no mean" in note for note in fit.notes) != has_mean
    if gaussian:
        assert fit.loglik == pytest.approx(95.3332 + 147.9685, abs=1e-4)
        assert fit.margins["liability"].parameters["sigma² + spread²"] == pytest.approx(0.058613**2, rel=1e-4)
        return
    total = 0
    for line, margin in fit.margins.items():
        ratios, design = loss_ratios(turkish()[line])
        amounts = turkish()[line].values[~np.isnan(turkish()[line].values)]
        eta = design @ [margin.zeta, *margin.alpha, *margin.tau]
        y = np.log(amounts if structure == "log_link" else ratios)
        total += (effect.logpdf(y, eta, margin.sigma, margin.spread) - np.log(ratios)).sum()
    assert fit.loglik == pytest.approx(total, abs=1e-7)


@pytest.mark.parametrize("name", ["gamma", "exponential"])
def test_the_optimizers_agree_on_a_boundary(name):
    fits = [
        doubtful_fit(turkish()["own_damage"], "boundary", effect=Effect(name), optimizer=o)
        for o in ("newton", "bfgs", "dfp")
    ]
    assert_allclose([fit.loglik for fit in fits], fits[0].loglik, atol=1e-6)
    assert np.isnan(fits[0].margins["line"].std_errors["sigma"])


def test_a_model_without_a_mean_shows_quantiles():
    fit = doubtful_fit(turkish(), "no mean", effect=Effect("lognormal"))
    assert "median" in fit.summary().split("The reserve has no mean")[1]
    simulated = fit.simulate(2000, rng=1)
    assert simulated.mean() == simulated.tvar(0.9) == np.inf
    assert simulated.value_at_risk(0.5) == pytest.approx(13.1e9, rel=0.01)


def test_a_coarse_rule_is_found_out():
    doubtful_fit(turkish(), "hermite rule misses", effect=Effect("gamma", integration="hermite"))


def test_an_effect_by_cell_is_recovered_and_its_mean_is_right():
    rng, size = np.random.default_rng(4), 60
    triangle = upper_triangle(
        np.exp(predictor(size) + rng.gamma(4, 0.25, (size, size)) + rng.normal(0, 0.25, (size, size)))
    )
    fit = reserving.fit(triangle, effect=Effect("gamma"))
    margin = fit.margins["line"]
    assert margin.spread == pytest.approx(0.5, abs=0.04)
    assert margin.sigma == pytest.approx(0.25, abs=0.08)
    eta = margin.zeta + margin.alpha[-1] + margin.tau[0]
    growth = stats.gamma(margin.spread**-2, scale=margin.spread**2).expect(np.exp, ub=80)
    assert margin.predictions[-1, 1] == pytest.approx(
        triangle.premium[-1] * np.exp(eta + margin.sigma**2 / 2) * growth
    )


def shared_lines(by, seed, size=30):
    rng, (i, j) = np.random.default_rng(seed), np.indices((size, size))
    groups, fixed = {
        "calendar": (i + j, predictor(size)),
        "origin": (i, -j / size),
        "development": (j, -i / size),
    }[by]
    effects = rng.gamma(1 / 0.09, 0.09, 2 * size)
    lines = {
        n: upper_triangle(np.exp(fixed + rng.normal(0, s, i.shape)) * effects[groups])
        for n, s in [("a", 0.1), ("b", 0.2)]
    }
    return lines, effects[:size]


@pytest.mark.parametrize("by", ["calendar", "origin", "development"])
def test_a_shared_effect_is_recovered(by):
    lines, effects = shared_lines(by, seed=1)
    fit = reserving.fit(lines, effect=Effect("gamma", structure="multiplicative", by=by, across_lines=True))
    assert_allclose([m.sigma for m in fit.margins.values()], [0.1, 0.2], rtol=0.12)
    assert fit.margins["a"].spread == fit.margins["b"].spread == pytest.approx(effects.std(), rel=0.15)
    assert abs(fit.copula.corr) < 0.15  # the shared effect does not pass for dependence of the noise


@pytest.mark.parametrize("across_lines", [False, True])
def test_a_normal_calendar_effect_is_a_multivariate_normal(across_lines):
    lines, _ = shared_lines("calendar", seed=2, size=8)
    fit = reserving.fit(lines, effect=Effect("normal", by="calendar", across_lines=across_lines), copula=None)
    diagonals = np.tile(np.add(*np.nonzero(~np.isnan(lines["a"].values))), 2)
    line = np.repeat([0, 1], 36)
    together = np.equal.outer(diagonals, diagonals) & (across_lines | np.equal.outer(line, line))
    sigmas, spreads = np.array([(m.sigma, m.spread) for m in fit.margins.values()])[line].T
    y = np.log(np.concatenate([loss_ratios(t)[0] for t in lines.values()]))
    eta = np.concatenate(
        [loss_ratios(m.triangle)[1] @ [m.zeta, *m.alpha, *m.tau] for m in fit.margins.values()]
    )
    law = stats.multivariate_normal(eta, np.diag(sigmas**2) + together * np.outer(spreads, spreads))
    assert fit.loglik == pytest.approx(law.logpdf(y) - y.sum(), abs=1e-8)


def test_future_diagonals_are_drawn_anew_and_shared_on_request():
    lines, _ = shared_lines("calendar", seed=3, size=10)
    for across_lines, correlation in [
        (False, pytest.approx(0, abs=0.05)),
        (True, pytest.approx(0.9, abs=0.1)),
    ]:
        fit = reserving.fit(
            lines, effect=Effect("normal", by="calendar", across_lines=across_lines), copula=None
        )
        simulated = fit.simulate(5000, rng=1, parameter_uncertainty=False)
        assert np.corrcoef(*simulated.by_line.values())[0, 1] == correlation
        last, margin = np.log(simulated.by_calendar("a").iloc[:, -1]), fit.margins["a"]
        assert last.std() == pytest.approx(np.hypot(margin.sigma, margin.spread) * (55 / 36) ** 0.5, rel=0.04)


def test_an_origin_effect_is_drawn_from_its_posterior():
    triangle = shared_lines("origin", seed=4, size=10)[0]["b"]
    fit = reserving.fit(triangle, effect=Effect("normal", by="origin"))
    margin, seen = fit.margins["line"], np.log(triangle.values[1, :9] / triangle.premium[1])
    variance = 1 / (9 / margin.sigma**2 + 1 / margin.spread**2)
    mean = variance * (seen - margin.zeta - [0, *margin.tau[:8]]).sum() / margin.sigma**2
    centre = np.log(triangle.premium[1]) + margin.zeta + margin.tau[8] + mean
    assert np.log(margin.reserves[1]) == pytest.approx(centre + (variance + margin.sigma**2) / 2, abs=1e-5)
    draws = np.log(fit.simulate(20_000, rng=1, parameter_uncertainty=False).by_origin()[2])
    assert draws.mean() == pytest.approx(centre, abs=0.006)
    assert draws.var() == pytest.approx(variance + margin.sigma**2 * 55 / 45, rel=0.04)


def test_the_copula_sees_the_integrated_distribution_function():
    effect = Effect("gamma", structure="multiplicative")
    staged, joint = (
        doubtful_fit(turkish(), "boundary", effect=effect, copula="frank", method=m) for m in ("ifm", "ml")
    )
    assert joint.loglik > staged.loglik
    for fit in (staged, joint):
        u = []
        for margin in fit.margins.values():
            ratios, design = loss_ratios(margin.triangle)
            eta = design @ [margin.zeta, *margin.alpha, *margin.tau]
            u.append(effect.cdf(np.log(ratios), eta, margin.sigma, margin.spread))
        dependence = copulas.Frank(fit.copula.theta).logpdf(np.transpose(u)).sum()
        assert fit.loglik == pytest.approx(sum(m.loglik for m in fit.margins.values()) + dependence)


@pytest.mark.parametrize("by", ["cell", "calendar"])
@pytest.mark.parametrize("part", ["loglik", "scores"])
def test_the_models_derivatives_match_differences(by, part):
    effect = Effect("gamma", structure="log_link", by=by, across_lines=by != "cell")
    designs = [Design(name, t) for name, t in shared_lines("calendar", seed=5, size=4)[0].items()]
    model = CellEffect(designs[0], effect) if by == "cell" else SharedEffect(designs, effect)
    basis = np.linalg.inv(np.linalg.cholesky(model.information))

    def evaluate(x):
        value, gradient, hessian = 0, np.zeros(len(x)), np.zeros((len(x), len(x)))
        for jet in getattr(model, part)(x, 0):
            weights = np.cos(np.arange(len(jet.value)))
            value += weights @ jet.value
            jet.accumulate(weights, gradient, hessian)
        return value, basis @ gradient, basis @ hessian @ basis.T

    _, gradient, hessian = evaluate(model.start)
    for k, move in enumerate(1e-4 * basis):
        up, down = evaluate(model.start + move), evaluate(model.start - move)
        assert gradient[k] == pytest.approx((up[0] - down[0]) / 2e-4, rel=1e-4, abs=1e-5)
        assert_allclose(hessian[k], (up[1] - down[1]) / 2e-4, rtol=1e-3, atol=1e-4)


def test_effects_that_the_data_rule_out():
    with pytest.raises(InputError, match="needs a lognormal margin"):
        reserving.fit(turkish(), margins="gamma", effect=Effect("gamma"))
    small = reserving.Triangle(turkish()["liability"].values / 1e9, cumulative=False)
    with pytest.raises(InputError, match="origin 1, development 1 is 0.6.*smaller unit"):
        reserving.fit(small, effect=Effect("gamma", structure="log_link"))
