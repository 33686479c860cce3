import pickle

import numpy as np
import pytest

from deplife import InputError, copulas as c
from deplife.copulas import names


@pytest.mark.parametrize(
    ("spellings", "expected"),
    [
        ("independent|Independence", (c.Independence, (), None)),
        ("survival-gumbel|Survival Gumbel|gumbel_survival|gumbel-180", (c.Gumbel, (0, 1), None)),
        ("Clayton, flip 0|clayton_flip_x|clayton 90|survival-clayton-flip-1", (c.Clayton, (0,), None)),
        ("t|StudentT|Student t|student-t", (c.StudentT, (), None)),
        ("t_3|t3|t(3)|Student t 3.0", (c.StudentT, (), 3)),
        ("t_90", (c.StudentT, (), 90)),
        ("t_2.5_survival", (c.StudentT, (0, 1), 2.5)),
        ("normal| GAUSSIAN ", (c.Gaussian, (), None)),
    ],
)
def test_spellings(spellings, expected):
    for text in spellings.split("|"):
        name = names.parse(text)
        assert (name.family, name.axes(2), name.df) == expected, text


@pytest.mark.parametrize(
    "copula",
    [
        c.Independence(3),
        c.Countermonotonic(),
        c.Frank(-2),
        c.Gumbel(2).flip(1),
        c.Joe(2, 3).survival(),
        c.Clayton(2, 4).flip([0, 2]),
        c.StudentT([[1, 0.2, 0.3], [0.2, 1, 0], [0.3, 0, 1]], 4),
    ],
    ids=repr,
)
def test_a_description_builds_the_copula_again(copula):
    assert names.build(names.describe(copula), copula.dim) == copula


def test_tau_is_that_of_the_result():
    assert names.build({"family": "gumbel", "tau": -0.5, "flip": "y"}) == c.Gumbel(2).flip(1)
    assert names.build({"family": "t_4", "theta": 0.5, "draws": 9}, others=["draws"]) == c.StudentT(0.5, 4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "family is missing"),
        ({"family": "survival-gumble"}, "did you mean 'gumbel'"),
        ({"family": "independent_3"}, "family is 'independent_3'"),
        ({"family": "frank", "thetaa": 1}, "unknown key thetaa; did you mean 'theta'"),
        ({"family": "frank"}, "needs one of theta or tau"),
        ({"family": "frank", "theta": 1, "tau": 0.2}, "needs one of theta or tau"),
        ({"family": "frank", "corr": 0.2}, "takes no corr"),
        ({"family": "independent", "tau": 0.2}, "takes no tau"),
        ({"family": "t", "tau": 0.2}, "needs df"),
        ({"family": "t_3", "tau": 0.2, "df": 4}, "name says 3"),
        ({"family": "joe", "tau": 0.2, "survival": "yes"}, "expected true or false"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(InputError, match=message):
        names.build(keys)


def test_a_fit_holds_a_fixed_copula_and_says_when_it_refits():
    copula = c.StudentT(0.4, 5).flip(0)
    u = copula.sample(300, rng=1)
    held = pickle.loads(pickle.dumps(c.fit(c.Fixed(copula), u)))
    assert (held.copula, held.parameters, held.notes) == (copula, {}, ())
    assert held.aic == pytest.approx(-2 * np.sum(copula.logpdf(u)))
    assert "fixed Student t" in held.summary()
    assert "fitted anew" in c.fit(copula, u).notes[0]
    assert c.select(u, families=[c.Fixed(copula), "independence"]).best.copula == copula
    assert c.fit("t_7", u).copula.df == 7
