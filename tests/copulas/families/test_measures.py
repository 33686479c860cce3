"""Kendall's tau, Spearman's rho, and the Archimedean generators' curves."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from deplife import copulas
from deplife.copulas._families.names import FAMILIES
from tests.copulas.families import exact

ARCHIMEDEAN = [
    *(copulas.Clayton(theta) for theta in (-0.6, 1e-9, 3)),
    *(copulas.Frank(theta) for theta in (-7, 1e-9, 2, 80)),
    *(family(theta) for family in (copulas.Gumbel, copulas.Joe) for theta in (1, 2.5, 20)),
]


@pytest.mark.parametrize("theta", [1e-9, 0.3, 1.999, 2, 5, 40, 700])
def test_frank_measures_are_debye_functions(theta):
    with mp.workdps(45):
        a = mp.mpf(theta)
        cuts = [0, *(x for x in (5, 40) if x < a), a]
        first, second = (k * mp.quad(lambda t, k=k: (t / a) ** k / mp.expm1(t), cuts) for k in (1, 2))
        tau, rho = float(1 - 4 * (1 - first) / a), float(1 - 12 * (first - second) / a)
    assert_allclose([copulas.Frank(theta).tau, copulas.Frank(theta).rho], [tau, rho], rtol=2e-14)
    assert_allclose([copulas.Frank(-theta).tau, copulas.Frank(-theta).rho], [-tau, -rho], rtol=2e-14)


@pytest.mark.parametrize("theta", [1 + 1e-10, 1.3, 2 + 1e-12, 9, 1e4])
def test_joe_tau_is_a_difference_of_digammas(theta):
    with mp.workdps(50):
        a = mp.mpf(theta)
        expected = float(1 + 2 / (2 - a) * (mp.digamma(2) - mp.digamma(2 / a + 1)))
    assert copulas.Joe(theta).tau == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize("theta", [1.001, 2, 10, 100])
def test_gumbel_rho_is_an_integral_of_its_pickands_function(theta):
    with mp.workdps(25):
        a = mp.mpf(theta)
        half = mp.quad(lambda t: (1 + (t**a + (1 - t) ** a) ** (1 / a)) ** -2, [0, 0.4, 0.49, 0.5])
        assert copulas.Gumbel(theta).rho == pytest.approx(float(24 * half - 3), abs=1e-13)


def test_known_values_of_rho():
    assert copulas.Clayton(1).rho == pytest.approx(4 * np.pi**2 - 39, abs=1e-13)
    assert copulas.Clayton(-0.5).rho == pytest.approx(-7 / 15, abs=1e-13)
    assert copulas.Clayton(1e-7).rho == pytest.approx(0.75e-7, rel=1e-6)
    assert copulas.StudentT(0.9, 1e10).rho == pytest.approx(copulas.Gaussian(0.9).rho, abs=1e-10)


@pytest.mark.parametrize("name", ["clayton", "gumbel", "frank", "joe", "gaussian"])
@pytest.mark.parametrize("value", [0, 1e-6, 0.5, 0.966, 0.9999])
def test_inversion_reaches_weak_and_strong_dependence(name, value):
    assert FAMILIES[name].from_tau(value).tau == pytest.approx(value, abs=1e-12)
    assert FAMILIES[name].from_rho(value).rho == pytest.approx(value, abs=1e-12)


@given(st.sampled_from([copulas.Frank, copulas.Clayton]), st.floats(-0.999999, 0.999999))
def test_inversion_keeps_the_sign_and_the_digits(family, tau):
    assert family.from_tau(tau).tau == pytest.approx(tau, rel=1e-13, abs=1e-21)


def test_closed_forms_invert_exactly():
    assert copulas.Clayton.from_tau(0.5, dim=3) == copulas.Clayton(2, 3)
    assert copulas.Gumbel.from_tau(0.75) == copulas.Gumbel(4)
    assert copulas.Clayton.from_rho(-1) == copulas.Clayton(-1)


@pytest.mark.parametrize("copula", ARCHIMEDEAN, ids=repr)
def test_the_generator_and_its_curves(copula, instruction_set):
    phi, psi, slope, curvature = exact.GENERATORS[copula.name]
    t = np.array([1e-30, 1e-4, 0.2, 0.6, 0.99, 1 - 1e-10])
    with mp.workdps(260):
        a = mp.mpf(copula.theta)
        rows = [
            (phi(x, a), x - phi(x, a) / slope(x, a), -x * curvature(x, a) / slope(x, a))
            for x in map(mp.mpf, t)
        ]
        generator, kendall, cross_ratio = np.array(rows, dtype=float).T
        s = np.array([1e-20, 0.01, 1.5, 60])
        inverse = [float(psi(mp.mpf(x), a)) for x in s]
    assert_allclose(copula.generator(t), generator, rtol=1e-12)
    assert_allclose(copula.inverse_generator(s), inverse, rtol=1e-12)
    assert_allclose(copula.kendall_function(t), kendall, rtol=1e-12)
    assert_allclose(copula.cross_ratio(t), cross_ratio, rtol=1e-12)


@pytest.mark.parametrize("copula", [*ARCHIMEDEAN, copulas.Frank(0), copulas.Clayton(0)], ids=repr)
def test_the_ends_of_the_curves(copula, instruction_set):
    finite = copula.name == "clayton" and copula.theta < 0
    assert_allclose(copula.generator([0, 1]), [-1 / copula.theta if finite else np.inf, 0])
    assert_array_equal(copula.inverse_generator([0, np.inf]), [1, 0])
    assert_array_equal(copula.kendall_function([0, 1]), [0, 1])


@pytest.mark.parametrize("family", [copulas.Clayton, copulas.Gumbel, copulas.Frank, copulas.Joe])
@pytest.mark.parametrize("dim", [2, 5])
def test_kendalls_function_is_the_distribution_of_the_cdf(family, dim):
    copula, t = family(2, dim), np.array([0.01, 0.1, 0.3, 0.7])
    values = copula.cdf(copula.sample(40_000, rng=2))
    assert_allclose((values <= t[:, None]).mean(axis=1), copula.kendall_function(t), atol=0.01)
