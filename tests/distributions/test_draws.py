import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings, strategies as st

from deplife import DeplifeWarning, InputError, copulas, distributions as d, risk
from tests.support import assert_pickles_by_stable_names

A, B = np.random.default_rng(1).gamma([[2], [5]], size=(2, 4000))
DRAWS = d.Draws({"motor": A, "home": B})


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(0, 3)), min_size=40), st.floats(0.03, 0.75))
def test_measures_match_their_definitions_with_ties(rows, level):
    a, b = np.array(rows, dtype=float).T
    draws, ordered = d.Draws({"a": a, "b": b}), np.sort(a + b)
    weights = np.diff(np.clip(np.arange(len(a) + 1) / len(a), level, 1)) / (1 - level)
    assert draws.value_at_risk(level) == d.Discrete(a + b).ppf(level)
    assert draws.tvar(level) == pytest.approx(weights @ ordered, abs=1e-9)
    assert draws.diversification(level) >= -1e-9
    for measure in ("value_at_risk", "tvar"):
        whole = getattr(draws, measure)(level)
        assert sum(draws.allocation(level, measure=measure).values()) == pytest.approx(whole, abs=1e-9)


def test_the_quantile_of_normals_is_allocated_by_covariance():
    z = np.random.default_rng(2).normal(size=(2, 400_000))
    shares = d.Draws({"a": 3 * z[0], "b": 4 * z[1]}).allocation(0.99, measure="var")
    assert shares == pytest.approx({"a": 2.3263 * 9 / 5, "b": 2.3263 * 16 / 5}, rel=0.05)


def test_tables_arrays_and_parts():
    columns = {"motor": A, "home": B}
    assert d.Draws(pd.DataFrame(columns)) == d.Draws(pa.table(columns)) == DRAWS[["motor", "home"]] == DRAWS
    assert np.array_equal(DRAWS["home"].total, B)
    assert (DRAWS.mean(), DRAWS.std()) == ((A + B).mean(), (A + B).std())
    assert d.Draws(A).tvar(0.9) == DRAWS["motor"].tvar(0.9)
    assert d.Draws({"both": DRAWS})["both"].total.tolist() == (A + B).tolist()
    assert DRAWS.to_frame().loc["total", "tvar"] == DRAWS.tvar(0.995)
    assert assert_pickles_by_stable_names(DRAWS) == DRAWS
    assert "<table>" in DRAWS._repr_html_()
    assert not DRAWS.total.flags.writeable
    assert A.flags.writeable


@pytest.mark.parametrize(
    ("losses", "message"),
    [
        ({}, "one or more"),
        ({"a": [1], "b": [1, 2]}, "'b'.* 2 draws"),
        ({"a": [1, np.nan]}, r"'a'\]\[1\] is nan"),
    ],
)
def test_bad_draws_are_refused(losses, message):
    with pytest.raises(InputError, match=message):
        d.Draws(losses)


def test_a_thin_tail_warns_wherever_it_is_measured():
    few = d.Draws(A[:100])
    for measure in (few.value_at_risk, few.tvar, few.to_frame, few.allocation, d.as_distribution(few).tvar):
        with pytest.warns(DeplifeWarning, match="fewer than 10 of the 100"):
            measure(0.9999)
    assert "at 90%" in few.summary()
    with pytest.raises(KeyError, match="did you mean 'motor'"):
        DRAWS["moter"]


def test_an_infinite_mean_is_carried_along():
    draws = d.Draws({"motor": A, "home": B}, infinite_mean=["home"])
    assert draws.mean() == draws.std() == draws.tvar(0.9) == d.Draws({"all": draws}).mean() == math.inf
    assert draws["motor"].mean() == A.mean()
    assert draws.diversification(0.9, measure="var") == DRAWS.diversification(0.9, measure="value_at_risk")
    assert risk.combine([draws, A], copulas.Gumbel(2), draws=1000, rng=1).tvar(0.9) == math.inf
    with pytest.raises(InputError, match="'home' has an infinite mean"):
        draws.allocation(0.9)


def test_treaties_and_combine_take_draws_and_results_that_hold_them():
    assert risk.StopLoss(8).ceded(DRAWS).mean() == pytest.approx(np.maximum(A + B - 8, 0).mean())
    joined = risk.combine({"all": DRAWS, "more": d.Gamma(1, 1)}, copulas.Frank(2), draws=5000, rng=1)
    assert np.isin(joined.draws["all"].total, A + B).all()
    assert d.as_distribution(joined).tvar(0.99) == pytest.approx(joined.tvar(0.99))
    assert assert_pickles_by_stable_names(joined).tvar(0.99) == joined.tvar(0.99)


def test_scaling_keeps_the_parts_and_their_missing_moments():
    x = np.arange(1000.0)
    draws = d.Draws({"a": x, "b": x % 7})
    assert np.float64(0.5) * draws == draws * 0.5 == draws / 2 == d.Draws({"a": x / 2, "b": x % 7 / 2})
    assert (-1 * draws).mean() == -draws.mean()
    heavy = d.Draws({"a": x}, infinite_mean="a")
    assert (2 * heavy).tvar(0.9) == np.inf
    for scale in (
        lambda: -1 * heavy,
        lambda: draws / 0,
        lambda: draws / 1e-320,
        lambda: draws * np.nan,
        lambda: draws * 1e308,
    ):
        with pytest.raises(InputError, match=r"the (factor|divisor) is"):
            scale()
