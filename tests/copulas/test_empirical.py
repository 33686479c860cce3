import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from deplife import InputError, copulas

tied_tables = st.builds(
    lambda seed, n, dim, levels: np.random.default_rng(seed).integers(levels, size=(n, dim)).astype(float),
    st.integers(0, 1000),
    st.integers(40, 300),
    st.integers(2, 4),
    st.sampled_from([3, 20, 10**9]),
)


@pytest.mark.parametrize(
    ("ties", "ranks"),
    [("average", [3.5, 1, 3.5, 2]), ("min", [3, 1, 3, 2]), ("max", [4, 1, 4, 2]), ("first", [3, 1, 4, 2])],
)
def test_pseudo_observations_are_ranks_over_n_plus_one(ties, ranks):
    assert copulas.pseudo_obs([7, -np.inf, 7, 2], ties=ties) * 5 == pytest.approx(ranks)


def test_random_ties_are_seeded_and_independent_between_columns():
    u = copulas.pseudo_obs(np.zeros((2000, 2)), ties="random", rng=1)
    assert np.array_equal(u, copulas.pseudo_obs(np.zeros((2000, 2)), ties="random", rng=1))
    assert np.sort(u[:, 1]) * 2001 == pytest.approx(np.arange(1, 2001))
    assert abs(copulas.sample_tau(u)) < 0.05


@pytest.mark.parametrize("table", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_any_kind_of_table_is_ranked(table):
    u = copulas.pseudo_obs(table({"a": [3, 1, 2], "b": [0.1, 0.2, 0.3]}))
    assert (4 * u).tolist() == [[3, 1], [1, 2], [2, 3]]


@given(tied_tables)
def test_sample_measures_agree_with_scipy(x):
    def first_pair(value):
        return value if x.shape[1] == 2 else value[1, 0]

    a, b = x[:, 0], x[:, 1]
    assert first_pair(copulas.sample_tau(x)) == pytest.approx(stats.kendalltau(a, b)[0], abs=1e-13)
    assert first_pair(copulas.sample_rho(x)) == pytest.approx(stats.spearmanr(a, b)[0], abs=1e-13)
    assert first_pair(copulas.sample_correlation(x * 1e200)) == pytest.approx(
        stats.pearsonr(a, b)[0], abs=1e-13
    )


@given(tied_tables, st.sampled_from([1, 200]))
def test_empirical_copula_counts_the_points_below(x, count):
    empirical = copulas.EmpiricalCopula(x)
    corners = np.array([[0.0], [1.0]]).repeat(x.shape[1], axis=1)
    points = np.vstack([empirical.u[:count], corners, np.random.default_rng(1).random((count, x.shape[1]))])
    assert np.array_equal(empirical.cdf(points), (empirical.u <= points[:, None]).all(axis=2).mean(axis=1))


def test_empirical_copula_of_a_sample_longer_than_a_batch():
    empirical = pickle.loads(
        pickle.dumps(copulas.EmpiricalCopula(np.random.default_rng(2).random((2500, 3))))
    )
    points = empirical.u[::25]
    assert np.array_equal(empirical.cdf(points), (empirical.u <= points[:, None]).all(axis=2).mean(axis=1))
    assert empirical.cdf([1, 1, 1]) == 1.0
    assert empirical.cdf(np.empty((0, 3))).shape == (0,)


def test_tail_concentration_of_data_follows_its_copula_to_the_tail_coefficients():
    copula, levels = copulas.Gumbel(2.0), [0.05, 0.3, 0.5, 0.7, 0.95]
    from_data = copulas.tail_concentration(copula.sample(50_000, rng=1), levels)
    assert from_data == pytest.approx(copulas.tail_concentration(copula, levels), abs=0.02)
    assert copulas.tail_concentration(copula, 0.1) == pytest.approx(0.1 ** (np.sqrt(2) - 1))
    assert copulas.tail_concentration(copula, 1 - 1e-9) == pytest.approx(2 - np.sqrt(2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: copulas.pseudo_obs([[1, 2], [np.nan, 3]]), r"x\[1, 0\] is nan"),
        (lambda: copulas.pseudo_obs([]), "shape"),
        (lambda: copulas.pseudo_obs([1, 2], ties="mean"), "ties is 'mean'"),
        (lambda: copulas.pseudo_obs({"a": [1, 2], "b": [1]}), "one length"),
        (lambda: copulas.sample_tau([[1, 2], [1, 3]]), r"x\[:, 0\] is constant"),
        (lambda: copulas.sample_rho([1, 2, 3]), "shape"),
        (lambda: copulas.EmpiricalCopula([[1, 2], [2, 3]]).cdf([0.5, 2]), r"u\[1\] is 2"),
        (lambda: copulas.tail_concentration(copulas.Frank(1), 1.0), "levels"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_column_of_text_is_named():
    with pytest.raises(InputError, match=r"x\['region'\]"):
        copulas.pseudo_obs(pd.DataFrame({"loss": [1, 2], "region": ["north", "south"]}))


@pytest.mark.parametrize("ties", ["average", "min", "max", "first"])
@pytest.mark.parametrize("n", [1, 2, 500])
def test_ranks_are_scipys(ties, n):
    x = np.random.default_rng(n).choice([-np.inf, -0.0, 0.0, *range(1, 90), np.inf], n)
    expected = stats.rankdata(x, "ordinal" if ties == "first" else ties) / (n + 1)
    np.testing.assert_array_equal(copulas.pseudo_obs(x, ties=ties), expected)
