"""What calamine does not say of an xlsx or ods sheet: its extent before loading, and its failed formulas.

calamine gives #DIV/0! and #N/A as empty cells, which would turn a failed term into a whole-life policy.
"""

import posixpath
import re
import zipfile
from pathlib import Path
from typing import NamedTuple

from defusedxml import ElementTree

_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ROW = re.compile(rb'<(?:\w+:)?c r="[A-Z]+(\d+)"[^>]*(?<!/)>')
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d+"[^>]*(?<!/)>')
_ERROR = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)')
_NOT_CALCULATED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'
)


class Survey(NamedTuple):
    cells: int
    failed: dict[tuple[int, int], str]


def survey_xlsx(path: Path, title: str) -> Survey:
    """The number of cells up to the sheet's last row and column, and the text of each failed cell."""
    rows, columns, failed = 0, 26, {}
    with zipfile.ZipFile(path) as archive, archive.open(_member(archive, title)) as stream:
        pending = b""
        while piece := stream.read(1 << 22):
            data = pending + piece
            end = data.rfind(b"row>") + 1 or len(data)
            data, pending = data[:end], data[end:]
            # Rows are in order, so the last cell with a value is near the last value.
            near_end = max(data.rfind(b"v>"), data.rfind(b"is>")) - 100_000
            rows = max([rows, *map(int, _ROW.findall(data, max(near_end, 0)))])
            columns = max([columns, *map(_column_number, set(_FAR_COLUMN.findall(data)))])
            for pattern, prefix, sign in ((_ERROR, "", b't="e"'), (_NOT_CALCULATED, "=", b"</f>")):
                for letters, row, text in pattern.findall(data) if sign in data else ():
                    failed[int(row) - 1, _column_number(letters) - 1] = prefix + text.decode(errors="replace")
    return Survey(rows * columns, failed)


def survey_ods(path: Path) -> dict[str, Survey]:
    """The same for every sheet of an ods file, in which a few bytes can repeat a row a million times."""
    surveys, failed = {}, {}
    row = rows = columns = 0
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag == f"{_ODS}table-row":
                column, height = 0, int(element.get(f"{_ODS}number-rows-repeated", 1))
                for cell in element:
                    types = [value for name, value in cell.items() if name.endswith("}value-type")]
                    if "error" in types:
                        failed[row, column] = "".join(cell.itertext())
                    column += int(cell.get(f"{_ODS}number-columns-repeated", 1))
                    if types:
                        rows, columns = row + height, max(columns, column)
                row += height
                element.clear()
            elif element.tag == f"{_ODS}table":
                surveys[element.get(f"{_ODS}name", "")] = Survey(rows * columns, failed)
                row, rows, columns, failed = 0, 0, 0, {}
    return surveys


def _member(archive: zipfile.ZipFile, title: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    identifiers = {s.get("name"): v for s in sheets for name, v in s.items() if name.endswith("}id")}
    target = {link.get("Id"): link.get("Target", "") for link in links}[identifiers[title]]
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
