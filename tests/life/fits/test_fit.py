import pickle

import numpy as np
import pytest

import deplife
from deplife import ConvergenceError, DeplifeWarning, InputError, copulas, life
from deplife.copulas import Clayton, Frank, Gaussian, Gumbel, Independence, Joe, StudentT
from deplife.life._fits.copula import CopulaLikelihood
from tests.life.fits.support import CANADA, observe
from tests.support import third_party_data

GOMPERTZ = [85.82, 9.98, 89.40, 8.12]
WEIBULL = life.Weibull(84.0, 8.0), life.Weibull(88.0, 10.0)
MAKEHAM = life.Makeham(0.012, 8e-6, 1.115), life.Makeham(0.008, 1e-6, 1.135)
TABLES = tuple(life.LifeTable(range(40, 120), qx=1 - law.survival(np.arange(40, 120), 1)) for law in CANADA)
SELECT = (
    life.SelectTable(range(40, 100), TABLES[0].qx[:60, None] * [0.5, 0.8], TABLES[0]),
    TABLES[1].shifted(2),
)
STEADY = life.LifeTable(TABLES[0].ages, qx=TABLES[0].qx, fractional="constant_force")
HEAVY = TABLES[0].scaled(1.4), TABLES[1].scaled(0.7)
MARRIED = life.MarkovModel(*CANADA, 1.0, (1.5, 1.3))


def joined(copula, laws=CANADA, **settings):
    return life.CopulaModel(*laws, copula, **settings)


def estimates(fit):
    return np.array(list(fit.parameters.values()))


def assert_recovers(fit, truth):
    errors = np.array(list(fit.std_errors.values()))
    assert (np.abs(estimates(fit) - truth) < 3.5 * errors).all(), fit.summary()
    assert (errors < 0.3 * np.abs(truth)).all(), fit.summary()


@pytest.fixture(scope="module")
def canada():
    return life.read_couples(third_party_data("canadian_couples.csv"))


@pytest.mark.parametrize(
    ("copula", "laws", "theta", "loglik"),
    [
        (Independence, [86.369, 9.831, 92.163, 8.112], [], -10033.751),
        (Frank, [85.811, 9.980, 89.386, 8.115], [3.368, 0.337], -9975.501),
        (Clayton, [85.931, 10.130, 90.333, 9.364], [0.887, 0.112], -9979.879),
        (Gumbel, [86.005, 10.146, 89.685, 8.046], [1.546, 0.074], -9986.892),
        ("survival-gumbel", [85.948, 10.083, 90.005, 9.047], [1.503, 0.066], -9979.582),
    ],
)
def test_canadian_couples(instruction_set, canada, copula, laws, theta, loglik):
    fit = life.fit(canada, copula=copula)
    found = [*fit.parameters.values(), *list(fit.std_errors.values())[4:]]
    assert found == pytest.approx([*laws, *theta], abs=1e-3)
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    assert fit.aic == pytest.approx(2 * len(fit.parameters) - 2 * loglik, abs=2e-3)


def test_the_estimates_of_frees_carriere_and_valdez():
    fit = life.fit(third_party_data("canadian_couples.csv"), law=life.Gompertz, copula=Frank)
    assert estimates(fit) == pytest.approx([*GOMPERTZ, 3.367], abs=0.015)


def test_canadian_levels(instruction_set, canada):
    adults = canada.to_frame().query("age_x >= 18 and age_y >= 18")
    tables = [life.read_table(third_party_data(f"tables/t{number}.xml")) for number in (2790, 2791)]
    fit = life.fit(adults, law=tables, level=True)
    assert fit.parameters == pytest.approx(
        {"multiplier_x": 1.514, "multiplier_y": 1.376, "theta": 3.309}, abs=5e-4
    )
    assert (fit.loglik, life.fit(adults, law=tables).loglik) == pytest.approx(
        (-9981.511, -10101.922), abs=1e-3
    )

    levelled, plain = (life.fit_markov(adults, law=tables, level=level).model for level in (True, False))
    assert -np.log(levelled.law_y.survival(adults.age_y, adults.time_y)).sum() == pytest.approx(572)
    assert 1.09 < plain.law_x.annuity(70, interest=0.03) / levelled.law_x.annuity(70, interest=0.03) < 1.16


def test_canadian_shock_rate(canada):
    fit = life.fit_markov(canada, shock_window=5)
    assert fit.model.rate == pytest.approx(0.001002, abs=5e-7)
    assert fit.std_errors["shock_rate"] == pytest.approx(fit.model.rate / np.sqrt(62), rel=1e-3)


def differenced_loglik(model, data, step=2e-3):
    """From the model's joint survival function alone. Two deaths at one moment are the shock's."""
    together = data["dead_x"] & data["dead_y"] & (data["time_x"] == data["time_y"])
    dead_x, dead_y = data["dead_x"] & ~together, data["dead_y"] & ~together
    density = 0.0
    for a in (-0.5, 0.5):
        for b in (-0.5, 0.5):
            s, t = data["time_x"] + a * step * dead_x, data["time_y"] + b * step * dead_y
            weight = np.where(dead_x, -2 * a / step, 0.5) * np.where(dead_y, -2 * b / step, 0.5)
            density += weight * model.survival(data["age_x"], data["age_y"], s, t)
    return np.log(density).sum() + together.sum() * np.log(getattr(model, "rate", 1.0))


def away_from_kinks(data):
    """Differences must not straddle entry, a birthday, the partner's exit or the end of a bereavement."""
    apart = data["time_x"] - data["time_y"]
    kinks = [np.where(apart == 0, 0.5, apart)]
    for side in "xy":
        time = np.where(data[f"dead_{side}"], data[f"time_{side}"], 0.5)
        kinks += [time, time + data[f"age_{side}"]]
    kept = (np.abs(np.array(kinks) - np.round(kinks)) > 0.004).all(axis=0)
    return {name: column[kept] for name, column in data.items()}


@pytest.mark.parametrize(
    ("source", "fitter", "settings"),
    [
        (joined(Frank(-3.0)), life.fit, {}),
        (joined(Gumbel(1.5).flip(0)), life.fit, {"copula": Gumbel, "flip": 0, "law": life.Weibull}),
        (joined(Joe(2.0)), life.fit, {"copula": Joe, "anchor": "issue"}),
        (joined(StudentT(0.5, 3.0)), life.fit, {"copula": StudentT, "df": 3}),
        (joined(Clayton(1.0)), life.fit, {"copula": Clayton, "law": (TABLES[0], life.Gompertz)}),
        (joined(Frank(3.0)), life.fit, {"law": SELECT}),
        (joined(copulas.BB1(0.6, 1.4)), life.fit, {"copula": "bb1"}),
        (joined(copulas.Tawn(2.5, 0.9, 0.5)), life.fit, {"copula": copulas.Fixed(copulas.Tawn(2, 0.8, 0.5))}),
        (joined(Frank(3.0), HEAVY), life.fit, {"law": SELECT, "level": True}),
        (joined(Frank(3.0), HEAVY), life.fit, {"law": (STEADY, CANADA[1]), "level": True, "anchor": "issue"}),
        (life.MarkovModel(*HEAVY, 0.9, 1.3), life.fit_markov, {"law": TABLES, "level": True}),
        (joined(Frank(3.0), MAKEHAM), life.fit, {"law": life.Makeham}),
        (joined(Frank(3.0)), life.fit, {"copula": copulas.Fixed(StudentT(0.4, 5))}),
        (joined(Frank(3.0)), life.fit, {"copula": copulas.Fixed(Gumbel(1.3).survival())}),
        (life.MarkovModel(*MAKEHAM, 0.9, 1.3), life.fit_markov, {"law": life.Makeham}),
        (joined(Frank(3.0)), life.fit, {"age_gap": life.TauByAgeGap([0, 3, 8], [0.4, 0.3, 0.1])}),
        (life.CommonShock(joined(Frank(3.0)), 0.01), life.fit, {"shock_window": 0}),
        (MARRIED, life.fit_markov, {"one_alpha": True, "law": life.Weibull}),
        (MARRIED, life.fit_markov, {"bereavement_years": (1, 2), "law": TABLES}),
        (life.CommonShock(MARRIED, 0.01), life.fit_markov, {"shock_window": 0}),
    ],
)
def test_the_likelihood_is_the_density_of_the_model_that_is_returned(
    instruction_set, source, fitter, settings
):
    data = away_from_kinks(observe(source, 700))
    fit = fitter(data, **settings)
    assert fit.loglik == pytest.approx(differenced_loglik(fit.model, data), abs=2e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"copula": Gumbel, "shock_window": 0},
        {"copula": "survival-bb7"},
        {"shock_window": 0, "law": (STEADY, SELECT[0]), "level": True},
        {"law": (TABLES[0], CANADA[1]), "level": True},
        {"copula": Frank, "shock_window": 0, "law": life.Makeham},
        {"copula": Gaussian, "law": life.Weibull, "anchor": "issue"},
        {"copula": "survival-clayton", "age_gap": "quadratic"},
        {"copula": StudentT, "age_gap": "linear", "law": (life.Gompertz, TABLES[1])},
    ],
)
@pytest.mark.filterwarnings("ignore:a_. is at its limit")
def test_the_gradient_is_that_of_the_likelihood(monkeypatch, settings):
    calls, evaluate = [], CopulaLikelihood.__call__
    monkeypatch.setattr(CopulaLikelihood, "__call__", lambda *call: calls.append(call) or evaluate(*call))
    life.fit(observe(life.CommonShock(joined(StudentT(0.5, 4.0)), 0.004), 500), **settings)
    likelihood, point = calls[-1][0], calls[-1][1] + 0.05
    nudges = 1e-5 * np.eye(len(point))
    differences = [(likelihood(point + nudge)[0] - likelihood(point - nudge)[0]) / 2e-5 for nudge in nudges]
    assert likelihood(point)[1] == pytest.approx(differences, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("copula", [Frank(3.0), Gumbel(1.5), Clayton(8.0).survival()], ids=repr)
def test_condensing_the_search_changes_nothing(monkeypatch, copula):
    data = observe(joined(copula), 6000, years=5, ages=(20, 95))
    quick = life.fit(data, copula=copula)
    monkeypatch.setattr(CopulaLikelihood, "condensed", lambda self: None)
    plain = life.fit(data, copula=copula)
    assert quick.loglik == pytest.approx(plain.loglik, abs=1e-7)
    assert quick.std_errors == pytest.approx(plain.std_errors, rel=2e-3)


@pytest.mark.parametrize(
    ("model", "settings", "truth"),
    [
        (joined(Frank(3.367)), {}, [*GOMPERTZ, 3.367]),
        (joined(Frank(30.0)), {}, [*GOMPERTZ, 30]),
        (joined(Clayton(1.0).survival()), {"copula": Clayton, "flip": (0, 1)}, [*GOMPERTZ, 1]),
        (joined(Gumbel(1.5), WEIBULL), {"copula": Gumbel, "law": life.Weibull}, [84, 8, 88, 10, 1.5]),
        (joined(Gaussian(-0.4), anchor="issue"), {"copula": Gaussian, "anchor": "issue"}, [*GOMPERTZ, -0.4]),
        (joined(StudentT(0.5, 3.0)), {"copula": StudentT}, [*GOMPERTZ, 0.5, 3]),
        (joined(Frank(3.0), HEAVY), {"law": TABLES, "level": True}, [1.4, 0.7, 3]),
        (joined(copulas.Tawn(3.0, 0.9, 0.5)), {"copula": "tawn"}, [*GOMPERTZ, 3, 0.9, 0.5]),
        (joined(copulas.AliMikhailHaq(0.7)), {"copula": "amh"}, [*GOMPERTZ, 0.7]),
        (joined(Joe(2.0), TABLES), {"copula": Joe, "law": TABLES}, [2]),
        (life.CommonShock(joined(Frank(3.0)), 0.005), {"shock_window": 0}, [*GOMPERTZ, 3, 0.005]),
    ],
)
def test_copula_models_are_recovered(model, settings, truth):
    assert_recovers(life.fit(observe(model, 6000), **settings), truth)


@pytest.mark.parametrize(
    ("model", "settings", "truth"),
    [
        (life.MarkovModel(*CANADA, 0.8, 1.2), {"one_alpha": True}, [*GOMPERTZ, 0.2]),
        (life.MarkovModel(*TABLES, (0.9, 0.8), (1.3, 1.1)), {"law": TABLES}, [0.9, 1.3, 0.8, 1.1]),
        (
            life.CommonShock(life.MarkovModel(*CANADA, 0.9, 1.2, (3.0, 2.0), (0.5, 1.0)), 0.004),
            {"law": CANADA, "bereavement_years": (0.5, 1), "shock_window": 0},
            [0.9, 3, 1.2, 0.9, 2, 1.2, 0.004],
        ),
    ],
)
def test_markov_models_are_recovered(model, settings, truth):
    assert_recovers(life.fit_markov(observe(model, 10_000), **settings), truth)


@pytest.mark.parametrize("fitter", [life.fit, life.fit_markov])
def test_makeham_is_recovered_with_its_standard_errors(fitter):
    source = joined(Independence(), MAKEHAM)
    fits = [fitter(observe(source, 8000, ages=(30, 90), seed=k), law=life.Makeham) for k in range(40)]
    found = np.array([[getattr(fit.model.law_x, name) for name in "abc"] for fit in fits])
    assert np.median(found, axis=0) == pytest.approx([0.012, 8e-6, 1.115], rel=0.08)
    reported = np.median([list(fit.std_errors.values())[:3] for fit in fits], axis=0)
    assert reported == pytest.approx(found.std(axis=0), rel=0.3)


@pytest.mark.parametrize("fitter", [life.fit, life.fit_markov])
def test_makeham_without_a_constant_is_gompertz(fitter):
    data = observe(joined(Frank(3.0), (life.Weibull(84, 4), life.Weibull(88, 4))), 4000, ages=(20, 90))
    with pytest.warns(DeplifeWarning, match="a_[xy] is at its limit of 0"):
        fit = fitter(data, law=life.Makeham)
    assert fit.loglik == pytest.approx(fitter(data).loglik, abs=1e-5)
    assert np.isnan(list(fit.std_errors.values())).tolist()[:6] == [True, False, False] * 2


def test_a_copula_is_refitted_unless_it_is_fixed():
    data = observe(joined(Frank(3.0)), 1500)
    free = life.fit(data, copula=Frank(9.0))
    assert "fitted anew" in free.notes[0]
    assert life.select(data, models=[Frank(9.0), "t_4", "gumbel_survival"]).best.notes == free.notes
    held = life.fit(data, copula=copulas.Fixed(free.model.copula))
    assert held.model.copula == free.model.copula
    assert (held.loglik, held.aic, held.notes) == (
        pytest.approx(free.loglik),
        pytest.approx(free.aic - 2),
        (),
    )
    assert len(life.select(data, models=[copulas.Fixed(Frank(theta)) for theta in (2, 3)]).fits) == 2


def test_a_markov_fit_leaves_its_laws_expecting_the_deaths_of_all_states():
    data = observe(MARRIED, 20_000)
    model = life.fit_markov(data).model
    assert np.divide(model.widowed, model.married) == pytest.approx([1.5, 1.3], rel=0.07)
    assert model.married[0] * model.law_x.hazard(80) == pytest.approx(CANADA[0].hazard(80), rel=0.04)
    expected = -np.log(model.law_y.survival(data["age_y"], data["time_y"])).sum()
    assert expected == pytest.approx(data["dead_y"].sum(), rel=1e-5)


def test_standard_errors_match_the_spread_of_estimates():
    fits = [
        life.fit(observe(joined(Frank(3.0), WEIBULL), 1500, seed=k), law=life.Weibull) for k in range(100)
    ]
    reported = np.median([list(fit.std_errors.values()) for fit in fits], axis=0)
    assert reported == pytest.approx(np.std([estimates(fit) for fit in fits], axis=0), rel=0.2)


def test_a_fit_is_a_value_that_does_not_depend_on_threads():
    data, fits = observe(joined(Frank(3.0)), 30_000), []
    for threads in (1, 3):
        deplife.set_threads(threads)
        fits.append(life.fit(data))
    assert fits[0].parameters == pickle.loads(pickle.dumps(fits[1])).parameters
    assert "anchor birth" in fits[0].summary()


def test_dependence_of_the_wrong_sign_gives_the_boundary_and_a_warning():
    data = observe(joined(Frank(-3.0)), 1500)
    with pytest.warns(DeplifeWarning, match="theta is at its limit of 1"):
        fit = life.fit(data, copula=Gumbel)
    assert fit.loglik == pytest.approx(life.fit(data, copula=Independence).loglik, abs=1e-6)
    assert np.isnan(fit.std_errors["theta"])


@pytest.mark.parametrize(
    "change",
    [
        lambda d: {"age_y": d["age_x"], "time_y": d["time_x"], "dead_y": d["dead_x"]},  # one life, twice
        lambda d: {"time_x": np.where(d["dead_x"], 0.0, 15), "dead_x": d["age_x"] < 61},  # only the young die
        lambda d: {"age_x": 0 * d["age_x"] + 70, "time_x": 0 * d["age_x"] + 5},  # all die at one age
    ],
)
@pytest.mark.filterwarnings("ignore:.*leave on the day of entry")
def test_a_fit_that_does_not_converge_says_so(change):
    data = observe(joined(Frank(3.0)), 300)
    with pytest.raises(ConvergenceError, match="did not converge"):
        life.fit(data | change(data))


@pytest.mark.parametrize(
    ("fitter", "change", "settings", "message"),
    [
        (life.fit, {"dead_y": np.zeros(300)}, {}, "no deaths of y"),
        (life.fit_markov, {"dead_x": np.zeros(300)}, {}, "no deaths of x"),
        (life.fit, {}, {"law": life.LifeTable}, "expected one of Gompertz, Makeham, Weibull"),
        (life.fit, {}, {"law": life.LifeTable([70, 71], qx=[0.1, 1])}, "x enters at age"),
        (life.fit, {}, {"law": life.LifeTable(range(30, 90), qx=[0.02] * 60)}, "x lives to age"),
        (life.fit, {}, {"anchor": "valuation"}, "anchor is 'valuation'"),
        (life.fit, {}, {"copula": copulas.Comonotonic}, "cannot fit"),
        (life.fit, {}, {"copula": Independence, "age_gap": "linear"}, "no tau to vary"),
        (life.fit, {}, {"copula": "bb1", "age_gap": "linear"}, "cannot vary by age gap"),
        (life.fit, {}, {"copula": "vine"}, "give one family"),
        (life.fit, {}, {"shock_window": 0}, "no shock to fit"),
        (life.fit_markov, {}, {"bereavement_years": 1e-6}, "no deaths of x while bereaved"),
        (life.fit_markov, {}, {"bereavement_years": 1, "one_alpha": True}, "four-state"),
    ],
)
def test_bad_input(fitter, change, settings, message):
    with pytest.raises(InputError, match=message):
        fitter(observe(joined(Frank(3.0)), 300) | change, **settings)
