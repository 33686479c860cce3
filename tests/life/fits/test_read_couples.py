import numpy as np
import pandas as pd
import pytest

from deplife import DeplifeWarning, InputError, copulas, life
from deplife.io import ReadOptions
from tests.life.fits.support import CANADA, observe

AGES = "age_x,age_y,time_x,time_y,dead_x,dead_y\n"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "couples.csv").write_text(text)
        return tmp_path / "couples.csv"

    return write


def rows(couples):
    return couples.to_frame().to_numpy(float)


def test_dates_become_ages_and_times(file):
    path = file(
        "DOB 1;DOB 2;Start date;Date of death 1;Date of death 2\n"
        "15.03.1950;15.09.1952;15.03.2015;15.03.2019;\n"
        "01.01.1940;01.01.1945;01.01.2016;01.06.2030;01.01.2020\n"
    )
    couples = life.read_couples(path, observed_until="2024-01-01")
    assert rows(couples) == pytest.approx(
        np.array([[65, 62.5, 4, 3214 / 365.25, 1, 0], [76, 71, 8, 4, 0, 1]])
    )


def test_years_on_gravestones_start_at_the_later_birth(file):
    path = file(
        "husband born,husband died,wife born,wife died,end\n1900,1970,1904,1985,\n1935,,1930,2010,2020\n"
    )
    assert rows(life.read_couples(path)).tolist() == [[4, 0, 66, 81, 1, 1], [0, 5, 85, 75, 0, 1]]


@pytest.mark.parametrize("law", [life.Gompertz, life.Weibull])
def test_a_cemetery_recovers_the_dependence(law):
    laws = CANADA if law is life.Gompertz else (life.Weibull(84, 8), life.Weibull(88, 10))
    data = observe(life.CopulaModel(*laws, copulas.Gumbel(1.3)), 5000, years=200, ages=(16, 20))
    married = np.random.default_rng(1).uniform(1850, 1900, 5000)
    stones = {f"birth_{k}": np.floor(married - data[f"age_{k}"]) for k in "xy"}
    stones |= {f"death_{k}": np.floor(married + data[f"time_{k}"]) for k in "xy"}
    fit = life.fit(pd.DataFrame(stones), law=law, copula=copulas.Gumbel)
    assert fit.model.copula.theta == pytest.approx(1.3, abs=0.04)
    assert fit.model.law_x.survival(0, 80) == pytest.approx(laws[0].survival(0, 80), abs=0.02)
    with pytest.raises(InputError, match="whole years"):
        life.fit(stones, shock_window=5)


def test_the_living_with_no_entry_get_a_warning(file):
    path = file("birth_x;birth_y;death_x;death_y\n1 950;1 952;2 015;\n1 955;1 955;;\n")
    with pytest.warns(DeplifeWarning, match="no entry column"):
        assert life.read_couples(path, observed_until=2020).time_x.tolist() == [63, 65]


def test_the_man_becomes_x(file):
    path = file(AGES[:-1] + ",sex_x,sex_y\n60,65,5,2,no,yes,F,M\n70,68,1,5,yes,no,male,female\n")
    assert rows(life.read_couples(path)).tolist() == [[65, 60, 2, 5, 1, 0], [70, 68, 1, 5, 1, 0]]


def test_bad_rows_can_be_set_aside(file, tmp_path):
    path = file(AGES + "60,58,5,5,0,0\n61,59,-1,5,1,0\nabc,59,1,5,1,0\n62,60,3,5,1,0\n")
    with pytest.warns(DeplifeWarning):
        couples = life.read_couples(path, options=ReadOptions(rejects=tmp_path / "rejects.csv"))
    assert couples.age_x.tolist() == [60, 62]
    assert "before entry" in (tmp_path / "rejects.csv").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (AGES + "60,58,5,5,0,0\n61,59,-1,5,1,0\n", r"(?s)row 3.*time_x.*before entry"),
        (AGES + "60,58,1826,1826,0,0\n", "a time in years"),
        (AGES + "60,58,5,5,2,0\n", "dead_x"),
        (AGES[:-8] + "\n60,58,5,5,0\n", "dead_y"),
        (AGES[:-1] + ",sex_x,sex_y\n60,58,5,5,0,0,M,M\n", "the other sex"),
        ("birth_x,birth_y,death_x,death_y,entry\n1900,1902,1920,1980,1925\n", "a death after entry"),
        ("birth_x,birth_y,death_x,death_y\n1900,1902,1970,\n", "observed-until"),
        ("birth_x,birth_y,death_x,death_y\n1900,1902,70,1980\n", "four digits"),
        ("loss,expense\n1,2\n", "neither layout"),
    ],
)
def test_bad_files(file, text, message):
    with pytest.raises(InputError, match=message):
        life.read_couples(file(text))
