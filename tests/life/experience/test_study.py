import tomllib
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from matplotlib.figure import Figure
from scipy import stats

from deplife import DeplifeWarning, InputError, copulas, datasets, life, plots
from deplife.io import ReadOptions
from tests.life.fits.support import CANADA, observe
from tests.support import assert_pickles_by_stable_names, third_party_data

MODEL = life.CopulaModel(*CANADA, copulas.Frank(3.367))
BASIS = life.Basis(MODEL, 0.03)
TABLES = [life.LifeTable(range(40, 121), qx=1 - law.survival(np.arange(40, 121), 1)) for law in CANADA]
PENSIONERS = datasets.path("pensioners.csv")
COUPLES = pd.DataFrame(observe(MODEL, 400))


def on(*laws, **parts):
    return life.Basis(life.CopulaModel(*laws, MODEL.copula), 0.03, **parts)


def test_canadian_couples_against_cpm2014():
    couples = pd.read_csv(third_party_data("canadian_couples.csv")).query("age_x >= 18 and age_y >= 18")
    basis = on(*(life.read_table(third_party_data(f"tables/t{number}.xml")) for number in (2790, 2791)))
    study = life.experience(couples, basis)
    wanted = [[1554, 1078.8636, 1.4404, 1.3697, 1.5138], [572, 598.2403, 0.9561, 0.8794, 1.0378]]
    np.testing.assert_allclose(
        study.groups[["actual", "expected", "ratio", "lower", "upper"]], wanted, atol=5e-5
    )
    assert study.multipliers == pytest.approx({"male": 1.4289, "female": 0.9684}, abs=5e-5)
    by_state = life.experience(couples, basis, by=["sex", "state"]).groups
    assert by_state.ratio.tolist() == pytest.approx([1.3734, 3.6996, 0.8309, 2.4253], abs=5e-5)


def day_by_day(rows):
    """Exposure, deaths and expected deaths by sex, state and year, with a step for every day."""
    sums = defaultdict(lambda: np.zeros(3))
    for row in rows.to_dict("records"):
        for own, other in ("xy", "yx"):
            if pd.isna(row[f"birth_{own}"]):
                continue
            woman = (row["sex_x"] == "F") == (own == "x")
            dead = pd.notna(row[f"death_{own}"])
            days = pd.date_range(row["entry"], row[f"death_{own}"] if dead else row["end"])
            ages = (days - row[f"birth_{own}"]).days.to_numpy() / 365.25
            states = np.where(days >= row[f"death_{other}"], "widowed", "married")
            states = np.full(len(days), "single") if pd.isna(row[f"birth_{other}"]) else states
            steps = pd.DataFrame(
                {"exposure": 1 / 365.25, "actual": 0, "expected": CANADA[woman].hazard(ages) / 365.25}
            )
            steps.iloc[-1] = 0, int(dead), 0
            for (state, year), part in steps.groupby([states, days.year]):
                sums["female" if woman else "male", state, year] += part.sum().to_numpy()
    return {group: found for group, found in sums.items() if found[:2].any()}


def test_the_splits_against_a_walk_through_every_day():
    rows = pd.read_csv(
        PENSIONERS, nrows=40, parse_dates=["entry", "end", "birth_x", "birth_y", "death_x", "death_y"]
    )
    rows.loc[0, ["entry", "death_x"]] = pd.Timestamp("2016-02-15"), pd.Timestamp("2020-01-01")
    rows.loc[0, "death_y"] = pd.NaT
    groups = life.experience(rows, BASIS, by=["sex", "state", "year"]).groups.set_index(
        ["sex", "state", "year"]
    )
    wanted = day_by_day(rows)
    assert set(groups.index) == set(wanted)
    found = groups.loc[list(wanted), ["exposure", "actual", "expected"]]
    np.testing.assert_allclose(found, list(wanted.values()), rtol=1e-3, atol=1e-12)


def test_one_couple_by_hand():
    couple = {"age_x": [69.5], "age_y": [60], "time_x": [1.5], "time_y": [2.25], "dead_x": [1], "dead_y": [1]}
    groups = life.experience(couple, on(*TABLES), by=["sex", "state", "age", "year"]).groups
    assert groups.iloc[:, :6].to_numpy().tolist() == [
        ["male", "married", 69, 1, 0.5, 0],
        ["male", "married", 70, 1, 0.5, 0],
        ["male", "married", 70, 2, 0.5, 0],
        ["male", "married", 71, 2, 0.0, 1],
        ["female", "married", 60, 1, 1.0, 0],
        ["female", "married", 61, 2, 0.5, 0],
        ["female", "widowed", 61, 2, 0.5, 0],
        ["female", "widowed", 62, 3, 0.25, 1],
    ]
    assert groups.expected[1] == pytest.approx(-np.log1p(-TABLES[0].qx[30] / 2))
    together = life.experience(couple | {"time_y": [1.5]}, BASIS, by="state").groups
    assert (together.state.tolist(), together.actual.tolist()) == (["married"], [2])


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(["sex", "age", "year", "state", "section"]), unique=True))
def test_no_split_changes_the_totals(by):
    columns = ["exposure", "actual", "expected", "amount_actual", "amount_expected"]
    whole, split = (
        life.experience(PENSIONERS, on(*TABLES), by=names).groups[columns].sum() for names in ([], by)
    )
    np.testing.assert_allclose(split, whole, rtol=1e-10)


def test_intervals_amounts_and_credibility():
    amounts = np.random.default_rng(1).lognormal(9, 1, 400)
    study = life.experience(COUPLES.assign(amount=amounts), on(*(table.scaled(0.7) for table in TABLES)))
    men, each = study.groups.iloc[0], -np.log(TABLES[0].scaled(0.7).survival(COUPLES.age_x, COUPLES.time_x))
    assert stats.poisson.sf(men.actual - 1, men.lower * men.expected) == pytest.approx(0.025)
    assert stats.poisson.cdf(men.actual, men.upper * men.expected) == pytest.approx(0.025)
    ratio = amounts @ COUPLES.dead_x / (amounts @ each)
    assert (men.amount_ratio, men.amount_std_error) == pytest.approx(
        (ratio, np.sqrt(ratio * amounts**2 @ each) / (amounts @ each))
    )
    z = np.sqrt(men.actual / 1082)
    again = life.experience(COUPLES, assert_pickles_by_stable_names(study).basis).groups
    assert again.expected[0] == pytest.approx(z * men.actual + (1 - z) * men.expected, rel=1e-10)
    assert study.basis.model.copula == MODEL.copula


def test_single_lives_and_couples_of_one_sex():
    people = {"Age": [70, 80], "Sex": ["F", "F"], "Years observed": [5, 2], "Died": ["no", "yes"]}
    study = life.experience(people, BASIS, by=["sex", "state"])
    expected = -np.log(CANADA[1].survival([70, 80], [5, 2])).sum()
    assert study.groups.iloc[:, :5].to_numpy().tolist() == [
        ["female", "single", 7, 1, pytest.approx(expected)]
    ]
    assert study.basis.model.law_x == CANADA[0]
    assert life.experience(COUPLES.assign(sex_x="M", sex_y="M"), BASIS).groups.sex.tolist() == ["male"]
    with pytest.warns(DeplifeWarning, match="taken as men"):
        life.experience({name: people[name] for name in people if name != "Sex"}, BASIS)


def test_an_improving_table_is_taken_in_the_years_observed():
    scale = life.ImprovementScale([60], [0.03])
    basis = on(*(table.improved(scale, base_year=2000, valuation_year=2030) for table in TABLES))
    man = {"age": [70], "time": [2], "dead": [0], "sex": ["M"]}
    expected = -np.log1p(-TABLES[0].qx[30:32] * 0.97 ** np.array([10, 11]))
    for entry in (2010, "2010-01-01"):
        groups = life.experience(man | {"entry": [entry]}, basis, by="year").groups
        assert (groups.year[0], groups.expected.sum()) == (2010, pytest.approx(expected.sum()))
    with pytest.warns(DeplifeWarning, match="has no dates"):
        life.experience(man, basis)


def test_named_sets_and_younger_ages():
    old = life.LifeTable(range(70, 121), qx=TABLES[0].qx[30:81])
    basis = on(
        old,
        CANADA[1],
        mortality={"ill": CANADA[0].scaled(3), "young": TABLES},
        younger={"default": ("young", None)},
    )
    men = {"age": [60, 60], "time": [15, 15], "dead": [1, 1], "sex": ["M", "M"], "mortality": ["", "ill"]}
    study = life.experience(men, basis, by="mortality")
    wanted = -np.log([TABLES[0].survival(60, 15), CANADA[0].survival(60, 15) ** 3])
    assert study.groups.expected.tolist() == pytest.approx(wanted)
    assert study.basis.mortality["ill"][0] == basis.mortality["ill"][0].scaled(study.multipliers["male"])
    assert study.basis.mortality["young"] == basis.mortality["young"]


def test_a_minimum_age_keeps_the_calendar():
    stones = {"birth_x": [1900], "birth_y": [1910], "death_x": [1955], "death_y": [1962]}
    by = ["sex", "state", "year"]
    groups = life.experience(stones, BASIS, by=by, minimum_age=50).groups
    assert groups[groups.sex == "female"][[*by, "exposure"]].to_numpy().tolist() == [
        ["female", "widowed", year, exposure] for year, exposure in ((1960, 1), (1961, 1), (1962, 0))
    ]
    read = life.experience(life.read_couples(stones, minimum_age=50), BASIS, by="state").groups
    assert read.exposure.tolist() == [5, 2]


def test_a_life_outside_its_table_can_be_set_aside(tmp_path):
    rows = COUPLES.assign(age_y=COUPLES.age_y.where(COUPLES.index != 2, 30))
    with pytest.raises(InputError, match=r"(?s)row 3.*age_y.*at least 40"):
        life.experience(rows, on(*TABLES))
    with pytest.warns(DeplifeWarning):
        study = life.experience(rows, on(*TABLES), options=ReadOptions(rejects=tmp_path / "bad.csv"))
    assert study.groups.equals(life.experience(COUPLES.drop(2), on(*TABLES)).groups)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({}, {"by": "stat"}, "did you mean 'state'"),
        ({}, {"by": 3}, "a list of names"),
        ({}, {"age_band": 5}, "does not have 'age'"),
        ({"amount": -1}, {}, "0 or more"),
        ({"time_y": np.nan}, {}, "the row has a second life"),
        ({"mortality_x": "ill"}, {}, "a set of mortality"),
        ({"time_x": 0, "time_y": 0, "dead_x": 0, "dead_y": 0}, {}, "no life is observed"),
    ],
)
def test_bad_input(change, arguments, message):
    with pytest.raises(InputError, match=message):
        life.experience(COUPLES.assign(**change), BASIS, **arguments)


def test_the_new_basis_states_its_multipliers_on_top_of_the_old(tmp_path):
    study = life.experience(PENSIONERS, datasets.path("scheme.toml"))
    life.write_basis(study.basis, tmp_path / "new.toml")
    written = tomllib.loads((tmp_path / "new.toml").read_text())["mortality"]
    for sex, factor in study.multipliers.items():
        assert written[sex]["multiplier"] == 0.97 * factor
    assert written["male"]["table"]["qx"][0] == 0.004616
    assert "multiplier" not in written["ill_health"]["male"]
    again = life.read_basis(tmp_path / "new.toml")
    assert again == study.basis
    for basis in (study.basis, again):
        assert f"times {0.97 * study.multipliers['male']:g};" in basis.summary()


def test_the_plot_leaves_out_groups_that_say_nothing():
    study = life.experience(PENSIONERS, BASIS, by="age")
    small = study.groups.query("expected < 1 and lower <= 1")
    ax = plots.actual_over_expected(study, ax=Figure().subplots())
    assert sorted(ax.containers[0][0].get_xdata()) == sorted(set(study.groups.age) - set(small.age))
    assert f"not shown: {len(small)} expecting" in ax.get_xlabel()


def test_the_plot_shows_every_ratio_or_says_how_far_above_it_is():
    groups = life.experience(PENSIONERS, BASIS, by="sex").groups
    for expected, ratio, remarks in ((2, 5, []), (0.02, 50, ["↑ 5,000%"])):
        groups.loc[0, ["expected", "lower", "ratio", "upper"]] = expected, 1.2, ratio, 300
        ax = plots.actual_over_expected(SimpleNamespace(groups=groups, by=["sex"]), ax=Figure().subplots())
        assert [text.get_text() for text in ax.texts] == remarks
        assert (ax.get_ylim()[1] > ratio) != bool(remarks)
