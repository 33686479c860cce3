"""Values from separate implementations and from the literature."""

import csv

import pytest

from deplife import copulas, life
from deplife.copulas._families.names import FAMILIES
from tests.life.support import AT_BIRTH, AT_ISSUE, FEMALE, HUNGARY, MALE, published_tables
from tests.support import REFERENCE, third_party_data

pytestmark = pytest.mark.usefixtures("instruction_set")

LAWS = {
    "canada": (MALE, FEMALE),
    "hungary": HUNGARY,
    "hungary_weibull": (life.Weibull.from_mode(72.74, 9.895), life.Weibull.from_mode(74.72, 10.193)),
}
STANDARD = life.Makeham(0.00022, 2.7e-6, 1.124)


def numbers(text):
    return tuple(map(float, text.split("/")))


def model_of(row):
    laws, (name, *words) = LAWS[row["laws"]], row["model"].split()
    keys = {key: numbers(value) for key, _, value in (word.partition("=") for word in words) if value}
    if name == "markov":
        return life.MarkovModel(
            *laws, keys["married"], keys["widowed"], keys.get("bereaved"), keys.get("years", [None])[0]
        )
    if name == "common_shock":
        return life.CommonShock(life.CopulaModel(*laws, copulas.Independence()), *keys["rate"])
    family = FAMILIES[name]
    copula = family.from_tau(*keys["tau"]) if keys else family(*map(float, words[:1]))
    return life.CopulaModel(*laws, copula.survival() if "survival" in words else copula, row["anchor"])


@pytest.mark.filterwarnings("ignore:a last year with q = 1")
def test_all_reference_values():
    with (REFERENCE / "life.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 165
    for row in rows:
        value = model_of(row).annuity(
            float(row["x"]),
            float(row["y"]),
            interest=float(row["interest"]),
            status=numbers(row["status"]) if "/" in row["status"] else row["status"],
            term=float(row["term"]) if row["term"] else None,
            frequency=int(row["frequency"]),
            timing=row["timing"],
            duration=float(row["duration"]),
        )
        assert value == pytest.approx(float(row["value"]), abs=1e-8, rel=0), row


@pytest.mark.parametrize(
    ("age", "status", "expected"),
    [
        (50, "joint", (16.087278, 17.164485)),
        (50, "last", (18.523234, 19.600441)),
        (60, "joint", (11.755233, 14.339248)),
        (60, "last", (16.374510, 18.958524)),
    ],
)
def test_turkish_bounds(age, status, expected):
    model = life.CopulaModel(*published_tables("trha_2011_ages_50_90.csv"), copulas.Independence())
    bounds = model.annuity_bounds(age, age, interest=0.03, status=status, term=30, timing="arrears")
    assert bounds == pytest.approx(expected, abs=5e-7)


def test_a_widowers_reserve():
    terms = {"interest": 0.03, "status": "last", "term": 20, "timing": "arrears", "duration": 10, "y_died": 5}
    assert AT_ISSUE.annuity(55, 50, **terms) == pytest.approx(6.503077, abs=5e-7)
    assert AT_ISSUE.independent().annuity(55, 50, **terms) == pytest.approx(7.772930, abs=5e-7)


def test_every_feature_at_once():
    value = AT_ISSUE.annuity(
        55,
        50,
        interest=0.03,
        status=(1, 1, 0.6),
        frequency=12,
        deferral=5,
        term=20,
        guarantee=10,
        escalation=0.02,
    )
    assert value == pytest.approx(14.55265330, abs=1e-8)


@pytest.mark.parametrize("curve", [life.YieldCurve([1, 5], [0.02, 0.04]), {5: 0.04, 1: 0.02}])
def test_a_curve_starts_today(curve):
    value = AT_ISSUE.annuity(55, 50, interest=curve, status="last", term=20, timing="arrears", duration=10)
    assert value == pytest.approx(8.04845123, abs=1e-8)


def test_positive_dependence_from_birth_can_raise_a_last_survivor_value():
    values = [
        model.annuity(80, 80, interest=0.05, status="last") for model in (AT_BIRTH, AT_BIRTH.independent())
    ]
    assert values == pytest.approx([9.63, 9.45], abs=0.005)


def test_textbook_values_under_makehams_law():
    couple = life.CopulaModel(STANDARD, STANDARD, copulas.Independence())
    assert couple.annuity([50, 60], [60, 70], interest=0.05, status="joint") == pytest.approx(
        [14.269934, 11.221959], abs=5e-7
    )
    assert couple.insurance(60, 70, interest=0.05, status="first") == pytest.approx(0.465621, abs=5e-7)
    terms = {"interest": 0.05, "status": "second", "term": 20, "endowment": True}
    assert 1e4 * couple.net_premium(60, 70, **terms) == pytest.approx(300.12, abs=0.005)
    assert 1e4 * couple.net_reserve(60, 70, duration=10, **terms) == pytest.approx(3798.93, abs=0.005)
    assert 1e4 * couple.net_reserve(60, 70, duration=10, y_died=4, **terms) == pytest.approx(
        4061.95, abs=0.005
    )


def test_canadian_book_with_gompertz_laws():
    result = life.value_book(third_party_data("canadian_book.csv"), life.Basis(AT_BIRTH, 0.05), bounds=True)
    expected = {
        "value": 200_939_606.05,
        "independent": 202_364_166.56,
        "lower": 190_859_775.05,
        "upper": 216_741_984.95,
    }
    assert result.totals == pytest.approx(expected, abs=0.01, rel=0)
    assert result["id"].iloc[[0, -1]].tolist() == ["000001", "014889"]


def test_canadian_book_with_tables():
    tables = [life.read_table(third_party_data(f"tables/t{number}.xml")) for number in (2585, 2586)]
    basis = life.Basis(life.CopulaModel(*tables, AT_BIRTH.copula), 0.05)
    totals = life.value_book(third_party_data("canadian_book.csv"), basis).totals
    assert totals == pytest.approx({"value": 215_201_961.28, "independent": 217_892_495.95}, abs=0.01, rel=0)


def test_am92_select():
    table = life.read_table(third_party_data("tables/t2360.xml"))
    assert table.annuity(60, interest=0.04) == pytest.approx(14.1674, abs=5e-5)
