import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import deplife
from deplife import InputError, copulas as c
from tests.copulas.vines import plain
from tests.copulas.vines.plain import EXAMPLE

CORR = np.array([[1, 0.6, 0.3, -0.2], [0.6, 1, 0.4, 0.1], [0.3, 0.4, 1, 0.5], [-0.2, 0.1, 0.5, 1]])
F = c.Frank(1)


def test_reference_values(instruction_set):
    points = [[0.3, 0.6, 0.5, 0.2], [0.9, 0.95, 0.99, 0.02], [1e-12, 1e-12, 1e-12, 0.5]]
    assert EXAMPLE.order == (0, 1, 2, 3)
    assert_allclose(EXAMPLE.logpdf(points), [0.3379263823, 5.3074141270, 25.8857638611], rtol=0, atol=1e-10)
    expected = [
        [0.78574197, 0.63631650, 0.09595715],
        [0.87977362, 0.99313203, 0.72787086],
        [0.19842535, 6.9522445e-12, 0.01404375],
    ]
    assert_allclose(EXAMPLE.rosenblatt(points)[:, 1:], expected, rtol=5e-8)


@settings(max_examples=25)
@given(st.integers(2, 7), st.integers(1, 6), st.integers(0, 1000))
def test_any_vine_follows_the_definition(dim, trees, seed):
    edges = plain.random_edges(dim, min(trees, dim - 1), seed)
    vine, levels = c.Vine(edges), np.random.default_rng(seed).uniform(0.02, 0.98, (19, dim))
    u = vine.inverse_rosenblatt(levels)
    assert_allclose(vine.rosenblatt(u), levels, rtol=1e-9)
    assert_allclose(vine.logpdf(u), plain.logpdf(edges, u), atol=1e-9)
    assert_allclose(
        vine.flip([0, dim - 1]).logpdf(np.c_[1 - u[:, :1], u[:, 1:-1], 1 - u[:, -1:]]),
        vine.logpdf(u),
        atol=1e-9,
    )
    if trees >= dim - 1:
        for k, variable in enumerate(vine.order):
            assert_allclose(
                plain.conditional(edges, u, variable, vine.order[:k]), levels[:, variable], rtol=1e-9
            )
    renamed = {variable: k for k, variable in enumerate(vine.order)}
    assert c.Vine((renamed[a], renamed[b], map(renamed.get, g), x) for a, b, g, x in edges).order == tuple(
        range(dim)
    )


@pytest.mark.parametrize("whole", [c.Gaussian(CORR), c.StudentT(CORR, 3)], ids=["gaussian", "t"])
def test_an_elliptical_copula_is_a_vine(whole, instruction_set):
    vine = plain.as_vine(CORR, getattr(whole, "df", None))
    far = [[1e-30, 1e-20, 1 - 1e-12, 0.5], [1 - 1e-15, 1e-9, 0.3, 1e-40]]  # conditionals round to 1 here
    u = np.r_[whole.sample(50, rng=1), far]
    assert_allclose(vine.logpdf(u), whole.logpdf(u), rtol=1e-9, atol=1e-10)


def test_approximate_measures_are_as_accurate_as_stated():
    whole, vine = c.StudentT(CORR, 3), plain.as_vine(CORR, 3)
    u = np.random.default_rng(1).uniform(0.2, 1, (5, 4))
    assert_allclose(vine.cdf(u), whole.cdf(u), atol=1e-4)
    assert_allclose(vine.tau, whole.tau, atol=1e-3)
    assert_allclose(vine.rho, whole.rho, atol=1e-4)
    assert_allclose(vine.tail_dependence, whole.tail_dependence, atol=3e-3)
    assert_array_equal(vine.cdf([[1, 1, 0.3, 1], [0.5, 0, 0.5, 0.5], [1, 1, 1, 1]]), [0.3, 0, 1])


def test_the_cdf_keeps_its_relative_accuracy_in_the_tail():
    pair, inner = c.Clayton(2), c.Clayton(2 / 3)
    vine = c.Vine([(0, 1, (), pair), (1, 2, (), pair), (0, 2, (1,), inner)])
    u = [[1e-9, 1e-9, 1e-9], [0.5, 0.3, 1e-30], [2e-100, 1e-100, 0.4]]
    assert_allclose(vine.cdf(u), c.Clayton(2, 3).cdf(u), rtol=1e-3)


def test_samples_follow_the_vine_on_any_number_of_threads():
    deplife.set_threads(1)
    sample = EXAMPLE.sample(30_000, rng=1)
    deplife.set_threads(3)
    assert_array_equal(EXAMPLE.sample(20_001, rng=1), sample[:20_001])
    assert_allclose(c.sample_tau(sample), EXAMPLE.tau, atol=0.012)
    assert_allclose(np.corrcoef(EXAMPLE.rosenblatt(sample).T), np.eye(4), atol=0.02)


def test_nothing_is_nan_on_the_edges(instruction_set):
    u = np.random.default_rng(1).choice([0, 1e-300, 0.5, 1 - 2**-53, 1], (300, 6))
    vine = c.Vine(plain.random_edges(6, 5, 1))
    assert (vine.logpdf(u) < np.inf).all()
    for values in vine.rosenblatt(u), vine.inverse_rosenblatt(u), vine.cdf(u[:8]):
        assert ((values >= 0) & (values <= 1)).all()


def test_truncation_and_values():
    u = EXAMPLE.sample(9, rng=1)
    assert_allclose(EXAMPLE.truncated(1).logpdf(u), plain.logpdf(EXAMPLE.edges[:3], u))
    assert_array_equal(EXAMPLE.truncated(0).logpdf(u), 0)
    assert EXAMPLE.truncated(9) == EXAMPLE == pickle.loads(pickle.dumps(EXAMPLE)) != EXAMPLE.truncated(2)
    assert hash(eval(repr(EXAMPLE), vars(c))) == hash(EXAMPLE)


def test_a_vine_of_two_is_its_pair():
    vine, pair = c.Vine([(1, 0, (), c.Tawn(3, 0.2, 0.9).flip(0))]), c.Tawn(3, 0.9, 0.2).flip(1)
    assert vine == c.Vine([(0, 1, (), pair)])
    assert (vine.cdf([0.3, 0.6]), vine.tau) == pytest.approx((pair.cdf([0.3, 0.6]), pair.tau), rel=1e-13)
    assert vine.conditional_cdf(0.3, 0.6) == pair.conditional_cdf(0.3, 0.6)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([], "edges is empty"),
        ([(0, 1, F)], r"edges\[0\] is .*expected \(first, second, given, copula\)"),
        ([(0, 0, (), F)], "names a variable twice"),
        ([(0, 1.5, (), F)], r"a variable of edges\[0\] is 1.5"),
        ([(0, 200, (), F)], "a vine has at most 200"),
        ([(0, 1, (), c.Frank(1, 3))], "in two dimensions"),
        ([(0, 1, (), c.Comonotonic())], "with a density"),
        ([(1, 2, (), F)], r"tree 1 has 1 of its 2 edges; add one such as \(0, 1\).*count from 0"),
        ([(0, 1, (), F), (1, 2, (), F), (0, 2, (), F)], r"edges\[2\], \(0, 2\), .* cycle in tree 1"),
        ([(0, 1, (), F), (1, 2, (), F), (0, 1, (2,), F)], r"edges\[2\], \(0, 1 \| 2\), needs F\(0 \| 2\)"),
        ([*EXAMPLE.edges[:3], EXAMPLE.edges[5]], r"\(0, 3 \| 1, 2\), needs .* no edge of tree 2"),
        (EXAMPLE.edges[:4], r"tree 2 has 1 of its 2 edges; add one such as \(1, 3 \| 2\)"),
    ],
)
def test_edges_that_make_no_vine(edges, message):
    with pytest.raises(InputError, match=message):
        c.Vine(edges)


def test_a_notebook_shows_the_edges():
    page = EXAMPLE._repr_html_()
    assert "4 variables, with 6 edges in 3 trees" in page
    assert "<td>0, 2 | 1</td><td>2</td><td>survival BB7</td><td>theta 1.5, delta 0.8</td><td>0.397" in page
