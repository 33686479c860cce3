import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from deplife import ConvergenceError, DeplifeWarning, InputError, copulas, life
from tests.life.experience.support import POPULATION, database_file
from tests.support import assert_pickles_by_stable_names, third_party_data

MEN = POPULATION[POPULATION.sex == "M"]


def test_england_and_wales():
    path = third_party_data("mortality/england_wales.csv")
    trend = life.fit_trend(path, model="lee-carter", ages=(55, 89))
    own = trend.parameters["male"]
    assert trend.loglik == pytest.approx(-15163.7795, abs=1e-4)
    found = [trend.drift.iloc[0], trend.covariance.iloc[0, 0], own["a"][65], own["b"][65]]
    assert found == pytest.approx([-0.663604, 0.741768, -3.682852, 0.035060], abs=1e-6)
    table = life.read_table(third_party_data("tables/t2585.xml"))
    improved = table.improved(trend.improvement("male"), base_year=2012, valuation_year=2026)
    assert improved.annuity(65, interest=0.05) == pytest.approx(14.427617, abs=1e-6)
    assert life.fit_trend(path, model="cbd").loglik == pytest.approx(-17458.6215, abs=1e-4)


def test_france():
    trend = life.fit_trend(third_party_data("mortality/france.csv"), ages=(55, 89))
    assert trend._logliks == pytest.approx({"male": -16575.4465, "female": -15614.9287}, abs=1e-4)
    assert trend.copula.tau == pytest.approx(copulas.Gaussian(0.957112).tau, abs=2e-6)


def table_of(deaths, exposure, first_age=60):
    age, year = np.indices(deaths.shape)
    columns = {"age": first_age + age, "year": 2000 + year, "deaths": deaths, "exposure": exposure}
    return {name: values.ravel() for name, values in columns.items()}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 30), st.integers(5, 30))
def test_deaths_exactly_as_expected_give_back_the_parameters(seed, ages, years):
    generator = np.random.default_rng(seed)
    a, b = np.linspace(-4.5, -3, ages), generator.dirichlet(np.full(ages, 5))
    k = np.cumsum(generator.normal(-0.02, 0.03, years)) * ages
    k, exposure = k - k.mean(), generator.uniform(1e3, 1e5, (ages, years))
    found = life.fit_trend(table_of(exposure * np.exp(a[:, None] + np.outer(b, k)), exposure)).parameters
    np.testing.assert_allclose(np.concatenate(list(found["all"].values())), [*a, *b, *k], atol=1e-7)

    k1, k2 = k / ages - 4, generator.normal(0.1, 0.005, years)
    deaths = exposure / (1 + np.exp(-k1 - np.outer(np.arange(ages) - (ages - 1) / 2, k2)))
    found = life.fit_trend(table_of(deaths, exposure - deaths / 2), model="CBD").parameters
    np.testing.assert_allclose(list(found["all"].values()), [k1, k2], atol=1e-8)


def test_the_likelihood_is_scipys_and_the_scale_follows_the_fit():
    trend = life.fit_trend(MEN.sample(frac=1, random_state=1))
    a, b, k = (values.to_numpy() for values in trend.parameters["male"].values())
    deaths, exposure = (MEN.pivot(index="age", columns="year", values=v) for v in ("deaths", "exposure"))
    assert trend.loglik == pytest.approx(
        stats.poisson.logpmf(deaths, exposure * np.exp(a[:, None] + np.outer(b, k))).sum()
    )
    scale = trend.improvement()
    q = -np.expm1(-np.exp(a[:, None] + np.outer(b, [k[0], k[-1] + 150 * np.diff(k).mean()])))
    assert (scale.years[0], scale.years[-1]) == (1991, 2169)
    np.testing.assert_allclose(np.prod(1 - scale.rates, axis=1), q[:, 1] / q[:, 0])
    assert assert_pickles_by_stable_names(trend).to_frame().equals(trend.to_frame())


@pytest.mark.parametrize("model", ["lee-carter", "cbd"])
@pytest.mark.parametrize("copula", ["gaussian", "clayton", copulas.Gaussian(-0.5), copulas.Comonotonic])
def test_paths_have_the_steps_that_were_fitted(model, copula):
    trend = life.fit_trend(POPULATION, model=model, copula=copula)
    shocks = trend._shocks(slice(0, 20_000), 2, seed=1)
    steps = np.diff(shocks).reshape(-1, 20_000).T
    wanted, each = trend.covariance.to_numpy(), steps.shape[1] // 2
    scale = np.sqrt(np.outer(np.diag(wanted), np.diag(wanted)))
    compared = np.kron(np.eye(2), np.ones((each, each))) > 0 if copula != "gaussian" else scale > 0
    np.testing.assert_allclose((np.cov(steps.T) / scale)[compared], (wanted / scale)[compared], atol=0.03)
    assert copulas.sample_tau(steps[:, [0, each]]) == pytest.approx(trend.copula.tau, abs=0.015)


@pytest.mark.parametrize("model", ["lee-carter", "cbd"])
def test_a_path_depends_only_on_its_number_and_fills_the_fan(model):
    trend = life.fit_trend(POPULATION, model=model, copula="frank")
    ages = np.tile(trend.ages[:, None], 10)
    logs = trend._log_factors(ages, slice(0, 4000), seed=5)
    assert logs.shape == (2, 35, 4000, 10)
    np.testing.assert_allclose(
        trend._log_factors(ages[:, :4], slice(71, 74), 5), logs[:, :, 71:74, :4], atol=1e-14
    )
    upper, central = (trend._projected_force(1, 10, level) for level in (0.9, 0.5))
    assert np.mean(logs[1] > np.log(upper / central)[:, None], axis=1) == pytest.approx(0.1, abs=0.02)


def test_the_databases_files_are_read_as_they_come(tmp_path):
    deaths, exposures = (database_file(tmp_path, name) for name in ("deaths", "exposure"))
    assert life.fit_trend(deaths, exposure=exposures)._logliks == life.fit_trend(POPULATION)._logliks
    rates = database_file(tmp_path, "deaths", place="Rates", title="Death rates (period 1x1), ")
    cohorts = database_file(tmp_path, "exposure", place="Born", title="Exposure to risk (cohort 1x1), ")
    for files, ages, message in [
        ((deaths, None), None, "give the exposures too"),
        ((exposures, deaths), None, "holds exposure to risk"),
        ((rates, exposures), None, "holds death rates"),
        ((deaths, cohorts), None, "by calendar year"),
        ((deaths, database_file(tmp_path, "exposure", place="Erewhon")), None, "exposures of Erewhon"),
        ((deaths, exposures), (55, 107), "zero exposure for male age 107 in 1990"),
        ((deaths, exposures), (55, 109), "no deaths for male age 109 in 1990"),
        ((deaths, exposures), (55, 110), r"the ages 110\+ as one group"),
    ]:
        with pytest.raises(InputError, match=message):
            life.fit_trend(files[0], exposure=files[1], ages=ages)


def test_other_layouts_give_the_same_fit():
    def total(by, **label):
        return POPULATION.groupby(by, as_index=False)[["deaths", "exposure"]].sum().assign(**label)

    def wide(quantity):
        table = POPULATION.replace({"M": "Men", "F": "Women"}).pivot(index=["year", "age"], columns="sex")
        return table[quantity].reset_index()

    with_totals = pd.concat(
        [POPULATION, total(["year", "age"], sex="T"), total(["year", "sex"], age="All ages")]
    )
    wanted = life.fit_trend(POPULATION)._logliks
    assert life.fit_trend(with_totals.astype({"age": str}))._logliks == wanted
    assert life.fit_trend(POPULATION.sort_values("year").replace({"M": "F", "F": "N"}))._logliks == wanted
    assert life.fit_trend(wide("deaths"), exposure=wide("exposure"))._logliks == wanted
    assert life.fit_trend(total(["year", "age"], sex="Total")).sexes == ("all",)


def test_mortality_that_never_moves_has_no_improvement():
    still = POPULATION.assign(deaths=10 * POPULATION.age, exposure=50_000)
    assert np.abs(life.fit_trend(still, model="cbd").improvement("male").rates).max() < 1e-12
    with pytest.raises(ConvergenceError, match="share no movement"):
        life.fit_trend(still)


def test_a_fault_outside_the_ages_fitted_does_no_harm():
    assert life.fit_trend(MEN.iloc[1:], ages=(56, 89)).loglik == life.fit_trend(MEN, ages=(56, 89)).loglik


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (MEN.iloc[1:], {}, "no deaths for male age 55 in 1990. Mend"),
        (MEN[MEN.year != 2001], {}, "and 31 more, all at ages 55 to 89 in 2001 to 2001"),
        (MEN.assign(exposure=MEN.exposure.where(MEN.age != 70)), {}, "no exposure for male age 70"),
        (POPULATION.drop(columns="sex"), {}, "several rows for age 55 in 1990"),
        (MEN.assign(exposure=MEN.exposure / 1000), {}, "not thousands"),
        (MEN.assign(deaths=MEN.deaths * (MEN.age != 60)), {}, "at age 60 in any year"),
        (MEN.assign(deaths=-MEN.deaths), {}, "0 or more"),
        (MEN.assign(age=MEN.age + 0.5), {}, "a whole number"),
        (MEN.assign(age=[f"{age}-{age + 4}" for age in MEN.age]), {}, "expected single ages"),
        (MEN, {"ages": (50, 89)}, "the data's ages are 55 to 89"),
        (MEN, {"ages": 65}, "expected the first and the last"),
        (MEN, {"years": (2000, 2003)}, "at least 5 years"),
        (MEN, {"model": "apc"}, "model is 'apc'"),
        (MEN, {"copula": copulas.Frank(2, dim=3)}, "3 dimensions"),
    ],
)
def test_bad_input(table, arguments, message):
    with pytest.raises(InputError, match=message):
        life.fit_trend(table, **arguments)


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (MEN.assign(deaths=MEN.deaths / MEN.exposure), {}, "counts and not rates"),
        (MEN, {"copula": "gumbel"}, "nothing to join"),
    ],
)
def test_doubtful_input(table, arguments, message):
    with pytest.warns(DeplifeWarning, match=message):
        life.fit_trend(table, **arguments)


def test_the_other_sex_is_not_offered_as_a_misspelling():
    with pytest.raises(InputError, match="fitted to male lives alone, not to female ones"):
        life.fit_trend(MEN).improvement("female")
