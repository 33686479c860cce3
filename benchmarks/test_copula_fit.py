"""Fitting copulas and testing their fit, against pyvinecopulib."""

import numpy as np
import pytest

from deplife import copulas

FAMILIES = {
    "Gaussian": (copulas.Gaussian(0.5), "gaussian"),
    "t, 4 df": (copulas.StudentT(0.5, 4.0), "student"),
    "Clayton": (copulas.Clayton(2.0), "clayton"),
    "Gumbel": (copulas.Gumbel(2.0), "gumbel"),
    "Frank": (copulas.Frank(5.0), "frank"),
}


def peer_fit(family, u):
    vine = pytest.importorskip("pyvinecopulib")
    pair = vine.Bicop(family=getattr(vine.BicopFamily, family))
    pair.fit(u, controls=vine.FitControlsBicop(parametric_method="mle"))
    return pair


def no_worse(fit, pair):
    assert list(fit.parameters.values()) == pytest.approx(pair.parameters.ravel(), rel=0.02)
    assert fit.loglik > pair.loglik() - 1e-3


@pytest.mark.parametrize("name", FAMILIES)
def test_fit(race, name):
    copula, family = FAMILIES[name]
    u = copulas.pseudo_obs(copula.sample(100_000, rng=1))
    columns = np.asfortranarray(u)
    race(
        f"{name}: fit 100,000 points",
        lambda: copulas.fit(type(copula), u),
        {"pyvinecopulib": lambda: peer_fit(family, columns)},
        check=no_worse,
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_bootstrap(race, name):
    copula, family = FAMILIES[name]
    u = copulas.pseudo_obs(copula.sample(1466, rng=1))
    replicates = 20 if family == "student" else 200

    def peer_bootstrap():
        """Each replicate is drawn, ranked and fitted. The peer has no Sn, so it is spared that."""
        fitted = peer_fit(family, np.asfortranarray(u))
        ranks = pytest.importorskip("pyvinecopulib").to_pseudo_obs
        return [
            fitted,
            *(peer_fit(family, ranks(fitted.sample(len(u), seeds=[k]))) for k in range(replicates)),
        ]

    race(
        f"{name}: bootstrap, {replicates} refits of 1,466 points",
        lambda: copulas.gof(type(copula), u, replicates=replicates, rng=1),
        {"pyvinecopulib": peer_bootstrap},
        check=lambda test, pairs: no_worse(test.fit, pairs[0]),
        rounds=3,
    )


def test_fit_scaling(scaling):
    def prepare(n):
        u = copulas.Gumbel(2.0).sample(n, rng=1)
        return lambda: copulas.fit(copulas.Gumbel, u).loglik

    scaling("Gumbel fit, points", prepare, 200_000, same=np.testing.assert_array_equal)


def test_bootstrap_scaling(scaling):
    u = copulas.Gumbel(2.0).sample(1466, rng=1)

    def prepare(replicates):
        return lambda: copulas.gof(copulas.Gumbel, u, replicates=replicates, rng=1).simulated

    scaling("Gumbel Sn test, replicates", prepare, 100, same=np.testing.assert_array_equal)
