import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from deplife import DeplifeWarning, InputError
from deplife.io import ReadOptions
from deplife.reserving import Triangle, chain_ladder, read_triangles
from tests.reserving.support import cas_squares, turkish

CELLS = [(0, 0, 100), (0, 1, 150), (0, 2, 150), (1, 0, 0), (1, 1, 40), (2, 0, 70)]
EXPECTED = Triangle([[100, 150, 150], [0, 40], [70]], cumulative=True, origins=[2020, 2021, 2022])


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        path = tmp_path / "motor.csv"
        path.write_text(text, encoding="utf-8")
        return read_triangles(path, **options)

    return run


def long_file(origin, development, header="origin,development,cumulative"):
    return "\n".join([header, *(f"{origin(i)},{development(i, j)},{x}" for i, j, x in reversed(CELLS))])


@pytest.mark.parametrize(
    "development",
    [
        lambda i, j: j,
        lambda i, j: j + 1,
        lambda i, j: 12 * (j + 1),
        lambda i, j: f"{12 * j + 6} months",
        lambda i, j: f"{12 * j} to {12 * j + 12} months",
        lambda i, j: 2020 + i + j,
        lambda i, j: f"{2020 + i + j}-12-31",
        lambda i, j: f"31.12.{2020 + i + j}",
    ],
)
@pytest.mark.parametrize(
    "origin", [lambda i: 2020 + i, lambda i: f"{2020 + i}-01-01", lambda i: f"AY{2020 + i}"]
)
def test_long_files(read, origin, development):
    assert read(long_file(origin, development, "Accident Year,Development Year,CumPaidLoss")) == {
        "motor": EXPECTED
    }


@pytest.mark.parametrize(
    "header",
    [
        "origin,0,1,2",
        ",1,2,3",
        "AY,12,24,36",
        "Year,Dev 1,Dev 2,Dev 3",
        "AY,0-12,12-24,24-36",
        "AY,1-12,13-24,25-36",
    ],
)
def test_wide_files(read, header):
    assert read(f"{header}\n2020,100,150,150\n2021,0,40,\n2022,70,,\n", cumulative=True) == {
        "motor": EXPECTED
    }


@pytest.mark.parametrize("header", ["AY,12-24,24-36,36-48", "AY,1-2,2-3,3-4"])
def test_link_ratios_are_not_read_as_amounts(read, header):
    with pytest.raises(InputError, match="nor a column for each development period"):
        read(f"{header}\n2020,1.5,1.2,1.1\n2021,1.4,1.3,\n2022,1.6,,\n", cumulative=True)


@pytest.mark.parametrize(("first", "stray"), [(2020, "about 2020"), (1, "ca. 1"), (2020, "n/a")])
def test_a_stray_label_does_not_become_an_origin(read, first, stray):
    with pytest.raises(InputError, match=f"'{stray}', which is not a period like the others"):
        read(long_file(lambda i: first + i, lambda i, j: j) + f"\n{stray},3,150")


def test_lags_in_days_are_not_taken_for_months(read):
    with pytest.raises(InputError, match="days'; give lags in months"):
        read(long_file(lambda i: 2020 + i, lambda i, j: f"{30 * j} days"))
    with pytest.warns(DeplifeWarning, match=r"\(0, 30, 60, …\) leave most periods empty"):
        read(long_file(lambda i: 2020 + i, lambda i, j: 30 * j))


def test_a_wide_file_by_valuation_date(read):
    text = "Cumulative paid,2020-12-31,2021-12-31,2022-12-31\n2020,100,150,150\n2021,,0,40\n2022,,,70\n"
    assert read(text) == {"motor": EXPECTED}


def test_a_sheet_for_each_line(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, triangle in turkish().items():
            triangle.to_frame(cumulative=False).assign(Premium=triangle.premium).to_excel(
                book, sheet_name=name
            )
    assert read_triangles(tmp_path / "book.xlsx", cumulative=False) == turkish()


def test_a_table_in_memory():
    frame = pd.DataFrame([(2020 + i, j, x) for i, j, x in CELLS], columns=["origin", "dev", "cumulative"])
    assert read_triangles(frame) == {"line": EXPECTED}


@pytest.mark.parametrize(
    ("written", "origins"),
    [
        (["2020Q4", "2021 Q1", "Q2 2021"], ("2020Q4", "2021Q1", "2021Q2")),
        (["2020-12-31", "2021-03-31", "2021-06-30"], ("2020Q4", "2021Q1", "2021Q2")),
        (["2020-11-01", "2021-02-01", "2021-05-01"], ("2020-11", "2021-02", "2021-05")),
    ],
)
def test_calendar_and_fiscal_quarters(read, written, origins):
    triangle = read(long_file(written.__getitem__, lambda i, j: 3 * j + 3))["motor"]
    assert (triangle.origins, triangle.period, triangle.development_period) == (origins, "quarter", "quarter")
    assert_array_equal(triangle.values, EXPECTED.values)


def test_quarterly_development_of_yearly_origins_is_told_by_the_diagonal(read):
    rows = [f"{2020 + i},{j},1" for i in range(3) for j in range(12 - 4 * i)]
    with pytest.warns(DeplifeWarning, match="--period year --development-period quarter"):
        assert read("\n".join(["origin,lag,incremental", *rows]))["motor"].development_period == "quarter"


def test_periods_with_no_rows_do_not_vanish(read):
    text = "origin,dev,incremental\n2019,0,10\n2019,1,5\n2019,3,1\n2021,0,20\n2021,1,8\n2022,0,30\n"
    gaps = read(text, absent="gap")["motor"]
    assert gaps.origins == (2019, 2020, 2021, 2022)
    assert_array_equal(gaps.values[:2], [[10, 5, nan, 1], [nan] * 4])
    with pytest.raises(InputError, match="--absent zero"):
        chain_ladder(gaps)
    zeros = read(text, absent="zero")["motor"]
    assert_array_equal(zeros.values[:2], [[10, 5, 0, 1], [0, 0, 0, nan]])
    assert chain_ladder(zeros).factors == pytest.approx([43 / 30, 1, 16 / 15])


def test_zeros_in_place_of_blanks_are_pointed_out(read):
    with pytest.warns(DeplifeWarning, match="lower half is all zeros"):
        read("origin,1,2,3\n1,5,7,8\n2,5,7,0\n3,6,0,0\n", cumulative=True)


def test_choosing_rows_and_keys(read):
    text = "firm,lob,origin,lag,paid,incurred\nA,car,1,1,5,9\nB,car,1,1,6,9\nB,home,1,1,7,9\n"
    options = {"cumulative": True, "options": ReadOptions(columns={"amount": "paid"})}
    assert list(read(text, by="firm", **options)) == ["car A", "car B", "home B"]
    assert read(text, where={"firm": "B"}, **options)["car"].values[0, 0] == 6


def test_the_whole_cas_file():
    assert len(cas_squares()) == 779
    assert all(
        square.shape == (10, 10) and not np.isnan(square.values).any() for square in cas_squares().values()
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("origin,dev,paid\n1,1,5\n", {}, "--cumulative or --incremental"),
        ("origin,dev,cumulative\n1,1,5\n", {"cumulative": False}, "said to be incremental"),
        (
            "line,origin,dev,cumulative\ncar,2020,1,5\ncar,2020,1,6\n",
            {},
            "car has origin 2020, development 1 twice, in rows 2 and 3",
        ),
        (
            "origin,dev,cumulative,premium\n1,1,5,9\n1,2,6,8\n",
            {},
            "row 3: motor has the premium 8 for origin 1",
        ),
        ("origin,dev,cum paid,cum incurred\n1,1,5,9\n", {}, "--column amount=HEADER"),
        ("origin,dev,cumulative\n1,1,five\n", {}, "five"),
        ("origin,dev,cumulative\n1,soon,5\n", {}, "'soon'"),
        ("origin,dev,cumulative\n2021,2020,5\n", {}, "before it began"),
        ("origin,dev,cumulative\n1,1,5\n1,900000000000,6\n", {}, "limit is 1,200"),
        ("origin,dev,cumulative\n1,1,5\n70000000,1,6\n", {}, "limit is 1,200"),
        ("origin,dev,cumulative\nPrior,1,5\n2020,1,5\n2021,1,6\n", {}, "'Prior'"),
        ("name,age\nAda,36\n", {"cumulative": True}, "no amounts"),
        ("Dev 1,Dev 2,Dev 3\n10,15,16\n11,17,\n", {"cumulative": True}, "no column of origins"),
        ("name,town\nAda,Bath\n", {}, "neither a column 'development'"),
        ("origin,dev,cumulative\n1,1,5\n", {"where": {"origin": 7}}, "no row where origin is 7"),
    ],
)
def test_bad_files(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("written", "origins"),
    [
        (["Q4-19", "Q1-20", "Q2-20"], ("2019Q4", "2020Q1", "2020Q2")),
        (["99Q4", "00Q1", "00Q2"], ("1999Q4", "2000Q1", "2000Q2")),
        (["4Q19", "1Q20", "2Q20"], ("2019Q4", "2020Q1", "2020Q2")),
        (["20194", "20201", "20202"], ("2019Q4", "2020Q1", "2020Q2")),
        (["H2 19", "H1 20", "H2 20"], ("2019H2", "2020H1", "2020H2")),
        (["Dec-19", "Jan-20", "Feb-20"], ("2019-12", "2020-01", "2020-02")),
        (["98", "99", "00"], (1998, 1999, 2000)),
    ],
)
def test_short_labels_are_put_in_the_order_of_time(read, written, origins):
    found = read(long_file(written.__getitem__, lambda i, j: j))["motor"]
    assert found == Triangle(EXPECTED.values, cumulative=True, origins=origins)


def test_fiscal_years_valued_at_their_ends_start_in_the_first_column(read):
    text = long_file(lambda i: f"{2020 + i}/{21 + i}", lambda i, j: f"{2021 + i + j}-03-31")
    assert read(text)["motor"] == EXPECTED


def test_where_tells_similar_values_apart_and_takes_several(read):
    text = "origin,dev,cumulative,code\n2020,1,1,15\n2020,1,2,1.5\n2020,1,3,-15\n2020,1,4,A+\n2020,1,5,A-"
    for wanted, amount in [(15, 1), (15.0, 1), (1.5, 2), (-15, 3), ("A-", 5)]:
        assert read(text, where={"code": wanted})["motor"].values.tolist() == [[amount]]
    assert set(read(text, by="code", where={"code": [15, "A+"]})) == {"15", "A+"}
    with pytest.raises(InputError, match="no row where code is 16"):
        read(text, where={"code": [15, 16]})


def test_keys_that_would_join_into_one_name_lose_no_triangle(read):
    lines = read("origin,dev,cumulative,k,j\n2020,1,5,a b,c\n2020,1,6,a,b c", by=["k", "j"])
    assert {name: t.values.item() for name, t in lines.items()} == {"a b | c": 5, "a | b c": 6}
