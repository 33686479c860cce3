"""What is read from a workbook is what a person sees on opening it, or a message says how it differs."""

import zipfile

import openpyxl
import pytest
import xlsxwriter
from openpyxl.styles import Font

from deplife import InputError
from tests.files.books import read

pytestmark = pytest.mark.usefixtures("scratch")

ROWS = [["id", "age", "amount"], ["A", 60, 1000], ["B", 62, 2500], ["C", 70, 500]]


def saved(change=lambda sheet: None, rows=ROWS):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save("book.xlsx")
    return "book.xlsx"


def ods(hidden):
    def cell(value):
        kind = "string" if isinstance(value, str) else f'float" office:value="{value}'
        return f'<table:table-cell office:value-type="{kind}"><text:p>{value}</text:p></table:table-cell>'

    rows = ""
    for row in ROWS:
        shown = hidden if row[0] == "B" else "visible"
        rows += f'<table:table-row table:visibility="{shown}">{"".join(map(cell, row))}</table:table-row>'
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    table = f'<table:table table:name="S">{rows}</table:table>'
    body = f"<office:body><office:spreadsheet>{table}</office:spreadsheet></office:body>"
    with zipfile.ZipFile("book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")
    return "book.ods"


@pytest.mark.parametrize(
    "make",
    [
        lambda: saved(lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True)),
        lambda: saved(lambda sheet: sheet.row_dimensions.group(3, 3, hidden=True)),
        lambda: ods("filter"),
        lambda: ods("collapse"),
    ],
)
def test_hidden_rows(make):
    path = make()
    assert "hidden or filtered out are used (3)" in read(path).said
    kept, dropped = read(path, hidden="keep"), read(path, hidden="drop")
    assert (kept["age"], dropped["age"], kept.said + dropped.said) == ([60, 62, 70], [60, 70], "")
    assert dropped.ledger.rows["hidden"] == 1


def test_hidden_rows_outside_the_table_are_quiet():
    assert read(saved(lambda sheet: sheet.row_dimensions.group(9, 20, hidden=True))).said == ""


def test_rows_that_are_struck_through_or_have_no_height():
    assert (
        "struck through are used (3)"
        in read(saved(lambda s: setattr(s["C3"], "font", Font(strike=True)))).said
    )
    assert read(saved(lambda s: setattr(s["C3"], "font", Font(strike=False, bold=True)))).said == ""
    assert "are used (3)" in read(saved(lambda s: setattr(s.row_dimensions[3], "height", 0.1))).said
    assert "are used (3)" in read(saved(lambda s: setattr(s.row_dimensions[3], "height", 0))).said
    assert read(saved(lambda s: setattr(s.row_dimensions[3], "height", 30))).said == ""


def test_a_hidden_column():
    path = saved(lambda sheet: setattr(sheet.column_dimensions["B"], "hidden", True))
    assert "hidden columns are read ('age')" in read(path).said
    assert read(path, hidden="keep").said == read(path, ignore="age").said == ""


@pytest.mark.parametrize(
    ("rows", "doubted"), [(ROWS, True), ([["code", "meaning"], [1, "M"], [2, "F"]], False)]
)
def test_a_hidden_sheet(rows, doubted):
    def add(sheet):
        other = sheet.parent.create_sheet("Leavers")
        other.sheet_state = "veryHidden"
        for row in rows:
            other.append(row)

    assert ("the hidden sheet 'Leavers'" in read(saved(add)).said) == doubted
    assert read("book.xlsx", sheet="Sheet").said == ""


def with_formulas(*values, manual=False):
    with xlsxwriter.Workbook("book.xlsx") as book:
        book.set_calc_mode("manual" if manual else "auto")
        sheet = book.add_worksheet()
        for number, row in enumerate(ROWS):
            sheet.write_row(number, 0, row)
        for number, value in enumerate(values, 2):
            sheet.write_formula(number, 2, "=C2*2", None, value)
    return "book.xlsx"


def test_formulas():
    with pytest.raises(InputError, match=r"row 3: amount is '=C2\*2'"):
        read(with_formulas(0, 0))
    assert "row 4 of 'amount' is stored as 0" in read(with_formulas(2000, 0)).said
    assert "only on request" in read(with_formulas(2000, manual=True)).said
    assert read(with_formulas(2000)).said == ""


@pytest.mark.parametrize(("form", "stored"), [("0.0%", 0.03), ("0%", 0.03), ('0.0"%"', 3), ("General", 3)])
def test_a_percentage_as_it_is_shown(form, stored):
    rows = [["id", "Escalation %"], ["A", stored]]
    reading = read(saved(lambda sheet: setattr(sheet["B2"], "number_format", form), rows))
    assert (reading["escalation"], reading.said) == ([0.03], "")


@pytest.mark.parametrize(("place", "text"), [("AZ1048576", " "), ("XFD900000", "\xa0"), ("C1000000", "  ")])
def test_blank_cells_far_away(place, text):
    reading = read(saved(lambda sheet: sheet.__setitem__(place, text)))
    assert (reading["amount"], reading.said) == ([1000, 2500, 500], "")


def test_headers_under_the_titles_of_their_blocks():
    rows = [[None, "Member", None, "Spouse"], ["id", "age", "sex", "age", "sex"], ["A", 60, "M", 58, "F"]]
    reading = read(saved(rows=rows), columns={"age": "Spouse age", "sex": "Spouse sex"}, ignore="Member*")
    assert (reading["age"], reading.ledger.ignored) == ([58], ("Member age", "Member sex"))
