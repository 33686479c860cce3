import math
import pickle

import numpy as np
import pytest
from scipy import stats

import deplife
from deplife import InputError, copulas, datasets, life
from tests.life import plain
from tests.life.support import AT_BIRTH, AT_ISSUE, FEMALE, FOUR_STATES, FRANK, HUNGARY, MALE, SIX_STATES

ON_SURVIVAL = life.CopulaModel(MALE, FEMALE, copulas.Clayton(1.5).survival())
MODELS = [
    AT_BIRTH,
    life.CopulaModel(*HUNGARY, copulas.Gumbel(1.5), "issue"),
    life.CopulaModel(MALE, FEMALE, copulas.StudentT(-0.3, 4), "valuation"),
    life.CommonShock(ON_SURVIVAL, 0.01),
    life.CommonShock(SIX_STATES, 0.01),
]


@pytest.mark.parametrize(
    ("model", "ages", "times"),
    [
        (FOUR_STATES, (65, 62), [0.3, 12, 31.5, 47]),
        (SIX_STATES, (83.4, 55), [0.7, 1.2, 9, 30]),
        (
            life.MarkovModel(life.Weibull(80, 8), life.Weibull(70, 1.5), 0.5, 3, (20, 1), 0.1),
            (70, 0),
            [0.5, 8, 20],
        ),
        (
            life.MarkovModel(*HUNGARY, (0.7, 1.2), (1.3, 0.9), (3, 2), (0.5, 2)),
            (96.3, 88.9),
            [1.5, 3.69, 3.8, 6],
        ),
    ],
)
def test_markov_states_against_plain_quadrature(model, ages, times):
    expected = [plain.markov_states(model, *ages, t, shock=0.003) for t in times]
    found = life.CommonShock(model, 0.003).state_probabilities(*ages, times)
    np.testing.assert_allclose(np.transpose(found), expected, rtol=5e-9, atol=1e-12)


@pytest.mark.parametrize("model", [FOUR_STATES, SIX_STATES])
def test_a_markov_value_does_not_depend_on_the_policies_before_it(model, instruction_set):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(30, 100, (2, 400))
    terms = {
        "frequency": rng.choice([1, 1, 12], 400),
        "deferral": rng.choice([0, 0, 0.5], 400),
        "term": rng.choice([40, 200], 400),
    }
    together = model.annuity(x, y, interest=0.03, status="last", **terms)
    for i, value in enumerate(together):
        own = {name: column[i] for name, column in terms.items()}
        assert model.annuity(x[i], y[i], interest=0.03, status="last", **own) == value


@pytest.mark.filterwarnings("ignore:a last year with q = 1")
@pytest.mark.parametrize("laws", [(MALE, FEMALE), HUNGARY])
def test_a_markov_model_with_equal_hazards_is_independence(laws, instruction_set):
    markov = life.MarkovModel(*laws, married=1, widowed=1)
    terms = {"interest": 0.02, "status": (1, 0.5, 0.8), "frequency": [[1], [12]]}
    x, y = [30.2, 65, 97.5], [90, 62.7, 40]
    np.testing.assert_allclose(
        markov.annuity(x, y, **terms), markov.independent().annuity(x, y, **terms), rtol=1e-9
    )


def test_a_survivor_is_bereaved_only_for_what_is_left_of_the_period():
    hazard = -np.log(FEMALE.survival(70, [0.9, 3]))
    alive = SIX_STATES.state_probabilities(65, 62, 3, duration=8, x_died=[7.5, 2]).y_only
    assert alive == pytest.approx(
        np.exp([-3 * hazard[0] - 1.1 * (hazard[1] - hazard[0]), -1.1 * hazard[1]]), rel=1e-12
    )


def test_a_shock_on_a_copula_scales_every_state():
    shocked = life.CommonShock(AT_BIRTH, 0.02)
    for state in ({}, {"duration": 4, "x_died": 1}):
        expected = np.array(AT_BIRTH.state_probabilities(65, 62, 10, **state)) * math.exp(-0.2)
        assert shocked.state_probabilities(65, 62, 10, **state) == pytest.approx(expected, rel=1e-13)
    assert shocked.survival(65, 62, 3, 10) == pytest.approx(
        AT_BIRTH.survival(65, 62, 3, 10) * math.exp(-0.2), rel=1e-13
    )


def test_joint_survival_is_the_survival_copula_of_the_margins():
    s, t = np.array([0, 5, 30, 200])[:, None], np.array([0, 12.5, 25])
    margins = np.stack(np.broadcast_arrays(MALE.survival(55, s), FEMALE.survival(50, t)), axis=-1)
    np.testing.assert_allclose(AT_ISSUE.survival(55, 50, s, t), FRANK.cdf(margins), rtol=1e-12)
    today = life.CopulaModel(MALE, FEMALE, FRANK, "valuation")
    np.testing.assert_allclose(today.survival(50, 45, s, t, duration=5), FRANK.cdf(margins), rtol=1e-12)


@pytest.mark.parametrize("model", MODELS)
def test_hazards_are_slopes_of_log_survival(model, instruction_set):
    t, w, h = 14.4, 6.3, 1e-3

    def slope(curve):
        return -(math.log(curve(t + h)) - math.log(curve(t - h))) / (2 * h)

    widower = slope(lambda s: model.survival(65, 62, s, w - h) - model.survival(65, 62, s, w + h))
    assert model.hazard(65, 62, t, partner_died=w) == pytest.approx(widower, rel=1e-5)
    together = model.hazard(65, 62, t) + model.hazard(65, 62, t, life="y") - model._engine().shock_rate
    assert together == pytest.approx(slope(lambda s: model.state_probabilities(65, 62, s).both), rel=1e-5)


def test_cross_ratio_and_local_tau():
    assert ON_SURVIVAL.cross_ratio(65, 62, [0, 10, 40]) == pytest.approx(2.5, rel=1e-11)
    assert ON_SURVIVAL.local_tau(65, 62, 10) == pytest.approx(ON_SURVIVAL.copula.tau, rel=1e-11)
    assert SIX_STATES.cross_ratio(65, 62, 10, life="y") == pytest.approx(3 / 0.85)
    both = AT_ISSUE.state_probabilities(65, 62, 20).both
    assert AT_ISSUE.cross_ratio(65, 62, 20) == pytest.approx(
        3.367 * both / -math.expm1(-3.367 * both), rel=1e-11
    )


def test_the_cross_ratio_at_two_times():
    assert AT_ISSUE.cross_ratio(55, 50, 20, partner_died=10) == pytest.approx(2.712384, abs=1e-6)
    s, t = np.array([[0.0], [10], [20], [45]]), np.array([0.5, 10, 30])
    both = AT_ISSUE.survival(55, 50, s, t)
    closed_form = 3.367 * both / -np.expm1(-3.367 * both)
    np.testing.assert_allclose(AT_ISSUE.cross_ratio(55, 50, s, partner_died=t), closed_form, rtol=1e-8)
    shocked = life.CommonShock(AT_ISSUE, 0.01)
    np.testing.assert_allclose(
        shocked.cross_ratio(55, 50, t, life="y", partner_died=s), closed_form, rtol=1e-8
    )
    assert ON_SURVIVAL.local_tau(65, 62, 5, partner_died=12) == pytest.approx(
        ON_SURVIVAL.copula.tau, rel=1e-8
    )

    around = np.array([-0.005, 0.005])
    grid = SIX_STATES.survival(65, 62, 10.4 + around[:, None], 10 + around)
    mixed = np.diff(np.diff(grid, axis=0)).item()
    by_differences = grid.mean() * mixed / (np.diff(grid, axis=0).mean() * np.diff(grid).mean())
    assert SIX_STATES.cross_ratio(65, 62, 10.4, partner_died=10) == pytest.approx(by_differences, rel=1e-5)


def test_the_copula_of_a_surviving_couple():
    points = np.array([[0.2, 0.3], [0.9, 0.5], [0, 0.4], [1, 0.4]])
    later = ON_SURVIVAL.conditional_copula(65, 62, duration=15)  # Clayton alone is unchanged by survival
    np.testing.assert_allclose(later.cdf(points), ON_SURVIVAL.copula.cdf(points), atol=1e-10)
    assert later.tau == pytest.approx(ON_SURVIVAL.copula.tau, abs=1e-3)
    faded = copulas.Frank(3.367 * AT_ISSUE.state_probabilities(65, 62, 20).both)
    np.testing.assert_allclose(
        AT_ISSUE.conditional_copula(65, 62, duration=20).cdf(points), faded.cdf(points), atol=1e-10
    )


def test_quadrant_dependence():
    assert AT_BIRTH.is_positive_quadrant_dependent(65, 62)
    assert FOUR_STATES.is_positive_quadrant_dependent(65, 62)
    assert not life.CopulaModel(MALE, FEMALE, copulas.Frank(-0.1)).is_positive_quadrant_dependent(65, 62)


@pytest.mark.parametrize("family", [copulas.Frank, copulas.Clayton, copulas.Gumbel])
@pytest.mark.parametrize("anchor", ["birth", "issue"])
def test_archimedean_dependence_is_long_term(family, anchor):
    assert (
        life.CopulaModel(MALE, FEMALE, family.from_tau(0.3).survival(), anchor).dependence_type(65, 62)
        == "long-term"
    )


def test_a_broken_heart_is_short_term():
    assert (SIX_STATES.dependence_type(65, 62), FOUR_STATES.dependence_type(65, 62)) == (
        "short-term",
        "long-term",
    )


@pytest.mark.parametrize("model", [*MODELS, life.CopulaModel(MALE, FEMALE, copulas.Comonotonic(), "issue")])
def test_samples_follow_the_joint_survival(model):
    sample = model.sample(65, 62, 8000, duration=2, rng=5)
    s, t = np.meshgrid([0, 8, 16, 24], [0, 10, 20, 28])
    seen = np.mean((sample[:, 0, None, None] > s) & (sample[:, 1, None, None] > t), axis=0)
    expected = model.survival(65, 62, s, t, duration=2)
    assert np.all(np.abs(seen - expected) <= 4 * np.sqrt(expected * (1 - expected) / 8000) + 1e-12)


def test_samples_are_seeded_and_keep_their_tau():
    deplife.set_threads(1)
    sample = AT_ISSUE.sample([60, 70], 62, 2000, rng=1)
    deplife.set_threads(3)
    np.testing.assert_array_equal(AT_ISSUE.sample([60, 70], 62, 2000, rng=1), sample)
    assert sample.shape == (2000, 2, 2)
    assert stats.kendalltau(*sample[:, 0].T).statistic == pytest.approx(FRANK.tau, abs=0.04)


@pytest.mark.parametrize("interpolate", [False, True])
def test_each_couple_takes_the_tau_of_its_age_gap(interpolate):
    by_gap = life.read_tau_by_age_gap(datasets.path("hungary_tau_by_age_gap.csv"), interpolate=interpolate)
    model = life.CopulaModel(MALE, FEMALE, copulas.Gumbel(2).survival(), "issue", tau_by_age_gap=by_gap)
    x, y = [60, 65, 70, 65.3], [70, 65, 40, 62.8]
    taus = [0.198, 0.203, 0.113, 0.165 if interpolate else 0.156]
    expected = [
        life.CopulaModel(MALE, FEMALE, copulas.Gumbel.from_tau(tau).survival(), "issue").annuity(
            *ages, interest=0.029, status="last"
        )
        for *ages, tau in zip(x, y, taus, strict=True)
    ]
    assert model.annuity(x, y, interest=0.029, status="last") == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("model", MODELS)
def test_models_are_values(model):
    twin = pickle.loads(pickle.dumps(model))
    assert (twin, hash(twin)) == (model, hash(model))
    assert "dependence: " in model.summary()
    with pytest.raises(AttributeError):
        model.law_x = FEMALE


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: life.CopulaModel(MALE, FEMALE, copulas.Frank), "expected a copula"),
        (lambda: life.CopulaModel(MALE, FEMALE, copulas.Frank(2, dim=3)), "two dimensions"),
        (lambda: life.CopulaModel(MALE, 3, FRANK), "law_y is 3"),
        (lambda: life.CopulaModel(MALE, FEMALE, FRANK, "brith"), "did you mean 'birth'"),
        (
            lambda: life.CopulaModel(
                MALE, FEMALE, copulas.Gumbel(2), tau_by_age_gap=life.TauByAgeGap([0, 1], [0.1, -0.1])
            ),
            "tau",
        ),
        (lambda: life.MarkovModel(MALE, FEMALE, (0.9, -1), 1.2), "married is -1"),
        (lambda: life.MarkovModel(MALE, FEMALE, 0.9, 1.2, bereaved=3), "bereavement_years"),
        (lambda: life.CommonShock(AT_BIRTH, -0.1), "rate is -0.1"),
        (lambda: AT_BIRTH.hazard(60, 60, 3, partner_died=4), "partner_died is 4"),
        (lambda: AT_BIRTH.survival(60, 60, -1, 0), "s is -1"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(InputError, match=message):
        build()
