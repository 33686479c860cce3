import numpy as np
import pandas as pd
import pytest

from deplife import DeplifeWarning, InputError
from deplife.io import ReadOptions
from deplife.reserving import Selection, Triangle, chain_ladder, read_transactions, read_triangles


def payments(size=6000, wait=400):
    rng = np.random.default_rng(1)
    losses = np.datetime64("2019-01-01") + rng.integers(0, 1826, size).astype("m8[D]")
    days = losses + rng.exponential(wait, size).astype("m8[D]")
    table = pd.DataFrame({"loss": losses, "day": days, "paid": rng.integers(100, 90_000, size)})
    return table.assign(line=rng.choice(["a", "b"], size)).query("day < '2024'").reset_index(drop=True)


def read(source, **arguments):
    return read_transactions(source, origin="loss", date="day", amount="paid", by="line", **arguments)


@pytest.mark.parametrize("day", ["2024-12-31", "2042-03-01", "2024-05-09"])
def test_a_mistyped_date_is_named_with_the_valuation_meant(day):
    table = payments()
    table.loc[6, "day"] = pd.Timestamp(day)
    with pytest.warns(DeplifeWarning, match=f"only 1 .* row 7, dated {day}.* valuation 2023-12-31") as caught:
        read(table)
    assert "doubts" not in str(caught[0].message)
    assert read(table, valuation=2023) == read(table.drop(index=6))


@pytest.mark.parametrize("end", ["2022-12-31", "2023-06-30"])
@pytest.mark.parametrize("valuation", [None, 2023])
def test_a_line_that_stops_early(end, valuation):
    table = payments().query(f"line == 'a' or day <= '{end}'")
    with pytest.warns(DeplifeWarning, match=f"b has .* to {end}, but none .* --absent zero"):
        doubted = read(table, valuation=valuation)
    assert read(table, valuation=valuation, absent="zero") == doubted


def test_a_run_off_and_dates_that_stand_for_years_are_no_stop():
    table = payments()
    assert read(table.query("loss < '2020'"), valuation=2023)["a"].shape == (5, 5)
    years = table.assign(**{h: table[h].dt.to_period("Y").dt.start_time for h in ("loss", "day")})
    assert read(years, valuation=2023) == read(table)


@pytest.mark.parametrize("wait", [30, 60, 90])
def test_a_short_tailed_line_in_run_off_is_no_stop(wait):
    table = pd.concat(
        [payments().assign(line="a"), payments(wait=wait).query("loss < '2022'").assign(line="b")]
    )
    assert read(table, valuation=2023) == read(table, valuation=2023, absent="zero")


def test_a_line_that_stops_does_not_hide_a_short_diagonal():
    table = payments().query("day < '2022' or (line == 'a' and day < '2023-08-15')")
    with pytest.warns(DeplifeWarning, match=r"(?s)b has .* to 2021-12-31.*the last diagonal is short"):
        read(table)


@pytest.mark.parametrize("label", ["Subrogation fee", "Recovery costs", "Recovery reversal"])
def test_what_is_spent_on_recoveries_is_no_recovery(label):
    table = payments()
    kinds = np.resize(["Payment", "Payment", "Payment", "Recovery", label], len(table))
    table["paid"] *= np.where(kinds == "Recovery", -1, 1)
    assert read(table.assign(type=kinds, **{"Salvage flag": 0})) == read(table)


@pytest.mark.parametrize(
    ("header", "payment", "recovery"),
    [
        ("type", "Indemnity", "Salvage"),
        ("type", "Own damage", "Subrogation"),
        ("type", "PAY", "REC"),
        ("side", "DR", "CR"),
        ("D/C", "D", "C"),
    ],
)
def test_recoveries_need_their_sign_wherever_they_are(header, payment, recovery):
    table = payments(1000 if payment == "Own damage" else 3000)
    is_back = table.index >= len(table) - 50
    table[header] = np.where(is_back, recovery, payment)
    table.loc[0, "paid"] = -250  # one reversal does not sign the rest
    with pytest.warns(DeplifeWarning, match=f"both '{payment}' and '{recovery}'"):
        read(table)
    table.loc[is_back, "paid"] *= -1
    assert sum(np.nansum(line.values) for line in read(table).values()) == table["paid"].sum()


@pytest.mark.parametrize(
    "labels", [["Professional indemnity", "Credit"], ["C", "D"], ["Standard", "Premium"]]
)
def test_classes_are_no_kinds_of_row(labels):
    table = payments()
    assert read(table.assign(cover=np.resize(labels, len(table)))) == read(table)


def test_a_column_of_recoveries():
    table = payments().assign(Recovery=5.0)
    with pytest.warns(DeplifeWarning, match="'Recovery' is not read.*--ignore Recovery"):
        gross = read(table)
    assert read(table, options=ReadOptions(ignore=["Recovery"])) == gross
    net = table.rename(columns={"paid": "net paid"})
    assert read_transactions(net, origin="loss", date="day", amount="net paid", by="line") == gross


def test_years_of_two_digits():
    table = payments()
    short = table.assign(loss=table["loss"].dt.strftime("%d/%m/%y"), day=table["day"].dt.strftime("%d-%b-%y"))
    assert read(short) == read(table)
    cells = {"origin": ["31-Dec-99", "31-Dec-99", "31-Dec-00"], "cumulative": [5, 8, 6]}
    (line,) = read_triangles(cells | {"valuation": ["31-Dec-99", "31-Dec-00", "31-Dec-00"]}).values()
    assert line == Triangle([[5, 8], [6]], cumulative=True, origins=[1999, 2000])


def test_files_are_added_up_unless_they_overlap(tmp_path):
    table, files = payments(), [tmp_path / "a.csv", tmp_path / "b.parquet"]
    table[:2000].to_csv(files[0], index=False)
    table[2000:].to_parquet(files[1], index=False)
    assert read(files) == read(table)
    table[1990:].to_parquet(files[1], index=False)
    with pytest.warns(DeplifeWarning, match=r"b\.parquet, such as row 1, .*--repeated sum"):
        doubled = read(files)
    assert read(files, repeated="sum") == doubled == read(pd.concat([table, table[1990:2000]]))
    with pytest.raises(InputError, match="given twice"):
        read([files[0], files[0]])


def in_files(folder, *tables):
    files = [folder / f"{k}.csv" for k in range(len(tables))]
    for table, file in zip(tables, files, strict=True):
        table.to_csv(file, index=False)
    return files


@pytest.mark.parametrize("amounts", [[75], [75, 120, 300, 450]])
def test_fixed_fees_are_alike_by_chance(tmp_path, amounts):
    for size in range(1000, 3001, 400):
        table = payments(size, wait=60)
        table["paid"] = np.resize(np.repeat(amounts, 2), len(table))
        assert read(in_files(tmp_path, table[::2], table[1::2])) == read(table)
    with pytest.warns(DeplifeWarning, match="100% of the rows of"):
        read(in_files(tmp_path, table, table))


def test_a_day_that_is_in_two_files(tmp_path):
    table = payments()
    day = table["day"][0]
    with pytest.warns(DeplifeWarning, match="such as row 2, .* added again"):
        read(in_files(tmp_path, table[table["day"] <= day], table[table["day"] >= day]))


def test_the_share_of_a_small_file_in_one_that_is_sampled(tmp_path, monkeypatch):
    monkeypatch.setattr("deplife.reserving._listings.overlap._SAMPLED", 1000)
    table = payments()
    with pytest.warns(DeplifeWarning, match="100% of the rows of"):
        read(in_files(tmp_path, table, table[:200]))


def test_each_file_keeps_its_bad_rows_and_none_is_overwritten(tmp_path):
    table, steps = payments().astype({"paid": object}), []
    table.loc[[5, 3000], "paid"] = ["lost", "tbc"]
    files = in_files(tmp_path, table[:2000], table[2000:])
    with pytest.warns(DeplifeWarning, match="set aside"):
        read(files, options=ReadOptions(rejects=tmp_path / "bad.csv"), progress=lambda *at: steps.append(at))
    assert [pd.read_csv(tmp_path / name)["paid"].item() for name in ("bad.csv", "bad-2.csv")] == [
        "lost",
        "tbc",
    ]
    assert steps == [(1, 2), (2, 2)]
    before = files[1].read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        read(files, options=ReadOptions(rejects=files[1]))
    assert files[1].read_bytes() == before


def premiums(labels):
    table = pd.DataFrame([(line, y, 1e7 + k) for line in "ab" for k, y in enumerate(labels)])
    table.columns = ["line", "year", "premium"]
    lines = read(payments(), premium=table, year_start=4, valuation="2023-03-31")
    assert lines["a"].origins == ("2018-04", "2019-04", "2020-04", "2021-04", "2022-04")
    return (lines["a"].premium - 1e7).tolist()


def test_premiums_of_fiscal_years():
    assert premiums(range(2018, 2023)) == premiums(range(2019, 2024)) == [0, 1, 2, 3, 4]
    assert premiums([f"{y}/{y - 1999}" for y in range(2017, 2024)]) == [1, 2, 3, 4, 5]
    with pytest.warns(DeplifeWarning, match="so 2018 is origin 2018-04. Write them as 2018-04 or 2018/19"):
        assert premiums(range(2018, 2024)) == [0, 1, 2, 3, 4]
    with pytest.raises(InputError, match="no premiums for origin 2022-04"):
        premiums(range(2018, 2022))


def test_other_labels_of_fiscal_years():
    def triangle(**more):
        origins = ["2021-07", "2022-07", "2023-07"]
        return Triangle([[10, 40, 44], [50, 80], [60]], cumulative=True, origins=origins, **more)

    for first in (2021, 2022):
        assert triangle(premium={first + 2: 3, first: 1, first + 1: 2}).premium.tolist() == [1, 2, 3]
    with pytest.warns(DeplifeWarning, match="start or end"):
        triangle(premium=dict.fromkeys(range(2021, 2025), 1))
    for origin in (2021, "2021/22", "2021-07"):
        assert chain_ladder(triangle(), selection=Selection(drop=[(origin, 0)])).factors[0] == 1.6
    with pytest.raises(InputError, match="could be origin 2021-07 or 2022-07"):
        chain_ladder(triangle(), selection=Selection(drop=[(2022, 0)]))
