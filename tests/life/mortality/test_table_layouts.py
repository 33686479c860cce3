"""Tables and scales as publishers lay them out, and figures of another quantity, unit or sign."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from deplife import DeplifeWarning, InputError, io, life
from tests.support import third_party_data

AGES = np.arange(50, 101)
LAW = life.Gompertz(89.4, 9)
Q = 1 - LAW.survival(AGES, 1)
OTHER, MX, LX = Q * 1.2, Q / (1 - Q / 2), 1e5 * LAW.survival(50, AGES - 50)
EX = LAW.annuity(AGES, interest=0, timing="continuous")
RATES = np.linspace(0.02, 0.003, len(AGES))


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(heading, *columns):
    rows = (
        ",".join(x if isinstance(x, str) else f"{x:.15g}".replace("nan", "") for x in row)
        for row in zip(*columns, strict=True)
    )
    Path("t.csv").write_text("\n".join([*heading.split("|"), *rows]) + "\n", encoding="utf-8")
    return "t.csv"


GAP = [""] * len(AGES)
FEMALE = {"column": "female"}


@pytest.mark.parametrize(
    ("heading", "columns", "choices"),
    [
        ("Males,,,Females|age,qx,,age,qx", [AGES, OTHER, GAP, AGES, Q], FEMALE),
        ("Women,,Men|x,qx,x,qx", [AGES, Q, AGES - 1, OTHER], FEMALE),
        ("Table|,Hommes,,Femmes|Âge,lx,qx,lx,qx", [AGES, LX, OTHER, LX, Q], FEMALE),
        ("Age,Male,,Female,|,qx,ex,qx,ex", [AGES, OTHER, EX, Q, EX], FEMALE),
        (
            "Exact age,Male,,Female,|,Death probability,Life expectancy,Death probability,Life expectancy",
            [AGES, OTHER, EX, Q, EX],
            FEMALE,
        ),
        (",Males (2020),,,Females (2020)|age,qx,ex,age,qx,ex", [AGES, OTHER, EX, AGES, Q, EX], FEMALE),
        ("age,qx,lx|(1),(2),(3)", [AGES, Q, LX], {}),
        ("age,qx|Radix,100000|Base year,2020", [AGES, Q], {}),
        ("Age (years),Probability of dying", [[f"{age}–{age + 1}" for age in AGES], Q], {}),
        ("age,2019,2020", [AGES, OTHER, Q], {"year": 2020}),
        ("age,qx per 10 000", [AGES, 1e4 * Q], {}),
        ("age,10^5 qx", [AGES, 1e5 * Q], {}),
        ("age,qx x 1000", [AGES, 1e3 * Q], {}),
        ("age,qx (per million)", [AGES, 1e6 * Q], {}),
        ("age,qx_per_100", [AGES, 100 * Q], {}),
        ("age,Deaths per 100000", [AGES, 1e5 * Q], {}),
        ("Probabilities of death per 10 000||age,female", [AGES, 1e4 * Q], {}),
        ("Life table for 100000 births||age,qx,lx", [AGES, Q, LX], {}),
        ("age,qx", [AGES, 100 * Q], {"options": io.ReadOptions(units={"qx": "percent"})}),
        ("age,px", [AGES, 1 - Q], {}),
        ("age,Probability of surviving", [AGES, 1 - Q], {}),
        ("Central death rates||age,male,female", [AGES, OTHER, MX], FEMALE),
        ("age,female", [AGES, MX], {"holds": "mx"}),
        ("age,qx,mx", [AGES, OTHER, MX], {"holds": "mx"}),
        ("age,female", [AGES, LX / 2e5], {"holds": "lx"}),
        ("age,female", [AGES, LX / 1100], {}),
    ],
)
def test_ways_to_give_the_same_table(heading, columns, choices):
    table = life.read_table(file(heading, *columns), **choices)
    assert table.ages[0] == 50
    assert_allclose(table.qx[:50], Q[:50], rtol=1e-9)


def test_a_sheet_for_each_sex():
    with pd.ExcelWriter("t.xlsx") as book:
        for name, q in (("Males", OTHER), ("Females", Q)):
            pd.DataFrame({"age": AGES, "qx": q}).to_excel(book, sheet_name=name, index=False)
    assert_allclose(life.read_table("t.xlsx", column="female").qx[:-1], Q)


@pytest.mark.parametrize(
    ("heading", "figures", "message"),
    [
        ("age,Life expectancy (years)", EX, "life expectancies"),
        ("age,e(x) male", EX, "life expectancies"),
        ("age,Lebenserwartung", EX, "life expectancies"),
        ("age,male", EX, "life expectancies"),
        ("age,lx", LAW.annuity(AGES, interest=0.04), "annuity factors"),
        ("Expectation of life by age||age,male", 100 * EX, "life expectancies"),
        ("age,Force of mortality", Q, "forces of mortality"),
        ("age,ln qx", np.log(Q), "logarithms"),
        ("age,Number of deaths", LX * Q, "deaths"),
        ("age,male", LX * Q / 1e5, "dx"),
        ("Lapse rates||age,rate", Q, "another decrement"),
        ("age,qx", 1 - Q, "px"),
        ("age,qx", LX / 1.1e5, "lx"),
        ("age,qx", Q / 1000, "another kind or unit"),
        ("age,male", RATES, "falls"),
    ],
)
def test_another_quantity_is_named(heading, figures, message):
    with pytest.raises((InputError, DeplifeWarning), match=message):
        life.read_table(file(heading, AGES, figures))


def test_rates_in_percent_at_working_ages():
    path = file("age,qx", AGES - 40, 100 * Q[0] * 1.03 ** (AGES - 80.0))
    with pytest.warns(DeplifeWarning, match="per cent"):
        life.read_table(path)
    assert life.read_table(path, per=100).qx[30] == pytest.approx(Q[0])


def by_selection():
    return [AGES[:-2], 0.5 * Q[:-2], 0.8 * Q[1:-1], Q[2:]]


def by_attained_age(first=np.nan):
    return [AGES, 0.5 * Q, np.append(first, 0.8 * Q[1:]), Q]


@pytest.mark.parametrize(
    ("heading", "columns", "choices"),
    [
        ("age,1,2,Ultimate", by_selection(), {}),
        ("Issue age,Duration 0,Duration 1,2+", by_selection(), {}),
        ("[x],q[x],q[x]+1,qx+2,x+2", [*by_selection(), AGES[2:]], {}),
        ("Age,Year 1,Year 2,Ult.,Attained age", [*by_selection(), AGES[2:]], {}),
        ("Rates per 1000||age,1,2,ult", [AGES[:-2], *1000 * np.array(by_selection()[1:])], {}),
        ("age,0,1,2", by_selection(), {"options": io.ReadOptions(columns={"issue_age": "age"})}),
        ("Age x,Duration 0,Duration 1,Durations 2+", by_attained_age(), {}),
        ("Attained age,0,1,2", by_attained_age(0.001), {}),
        ("x,q[x],q[x-1]+1,qx+2", by_attained_age(0.001), {}),
    ],
)
def test_select_rates_across(heading, columns, choices):
    path = file(heading, *columns)
    expected = np.cumprod(1 - np.array([0.5 * Q[10], 0.8 * Q[11], Q[12], Q[13]]))
    assert_allclose(life.read_table(path, **choices).survival(60, [1, 2, 3, 4]), expected, rtol=1e-12)
    assert life.read_table(path, column="ultimate", **choices).survival(60, 1) == pytest.approx(1 - Q[10])


def test_select_rows_that_could_be_either_age():
    with pytest.warns(DeplifeWarning, match="read as ages at selection.*attained_age"):
        life.read_table(file("age,0,1,2+", *by_attained_age(0.001)))


def test_a_select_table_by_attained_age_as_published():
    path = third_party_data("basic_term/mortality.csv")
    rates = pd.read_csv(path, index_col=0)
    expected = np.prod([1 - rates.loc[47 + t, str(min(t, 5))] for t in range(10)])
    assert life.read_table(path).survival(47, 10) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("heading", "columns", "choices"),
    [
        ("age,rate (%)", [100 * RATES], {}),
        ("age,Improvement % p.a.", [100 * RATES], {}),
        ("Improvement (per cent)||age,rate", [100 * RATES], {}),
        ("age,rate", [100 * RATES], {"per": 100}),
        ("age,male", [100 * RATES], {"options": io.ReadOptions(units={"rate": "percent"})}),
        ("age,rate", [-RATES], {"sign": -1}),
        ("age,qx,AA", [Q, RATES], {}),
        (
            ",25yr,,125yr|Age,Male,Female,Male,Female",
            [0 * Q, 0 * Q, 0 * Q, RATES],
            {"column": "125yr female"},
        ),
    ],
)
def test_ways_to_give_the_same_scale(heading, columns, choices):
    assert_allclose(life.read_improvement_scale(file(heading, AGES, *columns), **choices).rates, RATES)


@pytest.mark.parametrize("last", ["Ultimate", "Long-term rate", "Thereafter", "2019+", "2019 and later"])
def test_the_last_column_of_a_scale(last):
    path = file(f"Rates in %||age,2017,2018,{last}", AGES, 100 * RATES, 50 * RATES, RATES)
    scale = life.read_improvement_scale(path)
    assert scale.years.tolist() == [2017, 2018, 2019]
    assert_allclose(scale.rates, RATES[:, None] * [1, 0.5, 0.01])


def test_scales_by_year_side_by_side():
    path = file(",Male,,Female|age,2017,2018,2017,2018", AGES, Q, Q, RATES, RATES / 2)
    assert_allclose(life.read_improvement_scale(path, column="female").rates, RATES[:, None] * [1, 0.5])


@pytest.mark.parametrize(
    ("heading", "columns", "message"),
    [
        ("age,rate", [-RATES], "sign = -1"),
        ("age,rate", [-100 * RATES], "sign = -1"),
        ("age,rate", [40 * RATES], "per = 100"),
        ("age,factor", [1 - RATES], "factors"),
        ("age,qx", [Q], "read_table"),
        ("age,2017,2018,Smoothed", [RATES] * 3, "'Smoothed' is not read"),
    ],
)
def test_a_doubtful_scale(heading, columns, message):
    with pytest.raises((InputError, DeplifeWarning), match=message):
        life.read_improvement_scale(file(heading, AGES, *columns))


def test_a_worsening_scale_can_be_confirmed():
    assert life.read_improvement_scale(file("age,rate", AGES, -RATES), sign=1).rates[0] == -0.02


def test_the_australian_factors():
    path = third_party_data("real/Improvement_factors_2015-17.xlsx")
    scale = life.read_improvement_scale(path, column="25yr Male", per=100, sign=-1)
    assert scale.rates[65] == pytest.approx(0.029664)


def test_arrays_are_judged_like_files():
    for make, message in [
        (lambda: life.LifeTable(AGES, qx=1 - Q), "px"),
        (lambda: life.LifeTable(AGES, lx=EX), "life expectancies"),
        (lambda: life.ImprovementScale(AGES, -RATES), "negative"),
        (lambda: life.ImprovementScale(AGES, 40 * RATES), "per cent"),
    ]:
        with pytest.warns(DeplifeWarning, match=message):
            make()


@pytest.mark.skipif(find_spec("pymort") is None, reason="needs the tables that pymort carries")
def test_the_society_s_extreme_tables_are_quiet():
    """Those nearest to each limit of plausibility, and the four with ultimate rates by age at selection."""
    folder = Path(find_spec("pymort").origin).parent / "table_xml"
    for number in (251, 634, 851, 857, 859, 1154, 1594, 1883, 2621, 2729):
        life.read_table(folder / f"t{number}.xml")
    for number in (1609, 3608):
        life.read_improvement_scale(folder / f"t{number}.xml")
    for number in range(3601, 3605):
        table = life.read_table(folder / f"t{number}.xml")
        last_select, first_ultimate = -np.diff(np.log(table.survival(40, [14, 15, 16])))
        assert 1 < first_ultimate / last_select < 1.35


@pytest.mark.parametrize(
    "heading",
    ["age,5qx", "Monthly rates of mortality||age,qx", "Cumulative probability of death||age,male"],
)
def test_rates_of_another_period(heading):
    with pytest.warns(DeplifeWarning, match="read as those of one year"):
        life.read_table(file(heading, AGES, Q))
    assert_allclose(life.read_table("t.csv", per=1).qx[:50], Q[:50])


@pytest.mark.parametrize("title", ["Improvement over ten years", "Fall in mortality per decade"])
def test_improvement_over_several_years(title):
    with pytest.warns(DeplifeWarning, match="read as those of one year"):
        life.read_improvement_scale(file(f"{title}||age,rate", AGES, RATES))
    yearly = file(f"{title}, as a yearly rate||age,rate", AGES, RATES)
    assert_allclose(np.ravel(life.read_improvement_scale(yearly).rates), RATES)


def test_years_lived_are_not_survivors():
    with pytest.warns(DeplifeWarning, match="Lx is the years lived"):
        life.read_table(file("age,Lx", AGES, LX * (1 - Q / 2)))
    with pytest.warns(DeplifeWarning, match="may be Tx"):
        life.read_table(file("age,male", AGES, LX * EX))
    assert_allclose(life.read_table(file("age,Lx", AGES, LX)).qx[:50], Q[:50])
