import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy import nan
from numpy.testing import assert_allclose

from deplife import DeplifeWarning, InputError
from deplife.reserving import Selection, Triangle, bornhuetter_ferguson, chain_ladder
from tests.reserving.support import cas_squares, meyers, published, turkish


def ladder(rows, **options):
    return chain_ladder(Triangle(rows, cumulative=True), **options)


def test_turkish_reserves():
    liability = [0, 180_027_292, 470_030_444, 992_344_559, 1_589_783_299, 2_708_263_603, 5_433_718_123]
    own_damage = [0, 4_759_305, 10_614_818, 22_576_576, 40_725_669, 86_687_093, 1_560_752_517]
    stack = chain_ladder(turkish())
    assert_allclose([result.reserves for result in stack.values()], [liability, own_damage], rtol=0, atol=5)
    assert "5,433,718,122" in pickle.loads(pickle.dumps(stack))["liability"].summary()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("raa", (52_135.23, 26_909.01, 25_181.95)),
        ("genins", (18_680_855.61, 2_447_094.86, 1_778_967.66)),
        ("mw2008", (2_237_826.11, 108_401.39, 81_080.55)),
    ],
)
def test_published_errors(name, expected):
    result = chain_ladder(published(name))
    assert (result.reserve, result.std_error, result.one_year_error) == pytest.approx(expected, abs=0.005)


def test_meyers_mack_figures():
    table = meyers()
    floored = {
        name: Triangle(np.maximum(cas_squares()[name].values, 1), cumulative=True).upper()
        for name in table.index
    }
    stack = chain_ladder(floored)
    assert_allclose([stack[name].ultimate for name in stack], table["Mack.Estimate"], atol=0.51)
    assert_allclose(stack.std_error, table["Mack.SE"], atol=0.51)


def test_every_cas_triangle_has_figures_or_a_reason():
    frame = chain_ladder({name: square.upper() for name, square in cas_squares().items()}).to_frame()
    finite = np.isfinite(frame[["reserve", "std_error", "one_year_error"]]).all(axis=1)
    assert (finite == (frame["reason"] == "")).all()
    assert finite.sum() > 700


def test_a_zero_first_cell_counts_in_the_factor():
    result = ladder([[0, 100, 120], [50, 100], [60]])
    assert_allclose(result.factors, [4.0, 1.2])
    with pytest.warns(DeplifeWarning, match="errors are unknown"):
        assert np.isnan(result.std_error)


@pytest.mark.parametrize("variance", ["mack", "log-linear"])
def test_late_factors_of_one_give_no_nan(variance):
    result = ladder([[10, 21, 21, 21, 21], [12, 20, 20, 20], [9, 19, 19], [11, 20], [10]], variance=variance)
    assert_allclose(result.sigmas[1:], 0)
    assert_allclose(result.std_error, result.sigmas[0] * np.sqrt(10 + 100 / 42))
    assert result.one_year_error == pytest.approx(result.std_error)


def test_origins_of_the_same_age_have_the_error_of_their_sum():
    old = [[100, 160, 180, 185], [110, 170, 200, 204], [90, 150, 165, 171], [105, 158, 181]]
    apart, merged = ladder([*old, [40], [60]]), ladder([*old, [100]])
    assert_allclose([apart.std_error, apart.one_year_error], [merged.std_error, merged.one_year_error])
    assert apart.std_error > np.hypot.reduce(apart.std_errors)


def test_a_period_that_no_origin_reports_is_spanned():
    rows = np.array([[10, 15, 18, 20], [12, 17, 22, 23], [11, 18, 20, nan], [9, nan, nan, nan]])
    gapped = rows * [1, nan, 1, 1]
    assert ladder(gapped).reserve == pytest.approx(ladder(rows).reserve)
    assert "at development: 1" in ladder(gapped).notes[0]


def test_a_hole_drops_only_its_own_pairs():
    result = ladder([[10, nan, 30, 33], [10, 20, 25], [20, 30], [10]])
    assert_allclose(result.factors, [50 / 30, 25 / 20, 1.1])


def test_a_missing_increment_is_filled_from_the_pattern():
    increments = np.outer([1, 2, 3, 4, 5], [50.0, 30, 15, 5])
    increments[2, 1] = nan
    result = chain_ladder(Triangle(increments, cumulative=False, absent="gap").upper())
    assert_allclose(result.ultimates, [100, 200, 300, 400, 500])


def test_an_empty_origin_is_left_out_with_a_note():
    result = ladder([[10, 20, 22], [12, 22, 25], [nan], [10]])
    assert result.reserves[2] == 0
    assert result.notes == ("origins with no data are left out: 3",)


def test_an_infinite_factor_is_an_error_alone_and_a_reason_in_a_stack():
    bad = Triangle([[0, 5, 6], [0, 4], [3]], cumulative=True)
    with pytest.raises(InputError, match="development 0 sum to zero"):
        chain_ladder(bad)
    stack = chain_ladder({"bad": bad, **turkish()})
    assert list(stack.reasons) == ["bad"]
    assert np.isnan(stack.reserve).tolist() == [True, False, False]


def test_log_linear_variance():
    result = chain_ladder(turkish()["liability"], variance="log-linear")
    assert np.log(result.sigmas[-1]) == pytest.approx(
        np.polyval(np.polyfit(range(5), np.log(result.sigmas[:5]), 1), 5)
    )


def test_tails():
    plain, tailed = (chain_ladder(turkish()["liability"], tail=tail) for tail in (1, 1.05))
    assert_allclose(tailed.ultimates, 1.05 * plain.ultimates)
    assert tailed.std_error > 1.05 * plain.std_error
    factors = 1 + 0.5 ** np.arange(60)
    pattern = np.cumprod([1, *factors[:4]])
    assert ladder([pattern, pattern], tail="exponential").tail == pytest.approx(factors[4:].prod())
    with pytest.raises(InputError, match="do not die away"):
        ladder([[1, 1.1, 1.5, 3]], tail="exponential")


@given(st.integers(4, 8), st.integers(0, 999), st.floats(1e-3, 1e9))
def test_figures_scale_with_the_currency(size, seed, unit):
    cells = np.random.default_rng(seed).integers(-3, 20, (size + 2, size)) + np.eye(1, size) * 30
    one, other = (chain_ladder(Triangle(cells * k, cumulative=False).upper()).to_frame() for k in (1, unit))
    assert_allclose(other / unit, one, rtol=1e-6, atol=1e-6)
    assert (one["one_year_error"] <= one["std_error"] * (1 + 1e-9)).all()


def test_bornhuetter_ferguson():
    triangle = Triangle([[50, 80, 100], [60, 96], [40]], cumulative=True, premium=[100, 200, 300])
    assert_allclose(bornhuetter_ferguson(triangle, 0.7).reserves, [0, 140 * 0.2, 210 * 0.5])
    assert_allclose(bornhuetter_ferguson(triangle, "cape-cod").loss_ratios, 236 / (100 + 160 + 150))
    own_ratios = chain_ladder(triangle).ultimates / triangle.premium
    assert bornhuetter_ferguson(triangle, own_ratios).reserve == pytest.approx(chain_ladder(triangle).reserve)
    with pytest.raises(InputError, match="such as 0.65"):
        bornhuetter_ferguson(triangle, 65)
    with pytest.raises(InputError, match="premiums"):
        bornhuetter_ferguson(Triangle([[1]], cumulative=True), 0.7)


@pytest.mark.parametrize(
    ("options", "reserve"),
    [
        ({}, 12_499_134_597),
        ({"iterations": 2}, 11_860_209_462),
        ({"decay": 0.75, "trend": 0.05}, 12_582_948_157),
    ],
)
def test_cape_cod(options, reserve):
    found = bornhuetter_ferguson(turkish()["liability"], "cape-cod", **options)
    assert found.reserve == pytest.approx(reserve, abs=0.5)


def test_no_memory_and_many_iterations_both_give_the_chain_ladder():
    paid, choices = turkish()["liability"], {"selection": Selection(last=3), "tail": 1.05}
    expected = chain_ladder(paid, **choices).reserves
    assert_allclose(bornhuetter_ferguson(paid, "cape-cod", decay=0, trend=0.1, **choices).reserves, expected)
    assert_allclose(bornhuetter_ferguson(paid, 0.5, iterations=200, **choices).reserves, expected)
    with pytest.raises(InputError, match='need loss_ratio="cape-cod"'):
        bornhuetter_ferguson(paid, 0.5, trend=0.1)
    with pytest.raises(InputError, match="trend is 5"):
        bornhuetter_ferguson(paid, "cape-cod", trend=5)
