import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from deplife import ConvergenceError, DeplifeWarning, InputError, copulas, reserving
from tests.reserving.support import lognormal_lines, loss_ratios, turkish
from tests.support import assert_pickles_by_stable_names

VINE = copulas.Vine([(0, 1, (), copulas.Clayton(3)), (1, 2, (), copulas.Gumbel(2).flip(0))])
NEST = copulas.Nested(copulas.Gumbel(1.4), [copulas.Gumbel(3), None])
SHAPE = copulas.Nested(copulas.Gumbel(1), [copulas.Gumbel(1), None])


def levels(fit):
    residuals = np.column_stack([margin.residuals.ravel() for margin in fit.margins.values()])
    return special.ndtr(residuals[~np.isnan(residuals).any(axis=1)])


def taus_of_one_cell(simulated):
    return copulas.sample_tau(
        np.column_stack([simulated.by_origin(name).iloc[:, 1] for name in simulated.by_line])
    )


def test_a_vine_is_selected_from_the_residuals_and_simulated():
    fit = reserving.fit(lognormal_lines(VINE, 20, 0.1, seed=1), margins="lognormal", copula="vine")
    alone = copulas.fit_vine(levels(fit))
    assert {k: v for k, v in fit.parameters.items() if "copula." in k} == pytest.approx(
        {f"copula.{name}": value for name, value in alone.parameters.items()}, rel=1e-5
    )
    assert fit.aic == pytest.approx(alone.aic + sum(margin.aic for margin in fit.margins.values()))
    assert_allclose(fit.copula.tau, VINE.tau, atol=0.1)
    simulated = assert_pickles_by_stable_names(fit).simulate(2000, rng=1)
    assert_allclose(taus_of_one_cell(simulated), fit.copula.tau, atol=0.05)
    assert "holds the copula" in simulated.summary()
    assert fit.gof(replicates=9, statistic="SnB", rng=1).p_value > 0.1


def test_a_nest_is_held_unless_it_is_to_be_fitted():
    lines = lognormal_lines(NEST, 20, 0.1, seed=1)
    assert reserving.fit(lines, margins="lognormal", copula=SHAPE).copula == SHAPE
    fit = reserving.fit(lines, margins="lognormal", copula=SHAPE, fit_copula=True)
    table = fit.to_frame().loc["copula"]
    assert_allclose(
        table[["estimate", "std_error"]],
        copulas.fit(SHAPE, levels(fit), known_margins=True).to_frame(),
        rtol=1e-4,
    )
    assert_allclose(table["estimate"], [1.4, 3], rtol=0.15)
    assert_allclose(taus_of_one_cell(fit.simulate(2000, rng=1)), fit.copula.tau, atol=0.05)


@pytest.mark.parametrize(
    ("truth", "choice"), [(VINE, VINE), (VINE, "vine"), (NEST, SHAPE), (copulas.BB1(0.7, 1.5), "bb1")]
)
def test_a_joint_fit_improves_on_two_stages(truth, choice):
    lines, options = (
        lognormal_lines(truth, 14, 0.1, seed=2),
        {"margins": "lognormal", "copula": choice, "fit_copula": True},
    )
    staged, joint = (reserving.fit(lines, method=method, **options) for method in ("ifm", "ml"))
    assert joint.loglik > staged.loglik
    parts = sum(margin.loglik for margin in joint.margins.values()) + joint.copula.logpdf(levels(joint)).sum()
    assert joint.loglik == pytest.approx(parts)
    unknown = [name for name, error in joint.std_errors.items() if np.isnan(error)]
    assert len(unknown) == sum("with no standard error" in note for note in joint.notes)


def test_the_errors_of_a_nest_fitted_jointly_are_those_of_a_plain_hessian():
    lines = lognormal_lines(NEST, 9, 0.1, seed=3)
    fit = reserving.fit(lines, margins="lognormal", copula=SHAPE, fit_copula=True, method="ml")
    logs = np.log([loss_ratios(line)[0] for line in lines.values()])
    design = loss_ratios(lines["a"])[1]

    def loglik(x):
        margins = x[:-2].reshape(3, -1)
        z = (logs - margins[:, :-1] @ design.T) / margins[:, -1:]
        nest = copulas.Nested(copulas.Gumbel(x[-2]), [copulas.Gumbel(x[-1]), None])
        return nest.logpdf(special.ndtr(z.T)).sum() - (z**2 / 2 + np.log(margins[:, -1:])).sum()

    best, errors = fit.to_frame()[["estimate", "std_error"]].to_numpy().T
    steps, curvature = np.diag(errors / 500), np.zeros((len(best), len(best)))
    for a, b in zip(*np.triu_indices(len(best)), strict=True):
        corners = [s * t * loglik(best + s * steps[a] + t * steps[b]) for s in (1, -1) for t in (1, -1)]
        curvature[a, b] = curvature[b, a] = -sum(corners) / (4 * steps[a, a] * steps[b, b])
    assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(curvature))), rtol=0.01)


def test_a_joint_fit_may_rest_on_a_bound():
    lines = lognormal_lines(copulas.Gaussian(-0.5), 8, 0.1, seed=1)
    with pytest.warns(DeplifeWarning, match="theta is at its limit of 1"):
        fit = reserving.fit(lines, margins="lognormal", copula="gumbel", method="ml")
    assert fit.loglik == pytest.approx(reserving.fit(lines, margins="lognormal", copula=None).loglik)
    assert np.isnan(fit.std_errors["copula.theta"])


@pytest.mark.parametrize(
    ("truth", "name"),
    [
        (copulas.Clayton(2).flip(0), "clayton, flip 0"),
        (copulas.Gumbel(2).flip(1), "gumbel 270"),
        (copulas.AliMikhailHaq(0.7), "amh"),
    ],
)
def test_any_family_keeps_its_dependence_in_the_bootstrap(instruction_set, truth, name):
    fit = reserving.fit(lognormal_lines(truth, 14, 0.1, seed=1), margins="lognormal", copula=name)
    assert taus_of_one_cell(fit.simulate(2000, rng=1)) == pytest.approx(fit.copula.tau, abs=0.06)


@pytest.mark.parametrize(
    ("truth", "options"), [(VINE, {"copula": "vine"}), (NEST, {"copula": SHAPE, "fit_copula": True})]
)
def test_predict_fits_them_to_the_ranks(truth, options):
    lines = lognormal_lines(truth, 20, 0.4, seed=1)
    ranges = reserving.predict(lines, draws=3000, rng=1, **options)
    assert_allclose(ranges.copula.tau, truth.tau, atol=0.13)
    assert (np.sign(ranges.correlation) == np.sign(truth.tau)).all()
    assert "under a " in assert_pickles_by_stable_names(ranges).summary()
    assert type(reserving.backtest(lines, using="predict", draws=10, **options).fit.copula) is type(truth)


def test_blocks_keep_their_groups_apart():
    lines = lognormal_lines(copulas.Independence(3), 8, 0.1, seed=1)
    blocks = copulas.Blocks([copulas.Gaussian(0.9), None])
    for simulated in (
        reserving.predict(lines, blocks, rng=1),
        reserving.fit(lines, margins="gamma", copula=blocks).simulate(10_000, rng=1),
    ):
        assert simulated.correlation[0, 1] > 0.5
        assert_allclose(simulated.correlation[2, :2], 0, atol=0.04)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"copula": copulas.Fixed(copulas.Frank(2)), "fit_copula": True}, "the copula is Fixed"),
        ({"copula": None, "fit_copula": True}, "the copula is None"),
        ({"fit_copula": "yes"}, "expected True or False"),
        ({"copula": SHAPE, "fit_copula": True}, "3 dimensions, but the number of lines is 2"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(InputError, match=message):
        reserving.fit(turkish(), **options)


@pytest.mark.parametrize(("lines", "size"), [(2, 3), (5, 4)])
def test_the_default_gives_way_where_the_margins_use_up_the_cells(lines, size):
    triangles = lognormal_lines(copulas.Independence(lines), size, 0.05, seed=1)
    with pytest.warns(DeplifeWarning, match="taken as independent"):
        assert reserving.fit(triangles, margins="lognormal").copula == copulas.Independence(lines)


def test_the_default_does_not_take_twins_for_independent():
    with pytest.raises(ConvergenceError, match="perfect"):
        reserving.fit([turkish()["liability"]] * 2)


@pytest.mark.parametrize(
    "joined",
    [
        lambda lines, copula: reserving.predict(lines, copula, draws=2000, rng=1),
        lambda lines, copula: reserving.fit(lines, margins="lognormal", copula=copula).simulate(2000, rng=1),
    ],
)
def test_a_labelled_copula_is_matched_to_the_lines_by_name(joined):
    first, second = turkish().values()
    lines = {"a": first, "b": second, "c": first}
    shuffled = [[1, 0.8, 0], [0.8, 1, 0.2], [0, 0.2, 1]]
    plain = copulas.StudentT([[1, 0.2, 0.8], [0.2, 1, 0], [0.8, 0, 1]], 5).flip(2)
    labelled = copulas.StudentT(shuffled, 5, labels=["c", "a", "b"]).flip(0)
    assert_allclose(joined(lines, labelled).total, joined(lines, plain).total)
    with pytest.warns(DeplifeWarning, match="labels, c, a, z, are not the lines; they stand for a, b, c"):
        joined(lines, copulas.Gaussian(shuffled, labels=["c", "a", "z"]))


def test_a_quasi_likelihood_shows_no_log_likelihood():
    assert repr(reserving.fit(turkish(), margins="odp")).endswith("copula: reserve 13,100,283,296>")
