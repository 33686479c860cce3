import datetime
import shutil

import numpy as np
import pytest

from deplife import DeplifeWarning, InputError, copulas, datasets, io, life
from deplife.life._books.basis_file import read_basis_at
from tests.cli.support import run
from tests.life.support import AT_BIRTH, FEMALE, FRANK, HUNGARY, MALE, SIX_STATES
from tests.support import REFERENCE, assert_pickles_by_stable_names

EXAMPLE = datasets.path("basis.toml").read_text(encoding="utf-8")
SELECT = life.SelectTable([60, 61], [[0.01, 0.02], [np.nan, 0.04]], HUNGARY[0], name="select")
SCALE = life.ImprovementScale([60, 61], [[0.01, 0.02], [0.0, -0.01]], years=[2020, 2021], name="scale")


def read(tmp_path, text):
    (tmp_path / "basis.toml").write_text(text, encoding="utf-8")
    return life.read_basis(tmp_path / "basis.toml")


def test_the_example():
    assert life.read_basis(datasets.path("basis.toml")) == life.Basis(AT_BIRTH, 0.05)


@pytest.mark.parametrize(
    "model",
    [
        AT_BIRTH.independent(),
        life.CopulaModel(
            life.Makeham(1e-4, 2e-6, 1.12).shifted(-2),
            life.Weibull(80, 8),
            copulas.Gumbel(1.3).survival(),
            "issue",
        ),
        life.CopulaModel(*HUNGARY, copulas.StudentT(0.3, 4.5), "valuation"),
        life.CopulaModel(
            SELECT.shifted(1),
            SELECT.improved(SCALE, base_year=2019, valuation_year=2024),
            copulas.Clayton(2).flip(1),
        ),
        life.CopulaModel(
            MALE, FEMALE, FRANK, tau_by_age_gap=life.TauByAgeGap([-1, 3], [0.3, 0.1], interpolate=True)
        ),
        life.CopulaModel(MALE, FEMALE, copulas.Comonotonic()),
        life.CopulaModel(MALE, FEMALE, copulas.Tawn(2, 0.5, 0.8).survival()),
        life.CommonShock(SIX_STATES, 0.001),
    ],
)
def test_a_basis_is_read_back_unchanged(model, tmp_path):
    policy = {"frequency": 12, "status": "last", "issue_date": datetime.date(2020, 1, 1), "premium": "net"}
    basis = life.Basis(
        model,
        life.YieldCurve([1, 5], [-0.001, 0.04]),
        policy=policy,
        valuation_date=datetime.date(2024, 12, 31),
    )
    life.write_basis(basis, tmp_path / "basis.toml")
    assert life.read_basis(tmp_path / "basis.toml") == basis


def test_a_format_1_file_keeps_its_meaning():
    ultimate = life.LifeTable([60, 61, 62], qx=[0.1, 0.2, 0.3], fractional="constant_force", name="short")
    select = life.SelectTable([60], [[0.05, np.nan]], ultimate, name="short")
    male = (
        select.improved(life.ImprovementScale([60], [0.01]), base_year=2010, valuation_year=2024)
        .shifted(1)
        .scaled(0.9)
    )
    by_gap = life.TauByAgeGap([0, 5], [0.2, 0.1])
    model = life.CopulaModel(
        male, life.Weibull.from_mode(75, 10), copulas.Gumbel(1.25).survival(), "issue", tau_by_age_gap=by_gap
    )
    expected = life.Basis(
        life.CommonShock(model, 0.001),
        {1: 0.02, 5: 0.04},
        policy={"status": (1, 1, 0.6)},
        valuation_date="2024-12-31",
    )
    assert life.read_basis(REFERENCE / "basis_format_1.toml") == expected


def test_files_are_found_beside_the_basis(tmp_path):
    for name in ("hungary_2009.csv", "hungary_tau_by_age_gap.csv"):
        shutil.copy(datasets.path(name), tmp_path)
    (tmp_path / "curve.csv").write_text("Term;Spot rate\n5;4%\n1;2,5%\n")
    basis = read(
        tmp_path,
        """interest = "curve.csv"
        mortality.unisex = { table = "hungary_2009.csv", column = "lx_female" }
        dependence = { family = "gumbel", tau_by_age_gap = "hungary_tau_by_age_gap.csv" }""",
    )
    assert basis.interest == life.YieldCurve([1, 5], [0.025, 0.04])
    np.testing.assert_array_equal(basis.model.law_x.qx, HUNGARY[1].qx)
    assert basis.model.tau_by_age_gap(-20) == 0.198


def test_tau_is_that_of_the_reflected_copula(tmp_path):
    basis = read(
        tmp_path, EXAMPLE.replace('"frank"', '"gumbel"\nflip = "y"').replace("theta = 3.367", "tau = -0.2")
    )
    assert basis.model.copula.tau == pytest.approx(-0.2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("interest = 0.05", "interest = 5", "interest is 5.*0.05"),
        ("interest = 0.05", "", "interest is missing"),
        ("format = 1", "format = 2", "later deplife"),
        ("dispersion = 9.98", "dispersoin = 9.98", "mortality.male.dispersoin; did you mean 'dispersion'"),
        ("dispersion = 9.98", "dispersion = -1", "mortality.male: dispersion is -1"),
        ("dispersion = 9.98", "dispersion = 9.98\nmultiplier = 80", "multiplier is 80"),
        ("mortality.male", "mortality.mael", "did you mean 'male'"),
        ("mortality.male", "mortality.unisex", "alone"),
        ('law = "gompertz"', "", "needs either law"),
        ('"gompertz"', '"gompert"', "did you mean 'gompertz'"),
        (
            'law = "gompertz"\nmode = 85.82\ndispersion = 9.98',
            'table = "absent.xml"',
            "mortality.male: .*absent.xml",
        ),
        ("theta = 3.367", "theta = 3\ntau = 0.3", "one of theta or tau"),
        ("theta = 3.367", "thetta = 3", "dependence: unknown key thetta; did you mean 'theta'"),
        ('"frank"', '"t"', "needs df"),
        ('"frank"', '"independence"', "takes no theta"),
        ('"birth"', '"birth"\n[policy]\nfrequncy = 12', "policy.frequncy; did you mean 'frequency'"),
        ('"birth"', '"birth"\n[policy]\nstatus = "lats"', "policy.status is 'lats'"),
    ],
)
def test_a_fault_is_named_by_its_key(old, new, message, tmp_path):
    with pytest.raises(InputError, match=f"basis.toml.*{message}"):
        read(tmp_path, EXAMPLE.replace(old, new, 1))


UNISEX = """
interest = 0.03
[mortality.unisex]
table = { first_age = 60, qx = [0.2, 0.4, 0.6, 1] }
"""


def test_the_valuation_date_option_moves_improvement_on(tmp_path):
    (tmp_path / "book.csv").write_text("age_x,amount\n60,1\n")
    improving = UNISEX + "improvement = { first_age = 60, rates = [0.02] }\nbase_year = 2000\n"

    def value(first_line, *options):
        (tmp_path / "basis.toml").write_text(first_line + improving)
        files = (str(tmp_path / "book.csv"), "--basis", str(tmp_path / "basis.toml"))
        return run("value", *files, "--json", *options).json["value"]

    expected = value("valuation_date = 2030-12-31")
    assert value("valuation_date = 2020-12-31") < expected
    assert value("valuation_date = 2020-12-31", "--valuation-date", "2030-12-31") == expected
    assert value("", "--valuation-date", "2030-12-31") == expected


def test_a_family_may_be_named_as_a_fit_names_it(tmp_path):
    (tmp_path / "basis.toml").write_text(UNISEX + '[dependence]\nfamily = "survival-gumbel"\ntheta = 1.5\n')
    assert life.read_basis(tmp_path / "basis.toml").model.copula == copulas.Gumbel(1.5).survival()


def scheme_basis(**changes):
    today = datetime.date(2026, 6, 30)
    improving = HUNGARY[0].improved(SCALE, base_year=2019, valuation_year=2026, year_fraction=0.25)
    parts = {
        "policy": {
            "index": "cpi",
            "cap": "45%",
            "increase_date": "6 April",
            "overlap": True,
            "age_shift_x": -1,
        },
        "valuation_date": today,
        "mortality": {"staff": (improving, None), "light": MALE, "alone now": (MALE, FEMALE)},
        "younger": {"staff": ("light", None)},
        "in_deferment": {"default": "light"},
        "widowed": {"default": "alone now", "light": (None, "default")},
        "indices": {"cpi": {1: 0.03, 10: 0.02}, "wages": "30%"},
        "lapses": {"early": [0.1, 1]},
        "age_gap": -2,
        "options": io.ReadOptions(columns={"id": "No."}, date_order="dmy"),
    }
    return life.Basis(SIX_STATES, "45%", **parts | changes)


def test_a_schemes_basis_is_saved_whole(tmp_path):
    for basis in (scheme_basis(), life.read_basis(datasets.path("scheme.toml"))):
        life.write_basis(basis, tmp_path / "basis.toml")
        assert life.read_basis(tmp_path / "basis.toml") == basis == assert_pickles_by_stable_names(basis)
    for words in (
        "times 0.97",
        "ages shifted by +5",
        "scheme_improvement",
        "staff at younger ages",
        "1 April",
    ):
        assert words in basis.summary()


def test_a_saved_basis_still_follows_the_valuation_date(tmp_path):
    life.write_basis(life.read_basis(datasets.path("scheme.toml")), tmp_path / "basis.toml")
    assert (
        read_basis_at(tmp_path / "basis.toml", datetime.date(2030, 1, 1)).model.law_x.valuation_year == 2030
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"younger": {"staff": "lite"}}, "mortality.staff.male.younger is 'lite'; did you mean 'light'"),
        ({"younger": {"light": "default"}}, "younger needs a table"),
        ({"younger": {"staff": ("staff", None)}}, "round in a circle"),
        ({"younger": {"works": "light"}}, "'works', which is no set"),
        ({"in_deferment": {"default": "staff"}}, "has no female law"),
        ({"mortality": {"male": MALE}}, "cannot be called 'male'"),
        ({"mortality": {"staff": 0.9}}, "expected a law"),
        ({"lapses": {"early": [10, 5]}}, "lapses.early.*0.05 for 5%"),
        ({"lapses": {"early": []}}, "lapses.early"),
        ({"indices": {"cpi": 3}}, "indices.cpi"),
        ({"age_gap": 300}, "spouse.age_gap"),
        ({"policy": {"index": "rpi"}}, "policy.index is 'rpi'"),
        ({"policy": {"index": "cpi", "escalation": 0.02}}, "both escalation and index"),
        ({"policy": {"spouse_share": 0.5, "status": (1, 1, 1)}}, "both spouse_share and both"),
        ({"policy": {"increase_date": "spring"}}, "a day of the year"),
        ({"policy": {"cap": 0.05}, "indices": {}}, "no indices"),
    ],
)
def test_a_fault_in_a_schemes_basis_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        scheme_basis(**changes)


def test_widowed_sets_need_a_markov_model():
    with pytest.raises(InputError, match='widowed needs model = "markov"'):
        life.Basis(AT_BIRTH, 0.03, mortality={"alone": MALE}, widowed={"default": "alone"})


def test_a_files_options_go_with_it(tmp_path):
    (tmp_path / "curve.csv").write_text("year,Euro,Pound\n1,0.02,0.5\n2,0.04,0.5\n")
    (tmp_path / "scale.csv").write_text("age,a,b\n60,-2,0\n61,-2,0\n")
    (tmp_path / "table.csv").write_text("age,rate\n60,0.4\n61,2\n")
    basis = read(
        tmp_path,
        """interest = { file = "curve.csv", column = "Euro", kind = "forward" }
        indices.cpi = { file = "curve.csv", column = "Euro", compounding = "continuous" }
        lapses.all = ["10%", 0.05]
        [mortality.unisex]
        table = "table.csv"
        holds = "mx"
        improvement = { file = "scale.csv", column = "a", per = 100, sign = -1 }
        base_year = 2020
        valuation_year = 2021""",
    )
    assert basis.interest.discount(2) == pytest.approx(1 / 1.02 / 1.04)
    assert basis.indices["cpi"].discount(2) == pytest.approx(np.exp(-0.08))
    assert basis.model.law_x.survival(60, 1) == pytest.approx(1 - 0.98 * 0.4 / 1.2)
    assert basis.lapses == {"all": (0.1, 0.05)}


@pytest.mark.parametrize("lines", ["[policy]\nescalation = 0.75", "[indices]\ncpi = 0.75"])
def test_a_rate_that_may_be_in_per_cent_is_queried_once(lines, tmp_path):
    with pytest.warns(DeplifeWarning, match="per cent") as caught:
        read(tmp_path, f"{EXAMPLE}\n{lines}")
    assert len(caught) == 1
    assert read(tmp_path, EXAMPLE + "\n" + lines.replace("0.75", '"75%"'))


def test_a_multiplier_is_written_as_it_was_read(tmp_path):
    basis = life.read_basis(datasets.path("scheme.toml"))
    life.write_basis(basis, tmp_path / "copy.toml")
    copy = life.read_basis(tmp_path / "copy.toml")
    assert (copy, copy.summary()) == (basis, basis.summary().replace("; scheme_curve.csv (example)", ""))
    assert (tmp_path / "copy.toml").read_text().count("multiplier = 0.97") == 2


def test_a_basis_built_in_python_reports_its_scaling(tmp_path):
    table = life.LifeTable([60, 61, 62], qx=[0.1, 0.2, 1], name="T")
    improved = table.scaled(0.5).improved(
        life.ImprovementScale([60], [0.02]), base_year=2020, valuation_year=2021
    )
    basis = life.Basis(life.CopulaModel(table.scaled(0.9), improved.scaled(1.5), copulas.Frank(3)), 0.03)
    assert "Men: the table 'T'; times 0.9\nWomen: the table 'T'; times 0.75; improved" in basis.summary()
    life.write_basis(basis, tmp_path / "basis.toml")
    saved = life.read_basis(tmp_path / "basis.toml")
    assert saved == basis
    assert "Men: the table 'T times 0.9'" in saved.summary()


def test_a_life_below_a_table_is_pointed_to_younger():
    table = life.LifeTable([60, 61, 62], qx=[0.1, 0.2, 1])
    basis = life.Basis(life.CopulaModel(table, table, copulas.Frank(3)), 0.03)
    with pytest.raises(InputError, match=r"row 1: .*younger can name a set.*\n.*row 2: .*under 63$"):
        life.value_book({"age_x": [40, 70], "amount": 1}, basis)
