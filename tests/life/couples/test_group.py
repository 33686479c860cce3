import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, stats

from deplife import InputError, copulas, datasets, life
from tests.support import assert_pickles_by_stable_names

MEN, WOMEN = life.Gompertz(85.82, 9.98), life.Gompertz(89.40, 8.12)
THREE, AGES = [MEN, WOMEN, MEN], [70, 65, 60]
FRANK = life.GroupModel(THREE, copulas.Frank(3.367, dim=3))
TABLE = life.LifeTable(range(40, 111), qx=[*(1 - MEN.survival(np.arange(40, 110), 1)), 1])
SELECT = life.SelectTable(range(40, 100), TABLE.qx[:60, None] * [0.5, 0.8], TABLE).shifted(1.5)
IMPROVING = TABLE.improved(
    life.ImprovementScale([60], [0.02]), base_year=2000, valuation_year=2025, year_fraction=0.3
)


@pytest.mark.parametrize(
    ("copula", "anchor", "values"),
    [
        (FRANK.copula, "birth", [11.176324, 15.661020, 18.870692]),
        (FRANK.copula, "issue", [10.771163, 14.774348, 18.155377]),
        (copulas.Independence(3), "birth", [9.586666, 15.018913, 19.095309]),
    ],
)
def test_reference_values(copula, anchor, values):
    found = life.GroupModel(THREE, copula, anchor).annuity(AGES, interest=0.03, status=["joint", 2, "last"])
    assert found == pytest.approx(values, abs=1e-6)


@pytest.mark.parametrize("anchor", ["birth", "issue"])
@pytest.mark.parametrize(
    ("laws", "copula"),
    [
        ((MEN.shifted(2), life.Weibull(88, 10)), copulas.Gumbel(1.7)),
        ((SELECT, IMPROVING), copulas.Clayton(1.2).flip(0)),
    ],
)
@pytest.mark.parametrize(
    ("product", "terms"),
    [
        ("annuity", {"interest": 0.03}),
        ("annuity", {"interest": -0.01, "frequency": 4, "deferral": 2.3, "term": 10.1, "escalation": 0.02}),
        ("annuity", {"interest": {1: 0.02, 5.5: 0.04}, "timing": "arrears", "frequency": 2, "term": 7.7}),
        ("annuity", {"interest": 0.03, "timing": "continuous", "deferral": 0.4, "escalation": 0.03}),
        ("insurance", {"interest": 0.03}),
        ("insurance", {"interest": 0.03, "deferral": 1.5, "term": 10.2, "endowment": True}),
        (
            "insurance",
            {"interest": {1: 0.02, 5.5: 0.04}, "timing": "at_death", "term": 60, "endowment": True},
        ),
    ],
)
def test_the_general_method_agrees_with_a_couple(laws, copula, anchor, product, terms):
    group, ages = life.GroupModel(laws, copula, anchor), np.array([[70.3, 64.9], [55, 81]])
    couple = getattr(life.CopulaModel(*laws, copula, anchor), product)
    wanted = couple(*ages.T, status=[["joint"], ["last"]], **terms)
    np.testing.assert_array_equal(getattr(group, product)(ages, status=[[2], [1]], **terms), wanted)
    own = {"term": None, "deferral": 0, "timing": "advance" if product == "annuity" else "end_of_year"}
    own |= ({"frequency": 1} if product == "annuity" else {}) | terms
    found = group._by_contract(ages, np.array([[2], [1]]), own.pop("interest"), own)
    np.testing.assert_allclose(found, wanted, rtol=1e-8)
    assert group.survival(ages, [3, 11]) == pytest.approx(couple.__self__.survival(*ages.T, 3, 11), rel=1e-10)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.floats(30, 95), min_size=3, max_size=6), st.floats(0.2, 8), st.booleans())
def test_the_statuses_add_up_to_the_single_lives(ages, theta, reflected):
    copula, size = copulas.Clayton(theta, dim=len(ages)).flip([0, 2] if reflected else []), len(ages)
    group = life.GroupModel([WOMEN] * size, copula, "issue")
    values = group.annuity(ages, interest=0.04, status=range(1, size + 1))
    assert values.sum() == pytest.approx(WOMEN.annuity(ages, interest=0.04).sum(), rel=1e-10)
    assert (np.diff(values) < 1e-10).all()
    assert group.insurance(ages, interest=0.04, status=2) == pytest.approx(1 - values[1] * 0.04 / 1.04)


def test_blocks_and_vines():
    pair, ages = copulas.Tawn(2.5, 0.9, 0.4), [82, 60, 78]
    years = np.arange(70)
    joint = life.CopulaModel(MEN, WOMEN, pair).survival(82, 60, years, years) * MEN.survival(78, years)
    blocks = life.GroupModel(THREE, copulas.Blocks([pair, None]))
    assert blocks.annuity(ages, interest=0.03, status="joint") == pytest.approx(
        joint @ 1.03**-years, rel=1e-10
    )

    vine = life.GroupModel(THREE, copulas.fit_vine(copulas.Clayton(2, dim=3).sample(300, rng=1)).copula)
    paid = 1.03 ** -np.median(vine.sample(ages, 50_000, rng=1), axis=1)
    value = vine.insurance(ages, interest=0.03, status=2, timing="at_death")
    assert value == pytest.approx(paid.mean(), abs=4 * stats.sem(paid))


def test_ten_lives():
    group = life.GroupModel([MEN] * 10, copulas.Independence(10))
    years = np.arange(25)
    wanted = stats.binom.sf(6, 10, MEN.survival(75, years)) @ 1.03**-years
    assert group.annuity([75] * 10, interest=0.03, status=7, term=25) == pytest.approx(wanted, rel=1e-11)


@pytest.mark.parametrize("ages", [AGES, [95, 97, 92]])
def test_a_gaussian_group_against_quadrature_over_its_common_factor(ages):
    years, factor = np.arange(70), np.linspace(-8, 8, 801)
    limits = stats.norm.ppf([law.survival(0, age + years) for law, age in zip(THREE, ages, strict=True)])
    alive = stats.norm.cdf((limits[..., None] - 0.5**0.5 * factor) / 0.5**0.5)
    chances = [alive.prod(axis=0), alive[:, :1].prod(axis=0) - (alive[:, :1] - alive).prod(axis=0)]
    chances = integrate.trapezoid(chances * stats.norm.pdf(factor))
    group = life.GroupModel(THREE, copulas.Gaussian(0.5, dim=3))
    found = group.annuity(ages, interest=0.03, status=["joint", "last"])
    assert found == pytest.approx(chances / chances[0, 0] @ 1.03**-years, rel=1e-4)
    assert "quasi-Monte Carlo" in group.summary()


@pytest.mark.parametrize("copula", [copulas.Gumbel(2, dim=3).flip(1), copulas.StudentT(0.5, 3, dim=3)])
def test_samples_agree_with_values(copula):
    group, ages = life.GroupModel([MEN, SELECT, WOMEN], copula), [85, 70.5, 88]
    lifetimes = group.sample(ages, 30_000, rng=1)
    paid = 1.03 ** -np.median(lifetimes, axis=1)
    value = group.insurance(ages, interest=0.03, status=2, timing="at_death")
    assert paid.mean() == pytest.approx(value, abs=4 * stats.sem(paid))
    assert (lifetimes > [2, 9, 4]).all(axis=1).mean() == pytest.approx(
        group.survival(ages, [2, 9, 4]), abs=0.012
    )


def test_shapes_and_pickles():
    assert FRANK.sample([AGES] * 4, 5, rng=1).shape == (5, 4, 3)
    assert (
        FRANK.sample(AGES, rng=2).tolist()
        == assert_pickles_by_stable_names(FRANK).sample(AGES, rng=2).tolist()
    )
    values = FRANK.annuity([AGES, AGES], interest=[[0.03], [0.0]], status=2, term=[0, np.nan])
    assert values[0] == pytest.approx([0, 15.661020])
    assert FRANK.annuity(np.empty((0, 3)), interest=0.03, status=2).shape == (0,)
    assert FRANK.insurance(AGES, interest=0.03, status=2, term=0, endowment=True) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: life.GroupModel([MEN] * 11, copulas.Independence(11)), "has 11 entries"),
        (lambda: life.GroupModel(THREE, copulas.Frank(3)), "a copula of 3 dimensions"),
        (lambda: life.GroupModel(THREE, FRANK.copula, "valuation"), "anchor"),
        (lambda: FRANK.survival([70, 65], 1), "expected 3 ages"),
        (lambda: FRANK.survival(AGES, [1, 2]), "do not broadcast"),
        (lambda: FRANK.annuity([70, np.nan, 60], interest=0.03, status=1), r"ages\[1\] is nan"),
        (lambda: FRANK.annuity(AGES, interest=0.03, status=4), "from 1 to 3"),
        (lambda: FRANK.annuity(AGES, interest=0.03, status=2, term=-1), "term is -1"),
        (lambda: FRANK.annuity([118] * 3, interest=0.03, status=2), "too unlikely"),
        (lambda: life.GroupModel([TABLE] * 3, FRANK.copula).sample([30, 50, 50]), "at least 40"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("ages", "tau", "value"),
    [
        ((65, 65), 0.203, 13.983009),
        ((60, 70), 0.198, 14.514204),
        ((70, 55), 0.113, 15.117782),
        ((80, 80), 0.203, 7.933129),
        ((80, 80), 0.138, 7.847650),
        ((80, 80), 0, 7.501288),
    ],
)
@pytest.mark.filterwarnings("ignore:a last year with q = 1")
def test_nanassis_model_is_anchored_at_birth(ages, tau, value):
    tables = [life.read_table(datasets.path("hungary_2009.csv"), column=sex) for sex in ("male", "female")]
    birth, issue = (life.CopulaModel(*tables, copulas.Gumbel.from_tau(tau), at) for at in ("birth", "issue"))
    assert birth.annuity(*ages, interest=0.029, status=(1, 1, 0.6)) == pytest.approx(value, abs=1e-6)
    if tau == 0.138:
        assert issue.annuity(*ages, interest=0.029, status=(1, 1, 0.6)) == pytest.approx(7.348837, abs=1e-6)


@pytest.mark.parametrize(("age", "printed"), [(50, 18.1867), (65, 9.9631), (80, 2.2963)])
def test_how_nanassis_table_5_2_came_about(age, printed):
    """Unconditional, with the women's table for the man, and Weibull laws inside the copula."""
    women = life.read_table(datasets.path("hungary_2009.csv"), column="female")
    laws = life.Weibull.from_mode(72.74, 9.895), life.Weibull.from_mode(74.72, 10.193)
    ages = np.arange(age, 130)
    dead = np.column_stack([1 - law.survival(0, ages) for law in laws])
    paid = 0.4 * women.survival(0, ages) + 0.6 * (1 - copulas.Gumbel.from_tau(0.138).cdf(dead))
    assert paid @ 1.029 ** -(ages - age) == pytest.approx(printed, abs=1.5e-4)
