import mpmath
import numpy as np
import pytest
from scipy import special, stats

from deplife._base.runtime import core

pytestmark = pytest.mark.usefixtures("instruction_set")
RNG = np.random.default_rng(0)
SMALL = 10 ** RNG.uniform(-300, 0, 200)
UNIT = RNG.uniform(0, 1, 300)
WIDE = RNG.uniform(-707, 709.7, 300)


@pytest.mark.parametrize(
    ("name", "exact", "points"),
    [
        ("exp", mpmath.exp, [WIDE, UNIT, -SMALL, [709.78]]),
        ("expm1", mpmath.expm1, [WIDE, UNIT, -UNIT, SMALL, -SMALL]),
        ("capped_expm1", lambda x: mpmath.expm1(min(x, 700)), [abs(WIDE), UNIT, SMALL, [0, 1e300]]),
        ("log", mpmath.log, [SMALL, 1 / SMALL, 2 * UNIT, [5e-324, 1e-310, 1.7e308]]),
        ("log1p", mpmath.log1p, [SMALL, -SMALL, 1 / SMALL, -UNIT, 3 * UNIT, [1.7e308, 2**-53 - 1]]),
        ("log_complement", lambda q: mpmath.log1p(-q), [SMALL, UNIT]),
    ],
)
def test_elementary_functions_are_within_three_units_in_the_last_place(name, exact, points):
    x = np.concatenate(points)
    with mpmath.workdps(40):
        expected = np.array([float(exact(mpmath.mpf(v))) for v in x])
    np.testing.assert_array_max_ulp(core.evaluate(name, x), expected, maxulp=3)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_special_arguments_follow_numpy(name):
    x = np.array([0.0, -1.0, -2.0, np.inf, -np.inf, np.nan, 710.0, -746.0, -1e300, 1e300, -720.0])
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    np.testing.assert_allclose(core.evaluate(name, x), expected, rtol=1e-15, atol=1e-323)


def test_decay_keeps_eleven_digits_and_its_exact_ends():
    x = -np.concatenate([np.linspace(0, 707, 20_000), UNIT, SMALL])
    np.testing.assert_allclose(core.evaluate("decay", x), np.exp(x), rtol=5e-12)
    assert core.evaluate("decay", [0, -746, -1e300, -np.inf]).tolist() == [1, 0, 0, 0]


def test_normal_cdf_keeps_its_digits_in_the_tail():
    x = np.linspace(-37, 9, 300)
    with mpmath.workdps(40):
        expected = np.array([float(mpmath.ncdf(v)) for v in x])
    assert np.all(np.abs(core.evaluate("normal_cdf", x) / expected - 1) < 1e-15 + 1e-16 * x**2)
    np.testing.assert_array_equal(core.evaluate("normal_cdf", [-np.inf, np.inf, np.nan]), [0, 1, np.nan])


@pytest.mark.parametrize("name", ["normal_quantile", "normal_quantiles"])
def test_normal_quantile(name):
    p = np.concatenate([SMALL, UNIT, 1 - UNIT**8, np.linspace(0, 1, 1001)])
    np.testing.assert_allclose(core.evaluate(name, p), special.ndtri(p), rtol=3e-15)


def test_philox_gives_its_published_vector():
    expected = [((word >> 12) + 0.5) / 2**52 for word in (0x6627E8D5E169C58D, 0xBC57AC4C9B00DBD8)]
    assert core.uniforms(0, 0, 0, 1, 2).ravel().tolist() == expected


def plain_philox(seed, counter):
    low = 2**32 - 1
    a, b, c, d = counter
    k0, k1 = seed & low, seed >> 32
    for _ in range(10):
        left, right = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = (right >> 32) ^ b ^ k0, right & low, (left >> 32) ^ d ^ k1, left & low
        k0, k1 = (k0 + 0x9E3779B9) & low, (k1 + 0xBB67AE85) & low
    return [((word >> 12) + 0.5) / 2**52 for word in (a << 32 | b, c << 32 | d)]


def test_a_number_depends_only_on_seed_stream_row_and_draw():
    seed, first = 0xFEDCBA9876543210, 2**32 - 5
    expected = [
        [u for pair in range(2) for u in plain_philox(seed, (row % 2**32, row >> 32, 7, pair))]
        for row in range(first, first + 301)
    ]
    np.testing.assert_array_equal(core.uniforms(seed, 7, first, 301, 4).T, expected)


def test_uniforms_are_uniform():
    assert stats.kstest(core.uniforms(1, 0, 0, 50_000, 2).ravel(), "uniform").pvalue > 0.01
