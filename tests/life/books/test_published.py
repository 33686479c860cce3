"""Figures that others have published for books with several tables, and with lapses."""

import numpy as np
import pandas as pd
import pytest

from deplife import copulas, life
from tests.support import third_party_data


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ((3397, 3399, 3481), [3.7330, 7.3051, 11.2288, 8.8082, 5.7558]),
        ((3398, 3400, 3482), [3.5270, 6.9103, 10.6096, 8.0934, 5.1212]),
    ],
    ids=["women", "men"],
)
def test_table_d3_of_the_pub_2010_report(tables, expected, tmp_path):
    employees, retirees, scale = (third_party_data(f"tables/t{number}.xml").as_posix() for number in tables)
    improving = f'improvement = "{scale}"\nbase_year = 2010'
    (tmp_path / "basis.toml").write_text(
        f"""interest = 0.07
        valuation_date = 2018-07-01
        policy.retirement_age = 62
        [mortality.unisex]
        table = "{retirees}"
        younger = "employees"
        in_deferment = "employees"
        {improving}
        [mortality.employees.unisex]
        table = "{employees}"
        {improving}"""
    )
    ages = np.arange(45, 86, 10)
    book = {
        "age_x": np.tile(ages, 2),
        "current_amount": 1,
        "term": [*[np.nan] * 5, *np.maximum(ages - 61, 1)],
    }
    for_life, first_payment = (
        life.value_book(book, tmp_path / "basis.toml")["value"].to_numpy().reshape(2, -1)
    )
    assert for_life - 11 / 24 * first_payment == pytest.approx(expected, abs=5e-5)


def test_lifelibs_basic_term_m():
    rates, points, spots = (
        pd.read_csv(third_party_data(f"basic_term/{name}.csv"))
        for name in ("mortality", "points", "spot_rates")
    )
    ages, q = rates["Age"].to_numpy(), rates.to_numpy()[:, 1:]
    select = np.stack([q[year : len(q) - 5 + year, year] for year in range(5)], axis=1)
    table = life.SelectTable(ages[:-5], select, life.LifeTable(ages, qx=q[:, 5], fractional="constant_force"))
    basis = life.Basis(
        life.CopulaModel(table, table, copulas.Independence()),
        0,
        lapses={"term": [0.1, 0.08, 0.06, 0.04, 0.02]},
        policy={"product": "insurance", "amount": 0, "term": 20, "expense": 12, "lapses": "term"},
    )
    entry, months = np.unique(points["age_at_entry"]), np.arange(240)
    # An expense of 1 a month is the chance of being in force.
    flows = life.value_book({"age_x": entry}, basis, by="age_x", cash_flows="monthly").monthly_cash_flows
    in_force = flows["expenses"].unstack().loc[points["age_at_entry"]].to_numpy()[:, :240]
    in_force = in_force * (months < 12 * points[["policy_term"]].to_numpy())
    dying = (
        1
        - table.survival(entry[:, None], 1 / 12, duration=months / 12)[
            entry.searchsorted(points["age_at_entry"])
        ]
    )

    discount = (1 + spots["zero_spot"].to_numpy()[months // 12]) ** (-months / 12)
    claims = points["sum_assured"].to_numpy() * ((in_force * dying) @ discount)
    premium = np.round(1.5 * claims / (in_force @ discount), 2)
    premiums, commission = premium @ in_force @ discount, premium @ in_force[:, :12] @ discount[:12]
    expenses = 300 * len(points) + in_force.sum(axis=0) @ (5 * 1.01 ** (months / 12) * discount)
    found = [premiums, claims.sum(), expenses, commission, premiums - claims.sum() - expenses - commission]
    assert found == pytest.approx(
        [99_647_591.58, 66_431_712.07, 9_257_014.14, 9_469_234.82, 14_489_630.53], abs=0.01
    )
