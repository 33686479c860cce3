import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from deplife import DeplifeWarning, InputError
from deplife.io import ReadOptions
from deplife.reserving import chain_ladder, read_transactions
from tests.support import third_party_data

HEADERS = {"origin": "loss", "date": "paid on", "amount": "paid"}
ROWS = [("2022-03-04", "2022-03-04", 40), ("2022-12-31", "2023-01-01", 25), ("2023-07-01", "2023-12-30", -5)]


def listing(rows=ROWS):
    return pd.DataFrame(rows, columns=list(HEADERS.values()))


def random_listing(size, seed):
    rng = np.random.default_rng(seed)
    losses = np.datetime64("2019-01-01") + rng.integers(0, 1800, size).astype("m8[D]")
    columns = [losses, losses + rng.integers(0, 900, size).astype("m8[D]"), rng.integers(1, 99, size)]
    table = pd.DataFrame(dict(zip(HEADERS.values(), columns, strict=True)))
    return table.assign(line=rng.choice(["a", "b"], size), area=rng.choice(["x", "y", "z"], size))


@pytest.mark.parametrize(
    ("period", "valuation", "expected"),
    [
        ("year", "2017-12-31", {"Auto": 32_833_978, "Home": 216_887_190}),
        ("quarter", "2017-12-31", {"Auto": 32_345_417}),
        ("quarter", "2016-06-30", {"Auto": 28_972_283}),
    ],
)
def test_prism(period, valuation, expected):
    columns = {"origin": "AccidentDate", "date": "PaymentDate", "amount": "Paid", "by": "Line"}
    lines = read_transactions(
        third_party_data("triangles/prism.csv.gz"), **columns, period=period, valuation=valuation
    )
    assert {name: chain_ladder(lines[name]).reserve for name in expected} == pytest.approx(expected, abs=0.5)


@settings(max_examples=25)
@given(
    st.sampled_from([("year", 12), ("quarter", 3)]),
    st.booleans(),
    st.sampled_from([1, 4, 7]),
    st.integers(0, 99),
)
def test_against_a_loop(period, monthly, year_start, seed):
    table, (period, months), end = random_listing(300, seed), period, 12 * 2023 + year_start - 1
    step = 1 if monthly else months
    valuation = datetime.date(2023, year_start, 1) - datetime.timedelta(1)
    lines = read_transactions(
        table,
        **HEADERS,
        by=["line", "area"],
        where={"area": ["x", "y"]},
        period=period,
        development_period="month" if monthly else None,
        year_start=year_start,
        valuation=valuation,
    )
    expected = {name: np.zeros(triangle.shape) for name, triangle in lines.items()}
    for loss, paid_on, paid, line, area in table.itertuples(index=False):
        if paid_on.date() <= valuation and area != "z":
            origins_ago = (end - 1 - (12 * loss.year + loss.month - 1)) // months
            start = end - months * (origins_ago + 1)
            expected[f"{line} {area}"][
                -1 - origins_ago, (12 * paid_on.year + paid_on.month - 1 - start) // step
            ] += paid
    for name, triangle in lines.items():
        assert_array_equal(np.nan_to_num(triangle.values), expected[name])
        assert triangle == triangle.upper()


def test_batches_in_any_order_make_the_same_triangles(tmp_path):
    table = random_listing(300_000, 1)
    table.sort_values(["line", "loss"], ascending=False).to_parquet(tmp_path / "sorted.parquet")
    seen, arguments = [], {**HEADERS, "by": "line", "period": "quarter", "valuation": "2023Q4"}
    streamed = read_transactions(
        tmp_path / "sorted.parquet", **arguments, progress=lambda n, _: seen.append(n)
    )
    assert streamed == read_transactions(table, **arguments)
    assert len(seen) > 2
    kept = table[table["paid on"] < "2024"]
    assert_allclose(np.nansum(streamed["a"].values), kept.loc[kept["line"] == "a", "paid"].sum())


def test_rows_are_counted_without_an_amount():
    counts = read_transactions(listing([*ROWS, ROWS[0]]), origin="loss", date="paid on")["line"]
    assert_array_equal(counts.values, [[2, 1], [1, nan]])


def test_a_file_as_a_claims_system_writes_it(tmp_path):
    text = "Schaden;Zahlung;Betrag\n04.03.2022;04.03.2022;1.040,50\n31.12.2022;01.01.2023;25\n"
    (tmp_path / "kfz.csv").write_text(text + "01.07.2023;;\n01.07.2023;30.12.2023;(5,00)\nSumme;;1.060,50\n")
    found = read_transactions(tmp_path / "kfz.csv", origin="Schaden", date="Zahlung", amount="Betrag")
    assert_array_equal(found["kfz"].values, [[1040.5, 25], [-5, nan]])


@pytest.mark.parametrize("origins", [[2022, 2022, 2023], ["2022Q1", "2022Q4", "2023Q3"]])
def test_origins_that_are_periods(origins):
    table = listing().assign(loss=origins)
    assert read_transactions(table, **HEADERS) == read_transactions(listing(), **HEADERS)
    with pytest.raises(InputError, match="cannot be split into months"):
        read_transactions(table, **HEADERS, period="month")
    with pytest.raises(InputError, match="do not each lie within one year"):
        read_transactions(table, **HEADERS, year_start=2)


def test_a_payment_before_its_accident(tmp_path):
    listing([*ROWS, ("2023-05-02", "2023-05-01", 9)]).to_csv(tmp_path / "p.csv", index=False)
    with pytest.raises(InputError, match=r"(?s)row 5.*2023-05-01.*not before its origin, in 'loss'"):
        read_transactions(tmp_path / "p.csv", **HEADERS)
    with pytest.warns(DeplifeWarning, match="rejects.csv"):
        found = read_transactions(
            tmp_path / "p.csv", **HEADERS, options=ReadOptions(rejects=tmp_path / "rejects.csv")
        )
    assert np.nansum(found["p"].values) == 60


@pytest.mark.parametrize(
    ("rows", "valuation", "message"),
    [
        (ROWS, "2023-06-30", "last diagonal is short: it ends on 2023-06-30.*valuation 2022-12-31"),
        (ROWS[:2], None, "last diagonal is short: it ends on 2023-01-01"),
        (ROWS, 2024, "nothing at all is paid in the year"),
        ([("1900-01-01", "2022-01-01", 1), *ROWS], 2023, "row 1 has the origin 1900-01-01"),
    ],
)
def test_doubts(rows, valuation, message):
    with pytest.warns(DeplifeWarning, match=message):
        read_transactions(listing(rows), **HEADERS, valuation=valuation)


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        ([*ROWS, ("2022-01-01", None, 3)], {}, "(?s)row 4.*expected a date"),
        ([*ROWS, ("2022-01-01", "2022-02-01", None)], {}, "(?s)row 4.*expected a number"),
        ([("1900-01-01", "2022-01-01", 1)], {"period": "month"}, "from 1900-01-01 in row 1.*limit is 1,200"),
        (ROWS, {"valuation": 2020}, "no rows up to 2020-12-31"),
        (ROWS, {"valuation": "31/12/2023"}, "such as 2024-12-31"),
        (ROWS, {"amount": "payed"}, "payed"),
        (ROWS, {"where": {"paid": 7}}, "no row where paid is 7"),
        (ROWS, {"period": "month", "development_period": "year"}, "like the origins"),
    ],
)
def test_bad_listings(rows, arguments, message):
    with pytest.raises(InputError, match=message):
        read_transactions(listing(rows), **HEADERS | arguments)


def test_a_partitioned_folder(tmp_path):
    table, arguments = random_listing(500, 2), {**HEADERS, "by": "line", "valuation": 2023}
    table.to_parquet(tmp_path / "claims", partition_cols=["line"])
    assert read_transactions(tmp_path / "claims", **arguments) == read_transactions(table, **arguments)


@pytest.mark.parametrize("header", ["origin", "date", "amount"])
def test_a_header_that_the_reader_needs_cannot_split_the_rows(header):
    with pytest.raises(InputError, match="rename it"):
        read_transactions(listing().assign(**{header: "motor"}), by=header, **HEADERS)
