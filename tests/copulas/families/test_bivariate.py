"""Ali–Mikhail–Haq, BB1, BB7 and Tawn, beyond the contract that every family meets."""

import csv
import functools

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from deplife import InputError, copulas as c, life
from deplife.copulas import FAMILIES
from tests.copulas.families import exact
from tests.copulas.families.test_accuracy import assert_logs, assert_relative, pairs_of
from tests.support import REFERENCE

HARD = [
    c.AliMikhailHaq(-1),
    c.AliMikhailHaq(1 - 1e-9),
    c.BB1(1e-6, 1 + 1e-9),
    c.BB1(0.5, 1),
    c.BB1(3, 2.5),
    c.BB7(1 + 1e-9, 1e-6),
    c.BB7(1, 2),
    c.BB7(2.5, 12),
    c.Tawn(1 + 1e-9, 1, 0.5),
    c.Tawn(30, 0.05, 1),
    c.Tawn(3, 1, 1),
]
POINTS = pairs_of([1e-290, 1e-120, 1e-12, 0.3, 0.71, 1 - 2**-53])


def test_reference_values(instruction_set):
    with (REFERENCE / "family_values.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    assert len(rows) == 122
    for family, *parameters, flip, u, v, logpdf, cdf, given_u, given_v in rows:
        copula = FAMILIES[family](*map(float, filter(None, parameters)))
        copula, u, v = copula.flip({"none": [], "0": 0, "1": 1, "both": [0, 1]}[flip]), float(u), float(v)
        assert_logs(copula.logpdf([u, v]), float(logpdf))
        assert_relative(copula.cdf([u, v]), float(cdf))
        assert_relative(copula.conditional_cdf(v, u), float(given_u))
        assert_relative(copula.conditional_cdf(u, v, given_axis=1), float(given_v))


@functools.cache
def truth(base, flips):
    values = tuple(getattr(base, name) for name in base._parameters)
    with mp.workdps(800 if base.name == "bb7" else 400):
        terms = [exact.pair_terms(base.name, values if values[1:] else values[0], flips, *p) for p in POINTS]
        return np.array([[*row[:3], mp.log(row[3])] for row in terms], dtype=float).T


@pytest.mark.parametrize("flips", [(), (0,), (0, 1)], ids=str)
@pytest.mark.parametrize("base", HARD, ids=repr)
def test_tails_keep_their_digits(base, flips, instruction_set):
    copula, (u, v) = base.flip(flips), POINTS.T
    cdf, by_u, by_v, logpdf = truth(base, flips)
    assert_relative(copula.cdf(POINTS), cdf)
    assert_relative(copula.conditional_cdf(v, u), by_u)
    assert_relative(copula.conditional_cdf(u, v, given_axis=1), by_v)
    assert_logs(copula.logpdf(POINTS), logpdf)


@pytest.mark.parametrize("flips", [(), (1,), (0, 1)], ids=str)
@pytest.mark.parametrize("base", [*HARD, c.BB7(6, 20), c.Tawn(40, 0.95, 0.05)], ids=repr)
def test_conditional_quantiles_keep_their_digits(base, flips, instruction_set):
    copula = base.flip(flips)
    level, given = np.meshgrid([1e-200, 1e-15, 0.03, 0.3, 0.9], [1e-200, 1e-9, 0.4, 1 - 1e-9])
    for axis in (0, 1):
        value = copula.conditional_ppf(level, given, given_axis=axis)
        below = np.where(value < 1e-300, 0, value * (1 - 1e-11))
        above = np.clip(value * (1 + 1e-11), 1e-290, 1)
        assert (copula.conditional_cdf(below, given, given_axis=axis) <= level * (1 + 1e-13)).all()
        assert (copula.conditional_cdf(above, given, given_axis=axis) >= level * (1 - 1e-13)).all()


@pytest.mark.parametrize(
    "copula",
    [
        *(family(a, b) for family in (c.BB1, c.BB7) for a in (1, 1e10) for b in (1, 1e10)),
        c.BB1(1e-300, 2),
        c.BB7(2, 1e-300),
        c.Tawn(1e10, 1, 1),
        c.Tawn(1e10, 0.3, 0.8),
        c.Tawn(2, 1e-300, 1),
        c.Tawn(2, 0, 0.5),
        c.AliMikhailHaq(1 - 2**-53),
    ],
    ids=repr,
)
def test_extreme_parameters_stay_in_range(copula, instruction_set):
    sample = copula.sample(5_000, rng=1)
    assert np.corrcoef(sample.T)[0, 1] == pytest.approx(copula.rho, abs=0.05)
    assert c.sample_tau(sample) == pytest.approx(copula.tau, abs=0.03)
    points = pairs_of([0, 1e-300, 1e-9, 0.3, 0.5, 0.7, 1 - 1e-9, 1])
    for each in copula, copula.flip(0), copula.survival():
        assert (each.logpdf(points) < np.inf).all()
        for values in each.cdf(points), each.rosenblatt(points), each.inverse_rosenblatt(points):
            assert ((values >= 0) & (values <= 1)).all()


def test_taus():
    found = [x.tau for x in (c.AliMikhailHaq(0.5), c.BB1(0.5, 1.5), c.BB7(1.5, 0.8), c.Tawn(2.5, 0.4, 0.9))]
    assert_allclose(found, [0.128765, 7 / 15, 0.397318, 0.285385], atol=5e-7)
    assert c.AliMikhailHaq(-1).tau == pytest.approx((5 - 8 * np.log(2)) / 3, rel=1e-14)
    assert c.Tawn(1e9, 0.3, 0.8).tau == pytest.approx(0.24 / (1.1 - 0.24), rel=1e-8)  # Marshall and Olkin's


@pytest.mark.parametrize(
    ("copula", "simpler"),
    [
        (c.BB1(2, 1), c.Clayton(2)),
        (c.BB1(1e-14, 3), c.Gumbel(3)),
        (c.BB7(1, 40), c.Clayton(40)),
        (c.BB7(7, 1e-14), c.Joe(7)),
        (c.Tawn(25, 1, 1), c.Gumbel(25)),
        (c.Tawn(4, 0, 1), c.Independence()),
    ],
    ids=repr,
)
def test_limits_are_the_simpler_families(copula, simpler):
    assert_allclose([copula.tau, copula.rho], [simpler.tau, simpler.rho], atol=1e-11)
    assert_allclose(copula.tail_dependence, simpler.tail_dependence, atol=1e-13)


@pytest.mark.parametrize(
    "copula", [c.AliMikhailHaq(0.7), c.BB1(0.5, 1.5), c.BB7(1.5, 0.8), c.Tawn(2.5, 0.4, 0.9)], ids=repr
)
def test_two_life_valuation_is_the_sum_over_the_copula(copula):
    laws, ages, years = [life.Gompertz(84, 10), life.Gompertz(89, 9)], [70, 63], np.arange(70)
    alive = np.column_stack([law.survival(0, age + years) for law, age in zip(laws, ages, strict=True)])
    both = copula.survival().cdf(alive)
    value = life.CopulaModel(*laws, copula).annuity(*ages, interest=0.03, status="joint")
    assert value == pytest.approx(1.03**-years @ both / both[0], rel=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: c.AliMikhailHaq(1), "theta is 1; .* below 1"),
        (lambda: c.AliMikhailHaq.from_tau(0.34), "from -0.1817 to, but not including, 0.3333"),
        (lambda: c.BB1(0, 2), "BB1's theta is 0"),
        (lambda: c.BB7(2, 0), "BB7's delta is 0"),
        (lambda: c.Tawn(2, 0.5, 1.1), "Tawn's psi2 is 1.1"),
        (lambda: c.names.build({"family": "bb1", "tau": 0.3}), "takes no tau; it takes theta and delta"),
        (lambda: c.names.build({"family": "amh", "tau": 0.2}, 3), "joins only two"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(InputError, match=message):
        make()
