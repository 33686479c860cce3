import dataclasses
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from deplife import DeplifeWarning, InputError, datasets, io, life, plots
from tests.life.support import AT_BIRTH, FOUR_STATES, FRANK, HUNGARY, MALE
from tests.support import assert_pickles_by_stable_names, third_party_data

BASIS = life.Basis(AT_BIRTH, 0.05)
OLD = pd.DataFrame({"id": list("abc"), "age_x": [60, 70, 80], "sex_x": "M", "amount": [1.0, 2.0, 4.0]})
NEW = OLD.assign(duration=1)
ASSUMPTIONS = ["mortality", "dependence", "lapses", "policy", "indices", "interest"]


def total(book, basis):
    return life.value_book(book, basis).totals["value"]


def test_the_canadian_book_a_year_on():
    book = pd.read_csv(third_party_data("canadian_book.csv"))
    steps = life.analyse_change(
        book, BASIS, book.assign(duration=1), life.Basis(AT_BIRTH, 0.04), years=1
    ).steps
    expected = {
        "payments": -14_887_238.68,
        "unwind": 9_646_766.60,
        "deaths": 1_313_861.48,
        "interest": 19_914_073.62,
    }
    assert {name: steps[name] for name in expected} == pytest.approx(expected, abs=0.02)


def test_a_death_an_exit_a_correction_and_an_entrant_by_hand():
    new = pd.DataFrame(
        {"id": ["d", "a"], "age_x": [55, 60], "sex_x": "M", "amount": [8, 1.5], "duration": [0, 1]}
    )
    found = life.analyse_change(
        OLD, BASIS, new, BASIS, years=1, exits={"id": ["c", "b"], "reason": ["Death", "transfer"]}
    )
    now, later = (OLD["amount"].to_numpy() * MALE.annuity(OLD["age_x"] + t, interest=0.05) for t in (0, 1))
    expected = dict.fromkeys(found.steps, 0) | {
        "opening": now.sum(),
        "payments": -7,
        "unwind": 0.05 * (now.sum() - 7),
        "deaths": later[:2].sum() - later @ MALE.survival(OLD["age_x"], 1),
        "gone": -later[1],
        "data": later[0] / 2,
        "new": 8 * MALE.annuity(55, interest=0.05),
        "closing": total(new, BASIS),
    }
    assert found.steps == pytest.approx(expected, abs=1e-7)
    assert list(found.steps) == [
        "opening",
        "payments",
        "unwind",
        "deaths",
        "gone",
        "data",
        *ASSUMPTIONS,
        "new",
        "closing",
    ]
    assert found.movements == {"stayed": 1, "died": 1, "gone": 1, "new": 1}
    assert assert_pickles_by_stable_names(found).steps == found.steps


def test_a_spouses_death_in_the_new_record_is_a_death_and_not_data():
    old = OLD.assign(age_y=60, sex_y="F", status="last", duration=3)
    steps = life.analyse_change(
        old, BASIS, old.assign(duration=4, y_died=[3.5, None, None]), BASIS, years=1
    ).steps
    none = life.analyse_change(old, BASIS, old.assign(duration=4), BASIS, years=1).steps
    lost = np.diff(AT_BIRTH.annuity(60, 60, interest=0.05, status="last", duration=4, y_died=[np.nan, 3.5]))
    assert (steps["deaths"] - none["deaths"], steps["data"]) == pytest.approx((lost[0], 0), abs=1e-7)


@pytest.mark.parametrize("years", [1, 0.5])
def test_a_year_that_goes_as_expected_changes_no_data_and_no_assumption(years):
    def basis(day, year, curve):
        laws = (
            table.improved(
                life.ImprovementScale([0], [0.02]),
                base_year=2009,
                valuation_year=year,
                year_fraction=0 if day.endswith("01-01") else 0.5,
            )
            for table in HUNGARY
        )
        return life.Basis(
            life.CopulaModel(*laws, FRANK),
            curve,
            valuation_date=day,
            indices={"cpi": 0.03},
            lapses={"l": [0.1, 0.2]},
        )

    curve, terms = life.YieldCurve([1, 2, 10], [0.01, 0.02, 0.04]), np.array([1, 2, 10]) - years
    terms = terms[terms > 0]
    forward = life.YieldCurve(
        terms, (curve.discount(years) / curve.discount(terms + years)) ** (1 / terms) - 1
    )
    later = basis("2026-01-01", 2026, forward) if years == 1 else basis("2025-07-01", 2025, forward)
    old = pd.DataFrame(
        {
            "id": [1, 2],
            "age_x": [60.25, 50],
            "sex_x": "M",
            "current_amount": 100.0,
            "frequency": 12,
            "term": 15,
        }
    )
    old = old.assign(
        index="cpi",
        next_increase=0.25,
        deferral=[0, 10],
        revaluation=0.02,
        expense=5.0,
        expense_inflation=0.04,
        lapses="l",
    )
    grown = {
        "current_amount": [103, 100 * 1.02**years],
        "expense": 5 * 1.04**years,
        "next_increase": (0.25 - years) % 1,
    }
    found = life.analyse_change(
        old, basis("2025-01-01", 2025, curve), old.assign(duration=years, **grown), later
    )
    assert found.years == years
    assert [found.steps[name] for name in ("data", *ASSUMPTIONS)] == pytest.approx([0] * 7, abs=1e-6)
    deferred = total(old.assign(duration=years, **grown)[1:], later)
    assert found.steps["gone"] == pytest.approx(deferred * (1 - 0.9**years), rel=1e-8)


def test_each_part_of_the_basis_is_changed_in_turn():
    old = OLD.assign(age_y=60, sex_y="F", status="last", deferral=3, index="cpi", lapses="l")
    new, bases = (
        old.assign(duration=1),
        [life.Basis(AT_BIRTH, 0.05, indices={"cpi": 0.02}, lapses={"l": [0.1]})],
    )
    lighter = MALE.scaled(0.9), AT_BIRTH.law_y
    for part in (
        {"model": AT_BIRTH._with_laws(*lighter)},
        {"model": FOUR_STATES._with_laws(*lighter)},
        {"lapses": {"l": [0.2]}},
        {"policy": {"expense": 0.1}},
        {"indices": {"cpi": 0.03}},
        {"interest": 0.04},
    ):
        bases.append(dataclasses.replace(bases[-1], **part))
    steps = life.analyse_change(old, bases[0], new, bases[-1], years=1).steps
    expected = np.diff([total(new, basis) for basis in bases])
    assert [steps[name] for name in ASSUMPTIONS] == pytest.approx(expected, rel=1e-7)


def test_the_schemes_steps_add_up_to_its_valuation():
    files = [
        datasets.path(name)
        for name in ("members_before.csv", "scheme_before.toml", "members.csv", "scheme.toml")
    ]
    *steps, closing = life.analyse_change(*files, exits=datasets.path("exits.csv")).steps.values()
    assert (steps[0], sum(steps), closing) == pytest.approx(
        (total(*files[:2]), closing, total(*files[2:])), rel=1e-12
    )


@pytest.mark.parametrize(
    ("old", "new", "more", "message"),
    [
        (OLD.assign(id=list("aba")), NEW, {}, "ids repeat in the old book: 'a'"),
        (OLD, NEW.assign(id=list("azz")), {}, "ids repeat in the new book: 'z'"),
        (OLD, NEW.assign(id=list("xyz")), {}, "no id of the old book.*matches"),
        (
            OLD.assign(id=["007", "8", "9"]),
            NEW.assign(id=[7, 8, 9]),
            {},
            "'007' in the old book does not match '7'",
        ),
        (OLD.drop(columns="id"), NEW, {}, "old book has no id column"),
        (OLD, NEW.assign(id=["a", None, "c"]), {}, "no id in row 2"),
        (OLD, NEW, {"years": None}, "give the years"),
        (OLD, NEW, {"years": 0.3}, "whole months"),
        (OLD, NEW, {"years": -1}, "years is -1"),
        (
            OLD.assign(valuation_date="2025-12-31"),
            NEW.assign(valuation_date="2024-12-31"),
            {"years": None},
            "old valuation date is after",
        ),
        (OLD, NEW[:2], {"exits": {"id": ["c", "c"], "reason": "death"}}, "each id once"),
        (OLD, NEW, {"options": io.ReadOptions(rejects="bad.csv")}, "mend the bad rows"),
    ],
)
def test_books_that_cannot_be_matched_are_refused(old, new, more, message):
    with pytest.raises(InputError, match=message):
        life.analyse_change(old, BASIS, new, BASIS, **{"years": 1} | more)


@pytest.mark.parametrize(
    ("listed", "told"), [("z", "do not match any in the old book: 'z'"), ("a", "still in the new book.*'a'")]
)
def test_exits_that_did_not_leave_are_queried(listed, told):
    with pytest.warns(DeplifeWarning, match=told):
        found = life.analyse_change(
            OLD, BASIS, NEW, BASIS, years=1, exits={"id": [listed], "reason": ["death"]}
        )
    assert found.steps == life.analyse_change(OLD, BASIS, NEW, BASIS, years=1).steps


def test_a_table_of_exits_may_have_no_rows(tmp_path):
    (tmp_path / "exits.csv").write_text("id,reason\n")
    expected = life.analyse_change(OLD, BASIS, NEW, BASIS, years=1).steps
    for exits in (tmp_path / "exits.csv", pd.DataFrame({"id": [], "reason": []})):
        assert life.analyse_change(OLD, BASIS, NEW, BASIS, years=1, exits=exits).steps == expected


def test_reasons_for_leaving_are_told_as_they_were_counted():
    def change(reasons, **options):
        exits, asked = {"id": ["c", "b"], "reason": reasons}, io.ReadOptions(**options)
        return life.analyse_change(OLD, BASIS, NEW[:1], BASIS, years=1, exits=exits, options=asked)

    plain = change(["death", "transfer"])
    assert "Exits counted as deaths: death (1)\nExits counted as gone: transfer (1)" in plain.summary()
    for word in ("DTH", "Dec'd", "Décès", "DIR"):
        assert change([word, "Trivial commutation"]).steps == plain.steps
    with pytest.warns(DeplifeWarning, match=r"not as deaths: X1 \(1\).*--codes reason=X1:death"):
        assert change(["X1", "lapse"]).movements["died"] == 0
    for word in ("DIS", "Suspended", "Dependant"):
        with pytest.warns(DeplifeWarning, match=f"not as deaths: {word}"):
            change([word, "End of term"])
    assert change(["death", "Non-death exit"]).steps == plain.steps
    assert change(["X1", "X2"], codes={"reason": {"X1": "death", "X2": "other"}}).steps == plain.steps


def test_the_waterfall_shows_no_cents_among_millions():
    found = life.analyse_change(OLD, BASIS, NEW, BASIS, years=1)
    steps = {"opening": 3e6, "unwind": 1e5, "gone": -0.2451, "data": 12.4, "closing": 3_100_012.1549}
    ax = plots.waterfall(replace(found, steps=steps), ax=Figure().subplots())
    assert [text.get_text() for text in ax.texts] == ["3m", "+100k", "0", "+12", "3.1m"]
