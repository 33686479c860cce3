"""The formats that results are written in. In none of them can a user's text become a formula."""

import datetime
import decimal
import math
import os
import tempfile
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from deplife._base.errors import InputError
from deplife._base.lazy import pc
from deplife._files import arrow
from deplife._files.cells import cells

MAX_XLSX_ROWS = 1_048_575
MAX_XLSX_COLUMNS = 16_384
MAX_XLSX_TEXT = 32_767

_FORMULA_START = np.isin(np.arange(256), list(b"=+-@\t\r\n "))


class Format(ABC):
    """`encode` runs in any thread; `append` gets its results one at a time, in order."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self._stream, self._name = stream, name

    @abstractmethod
    def start(self, schema: pa.Schema) -> None: ...

    def encode(self, table: pa.Table) -> Any:
        return table

    def append(self, encoded: Any) -> None:
        size = self._stream.write(encoded)
        if hasattr(os, "posix_fadvise"):
            # Linux then starts on the disk while the next rows are encoded, and the last fsync is short.
            with suppress(OSError):
                os.posix_fadvise(
                    self._stream.fileno(), self._stream.tell() - size, size, os.POSIX_FADV_DONTNEED
                )

    def finish(self) -> None:  # noqa: B027
        """Complete the file."""

    def release(self) -> None:  # noqa: B027
        """Let go of what is held, whether or not the file was completed."""


class Csv(Format):
    separator = ","

    def start(self, schema: pa.Schema) -> None:
        if names := schema.names:
            self.append(self.encode(pa.Table.from_arrays([arrow.strings([name]) for name in names], names)))

    def encode(self, table: pa.Table) -> pa.Buffer:
        columns, quoted = [], False
        for column in map(arrow.joined, table.columns):
            if not (pa.types.is_primitive(column.type) or pa.types.is_decimal(column.type)):
                column = _defused(cells.as_text(cells.standard(column)))
                quoted = quoted or _needs_quotes(column)
            elif pa.types.is_timestamp(column.type):
                with suppress(pa.ArrowInvalid):
                    column = _dates_if_midnight(column)
            columns.append(column)
        sink = pa.BufferOutputStream()
        # pyarrow quotes every string or none, so a batch is quoted only if one of its cells needs it.
        options = arrow_csv.WriteOptions(
            include_header=False,
            delimiter=self.separator,
            quoting_style="needed" if quoted else "none",
            batch_size=8192,
        )
        arrow_csv.write_csv(pa.Table.from_arrays(columns, table.column_names), sink, options)
        return sink.getvalue()


class SemicolonCsv(Csv):
    separator = ";"


class Tsv(Csv):
    separator = "\t"


class Parquet(Format):
    _writer: Any = None

    def start(self, schema: pa.Schema) -> None:
        import pyarrow.parquet as pq

        # Values and identifiers seldom repeat, so dictionaries, statistics and compressing doubles would take
        # most of the time and save nothing.
        self._writer = pq.ParquetWriter(
            self._stream,
            schema,
            use_dictionary=[field.name for field in schema if pa.types.is_dictionary(field.type)],
            compression={
                field.name: "none" if pa.types.is_floating(field.type) else "snappy" for field in schema
            },
            write_statistics=False,
            write_batch_size=16_384,
        )

    def append(self, encoded: pa.Table) -> None:
        self._writer.write_table(encoded)

    def finish(self) -> None:
        self._writer.close()

    def release(self) -> None:
        if self._writer is not None:
            with suppress(OSError, pa.ArrowException):
                self._writer.close()
            self._writer.is_open = False


class Json(Format):
    """An array with an object for each row."""

    def start(self, schema: pa.Schema) -> None:
        self._stream.write(b"[")
        self._joint = b"\n"

    def encode(self, table: pa.Table) -> bytes:
        import msgspec

        lines = msgspec.json.Encoder(enc_hook=str, decimal_format="number").encode_lines(table.to_pylist())
        return lines.rstrip(b"\n").replace(b"\n", b",\n")

    def append(self, encoded: bytes) -> None:
        self._stream.write(self._joint + encoded)
        self._joint = b",\n"

    def finish(self) -> None:
        self._stream.write(b"\n]\n")


class Xlsx(Format):
    _scratch: tempfile.TemporaryDirectory[str] | None = None

    def start(self, schema: pa.Schema) -> None:
        import xlsxwriter

        if len(schema) > MAX_XLSX_COLUMNS:
            raise self._too_large(f"{MAX_XLSX_COLUMNS:,} columns")
        self._scratch = tempfile.TemporaryDirectory(prefix="deplife-", ignore_cleanup_errors=True)
        self._packed = f"{self._scratch.name}/book.xlsx"
        self._book = xlsxwriter.Workbook(
            self._packed, {"constant_memory": True, "tmpdir": self._scratch.name, "remove_timezone": True}
        )
        self._sheet = self._book.add_worksheet("Results")
        self._date = self._book.add_format({"num_format": "yyyy-mm-dd"})
        self._row = 0
        heading = self._book.add_format({"bold": True, "bottom": 1})
        for column, name in enumerate(schema.names):
            self._sheet.set_column(column, column, min(max(len(name) + 2, 14), 50))
            self._write_text(column, name, heading)
        self._sheet.freeze_panes(1, 0)

    def append(self, encoded: pa.Table) -> None:
        if self._row + len(encoded) > MAX_XLSX_ROWS:
            raise self._too_large(f"{MAX_XLSX_ROWS:,} rows")
        for values in zip(*(column.to_pylist() for column in encoded.columns), strict=True):
            self._row += 1
            for column, value in enumerate(values):
                if isinstance(value, bool):
                    self._sheet.write_boolean(self._row, column, value)
                elif _fits_a_cell(value):
                    self._sheet.write_number(self._row, column, value)
                elif isinstance(value, datetime.date) and value.year > 1900:
                    self._sheet.write_datetime(self._row, column, value, self._date)
                elif value is not None and value != "":
                    self._write_text(column, str(value))

    def finish(self) -> None:
        import shutil

        from xlsxwriter.exceptions import FileCreateError

        try:
            self._book.close()
        except FileCreateError as error:
            raise error.args[0] from None
        with open(self._packed, "rb") as packed:  # noqa: PTH123
            shutil.copyfileobj(packed, self._stream)

    def release(self) -> None:
        if self._scratch is not None:
            with suppress(OSError):
                self._sheet.row_data_fh.close()
            self._scratch.cleanup()

    def _write_text(self, column: int, text: str, style: Any = None) -> None:
        if len(text) > MAX_XLSX_TEXT:
            raise self._too_large(f"{MAX_XLSX_TEXT:,} characters in a cell")
        if text.startswith("<r>") and text.endswith(
            "</r>"
        ):  # XlsxWriter would pass this on as its own markup
            self._sheet.write_rich_string(self._row, column, text[:1], text[1:2], text[2:])
        else:
            self._sheet.write_string(self._row, column, text, style)

    def _too_large(self, limit: str) -> InputError:
        return InputError(f"cannot write {self._name}: a sheet holds at most {limit}; use .csv or .parquet")


FORMATS: dict[str, type[Format]] = {
    ".csv": Csv,
    ".tsv": Tsv,
    ".parquet": Parquet,
    ".xlsx": Xlsx,
    ".json": Json,
}


def _needs_quotes(text: pa.Array) -> bool:
    data = bytes(arrow.to_parts(text)[1])
    return any(character in data for character in b',;\t"\r\n')


def _defused(text: pa.Array) -> pa.Array:
    """`text` with an apostrophe before each cell that a spreadsheet would run, but not before a number."""
    offsets, data = arrow.to_parts(text)
    if (
        not len(data)
        or not _FORMULA_START[np.frombuffer(data, np.uint8).take(offsets[:-1], mode="clip")].any()
    ):
        return text
    guarded = pc.replace_substring_regex(text, r"^(\s*[-+=@])", r"'\1", max_replacements=1)
    return pc.if_else(pc.match_substring_regex(text, r"^\s*[-+][0-9][0-9.,]*%?\s*$"), text, guarded)


def _dates_if_midnight(times: pa.Array) -> pa.Array:
    dates = cells.standard(times)
    return dates if times.type.tz is None and dates.cast(times.type).equals(times) else times


def _fits_a_cell(value: object) -> bool:
    """A spreadsheet keeps 15 digits, and has no infinity."""
    if isinstance(value, int):
        return abs(value) < 10**15
    return isinstance(value, float | decimal.Decimal) and math.isfinite(value)
