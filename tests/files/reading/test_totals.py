"""A total is left out or named, wherever it stands; and a policy is not taken for one."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from deplife import io
from tests.files.books import read

pytestmark = pytest.mark.usefixtures("scratch")

A, B, C, D = "P1,Ann,60,1100", "P2,Bob,62,2050", "P3,Cem,70,500", "P4,Di,66,725"
HEADER = "id,Name,age,amount"


@pytest.mark.parametrize("in_memory", [False, True])
@pytest.mark.parametrize(
    "rows",
    [
        [A, B, "Subtotal,,61,3150", C, D],
        [A, B, "North Total,,61,3150", C, D, "South Total,,68,1225", "Grand Total,,64,4375"],
        [A, B, C, "Sub-total south,,70,500", D],
        [A, B, ",Zwischensumme,61,3150", C, D],
        [A, B, "Ara Toplam,,,3150", C, D],
        ["TOTAL,,64,4375", A, B, C, D],
        ["North total,,61,3150", A, B, "South total,,68,1225", C, D],
        [A, B, C, D, "All members,,64,4375"],
        [A, B, C, D, ",,64,4375"],
        [A, B, "小计,,61,3150", C, D, "Итого,,64,4375"],
        [A, B, C, D, "Acme scheme,Acme,64,4375"],
        [A, B, C, D, "Total (4 members),,64,4375"],
        [A, B, "Total,,61,3149", C, D],
        [A, B, "Average,,61,1575", C, D],
        [A, B, C, D, "Total pensioners,,64,4375", "Average age,,64,1094"],
    ],
)
def test_totals_are_left_out(rows, in_memory):
    table = pd.DataFrame([row.split(",") for row in rows], columns=HEADER.split(","))
    reading = read(table if in_memory else [HEADER, *rows])
    assert reading["amount"] == [1100, 2050, 500, 725]
    assert reading.ledger.rows["totals"] == len(rows) - 4
    assert read([HEADER, *rows], totals="drop").said == ""
    kept = read([HEADER, *rows], totals="keep")
    assert (len(kept.data), kept.said) == (len(rows), "")


@pytest.mark.parametrize(
    "rows",
    [
        [A, B, "North,Region,61,3150", C],
        [A, B, C, "P9,Zed,64,3650"],
        [A, B, "Total as last year,,61,2999", C],
        [A, B, C, D, "P5,Eve,61,10", "P9,Fay,64,4385"],
    ],
)
def test_a_doubtful_row_is_named(rows):
    reading = read([HEADER, *rows])
    assert "--totals drop" in reading.said
    dropped = read([HEADER, *rows], totals="drop")
    assert (len(dropped.data), dropped.said) == (len(rows) - 1, "")


@pytest.mark.parametrize(
    "lines",
    [
        [HEADER, A, B, "P3,Cem,70,3150"],
        [HEADER, A, "P2,Sum,62,2050", C],
        [HEADER, A, "P2,Total Oil,62,2050", C, "P4,All Saints,66,725"],
        [HEADER, A, B, "P3,,,3150", D],
        ["Name,age,amount", "Ann Lee,60,1100", "Bob Ray,62,2050", "Sum,70,500"],
        ["Name,age,amount", "Ann Lee,60,1100", "Wei Sum,62,2050", "Bo de Wit,70,3150"],
        ["Employer,age,amount", "Total,60,1000", "Total,62,2000", "Total,70,3000"],
        ["age,amount,term", "60,1000,5", "62,2000,5", "70,3000,"],
        ["age,amount", "60,1000", "62,1000", "70,2000", "71,4000"],
        ["id,age,amount", "1,60,0", "2,62,0", "3,70,0", "4,70,0", "5,70,0", "6,71,0"],
    ],
)
def test_policies_that_only_resemble_totals(lines):
    reading = read(lines)
    assert len(reading.data) == len(lines) - 1 or "total" in reading.said
    assert reading.said == "" or lines[-1].startswith("Sum")


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("label", ["Subtotal", ""])
def test_subtotals_across_blocks(suffix, label):
    amounts = np.random.default_rng(1).uniform(100, 9000, 30_000).round(2)
    policies = pd.DataFrame({"id": [f"P{i}" for i in range(30_000)], "age": 65, "amount": amounts})
    parts = []
    for group in (policies[:7], policies[7:12_345], policies[12_345:]):
        parts += [group, pd.DataFrame({"id": [label], "age": 65, "amount": group["amount"].sum().round(2)})]
    io.write(pd.concat(parts), f"big.{suffix}")
    for rows in (3000, 100_000):
        assert read(f"big.{suffix}", rows=rows)["amount"] == amounts.tolist()


def test_a_total_above_a_long_table():
    amounts = np.random.default_rng(1).uniform(100, 9000, 30_000).round(2)
    assert "row 1 (the sum of all" in read({"amount": np.append(amounts.sum(), amounts)}, rows=5000).said


@given(st.lists(st.lists(st.integers(1, 10**6), min_size=1, max_size=6), min_size=1, max_size=6))
def test_any_grouping(groups):
    lines, number = ["id,age,amount"], 0
    for name, group in enumerate(groups):
        lines += [f"P{(number := number + 1)},65,{amount}" for amount in group]
        lines += [f"Total of {name},65,{sum(group)}"]
    assert read(lines)["amount"] == [amount for group in groups for amount in group]


@pytest.mark.parametrize(
    "foot",
    [
        ["Max,Zed,70,2050"],
        ["Minimum,,60,500"],
        ["Median,,64,912.5"],
        ["Std dev,,4,684"],
        ["Total,,,4375", "Mean,,64,1093.75", "Min,,60,500", "Max,,70,2050", "Count,,4,4"],
    ],
)
def test_statistics_under_the_rows_are_left_out(foot):
    found = read([HEADER, A, B, C, D, *foot])
    assert found["amount"] == [1100, 2050, 500, 725]
    assert "left out as a total" in found.said
    assert read([HEADER, A, B, C, D, *foot], totals="drop").said == ""


def test_a_man_called_max_is_no_statistic():
    found = read(["id,amount", "Ann,1100", "Bob,2050", "Cem,500", "Max,3000"])
    assert (found["amount"], found.said) == ([1100, 2050, 500, 3000], "")


@pytest.mark.parametrize("label", ["Mittelwert", "Moyenne :", "Promedio", "Ortalama", "Átlag"])
def test_a_statistic_in_another_language(label):
    found = read([HEADER, A, B, C, D, f"{label},,64,1093.75"])
    assert found["amount"] == [1100, 2050, 500, 725]
    assert f"left out as a total: row 6 ({label!r})" in found.said


@pytest.mark.parametrize("in_memory", [False, True])
def test_statistics_under_many_batches(in_memory):
    amounts = np.random.default_rng(1).lognormal(7, 1, 19_998).round(2)
    foot = {"En büyük": amounts.max(), "Median": np.median(amounts), "Écart-type": amounts.std(ddof=1)}
    foot |= {"Minimum pension": amounts.min(), "Anzahl": len(amounts)}
    table = {"id": [*(f"P{i}" for i in range(len(amounts))), *foot], "amount": [*amounts, *foot.values()]}
    lines = ["id,amount", *map("{},{:.2f}".format, *table.values())]
    found = read(table if in_memory else lines, rows=5000)
    assert (found["amount"], found.ledger.rows["totals"]) == (amounts.tolist(), 5)


def test_a_row_named_for_a_statistic_that_it_does_not_hold_is_queried():
    lines = [HEADER, A, B, C, D, "Median,,64,1000"]
    assert "used, but like a total: row 6 ('Median')" in read(lines).said
    assert read(lines, totals="drop")["amount"] == [1100, 2050, 500, 725]
