"""Fits of several parameters: the bivariate families, and nests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from deplife import ConvergenceError, DeplifeWarning, InputError, copulas as c, distributions as d
from tests.support import assert_pickles_by_stable_names, third_party_data

PAIRS = [c.AliMikhailHaq(0.6), c.BB1(0.5, 1.5).flip(0), c.BB7(1.5, 0.8), c.Tawn(2.5, 0.4, 0.9).survival()]
NEST = c.Nested(c.Clayton(0.5), [c.Clayton(2), None, c.Nested(c.Clayton(1), [None, c.Clayton(3)])]).flip(2)


@pytest.mark.parametrize("n", [400, 6000])
@pytest.mark.parametrize("copula", PAIRS, ids=repr)
def test_no_general_optimiser_finds_a_higher_peak(copula, n, instruction_set):
    u = c.pseudo_obs(copula.sample(n, rng=1))
    fit = c.fit(copula, u)
    form, truth = fit._form, [c.names.describe(copula)[name] for name in fit.parameters]
    best = optimize.minimize(lambda x: -form.build(x).logpdf(u).sum(), truth, bounds=form.ranges, tol=1e-13)
    assert fit.loglik == pytest.approx(fit.copula.logpdf(u).sum(), abs=1e-9)
    assert fit.loglik > -best.fun - 1e-6
    assert not (np.abs(fit.to_frame().estimate - truth) > 3.5 * fit.to_frame().std_error).any()


def test_select_keeps_its_default_list_and_all_adds_the_rest():
    u = c.pseudo_obs(PAIRS[3].sample(2000, rng=1))
    assert {fit.copula.name for fit in c.select(u).fits} <= set(c.NAMES)
    selection = c.select(u, families="all")
    assert selection.best.name == "survival Tawn"
    assert {"amh", "bb1", "bb7"} < {fit.copula.name for fit in selection.fits}


def test_limits():
    u = c.pseudo_obs(c.Tawn(80, 0.3, 0.3).sample(500, rng=1))
    with pytest.warns(DeplifeWarning, match="theta is at its limit of 20.*spike"):
        assert c.fit(c.Tawn, u).copula.theta == 20
    with pytest.warns(DeplifeWarning, match="cannot show dependence as strong"):
        c.fit("amh", c.Frank(-9).sample(500, rng=1))
    quiet = c.fit("bb1", c.Clayton(2).flip(0).sample(500, rng=1))
    assert quiet.parameters == {"theta": 1e-6, "delta": 1}
    assert np.isnan(list(quiet.std_errors.values())).all()
    assert "delta is at its limit of 1" in quiet.summary()
    with pytest.raises(ConvergenceError, match="perfect"):
        c.fit("bb7", u[:, [0, 0]])
    with pytest.raises(InputError, match="one measure cannot give the parameters of BB1"):
        c.fit("bb1", u, method="tau")
    with pytest.raises(InputError, match="joins two coordinates, but the data has 3"):
        c.fit("tawn", u[:, [0, 1, 0]])


@pytest.mark.parametrize("copula", PAIRS, ids=repr)
def test_gof_accepts_the_family_and_rejects_another(copula):
    assert c.gof(copula, copula.sample(300, rng=2), replicates=99, rng=1).p_value > 0.05
    wrong = c.Frank(12) if copula.name != "bb1" else c.Frank(-12)
    assert (
        c.bootstrap(
            c.estimate(c.Form.of(copula, 2), c.pseudo_obs(wrong.sample(800, rng=2)), "ml"), "Sn", 49, 1, None
        ).p_value
        < 0.05
    )


def test_uranium_nest():
    u = c.pseudo_obs(pd.read_csv(third_party_data("uranium.csv"))[["Co", "Sc", "Ti"]])
    fit = c.fit(c.Nested(c.Gumbel(1), [c.Gumbel(1), None]), u)
    assert (fit.copula.root.theta, fit.copula.children[0].theta) == pytest.approx(
        (1.50842, 1.99221), abs=5e-6
    )
    assert fit.loglik == pytest.approx(345.5323, abs=5e-5)


def test_a_nest_stands_for_its_shape_and_reflection():
    fit = c.fit(NEST, c.pseudo_obs(NEST.sample(1500, rng=1)))
    assert (fit.name, fit.copula.axes, fit.notes) == ("nested Clayton, flip 2", (2,), ())
    assert list(fit.parameters) == ["theta", "theta[0]", "theta[2]", "theta[2][1]"]
    assert (np.abs(fit.to_frame().estimate - [0.5, 2, 1, 3]) < 3 * fit.to_frame().std_error).all()
    assert_pickles_by_stable_names(fit)


@pytest.mark.parametrize("family", [c.Gumbel, c.Clayton, c.Frank])
def test_no_child_falls_below_its_parent(family):
    u = c.Nested(family.from_tau(0.3), [None, family.from_tau(0.6)]).sample(500, rng=1)
    with pytest.warns(DeplifeWarning, match=r"theta\[0\] is no larger than its parent"):
        fit = c.fit(c.Nested(family(1), [family(1), None]), u)
    flat = c.fit(family, u)
    assert_allclose(list(fit.parameters.values()), flat.copula.theta, rtol=1e-5)
    assert_allclose(list(fit.std_errors.values()), [flat.std_errors["theta"], np.nan], rtol=0.05)


def test_a_nests_standard_errors_match_the_spread_of_the_estimates():
    nest = c.Nested(c.Gumbel(1.4), [c.Gumbel(2.2), None])
    fits = [c.fit(nest, c.pseudo_obs(nest.sample(400, rng=seed))) for seed in range(120)]
    spread = np.std([list(fit.parameters.values()) for fit in fits], axis=0)
    assert_allclose(np.mean([list(fit.std_errors.values()) for fit in fits[:5]], axis=0), spread, rtol=0.17)


@pytest.mark.parametrize("copula", [c.BB1(0.5, 1.5), c.Nested(c.Frank(2), [c.Frank(6), None])], ids=repr)
def test_a_joint_fit_with_known_margins_is_the_plain_fit(copula):
    u = copula.sample(1500, rng=1)
    joint, plain = c.fit_joint(copula, u, d.Uniform(0, 1)), c.fit(copula, u, known_margins=True)
    assert_allclose(joint.to_frame().estimate, plain.to_frame().estimate, rtol=1e-4)
    assert_allclose(joint.to_frame().std_error, plain.to_frame().std_error, rtol=0.1)
