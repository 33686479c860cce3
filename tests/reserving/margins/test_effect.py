import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from deplife import InputError
from deplife.reserving import Effect
from tests.support import REFERENCE

MODELS = list(
    itertools.product(
        ["additive", "multiplicative", "log_link"], ["normal", "lognormal", "gamma", "exponential"]
    )
)
each_model = pytest.mark.parametrize(("structure", "name"), MODELS)


def law(name, s):
    return {
        "normal": lambda: stats.norm(0, s),
        "lognormal": lambda: stats.lognorm(s, scale=np.exp(-s * s / 2)),
        "gamma": lambda: stats.gamma(s**-2, scale=s * s),
        "exponential": stats.expon,
    }[name]()


def location(structure, name, eta, u):
    if structure == "log_link":
        return np.exp(eta) + np.exp(np.minimum(u, 200))
    return eta + (np.log(u) if structure == "multiplicative" and name != "normal" else u)


def brute_force(structure, name, y, sigma, s):
    """The density and the distribution function at eta = 0, by Simpson's rule on a very fine grid."""
    prior = law(name, s)
    ends = np.array([prior.ppf(1e-30), prior.isf(1e-30)])
    v = np.sinh(np.linspace(*np.arcsinh(ends if name == "normal" else np.log(ends)), 40_001))
    u = v if name == "normal" else np.exp(v)
    weights = np.exp(prior.logpdf(u) + (0 if name == "normal" else v))
    noise = (y[:, None] - location(structure, name, 0.0, u)) / sigma
    return [
        integrate.simpson(weights * part, x=v)
        for part in (stats.norm.pdf(noise) / sigma, stats.norm.cdf(noise))
    ]


def test_reference_densities(instruction_set):
    for row in pd.read_csv(REFERENCE / "latent_density.csv").itertuples():
        effect = Effect(row.effect, structure=row.structure)
        assert effect.logpdf(row.y, row.eta, row.sigma, row.spread) == pytest.approx(row.logpdf, abs=1e-10)


@each_model
def test_against_brute_force(structure, name):
    effect = Effect(name, structure=structure)
    for sigma, s in [(0.5, 0.01), (0.3, 0.3), (0.1, 1.3)]:
        y = location(structure, name, 0.0, law(name, s).ppf([1e-3, 0.5, 0.9])) + sigma * np.array(
            [-3, 0.5, 3]
        )
        density, cdf = brute_force(structure, name, y, sigma, s)
        assert_allclose(effect.logpdf(y, 0, sigma, s), np.log(density), atol=1e-8)
        assert_allclose(effect.cdf(y, 0, sigma, s), cdf, rtol=1e-8)


@given(st.floats(-6, 1), st.floats(-5, 0.5), st.floats(-25, 25))
def test_closed_forms_at_any_ratio_of_the_scales(log_sigma, log_spread, z):
    sigma, s = 10**log_sigma, 10**log_spread
    total = np.hypot(sigma, s)
    assert Effect("normal").logpdf(z * total, 0, sigma, s) == pytest.approx(
        stats.norm.logpdf(z) - np.log(total), abs=1e-8
    )
    assert Effect("normal").cdf(z * total, 0, sigma, s) == pytest.approx(stats.norm.cdf(z), rel=1e-8, abs=0)
    for y in (z * sigma, abs(z)):
        exact = sigma**2 / 2 - y + stats.norm.logcdf(y / sigma - sigma)
        assert Effect("exponential").logpdf(y, 0, sigma) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("name", ["lognormal", "gamma"])
@pytest.mark.parametrize("s", [0.05, 0.8, 1.5])
def test_with_almost_no_noise_the_effect_has_its_own_law(instruction_set, name, s):
    u = law(name, s).ppf([0.2, 0.5, 0.999999])
    assert_allclose(Effect(name).logpdf(u, 0, 1e-7, s), law(name, s).logpdf(u), atol=1e-8)
    assert_allclose(Effect(name).cdf(u, 0, 1e-7, s), law(name, s).cdf(u), rtol=1e-8)


def test_an_integrand_with_two_peaks():
    y = np.array([5.0, 6.0, 7.0, 9.0])
    v = np.linspace(-4, 4, 20_001)
    terms = stats.norm.pdf(v, -0.02, 0.2) * stats.norm.pdf(y[:, None], np.exp(np.exp(v)), 0.7)
    expected = np.log(integrate.simpson(terms, x=v))
    assert_allclose(Effect("lognormal", structure="log_link").logpdf(y + 1, 0, 0.7, 0.2), expected, atol=1e-8)


@each_model
@pytest.mark.parametrize("integration", ["trapezoid", "hermite", "random"])
def test_derivatives_match_differences(instruction_set, structure, name, integration):
    effect = Effect(
        name, structure=structure, integration=integration, points=None if integration == "trapezoid" else 21
    )
    at, step = np.array([0.3, 0.25, 0.4]), 1e-5
    y = location(structure, name, at[0], np.array([0.7, 1.1, 1.4]))
    gradient, hessian = effect.logpdf_derivatives(y, *at)
    for k, move in enumerate(step * np.eye(3)):
        slope = (effect.logpdf(y, *at + move) - effect.logpdf(y, *at - move)) / (2 * step)
        bend = (effect.logpdf_derivatives(y, *at + move)[0] - effect.logpdf_derivatives(y, *at - move)[0]) / (
            2 * step
        )
        assert_allclose(gradient[:, k], slope, rtol=1e-6, atol=1e-6)
        assert_allclose(hessian[:, k], bend, rtol=1e-5, atol=1e-4)


@each_model
def test_quadrature_matches_simulation(structure, name):
    y = location(structure, name, 0.2, np.array([0.3, 0.5] if name == "normal" else [0.7, 1.1]))
    exact = Effect(name, structure=structure)

    def error(integration, points):
        effect = Effect(name, structure=structure, integration=integration, points=points)
        return max(
            np.abs(getattr(effect, f)(y, 0.2, 0.8, 0.3) - getattr(exact, f)(y, 0.2, 0.8, 0.3)).max()
            for f in ("logpdf", "cdf")
        )

    assert error("quasi-random", 4096) < 1e-3
    assert error("random", 8192) < 0.05
    for rule in ("hermite", "adaptive"):  # these converge, though slowly where the integrand is very skew
        assert error(rule, 256) < max(1e-10, error(rule, 16) / 100)


@each_model
def test_extreme_arguments_give_numbers(structure, name):
    y, sigma, s = np.meshgrid([-1e6, -30, 0, 1, 2, 30, 1e6], [1e-9, 1, 1e6], [1e-9, 0.3, 20])
    effect = Effect(name, structure=structure)
    assert np.isfinite(effect.logpdf(y, 0, sigma, s)).all()
    probabilities = effect.cdf(y, 0, sigma, s)
    assert ((probabilities >= 0) & (probabilities <= 1)).all()
    assert (np.diff(probabilities, axis=1) >= -1e-6).all()


def test_broadcasting():
    effect = Effect("gamma")
    assert isinstance(effect.logpdf(1, 0, 0.1, 0.2), float)
    assert effect.logpdf([], 0, 1, 1).shape == (0,)
    grid = effect.logpdf(np.float32([[1], [2]]), 0, 0.1, [0.2, 0.3, 0.4])
    assert grid[1, 2] == effect.logpdf(2, 0, 0.1, 0.4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Effect("gama"), "did you mean 'gamma'"),
        (lambda: Effect("gamma", across_lines=True), "across_lines needs"),
        (lambda: Effect("gamma", integration="hermite", points=10**6), "from 1 to 256"),
        (lambda: Effect("gamma").logpdf(0, 0, 1), "needs a spread"),
        (lambda: Effect("gamma").logpdf(0, 0, [1, 0], 1), r"sigma\[1\] is 0"),
        (lambda: Effect("gamma").logpdf(np.nan, 0, 1, 1), "y is nan"),
        (lambda: Effect("gamma").logpdf([0, 1], 0, [1, 1, 1], 1), "do not broadcast"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_fixed_rule_gives_the_same_for_one_spread_as_for_several():
    """One spread lets the cells share their nodes. In the last two, every term underflows."""
    effect, y = Effect("gamma", integration="hermite"), np.append(np.linspace(-1, 3, 17), [-40, 300])
    sigma = np.linspace(0.1, 0.5, len(y))
    apart = effect.logpdf(np.append(y, 1), 0, np.append(sigma, 1), np.append(np.full(len(y), 0.3), 0.2))
    np.testing.assert_allclose(effect.logpdf(y, 0, sigma, 0.3), apart[:-1], rtol=1e-13, atol=1e-11)
