from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy import nan
from numpy.testing import assert_allclose

from deplife import DeplifeWarning, InputError
from deplife.reserving import Selection, Tail, Triangle, chain_ladder, read_selection, write_selection
from tests.reserving.ladders import plain
from tests.reserving.support import published, turkish
from tests.support import assert_pickles_by_stable_names


@pytest.mark.parametrize(
    ("choices", "expected"),
    [
        ({"last": 4}, (59_220.63, 19_859.00)),
        ({"last": 5}, (61_792.21, 22_290.07)),
        ({"drop": [(1982, 0)]}, (51_014.77, 19_333.76)),
        ({"high": 1, "low": 1}, (52_449.76, 16_489.34)),
        ({"average": "simple"}, (93_643.03, 92_549.22)),
        ({"average": "regression"}, (43_771.95, 15_741.20)),
        ({"factors": {0: 3.5, 8: 1.01}}, (55_360.09, 27_150.70)),
    ],
)
def test_raa(choices, expected):
    result = chain_ladder(published("raa"), selection=Selection(**choices))
    assert (result.reserve, result.std_error) == pytest.approx(expected, abs=0.005)


@given(
    st.integers(6, 9),
    st.integers(0, 2),
    st.sampled_from([("simple", 0), ("volume", 1), ("regression", 2)]),
    st.sampled_from([None, 4, 5]),
    st.integers(0, 1),
    st.integers(0, 999),
)
def test_against_the_plain_version(periods, more, average, last, extremes, seed):
    triangle = plain.random_triangle(periods + more, periods, seed)
    ultimates, left = plain.ladder(triangle.values, average[1], last, extremes)
    chosen = Selection(average=average[0], last=last, high=extremes, low=extremes)
    result = chain_ladder(triangle, selection=chosen)
    assert_allclose(result.ultimates, ultimates)
    assert_allclose([result.std_error**2, result.one_year_error**2], [left[0], left[0] - left[1]])
    assert_allclose(result.run_off_errors**2, -np.diff(left), atol=1e-10 * left[0])


def test_links_from_zero():
    triangle = Triangle([[0, 10, 11], [10, 30, 36], [10, 20, 21], [20, 30], [5]], cumulative=True)
    assert chain_ladder(triangle, selection=Selection(high=1)).factors[0] == pytest.approx(80 / 40)
    simple = chain_ladder(triangle, selection=Selection(average="simple"))
    assert simple.factors[0] == pytest.approx(6.5 / 3)
    assert simple.notes == ("links from an amount of zero have no weight, in origins: 1",)


def test_a_typed_factor_mends_a_step_that_has_none():
    triangle = Triangle([[0, 5, 6, 7], [0, 4, 6], [0, 3], [3]], cumulative=True)
    assert chain_ladder(triangle, selection=Selection(factors={0: 2})).ultimates[-1] == pytest.approx(
        3 * 2 * 12 / 9 * 7 / 6
    )
    paid = turkish()["liability"]
    typed = Selection(factors={5: 1.02})
    also_dropped = Selection(factors={5: 1.02}, drop=[(2012, 5)])
    assert (
        chain_ladder(paid, selection=also_dropped).std_error == chain_ladder(paid, selection=typed).std_error
    )


@pytest.mark.parametrize("label", [2016, "2016", 2016.0, "AY2016", "2016-12-31", np.int64(2016)])
def test_an_origin_in_any_spelling(label):
    result = chain_ladder(turkish()["liability"], selection=Selection(drop=[(label, 1)]))
    assert np.isnan(result.residuals[:, 1]).tolist() == [False] * 4 + [True] * 3


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"drop": [(1999, 0)]}, r"drops \(1999, 0\), which names no link: the origins run from 2012 to 2018"),
        ({"drop": [(2018, 0)]}, "names no link: that origin is not known at both development 0 and 1"),
        ({"drop": [(2012, 6)]}, "names no link: the triangle's steps run from 0 to 5"),
        ({"drop": [(2012, 5)]}, "leaves no link at step 5"),
        ({"drop": (2012, 0)}, "expected pairs"),
        ({"drop": [(2012, -1)]}, "step dropped for 2012 is -1"),
        ({"factors": {6: 1.1}}, "step 6.*beyond is the tail"),
        ({"factors": {0: nan}}, "factor of step 0 is nan"),
        ({"factors": [1.1]}, "factors by step"),
        ({"last": 0}, "last is 0"),
        ({"average": "volumne"}, "did you mean 'volume'"),
    ],
)
def test_bad_selections(choices, message):
    with pytest.raises(InputError, match=message):
        chain_ladder(turkish()["liability"], selection=Selection(**choices))


def test_each_line_has_its_own():
    own, other = Selection(last=3, tail=1.1), Selection(average="simple")
    stack = chain_ladder(turkish(), selection={"liability": own, "*": other})
    alone = [
        chain_ladder(t, selection=s).reserve for t, s in zip(turkish().values(), (own, other), strict=True)
    ]
    assert stack.reserve.tolist() == alone
    with pytest.raises(InputError, match="did you mean 'liability'"):
        chain_ladder(turkish(), selection={"liabilty": own, "own_damage": other})
    with pytest.warns(DeplifeWarning, match="not used.*home"):
        chain_ladder(turkish(), selection={"liability": own, "home": other})
    with pytest.raises(InputError, match="^liability: the selection drops"):
        chain_ladder(turkish(), selection=Selection(drop=[(1, 0)]))
    with pytest.raises(InputError, match="tail is 1.2, but the selection has 1.1"):
        chain_ladder(turkish(), selection=own, tail=1.2)


def test_a_file_serves_again_a_period_later(tmp_path):
    path, now = tmp_path / "chosen.toml", turkish()["liability"]
    chosen = Selection(last=4, drop=[(2015, 0)], factors={4: 1.05}, tail=Tail("exponential", sigma=3.5))
    for kept in (Selection(), {"a b": chosen, "*": Selection(tail=Tail(1.1)), "c": Selection()}, chosen):
        write_selection(kept, path)
        assert read_selection(path) == kept
    for triangle in (now.drop_diagonals(1), now):
        result = chain_ladder(triangle, selection=path)
        assert result.reserve == chain_ladder(triangle, selection=chosen).reserve
        assert np.isnan(result.residuals[3, 0])
    assert assert_pickles_by_stable_names(result).selection == chosen
    assert_pickles_by_stable_names(chain_ladder(turkish(), selection=chosen))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lats = 5", "s.toml: unknown key lats; did you mean 'last'"),
        ("[lines.motor]\nhigh = -1", "s.toml, lines.motor: high is -1"),
        ("[motor]\nlast = 5", "unknown key motor"),
        ("lines = 3", r"such as \[lines.motor\]"),
        ("factors = { first = 2 }", "a step in factors is 'first'"),
        ("tail = { periods = 5 }", "tail is None"),
    ],
)
def test_bad_files(tmp_path, text, message):
    Path(tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_selection(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"tail": 0.05}, "tail is 0.05.*give 1.05"),
        ({"tail": 105}, "for 105%, give 1.05"),
        ({"factors": {1: 0.02}}, "step 1 is 0.02.*give 1.02"),
    ],
)
def test_a_rate_in_place_of_a_factor(choices, message):
    with pytest.warns(DeplifeWarning, match=message):
        chain_ladder(turkish(), selection=Selection(**choices))


def test_a_selection_has_a_variance_and_a_period():
    paid = turkish()["liability"]
    chosen = Selection(variance="log-linear", development_period="year")
    assert (
        chain_ladder(paid, selection=chosen).std_error == chain_ladder(paid, variance="log-linear").std_error
    )
    for kept, asked in (("mack", "log-linear"), ("log-linear", "mack")):
        with pytest.raises(InputError, match=f"variance is {asked}, but the selection has {kept}"):
            chain_ladder(paid, selection=Selection(variance=kept), variance=asked)
    with pytest.raises(InputError, match="steps of a quarter, but the triangle develops by year"):
        chain_ladder(paid, selection=Selection(development_period="quarter"))
