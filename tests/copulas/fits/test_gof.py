import numpy as np
import pytest

import deplife
from deplife import InputError, copulas
from deplife.copulas import Clayton, Frank, Gaussian, Gumbel, Independence, StudentT


def share_below(points):
    return (points <= points[:, None]).all(axis=2).mean(axis=1)


def plain_statistic(name, copula, u):
    if name == "Sn":
        return ((share_below(u) - copula.cdf(copulas.pseudo_obs(u, ties="max"))) ** 2).sum()
    e = copula.rosenblatt(u)
    n, dim = e.shape
    if name == "SnC":
        return ((share_below(e) - e.prod(axis=1)) ** 2).sum()
    overlap = (1 - np.maximum(e, e[:, None])).prod(axis=2).sum()
    return n / 3**dim - (1 - e**2).prod(axis=1).sum() / 2 ** (dim - 1) + overlap / n


@pytest.mark.parametrize(
    ("family", "statistic", "expected"),
    [
        (Gumbel, "Sn", 0.0210046),
        (Gumbel, "SnB", 0.0434149),
        (Gumbel, "SnC", 0.0394993),
        (Frank, "Sn", 0.118528),
        (Frank, "SnC", 0.111917),
        (Gaussian, "Sn", 0.0885147),
        (Gaussian, "SnC", 0.0790895),
        (Clayton, "Sn", 0.496333),
        (Clayton, "SnC", 0.441461),
    ],
)
def test_statistics_of_loss_and_expense_claims(instruction_set, loss_ranks, family, statistic, expected):
    test = copulas.gof(family, loss_ranks, statistic=statistic, method="tau", replicates=1, rng=1)
    assert test.statistic == pytest.approx(expected, rel=5e-6)


def test_gumbel_suits_the_claims_and_frank_does_not(loss_ranks):
    assert copulas.gof(Gumbel, loss_ranks, method="tau", rng=1).p_value == pytest.approx(0.24, abs=0.05)
    assert copulas.gof(Frank, loss_ranks, replicates=199, rng=1).p_value == 1 / 200


@pytest.mark.parametrize("statistic", ["Sn", "SnB", "SnC"])
@pytest.mark.parametrize("copula", [Gumbel(2.0).flip(1), StudentT(0.5, 3.0), Clayton(1.0, dim=4)], ids=repr)
@pytest.mark.parametrize("decimals", [1, 12])
def test_statistics_equal_their_definitions(statistic, copula, decimals):
    u = copulas.pseudo_obs(copula.sample(300, rng=1).round(decimals))
    test = copulas.gof(copula, u, statistic=statistic, method="tau", replicates=1, rng=1)
    assert test.statistic == pytest.approx(plain_statistic(statistic, test.fit.copula, u), rel=1e-9)


@pytest.mark.parametrize(
    ("copula", "method"),
    [
        (Gumbel(1.6).survival(), "ml"),
        (Clayton(1.0).flip(0), "tau"),
        (Frank(3.0), "rho"),
        (Gaussian(0.5), "ml"),
        (Gaussian(-0.75), "tau"),
        (Gaussian(0.93), "ml"),
        (StudentT(0.5, 2.0), "ml"),
    ],
    ids=repr,
)
def test_a_replicate_is_a_sample_ranked_and_refitted(copula, method):
    # Replicate k is rows k 2^32 onwards of the fitted copula's sample.
    test = copulas.gof(copula, copula.sample(300, rng=1), method=method, replicates=3, rng=7)
    for k, statistic in enumerate(test.simulated, 1):
        draws = np.empty((300, 2))
        deplife._core.copulas.sample(test.fit.copula._spec(), deplife._base.checks.seed(7), k << 32, draws)
        u = copulas.pseudo_obs(draws)
        refitted = copulas.fit(copula, u, method=method).copula
        assert statistic == pytest.approx(plain_statistic("Sn", refitted, u), rel=5e-3)


@pytest.mark.parametrize(
    ("copula", "settings", "decimals"),
    [
        (Gumbel(2.0), {"statistic": "Sn"}, 12),
        (Clayton(2.0), {"statistic": "SnB", "method": "tau"}, 12),
        (Gaussian(0.5), {"statistic": "SnC"}, 12),
        (Frank(4.0), {"statistic": "Sn", "method": "tau"}, 1),
        (Gaussian(0.4, dim=3), {"statistic": "SnB", "method": "tau"}, 12),
    ],
    ids=repr,
)
def test_a_true_family_is_rejected_about_one_time_in_twenty(copula, settings, decimals):
    samples = (copulas.pseudo_obs(copula.sample(100, rng=seed).round(decimals)) for seed in range(400))
    p_values = np.array(
        [copulas.gof(copula, u, replicates=39, rng=k, **settings).p_value for k, u in enumerate(samples)]
    )
    # 400 trials put a rate of 5% within 0.028 of itself 99 times in 100.
    assert np.mean(p_values <= 0.05) == pytest.approx(0.05, abs=0.028)
    assert p_values.mean() == pytest.approx(0.51, abs=0.06)


@pytest.mark.parametrize("statistic", ["Sn", "SnB", "SnC"])
def test_a_false_family_is_rejected(statistic):
    u = Clayton(3.0, dim=3).sample(200, rng=1)
    for family in (Gumbel, Gaussian, Independence):
        assert copulas.gof(family, u, statistic=statistic, replicates=49, rng=1).p_value == 1 / 50


def test_a_large_sample_stands_in_for_an_elliptical_cdf_above_two_dimensions():
    u = copulas.pseudo_obs(Clayton(3.0, dim=3).sample(40, rng=1))
    test = copulas.gof(Gaussian, u, replicates=1, rng=1)
    assert test.statistic == pytest.approx(plain_statistic("Sn", test.fit.copula, u), rel=0.25)


def test_a_seed_gives_the_same_test_on_any_number_of_threads():
    u, seen, results = Frank(3.0).sample(500, rng=1), [], []
    for threads in (1, 3):
        deplife.set_threads(threads)
        results.append(copulas.gof(Frank, u, replicates=150, rng=5, progress=lambda *call: seen.append(call)))
    assert np.array_equal(results[0].simulated, results[1].simulated)
    assert seen[-1] == (150, 150)
    assert "from 150 replicates" in results[0].summary()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"statistic": "Tn"}, "statistic is 'Tn'"),
        ({"replicates": 0}, "replicates is 0"),
        ({"replicates": 1e9}, "to 10,000,000"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(InputError, match=message):
        copulas.gof(Frank, Frank(2.0).sample(20, rng=1), **settings)
