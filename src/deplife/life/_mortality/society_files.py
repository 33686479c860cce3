"""The Society of Actuaries' two formats, XTbML and CSV, read into one plain form."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import TYPE_CHECKING

from deplife._base.errors import InputError
from deplife._files.cells.columns import key
from deplife._files.grids.dialect import records
from deplife._files.grids.encoding import decode, marked_encoding
from deplife.io import ReadOptions

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

MAX_BYTES = 32 << 20

_CSV_START = re.compile(r'\s*(?:sep=.\s+)?("?Table Name:"?)\s*([,;\t])', re.IGNORECASE)


@dataclass
class Part:
    """One of a file's tables. A value's key is its place on the first axis and on the second, or 0."""

    description: str = ""
    axes: list[str] = field(default_factory=list)
    scaling: int = 0
    values: dict[tuple[int, int], float] = field(default_factory=dict)


@dataclass
class SocietyFile:
    file: str
    title: str
    content: str
    parts: list[Part]


def is_society_file(opening: bytes) -> bool:
    """Whether a file that starts with these bytes is XML, or the Society's CSV."""
    text = opening.decode(marked_encoding(opening) or "latin-1", "ignore").lstrip("\ufeff \t\r\n")
    return re.match(r"<[?!A-Za-z]", text) is not None or _CSV_START.match(text) is not None


def parse(data: bytes, file: str, encoding: str | None) -> SocietyFile:
    if declared := re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)[\"']", data):
        # Editors that save in a code page leave "utf-8" standing, so only another claim is believed.
        claim = ReadOptions(encoding=declared[1].decode()).encoding
        encoding = encoding or (None if claim and claim.startswith("utf") else claim)
    text = decode(data, file, encoding)
    if not (start := _CSV_START.match(text)):
        return _checked(_from_xml(text, file))
    try:
        rows = list(records(io.StringIO(text[start.start(1) :]), start[2]))
    except csv.Error as error:
        raise InputError(f"{file} is not valid CSV: {error}") from None
    return _checked(_from_rows(rows, file))


def from_rows(rows: Iterator[list[str]], file: str) -> SocietyFile | None:
    """A sheet laid out like the Society's CSV, or None for any other."""
    first = next(rows, [""])
    return _checked(_from_rows(chain([first], rows), file)) if first[0].strip() == "Table Name:" else None


def _checked(content: SocietyFile) -> SocietyFile:
    if not content.parts or not all(part.values and part.axes for part in content.parts):
        raise InputError(f"{content.file} has a table with no axes or no values")
    return content


def _from_xml(text: str, file: str) -> SocietyFile:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise InputError(f"{file} declares XML entities, which are not expanded") from None
    except ElementTree.ParseError as error:
        raise InputError(f"{file} is not well-formed XML: {error}") from None
    if not root.tag.endswith("XTbML"):
        raise InputError(f"{file} is XML or HTML with the root <{root.tag[:40]}>; expected an XTbML table")

    def words(element: "Element", tag: str) -> str:
        return " ".join((element.findtext(f".//{{*}}{tag}") or "").split())

    parts = []
    for table in root.iterfind("{*}Table"):
        axes = [words(axis, "AxisName") or axis.get("id", "") for axis in table.iterfind(".//{*}AxisDef")]
        part = Part(
            words(table, "TableDescription"), axes, _whole(words(table, "ScalingFactor") or "0", file)
        )
        for first, second, value in _xml_cells(table):
            _add(part, first, second, value, file)
        parts.append(part)
    return SocietyFile(file, words(root, "TableName"), words(root, "ContentType"), parts)


def _xml_cells(table: "Element") -> Iterator[tuple[str, str, str]]:
    for axis in table.iterfind("{*}Values/{*}Axis"):
        outer = axis.get("t")
        for cell in axis.iterfind(".//{*}Y"):
            inner, text = cell.get("t", ""), "".join(cell.itertext())
            yield (inner, "0", text) if outer is None else (outer, inner, text)


def _from_rows(rows: Iterable[list[str]], file: str) -> SocietyFile:
    facts: dict[str, str] = {}
    parts: list[Part] = []
    columns: list[str] = []
    for label, *cells in filter(any, ([cell.strip() for cell in row] for row in rows)):
        name, first = key(label), next(iter(cells), "")
        if name == "table":
            parts.append(Part())
            columns = []
        elif not parts:
            facts[name] = first
        elif columns:
            for column, cell in zip(columns, cells, strict=False):
                _add(parts[-1], label, column, cell.replace(",", "."), file)
        elif name == "rowcolumn":
            columns = list(filter(None, cells)) if len(parts[-1].axes) > 1 else ["0"]
        elif name.endswith("axisname"):
            parts[-1].axes = list(filter(None, cells))
        elif name == "scalingfactor":
            parts[-1].scaling = _whole(first or "0", file)
        elif name == "tabledescription":
            parts[-1].description = first
    return SocietyFile(file, facts.get("tablename", ""), facts.get("contenttype", ""), parts)


def _add(part: Part, first: str, second: str, text: str, file: str) -> None:
    if not text.strip():
        return
    place = _whole(first, file), _whole(second, file)
    where = ", ".join(f"{axis.lower()} {index}" for axis, index in zip(part.axes, place, strict=False))
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", text.strip()):
        raise InputError(f"{file}: the value at {where} is {text.strip()[:40]!r}; expected a number")
    if part.values.setdefault(place, float(text)) != float(text):
        raise InputError(f"{file} has two different values at {where}")


def _whole(text: str, file: str) -> int:
    if not re.fullmatch(r"-?\d{1,4}", text.strip()):
        raise InputError(f"{file} has {text[:40]!r} where an age, a duration or a year should be")
    return int(text)
