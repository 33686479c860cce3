import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import optimize

import deplife
from deplife import ConvergenceError, DeplifeWarning, InputError, copulas
from deplife.copulas import Clayton, Frank, Gaussian, Gumbel, Independence, Joe, StudentT

MATRIX = [[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]


def ranks(copula, n, seed=1):
    return copulas.pseudo_obs(copula.sample(n, rng=seed))


def estimates(fit):
    return np.array(list(fit.parameters.values()))


@pytest.mark.parametrize(
    ("family", "by_tau", "by_likelihood", "loglik"),
    [
        (Gumbel, 1.440397, 1.42304, 189.8167),
        (Frank, 2.982831, 2.98256, 159.7310),
        (Gaussian, 0.462015, 0.45696, 169.4916),
        (Clayton, 0.880795, 0.49440, 88.1453),
    ],
)
def test_loss_and_expense_claims(instruction_set, loss_ranks, family, by_tau, by_likelihood, loglik):
    assert estimates(copulas.fit(family, loss_ranks, method="tau")) == pytest.approx([by_tau], abs=1e-6)
    fit = copulas.fit(family, loss_ranks)
    assert estimates(fit) == pytest.approx([by_likelihood], abs=1e-5)
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert (fit.aic, fit.bic) == pytest.approx((2 - 2 * loglik, np.log(1466) - 2 * loglik), abs=2e-4)


@pytest.mark.parametrize("method", ["ml", "tau", "rho"])
@pytest.mark.parametrize(
    ("copula", "truth"),
    [
        (Frank(-6.0), [-6]),
        (Clayton(-0.3), [-0.3]),
        (Clayton(2.0).survival(), [2]),
        (Gumbel(1.8).flip(0), [1.8]),
        (Joe(2.5, dim=3).flip([1]), [2.5]),
        (Frank(4.0, dim=5), [4]),
        (Gaussian(MATRIX), [0.6, -0.3, 0.1]),
        (StudentT(MATRIX, 4.0), [0.6, -0.3, 0.1, 4]),
    ],
    ids=repr,
)
def test_parameters_are_recovered(copula, truth, method):
    fixed = {"df": 4.0} if method == "rho" and isinstance(copula, StudentT) else {}
    u = ranks(copula, 3000)
    fit = copulas.fit(copula, u, method=method, **fixed)
    errors = np.array(list(fit.std_errors.values()))
    assert (np.abs(estimates(fit) - truth[: len(errors)]) < 4 * errors).all()
    assert (errors < 0.15 * np.maximum(np.abs(estimates(fit)), 0.3)).all()
    assert fit.loglik == pytest.approx(fit.copula.logpdf(u).sum(), rel=1e-9)
    assert type(fit.copula) is type(copula)


@given(
    st.sampled_from([Clayton, Frank, Gumbel, Joe, Gaussian]),
    st.sampled_from([Clayton, Frank, Gumbel]),
    st.floats(0.35, 0.95),
    st.sampled_from([60, 700, 10_000]),
)
def test_no_parameter_is_likelier_than_the_estimate(family, source, tau, n):
    u = ranks(source.from_tau(tau), n)
    fit = copulas.fit(family, u)
    rivals = [*np.linspace(0.01, 0.99, 15), fit.copula.tau - 1e-5, fit.copula.tau + 1e-5]
    assert max(family.from_tau(rival).logpdf(u).sum() for rival in rivals) < fit.loglik + 1e-9 * n


@pytest.mark.parametrize("family", [Gaussian, StudentT])
@pytest.mark.parametrize("n", [25, 400])
def test_a_general_optimiser_cannot_improve_a_correlation_matrix(instruction_set, family, n):
    u = ranks(StudentT(MATRIX, 2.0), n, seed=3)
    fit = copulas.fit(family, u)

    def loss(p):
        return -family([[1, p[0], p[1]], [p[0], 1, p[2]], [p[1], p[2], 1]], *p[3:]).logpdf(u).sum()

    polished = optimize.minimize(loss, estimates(fit), method="Nelder-Mead", options={"xatol": 1e-6})
    assert -polished.fun == pytest.approx(fit.loglik, abs=1e-7)


@pytest.mark.parametrize(
    ("copula", "method"),
    [
        (Clayton(2.0), "ml"),
        (Gumbel(2.0, dim=3).flip(0), "ml"),
        (Frank(5.0, dim=3), "tau"),
        (Frank(-3.0), "rho"),
        (StudentT(0.6, 2.5), "tau"),
    ],
    ids=repr,
)
def test_standard_errors_match_the_spread_of_estimates(copula, method):
    fits = [copulas.fit(copula, ranks(copula, 800, seed), method=method) for seed in range(200)]
    reported = np.median(
        [list(fit.std_errors.values()) for fit in fits[: 25 if copula.dim == 2 else 3]], axis=0
    )
    assert reported == pytest.approx(np.std([estimates(fit) for fit in fits], axis=0), rel=0.2)


def test_standard_errors_are_not_inflated_in_many_dimensions():
    fit = copulas.fit(Gaussian, ranks(Gaussian(0.4, dim=10), 100))
    assert list(fit.std_errors.values()) == pytest.approx((1 - estimates(fit) ** 2) / 10, rel=0.05)


def test_standard_errors_of_a_correlation_have_their_closed_forms():
    # With ranks the variance is (1 - r^2)^2 / n; knowing the margins divides it by 1 + r^2.
    n, r = 100_000, 0.8
    u = Gaussian(r).sample(n, rng=1)
    ranked = copulas.fit(Gaussian, copulas.pseudo_obs(u)).std_errors["corr"]
    known = copulas.fit(Gaussian, u, known_margins=True).std_errors["corr"]
    assert ranked == pytest.approx((1 - r**2) / np.sqrt(n), rel=0.03)
    assert known == pytest.approx((1 - r**2) / np.sqrt(n * (1 + r**2)), rel=0.03)


@pytest.mark.parametrize("theta", [-700.0, -40.0, -1.0, 90.0, 700.0])
def test_frank_fits_negative_and_very_strong_dependence(theta):
    fit = copulas.fit(Frank, Frank(theta).sample(4000, rng=1), known_margins=True)
    assert abs(fit.copula.theta - theta) < 4 * fit.std_errors["theta"] < 0.1 * max(abs(theta), 5)


@pytest.mark.parametrize("family", [Clayton, Frank, Gumbel, Joe, Gaussian])
def test_tau_inversion_holds_at_a_tau_of_0966(family):
    u = ranks(Frank.from_tau(0.966), 500)
    assert copulas.fit(family, u, method="tau").copula.tau == pytest.approx(copulas.sample_tau(u), abs=1e-10)


@pytest.mark.parametrize("df", [1.5, 3.0, 12.0])
def test_degrees_of_freedom_go_where_the_data_says(df):
    assert copulas.fit(StudentT, ranks(StudentT(0.4, df), 20_000)).copula.df == pytest.approx(df, rel=0.2)


def test_a_fit_does_not_depend_on_the_number_of_threads():
    u = StudentT(0.5, 4.0).sample(40_000, rng=1)
    results = []
    for threads in (1, 3):
        deplife.set_threads(threads)
        results.append([copulas.fit(family, u).parameters for family in (Gumbel, StudentT)])
    assert results[0] == results[1]


@pytest.mark.parametrize("method", ["ml", "tau", "rho"])
def test_dependence_of_the_wrong_sign_gives_the_boundary_and_a_warning(method):
    with pytest.warns(DeplifeWarning, match="theta is at its limit of 1"):
        fit = copulas.fit(Gumbel, ranks(Frank(-3.0), 300), method=method)
    assert fit.copula == Gumbel(1.0)
    assert np.isnan(fit.std_errors["theta"])
    assert "Note: theta is at its limit" in fit.summary()


def test_light_tails_take_df_to_its_limit_with_a_warning():
    square = np.random.default_rng(1).uniform(-1, 1, (1000, 2))
    disc = square[np.hypot(*square.T) < 1]
    with pytest.warns(DeplifeWarning, match="df is at its limit"):
        fit = copulas.fit(StudentT, copulas.pseudo_obs(disc))
    assert np.isfinite(fit.std_errors["corr"])


@pytest.mark.parametrize("method", ["ml", "tau"])
@pytest.mark.parametrize("family", [Frank, Clayton, Gumbel, Joe, Gaussian, StudentT])
def test_perfect_dependence_has_no_fit(family, method):
    with pytest.raises(ConvergenceError, match="perfect"):
        copulas.fit(family, ranks(copulas.Comonotonic(), 50), method=method)


def test_an_unbounded_likelihood_is_an_error():
    with pytest.raises(ConvergenceError, match="no maximum"):
        copulas.fit(Clayton, Clayton(-0.8).sample(500, rng=1))


def test_pairwise_correlations_that_are_no_matrix_are_shrunk():
    u = copulas.pseudo_obs(np.random.default_rng(1).random((14, 12)))
    with pytest.warns(DeplifeWarning, match="shrunk"):
        fit = copulas.fit(Gaussian, u, method="tau")
    assert np.linalg.eigvalsh(fit.copula.matrix)[0] == pytest.approx(0.001, rel=0.01)
    assert "more points than parameters" in " ".join(fit.summary().split())


def test_a_result_is_a_value():
    u = ranks(Gumbel(2.0).survival(), 200).astype(np.float32)[::-1]
    fit = copulas.fit(Gumbel, u, flip=(0, 1))
    assert fit.copula == copulas.fit("survival-gumbel", u).copula == pickle.loads(pickle.dumps(fit)).copula
    assert fit.to_frame().loc["theta"].tolist() == [fit.copula.theta, fit.std_errors["theta"]]
    assert fit.summary().startswith("survival Gumbel copula")
    assert copulas.fit(Independence, u).summary().endswith("Kendall's tau 0.0000")


@pytest.mark.parametrize(
    ("family", "u", "settings", "message"),
    [
        (Frank, [[1, 2], [3, 1], [2, 3]], {}, "pseudo_obs"),
        (Frank, [[0.1, 0.2], [0.3, np.nan], [0.2, 0.3]], {}, r"u\[1, 1\] is nan"),
        (Frank, [[0.1, 0.2]], {}, "at least 3"),
        (Frank, None, {"method": "mle"}, "did you mean 'ml'"),
        (Frank, None, {"df": 4}, "df is for StudentT"),
        (Frank, None, {"flip": [2]}, "axis is 2"),
        (StudentT, None, {"method": "rho"}, "needs df="),
        (Frank(1.0, dim=3), None, {}, "3 dimensions"),
        (copulas.Comonotonic, None, {}, "cannot fit Comonotonic"),
        ("gumble", None, {}, "did you mean 'gumbel'"),
    ],
)
def test_bad_input(family, u, settings, message):
    with pytest.raises(InputError, match=message):
        copulas.fit(family, ranks(Frank(2.0), 20) if u is None else u, **settings)


def test_ratios_that_were_not_ranked_warn():
    ratios = 0.6 + 0.2 * Gumbel(2).sample(300, rng=1)
    with pytest.warns(DeplifeWarning, match="far from uniform"):
        copulas.fit(Gumbel, ratios)
    with pytest.warns(DeplifeWarning, match="far from uniform"):
        copulas.select(ratios, families="frank")
    for ties in ("average", "min", "max"):
        with pytest.warns(DeplifeWarning, match="so many ties"):
            assert copulas.fit(Frank, copulas.pseudo_obs(ratios.round(1), ties=ties)).copula.theta > 0
