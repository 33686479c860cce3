"""Sheets of xlsx, xls and ods workbooks."""

import re
import zipfile
import zlib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from deplife._base.errors import InputError
from deplife._files.cells import cells as _cells
from deplife._files.cells.columns import Column, header_key, key, typed
from deplife._files.grids import layout
from deplife._files.grids.grid import MemoryGrid
from deplife._files.grids.sheet_survey import Survey, survey_ods, survey_xlsx, without_blank_cells
from deplife._files.inputs import Input
from deplife._files.ledger import some
from deplife._files.options import ReadOptions

MAX_UNPACKED_BYTES = 2 << 30
MAX_CELLS = 50_000_000

_ROWS_AT_ONCE = 16_384
# A sheet that spans more cells than this, and many more than its file has bytes, is mostly blank.
_SPARSE = 1_000_000
# zipfile raises RuntimeError for a password or a method that it lacks, and XML's reader SyntaxError.
_DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    ValueError,
    SyntaxError,
    RuntimeError,
)


class Workbook:
    def __init__(self, source: Input) -> None:
        self._source = source
        self._sheets: dict[str, CalamineSheet] = {}
        self._surveys: dict[str, Survey] = {}
        with self._reading(), source.path.open("rb") as stream:
            members = self._archive_members() if stream.read(2) == b"PK" else []
            self._is_xlsx = "xl/workbook.xml" in members
            if "content.xml" in members:  # calamine loads every sheet of an ods file on opening it
                for title, survey in survey_ods(source.path).items():
                    self._admit(title, survey)
            stream.seek(0)
            self._book = CalamineWorkbook.from_filelike(stream)  # by content: the extension may be wrong

    def tables(self) -> list[str]:
        """The visible sheets that hold figures."""
        visible = [
            sheet.name
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        if len(visible) == 1:
            return visible
        heads = {name: self._head(name) for name in visible}
        used = [name for name, head in heads.items() if any(map(layout.filled, head))]
        return [name for name in used if layout.holds_figures(heads[name])] or used

    def rows(self, sheet: str | int | None) -> Iterator[list[str]]:
        """A sheet's rows as text, for a layout that is no plain table; by default the first with figures."""
        for title in self.tables()[:1] if sheet is None else [self.named(sheet)]:
            yield from map(_as_text, self._rows(title))

    def grid(
        self,
        options: ReadOptions,
        columns: Sequence[Column],
        expected: Mapping[str, str],
        *,
        parameters: bool,
    ) -> MemoryGrid:
        """The table on a sheet. With no sheet named, on the only one that could be meant."""
        title = self._choose(columns, expected) if options.sheet is None else self.named(options.sheet)
        several = len(self._book.sheet_names) > 1
        name = f"{self._source.name}, sheet {title!r}" if several else self._source.name
        head = layout.find_head(self._head(title), expected, name, parameters=parameters)
        pieces: dict[int, list[pa.Array]] = {position: [] for position in head.headers}
        last: deque[tuple[int, list[Any]]] = deque(maxlen=layout.FOOT_ROWS)
        rows, size = islice(self._rows(title, fill_merged_from=head.skipped), head.skipped, None), 0
        while run := list(islice(rows, _ROWS_AT_ONCE)):
            for position, values in enumerate(zip(*run, strict=True)):
                if position in pieces:
                    pieces[position].append(_cells.from_objects(values))
            last.extend(enumerate(run, size))
            size += len(run)
        ending = [_as_text(row) for _, row in last]
        foot = layout.find_foot(ending, len(head.headers), keep_totals=options.totals == "keep")
        cells = {position: pa.chunked_array(arrays, _cells.MIXED) for position, arrays in pieces.items()}
        grid = MemoryGrid(name, head.headers, size - len(last) + foot.kept, lambda i, _: cells[i])
        grid.source, grid.first_row, grid.unnamed = self._source, head.skipped + 1, head.unnamed
        grid.title, grid.units, grid.totals_below = (
            f"{title} | {head.title} | {foot.text}",
            head.units,
            foot.totals,
        )
        grid.plain_points = False
        for note in (f"sheet {title!r}" if several else "", head.note, foot.note):
            grid.note(note)
        self._add_looks(grid, self._surveys.get(title, Survey()))
        if options.sheet is None and (twins := self._hidden_twins(title, head)):
            advice = f"Give --sheet {typed(title)} to confirm that"
            grid.doubts = {
                **grid.doubts,
                "hidden sheets": f"the hidden sheet {some(twins)} is not read. {advice}",
            }
        return grid

    @staticmethod
    def _add_looks(grid: MemoryGrid, survey: Survey) -> None:
        """Tell the grid what a person sees on opening the sheet."""
        rows = range(grid.first_row - 1, grid.first_row - 1 + grid.row_count)
        grid.hidden_rows, grid.hidden_columns = [row + 1 for row in survey.hidden_rows], survey.hidden_columns
        shown = {(column, percent) for (row, column), percent in survey.percent_cells.items() if row in rows}
        grid.percent_columns = {
            column for column, percent in shown if percent and (column, False) not in shown
        }
        grid.stale_cells = {column: row + 1 for row, column in reversed(survey.stale) if row in rows}
        if struck := some([str(row + 1) for row in survey.struck_rows if row in rows]):
            advice = "Delete them, or clear the format"
            grid.doubts = {"struck": f"rows with cells struck through are used ({struck}). {advice}"}
        if survey.by_hand:
            grid.doubts = {
                **grid.doubts,
                "calculation": "its formulas are calculated only on request, so their values may be old. "
                "Set calculation to automatic and save it again",
            }

    def _hidden_twins(self, title: str, head: layout.Head) -> list[str]:
        """The hidden sheets with most of the same headers."""
        own = {header_key(header): header for header in head.headers.values()}
        return [
            repr(sheet.name)
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible != SheetVisibleEnum.Visible
            if sheet.name != title
            if any(layout.matches(row, own) >= max(2, len(own) / 2) for row in self._head(sheet.name)[:-1])
        ]

    def _choose(self, columns: Sequence[Column], expected: Mapping[str, str]) -> str:
        names = self.tables()
        if not names:
            raise InputError(f"{self._source.name} is empty")
        if len(names) > 1 and columns:
            found = {
                n: max((layout.matches(row, expected) for row in self._head(n)), default=0) for n in names
            }
            needed = min(max(sum(column.required for column in columns), 2), max(found.values()))
            names = [name for name in names if found[name] >= needed]
        if len(names) > 1:
            listed = ", ".join(map(repr, names))
            raise InputError(
                f"{self._source.name} has tables on several sheets: {listed}; choose one with --sheet"
            )
        return names[0]

    def named(self, sheet: str | int) -> str:
        names = self._book.sheet_names
        if isinstance(sheet, str):
            for name in sorted(names, key=lambda name: name != sheet):
                if key(name) == key(sheet):
                    return name
        if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
            return names[int(sheet) - 1]
        raise InputError(
            f"{self._source.name} has no sheet {sheet!r}; its sheets are {', '.join(map(repr, names))}"
        )

    def _head(self, title: str) -> list[list[str]]:
        return [_as_text(row) for row in islice(self._rows(title), layout.HEAD_ROWS)]

    def _rows(self, title: str, *, fill_merged_from: int | None = None) -> Iterator[list[Any]]:
        """Every row from the first, each starting at column A."""
        sheet = self._sheet(title)
        if sheet.start is None or sheet.end is None:
            return
        top, width = sheet.start[0], sheet.end[1] + 1
        patches: dict[int, dict[int, Any]] = {}
        for (row, column), text in self._surveys.get(title, Survey()).failed.items():
            patches.setdefault(row, {})[column] = text
        merged: dict[int, list[tuple[int, int]]] = {}
        if fill_merged_from is not None:
            for (first, column), (final, _) in sheet.merged_cell_ranges or ():
                if first >= fill_merged_from and column < width:
                    merged.setdefault(first, []).append((column, min(final, sheet.end[0])))
        body: Iterator[list[Any]] = (
            [""] * (width - len(row)) + row for row in islice(sheet.iter_rows(), top, None)
        )
        for number, cells in enumerate(chain(([""] * width for _ in range(top)), body)):
            for column, value in patches.pop(number, {}).items():
                if column < width:
                    cells[column] = value
            for column, final in merged.get(number, ()):  # a label merged down several rows belongs to each
                if isinstance(cells[column], str):
                    for below in range(number + 1, final + 1):
                        patches.setdefault(below, {})[column] = cells[column]
            yield cells

    def _sheet(self, title: str) -> CalamineSheet:
        if title not in self._sheets:
            with self._reading():
                book = self._book
                if self._is_xlsx:
                    survey = survey_xlsx(self._source.path, title)
                    if survey.cells > max(_SPARSE, 5 * self._source.size):
                        copy = without_blank_cells(self._source.path, title)
                        survey = survey_xlsx(copy, title)
                        copy.seek(0)
                        book = CalamineWorkbook.from_filelike(copy)
                    self._admit(title, survey)
                self._sheets[title] = book.get_sheet_by_name(title)
        return self._sheets[title]

    def _admit(self, title: str, survey: Survey) -> None:
        if survey.cells > MAX_CELLS:
            raise InputError(
                f"{self._source.name}: sheet {title!r} spans {survey.cells:,} cells; "
                f"the limit is {MAX_CELLS:,}. Clear any stray cells, or save it as CSV"
            )
        self._surveys[title] = survey

    def _archive_members(self) -> list[str]:
        """The files in a zipped workbook. An archive that is too large, or no workbook, is refused."""
        with zipfile.ZipFile(self._source.path) as archive:
            unpacked, names = sum(member.file_size for member in archive.infolist()), archive.namelist()
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{self._source.name} unpacks to {unpacked:,} bytes; the limit for a workbook is "
                f"{MAX_UNPACKED_BYTES:,}. Save it as CSV or Parquet"
            )
        if not any(re.match(r"xl[/\\]|content\.xml", name) for name in names):
            raise InputError(f"{self._source.name} is a zip archive but not a workbook; unpack it first")
        return names

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except BaseException as error:
            # A panic in calamine arrives as a BaseException that cannot be imported.
            if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
                raise
            raise InputError(
                f"{self._source.name} cannot be read as a workbook; "
                f"it may be damaged or protected by a password ({error})"
            ) from None


def _as_text(row: Sequence[Any]) -> list[str]:
    return [_cells.object_text(value) for value in row]
