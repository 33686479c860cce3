"""What calamine does not say of an xlsx or ods sheet: its extent, its failed formulas, and what it hides.

calamine gives #DIV/0! and #N/A as empty cells, which would turn a failed term into a whole-life policy.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from defusedxml import ElementTree

_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ROW = re.compile(rb'<(?:\w+:)?c r="[A-Z]+(\d+)"[^>]*(?<!/)>')
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"[^>]*(?<!/)>')
_ERROR = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)')
_NOT_CALCULATED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'
)
_ZERO_FORMULA = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*><f[^>]*>([^<]*)</f><v>0</v>')
_HIDDEN = re.compile(
    rb'<(?:\w+:)?(row|col) ([^>]*(?:hidden="(?:1|true)"|\b(?:ht|width)="0(?:\.\d+)?")[^>]*)>'
)
_NO_HEIGHT = re.compile(rb'<row r="(\d{1,7})" customHeight="1">')  # openpyxl leaves out a height of 0
_STYLED = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"(?![^>]* t="(?:s|str|inlineStr)")([^>]*)(?<!/)>')
_TEXT_CELL = re.compile(
    rb'<c r="[A-Z]+\d+"[^>]* t="(?:s"[^>]*><v>(\d+)</v>'
    rb'|inlineStr"[^>]*><is><t[^>]*>(?:\s|\xc2\xa0|&#160;)*</t></is>)</c>'
)
_PERCENT_FORMATS = {"9", "10"}


@dataclass
class Survey:
    """Rows and columns count from 0. `percent_cells` covers the first rows; `stale` formulas may be wrong."""

    cells: int = 0
    failed: dict[tuple[int, int], str] = field(default_factory=dict)
    stale: list[tuple[int, int]] = field(default_factory=list)
    by_hand: bool = False
    hidden_rows: list[int] = field(default_factory=list)
    hidden_columns: set[int] = field(default_factory=set)
    struck_rows: list[int] = field(default_factory=list)
    percent_cells: dict[tuple[int, int], bool] = field(default_factory=dict)


def survey_xlsx(file: Path | io.BytesIO, title: str) -> Survey:
    """The number of cells up to the sheet's last row and column, and all else that a `Survey` holds."""
    survey, rows, columns, formulas, zeros = Survey(), 0, 26, 0, dict[tuple[int, int], str]()
    with zipfile.ZipFile(file) as archive:
        settings = archive.read("xl/workbook.xml")
        percent, struck = _styles(archive)
        for number, data in enumerate(_pieces(archive, _member(archive, title))):
            # Rows are in order, so the last cell with a value is near the last value.
            near_end = max(data.rfind(b"v>"), data.rfind(b"is>")) - 100_000
            rows = max([rows, *map(int, _ROW.findall(data, max(near_end, 0)))])
            columns = max([columns, *map(_column_number, set(_FAR_COLUMN.findall(data)))])
            survey.failed |= _cells(_ERROR, data, "") if b't="e"' in data else {}
            if count := data.count(b"</f>"):
                survey.failed |= _cells(_NOT_CALCULATED, data, "=")
                formulas, zeros = formulas + count, zeros | _cells(_ZERO_FORMULA, data, "=")
            if b"hidden=" in data or b'ht="0' in data or b'width="0' in data:
                _add_hidden(survey, data)
            survey.hidden_rows += (
                [int(row) - 1 for row in _NO_HEIGHT.findall(data)] if b"customH" in data else []
            )
            if struck:
                cell = rb'<c r="[A-Z]+(\d+)" s="(?:%b)"[^>]*(?<!/)>' % b"|".join(b"%d" % i for i in struck)
                survey.struck_rows += [int(row) - 1 for row in dict.fromkeys(re.findall(cell, data))]
            if number == 0 and percent:
                for letters, row, attributes in _STYLED.findall(data, 0, 200_000):
                    style = re.search(rb' s="(\d+)"', attributes)
                    survey.percent_cells[_place(letters, row)] = bool(style and int(style[1]) in percent)
    # Programs that cannot calculate store 0 for a formula, and ask for a calculation on opening.
    if re.search(rb'fullCalcOnLoad="(?:1|true)"', settings):
        if len(zeros) == formulas:
            survey.failed |= zeros
        else:
            survey.stale = list(zeros)
    survey.by_hand = bool(formulas) and b'calcMode="manual"' in settings
    survey.cells = rows * columns
    survey.hidden_rows.sort()
    return survey


def without_blank_cells(path: Path, title: str) -> io.BytesIO:
    """A copy of an xlsx file without the sheet's cells of spaces, one of which can span a million rows."""
    copy = io.BytesIO()
    with (
        zipfile.ZipFile(path) as archive,
        zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        blanks, sheet = set(), _member(archive, title)
        if "xl/sharedStrings.xml" in archive.namelist():
            with archive.open("xl/sharedStrings.xml") as stream:
                items = (item for _, item in ElementTree.iterparse(stream) if item.tag.endswith("}si"))
                blanks = {b"%d" % i for i, item in enumerate(items) if not "".join(item.itertext()).strip()}
        for name in dict.fromkeys(archive.namelist()):
            with new.open(name, "w", force_zip64=True) as sink:
                for data in _pieces(archive, name):
                    if name == sheet:
                        data = _TEXT_CELL.sub(lambda c: c[0] if c[1] and c[1] not in blanks else b"", data)
                    sink.write(data)
    return copy


def survey_ods(path: Path) -> dict[str, Survey]:
    """The same for every sheet of an ods file, in which a few bytes can repeat a row a million times."""
    surveys, survey = {}, Survey()
    row = rows = columns = declared = 0
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as stream:
        for _, element in ElementTree.iterparse(stream):
            hidden = element.get(f"{_ODS}visibility", "visible") != "visible"
            if element.tag == f"{_ODS}table-column":
                width = min(int(element.get(f"{_ODS}number-columns-repeated", 1)), 16_384)
                survey.hidden_columns.update(range(declared, declared + width * hidden))
                declared = min(declared + width, 16_384)
            elif element.tag == f"{_ODS}table-row":
                column, height = 0, int(element.get(f"{_ODS}number-rows-repeated", 1))
                for cell in element:
                    types = [value for name, value in cell.items() if name.endswith("}value-type")]
                    if "error" in types:
                        survey.failed[row, column] = "".join(cell.itertext())
                    if row < 1000 and {"percentage", "float"}.intersection(types):
                        survey.percent_cells[row, column] = "percentage" in types
                    column += int(cell.get(f"{_ODS}number-columns-repeated", 1))
                    if types:
                        rows, columns = row + height, max(columns, column)
                if hidden and rows > row and rows <= 1 << 24:
                    survey.hidden_rows += range(row, rows)
                row += height
                element.clear()
            elif element.tag == f"{_ODS}table":
                survey.cells = rows * columns
                surveys[element.get(f"{_ODS}name", "")] = survey
                row, rows, columns, declared, survey = 0, 0, 0, 0, Survey()
    return surveys


def _pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A member's content, cut between rows."""
    with archive.open(name) as stream:
        pending = b""
        while piece := stream.read(1 << 22):
            data = pending + piece
            end = data.rfind(b"row>") + 1 or len(data)
            yield data[:end]
            pending = data[end:]
        yield pending


def _cells(pattern: re.Pattern[bytes], data: bytes, prefix: str) -> dict[tuple[int, int], str]:
    found = pattern.findall(data)
    return {_place(letters, row): prefix + text.decode(errors="replace") for letters, row, text in found}


def _add_hidden(survey: Survey, data: bytes) -> None:
    for tag, text in _HIDDEN.findall(data):
        numbers = {name: int(value) for name, value in re.findall(rb'\b(r|min|max)="(\d{1,7})"', text)}
        if tag == b"col":
            survey.hidden_columns.update(range(numbers[b"min"] - 1, min(numbers[b"max"], 16_384)))
        elif b"r" in numbers:
            survey.hidden_rows.append(numbers[b"r"] - 1)


def _styles(archive: zipfile.ZipFile) -> tuple[set[int], set[int]]:
    """The styles that show a percentage, and those that strike through."""
    if "xl/styles.xml" not in archive.namelist():
        return set(), set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = _PERCENT_FORMATS | {
        own.get("numFmtId", "")
        for own in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|[\\_].', "", own.get("formatCode", ""))  # a quoted % is only a label
    }
    strikes = (font.find("{*}strike") for font in styles.iterfind("{*}fonts/{*}font"))
    fonts = {str(i) for i, on in enumerate(strikes) if on is not None and on.get("val") not in ("0", "false")}
    cells = list(enumerate(styles.iterfind("{*}cellXfs/{*}xf")))
    percent = {i for i, style in cells if style.get("numFmtId") in formats}
    return percent, {i for i, style in cells if style.get("fontId") in fonts}


def _place(letters: bytes, row: bytes) -> tuple[int, int]:
    return int(row) - 1, _column_number(letters) - 1


def _member(archive: zipfile.ZipFile, title: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    identifiers = {s.get("name"): v for s in sheets for name, v in s.items() if name.endswith("}id")}
    target = {link.get("Id"): link.get("Target", "") for link in links}[identifiers[title]]
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
