"""What every family must satisfy, under every reflection. A new family needs one row in PAIRS."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import deplife
from deplife import copulas
from deplife._base.runtime import core
from deplife.copulas import names
from deplife.copulas._families.names import FAMILIES

PAIRS = [
    copulas.Independence(),
    copulas.Clayton(2.5),
    copulas.Clayton(-0.3),
    copulas.Gumbel(1.8),
    copulas.Gumbel(1.005),
    copulas.Frank(4),
    copulas.Frank(-9),
    copulas.Joe(2.2),
    copulas.Joe(1.05),
    copulas.Gaussian(0.6),
    copulas.StudentT(0.4, 3),
    copulas.StudentT(-0.7, 1.7),
    copulas.AliMikhailHaq(0.8),
    copulas.AliMikhailHaq(-0.6),
    copulas.BB1(0.5, 1.5),
    copulas.BB7(1.5, 0.8),
    copulas.Tawn(2.5, 0.4, 0.9),
    copulas.Tawn(1.6, 1, 0.3),
]
BOUNDS = [copulas.Comonotonic(), copulas.Countermonotonic()]


def reflections(bases):
    flipped = [base.flip(axes) for base in bases for axes in ([], [0], [1], [0, 1])]
    return pytest.mark.parametrize("copula", flipped, ids=repr)


smooth, every = reflections(PAIRS), reflections(PAIRS + BOUNDS)
INSIDE = np.random.default_rng(0).uniform(0.12, 0.88, (61, 2))
LEVELS = np.array([0, 5e-324, 1e-300, 1e-20, 1e-5, 0.2, 0.5, 0.9, 1 - 1e-9, 1 - 2**-53, 1])
GRID = np.stack(np.meshgrid(LEVELS, LEVELS, indexing="ij"), axis=-1)


def derivative(function, step=1e-4):
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (12 * step)


def test_every_registered_family_has_a_row():
    assert {type(copula) for copula in PAIRS + BOUNDS} == set(FAMILIES.values())


@every
def test_the_edges_are_exact(copula, instruction_set):
    cdf = copula.cdf(GRID)
    assert_array_equal([cdf[0], cdf[:, 0]], 0)
    assert_array_equal([cdf[-1], cdf[:, -1]], [LEVELS, LEVELS])


@every
def test_every_rectangle_has_mass(copula):
    masses = np.diff(np.diff(copula.cdf(GRID), axis=0), axis=1)
    assert masses.min() > -1e-14


@smooth
def test_nothing_is_nan_on_the_edges(copula, instruction_set):
    assert (copula.logpdf(GRID) < np.inf).all()
    for values in copula.rosenblatt(GRID), copula.inverse_rosenblatt(GRID):
        assert ((values >= 0) & (values <= 1)).all()
        assert_array_equal(values[:, [0, -1], 1], [[0, 1]] * len(LEVELS))


@every
def test_a_reflection_is_inclusion_and_exclusion(copula):
    u, v = INSIDE.T
    assert_allclose(copula.flip(0).cdf(INSIDE), v - copula.cdf(np.c_[1 - u, v]), atol=2e-14)
    assert copula.survival().survival() == copula


@smooth
def test_the_conditionals_and_density_are_derivatives(copula, instruction_set):
    u, v = INSIDE.T
    by_u = derivative(lambda h: copula.cdf(np.c_[u + h, v]))
    by_v = derivative(lambda h: copula.cdf(np.c_[u, v + h]))
    by_both = derivative(lambda h: copula.conditional_cdf(v + h, u))
    assert_allclose(copula.conditional_cdf(v, u), by_u, atol=1e-9)
    assert_allclose(copula.conditional_cdf(u, v, given_axis=1), by_v, atol=1e-9)
    assert_allclose(copula.pdf(INSIDE), by_both, atol=1e-9)
    assert_allclose(np.log(copula.pdf(INSIDE)), copula.logpdf(INSIDE), atol=1e-14)


@smooth
@pytest.mark.parametrize("axis", [0, 1])
def test_the_conditional_quantile_inverts_the_conditional(copula, axis, instruction_set):
    level, at = INSIDE.T
    value = copula.conditional_ppf(level, at, given_axis=axis)
    assert_allclose(copula.conditional_cdf(value, at, given_axis=axis), level, rtol=1e-12)
    assert_allclose(copula.rosenblatt(copula.inverse_rosenblatt(INSIDE)), INSIDE, rtol=1e-12)


@smooth
@pytest.mark.parametrize("term", ["cdf", "given_u", "given_v", "density"])
def test_likelihood_terms_have_exact_slopes(copula, term):
    keys = names.describe(copula)
    first = next((key for key in ("theta", "corr") if key in keys), None)

    def value(du=0.0, dv=0.0, dtheta=0.0):
        moved = names.build(keys | {first: keys[first] + dtheta}) if first else copula
        u, v = (points + np.array([du, dv])).T
        if term == "density":
            return moved.logpdf(np.c_[u, v])
        if term == "cdf":
            return np.log(moved.cdf(np.c_[u, v]))
        given_u = term == "given_u"
        return np.log(moved.conditional_cdf(v, u) if given_u else moved.conditional_cdf(u, v, given_axis=1))

    points = np.r_[INSIDE, [[0.3, 0.3], [0.5, 0.5], [0.25, 0.75]]]  # ties take branches of their own
    slopes = [derivative(lambda h, name=name: value(**{name: h})) for name in ("du", "dv", "dtheta")]
    terms = core.copulas.log_terms(copula._bivariate(), term, points)
    assert_allclose(terms[:, 0], value(), atol=1e-12)
    assert_allclose(terms[:, 1:], np.transpose(slopes), rtol=1e-7, atol=1e-7)


@every
def test_samples_follow_the_copula(copula):
    n = 20_000
    sample = copula.sample(n, rng=7)
    assert sample.shape == (n, 2)
    assert ((sample > 0) & (sample < 1)).all()
    assert stats.kendalltau(*sample.T).statistic == pytest.approx(copula.tau, abs=0.018)
    assert stats.pearsonr(*sample.T).statistic == pytest.approx(copula.rho, abs=0.025)
    corners = np.array([(a, b) for a in (0.02, 0.3, 0.7, 0.98, 1) for b in (0.02, 0.3, 0.7, 0.98, 1)])
    expected = copula.cdf(corners)
    counted = (sample <= corners[:, None]).all(axis=-1).mean(axis=1)
    assert (np.abs(counted - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / n) + 1 / n).all()


@pytest.mark.parametrize("copula", PAIRS + BOUNDS, ids=repr)
def test_a_seed_gives_one_sample(copula, instruction_set):
    deplife.set_threads(1)
    alone = copula.sample(40_000, rng=3)
    deplife.set_threads(3)
    assert_array_equal(copula.sample(40_000, rng=3), alone)
    assert_array_equal(copula.sample(1_001, rng=3), alone[:1_001])
    assert not np.array_equal(copula.sample(10, rng=4), alone[:10])
    core.set_instruction_set(core.instruction_sets()[0])
    assert_allclose(copula.sample(1_001, rng=3), alone[:1_001], rtol=1e-11)


@smooth
def test_tau_and_rho_are_their_integrals(copula):
    nodes, weights = np.polynomial.legendre.leggauss(120)
    angles = np.pi * (nodes + 1) / 4  # crowds the nodes towards the corners, where copulas are least smooth
    u, v = np.meshgrid(np.sin(angles) ** 2, np.sin(angles) ** 2)
    weights = weights * np.pi / 2 * np.sin(2 * angles)
    slopes = copula.conditional_cdf(v, u) * copula.conditional_cdf(u, v, given_axis=1)
    assert copula.tau == pytest.approx(1 - weights @ slopes @ weights, abs=1e-6)
    assert copula.rho == pytest.approx(3 * weights @ copula.cdf(np.stack([u, v], -1)) @ weights - 3, abs=1e-7)


@pytest.mark.parametrize("copula", [c for c in PAIRS + BOUNDS if hasattr(c, "from_tau")], ids=repr)
def test_tau_and_rho_can_be_inverted(copula):
    extra = {"df": copula.df} if isinstance(copula, copulas.StudentT) else {}
    assert type(copula).from_tau(copula.tau, **extra)._theta == pytest.approx(copula._theta, rel=1e-13)
    assert type(copula).from_rho(copula.rho, **extra)._theta == pytest.approx(copula._theta, rel=1e-12)


@reflections([copula for copula in PAIRS if copula._bounds])
def test_a_reflection_knows_its_own_tau(copula):
    taus = copula.tau * np.array([0.0, 0.5, 1.0])
    found = [copula._with_theta(theta).tau for theta in copula._theta_from_tau(taus)]
    assert_allclose(found, taus, atol=1e-15)


@every
def test_tail_dependence_is_the_limit_along_the_diagonal(copula):
    t = 1e-150
    limits = copula.cdf([t, t]) / t, copula.survival().cdf([t, t]) / t
    assert_allclose(copula.tail_dependence, limits, atol=1e-12)


@every
def test_copulas_are_values(copula):
    assert pickle.loads(pickle.dumps(copula)) == copula == copy.deepcopy(copula)
    assert hash(eval(repr(copula), vars(copulas))) == hash(copula)
    assert copula != copulas.Frank(1.25)
    with pytest.raises(dataclasses.FrozenInstanceError):
        copula.dim = 3


@given(
    st.sampled_from(["clayton", "gumbel", "frank", "joe", "gaussian", "t"]),
    st.floats(0, 0.9999),
    st.sets(st.integers(0, 1)),
    st.lists(st.tuples(st.floats(0, 1), st.floats(0, 1)), min_size=1, max_size=9),
)
def test_positive_dependence_lies_between_independence_and_the_upper_bound(name, tau, axes, points):
    copula = FAMILIES[name].from_tau(tau, **({"df": 2.5} if name == "t" else {})).flip(axes)
    u, v = np.transpose(points)
    cdf = copula.cdf(points)
    assert ((cdf >= np.maximum(u + v - 1, 0) - 2e-16) & (cdf <= np.minimum(u, v))).all()
    if name != "t":  # which is not positively quadrant dependent
        lift = (cdf - u * v) * (-1 if len(axes) == 1 else 1)
        assert (lift >= -1e-11 * cdf - 1e-11 * u * v - 1e-300).all()
