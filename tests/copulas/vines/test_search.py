import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import deplife
from deplife import ConvergenceError, InputError, copulas as c
from tests.copulas.vines.plain import EXAMPLE
from tests.support import assert_pickles_by_stable_names, third_party_data

CHAIN = c.Vine([(0, 1, (), c.Gumbel(2)), (1, 2, (), c.Clayton(1.5)), (0, 2, (1,), c.Frank(2))])


def trees(vine):
    return {(frozenset(edge[:2]), edge.given) for edge in vine.edges}


@pytest.fixture(scope="module")
def u():
    return c.pseudo_obs(EXAMPLE.sample(1500, rng=1))


def test_uranium():
    u = c.pseudo_obs(pd.read_csv(third_party_data("uranium.csv")))
    assert c.fit("t", u).aic == pytest.approx(-1604.45, abs=0.005)
    assert c.fit_vine(u).aic == pytest.approx(-1700.6, abs=0.05)
    assert c.fit_vine(u, portable=True).aic < -1695.00
    assert c.fit_vine(u, "all", portable=True).aic < -1749.70
    assert c.fit_vine(u, "all").aic < -1785


def test_a_known_structure_recovers_the_vine(u, instruction_set):
    fit = c.fit_vine(u, "all", "bic", structure=EXAMPLE)
    assert trees(fit.copula) == trees(EXAMPLE)
    assert fit.copula.edges[1].copula.name == "tawn"
    assert_allclose(fit.copula.tau, EXAMPLE.tau, atol=0.04)
    assert fit.loglik == pytest.approx(fit.copula.logpdf(u).sum(), abs=0.01)
    assert "0, 3 | 1, 2" in fit.summary()
    assert "<table>" in fit._repr_html_()
    assert pickle.loads(pickle.dumps(fit)).std_errors == fit.std_errors
    assert_pickles_by_stable_names(fit)


def test_a_vine_stands_for_its_trees_and_families(u):
    fit = c.fit(EXAMPLE, u)
    truth = [0.5, 1.5, 2.5, 0.4, 0.9, 2, 1.5, 0.8, -3, 1]
    assert list(fit.parameters)[-2:] == ["theta[1, 3 | 2]", "theta[0, 3 | 1, 2]"]
    assert (np.abs(fit.to_frame().estimate - truth) < 3.5 * fit.to_frame().std_error).all()


def test_the_first_tree_is_the_maximum_spanning_tree_and_its_pairs_are_those_of_select(u):
    from scipy.sparse.csgraph import minimum_spanning_tree

    vine = c.fit_vine(u, truncation=1).copula
    expected = np.argwhere(minimum_spanning_tree(np.triu(2 - np.abs(c.sample_tau(u)), 1)).toarray())
    assert [list(edge[:2]) for edge in vine.edges] == expected.tolist()
    for first, second, _, copula in vine.edges:
        best = c.select(u[:, [first, second]]).best.copula
        assert copula.name == best.name
        assert_allclose(copula.cdf(u[:50, :2]), best.cdf(u[:50, :2]), rtol=1e-3)


def test_truncation(u):
    markov = c.pseudo_obs(EXAMPLE.truncated(1).sample(2000, rng=2))
    assert len(c.fit_vine(markov, criterion="bic", truncation="auto").copula.edges) == 3
    assert c.fit_vine(u, truncation=2).copula == c.fit_vine(u).copula.truncated(2)
    assert c.fit_vine(u, truncation=0).parameters == {}
    noise = c.Independence(3).sample(500, rng=2)
    assert c.fit_vine(noise, "frank", "bic", "auto").copula == c.fit_vine(noise, truncation=0).copula


def test_threads_and_progress(u):
    seen = []
    deplife.set_threads(1)
    alone = c.fit_vine(u, progress=lambda *step: seen.append(step))
    deplife.set_threads(3)
    assert c.fit_vine(u).parameters == alone.parameters
    assert seen[-1] == (6, 6)


def test_select_and_gof_take_a_vine(u):
    selection = c.select(u, families=["t", "vine"], criterion="bic")
    assert selection.best.copula == c.fit_vine(u, criterion="bic").copula
    few = CHAIN.sample(200, rng=1)
    assert c.gof(CHAIN, few, statistic="SnC", replicates=39, rng=1).p_value > 0.05
    assert c.gof(CHAIN.survival(), few, statistic="SnC", replicates=39, rng=1).p_value < 0.05


def test_a_replicate_that_has_no_fit_is_drawn_again():
    vine = c.Vine([(0, 1, (), c.Gumbel(4))])
    u = np.array([[1, 2], [2, 1], [3, 3], [4, 4], [5, 5]]) / 6  # many replicates agree perfectly
    assert c.gof(vine, u, statistic="SnB", replicates=20, rng=1).p_value > 0.05


def test_standard_errors_match_the_spread_of_the_estimates():
    fits = [c.fit(CHAIN, c.pseudo_obs(CHAIN.sample(500, rng=seed))) for seed in range(200)]
    spread = np.std([list(fit.parameters.values()) for fit in fits], axis=0)
    assert_allclose(np.mean([list(fit.std_errors.values()) for fit in fits[:40]], axis=0), spread, rtol=0.15)


def test_tied_data_is_fitted_by_its_rectangles(instruction_set):
    x = CHAIN.sample(4000, rng=1)
    x[:, [0, 2]] = np.floor(x[:, [0, 2]] * 3)  # the middle one stays whole, so the likelihood is exact
    lower, upper = c.pseudo_intervals(x)
    fit = c.fit(CHAIN, upper, lower=lower)
    assert (np.abs(fit.to_frame().estimate - [2, 1.5, 2]) < 3 * fit.to_frame().std_error).all()
    assert c.fit_vine(upper, lower=lower, structure=CHAIN).aic <= fit.aic + 1e-6


def test_the_masses_of_a_discrete_vine_are_those_of_pyvinecopulib(tmp_path):
    peer = pytest.importorskip("pyvinecopulib")
    lower, upper = c.pseudo_intervals(np.floor(EXAMPLE.sample(800, rng=1) * [3, 5, 8, 4]))
    fit = c.fit_vine(upper, lower=lower, portable=True)
    c.write_copula(fit.copula, tmp_path / "vine.json")
    theirs = peer.Vinecop.from_file(str(tmp_path / "vine.json"))
    theirs.var_types = ["d"] * 4
    assert fit.loglik == pytest.approx(theirs.loglik(np.asfortranarray(np.c_[upper, lower])), abs=0.01)


def test_bad_input(u):
    frame = pd.DataFrame(u, columns=list("abcd"))
    for data, options, message in [
        (frame.assign(c=0.5), {}, r"u\[:, 2\], the column 'c', is constant"),
        (frame.assign(b=frame.b.where(frame.index != 7)), {}, r"u\[7, 1\], the column 'b', is nan"),
        (np.full((5, 201), 0.5), {}, "from 2 to 200 columns"),
        (u, {"truncation": -1}, "truncation is -1"),
        (u, {"truncation": "best"}, "truncation is 'best'"),
        (u, {"structure": CHAIN}, "structure has 3 variables, but u has 4 columns"),
        (u, {"families": ["vine"]}, "expected families of pairs"),
        (u, {"families": ["amh"], "portable": True}, "pyvinecopulib has no AliMikhailHaq"),
    ]:
        with pytest.raises(InputError, match=message):
            c.fit_vine(data, **options)
    with pytest.raises(ConvergenceError, match="perfect between columns 1 and 4"):
        c.fit_vine(np.c_[u, 1 - u[:, 1]])


def test_a_fit_in_place_of_its_vine_is_told_where_that_is():
    u = EXAMPLE.sample(100, rng=1)
    fit = c.fit_vine(u, truncation=1)
    for call in (lambda: c.fit_vine(u, structure=fit), lambda: c.Fixed(fit)):
        with pytest.raises(InputError, match=r"<Vine of 4 variables, with 3 edges in 1 tree>.*as \.copula"):
            call()
