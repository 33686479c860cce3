import dataclasses

import numpy as np
import pandas as pd
import pytest

from deplife import DeplifeWarning, InputError, copulas, datasets, io, life
from tests.life.support import AT_BIRTH, FEMALE, FRANK, HUNGARY, MALE
from tests.support import assert_pickles_by_stable_names

MEMBERS = pd.read_csv(datasets.path("members.csv"), dtype=str).head(60)
BASIS = life.Basis(AT_BIRTH, 0.04)
PLAIN = {"age_x": [60, 70], "sex_x": "M", "age_y": 58, "sex_y": "F", "amount": 1, "status": "last"}


def total(book, basis):
    return life.value_book(book, basis).totals["value"]


@pytest.mark.parametrize(
    ("keys", "old", "new"),
    [
        ({"interest": "3%"}, '"scheme_curve.csv"', "0.03"),
        (
            {"interest": life.YieldCurve([0.3, 9], [0.01, 0.03])},
            '"scheme_curve.csv"',
            "{ maturities = [0.3, 9], rates = [0.01, 0.03] }",
        ),
        ({"interest": "work/scheme_curve_before.csv"}, "scheme_curve.csv", "scheme_curve_before.csv"),
        ({"mortality": {"male": {"multiplier": 0.8}}}, "multiplier = 0.97", "multiplier = 0.8"),
        ({"mortality": {"staff": {"male": {"a": 0.01}}}}, "a = 0.0005", "a = 0.01"),
        ({"dependence": {"tau": 0.1}}, "theta = 3.367", "tau = 0.1"),
        ({"dependence": {"family": "clayton", "theta": 1}}, '"frank"\ntheta = 3.367', '"clayton"\ntheta = 1'),
        (
            {"dependence": {"model": "markov", "widowed": 2}},
            'family = "frank"\ntheta = 3.367',
            'model = "markov"\nwidowed = 2',
        ),
        ({"policy": {"next_increase": 0.9}}, 'increase_date = "1 April"', "next_increase = 0.9"),
        ({"spouse": {"age_gap": 0}}, "age_gap = 3", "age_gap = 0"),
        ({"valuation_date": "2027-06-30"}, "2026-12-31", "2027-06-30"),
    ],
)
def test_a_scenario_is_a_separate_run_on_the_edited_file(keys, old, new, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    datasets.write("scheme", "work")
    edited = tmp_path / "work" / "edited.toml"
    edited.write_text(datasets.path("scheme.toml").read_text().replace(old, new, 1))
    totals = life.value_scenarios(MEMBERS, "work/scheme.toml", {"keys": keys, "file": edited}).totals
    expected = total(MEMBERS, edited)
    assert list(totals) == ["base", "keys", "file"]
    assert (totals["keys"], totals["file"]) == pytest.approx((expected, expected), rel=1e-8)
    assert totals["base"] != pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "copula"),
    [
        ({"family": "independence"}, copulas.Independence()),
        ({"family": "comonotonic"}, copulas.Comonotonic()),
        ({"family": "clayton"}, copulas.Clayton.from_tau(0.3)),
        ({"family": "bb1", "theta": 0.5, "delta": 1.2}, copulas.BB1(0.5, 1.2)),
    ],
)
def test_a_new_family_keeps_the_bases_tau_only_if_it_needs_it(keys, copula, tmp_path):
    path = tmp_path / "basis.toml"
    life.write_basis(life.Basis(AT_BIRTH, 0.04), path)
    path.write_text(path.read_text().replace("theta = 3.367", "tau = 0.3"))
    found = life.value_scenarios(PLAIN, path, {"other": {"dependence": keys}}).totals["other"]
    assert found == pytest.approx(total(PLAIN, life.Basis(life.CopulaModel(MALE, FEMALE, copula), 0.04)))


def test_keys_also_replace_those_of_a_basis_made_in_python():
    unisex = life.Basis(life.CopulaModel(MALE, MALE, FRANK), 0.04)
    women = {"mortality": {"female": {"mode": 89.4, "dispersion": 8.12}}, "interest_shift": "1%"}
    found = life.value_scenarios(PLAIN, unisex, {"women": women})
    assert found.totals["women"] == pytest.approx(total(PLAIN, life.Basis(AT_BIRTH, 0.05)), rel=1e-8)
    assert assert_pickles_by_stable_names(found).to_frame().equals(found.to_frame())


def test_the_mortality_factor_acts_from_today():
    book = {"age_x": 60, "sex_x": "F", "amount": 1, "duration": 5}
    totals = life.value_scenarios(book, BASIS, {"light": {"mortality_factor": 0.8}}).totals
    assert totals["light"] == pytest.approx(FEMALE.scaled(0.8).annuity(65, interest=0.04), rel=1e-8)


def test_net_premiums_stay_as_on_the_base():
    book = PLAIN | {"product": "insurance", "duration": 3, "premium": "net"}
    held = book | {"premium": life.value_book(book, BASIS)["premium"]}
    others = {"rate": life.Basis(AT_BIRTH, 0.02), "model": life.Basis(AT_BIRTH.independent(), 0.02)}
    totals = life.value_scenarios(book, BASIS, others).totals
    assert [totals[name] for name in others] == pytest.approx(
        [total(held, own) for own in others.values()], rel=1e-8
    )


def test_a_shift_moves_own_rates_and_new_interest_does_not():
    book = PLAIN | {"interest": [0.01, np.nan]}
    totals = life.value_scenarios(
        book, BASIS, {"shift": {"interest_shift": 0.01}, "new": {"interest": 0.06}}
    ).totals
    assert totals["shift"] == pytest.approx(total(book | {"interest": [0.02, 0.05]}, BASIS), rel=1e-8)
    assert totals["new"] == pytest.approx(total(book | {"interest": [0.01, 0.06]}, BASIS), rel=1e-8)


def test_a_row_that_one_scenario_cannot_value_is_left_out_of_all(tmp_path):
    book = {"age_x": [60, 105], "sex_x": "M", "amount": 1, "term": 5}
    tables = {"tables": dataclasses.replace(BASIS, model=life.CopulaModel(*HUNGARY, FRANK))}
    with pytest.raises(InputError, match="row 2: age_x.*under the scenario 'tables'"):
        life.value_scenarios(book, BASIS, tables)
    with pytest.warns(DeplifeWarning, match="1 of 2 rows"):
        found = life.value_scenarios(
            book, BASIS, tables, options=io.ReadOptions(rejects=tmp_path / "bad.csv")
        )
    assert found.totals["base"] == pytest.approx(MALE.annuity(60, interest=0.04, term=5))


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        (
            {"up": {"interest_shfit": 0.01}},
            "scenario 'up': unknown key interest_shfit; did you mean 'interest_shift'",
        ),
        ({"up": {"policy": {"expnse": 1}}}, "scenario 'up': unknown key policy.expnse"),
        ({"up": {"mortality": {"male": {"mod": 1}}}}, "scenario 'up': unknown key mortality.male.mod"),
        ({"up": {"interest_shift": 1}}, "interest_shift is 1"),
        ({"up": {"mortality_factor": 80}}, "mortality_factor is 80"),
        ({"up": 0.01}, "expected a basis, or a table of keys"),
        ({"base": {}}, "cannot be called 'base'"),
        ({}, "from 1 to"),
    ],
)
def test_a_bad_scenario_is_named(scenarios, message):
    with pytest.raises(InputError, match=message):
        life.value_scenarios(PLAIN, BASIS, scenarios)


def test_a_cluster_gives_the_scenarios_and_the_solvency_of_one_table(tmp_path, cluster):
    MEMBERS.to_parquet(tmp_path / "book", partition_cols=["Category"], index=False)
    basis, scenarios = datasets.path("scheme.toml"), datasets.path("scenarios.toml")
    shared = life.value_scenarios(tmp_path / "book", basis, scenarios, client=cluster)
    assert shared.totals == pytest.approx(life.value_scenarios(MEMBERS, basis, scenarios).totals, rel=1e-12)
    shared, whole = life.solvency(tmp_path / "book", basis, client=cluster), life.solvency(MEMBERS, basis)
    assert shared.stresses == pytest.approx(whole.stresses, rel=1e-10)
    assert shared.risk_margin == pytest.approx(whole.risk_margin, rel=1e-10)


def test_a_misspelt_index_is_not_taken_for_a_new_one():
    with pytest.raises(InputError, match="unknown key indices.cpl; did you mean 'cpi'"):
        life.value_scenarios(MEMBERS, datasets.path("scheme.toml"), {"up": {"indices": {"cpl": 0.04}}})


def test_a_basis_of_another_date_is_described_as_that():
    now, before = (dataclasses.replace(BASIS, valuation_date=day) for day in ("2026-12-31", "2025-12-31"))
    found = life.value_scenarios(PLAIN, now, {"old": before, "same": now})
    assert "same: another basis\n" in found.summary() + "\n"
    assert "old: another basis, valued at its own date, 2025-12-31" in found.summary()


def test_one_key_of_a_file_is_replaced_alone(tmp_path):
    (tmp_path / "c.csv").write_text("maturity,Euro,UK\n1,1%,3%\n30,2%,4%\n")
    (tmp_path / "i.csv").write_text("maturity,rate\n1,1%\n30,2%\n")
    rows = [
        f"{age},{min(1, 3e-5 * 1.1**age)},{min(1, 2e-5 * 1.1**age + (age == 115))}" for age in range(40, 116)
    ]
    (tmp_path / "t.csv").write_text("\n".join(["age,male,female", *rows]))

    def basis(column="UK", index='"i.csv"', sex="male"):
        (tmp_path / "b.toml").write_text(
            f'interest = {{ file = "c.csv", column = "{column}" }}\nindices.cpi = {index}\n'
            f'mortality.unisex.table = {{ file = "t.csv", column = "{sex}" }}\n'
        )
        return life.read_basis(tmp_path / "b.toml")

    book = {"age": [60], "current_amount": 1, "index": "cpi"}
    pairs = [
        ({"interest": {"column": "Euro"}}, basis(column="Euro")),
        ({"indices": {"cpi": {"kind": "forward"}}}, basis(index='{ file = "i.csv", kind = "forward" }')),
        ({"mortality": {"unisex": {"table": {"column": "female"}}}}, basis(sex="female")),
        ({"mortality": {"unisex": {"column": "female"}}}, basis(sex="female")),
    ]
    for keys, alone in pairs:
        totals = life.value_scenarios(book, basis(), {"s": keys}).totals
        assert totals["s"] == pytest.approx(life.value_book(book, alone).totals["value"], rel=1e-8)
        assert totals["s"] != pytest.approx(totals["base"], rel=1e-3)
