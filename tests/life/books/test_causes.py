"""Rows of an extract whose fault lies elsewhere than it seems."""

import pytest

from deplife import DeplifeWarning, InputError, life
from tests.life.support import AT_BIRTH, FEMALE, MALE

MEMBER = {"age": 65, "sex": "M", "current_amount": 1000}
COUPLE = MEMBER | {"age_y": 62, "sex_y": "F"}


def total(row, policy=()):
    basis = life.Basis(AT_BIRTH, 0.03, valuation_date="2024-12-31", policy=dict(policy))
    return life.value_book({header: [cell] for header, cell in row.items()}, basis).totals["value"]


def test_a_known_widow_is_not_scaled_by_the_basis_in_silence():
    widow = MEMBER | {"age_y": 62, "sex_y": "F", "spouse_share": 0.5, "duration": 3, "x_died": 1}
    with pytest.warns(DeplifeWarning, match="scaled by the basis's proportion_married"):
        scaled = total(widow, {"proportion_married": 0.8})
    whole = total(widow | {"proportion_married": 1}, {"proportion_married": 0.8})
    assert scaled == pytest.approx(0.8 * whole)


@pytest.mark.parametrize("issue", [{}, {"issue_date": "2020-01-01"}])
def test_a_death_after_the_valuation_date_is_named_as_that(issue):
    row = MEMBER | {"age_y": 62, "sex_y": "F", "spouse_share": 0.5, "death_y": "2025-06-04"} | issue
    with pytest.raises(InputError, match="2025-06-04'; expected a date on or before the valuation date"):
        total(row)


def test_an_age_outside_its_law_points_to_the_rating_or_the_linked_set():
    with pytest.raises(InputError, match=r"at least 0, .* once the row's age_shift_x is added"):
        total(MEMBER | {"age_shift_x": -80})
    late = life.LifeTable([70, 71, 72], qx=[0.1, 0.2, 1])
    model = life.MarkovModel(MALE, FEMALE)
    basis = life.Basis(model, 0.03, mortality={"late": late}, widowed={"default": "late"})
    with pytest.raises(InputError, match="linked set: widowed = 'late'"):
        life.value_book(COUPLE | {"status": "last"}, basis)
