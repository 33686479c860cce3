import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from deplife import ConvergenceError, DeplifeWarning, InputError, copulas, reserving
from deplife.reserving import Triangle
from tests.reserving.support import cas_squares, lognormal_lines, loss_ratios, turkish, upper_triangle
from tests.support import third_party_data

each_optimizer = pytest.mark.parametrize("optimizer", ["newton", "bfgs", "dfp"])
AWKWARD = Triangle(
    [[0, 100, 120, 118, 125], [50, 100, 130, 135], [60, 110, 110], [-5, 70], [80]],
    cumulative=True,
    premium=200,
)


def test_turkish_lognormal_margins():
    fit = reserving.fit(turkish(), margins="lognormal", copula=copulas.Frank)
    liability, own = fit.margins.values()
    assert_allclose([liability.zeta, own.zeta], [-0.79060, -0.03735], atol=5e-6)
    assert_allclose(liability.alpha, [-0.22588, -0.21388, -0.06732, -0.60712, -0.55774, -0.37487], atol=5e-6)
    assert_allclose(own.alpha, [-0.25228, -0.20285, -0.06581, -0.02952, 0.08997, 0.06538], atol=5e-6)
    assert_allclose(liability.tau, [-0.59012, -1.32791, -1.55626, -1.72654, -1.91209, -2.08153], atol=5e-6)
    assert_allclose(own.tau, [-1.63997, -5.14297, -5.71916, -6.11103, -6.52537, -6.61975], atol=5e-6)
    assert_allclose([liability.sigma, own.sigma], [0.058613, 0.043806], atol=5e-7)
    assert_allclose([liability.loglik, own.loglik], [95.3332, 147.9685], atol=5e-5)
    assert_allclose([fit.copula.theta, fit.loglik], [0.6950, 243.5209], atol=5e-5)
    assert (len(fit.parameters), fit.parameters["copula.theta"]) == (29, fit.copula.theta)
    assert fit.std_errors["liability.sigma"] == pytest.approx(0.058613 / 56**0.5, rel=1e-4)
    assert fit.aic == pytest.approx(2 * 29 - 2 * 243.5209, abs=1e-3)
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


@each_optimizer
def test_turkish_joint_fit(optimizer):
    fit = reserving.fit(turkish(), margins="lognormal", copula="frank", method="ml", optimizer=optimizer)
    assert_allclose([fit.copula.theta, fit.loglik], [0.7770, 243.5457], atol=5e-5)


@each_optimizer
def test_cas_group_1767(optimizer):
    lines = {name: cas_squares()[f"{name} 1767"].upper() for name in ("ppauto", "comauto")}
    options = {"margins": {"ppauto": "lognormal", "comauto": "gamma"}, "method": "ml", "optimizer": optimizer}
    apart, joined = (reserving.fit(lines, copula=c, **options) for c in (copulas.Independence, copulas.Frank))
    assert_allclose(
        [apart.loglik, joined.loglik, joined.copula.theta], [432.0508, 433.4424, 1.8579], atol=5e-5
    )
    assert_allclose([apart.reserve, joined.reserve], [12_942_796, 12_924_651], atol=1)


def plain_margin(family, triangle, x):
    """The margin as a SciPy distribution of the observed loss ratios."""
    eta, sigma = loss_ratios(triangle)[1] @ x[:-1], x[-1]
    if family == "lognormal":
        return stats.lognorm(sigma, scale=np.exp(eta))
    mean = np.exp(eta) if family in ("gamma", "normal-log") else 1 / eta if family == "gamma-inverse" else eta
    return (
        stats.gamma(sigma**-2, scale=mean * sigma**2)
        if family.startswith("gamma")
        else stats.norm(mean, sigma)
    )


def assert_is_maximum(loglik, estimates, errors, value):
    """Checks the value, the gradient and the standard errors by differences of an independent likelihood."""
    moves, at = 1e-3 * np.diag(errors), np.asarray(estimates)
    assert loglik(at) == pytest.approx(value, abs=1e-8)
    up, down = (np.array([loglik(at + sign * move) for move in moves]) for sign in (1, -1))
    assert_allclose((up - down) / 2e-3, 0, atol=1e-3)
    hessian = np.diag(up + down - 2 * value)
    for a, b in zip(*np.triu_indices(len(at), 1), strict=True):
        both = loglik(at + moves[a] + moves[b]) + loglik(at - moves[a] - moves[b]) - 2 * value
        hessian[a, b] = hessian[b, a] = (both - hessian[a, a] - hessian[b, b]) / 2
    assert_allclose(np.diag(np.linalg.inv(-hessian / 1e-6)), 1, rtol=5e-3)


@pytest.mark.parametrize(
    "family", ["lognormal", "gamma", "gamma-inverse", "gamma-identity", "normal", "normal-log"]
)
def test_each_margin_against_scipy(family):
    triangle = upper_triangle(np.random.default_rng(1).gamma(200, 1 / 200, (4, 4)) * [0.5, 0.4, 0.3, 0.25])
    fits = [reserving.fit(triangle, margins=family, optimizer=o) for o in ("newton", "bfgs", "dfp")]
    assert_allclose([fit.loglik for fit in fits], fits[0].loglik, atol=1e-7)
    frame, y = fits[0].to_frame(), loss_ratios(triangle)[0]
    assert_is_maximum(
        lambda x: plain_margin(family, triangle, x).logpdf(y).sum(),
        frame.estimate,
        frame.std_error,
        fits[0].loglik,
    )
    law, margin = plain_margin(family, triangle, frame.estimate.to_numpy()), fits[0].margins["line"]
    assert margin.ks_test()[0] == pytest.approx(stats.kstest(law.cdf(y), "uniform").statistic)
    if family != "lognormal":
        assert_allclose(
            margin.residuals[~np.isnan(margin.residuals)], (y - law.mean()) / law.std(), atol=1e-9
        )


def test_a_joint_likelihood_without_a_maximum():
    noise = np.random.default_rng(1).normal(0, 0.2, (2, 4, 4))
    lines = [upper_triangle(np.exp(noise[0])), upper_triangle(np.exp(noise[0] + noise[1] / 4))]
    with pytest.raises(ConvergenceError, match='Try method="ifm"'):
        reserving.fit(lines, margins=["lognormal", "gamma"], copula="frank", method="ml")


def test_the_joint_likelihood_and_its_errors():
    lines = lognormal_lines(copulas.Gaussian(0.3), 7, 0.2, seed=0)
    fit = reserving.fit(lines, margins=["lognormal", "gamma"], copula="frank", method="ml")

    def loglik(x):
        laws = [plain_margin("lognormal", lines["a"], x[:14]), plain_margin("gamma", lines["b"], x[14:28])]
        ys = [loss_ratios(triangle)[0] for triangle in lines.values()]
        u = np.column_stack([law.cdf(y) for law, y in zip(laws, ys, strict=True)])
        return (
            sum(law.logpdf(y).sum() for law, y in zip(laws, ys, strict=True))
            + copulas.Frank(x[28]).logpdf(u).sum()
        )

    frame = fit.to_frame()
    assert_is_maximum(loglik, frame.estimate, frame.std_error, fit.loglik)
    assert_allclose(frame.t, frame.estimate / frame.std_error)


@pytest.mark.parametrize("method", ["ifm", "ml"])
@pytest.mark.parametrize(
    "truth",
    [
        copulas.Gaussian([[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 1]]),
        copulas.Gumbel(1.8, dim=3),
        copulas.StudentT(0.5, 4),
    ],
    ids=repr,
)
def test_dependence_is_recovered(truth, method):
    fit = reserving.fit(
        lognormal_lines(truth, 40, 0.2, seed=2), margins="lognormal", copula=type(truth), method=method
    )
    assert_allclose(fit.copula.tau, truth.tau, atol=0.1)


def test_the_copula_is_tested_on_residuals_and_not_on_cells():
    fit = reserving.fit(turkish(), margins="lognormal", copula="frank")
    assert stats.kendalltau(*(loss_ratios(t)[0] for t in turkish().values()))[0] == pytest.approx(
        0.80, abs=0.005
    )
    assert stats.kendalltau(*fit.pseudo_obs().T)[0] == pytest.approx(0.11, abs=0.005)
    for statistic in ("Sn", "SnB", "SnC"):
        assert fit.gof(statistic=statistic, replicates=100, rng=1).p_value > 0.01


def test_auto_chooses_by_aic_or_else_mack():
    fit = reserving.fit(turkish())
    for name, triangle in turkish().items():
        rivals = {m: reserving.fit(triangle, margins=m).aic for m in ("lognormal", "gamma")}
        assert fit.margins[name].family == min(rivals, key=rivals.get)
    assert "liability: the margin is gamma, by AIC" in fit.notes[0]
    assert (
        "mack, since the increment at origin 1, development 0 is not positive"
        in reserving.fit(AWKWARD).notes[0]
    )


def test_macks_margin_leaves_amounts_that_are_not_positive_out_of_the_likelihood():
    fit, ladder = reserving.fit(AWKWARD, margins="mack"), reserving.chain_ladder(AWKWARD)
    assert fit.reserve == pytest.approx(ladder.reserve)
    assert ladder.factors[0] == 380 / 105
    steps = [
        (0, 50, 100),
        (0, 60, 110),
        (1, 100, 120),
        (1, 100, 130),
        (1, 110, 110),
        (2, 120, 118),
        (2, 130, 135),
    ]
    assert ladder.sigmas[0] ** 2 == pytest.approx(sum((b - 380 / 105 * a) ** 2 / a for _, a, b in steps[:2]))
    terms = [
        stats.norm.logpdf(b / 200, ladder.factors[j] * a / 200, ladder.sigmas[j] * a**0.5 / 200)
        for j, a, b in steps
    ]
    assert fit.loglik == pytest.approx(sum(terms))


def test_a_mack_line_beside_a_regression_in_a_joint_fit():
    options = {"margins": ["mack", "lognormal"], "copula": "frank"}
    staged, joint = (reserving.fit(turkish(), method=method, **options) for method in ("ifm", "ml"))
    assert joint.loglik > staged.loglik
    assert joint.reserves["liability"] == pytest.approx(
        reserving.chain_ladder(turkish()["liability"]).reserve
    )


def test_holes_and_trapezoids():
    cells = np.exp(np.random.default_rng(3).normal(-np.arange(5), 0.1, (8, 5)))
    cells[0, 0] = cells[2, 1] = np.nan
    triangle = Triangle(cells, cumulative=False, absent="gap", premium=1).upper()
    y, design = loss_ratios(triangle)
    margin = reserving.fit(triangle, margins="lognormal").margins["line"]
    assert_allclose(
        [margin.zeta, *margin.alpha, *margin.tau], optimize.lsq_linear(design, np.log(y)).x, atol=1e-9
    )
    assert np.isfinite(margin.predictions).sum() == 10


@pytest.mark.filterwarnings("ignore:.*which was chosen by AIC", "ignore:allowing for drift")
def test_every_cas_triangle_goes_through_the_defaults():
    reasons = {}
    for name, square in cas_squares().items():
        try:
            fit = reserving.fit({name: square.upper()})
        except InputError as error:
            reasons[name] = str(error)
        else:
            assert np.isfinite([fit.reserve, fit.loglik, *fit.simulate(4, rng=1).total]).all()
    assert all(reason.startswith(f"{name}: ") for name, reason in reasons.items())
    assert sum("premium" not in reason for reason in reasons.values()) < 10


def test_four_lines_of_sixty_quarters():
    lines = reserving.read_triangles(third_party_data("triangles/gfcib_quarterly.csv"), period="quarter")
    fit = reserving.fit(lines)
    assert fit.reserve == pytest.approx(reserving.chain_ladder(lines).reserve.sum())
    with pytest.warns(DeplifeWarning, match="moves the mean reserve of all lines from 318,025"):
        assert fit.simulate(100, rng=1).by_calendar().shape == (100, 59)
    assert reserving.fit({name: t.coarsen("year") for name, t in lines.items()}).copula.dim == 4


def test_too_few_shared_cells_for_a_copula():
    lines = {name: triangle.drop_diagonals(4) for name, triangle in turkish().items()}
    with pytest.warns(DeplifeWarning, match="taken as independent"):
        assert reserving.fit(lines, margins="mack").copula == copulas.Independence()
    with pytest.raises(InputError, match="share 2 cells"):
        reserving.fit(lines, margins="mack", copula="frank")


def test_a_normal_margin_that_predicts_refunds_warns():
    with pytest.warns(DeplifeWarning, match="negative increments"):
        reserving.fit(turkish()["own_damage"], margins="normal")


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ({"car": AWKWARD}, {"margins": "gamma"}, "car: the increment at origin 1, development 0 is 0"),
        (
            {"car": AWKWARD, "home": AWKWARD.drop_diagonals(1)},
            {},
            "home has 4 origins by 4 years, but car has 5",
        ),
        (
            {
                "car": AWKWARD,
                "home": Triangle(AWKWARD.values, cumulative=True, origins=["a", "b", "c", "d", "e"]),
            },
            {},
            "home has origin a where car has 1",
        ),
        (
            {"car": AWKWARD, "home": Triangle(np.ones((5, 5)), cumulative=True)},
            {},
            "home has data at origin 5, development 4",
        ),
        (
            {"car": Triangle(AWKWARD.values, cumulative=True, premium=[1, 1, 0, 1, 1])},
            {},
            "car: the premium of origin 3 is 0",
        ),
        (
            {"car": Triangle([[1, 2], [3]], cumulative=True)},
            {"margins": "normal"},
            "car: 3 cells are too few for 4",
        ),
        ({"car": Triangle([[1, 2], [3]], cumulative=True)}, {}, "car: there are too few cells"),
        ({"car": upper_triangle(np.ones((4, 4)))}, {"margins": "lognormal"}, "fits every cell exactly"),
        ({"car": AWKWARD}, {"margins": {"cart": "mack"}}, "did you mean 'car'"),
        ({"car": AWKWARD}, {"copula": copulas.Frank(1)}, "2 dimensions"),
        ({"car": AWKWARD}, {"copula": "frnak"}, "did you mean 'frank'"),
        ({"car": [[1, 2]]}, {}, "car is a list"),
        (Triangle(np.ones((241, 2)), cumulative=True), {}, "up to 240"),
        ([AWKWARD] * 51, {}, "up to 50"),
    ],
)
def test_bad_models(lines, options, message):
    with pytest.raises(InputError, match=message):
        reserving.fit(lines, **options)


def test_a_fixed_copula_that_rules_cells_out_says_so():
    with pytest.warns(DeplifeWarning, match="density is 0 at"):
        assert reserving.fit(turkish(), copula=copulas.Clayton(-0.9)).loglik == -np.inf
    with pytest.raises(InputError, match="density is 0 at"):
        reserving.fit(turkish(), copula=copulas.Clayton(-0.9), method="ml")


def test_a_line_of_totals_is_not_counted_twice_in_silence():
    with pytest.warns(DeplifeWarning, match="'Total' is added to the others"):
        reserving.fit(dict(zip(["motor", "Total"], turkish().values(), strict=True)))


def test_the_summary_says_how_far_drift_moves_the_mean():
    fit = reserving.fit(turkish())
    simulated = fit.simulate(200, rng=1)
    assert f"{simulated.total.mean() / fit.reserve - 1:+.0%} from the fitted" in simulated.summary()
