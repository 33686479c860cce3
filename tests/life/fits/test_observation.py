"""How couples came to be in the data: a minimum age, and the signs of other selection."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from deplife import DeplifeWarning, InputError, copulas, datasets, life
from deplife.io import ReadOptions
from tests.life.fits.support import CANADA, observe
from tests.support import assert_pickles_by_stable_names

FRANK = life.CopulaModel(*CANADA, copulas.Frank(3.367))
SCHEME = pd.DataFrame(observe(FRANK, 3000, years=10))


def graves(model, n, minimum=0, seed=1):
    """Born over forty years, with wives up to ten years younger. Both reached `minimum`."""
    generator = np.random.default_rng(seed)
    born, gap = generator.uniform(1850, 1890, n), generator.uniform(0, 10, n)
    deaths = (born + gap)[:, None] + model.sample(gap, 0, rng=generator)
    stones = pd.DataFrame(deaths, columns=["death_x", "death_y"]).assign(birth_x=born, birth_y=born + gap)
    return stones[np.minimum(stones.death_x - stones.birth_x, stones.death_y - stones.birth_y) >= minimum]


def test_hungarian_graves():
    i = np.arange(1, 2001)
    u = (i - 0.5) / 2000
    v = copulas.Frank(1.3).conditional_ppf(0.618034 * i % 1, u)
    x, y = (m * (-np.log1p(-p)) ** (s / m) for p, m, s in ((u, 72.74, 9.895), (v, 74.72, 10.193)))
    stones = pd.DataFrame({"birth_x": 1880, "birth_y": 1880, "death_x": 1880 + x, "death_y": 1880 + y})
    stones = stones[(x >= 50) & (y >= 50)]
    fit = life.fit(life.read_couples(stones, minimum_age=50), law=life.Weibull)
    found = [fit.n, *fit.parameters.values(), fit.loglik]
    assert found == pytest.approx([1788, 72.7315, 7.3307, 74.6899, 7.3042, 1.2887, -12972.9465], abs=1e-4)
    with pytest.warns(DeplifeWarning, match="youngest death of x is at age 50"):
        fit = life.fit(stones, law=life.Weibull)
    found = [*fit.parameters.values(), fit.loglik]
    assert found == pytest.approx([74.0370, 8.4022, 75.9142, 8.2505, 1.1637, -13126.6376], abs=1e-4)


def test_each_life_enters_at_its_own_moment():
    stones = {
        "birth_x": [1900] * 3,
        "birth_y": [1910] * 3,
        "death_x": [1980, 1955, 1970],
        "death_y": [1975] * 3,
    }
    couples = life.read_couples(stones | {"entry": [1930, 1930, 1965]}, minimum_age=50)
    assert couples.to_frame().drop(columns=["dead_x", "dead_y"]).to_numpy().tolist() == [
        [50, 50, 30, 15, 10],
        [50, 50, 5, 15, 10],
        [65, 55, 5, 10, 0],
    ]
    assert couples._together().to_frame().iloc[:, :4].to_numpy().tolist() == [
        [60, 50, 20, 15],
        [65, 55, 5, 10],
    ]
    again = life.read_couples(assert_pickles_by_stable_names(couples).to_frame())
    assert again._age_gaps().tolist() == [10] * 3
    with pytest.raises(InputError, match=r"(?s)row 2.*death_x.*minimum age of 60"):
        life.read_couples(stones, minimum_age=60)


def test_a_markov_fit_starts_when_both_have_entered():
    couples = life.read_couples(graves(life.MarkovModel(*CANADA, 1.0, 1.5), 12_000, 65), minimum_age=65)
    fit = life.fit_markov(couples)
    assert fit.n < len(couples)
    assert np.divide(fit.model.widowed, fit.model.married) == pytest.approx([1.5, 1.5], rel=0.07)
    assert life.select(couples, models=["frank", "markov"]).apart[0].loglik == fit.loglik
    with pytest.raises(InputError, match="minimum age"):
        life.select(couples, anchor="issue")


def test_a_shock_and_age_gaps_keep_to_the_calendar():
    by_gap = life.CopulaModel(
        *CANADA, FRANK.copula, tau_by_age_gap=life.TauByAgeGap([0, 10], [0.5, 0.1], interpolate=True)
    )
    couples = life.read_couples(graves(life.CommonShock(by_gap, 0.004), 10_000, 65), minimum_age=65)
    found = life.fit(couples, shock_window=0, age_gap="linear").parameters
    assert [found["tau[0]"], found["tau[10]"]] == pytest.approx([0.5, 0.1], abs=0.04)
    assert found["shock_rate"] == pytest.approx(0.004, rel=0.15)


def dated(frame, start="2005-01-01"):
    def day(years):
        return pd.Timestamp(start) + pd.to_timedelta((years * 365.25).round(), "D")

    births = {f"birth_{k}": day(-frame[f"age_{k}"]) for k in "xy"}
    deaths = {f"death_{k}": day(frame[f"time_{k}"]).where(frame[f"dead_{k}"]) for k in "xy"}
    return pd.DataFrame(births | deaths).assign(entry=pd.Timestamp(start))


STONES = graves(FRANK, 3000)
SURVIVORS = {f"time_{k}": SCHEME[f"time_{k}"] * SCHEME[f"dead_{k}"] for k in "xy"}


@pytest.mark.parametrize(
    ("table", "until", "message"),
    [
        (graves(FRANK, 3000, 60).round(), None, "youngest death of x is at age 6"),
        (STONES[STONES.death_y - STONES.birth_y > 70], None, "youngest death of y"),
        (SCHEME[(SCHEME.time_x > 0.5) & (SCHEME.time_y > 0.5)], None, "nobody dies within 0.5"),
        (STONES[(STONES.death_x > 1950) & (STONES.death_y > 1950)], None, "no death is earlier than 1950"),
        (dated(SCHEME), "2015-06-30", "no death is later than 2015.0"),
        (SCHEME.assign(**SURVIVORS), None, "leave on the day of entry"),
        (SCHEME.assign(dead_x=~SCHEME.dead_x), None, "dead_x=0:yes"),
        (pd.DataFrame(observe(FRANK, 3000, years=3)).mul([1, 1, 12, 12, 1, 1]), None, "time_x=months"),
        (dated(SCHEME).assign(**{"Date left": "2010-01-01"}), "2015-01-01", r"'Date left'.*is end"),
        (dated(SCHEME).assign(Divorced="2010-01-01"), "2015-01-01", "Divorced"),
        (SCHEME.assign(Couples=2 + SCHEME.dead_x), None, "'Couples' is not read"),
    ],
)
def test_signs_of_selection_are_named(table, until, message):
    with pytest.warns(DeplifeWarning, match=message):
        life.read_couples(table, observed_until=until)


@pytest.mark.parametrize("n", [30, 300, 3000, 30_000])
def test_clean_data_stays_quiet(n):
    weibull = life.CopulaModel(life.Weibull(73, 7.3), life.Weibull(88, 12), copulas.Gumbel(1.3))
    for seed in range(3):
        scheme = pd.DataFrame(observe(FRANK, n, years=5, seed=seed))
        for table in (
            scheme,
            np.ceil(scheme),
            graves(FRANK, n, 20, seed),
            graves(weibull, n, 0, seed).round(),
        ):
            assert len(life.read_couples(table)) == len(table)
        assert len(life.read_couples(dated(scheme), observed_until="2010-01-01")) == n


def test_the_options_that_the_doubts_name_settle_them():
    wanted = life.read_couples(SCHEME).to_frame()
    months = SCHEME.assign(time_x=12 * SCHEME.time_x, dead_x=1 - SCHEME.dead_x)
    options = ReadOptions(units={"time_x": "months"}, codes={"dead_x": {"0": "yes", "1": "no"}})
    pd.testing.assert_frame_equal(life.read_couples(months, options=options).to_frame(), wanted)
    days = SCHEME.assign(time_y=365.25 * SCHEME.time_y).rename(columns={"time_y": "time_y (days)"})
    pd.testing.assert_frame_equal(life.read_couples(days).to_frame(), wanted)


def test_a_death_on_the_day_of_entry_does_not_outweigh_the_rest():
    def theta(time):
        couples = life.read_couples(datasets.path("couples.csv")).to_frame()
        couples.loc[0, ["time_x", "dead_x"]] = time, True
        return life.fit(couples, copula=copulas.Clayton, anchor="issue").parameters["theta"]

    with pytest.warns(DeplifeWarning, match="half a day after entry"):
        assert theta(0) == pytest.approx(theta(1 / 365), rel=0.01)


READERS = [life.read_couples, partial(life.experience, basis=life.Basis(FRANK, 0.03))]
MEMBERS = SCHEME.assign(**{"Member No": [f"A{k}" for k in range(len(SCHEME))], "Policy": 7})


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("later", [0, 0.5])
def test_an_id_that_is_observed_twice_at_once_is_queried(read, later):
    again = MEMBERS[MEMBERS.time_x > 1].head(3)
    table = pd.concat([MEMBERS, again.assign(age_x=again.age_x + later)])
    first = again.index[0]
    with pytest.warns(DeplifeWarning, match=f"rows {first + 1} and 3001 have the id 'A{first}'.* 2 more"):
        read(table)
    read(table, options=ReadOptions(ignore=["Member No", "Policy"]))


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("rounded", [np.asarray, np.floor])
def test_spells_of_one_id_may_follow_each_other_until_a_death(read, rounded):
    alive = MEMBERS[MEMBERS.dead_x + MEMBERS.dead_y == 0]
    earlier = alive.assign(age_x=alive.age_x - 2.5, age_y=alive.age_y - 2.5, time_x=2.5, time_y=2.5)
    table = pd.concat([MEMBERS, earlier], ignore_index=True).assign(age_x=lambda t: rounded(t.age_x))
    read(table)
    table.loc[3000, "dead_x"] = True
    with pytest.warns(DeplifeWarning, match="and 3001 have the id"):
        read(table)


@pytest.mark.parametrize("blank", [None, "", np.nan, 0.5])
def test_ids_of_any_kind_are_read_and_blank_ones_do_not_repeat(blank):
    ids = [[k, str(k), blank if blank != 0.5 else k + blank][k % 3] for k in range(len(SCHEME))]
    assert len(life.read_couples(SCHEME.assign(id=ids))) == len(SCHEME)
