import pickle

import mpmath as mp
import numpy as np
import pytest

from deplife import DeplifeWarning, InputError, copulas, life
from tests.life.plain import survival_from_birth
from tests.life.support import HUNGARY, MALE, published_tables

# A new law adds a row here, and its formula to plain.py.
LAWS = [
    MALE,
    life.Makeham(0.00022, 2.7e-6, 1.124),
    life.Weibull.from_mode(72.74, 9.895),
    HUNGARY[0],
    life.LifeTable(HUNGARY[1].ages, qx=HUNGARY[1].qx, fractional="constant_force"),
]
ULTIMATE = life.LifeTable(range(62, 67), qx=[0.1, 0.2, 0.3, 0.4, 1])
SELECT = life.SelectTable([60, 61, 62], [[0.01, 0.02], [0.03, 0.04], [0.05, np.nan]], ULTIMATE)


@pytest.mark.parametrize("law", [*LAWS, *(law.shifted(2.5) for law in LAWS)], ids=repr)
@pytest.mark.parametrize("age", [0, 0.2, 47.75, 96.1])
def test_survival_and_hazard_follow_the_definition(law, age, instruction_set):
    times = [0, 1e-6, 0.3, 17, 41.2]
    with mp.workdps(50):
        start, step = mp.mpf(age), mp.mpf(10) ** -25
        now = survival_from_birth(law, start)
        expected = [float(survival_from_birth(law, start + t) / now) for t in times]
        hazard = float((1 - survival_from_birth(law, start + step) / now) / step)
    np.testing.assert_allclose(law.survival(age, times), expected, rtol=1e-11)
    assert law.hazard(age) == pytest.approx(hazard, rel=1e-10, abs=1e-20)
    assert law.survival(age, np.inf) == 0


@pytest.mark.parametrize("law", LAWS[:3], ids=repr)
def test_scaling_a_formula_scales_its_hazard(law):
    assert law.shifted(-3).scaled(0.8).hazard([30, 80]) == pytest.approx(
        0.8 * law.hazard([27, 77]), rel=1e-12
    )


def test_scaling_a_table_scales_q_and_keeps_its_end():
    assert ULTIMATE.scaled(0.5).qx.tolist() == [0.05, 0.1, 0.15, 0.2, 1]
    assert ULTIMATE.scaled(4).survival(62, [2, 3]) == pytest.approx([0.6 * 0.2, 0])


@pytest.mark.parametrize("law", [*LAWS, SELECT], ids=repr)
def test_laws_are_values(law):
    assert pickle.loads(pickle.dumps(law)) == law != law.scaled(1.1)
    with pytest.raises(AttributeError):
        law.shift = 1


def test_the_last_year_of_a_table_counts():
    assert ULTIMATE.annuity(65, interest=0) == pytest.approx(1.6)
    assert ULTIMATE.annuity(66, interest=0, frequency=2) == pytest.approx(0.75)
    assert ULTIMATE.insurance(62, interest=0) == pytest.approx(1)


def test_closing_a_table_warns_only_when_it_matters():
    male, _ = published_tables("trha_2011_ages_50_90.csv")
    assert (male.closed, male.ages[-1], male.qx[-1]) == (True, 90, 1)
    assert life.LifeTable([60, 61], qx=[0.1, 0.2]).qx.tolist() == [0.1, 0.2, 1]
    assert not life.LifeTable([60, 61, 62], lx=[10, 5, 0]).closed
    male.annuity(60, interest=0.03, term=30, timing="arrears")
    with pytest.warns(DeplifeWarning, match="at age 90") as caught:
        male.annuity([50] * 100 + [60], interest=0.03, term=[10] * 100 + [35])
    assert caught[0].filename == __file__


def test_years_since_selection_count():
    assert SELECT.survival(60, [1, 2, 3]) == pytest.approx(np.cumprod([0.99, 0.98, 0.9]))
    assert SELECT.survival([60, 61, 62, 63], 1, duration=[2, 1, 0, 0]) == pytest.approx(
        [0.9, 0.96, 0.95, 0.8]
    )
    assert SELECT.survival(62, 2) == pytest.approx(0.95 * 0.8)
    couple = life.CopulaModel(SELECT, SELECT, copulas.Independence())
    assert couple.annuity(60, 61, interest=0, status="joint", term=3, duration=1) == pytest.approx(
        1 + 0.98 * 0.96
    )


def test_improvement_follows_each_life_along_the_calendar():
    by_age = life.ImprovementScale([62, 63], [0.1, -0.1])
    table = ULTIMATE.improved(by_age, base_year=2020, valuation_year=2022)
    assert table.survival(62, [1, 2, 3]) == pytest.approx(
        np.cumprod([1 - 0.1 * 0.9**2, 1 - 0.2 * 1.1**3, 1 - 0.3 * 1.1**4])
    )
    assert table.survival(62, 1, duration=1) == pytest.approx(1 - 0.2 * 1.1**2)
    by_year = life.ImprovementScale([60], [[0.5, 0.1, 0.2]], years=[2020, 2021, 2022])
    table = SELECT.improved(by_year, base_year=2020, valuation_year=2021)
    assert table.survival(60, [1, 2, 3]) == pytest.approx(
        np.cumprod([1 - 0.01 * 0.9, 1 - 0.02 * 0.72, 1 - 0.1 * 0.576])
    )


def test_rising_survivors_are_refused_with_their_ages():
    with pytest.raises(InputError, match=r"at age 61 to 95 at age 62.*at age 63 to 85 at age 64"):
        life.LifeTable(range(60, 65), lx=[100, 90, 95, 80, 85])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: life.Gompertz(85, 0), "dispersion is 0"),
        (lambda: life.Makeham(0, 1e-5, 0.9), "c is 0.9"),
        (lambda: life.Weibull("80", 8), "scale is '80'"),
        (lambda: life.LifeTable([60, 61], qx=[0.1, 1.2]), "1.2 at age 61"),
        (lambda: life.LifeTable([60, 62], qx=[0.1, 1]), r"ages\[1\] is 62"),
        (lambda: life.LifeTable([60, 61]), "qx or lx"),
        (lambda: life.LifeTable([], qx=[]), "at least one"),
        (lambda: ULTIMATE.annuity(67, interest=0), "at least 62 and under 67"),
        (lambda: ULTIMATE.survival([63, 61.9], 1), "policy 1 has x=61.9"),
        (lambda: MALE.shifted(-5).hazard(3), "at least 5"),
        (lambda: MALE.scaled(0), "factor is 0"),
        (lambda: life.YieldCurve([1, 1], [0.01, 0.02]), r"maturities\[1\]"),
        (lambda: life.YieldCurve([1], [3]), "0.03 for 3%"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_curve_is_log_linear_and_carries_its_last_forward_rate_on():
    near, far = 1.02**-1, 1.04**-5
    expected = [near**0.5, (near * far) ** 0.5, far * (far / near)]
    assert life.YieldCurve([1, 5], [0.02, 0.04]).discount([0.5, 3, 9]) == pytest.approx(expected, rel=1e-14)
