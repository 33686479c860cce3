import pickle

import numpy as np
import pytest
from scipy import stats

from deplife import InputError, copulas
from deplife.copulas import Clayton, Frank, Gaussian, Gumbel, Independence
from deplife.distributions import (
    Exponential,
    Gamma,
    GeneralizedPareto,
    Lognormal,
    Lomax,
    Normal,
    Pareto,
    Poisson,
)
from tests.support import third_party_data


def amounts(copula, margins, n, seed=1):
    return np.column_stack(
        [margin.ppf(u) for margin, u in zip(margins, copula.sample(n, rng=seed).T, strict=True)]
    )


def test_censored_losses_and_their_expenses():
    table = np.loadtxt(third_party_data("loss_alae.csv"), delimiter=",", skiprows=1)
    censored = np.column_stack([table[:, 3], np.zeros(len(table))])
    fit = copulas.fit_joint(Gumbel, table[:, :2], Lomax, censored=censored)
    assert fit.copula.theta == pytest.approx(1.45329, abs=1e-5)
    assert fit.std_errors["theta"] == pytest.approx(0.0337, abs=1e-4)
    assert fit.loglik == pytest.approx(-31748.812, abs=1e-3)
    assert copulas.fit_joint(Gumbel, table[:, :2], Lomax, censored=censored, method="ifm").loglik < fit.loglik


@pytest.mark.parametrize("method", ["ml", "ifm"])
def test_parameters_are_recovered_with_both_columns_censored(method):
    x = amounts(Clayton(2.0).survival(), [Gamma(2.0, 0.01), Lognormal(1.0, 0.7)], 2000)
    limits = np.array([300.0, 4.0])
    fit = copulas.fit_joint(
        Clayton, np.minimum(x, limits), [Gamma, Lognormal], censored=x > limits, flip=(0, 1), method=method
    )
    frame = pickle.loads(pickle.dumps(fit)).to_frame()
    assert frame.index.tolist() == ["shape[0]", "rate[0]", "mu[1]", "sigma[1]", "theta"]
    assert (abs(frame.estimate - [2, 0.01, 1, 0.7, 2]) < 3.5 * frame.std_error).all()
    assert (frame.std_error < 0.07 * frame.estimate).all()


@pytest.mark.parametrize("method", ["ml", "ifm"])
def test_normal_margins_and_a_gaussian_copula_are_the_multivariate_normal(method):
    n = 4000
    x = amounts(Gaussian([[1, 0.8, 0.2], [0.8, 1, 0], [0.2, 0, 1]]), [Normal(-5.0, 2.0)] * 3, n)
    fit = copulas.fit_joint(Gaussian, x, Normal, method=method)
    assert fit.copula.matrix == pytest.approx(np.corrcoef(x.T), abs=1e-5)
    assert fit.loglik == pytest.approx(
        stats.multivariate_normal(x.mean(0), np.cov(x.T, ddof=0)).logpdf(x).sum()
    )
    # Treating the first stage as known would give 0.78 of this.
    assert fit.std_errors["corr[0, 1]"] == pytest.approx(
        (1 - fit.copula.matrix[0, 1] ** 2) / np.sqrt(n), rel=0.06
    )
    assert fit.std_errors["mean[0]"] == pytest.approx(x[:, 0].std() / np.sqrt(n), rel=1e-3)


def test_fixed_margins_leave_the_copula_alone_to_fit():
    margins = [Pareto(2.0, 10.0), stats.weibull_min(1.5)]
    fit = copulas.fit_joint(Frank, amounts(Frank(-4.0), margins, 500), margins)
    assert fit.parameters == pytest.approx(
        copulas.fit(Frank, Frank(-4.0).sample(500, rng=1)).parameters, rel=1e-4
    )
    assert "theta" in fit.summary()


def test_an_exponential_rate_is_deaths_over_exposure():
    x = amounts(Independence(), [Exponential(0.5)] * 2, 300)
    fit = copulas.fit_joint(Independence, np.minimum(x, 3), Exponential, censored=x > 3)
    assert [m.rate for m in fit.margins] == pytest.approx((x <= 3).sum(0) / np.minimum(x, 3).sum(0), rel=1e-5)


@pytest.mark.parametrize(
    ("margins", "settings", "message"),
    [
        ([Gamma], {}, "1 margins for the 2 columns"),
        (Poisson, {}, "family of amounts"),
        (Pareto, {}, "range depends"),
        (Pareto(2.0, 1e6), {}, "can take"),
        (Gamma, {"censored": [True]}, "censored has shape"),
        (Gamma, {"censored": np.ones((30, 2))}, "every value"),
        (Gamma, {"method": "tau"}, "method is 'tau'"),
    ],
)
def test_bad_input(margins, settings, message):
    with pytest.raises(InputError, match=message):
        copulas.fit_joint(Frank, amounts(Frank(2.0), [Gamma(2.0, 1.0)] * 2, 30), margins, **settings)


def test_a_generalised_pareto_margin_is_the_lomax_or_has_an_end():
    u = Gumbel(1.6).sample(1500, rng=1)
    x = Lomax(3, 100).ppf(u)
    own, lomax = (copulas.fit_joint(Gumbel, x, margin) for margin in (GeneralizedPareto, Lomax))
    assert own.loglik == pytest.approx(lomax.loglik, abs=1e-5)
    assert own.parameters["shape[0]"] == pytest.approx(1 / lomax.parameters["shape[0]"], rel=1e-3)
    bounded = copulas.fit_joint(Gumbel, GeneralizedPareto(-0.2, 50).ppf(u), GeneralizedPareto)
    assert abs(bounded.parameters["shape[1]"] + 0.2) < 3 * bounded.std_errors["shape[1]"] < 0.1
