import numpy as np
import openpyxl
import pytest

from deplife import InputError
from deplife.reserving import Selection, Tail, Triangle, chain_ladder, read_triangles, write_workbook
from tests.reserving.ladders import plain
from tests.reserving.support import turkish


def blocks(sheet):
    """The rows under each title."""
    found = {}
    for row in sheet.iter_rows():
        if row[0].font.size == 13:
            rows = found[row[0].value.partition(",")[0]] = {}
        elif row[0].value is not None:
            rows[row[0].value] = [cell for cell in row[1:] if cell.value is not None]
    return found


def test_the_contents(tmp_path):
    chosen = Selection(drop=[(2014, 1)], factors={5: 1.06})
    ladder = chain_ladder(turkish()["liability"], selection=chosen, tail=Tail(1.05))
    write_workbook({"motor": ladder}, tmp_path / "r.xlsx", interest=0.03)
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert book.sheetnames == ["Summary", "motor", "motor workings"]
    found = blocks(book["motor workings"]) | blocks(book["Summary"])

    def values(block, row):
        return [cell.value for cell in found[block][row]]

    figures = [ladder.reserve, ladder.discounted(0.03), ladder.std_error, ladder.one_year_error]
    assert values("Chain-ladder reserves", "motor")[2:] == pytest.approx(figures)
    assert [bool(cell.font.strike) for cell in found["Links"][2014]] == [False, True, False, False]
    assert values("Factors", "factor") == pytest.approx([*ladder.factors, 1.05])
    assert values("Reserves and errors", "total") == pytest.approx(ladder.to_frame().loc["total"].tolist())
    assert values("Cash flows", "total") == pytest.approx(ladder.cash_flows().sum().tolist())
    assert values("Run-off errors", "error") == pytest.approx(ladder.run_off_errors)
    assert values("Mack's tests", "calendar effects")[-1] == pytest.approx(ladder.calendar_test().p_value)
    assert "without 2014 at step 1" in values("Settings", "selection")[0]


def test_triangles_of_every_kind_and_name_read_back(tmp_path):
    quarters = [f"2023Q{k}" for k in (1, 2, 3, 4)]
    kinds = [
        turkish()["liability"],
        plain.random_triangle(6, 4, 1, period="month"),
        plain.random_triangle(4, 4, 2, origins=quarters, premium=500),
        plain.random_triangle(3, 12, 3, origins=[2021, 2022, 2023], development_period="quarter"),
        plain.random_triangle(3, 3, 4, period="half-year"),
        Triangle([[5, 0], [0]], cumulative=False, origins=["old", "new"]),
        Triangle([[5, 6]], cumulative=True, origins=[2024]),
    ]
    names = ["Summary", "=1+1", "a/b: c", "x" * 40, "x" * 41, "its workings", "Total"]
    lines = dict(zip(names, kinds, strict=True))
    write_workbook(chain_ladder(lines), tmp_path / "r.xlsx")
    back = read_triangles(tmp_path / "r.xlsx")
    assert list(back) == names
    for name, triangle in lines.items():
        assert repr(back[name]) == repr(triangle)
        np.testing.assert_allclose(back[name].values, triangle.values, rtol=1e-15)
    cells = (cell for sheet in openpyxl.load_workbook(tmp_path / "r.xlsx") for row in sheet for cell in row)
    assert not any(cell.data_type == "f" for cell in cells)


def test_a_line_without_a_reserve_is_named(tmp_path):
    bad = Triangle([[0, 5, 6], [0, 4], [3]], cumulative=True)
    write_workbook(chain_ladder({"bad": bad, **turkish()}), tmp_path / "r.xlsx")
    notes = blocks(openpyxl.load_workbook(tmp_path / "r.xlsx")["Summary"])["Notes"]
    assert any(note.startswith("bad has no reserve") for note in notes)


def test_bad_requests(tmp_path):
    with pytest.raises(InputError, match="end its name with .xlsx"):
        write_workbook(chain_ladder(turkish()), tmp_path / "r.csv")
    with pytest.raises(InputError, match="liability is a Triangle"):
        write_workbook(turkish(), tmp_path / "r.xlsx")
    assert not list(tmp_path.iterdir())
